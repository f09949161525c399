"""Magnitudes from what a column holds: fluxes, millimagnitudes and numbers that stand for none."""

import math
import re
from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from astropy import units

from pcpjax._errors import InputError
from pcpjax._reading.readers import RawTable

_NO_MEASUREMENT = 50.0  # 99 and -99 mean "not measured", and so does a colour made from one
_FAINTEST = 35.0
_JANSKY_ZERO_POINT = 8.9
_PREFIXES = {"": 0, "m": 3, "milli": 3, "u": 6, "µ": 6, "μ": 6, "micro": 6, "n": 9, "nano": 9}
_SYSTEMS = ("ab", "st", "vega")
_COUNTS = re.compile(r"(?i)(ct|counts?|adu|dn|electrons?|e-?)( ?/ ?s(ec)?)?")
_FLUX_MEND = "Give its 'zero_point' under [photometry], or its unit, as in --units magnitude=nJy."


def measured(role: str, values: np.ndarray) -> np.ndarray:
    """Return magnitudes, colours or errors, with NaN for the numbers that stand for none."""
    unmeasured = np.abs(values) >= _NO_MEASUREMENT
    if role.endswith("_error"):
        return np.where(unmeasured | (values < 0) | (values >= 9), np.nan, values)
    return np.where(unmeasured | _stand_ins(values), np.nan, values)


def _stand_ins(values: np.ndarray) -> np.ndarray:
    """Find the round numbers far from all others, as 9.999 among colours and 0 among magnitudes.

    So are those beyond any telescope's reach, such as 37.5 for a flux that was clipped.
    """
    size = np.abs(values)
    nines = (size >= 9.899) & (size < 10)
    is_round = nines | np.isin(size, (0, 1, 9)) | ((size > _FAINTEST) & (size < _NO_MEASUREMENT))
    others = values[~is_round & (size < _NO_MEASUREMENT)]
    return is_round & (np.abs(values - np.median(others)) > 6) if others.size else nines


def magnitudes_of(flux: np.ndarray, zero_point: float) -> np.ndarray:
    """Convert fluxes to magnitudes. A flux of zero or less has no magnitude."""
    return zero_point - 2.5 * np.log10(np.where(flux > 0, flux, np.nan))


def magnitude_errors_of(flux: np.ndarray, error: np.ndarray) -> np.ndarray:
    return 2.5 / math.log(10) * error / np.where(flux > 0, flux, np.nan)


def holds_magnitudes(name: str, unit: str = "") -> bool:
    return bool(re.search(r"(?i)mag(?!g)", f"{name} {unit}")) and not re.search(
        r"(?i)flux(?!_mag)", name
    )


@lru_cache(maxsize=256)
def zero_point_of(unit: str) -> float | None:
    """Return the AB magnitude of one of this unit, if it is a unit of flux that has one."""
    if unit.strip().lower() in _SYSTEMS:  # to astropy, AB by itself is a flux
        return None
    if jansky := size_in(unit, "Jy"):
        return _JANSKY_ZERO_POINT - 2.5 * math.log10(jansky)
    match = re.fullmatch(r"(\w*?)[ -]?(?:(jy|janskys?)|magg(?:y|ies)|mgy)", unit.strip().lower())
    if match and match[1] in _PREFIXES:
        return 2.5 * _PREFIXES[match[1]] + (_JANSKY_ZERO_POINT if match[2] else 0)
    return None


def is_understood(unit: str) -> bool:
    """Return whether a column in this unit can be read as magnitudes, or has no unit."""
    is_plain = unit.strip("- ").lower() in ("", "none", "dimensionless", "1", *_SYSTEMS)
    return is_plain or holds_magnitudes("", unit) or zero_point_of(unit) is not None


def sigmas(table: RawTable, name: str) -> np.ndarray:
    """Return a column of errors or of inverse variances as errors."""
    values = table.numbers(name)
    if re.search(r"(?i)i(nv)?_?var", name) or inverse_square_of(table.unit(name)):
        return 1 / np.sqrt(np.where(values > 0, values, np.nan))
    return values


def inverse_square_of(unit: str) -> str | None:
    """Return the unit of a quantity whose inverse variance is in this one."""
    power = r"\s*(?:\^|\*\*)?\s*\(?"
    match = re.fullmatch(
        rf"1\s*/\s*\(?([^\W\d]+)\)?{power}2\)?|([^\W\d]+){power}-2\)?",
        unit.replace("²", "2").strip(),
    )
    return (match[1] or match[2]) if match else None


