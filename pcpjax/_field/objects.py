"""Galaxies that are known before the fit: as stated, and placed in a field's own coordinates."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from os import PathLike
from typing import Any, TypeVar

import numpy as np

from pcpjax._astronomy import luminosity
from pcpjax._errors import InputError, naming
from pcpjax._field.priors import Prior, adapt_prior, decode_prior, median, prior_around
from pcpjax._geometry.frame import FAR_AWAY, Frame
from pcpjax._reading.angles import degrees
from pcpjax._reading.galaxy_table import read_galaxies
from pcpjax._reading.statements import SideFile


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

    The sky model needs only its position. The paper's model also needs its count and its size.
    `count`, `radius` and `index` are fitted. Each is a prior, or a number that becomes the median
    of a log-normal one. A length may have a unit: "8 kpc", "20 arcsec".

    Attributes:
        name: For tables and figures.
        count: Expected GCs of the whole galaxy, above the catalogue's limit.
        radius: Sérsic scale radius R along the major axis. It is not a half-number radius.
        index: Sérsic index n.
        axis_ratio: Minor over major axis.
        angle: Direction of the major axis, in degrees counter-clockwise from +x.
        position_angle: The same, in degrees east of north.
        absolute_magnitude: In V. It gives all the GCs, for a specific frequency of 3, and `count`
            is the share of them that the catalogue reaches.
        half_number_radius: The major semi-axis that holds half of the GCs. It gives `radius`.
        light_radius: The effective radius. The half-number radius is 3.5 times as large.
    """

    count: Any = None
    index: Any = 0.5
    axis_ratio: float = 1.0
    angle: float = 0.0
    position_angle: float | None = None
    absolute_magnitude: float | None = None
    light_radius: Any = None
    half_number_radius: Any = None


@dataclass(frozen=True, kw_only=True)
class KnownUDG(_Object):
    """A UDG known from elsewhere, at `x, y` or at `ra, dec`. A fit never sees it.

    Attributes:
        name: For tables and figures.
        radius: A detection counts if it comes this close. By default, the field's `udg_radius`.
        light_radius, axis_ratio, angle, position_angle, absolute_magnitude: Of its light, as for
            a `Galaxy`.
        kind: "bright" or "faint". By default it is bright if it is brighter than M_V = -18, or
            has a `light_radius` over 7 kpc. A candidate at a bright one is called bright too.
    """

    light_radius: Any = None
    axis_ratio: float | None = None
    angle: float | None = None
    position_angle: float | None = None
    absolute_magnitude: float | None = None
    kind: str | None = None


Kind = TypeVar("Kind", Galaxy, KnownUDG)


def galaxy_priors(galaxy: Galaxy) -> dict[str, Prior]:
    """The priors of a placed galaxy in the paper's model."""
    for value, keys in (
        (galaxy.count, "'count' or 'absolute_magnitude'"),
        (galaxy.radius, "'radius', 'half_number_radius' or 'light_radius'"),
    ):
        if value is None:
            which = f"'{galaxy.name}'" if galaxy.name else f"at x = {galaxy.x:g}, y = {galaxy.y:g}"
            raise InputError(
                f"The paper's model needs the {keys} of the galaxy {which}. Give it, or use "
                "--model sky, for which a position is enough."
            )
    return {
        "count": prior_around("count", galaxy.count, 0.25),
        "radius": prior_around("radius", galaxy.radius, 0.25),
        "index": prior_around("index", galaxy.index, 0.5),
    }


def to_measure(known: KnownUDG) -> Galaxy:
    """A known galaxy as a host that is held in its place, but may have no GC at all."""
    light = {"light_radius": known.light_radius, "absolute_magnitude": known.absolute_magnitude}
    shape = {"axis_ratio": known.axis_ratio or 1.0, "angle": known.angle or 0.0}
    shape = {} if known.angle is None else shape
    return Galaxy(x=known.x, y=known.y, name=known.name, count=0.0, **(light | shape))


def is_measured(galaxy: Galaxy) -> bool:
    """No user can declare a count of 0, so that marks those from `to_measure`."""
    return galaxy.count == 0


def classify_known(known: KnownUDG, frame: Frame) -> str | None:
    """Return "bright" or "faint" for a placed galaxy, or None if nothing tells which."""
    signs = []
    if known.absolute_magnitude is not None:
        signs.append(known.absolute_magnitude < luminosity.BRIGHTEST_DWARF)
    if known.light_radius and frame.kpc_per_unit and not frame.distance_range:
        signs.append(known.light_radius * frame.kpc_per_unit > luminosity.WIDEST_DWARF_KPC)
    return known.kind or ("bright" if any(signs) else "faint" if signs else None)


