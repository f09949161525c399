"""Footprints that nobody states."""

from pathlib import Path

import numpy as np
import pytest
import shapely
from astropy.table import Table
from scipy import special

import pcpjax as pcp
from pcpjax._field.holes import mask_holes_at_known
from pcpjax._fit.flags import at_edge
from pcpjax._geometry.estimate import enclose
from pcpjax._geometry.grid import find_inside
from pcpjax._geometry.voids import measure_holes, remove_voids
from pcpjax._notice import only
from tests.support import skies

SHARED = Path(__file__).parents[3] / "shared"
BOX = shapely.box(0, 0, 100, 100)
FOOTPRINTS = {
    "hole": BOX - shapely.Point(50, 50).buffer(12),
    "corner": BOX - shapely.box(50, 50, 101, 101),
    "gap": BOX - shapely.box(44, -1, 56, 101),
}


def scatter(rng, shape, count):
    points = rng.uniform(0, 100, (count, 2))
    return points[shapely.contains_xy(shape, *points.T)]


def draw_galaxy(rng, count, index, radius, centre=(50, 50)):
    depths = special.gammaincinv(2 * index, [*rng.random(count), 0.5])
    offsets = radius * (depths[:-1] / depths[-1]) ** index * np.exp(2j * np.pi * rng.random(count))
    return centre + np.column_stack([offsets.real, 0.6 * offsets.imag])


def draw_groups(rng, number, count):
    centres = rng.uniform(0, 100, (number, 2))
    return np.vstack([draw_galaxy(rng, count, 1, 2, centre) for centre in centres])


@pytest.mark.parametrize("truth", FOOTPRINTS.values(), ids=FOOTPRINTS)
@pytest.mark.parametrize("with_giant", [False, True])
def test_holes_gaps_and_ragged_edges_are_unobserved(truth, with_giant):
    rng = np.random.default_rng(0)
    points = np.vstack(
        [scatter(rng, BOX, 3000), draw_galaxy(rng, 2000 * with_giant, 2, 9, (25, 25))]
    )
    points = points[shapely.contains_xy(truth, *points.T)]
    field = pcp.Field(*points.T)
    assert len(field) == len(points)
    assert field.window.area == pytest.approx(truth.area, rel=0.02)
    assert (field.window.shape - truth).area < 0.25 * (BOX - truth).area


def test_close_repeats_leave_no_voids_though_only_every_other_source_is_sampled():
    points = scatter(np.random.default_rng(0), BOX, 4000)
    assert remove_voids(BOX, np.vstack([points, points + 1e-9])).equals(BOX)


@pytest.mark.parametrize("count", [4000, 40_000])
def test_a_stray_in_a_void_neither_hides_it_nor_is_lost(count):
    points = np.vstack([scatter(np.random.default_rng(0), FOOTPRINTS["corner"], count), [70, 70]])
    field = pcp.Field(*points.T)
    assert len(field) == len(points)
    assert field.window.area == pytest.approx(7500, rel=0.02)


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: scatter(rng, BOX, 1000),
        lambda rng: scatter(rng, BOX, 1000).repeat(2, axis=0) + rng.normal(0, 0.01, (2000, 2)),
        lambda rng: draw_galaxy(rng, 500, 1, 10),
        lambda rng: draw_galaxy(rng, 1000, 4, 10),
        lambda rng: np.vstack([draw_galaxy(rng, 1000, 1, 5), scatter(rng, BOX, 30)]),
        lambda rng: draw_groups(rng, 8, 25),
        lambda rng: draw_groups(rng, 25, 5),
        lambda rng: np.vstack([draw_groups(rng, 5, 80), scatter(rng, BOX, 20)]),
    ],
    ids=[
        "even",
        "twice",
        "disc",
        "giant",
        "giant in a field",
        "dwarfs",
        "groups",
        "hosts in a field",
    ],
)
def test_sky_that_clustering_leaves_empty_is_observed(draw):
    rng, cut = np.random.default_rng(0), 0
    for _ in range(20):
        outline = enclose(points := draw(rng), None)[0]
        cut += remove_voids(outline, points) is not outline
    assert cut <= 1


