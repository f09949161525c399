"""A Hamiltonian update of the parameters of fixed dimension, with the UDGs held (Neal 2011).

Several bright galaxies and a smooth background make dozens of tightly coupled parameters, which
a random walk would take thousands of steps to cross.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from pcpjax._process import prior_array
from pcpjax._process.model import EnvironmentTerms, Model, UDGTerms
from pcpjax._process.posterior import log_likelihood_of_terms, summed
from pcpjax._sampler.noise import Noise
from pcpjax._sampler.state import HAMILTONIAN, Info, State, choose, tally

LEAPFROGS = 4


def log_latent_target(
    latent: Array, model: Model, udgs: UDGTerms
) -> tuple[Array, EnvironmentTerms]:
    """The log posterior of the latent environment, for a model whose UDGs' prior ignores it."""
    prior = model.environment_prior
    terms = model.environment_terms(prior_array.from_latent(prior, latent))
    log_likelihood = model.likelihood_power * log_likelihood_of_terms(model, terms, udgs)
    return prior_array.log_latent_density(prior, latent) + log_likelihood, terms


def kinetic_energy(momentum: Array) -> Array:
    return 0.5 * jnp.sum(momentum**2)


def update_by_gradients(
    noise: Noise, state: State, model: Model, root: Array, step: Array
) -> tuple[State, Info]:
    """One trajectory, in the coordinates that `root` makes round. Its rows of zeros stay put."""
    prior, values = model.environment_prior, state.parameters.environment
    moving, udgs = jnp.diagonal(root) > 0, summed(state.slots)
    momentum = jnp.where(moving, noise.normal, 0.0)
    # Some steps are far shorter than the adapted one, to get out of where the curvature is high.
    step = step * jnp.exp(-1.5 * noise.pick**3)

    def leap(carry: tuple, lengths: tuple[Array, Array]) -> tuple[tuple, Array]:
        (latent, momentum, _), (drift, kick) = carry, lengths
        latent += step * drift * jnp.sum(root * momentum, axis=1)
        (log_target, terms), slope = jax.value_and_grad(log_latent_target, has_aux=True)(
            latent, model, udgs
        )
        slope = jnp.where(moving, slope, 0.0)
        return (latent, momentum + step * kick * jnp.sum(root.T * slope, axis=1), terms), log_target

    # The first pass only takes the gradient at the start, so that it is compiled once.
    drifts = jnp.array([0.0] + [1.0] * LEAPFROGS, values.dtype)
    kicks = jnp.array([0.5] + [1.0] * (LEAPFROGS - 1) + [0.5], values.dtype)
    start = (prior_array.to_latent(prior, values), momentum, state.environment)
    (latent, last, terms), log_targets = lax.scan(leap, start, (drifts, kicks))
    log_ratio = log_targets[-1] - log_targets[0] + kinetic_energy(momentum) - kinetic_energy(last)
    accepted = jnp.isfinite(log_ratio) & (noise.threshold < log_ratio)

    new_values = jnp.where(moving, prior_array.from_latent(prior, latent), values)
    values, terms = choose(accepted, (new_values, terms), (values, state.environment))
    info = tally(jnp.array([HAMILTONIAN]), accepted[None], jnp.zeros(1, bool))
    return State(state.parameters._replace(environment=values), terms, state.slots), info
