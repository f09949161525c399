"""Tests of a kernel's target, from many independent chains.

Each chain starts at an exact draw from the prior, or from the joint distribution of parameters and
data. A correct kernel leaves it one, so every statistic below has a known mean of zero across the
chains, and a plain z-score with no autocorrelation to estimate (Geweke 2004).
"""

import dataclasses
from contextlib import contextmanager
from functools import cache

import jax
import numpy as np
import pytest
from scipy import stats

import pcpjax as pcp
from pcpjax._field.priors import Gamma, LogNormal, Uniform
from pcpjax._models.paper.columns import make_setup
from pcpjax._models.paper.target import environment_layout
from pcpjax._process.posterior import log_likelihood_of_terms, summed
from pcpjax._process.simulate import draw_catalog, draw_parameters
from pcpjax._process.target import Parameters
from pcpjax._sampler import adaptation, fast, kernel
from pcpjax._sampler.chains import stack
from pcpjax._sampler.environment_update import update_environment
from pcpjax._sampler.noise import draw_noise
from pcpjax._sampler.paper import PaperTuning
from pcpjax._sampler.state import choose, init
from tests.support.compiling import jit_as_sampler

CHAINS = 1024
LIMIT = 4.5  # on some 60 z-scores, a right kernel passes 9,996 times in 10,000


@cache
def setup():
    """Joint marks, a galaxy on the edge, a hole and a margin; few GCs, so that chains move far."""
    rng = np.random.default_rng(0)
    window = pcp.Window([[0, 0], [10, 1], [9, 10], [0, 8]], [[[4, 4], [6, 4], [5, 6]]], margin=0.8)
    field = pcp.Field(
        *rng.uniform(1, 4, (2, 12)),
        window=window,
        magnitude=np.full(12, 24.0),
        color_error=rng.uniform(0.02, 0.2, 12),
        magnitude_limit=25.5,
        galaxies=[
            pcp.Galaxy(x=9.0, y=3.0, count=Gamma(0.5, 0.06), radius=2.0, axis_ratio=0.6, angle=30)
        ],
        priors={"background_count": 10, "udg_radius": 1.0, "udg_count": LogNormal(3, 0.5)},
    )
    blank = {"color_residual": np.zeros(12), "prediction_error": np.zeros(12)}
    return make_setup(field, ["magnitude", "color-error"], (), blank)


def tuning(sampler):
    """Far from adapted, and with long steps, so that each term of each ratio matters."""
    if sampler == "moves":  # alone, as births and deaths soon undo what a move did wrong
        mixed = tuning("fast")
        births = mixed.births._replace(mean=mixed.births.mean + 0.8 * mixed.births.anywhere)
        return mixed._replace(
            births=births, move_probability=np.float64(1.0), move_step=np.float64(0.6)
        )
    if sampler == "paper":
        listed = adaptation.init_paper(setup())
        steps = np.where(listed.on_log_scale, 0.5, 6 * listed.trait_steps)
        return listed._replace(
            cholesky=12 * listed.cholesky,
            centre_step=np.float64(0.6),
            trait_steps=steps,
            move_probability=np.float64(0.8),
        )
    first = adaptation.init_fast(setup())
    moving = np.diag(first.cholesky) > 0
    cholesky = (np.tril(np.full((len(moving),) * 2, 0.1)) + 0.5 * np.eye(len(moving))) * np.outer(
        moving, moving
    )
    galaxy = slice(*map(environment_layout(1).start, ("galaxies", "marks")))
    cholesky[galaxy] *= 2  # as wide as its prior, so that it is often renewed
    return first._replace(
        mean=0.4 * moving,
        cholesky=cholesky,
        inverse_cholesky=np.linalg.pinv(cholesky),
        move_step=np.float64(2.0),
        move_probability=np.float64(0.5),
        trade=np.float64(0.8),
    )


def renewals_alone(key, state, model, tuning):
    """In a whole sweep, they are too few for a small fault of theirs to show."""

    def propose(values, noise):
        return fast.propose_galaxy(
            model.environment_prior, np.array(model.renewable[0]), values, noise
        )

    noise, _ = draw_noise(key, state.parameters, (32,), (1,))
    return update_environment(noise, state, model, propose, tuning.trade)


@contextmanager
def planted(bugs):
    """Plant each (owner, function, what it returns instead) behind a switch, counted from 1."""
    traced = {}

    def switched(function, wrong, number):
        def patched(*arguments):
            right = function(*arguments)
            if traced.get("switch") is None:
                return right
            return choose(traced["switch"] == number, wrong(right, *arguments), right)

        return patched

    with pytest.MonkeyPatch.context() as patch:
        for number, (owner, name, wrong) in enumerate(bugs, start=1):
            patch.setattr(owner, name, switched(getattr(owner, name), wrong, number))
        yield lambda switch: traced.update(switch=switch)


