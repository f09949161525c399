"""The scan takes NumPyro distributions as priors."""

import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro.distributions.transforms import ExpTransform

import pcpjax as pcp
from pcpjax.priors import LogNormal
from tests.support import scans


@pytest.mark.parametrize(
    ("name", "median"), [("expected_udgs", 0.05), ("udg_total_count", 3.0), ("udg_index", 3.0)]
)
def test_a_tabulated_prior_acts_as_its_exact_twin_does(name, median):
    def log_odds(**priors):
        found = pcp.scan(scans.field([(50, 60, 17, 2.0)]), priors=priors, progress=False)
        chance = scans.near(found.candidates, 50, 60)["probability"][0]
        return np.log(chance / (1 - chance))

    tabulated = dist.TransformedDistribution(dist.Normal(np.log(median), 0.3), ExpTransform())
    exact = log_odds(**{name: LogNormal(median, 0.3)})
    assert log_odds(**{name: tabulated}) == pytest.approx(exact, abs=0.05)
    assert abs(log_odds() - exact) > 0.2
