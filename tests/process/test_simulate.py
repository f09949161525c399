import numpy as np
import pytest
from scipy import stats

import pcpjax as pcp
from pcpjax import core
from pcpjax._process.simulate import draw_catalog
from tests.support import clusters, fields


def test_simulated_gcs_follow_the_models_intensity():
    window = pcp.Window(fields.BOX, [[[19, 19], [38, 19], [38, 38], [19, 38]]])
    galaxy = pcp.Galaxy(x=70.0, y=50.0, count=1, radius=1.0, axis_ratio=0.4, angle=25)
    problem = core.Problem(pcp.Field([], [], window=window, galaxies=[galaxy]))
    udgs = np.array([[15.0, 40, 8000, 7, 0.7, 1.8, 70]])
    parameters = core.Parameters(
        np.array([1, 5000, 9000, 12, 0.9, 0, 1, 1.0]), udgs, np.ones(1, bool)
    )
    catalog = draw_catalog(np.random.default_rng(0), problem._setup, parameters)

    x, y = np.meshgrid(*[np.arange(0.05, 76, 0.1)] * 2, indexing="ij")
    places = (np.array([x.ravel(), y.ravel()]).T - problem.origin) / problem.length
    density = core.intensity(problem.model, problem.to_model_units(parameters), *places.T)
    expected = np.reshape(density, x.shape) * window.contains(x, y) * 0.01 / window.area
    expected = expected.reshape(8, 95, 8, 95).sum(axis=(1, 3))
    counts = np.histogram2d(catalog.x, catalog.y, 8, [[0, 76]] * 2)[0]
    seen = expected > 0
    assert not counts[~seen].any()
    assert stats.chi2.sf(np.sum((counts - expected)[seen] ** 2 / expected[seen]), seen.sum()) > 1e-3


def test_the_papers_test_field():
    field, truth = pcp.simulate(seed=3)
    assert list(truth["members"]) == [10, 4]
    assert np.allclose([truth["x"], truth["y"]], [[15.2, 30.4], [15.2, 53.2]])
    assert np.allclose(truth["radius"], [2.28 * 1.2, 0.38])
    assert field.window.area == 76**2
    assert np.sum(field.columns["host"] == -1) == pytest.approx(100, abs=40)
    assert field.columns["magnitude"].max() <= 25.5
    assert np.array_equal(field.x, pcp.simulate(seed=3).field.x)
    assert not np.array_equal(field.x[:5], pcp.simulate(seed=4).field.x[:5])


def test_a_mock_of_any_field_has_its_window_and_its_marks():
    field, truth = pcp.simulate(fields.clumped(), marks="magnitude,color-error", seed=2)
    assert {"magnitude", "color", "color_error", "ra", "dec"} < set(field.columns)
    assert field.window.contains(field.x, field.y).all()
    assert len(field.known) == len(truth) > 0
    assert np.all(truth["magnitude_mean"] < truth.meta["magnitude_mean"])


@pytest.mark.parametrize("name", ["background_count", "count", "expected_clusters"])
def test_a_mock_that_no_memory_could_hold_is_refused(name):
    with pytest.raises(pcp.InputError, match="more than the 5,000,000"):
        pcp.simulate(model=clusters.model(**{name: pcp.priors.Fixed(1e12)}))


def test_a_background_that_no_memory_could_hold_is_refused():
    with pytest.raises(pcp.InputError, match="more than the 5,000,000"):
        pcp.simulate(fields.clumped(priors=fields.PRIORS | {"background_count": 1e12}))
