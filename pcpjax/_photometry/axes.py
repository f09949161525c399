"""The space that a source's bands and features span.

A band's axis is its flux over the reference band's, as in XDQSO (Bovy et al. 2011, ApJ 729, 141),
so that the noise is normal and a flux may be negative. It is scaled to be 1 for a typical GC. A
colour that comes as a magnitude has its errors in magnitudes, and its axis is the log of that.
"""

from typing import Any, NamedTuple

import numpy as np

from pcpjax._astronomy.bands import ASSUMED_BAND, WAVELENGTHS, apart
from pcpjax._astronomy.luminosity import PER_MAGNITUDE
from pcpjax._field.field import Field
from pcpjax._field.photometry import expected_colors, gc_magnitudes
from pcpjax._reading.columns.keys import FEATURE, FLUX, NANOJANSKY, error_of, names_after
from pcpjax._sky.deconvolution import MISSING, Noisy
from pcpjax._sky.source_model import Columns

TYPICAL = 0.3  # how far a typical GC lies from the blue mode towards the red
_GUESSED_ERROR = 0.15  # of a ratio at the catalogue's limit, where none is stated
_WORST_REFERENCE = 0.5  # with a larger relative error, a source's other bands set its scale
_FEWEST_MAGNITUDES = 3
_LINEAR = 5.0  # so far from 0, and three errors more, an axis turns logarithmic


class Axis(NamedTuple):
    """One of a field's columns. A source lies at (value - origin) / scale.

    Attributes:
        origin, scale: For a band, the GCs' ratio is both, so that they lie around 0.
        gap: For a band, the log of a red GC's ratio over a blue one's. None for a feature.
    """

    key: str
    origin: float
    scale: float
    gap: float | None = None

    @property
    def name(self) -> str:
        return self.key.rpartition(":")[2]


class Axes(NamedTuple):
    """The bands come first.

    Attributes:
        reference: The column of the flux that the others are divided by. It is blank if the only
            colour is the column `color`.
        offset: That flux as an AB magnitude, less the column `magnitude`.
        is_log: Whether the axis of the column `color` is the log of its flux ratio.
    """

    each: tuple[Axis, ...]
    reference: str = ""
    offset: float = 0.0
    is_log: bool = False

    @classmethod
    def decode(cls, stored: dict[str, Any]) -> "Axes":
        parts: dict[str, Any] = {"each": tuple(Axis(**axis) for axis in stored["each"])}
        return cls(**stored | parts)

    def name_shifts(self, shifts: Any) -> dict[str, float]:
        """Turn each axis's shift in magnitudes into each band's, less the bands' median."""
        pairs = zip(self.each, shifts, strict=True)
        named = {axis.name: float(shift) for axis, shift in pairs if axis.gap is not None}
        if not self.reference:
            return named
        named[self.reference.removeprefix(FLUX)] = 0.0
        middle = float(np.median(list(named.values())))
        return {band: named[band] - middle for band in sorted(named, key=WAVELENGTHS.__getitem__)}

    @property
    def is_band(self) -> np.ndarray:
        return np.array([axis.gap is not None for axis in self.each])

    def place(self, columns: Columns, growth: np.ndarray) -> Noisy:
        """Return the sources in this space. `growth` is each one's error over that at the limit."""
        blank = np.full(len(growth), np.nan)
        values, errors = (
            np.array([columns.get(name(axis.key), blank) for axis in self.each], float)
            for name in (str, error_of)
        )
        shared, is_band = np.zeros(len(growth)), self.is_band[:, None]
        origins, scales = np.transpose([axis[1:3] for axis in self.each])[..., None]
        if self.reference:
            flux, error = (columns.get(name(self.reference), blank) for name in (str, error_of))
            unit, shared = _unit_flux(flux, error, (values / scales)[self.is_band], growth)
            values, errors = (np.where(is_band, part / unit, part) for part in (values, errors))
        elif self.is_log:
            values[0] = scales[0] * (1 - PER_MAGNITUDE * values[0] - np.log(scales[0]))
            errors[0] *= PER_MAGNITUDE * scales[0]
        elif self.is_band[0]:
            values[0] = np.exp(-PER_MAGNITUDE * values[0].clip(-20, 20))
            errors[0] *= PER_MAGNITUDE * values[0]
        values, errors = (values - origins) / scales, errors / scales
        errors = np.where(np.isnan(errors), is_band * _GUESSED_ERROR * growth, errors)
        known = np.isfinite(values) & (errors**2 < MISSING)
        return Noisy(
            np.where(known, _squeezed(values, errors, np.log1p), 0.0),
            np.where(known, errors**2, MISSING),
            known * is_band * np.nan_to_num(shared),
        )

    def columns(self, sources: Noisy, magnitude: np.ndarray) -> dict[str, np.ndarray]:
        """Return the inverse of `place`."""
        origins, scales = np.transpose([axis[1:3] for axis in self.each])[..., None]
        errors = np.sqrt(np.where(sources.variance < MISSING, sources.variance, np.nan))
        values, errors = (
            origins + scales * _squeezed(sources.values, errors, np.expm1),
            errors * scales,
        )
        columns = {}
        if self.reference:
            flux = 10 ** (0.4 * (NANOJANSKY - magnitude - self.offset))
            columns = {self.reference: flux, error_of(self.reference): flux * sources.shared.max(0)}
            values[self.is_band] *= flux
            errors[self.is_band] *= flux
        elif self.is_log:
            values[0] = (1 - values[0] / scales[0] - np.log(scales[0])) / PER_MAGNITUDE
            errors[0] /= PER_MAGNITUDE * scales[0]
        elif self.is_band[0]:
            ratio = np.maximum(values[0], 1e-3 * scales[0])
            values[0], errors[0] = -np.log(ratio) / PER_MAGNITUDE, errors[0] / ratio / PER_MAGNITUDE
        for axis, value, error in zip(self.each, values, errors, strict=True):
            columns |= {axis.key: value, error_of(axis.key): error}
        return columns


