"""The marginal likelihood of a patch with some clusters in it, by Laplace's method.

With θ the clusters' traits and the background's parameters together, at their mode,

    log Z = Σ_i log λ_i - mass + log prior(θ) + (P log 2π - log det H) / 2.

H is the prior's curvature plus the sum of each source's score times itself. The mode is found by
Levenberg and Marquardt's method. Between its steps, each smooth field's amplitude moves to where Z
times its own prior is highest (MacKay 1992, Neural Computation 4, 415).
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from pcpjax._odds.region import Region
from pcpjax._rich.cluster import Cluster, ClusterTerms
from pcpjax._rich.patch import Patch
from pcpjax._rich.priors import CORE, E1, E2, INDEX, RADIUS, TOTAL, ClusterPrior
from pcpjax._sky import priors
from pcpjax._sky.hosts import INDEX_RANGE
from pcpjax._sky.rich_cluster import N_TRAITS, RING

_STAGES, _STEPS = 5, 25
_FIRST_DAMPING = 0.01
_SETTLED = 0.05  # a step that promises less of the log posterior is not taken
_LOG_AMPLITUDES = np.log(priors.FIELD_AMPLITUDES)


class Evidence(NamedTuple):
    """A fit of a patch.

    Attributes:
        background, log_amplitudes: At the mode.
        smooth, own, intensity: At the patch's sources: of the background, each cluster, and all.
    """

    log_evidence: float
    log_likelihood: float
    clusters: list[Cluster]
    background: np.ndarray
    log_amplitudes: np.ndarray
    smooth: np.ndarray
    own: list[np.ndarray]
    intensity: np.ndarray


class _Point:
    """The log likelihood plus the clusters' log priors. A step that is refused needs no more."""

    def __init__(
        self,
        patch: Patch,
        held: np.ndarray,
        background: np.ndarray,
        clusters: Sequence[tuple[ClusterPrior, ClusterTerms, np.ndarray]],
    ) -> None:
        self._patch, self._background = patch, background
        terms = [patch.terms(background), *(own.at(values) for _, own, values in clusters)]
        self.parts, self._jacobians, masses, self._of_masses = zip(*terms, strict=True)
        self._priors = [prior.terms(values) for prior, _, values in clusters]
        self.masses, self.log_priors = masses[1:], [one[0] for one in self._priors]
        self.intensity = held + sum(self.parts) + 1e-300
        self.value = np.log(self.intensity).sum() - sum(masses) + sum(self.log_priors)

    @cached_property
    def gradient(self) -> np.ndarray:
        slopes = [np.zeros(len(self._background)), *(one[1] for one in self._priors)]
        return self._scores.sum(axis=1) - np.concatenate(self._of_masses) + np.concatenate(slopes)

    @cached_property
    def information(self) -> np.ndarray:
        information, end = self._scores @ self._scores.T, len(self._background)
        for _, _, curvature in self._priors:
            own = slice(end, end := end + len(curvature))
            information[own, own] += curvature
        return information

    @cached_property
    def curvature(self) -> np.ndarray:
        return self._patch.curvature(self._background, self.intensity)

    @cached_property
    def _scores(self) -> np.ndarray:
        scores = np.concatenate(self._jacobians)
        scores *= 1 / self.intensity
        return scores


