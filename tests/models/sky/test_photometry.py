"""What is learned from a catalogue before sampling."""

import numpy as np
import pytest
import shapely
from scipy import stats

from pcpjax._field.photometry import expected_turnover
from pcpjax._geometry.grid import Grid
from pcpjax._models.sky import learning
from pcpjax._models.sky.environment_fit import decode_source_model, to_facts
from pcpjax._sky.contaminant_map import fit_maps
from tests.support import skies


def assess(field):
    assessed = learning.assess(field)
    return assessed.source_model, " ".join(assessed.notices), assessed.warnings


@pytest.mark.parametrize("distance", ["16.5 Mpc", "75 Mpc", "100 Mpc"])
def test_the_gcs_and_the_completeness_are_recovered_at_any_distance(distance):
    table = skies.catalog([], 600, 1200, distance=distance)
    table.remove_columns(["ra", "dec"])
    field = skies.field(table, distance=distance)
    source_model, notices, warnings = assess(field)
    turnover, is_gc = expected_turnover(field), table["host"] != -2
    assert not warnings
    assert "estimated from the counts" in notices
    assert source_model.turnover == pytest.approx(turnover, abs=0.45)
    assert source_model.selection.half == pytest.approx(turnover + 0.5, abs=0.35)
    # A tenth of a magnitude in the turnover is 8% more GCs, and it is known to about three tenths.
    assert source_model.gcs == pytest.approx(is_gc.sum(), rel=0.8 * source_model.turnover_error)
    chances = source_model.gc_chances(source_model.weights(field.columns, len(field)).odds)
    for low, high in ((0, 0.1), (0.1, 0.5), (0.5, 0.9), (0.9, 1)):
        own = (chances >= low) & (chances <= high)
        assert is_gc[own].mean() == pytest.approx(chances[own].mean(), abs=0.1)


def test_a_list_of_gcs_alone_has_few_sure_contaminants_and_none_if_it_is_vetted():
    table = skies.catalog([], 300, 0)
    assert assess(skies.field(table))[0].sure_contaminants < 0.15 * len(table)
    assert assess(skies.field(table, priors={"contaminant_count": 0}))[0].contaminants == 0


def test_a_cut_in_magnitude_sets_the_share_that_is_seen():
    table = skies.catalog([], 800, 300)
    field = skies.field(table[table["F814W"] < 25.3])
    source_model = assess(field)[0]
    above_the_cut = stats.norm.cdf(25.3, source_model.turnover, source_model.width)
    assert source_model.share(np.zeros(1)).item() == pytest.approx(above_the_cut, rel=0.05)
    assert source_model.turnover == pytest.approx(
        expected_turnover(field), abs=2 * source_model.turnover_error
    )


def test_each_class_has_its_own_map_which_is_even_unless_its_sources_say_otherwise():
    rng, grid = np.random.default_rng(0), Grid.over(shapely.box(0, 0, 100, 100), 20)
    points = rng.uniform(0, 100, (4000, 2))
    points[:2000, 0] = 100 * np.sqrt(points[:2000, 0] / 100)
    is_tilted = np.arange(4000) < 2000
    maps = fit_maps(
        grid, np.full((20, 20), 25.0), grid.cell_of(points), 1.0 * np.array([is_tilted, ~is_tilted])
    )
    tilted, even = maps.at(np.array([20.0, 80.0]), np.array([50.0, 50.0]))
    assert tilted == pytest.approx([0.2, 0.8], abs=0.08)
    assert even == pytest.approx([0.5, 0.5], abs=0.08)


def test_what_was_learned_is_stored_whole():
    field = skies.field()
    source_model = assess(field)[0]
    stored = decode_source_model(to_facts(source_model))
    first, second = (k.weights(field.columns, len(field)) for k in (source_model, stored))
    assert np.array_equal(first, second)
    assert to_facts(stored) == to_facts(source_model)


@pytest.mark.parametrize("rows", [0, 1, 3, 6])
def test_a_catalogue_of_next_to_nothing_gives_finite_weights(rows):
    field = skies.field(skies.catalog()[-6:][:rows])
    assert np.isfinite(assess(field)[0].weights(field.columns, rows)).all()
