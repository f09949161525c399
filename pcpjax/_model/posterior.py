"""The intensity, the likelihood and the prior: the one target that everything else uses.

A UDG's marked intensity is held relative to the mark density outside UDGs, f_0. That keeps the sum
over hosts within float32 even for a GC whose marks are far from everything.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from pcpjax._model import prior_array
from pcpjax._model.leaf import Leaf
from pcpjax._model.model import (
    BACKGROUND_COUNT,
    CENTRE,
    COUNT,
    EXPECTED_UDGS,
    FIRST_GALAXY,
    FIRST_UDG_MARK,
    GALAXY_PARAMETERS,
    TRAITS,
    Model,
    Parameters,
)
from pcpjax._model.sersic import Profile, log_surface_density, sersic_intensity
from pcpjax._model.window_integral import window_mass

MAX_LOG_RATIO = 70.0  # exp of this, times any count, still fits in float32


class EnvironmentTerms(NamedTuple):
    """What the background and the bright galaxies add to the likelihood.

    Attributes:
        intensity: Their unmarked intensity at each GC.
        log_marks: log f_0 of each GC.
        mass: Their expected GCs in the window.
    """

    intensity: Array
    log_marks: Array
    mass: Array


class UDGTerms(NamedTuple):
    """What a UDG adds: its marked intensity over f_0 at each GC, and its mass in the window."""

    intensity: Leaf
    mass: Leaf


def udg_profile(udg: Array) -> Profile:
    return Profile(*(udg[..., place] for place in range(FIRST_UDG_MARK)))


def galaxy_profiles(model: Model, environment: Array) -> Profile:
    """The bright galaxies as one profile with a leading axis."""
    fitted = environment[FIRST_GALAXY : model.first_mark].reshape(-1, len(GALAXY_PARAMETERS))
    x, y, axis_ratio, angle = model.galaxy_geometry.T
    count, radius, index = fitted.T
    return Profile(x, y, count, radius, index, axis_ratio, angle)


def log_mark_density(model: Model, mark_parameters: Array) -> Array:
    """log f of each GC's marks, for one host. A missing mark adds nothing."""
    total, values = jnp.zeros_like(model.x), iter(mark_parameters)
    for mark, data in zip(model.marks, model.mark_data, strict=True):
        parameters = {name: next(values) for name in mark.parameters}
        density = mark.log_density(data.values, **parameters, **data.covariates)
        total += jnp.where(data.observed, density, 0.0)
    return total


def environment_terms(model: Model, environment: Array) -> EnvironmentTerms:
    galaxies = galaxy_profiles(model, environment)
    background = environment[BACKGROUND_COUNT]
    return EnvironmentTerms(
        intensity=background + _summed_intensity(galaxies, model.x, model.y),
        log_marks=log_mark_density(model, environment[model.first_mark :]),
        mass=background + jnp.sum(jax.vmap(window_mass, (0, None))(galaxies, model.edges)),
    )


def udg_terms(model: Model, udg: Array, log_marks: Array) -> UDGTerms:
    """One UDG's terms, given log f_0."""
    profile = udg_profile(udg)
    log_density = log_surface_density(profile, model.x, model.y)
    if model.marks:
        log_ratio = log_mark_density(model, udg[FIRST_UDG_MARK:]) - log_marks
        log_density = jnp.minimum(log_density + log_ratio, MAX_LOG_RATIO)
    return UDGTerms(profile.count * jnp.exp(log_density), window_mass(profile, model.edges))


def slot_terms(model: Model, parameters: Parameters, log_marks: Array) -> UDGTerms:
    """Every slot's terms, along a leading axis; zero for the empty ones."""
    return jax.vmap(udg_terms, (None, 0, None))(model, _harmless(model, parameters), log_marks)


def log_likelihood_of_terms(model: Model, environment: EnvironmentTerms, udgs: UDGTerms) -> Array:
    """The log likelihood, from the environment's terms and the sum of the UDGs' terms."""
    per_point = jnp.log(environment.intensity + udgs.intensity) + environment.log_marks
    return jnp.sum(jnp.where(model.observed, per_point, 0.0)) - environment.mass - udgs.mass


def summed(slots: UDGTerms) -> UDGTerms:
    return UDGTerms(jnp.sum(slots.intensity, axis=0), jnp.sum(slots.mass))


@jax.jit
def intensity(model: Model, parameters: Parameters, x: Array, y: Array) -> Array:
    """Expected GCs per unit area at each position, whatever their marks."""
    return (
        parameters.environment[BACKGROUND_COUNT]
        + _summed_intensity(galaxy_profiles(model, parameters.environment), x, y)
        + _summed_intensity(udg_profile(_harmless(model, parameters)), x, y)
    )


@jax.jit
def log_likelihood(model: Model, parameters: Parameters) -> Array:
    """The log likelihood of the marked Poisson process."""
    environment = environment_terms(model, parameters.environment)
    udgs = summed(slot_terms(model, parameters, environment.log_marks))
    return log_likelihood_of_terms(model, environment, udgs)


@jax.jit
def log_prior(model: Model, parameters: Parameters) -> Array:
    """The log prior density of the environment and of the unordered set of UDGs."""
    centres = _harmless(model, parameters)[:, CENTRE]
    inside = jax.vmap(in_search_area, (None, 0))(model, centres)
    log_centres = jnp.where(inside, -jnp.log(jnp.sum(model.search_areas)), -jnp.inf)
    return (
        prior_array.log_density(model.environment_prior, parameters.environment)
        + log_udg_prior(model, parameters)
        + jnp.sum(jnp.where(parameters.active, log_centres, 0.0))
    )


@jax.jit
def log_posterior(model: Model, parameters: Parameters) -> Array:
    """The log posterior density, up to a constant."""
    return log_prior(model, parameters) + model.likelihood_power * log_likelihood(model, parameters)


def log_udg_prior(model: Model, parameters: Parameters) -> Array:
    """The part of the UDGs' prior that depends on the environment: their number and traits."""
    prior = prior_array.given_environment(model.udg_prior, parameters.environment)
    traits = jnp.where(parameters.active[:, None], parameters.udgs[:, TRAITS], 1.0)
    expected = parameters.environment[EXPECTED_UDGS]
    per_udg = prior_array.log_density(prior, traits) + jnp.log(expected)
    return jnp.sum(jnp.where(parameters.active, per_udg, 0.0)) - expected


def in_search_area(model: Model, centre: Array) -> Array:
    corners = model.search_triangles
    sides, offsets = jnp.roll(corners, -1, axis=1) - corners, centre - corners
    on_the_left = sides[..., 0] * offsets[..., 1] >= sides[..., 1] * offsets[..., 0]
    return jnp.any(jnp.all(on_the_left, axis=1) & (model.search_areas > 0))


def _summed_intensity(profiles: Profile, x: Array, y: Array) -> Array:
    rows = jax.vmap(sersic_intensity, (0, None, None))(profiles, x, y)
    # On a CPU, a few rows add up several times faster one by one than in a reduction.
    return sum(rows, jnp.zeros_like(x)) if len(rows) <= 13 else jnp.sum(rows, axis=0)


def _harmless(model: Model, parameters: Parameters) -> Array:
    """The UDGs, with a typical one of no GCs in each empty slot so that gradients stay finite."""
    prior = prior_array.given_environment(model.udg_prior, parameters.environment)
    traits = prior_array.from_latent(prior, jnp.zeros_like(prior.loc))
    nothing = jnp.concatenate([jnp.zeros(2, traits.dtype), traits]).at[COUNT].set(0.0)
    return jnp.where(parameters.active[:, None], parameters.udgs, nothing)