def weigh_patch(
    region: Region,
    patch: Patch,
    held: np.ndarray,
    clusters: Sequence[Cluster],
    start: Evidence | None = None,
) -> Evidence:
    """Fit these clusters and the background, beside the fixed intensity `held` at each source."""
    clusters, size = list(clusters), len(patch.means) + 2 * patch.n_modes
    means = np.r_[patch.means, np.zeros(2 * patch.n_modes)]
    background = start.background if start else _start_background(patch, held, clusters)
    log_amplitudes = start.log_amplitudes if start else _LOG_AMPLITUDES
    fields = slice(size - 2 * patch.n_modes, size)
    frees = [cluster.prior.free for cluster in clusters]
    blocks = np.cumsum([size, *map(len, frees)])

    # A trait that nothing fixes, such as a centre, is at least confined to the patch.
    of_traits = np.full(blocks[-1] - size, np.ptp(patch.box, axis=0).max() ** -2)

    def precisions_of(log_amplitudes: np.ndarray) -> np.ndarray:
        of_modes = np.repeat(np.exp(-2 * log_amplitudes), patch.n_modes)
        return np.concatenate([patch.sds**-2, of_modes, of_traits])

    def placed(flat: np.ndarray) -> list[np.ndarray]:
        values = [cluster.values.copy() for cluster in clusters]
        for own, free, low, high in zip(values, frees, blocks, blocks[1:], strict=False):
            own[free] = flat[low:high]
        return values

    def evaluate(flat: np.ndarray) -> _Point:
        each = zip((one.prior for one in clusters), terms, placed(flat), strict=True)
        return _Point(patch, held, flat[:size], list(each))

    def offsets(flat: np.ndarray) -> np.ndarray:
        return np.concatenate([flat[:size] - means, 0 * of_traits])

    def log_posterior(flat: np.ndarray, point: _Point) -> float:
        return point.value - precisions @ offsets(flat) ** 2 / 2

    precisions = precisions_of(log_amplitudes)
    for _ in range(_STAGES):
        terms = [ClusterTerms(region, cluster, patch.rows, patch.box) for cluster in clusters]
        flat = np.concatenate([background, *(one.values[one.prior.free] for one in clusters)])
        low, high = np.hstack([np.outer([-1, 1], np.full(size, np.inf)), *map(_bounds, clusters)])
        first, point, damping = flat, evaluate(flat), _FIRST_DAMPING
        for _ in range(_STEPS):
            damped = _plus_diagonal(point.information, precisions)
            damped.flat[:: len(flat) + 1] *= 1 + damping
            if damping > _FIRST_DAMPING:  # the scores alone have overshot
                damped[fields, fields] += point.curvature
            gradient = point.gradient - precisions * offsets(flat)
            at_bound = (flat <= low) & (gradient < 0) | (flat >= high) & (gradient > 0)
            damped[at_bound], damped[:, at_bound], damped[at_bound, at_bound] = 0.0, 0.0, 1.0
            step = _solve(damped, np.where(at_bound, 0.0, gradient))
            trial = np.clip(flat + step / max(np.abs(step[:size]).max() / 2, 1), low, high)
            is_settled = abs((trial - flat) @ gradient) < 2 * _SETTLED
            if not is_settled:
                proposed = evaluate(trial)
                gain = log_posterior(trial, proposed) - log_posterior(flat, point)
                is_good = gain > 0.15 * (trial - flat) @ gradient
                damping = damping / 4 if is_good else 4 * damping + 0.02
                if not gain > 0:
                    continue
                flat, point = trial, proposed
            before = log_amplitudes
            variances = _variances(_plus_diagonal(point.information, precisions))
            log_amplitudes = _fit_amplitudes(before, flat[fields], variances[fields])
            precisions = precisions_of(log_amplitudes)
            if is_settled and np.abs(log_amplitudes - before).max() < 0.07:
                break
        pairs = zip(clusters, placed(flat), point.masses, strict=True)
        clusters = [one._replace(values=values, seen=mass) for one, values, mass in pairs]
        background = flat[:size]
        if np.all(np.abs(flat - first) < (high - low) / 4):
            break

    information = _plus_diagonal(point.information, precisions)
    covariance = _solve(information, np.eye(len(flat)))
    log_volume = (blocks[-1] - size) * np.log(2 * np.pi) - np.linalg.slogdet(information)[1]
    log_volume += np.log(precisions[:size]).sum()
    if region.velocities:  # the background's mean and spread were fitted to these very sources
        log_volume -= 2 * np.log1p(
            region.velocities.known[patch.rows] @ (point.parts[0] / point.intensity)
        )
    excess = 2 * (log_amplitudes - _LOG_AMPLITUDES)
    of_amplitudes = np.sum(np.expm1(excess) - excess)
    for place, (one, low, high) in enumerate(zip(clusters, blocks, blocks[1:], strict=False)):
        own, full = slice(low, high), np.zeros((2, N_TRAITS, N_TRAITS))
        free = np.ix_(one.prior.free, one.prior.free)
        full[0][free], full[1][free] = covariance[own, own], np.linalg.inv(information[own, own])
        price = point.log_priors[place] + np.linalg.slogdet(2 * np.pi * full[1][free])[1] / 2
        clusters[place] = one._replace(covariance=full[0], conditional=full[1], log_price=price)
    return Evidence(
        log_posterior(flat, point) + (log_volume - of_amplitudes) / 2,
        point.value - sum(point.log_priors),
        clusters,
        background,
        log_amplitudes,
        point.parts[0],
        [*point.parts[1:]],
        point.intensity,
    )


