"""Measuring known galaxies, as a survey in which each is a host that is held in its place."""

import dataclasses
import logging
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from astropy.table import Table

from pcpjax._errors import InputError
from pcpjax._field.field import Field, replace, typical_udg_radius
from pcpjax._field.holes import mask_holes_at_known
from pcpjax._field.neighbours import known_near
from pcpjax._field.objects import KnownUDG, to_measure
from pcpjax._fit.fitted import Fitted
from pcpjax._fit.tables import iau_name
from pcpjax._geometry.sky import unit_vectors
from pcpjax._measure.gc_systems import galaxy_table, measured_rows
from pcpjax._notice import Notice
from pcpjax._reading.statements import SideFile
from pcpjax._result.surveyed import Surveyed
from pcpjax._survey.fields import Source
from pcpjax._survey.union import SAME_GALAXY_ARCSEC


def with_known_table(field: Field, table: SideFile | None) -> Field:
    """Return a field that is in memory, with a file's known galaxies in place of its own."""
    if table is None:
        return field
    known, notices = known_near(field, table)
    return replace(field, known=known, notices=field.notices + notices)


def holding_known(sources: Sequence[Source]) -> list[Source]:
    """Keep the inputs with a known galaxy, and the unreadable ones, which a survey lists."""
    kept: list[Source] = []
    for label, read in sources:
        try:
            field = read()
        except InputError:
            kept.append((label, read))
            continue
        if field.known:
            kept.append((label, partial(_with_known_held, field)))
    if not kept:
        raise InputError(
            "No known galaxy lies in any of the fields. Give a table of them with --known, and "
            "check its positions."
        )
    if passed := len(sources) - len(kept):
        logging.getLogger("pcpjax").warning(f"Fields with no known galaxy, passed over: {passed}.")
    return kept


def _with_known_held(field: Field) -> Field:
    """Hold a host at each known galaxy.

    One that was also declared is measured, and not held twice.
    """
    near, notices = typical_udg_radius(field) / 2, list(field.notices)
    named: list[KnownUDG] = []
    for one in field.known:
        name = one.name or _place_name(field, one.x, one.y)
        twins = [
            k for k, other in enumerate(named) if np.hypot(other.x - one.x, other.y - one.y) <= near
        ]
        if not twins:
            named.append(dataclasses.replace(one, name=name))
        elif name != (twin := named[twins[0]]).name:
            text = f"{twin.name} and {name} are too close to tell apart, and count as one."
            notices.append(Notice(text, "known"))
            named[twins[0]] = dataclasses.replace(twin, name=f"{twin.name} + {name}")
    declared = [
        galaxy
        for galaxy in field.galaxies
        if all(np.hypot(galaxy.x - known.x, galaxy.y - known.y) > near for known in named)
    ]
    held = (*map(to_measure, named), *declared)
    return mask_holes_at_known(replace(field, galaxies=held, known=tuple(named), notices=notices))


def measured_galaxies(surveyed: Surveyed, open_tile: Callable[[str], Fitted]) -> Table:
    """Return each galaxy once, from the field or tile that it lies deepest in."""
    rows = [
        row | {"field": tile["field"], "tile": tile["tile"]}
        for tile in surveyed.tiles
        if tile["tile"]
        for row in measured_rows(open_tile(tile["tile"]))
    ]
    if not rows:
        raise InputError("No field that holds a known galaxy could be fitted. See tiles.ecsv.")
    kept: dict[str, list[int]] = {}
    for number in sorted(range(len(rows)), key=lambda number: -rows[number]["depth"]):
        namesakes = kept.setdefault(rows[number]["name"], [])
        if not any(_are_one(rows[number], rows[other]) for other in namesakes):
            namesakes.append(number)
    return galaxy_table(
        [rows[number] for number in sorted(n for other in kept.values() for n in other)]
    )


def _are_one(first: dict[str, Any], second: dict[str, Any]) -> bool:
    if "ra" not in first or "ra" not in second:
        return all(first[key] == second[key] for key in ("field", "x", "y"))
    one, other = (unit_vectors(row["ra"], row["dec"]) for row in (first, second))
    return bool(np.linalg.norm(one - other) < np.deg2rad(SAME_GALAXY_ARCSEC / 3600))


def _place_name(field: Field, x: float, y: float) -> str:
    sky = field.frame.sky
    return iau_name(*map(float, sky.to_sky(x, y))) if sky else f"x={x:.6g} y={y:.6g}"
