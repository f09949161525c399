import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

import pcpjax as pcp
from tests.support import fields

FILES = {
    "posterior.nc",
    "summary.json",
    "candidates.ecsv",
    "members.ecsv",
    "candidates.reg",
    "intensity.fits",
}


def test_the_demo_finds_the_richer_udg_and_explains_its_table(tmp_path, run):
    code, out, _ = run("demo", "-o", tmp_path)
    assert code == 0
    assert {path.name for path in tmp_path.iterdir()} >= FILES | {
        "map.png",
        "report.html",
        "truth.ecsv",
    }
    assert out.splitlines()[3].endswith("UDG 1")
    assert "Probability: the chance of a UDG centred within 2.28 kpc" in out
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert {
        "format_version",
        "n_points",
        "converged",
        "ess_min",
        "rhat_max",
        "p_any_udg",
        "p_any_udg_prior",
        "p_predictive",
    } < set(summary)
    assert set(summary["seconds"]) == {"compile", "sampling", "total"}
    assert run("demo", "-o", tmp_path)[0] == 2


def test_a_bare_catalogue_and_a_distance_give_an_answer_with_its_assumptions(tmp_path, run):
    fields.catalog()["ra", "dec"].write(tmp_path / "gcs.fits")
    code, out, error = run(
        "fit", tmp_path / "gcs.fits", "--distance", "75 Mpc", "-o", tmp_path / "out", "--no-report"
    )
    first = Table.read(tmp_path / "out" / "candidates.ecsv")[0]
    assert code == 0
    assert np.allclose(
        [first["ra"], first["dec"]], fields.on_sky(*fields.UDG), atol=3 / 3600, rtol=0
    )
    assert all(word in error for word in ("estimated", "background", "2.28 kpc", "ra = 'ra'"))
    assert "Note" not in out
    assert {path.name for path in (tmp_path / "out").iterdir()} == FILES | {".pcpjax-record"}


@pytest.mark.parametrize("columns", [("ra", "dec", "mag"), ("x", "y", "ra", "dec", "color")])
def test_init_prints_a_field_file_that_reads_as_the_catalogue_does(tmp_path, run, columns):
    catalog = tmp_path / 'a "b".csv'
    fields.catalog()[columns].write(catalog)
    (tmp_path / "f.toml").write_text(run("init", catalog, "--distance", "75 Mpc")[1])
    stated, bare = (
        json.loads(run("inspect", *given, "--json")[1])
        for given in ([tmp_path / "f.toml"], [catalog, "--distance", "75 Mpc"])
    )
    assert stated["n_points"] == bare["n_points"] == 58
    assert stated["columns"] == bare["columns"]
    assert stated["window"]["area_kpc2"] == pytest.approx(bare["window"]["area_kpc2"], rel=1e-4)
    assert "udg_total_count" in run("inspect", tmp_path / "f.toml")[1]


def test_simulate_writes_a_field_that_reads_back(tmp_path, run):
    assert (
        run(
            "simulate",
            fields.write_field(tmp_path),
            "-o",
            tmp_path / "mock",
            "--marks",
            "color-error",
            "--seed",
            2,
        )[0]
        == 0
    )
    read, (made, truth) = (
        pcp.load_field(tmp_path / "mock" / "field.toml"),
        pcp.simulate(tmp_path / "clump.toml", marks="color-error", seed=2),
    )
    assert np.array_equal(
        [read.x, read.columns["color_error"]], [made.x, made.columns["color_error"]]
    )
    assert len(Table.read(tmp_path / "mock" / "truth.ecsv")) == len(truth) == len(read.known)


def test_check_evaluate_and_profile_add_to_a_folder_and_leave_its_draws(result, tmp_path, run):
    result.save(tmp_path, report=False)
    draws = (tmp_path / "posterior.nc").read_bytes()
    code, out, _ = run("check", tmp_path)
    assert (code, "Multivariate PSRF" in out, "Nearest neighbours" in out) == (0, True, True)
    scores = json.loads(
        run("evaluate", tmp_path, tmp_path, "--json", "--paper", "--confidence", 0.9)[1]
    )
    assert [row["score"] > 0.95 and row["regions"][-1]["confidence"] >= 0.9 for row in scores] == [
        True,
        True,
    ]
    assert "held" in run("profile", tmp_path, "--method", "mle")[1]
    drawn = {
        "convergence",
        "sensitivity",
        "predictive",
        "existence",
        "regions",
        "rup",
        "profile-1-mle",
    }
    assert {path.stem for path in tmp_path.glob("*.png")} > drawn
    assert "Predictive checks" in (tmp_path / "report.html").read_text()
    assert (tmp_path / "posterior.nc").read_bytes() == draws


def test_unconverged_results_are_written_with_exit_3(tmp_path, run):
    code, out, _ = run(
        "fit",
        fields.write_field(tmp_path),
        "-o",
        tmp_path / "out",
        "--max-draws",
        128,
        "--no-report",
    )
    assert (code, "NOT converged" in out) == (3, True)
    assert run("check", tmp_path / "out", "--no-report")[0] == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "lost.toml"], "lost.toml: No such file"),
        (["fit", "clump.toml", "--marks", "size"], "no mark 'size'"),
        (["fit", "clump.toml", "--format", "xls"], "no table format"),
        (["fit", "clump.toml", "--image", "clump.csv"], "clump.csv: not readable as a FITS image"),
        (["fit", "clump.csv", "--distance", "75"], '"75 Mpc"'),
        (["fit", "clump.toml", "-o", "clump.csv/out"], "cannot write there"),
        (["check", "nowhere"], "Give the folder that a fit wrote"),
        (["init", "clump.toml"], "field file already"),
        (["fetch", "euclid", "here"], "Choose from perseus, piper, virgo, dolphot"),
    ],
)
def test_bad_input_gets_one_message_and_exit_2_before_any_sampling(
    tmp_path, run, monkeypatch, arguments, message
):
    fields.write_field(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pcpjax._fit.run.sample", None)
    code, out, error = run(*arguments)
    assert (code, out, error.count("\n")) == (2, "", 1)
    assert message in error


def test_help_imports_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "pcpjax", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "survey" in done.stdout
    assert not {line.split("|")[-1].strip() for line in done.stderr.splitlines()} & {
        "numpy",
        "jax",
        "astropy",
    }


def test_the_program_checks_a_fit_in_a_process_of_its_own(tmp_path):
    """The `run` fixture skips the set-up that the program does when it owns the process."""
    stored = Path(__file__).parents[1] / "stored" / "v1"
    shutil.copytree(stored / "fit", tmp_path / "fit")
    command = [sys.executable, "-m", "pcpjax", "check", tmp_path / "fit"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 3, done.stderr  # the stored fit is too short to converge
    assert "before the data" in done.stdout
