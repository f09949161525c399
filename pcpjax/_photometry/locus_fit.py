"""Finding the mode of the locus's posterior, for one catalogue or for several that share it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.linalg import block_diag

from pcpjax._photometry.locus import Locus, Spectra
from pcpjax._photometry.locus_posterior import (
    DEGREES_OF_FREEDOM,
    GROUPS,
    OF_PEAK,
    LocusPrior,
    Training,
    likelihood_loss,
    prior_loss,
)
from pcpjax._sky.batches import compiled, to_device

SURE = 150.0  # log odds
BOUND = 4.0  # of every parameter but a shift and the turnover, in sds of its prior
_STEP = 0.05  # of the differences that give the curvature, in sds of the prior
# How far one field's locus lies from the others', in sds of the prior. In a band that is 0.03 mag.
_BETWEEN_FIELDS = 0.3
_FIELDS_ALIKE = 10.0  # for each whose zero points are quite unlike the others'


class LocusFit(NamedTuple):
    """The posterior's mode and its normal approximation.

    Attributes:
        latent, covariance: In sds of the prior.
        members: Those of the likely hosts that taught, each counted by its chance.
        peak_share: π, times the chance that the catalogue has such a peak.
        held_out: For each row of `Members`: its log weight's change if its group teaches nothing.
    """

    locus: Locus
    prior: LocusPrior
    latent: np.ndarray
    covariance: np.ndarray
    members: float
    hosts: float
    peak_share: float
    held_out: np.ndarray
    log_evidence: float

    @property
    def values(self) -> np.ndarray:
        return self.prior.values(self.latent)

    def blur(self, spectra: Spectra) -> np.ndarray:
        """Return the posterior covariance of the modes' place along the axes."""
        size = len(self.locus.shifts)
        jacobian = np.transpose([spectra.offsets(row) for row in self.prior.scale[:size].T])
        # Student's density has the precision 1 - 2 / n, which is below its curvature, 1 + 1 / n.
        precision = np.linalg.inv(self.covariance)
        precision -= np.diag(3 / DEGREES_OF_FREEDOM * self.prior.is_heavy)
        covariance = _invert(precision, 1 - 2 / DEGREES_OF_FREEDOM)
        return jacobian @ covariance @ jacobian.T

    @property
    def errors(self) -> Locus:
        sds = np.sqrt(np.diag(self.prior.scale @ self.covariance @ self.prior.scale.T))
        return Locus.unpack(sds, len(self.locus.shifts) - 1)


class _Mode(NamedTuple):
    """A mode, with the prior's and then each catalogue's gradient and information there.

    Attributes:
        scores: (row of `Members`, parameter): the gradient of each log weight, of the last one.
    """

    loss: float
    latent: np.ndarray
    gradients: np.ndarray
    informations: np.ndarray
    scores: np.ndarray

    @property
    def log_evidence(self) -> float:
        """Return Laplace's approximation, up to a constant."""
        return np.linalg.slogdet(_invert(self.informations.sum(axis=0)))[1] / 2 - self.loss


class _Posterior:
    """Minus the log posterior, summed over catalogues."""

    def __init__(self, spectra: Spectra, prior: LocusPrior, trainings: Sequence[Training]) -> None:
        self.spectra, self.prior, self.trainings = to_device((spectra, prior, list(trainings)))
        self.is_heavy = prior.is_heavy
        self.bounds = np.outer(np.where(prior.is_heavy, 10 * BOUND, BOUND), [-1, 1])
        self.usual = 1.0 * (np.arange(len(prior.means)) == len(prior.means) - OF_PEAK)

    def terms(self, latent: np.ndarray) -> list[list[np.ndarray]]:
        """Return what `prior_loss` gives, and then what `likelihood_loss` does for each."""
        terms = [prior_loss(latent, self.is_heavy)] + [
            compiled(likelihood_loss)(np.float32(latent), self.spectra, self.prior, *training)
            for training in self.trainings
        ]
        return [[np.asarray(own, float) for own in term] for term in terms]

    def climb(self, start: np.ndarray) -> optimize.OptimizeResult:
        def loss(latent: np.ndarray) -> tuple[float, np.ndarray]:
            losses, gradients = zip(*(term[:2] for term in self.terms(latent)), strict=True)
            return np.sum(losses), np.sum(gradients, axis=0)

        options = {"jac": True, "bounds": self.bounds, "tol": 1e-4, "options": {"maxiter": 60}}
        return optimize.minimize(loss, start, **options)

    def curve(self, top: optimize.OptimizeResult) -> _Mode:
        """Take the curvature by differences, which cost less than compiling a Hessian."""
        steps = _STEP * np.eye(len(top.x) + 1, len(top.x), -1)
        terms = [self.terms(top.x + step) for step in steps]
        gradients = np.array([[term[1] for term in each] for each in terms])
        log_weights = np.array([each[-1][2] for each in terms])
        informations = (gradients[1:] - gradients[0]).swapaxes(0, 1) / _STEP
        scores = (log_weights[1:] - log_weights[0]).T / _STEP
        return _Mode(top.fun, top.x, gradients[0], informations, scores)

    def best_mode(self, starts: Sequence[np.ndarray]) -> _Mode:
        """Return the mode with most evidence, so that one that chance groups suggest is dropped."""
        return max(map(self.curve, map(self.climb, starts)), key=lambda mode: mode.log_evidence)


