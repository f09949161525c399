"""The likely poor hosts, as the search for rich clusters allows for them.

Each may be there or not, so it multiplies a patch's marginal likelihood by 1 + its odds given all
else. Without that, one wide host would pass for several poor ones.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from pcpjax._odds.region import Region
from pcpjax._odds.screening import Seeds
from pcpjax._odds.templates import Templates
from pcpjax._rich.patch import Patch


class PoorSeeds(NamedTuple):
    """Round exponential hosts, whose log odds are Σ log(1 + intensity / rest) + `log_prices`.

    Attributes:
        intensities: (seed, source).
        expected: At each source, their intensity weighted by their chances.
    """

    places: np.ndarray
    log_odds: np.ndarray
    intensities: sparse.csr_array
    log_prices: np.ndarray
    expected: np.ndarray

    def log_factor(
        self, patch: Patch, rest: np.ndarray, discs: list[tuple[np.ndarray, float]]
    ) -> float:
        """Return Σ log(1 + odds) over a patch's seeds that lie in none of the discs."""
        is_counted = np.all((self.places > patch.box[0]) & (self.places < patch.box[1]), axis=1)
        for centre, radius in discs:
            is_counted &= np.hypot(*(self.places - centre).T) > radius
        seeds = np.flatnonzero(is_counted)
        gains = _sum_gains(self.intensities[seeds][:, patch.rows], rest)
        return float(np.logaddexp(0, gains + self.log_prices[seeds]).sum())

    def log_loss(self, rest: np.ndarray, rows: np.ndarray, added: np.ndarray) -> float:
        """Return how far Σ log(1 + odds) falls if an intensity is added at some sources."""
        own = self.intensities[:, rows]
        fall = _sum_gains(own, rest[rows]) - _sum_gains(own, rest[rows] + added)
        log_odds = _sum_gains(self.intensities, rest) + self.log_prices
        return float(np.sum(np.logaddexp(0, log_odds) - np.logaddexp(0, log_odds - fall)))


def describe_seeds(
    region: Region, seeds: Seeds, templates: Templates, rest: np.ndarray
) -> PoorSeeds:
    """Give each seed its best template, and the price that makes its odds those that it has."""
    best = templates.part(seeds.template)
    scales = best.host.radius / 1.68
    near = region.sources.tree.query_ball_point(seeds.places, 8 * scales)
    seed = np.repeat(np.arange(len(near)), [len(rows) for rows in near]).astype(int)
    rows = np.concatenate([[], *near]).astype(int)
    away = np.hypot(*(region.points[rows] - seeds.places[seed]).T)
    values = (best.seen / (2 * np.pi * scales**2))[seed] * np.exp(-away / scales[seed])
    intensities = sparse.csr_array(
        (values * region.as_member[rows], (seed, rows)), (len(near), len(region))
    )
    prices = seeds.log_odds - _sum_gains(intensities, rest)
    expected = special.expit(seeds.log_odds) @ intensities
    return PoorSeeds(seeds.places, seeds.log_odds, intensities, prices, expected)


def _sum_gains(intensities: sparse.csr_array, rest: np.ndarray) -> np.ndarray:
    gains = intensities.copy()
    gains.data = np.log1p(gains.data / rest[gains.indices])
    return gains.sum(axis=1)
