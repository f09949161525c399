"""Words that mark a candidate as one to look at twice, and the known galaxies that it may be."""

import numpy as np
import shapely
from astropy.table import Column, Table

from pcpjax._field.field import Field, typical_udg_radius
from pcpjax._field.objects import Galaxy, KnownUDG, classify_known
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
    by_any, by_the_outline = (
        shapely.dwithin(shape.boundary, shapely.points(x, y), radius / 2)
        for shape in (field.window.shape, field.window.search_area)
    )
    add_flag(candidates, "mask", by_any & ~by_the_outline & field.window.contains(x, y))
    on_galaxy = of_galaxies > 3 * of_background
    for galaxy in field.galaxies:
        on_galaxy |= np.hypot(x - galaxy.x, y - galaxy.y) < 2 * radius
    add_flag(candidates, "on-galaxy", on_galaxy & ~is_galaxy)
    add_flag(candidates, "guessed-window", field._guessed_window == "unsure")
    match_known(field, candidates)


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


def match_known(field: Field, candidates: Table) -> None:
    """Add `known_as`, and call a candidate bright if the nearest galaxy that it matches is.

    A known galaxy reaches as far as a disc, its `radius` or its half-light radius. A bright one
    reaches two discs at least, as the centre of a giant's GCs is often a disc from its own. So
    does one of no known kind, for a bright candidate.
    """
    disc, count = typical_udg_radius(field), len(candidates)
    x, y = np.asarray(candidates["x"]), np.asarray(candidates["y"])
    is_bright = np.asarray(candidates.columns.get("kind", [""] * count), str) == "bright"
    matches: list[list[tuple[float, str | None, str]]] = [[] for _ in x]

    def match(one: Galaxy | KnownUDG, reach: np.ndarray | float, kind: str | None) -> None:
        gaps = np.hypot(one.x - x, one.y - y)
        for row in np.flatnonzero(gaps <= reach):
            matches[row].append((gaps[row], kind, one.name or "unnamed"))

    for known in field.known:
        kind = classify_known(known, field.frame)
        discs = 1 + (is_bright if kind is None else kind == "bright")
        match(
            known, np.maximum(discs * disc, max(known.radius or 0, known.light_radius or 0)), kind
        )
    names = {known.name for known in field.known}
    for galaxy in field.galaxies:
        if galaxy.name and galaxy.name not in names:
            match(galaxy, disc, None)
    listed = [", ".join(name for *_, name in own) for own in matches]
    add_column(candidates, "known_as", listed, "Known galaxies there", kind=str)
    if "kind" in candidates.colnames:
        nearest = [min(own, key=lambda one: one[0])[1] if own else None for own in matches]
        kinds = np.where(is_bright | (np.array(nearest, object) == "bright"), "bright", "faint")
        add_column(candidates, "kind", kinds, candidates["kind"].description, kind=str)
