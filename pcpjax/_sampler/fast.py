"""The default sampler: adapted proposals in latent coordinates, with E integrated out."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from pcpjax._model import prior_array
from pcpjax._model.model import CENTRE, EXPECTED_UDGS, RADIUS, TRAITS, Model
from pcpjax._model.prior_array import PriorArray
from pcpjax._sampler.birth_mixture import BirthMixture
from pcpjax._sampler.environment_update import update_environment
from pcpjax._sampler.noise import Noise, draw_noise
from pcpjax._sampler.state import PULL, WALK, Info, State, add
from pcpjax._sampler.udg_update import UDGProposals, update_udgs

UDG_UPDATES, ENVIRONMENT_UPDATES = 48, 4  # in one sweep
MOVE_PROBABILITY = 0.2


class Tuning(NamedTuple):
    """The default sampler's proposals. Any values leave the posterior exact.

    Attributes:
        move_step: The largest step of a UDG's latent traits, and of its centre in radii.
        mean, root, whitener: A normal approximation to the latent environment: its mean, a root of
            its covariance, and that root's inverse. They are zero for what the update holds.
        environment_step: The share of that normal's spread that one update renews.
    """

    births: BirthMixture
    move_step: Array
    mean: Array
    root: Array
    whitener: Array
    environment_step: Array


def sweep(key: Array, state: State, model: Model, tuning: Tuning) -> tuple[State, Info]:
    """Update the environment a few times and the UDGs many times, and then draw E."""
    for_environment, for_udgs = draw_noise(key, state.parameters, ENVIRONMENT_UPDATES, UDG_UPDATES)
    propose = partial(propose_environment, model.environment_prior, tuning)
    state, first = update_environment(for_environment, state, model, propose)
    move = partial(propose_move, tuning.move_step)
    proposals = UDGProposals(tuning.births, model.log_birth_rates, move, MOVE_PROBABILITY)
    state, second = update_udgs(for_udgs, state, model, proposals)
    unused = for_environment.uniform[0, :2]
    return draw_expected_udgs(unused, state, model), add(first, second)


def propose_move(step: Array, prior: PriorArray, udg: Array, noise: Noise) -> tuple[Array, Array]:
    """A random walk of random size, as a rich UDG is pinned far more tightly than a poor one."""
    walk = step * jnp.exp(-2.0 * noise.uniform[0]) * noise.normal
    latent = prior_array.to_latent(prior, udg[TRAITS])
    new_latent = latent + walk[TRAITS]
    traits = prior_array.from_latent(prior, new_latent)
    # Scaled by the geometric mean of both radii, the centre's step is symmetric.
    centre = udg[CENTRE] + jnp.sqrt(udg[RADIUS] * traits[RADIUS - TRAITS.start]) * walk[CENTRE]
    return jnp.concatenate([centre, traits]), _log_latent_ratio(prior, latent, new_latent)


def propose_environment(
    prior: PriorArray, tuning: Tuning, values: Array, noise: Noise
) -> tuple[Array, Array, Array]:
    """Adaptive Metropolis, mostly with a pull to the adapted mean (Cotter et al. 2013).

    The pull allows long steps in many dimensions. The plain walk gets a chain out of a tail that
    is heavier than the normal's.
    """
    moving = jnp.diagonal(tuning.root) > 0
    latent = jnp.where(moving, prior_array.to_latent(prior, values), 0.0)
    white = jnp.sum(tuning.whitener * (latent - tuning.mean), axis=1)
    pulled = noise.kind < 0.75
    step = jnp.where(pulled, tuning.environment_step, 2.0 / jnp.sqrt(jnp.sum(moving) + 1.0))
    step *= jnp.where(pulled, 1.0, jnp.exp(-2.0 * noise.pick))
    kept = jnp.where(pulled, jnp.sqrt(1 - jnp.minimum(step, 1.0) ** 2), 1.0)
    new_white = jnp.where(moving, kept * white + step * noise.normal, 0.0)
    new_latent = tuning.mean + jnp.sum(tuning.root * new_white, axis=1)
    log_pull = jnp.where(pulled, 0.5 * jnp.sum(new_white**2 - white**2), 0.0)
    new_values = jnp.where(moving, prior_array.from_latent(prior, new_latent), values)
    log_ratio = _log_latent_ratio(prior, latent, new_latent) + log_pull
    return new_values, log_ratio, jnp.where(pulled, PULL, WALK)


def draw_expected_udgs(uniforms: Array, state: State, model: Model) -> State:
    """Draw E given the UDG number, by inverting its distribution on a fine latent grid."""
    environment, _, active = state.parameters
    prior = jax.tree.map(lambda leaf: leaf[..., :1], model.environment_prior)
    cells, half_width = 256, 6.0
    width = 2 * half_width / cells
    latent = (width * (jnp.arange(cells) + 0.5) - half_width)[:, None]
    expected = prior_array.from_latent(prior, latent)[:, 0] + 1e-30
    log_weights = prior_array.log_latent_density(prior, latent)
    log_weights += jnp.sum(active) * jnp.log(expected) - expected
    ends = jnp.cumsum(jnp.exp(log_weights - jnp.max(log_weights)))
    which, where = uniforms
    cell = jnp.sum(ends[:-1] < which * ends[-1])
    drawn = prior_array.from_latent(prior, width * (cell + where) - half_width)[0]
    environment = environment.at[EXPECTED_UDGS].set(jnp.maximum(drawn, 1e-30))
    return state._replace(parameters=state.parameters._replace(environment=environment))


def _log_latent_ratio(prior: PriorArray, latent: Array, new_latent: Array) -> Array:
    new, old = prior_array.log_latent_density(prior, jnp.stack([new_latent, latent]))
    return new - old
