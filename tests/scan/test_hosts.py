"""What a scan finds, and what it does not."""

import dataclasses

import numpy as np
import pytest
from scipy.spatial import KDTree

import pcpjax as pcp
from benchmarks.sky import independent_mock
from benchmarks.sky.independent_mock import Recipe
from pcpjax._field.depth import DepthMap
from pcpjax._field.field import replace
from tests.support import scans
from tests.support.scans import KPC, near


def scan(field, **options):
    return pcp.scan(field, progress=False, **options)


def likely(result):
    return result.candidates[result.candidates["probability"] > 0.5]


@pytest.fixture(scope="module")
def two():
    return scan(scans.field())


def test_a_poor_and_a_rich_host_are_found_with_their_totals(two):
    assert len(likely(two)) == 2
    for x, y, total, radius in scans.TWO_HOSTS:
        (row,) = near(likely(two), x, y)
        assert row["total_count_low"] < row["total_count"] < row["total_count_high"]
        assert 0.6 < row["total_count"] / total < 1.6
        assert 0.5 < row["half_number_radius"] / (radius * KPC) < 2
        assert (row["method"], row["kind"]) == ("scan", "faint")


def test_each_source_is_shared_out_once_and_members_add_up(two):
    members = two.members
    assert len(members) == two.summary["n_points"]
    of_gcs = members["p_background"] + members["p_galaxy"] + members["p_udg"]
    np.testing.assert_allclose(of_gcs, members["p_gc"], atol=1e-3)
    for row in likely(two):
        claimed = members["p_candidate_if_real"][members["candidate"] == row["id"]].sum()
        assert 0.75 * row["members"] < claimed <= 1.001 * row["members"]


def test_a_scan_repeats_exactly(two):
    assert np.array_equal(
        scan(scans.field()).candidates["probability"], two.candidates["probability"]
    )


@pytest.mark.parametrize("seed", range(4))
def test_a_diffuse_host_is_one_candidate(seed):
    found = likely(scan(scans.field([(200, 200, 200, 14.0)], Recipe(side=400.0), seed)))
    (row,) = near(found, 200, 200, kpc=28)
    assert len(near(found, 200, 200, kpc=7)) == 1
    assert 0.5 < row["total_count"] / 200 < 2
    assert 0.5 < row["half_number_radius"] / (14 * KPC) < 2


@pytest.mark.parametrize("seed", range(3))
def test_two_compact_hosts_leave_no_wide_one_between_them(seed):
    places = (80, 80 + 15 * KPC)
    found = likely(scan(scans.field([(x, 100, 90, 1.8) for x in places], seed=seed)))
    for x in places:
        assert 0.6 < near(found, x, 100)["total_count"].item() / 90 < 1.6


def test_a_dwarf_is_found_on_a_giants_halo():
    found = likely(scan(scans.field([(100, 100, 1500, 8.0), (160, 60, 40, 0.8)])))
    assert sorted(found["kind"]) == ["bright", "faint"]
    assert near(found, 160, 60)["kind"].tolist() == ["faint"]
    assert near(found, 100, 100)["total_count"].item() == pytest.approx(1500, rel=0.3)


def test_a_declared_galaxy_is_bright_whatever_it_holds():
    found = scan(scans.field(galaxies=[pcp.Galaxy(x=140, y=150, name="NGC 1")])).candidates
    (row,) = near(found, 140, 150)
    assert row["kind"] == "bright"


def test_a_host_half_behind_a_mask_keeps_its_total():
    window = {"box": [[0, 0], [200, 200]], "holes": [{"box": [[100, 40], [160, 160]]}]}
    (row,) = near(likely(scan(scans.field([(98, 100, 120, 2.5)], window=window))), 98, 100)
    assert row["members"] < 0.5 * 120
    assert row["total_count"] == pytest.approx(120, rel=0.35)


def test_a_shallow_half_hides_neither_a_host_nor_its_total():
    halves = [
        scans.catalog([(x, 100, 140, 1.8)], Recipe(side=200.0, half=half), seed)
        for seed, (x, half) in enumerate([(50, 27.3), (150, 25.8)])
    ]
    sides = halves[0]["x"] < 100, halves[1]["x"] > 100
    columns = {n: np.r_[halves[0][n][sides[0]], halves[1][n][sides[1]]] for n in halves[0]}
    field = pcp.Field(**columns, **independent_mock.field_arguments(scans.SMALL))
    axis = np.linspace(0, 200, 40)
    depth = DepthMap(axis, axis, np.tile(np.where(axis < 100, 27.3, 25.8), (40, 1)))
    photometry = dataclasses.replace(field.photometry, depth=depth)
    found = likely(scan(replace(field, photometry=photometry)))
    deep, shallow = (near(found, x, 100)[0] for x in (50, 150))
    assert shallow["members"] < 0.65 * deep["members"]
    assert [deep["total_count"], shallow["total_count"]] == pytest.approx([140, 140], rel=0.35)


@pytest.mark.parametrize("kept", [("x", "y"), ("x", "y", "magnitude")])
def test_a_list_of_gcs_needs_no_colours(kept):
    columns = scans.catalog(recipe=Recipe(side=200.0, contaminants=0, clumps=0))
    arguments = independent_mock.field_arguments(scans.SMALL)
    del arguments["photometry"]["color_bands"]
    found = likely(scan(pcp.Field(**{name: columns[name] for name in kept}, **arguments)))
    assert [len(near(found, x, y)) for x, y, *_ in scans.TWO_HOSTS] == [1, 1]


@pytest.mark.parametrize("sources", [0, 1, 3])
def test_next_to_nothing_gives_no_likely_candidate(sources, tmp_path):
    columns = {name: column[:sources] for name, column in scans.catalog().items()}
    field = pcp.Field(**columns, **independent_mock.field_arguments(scans.SMALL))
    result = scan(field, folder=tmp_path)
    assert result.converged and not len(likely(result))
    assert len(pcp.load(tmp_path).members) == sources


def wide(recipe):
    columns, hosts = independent_mock.draw_catalog(np.random.default_rng(0), recipe)
    return scan(pcp.Field(**columns, **independent_mock.field_arguments(recipe))), hosts


def test_the_false_discovery_rate_holds_away_from_the_priors():
    result, hosts = wide(Recipe())
    listed = result.candidates[result.candidates["fdr"] <= 0.1]
    gaps = KDTree(np.c_[hosts["x"], hosts["y"]]).query(np.c_[listed["x"], listed["y"]])[0]
    assert np.sum(gaps < 2.28 * KPC) > 0.5 * len(hosts["x"])
    assert np.mean(gaps > 2.28 * KPC) < 0.15
    density = np.sum(hosts["total"] > 10) / (Recipe().side / KPC / 1000) ** 2
    (row,) = result.population[result.population["total_count"] == 10]
    assert row["density"] == pytest.approx(density, rel=0.25)


def test_with_no_gcs_the_list_is_empty_and_no_contaminants_pass_for_faint_gcs():
    result, _ = wide(Recipe(hosts=0, free=0))
    assert not np.any(result.candidates["fdr"] <= 0.1)
    assert result.members["p_gc"].mean() < 0.1
    assert not result.summary["warnings"]


@pytest.mark.parametrize("seed", range(3))
def test_a_close_pair_of_rich_hosts_is_two(seed):
    pair = [(86, 100, 50, 2.5), (114, 100, 50, 2.5)]
    found = likely(scan(scans.field(pair, seed=seed)))
    assert [len(near(found, x, y)) for x, y, *_ in pair] == [1, 1]