@lru_cache(maxsize=256)
def size_in(unit: str, other: str) -> float | None:
    if unit.lower() in ("mmags", "millimag", "millimags"):
        unit = "mmag"
    try:
        parsed = units.Unit(
            unit, parse_strict="silent"
        )  # mag(AB) converts too, but not by a factor
        return float(parsed.to(other)) if isinstance(parsed, units.UnitBase) and unit else None
    except (ValueError, TypeError):
        return None


def looks_like_flux(values: np.ndarray) -> bool:
    """Return whether these values look like fluxes.

    Magnitudes lie within a factor of three and crowd at their high end. Fluxes do neither.
    """
    distinct = np.unique(values[np.isfinite(values)])
    if len(distinct) < 8:
        return False
    low, middle, high = np.quantile(distinct, [0.1, 0.5, 0.9])
    is_skewed = middle > 0 and high > 3 * low and high - middle > 1.2 * (middle - low)
    return bool(middle > _NO_MEASUREMENT or is_skewed)


def flux_fault(table: RawTable, name: str) -> str | None:
    """Say why this column, taken for magnitudes, holds fluxes that cannot be converted."""
    unit, values = table.unit(name), table.numbers(name)
    if zero_point_of(unit) is not None or holds_magnitudes("", unit) or unit.lower() in _SYSTEMS:
        return None
    if re.search(r"(?i)jy|erg", unit) or _COUNTS.fullmatch(unit):
        return f"column '{name}' is a flux in {unit}, not a magnitude. {_FLUX_MEND}"
    if not looks_like_flux(values):
        return None
    return (
        f"column '{name}' runs from {np.nanmin(values):.3g} to {np.nanmax(values):.3g}, far "
        f"outside the magnitudes that GCs have, and looks like a flux. {_FLUX_MEND} If it "
        'does hold magnitudes, its unit is "mag".'
    )


def read_photometry(table: RawTable, sources: Mapping[str, list[str]]) -> dict[str, np.ndarray]:
    """Read the magnitude, the colour and their errors, from columns in any known unit."""
    values = {}
    used = dict.fromkeys([*sources.get("magnitude", ()), *sources.get("color", ())])
    if fluxes := [name for name in used if zero_point_of(table.unit(name)) is not None]:
        listed = " and ".join(f"'{name}' ({table.unit(name)})" for name in fluxes)
        table.notices.append(f"AB magnitudes were made of the fluxes {listed}.")
    for role in ("magnitude", "color"):
        names, errors = sources.get(role, []), sources.get(f"{role}_error", [])
        if names:
            is_ready_made = role == "color" and len(names) == 1
            first, *others = (_magnitudes(table, name, is_ready_made) for name in names)
            values[role] = first - sum(others)
        if errors:
            partners = names if len(names) == len(errors) else [None] * len(errors)
            parts = [_errors(table, *pair) for pair in zip(errors, partners, strict=True)]
            values[f"{role}_error"] = np.sqrt(sum(part**2 for part in parts))
    return values


def _magnitudes(table: RawTable, name: str, is_color: bool) -> np.ndarray:
    values, zero_point = table.numbers(name), zero_point_of(table.unit(name))
    if zero_point is not None:
        if is_color:
            raise InputError(f"column '{name}' is a flux. For a colour, name two to compare.")
        return magnitudes_of(values, zero_point)
    if not is_color and (fault := flux_fault(table, name)):
        raise InputError(fault)
    if (odd := values[_stand_ins(values)]).size:
        table.notices.append(
            f"In column '{name}', {odd[0]:g} was taken to mean no measurement ({odd.size} rows)."
        )
    return measured("magnitude", values)


def _errors(table: RawTable, name: str, partner: str | None) -> np.ndarray:
    of_unit = zero_point_of(inverse_square_of(table.unit(name)) or table.unit(name))
    of_partner = zero_point_of(table.unit(partner)) if partner else None
    values = sigmas(table, name)
    if partner and of_partner is not None and not holds_magnitudes(name, table.unit(name)):
        scale = 1.0 if of_unit is None else 10 ** (0.4 * (float(of_partner) - float(of_unit)))
        values = magnitude_errors_of(table.numbers(partner), scale * values)
    elif of_unit is not None:
        raise InputError(
            f"column '{name}' is the error of a flux. Name one such error for each flux, or an "
            "error in magnitudes."
        )
    return measured("magnitude_error", values)
