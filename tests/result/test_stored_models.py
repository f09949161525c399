"""A stored fit keeps the model that it was drawn from, and every kind of result still opens."""

import json

import numpy as np
import pytest
import xarray as xr

import pcpjax as pcp
from pcpjax._followup.calibration import add_false_alarms
from pcpjax._models.paper import PAPER
from pcpjax._result import record
from tests.support.stored import DENSITIES, STORED, log_densities

RECORDED = {
    f"{path.parent.name}/{name}": densities
    for path in sorted(STORED.glob(f"v*/{DENSITIES}"))
    for name, densities in json.loads(path.read_text()).items()
}


def test_every_stored_fit_has_its_densities_recorded():
    fits = {path.parent.relative_to(STORED).as_posix() for path in STORED.rglob("posterior.nc")}
    assert set(RECORDED) == fits


@pytest.mark.parametrize("name", RECORDED)
def test_a_stored_draw_has_the_log_density_that_its_own_release_gave_it(name):
    for term, values in log_densities(STORED / name).items():
        np.testing.assert_allclose(values, RECORDED[name][term], rtol=2e-6, atol=2e-3, err_msg=term)


@pytest.mark.parametrize("name", ["fit", "sky", "cluster"])
def test_an_old_fit_extends_under_its_own_model(name, tmp_path):
    stored = pcp.load(STORED / "v3" / name)
    draws = stored.summary["draws"] + 16 * stored.summary["settings"]["chains"]
    stored.extend(ess=1000, max_draws=draws).save(tmp_path, report=False)
    longer = pcp.load(tmp_path)
    before, after = (one.datatree["posterior"]["background_count"] for one in (stored, longer))
    assert longer.summary["draws"] == draws and after[:, : before.shape[1]].equals(before)
    assert longer.summary["priors"] == stored.summary["priors"]
    assert record.get_estimates(longer.datatree).model_version == 1
    # The new draws were made under the target that the old file gives.
    setup, last = stored._fitted.setup, longer._fitted.spread_draws(2)[-1]
    density = pcp.core.log_likelihood(setup.model(len(last.active)), setup.to_model_units(last))
    sampled = longer.datatree["sample_stats"]["total_log_likelihood"][-1, -1]
    assert float(density) == pytest.approx(float(sampled), abs=0.01)


def test_a_model_is_told_the_version_that_a_fit_was_drawn_from(monkeypatch):
    density, asked = type(PAPER.density), []
    setup = density.setup

    def watched(self, field, settings, estimates, *more):
        asked.append(self.find_version(estimates))
        return setup(self, field, settings, estimates, *more)

    monkeypatch.setattr(density, "version", 2)
    monkeypatch.setattr(density, "setup", watched)
    old = pcp.load(STORED / "v3" / "fit")
    assert old.extend(ess=20, max_draws=192)._fitted.setup and asked == [1, 1]
    new = pcp.fit(
        old.field,
        **{k: old.summary["settings"][k] for k in ("marks", "color_trend")},
        chains=2,
        ess=20,
        max_draws=32,
    )
    assert (asked[2:], record.get_estimates(new.datatree).model_version) == ([2], 2)
    monkeypatch.setattr(density, "version", 1)
    with pytest.raises(pcp.InputError, match=r"version 2 of its model.*Upgrade"):
        new.extend(ess=40)


def test_resuming_a_fit_keeps_its_calibration_and_says_what_no_longer_holds(tmp_path, run):
    result = pcp.load(STORED / "v3" / "fit")
    tree, candidates, nulls = result.datatree, result.candidates, np.linspace(0, 0.9, 19)
    tree["null_fields"] = xr.Dataset({"probability": ("null_field", nulls)})
    add_false_alarms(candidates, nulls)
    record.put_table(tree, "candidates", candidates)
    record.put_table(tree, "completeness", candidates["id", "probability"])
    result._fitted.checks = {"convergence": {"converged": False}}
    result.save(tmp_path, report=False)
    command = ("fit", STORED / "v3" / "clump.toml", "-o", tmp_path, "--resume", "--no-report")
    command += ("--marks", "color-error", "--color-trend", "constant", "--ess", 1000)
    for draws, is_checked in ((result.summary["draws"], True), (256, False)):
        code, _, error = run(*command, "--max-draws", draws)
        resumed = pcp.load(tmp_path)
        assert (code, resumed.summary["draws"]) == (3, draws)
        assert resumed.candidates["false_alarm"][0] == pytest.approx(1 / 20)
        assert len(resumed.completeness) and (tmp_path / "completeness.ecsv").exists()
        assert (tmp_path / "check.json").exists() == is_checked
        assert ("Run 'pcpjax check' again" in error) != is_checked


@pytest.mark.parametrize("name", ["bands", "velocities", "cluster"])
def test_an_old_fit_of_each_kind_opens_and_saves(name, tmp_path):
    stored = pcp.load(STORED / "v3" / name)
    stored.save(tmp_path, report=False)
    assert len(pcp.load(tmp_path).members) == len(stored.field) == stored.summary["n_points"]
    assert stored.candidates["probability"][0] > 0.5


def test_an_old_wide_scan_and_an_old_measurement_open():
    wide, measured = (pcp.load(STORED / "v3" / name) for name in ("wide", "measure"))
    assert isinstance(wide, pcp.Scan) and wide.candidates["probability"][0] > 0.5
    assert set(wide.members["candidate"]) <= set(wide.candidates["id"]) and len(wide.members)
    assert wide.plot().axes
    assert measured.galaxies["name"].tolist() == ["Dwarf"] and measured.galaxies["p_any_gc"] > 0.9
    tile = pcp.load(STORED / "v3" / "measure" / "tiles" / measured.tiles["tile"][0])
    assert tile.field.known[0].name == "Dwarf"
