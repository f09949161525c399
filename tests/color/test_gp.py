import numpy as np
import pytest
from astropy.table import Table
from scipy import special
from scipy.spatial.distance import cdist

import pcpjax as pcp
from pcpjax._color import color_residuals, gp
from tests.support import fields

PRIORS = gp.trend_priors(fields.clumped())


def sloping(count, side, seed=0):
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, side, (count, 2))
    trend = 1.5 + 0.15 * np.sin(points[:, 0] / 12)
    return points, trend + rng.normal(0, 0.15, count), trend


def test_the_quadrature_agrees_with_importance_sampling_of_the_dense_model():
    points, colors, _ = sloping(25, 30)
    rng, moments, logs = np.random.default_rng(1), [], []
    for _ in range(4000):
        length = -np.log(0.9) * 15 / rng.exponential()
        amplitude, noise = rng.exponential(-0.1 / np.log(0.1)), 0.2 * np.exp(0.5 * rng.normal())
        z = np.maximum(np.sqrt(8) * cdist(points, points) / length, 1e-12)
        trend = 1000 + amplitude**2 * z * special.k1(z)
        total = trend + noise**2 * np.eye(25)
        gain = np.linalg.solve(total, trend)
        logs.append(-0.5 * (colors @ np.linalg.solve(total, colors) + np.linalg.slogdet(total)[1]))
        moments.append([colors @ gain, (colors @ gain) ** 2 + np.diag(trend - trend @ gain)])
    first, second = np.average(moments, axis=0, weights=special.softmax(logs))
    residual, error = gp.fit_trend(points, colors, PRIORS)
    assert residual == pytest.approx(colors - first, abs=0.006)
    assert error == pytest.approx(np.sqrt(second - first**2), abs=0.006)


def test_the_blockwise_approximation_agrees_with_the_exact_fit_and_finds_the_trend(monkeypatch):
    points, colors, trend = sloping(800, 130)
    exact = gp.fit_trend(points, colors, PRIORS, most_exact=800)
    sizes, diagonalise = [], np.linalg.eigh
    monkeypatch.setattr(
        np.linalg, "eigh", lambda matrix: sizes.append(len(matrix)) or diagonalise(matrix)
    )
    assert np.abs(np.subtract(gp.fit_trend(points, colors, PRIORS), exact)).max() < 0.01
    assert max(sizes) <= 512
    assert np.std(colors - exact[0] - trend) < 0.6 * np.std(trend)


def test_the_reference_residuals(piper):
    if not (piper / "color_reference.csv").exists():
        pytest.skip("needs color_reference.csv beside the PIPER catalogues")
    for rows in Table.read(piper / "color_reference.csv").group_by("field").groups:
        found = color_residuals(pcp.load_field(piper / f"{rows['field'][0]}.toml"), "gp")
        assert found.residual[rows["row"]] == pytest.approx(rows["residual"].value, abs=0.01)
        assert found.error[rows["row"]] == pytest.approx(rows["prediction_error"].value, abs=0.01)


def test_duplicate_positions_missing_and_identical_colours():
    field = fields.clumped()
    field.x[1], field.y[1] = field.x[0], field.y[0]
    field.columns["color"][5] = np.nan
    found = color_residuals(field, "gp")
    assert np.flatnonzero(np.isnan(found.residual + found.error)).tolist() == [5]
    assert not found.notices
    field.columns["color"][:] = 1.4
    same = color_residuals(field, "gp")
    assert not same.residual.any()
    assert "identical" in same.notices[0]


def test_a_collapse_is_reported_and_the_priors_can_be_changed():
    loose = {"color_trend_noise": 0.002, "color_trend_sd": 0.5, "color_trend_range": "1 kpc"}
    assert "collapsed" in color_residuals(fields.clumped(priors=loose), "gp").notices[0]
    with pytest.raises(pcp.InputError, match="between 0 and 1"):
        color_residuals(fields.clumped(priors={"color_trend_sd_probability": 2}), "gp")
