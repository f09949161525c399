"""What a catalogue's magnitudes mean: their band, and how deep they go."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from os import PathLike
from typing import Any, Protocol

import numpy as np

from pcpjax._astronomy import bands, distances, luminosity, spectra
from pcpjax._errors import InputError, naming, suggestion
from pcpjax._field.completeness import Completeness, resolve_completeness
from pcpjax._field.depth import DepthMap, read_depth
from pcpjax._geometry.frame import Frame
from pcpjax._geometry.window import Window
from pcpjax._notice import Notice, as_notices
from pcpjax._reading.columns.keys import FLUX, names_after
from pcpjax._reading.statements import SideFile

_RANGES = {"extinction": (0, 10), "turnover": (5, 45), "zero_point": (-60, 60)}
_KEYS: tuple[str, ...] = (
    "band",
    "color_bands",
    "system",
    *_RANGES,
    "completeness",
    "depth",
    "filters",
)
_KEYS += ("band_shifts",)
_LARGEST_SHIFT = 3
ASSUMED_SHARE = 0.5  # a catalogue that reaches the turnover


@dataclass(frozen=True)
class Photometry:
    """As stated under [photometry], or as the columns' names say.

    Attributes:
        color_bands: The colour is the first less the second.
        system: "AB" or "Vega", if it was stated. With `systems`, it is that of `band`.
        systems: The same by band, for a catalogue that mixes them.
        filters: A telescope's own filters in place of SDSS's, such as "u_lsst".
        extinction: What is left in the magnitudes.
        turnover: The apparent magnitude at which the GC luminosity function peaks, if stated.
        zero_point: The catalogue held fluxes, which were made magnitudes with this.
        band_shifts: How much fainter the GCs are than the spectra in each band, in magnitudes.
    """

    band: str | None = None
    color_bands: tuple[str, str] | None = None
    system: str | None = None
    extinction: float = 0.0
    turnover: float | None = None
    zero_point: float | None = None
    completeness: Completeness | None = None
    depth: DepthMap | None = None
    systems: dict[str, str] | None = None
    filters: tuple[str, ...] | None = None
    band_shifts: dict[str, float] | None = None


class _Observed(Protocol):
    """As much of a field as its depth depends on."""

    columns: dict[str, np.ndarray]
    magnitude_limit: float | None
    frame: Frame
    photometry: Photometry


def _stated_number(section: Any, key: str) -> float | None:
    """One of the numbers of a [photometry] section, checked."""
    if not isinstance(section, Mapping | None):
        raise InputError(f"'photometry' is a mapping with keys among {', '.join(_KEYS)}.")
    value, (low, high) = (section or {}).get(key), _RANGES[key]
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        kind = "an apparent magnitude" if key == "turnover" else "a number of magnitudes"
        raise InputError(f"photometry: '{key}' is {kind}, from {low} to {high}, not {value!r}.")
    return float(value)


def check_photometry(stated: Mapping[str, Any] | None) -> Photometry:
    """What needs no file and no field."""
    with naming("photometry"):
        extinction, turnover, zero_point = (_stated_number(stated, key) for key in _RANGES)
        section = {key: value for key, value in (stated or {}).items() if value is not None}
        for key in section:
            if key not in _KEYS:
                raise InputError(f"unknown key '{key}'. {suggestion(str(key), _KEYS)}")
        pair = section.get("color_bands")
        if pair is not None and not (isinstance(pair, list | tuple) and len(pair) == 2):
            raise InputError('\'color_bands\' is two bands to subtract, like ["g", "i"].')
        if not isinstance(section.get("depth"), str | PathLike | SideFile | None):
            raise InputError("'depth' is the name of a FITS image.")
        band = bands.canonical(str(section["band"])) if "band" in section else None
        system, systems = section.get("system"), None
        if isinstance(system, Mapping):
            systems = {bands.canonical(str(key)): str(_system(one)) for key, one in system.items()}
            system = systems.get(str(band))
        return Photometry(
            band=band,
            systems=systems,
            filters=_filters(section.get("filters")),
            color_bands=_bands(*pair) if pair else None,
            system=_system(system),
            extinction=extinction or 0.0,
            turnover=turnover,
            zero_point=zero_point,
            band_shifts=_band_shifts(section.get("band_shifts", {})),
        )


def _band_shifts(stated: Any) -> dict[str, float] | None:
    if not isinstance(stated, Mapping) or not all(
        isinstance(shift, Real)
        and not isinstance(shift, bool)
        and abs(float(shift)) <= _LARGEST_SHIFT
        for shift in stated.values()
    ):
        raise InputError(
            f"'band_shifts' gives up to {_LARGEST_SHIFT} magnitudes for each band, like "
            f"{{ g = 0.05, i = -0.02 }}, not {stated!r}."
        )
    shifts = {bands.canonical(str(band)): float(shift) for band, shift in stated.items()}
    if len(shifts) < len(stated):
        raise InputError("'band_shifts' has one band twice, in different spellings.")
    return shifts or None


def check_band_shifts(photometry: Photometry, columns: Iterable[str]) -> None:
    """Refuse a shift in a band that the field does not have."""
    held = [photometry.band, *(photometry.color_bands or ()), *names_after(FLUX, columns)]
    listed = ", ".join(dict.fromkeys(filter(None, held)))
    for band in photometry.band_shifts or ():
        if band not in held:
            mend = f"Its bands are {listed}." if listed else "State 'band' and 'color_bands'."
            raise InputError(f"photometry: 'band_shifts' has {band}, which the field lacks. {mend}")


def resolve_photometry(
    stated: Mapping[str, Any] | None, frame: Frame, window: Window
) -> tuple[Photometry, list[Notice]]:
    plain, section = check_photometry(stated), stated or {}
    with naming("photometry"):
        curve, notices = resolve_completeness(section.get("completeness"), plain.band)
        if file := section.get("depth"):
            depth, said = read_depth(SideFile.of(file), frame, window, plain.band, plain.system)
            plain, notices = replace(plain, depth=depth), notices + said
    return replace(plain, completeness=curve), as_notices("photometry", notices)


def _bands(first: Any, second: Any) -> tuple[str, str]:
    return bands.canonical(str(first)), bands.canonical(str(second))


def _filters(stated: Any) -> tuple[str, ...] | None:
    names = tuple(stated) if isinstance(stated, list | tuple) else (stated,)
    for name in () if stated is None else names:
        if name not in bands.FILTERS:
            raise InputError(f"the filter {name!r} is not among {', '.join(bands.FILTERS)}.")
    return names if stated else None


def _system(stated: Any) -> str | None:
    known = {system.lower(): system for system in bands.SYSTEMS}
    if stated is not None and str(stated).lower() not in known:
        raise InputError(
            f'\'system\' is "AB" or "Vega", not {stated!r}. ST magnitudes are converted if their '
            'unit is stated as "STmag".'
        )
    return known.get(str(stated).lower())


def expected_turnover(field: _Observed) -> float | None:
    """The apparent turnover: as stated, or from the distance and the band (I, if unknown)."""
    photometry, frame = field.photometry, field.frame
    if photometry.turnover is not None:
        return photometry.turnover
    modulus = frame.distance_modulus
    if modulus is None and frame.distance_kpc:
        modulus = distances.distance_modulus(frame.distance_kpc)
    if modulus is None:
        return None
    band = photometry.band or bands.ASSUMED_BAND
    offset = bands.ab_less(system_of(photometry, band), band)
    in_ab = modulus + bands.TURNOVER_IN_V + gc_magnitudes(field, band).blue
    return in_ab - offset + photometry.extinction


def gc_magnitudes(field: _Observed, band: str) -> spectra.Magnitudes:
    """Through the field's own filter in that band, at the field's redshift."""
    filters, distance = field.photometry.filters or (), field.frame.distance_kpc
    name = next((name for name in filters if bands.band_of(name) == band), band)
    return bands.gc_magnitudes(name, (distance and distances.redshift_at(distance)) or 0.0)


def expected_colors(field: _Observed) -> tuple[float, float] | None:
    """Of a metal-poor and of a metal-rich GC, in the field's colour, with no reddening."""
    if not (pair := field.photometry.color_bands):
        return None
    first, second = (
        np.array(gc_magnitudes(field, band)[:2])
        - bands.ab_less(system_of(field.photometry, band), band)
        for band in pair
    )
    return float(first[0] - second[0]), float(first[1] - second[1])


