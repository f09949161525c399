"""Words that mark a candidate as one to look at twice, and the known galaxies that it may be."""

import numpy as np
import shapely
from astropy.table import Column, Table

from pcpjax._field.field import Field, typical_udg_radius
from pcpjax._fit.tables import PosteriorSummary, add_column

_MEANING = "Reasons for doubt, such as edge, on-galaxy, odd-colors or extrapolated"
_MOST_UNOBSERVED = 0.2  # of a disc: what a straight edge cuts off at half its radius


def add_flag(candidates: Table, word: str, flagged: np.ndarray | bool) -> None:
    before = candidates["flags"] if "flags" in candidates.colnames else [""] * len(candidates)
    marks = np.broadcast_to(flagged, len(candidates))
    words = [
        f"{flags} {word}".strip() if mark else flags
        for flags, mark in zip(before, marks, strict=True)
    ]
    candidates["flags"] = Column(np.array(words, dtype=str), description=_MEANING)


def add_flags(found: PosteriorSummary, candidates: Table) -> None:
    """Those that every cluster process shares."""
    shares, members = found.shares, found.shares.candidates_if_real
    others = members @ shares.galaxies.sum(axis=0), members @ shares.background
    add_place_flags(found.setup.field, candidates, found.galaxies >= 0, *others)


def add_place_flags(
    field: Field,
    candidates: Table,
    is_galaxy: np.ndarray,
    of_galaxies: np.ndarray,
    of_background: np.ndarray,
) -> None:
    """The last two say how many of each candidate's members might be a galaxy's, or free."""
    radius, x, y = (
        typical_udg_radius(field),
        np.asarray(candidates["x"]),
        np.asarray(candidates["y"]),
    )
    add_flag(candidates, "edge", at_edge(field, x, y))
    by_a_mask = shapely.dwithin(field.window.shape.boundary, shapely.points(x, y), radius / 2)
    add_flag(candidates, "mask", by_a_mask & ~at_edge(field, x, y))
    on_galaxy = of_galaxies > 3 * of_background
    for galaxy in field.galaxies:
        on_galaxy |= np.hypot(x - galaxy.x, y - galaxy.y) < 2 * radius
    add_flag(candidates, "on-galaxy", on_galaxy & ~is_galaxy)
    add_flag(candidates, "guessed-window", field._guessed_window == "unsure")
    add_column(candidates, "known_as", known_names(field, x, y), "Known galaxies there", kind=str)


def at_edge(field: Field, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return whether each place is unobserved, or much of a UDG there would be."""
    window, radius, places = field.window, typical_udg_radius(field), shapely.points(x, y)
    flagged = shapely.dwithin(window.search_area.boundary, places, radius / 2)
    flagged |= ~window.contains(x, y)
    near = ~flagged & shapely.dwithin(window.shape.boundary, places, radius)
    discs = shapely.buffer(places[near], radius)
    seen = shapely.area(shapely.intersection(discs, window.shape)) / shapely.area(discs)
    flagged[near] = seen < 1 - _MOST_UNOBSERVED
    return flagged


def known_names(field: Field, x: np.ndarray, y: np.ndarray) -> list[str]:
    radius = typical_udg_radius(field)
    named = [(k, max(radius, k.radius or 0)) for k in field.known]
    names = {k.name for k in field.known}
    others = [(one, radius) for one in field.galaxies if one.name and one.name not in names]
    names_at: list[list[str]] = [[] for _ in x]
    for one, reach in (*named, *others):
        for row in np.flatnonzero(np.hypot(one.x - x, one.y - y) <= reach):
            names_at[row].append(one.name or "unnamed")
    return [", ".join(names) for names in names_at]
