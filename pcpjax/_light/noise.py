"""The covariance of the cells, learned from the image.

It is Σ exp(λₖ) Kₖ, over these components:

- white noise, in proportion to the variance map;
- a sky that is correlated over each of four lengths;
- the wings of each masked source, whose strength and shape are unknown;
- the galaxy's departure from a Sérsic profile, in proportion to its light.

The λ maximise the restricted likelihood times a normal prior. That likelihood is blind to a plane
and to any small change in the galaxy, so that the galaxy is not taken for noise.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from scipy.linalg import block_diag

from pcpjax._light.cells import CENTRES, COUNT, SIDES, Cells

SKY_LENGTHS = (0.25, 0.6, 1.5, 4.0)
USUAL_LOG_VARIANCES = np.log([1.3, *[0.2] * len(SKY_LENGTHS), 0.2**2, 0.02**2])
_SKY_COVARIANCE = 2.0**2 + np.eye(len(SKY_LENGTHS))  # a rough sky is rough at every length
_PRECISION = np.linalg.inv(block_diag(0.7**2, _SKY_COVARIANCE, 1.5**2, 2.0**2))
_MEAN_WING_SD = 0.3
_MOST_STEPS, _TOLERANCE = 20, 0.1


def _correlate(length: float) -> np.ndarray:
    """Return a Gaussian kernel, averaged over cells that are taken to be Gaussian too."""
    widths = length**2 + (SIDES[:, None] ** 2 + SIDES**2) / 12
    squares = np.sum((CENTRES[:, None] - CENTRES) ** 2, axis=-1)
    kernel = length**2 / widths * np.exp(-squares / (2 * widths))
    return np.where(kernel > 1e-9, kernel, 0).astype(np.float32)  # subnormal numbers are slow


_SKIES = np.array([_correlate(length) for length in SKY_LENGTHS])


def learn_noise(
    cells: Cells, galaxy: Array, slopes: Array, log_variances: Array
) -> tuple[Array, Array, Array]:
    """Fit one band's λ by Newton steps, with the average information as the curvature.

    Args:
        galaxy, slopes: The galaxy's value in each cell, and the directions in which it may change.
        log_variances: The λ to start from.

    Returns:
        The λ; a matrix that whitens the cells and removes their trends; and the part of the
        covariance that is no smooth sky.
    """
    both = jnp.outer(cells.used, cells.used)
    kernels = jnp.stack(
        [
            jnp.diag(cells.variance),
            *(both * sky for sky in _SKIES),
            cells.wing_products * _SKIES[2],
            jnp.outer(galaxy, galaxy) * _SKIES[0],
        ]
    )
    mean_wing = _MEAN_WING_SD**2 * jnp.outer(cells.wings, cells.wings)
    residual, free = cells.values - galaxy, jnp.hstack([cells.trends, slopes])

    def whiten(logs: Array, columns: Array) -> Array:
        covariance = jnp.tensordot(jnp.exp(logs), kernels, 1) + mean_wing
        return _whiten(covariance, columns) * cells.used

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        logs, _, count = state
        whitener = whiten(logs, free)
        precision = whitener.T @ whitener
        weights = precision @ residual
        pulls = jnp.exp(logs)[:, None] * (kernels @ weights)
        traces = jnp.exp(logs) * (kernels.reshape(len(logs), -1) @ precision.ravel())
        slope = (pulls @ weights - traces) / 2
        curvature = pulls @ precision @ pulls.T / 2 + jnp.diag(jnp.maximum(-slope, 0))
        towards = slope - _PRECISION @ (logs - USUAL_LOG_VARIANCES)
        change = jnp.clip(jnp.linalg.solve(curvature + _PRECISION, towards), -2, 2)
        return logs + change, jnp.abs(change).max(), count + 1

    logs, *_ = jax.lax.while_loop(
        lambda state: (state[1] > _TOLERANCE) & (state[2] < _MOST_STEPS),
        step,
        (log_variances, jnp.array(jnp.inf), jnp.array(0)),
    )
    whitener = whiten(logs, cells.trends)
    fine = jnp.tensordot(jnp.exp(logs) * np.array([1, 1, 0, 0, 0, 0, 1]), kernels, 1)
    return logs, whitener, fine


def _whiten(covariance: Array, columns: Array) -> Array:
    """Return (1 - Q Qᵀ) L⁻¹, where L Lᵀ is the covariance and Q spans L⁻¹ times the columns."""
    factor = jnp.linalg.cholesky(covariance * (1 + 2e-5 * jnp.eye(COUNT)))
    inverse = solve_triangular(factor, jnp.eye(COUNT), lower=True)
    spanned = inverse @ columns
    spanned /= jnp.linalg.norm(spanned, axis=0) + 1e-20
    directions, lengths, _ = jnp.linalg.svd(spanned, full_matrices=False)
    directions *= lengths > 1e-4
    return inverse - directions @ (directions.T @ inverse)


def decorrelate_bands(whiteners: Array, residuals: Array) -> Array:
    """Return the matrix that makes the bands' whitened cells independent of each other.

    Unmasked galaxies and halos are the same in every band, and must not count once for each. Their
    correlation is that of the bands' significances, for a patch of light in each cell in turn.
    """
    patches = whiteners @ _SKIES[1]
    whitened = jnp.einsum("bij,bj->bi", whiteners, residuals)
    scores = jnp.einsum("bi,bik->bk", whitened, patches) * SIDES
    scores /= jnp.linalg.norm(patches, axis=1) + 1e-20
    scores /= jnp.linalg.norm(scores, axis=1, keepdims=True) + 1e-20
    identity = jnp.eye(len(scores))
    correlation = jnp.where(identity == 1, 1.0, 0.9 * scores @ scores.T)
    return solve_triangular(jnp.linalg.cholesky(correlation), identity, lower=True)
