"""Real catalogues, where they are at hand."""

import numpy as np
import pytest

import pcpjax as pcp
from pcpjax._field.photometry import expected_colors
from pcpjax._models.sky import learning
from pcpjax._models.sky.start import fit_environment


@pytest.fixture
def shared(piper):
    if not (piper.parent / "virgo" / "gcs.tsv").exists():
        pytest.skip("needs the folders perseus and virgo beside that of the PIPER catalogues")
    return piper.parent


def test_perseus_gives_its_known_locus_and_completeness_from_a_bare_catalogue(shared):
    field = pcp.load_field(shared / "perseus" / "v14acs.csv", distance="75 Mpc")
    source_model, _, warnings = learning.assess(field)
    assert not warnings
    assert expected_colors(field)[0] + source_model.band_shifts()["color"] == pytest.approx(
        1.45, abs=0.15
    )
    assert source_model.selection.half == pytest.approx(26.7, abs=0.3)
    assert 0.2 < source_model.gcs / len(field) < 0.5


@pytest.mark.slow
def test_m49_is_found_once_and_is_far_richer_than_any_udg(shared):
    options = {"distance": "16.5 Mpc", "select": "VCC == 1226", "field_size": "202 arcsec"}
    field = pcp.load_field(shared / "virgo" / "gcs.tsv", **options)
    (m49,) = fit_environment(field, learning.assess(field).source_model).galaxies
    ra, dec = field.frame.sky.to_sky(m49.x, m49.y)
    assert 3600 * np.hypot(ra - 187.44496, dec - 8.00042) < 15
    assert m49.total > 1000