def stated_total(one: Galaxy | KnownUDG) -> float | None:
    """Its GCs of all luminosities, if its absolute magnitude is known."""
    magnitude = one.absolute_magnitude
    return None if magnitude is None else luminosity.total_count(magnitude)


def stated_half_number_radius(galaxy: Galaxy) -> float | None:
    """Of a placed galaxy: along its major axis, in the field's units."""
    if galaxy.half_number_radius is not None:
        return galaxy.half_number_radius
    if galaxy.radius is not None:
        return _typical("radius", galaxy.radius) * _half_number_over_scale(galaxy)
    light = galaxy.light_radius
    return None if light is None else luminosity.GC_OVER_LIGHT_RADIUS * light


def is_stated(galaxy: Galaxy, attribute: str) -> bool:
    """Whether `index`, `axis_ratio` or `angle` is other than its default."""
    return getattr(galaxy, attribute) != getattr(Galaxy, attribute)


def place_all(kind: type[Kind], stated: Any, frame: Frame) -> tuple[Kind, ...]:
    """Objects, or a table of them, with plain numbers in the field's own coordinates."""
    objects, notices = with_flat_positions(kind, stated, frame)
    pairs = [place(one, n, frame) for n, one in enumerate(objects, start=1) if one.x != FAR_AWAY]
    placed = tuple(one for one, _ in pairs)
    notices += [notice for _, said in pairs for notice in said]
    for notice in notices:  # there is no field to keep them
        logging.getLogger("pcpjax").warning(notice)
    return placed


def with_flat_positions(
    kind: type[Kind], stated: Any, frame: Frame
) -> tuple[list[Kind], list[str]]:
    """The objects at x and y. Those beyond the projection's reach are at FAR_AWAY."""
    is_table = isinstance(stated, str | PathLike | dict) or hasattr(stated, "columns")
    listed, notices = from_table(kind, stated) if is_table else (stated, [])
    objects: list[Kind] = [listed] if isinstance(listed, kind) else list(listed)
    on_sky = {}
    for row, one in enumerate(objects):
        if not isinstance(one, kind):
            raise InputError(f"Expected a {kind.__name__} or a table of them, not {one!r}.")
        with naming(_label(one, row + 1)):
            if position := sky_position(one):
                on_sky[row] = position
    if on_sky:  # all at once, as a table may hold a whole cluster's galaxies
        with naming(_label(objects[min(on_sky)], min(on_sky) + 1)):
            places = frame.near_places("Its position", *np.transpose(list(on_sky.values())))
        for row, (x, y) in zip(on_sky, places.tolist(), strict=True):
            objects[row] = replace(objects[row], x=x, y=y, ra=None, dec=None)
    return objects, notices


def place(one: Kind, number: int, frame: Frame) -> tuple[Kind, list[str]]:
    """An object at x and y, with its lengths and angles in the field's own coordinates."""
    with naming(_label(one, number)):
        placed: Any = (_galaxy(one, frame), []) if isinstance(one, Galaxy) else _known(one, frame)
    return placed


def from_table(kind: type[Kind], table: Any) -> tuple[list[Kind], list[str]]:
    """One object for each row of a table, of a file or of a `SideFile`."""
    roles, key = [one.name for one in fields(kind)], "galaxy" if kind is Galaxy else "known"
    rows, notices = read_galaxies(SideFile.of(table), roles, key)
    return [kind(**row) for row in rows], notices


def length_or_prior(name: str, stated: Any, frame: Frame) -> float | Prior:
    """A length, or a prior of one whose numbers may have units: `{fixed = "2 kpc"}`."""
    if isinstance(stated := adapt_prior(stated), dict):
        for family, numbers in stated.items():
            listed = numbers if isinstance(numbers, list) else [numbers]
            stated = stated | {family: [frame.length(name, number) for number in listed]}
    return decode_prior(stated) if isinstance(stated, Prior | dict) else frame.length(name, stated)


def _label(one: _Object, number: int) -> str:
    return f"{'galaxy' if isinstance(one, Galaxy) else 'known'} #{number}"


def sky_position(one: _Object) -> Sequence[float] | None:
    flat = [math.isfinite(one.x), math.isfinite(one.y)]
    on_sky = [one.ra is not None, one.dec is not None]
    if all(flat) and not any(on_sky):
        return None
    if any(flat) or not all(on_sky):
        raise InputError("give its position as x and y, or as ra and dec.")
    ra, dec = (
        value if isinstance(value, float) else float(degrees(role, value)[0])
        for role, value in (("ra", one.ra), ("dec", one.dec))
    )
    if not (math.isfinite(ra) and abs(dec) <= 90):
        raise InputError("Its position must be in RA and Dec, in degrees or sexagesimal.")
    return ra, dec


