"""How common, rich and large faint hosts are, from all the tiles of a survey together.

A tile's draws depend on the population only through the number of hosts and their counts and
radii. So they can be reweighted to any other population, as long as some are likely under it.
"""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely
from scipy import special
from scipy.spatial import KDTree

from pcpjax._field.field import Field
from pcpjax._field.priors import LogNormal
from pcpjax._process.cluster_number import log_number_prior
from pcpjax._result.views import StoredFit
from pcpjax._sky import priors
from pcpjax._sky.hosts import radius_growth
from pcpjax._sky.population import (
    COUNTS,
    DENSITIES,
    FEWEST_TILES,
    LEARNED,
    POOREST,
    RADII,
    TARGETED,
    THRESHOLDS,
    Population,
    are_targeted,
    is_learnable,
    log_count_density,
    log_radius_density,
    log_rich,
    share_below,
)

_MOST_DRAWS = 3000


class HostDraws(NamedTuple):
    """What a tile's draws say of its hosts.

    Attributes:
        number: Of the hosts that were born and have more GCs than `POOREST`, in each draw.
        log_prior: Log of each draw's prior, as far as the population bears on it.
        log_counts, log_radii: (draw, grid): the same under each median count, and radius.
        present: (candidate, draw).
        rich: The total and the radius at ten GCs of each host that was found as a bright galaxy.
        above: (2, threshold): the mean number of faint hosts so rich, and of those not known.
        area: In square kpc.
    """

    number: np.ndarray
    log_prior: np.ndarray
    log_counts: np.ndarray
    log_radii: np.ndarray
    present: np.ndarray
    rich: np.ndarray
    above: np.ndarray
    area: float


