"""Mixtures of normals seen through each source's noise, and their fit by extreme deconvolution.

A source with noise covariance S has the density Σ_k w_k N(y; μ_k, V_k + S). The fit is that of
Bovy, Hogg and Roweis (2011, Annals of Applied Statistics 5, 1657), whose steps are written here in
the gradients of the log density. Sources lie along the last axis, which is the vectorised one.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pcpjax._sky.batches import in_batches, run_compiled

MISSING = 1e4  # the variance of a value that was not measured, which is given as 0
MOST_COMPONENTS = 16
_BATCH = 1024
_PSEUDO_SOURCES = 2.0  # that hold a component to its last place and width


class Noisy(NamedTuple):
    """Sources as (dimension, source), with the noise covariance diag(variance) + shared sharedᵀ."""

    values: Any
    variance: Any
    shared: Any

    def part(self, rows: np.ndarray | slice) -> "Noisy":
        return Noisy(*(part[:, rows] for part in self))

    def without(self, axes: Any) -> "Noisy":
        """Return the sources as if these dimensions had not been measured."""
        used = ~np.isin(np.arange(len(self.values)), axes)[:, None]
        return Noisy(self.values * used, np.where(used, self.variance, MISSING), self.shared * used)

    def scale_errors(self, factor: Any, xp: Any = np) -> "Noisy":
        variance = xp.where(self.variance < MISSING, factor**2 * self.variance, MISSING)
        return Noisy(self.values, variance, factor * self.shared)


class Normals(NamedTuple):
    """`means` is (component, dimension), and `covariances` is (component, dimension, dimension)."""

    means: Any
    covariances: Any

    def log_densities(self, sources: Noisy) -> np.ndarray:
        """Return log N(y; μ, V + S) as (component, source)."""
        if not sources.values.shape[1]:
            return np.empty((len(self.means), 0), np.float32)
        rows = Noisy(*(part.T for part in sources))
        return in_batches(_score_rows, _BATCH, tuple(self.padded()), rows).T[: len(self.means)]

    def padded(self) -> "Normals":
        """Repeat the components up to one number, so that one kernel serves all mixtures."""
        rows = np.arange(MOST_COMPONENTS) % len(self.means)
        return Normals(*(np.asarray(part)[rows] for part in self))

    def draw(self, rng: np.random.Generator, component: np.ndarray, like: Noisy) -> np.ndarray:
        """Draw values as (dimension, source), with the noise of these sources."""
        roots = np.linalg.cholesky(self.covariances)[component]
        true = np.einsum("sab,sb->sa", roots, rng.normal(size=roots.shape[:2]))
        noise = np.sqrt(like.variance) * rng.normal(size=like.variance.shape)
        noise += like.shared * rng.normal(size=len(component))
        return (np.asarray(self.means)[component] + true).T + noise


def log_normals(normals: Normals, sources: Noisy) -> Array:
    """Return log N(y; μ, V + S) as (component, source), by a Cholesky factor written out."""
    (means, covariances), (values, variance, shared) = normals, sources
    factor: dict[tuple[int, int], Array] = {}
    whitened: list[Array] = []
    for i in range(len(values)):
        for j in range(i + 1):
            total = covariances[:, i, j, None] + shared[i] * shared[j] + (i == j) * variance[i]
            rest = total - sum(factor[i, k] * factor[j, k] for k in range(j))
            # The diagonal is held as its inverse.
            factor[i, j] = jax.lax.rsqrt(rest.clip(1e-8)) if i == j else rest * factor[j, j]
        residual = values[i] - means[:, i, None] - sum(factor[i, k] * whitened[k] for k in range(i))
        whitened.append(residual * factor[i, i])
    terms = (jnp.log(factor[i, i]) - (z**2 + np.log(2 * np.pi)) / 2 for i, z in enumerate(whitened))
    return sum(terms, jnp.zeros(()))


def start_normals(sources: Noisy, components: int) -> Normals:
    """Place normals by k-means among the better measured sources, and a broad one for outliers."""
    from scipy.cluster.vq import vq

    noise = np.sum(np.minimum(sources.variance, 10.0), axis=0)
    points = sources.values.T[noise <= np.quantile(noise, 0.7)]
    scale = np.maximum(np.subtract(*np.quantile(points, [0.84, 0.16], axis=0)) / 2, 0.1)
    middle = np.median(points, axis=0)
    scaled = np.arcsinh((points - middle) / scale)  # or far outliers would take the centres
    ordered = scaled[np.argsort(scaled.sum(axis=1))]
    centres = ordered[
        ((np.arange(components - 1) + 0.5) / (components - 1) * len(points)).astype(int)
    ]
    for _ in range(8):
        chosen = vq(scaled, centres)[0] == np.arange(len(centres))[:, None]
        centres = (chosen @ scaled + 1e-3 * centres) / (chosen.sum(axis=1)[:, None] + 1e-3)
    means = np.vstack([middle + scale * np.sinh(centres), middle])
    sds = scale * np.vstack([0.35 * np.cosh(centres), 3 + 0 * middle])
    return Normals(means, sds[:, None] ** 2 * np.eye(len(scale)))


def improve_normals(
    normals: Normals, sources: Noisy, log_priors: np.ndarray, log_rival: np.ndarray, floor: float
) -> tuple[Normals, np.ndarray]:
    """Take one step of expectation-maximisation, and return the responsibilities too.

    With n the sum of a component's responsibilities and Q the log densities weighted by them, the
    step is δμ = V ∂Q/∂μ / n and δV = 2 V (∂Q/∂V) V / n - δμ δμᵀ.

    Args:
        log_priors: (component, source): the log of each component's weight at each source.
        log_rival: The log density of whatever else each source may be.
        floor: The least sd of a component, in any direction.
    """
    (means, covariances), (size, number) = normals, log_priors.shape
    priors = np.pad(log_priors, ((0, MOST_COMPONENTS - size), (0, 0)), constant_values=-1e30)
    columns, padded, parts = (*sources, priors, log_rival, np.ones(number)), normals.padded(), []
    for start in range(0, number, _BATCH):
        batch = [np.zeros((*column.shape[:-1], _BATCH), np.float32) for column in columns]
        for own, column in zip(batch, columns, strict=True):
            own[..., : number - start] = column[..., start : start + _BATCH]
        parts.append(run_compiled(_expectation, tuple(padded), tuple(batch)))
    of_batches, *gradients = zip(*parts, strict=True)
    chances = np.hstack(of_batches)[:size, :number].astype(float)
    by_mean, by_covariance = (np.sum(own, axis=0, dtype=float)[:size] for own in gradients)
    counts = chances.sum(axis=1)[:, None] + _PSEUDO_SOURCES
    steps = np.einsum("kab,kb->ka", covariances, by_mean) / counts
    change = covariances @ (by_covariance + by_covariance.mT) @ covariances / counts[..., None]
    variances, axes = np.linalg.eigh(covariances + change - steps[:, None] * steps[..., None])
    covariances = (axes * np.maximum(variances, floor**2)[:, None]) @ axes.mT
    return Normals(means + steps, covariances), chances


def _score_rows(normals: tuple[Array, Array], rows: Noisy) -> Array:
    return log_normals(Normals(*normals), Noisy(*(part.T for part in rows))).T


def _expectation(normals: tuple[Array, Array], batch: tuple[Array, ...]) -> tuple[Array, ...]:
    *sources, log_priors, log_rival, counted = batch
    logs, pull_back = jax.vjp(lambda *own: log_normals(Normals(*own), Noisy(*sources)), *normals)
    chances = jax.nn.softmax(jnp.vstack([logs + log_priors, log_rival]), axis=0)[:-1] * counted
    return chances, *pull_back(chances)
