"""The fit of one galaxy to the cells of all its bands, and the evidence for it.

`improve_fit` learns the noise and finds the posterior's mode by gradients. `weigh_templates` then
sums over templates, which are drawn from the prior and from around that mode, so that a faint
galaxy and a bright one need no different treatment.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import gammaln, log_ndtr, logsumexp, ndtr, ndtri
from jax.scipy.stats import norm
from scipy import special, stats

from pcpjax._light import noise
from pcpjax._light.cells import Cells
from pcpjax._light.templates import COLORLESS_LATENTS, LOG_BRIGHTNESS_SD, Prior, predict_cells

_TEMPLATES, _FLUX_NODES = 512, 8  # from each proposal
_FREEDOM = 5.0  # of the Student proposals
_MOST_STEPS = 30


class Fit(NamedTuple):
    """The posterior's mode, and the noise under which it was found.

    Attributes:
        share: 0 before the first fit, when there is no galaxy to subtract; and then 1.
        whiteners, mixing: They whiten each band's cells, and then decorrelate the bands.
        sky: The smooth background in each band's cells.
    """

    latents: Any
    share: Any
    log_variances: Any
    whiteners: Any = None
    mixing: Any = None
    sky: Any = None


class Posterior(NamedTuple):
    """Weighted templates, each with several values of its first latent, the brightness.

    Attributes:
        latents: As (templates, latents).
        brightness, log_weights: As (templates, nodes).
        log_scale: The log of the Bayes factor over the sum of the weights.
        blank_brightness, blank_log_weights: The same, had the image shown nothing.
        significance: The flux of the prior's median template, over its error.
        band_scores, band_errors: For the mode's shape, each band's own flux over its error; and
            that error, over the flux of the prior's median brightness and colours.
    """

    latents: Any
    brightness: Any
    log_weights: Any
    log_scale: Any
    blank_brightness: Any
    blank_log_weights: Any
    significance: Any
    band_scores: Any
    band_errors: Any


def start_fit(bands: int) -> Fit:
    logs = np.tile(noise.USUAL_LOG_VARIANCES, (bands, 1))
    return Fit(np.zeros(COLORLESS_LATENTS + bands - 1), 0.0, logs)


def improve_fit(cells: Cells, prior: Prior, fit: Fit) -> Fit:
    """Learn the noise around the last fit, and then fit the galaxy under that noise."""

    def predict(latents: Array) -> Array:
        return predict_cells(latents, prior, cells)

    galaxy = fit.share * predict(fit.latents)
    slopes = jax.jacfwd(predict)(fit.latents)[..., :COLORLESS_LATENTS]
    logs, whiteners, fine = jax.lax.map(
        lambda band: noise.learn_noise(*band), (cells, galaxy, slopes, fit.log_variances)
    )
    mixing = noise.decorrelate_bands(whiteners, cells.values - galaxy)
    fit = fit._replace(whiteners=whiteners, mixing=mixing)

    starts = jnp.vstack([fit.latents, _draw(len(fit.latents))[0][: _TEMPLATES // 2]])
    flux, error, misfit = _fit_fluxes(starts, cells, prior, fit)
    starts = starts.at[:, 0].set(jnp.log(jnp.maximum(flux, error / 4)) / LOG_BRIGHTNESS_SD)
    costs = misfit + (jnp.maximum(error / 4 - flux, 0) / error) ** 2 + jnp.sum(starts**2, axis=1)
    best = starts[jnp.argmin(jnp.nan_to_num(costs, nan=jnp.inf))]
    latents = _minimise(lambda latents: _find_residuals(latents, cells, prior, fit), best)

    residual = cells.values - predict(latents)
    weights = jnp.einsum("bij,bi->bj", whiteners, jnp.einsum("bij,bj->bi", whiteners, residual))
    sky = residual - jnp.einsum("bij,bj->bi", fine, weights)
    return fit._replace(latents=latents, share=jnp.ones(()), log_variances=logs, sky=sky)


def weigh_templates(cells: Cells, prior: Prior, fit: Fit) -> Posterior:
    """Sum the likelihood ratio over the prior, by importance sampling from three proposals.

    They are the prior, a Student distribution with the mode's curvature, and another with the
    moments that those two give. Each template is weighed against the mixture of all.
    """
    normal, student, shifts = _draw(len(fit.latents))
    slopes = jax.jacfwd(_find_residuals)(fit.latents, cells, prior, fit)
    factor = jnp.linalg.qr(slopes, mode="r")
    root = solve_triangular(factor, jnp.eye(len(factor)))
    curved = (root @ root.T)[1:, 1:]
    data = _whiten(cells.values, fit)

    def weigh(shapes: Array) -> tuple[Array, Array, Array]:
        flux, error, misfit = _fit_fluxes(jnp.pad(shapes, ((0, 0), (1, 0))), cells, prior, fit)
        brightness, logs = _sum_flux(flux, error, shifts)
        return brightness, logs - misfit[:, None] / 2, error

    def against(shapes: Array, *students: tuple[Array, Array]) -> Array:
        log_prior = norm.logpdf(shapes).sum(axis=1)
        proposals = jnp.stack([log_prior, *(_log_student(shapes, *one) for one in students)])
        return (log_prior - logsumexp(proposals, axis=0) - np.log(_TEMPLATES))[:, None]

    first = fit.latents[1:], _take_root(curved)
    shapes = jnp.vstack([normal[:, 1:], first[0] + student[0] @ first[1].T])
    brightness, logs, errors = (
        part.reshape(-1, *part.shape[2:])
        for part in jax.lax.map(weigh, shapes.reshape(2, _TEMPLATES, -1))
    )
    weights = jax.nn.softmax(logsumexp(logs + against(shapes, first), axis=1))
    mean = weights @ shapes
    moments = (weights * (shapes - mean).T) @ (shapes - mean)
    second = mean, _take_root(moments + curved * jnp.minimum(10 * weights @ weights, 1))
    more = second[0] + student[1] @ second[1].T
    shapes, (more_brightness, more_logs, _) = jnp.vstack([shapes, more]), weigh(more)
    logs = jnp.vstack([logs, more_logs]) + against(shapes, first, second)

    median = _whiten(predict_cells(0 * fit.latents, prior, cells), fit)
    shape = predict_cells(fit.latents.at[0].set(0).at[COLORLESS_LATENTS:].set(0), prior, cells)
    shape, values = (jnp.einsum("bij,bj->bi", fit.whiteners, v) for v in (shape, cells.values))
    lengths = jnp.linalg.norm(shape, axis=1) + 1e-20
    return Posterior(
        jnp.pad(shapes, ((0, 0), (1, 0))),
        jnp.vstack([brightness, more_brightness]),
        logs,
        data @ data / 2,
        *_sum_flux(jnp.zeros(_TEMPLATES), errors[:_TEMPLATES], shifts),
        median @ data / jnp.linalg.norm(median),
        jnp.sum(shape * values, axis=1) / lengths,
        1 / lengths,
    )


@cache
def _draw(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return Sobol points: normal latents, two sets of Student shapes, and uniform shifts."""
    points = stats.qmc.Sobol(size + 1, seed=0).random(4 * _TEMPLATES).reshape(4, _TEMPLATES, -1)
    normal = special.ndtri(points[..., :size])
    scales = np.sqrt(stats.chi2.ppf(points[1:3, :, :1], _FREEDOM) / _FREEDOM)
    return normal[0], normal[1:3, :, 1:] / scales, points[0, :, size:]


