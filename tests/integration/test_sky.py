"""Whole fits of the sky model, on each kind of catalogue that people have."""

import html
import json
from pathlib import Path

import jax
import numpy as np
import pytest
from astropy.io import fits
from scipy import stats

import pcpjax as pcp
from pcpjax import core
from pcpjax._process.posterior import log_likelihood
from tests.support import skies
from tests.support.compiling import jit_plainly
from tests.support.skies import DWARF, GIANT, QUICK, nearest

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def raw():
    known = [pcp.KnownUDG(x=DWARF[0], y=DWARF[1], name="Target")]
    return pcp.fit(skies.field(id="id", known=known), **QUICK)


def test_a_dwarf_is_found_among_raw_sources(raw):
    top, hosts = raw.candidates[0], skies.catalog()["host"]
    assert top == nearest(raw.candidates, DWARF)
    assert (top["kind"], top["known_as"], top["flags"]) == ("faint", "Target", "")
    assert top["probability"] > 0.95
    assert 15 < top["total_count"] < 45
    assert top["count"] < 0.85 * top["total_count"]
    assert np.sum(raw.candidates["probability"] > 0.5) == 1
    assert raw.members["p_gc"][hosts == 0].mean() > 0.8
    assert raw.members["p_gc"][hosts == -2].mean() < 0.2
    assert raw.members["id"][5] == "S5"
    assert not raw.summary["warnings"]


def one_band(table):
    return skies.field(table["x", "y", "F814W"])


def positions_only(table):
    return skies.field(table[table["host"] != -2]["x", "y"], priors={"seen_share": 0.65})


def vetted(table):
    return skies.field(table[table["host"] != -2], priors={"contaminant_count": 0})


def vetted_unannounced(table):
    return skies.field(table[table["host"] != -2])


def classified(table):
    rng, is_gc = np.random.default_rng(0), table["host"] != -2
    table["p"] = np.where(is_gc, rng.beta(2.3, 1, len(table)), rng.beta(1, 4, len(table)))
    return skies.field(table, gc_probability="p")


def already_cut(table):
    color = table["F475W"] - table["F814W"]
    return skies.field(table[(table["F814W"] < 26.2) & (color > 1) & (color < 2.1)])


def with_gaps(table):
    table["F475W"][::3] = np.nan
    table["F814W"][::11] = 99.0
    return skies.field(table)


@pytest.mark.parametrize(
    "kind",
    [one_band, positions_only, vetted, vetted_unannounced, classified, already_cut, with_gaps],
)
def test_every_kind_of_catalogue_gives_the_dwarf_and_its_total(kind):
    field, table = kind(skies.catalog()), skies.catalog()
    result = pcp.fit(field, **QUICK)
    found = nearest(result.candidates, DWARF)
    assert found["probability"] > 0.9
    # The shares that are seen of 120,000 GCs from this mock, with the cut and without it.
    seen = np.isin(table["x"][table["host"] == 0], field.x).sum()
    total = seen / (0.514 if kind is already_cut else 0.672)
    assert found["total_count_low"] < total < found["total_count_high"]
    if kind in (positions_only, vetted):
        assert np.all(result.members["p_gc"] == 1)


def test_a_clump_of_contaminants_is_no_galaxy_though_its_positions_say_so():
    table, rng = skies.catalog([], seed=2), np.random.default_rng(0)
    clump = np.flatnonzero(table["host"] == -2)[:10]
    table["x"][clump], table["y"][clump] = rng.normal(DWARF, 0.7, (10, 2)).T
    table.remove_columns(["ra", "dec"])
    blind, seeing = (
        pcp.fit(skies.field(own), **QUICK).candidates for own in (table["x", "y"], table)
    )
    assert nearest(blind, DWARF)["probability"] > 0.9
    there = np.hypot(seeing["x"] - DWARF[0], seeing["y"] - DWARF[1]) < 3
    assert np.all(seeing["probability"][there] < 0.3)


@pytest.mark.parametrize("declared", [None, {}, {"absolute_magnitude": -17.5, "light_radius": 0.5}])
def test_a_giant_is_listed_once_as_bright_whatever_was_declared(declared):
    table = skies.catalog([skies.host(GIANT, 210, 4.0), skies.host(DWARF, 20)], 8, 15)
    galaxies = [] if declared is None else [pcp.Galaxy(x=GIANT[0], y=GIANT[1], **declared)]
    listed = pcp.fit(skies.field(table, galaxies=galaxies), **QUICK).candidates
    assert list(listed["kind"][listed["probability"] > 0.5]) == ["bright", "faint"]
    assert 140 < nearest(listed, GIANT)["total_count"] < 320
    assert 3 < nearest(listed, GIANT)["half_number_radius"] < 5.5
    assert nearest(listed, DWARF)["probability"] > 0.9


