"""Whether there is any UDG at all: weak evidence, which the candidates come before."""

from typing import Any

import numpy as np

from pcpjax._analysis.arviz_calls import mean_error
from pcpjax._field.priors import Prior
from pcpjax._process.cluster_number import prior_chance_of_any


def existence(
    n_udg: np.ndarray, expected_udgs: np.ndarray, prior: Prior, cluster: str = "UDG"
) -> dict[str, Any]:
    """Return the chance of a cluster in this field, and in one like it, with 95% intervals."""
    before = prior_chance_of_any(prior)
    values: dict[str, Any] = {}
    for name, series in {"p_any_udg": n_udg > 0, "p_predictive": -np.expm1(-expected_udgs)}.items():
        mean, error = float(np.mean(series, dtype=float)), mean_error(series)
        interval = np.clip([mean - 1.96 * error, mean + 1.96 * error], 0, 1).tolist()
        values |= {name: mean, f"{name}_prior": before, f"{name}_interval": interval}
    return values | {"existence_verdict": judge_existence(values["p_predictive"], before, cluster)}


def judge_existence(after: float, before: float, cluster: str) -> str:
    """Say what the data did to the chance that a new field holds a cluster."""
    if abs(after - before) <= 0.05 * before:
        return (
            "The chance for a new field is within 5% of the prior's, as one field says little of "
            "others."
        )
    change = "raise" if after > before else "lower"
    return f"The data {change} the chance that fields like this hold a {cluster}."
