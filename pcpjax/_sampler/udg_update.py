"""Birth, death and move, as one masked update of one slot (Geyer and Møller 1994).

Births and deaths are proposed equally often in every state: a death with no UDG, or a birth with no
free slot, is a rejection. Under `vmap` every branch of a switch runs, so the three kinds only
choose a UDG and a ratio, and then share one evaluation of its profile.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from pcpjax._model import prior_array
from pcpjax._model.model import CENTRE, TRAITS, Model
from pcpjax._model.posterior import UDGTerms, in_search_area, summed, udg_terms
from pcpjax._model.prior_array import PriorArray
from pcpjax._sampler import birth_mixture
from pcpjax._sampler.birth_mixture import BirthMixture
from pcpjax._sampler.noise import Noise
from pcpjax._sampler.state import BIRTH, DEATH, MOVE, Info, State, choose, tally


class UDGProposals(NamedTuple):
    """What a sampler brings to the update.

    Attributes:
        log_birth_rates: For each UDG number k, the log of the Poisson mean E, or of its mean given
            k if E is integrated out.
        move: `(prior, udg, noise) -> (moved udg, log of prior ratio times proposal ratio)`.
    """

    births: BirthMixture
    log_birth_rates: Array
    move: Callable[[PriorArray, Array, Noise], tuple[Array, Array]]
    move_probability: Array | float


def log_birth_ratio(log_birth_rates: Array, others: Array, log_weight: Array) -> Array:
    """Log ratio, likelihood aside, for one more UDG beside `others`. A death's is its inverse.

    Args:
        log_weight: That UDG's log prior density over its log density as a newborn.
    """
    return log_birth_rates[others] + log_weight - jnp.log(others + 1)


def choose_kind(uniform: Array, move_probability: Array | float, number: Array) -> Array:
    """Which update to try. It must not depend on the UDG number, or P(no UDG) is biased."""
    birth_or_death = jnp.where(uniform < (1 + move_probability) / 2, BIRTH, DEATH)
    return jnp.where(uniform < move_probability, MOVE, birth_or_death)


def update_udgs(
    noise: Noise, state: State, model: Model, proposals: UDGProposals
) -> tuple[State, Info]:
    """One update of the UDGs for each row of noise, with the environment held."""
    prior = prior_array.given_environment(model.udg_prior, state.parameters.environment)
    environment = state.environment
    latent = jax.vmap(birth_mixture.draw, (None, None, 0, 0))(
        model, proposals.births, noise.uniform, noise.normal
    )
    newborns = latent.at[:, TRAITS].set(prior_array.from_latent(prior, latent[:, TRAITS]))

    def log_weight(udg: Array) -> Array:
        traits = prior_array.to_latent(prior, udg[TRAITS])
        latent = jnp.concatenate([udg[CENTRE], traits])
        proposal = birth_mixture.log_density_over_uniform(model, proposals.births, latent)
        return prior_array.log_latent_density(prior, traits) - proposal

    def update(carry: tuple, drawn: tuple[Noise, Array]) -> tuple[tuple, tuple]:
        (udgs, active, slots, total), (noise, newborn) = carry, drawn
        rank = jnp.cumsum(active)
        number = rank[-1]
        kind = choose_kind(noise.kind, proposals.move_probability, number)
        born, dies, moves = kind == BIRTH, kind == DEATH, kind == MOVE
        possible = jnp.where(born, number < len(active), number > 0)
        first_empty = jnp.sum(rank > jnp.arange(len(active)))
        slot = jnp.where(born, first_empty, jnp.sum(rank <= noise.pick * number)) % len(active)

        moved, log_move_ratio = proposals.move(prior, udgs[slot], noise)
        udg = jnp.where(born, newborn, jnp.where(moves, moved, udgs[slot]))
        log_birth = log_birth_ratio(proposals.log_birth_rates, number - dies, log_weight(udg))
        log_ratio = jnp.where(born, log_birth, jnp.where(dies, -log_birth, log_move_ratio))

        old = UDGTerms(slots.intensity[slot], slots.mass[slot])
        new = choose(dies, UDGTerms(0.0, 0.0), udg_terms(model, udg, environment.log_marks))
        # Rounding can leave the running sum a hair below the term that it holds.
        new_total = jnp.maximum(total - old.intensity, 0.0) + new.intensity
        gain = jnp.log((environment.intensity + new_total) / (environment.intensity + total))
        log_gain = jnp.sum(jnp.where(model.observed, gain, 0.0)) - (new.mass - old.mass)
        log_ratio += model.likelihood_power * log_gain

        allowed = possible & in_search_area(model, udg[CENTRE])
        accepted = allowed & (noise.threshold < log_ratio)
        kept = choose(accepted, new, old)
        carry = (
            udgs.at[slot].set(jnp.where(accepted, udg, udgs[slot])),
            jnp.where(accepted & (jnp.arange(len(active)) == slot), ~dies, active),
            UDGTerms(slots.intensity.at[slot].set(kept.intensity), slots.mass.at[slot].set(kept.mass)),
            jnp.where(accepted, new_total, total),
        )
        return carry, (kind, accepted, born & ~possible)

    _, udgs, active = state.parameters
    start = (udgs, active, state.slots, summed(state.slots).intensity)
    (udgs, active, slots, _), outcomes = lax.scan(update, start, (noise, newborns))
    parameters = state.parameters._replace(udgs=udgs, active=active)
    return State(parameters, environment, slots), tally(*outcomes)