def uses_photometry(field: Field) -> bool:
    """Return whether its magnitudes tell GCs from the rest, and no column of probabilities does."""
    magnitudes = field.columns.get("magnitude", np.empty(0))
    measured = len(np.unique(magnitudes[np.isfinite(magnitudes)])) >= _FEWEST_MAGNITUDES
    return measured and "gc_probability" not in field.columns


def has_axes(columns: Columns) -> bool:
    """Return whether there is more to a source than a magnitude and a colour."""
    return any(name.startswith((FLUX, FEATURE)) for name in columns)


def axes_of(field: Field) -> Axes:
    columns, bands = field.columns, names_after(FLUX, field.columns)
    features = [FEATURE + name for name in names_after(FEATURE, columns)]
    axes, reference, offset = [], "", 0.0
    if bands:
        aim = field.photometry.band or ASSUMED_BAND
        seen = {band: np.mean(columns[FLUX + band] > 0) for band in bands}
        main = min(
            bands, key=lambda band: (seen[band] < 0.7 * max(seen.values()), apart(band, aim))
        )
        reference, flux = FLUX + main, columns[FLUX + main]
        offsets = NANOJANSKY - 2.5 * np.log10(flux[flux > 0]) - columns["magnitude"][flux > 0]
        offset = (
            float(np.median(offsets[np.isfinite(offsets)])) if np.isfinite(offsets).any() else 0
        )
        for band in (band for band in bands if band != main):
            blue, red, _ = np.subtract(gc_magnitudes(field, band), gc_magnitudes(field, main))
            axes.append(_band_axis(FLUX + band, blue, red))
    elif "color" in columns and (colors := expected_colors(field)):
        axes.append(_band_axis("color", *colors))
    elif "color" in columns or not features:
        features.insert(0, "color")  # its bands are unknown, or it is blank for every source
    for key in features:
        values = columns.get(key, np.empty(0))
        values = values[np.isfinite(values)]
        low, middle, high = np.quantile(values, [0.16, 0.5, 0.84]) if len(values) else (0, 0, 2)
        axes.append(Axis(key, float(middle), float((high - low) / 2 or np.std(values) or 1)))
    return Axes(tuple(axes), reference, offset, not reference and axes[0].gap is not None)


def _band_axis(key: str, blue: float, red: float) -> Axis:
    ratio = float(np.exp(-PER_MAGNITUDE * (blue + TYPICAL * (red - blue))))
    return Axis(key, ratio, ratio, float(PER_MAGNITUDE * (blue - red)))


def _unit_flux(
    flux: np.ndarray, error: np.ndarray, implied: np.ndarray, growth: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return what to divide each source's fluxes by, and its relative error.

    Args:
        implied: (band, source): the reference flux that each other band implies, for a GC. Their
            mean stands in for a poor one, and an error of 1 then leaves only their own colours.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        relative = np.where(np.isnan(error), 0.7 * _GUESSED_ERROR * growth, error / flux)
        is_good = (flux > 0) & (relative <= _WORST_REFERENCE)
        others = np.nansum(np.abs(implied), axis=0) / np.isfinite(implied).sum(axis=0)
    unit = np.where(is_good, flux, np.where(others > 0, others, np.nan))
    return unit, np.where(is_good, relative, 1.0)


def _squeezed(values: np.ndarray, errors: np.ndarray, curve: np.ufunc) -> np.ndarray:
    """Compress outlying values, so that they take few of a mixture's components."""
    knee = _LINEAR + 3 * errors
    beyond = np.clip(np.abs(values) - knee, 0, 30 if curve is np.expm1 else None)
    return np.sign(values) * (np.minimum(np.abs(values), knee) + curve(beyond))