def runner(before_tracing=lambda switch: None, step=kernel.step):
    """Sweeps of every chain, each on its own data. Also gives the change in log likelihood."""

    def one(key, parameters, model, tuning, sweeps, switch):
        before_tracing(switch)

        def sweep(number, state):
            return step(jax.random.fold_in(key, number), state, model, tuning)[0]

        start = init.__wrapped__(model, parameters)
        end = jax.lax.fori_loop(0, sweeps, sweep, start)
        end = init.__wrapped__(model, end.parameters)  # a fault may have spoilt the cached terms
        new, old = (
            log_likelihood_of_terms(model, s.environment, summed(s.slots)) for s in (end, start)
        )
        before_tracing(None)
        return end.parameters, new - old

    return jit_as_sampler(jax.vmap(one, (0, 0, 0, None, None, None)))


@cache
def prior_draws():
    rng = np.random.default_rng(1)
    return stack([draw_parameters(rng, setup(), setup().sizes.capacity) for _ in range(CHAINS)])


def prior_scores(run, tuning, switch=0):
    """z-scores after sweeps with the likelihood off."""
    model = dataclasses.replace(setup().model(), likelihood_power=np.float64(0))
    models = jax.tree.map(lambda leaf: np.broadcast_to(leaf, (CHAINS, *np.shape(leaf))), model)
    parameters, seen = setup().to_model_units(prior_draws()), []
    for number in range(3 if isinstance(tuning, PaperTuning) else 8):
        parameters, _ = run(
            _keys(number), jax.tree.map(np.asarray, parameters), models, tuning, 1, switch
        )
        seen.append(statistics(setup().to_user_units(parameters)))
        if switch and worst(_z_scores(seen))[1] > 2 * LIMIT:
            break  # a planted bug that is this plain needs no more rounds
    return _z_scores(seen)


def joint_scores(run, tuning, switch=0, rounds=2):
    """z-scores after rounds of new data given the parameters, and sweeps given the data."""
    parameters, seen = prior_draws(), []
    for number in range(rounds):
        models = _first_data() if number == 0 else _data_given(parameters, number)
        end, gain = run(
            _keys(number + 1), setup().to_model_units(parameters), models, tuning, 2, switch
        )
        parameters = setup().to_user_units(end)
        seen.append(statistics(parameters) | {"log likelihood": np.tanh(np.asarray(gain) / 5)})
    return _z_scores(seen)


def statistics(parameters):
    """Functions of each chain's parameters whose prior mean is zero, from scipy's distributions."""
    environment = dict(zip(setup().environment_priors, parameters.environment.T, strict=True))
    active, number = parameters.active, parameters.active.sum(axis=1)
    found = {
        "no UDG": (number == 0) - (1 - np.exp(-5)) / 5,
        "UDG number": number - 2.5,
        "UDG number given E": (number - environment["expected_udgs"]) ** 2 - 2.5,
    }
    for name, prior in setup().stated_priors.items():
        if name in environment:
            shares, weights = _cdf(prior, environment[name][:, None], environment), 1.0
        else:
            shares, weights = (
                _cdf(
                    prior, parameters.clusters[..., setup().cluster_names.index(name)], environment
                ),
                active,
            )
        found[f"{name} place"] = np.sum(weights * (shares - 0.5), axis=1)
        found[f"{name} spread"] = np.sum(weights * ((shares - 0.5) ** 2 - 1 / 12), axis=1)
    area, centres = setup().field.window.search_area, parameters.clusters[..., :2]
    for name, axis in (("x", 0), ("y", 1)):
        found[f"UDG {name}"] = np.sum(
            active * (centres[..., axis] - area.centroid.coords[0][axis]), axis=1
        )
    observed = setup().field.window.contains(*np.moveaxis(centres, -1, 0))
    found["UDG in the window"] = np.sum(
        active * (observed - setup().field.window.area / area.area), axis=1
    )
    return found


def worst(scores):
    name = max(scores, key=lambda name: abs(scores[name]))
    return name, abs(scores[name])


def _cdf(prior, values, environment):
    match prior:
        case LogNormal(median, log_sd):
            return stats.lognorm.cdf(values, log_sd, scale=median)
        case Gamma(shape, rate):
            return stats.gamma.cdf(values, shape, scale=1 / rate)
        case Uniform(low, high):
            top = environment[high][:, None] if isinstance(high, str) else high
            return stats.uniform.cdf(values, low, top - low)


def _z_scores(rounds):
    totals = {name: sum(seen[name] for seen in rounds) for name in rounds[0]}
    scores = {name: np.mean(values) / stats.sem(values) for name, values in totals.items()}
    return {name: np.nan_to_num(score, nan=np.inf) for name, score in scores.items()}


def _keys(number):
    return jax.random.split(jax.random.key(number), CHAINS)


@cache
def _first_data():
    return _data_given(prior_draws(), 0)


def _data_given(parameters, seed):
    rng, model = np.random.default_rng([2, seed]), setup().model()
    chains = (Parameters(*(part[k] for part in parameters)) for k in range(CHAINS))
    mocks = (setup().with_points(*draw_catalog(rng, setup(), one)[:3]) for one in chains)
    return stack([dataclasses.replace(model, **mock.data()) for mock in mocks])
