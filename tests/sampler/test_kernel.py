import json
import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import pcpjax as pcp
from pcpjax import _traces, core
from pcpjax._models.paper.setup import PaperSetup
from pcpjax._sampler import adaptation, cluster_proposals
from pcpjax._sampler.chains import Chains, field_of
from pcpjax._sampler.devices import _batched_block
from pcpjax._sampler.kernel import run_block
from pcpjax._sampler.state import GALAXY
from tests.support import exactness, fields
from tests.support.compiling import jit_plainly


def block_arguments(sampler):
    setup = exactness.setup()
    start = setup.to_model_units(jax.tree.map(lambda leaf: leaf[:4], exactness.prior_draws()))
    return np.zeros((4, 2), np.uint32), start, setup.model(), exactness.tuning(sampler), 1


@pytest.mark.parametrize("sampler", ["fast", "paper"])
def test_the_kernel_lowers_for_cuda_without_calling_the_host(sampler):
    chains = jax.jit(jax.vmap(run_block, (0, 0, None, None, None)))
    exported = jax.export.export(chains, platforms=["cuda"])(*block_arguments(sampler))
    assert exported.platforms == ("cuda",)
    assert "stablehlo.while" in exported.mlir_module()
    assert "custom_call" not in exported.mlir_module()  # which is how a callback lowers


def test_one_update_evaluates_one_profile(monkeypatch):
    shapes, evaluate = [], cluster_proposals.cluster_terms
    monkeypatch.setattr(
        cluster_proposals,
        "cluster_terms",
        lambda m, cluster, f: shapes.append(cluster.shape) or evaluate(m, cluster, f),
    )
    _, start, model, tuning, _ = block_arguments("fast")
    state = jax.eval_shape(core.init, model, jax.tree.map(lambda leaf: leaf[0], start))
    jax.eval_shape(core.step, jax.random.key(0), state, model, tuning)
    assert shapes == [(10,)]


def test_the_public_kernel_keeps_its_cached_terms_true():
    problem = core.Problem(fields.clumped())
    model, tuning = problem.model, problem.tune()

    def chain(key, start):
        def sweep(state, key):
            return core.step(key, state, model, tuning)

        end, info = jax.lax.scan(sweep, core.init(model, start), jax.random.split(key, 200))
        return end, core.init(model, end.parameters), info

    starts = jax.tree.map(lambda *leaves: np.stack(leaves), *map(problem.start, range(3)))
    keys = jax.random.split(jax.random.key(0), 3)
    cached, fresh, info = jit_plainly(jax.vmap(chain))(keys, starts)
    for kept, rebuilt in zip(jax.tree.leaves(cached), jax.tree.leaves(fresh), strict=True):
        np.testing.assert_allclose(kept, rebuilt, rtol=2e-3, atol=1e-3)
    assert np.all(info.accepted.sum(axis=1)[:, :5] > 0)
    assert not info.blocked.any()


def test_a_galaxy_that_the_data_do_not_pin_is_renewed_and_a_pinned_one_is_left_alone():
    rng = np.random.default_rng(0)
    x, y = np.vstack([rng.uniform(0, 60, (20, 2)), rng.normal(30, 3.5, (100, 2))]).T
    renewals = []
    for place in (30, 150):
        galaxy = pcp.Galaxy(x=place, y=30, count=100, radius=5)
        field = pcp.Field(x, y, window=[[0, 0], [60, 0], [60, 60], [0, 60]], galaxies=[galaxy])
        chains = Chains([PaperSetup(field)], "fast", 8, seed=0)
        chains.warm_up()
        renewals.append(chains.advance(4).info.proposed[..., GALAXY].mean())
    assert renewals[0] < 0.1
    assert renewals[1] > 0.5


def test_chains_that_are_apart_but_equally_likely_widen_the_proposal():
    setup = PaperSetup(fields.clumped())
    chains = Chains([setup], "fast", 8, seed=0)
    first, block = chains.tunings[0], field_of(chains.advance(1), 0)
    rng, apart = np.random.default_rng(0), np.linspace(-1, 1, 8)[:, None]
    slow = rng.normal(apart[..., None], 0.01, block.free_environment.shape)
    spreads = []
    for gap in (0, 100):
        heights = rng.normal(gap * apart, 1, block.log_likelihood.shape)
        recent = block._replace(free_environment=slow, log_likelihood=heights)
        spreads.append(adaptation.update_fast(setup, first, first, recent, recent).cholesky[1, 1])
    assert spreads[0] > 0.6
    assert spreads[1] < 0.2


def test_chains_start_apart_and_adaptation_ends_with_warm_up():
    chains = Chains([PaperSetup(fields.clumped())], "fast", 8, seed=0)
    assert np.std(np.log(chains.parameters.environment[0, :, 1])) > 0.15
    assert len(set(chains.parameters.active.sum(axis=-1)[0])) > 1
    chains.warm_up()
    tuned = jax.tree.map(np.copy, chains.tunings[0])
    assert not np.array_equal(tuned.births.mean, adaptation.init_fast(chains.setups[0]).births.mean)
    chains.advance(2)
    assert jax.tree.all(jax.tree.map(np.array_equal, tuned, chains.tunings[0]))


def test_capacity_grows_and_the_posterior_is_not_truncated(result):
    setup = PaperSetup(fields.clumped())
    chains = Chains([setup], "fast", 8, seed=0)
    chains.warm_up()
    environment, clusters, active = chains.parameters
    chains.restore(core.Parameters(environment, clusters[:, :, :3], active[:, :, :3]))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            "pcpjax._process.cluster_number.grown", lambda capacity: 24
        )  # a compiled size
        block = field_of(chains.advance(32), 0)
    number = block.parameters.active.sum(axis=-1)
    assert chains.capacity == 24
    assert not block.info.blocked.any()
    assert np.mean(number > 3) > 0.1
    assert number.mean() == pytest.approx(result.summary["n_udg"], abs=0.15)


def test_other_data_and_priors_need_no_new_compilation(result, monkeypatch):
    pcp.fit(result.field, ess=50)
    traced, export = [], _traces._exported
    monkeypatch.setattr(_traces, "_exported", lambda f, *more: traced.append(f) or export(f, *more))
    priors = {
        "udg_index": pcp.priors.Uniform(0.4, 2),
        "udg_count": 4,
        "background_count": pcp.priors.Gamma(9, 0.2),
    }
    pcp.fit(fields.clumped(seed=5, members=20), priors=priors, ess=50)
    assert _batched_block not in traced


def test_chains_spread_over_every_device_in_float64():
    script = """
import json, jax, pcpjax as pcp
from pcpjax._sampler import devices
from tests.support import fields
used, block = set(), devices.batched_block()
def spy(*arguments):
    drawn = block(*arguments)
    used.update(device.id for device in drawn.log_likelihood.devices())
    return drawn
devices.batched_block = lambda: spy
with jax.enable_x64(True):
    result = pcp.fit(fields.clumped(), ess=200)
dtype = str(result.datatree["posterior"]["background_count"].dtype)
print(json.dumps([sorted(used), dtype, result.converged, result.candidates["probability"][0]]))
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    devices, dtype, converged, probability = json.loads(done.stdout)
    assert (devices, dtype, converged) == ([0, 1], "float64", True)
    assert probability > 0.9
