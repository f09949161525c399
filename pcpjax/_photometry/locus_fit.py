"""Fitting the locus to the members of likely hosts, to confirmed GCs and to the catalogue's peak.

With W = g / f divided by its mean over the catalogue, the log posterior has three terms.

- A group with the odds O of being a host, whose sources are members with the chances p under the
  weights W₀, gives log(1 + O Π_i [1 - p_i + p_i W_i / W₀_i]^t), averaged over its red share. The
  power t = 1 / (1 + members / `_MOST_FROM_A_HOST`) keeps any one host from teaching much.
- A confirmed GC gives the log density of its colours and features. Its magnitude does not count,
  as spectra are taken of the brightest.
- The catalogue gives t π Σ_i log(π W_i / U_i + 1 - π), where U is f smoothed, over f. That finds
  the free GCs where they are common. The factor π silences it where a peak is as likely of stars.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import optimize, special

from pcpjax._photometry.locus import OUTLIERS, Locus, Spectra, locus_normals, log_modes
from pcpjax._sky import priors
from pcpjax._sky.batches import run_compiled, to_device
from pcpjax._sky.deconvolution import Noisy, log_normals
from pcpjax._sky.hosts import usual_redness

MEMBER_ROWS, SAMPLE_ROWS, GROUPS = 1024, 1024, 128
RED_SHARES = np.array([0.03, 0.08, 0.17, 0.3, 0.45, 0.6])
SURE = 150.0  # log odds
BOUND = 4.0  # of every parameter but a shift and the turnover, in sds of its prior
_MOST_FROM_A_HOST, _MOST_FROM_THE_PEAK = 25.0, 60.0  # members' worth
_DEGREES_OF_FREEDOM = 4.0  # of the priors of the shifts and the turnover, which a slip puts far off
_OF_PEAK = 4  # its parameters: π, the red share, and a slope and a curvature of U in magnitude
_STEP = 0.05  # of the differences that give the curvature, in sds of the prior


class Rows(NamedTuple):
    """Sources, with all of their weight that the locus does not change.

    Attributes:
        log_colors, log_counts: log f(y | m), and log n(m).
        count: The sources that a row stands for; 0 for padding.
    """

    sources: Noisy
    magnitude: Any
    magnitude_error: Any
    log_colors: Any
    log_counts: Any
    count: Any

    def part(self, rows: np.ndarray, count: Any, size: int) -> "Rows":
        """Return these rows, each counted so often, and padding up to `size`."""
        padded = np.resize(rows if len(rows) else np.zeros(1, int), size)
        counts = np.pad(np.broadcast_to(count, len(rows)), (0, size - len(rows)))
        return Rows._make([self.sources.part(padded), *(own[padded] for own in self[1:-1]), counts])


class Members(NamedTuple):
    """The groups that teach, and their sources.

    Attributes:
        group, chance, log_weight: For each row: its group, p, and log W₀.
        confirmed: 1 for the row of a confirmed GC, which is in no group.
        log_odds, power: For each group: log O and t.
        log_red_prior: (red share, group).
        outliers: For each group, the share of its members that are like any source.
    """

    rows: Rows
    group: Any
    chance: Any
    log_weight: Any
    confirmed: Any
    log_odds: Any
    power: Any
    log_red_prior: Any
    outliers: Any


class Catalogue(NamedTuple):
    """An importance sample of the catalogue.

    Attributes:
        log_smooth: log U, up to a constant.
        power, log_odds: Its t, and the prior's log odds of π.
    """

    rows: Rows
    log_smooth: Any
    power: Any
    log_odds: Any


class LocusPrior(NamedTuple):
    """The parameters are `means + sds * latent`. Where `is_heavy`, a latent value is Student's."""

    means: Any
    sds: Any
    is_heavy: Any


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

    def blur(self, spectra: Spectra) -> np.ndarray:
        """Return the posterior covariance of the modes' place along the axes."""
        size = len(self.locus.shifts)
        jacobian = np.transpose([spectra.offsets(row) for row in np.diag(self.prior.sds[:size])])
        # Student's density has the precision 1 - 2 / n, which is below its curvature, 1 + 1 / n.
        precision = np.linalg.inv(self.covariance)
        precision -= np.diag(3 / _DEGREES_OF_FREEDOM * self.prior.is_heavy)
        covariance = _invert(precision, 1 - 2 / _DEGREES_OF_FREEDOM)
        return jacobian @ covariance[:size, :size] @ jacobian.T

    @property
    def errors(self) -> Locus:
        sds = self.prior.sds * np.sqrt(np.diag(self.covariance))
        return Locus.unpack(sds, len(self.locus.shifts) - 1)


