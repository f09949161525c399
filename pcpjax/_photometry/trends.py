"""How a feature varies across the sky, as one that rests on the seeing does.

Left in, such a trend would make every source in some places look like a GC. It is measured on the
sources whose colours are no GC's, so that a galaxy's GCs do not pass for a trend.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from pcpjax._photometry.axes import Axes
from pcpjax._sky.deconvolution import MISSING, Noisy
from pcpjax._sky.source_model import Columns

SIMULATED = "simulated"  # a column that marks the sources that follow no trend across the sky
_NEIGHBOURS = (32, 64, 256)
_LEAST_SHARE = 0.04  # of a feature's variance: a weaker trend is not worth the noise of its removal
_ONLY_PLACE = 0.6  # the correlation between nearest neighbours, past which a feature is useless
_LOCUS_SD = 0.15  # about how far GCs lie from the spectra along a band's axis
_MOST_TRIED, _MOST_NODES, _CLIP = 5000, 20_000, 2.0


class Trend(NamedTuple):
    """The mean, over so many neighbours, of a feature less its `usual` value at `magnitudes`."""

    neighbours: int
    magnitudes: tuple[float, ...]
    usual: tuple[float, ...]

    def residuals(self, values: np.ndarray, magnitude: np.ndarray) -> np.ndarray:
        known = np.nan_to_num(magnitude, nan=np.median(self.magnitudes))
        return values - np.interp(known, self.magnitudes, self.usual)

    def at(
        self, places: np.ndarray, values: np.ndarray, magnitude: np.ndarray, ordinary: np.ndarray
    ) -> np.ndarray:
        """Return the trend at each source, from the `ordinary` ones.

        It is 0 if they are too few.
        """
        if ordinary.sum() < self.neighbours / 2:
            return np.zeros(len(places))
        residuals = self.residuals(values, magnitude)[ordinary]
        tree = KDTree(places[ordinary], balanced_tree=False)
        nodes = places[:: max(self.neighbours // 16, len(places) // (50 * _MOST_NODES) + 1)]
        levels = [
            _level(residuals[tree.query(part, min(self.neighbours, tree.n))[1]])
            for part in np.array_split(nodes, len(nodes) // _MOST_NODES + 1)
        ]
        return np.concatenate(levels)[KDTree(nodes).query(places, 3)[1]].mean(axis=1)


class Trends(NamedTuple):
    """What was found of the features.

    Attributes:
        each: For each axis, its trend or None.
        shares: By feature, the share of its variance that its trend makes up.
        useless: The axes that tell only where a source lies.
    """

    each: tuple[Trend | None, ...]
    shares: dict[str, float]
    useless: tuple[int, ...]


def find_trends(axes: Axes, sources: Noisy, magnitude: np.ndarray, places: np.ndarray) -> Trends:
    each: list[Trend | None] = [None] * len(axes.each)
    shares: dict[str, float] = {}
    useless, ordinary = [], are_ordinary(axes, sources) & np.isfinite(magnitude)
    for axis in np.flatnonzero(~axes.is_band).tolist():
        values, known = sources.values[axis], sources.variance[axis] < MISSING
        if tells_only_place(places[known], values[known]):
            useless.append(axis)
            continue
        rows = ordinary & known
        each[axis], share = _find_trend(places[rows], values[rows], magnitude[rows])
        shares |= {axes.each[axis].name: share} if each[axis] else {}
    return Trends(tuple(each), shares, tuple(useless))


def remove_trends(
    trends: tuple[Trend | None, ...],
    axes: Axes,
    sources: Noisy,
    columns: Columns,
    places: np.ndarray,
) -> Noisy:
    if not any(trends):
        return sources
    magnitude, values = columns["magnitude"], sources.values.copy()
    is_real = are_real(columns)
    ordinary = is_real & are_ordinary(axes, sources)
    for axis, trend in enumerate(trends):
        known = sources.variance[axis] < MISSING
        if trend:
            level = trend.at(places, values[axis], magnitude, ordinary & known)
            values[axis] -= (known & is_real) * level
    return sources._replace(values=values)


def are_real(columns: Columns) -> np.ndarray:
    """Return whether each source was observed, and not simulated."""
    return ~(columns.get(SIMULATED, np.zeros(len(columns["magnitude"]))) > 0)


def are_ordinary(axes: Axes, sources: Noisy) -> np.ndarray:
    """Return whether each one's colours speak against a GC; or all, if there are no colours."""
    squares = (sources.values**2 / (sources.variance + _LOCUS_SD**2))[axes.is_band]
    return squares.sum(axis=0) >= np.sum(sources.variance[axes.is_band] < MISSING, axis=0)


def _find_trend(
    places: np.ndarray, values: np.ndarray, magnitude: np.ndarray
) -> tuple[Trend | None, float]:
    """Return the ordinary sources' trend, if it is worth removing, and its share of variance."""
    if len(values) < 4 * _NEIGHBOURS[0]:
        return None, 0.0
    groups = np.array_split(np.argsort(magnitude), min(8, len(values) // 100))
    nodes = tuple(float(np.mean(magnitude[rows])) for rows in groups)
    trend = Trend(0, nodes, tuple(float(_level(values[rows])) for rows in groups))
    residuals, tried = trend.residuals(values, magnitude), np.s_[:: len(values) // _MOST_TRIED + 1]
    numbers = [number for number in _NEIGHBOURS if 4 * number <= len(values)]
    near = KDTree(places).query(places[tried], numbers[-1] + 1)[1][:, 1:]
    errors = [
        np.mean(np.clip(residuals[tried] - level, -_CLIP, _CLIP) ** 2)
        for level in (0.0, *(_level(residuals[near[:, :number]]) for number in numbers))
    ]
    share, best = 1 - min(errors) / max(errors[0], 1e-12), int(np.argmin(errors))
    return (trend._replace(neighbours=numbers[best - 1]) if share > _LEAST_SHARE else None), share


def tells_only_place(places: np.ndarray, values: np.ndarray) -> bool:
    """Return whether each source's rank in the feature is much that of its nearest neighbour."""
    if len(values) < 30 or np.ptp(values) == 0:
        return False
    ordered = np.sort(values)
    ranks = np.searchsorted(ordered, values) + np.searchsorted(ordered, values, "right")
    tried = np.s_[:: len(values) // _MOST_TRIED + 1]
    nearest = KDTree(places).query(places[tried], 2)[1][:, 1]
    first, second = (part - ranks.mean() for part in (ranks[tried], ranks[nearest]))
    return bool(first @ second > _ONLY_PLACE * (first @ first))


def _level(values: np.ndarray) -> np.ndarray:
    """Along the last axis: the mean, with far values drawn in to `_CLIP` from the median."""
    middle = np.median(values, axis=-1, keepdims=True)
    return np.mean(np.clip(values, middle - _CLIP, middle + _CLIP), axis=-1)
