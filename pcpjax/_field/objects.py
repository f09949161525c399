"""Galaxies that are known before the fit: as stated, and placed in a field's own coordinates."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np

from pcpjax._errors import InputError, naming
from pcpjax._field.columns import position_columns
from pcpjax._field.frame import Frame
from pcpjax._field.priors import Prior, decode_prior, prior_around
from pcpjax._field.readers import RawTable

# The paper's supplement: GCs for each unit of luminosity, and GC radius over light radius.
SPECIFIC_FREQUENCY, GC_OVER_LIGHT_RADIUS = 3.0, 3.5
_USUAL_NAMES = {"position_angle": "pa", "absolute_magnitude": "m_v"}


@dataclass(frozen=True, kw_only=True)
class _Object:
    x: float = math.nan
    y: float = math.nan
    ra: Any = None
    dec: Any = None
    name: str = ""
    radius: Any = None


@dataclass(frozen=True, kw_only=True)
class Galaxy(_Object):
    """A bright galaxy with GCs of its own, at `x, y` or at `ra, dec`, in the window or outside it.

    `count`, `radius` and `index` are fitted. Each is a prior, or a number that becomes the median
    of a log-normal one. A length may have a unit: "8 kpc", "20 arcsec".

    Attributes:
        count: Expected GCs of the whole galaxy, above the catalogue's limit.
        radius: Sérsic scale radius R along the major axis. It is not a half-number radius.
        index: Sérsic index n.
        axis_ratio: Minor over major axis.
        angle: Direction of the major axis, in degrees counter-clockwise from +x.
        position_angle: The same, in degrees east of north.
        absolute_magnitude: In V. It gives `count`, for a specific frequency of 3.
        light_radius: The effective radius. It gives `radius`, which is 3.5 times as large.
    """

    count: Any = None
    index: Any = 0.5
    axis_ratio: float = 1.0
    angle: float = 0.0
    position_angle: float | None = None
    absolute_magnitude: float | None = None
    light_radius: Any = None


@dataclass(frozen=True, kw_only=True)
class KnownUDG(_Object):
    """A UDG known from elsewhere, at `x, y` or at `ra, dec`. A fit never sees it.

    Attributes:
        radius: A detection counts if it comes this close. By default, the field's `udg_radius`.
    """


Kind = TypeVar("Kind", Galaxy, KnownUDG)


def galaxy_priors(galaxy: Galaxy) -> dict[str, Prior]:
    return {
        "count": prior_around("count", galaxy.count, 0.25),
        "radius": prior_around("radius", galaxy.radius, 0.25),
        "index": prior_around("index", galaxy.index, 0.5),
    }


def place_all(kind: type[Kind], stated: Any, frame: Frame) -> tuple[Kind, ...]:
    """Objects, or a table of them, with plain numbers in the field's own coordinates."""
    is_table = isinstance(stated, RawTable | dict) or hasattr(stated, "columns")
    objects: Iterable[Kind] = from_table(kind, stated) if is_table else stated
    placed: list = []
    for number, one in enumerate([objects] if isinstance(objects, kind) else objects, start=1):
        if not isinstance(one, kind):
            raise InputError(f"Expected a {kind.__name__} or a table of them, not {one!r}.")
        with naming(f"{'galaxy' if kind is Galaxy else 'known'} #{number}"):
            at_place = _with_flat_position(one, frame)
            placed.append(
                _galaxy(at_place, frame)
                if isinstance(at_place, Galaxy)
                else _known(at_place, frame)
            )
    return tuple(placed)


def from_table(kind: type[Kind], table: Any) -> list[Kind]:
    """One object for each row. The columns are named as the attributes are."""
    raw = table if isinstance(table, RawTable) else RawTable.of(table)
    places = {role: names[0] for role, names in position_columns(raw, {}).items()}
    columns: dict[str, list] = {
        role: list(raw.degrees(name, role == "ra") if role in ("ra", "dec") else raw.numbers(name))
        for role, name in places.items()
        if role in (("ra", "dec") if "ra" in places else ("x", "y"))
    }
    for name in (f.name for f in fields(kind) if f.name not in ("x", "y", "ra", "dec")):
        spellings = (name, _USUAL_NAMES.get(name, name))
        if found := next((n for n in spellings if raw.find(n) is not None), None):
            columns[name] = raw.text(found) if name == "name" else _cells(raw, found, name)
    rows = zip(*columns.values(), strict=True)
    return [
        kind(**{k: v for k, v in zip(columns, row, strict=True) if v is not None}) for row in rows
    ]


