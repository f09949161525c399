"""Velocities in the scan: a host's mean and dispersion are summed over, at each place.

If p_i is source i's chance of being a member by its place and its light, and q_i its velocity's
density as a member over that as anything else, velocities multiply a template's likelihood by

    E_prior[ Π_i (1 - p_i + p_i q_i(mean, dispersion)) ].
"""

from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from pcpjax._fit.tables import QUANTILES
from pcpjax._odds import kernel
from pcpjax._odds.templates import normal_points
from pcpjax._sky.batches import in_batches
from pcpjax._sky.priors import DISPERSION
from pcpjax._sky.velocities import (
    Motion,
    Velocities,
    VelocityField,
    dispersion_growth,
    log_velocity_ratio,
)

_TRIALS, _ANCHORS, _BATCH = 128, 8, 4
_FROM_PRIOR = 0.25  # the share of the trial means that are not drawn near a neighbour's velocity
_TRIAL_LOG_SD = 1.25 * DISPERSION.log_sd
_ROUGH_DISPERSION, _ROUGH_STRAYS = 25.0, 0.25
_MEANS, _LATENT_DISPERSIONS = 97, np.linspace(-4, 4, 33)


class Trials(NamedTuple):
    """Means and dispersions at each place, as an importance sample.

    Attributes:
        ratios: (place, neighbour, trial): q.
        log_weights: (place, trial): the prior of the mean, over the density of the trial.
        log_dispersions: (place, trial).
    """

    ratios: np.ndarray
    log_weights: np.ndarray
    log_dispersions: np.ndarray


def draw_trials(field: VelocityField, near: Velocities, table: np.ndarray) -> Trials:
    """Draw trial motions for each place.

    `near` is (place, neighbour), and `table` is from `kernel.gather`.
    """
    x, y, scale = table.swapaxes(0, 1)[:3]
    pull = near.known * np.sqrt(scale) / (x**2 + y**2 + 2.0)
    likeliest = np.argsort(-pull, axis=1)[:, :_ANCHORS]
    anchors = Velocities(*(np.take_along_axis(column, likeliest, 1)[:, None] for column in near))
    shares = np.take_along_axis(pull, likeliest, 1) + 1e-30
    shares = ((1 - _FROM_PRIOR) * shares / shares.sum(axis=1, keepdims=True))[:, None]
    size, pick, offset = normal_points(_TRIALS)[:3]
    dispersion = DISPERSION.median * np.exp(_TRIAL_LOG_SD * size)
    # The prior is one more component, after the anchors.
    sds = np.sqrt((dispersion[:, None] ** 2 + anchors.variance) / 2)
    sds = np.concatenate([sds, np.full_like(sds[..., :1], field.spread)], axis=-1)
    means = np.pad(anchors.value, ((0, 0), (0, 0), (0, 1)), constant_values=field.middle) + 0 * sds
    shares = np.pad(shares, ((0, 0), (0, 0), (0, 1)), constant_values=_FROM_PRIOR)
    chosen = np.sum(
        np.cumsum(shares, -1)[..., :-1] < special.ndtr(pick)[:, None], -1, keepdims=True
    )
    velocity = np.take_along_axis(means + sds * offset[:, None], chosen, -1)
    density = np.sum(shares * np.exp(-(((velocity - means) / sds) ** 2) / 2) / sds, axis=-1)
    velocity = velocity[..., 0]
    log_weights = (
        size**2 / 2 - ((velocity - field.middle) / field.spread) ** 2 / 2 - np.log(density)
    )
    logs = log_velocity_ratio(Motion(velocity[:, None], dispersion), near.part(np.s_[..., None]))
    return Trials(np.exp(logs.clip(-30, 8)), log_weights, np.log(dispersion) + 0 * velocity)


def log_gains(block: tuple, table: np.ndarray, trials: Trials) -> np.ndarray:
    """Return the log of that factor as (place, template).

    `block` is as for `kernel.log_weights`.
    """
    return in_batches(_log_gains, _BATCH, (block[0], block[2]), (table, *trials))


def _log_gains(shared: tuple[Array, Array], places: tuple[Array, ...]) -> Array:
    templates, log_red_odds = kernel.unpack(shared[0]), shared[1]

    def at_place(table: Array, ratios: Array, log_weights: Array, log_dispersions: Array) -> Array:
        near = kernel.Neighbours(*table[..., None])
        ratio = kernel.intensity_ratio(templates.host, templates.profile, near, log_red_odds)

        def add(total: Array, four: tuple[Array, ...]) -> tuple[Array, None]:
            a, b, c, d = (
                (1 + r[:, None] * q) * (1 / (1 + r))[:, None] for r, q in zip(*four, strict=True)
            )
            return total + jnp.log(a * b * c * d + 1e-37), None

        logs = log_weights + _log_dispersion_prior(
            log_dispersions, templates.host.total[:, None], jnp
        )
        fours = tuple(part.reshape(-1, 4, part.shape[-1]) for part in (ratio, ratios))
        return jax.nn.logsumexp(jax.lax.scan(add, jax.nn.log_softmax(logs), fours)[0], axis=-1)

    return jax.vmap(at_place)(*places)


