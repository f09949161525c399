"""Zero points that vary across the sky are taken out, and a galaxy's GCs do not pass for one."""

import json

import numpy as np
import pytest

from benchmarks import band_mock
from benchmarks.bands import field_of
from pcpjax._astronomy.luminosity import PER_MAGNITUDE
from pcpjax._field.photometry import expected_turnover
from pcpjax._learning.photometry_learning import take_sample
from pcpjax._models.sky.environment_fit import decode_source_model, to_facts
from pcpjax._photometry.selection_fit import learn_selection
from pcpjax._photometry.trends import SIMULATED
from tests.support import skies


def sample_of(field):
    return take_sample(field, learn_selection(field, expected_turnover(field))[0])


@pytest.mark.slow
def test_a_tile_with_a_wrong_zero_point_gets_its_colours_back():
    mock = band_mock.many_band_mock(0, degrees=0.4, hosts=10)
    level = sample_of(field_of(mock, "ugriz"))
    assert level.zero_points is None
    for name in ("flux_r", "fluxerr_r"):
        mock.sources[name][mock.sources["x_kpc"] < mock.side / 2] *= np.exp(-0.2 * PER_MAGNITUDE)
    field = field_of(mock, "ugriz")
    sample = sample_of(field)
    field = sample.field
    fit, _ = sample.fit_locus([], np.ones(len(field)), [sample.prior])
    model = decode_source_model(json.loads(json.dumps(to_facts(sample.fit_mixture(fit)))))
    axis = [axis.name for axis in model.axes.each].index("r")

    def step(columns):
        ratios = (1 + model.place(columns, sample.places).values) / (1 + level.sources.values)
        return np.log(
            np.nanmedian(ratios[axis, field.x < 0]) / np.nanmedian(ratios[axis, field.x > 0])
        )

    assert abs(step(field.columns)) < 0.04
    simulated = field.columns | {SIMULATED: np.ones(len(field))}
    assert abs(step(simulated)) == pytest.approx(0.2 * PER_MAGNITUDE, abs=0.01)


def test_a_giant_among_contaminants_is_no_offset():
    table = skies.catalog([skies.host(skies.GIANT, 900, 6.0)], 50, 700)
    assert sample_of(skies.field(table)).zero_points is None
