"""The log posterior of the locus, from likely hosts, confirmed GCs and the catalogue's peak.

With W = g / f divided by its mean over the catalogue, the log likelihood has three terms.

- A group with the odds O of being a host, whose sources are members with the chances p under the
  weights W₀, gives log(1 + O Π_i [1 - p_i + p_i ((1 - ε) W_i + ε) / W₀_i]^t), averaged over its
  red share. A share ε of a rich group's members are like any source. The power
  t = 1 / (1 + members / `_MOST_FROM_A_HOST`) keeps any one host from teaching much.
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
from scipy import special

from pcpjax._photometry.locus import OUTLIERS, Locus, Spectra, locus_normals, log_modes
from pcpjax._sky import priors
from pcpjax._sky.deconvolution import Noisy, log_normals
from pcpjax._sky.hosts import usual_redness

MEMBER_ROWS, SAMPLE_ROWS, GROUPS = 1024, 1024, 128
RED_SHARES = np.array([0.03, 0.08, 0.17, 0.3, 0.45, 0.6])
DEGREES_OF_FREEDOM = 4.0  # of the priors of the shifts and the turnover, which a slip puts far off
OF_PEAK = 4  # its parameters: π, the red share, and a slope and a curvature of U in magnitude
_MOST_FROM_A_HOST, _MOST_FROM_THE_PEAK = 25.0, 60.0  # members' worth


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
        log_odds, power, outliers: For each group: log O, t and ε.
        log_red_prior: (red share, group).
        is_rich: For each group, whether it was fitted as a rich cluster.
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
    is_rich: Any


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


class Training(NamedTuple):
    """What one catalogue says of the locus."""

    members: Members
    catalogue: Catalogue


class LocusPrior(NamedTuple):
    """The parameters are `means + scale @ latent`. A heavy latent value is Student's.

    Attributes:
        log_weight: The log odds that this prior holds, and not the spectra's.
    """

    means: Any
    scale: Any
    is_heavy: Any
    log_weight: Any = 0.0

    def values(self, latent: Any) -> Any:
        """Return the parameters, by a sum that a GPU does not round as it would a product."""
        return self.means + (self.scale * latent).sum(axis=-1)

    def latent(self, values: np.ndarray) -> np.ndarray:
        """Return the inverse of `values`."""
        return np.linalg.solve(self.scale, values - self.means)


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
    is_heavy = np.r_[is_band, 0 * is_band, 0, 0, 1, 0, np.zeros(OF_PEAK)]
    return LocusPrior(means, np.diag(sds), is_heavy)


def most_weight(sources: Any) -> Any:
    """Return 3 √N: as in truncated importance sampling (Ionides 2008), no weight is larger."""
    return 3 * sources**0.5


def group_power(members: np.ndarray) -> np.ndarray:
    return 1 / (1 + members / _MOST_FROM_A_HOST)


def peak_power(sources: int) -> float:
    return 1 / (1 + sources / _MOST_FROM_THE_PEAK)


def likelihood_loss(latent: Array, *data: Any) -> tuple[Array, ...]:
    """Return minus the log likelihood, its gradient, and the by-products of `_loss`."""
    (loss, by_products), gradient = jax.value_and_grad(_loss, has_aux=True)(latent, *data)
    return loss, gradient, *by_products


def prior_loss(latent: np.ndarray, is_heavy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return minus the log prior and its gradient, which take less time than a compiled call."""
    nu, squares = DEGREES_OF_FREEDOM, latent**2
    losses = np.where(is_heavy, (nu + 1) * np.log1p(squares / nu), squares) / 2
    return losses.sum(), latent * np.where(is_heavy, (nu + 1) / (nu + squares), 1.0)


def _loss(
    latent: Array, spectra: Spectra, prior: LocusPrior, members: Members, catalogue: Catalogue
) -> tuple[Array, tuple[Array, ...]]:
    """Return minus the log likelihood; each member's log W and chance; and each group's chance."""
    values, number = prior.values(latent), len(members.group)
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
    peak_odds, peak_red, slope, curvature = values[-OF_PEAK:]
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

    hosts, of_red = jax.nn.sigmoid(log_odds) * (members.power > 0), jax.nn.softmax(by_red, axis=0)
    chances = grouped * hosts[group] * jnp.sum(of_red[:, group] * jnp.exp(gains - factors), axis=0)
    log_weights = logs[np.argmin(np.abs(RED_SHARES - priors.POOR_RED_SHARE)), :number]
    peak = jax.nn.sigmoid(peak_odds) * -jnp.expm1(-of_peak.clip(0) / 2)
    return -of_hosts - of_confirmed - of_peak, (log_weights, chances, hosts, peak)


def log_red_prior(totals: np.ndarray) -> np.ndarray:
    """Return the prior at `RED_SHARES` of hosts with these totals, as (red share, host)."""
    log_odds = priors.RED_LOG_ODDS[0] + usual_redness(totals + 1)
    off = (special.logit(RED_SHARES)[:, None] - log_odds) / priors.REDNESS.sd
    return special.log_softmax(-(off**2) / 2, axis=0)
