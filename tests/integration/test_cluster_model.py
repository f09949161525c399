"""Whole fits of a ClusterModel."""

import html
import json
import re
import shutil
import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest

import pcpjax as pcp
from pcpjax._fit import sampling
from tests.support import clusters, patterns
from tests.support.clusters import SQUARE


def field_of(kind, seed=0, **more):
    return pcp.Field(*patterns.pattern(kind, seed, **more)[:2], window=SQUARE)


def assert_recovered(result, kind):
    posterior = result.datatree["posterior"]
    assert posterior["radius"].median() == pytest.approx(patterns.HALF_RADIUS[kind], rel=0.15)
    assert posterior["count"].median() == pytest.approx(9, rel=0.25)


@pytest.fixture(scope="module")
def thomas():
    return pcp.fit(field_of("thomas"), model=clusters.model())


def test_a_thomas_process_converges_and_is_recovered(thomas):
    assert thomas.converged
    assert_recovered(thomas, "thomas")


def test_a_matern_process_is_recovered():
    """A short run: to converge, it takes minutes."""
    model = clusters.model(pcp.shapes.Disc())
    result = pcp.fit(field_of("matern"), model=model, chains=2, max_draws=1000)
    assert_recovered(result, "matern")


def test_rich_clusters_do_not_start_split():
    problem = pcp.core.Problem(field_of("thomas", clusters=6, count=200), model=clusters.model())
    for seed in range(4):
        start = problem.start(seed)
        assert 2 <= start.active.sum() <= 6
        assert start.environment[problem.environment_names.index("count")] > 100


def test_the_members_are_the_true_ones(thomas):
    parent, members = patterns.pattern("thomas", 0)[2], thomas.members
    assert np.mean(members["p_cluster"][parent >= 0]) > 0.9
    assert np.mean(members["p_background"][parent < 0]) > 0.5
    assert np.allclose(members["p_cluster"] + members["p_background"], 1, atol=1e-3)
    assert 20 <= np.sum(thomas.candidates["probability"] > 0.5) <= 30


def test_the_draws_and_tables_have_no_astronomy_in_them(thomas):
    fixed = {"n_clusters", "expected_clusters", "background_count", "count", "radius"}
    assert set(thomas.to_arviz()["posterior"].data_vars) == fixed
    slots = {f"cluster_{name}" for name in ("active", "x", "y", "count", "radius")}
    assert set(thomas.datatree["posterior"].data_vars) == fixed | slots
    assert set(thomas.summary["ess"]) == fixed | {"total_log_likelihood"}
    for table in (thomas.candidates, thomas.members):
        words = " ".join(f"{column.name} {column.description}" for column in table.itercols())
        assert not any(word in words for word in ("UDG", "udg", "GC", "galax"))


def test_a_fit_of_our_shapes_reopens_whole(thomas, tmp_path):
    thomas.save(tmp_path, report=False)
    checks = pcp.load(tmp_path).check()
    assert checks["convergence"]["converged"]
    assert checks["predictive"]["problems"] == []
    assert "radius" in [row["quantity"] for row in checks["sensitivity"]["quantities"]]


def test_a_simulation_has_the_stated_radius_and_count():
    fixed = {"expected_clusters": 300.0, "background_count": 1.0, "count": 20.0, "radius": 1e-3}
    model = clusters.model(clusters.Moffat(), **{n: dist.Delta(v) for n, v in fixed.items()})
    field, truth = pcp.simulate(model=model, seed=1)
    host = field.columns["host"].astype(int)
    x, y = (getattr(field, axis)[host >= 0] - truth[axis][host[host >= 0]] for axis in "xy")
    assert np.mean(np.hypot(x, y) < 1e-3) == pytest.approx(0.5, abs=0.03)
    assert np.mean(truth["members"]) == pytest.approx(20, abs=1.2)
    assert truth.meta == pytest.approx(fixed)
    assert np.ptp(truth["slope"]) > 3


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"marks": "color"}, "takes no marks"),
        ({"sampler": "paper"}, "paper's sampler"),
        ({"priors": {"udg_radius": dist.Gamma(2, 2)}}, "unknown key 'udg_radius'"),
        ({"model": "cluster"}, "given as an object"),
    ],
)
def test_what_it_cannot_use_is_refused(options, reason):
    with pytest.raises(pcp.InputError, match=reason):
        pcp.fit(field_of("thomas"), **{"model": clusters.model()} | options)


