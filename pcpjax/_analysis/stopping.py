"""The quantities that a fit waits for, and how far they have converged."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pcpjax._analysis.arviz_calls import bulk_ess, rank_rhat

RHAT_LIMIT = 1.01


class Convergence(NamedTuple):
    """The bulk ESS and rank R-hat of each quantity."""

    ess: dict[str, float]
    rhat: dict[str, float]

    @property
    def ess_min(self) -> float:
        return min(self.ess.values())

    @property
    def rhat_max(self) -> float:
        return max(self.rhat.values())

    def meets(self, ess: float) -> bool:
        return self.ess_min >= ess and self.rhat_max <= RHAT_LIMIT

    def shortfalls(self, ess: float) -> tuple[float, float]:
        """About how many times longer the run must be, for its ESS and for its R-hat."""
        return ess / self.ess_min, (self.rhat_max - 1) / (RHAT_LIMIT - 1)


def scalar_series(draws: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Every quantity of fixed dimension, as (chain, draw). A galaxy's is `galaxy_count:0`."""
    series: dict[str, np.ndarray] = {}
    for name, values in draws.items():
        if values.ndim == 3 and not name.startswith("udg_"):
            series |= {f"{name}:{k}": values[..., k] for k in range(values.shape[-1])}
        elif values.ndim == 2 and name != "diverging":
            series[name] = values
    return series


def convergence(series: Mapping[str, np.ndarray]) -> Convergence:
    return Convergence(
        {name: bulk_ess(values) for name, values in series.items()},
        {name: rank_rhat(values) for name, values in series.items()},
    )