def fit_locus(
    spectra: Spectra,
    prior: LocusPrior,
    training: Training,
    earlier: LocusFit | None = None,
    is_last: bool = False,
) -> LocusFit:
    """Climb from `earlier` and from afar, and keep the higher top for the next scan to test.

    The last fit climbs from `earlier` and from the prior's mean, and goes by the evidence.
    """
    posterior, members = _Posterior(spectra, prior, [training]), training.members
    start = prior.latent(earlier.values) if earlier else posterior.usual
    if is_last:
        mode = posterior.best_mode([start, posterior.usual])
    else:
        tops = map(posterior.climb, [start, _climb_from_afar(spectra, prior, [training])])
        mode = posterior.curve(min(tops, key=lambda top: top.fun))
    *_, chances, hosts, peak_share = posterior.terms(mode.latent)[-1]
    group, information = members.group.astype(int), mode.informations.sum(axis=0)
    return LocusFit(
        Locus.unpack(prior.values(mode.latent), len(spectra.gap)),
        prior,
        mode.latent,
        _invert(information),
        float(chances @ (hosts > 0.5)[group] + members.confirmed @ members.rows.count),
        float(np.sum(hosts > 0.5)),
        float(peak_share),
        _hold_out(group, chances * members.power[group], mode.scores, information),
        mode.log_evidence + prior.log_weight,
    )


def pool_loci(
    spectra: Spectra, prior: LocusPrior, trainings: Sequence[Training]
) -> list[LocusPrior]:
    """Fit one locus to several catalogues, and return its posterior as a prior for one field.

    There is one for each catalogue, and a last one for any other. A catalogue's own term is taken
    out by a Newton step, δ = (H - H_own)⁻¹ ∇_own, as its own fit will count that again.
    """
    posterior = _Posterior(spectra, prior, trainings)
    mode = posterior.best_mode([posterior.usual, _climb_from_afar(spectra, prior, trainings)])
    informations = np.vstack([mode.informations[1:], 0 * mode.informations[:1]])
    gradients = np.vstack([mode.gradients[1:], 0 * mode.gradients[:1]])
    covariances = _invert(mode.informations.sum(axis=0) - informations)
    latents = mode.latent + np.einsum("kpq,kq->kp", covariances, gradients)
    latents = latents.clip(*posterior.bounds.T)
    latents[:, -OF_PEAK:] = 0.0  # each field has its own peak
    variances, axes = np.linalg.eigh(covariances[:, :-OF_PEAK, :-OF_PEAK])
    roots = (axes * np.sqrt(variances + _BETWEEN_FIELDS**2).clip(max=1)[:, None]) @ axes.mT
    scales = (prior.scale @ block_diag(root, np.eye(OF_PEAK)) for root in roots)
    return [
        LocusPrior(prior.values(latent), scale, prior.is_heavy, np.log(_FIELDS_ALIKE))
        for latent, scale in zip(latents, scales, strict=True)
    ]


def _climb_from_afar(
    spectra: Spectra, prior: LocusPrior, trainings: Sequence[Training]
) -> np.ndarray:
    """Climb from a locus that is wide enough to reach members that lie far off it.

    A wrong locus makes every host unlikely, and any peak faint. So this climb gives poor groups
    even odds, takes rich ones to be hosts, and holds π above a quarter.
    """

    def presume_hosts(training: Training) -> Training:
        members = training.members
        log_odds = np.where(members.is_rich, SURE, np.maximum(members.log_odds, 0.0))
        return training._replace(members=members._replace(log_odds=log_odds))

    posterior = _Posterior(spectra, prior, list(map(presume_hosts, trainings)))
    posterior.bounds[-OF_PEAK, 0] = -0.5
    wide, size = np.zeros(len(prior.means)), len(spectra.gap) + 1
    wide[size : 2 * size] = BOUND / 2
    return posterior.climb(wide).x


def _invert(information: np.ndarray, least: float = 1.0) -> np.ndarray:
    """Return the covariances, nowhere wider than the prior."""
    precisions, axes = np.linalg.eigh(information + information.mT)
    return (axes / np.maximum(precisions / 2, least)[..., None, :]) @ axes.mT


def _hold_out(
    group: np.ndarray, taught: np.ndarray, scores: np.ndarray, information: np.ndarray
) -> np.ndarray:
    """Take one Newton step without each group, δ = -(H - H_group)⁻¹ ∇_group; return score · δ.

    The locus is used with its own doubt C as a blur, which shrinks a score by 1 + C I, for one
    member's mean information I.
    """
    of_group = (group == np.arange(GROUPS)[:, None]) * taught
    own = np.tensordot(of_group, scores[:, None] * scores[..., None], 1)
    covariances = _invert(information - own)
    blur = np.eye(len(information)) + covariances @ own.sum(axis=0) / (taught.sum() + 1e-9)
    steps = -np.linalg.solve(blur, covariances @ (of_group @ scores)[..., None])[..., 0]
    return np.sum(scores * steps[group], axis=1)