def locus_prior(
    spectra: Spectra, shifts: np.ndarray | None, turnover: tuple[float, float], modulus_sd: float
) -> LocusPrior:
    """Return the prior, given any stated shifts and the turnover's mean and sd."""
    is_band, (_, *log_width) = np.r_[spectra.is_band, 1] > 0, priors.luminosity_priors(modulus_sd)

    def by_axis(of_band: Any, of_feature: Any) -> np.ndarray:
        return np.where(is_band, np.reshape(of_band, (2, -1)), np.reshape(of_feature, (2, 1)))

    of_bands = (0.0, priors.BAND_SD) if shifts is None else (shifts, 1e-3 + 0 * shifts)
    scatters = [
        (np.log(median), sd) for median, sd in (priors.BAND_SCATTER, priors.FEATURE_SCATTER)
    ]
    scalars = [(0, priors.GAP_LOG_SD), (0, priors.ERROR_LOG_SD), turnover, log_width]
    of_peak = [(0.0, 2.0), priors.RED_LOG_ODDS, (0.0, 1.0), (0.0, 0.3)]
    means, sds = np.hstack(
        [by_axis(of_bands, (0.0, 1.0)), by_axis(*scatters), np.transpose(scalars + of_peak)]
    )
    is_heavy = np.r_[is_band, 0 * is_band, 0, 0, 1, 0, np.zeros(_OF_PEAK)]
    return LocusPrior(means, sds, is_heavy)


def most_weight(sources: Any) -> Any:
    """Return 3 √N: as in truncated importance sampling (Ionides 2008), no weight is larger."""
    return 3 * sources**0.5


def group_power(members: np.ndarray) -> np.ndarray:
    return 1 / (1 + members / _MOST_FROM_A_HOST)


def peak_power(sources: int) -> float:
    return 1 / (1 + sources / _MOST_FROM_THE_PEAK)


