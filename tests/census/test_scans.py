"""`calibrate` and `check` on scans of small mocks, which share no code with the model."""

import json
import shutil

import numpy as np
import pytest
from astropy import units
from astropy.table import Table

import pcpjax as pcp
from pcpjax._census import calibration, mocks, tiles
from pcpjax._fit.context import silent
from pcpjax._listing.rates import FIELD_PRIOR
from pcpjax._owner import own_folder
from pcpjax._survey.run import Plan
from pcpjax._wide.reopening import open_pixels, reopen_survey
from tests.support import scans
from tests.support.stored import STORED, write_wide_survey

pytestmark = pytest.mark.slow
FEW = ("--null-fields", 19, "--injections", 1, "--workers", 1)
QUIET = {"workers": 1, "progress": False}


@pytest.fixture(scope="module")
def scanned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("census")
    scans.on_sky(scans.catalog()).write(folder / "sky.fits")
    pcp.scan(folder / "sky.fits", folder / "out", distance="75 Mpc", report=False, **QUIET)
    return folder / "out"


@pytest.fixture(scope="module")
def calibrated(scanned):
    scan = pcp.load(scanned)
    scan.calibrate(null_fields=19, injections=2, **QUIET)
    return scan


def test_the_selection_rises_with_the_count_and_falls_with_the_size(scanned, calibrated):
    with pytest.raises(pcp.InputError, match="calibrate"):
        pcp.load(scanned).detection_probability(10, 1.5)
    chances = calibrated.detection_probability([3, 12, 60], [[1.0], [5.0]])
    assert chances[0, 0] < 0.4 and chances[0, 2] > 0.85
    assert np.all(np.diff(chances, axis=1) > 0) and np.all(chances[0] > chances[1])
    with_units = calibrated.detection_probability(12, 1000 * units.pc, "75 Mpc")
    assert with_units == pytest.approx(chances[0, 1])
    assert len(calibrated.injections) == 2 * (15 + 48)
    assert calibrated.summary["census"]["area_mpc2"] == pytest.approx(0.0727**2, rel=0.05)


def test_it_says_what_lies_beyond_the_planted_range_or_the_footprint(calibrated, caplog):
    chances = calibrated.detection_probability([1, 20, 20, 20], [1, 9, 1, 1], [75, 75, 20, 75])
    assert np.isnan(chances).tolist() == [True, True, True, False]
    assert all(name in caplog.text for name in ("total_count", "radius_kpc", "distance"))
    inside, outside = calibrated.detection_probability(60, 1, ra=[49.96, 51], dec=41.03)
    assert (inside > 0.8, outside) == (True, 0)
    for wrong in ({"ra": 50}, {"ra": 50, "dec": 100}, {"distance": "far"}):
        with pytest.raises(pcp.InputError):
            calibrated.detection_probability(20, 1, **wrong)


def test_a_real_host_neither_hides_itself_nor_survives_a_scramble(calibrated):
    cells, best = calibrated._surveyed.extras["limits"], calibrated.candidates[0]
    at_best = cells[np.argmin(np.hypot(cells["x"] - best["x"], cells["y"] - best["y"]))]
    assert best["members"] > 40 and at_best["density"] < 1.5 * np.median(cells["density"])
    row = calibrated.false_alarms[-1]
    assert row["listed"] == 2 and row["scrambled"] < 0.3


def test_planted_hosts_do_not_raise_the_rate_that_they_are_weighed_with(scanned):
    (tile,) = tiles.list_fields(pcp.load(scanned)._surveyed)
    held = tiles.HeldRate(float(tiles.map_tile(tile, FIELD_PRIOR, 16)["rate"]))
    hosts = mocks.Planted(np.resize([5.0, 12.0], 12), np.ones(12), np.zeros(12), np.ones(12, bool))
    own, free = (mocks.plant_hosts(tile, rate, [hosts], [0]) for rate in (held, FIELD_PRIOR))
    assert own["probability"].sum() < free["probability"].sum() - 0.1


