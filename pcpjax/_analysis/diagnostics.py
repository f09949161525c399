"""Effective sample sizes and R-hat of (chain, draw), after Vehtari et al. (2021).

They give ArviZ's numbers, and the tests hold them to that. Importing ArviZ for them would cost
every fit and every survey worker seconds.
"""

import numpy as np
from scipy import fft, special

_FEWEST_DRAWS = 4


def bulk_ess(series: np.ndarray) -> float:
    """The rank-normalised effective size. A constant is known in full."""
    series = series.astype(float)
    return _ess(_normal_scores(_halves(series))) if np.ptp(series) else series.size


def rank_rhat(series: np.ndarray) -> float:
    """The rank-normalised split R-hat: 1 for a constant, and at most a million."""
    series = series.astype(float)
    if not np.ptp(series):
        return 1.0
    if len(series) == 1:
        series = series[:, : series.size // 2 * 2].reshape(2, -1)
    halves = _halves(series)
    folded = np.abs(halves - np.median(halves))
    # Two values, equally common, leave nothing to fold.
    rhat = np.fmax(_rhat(_normal_scores(halves)), _rhat(_normal_scores(folded)))
    return min(float(rhat), 1e6)


def mean_error(series: np.ndarray) -> float:
    """The Monte Carlo standard error of the mean."""
    series = series.astype(float)
    if not np.ptp(series):
        return 0.0
    return float(series.std(ddof=1) / np.sqrt(_ess(_halves(series))))


def _halves(series: np.ndarray) -> np.ndarray:
    """Each chain as two. Chains that are too short to judge give NaN."""
    series = np.atleast_2d(series)
    if series.shape[1] < _FEWEST_DRAWS:
        return np.full((2, 2), np.nan)
    half = series.shape[1] // 2
    return np.vstack([series[:, :half], series[:, -half:]])


def _normal_scores(series: np.ndarray) -> np.ndarray:
    if np.isnan(series).any():
        return np.full(series.shape, np.nan)
    _, places, counts = np.unique(series.ravel(), return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2  # ties share their mean rank
    return special.ndtri((ranks - 3 / 8) / (series.size + 1 / 4))[places].reshape(series.shape)


def _rhat(series: np.ndarray) -> float:
    between, within = series.mean(axis=1).var(ddof=1), series.var(axis=1, ddof=1).mean()
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.sqrt(between / within + 1 - 1 / series.shape[1]))


def _ess(series: np.ndarray) -> float:
    """With the autocorrelations summed over Geyer's initial monotone sequence."""
    if not np.isfinite(series).all():
        return np.nan
    if np.ptp(series) < 1e-15:
        return series.size
    draws, means = series.shape[1], series.mean(axis=1)
    padded = fft.next_fast_len(2 * draws, real=True)
    power = np.abs(fft.rfft(series - means[:, None], padded)) ** 2
    covariance = fft.irfft(power.mean(axis=0), padded)[:draws] / draws
    within, total = covariance[0] * draws / (draws - 1), covariance[0] + means.var(ddof=1)
    correlation = np.r_[1.0, 1 - (within - covariance[1:]) / total]
    pairs = correlation[: 2 * max((draws - 1) // 2, 1)].reshape(-1, 2).sum(axis=1)
    last = int(np.argmax(np.r_[pairs[:-1] <= 0, True]))
    # Half of the first pair that is left out makes the sum less noisy.
    rest = correlation[2 * last] if pairs[last] >= 0 else max(correlation[2 * last], 0.0)
    time = 2 * np.minimum.accumulate(pairs[:last]).sum() - 1 + rest
    return float(series.size / max(time, 1 / np.log10(series.size)))
