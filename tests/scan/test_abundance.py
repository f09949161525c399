import itertools

import numpy as np
import pytest
from scipy import special

from pcpjax._listing import rates
from pcpjax._listing.abundance import decode_abundance
from pcpjax._listing.shells import SHELLS, ShellRates
from pcpjax._sky.population import COUNTS, DENSITIES, RADII, Population, share_below

GRID = np.stack(np.meshgrid(DENSITIES, COUNTS, RADII, indexing="ij"), axis=-1)


def seen(hosts, area):
    """The posterior given so many hosts of over ten GCs, which ties the density to the count."""
    expected = GRID[..., 0] * area * (1 - share_below(10.0, GRID[..., 1]))
    return Population(hosts * np.log(expected) - expected, np.zeros(0))


def chance(populations, log_odds):
    density, count, radius = np.log(populations / np.median(GRID, axis=(0, 1, 2))).T
    return special.expit(log_odds + density + count - radius).T


def test_the_nodes_have_a_normals_moments_up_to_the_fifth():
    nodes, moments = rates._normal_nodes(), np.array([1, 0, 1, 0, 3, 0])
    for powers in itertools.product(range(6), repeat=3):
        if sum(powers) <= 5:
            found = np.prod(nodes**powers, axis=1).mean()
            assert found == pytest.approx(moments[list(powers)].prod(), abs=1e-12)


@pytest.mark.parametrize("hosts", [0, 3, 30])
def test_the_nodes_give_a_seed_its_chance_under_the_whole_posterior(hosts):
    learned = seen(hosts, 30 / np.median(DENSITIES))
    for log_odds in (-2, 0, 2):
        exact = np.sum(learned.posterior * chance(GRID, log_odds))
        found = chance(rates.population_draws(learned), log_odds).mean()
        assert found == pytest.approx(exact, abs=0.002)


def test_a_small_change_in_the_data_moves_every_node_but_little():
    first, second = (rates.population_draws(seen(5, a / np.median(DENSITIES))) for a in (30, 30.03))
    assert 0 < np.abs(np.log(first / second)).max() < 0.002


def test_each_kind_of_abundance_is_restored_from_its_stored_values():
    pooled = rates.PooledRates(rates.population_draws(seen(5, 1e5)))
    for abundance in (rates.FIELD_PRIOR, pooled, ShellRates(np.arange(SHELLS) / 1e5)):
        restored = decode_abundance(abundance.encode())
        assert type(restored) is type(abundance) and restored.encode() == abundance.encode()