def host_draws(fit: StoredFit) -> HostDraws | None:
    field, hosts = fit.field, fit.clusters
    if "total_count" not in hosts.values or not field.kpc_per_unit:
        return None
    total = hosts.values["total_count"].clip(1e-3)
    radius = hosts.values["half_number_radius"] * np.sqrt(hosts.values["axis_ratio"])
    radius *= field.kpc_per_unit / radius_growth(total)
    kept = np.arange(0, hosts.n_draws, -(-hosts.n_draws // _MOST_DRAWS))
    born = np.flatnonzero((hosts.slot >= 0) & np.isin(hosts.draw, kept) & (total > POOREST))
    draw = np.searchsorted(kept, hosts.draw[born])

    def summed(each: np.ndarray) -> np.ndarray:
        columns = [np.bincount(draw, column, len(kept)) for column in each.T]
        return np.column_stack(columns).astype(np.float32)

    number_prior, count_prior, radius_prior = (fit.priors[name] for name in LEARNED)
    if not (isinstance(count_prior, priors.LogLogistic) and isinstance(radius_prior, LogNormal)):
        return None
    number = np.bincount(draw, minlength=len(kept))
    if not isinstance(number_prior, LogNormal):
        return None
    every = fit.draws["n_udg"].ravel()[kept]
    log_prior = log_number_density(
        number_prior, float(share_below(POOREST, count_prior.median)), every, number
    )
    log_prior += summed(log_count_density(total[born], np.array([count_prior.median])))[:, 0]
    in_kpc = np.array([radius_prior.median * field.kpc_per_unit])
    log_prior += summed(log_radius_density(radius[born], in_kpc))[:, 0]
    found = [places for _, places in hosts.galaxies[len(field.galaxies) :]]
    inside = shapely.contains_xy(field.window.search_area, *hosts.centres.T)
    found = [places for places in found if inside[places].mean() > 0.5]
    present = [
        hosts.presence(fit.candidate_clusters(row["id"])).ravel()[kept] for row in fit.candidates
    ]

    counted = (
        inside
        & (total <= priors.RICHEST_FAINT)
        & ((hosts.slot >= 0) | (hosts.slot < -len(field.galaxies)))
    )
    known = KDTree(np.reshape([(one.x, one.y) for one in field.known], (-1, 2)))
    unknown = counted & (known.query(hosts.centres)[0] > fit.udg_radius)
    above = [np.sum(total[which, None] > THRESHOLDS, axis=0) for which in (counted, unknown)]
    return HostDraws(
        number,
        log_prior,
        summed(log_count_density(total[born], COUNTS)),
        summed(log_radius_density(radius[born], RADII)),
        np.reshape(present, (-1, len(kept))).astype(bool),
        np.reshape(
            [(np.median(total[places]), np.median(radius[places])) for places in found], (-1, 2)
        ),
        np.array(above) / hosts.n_draws,
        field.window.search_area.area * field.kpc_per_unit**2,
    )


def log_number_density(
    prior: LogNormal, poor: float, every: np.ndarray, rich: np.ndarray
) -> np.ndarray:
    """Return the log density of the rich hosts, given the poor ones.

    These are a share `poor` of the prior.
    """

    def log_moments(share: float, number: np.ndarray) -> np.ndarray:
        chances = log_number_prior(LogNormal(share * prior.median, prior.log_sd), int(number.max()))
        return chances[number] + special.gammaln(number + 1) - number * np.log(share)

    return log_moments(1.0, every) - log_moments(poor, every - rich)


class TilePopulation(Population):
    """The posterior, from the tiles' draws.

    Args:
        worth: What each tile's evidence counts for: below 1 where tiles overlap.
    """

    def __init__(self, tiles: Sequence[HostDraws], worth: Sequence[float]) -> None:
        self.tiles = tiles
        aimed = [tile.present.mean(axis=1).max(initial=0) > 0.9 for tile in tiles]
        self.is_targeted = are_targeted([tile.area for tile in tiles], aimed)
        self._log_evidence = [_log_evidence(tile) for tile in tiles]
        terms = zip(tiles, self._log_evidence, worth, strict=True)
        log_likelihood = sum(
            share * (of_tile + log_rich(*tile.rich.T)) for tile, of_tile, share in terms
        )
        super().__init__(log_likelihood, np.sum([tile.above for tile in tiles], axis=0))

    def weights(self, place: int) -> np.ndarray:
        """Return the weights of one tile's draws, which sum to 1."""
        tile = self.tiles[place]
        by_number, by_count, by_radius, shift = _factors(tile)
        shares = self.posterior * np.exp(np.minimum(shift - self._log_evidence[place], 600))
        mixed = (by_number @ shares.reshape(len(DENSITIES), -1)).reshape(-1, *shares.shape[1:])
        weights = np.einsum("dc,dcr,dr->d", by_count, mixed, by_radius)
        return weights / weights.sum()

    def probabilities(self, place: int, weights: np.ndarray) -> np.ndarray:
        return self.tiles[place].present @ weights


def pool(
    fields: Sequence[Field], tiles: Sequence[HostDraws], worth: Sequence[float]
) -> TilePopulation | None:
    """Pool the tiles, or return None if they cannot tell the population."""
    if len(tiles) < FEWEST_TILES or not all(map(is_learnable, fields)):
        return None
    if (population := TilePopulation(tiles, worth)).is_targeted:
        logging.getLogger("pcpjax").warning(TARGETED)
        return None
    return population


def _factors(tile: HostDraws) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """A draw's weight is the product of three factors and of exp(shift), which is on the grid."""
    logs = [tile.number[:, None] * np.log(DENSITIES * tile.area)]
    logs += [tile.log_counts.astype(float), tile.log_radii.astype(float)]
    # Each factor is taken relative to the middle of its axis, so that none of them underflows.
    middles = [np.zeros((len(tile.number), 1))] + [
        factor[:, [factor.shape[1] // 2]] for factor in logs[1:]
    ]
    logs = [factor - middle for factor, middle in zip(logs, middles, strict=True)]
    logs[0] += sum(middles) - tile.log_prior[:, None]
    tops = [factor.max(axis=0) for factor in logs]
    by_number, by_count, by_radius = (
        np.exp(factor - top) for factor, top in zip(logs, tops, strict=True)
    )
    expected = np.outer(DENSITIES * tile.area, 1 - share_below(POOREST, COUNTS))
    shift = (tops[0][:, None] + tops[1] - expected)[..., None] + tops[2]
    return by_number, by_count, by_radius, shift


def _log_evidence(tile: HostDraws) -> np.ndarray:
    by_number, by_count, by_radius, shift = _factors(tile)
    traits = (by_count[:, :, None] * by_radius[:, None, :]).reshape(len(tile.number), -1)
    return np.log((by_number.T @ traits).reshape(shift.shape) / len(traits) + 1e-300) + shift