def test_one_named_place_in_twenty_has_a_hole_by_chance():
    rng = np.random.default_rng(0)
    radii = measure_holes(rng.uniform(10, 90, (4000, 2)), scatter(rng, BOX, 20_000))
    assert np.mean(radii > 0) == pytest.approx(0.05, abs=0.015)


def test_a_hole_too_small_for_a_search_is_found_at_a_known_galaxy():
    points = scatter(np.random.default_rng(0), BOX - shapely.Point(30, 30).buffer(5), 1000)
    known = [pcp.KnownUDG(x=30, y=30, name="A"), pcp.KnownUDG(x=points[0, 0], y=points[0, 1])]
    field = pcp.Field(*points.T, unit="kpc", known=known)
    masked, place = mask_holes_at_known(field), np.array([[30.0], [30.0]])
    assert (at_edge(field, *place)[0], at_edge(masked, *place)[0]) == (False, True)
    assert masked.window.contains(*points.T).all()
    assert field.window.area - masked.window.area > 0.9 * np.pi * 5**2
    assert [notice.level for notice in only("hole", masked.notices)] == ["warning"]
    stated = mask_holes_at_known(pcp.Field(*points.T, unit="kpc", known=known, window=BOX))
    assert stated.window.area == BOX.area
    assert not only("hole", stated.notices)


@pytest.mark.slow
def test_a_galaxy_in_a_hole_gets_no_useful_limit_and_says_why(tmp_path):
    table = skies.catalog([skies.host(skies.DWARF, 26)], contaminants=140)
    table = table[np.hypot(table["x"] - skies.DWARF[0], table["y"] - skies.DWARF[1]) > 8]
    places = {"Hidden": skies.DWARF, "Bare": (38, 12)}
    known = [pcp.KnownUDG(x=x, y=y, name=name, radius=1.2) for name, (x, y) in places.items()]
    field = skies.field(table, window=None, known=known)
    result = pcp.measure(field, tmp_path, workers=1, report=False, **skies.QUICK)
    hidden, bare = result.galaxies
    assert bare["total_count_limit"] < 2 * 26
    assert hidden["total_count_limit"] > 10 * max(bare["total_count_limit"], 26)
    assert ("edge" in hidden["flags"], "edge" in bare["flags"]) == (True, False)
    assert "Hidden lies in a hole" in str(result.summary["warnings"])


def test_a_place_beside_a_hole_is_at_the_edge_if_much_of_a_galaxy_would_be_in_it():
    holes = [{"circle": [30, 30, 10]}, {"circle": [70, 70, 0.3]}]
    field = pcp.Field([], [], unit="kpc", window={"box": [[0, 0], [100, 100]], "holes": holes})
    flagged = at_edge(field, np.array([40.3, 45, 70.5]), np.array([30, 30, 70]))
    assert flagged.tolist() == [True, False, False]


def read_shared(name):
    if not (SHARED / name).exists():
        pytest.skip(f"needs ../shared/{name}")
    return Table.read(SHARED / name)


@pytest.mark.parametrize("name", ["cena", "m31_all", "m31_old", "ngc1023", "ngc720"])
def test_real_halos_have_no_voids(name):
    field = pcp.Field.from_table(read_shared(f"nearby/{name}.csv"))
    assert field.window.area == pytest.approx(field.window.shape.convex_hull.area)


def test_a_real_mosaic_falls_into_its_two_pieces():
    field = pcp.Field.from_table(read_shared("unseen/n4365_acs.csv"))
    assert len(shapely.get_parts(field.window.shape)) == 2


def test_many_points_are_inside_a_ragged_shape_just_where_each_alone_is():
    rng = np.random.default_rng(0)
    holes = shapely.buffer(shapely.points(rng.uniform(0, 100, (30, 2))), rng.uniform(0.1, 9, 30))
    slit, island = shapely.box(40, -1, 40.1, 70), shapely.box(120, 0, 140, 30)
    shape = shapely.box(0, 0, 100, 100) - shapely.union_all([*holes, slit]) | island
    points = np.vstack([rng.uniform(-30, 160, (40_000, 2)), shapely.get_coordinates(shape)])
    np.testing.assert_array_equal(
        find_inside(shape, points), shapely.intersects_xy(shape, *points.T)
    )
