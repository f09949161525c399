"""The sky model's kernel keeps the joint distribution, and fails to when any new term is wrong.

The simulator measures, scatters and misses each GC in turn, so this also holds the likelihood's
shares, ratios and normalisers to what they mean.
"""

import dataclasses
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import pcpjax as pcp
from pcpjax._field.depth import DepthMap
from pcpjax._field.field import replace
from pcpjax._field.priors import Fixed, LogNormal, Normal
from pcpjax._models.sky import mock
from pcpjax._models.sky import target as sky_target
from pcpjax._models.sky.environment_fit import EnvironmentFit
from pcpjax._models.sky.setup import SkySetup, window_field
from pcpjax._models.sky.target import SkyTarget
from pcpjax._process.posterior import log_likelihood
from pcpjax._process.prior_array import from_latent, log_latent_density
from pcpjax._process.simulate import draw_catalog, draw_parameters
from pcpjax._process.target import ClusterTerms, Parameters
from pcpjax._sampler import adaptation, cluster_proposals, cluster_update, hamiltonian
from pcpjax._sampler.chains import stack
from pcpjax._sky.contaminant_map import ContaminantMap
from pcpjax._sky.galaxies import InitialHost
from pcpjax._sky.hosts import ENVIRONMENT
from pcpjax._sky.velocities import VelocityField
from tests.support import bands, exactness
from tests.support.compiling import jit_plainly
from tests.support.exactness import LIMIT, worst

pytestmark = pytest.mark.slow
CHAINS, DEPTHS = 512, tuple(np.linspace(-0.27, 0.27, 10))


@cache
def setup(has_all=False):
    """A galaxy on the edge, clumps, and a gradient of depth and of contaminants.

    It has cut colours; or else five bands, a feature and velocities, some of each missing,
    with a map and a kind of clump for each class.
    """
    field = pcp.Field(
        [],
        [],
        window=[[0, 0], [30, 2], [28, 30], [0, 26]],
        unit="kpc",
        distance="75 Mpc",
        photometry={"band": "F814W", "color_bands": ["F475W", "F814W"]},
        priors={
            "expected_udgs": LogNormal(2, 0.4),
            "expected_clumps": Fixed(1.5),
            "background_count": LogNormal(12, 0.4),
            "contaminant_count": LogNormal(12, 0.4),
            "udg_total_count": LogNormal(6, 0.6),
        },
    )
    source_model = mock.typical_photometry(field, 0.0, 12, 12)
    if has_all:
        velocities = VelocityField([0.8, 0.2], [0, 60], [75, 150], 0.0, 60.0, 15.0, 0.8)
        changes = {"gcs": 12, "contaminants": 12, "velocities": velocities}
        source_model = dataclasses.replace(bands.source_model(DEPTHS), **changes)
    ends, half = np.array([0.0, 30.0]), source_model.selection.half
    depth = DepthMap(ends, ends, half + np.array([[-0.3, 0.3], [-0.3, 0.3]]))
    selection = dataclasses.replace(
        source_model.selection,
        colors=None if has_all else (0.2, 3.4),
        depths=DEPTHS,
    )
    source_model = dataclasses.replace(source_model, selection=selection, turnover_error=0.5)
    field = replace(
        field,
        photometry=dataclasses.replace(field.photometry, depth=depth),
        columns={"magnitude": np.empty(0)},
    )
    rows = 1 + 0.04 * (np.arange(31.0) - field.window.shape.centroid.y)
    # Every other class has the gradient reversed.
    maps = [
        share * (rows if k % 2 == 0 else 2 - rows)
        for k, (share,) in enumerate(source_model.class_mix)
    ]
    where = ContaminantMap((0.0, 0.0), 1.0, np.multiply.outer(maps, np.ones(31)))
    galaxies = (InitialHost(27.0, 9.0, 8.0, 40.0),)
    made = SkySetup(
        field, EnvironmentFit(source_model, where, window_field(field).loadings, galaxies)
    )
    # Any split of the kind trait is exact. The default is so apt that it would hide a wrong ratio.
    made._host_share, made.clump_threshold = 0.8, float(stats.norm.ppf(0.8))
    return made


