import os
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import pcpjax as pcp
from pcpjax._analysis import diagnostics
from pcpjax._analysis.arviz_calls import arviz
from pcpjax._result.store import tree_bytes

STORED = Path(__file__).parents[1] / "stored" / "v1" / "fit"


@given(
    st.sampled_from([(2, 8), (2, 13), (4, 101), (8, 600)]),
    st.sampled_from([-0.7, 0.0, 0.6, 0.99]),
    st.sampled_from([np.positive, np.exp, np.round]),
    st.integers(0, 1000),
)
def test_the_diagnostics_are_arvizs(shape, memory, form, seed):
    series = form(lfilter([1], [1, -memory], np.random.default_rng(seed).normal(size=shape)))
    az = arviz()
    assert diagnostics.bulk_ess(series) == pytest.approx(float(az.ess(series, method="bulk")))
    assert diagnostics.rank_rhat(series) == pytest.approx(float(az.rhat(series, method="rank")))
    error = series.std(ddof=1) / np.sqrt(float(az.ess(series, method="mean")))
    assert diagnostics.mean_error(series) == pytest.approx(error)


@pytest.mark.filterwarnings("ignore")
def test_the_usual_calls_work_on_a_result_and_on_its_file(tmp_path):
    az, result = arviz(), pcp.load(STORED)
    (tmp_path / "posterior.nc").write_bytes(tree_bytes(result.datatree))
    assert pcp.load(tmp_path).datatree.identical(result.datatree)
    mean = float(result.datatree["posterior"]["n_udg"].mean())
    stored = az.from_netcdf(tmp_path / "posterior.nc")
    for draws, names in ((result.to_arviz(), None), (stored, ["n_udg", "udg_active"])):
        assert float(az.summary(draws).loc["n_udg", "mean"]) == pytest.approx(mean, abs=0.1)
        az.plot_trace(draws, var_names=names)
        plt.close("all")


@pytest.mark.slow
def test_arviz_is_imported_though_the_home_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()  # nothing can be made under it, even by root
    environment = {name: text for name, text in os.environ.items() if "XDG" not in name}
    environment |= {"HOME": str(tmp_path / "file"), "MPLCONFIGDIR": str(tmp_path)}
    code = (
        "import os; from pcpjax._analysis.arviz_calls import arviz; arviz().ess; "
        "assert 'XDG_CACHE_HOME' not in os.environ"
    )
    subprocess.run([sys.executable, "-c", code], env=environment, check=True)
