"""Words that mark a candidate as one to look at twice, and the known galaxies that it may be."""

import numpy as np
import shapely
from astropy.table import Column, Table

from pcpjax._field.field import Field, typical_udg_radius
from pcpjax._fit.tables import Findings, add_column

_MEANING = "Reasons for doubt: edge, on-galaxy, guessed-window, too-rich, odd-colors, extrapolated"


def add_flag(candidates: Table, word: str, flagged: np.ndarray | bool) -> None:
    before = candidates["flags"] if "flags" in candidates.colnames else [""] * len(candidates)
    marks = np.broadcast_to(flagged, len(candidates))
    words = [
        f"{own} {word}".strip() if mark else own for own, mark in zip(before, marks, strict=True)
    ]
    candidates["flags"] = Column(np.array(words, dtype=str), description=_MEANING)


def add_flags(found: Findings, candidates: Table) -> None:
    """Those that every cluster process shares."""
    field, radius = found.setup.field, found.setup.udg_radius
    x, y = np.asarray(candidates["x"]), np.asarray(candidates["y"])
    add_flag(candidates, "edge", at_edge(field, x, y))
    # On a galaxy, most of what a candidate's GCs might otherwise belong to is that galaxy.
    shares, members = found.shares, found.shares.candidates_if_real
    of_galaxies, of_field = members @ shares.galaxies.sum(axis=0), members @ shares.background
    on_galaxy = of_galaxies > 3 * of_field
    for galaxy in field.galaxies:
        on_galaxy |= np.hypot(x - galaxy.x, y - galaxy.y) < 2 * radius
    add_flag(candidates, "on-galaxy", on_galaxy & (found.galaxies < 0))
    add_flag(candidates, "guessed-window", field._guessed_window == "unsure")
    add_column(candidates, "known_as", known_names(field, x, y), "Known galaxies there", kind=str)


def at_edge(field: Field, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Outside the window, or so near its outline that much of a UDG would be."""
    area = field.window.search_area
    near = shapely.distance(area.boundary, shapely.points(x, y)) < typical_udg_radius(field) / 2
    return near | ~field.window.contains(x, y)


def known_names(field: Field, x: np.ndarray, y: np.ndarray) -> list[str]:
    radius = typical_udg_radius(field)
    named = [(k, max(radius, k.radius or 0)) for k in field.known]
    names = {k.name for k in field.known}
    others = [(one, radius) for one in field.galaxies if one.name and one.name not in names]
    return [
        ", ".join(
            one.name or "unnamed"
            for one, reach in (*named, *others)
            if np.hypot(one.x - own_x, one.y - own_y) <= reach
        )
        for own_x, own_y in zip(x, y, strict=True)
    ]