def test_a_giant_outside_the_window_makes_no_faint_galaxies():
    table = skies.catalog([skies.host((56, 25), 900, 9.0)], 8, 15)
    listed = pcp.fit(skies.field(table), **QUICK).candidates
    assert len(table) > 100
    assert "faint" not in listed["kind"][listed["probability"] > 0.5]
    assert "extrapolated" in listed["flags"][0]


def test_stored_draws_give_back_the_samplers_own_likelihood(raw):
    fitted = raw._fitted
    draws = fitted.setup.to_model_units(jax.tree.map(lambda a: a[0, ::40], fitted.parameters))
    again = [
        log_likelihood(fitted.setup.model(), core.Parameters(*d)) for d in zip(*draws, strict=True)
    ]
    np.testing.assert_allclose(again, fitted.draws["total_log_likelihood"][0, ::40], atol=0.05)


def test_a_saved_fit_goes_on_as_an_unbroken_one_would(raw, tmp_path):
    raw.save(tmp_path, report=False)
    longer = pcp.load(tmp_path).extend(ess=2000, max_draws=1280)
    unbroken = pcp.fit(raw.field, **QUICK | {"ess": 101, "max_draws": 1280}).extend(
        ess=2000, max_draws=1280
    )
    assert longer.datatree["posterior"].sizes["draw"] == 320
    assert longer.datatree["posterior"].equals(unbroken.datatree["posterior"])


def test_checks_scores_and_the_report_with_its_cutouts(raw, tmp_path):
    checks = raw.check()
    assert checks["predictive"]["problems"] == checks["contradictions"]["problems"] == []
    assert pcp.evaluate(raw).table["score"][0] > 0.8
    noise = np.random.default_rng(0).normal(size=(220, 220))
    fits.writeto(tmp_path / "image.fits", noise, raw.field.frame.sky.wcs((0, 0), 0.25).to_header())
    raw.save(tmp_path / "out", image=tmp_path / "image.fits")
    page = html.unescape((tmp_path / "out" / "report.html").read_text())
    assert page.index("Not yet calibrated") < page.index('class="headline"')
    assert all(
        part in page for part in ("over 99%", "masked and the rest smoothed", "by their ids")
    )
    assert "is 100%" not in page
    assert (tmp_path / "out" / "photometry.png").exists()


def test_null_fields_keep_the_real_contaminants_and_lose_the_faint_hosts(raw):
    fitted, table = raw._fitted, skies.catalog()
    rng, injector = np.random.default_rng(0), fitted.model.injector
    nulls = [injector.null_field(rng, fitted, draw).field for draw in fitted.spread_draws(20)]
    kept = np.mean([np.isin(table["x"], null.x) for null in nulls], axis=0)
    assert kept[table["host"] == -2].mean() > 0.8
    assert kept[table["host"] == 0].mean() < 0.2


def test_calibration(raw, monkeypatch):
    result = type(raw)(raw._fitted)
    monkeypatch.setitem(vars(result._fitted.model.injector), "counts", (1, 25))
    result.calibrate(null_fields=19, injections=1)
    assert result.candidates["false_alarm"][0] == 0.05
    poor, rich = result.completeness["completeness_likely"].value.reshape(2, -1).sum(axis=1)
    assert poor == 0 < rich


def test_the_core_runs_under_jit_vmap_and_grad():
    problem = core.Problem(skies.field(skies.catalog([skies.host(DWARF, 60)])))
    starts = jax.tree.map(lambda *leaves: np.stack(leaves), *map(problem.start, range(2)))
    slope = jax.grad(core.log_posterior, 1, allow_int=True)
    slopes = jit_plainly(jax.vmap(slope, (None, 0)))(problem.model, starts)
    assert np.isfinite(slopes.environment).all() and np.isfinite(slopes.clusters).all()
    assert np.all(slopes.environment[:, 1] != 0)
    x, y = ((np.array([DWARF, GIANT]) - problem.origin) / problem.length).T
    at_dwarf, elsewhere = jit_plainly(core.intensity)(problem.model, problem.start(0), x, y)
    assert at_dwarf > 5 * elsewhere > 0


def test_a_flag_beats_the_file_and_a_mock_can_be_written_and_read(tmp_path, run):
    assert run("simulate", "--model", "sky", "-o", tmp_path / "mock")[0] == 0
    mock = pcp.load_field(tmp_path / "mock" / "field.toml")
    assert (mock._model, mock.photometry.band, len(mock.known)) == ("sky", "F814W", 3)
    assert mock.frame.distance_modulus == pytest.approx(34.45, abs=0.02)
    skies.catalog().write(tmp_path / "raw.csv")
    path = tmp_path / "raw.toml"
    path.write_text(
        f'catalog = "raw.csv"\nmodel = "sky"\nunit = "kpc"\n[window]\npolygon = {skies.WINDOW}'
    )
    for flags, is_sky in (((), True), (("--model", "pcp"), False)):
        priors = json.loads(run("inspect", path, "--json", *flags)[1])["priors"]
        assert ("udg_total_count" in priors) == is_sky
    assert (
        "uses the photometry by itself"
        in run("fit", path, "--marks", "color", "-o", tmp_path / "o")[2]
    )
    drawn, truth = pcp.simulate(path, seed=1)
    assert np.mean(drawn.columns["host"] == -2) > 0.2
    assert "total_count" in truth.colnames


