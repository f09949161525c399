"""Every call into ArviZ, whose interface differs between 0.23 and 1.x."""

import warnings
from functools import cache
from types import ModuleType

import numpy as np


@cache
def arviz() -> ModuleType:
    with warnings.catch_warnings():
        # 0.23 announces 1.0 when it is imported, which is of no use to our users.
        warnings.simplefilter("ignore")
        import arviz

    return arviz


def bulk_ess(series: np.ndarray) -> float:
    """The rank-normalised effective size of (chain, draw). A constant is known in full."""
    return (
        float(arviz().ess(series.astype(float), method="bulk"))
        if np.ptp(series * 1.0)
        else series.size
    )


def rank_rhat(series: np.ndarray) -> float:
    """The rank-normalised split R-hat of (chain, draw): 1 for a constant, never NaN."""
    series = series.astype(float)
    if not np.ptp(series):
        return 1.0
    if len(series) == 1:
        series = series[:, : series.size // 2 * 2].reshape(2, -1)
    with np.errstate(divide="ignore", invalid="ignore"):
        rhat = float(arviz().rhat(series, method="rank"))
        if np.isnan(rhat):  # two values, equally common, leave nothing to fold
            rhat = float(arviz().rhat(series, method="z_scale"))
    return min(rhat, 1e6)


def mean_error(series: np.ndarray) -> float:
    """The Monte Carlo standard error of the mean of (chain, draw)."""
    series = series.astype(float)
    if not np.ptp(series):
        return 0.0
    return float(series.std(ddof=1) / np.sqrt(arviz().ess(series, method="mean")))


def pareto_k(log_weights: np.ndarray) -> float:
    """The shape of the weights' tail. Above 0.7, a weighted mean is not to be trusted."""
    if np.ptp(log_weights) < 1e-3:
        return 0.0
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # the caller reports a large k
        if hasattr(arviz(), "psislw"):
            shape = arviz().psislw(log_weights.copy())[1]
        else:
            from arviz_stats.base import array_stats

            shape = array_stats.psislw(-log_weights)[1]  # 1.x takes the negative
    return float(np.nan_to_num(shape, nan=99.0, posinf=99.0))
