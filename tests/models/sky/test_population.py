"""Reweighting, on tiles whose posterior can be written down."""

import numpy as np
import pytest

from pcpjax._field.priors import LogNormal
from pcpjax._models.sky.tile_population import HostDraws, TilePopulation, log_number_density
from pcpjax._report.grouping import grouped
from pcpjax._sky import population, priors

AREA, DRAWS = 4000.0, 400
POOR = 1 / (1 + (7 / population.POOREST) ** 1.3)


def tile(number, totals, area=AREA):
    """Each draw has so many hosts, of these totals and of the usual radius."""
    usual, radii = np.array([priors.TOTAL_COUNT.median]), np.array([priors.RADIUS_KPC])
    own = log_number_density(LogNormal(area / 2000, 0.7), POOR, number, number)
    held = np.arange(len(totals)) < number[:, None]
    return HostDraws(
        number,
        own + held @ population.log_count_density(totals, usual)[:, 0],
        held @ population.log_count_density(totals, population.COUNTS),
        number[:, None] * population.log_radius_density(radii, population.RADII),
        held.T,
        np.empty((0, 2)),
        np.ones((2, len(population.THRESHOLDS))),
        area,
    )


@pytest.mark.parametrize(("abundance", "median"), [(5, 3.5), (0.2, 14)])
def test_hosts_that_are_all_seen_give_their_own_density_and_counts(abundance, median):
    rng, counts = np.random.default_rng(0), priors.LogLogistic(median, 1.3, 2e4)
    numbers = rng.poisson(abundance * AREA / 2000, 150)
    totals = [counts.quantile(rng.random(number)) for number in numbers]
    totals = [own[own > population.POOREST] for own in totals]
    tiles = [tile(np.full(3, len(own)), own) for own in totals]
    row = TilePopulation(tiles, np.ones(len(tiles))).table(with_known=False)[2]
    faint = np.mean([np.sum((own > 10) & (own <= 150)) for own in totals])
    assert row["density"] == pytest.approx(1e6 * faint / AREA, rel=0.15)
    assert row["median_total_count"] == pytest.approx(median, rel=0.4)


def test_a_doubtful_host_gains_odds_in_proportion_to_the_abundance():
    usual = np.full(12, priors.TOTAL_COUNT.median)
    certain, doubtful = tile(np.full(3, 10), usual), tile(np.arange(DRAWS) % 2, usual)
    estimates = TilePopulation([doubtful, *[certain] * 60], np.ones(61))
    chance = doubtful.present[0] @ estimates.weights(0)
    own = log_number_density(LogNormal(2, 0.7), POOR, np.arange(2), np.arange(2))
    # In a tile, the hosts of this very count that the population expects, over the prior's.
    rates = population.DENSITIES[:, None] * AREA
    rates = rates * np.exp(population.log_count_density(usual[:1], population.COUNTS))
    gain = np.sum(estimates.posterior.sum(axis=2) * rates) / (0.25 * np.exp(np.diff(own)[0]))
    assert gain > 5
    assert chance / (1 - chance) == pytest.approx(gain, rel=0.1)


def test_small_fields_that_each_hold_a_galaxy_are_no_sample_of_the_sky():
    aimed = tile(np.ones(3, int), np.array([30.0]), area=250.0)
    assert TilePopulation([aimed] * 5, np.ones(5)).is_targeted
    assert not TilePopulation([aimed._replace(area=AREA)] * 5, np.ones(5)).is_targeted


def test_a_notice_of_many_fields_is_said_once():
    said = {f"F{k}": ["No window.", f"Left out {k} rows."] for k in range(100)}
    assert grouped(said) == [
        "F0, F1, F2, F3 and 96 more: No window.",
        "F0: Left out 0 rows. (And likewise F1, F2, F3, F4 and 95 more.)",
    ]
