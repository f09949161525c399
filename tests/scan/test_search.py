"""What the search fits, what it leaves to the templates, and what its background may absorb."""

import numpy as np
import pytest
from scipy.spatial import KDTree

from benchmarks import mock_sky
from benchmarks.band_mock import many_band_mock
from benchmarks.bands import field_of
from pcpjax._listing.rates import chances_of
from pcpjax._models.sky import learning
from pcpjax._odds.region import Region
from pcpjax._search import triage
from pcpjax._search.environment import search_environment
from pcpjax._search.run import scan_field
from pcpjax._sky.smooth_field import SDS

pytestmark = pytest.mark.slow


def test_plain_hosts_are_left_to_the_templates_which_give_about_the_totals_of_fits(monkeypatch):
    field = field_of(many_band_mock(0, degrees=0.6, hosts=60))
    source_model = learning.assess(field).source_model
    scanned = scan_field(field, source_model)
    monkeypatch.setattr(triage, "_LEAST_EFFECTIVE", np.inf)
    fitted = scan_field(field, source_model).rich
    plain = fitted[KDTree(scanned.rich[:, :2]).query(fitted[:, :2])[0] > scanned.disc]
    apart, seeds = KDTree(scanned.places).query(plain[:, :2])
    assert len(plain) >= 3 and np.all(apart < scanned.disc / 2)
    assert np.all(chances_of(field, scanned).in_disc[seeds] > 0.9)
    totals = np.median(scanned.template_hosts.total[scanned.draws[seeds]], axis=1)
    assert np.median(totals / np.exp(plain[:, 2])) == pytest.approx(1, abs=0.15)


def test_diffuse_hosts_do_not_make_even_free_gcs_seem_lumpy():
    places = np.array([[12.0, 12], [12, 43], [43, 12], [43, 43], [27, 27]])
    hosts = places, np.full(5, 25.0), np.full(5, 3.0)
    empty = mock_sky.empty(distance="16.5 Mpc")
    field = mock_sky.with_hosts(np.random.default_rng(0), empty, *hosts, depth=2.0)
    environment, _ = search_environment(Region(field, learning.assess(field).source_model))
    assert environment.background.sds[1] < 1.5 * SDS[1]
