"""Giants as real lists have them: ringed, sparsely sampled, or far wider than the window."""

import numpy as np
import pytest

import pcpjax as pcp
from pcpjax._models.sky import learning
from pcpjax._odds.region import Region
from pcpjax._search.environment import search_environment
from pcpjax._search.halo_errors import halo_errors

BOX = {"box": [[-50, -50], [50, 50]]}


def halo(rng, number, radius, hole=0.0):
    """Density (1 + r² / radius²)^-2, as complex numbers."""
    distance = radius * np.sqrt(1 / rng.random(number) - 1)
    points = distance * np.exp(2j * np.pi * rng.random(number))
    return points[distance > hole]


def ring(rng, number=260):
    """Tilted, and in knots, as a ring of young clusters is."""
    turn = rng.choice(2 * np.pi * rng.random(12), number) + rng.normal(0, 0.2, number)
    distance = rng.normal(13, 0.7, number)
    return distance * (np.cos(turn) + 0.6j * np.sin(turn))


def dwarf(rng, place, number=16):
    return place + rng.normal(0, 0.7, (number, 2)) @ [1, 1j]


def field_of(*groups, window=BOX, **more):
    points = np.concatenate(groups)
    return pcp.Field(points.real, points.imag, unit="kpc", window=window, **more)


def likely(field):
    found = pcp.scan(field, progress=False).candidates
    return found[found["probability"] > 0.5]


def places(table):
    return table["x"].value + 1j * table["y"].value


KNOWN_SHARE = {"priors": {"seen_share": 0.8}}


@pytest.mark.parametrize("seed", range(4))
def test_a_ring_gives_no_faint_galaxy_and_hides_no_dwarf_beside_it(seed):
    rng = np.random.default_rng(seed)
    found = likely(field_of(halo(rng, 400, 7), ring(rng), dwarf(rng, 5 + 22j), **KNOWN_SHARE))
    (faint,) = places(found[found["kind"] == "faint"])
    assert abs(faint - (5 + 22j)) < 1
    assert "on-disc" in found[found["kind"] == "bright"]["flags"].item()


@pytest.mark.parametrize("seed", range(3))
def test_dwarfs_on_a_smooth_halo_are_not_taken_for_its_structure(seed):
    rng, planted = np.random.default_rng(seed), (12, -9 + 9j, -15j)
    found = likely(field_of(halo(rng, 600, 7), *(dwarf(rng, p) for p in planted), **KNOWN_SHARE))
    assert all(np.abs(places(found) - place).min() < 1.2 for place in planted)
    assert not any("on-disc" in flags for flags in found["flags"])


def test_a_halos_errors_add_up_to_its_free_parameters():
    field = field_of(halo(np.random.default_rng(0), 600, 7), **KNOWN_SHARE)
    region = Region(field, learning.assess(field).source_model)
    environment, _ = search_environment(region)
    errors = halo_errors(region, environment.hosts).toarray() / environment.intensity[:, None]
    assert 6 < np.sum(errors**2) < 11  # the trace of the information times its inverse, for eight


@pytest.mark.slow
def test_the_sampler_converges_on_a_ring_and_lists_nothing_there():
    rng = np.random.default_rng(0)
    field = field_of(halo(rng, 400, 7), ring(rng), dwarf(rng, 5 + 22j), **KNOWN_SHARE)
    result = pcp.fit(field, model="sky", ess=200, chains=4, progress=False)
    found = result.candidates[result.candidates["probability"] > 0.5]
    (faint,) = places(found[found["kind"] == "faint"])
    assert result.converged and abs(faint - (5 + 22j)) < 1


@pytest.mark.parametrize("seed", range(5))
def test_sixty_gcs_of_a_giant_with_no_middle_are_one_bright_candidate(seed):
    points = halo(np.random.default_rng(seed), 200, 9, hole=3)
    found = likely(field_of(points[np.abs(points) < 35][:60], window=None))
    (giant,) = found[found["probability"] > 0.9]
    assert giant["kind"] == "bright" and np.hypot(giant["x"], giant["y"]) < 5.5
    assert giant["total_count_high"] > 2 * giant["total_count"]


@pytest.mark.parametrize("number", [30, 60, 150, 400])
def test_an_even_list_with_no_window_is_no_giant(number):
    points = np.random.default_rng(number).uniform(0, 70, (number, 2)) @ [1, 1j]
    assert "bright" not in likely(field_of(points, window=None))["kind"]


@pytest.mark.parametrize("seed", range(3))
def test_the_total_of_a_giant_seen_only_in_its_middle_has_an_honest_interval(seed):
    rng = np.random.default_rng(seed)
    distance = 3.5 * np.sqrt(rng.uniform(1, 3.4, 9000) ** 5 - 1)  # it falls as r^-1.6, to 75 kpc
    points = distance * np.exp(2j * np.pi * rng.random(9000))
    field = field_of(points, window={"box": [[-8, -8], [8, 8]]}, priors={"seen_share": 1.0})
    (giant,) = likely(field)
    assert giant["total_in_window"] == pytest.approx(len(field), rel=0.15)
    assert giant["total_count_low"] < 9000 < giant["total_count_high"] < 25_000
    assert "extrapolated" in giant["flags"]


def test_a_pair_and_a_mask_are_doubts_of_their_own_candidates():
    rng, window = np.random.default_rng(0), BOX | {"holes": [{"circle": [20, 20, 3]}]}
    pair, free = np.array([-20, -20.05]), rng.uniform(-50, 50, (8, 2)) @ [1, 1j]
    field = field_of(pair, free, dwarf(rng, 23.6 + 20j), dwarf(rng, -30j), window=window)
    found = pcp.scan(field, progress=False).candidates
    flags = [found["flags"][np.abs(places(found) - p).argmin()] for p in (-20, 23.6 + 20j, -30j)]
    assert flags == ["one-pair", "edge mask", ""]
