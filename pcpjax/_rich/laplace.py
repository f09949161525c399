"""The marginal likelihood of a patch with some clusters in it, by Laplace's method.

With θ the clusters' traits and the background's parameters together, at their mode,

    log Z = Σ_i log λ_i - mass + log prior(θ) + (P log 2π - log det H) / 2.

H is the prior's curvature plus the sum of each source's score times itself. The mode is found by
Levenberg and Marquardt's method. Between its steps, each smooth field's amplitude moves to where Z
times its own prior is highest (MacKay 1992, Neural Computation 4, 415).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from pcpjax._odds.region import Region
from pcpjax._rich.cluster import Cluster, ClusterTerms
from pcpjax._rich.patch import Patch
from pcpjax._rich.priors import CORE, E1, E2, INDEX, RADIUS, TOTAL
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


class _Point(NamedTuple):
    """The log likelihood plus the clusters' log priors, with its gradient and curvature."""

    value: float
    gradient: np.ndarray
    information: np.ndarray
    log_priors: list[float]
    masses: list[float]
    parts: tuple[np.ndarray, ...]
    intensity: np.ndarray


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
    blocks = np.cumsum([size, *(len(cluster.prior.free) for cluster in clusters)])

    # A trait that nothing fixes, such as a centre, is at least confined to the patch.
    of_traits = np.full(blocks[-1] - size, np.ptp(patch.box, axis=0).max() ** -2)

    def precisions() -> np.ndarray:
        of_modes = np.repeat(np.exp(-2 * log_amplitudes), patch.n_modes)
        return np.concatenate([patch.sds**-2, of_modes, of_traits])

    def placed(flat: np.ndarray) -> list[np.ndarray]:
        values = [cluster.values.copy() for cluster in clusters]
        for own, cluster, part in zip(values, clusters, np.split(flat, blocks)[1:], strict=False):
            own[cluster.prior.free] = part
        return values

    def evaluate(flat: np.ndarray) -> _Point:
        parts = [patch.terms(flat[:size])]
        parts += [own.at(values) for own, values in zip(terms, placed(flat), strict=True)]
        intensities, jacobians, masses, of_masses = zip(*parts, strict=True)
        intensity = held + sum(intensities) + 1e-300
        scores = np.concatenate(jacobians)
        scores *= 1 / intensity
        gradient, information = scores.sum(axis=1) - np.concatenate(of_masses), scores @ scores.T
        log_priors = []
        for cluster, values, low, high in zip(
            clusters, placed(flat), blocks, blocks[1:], strict=False
        ):
            log_prior, slope, curvature = cluster.prior.terms(values)
            gradient[low:high] += slope
            information[low:high, low:high] += curvature
            log_priors.append(log_prior)
        value = np.log(intensity).sum() - sum(masses) + sum(log_priors)
        return _Point(
            value, gradient, information, log_priors, [*masses[1:]], intensities, intensity
        )

    def offsets(flat: np.ndarray) -> np.ndarray:
        return np.concatenate([flat[:size] - means, 0 * of_traits])

    def log_posterior(flat: np.ndarray, point: _Point) -> float:
        return point.value - precisions() @ offsets(flat) ** 2 / 2

    for _ in range(_STAGES):
        terms = [ClusterTerms(region, cluster, patch.rows, patch.box) for cluster in clusters]
        flat = np.concatenate([background, *(one.values[one.prior.free] for one in clusters)])
        low, high = np.hstack([np.outer([-1, 1], np.full(size, np.inf)), *map(_bounds, clusters)])
        first, point, damping = flat, evaluate(flat), _FIRST_DAMPING
        for _ in range(_STEPS):
            information = point.information + np.diag(precisions())
            gradient = point.gradient - precisions() * offsets(flat)
            moving = ~((flat <= low) & (gradient < 0) | (flat >= high) & (gradient > 0))
            step = np.zeros(len(flat))
            damped = information + damping * np.diag(np.diag(information))
            if damping > _FIRST_DAMPING:  # the scores alone have overshot
                damped[fields, fields] += patch.curvature(flat[:size], point.intensity)
            step[moving] = _solve(damped[np.ix_(moving, moving)], gradient[moving])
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
            covariance = _solve(point.information + np.diag(precisions()), np.eye(len(flat)))
            log_amplitudes = _fit_amplitudes(before, flat[fields], np.diag(covariance)[fields])
            if is_settled and np.abs(log_amplitudes - before).max() < 0.07:
                break
        pairs = zip(clusters, placed(flat), point.masses, strict=True)
        clusters = [one._replace(values=values, seen=mass) for one, values, mass in pairs]
        background = flat[:size]
        if np.all(np.abs(flat - first) < (high - low) / 4):
            break

    information = point.information + np.diag(precisions())
    covariance = _solve(information, np.eye(len(flat)))
    log_volume = (blocks[-1] - size) * np.log(2 * np.pi) - np.linalg.slogdet(information)[1]
    log_volume += np.log(precisions()[:size]).sum()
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


def _solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    ridge = 1e-10 * np.diag(np.diag(matrix))  # for rounding, where two traits trade off exactly
    factor = linalg.cho_factor(matrix + ridge, check_finite=False)
    return linalg.cho_solve(factor, right, check_finite=False)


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
