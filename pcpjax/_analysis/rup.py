"""Reliability-uncertainty-precision (RUP) curves, and the paper's score of a method."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pcpjax._analysis.regions import DrawnRegions, NestedRegions, area_shares, uncertainty_of

AREAS = ("precision_by_uncertainty", "reliability_by_uncertainty", "reliability_by_precision")
_BATCHES = 20


class RupCurve(NamedTuple):
    """From the empty region to the whole field.

    Attributes:
        precision: The share of the field outside the region (ν).
        reliability: The share of the known UDGs whose discs the region touches.
        areas: Under the three projections, in the order of `AREAS`.
        score: Their geometric mean.
        interval: 95%, for the Monte Carlo error of the scoring draws; NaN if there are none.
    """

    uncertainty: np.ndarray
    precision: np.ndarray
    reliability: np.ndarray
    areas: tuple[float, float, float]
    score: float
    interval: tuple[float, float]


def rup_curve(regions: NestedRegions, discs: Sequence[tuple[float, float, float]]) -> RupCurve:
    """Score regions against the known UDGs, each given as x, y and radius."""
    precision = 1 - area_shares(regions)
    found_at = np.array([_first_touch(regions, *disc) for disc in discs])
    reliability = np.mean(found_at[:, None] <= np.arange(len(precision)), axis=0)

    def areas_for(uncertainty: np.ndarray) -> np.ndarray:
        # Below the last uncertainty, the answer is the whole field.
        widths = -np.diff(np.r_[1.0, uncertainty, 0.0])
        by_uncertainty = [widths @ np.r_[values, values[-1]] for values in (precision, reliability)]
        return np.array([*by_uncertainty, -np.diff(precision) @ reliability[1:]])

    areas = areas_for(regions.uncertainty)
    score, error = float(np.cbrt(areas.prod())), np.nan
    if isinstance(regions, DrawnRegions):
        batches = np.array_split(
            np.arange(len(regions.settled_at)), min(_BATCHES, len(regions.settled_at))
        )
        left_out = (
            uncertainty_of(np.delete(regions.settled_at, b), len(precision) - 1) for b in batches
        )
        jackknife = [np.cbrt(areas_for(uncertainty).prod()) for uncertainty in left_out]
        error = np.sqrt(len(batches) - 1) * np.std(jackknife)
    low, high = np.clip(
        [score - 2.09 * error, score + 2.09 * error], 0, 1
    )  # Student's t, 19 degrees
    return RupCurve(
        np.asarray(regions.uncertainty),
        precision,
        reliability,
        tuple(areas.tolist()),
        score,
        (low, high),
    )


def _first_touch(regions: NestedRegions, x: float, y: float, radius: float) -> float:
    half = (regions.x[1] - regions.x[0]) / 2
    dx, dy = (
        np.maximum(np.abs(np.subtract(axis, at)) - half, 0)
        for axis, at in ((regions.x, x), (regions.y, y))
    )
    step = np.asarray(regions.step)
    touching = step[(np.hypot(dx, dy[:, None]) <= radius) & (step > 0)]
    return touching.min() if touching.size else np.inf
