"""Normalised weights: a wrong locus costs power, and makes no false galaxies."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import pcpjax as pcp
from benchmarks.sky.independent_mock import Recipe, draw_catalog, field_arguments
from pcpjax._astronomy.luminosity import PER_MAGNITUDE
from pcpjax._field.field import replace as changed
from pcpjax._learning import doubts
from pcpjax._models.sky import learning
from pcpjax._odds.region import Region
from pcpjax._odds.weighing import BLOCK, Weigher
from pcpjax._photometry.model import normalise
from pcpjax._sky import priors
from pcpjax._sky.hosts import OFFSETS
from tests.support import scans, skies

EMPTY = Recipe(side=700.0, hosts=0, clumps=0, free=20, contaminants=15, color=1.36)


@cache
def even_field():
    """GCs and contaminants, scattered evenly."""
    rng = np.random.default_rng(0)
    columns = draw_catalog(rng, EMPTY)[0]
    columns["x"], columns["y"] = rng.uniform(0, EMPTY.side, (2, len(columns["x"])))
    field = pcp.Field(**columns, **field_arguments(EMPTY))
    return field, learning.assess(field).source_model


def with_wrong_locus(is_normalised):
    field, model = even_field()
    model = replace(
        model, locus=model.locus._replace(means=model.locus.means + 0.3 * PER_MAGNITUDE)
    )
    if is_normalised:
        model = normalise(model, model.score(field.columns), model.measurements(field.columns))
    return Region(field, model)


def mean_likelihood_ratio(region):
    """Over places, for the poorer templates; the mean of a rich one's rests on rare groups."""
    stated = priors.field_priors(region.field, region.source_model, has_giant=False)
    weigher, side = Weigher(region, stated, BLOCK), EMPTY.side / region.kpc
    patches = weigher.patches(np.random.default_rng(1).uniform(0, side, (20_000, 2)))
    rest = (len(region) / region.window.area * region.as_any)[patches.rows]
    logs = weigher.centred_log_weights(patches, rest)
    nothing = weigher.centred_log_weights(patches._replace(reach=0 * patches.reach), np.inf * rest)
    templates = weigher.templates
    poor = (templates.seen > 1) & (templates.seen < 3) & (templates.host.radius > 1.5)
    return np.exp(logs - nothing)[:, poor].mean()


def test_with_no_host_the_likelihood_ratio_averages_one_though_the_locus_is_wrong():
    assert mean_likelihood_ratio(with_wrong_locus(True)) == pytest.approx(1, abs=0.06)
    assert abs(mean_likelihood_ratio(with_wrong_locus(False)) - 1) > 0.2


def test_doubt_of_the_background_makes_no_wide_host_of_even_sky():
    region = Region(*even_field())
    stated = priors.field_priors(region.field, region.source_model, has_giant=False)
    weigher, side = Weigher(region, stated, BLOCK), EMPTY.side / region.kpc
    patches = weigher.patches(np.random.default_rng(1).uniform(0, side, (500, 2)))
    rest = (len(region) / region.window.area * region.as_any)[patches.rows]
    logs = weigher.centred_log_weights(patches._replace(variance=patches.variance + 0.1), rest)
    assert np.median(logs[:, weigher.templates.seen > 30].max(axis=1)) < -20


@pytest.mark.parametrize(("offset", "excess"), [(0, 0), (-1.5, 0), (1.0, -0.2), (0.4, 0.5)])
def test_every_turnover_and_red_share_has_its_own_mean(offset, excess):
    region = with_wrong_locus(True)
    _, slope, curvature, redness = region.weights
    weights = np.exp(offset * (slope - offset * curvature)) * (1 + excess * redness) / region.as_any
    log_share, red_gain, rescaling = (np.interp(offset, OFFSETS, t) for t in region.share_tables)
    seen = np.exp(log_share) * (1 + excess * red_gain)
    assert weights.mean() * np.exp(rescaling) == pytest.approx(seen, rel=0.01)


def test_every_class_has_a_mean_of_one():
    region = with_wrong_locus(True)
    assert np.mean(region.marks.classes / region.as_any, axis=1) == pytest.approx(1, abs=0.01)


