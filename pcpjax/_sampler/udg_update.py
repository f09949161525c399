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

from pcpjax._process import prior_array
from pcpjax._process.model import BACKGROUND_COUNT, CENTRE, TRAITS, Model, Parameters, UDGTerms
from pcpjax._process.posterior import in_search_area, numbers_of_kinds, summed, udg_terms
from pcpjax._process.prior_array import PriorArray
from pcpjax._sampler import birth_mixture
from pcpjax._sampler.birth_mixture import BirthMixture
from pcpjax._sampler.noise import Noise
from pcpjax._sampler.state import BIRTH, DEATH, MOVE, Info, State, choose, tally
from pcpjax._sampler.trade import log_trade_ratio, traded


class UDGProposals(NamedTuple):
    """What a sampler brings to the update.

    Attributes:
        log_birth_rates: For each kind of slot and number k of it, the log of the Poisson mean E, or
            of its mean given k if E is integrated out.
        move: `(prior, udg, noise) -> (moved udg, log of prior ratio times proposal ratio)`.
        redraw_share: The share of the moves that come from `birth_mixture.redraw` instead.
        trade: The share of a UDG's gain in mass that the background gives up in the same update.
        persistent: Keep to births, or to deaths, until one is rejected. That crosses the range of
            the UDG number faster than a coin at every step does (Gagnon and Doucet 2021).
    """

    births: BirthMixture
    log_birth_rates: Array
    move: Callable[[PriorArray, Array, Noise], tuple[Array, Array]]
    move_probability: Array | float
    redraw_share: float
    trade: Array | float
    persistent: bool


class _Carry(NamedTuple):
    udgs: Array
    active: Array
    slots: UDGTerms
    total: Array  # of the slots' intensities
    shift: Array  # of the background count, since the run began
    rising: Array
    numbers: Array  # of each kind


def log_birth_ratio(log_rate: Array, others: Array, log_weight: Array) -> Array:
    """Log ratio, likelihood aside, for one more UDG beside `others`. A death's is its inverse.

    Args:
        log_weight: That UDG's log prior density over its log density as a newborn.
    """
    return log_rate + log_weight - jnp.log(others + 1)


def log_redraw_ratio(log_old_weight: Array, log_new_weight: Array) -> Array:
    """Log ratio, likelihood aside, of a move that is reversible with respect to the births."""
    return log_new_weight - log_old_weight


def log_switch_ratio(log_old_rate: Array, log_new_rate: Array) -> Array:
    """What a move owes the prior of the numbers, if it changes its slot's kind."""
    return log_new_rate - log_old_rate


def choose_kind(moves: Array, rising: Array, number: Array) -> Array:
    """Which update to try. It must not depend on the UDG number, or P(no UDG) is biased."""
    return jnp.where(moves, MOVE, jnp.where(rising, BIRTH, DEATH))


