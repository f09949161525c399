"""At a fixed number of clusters, other libraries' samplers agree with our kernel."""

from functools import partial

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from jax.flatten_util import ravel_pytree
from numpyro.infer import MCMC, NUTS

import pcpjax as pcp
from pcpjax import core
from pcpjax._analysis.diagnostics import mean_error
from tests.support import clusters, fields
from tests.support.compiling import jit_as_sampler, jit_plainly

NUMBER, DRAWS = 3, 5000
CENTRES = np.array([[21.0, 13.0], [26.0, 18.0], [29.8, 12.0]])  # the last one on the edge


@pytest.fixture(scope="module")
def problem():
    rng = np.random.default_rng(0)
    members = rng.normal(np.repeat(CENTRES, 14, axis=0), 0.4)
    x, y = np.vstack([members, rng.uniform([20, 10], [30, 20], (10, 2))]).T
    priors = {"expected_clusters": dist.Gamma(6, 2), "radius": dist.HalfNormal(1.0)}
    field = pcp.Field(x, y, window={"box": [[20, 10], [30, 20]]})
    return core.Problem(
        field, model=clusters.model(shared="radius", count=dist.Gamma(20, 1.5), **priors)
    )


@pytest.fixture(scope="module")
def ours(problem):
    """Our kernel's draws that have the given number of clusters; and a position among them."""
    state, tuning = problem.warm_up()

    def sweep(state, key):
        state, _ = core.step(key, state, problem.model, tuning)
        return state, state.parameters

    keys = jax.random.split(jax.random.key(0), 3 * DRAWS)
    _, drawn = jit_as_sampler(partial(jax.lax.scan, sweep))(state, keys)
    drawn = jax.tree.map(lambda leaf: np.asarray(leaf)[drawn.active.sum(axis=1) == NUMBER], drawn)
    environment, slots, active = problem.to_user_units(drawn)
    values = dict(zip(problem.environment_names, environment.T, strict=True))
    slots = slots[active].reshape(len(slots), NUMBER, -1).transpose(2, 0, 1)
    last = problem.unconstrain(core.Parameters(*(part[-1] for part in drawn)))
    return values | dict(zip(problem.udg_names, slots, strict=True)), last


def series(values):
    """Every parameter, with the clusters from left to right."""
    order = np.argsort(values["cluster_x"], axis=1)
    found = {name: values[name] for name in ("expected_clusters", "background_count", "radius")}
    for name in ("cluster_x", "cluster_y", "cluster_count"):
        columns = np.take_along_axis(np.asarray(values[name]), order, axis=1).T
        found |= {f"{name} {number}": column for number, column in enumerate(columns)}
    return {name: np.asarray(each, float) for name, each in found.items()}


def numpyro_nuts(problem, position):
    kernel = NUTS(potential_fn=lambda position: -problem.log_density(position))
    sampler = MCMC(kernel, num_warmup=400, num_samples=DRAWS, progress_bar=False)
    sampler.run(jax.random.key(1), init_params=position)
    return sampler.get_samples()


def blackjax_nuts(problem, position):
    warm_up = blackjax.window_adaptation(blackjax.nuts, problem.log_density)
    (state, tuning), _ = warm_up.run(jax.random.key(2), position, 400)
    kernel = blackjax.nuts(problem.log_density, **tuning)

    def step(state, key):
        state, _ = kernel.step(key, state)
        return state, state.position

    return jax.lax.scan(step, state, jax.random.split(jax.random.key(3), DRAWS))[1]


@pytest.mark.parametrize("sample", [numpyro_nuts, blackjax_nuts])
def test_means_and_variances_agree_within_monte_carlo_error(problem, ours, sample):
    run = jit_as_sampler(lambda position: jax.vmap(problem.constrain)(sample(problem, position)))
    theirs, scores = series(run(ours[1])), {}
    for name, values in series(ours[0]).items():
        for power in (1, 2):
            a, b = (
                ((each - values.mean()) / values.std()) ** power for each in (values, theirs[name])
            )
            error = np.hypot(mean_error(a), mean_error(b))
            assert error < 0.1, name
            scores[name, power] = abs(a.mean() - b.mean()) / error
    assert max(scores.values()) < 4, scores


def test_the_density_is_the_posterior_times_the_jacobian_in_the_papers_model():
    """With a mark, whose UDG prior the environment bounds; and in a window that is no box."""
    field = fields.clumped(window=[[0, 0], [76, 0], [76, 60], [30, 76], [0, 76]])
    problem = core.Problem(field, marks="magnitude")

    @jit_plainly
    def gap(position):
        flat, unflatten = ravel_pytree(position)
        values = problem.constrain(position)
        jacobian = jax.jacfwd(lambda flat: ravel_pytree(problem.constrain(unflatten(flat)))[0])(
            flat
        )
        return values, problem.log_density(position) - jnp.linalg.slogdet(jacobian)[1]

    gaps, log_posterior = [], jit_plainly(core.log_posterior)
    for seed in range(4):
        start = problem.start(seed)._replace(active=np.arange(problem.model.capacity) < 2)
        position = problem.unconstrain(start)
        values, log_density = gap(position)
        assert values["udg_x"] == pytest.approx(
            problem.to_user_units(start).clusters[:2, 0], rel=1e-4
        )
        gaps.append(log_density - log_posterior(problem.model, start))
    assert np.ptp(gaps) < 2e-3
    corner = {"udg_x": jnp.full(2, 3.0), "udg_y": jnp.full(2, 3.0)}
    assert gap(position | corner)[1] == -np.inf
    with pytest.raises(pcp.InputError, match="A position has the keys"):
        problem.log_density(corner)