def _whiten(values: Array, fit: Fit) -> Array:
    """Turn values (..., bands, cells) into independent standard normals, if they are noise."""
    each = [values[..., k, :] @ whitener.T for k, whitener in enumerate(fit.whiteners)]
    return jnp.concatenate([sum(map(jnp.multiply, row, each)) for row in fit.mixing], axis=-1)


def _find_residuals(latents: Array, cells: Cells, prior: Prior, fit: Fit) -> Array:
    """Return the vector whose squared length is -2 log posterior, up to a constant."""
    return jnp.r_[_whiten(cells.values - predict_cells(latents, prior, cells), fit), latents]


def _fit_fluxes(latents: Array, cells: Cells, prior: Prior, fit: Fit) -> tuple[Array, Array, Array]:
    """Return each template's best flux over the prior's median, its error, and the χ² left."""
    shapes = jax.vmap(predict_cells, (0, None, None))(latents.at[:, 0].set(0), prior, cells)
    templates, data = _whiten(shapes, fit), _whiten(cells.values, fit)
    precision = jnp.sum(templates**2, axis=1) + 1e-12
    flux = templates @ data / precision
    return flux, precision**-0.5, jnp.sum((data - flux[:, None] * templates) ** 2, axis=1)


def _sum_flux(flux: Array, error: Array, shifts: np.ndarray) -> tuple[Array, Array]:
    """Return nodes of the brightness latent, and log weights, for ∫ exp(-(f - flux)² / 2 error²).

    The integral is over the prior of f. Half of the nodes are quantiles of that prior, and half of
    the likelihood at f > 0, so that they serve whichever is the narrower.
    """
    shares = (np.arange(_FLUX_NODES) + shifts) / _FLUX_NODES
    flux, error = flux[:, None], error[:, None]
    centre = jnp.maximum(flux, 0)
    likely = centre - error * ndtri(shares * ndtr(centre / error))
    likely = jnp.log(jnp.maximum(likely, 1e-6 * error)) / LOG_BRIGHTNESS_SD
    latents = jnp.hstack([special.ndtri(shares), likely])
    nodes, log_prior = jnp.exp(LOG_BRIGHTNESS_SD * latents), norm.logpdf(latents)
    log_likely = norm.logpdf(nodes, centre, error) - log_ndtr(centre / error)
    log_proposal = jnp.logaddexp(log_prior, log_likely + jnp.log(LOG_BRIGHTNESS_SD * nodes))
    logs = log_prior - log_proposal - ((nodes - flux) / error) ** 2 / 2
    return latents, logs - np.log(_FLUX_NODES)