FEW = {"expected_clusters": dist.Gamma(6, 2)}
SHORT = {"chains": 2, "ess": 10, "max_draws": 512}


@pytest.fixture(scope="module")
def model():
    return clusters.model(clusters.Exponential(), shared="radius", **FEW)


@pytest.fixture(scope="module")
def saved(model, tmp_path_factory):
    """A result folder, with the checkpoint that its fit left in a folder inside it."""
    folder, field = tmp_path_factory.mktemp("own"), field_of("thomas", clusters=2, background=5)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sampling, "CHECKPOINT_SECONDS", 0.0)
        result = pcp.fit(field, model=model, checkpoint=folder / "kept", **SHORT)
    result.save(folder)
    return folder, result


def test_an_own_shape_opens_and_plots_for_a_reader_without_the_class(saved):
    folder, result = saved
    script = """
import sys, pcpjax as pcp
result = pcp.load(sys.argv[1])
result.plot(), result.plot("candidate")
assert "numpyro" not in sys.modules
print(result.candidates["radius"].tolist())
try:
    result.extend(ess=20)
except pcp.InputError as error:
    print(error)
"""
    done = subprocess.run(
        [sys.executable, "-c", script, folder], capture_output=True, text=True, check=True
    )
    radii, error = done.stdout.splitlines()
    assert json.loads(radii) == result.candidates["radius"].tolist() != []
    assert "needs the code of the shape Exponential" in error
    assert "Exponential clusters" in (folder / "report.html").read_text()


def test_the_report_of_a_pattern_in_metres_has_no_astronomy_in_it(saved, model, tmp_path):
    given = saved[1].field
    result = pcp.fit(pcp.Field(given.x, given.y, window=SQUARE, unit="m"), model=model, **SHORT)
    result.check()
    result.save(tmp_path)
    page = re.sub("<[^>]*>", " ", (tmp_path / "report.html").read_text())
    assert re.findall(r".{0,30}(?:kpc|GC|UDG).{0,30}", page) == []
    assert re.search(r"centred within 0\.\d+ m of", page)
    assert f" {result.candidates['x'][0]:.4f} " in page


def test_the_reports_code_repeats_the_fit(saved, model, monkeypatch):
    folder, result = saved
    code = re.search("<pre>(import .*?)</pre>", (folder / "report.html").read_text(), re.S)[1]
    monkeypatch.chdir(folder)
    exec(html.unescape(code), names := {"model": model})
    first, again = (r.datatree["posterior"]["radius"] for r in (result, names["result"]))
    np.testing.assert_array_equal(first, again)


def test_resuming_and_extending_give_the_same_draws(saved, model, tmp_path):
    folder, result = saved
    shutil.copytree(folder / "kept", tmp_path / "kept")
    longer = {"ess": 10_000, "max_draws": 768}
    extended = pcp.load(folder, model=model).extend(**longer)
    resumed = pcp.fit(result.field, model=model, checkpoint=tmp_path / "kept", chains=2, **longer)
    first, second, third = (
        r.datatree["posterior"]["radius"].values for r in (result, extended, resumed)
    )
    assert second.shape == (2, 384)
    assert np.array_equal(second[:, :256], first)
    assert np.array_equal(second, third)


def test_another_model_may_not_go_on_with_it(saved):
    class Exponential(pcp.shapes.Shape):
        def log_density(self, distance):
            return -(distance**2) - jnp.log(jnp.pi)

    folder, result = saved
    with pytest.raises(pcp.InputError, match="its shape is not that Exponential"):
        pcp.load(folder, model=clusters.model(Exponential(), shared="radius", **FEW))
    with pytest.raises(pcp.InputError, match="its priors differ"):
        pcp.load(folder, model=clusters.model(clusters.Exponential(), shared="radius"))
    rounded = FEW | {"count": dist.LogNormal(2.000001, 1)}
    again = pcp.load(folder, model=clusters.model(clusters.Exponential(), "radius", **rounded))
    assert again._fitted.setup.stated_priors == result._fitted.priors
    other = clusters.model(clusters.Exponential(), shared="count", **FEW)
    with pytest.raises(pcp.InputError, match=r"shared \['radius'\]"):
        pcp.fit(result.field, model=other, checkpoint=folder / "kept", **SHORT)


def test_calibration_is_refused(saved):
    with pytest.raises(pcp.InputError, match="not offered"):
        saved[1].calibrate()
