"""No command changes a user's file, and no run is lost to another or to a kill."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

import pcpjax as pcp
from pcpjax._api import result as of_fits
from pcpjax._api import scanning as of_scans
from pcpjax._api.keeping import keep_calibration
from pcpjax._followup.calibration import add_false_alarms
from pcpjax._options import Outputs
from pcpjax._output import survey_folder
from pcpjax._output.opening import open_folder
from pcpjax._owner import LOCK, RECORD, own_folder
from pcpjax._result.store import read_tree
from pcpjax._scan import tasks
from tests.support import fields
from tests.support.stored import STORED

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick")]
SCAN = ("scan", "clump.toml", "-o", ".")
FIT = ("fit", "clump.toml", "-o", ".")
SURVEY = ("survey", "clump.toml", "-o", ".", "--workers", 1)
WRITTEN = (0, 3)  # the stored fits are too short to converge


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


@pytest.fixture
def quick_calibration(monkeypatch):
    def calibrate_scan(surveyed, *_):
        add_false_alarms(candidates := surveyed.candidates.copy(), np.linspace(0, 0.9, 19))
        table = Table({"count": [5], "half_number_radius": [1.0], "injected": [1]})
        table["completeness"] = [1.0]
        return surveyed._replace(candidates=candidates, extras={"completeness": table})

    monkeypatch.setattr(of_scans, "calibrate_scan", calibrate_scan)
    monkeypatch.setattr(of_fits, "calibrated", lambda fitted, *_: fitted)


def test_a_scan_among_files_with_its_outputs_names_leaves_them_whole(here, run, quick_calibration):
    fields.catalog()["ra", "dec"].write("candidates.csv")
    Path("galaxies.csv").write_text("name,ra,dec\nA,49.98,41.34\n")
    for name in ("completeness.csv", "map.png", "members.ecsv"):
        Path(name).write_text("mine")
    mine = contents(here)
    command = (
        "scan",
        "candidates.csv",
        "--distance",
        "75 Mpc",
        "--known",
        "galaxies.csv",
        "-o",
        ".",
    )
    code, _, error = run(*command, "--overwrite")
    assert (code, "map.png" in error, "members.ecsv" in error) == (2, True, True)
    assert contents(here) == mine
    for name in ("map.png", "members.ecsv"):
        Path(name).unlink()
        del mine[name]
    for arguments in (command, ("calibrate", "."), (*command, "--resume")):
        assert run(*arguments)[0] == 0
    assert "candidates.csv is an input" in run(*command, "--overwrite", "--format", "csv")[2]
    assert mine.items() < contents(here).items()


OUTPUTS = [
    *(f"{name}.csv" for name in ("completeness", "galaxies", "distances", "population", "sky")),
    *("tiles/a.fits", "fields/a.npz", "pixels/scan-0123456789abcdef.txt", "regions.png", "map.pdf"),
    *("members.fits", "completeness.ecsv", "check.json", "truth.ecsv", "galaxies.ecsv"),
]
ALWAYS_WRITTEN = ["map.png", "summary.json", "candidates.ecsv", "checkpoint.nc", "survey.nc"]
FLAGS = [("--resume",), ("--overwrite",), ("--no-report",), ("--pdf",), ("--format", "csv")]
FLAGS += [("--format", "fits")]


@pytest.mark.parametrize("seed", range(6))
def test_no_sequence_of_commands_changes_a_byte_of_the_users(here, run, quick_calibration, seed):
    rng = np.random.default_rng(seed)
    fields.write_field(here, name="candidates").rename("clump.toml")
    for name in rng.choice(OUTPUTS, 6, replace=False):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(f"my {name}")
    mine, usual, written = contents(here), (SCAN, FIT, SURVEY)[seed % 3], 0
    others = [("calibrate", "."), ("simulate", "-o", ".", "--overwrite"), SCAN, FIT, SURVEY]
    for step in range(10):
        flags = [word for flag in FLAGS if rng.random() < 0.25 for word in flag]
        command = others[rng.integers(len(others))] if rng.random() < 0.4 else (*usual, *flags)
        code, _, error = run(*((*usual, "--overwrite") if step % 4 == 0 else command))
        now = contents(here)
        assert code in (*WRITTEN, 2) and mine.items() <= now.items(), (command, error)
        written += code in WRITTEN
        if step in (4, 7):  # the user edits a file of ours, or makes one that we will want
            name = rng.choice(ALWAYS_WRITTEN + OUTPUTS[-7:])
            Path(name).write_bytes(edited := now.get(name, b"") + b"\n# my note\n")
            mine[name] = edited
    assert written >= 2


@pytest.mark.parametrize(
    "command", [SCAN, FIT, SURVEY, ("measure", *SURVEY[1:]), ("demo", "-o", ".")]
)
@pytest.mark.parametrize(("make", "why"), [(Path.touch, "no record"), (Path.mkdir, "is a folder")])
def test_a_name_that_is_taken_is_refused_before_any_work(here, run, command, make, why):
    make(here / "summary.json")
    before = contents(here)
    code, out, error = run(*command, "--overwrite")
    assert (code, out, "summary.json" in error, why in error) == (2, "", True, True)
    assert contents(here) == before


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("check", "check.json"),
        ("calibrate", "completeness.ecsv"),
        ("evaluate", "rup.png"),
        ("profile", "profile-1-map.ecsv"),
    ],
)
def test_an_analysis_refuses_to_replace_a_users_file(here, run, command, name):
    shutil.copytree(STORED / "v3" / "fit", here / "fit")
    (here / "fit" / name).write_text("mine")
    before = contents(here)
    code, _, error = run(command, "fit")
    assert (code, name in error, contents(here) == before) == (2, True, True)


def test_an_edited_file_is_neither_replaced_nor_removed(here):
    result = pcp.load(STORED / "v3" / "fit")
    result.save(here, table_format="csv")
    Path("members.csv").write_text("edited")
    with pytest.raises(pcp.InputError, match=r"members\.csv has changed"):
        result.save(here, table_format="csv", overwrite=True)
    result.save(here, overwrite=True)
    assert (Path("members.csv").read_text(), Path("candidates.csv").exists()) == ("edited", False)


def test_a_file_of_ours_that_is_an_input_is_neither_replaced_nor_removed(here, run):
    assert run(*SCAN, "--format", "csv")[0] == 0
    before = Path("candidates.csv").read_bytes()
    Path("link.csv").symlink_to("candidates.csv")
    Path("clump.toml").write_text('known_table = "link.csv"\n' + Path("clump.toml").read_text())
    assert "candidates.csv is an input" in run(*SCAN, "--format", "csv", "--overwrite")[2]
    assert run(*SCAN, "--overwrite")[0] == 0
    assert (Path("candidates.csv").read_bytes(), Path("members.csv").exists()) == (before, False)


@pytest.mark.parametrize(("stored", "command"), [("fit", FIT), ("survey", SURVEY)])
def test_in_an_earlier_releases_folder_only_its_own_files_are_replaced(here, run, stored, command):
    shutil.copytree(STORED / "v3" / stored, here, dirs_exist_ok=True)
    Table.read("candidates.ecsv").write("candidates.fits")
    fields.catalog().write("candidates.csv")
    for name in ("completeness.ecsv", "regions.png", "map.png"):
        Path(name).write_text("mine")
    before = contents(here)
    assert "map.png already exists" in run(*command, "--overwrite")[2]
    assert run(*command, "--overwrite", "--no-report")[0] in WRITTEN
    now = contents(here)
    for name in ("candidates.csv", "completeness.ecsv", "regions.png", "map.png"):
        assert now[name] == before[name]
    assert "candidates.fits" not in now and "tiles/clump-ccea104295/posterior.nc" not in now


def test_overwriting_leaves_nothing_stale_even_of_a_table_that_no_code_lists(here, run):
    fields.write_field(here, seed=1, name="other")
    assert run("survey", "other.toml", *SURVEY[2:])[0] in WRITTEN
    (tile,) = Path("tiles").iterdir()
    with open_folder(tile) as folder:
        folder.write({"check.json": b"{}"})
    assert run("scan", "other.toml", "-o", ".", "--resume", "--pdf")[0] == 0
    surveyed = pcp.load(".")._surveyed
    surveyed.extras["novel"] = Table({"a": [1]})
    with open_folder(here) as folder:
        survey_folder.update_survey(surveyed, folder, Outputs(report=False))
        folder.write({"charts/1.png": b"chart"})
    assert Table.read("novel.ecsv")["a"][0] == pcp.load(".")._surveyed.extras["novel"]["a"][0] == 1
    assert run(*SCAN, "--overwrite")[0] == run(*SCAN[:2], "-o", "../fresh")[0] == 0
    inputs = {f"{name}.{end}" for name in ("clump", "other") for end in ("csv", "toml")}
    assert set(contents(here)) - inputs == set(contents(here.parent / "fresh"))
    assert not Path("tiles").exists() and not Path("charts").exists()


def test_resuming_a_scan_keeps_its_calibration_or_says_why_not(here, run, quick_calibration):
    assert run(*SCAN)[0] == run("calibrate", ".")[0] == 0
    before = pcp.load(".").candidates["false_alarm"].tolist()
    assert "calibration is kept" in run(*SCAN, "--resume")[2]
    assert Table.read("candidates.ecsv")["false_alarm"].tolist() == before != []
    assert len(Table.read("completeness.ecsv")) == len(pcp.load(".").completeness) == 1
    fields.write_field(here, seed=1)
    assert "calibration no longer holds, as the fields" in run(*SCAN, "--resume")[2]
    assert "false_alarm" not in pcp.load(".").candidates.colnames
    assert not Path("completeness.ecsv").exists()


def test_a_kept_false_alarm_follows_its_candidate_when_refining_reorders_the_list():
    plain = pcp.load(STORED / "v3" / "scan")._surveyed
    calibrated = plain._replace(candidates=plain.candidates.copy())
    calibrated.candidates["false_alarm"] = alarms = np.linspace(0, 1, len(plain.candidates))
    candidates, detections = plain.candidates[::-1].copy(), plain.detections.copy()
    for table in (candidates, detections):
        table["id"] = len(candidates) + 1 - table["id"]
    refined = plain._replace(candidates=candidates, detections=detections)
    kept = keep_calibration(refined, calibrated).candidates["false_alarm"]
    assert len(alarms) > 1 and kept.tolist() == alarms[::-1].tolist()
    detections["scan_probability"] *= 0.9
    assert "false_alarm" not in keep_calibration(refined, calibrated).candidates.colnames


def test_a_second_run_is_refused_and_a_killed_one_leaves_no_lock(here, run):
    script = (
        "import pathlib, time; from pcpjax._owner import own_folder\n"
        "with own_folder(pathlib.Path()): print(flush=True); time.sleep(600)"
    )
    shutil.copy(STORED / "v3" / "fit" / "posterior.nc", here)
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as first:
        try:
            first.stdout.readline()
            for command in ((*FIT, "--overwrite"), SCAN, ("check", "."), ("simulate", "-o", ".")):
                code, _, error = run(*command)
                assert (code, "in use by another run" in error) == (2, True)
        finally:
            first.kill()
    assert Path(LOCK).exists()
    assert run(*FIT, "--overwrite")[0] in WRITTEN and not Path(LOCK).exists()


def states_after_kills(run, command, folder, monkeypatch):
    """Run a command, and return what a kill would have left at each stage, and its final files.

    A stage ends when a working file, a table, the stored result or the report takes its name.
    """
    states, replace = [], Path.replace

    def watched(path, target):
        is_stage = Path(target).suffix in (".npz", ".nc", ".html", ".reg")
        states.extend([contents(folder)] * (Path(target).suffix == ".reg"))
        replace(path, target)
        states.extend([contents(folder)] * (is_stage and Path(target).suffix != ".reg"))

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", watched)
        assert run(*command)[0] in WRITTEN
    return states, contents(folder)


@pytest.mark.parametrize(
    ("earlier", "command", "again"),
    [
        (None, SCAN, ()),
        (None, SURVEY, ()),
        ((*SCAN, "--format", "fits"), (*SCAN, "--overwrite"), ()),
        (None, FIT, ("--resume",)),
        ((*FIT, "--pdf"), (*FIT, "--overwrite"), ()),
        (None, ("demo", "-o", "."), ()),
    ],
)
def test_the_same_command_finishes_a_run_killed_at_any_stage(
    here, run, monkeypatch, earlier, command, again
):
    assert earlier is None or run(*earlier)[0] in WRITTEN
    states, finished = states_after_kills(run, command, here, monkeypatch)
    assert len(states) == 4
    for state in states:
        for path in here.iterdir():
            shutil.rmtree(path) if path.is_dir() else path.unlink()
        for name, content in state.items():
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).write_bytes(content)
        code, _, error = run(*command, *again)
        assert code in WRITTEN, error
        assert set(contents(here)) == set(finished)
        assert Path("candidates.ecsv").read_bytes() == finished["candidates.ecsv"]
    assert "--overwrite" in command or "already exists" in run(*command)[2]


def test_an_interrupted_overwrite_keeps_its_own_work_and_uses_no_older(here, run, monkeypatch):
    fields.write_field(here, seed=1, name="other")
    command = ("scan", "clump.toml", "other.toml", "-o", ".")
    assert run(*command)[0] == 0
    scanned, scan = [], tasks.ScanTask.run

    def interrupted_once(task, *report):
        scanned.append(task.field.name)
        if len(scanned) == 2:
            raise KeyboardInterrupt
        return scan(task, *report)

    monkeypatch.setattr(tasks.ScanTask, "run", interrupted_once)
    code, _, error = run(*command, "--overwrite")
    assert (code, "run the same command" in error) == (130, True)
    assert "already exists" in run(*command)[2]  # the earlier result is still whole
    assert run(*command, "--overwrite")[0] == 0 and scanned == ["clump", "other", "other"]


def test_an_interrupted_report_lets_no_other_command_replace_the_result(here, run, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(survey_folder, "_report_files", interrupt)
        assert run(*SCAN)[0] == 130
    assert "already exists" in run(*SCAN, "--select", "x > 5")[2]
    assert run(*SCAN)[0] == 0 and Path("report.html").exists()


def test_a_record_that_a_kill_cut_short_still_tells_the_files_before(tmp_path):
    with own_folder(tmp_path) as folder:
        folder.write({"a": b"1"})
    with (tmp_path / RECORD).open("a") as stream:
        stream.write('{"file": "b", "ki')
    with own_folder(tmp_path) as folder:
        folder.write({"a": b"2", "b": b"3"})
    with own_folder(tmp_path) as folder:
        folder.remove_earlier_result()
    assert contents(tmp_path) == {}


def test_a_missing_result_is_called_by_its_name(here, run):
    assert run(*SCAN)[0] == 0
    Path("survey.nc").unlink()
    error = run("calibrate", ".")[2]
    assert "survey.nc is missing" in error and "posterior.nc" not in error
    assert run(*SCAN)[0] == 0 and "survey" in read_tree(Path("survey.nc")).attrs
