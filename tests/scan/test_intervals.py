"""How often 68% intervals hold the truth, in mocks that share no code with the model."""

import numpy as np
import pytest
from scipy import integrate, special, stats
from scipy.spatial import KDTree

import pcpjax as pcp
from pcpjax._sky import priors
from pcpjax._sky.totals import Unknowns, complete_hosts

ACROSS, APART = 11, 40.0  # hosts along a side, and the kpc between them


@pytest.fixture(scope="module")
def mock():
    """Exponential hosts on a lattice. Return their places, their expected counts and all points."""
    rng, number = np.random.default_rng(0), ACROSS**2
    places = APART * (np.indices((ACROSS, ACROSS)).reshape(2, -1).T + 0.5)
    counts = 0.6 * stats.fisk.ppf(rng.uniform(0, 0.95, number), 1.3, scale=7)
    host = np.repeat(np.arange(number), rng.poisson(counts))
    radii = 1.6 * (counts / 6) ** 0.15 * rng.lognormal(0, 0.4, number)
    offsets = radii[host] * rng.gamma(2, 1 / 1.68, len(host))
    turn = rng.uniform(0, 2 * np.pi, len(host))
    members = places[host] + offsets[:, None] * np.c_[np.cos(turn), np.sin(turn)]
    return places, counts, np.vstack([members, rng.uniform(0, ACROSS * APART, (400, 2))])


@pytest.mark.parametrize("is_known", [True, False])
def test_totals_are_covered_whether_or_not_the_share_that_is_seen_is_known(mock, is_known):
    places, counts, points = mock
    # Each host stands for a catalogue with a share of its own.
    shares = 0.6 if is_known else np.random.default_rng(1).lognormal(np.log(0.5), 0.8, len(counts))
    window, stated = (
        {"box": [[0, 0], [ACROSS * APART] * 2]},
        {"seen_share": 0.6} if is_known else {},
    )
    field = pcp.Field(*points.T, unit="kpc", window=window, priors=stated)
    found = pcp.scan(field, progress=False).candidates
    away, host = KDTree(places).query(np.c_[found["x"], found["y"]])
    found, true = found[away < 2.3], (counts / shares)[host[away < 2.3]]
    covered = (found["total_count_low"] < true) & (true < found["total_count_high"])
    assert len(found) > 50
    assert stats.binomtest(int(covered.sum()), len(found), 0.68).pvalue > 0.01


@pytest.mark.parametrize("normal", [-1.0, 0.5, 1.5])
def test_a_total_is_the_integral_of_its_profile_and_of_the_halo_beyond_the_window(normal):
    field = pcp.Field([0.0], [0.0], unit="kpc", window={"circle": [0, 0, 10]})
    traits = {"x": 0, "y": 0, "half_number_radius": 30, "axis_ratio": 1, "index": 2}
    hosts = {name: np.array(value) for name, value in traits.items()}
    hosts |= {"total_count": np.array(500.0), "count": np.array(250.0)}
    whole = complete_hosts(hosts, field, 0.3, Unknowns(*np.full(4, normal)), 1.0)

    scale, share = 30 / special.gammaincinv(4, 0.5) ** 2, special.ndtr(normal)
    slope, end = priors.HALO_SLOPE.quantile(share), 30 * priors.HALO_RADII.quantile(share)

    def in_ring(radius):
        sersic = np.exp(-np.sqrt(min(radius, 10) / scale)) / (12 * scale**2)
        return radius * sersic * max(radius / 10, 1) ** -slope

    exact = integrate.quad(in_ring, 0, end, points=[10])[0]
    assert whole["count"] == pytest.approx(250 * exact, rel=0.01)
    assert whole["total_count"] == pytest.approx(500 * exact * np.exp(0.3 * normal), rel=0.01)
