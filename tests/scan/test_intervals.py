"""What the scan adds to an interval, beyond its templates."""

import numpy as np
import pytest

from pcpjax._listing.listing import _keep_poisson_width


def test_a_count_is_known_no_better_than_its_members_allow():
    quantiles = np.array([[20.0, 20.0], [19.0, 5.0], [21.0, 60.0]])
    _keep_poisson_width(quantiles, np.array([12.0, 12.0]))
    assert np.log(quantiles[1:, 0] / 20) == pytest.approx([-0.25, 0.25])
    assert list(quantiles[:, 1]) == [20, 5, 60]
