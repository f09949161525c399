"""Marks: values of a GC whose distribution depends on its host."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import log_ndtr
from scipy import special

from pcpjax._errors import InputError
from pcpjax._field.priors import Gamma, Prior, Uniform
from pcpjax._model.prior_array import HALF_LOG_TWO_PI


@dataclass(frozen=True, kw_only=True)
class Mark:
    """A value of each GC that helps to tell a UDG's members from the rest.

    The background and the bright galaxies share one set of the mark's parameters, and each UDG has
    its own. A parameter `sd` of a mark `size` is called `size_sd` and `udg_size_sd` in priors and
    results. Several marks are independent given the host.

    Attributes:
        name: The first part of its parameters' names.
        column: The column of the field that holds the values. NaN drops the mark of that GC.
        priors: The prior of each parameter, for the GCs outside UDGs.
        udg_priors: The prior of each parameter, for a UDG.
        log_density: `log_density(values, **parameters, **covariates)`, normalised, in JAX.
        simulate: `simulate(rng, **parameters, **covariates)`, in NumPy. Each argument is an array
            with one entry for each GC to be drawn.
        covariates: Further columns that both functions take, such as errors.
    """

    name: str
    column: str
    priors: Mapping[str, Prior]
    udg_priors: Mapping[str, Prior]
    log_density: Callable[..., Array]
    simulate: Callable[..., np.ndarray]
    covariates: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not all(word.isidentifier() for word in (self.name, *self.priors)):
            raise InputError(f"Mark '{self.name}': names take letters, digits and underscores.")
        if set(self.priors) != set(self.udg_priors):
            raise InputError(f"Mark '{self.name}': priors and udg_priors need the same keys.")


def magnitude_mark(limit: float) -> Mark:
    """A normal luminosity function, cut at the limit, that is brighter in UDGs."""
    brightest, faintest = limit - 2.5, limit + 1.5  # 23 and 27 at the paper's limit of 25.5
    return Mark(
        name="magnitude",
        column="magnitude",
        covariates=("magnitude_limit",),
        priors={"mean": Uniform(brightest, faintest), "sd": Uniform(0.5, 1.9)},
        udg_priors={"mean": Uniform(brightest, "magnitude_mean"), "sd": Uniform(0.5, 1.9)},
        log_density=_log_magnitude_density,
        simulate=_simulate_magnitudes,
    )


def _log_magnitude_density(values: Array, mean: Array, sd: Array, magnitude_limit: Array) -> Array:
    log_normaliser = log_ndtr((magnitude_limit - mean) / sd) + jnp.log(sd) + HALF_LOG_TWO_PI
    return -0.5 * ((values - mean) * (1 / sd)) ** 2 - log_normaliser


def _simulate_magnitudes(
    rng: np.random.Generator, mean: np.ndarray, sd: np.ndarray, magnitude_limit: np.ndarray
) -> np.ndarray:
    log_share = special.log_ndtr((magnitude_limit - mean) / sd) - rng.exponential(size=len(mean))
    return mean + sd * special.ndtri_exp(log_share)


def color_mark() -> Mark:
    """Normal colour residuals that are tighter in UDGs. `color_noise` is each GC's error."""
    return Mark(
        name="color",
        column="color_residual",
        covariates=("color_noise",),
        priors={"sd": Gamma(0.2, 0.05)},
        udg_priors={"sd": Uniform(0, "color_sd")},
        log_density=_log_color_density,
        simulate=_simulate_colors,
    )


def _log_color_density(values: Array, sd: Array, color_noise: Array) -> Array:
    variance = sd**2 + color_noise**2 + 1e-18  # the floor keeps a vanishing sd finite
    return -0.5 * (values**2 / variance + jnp.log(variance)) - HALF_LOG_TWO_PI


def _simulate_colors(
    rng: np.random.Generator, sd: np.ndarray, color_noise: np.ndarray
) -> np.ndarray:
    return rng.normal(0.0, np.hypot(sd, color_noise))