def _galaxy(galaxy: Galaxy, frame: Frame) -> Galaxy:
    """`count` is not derived here: that takes the catalogue's depth."""
    placed = Galaxy(
        x=float(galaxy.x),
        y=float(galaxy.y),
        name=galaxy.name,
        count=None if galaxy.count is None else decode_prior(galaxy.count),
        radius=None if galaxy.radius is None else length_or_prior("radius", galaxy.radius, frame),
        index=decode_prior(galaxy.index),
        axis_ratio=_axis_ratio(galaxy.axis_ratio),
        angle=_angle(galaxy, frame) or 0.0,
        absolute_magnitude=_absolute_magnitude(galaxy.absolute_magnitude),
        light_radius=_length(galaxy, "light_radius", frame),
        half_number_radius=_length(galaxy, "half_number_radius", frame),
    )
    for name in ("count", "radius", "index"):
        if getattr(placed, name) is not None:
            _typical(name, getattr(placed, name))
    if (half := stated_half_number_radius(placed)) is None:
        return placed
    radius = half / _half_number_over_scale(placed)
    if placed.radius is None:
        return replace(placed, radius=radius)
    if not math.isclose(_typical("radius", placed.radius), radius, rel_tol=0.01):
        raise InputError("'radius' and 'half_number_radius' disagree. Give one of them.")
    return placed


def _known(udg: KnownUDG, frame: Frame) -> tuple[KnownUDG, list[str]]:
    """A search needs nothing of its light, so what cannot be used of that is only reported."""
    readers = {
        "light_radius": lambda: _length(udg, "light_radius", frame),
        "axis_ratio": lambda: None if udg.axis_ratio is None else _axis_ratio(udg.axis_ratio),
        "angle": lambda: _angle(udg, frame),
        "absolute_magnitude": lambda: _absolute_magnitude(udg.absolute_magnitude),
        "kind": lambda: _check_kind(udg.kind),
    }
    light: dict[str, Any] = {}
    notices = []
    for name, read in readers.items():
        try:
            light[name] = read()
        except InputError as error:
            notices.append(f"The {name} of known galaxy '{udg.name}' was ignored: {error}")
    radius = _length(udg, "radius", frame)
    return KnownUDG(x=float(udg.x), y=float(udg.y), name=udg.name, radius=radius, **light), notices


def _check_kind(kind: str | None) -> str | None:
    if kind not in (None, "bright", "faint"):
        raise InputError(f"it is 'bright' or 'faint', not {kind!r}.")
    return kind


def _typical(name: str, stated: Prior | float) -> float:
    return median(prior_around(name, stated, 1.0))


def _half_number_over_scale(galaxy: Galaxy) -> float:
    if not 0.01 <= (index := _typical("index", galaxy.index)) <= 50:
        raise InputError(f"{index:g} is no Sérsic index. Most lie between 0.5 and 4.")
    return luminosity.half_number_over_scale(index)


def _length(one: _Object, name: str, frame: Frame) -> float | None:
    length = None if getattr(one, name) is None else frame.length(name, getattr(one, name))
    if length is not None and not 0 < length < math.inf:
        raise InputError(f"'{name}' must be positive, not {length:g}.")
    return length


def _axis_ratio(ratio: float) -> float:
    if not 0 < ratio <= 1:
        raise InputError(f"'axis_ratio' is minor over major, in (0, 1], not {ratio:g}.")
    return float(ratio)


def _absolute_magnitude(magnitude: float | None) -> float | None:
    if magnitude is not None and not -27 < magnitude < -5:
        raise InputError(f"{magnitude:g} is no absolute magnitude of a galaxy.")
    return None if magnitude is None else float(magnitude)


def _angle(one: Galaxy | KnownUDG, frame: Frame) -> float | None:
    if one.position_angle is None:
        return None if one.angle is None else _in_degrees(one.angle)
    if one.angle or not frame.sky:
        raise InputError("'position_angle' needs RA and Dec in the catalogue, and no 'angle'.")
    return frame.sky.angle_of(_in_degrees(one.position_angle), one.x, one.y)


def _in_degrees(angle: Any) -> float:
    value = float(angle.to_value("deg") if hasattr(angle, "to_value") else angle)
    if not math.isfinite(value):
        raise InputError("its angle must be a finite number of degrees.")
    return value
