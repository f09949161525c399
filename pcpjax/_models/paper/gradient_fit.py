"""One UDG's Sérsic profile by gradient ascent, from the GCs' positions, with all else held.

A profile centred on a GC has a cusp, where the Hessian means nothing. So the errors come from the
expected information, which is finite for every index.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax
from scipy import special

from pcpjax._models.paper.target import UDG, udg_profile
from pcpjax._process import prior_array
from pcpjax._process.posterior import intensity
from pcpjax._process.prior_array import PriorArray
from pcpjax._process.sersic import log_surface_density, sersic_intensity
from pcpjax._process.setup import Setup
from pcpjax._process.target import (
    CENTRE,
    RADIUS,
    TRAITS,
    Parameters,
    Target,
)
from pcpjax._process.window_integral import window_mass
from pcpjax._sampler.devices import compiler_options

_STEPS, _WALL = 3000, 4.0  # no parameter goes further than this many prior sds


class ProfileFit(NamedTuple):
    """The fields of a `Profile`, in the user's units.

    Attributes:
        errors: 0 for what was held.
        settled: False if the optimum ran away, as a likelihood of a few GCs can.
    """

    values: np.ndarray
    errors: np.ndarray
    settled: bool


def fit_profile(setup: Setup, others: Parameters, start: np.ndarray, use_prior: bool) -> ProfileFit:
    """The MAP in the priors' log coordinates, or the maximum likelihood of a round profile.

    Args:
        setup: Without marks.
        others: The environment and the other UDGs, in the user's units.
    """
    model = setup.model()
    held, first = (setup.to_model_units(p) for p in (others, others._replace(udgs=start[None])))
    prior, udg = model.cluster_prior, first.clusters[0]
    if not use_prior:  # two GCs in a row would make a needle of infinite likelihood
        traits = np.array(UDG.names[:-1])[TRAITS]
        shape = np.isin(traits, ("axis_ratio", "angle"))
        unit_circle = np.where(prior.logged | (traits == "angle"), 0.0, 1.0)
        prior = prior._replace(
            free=prior.free & ~shape, loc=np.where(shape, unit_circle, prior.loc)
        )
    free = np.r_[True, True, prior.free]
    latent = np.r_[0.0, 0.0, np.where(prior.free, prior_array.to_latent(prior, udg[TRAITS]), 0.0)]
    to_udg = jax.tree_util.Partial(_to_udg, prior, udg)
    others = intensity(model, held, model.x, model.y)
    best = _compile_climb()(model, others, prior, to_udg, latent, use_prior)

    fitted = np.asarray(to_udg(best), float)
    x, y = _equal_shares(fitted)
    seen = setup.field.window.contains(*(np.column_stack([x, y]) * setup.length + setup.origin).T)
    scores, of_udg, derivatives = (np.asarray(a, float) for a in _scores(to_udg, best, x, y))
    weights = (
        seen
        * udg_profile(fitted).count
        / len(x)
        * of_udg
        / (of_udg + np.asarray(intensity(model, held, x, y)))
    )
    information = (scores.T * weights) @ scores + np.diag(
        np.r_[0, 0, np.ones(len(prior.free))] * use_prior + 1e-9
    )
    errors = np.zeros(len(free))
    errors[free] = np.sqrt(np.diag(np.linalg.inv(information[np.ix_(free, free)]))) * np.abs(
        derivatives[free]
    )
    zero, values, with_errors = setup.to_user_units(
        held._replace(udgs=np.stack([0 * fitted, fitted, errors]))
    ).clusters
    return ProfileFit(
        np.asarray(values), np.asarray(with_errors - zero), bool(np.abs(best).max() < _WALL - 0.01)
    )


def _to_udg(prior: PriorArray, start: Array, latent: Array) -> Array:
    centre = start[CENTRE] + start[RADIUS] * latent[CENTRE]
    return jnp.concatenate([centre, prior_array.from_latent(prior, latent[TRAITS])])


@cache
def _compile_climb() -> Callable[..., Array]:
    return jax.jit(_climb, static_argnames="use_prior", compiler_options=compiler_options())


def _climb(
    model: Target,
    others: Array,
    prior: PriorArray,
    to_udg: jax.tree_util.Partial,
    latent: Array,
    use_prior: bool,
) -> Array:
    def loss(latent: Array) -> Array:
        profile = udg_profile(to_udg(latent))
        gain = jnp.log1p(sersic_intensity(profile, model.x, model.y) / others)
        log_target = jnp.sum(jnp.where(model.observed, gain, 0.0)) - window_mass(
            profile, model.edges
        )
        return -log_target - use_prior * prior_array.log_latent_density(prior, latent[TRAITS])

    optimiser = optax.adam(optax.cosine_decay_schedule(0.03, _STEPS))

    def step(carry: tuple, _: None) -> tuple[tuple, None]:
        latent, state = carry
        change, state = optimiser.update(jax.grad(loss)(latent), state)
        return (jnp.clip(latent + change, -_WALL, _WALL), state), None

    return lax.scan(step, (latent, optimiser.init(latent)), length=_STEPS)[0][0]


@jax.jit
def _scores(
    to_udg: jax.tree_util.Partial, latent: Array, x: Array, y: Array
) -> tuple[Array, Array, Array]:
    """The gradient of the log intensity at each place; the intensity; each one's derivative."""

    def log_intensity(latent: Array) -> Array:
        profile = udg_profile(to_udg(latent))
        return jnp.log(profile.count) + log_surface_density(profile, x, y)

    return (
        jax.jacfwd(log_intensity)(latent),
        jnp.exp(log_intensity(latent)),
        jnp.diag(jax.jacfwd(to_udg)(latent)),
    )


def _equal_shares(udg: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Places that each stand for the same share of a profile's GCs."""
    x, y, _, radius, index, axis_ratio, angle = udg
    distance = radius * special.gammaincinv(2 * index, (np.arange(200) + 0.5) / 200) ** index
    turns = 2 * np.pi * (np.arange(24) + 0.5) / 24
    offsets = np.outer(distance, np.cos(turns) + 1j * axis_ratio * np.sin(turns)) * np.exp(
        1j * np.deg2rad(angle)
    )
    return x + offsets.real.ravel(), y + offsets.imag.ravel()
