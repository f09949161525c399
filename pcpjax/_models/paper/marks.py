"""The paper's two marks, made with the interface that users get."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import log_ndtr
from scipy import special

from pcpjax._field.priors import Gamma, Uniform
from pcpjax._process.marks import Mark
from pcpjax._process.prior_array import HALF_LOG_TWO_PI


def magnitude_mark(brightest: float, faintest: float) -> Mark:
    """A normal luminosity function, cut at the limit, whose mean is brighter in UDGs."""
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
