"""The source model in many bands: its densities, its fit, and what it finds."""

import json
import pickle
from functools import cache

import numpy as np
import pytest
from scipy import stats

import pcpjax as pcp
from benchmarks.band_mock import GC, many_band_mock
from benchmarks.bands import OFF, candidates_of, field_of, score, told_truth
from pcpjax._learning import photometry_learning
from pcpjax._models.sky import learning
from pcpjax._models.sky.environment_fit import decode_source_model, to_facts
from pcpjax._photometry.locus import log_modes
from pcpjax._photometry.locus_posterior import most_weight
from pcpjax._photometry.selection_fit import learn_selection
from pcpjax._sky import deconvolution
from pcpjax._sky.deconvolution import MISSING, Noisy, Normals
from pcpjax._sky.source_model import Emitted
from tests.support import bands


def test_a_density_is_scipys_with_correlated_errors_and_a_blank_left_out():
    covariance = np.array([[0.5, 0.2, 0.1], [0.2, 0.4, 0.0], [0.1, 0.0, 0.3]])
    normals, value = Normals([[0.1, -0.2, 0.3]], [covariance]), np.array([0.5, 0.4, -0.6])
    variance, shared = np.array([0.04, 0.09, 0.01]), np.array([0.3, 0.3, 0.0])
    source = Noisy(value[:, None], variance[:, None], shared[:, None])
    total = covariance + np.diag(variance) + np.outer(shared, shared)
    right = stats.multivariate_normal.logpdf(value, normals.means[0], total)
    assert normals.log_densities(source).item() == pytest.approx(right, abs=1e-4)
    rest = stats.multivariate_normal.logpdf(value[1:], normals.means[0][1:], total[1:, 1:])
    blank = normals.log_densities(source.without([0])).item() + np.log(2 * np.pi * MISSING) / 2
    assert blank == pytest.approx(rest, abs=1e-3)


def test_deconvolution_finds_the_width_beneath_the_noise():
    rng = np.random.default_rng(0)
    sds = rng.uniform(0.1, 0.6, (2, 4000))
    values = rng.normal(rng.normal([[1.0], [-1.0]], [[0.2], [0.4]], sds.shape), sds)
    sources, shares, no_rival = (
        Noisy(values, sds**2, 0 * sds),
        np.full(2, 0.5),
        np.full(4000, -1e30),
    )
    normals = deconvolution.start_normals(sources, 2)
    for _ in range(60):
        logs = np.outer(np.log(shares), np.ones(4000))
        normals, chances = deconvolution.improve_normals(normals, sources, logs, no_rival, 0.01)
        shares = chances.mean(axis=1)
    means, covariances = normals
    variances = shares @ (np.einsum("kaa->ka", covariances) + (means - shares @ means) ** 2)
    assert shares @ means == pytest.approx([1, -1], abs=0.03)
    assert np.sqrt(variances) == pytest.approx([0.2, 0.4], abs=0.03)


def test_the_odds_are_the_ratio_of_the_densities_that_are_simulated():
    """If so, a source's chance of being a GC is borne out at every level of that chance."""
    model, number = bands.source_model(), 40_000
    is_gc = np.arange(number) < 0.55 * number
    emitted = Emitted(
        is_gc, np.zeros(number), np.full(number, model.red_fraction), np.zeros(number)
    )
    seen, columns = model.observe(np.random.default_rng(0), emitted)
    odds, is_gc = model.weights(columns, number).odds[seen], is_gc[seen]
    chances = 1 / (1 + odds * np.sum(~is_gc) / np.sum(is_gc))
    for rows in np.array_split(np.argsort(chances), 8):
        variance = np.sum(chances[rows] * (1 - chances[rows]))
        assert abs(np.sum(is_gc[rows] - chances[rows])) < 4 * np.sqrt(variance)


def test_a_source_with_no_reference_flux_is_still_told_by_its_other_bands():
    model, field = bands.source_model(), bands.sample().field
    is_gc = many_band_mock(0, degrees=0.15, hosts=2).sources["kind"][field.rows] == GC
    columns = field.columns | {"flux:i": -field.columns["flux_error:i"]}
    columns["feature:concentration"] = np.full(len(field), np.nan)
    logs = np.log(model.weights(columns, len(field)).odds)
    assert np.isfinite(logs).all()
    assert np.median(logs[is_gc]) < np.median(logs[~is_gc]) - 1


@cache
def learned():
    """A quarter of a square degree, with its zero points off and a pattern of seeing."""
    mock = many_band_mock(0, degrees=0.5, hosts=30, zero_points=OFF, seeing=0.08)
    table = mock.catalog()
    table["seeing"] = mock.sources["seeing"]
    features = ["concentration", "seeing"]
    field = pcp.Field.from_table(table, distance="20 Mpc", window=mock.window, features=features)
    return mock, field, learning.assess(field)


@pytest.mark.slow
def test_it_finds_nearly_as_much_as_a_scan_that_is_told_the_truth():
    mock, field, assessed = learned()
    found = score(candidates_of(field, assessed.source_model), mock)
    calm = many_band_mock(0, degrees=0.5, hosts=30, zero_points=OFF)
    told = score(candidates_of(*told_truth(calm, OFF)), calm)
    assert found.average_precision >= 0.9 * told.average_precision > 0.5
    assert found.false <= 0.15 * (found.true + found.false)


