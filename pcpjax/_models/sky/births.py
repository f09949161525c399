"""Where the sampler should aim its births: at every group that a host, or a clump, would explain.

A birth at random hits a compact group about once in ten thousand sweeps. So any group that the
posterior visits must be found here, or its probability would take that long to settle.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from pcpjax._geometry.spacing import keep_apart
from pcpjax._models.sky.environment_fit import EnvironmentFit
from pcpjax._odds.region import Region, Sources
from pcpjax._odds.screening import Screen
from pcpjax._odds.templates import centre_error
from pcpjax._search.environment import hold_environment
from pcpjax._sky.hosts import SLOT
from pcpjax._sky.priors import DISPERSION

_APART = 2.5  # in errors of the centre
_CLUMP_KIND = SLOT.names[2:].index("turnover_offset")  # the trait that `SkyTarget` reads it from


def likely_groups(
    region: Region, fitted: EnvironmentFit, rates: Sequence[float], most: int
) -> tuple[np.ndarray, ...]:
    """Return places, their errors, latent traits and their widths, and which of them are clumps.

    The likeliest come first.

    Args:
        rates: Of hosts and of clumps, in a square kpc.
    """
    fixed = np.add(*fitted.fixed_intensities(region.field.x, region.field.y, region.marks.classes))
    maps = fitted.contaminant_map.scaled(1 / region.kpc)
    environment, rows = hold_environment(region, fitted.galaxies, fixed * region.kpc**2, maps), []
    shares = environment.field_priors.clump_shares
    ends = special.ndtri(np.r_[0, np.cumsum(shares)].clip(0.01, 0.99))
    for kind, rate in [(None, rates[0]), *enumerate(rates[1] * shares)]:
        screen = Screen(region, environment.field_priors, kind)
        seeds = screen.seeds(environment.intensity, -np.inf).part(np.s_[: 40 * most])
        best = screen.templates.part(seeds.template)
        errors, latent, widths = centre_error(best), best.latent.copy(), np.ones(best.latent.shape)
        if kind is not None and len(shares) > 1:
            low, high = ends[kind : kind + 2]
            latent[:, _CLUMP_KIND], widths[:, _CLUMP_KIND] = (
                (low + high) / 2,
                (high - low) / 2 + 0.02,
            )
        is_clump = np.full(len(errors), kind is not None)
        log_odds = seeds.log_odds + np.log(rate)
        own = np.column_stack([log_odds, is_clump, errors, seeds.places, latent, widths])
        rows.append(own[keep_apart(seeds.places, _APART * errors)])
    ranked = np.vstack(rows)
    ranked = ranked[np.argsort(-ranked[:, 0], kind="stable")[:most]]
    return ranked[:, 3:5], ranked[:, 2], *np.hsplit(ranked[:, 5:], 2), ranked[:, 1]


def likely_velocities(region: Region, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return about where and how widely a host's mean velocity would lie, in prior sds."""
    field, velocities = region.source_model.velocities, region.velocities
    assert field is not None and velocities is not None
    distances, rows = Sources(region.points, np.flatnonzero(velocities.known)).nearest(places, 8)
    near, closeness = velocities.part(rows), np.exp(-((distances / region.disc) ** 2) / 2)
    # The velocity that most of the nearest sources agree with.
    spread = 2 * DISPERSION.median**2 + near.variance[:, None] + near.variance[..., None]
    agree = np.exp(-((near.value[:, None] - near.value[..., None]) ** 2) / (2 * spread))
    agree *= closeness[:, None] + 1e-30
    best = agree[np.arange(len(places)), np.argmax(agree.sum(axis=-1) * closeness, axis=1)]
    information = np.sum(best / (DISPERSION.median**2 + near.variance), axis=1) * field.spread**2
    means = np.average(near.value - field.middle, axis=1, weights=best) / field.spread
    is_told = best.sum(axis=1) > 0.3
    return is_told * means, np.where(is_told, np.minimum(1.5 / np.sqrt(1 + information), 1.0), 1.0)