def test_a_saved_calibration_has_its_files_and_a_later_one_clears_them(calibrated, tmp_path, run):
    calibrated.save(tmp_path)
    assert pcp.load(tmp_path).detection_probability(9, 2) == calibrated.detection_probability(9, 2)
    page = (tmp_path / "report.html").read_text()
    assert "would have found" in page and "Scrambled" in page and "Not yet calibrated" not in page
    names = ["selection.png", "limits.png", "abundance.png", "abundance.ecsv", "injections.ecsv"]
    assert all((tmp_path / name).exists() for name in names)
    assert run("calibrate", tmp_path, "--null-fields", 19, "--injections", 0, "--no-report")[0] == 0
    assert not any((tmp_path / name).exists() for name in names)


def test_an_interrupted_calibration_goes_on(scanned, tmp_path, run, monkeypatch):
    folder, calls = shutil.copytree(scanned, tmp_path / "out"), []

    def scramble(*arguments):
        calls.append(arguments)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return mocks.scramble_gcs(*arguments[:2], 1, arguments[3])

    monkeypatch.setattr(calibration, "scramble_gcs", scramble)
    command = ("calibrate", folder, "--null-fields", 19, "--injections", 0, "--workers", 1)
    assert [run(*command, "--no-report")[0] for _ in range(2)] == [130, 0]
    assert [call[3] for call in calls] == [[0, 1], [0, 2], [0, 2]]
    assert not (folder / "census").exists()


def test_check_gives_each_candidate_its_lowest_probability(scanned, tmp_path, run):
    folder = shutil.copytree(scanned, tmp_path / "out")
    code, out, _ = run("check", folder, "--json", "--workers", 1, "--no-report")
    rows, listed = json.loads(out)["variations"], Table.read(folder / "candidates.ecsv")
    assert code == 0 and len(rows) == 8 and {row["kept"] for row in rows} == {2}
    assert len({row["hosts"] for row in rows}) > 4
    assert np.all(listed["probability_least"][:2] > 0.9)
    assert np.all(listed["probability_least"][2:] < 0.9 * listed["probability"][2:])


def test_over_a_range_far_hosts_are_planted_with_fewer_gcs_in_view():
    small = scans.field([(50, 50, 25, 1.0)], scans.Recipe(side=130.0), distance="40-160 Mpc")
    scan = pcp.scan(small, **QUIET)
    scan.calibrate(null_fields=19, injections=1, **QUIET)
    hosts = scan.injections
    near, far = (hosts[among] for among in (hosts["distance"] < 65, hosts["distance"] > 100))
    for some in (near, far):
        assert 0.6 < some["seen"].sum() / (some["total_count"] @ some["share"]) < 1.25
    assert near["share"].min() > 1.4 * far["share"].max()
    poor, rich = scan.detection_probability([3, 60], 1.5, 80)
    assert rich > poor + 0.5 and scan.abundance["density"].unit == "deg-2"
    with pytest.raises(pcp.InputError, match="Give 'distance'"):
        scan.detection_probability(15, 1.5)


def test_a_wide_scan_goes_back_to_its_catalogue(tmp_path, run, monkeypatch):
    pytest.importorskip("healsparse")
    monkeypatch.chdir(tmp_path)
    write_wide_survey(tmp_path / "parts")
    pcp.scan("parts", "out", distance="20 Mpc", report=False, **QUIET)
    monkeypatch.chdir(tmp_path / "out")
    assert run("calibrate", ".", *FEW)[0] == 0
    scan = pcp.load(".")
    best = scan.candidates[0]
    poor, rich = scan.detection_probability([2, 80], 1.5, ra=best["ra"], dec=best["dec"])
    assert poor < 0.4 and rich > 0.8 and best["false_alarm"] < 0.2
    area = scan.summary["area_deg2"] * np.deg2rad(20) ** 2
    assert scan.summary["census"]["area_mpc2"] == pytest.approx(area, rel=0.01)
    survey, work = reopen_survey(scan._surveyed), tmp_path / "work"  # as if `pixels` were gone
    with (
        own_folder(tmp_path) as owned,
        open_pixels(survey, scan._surveyed, work, Plan(owned, workers=1), silent) as (pixels, _),
    ):
        assert sum(one.sources for one in pixels) == scan.summary["n_points"]
    (tmp_path / "parts").rename(tmp_path / "moved")
    assert "no longer at" in run("check", ".")[2]


def test_an_older_wide_scan_says_what_to_run():
    with pytest.raises(pcp.InputError, match="--resume"):
        pcp.load(STORED / "v3" / "wide").calibrate()