def test_a_lone_group_is_judged_by_a_locus_that_it_did_not_teach():
    table = skies.catalog([skies.host(skies.DWARF, 9, 1.0)], free=5, contaminants=150)
    is_member = table["host"] == 0
    table["F475W"][is_member] += 0.25
    field = skies.field(table)
    model = learning.assess(field).source_model
    held, taught = (
        one.weights(field.columns, len(field)).odds
        for one in (model, replace(model, held_out=((), ())))
    )
    assert model.band_shifts()["color"] > 0.05
    assert np.log(held / taught)[is_member].sum() > 0.5


def shift_of(field):
    return learning.assess(field).source_model.band_shifts()["color"]


def test_confirmed_gcs_teach_the_locus_and_stated_shifts_hold_it():
    table = skies.catalog([], free=25, contaminants=400)
    is_gc = table["host"] != -2
    table["F475W"][is_gc] -= 0.3
    field = skies.field(table)
    confirmed = changed(field, columns=field.columns | {"confirmed": 1.0 * is_gc[field.rows]})
    assert shift_of(confirmed) == pytest.approx(-0.3, abs=0.1)
    assert shift_of(field) > -0.15
    held = replace(confirmed.photometry, band_shifts={"F475W": 0.15, "F814W": -0.05})
    assert shift_of(changed(confirmed, photometry=held)) == pytest.approx(0.2, abs=0.01)


def codes(field):
    return {warning.code for warning in learning.assess(field).warnings}


def with_a_giant(distance="16.5 Mpc"):
    table = skies.catalog([skies.host(skies.GIANT, 400, 4.0)], 50, 300, distance=distance)
    table.remove_columns(["ra", "dec"])
    return table


def test_a_wrong_distance_and_a_wrong_band_are_warnings():
    table = with_a_giant()
    assert codes(skies.field(table, distance="16.5 Mpc")) == set()
    nearer = skies.catalog([], 400, 300, distance="16.5 Mpc")
    nearer.remove_columns(["ra", "dec"])
    assert {"turnover", "depth"} & codes(skies.field(nearer, distance="75 Mpc"))
    table["F475W"] -= 0.5
    assert "locus" in codes(skies.field(table, distance="16.5 Mpc"))


@pytest.mark.parametrize("distance", ["75 pc", "10 Gpc"])
def test_a_distance_in_the_wrong_unit_is_a_warning(distance):
    field = scans.field(distance=distance)
    assert "field-size" in codes(field)
    assert pcp.scan(field, progress=False).summary["warnings"]


def test_weights_that_tell_nothing_apart_are_a_warning_unless_the_list_is_vetted():
    table = skies.catalog([], 600, 0)
    assert codes(skies.field(table)) == {"weights"}
    assert codes(skies.field(table, priors={"contaminant_count": 0})) == set()


def test_a_value_at_its_bound_is_a_warning():
    table = with_a_giant()
    table["F475W"] += np.random.default_rng(0).normal(0, 1.5, len(table))
    field = skies.field(table, distance="16.5 Mpc")
    field = changed(
        field, columns=field.columns | {"confirmed": 1.0 * (table["host"] != -2)[field.rows]}
    )
    assert "bound" in codes(field)


def test_a_scrambled_copy_stays_in_the_window_and_has_no_host():
    field = scans.field()
    copy = doubts.scramble(field)
    assert field.window.contains(copy.x, copy.y).all()
    assert pcp.scan(copy, progress=False).candidates["probability"].max(initial=0) < 0.5


def test_a_prior_that_makes_a_host_of_every_source_is_caught_by_the_scramble():
    columns = scans.catalog([], Recipe(side=3000.0, contaminants=0, clumps=0, free=0.15))
    arguments = field_arguments(Recipe(side=3000.0))
    assert "scramble" not in codes(pcp.Field(**columns, **arguments))
    stated = {"expected_udgs": pcp.priors.Fixed(20_000)}
    assert "scramble" in codes(pcp.Field(**columns, **arguments, priors=stated))


@pytest.mark.parametrize("kept", [("x", "y"), ("x", "y", "magnitude", "color")])
def test_the_abundance_of_hosts_cannot_exceed_what_the_catalogue_holds(kept):
    recipe = Recipe(side=10_800.0, contaminants=0, clumps=0, free=0.024)
    columns = scans.catalog([], recipe)
    field = pcp.Field(**{name: columns[name] for name in kept}, **field_arguments(recipe))
    assert 400 < len(field) < 600
    assert pcp.scan(field, progress=False).candidates["probability"].max(initial=0) < 0.5