def _plus_diagonal(matrix: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
    total = matrix.copy()
    total.flat[:: len(total) + 1] += diagonal
    return total


def _factor(matrix: np.ndarray) -> np.ndarray:
    """Return Cholesky's upper factor, with a ridge for where two traits trade off exactly."""
    ridged = _plus_diagonal(matrix, 1e-10 * matrix.diagonal())
    factor, fault = lapack.dpotrf(ridged.T, overwrite_a=True)
    if fault:
        raise np.linalg.LinAlgError("the curvature of a patch's fit is not positive.")
    return factor


def _solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    return lapack.dpotrs(_factor(matrix), right)[0]


def _variances(information: np.ndarray) -> np.ndarray:
    root = lapack.dtrtri(_factor(information), overwrite_c=True)[0]
    return np.einsum("ij,ij->i", root, root)


def _start_background(patch: Patch, held: np.ndarray, clusters: Sequence[Cluster]) -> np.ndarray:
    """Return flat fields, at the densities that hold the sources that the clusters do not."""
    values = np.r_[patch.means, np.zeros(2 * patch.n_modes)]
    taken = sum(cluster.seen for cluster in clusters)
    for _ in range(4):
        smooth, jacobian, _, of_mass = patch.terms(values)
        members = np.sum(jacobian[:2] / (smooth + held + 1e-300), axis=1)
        members *= max(1 - taken / (members.sum() + 1), 0.1)
        weight = np.minimum(patch.sds[:2] ** 2, 1.0)
        values[:2] += np.log((members * weight + 1) / (of_mass[:2] * weight + 1))
    return values


def _fit_amplitudes(now: np.ndarray, modes: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Solve Σ w² / a² - (modes that the data fix) = a² / a₀² - 1, for a half-normal prior."""
    squares = np.sum(modes.reshape(2, -1) ** 2, axis=1)
    left, usual = (
        len(modes) / 2 - variances.reshape(2, -1).sum(axis=1) * np.exp(-2 * now) - 1,
        np.exp(2 * _LOG_AMPLITUDES),
    )
    return np.log((np.sqrt(left**2 + 4 * squares / usual) - left) * usual / 2 + 1e-6) / 2


def _bounds(cluster: Cluster) -> np.ndarray:
    """Return how far its free traits may move before its nodes must be laid anew."""
    host, room = cluster.host, np.full(N_TRAITS, np.inf)
    thin = 2 * min(host.core if cluster.kind == RING else np.inf, host.radius**2 / cluster.major)
    room[[TOTAL, RADIUS, INDEX, CORE]] = 2.5, 0.8, 1.2, 1.0 if cluster.kind == RING else 2.0
    room[:2], room[[E1, E2]] = host.radius, 0.6
    if not cluster.is_blob:
        room[:2], room[[RADIUS, E1, E2]] = thin, np.clip(2 * thin / cluster.major, 0.1, 0.5)
    low, high = cluster.values - room, cluster.values + room
    low[INDEX], high[INDEX] = np.clip(
        [low[INDEX], high[INDEX]], *np.add(np.log(INDEX_RANGE), [0.01, -0.01])
    )
    if cluster.kind == RING:
        high[CORE] = min(high[CORE], cluster.values[RADIUS] + np.log(priors.WIDEST_RING))
    high[TOTAL] = min(
        high[TOTAL],
        cluster.prior.log_totals[-12] if cluster.prior.log_totals is not None else np.inf,
    )
    return np.array([np.minimum(low, high), high])[:, cluster.prior.free]
