"""What the search fits, what it leaves to the templates, and what its background may absorb."""

import numpy as np
import pytest
from scipy.spatial import KDTree

import pcpjax as pcp
from benchmarks import mock_sky
from benchmarks.band_mock import many_band_mock
from benchmarks.bands import field_of
from pcpjax._field.field import only_rows
from pcpjax._listing.listing import find_carried, list_candidates
from pcpjax._listing.rates import chances_of
from pcpjax._listing.set_aside import list_set_aside
from pcpjax._models.sky import learning
from pcpjax._odds.region import Region
from pcpjax._rich.starts import find_peaks
from pcpjax._search import triage
from pcpjax._search.environment import hold_environment, search_environment
from pcpjax._search.run import scan_field
from pcpjax._sky.smooth_field import SDS

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def five_bands():
    field = field_of(many_band_mock(0, degrees=0.6, hosts=60))
    source_model = learning.assess(field).source_model
    return field, source_model, scan_field(field, source_model)


def test_the_sources_that_are_carried_give_the_list_that_all_do(five_bands):
    def tabulate(field, scanned):
        chances = chances_of(field, scanned)
        listed = list_candidates(field, source_model, scanned, chances).candidates
        return listed, list_set_aside(field, scanned, chances)

    field, source_model, scanned = five_bands
    is_clump = np.arange(len(scanned.places)) % 20 == 19  # so that some are set aside
    scanned = scanned._replace(log_clump_odds=scanned.log_clump_odds + 30 * is_clump)
    rows = find_carried(source_model, scanned, chances_of(field, scanned))
    assert len(rows) < len(field) / 2
    few = tabulate(only_rows(field, rows), scanned.only_sources(rows))
    for table, wanted in zip(few, tabulate(field, scanned), strict=True):
        assert len(wanted) > 3
        assert table.pformat(-1, -1) == wanted.pformat(-1, -1)


def best_peak(sd, members):
    rng = np.random.default_rng(0)
    group = rng.normal((151, 142), sd, (members, 2))
    points = np.vstack([rng.uniform(0, 300, (20_000, 2)), group])
    field = pcp.Field(*points.T, unit="kpc", window={"box": [[0, 0], [300, 300]]})
    environment = hold_environment(Region(field, learning.assess(field).source_model))
    assert environment.background.grid.cell > 5
    peaks = find_peaks(environment.background, environment.intensity, [])
    return max(peaks, key=lambda peak: peak.gain)


def test_a_group_within_a_cell_starts_at_its_own_place_and_size_and_a_wide_one_stays_wide():
    best = best_peak(0.8, 80)
    assert np.hypot(best.x - 151, best.y - 142) < 0.3
    assert best.radius == pytest.approx(1.18 * 0.8, rel=0.25)
    assert best_peak(5.0, 400).radius >= 1.18 * 5.0


def test_plain_hosts_are_left_to_the_templates_which_give_about_the_totals_of_fits(
    five_bands, monkeypatch
):
    field, source_model, scanned = five_bands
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
