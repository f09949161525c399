import numpy as np
import pytest
from astropy.table import Table

import pcpjax as pcp
from pcpjax._followup import calibration
from pcpjax._models.paper import Paper
from tests.support import fields


def test_a_false_alarm_counts_the_real_field_and_has_an_exact_interval():
    nulls = np.linspace(0, 0.5, 199)
    chances, low, high = calibration.false_alarms(nulls, np.array([0.9, nulls[190], 0.0]))
    assert chances == pytest.approx([1 / 200, 10 / 200, 1])
    assert (low[0], high[0]) == pytest.approx((0, 1 - 0.025 ** (1 / 199)))
    assert low[1] < 9 / 199 < high[1]


def test_calibration_from_the_command_line(result, tmp_path, run, monkeypatch):
    monkeypatch.setattr(Paper, "injected_counts", (2, 15))
    monkeypatch.setattr(calibration, "SIZES", (0.5,))
    result.save(tmp_path, report=False, table_format="csv")
    code, out, _ = run("calibrate", tmp_path, "--null-fields", 39, "--injections", 6)
    loaded = pcp.load(tmp_path)
    chances = loaded.candidates["false_alarm"]
    assert (code, "False alarm" in out) == (0, True)
    assert chances[0] == 1 / 40
    assert np.all(np.diff(chances) >= 0)
    assert chances[-1] > 0.3
    assert np.array_equal(Table.read(tmp_path / "candidates.csv")["false_alarm"], chances)
    faint, bright = Table.read(tmp_path / "completeness.ecsv")["completeness"]
    assert faint < 0.5 < 0.8 < bright
    assert loaded.datatree["posterior"].equals(result.datatree["posterior"])
    assert (
        "A field with nothing to find shows one this strong"
        in (tmp_path / "report.html").read_text()
    )
    with pytest.raises(pcp.InputError, match="calibration first"):
        pcp.fit(fields.clumped(), ess=10).plot("completeness")