def tuning(moves, has_all):
    steps = {"environment_step": 0.7, "move_step": 2.0, "move_probability": moves}
    first = adaptation.init_fast(setup(has_all))._replace(
        **{k: np.float64(v) for k, v in steps.items()}
    )
    return first._replace(births=first.births._replace(mean=first.births.mean + 0.25))


@cache
def joint_draws(has_all):
    """Parameters from the prior, and each one's model around a catalogue drawn from it."""
    rng, model, size = np.random.default_rng(1), setup(has_all).model(), setup(has_all).sizes
    draws, models = [], []
    while len(draws) < CHAINS:
        draw = draw_parameters(rng, setup(has_all), size.capacity)
        catalog = draw_catalog(rng, setup(has_all), draw)
        if len(catalog.x) <= size.points:  # all but about one in a thousand
            draws.append(draw)
            around = setup(has_all).with_points(*catalog[:3])
            around.sizes = size
            models.append(dataclasses.replace(model, **around.data()))
    return stack(draws), stack(models)


def statistics(parameters, has_all):
    """Functions of each chain's parameters, with their priors' places from scipy."""
    is_clump = parameters.active & setup(has_all).slot_hosts(parameters.clusters)[1]
    kinds = {"host": parameters.active & ~is_clump, "clump": is_clump}
    found = {f"{kind} number": own.sum(axis=1) for kind, own in kinds.items()}
    found["host number given E"] = (found["host number"] - parameters.environment[:, 0]) ** 2
    columns = [
        (name, prior, values[:, None], 1.0)
        for (name, prior), values in zip(
            setup(has_all).environment_priors.items(), parameters.environment.T, strict=True
        )
    ]
    for place, (name, prior) in enumerate(setup(has_all).cluster_priors.items(), start=2):
        columns += [
            (f"{k} {name}", prior, parameters.clusters[..., place], w) for k, w in kinds.items()
        ]
    for name, prior, values, weights in columns:
        if isinstance(prior, Normal):
            shares = stats.norm.cdf(values, prior.mean, prior.sd)
        elif isinstance(prior, LogNormal):
            shares = stats.lognorm.cdf(values, prior.log_sd, scale=prior.median)
        else:
            continue
        found[f"{name} place"] = np.sum(weights * (shares - 0.5), axis=1)
        found[f"{name} spread"] = np.sum(weights * ((shares - 0.5) ** 2 - 1 / 12), axis=1)
    return found


log_likelihoods = jit_plainly(jax.vmap(log_likelihood))


def scores(run, switch, power, moves, has_all=False, sweeps=8, spoil=None):
    """z-scores of the change in each statistic, whose mean is zero under a right kernel."""
    draws, models = joint_draws(has_all)
    models = spoil(models) if spoil else models
    models = dataclasses.replace(models, likelihood_power=np.full(CHAINS, float(power)))
    keys = jax.random.split(jax.random.key(power), CHAINS)
    end, gain = run(
        keys, setup(has_all).to_model_units(draws), models, tuning(moves, has_all), sweeps, switch
    )
    if spoil:  # a kernel that ignores a term keeps the prior, but loses the true likelihood
        start, truth = setup(has_all).to_model_units(draws), joint_draws(has_all)[1]
        gain = log_likelihoods(truth, end) - log_likelihoods(truth, start)
    before, after = (statistics(one, has_all) for one in (draws, setup(has_all).to_user_units(end)))
    changes = {name: after[name] - before[name] for name in before}
    changes |= {"log likelihood": np.tanh(np.asarray(gain) / 5)} if power else {}
    return {
        name: np.nan_to_num(np.mean(change) / stats.sem(change), nan=np.inf)
        for name, change in changes.items()
    }


def zero(right, *_):
    return jnp.zeros_like(right)


