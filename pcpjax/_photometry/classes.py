"""The density of a catalogue's sources, as unlabelled classes.

    f(m, y) = n(m) s(m) Σ_k w_k(m) N(y; μ_k, V_k + S)

Here s is the completeness, log n is a penalised spline (Eilers and Marx 1996, Statistical Science
11, 89), and the weights w are linear between knots in magnitude.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from pcpjax._photometry.selection import NODES, Selection
from pcpjax._sky.deconvolution import (
    MOST_COMPONENTS,
    Noisy,
    Normals,
    improve_normals,
    start_normals,
)

_STEPS, _STEPS_FOR_A_SPLINE = 60, 12
_FLOOR = 0.025  # the least sd of a class along an axis
_CURVATURE_SD = 1.0  # of log n over a magnitude; a luminosity function's is 0.7
_MOST_KNOTS, _PULL = 10, 0.3


class Classes(NamedTuple):
    """The fitted density.

    Attributes:
        shares: (knot, class): w at each of `knots`.
        log_counts: log n along the selection's grid. The product n s integrates to 1.
    """

    normals: Normals
    knots: Any
    shares: Any
    log_counts: Any

    @classmethod
    def decode(cls, stored: dict[str, Any]) -> "Classes":
        arrays = {name: np.array(stored[name]) for name in cls._fields[1:]}
        return cls(
            Normals(**{n: np.array(part) for n, part in stored["normals"].items()}), **arrays
        )

    @property
    def parameters(self) -> float:
        """Return their number, with about four for the spline."""
        classes, dimensions = np.shape(self.normals.means)
        return classes * dimensions * (dimensions + 3) / 2 + len(self.knots) * (classes - 1) + 4

    def weights_at(self, magnitude: np.ndarray) -> np.ndarray:
        """Return w as (class, source). A blank magnitude takes the mean over the knots."""
        return self.shares.T @ _tents(magnitude, self.knots)

    def share_out(self, sources: Noisy, magnitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return log Σ_k w_k(m) N(y; μ_k, V_k + S), and each term's share as (class, source)."""
        logs = self.normals.log_densities(sources)
        top = logs.max(axis=0)
        terms = self.weights_at(magnitude).astype("f4") * np.exp(logs - top)
        total = terms.sum(axis=0)
        return top + np.log(total), terms / total

    def log_magnitudes(self, magnitude: np.ndarray, selection: Selection) -> np.ndarray:
        """Return log n, or 0 for a blank magnitude."""
        return np.nan_to_num(np.interp(magnitude, selection.grid[0].magnitude, self.log_counts))

    def widened(self, sds: np.ndarray) -> "Classes":
        """Return the classes with these sds added along the axes."""
        means, covariances = self.normals
        return self._replace(normals=Normals(means, covariances + np.diag(sds**2)))


def fit_classes(
    sources: Noisy,
    magnitude: np.ndarray,
    selection: Selection,
    log_known: np.ndarray | None = None,
    known_chances: np.ndarray | None = None,
    least: float = 0.0,
) -> tuple[Classes, np.ndarray]:
    """Fit the classes by expectation-maximisation, beside any components of known shape.

    Args:
        log_known: (component, source): the log densities of those, less log s.
        known_chances: (component, source): their responsibilities to start from.
        least: Their summed share, if no less fits about as well. The classes could otherwise
            take their place, as they can take any shape. For the same reason their first shares
            count as a prior, worth a source for each parameter of the classes.

    Returns:
        The classes, and each known component's share of the sources.
    """
    number = len(magnitude)
    if log_known is None or known_chances is None:
        log_known = known_chances = np.zeros((0, number))
    left, known = 1 - known_chances.sum(axis=0), known_chances.mean(axis=1)
    first = known.copy()
    starts = np.searchsorted(np.cumsum(left), (np.arange(number) + 0.5) / number * left.sum())
    size = min(2 + int(np.sqrt(left.sum()) / 7), MOST_COMPONENTS)
    knots = _place_knots(magnitude[starts], min(size + 1, _MOST_KNOTS))
    tents = _tents(magnitude, knots)
    normals, shares = (
        start_normals(sources.part(starts), size),
        np.full((len(knots), size), 1 / size),
    )
    for step in range(_STEPS):
        if step % _STEPS_FOR_A_SPLINE == 0:
            classes = Classes(normals, knots, shares, fit_counts(magnitude, left, selection))
            log_magnitudes = classes.log_magnitudes(magnitude, selection)
        known *= 1 + _PULL * max(least / (known.sum() + 1e-9) - 1, 0)
        of_known = np.log(known[:, None] / (1 - known.sum()) + 1e-30) + log_known - log_magnitudes
        log_rival, weights = np.logaddexp.reduce(of_known, axis=0, initial=-1e30), shares.T @ tents
        normals, chances = improve_normals(normals, sources, np.log(weights), log_rival, _FLOOR)
        counts = shares * (tents @ (chances / weights).T)
        # Each knot leans a little on the mean weights, and the broad class keeps a source.
        usual = counts.sum(axis=0) + 0.1 + np.eye(size)[-1]
        counts += usual / usual.sum()
        shares, left = counts / counts.sum(axis=1, keepdims=True), chances.sum(axis=0).clip(1e-6, 1)
        # These shares would creep, so their step is doubled (Salakhutdinov and Roweis 2003, ICML).
        found = np.exp(of_known - log_rival) @ (1 - left) + classes.parameters * first
        odds = found / (left.sum() + classes.parameters * (1 - first.sum()))
        odds *= np.clip(odds * (1 - known.sum()) / (known + 1e-30), 0.8, 1.25)
        known = odds / (1 + odds.sum())
    return Classes(normals, knots, shares, fit_counts(magnitude, left, selection)), known


def fit_counts(magnitude: np.ndarray, weights: np.ndarray, selection: Selection) -> np.ndarray:
    """Return log n along the grid: a Poisson regression whose curvature is white noise."""
    grid, step = selection.grid
    counts, seen = selection.histogram(magnitude, weights), selection.detected(grid.magnitude)
    # One more source is spread over the whole range, so that none is impossible.
    counts, seen = counts + seen / seen.sum(), seen + 1e-6 * seen.max()
    second = np.diff(np.eye(NODES), 2, axis=0)
    penalty = second.T @ second / (_CURVATURE_SD**2 * step**3)
    logs = np.full(NODES, np.log(counts.sum() / seen.sum()))
    for _ in range(40):
        means = seen * np.exp(logs)
        change = np.linalg.solve(penalty + np.diag(means + 1e-9), counts - means - penalty @ logs)
        logs += change / max(change.max() / 2, 1)
        if np.abs(change).max() < 0.02:
            break
    return logs - special.logsumexp(logs, b=step * selection.detected(grid.magnitude))


def _tents(magnitude: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Return (knot, source): the weights of linear interpolation, which are even for a blank."""
    place = np.interp(magnitude, knots, np.arange(len(knots)))
    tents = np.maximum(1 - np.abs(place - np.arange(len(knots))[:, None]), 0)
    tents[:, np.isnan(magnitude)] = 1 / len(knots)
    return tents


def _place_knots(magnitude: np.ndarray, number: int) -> np.ndarray:
    """Return quantiles that crowd towards the bright end, where sources are few but telling."""
    known = magnitude[np.isfinite(magnitude)]
    shares = np.linspace(0.1, 0.99, number) ** 2
    return np.unique(np.quantile(known, shares)) if len(known) else np.zeros(1)
