"""The share of sources that are detected at each magnitude: stated, or from artificial stars."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from pcpjax._astronomy.bands import band_columns
from pcpjax._errors import InputError, naming
from pcpjax._field.columns.selection import truths
from pcpjax._field.readers import RawTable, read_table

_MAGNITUDES: tuple[str, ...] = ("mag_in", "input_mag", "mag_input", "m_in", "mag_true", "true_mag")
_MAGNITUDES += ("magnitude", "mag", "m")
_FLAGS = ("recovered", "detected", "found", "matched")
_FRACTIONS = ("fraction", "completeness", "recovered_fraction", "frac", "f")
_FORM = (
    "it is { half = 26.7, slope = 6.8 }, with 'peak' if that is below 1; or a table of artificial "
    "stars, with 'magnitude' and either 'recovered' or 'fraction'."
)


@dataclass(frozen=True)
class Completeness:
    """peak / (1 + exp(slope (m - half)))."""

    half: float
    slope: float
    peak: float = 1.0

    def at(self, magnitude: ArrayLike) -> np.ndarray:
        return self.peak * special.expit(-self.slope * (np.asarray(magnitude) - self.half))


def resolve_completeness(stated: Any, notices: list[str]) -> Completeness | None:
    with naming("completeness"):
        if stated is None or isinstance(stated, Completeness):
            return stated
        if isinstance(stated, str | PathLike):
            table = read_table(Path(stated))
            with naming(stated):
                return _fitted(table, notices)
        if isinstance(stated, Mapping) and not any(np.ndim(v) for v in stated.values()):
            return _stated(stated)
        if isinstance(stated, Mapping) or hasattr(stated, "columns"):
            return _fitted(RawTable.of(stated), notices)
        raise InputError(_FORM)


def _stated(numbers: Mapping[str, Any]) -> Completeness:
    if not {"half", "slope"} <= set(numbers) <= {"half", "slope", "peak"} or not all(
        isinstance(value, Real) and not isinstance(value, bool) for value in numbers.values()
    ):
        raise InputError(_FORM)
    curve = Completeness(**{key: float(value) for key, value in numbers.items()})
    if not (abs(curve.half) < 50 and 0 < curve.slope < math.inf and 0 < curve.peak <= 1):
        raise InputError(
            "in peak / (1 + exp(slope (m - half))), 'half' is a magnitude, 'slope' is positive "
            f"and 'peak' lies in (0, 1]; not {curve.half:g}, {curve.slope:g} and {curve.peak:g}."
        )
    return curve


def _fitted(table: RawTable, notices: list[str]) -> Completeness:
    """The curve of greatest binomial likelihood."""
    from scipy.optimize import minimize

    magnitude, seen = _trials(table)

    def loss(numbers: np.ndarray) -> float:
        share = np.clip(Completeness(*numbers).at(magnitude), 1e-9, 1 - 1e-9)
        return -float(np.mean(seen * np.log(share) + (1 - seen) * np.log1p(-share)))

    low, high = magnitude.min(), magnitude.max()
    start = (np.quantile(magnitude, seen.mean()), 2.0, 0.95)
    bounds = [(low - 1, high + 1), (0.05, 50), (0.05, 1)]
    best = minimize(loss, start, bounds=bounds, method="L-BFGS-B", tol=1e-12)
    curve = Completeness(*map(float, best.x.round(4)))
    if curve.at(high) > 0.6 * curve.peak or curve.at(low) < 0.75 * curve.peak:
        raise InputError(
            f"the share recovered does not fall through a half between magnitudes {low:g} and "
            f"{high:g}. Check the columns, or state {{ half = ..., slope = ... }}."
        )
    notices.append(
        f"The artificial stars give a completeness with half = {curve.half:.2f}, "
        f"slope = {curve.slope:.2f} and peak = {curve.peak:.2f}."
    )
    return curve


def _trials(table: RawTable) -> tuple[np.ndarray, np.ndarray]:
    def first(names: tuple[str, ...]) -> str | None:
        return next((name for name in names if table.find(name) is not None), None)

    in_bands = [c.name for c in band_columns(table.names).values() if not c.is_error]
    name = first(_MAGNITUDES) or (in_bands[0] if len(in_bands) == 1 else None)
    fraction, flag = first(_FRACTIONS), first(_FLAGS)
    if name is None or not (fraction or flag):
        raise InputError(f"{_FORM} This one has {', '.join(table.names[:30])}.")
    magnitude = table.numbers(name)
    seen = table.numbers(fraction) if fraction else truths(table, str(flag))
    used = (np.abs(magnitude) < 50) & np.isfinite(seen)
    if used.sum() < 3:
        raise InputError("the table needs three rows or more, each with both of its values.")
    magnitude, seen = magnitude[used], seen[used]
    seen = seen / 100 if seen.max() > 2 else seen  # per cent
    if seen.min() < 0 or seen.max() > 1.1:  # blends can put a measured fraction just above 1
        raise InputError(f"'{fraction}' must lie between 0 and 1, or be in per cent.")
    return magnitude, np.minimum(seen, 1)