def update_udgs(
    noise: Noise, state: State, model: Model, proposals: UDGProposals
) -> tuple[State, Info]:
    """One update of the UDGs for each row of noise."""
    values, udgs, active = state.parameters
    environment, background = state.environment, values[BACKGROUND_COUNT]
    prior = prior_array.given_environment(model.udg_prior, values)
    background_prior = prior_array.select(model.environment_prior, BACKGROUND_COUNT)
    newborns = jax.vmap(birth_mixture.draw, (None, None, 0, 0))(
        model, proposals.births, noise.uniform, noise.normal
    )

    def to_latent(udg: Array) -> Array:
        return jnp.concatenate([udg[CENTRE], prior_array.to_latent(prior, udg[TRAITS])])

    def log_weight(latent: Array) -> Array:
        proposal = birth_mixture.log_density_over_uniform(model, proposals.births, latent)
        return prior_array.log_latent_density(prior, latent[TRAITS]) - proposal

    def update(now: _Carry, drawn: tuple[Noise, Array]) -> tuple[_Carry, tuple]:
        noise, newborn = drawn
        rank, places = jnp.cumsum(now.active), jnp.arange(len(active))
        number = rank[-1]
        rising = now.rising if proposals.persistent else noise.spare < 0.5
        kind = choose_kind(noise.kind < proposals.move_probability, rising, number)
        born, dies, moves = kind == BIRTH, kind == DEATH, kind == MOVE
        possible = jnp.where(born, number < len(active), number > 0)
        first_empty, chosen = jnp.sum(rank > places), jnp.sum(rank <= noise.pick * number)
        slot = jnp.where(born, first_empty, chosen) % len(active)

        moved, log_move_ratio = proposals.move(prior, now.udgs[slot], noise)
        current = to_latent(now.udgs[slot])
        redrawn = moves & (noise.uniform[2] < proposals.redraw_share)
        fresh = birth_mixture.redraw(model, proposals.births, current, noise)
        fresh = jnp.where(born, newborn, fresh)
        udg = jnp.concatenate([fresh[CENTRE], prior_array.from_latent(prior, fresh[TRAITS])])
        udg = jnp.where(born | redrawn, udg, jnp.where(moves, moved, now.udgs[slot]))
        old_weight, weight = log_weight(current), log_weight(fresh)
        log_move_ratio = jnp.where(redrawn, log_redraw_ratio(old_weight, weight), log_move_ratio)
        old_kind, new_kind = model.kind_of(jnp.stack([now.udgs[slot], udg]))
        kinds = jnp.arange(len(now.numbers))
        others = now.numbers - (~born & (kinds == old_kind))
        log_old_rate, log_rate = (
            proposals.log_birth_rates[which, others[which]] for which in (old_kind, new_kind)
        )
        log_birth = log_birth_ratio(log_rate, number - dies, jnp.where(born, weight, old_weight))
        log_move_ratio += log_switch_ratio(log_old_rate, log_rate)
        log_ratio = jnp.where(born, log_birth, jnp.where(dies, -log_birth, log_move_ratio))

        old = UDGTerms(now.slots.intensity[slot], now.slots.mass[slot])
        new = choose(dies, UDGTerms(0.0, 0.0), udg_terms(model, udg, environment.log_marks))
        # Rounding can leave the running sum a hair below the term that it holds.
        total = jnp.maximum(now.total - old.intensity, 0.0) + new.intensity
        shift = now.shift - proposals.trade * (new.mass - old.mass)
        before, after = (
            environment.intensity + each * environment.background_shape
            for each in (now.shift, shift)
        )
        gain = jnp.where(model.observed, jnp.log((after + total) / (before + now.total)), 0.0)
        log_gain = jnp.sum(gain) - (1 - proposals.trade) * (new.mass - old.mass)
        log_ratio += model.likelihood_power * log_gain
        log_ratio += log_trade_ratio(background_prior, background + now.shift, background + shift)

        allowed = possible & in_search_area(model, udg[CENTRE]) & (dies | model.admits(udg))
        accepted = allowed & (noise.threshold < log_ratio)
        kept = choose(accepted, new, old)
        return _Carry(
            udgs=now.udgs.at[slot].set(jnp.where(accepted, udg, now.udgs[slot])),
            active=jnp.where(accepted & (places == slot), ~dies, now.active),
            slots=jax.tree.map(lambda rows, row: rows.at[slot].set(row), now.slots, kept),
            total=jnp.where(accepted, total, now.total),
            shift=jnp.where(accepted, shift, now.shift),
            rising=now.rising == (accepted | moves),
            numbers=jnp.where(accepted, others + (~dies & (kinds == new_kind)), now.numbers),
        ), (kind, accepted, born & ~possible)

    total, rising = summed(state.slots).intensity, noise.spare[0] < 0.5
    numbers = numbers_of_kinds(model, state.parameters)
    start = _Carry(udgs, active, state.slots, total, jnp.zeros_like(background), rising, numbers)
    end, outcomes = lax.scan(update, start, (noise, newborns))
    values, environment = traded(values, environment, end.shift)
    return State(Parameters(values, end.udgs, end.active), environment, end.slots), tally(*outcomes)