def test_measure_counts_known_galaxies_and_gives_limits_for_empty_ones(tmp_path, run):
    sources = skies.catalog([skies.host(DWARF, 26), skies.host((19, 36), 20)])
    sources.write(tmp_path / "raw.csv")
    (tmp_path / "raw.toml").write_text(
        f'catalog = "raw.csv"\nunit = "kpc"\n[window]\npolygon = {skies.WINDOW}'
    )
    rows = "name,x,y,light_radius_kpc,M_V\nRich,12,36,1.4,-15\n"
    rows += "<b>Empty</b>,38,12,1.2,-13\nFar,900,900,1,-13\n"
    (tmp_path / "known.csv").write_text(rows)
    command = ("measure", tmp_path / "raw.toml", "-o", tmp_path / "out", "--max-draws", 4096)
    assert "No known galaxy" in run(*command)[2]
    code, out, _ = run(*command, "--known", tmp_path / "known.csv")
    assert (code in (0, 3), "Rich" in out) == (True, True)
    result = pcp.load(tmp_path / "out")
    rich, empty = result.galaxies
    assert rich["p_any_gc"] > 0.99 and empty["p_any_gc"] < 0.35
    # The totals that its own GCs imply, without and with its neighbour's, at a completeness of 0.6.
    own, both = (np.isin(sources["host"], hosts).sum() / 0.6 for hosts in ([0], [0, 1]))
    assert 0.6 * own < rich["total_count"] < 1.4 * own
    assert rich["total_count_low"] < own < rich["total_count_high"] < both
    assert rich["specific_frequency"] == pytest.approx(rich["total_count"])
    assert rich["halo_mass_low"] < 5e9 * rich["total_count"] < rich["halo_mass_high"]
    assert empty["total_count"] == 0 and empty["total_count_limit"] > 3 / 0.6
    fitted = pcp.load(tmp_path / "out" / "tiles" / rich["tile"])._fitted
    for row in (rich, empty):  # a noisier way to a flat prior is to reweight the draws
        drawn = fitted.draws["galaxy_total_count"][..., row.index]
        drawn = drawn[drawn > 0]
        weights = 1 / stats.lognorm(1.6, scale=10).pdf(drawn + 7)
        limit = np.quantile(drawn, 0.95, weights=weights, method="inverted_cdf")
        assert row["total_count_limit"] == pytest.approx(limit, rel=0.35)
    assert empty["halo_mass_limit"] > 1.2 * 5e9 * empty["total_count_limit"]
    assert rich["aperture_count"] > 3 + rich["aperture_expected"] > empty["aperture_count"]
    assert "turnover" in empty["prior_only"]
    born = fitted.clusters.born.values
    radii = born["half_number_radius"] * np.sqrt(born["axis_ratio"])
    assert np.all(np.hypot(born["x"] - 38, born["y"] - 12) > 0.999 * radii)
    assert nearest(result.candidates, (19, 36))["probability"] > 0.8
    page = (tmp_path / "out" / "report.html").read_text()
    assert (page.count('class="card"'), "<b>Empty" in page) == (2, False)


def test_a_wide_field_in_tiles_finds_a_dwarf_on_a_seam_once_and_learns_the_population(tmp_path):
    field = skies.field(skies.catalog([skies.host((25, 36), 26)]))
    survey = pcp.survey(field, tmp_path, tile_size="25 kpc", workers=1, **QUICK)
    assert len(survey.tiles) == 4
    assert np.sum(survey.candidates["probability"] > 0.5) == 1
    assert nearest(survey.candidates, (25, 36))["probability"] > 0.9
    assert np.all(np.diff(survey.population["density"]) < 0)
    assert pcp.load(tmp_path).population.pformat() == survey.population.pformat()


def test_a_stored_fit_of_the_second_format_opens_and_goes_on():
    stored = pcp.load(Path(__file__).parents[1] / "stored" / "v2" / "sky")
    assert (stored.members["id"][5], nearest(stored.candidates, DWARF)["kind"]) == ("S5", "faint")
    longer, before = stored.extend(ess=20, max_draws=256), stored.datatree["posterior"]["n_udg"]
    assert longer.datatree["posterior"]["n_udg"][:, : before.shape[1]].equals(before)
    assert longer.summary["draws"] == 256
