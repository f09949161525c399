"""How the colours' zero points vary across the sky, by tiles' errors or by reddening.

Left in, such offsets carry stars or galaxies onto the locus in some places, and GCs off it. They
move every source alike, so they are found as in stellar locus regression (High et al. 2009, AJ 138,
110), with the catalogue's own classes for the locus. Around each place the offsets δ maximise

    Σ_neighbours log f(y_i; δ) - |δ|² / 2 `BAND_SD`²,

over the sources whose colours are no GC's, so that a galaxy's GCs do not pass for an offset.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import sparse
from scipy.spatial import KDTree

from pcpjax._astronomy.luminosity import PER_MAGNITUDE
from pcpjax._photometry.axes import Axes
from pcpjax._photometry.classes import Classes
from pcpjax._photometry.locus import Spectra
from pcpjax._photometry.trends import are_ordinary
from pcpjax._sky import priors
from pcpjax._sky.batches import in_batches
from pcpjax._sky.deconvolution import MISSING, MOST_COMPONENTS, Noisy, Normals, log_normals

_NEIGHBOURS = (64, 256, 1024)
_NODES_IN_A_NEIGHBOURHOOD, _BATCH, _MOST_TRIED = 16, 1024, 2048
_OF_ONE_GROUP = 16  # a source's nearest neighbours may share its colours, and so do not predict it
_WIDTHS = (0.15, 0.08, 0.04, 0.0, 0.0)  # added to the classes in turn, to reach a far offset
_REFITS = 2
_LEAST_SD = 0.01  # magnitudes: about what a survey's calibration leaves (Padmanabhan et al. 2008)
_PRECISION = (PER_MAGNITUDE * priors.BAND_SD) ** -2


class Placed(NamedTuple):
    """Sources along the axes, with their magnitudes and their places as (source, 2)."""

    sources: Noisy
    magnitude: np.ndarray
    places: np.ndarray

    def part(self, rows: np.ndarray) -> "Placed":
        return Placed(self.sources.part(rows), self.magnitude[rows], self.places[rows])


class ZeroPoints(NamedTuple):
    """What the offsets are found with.

    Attributes:
        classes: Those of the sources that are no GCs, with their offsets taken out.
        neighbours: The sources that an offset rests on.
        sd: Of the offsets across the sky, in magnitudes.
    """

    classes: Classes
    neighbours: int
    sd: float

    @classmethod
    def decode(cls, stored: dict[str, Any]) -> "ZeroPoints":
        return cls(Classes.decode(stored["classes"]), stored["neighbours"], stored["sd"])

    def remove(self, axes: Axes, placed: Placed, is_real: np.ndarray) -> Noisy:
        """Return the sources less their offsets. Simulated ones have none."""
        offsets = np.zeros(placed.sources.values.shape)
        offsets[:, is_real] = self.offsets(axes, placed.part(np.flatnonzero(is_real)))
        return shift_colors(placed.sources, offsets, Spectra.along(axes).is_linear[:, None])

    def offsets(self, axes: Axes, placed: Placed) -> np.ndarray:
        """Return δ in the log of each flux ratio as (axis, source), by expectation-maximisation."""
        offsets = np.zeros(placed.sources.values.shape)
        if not len(placed.places):
            return offsets
        gather, spread = _neighbourhoods(placed.places, self.neighbours)
        for width in _WIDTHS:
            classes = self.classes.widened(width * axes.is_band)
            scores, informations = _score_offsets(classes, axes, placed, offsets)
            targets = scores + np.einsum("sab,bs->sa", informations, offsets)
            offsets = (spread @ _solve(gather, targets, informations)).T
        return offsets


def shift_colors(sources: Noisy, offsets: Any, is_linear: Any, xp: Any = np) -> Noisy:
    """Return the sources with each flux ratio divided by exp δ."""
    values, variance, shared = sources
    factors = xp.exp(-offsets * is_linear)
    moved = xp.where(is_linear > 0, (values + 1) * factors - 1, values - offsets)
    known = variance < MISSING
    return Noisy(known * moved, xp.where(known, variance * factors**2, MISSING), shared)


def find_zero_points(
    axes: Axes, placed: Placed, classes: Classes, fit_classes: Callable[[Noisy, Any], Classes]
) -> ZeroPoints | None:
    """Return them if they vary by enough to matter.

    Args:
        classes: Those of the sources as they stand.
        fit_classes: Fits the classes to those of some sources that a mask keeps.
    """
    numbers = [number for number in _NEIGHBOURS if 4 * number <= len(placed.places)]
    if not numbers or not axes.is_band.any():
        return None
    found = _cross_validate(axes, placed, classes, numbers)
    if found.sd < _LEAST_SD:
        return None
    is_linear = Spectra.along(axes).is_linear[:, None]
    for _ in range(_REFITS):
        offsets = found.offsets(axes, placed)
        level = shift_colors(placed.sources, offsets, is_linear)
        classes = fit_classes(level, are_ordinary(axes, level))
        found = _cross_validate(axes, placed, classes, numbers, offsets)
    return found


def _cross_validate(
    axes: Axes, placed: Placed, classes: Classes, numbers: list[int], offsets: Any = 0.0
) -> ZeroPoints:
    """Choose the number of neighbours that best predicts a source's offset.

    A prediction δ gains s · δ - δᵀ I δ / 2 in log density, for the source's score s and
    information I. Where it is right that averages var(δ) tr(I) / 2. The classes' shares vary across
    the sky too, so the part of the score that they could explain does not count.
    """
    offsets = np.broadcast_to(offsets, placed.sources.values.shape)
    scores, informations = _score_offsets(classes, axes, placed, offsets)
    level = shift_colors(placed.sources, offsets, Spectra.along(axes).is_linear[:, None])
    chances = classes.share_out(level, placed.magnitude)[1]
    of_shares = np.vstack([chances, classes.weights_at(placed.magnitude)]).T * np.any(
        scores, axis=1, keepdims=True
    )
    scores -= of_shares @ np.linalg.lstsq(of_shares, scores, 1e-4)[0]
    scores += np.einsum("sab,bs->sa", informations, offsets)
    tried = np.lexsort(placed.places.T)[:: len(scores) // _MOST_TRIED + 1]
    near = KDTree(placed.places).query(placed.places[tried], _OF_ONE_GROUP + numbers[-1])[1]
    gains = []
    for number in numbers:
        gather = _as_matrix(near[:, _OF_ONE_GROUP:][:, :number], len(scores))
        guesses = _solve(gather, scores, informations)
        pulls = scores[tried] - np.einsum("sab,sb->sa", informations[tried], guesses) / 2
        gains.append(np.sum(pulls * guesses))
    variance = 2 * max(*gains, 0) / (np.einsum("saa->", informations[tried]) + 1)
    return ZeroPoints(classes, numbers[np.argmax(gains)], float(np.sqrt(variance) / PER_MAGNITUDE))


def _neighbourhoods(places: np.ndarray, neighbours: int) -> tuple[Any, Any]:
    """Return matrices that sum over each node's neighbours, and average each source's nodes."""
    nodes = places[np.lexsort(places.T)[:: neighbours // _NODES_IN_A_NEIGHBOURHOOD]]
    near = KDTree(places).query(nodes, np.arange(min(neighbours, len(places))) + 1)[1]
    nearest = KDTree(nodes).query(places, np.arange(min(3, len(nodes))) + 1)[1]
    return _as_matrix(near, len(places)), _as_matrix(nearest, len(nodes)) / nearest.shape[1]


def _as_matrix(columns: np.ndarray, size: int) -> sparse.csr_array:
    starts = np.arange(0, columns.size + 1, columns.shape[1])
    return sparse.csr_array((np.ones(columns.size), columns.ravel(), starts), (len(columns), size))


def _solve(gather: Any, targets: np.ndarray, informations: np.ndarray) -> np.ndarray:
    """Return (Σ I + the prior's precision)⁻¹ Σ targets over each neighbourhood."""
    size = targets.shape[1]
    summed = (gather @ informations.reshape(-1, size**2)).reshape(-1, size, size)
    return np.linalg.solve(summed + _PRECISION * np.eye(size), (gather @ targets)[..., None])[
        ..., 0
    ]


def _score_offsets(
    classes: Classes, axes: Axes, placed: Placed, offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each source's gradient in δ and its information, or 0 if it may be a GC.

    The information is that of a normal with the mean covariance of the source's likely classes.
    """
    is_linear = Spectra.along(axes).is_linear
    level = shift_colors(placed.sources, offsets, is_linear[:, None])
    weights = np.log(classes.weights_at(placed.magnitude))
    weights = np.pad(weights, ((0, MOST_COMPONENTS - len(weights)), (0, 0)), constant_values=-1e30)
    shared, rows = (tuple(classes.normals.padded()), is_linear), [*level, weights]
    scores, chances = in_batches(_differentiate, _BATCH, shared, [own.T for own in rows])
    covariances = np.tensordot(chances, classes.normals.padded().covariances, 1)
    covariances += level.variance.T[:, None] * np.eye(len(is_linear))
    covariances += level.shared.T[:, None] * level.shared.T[..., None]
    used = (axes.is_band[:, None] & (level.variance < MISSING) & are_ordinary(axes, level)).T
    slopes = used * (1 + is_linear * level.values.T)
    return used * scores.astype(float), np.linalg.inv(covariances) * slopes[:, None] * slopes[
        ..., None
    ]


def _differentiate(shared: Any, rows: list[Array]) -> tuple[Array, Array]:
    """Return the gradient of log f in δ, and each class's responsibility."""
    normals, is_linear = Normals(*shared[0]), shared[1][:, None]
    *parts, log_weights = (own.T for own in rows)

    def log_density(offsets: Array) -> tuple[Array, Array]:
        level = shift_colors(Noisy(*parts), offsets, is_linear, jnp)
        logs, log_jacobian = log_normals(normals, level) + log_weights, -is_linear * offsets
        return jax.nn.logsumexp(logs, axis=0).sum() + log_jacobian.sum(), jax.nn.softmax(logs, 0)

    scores, chances = jax.grad(log_density, has_aux=True)(0 * parts[0])
    return scores.T, chances.T
