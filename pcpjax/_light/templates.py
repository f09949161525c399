"""Sérsic templates and their prior, as functions of standard normal latent variables."""

from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy import special as jax_special
from scipy import special

from pcpjax._astronomy.luminosity import PER_MAGNITUDE
from pcpjax._light.cells import Cells

RADIUS_LOG_SD, INDEX_LOG_SD, SHEAR_SD = 0.5, 0.4, 0.3
BRIGHTNESS, BRIGHTNESS_SD = 26.0, 2.5  # the mean within the half-light radius, in V
COLOR_SD, COLOR_SLOPE_SD = 0.15, 0.5  # of each band; and for each unit of log wavelength
LOG_BRIGHTNESS_SD = PER_MAGNITUDE * BRIGHTNESS_SD
# The latents are the brightness, the centre, the radius, the index, the shear, and the colours.
COLORLESS_LATENTS = 7
_CORE = 0.04  # a sharper cusp would fall between the cells' nodes


class Prior(NamedTuple):
    """The prior of one galaxy, with lengths in the cells' unit.

    Attributes:
        brightness: The median surface brightness in each band, in the stamps' unit.
        colors: Each band's log brightness for each colour latent, as (bands, bands - 1).
    """

    centre: Any
    centre_sd: Any
    radius: Any
    brightness: Any
    colors: Any


class Galaxy(NamedTuple):
    """A Sérsic galaxy.

    Attributes:
        radius: The geometric mean of the two half-light semi-axes.
        shear: A vector s, for an axis ratio of sqrt(1 + s²) - |s|.
        brightness: The mean within the half-light ellipse, in each band.
    """

    centre: Any
    radius: Any
    index: Any
    shear: Any
    brightness: Any


def to_galaxy(latents: Any, prior: Prior, xp: ModuleType = jnp) -> Galaxy:
    colors = latents[..., COLORLESS_LATENTS:] @ prior.colors.T
    return Galaxy(
        prior.centre + prior.centre_sd * latents[..., 1:3],
        prior.radius * xp.exp(RADIUS_LOG_SD * latents[..., 3]),
        xp.clip(xp.exp(INDEX_LOG_SD * latents[..., 4]), 0.2, 10),
        SHEAR_SD * latents[..., 5:7],
        prior.brightness * xp.exp(LOG_BRIGHTNESS_SD * latents[..., :1] + colors),
    )


def find_axis_ratio(shear: np.ndarray) -> np.ndarray:
    return np.exp(-np.arcsinh(np.linalg.norm(shear, axis=-1)))


def evaluate_profile(galaxy: Galaxy, x: Any, y: Any, core: float, xp: ModuleType = jnp) -> Any:
    """Return b^2n exp(-b (r / R)^(1/n)) / n Γ(2n), whose mean within R is 1.

    Here b = 2n - 1/3 + 4/405n + 46/25515n² puts half of the light within R.
    """
    n, (first, second) = galaxy.index, galaxy.shear
    x, y = x - galaxy.centre[0], y - galaxy.centre[1]
    mean = (1 + first**2 + second**2) ** 0.5
    squares = (mean - first) * x * x + (mean + first) * y * y - 2 * second * x * y + core**2
    b = 2 * n - 1 / 3 + 4 / (405 * n) + 46 / (25515 * n**2)
    log_gamma = (special if xp is np else jax_special).gammaln(2 * n)
    scaled = xp.exp(xp.log(squares / galaxy.radius**2) / (2 * n))
    return xp.exp(2 * n * xp.log(b) - xp.log(n) - log_gamma - b * scaled)


def predict_cells(latents: Any, prior: Prior, cells: Cells, xp: ModuleType = jnp) -> Array:
    """Return the galaxy's value in the cells of all the bands, as (bands, cells)."""
    galaxy = to_galaxy(latents, prior, xp)
    x, y = xp.moveaxis(cells.nodes, (-1, -2), (0, 1))
    profile = sum(evaluate_profile(galaxy, x, y, _CORE, xp)) / len(x)
    return profile * cells.used * (galaxy.brightness / cells.unit)[:, None]