def fit_locus(
    spectra: Spectra,
    prior: LocusPrior,
    members: Members,
    catalogue: Catalogue,
    start: np.ndarray | None = None,
    is_last: bool = False,
) -> LocusFit:
    """Climb from `start`, and from a locus wide enough to reach members that lie far off it.

    A wrong locus makes every host unlikely, and any peak faint. So the second climb first gives
    poor groups even odds, takes rich ones to be hosts, and holds π above a quarter.

    The higher top is kept, for the next scan to test. The last fit climbs from `start` and from the
    spectra, and keeps the top with more evidence, so a locus that chance groups suggest is dropped.
    """
    data, dimensions = to_device((spectra, prior, members, catalogue)), len(spectra.gap)

    log_odds = np.where(members.outliers > 0, SURE, np.maximum(members.log_odds, 0.0))
    hopeful = to_device(members._replace(log_odds=log_odds))

    def evaluate(latent: np.ndarray, groups: Members = data[2]) -> list[np.ndarray]:
        given = (*data[:2], groups, data[3])
        return [np.asarray(own, float) for own in run_compiled(_loss_and_gradient, latent, *given)]

    def climb(start: np.ndarray, is_hopeful: bool = False) -> optimize.OptimizeResult:
        bounds = np.outer(np.where(prior.is_heavy, 10 * BOUND, BOUND), [-1, 1])
        groups = hopeful if is_hopeful else data[2]
        bounds[-_OF_PEAK, 0] = -0.5 if is_hopeful else -BOUND
        options = {"jac": True, "bounds": bounds, "tol": 1e-4, "options": {"maxiter": 60}}
        return optimize.minimize(lambda at: tuple(evaluate(at, groups)[:2]), start, **options)

    def curve(top: optimize.OptimizeResult) -> tuple[Any, ...]:
        """Return minus its log evidence by Laplace's method, its place, information and scores."""
        _, gradient, log_weights, *_ = evaluate(top.x)
        nudged = [evaluate(top.x + step) for step in _STEP * np.eye(len(top.x))]
        information = np.array([own[1] - gradient for own in nudged]) / _STEP
        scores = np.transpose([own[2] - log_weights for own in nudged]) / _STEP
        occam = is_last * np.linalg.slogdet(_invert(information))[1] / 2
        return top.fun - occam, top.x, information, scores

    wide = np.zeros(len(prior.means))
    wide[dimensions + 1 : 2 * dimensions + 2] = BOUND / 2
    usual = 1.0 * (np.arange(len(wide)) == len(wide) - _OF_PEAK)
    starts = [usual if start is None else start, usual if is_last else climb(wide, True).x]
    climbs = sorted(map(climb, starts), key=lambda top: top.fun)
    tops = map(curve, climbs if is_last else climbs[:1])
    _, latent, information, scores = min(tops, key=lambda top: top[0])
    *_, chances, hosts, peak_share = evaluate(latent)
    taught = chances * members.power[members.group.astype(int)]
    return LocusFit(
        Locus.unpack(prior.means + prior.sds * latent, dimensions),
        prior,
        latent,
        _invert(information),
        float(
            chances @ (hosts > 0.5)[members.group.astype(int)]
            + members.confirmed @ members.rows.count
        ),
        float(np.sum(hosts > 0.5)),
        float(peak_share),
        _hold_out(members.group.astype(int), taught, scores, information),
    )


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
    own = np.einsum("gi,ip,iq->gpq", of_group, scores, scores, optimize=True)
    covariances = _invert(information - own)
    blur = np.eye(len(information)) + covariances @ own.sum(axis=0) / (taught.sum() + 1e-9)
    steps = -np.linalg.solve(blur, covariances @ (of_group @ scores)[..., None])[..., 0]
    return np.sum(scores * steps[group], axis=1)


def _loss_and_gradient(latent: Array, *data: Any) -> tuple[Array, ...]:
    (loss, by_products), gradient = jax.value_and_grad(_loss, has_aux=True)(latent, *data)
    return loss, gradient, *by_products