def with_velocities(shares: np.ndarray, totals: np.ndarray, trials: Trials) -> np.ndarray:
    """Return p given the velocities too, as (place, neighbour).

    `totals` is that of a typical host at each place.
    """
    shares = shares.astype(float).clip(max=1 - 1e-6)[..., None]
    factors = 1 - shares + shares * trials.ratios
    logs = trials.log_weights + _log_dispersion_prior(trials.log_dispersions, totals[:, None], np)
    weights = special.softmax(logs + np.log(factors).sum(axis=1), axis=1)
    return np.einsum("pnt,pt->pn", shares * trials.ratios / factors, weights)


def rough_ratios(near: Velocities) -> np.ndarray:
    """Return about what q is if the first source is a member, as (group, source)."""
    first = near.part(np.s_[:, :1])
    motion = Motion(first.value, np.sqrt(2 * _ROUGH_DISPERSION**2 + first.variance))
    ratios = np.exp(np.minimum(first.known * log_velocity_ratio(motion, near), 8.0))
    ratios[:, 0] = 1.0
    return _ROUGH_STRAYS + (1 - _ROUGH_STRAYS) * ratios


def guess_motion(
    field: VelocityField, sources: Velocities, ratios: np.ndarray, total: float
) -> Motion:
    """Return about the mode for one host.

    Args:
        ratios: The host's intensity over that of all else at each source, velocities aside.
    """
    shares = ratios / (1 + ratios)
    rows = np.flatnonzero(sources.known * shares > 1e-3)
    near, shares = sources.part(rows), shares[rows]
    motion = Motion(field.middle, DISPERSION.median * dispersion_growth(total))
    if not len(rows):
        return motion
    # A coarse search picks the members, as a tight group may lie among the GCs of a halo.
    means = np.quantile(near.value, np.linspace(0, 1, 25), weights=shares, method="inverted_cdf")
    grid = Motion(
        np.unique(means)[:, None, None],
        motion.dispersion * np.exp(np.arange(-1.5, 2, 0.75))[:, None],
    )
    factors = 1 - shares + shares * np.exp(log_velocity_ratio(grid, near).clip(-30, 8))
    logs = (
        np.log(factors).sum(axis=-1)
        + _log_prior(field, grid, total)[..., 0]
        + np.log(grid.dispersion[:, 0])
    )
    members = 1 - (1 - shares) / factors[np.unravel_index(np.argmax(logs), logs.shape)]
    return Motion(*motion_quantiles(field, near, members, total)[:, 0])


def motion_quantiles(
    field: VelocityField, sources: Velocities, members: np.ndarray, total: float
) -> np.ndarray:
    """Return the quantiles of a host's mean velocity, and of its dispersion.

    Each source is weighted by its chance of being a member.
    """
    dispersions = DISPERSION.median * dispersion_growth(total)
    dispersions = dispersions * np.exp(DISPERSION.log_sd * _LATENT_DISPERSIONS)
    members = members * sources.known
    for _ in range(2):  # the second grid spans only what the first left likely
        variances = dispersions[:, None] ** 2 + sources.variance
        precisions = members / variances
        information = precisions.sum(axis=1) + field.spread**-2
        means = (precisions @ sources.value + field.middle / field.spread**2) / information
        squares = np.sum(precisions * (sources.value - means[:, None]) ** 2, axis=1)
        logs = _log_prior(field, Motion(means, dispersions), total)
        weights = special.softmax(
            logs - (squares + np.log(variances) @ members + np.log(information)) / 2
        )
        grid, likely = dispersions, np.flatnonzero(weights > 1e-4 * weights.max())
        ends = grid[[max(likely[0] - 1, 0), min(likely[-1] + 1, len(grid) - 1)]]
        dispersions = np.geomspace(ends[0], ends[1], len(grid))
    sds = information**-0.5
    trial = weights @ means + 4 * (weights @ sds) * np.linspace(-1, 1, _MEANS)
    below = weights @ special.ndtr((trial - means[:, None]) / sds[:, None])
    of_dispersion = np.interp(QUANTILES, np.cumsum(weights) - weights / 2, np.log(grid))
    return np.array([np.interp(QUANTILES, below, trial), np.exp(of_dispersion)])


def _log_prior(field: VelocityField, motion: Motion, total: float) -> np.ndarray:
    """Less its highest value, in the mean and the log of the dispersion."""
    of_mean = -(((motion.velocity - field.middle) / field.spread) ** 2) / 2
    return of_mean + _log_dispersion_prior(np.log(motion.dispersion), total, np)


def _log_dispersion_prior(log_dispersion: Any, total: Any, xp: ModuleType) -> Any:
    usual = xp.log(DISPERSION.median * dispersion_growth(total))
    return -(((log_dispersion - usual) / DISPERSION.log_sd) ** 2) / 2
