"""What gets a source into a catalogue, and how well it is measured there."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pcpjax._field.completeness import Completeness, Shape
from pcpjax._sky.source_model import Columns

NODES = 160
_ERROR_GROWTH = 0.8  # of the log of an unstated error, for each magnitude


class Measurements(NamedTuple):
    """NaN for a missing magnitude or colour. A missing error is the usual one at that magnitude."""

    magnitude: np.ndarray
    magnitude_error: np.ndarray
    color: np.ndarray
    color_error: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Selection:
    """What gets a source into the catalogue, and how well it is measured there.

    Attributes:
        magnitudes, colors: The ranges that the catalogue spans, which take in any cut.
        depths: Depths less the field's mean, each of an equal share of the window.
        errors: (3, node): magnitudes, and the usual errors of magnitude and of colour there.
        half, slope, peak, shape: The completeness of GCs, as in `Completeness`.
        share_error: Of the log of the GCs' share that is seen, if the counts had to give the curve.
    """

    half: float
    slope: float
    peak: float
    magnitudes: tuple[float, float]
    colors: tuple[float, float] | None
    depths: tuple[float, ...]
    errors: tuple[tuple[float, ...], ...]
    shape: Shape = None
    share_error: float = 0.0

    def detected(self, magnitude: np.ndarray, depth: np.ndarray | None = None) -> np.ndarray:
        """Return the completeness at these depths, or its mean over the window."""
        curve = Completeness(self.half, self.slope, self.peak, self.shape)
        if depth is not None:
            return curve.at(magnitude - depth)
        return curve.at(magnitude[..., None] - np.array(self.depths)).mean(axis=-1) + 1e-30

    def usual(self, magnitude: np.ndarray) -> Measurements:
        nodes, *curves = self.errors
        known = np.nan_to_num(magnitude, nan=np.median(nodes))
        of_magnitude, of_color = (np.interp(known, nodes, curve) for curve in curves)
        return Measurements(magnitude, of_magnitude, np.full(len(known), np.nan), of_color)

    def measurements(self, columns: Columns) -> Measurements:
        usual = self.usual(columns["magnitude"])
        stated = (columns.get(name, default) for name, default in usual._asdict().items())
        found = Measurements(
            *(np.where(np.isnan(s), u, s) for s, u in zip(stated, usual, strict=True))
        )
        color = found.color.clip(*self.colors) if self.colors else usual.color
        return found._replace(magnitude=found.magnitude.clip(*self.magnitudes), color=color)

    @cached_property
    def grid(self) -> tuple[Measurements, float]:
        """Usual sources at even steps in magnitude, and that step."""
        step = np.ptp(self.magnitudes) / NODES
        return self.usual(self.magnitudes[0] + step * (np.arange(NODES) + 0.5)), float(step)

    def histogram(self, magnitude: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the sum of the weights in each step of `grid`, without the blank magnitudes."""
        known = np.isfinite(magnitude)
        inside = magnitude[known].clip(*self.magnitudes)
        return np.histogram(inside, NODES, self.magnitudes, weights=weights[known])[0]


def error_growth(magnitude: np.ndarray, selection: Selection) -> np.ndarray:
    """Return about how large an error is at each magnitude, over that at the catalogue's limit."""
    limit = min(selection.half, selection.magnitudes[1])
    return np.exp(_ERROR_GROWTH * np.nan_to_num(magnitude - limit, nan=-1.0).clip(max=1.0))


def normal_density(values: np.ndarray, mean: Any, sd: Any) -> np.ndarray:
    """It never quite vanishes, so that no outlier is impossible."""
    return np.exp(-0.5 * np.minimum(((values - mean) / sd) ** 2, 150.0)) / (sd * np.sqrt(2 * np.pi))