def system_of(photometry: Photometry, band: str) -> str:
    """As stated; or else the usual one of that band, beside the colour's other band."""
    stated = photometry.systems.get(band) if photometry.systems else photometry.system
    pair = photometry.color_bands or ()
    return stated or bands.usual_system(band, *pair * (band in pair and not photometry.systems))


def share_in_catalog(field: _Observed) -> tuple[float, str]:
    """The share of a galaxy's GCs that the catalogue holds, and in words what that rests on."""
    turnover, limit = expected_turnover(field), field.magnitude_limit
    completeness = field.photometry.completeness
    magnitudes = field.columns.get("magnitude", np.zeros(0))
    if limit is None and completeness is None and np.isfinite(magnitudes).any():
        limit = float(np.nanquantile(magnitudes, 0.95))  # the very faintest are seldom detected
    if turnover is None or (limit is None and completeness is None):
        lacking = "a distance" if turnover is None else "magnitudes or a magnitude limit"
        return ASSUMED_SHARE, f"which is assumed, for want of {lacking}"
    share = luminosity.share_seen(turnover, limit, completeness.at if completeness else None)
    depth = "the completeness" if limit is None else f"a limit of {limit:.1f}"
    is_assumed = field.photometry.band is None and field.photometry.turnover is None
    band = f" (the band is taken to be {bands.ASSUMED_BAND})" if is_assumed else ""
    return max(share, 1e-3), f"from {depth} and a turnover of {turnover:.1f}{band}"