# The likelihood's power, and the share of moves. Births and deaths soon undo what a move did wrong.
PRIOR, MOVES, JOINT = (0, 0.35), (0, 1.0), (1, 0.35)
# name: (owner, function, what it returns instead, the test that must fail)
BUGS = {
    "dropped kinetic energy": (hamiltonian, "kinetic_energy", zero, PRIOR),
    "dropped ratio of a redraw": (cluster_proposals, "log_redraw_ratio", zero, MOVES),
    "dropped ratio of a change of kind": (cluster_update, "log_switch_ratio", zero, MOVES),
    "clumps counted as hosts": (SkyTarget, "kind_of", zero, PRIOR),
    "dropped completeness": (SkyTarget, "_share", lambda right, *_: jnp.ones_like(right), JOINT),
    "dropped luminosity function": (
        sky_target,
        "photometry_ratios",
        lambda right, *_: (0 * right[0], right[1]),
        JOINT,
    ),
    "dropped normaliser of the smooth field": (
        SkyTarget,
        "_cell_shares",
        lambda right, model, _: model.smooth.weights + 0 * right,
        JOINT,
    ),
}


@pytest.fixture(scope="module")
def run():
    with exactness.planted(bug[:3] for bug in BUGS.values()) as before_tracing:
        yield exactness.runner(before_tracing)


@pytest.mark.parametrize("kind", [PRIOR, MOVES, JOINT])
def test_the_prior_and_the_joint_distribution_are_kept(run, kind):
    name, score = worst(scores(run, 0, *kind))
    assert score < LIMIT, name


@pytest.mark.parametrize("bug", BUGS)
def test_a_planted_bug_is_caught(run, bug):
    assert worst(scores(run, list(BUGS).index(bug) + 1, *BUGS[bug][3]))[1] > LIMIT


def test_the_joint_distribution_is_kept_with_bands_features_and_velocities(run):
    name, score = worst(scores(run, 0, *JOINT, has_all=True, spoil=lambda models: models))
    assert score < LIMIT, name


def _spoilt(part, **changes):
    def spoil(models):
        old = getattr(models, part)
        new = old._replace(**{name: change(old) for name, change in changes.items()})
        return dataclasses.replace(models, **{part: new})

    return spoil


# Faults in what the kernel is told of each source, which take no compiling.
DATA_BUGS = {
    "dropped velocities": _spoilt("velocities", known=lambda old: 0 * old.known),
    "dropped errors of velocities": _spoilt("velocities", variance=lambda old: 0 * old.variance),
    "doubled broad density": _spoilt("velocities", log_broad=lambda old: old.log_broad + np.log(2)),
    "dropped bands of clumps": lambda old: dataclasses.replace(
        old, clump_marks=np.ones_like(old.clump_marks)
    ),
    "every clump of one class": lambda old: dataclasses.replace(
        old, clump_edges=old.clump_edges + 9
    ),
    "red and blue modes swapped": _spoilt("weights", redness=lambda old: -old.redness.clip(-1, 1)),
}


@pytest.mark.parametrize("bug", DATA_BUGS)
def test_a_fault_in_the_terms_of_bands_or_velocities_is_caught(run, bug):
    sweeps = 40 if bug == "dropped errors of velocities" else 8  # that is the faintest fault
    found = scores(run, 0, *JOINT, has_all=True, sweeps=sweeps, spoil=DATA_BUGS[bug])
    assert worst(found)[1] > LIMIT


@pytest.mark.parametrize("has_all", [False, True])
def test_the_gradient_that_steers_a_trajectory_is_that_of_the_likelihood(has_all):
    model = jax.tree.map(lambda leaf: jnp.asarray(leaf[3]), joint_draws(has_all)[1])
    draw = setup(has_all).to_model_units(Parameters(*(part[3] for part in joint_draws(has_all)[0])))
    empty, prior = draw._replace(active=np.zeros_like(draw.active)), model.environment_prior
    latent = 0.3 * np.random.default_rng(0).normal(size=len(draw.environment)) * prior.free

    def target(latent):
        values = empty._replace(environment=from_latent(prior, latent))
        return log_likelihood(model, values) + log_latent_density(prior, latent)

    nothing = ClusterTerms(jnp.zeros_like(model.x), 0.0)
    log_density, steering, _ = jit_plainly(hamiltonian.log_density_and_gradient)(
        latent, model, nothing
    )
    exact, gradient = jit_plainly(jax.value_and_grad(target))(latent)
    assert log_density == pytest.approx(float(exact), abs=1e-2)
    assert np.abs(gradient[ENVIRONMENT.start("smooth_mode") :]).max() > 1
    np.testing.assert_allclose(steering, gradient, rtol=0.03, atol=0.03)
