"""Hosts at unknown distances, in a mock that shares no code with the model."""

from dataclasses import replace

import numpy as np
import pytest
from astropy import units

import pcpjax as pcp
from benchmarks.sky.independent_mock import Recipe, arcsec_of, draw_catalog, field_arguments
from pcpjax._listing import shells

RECIPE = Recipe(side=900, distances=(12.0, 45.0), half=25.6, contaminants=12, free=0.3, clumps=0)


@pytest.fixture(scope="module")
def mock():
    """Fifteen hosts on a lattice, near and far by turns, and a rich one."""
    x, y = np.reshape(np.meshgrid(*[112 + 225 * np.arange(4.0)] * 2), (2, -1))
    hosts = {"x": x, "y": y, "distance": np.resize(RECIPE.distances, 16)}
    hosts |= {"total": np.r_[np.full(15, 30), 600], "radius_kpc": np.r_[np.full(15, 1.5), 5]}
    columns, hosts = draw_catalog(np.random.default_rng(0), RECIPE, hosts)
    return pcp.Field(**columns, **field_arguments(RECIPE) | {"distance": "8-80 Mpc"}), hosts


def on_hosts(listed, hosts):
    apart = np.hypot(*(listed[axis].value - hosts[axis][:, None] for axis in "xy"))
    assert np.all(apart.min(axis=1) < arcsec_of(2.28, hosts["distance"]))
    return listed[apart.argmin(axis=1)]


@pytest.mark.slow
def test_each_host_gets_its_own_total(mock):
    field, hosts = mock
    found = on_hosts(pcp.scan(field, progress=False).candidates, hosts)
    for errors in np.log(found["total_count"].value / hosts["total"]).reshape(-1, 2).T:
        assert abs(np.median(errors)) < 0.3


@pytest.mark.slow
def test_each_host_gets_its_own_distance_and_size(mock, tmp_path):
    field, hosts = mock
    pcp.scan(field, tmp_path, progress=False)
    scan = pcp.load(tmp_path)
    found = on_hosts(scan.candidates, hosts)
    assert np.all(found["probability"] > 0.8)
    assert np.sum(scan.candidates["probability"] > 0.5) <= 18
    assert list(found["kind"]) == ["faint"] * 15 + ["bright"]
    found["radius_kpc"] = found["half_number_radius_kpc"] * np.sqrt(found["axis_ratio"])
    for name in ("distance", "radius_kpc"):  # the two distances differ by 1.3 in the log
        for errors in np.log(found[name].value / hosts[name]).reshape(-1, 2).T:
            assert abs(np.median(errors)) < 0.3
    # The mock gives its giant a dwarf's turnover, which for a giant is a tenth farther.
    assert found["distance"][-1] == pytest.approx(1.1 * 45, rel=0.3)
    between = (scan.distances["near"] > 18) & (scan.distances["far"] < 32)
    assert scan.distances["hosts_seen"][between].sum() < 2
    assert " Mpc</" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_a_host_beyond_the_range_is_flagged(mock):
    field, hosts = mock
    photometry = field_arguments(RECIPE) | {"distance": "18-90 Mpc"}
    found = pcp.scan(pcp.Field(field.x, field.y, **field.columns, **photometry)).candidates
    flagged = np.char.count(on_hosts(found, hosts)["flags"].value, "distance-limit") > 0
    assert flagged[::2].mean() > 0.7 and flagged[1::2].mean() < 0.3


@pytest.mark.slow
def test_the_distances_of_giants_cover_the_truth_though_their_turnover_is_brighter():
    x, y = np.reshape(np.meshgrid(*[300 + 600 * np.arange(3.0)] * 2), (2, -1))
    hosts = {"x": x, "y": y, "total": np.full(9, 900.0), "radius_kpc": np.full(9, 5.0)}
    true = np.geomspace(16, 36, 9)
    # A turnover that is 0.25 mag brighter (Jordán et al. 2007) is that of a nearer dwarf.
    hosts["distance"], recipe = true / 10**0.05, replace(RECIPE, side=1800, contaminants=3)
    columns, hosts = draw_catalog(np.random.default_rng(0), recipe, hosts)
    field = pcp.Field(**columns, **field_arguments(recipe) | {"distance": "8-80 Mpc"})
    found = on_hosts(pcp.scan(field, progress=False).candidates, hosts)
    assert np.sum((found["distance_low"] < true) & (true < found["distance_high"])) >= 4
    assert abs(np.mean(np.log(found["distance"] / true))) < 0.1


@pytest.mark.slow
def test_refining_keeps_the_distance_and_its_doubt(mock):
    listed = pcp.scan(mock[0], refine=1, ess=100, max_draws=2048, workers=1).candidates
    (row,) = listed[listed["method"] == "mcmc"]
    assert row["probability"] > 0.9 and "engines-disagree" not in row["flags"]
    radii = row["half_number_radius_kpc_high"] / row["half_number_radius_kpc_low"]
    assert radii > 1.01 * row["half_number_radius_high"] / row["half_number_radius_low"]
    assert arcsec_of(row["half_number_radius_kpc"], row["distance"]) == pytest.approx(
        row["half_number_radius"], rel=0.01
    )


def test_the_shells_rates_allow_for_the_hosts_that_leave_no_seed():
    odds = 1e9 * np.eye(shells.SHELLS)[[2] * 200 + [9] * 20]
    exposure = np.where(np.arange(shells.SHELLS) < 6, 1e5, 1e4)
    rates, seen = shells.learn_shells([shells.ShellTally(odds, exposure, 1e5, 500.0)])
    assert rates[[2, 9]] == pytest.approx(2e-3, rel=0.06)
    assert seen[[2, 9]] == pytest.approx([200, 20], rel=1e-3) and rates[5] < 1e-5


@pytest.mark.parametrize("stated", ["8-80 Mpc", "8000 kpc to 80 Mpc", [8, 80] * units.Mpc])
def test_a_range_is_read_and_only_a_scan_takes_it(stated):
    field = pcp.Field(
        [1, 2], [1, 2], unit="arcsec", window={"box": [[0, 0], [9, 9]]}, distance=stated
    )
    assert field.frame.distance_range == (8000, 80_000)
    with pytest.raises(pcp.InputError, match="only 'scan' takes"):
        pcp.fit(field, model="sky")
    with pytest.raises(pcp.InputError, match="needs the sources' magnitudes"):
        pcp.scan(field)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"distance": "80-8 Mpc"}, "near end"),
        ({"distance": "1-80 Mpc"}, "factor of at most"),
        ({"redshift": 0.01}, "cannot go with a redshift"),
        ({"priors": {"udg_radius": "2 kpc"}}, "Give an angle"),
    ],
)
def test_what_holds_at_one_distance_is_refused(changes, message):
    with pytest.raises(pcp.InputError, match=message):
        pcp.Field([1, 2, 5], [1, 3, 2], unit="arcsec", **{"distance": "8-80 Mpc"} | changes)