def _loss(
    latent: Array, spectra: Spectra, prior: LocusPrior, members: Members, catalogue: Catalogue
) -> tuple[Array, tuple[Array, ...]]:
    """Return minus the log posterior; each member's log W and chance; and each group's chance."""
    values, number = prior.means + prior.sds * latent, len(members.group)
    locus = Locus.unpack(values, len(spectra.gap))
    rows = jax.tree.map(lambda *own: jnp.hstack(own), members.rows, catalogue.rows)
    sources = rows.sources.scale_errors(jnp.exp(locus.log_error_scale), jnp)
    modes = log_modes(log_normals(locus_normals(locus, spectra, xp=jnp), sources), jnp)
    most = jnp.log(most_weight(jnp.sum(catalogue.rows.count)))
    of_modes = jnp.exp(most - jnp.logaddexp(0, most + rows.log_colors - modes))
    colors = OUTLIERS + of_modes
    variance = jnp.exp(2 * locus.log_width) + rows.magnitude_error**2
    log_light = -((rows.magnitude - locus.turnover) ** 2 / variance + jnp.log(variance)) / 2
    log_light -= rows.log_counts
    peak_odds, peak_red, slope, curvature = values[-_OF_PEAK:]
    red = jnp.append(RED_SHARES, jax.nn.sigmoid(peak_red))[:, None]
    log_colors = jnp.log((1 - red) * colors[0] + red * colors[1])
    count = catalogue.rows.count

    def normalise(logs: Array) -> Array:
        return logs - jax.nn.logsumexp(logs, -1, count / jnp.sum(count), keepdims=True)

    # The members that the sample missed count too, or a locus could hide between its rows.
    missed = 1 - jnp.sum(count > 0) / jnp.sum(count)
    counted = jnp.append(missed * members.rows.count, count)
    logs = log_colors + log_light
    logs -= jax.nn.logsumexp(logs, -1, counted / jnp.sum(counted), keepdims=True)

    group = members.group.astype(int)
    scale = members.chance * jnp.exp(-members.log_weight.clip(-30))
    gains = jnp.log(scale * (1 - members.outliers[group]) + 1e-20) + logs[:-1, :number]
    others = 1 - members.chance + scale * members.outliers[group]
    factors = jnp.logaddexp(jnp.log(others + 1e-20), gains)
    grouped = members.rows.count * (1 - members.confirmed)
    by_red = jax.ops.segment_sum((grouped * factors).T, group, GROUPS).T
    by_red = members.power * by_red + members.log_red_prior
    log_odds = members.log_odds + jax.nn.logsumexp(by_red, axis=0)
    of_hosts = jnp.sum((members.power > 0) * jax.nn.softplus(log_odds))
    of_confirmed = jnp.sum(members.rows.count * members.confirmed * log_colors[-1, :number])

    magnitude = catalogue.rows.magnitude
    off = magnitude - jnp.sum(count * magnitude) / jnp.sum(count)
    tilted = catalogue.log_smooth + off * (slope + curvature * jnp.tanh(off / 2) * 2)
    peak_odds += catalogue.log_odds
    # The outliers are left out: they follow f, and so would claim every peak that it has.
    peaked = jnp.log((1 - red[-1]) * of_modes[0] + red[-1] * of_modes[1] + 1e-20) + log_light
    mixed = jnp.logaddexp(
        jax.nn.log_sigmoid(peak_odds) + normalise(peaked[number:]),
        jax.nn.log_sigmoid(-peak_odds) + normalise(tilted),
    )
    mixed -= normalise(catalogue.log_smooth)
    of_peak = catalogue.power * jax.nn.sigmoid(peak_odds) * jnp.sum(count * mixed)

    heavy = (_DEGREES_OF_FREEDOM + 1) / 2 * jnp.log1p(latent**2 / _DEGREES_OF_FREEDOM)
    of_prior = jnp.sum(jnp.where(prior.is_heavy > 0, heavy, latent**2 / 2))
    hosts, of_red = jax.nn.sigmoid(log_odds) * (members.power > 0), jax.nn.softmax(by_red, axis=0)
    chances = grouped * hosts[group] * jnp.sum(of_red[:, group] * jnp.exp(gains - factors), axis=0)
    log_weights = logs[np.argmin(np.abs(RED_SHARES - priors.POOR_RED_SHARE)), :number]
    peak = jax.nn.sigmoid(peak_odds) * -jnp.expm1(-of_peak.clip(0) / 2)
    return of_prior - of_hosts - of_confirmed - of_peak, (log_weights, chances, hosts, peak)


def log_red_prior(totals: np.ndarray) -> np.ndarray:
    """Return the prior at `RED_SHARES` of hosts with these totals, as (red share, host)."""
    log_odds = priors.RED_LOG_ODDS[0] + usual_redness(totals + 1)
    off = (special.logit(RED_SHARES)[:, None] - log_odds) / priors.REDNESS.sd
    return special.log_softmax(-(off**2) / 2, axis=0)
