"""Upper limits on a known galaxy's GCs."""

import numpy as np
import pytest
from astropy.stats import poisson_conf_interval
from scipy import optimize, special

from pcpjax._measure.limits import Evidence, find_limit, infer_total
from pcpjax._sky.priors import KNOWN_COUNT, KNOWN_FLOOR


def find_for(ratios, share, factors=(1.0,)):
    return find_limit(
        infer_total(Evidence(np.array([ratios]), np.array([share]))), np.array(factors)
    )


def test_seeing_none_allows_three_over_the_share_that_is_found():
    assert find_for([], 0.79) == pytest.approx(-np.log(0.05) / 0.79, rel=0.005)


@pytest.mark.parametrize(("count", "background"), [(1, 2.0), (3, 2.5), (6, 7.0)])
def test_a_plain_count_gives_the_limit_of_kraft_burrows_and_nousek(count, background):
    low, high = poisson_conf_interval(
        count, "kraft-burrows-nousek", background=background, confidence_level=0.95
    )
    assert low == 0
    assert find_for([1 / background] * count, 1.0) == pytest.approx(high, rel=0.005)


def test_scatter_raises_a_limit():
    factors = np.exp(0.69 * special.ndtri((np.arange(10_000) + 0.5) / 10_000))
    exact = optimize.brentq(lambda limit: np.mean(np.exp(-limit / factors)) - 0.05, 1, 50)
    assert find_for([], 1.0, factors[5::10]) == pytest.approx(exact, rel=0.01)


def test_the_fits_own_prior_is_divided_out_of_its_draws():
    """With none seen, and a share s of 0.2 or 0.8 at even odds, the limit is known exactly."""
    totals = np.maximum(KNOWN_COUNT.quantile((np.arange(9999) + 0.5) / 9999) - KNOWN_FLOOR, 0)
    odds = np.array([np.exp(-share * totals).mean() for share in (0.2, 0.8)])
    shares = np.repeat([0.2, 0.8], np.rint(1000 * odds / odds.sum()).astype(int))
    limit = find_limit(infer_total(Evidence(np.zeros((len(shares), 0)), shares)), np.ones(1))
    above = (np.exp(-0.2 * limit) / 0.2 + np.exp(-0.8 * limit) / 0.8) / (1 / 0.2 + 1 / 0.8)
    assert above == pytest.approx(0.05, abs=0.0005)


@pytest.mark.parametrize("total", [1, 3, 5, 10])
def test_the_limit_holds_for_planted_galaxies(total):
    """Each has a normal profile of unit sd, on a background of 0.1 in a disc of radius 5."""
    rng, share, held = np.random.default_rng(total), 0.7, []
    for _ in range(600):
        own = rng.chisquare(2, rng.poisson(share * total))
        squares = np.r_[own, rng.uniform(0, 25, rng.poisson(0.1 * np.pi * 25))]
        held.append(find_for(share * np.exp(-squares / 2) / (2 * np.pi) / 0.1, share) >= total)
    assert np.mean(held) >= 0.93