@pytest.mark.slow
def test_bright_gcs_weigh_no_more_than_they_should_when_the_locus_is_fitted():
    field = field_of(many_band_mock(0, degrees=0.7, hosts=30))
    selection = learn_selection(field, 23.7)[0]
    model, sample, *_ = photometry_learning.learn_photometry(field, selection, None, None)
    logs = log_modes(model.locus.log_densities(sample.sources.scale_errors(model.error_scale)))
    # They are truncated as in the fit, or one bright source could double their mean.
    ratios = model.mix_modes(
        np.exp(logs - sample._all.log_colors).clip(max=most_weight(len(field)))
    )
    magnitude = sample.measured.magnitude
    ratios *= np.exp(sample.classes.log_magnitudes(magnitude, selection) - sample._all.log_counts)
    assert ratios[magnitude < 23].mean() == pytest.approx(ratios[magnitude > 23].mean(), rel=0.15)


@pytest.mark.slow
def test_a_part_that_is_scored_once_has_the_marks_of_its_own_counts():
    mock, field, assessed = learned()
    rows = np.flatnonzero((mock.sources["kind"] == GC) | (np.arange(len(field)) % 4 == 0))
    columns = {name: column[rows] for name, column in field.columns.items()}
    places = np.column_stack([field.x, field.y])[rows]
    model, marks = assessed.source_model.mark_part(columns, places)
    assert model.gcs == pytest.approx(assessed.source_model.gcs, rel=0.3)
    assert model.gcs + model.contaminants == pytest.approx(len(rows))
    assert np.array_equal(marks.clumps, model.marks(columns, len(rows), places).clumps)


@pytest.mark.slow
def test_the_zero_points_and_the_trends_across_the_sky_are_found():
    model, notices, warnings = learned()[2]
    shifts = model.band_shifts()
    # The mock's own GCs are up to 0.06 mag from the spectra.
    assert [shifts[band] - shifts["i"] for band in "ugriz"] == pytest.approx(OFF, abs=0.1)
    assert any("'concentration' varies across the sky" in notice for notice in notices)
    assert ["'seeing' is much the same" in warning for warning in warnings] == [True]


@pytest.mark.slow
def test_among_common_gcs_clumps_of_blue_galaxies_do_not_teach_the_locus():
    mock = many_band_mock(2, 1.0, 60, 0.3, OFF)  # its clumps outweigh its hosts
    model = learning.assess(field_of(mock)).source_model
    shifts = model.band_shifts()
    assert [shifts[band] - shifts["i"] for band in "ugriz"] == pytest.approx(OFF, abs=0.1)
    assert 0.15 < model.gcs / len(mock.sources) < 0.4


@pytest.mark.slow
def test_ripples_of_common_free_gcs_are_no_giants():
    mock = many_band_mock(4, hosts=0, gc_share=0.3)  # its ripples gain most
    assert score(candidates_of(field_of(mock)), mock).false == 0


@pytest.mark.slow
def test_what_was_learned_is_small_and_is_stored_whole():
    _, field, (model, *_) = learned()
    stored = decode_source_model(json.loads(json.dumps(to_facts(model))))
    places = np.column_stack([field.x, field.y])
    first, second = (one.weights(field.columns, len(field), places) for one in (model, stored))
    np.testing.assert_array_equal(first, second)
    assert stored.band_shifts() == model.band_shifts()
    assert len(pickle.dumps(model)) < 50_000


@pytest.mark.slow
def test_with_no_hosts_nothing_is_listed_and_the_feature_is_said_to_be_unused():
    mock = many_band_mock(0, degrees=0.5, hosts=0, seeing=0.08)
    field = field_of(mock)
    model, _, warnings = learning.assess(field)
    assert score(candidates_of(field, model), mock).false == 0
    assert any("'concentration' could hardly be used" in warning for warning in warnings)


@pytest.mark.slow
def test_a_large_shift_is_a_warning_and_is_drawn(tmp_path, monkeypatch):
    monkeypatch.setattr(photometry_learning, "_MOST_SCANNED", 4000)  # so that it learns from a part
    mock = many_band_mock(0, degrees=0.4, hosts=50, zero_points=(0.6, 0, 0, 0, 0))
    table = mock.catalog()
    table.rename_column("concentration", "$<b>_")
    table.write(tmp_path / "mock.ecsv")
    scan = pcp.scan(
        tmp_path / "mock.ecsv",
        tmp_path / "out",
        distance="20 Mpc",
        features="$<b>_",
        progress=False,
    )
    (warning,) = scan.summary["warnings"]["mock"]
    assert "fainter in u" in warning
    assert (tmp_path / "out" / "bands.png").exists()
    assert "$<b>_" not in (tmp_path / "out" / "report.html").read_text()
    is_gc, chances = mock.sources["kind"][scan.members["row"]] == GC, scan.members["p_gc"]
    assert np.mean(chances[is_gc]) > 0.6 > 20 * np.mean(chances[~is_gc])