def _take_root(covariance: Array) -> Array:
    return jnp.linalg.cholesky(covariance * (1 + 1e-4 * jnp.eye(len(covariance))))


def _log_student(points: Array, mean: Array, root: Array) -> Array:
    size = len(mean)
    squares = jnp.sum(solve_triangular(root, (points - mean).T, lower=True) ** 2, axis=0)
    constant = gammaln((_FREEDOM + size) / 2) - gammaln(_FREEDOM / 2)
    constant -= size / 2 * np.log(_FREEDOM * np.pi) + jnp.log(jnp.diag(root)).sum()
    return constant - (_FREEDOM + size) / 2 * jnp.log1p(squares / _FREEDOM)


def _minimise(find_residuals: Callable[[Array], Array], start: Array) -> Array:
    """Minimise a sum of squares by Gauss-Newton steps, each with the best of several dampings."""
    dampings = jnp.array([1e-6, 1e-3, 1e-2, 0.1, 1.0, 10.0, 1e3])

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        point, _, count = state
        residuals, slopes = find_residuals(point), jax.jacfwd(find_residuals)(point)
        scales = jnp.linalg.norm(slopes, axis=0)
        values, axes = jnp.linalg.eigh((slopes / scales).T @ (slopes / scales))
        along = (residuals @ slopes / scales) @ axes / (values + dampings[:, None])
        tried = jnp.vstack([point, point - along @ axes.T / scales])
        costs = jnp.nan_to_num(jnp.sum(jax.vmap(find_residuals)(tried) ** 2, axis=1), nan=jnp.inf)
        return tried[jnp.argmin(costs)], costs[0] - costs.min(), count + 1

    return jax.lax.while_loop(
        lambda state: (state[1] > 0.01) & (state[2] < _MOST_STEPS),
        step,
        (start, jnp.array(jnp.inf), jnp.array(0)),
    )[0]
