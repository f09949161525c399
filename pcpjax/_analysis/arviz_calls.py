"""Every call into ArviZ, whose interface differs between 0.23 and 1.x."""

import os
import sys
import tempfile
import warnings
from functools import cache
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from pcpjax._analysis.diagnostics import bulk_ess as bulk_ess
from pcpjax._analysis.diagnostics import mean_error as mean_error
from pcpjax._analysis.diagnostics import rank_rhat as rank_rhat

if TYPE_CHECKING:
    import xarray as xr

_GROUPS = ("posterior", "sample_stats", "observed_data", "constant_data")


@cache
def arviz() -> ModuleType:
    try:
        return _imported()
    except OSError:  # 0.23 writes to the user's cache folder, and a cluster's home may be read-only
        for name in [name for name in sys.modules if name.startswith("arviz.")]:
            del sys.modules[name]
    before = os.environ.get("XDG_CACHE_HOME")
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["XDG_CACHE_HOME"] = scratch
        try:
            return _imported()
        finally:
            del os.environ["XDG_CACHE_HOME"]
            os.environ.update({} if before is None else {"XDG_CACHE_HOME": before})


def _imported() -> ModuleType:
    with warnings.catch_warnings():
        # 0.23 announces 1.0 when it is imported, which is of no use to our users.
        warnings.simplefilter("ignore")
        import arviz

    return arviz


def for_arviz(tree: "xr.DataTree") -> Any:
    """Copies of the groups that ArviZ knows: an InferenceData for 0.23, and a DataTree for 1.x."""
    groups = {name: tree[name].to_dataset().copy(deep=True) for name in _GROUPS if name in tree}
    # UDGs swap slots, so a slot's mean or R-hat says nothing.
    groups = {name: group.drop_dims("slot", errors="ignore") for name, group in groups.items()}
    for name, values in groups["posterior"].data_vars.items():
        if values.dtype == bool:  # ArviZ cannot take quantiles of these
            groups["posterior"][name] = values.astype(np.int8)
    if arviz().__version__.startswith("0."):
        return arviz().InferenceData(**groups)
    return type(tree).from_dict(groups)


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