def length_or_prior(name: str, stated: Any, frame: Frame) -> float | Prior:
    """A length, or a prior of one whose numbers may have units: `{fixed = "2 kpc"}`."""
    if isinstance(stated, dict):
        for family, numbers in stated.items():
            listed = numbers if isinstance(numbers, list) else [numbers]
            stated = stated | {family: [frame.length(name, number) for number in listed]}
    return decode_prior(stated) if isinstance(stated, Prior | dict) else frame.length(name, stated)


def _cells(raw: RawTable, column: str, attribute: str) -> list:
    values, unit = raw.numbers(column), raw.unit(column)
    if attribute.endswith("angle"):
        values = raw.degrees(column, is_ra=False)
    with_unit = attribute.endswith("radius") and unit
    return [None if np.isnan(v) else f"{v} {unit}" if with_unit else float(v) for v in values]


def _with_flat_position(one: Kind, frame: Frame) -> Kind:
    flat = [math.isfinite(one.x), math.isfinite(one.y)]
    on_sky = [one.ra is not None, one.dec is not None]
    if all(on_sky) and not any(flat):
        ((x, y),) = frame.from_sky("Its position", one.ra, one.dec)
        return replace(one, x=float(x), y=float(y), ra=None, dec=None)
    if all(flat) and not any(on_sky):
        return one
    raise InputError("give its position as x and y, or as ra and dec.")


def _galaxy(galaxy: Galaxy, frame: Frame) -> Galaxy:
    for direct, indirect in (("count", "absolute_magnitude"), ("radius", "light_radius")):
        if (getattr(galaxy, direct) is None) == (getattr(galaxy, indirect) is None):
            raise InputError(f"give one of '{direct}' and '{indirect}'.")
    count, radius, angle = galaxy.count, galaxy.radius, galaxy.angle
    if galaxy.absolute_magnitude is not None:
        if not -27 < galaxy.absolute_magnitude < -5:
            raise InputError(f"{galaxy.absolute_magnitude:g} is no absolute magnitude of a galaxy.")
        count = SPECIFIC_FREQUENCY * 10 ** (-0.4 * (galaxy.absolute_magnitude + 15))
    if galaxy.light_radius is not None:
        radius = GC_OVER_LIGHT_RADIUS * frame.length("light_radius", galaxy.light_radius)
    if galaxy.position_angle is not None:
        if angle or not frame.sky:
            raise InputError("'position_angle' needs RA and Dec in the catalogue, and no 'angle'.")
        angle = frame.sky.angle_of(_in_degrees(galaxy.position_angle), galaxy.x, galaxy.y)
    if not 0 < galaxy.axis_ratio <= 1:
        raise InputError(f"'axis_ratio' is minor over major, in (0, 1], not {galaxy.axis_ratio:g}.")
    placed = Galaxy(
        x=float(galaxy.x),
        y=float(galaxy.y),
        name=galaxy.name,
        count=decode_prior(count),
        radius=length_or_prior("radius", radius, frame),
        index=decode_prior(galaxy.index),
        axis_ratio=float(galaxy.axis_ratio),
        angle=_in_degrees(angle),
    )
    galaxy_priors(placed)
    return placed


def _known(udg: KnownUDG, frame: Frame) -> KnownUDG:
    radius = None if udg.radius is None else frame.length("radius", udg.radius)
    if radius is not None and not 0 < radius < math.inf:
        raise InputError(f"'radius' must be positive, not {radius:g}.")
    return replace(udg, x=float(udg.x), y=float(udg.y), radius=radius)


def _in_degrees(angle: Any) -> float:
    value = float(angle.to_value("deg") if hasattr(angle, "to_value") else angle)
    if not math.isfinite(value):
        raise InputError("its angle must be a finite number of degrees.")
    return value
