"""`pcpjax scan`: its files, going on after an interruption, refining and calibrating."""

import numpy as np
import pytest
from astropy.table import Table

import pcpjax as pcp
from pcpjax._scan import refining, tasks
from tests.support import scans

pytestmark = pytest.mark.slow
DISTANCE = ("--distance", "75 Mpc")


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    for seed in range(2):
        table = scans.on_sky(scans.catalog(seed=seed), ra=50.0 + seed)
        table["ID"] = [f'#{seed}, "<b>{row}' for row in range(len(table))]
        table.write(folder / f"field{seed}.fits")
    return sorted(folder.iterdir())


def test_the_command_writes_what_python_reads(inputs, run, tmp_path):
    code, out, _ = run("scan", *inputs, *DISTANCE, "-o", tmp_path, "--format", "fits")
    result = pcp.load(tmp_path)
    assert code == 0 and isinstance(result, pcp.Scan) and "Probability" in out
    assert np.sum(result.candidates["probability"] > 0.9) == 4
    for name in ("candidates", "members"):
        written, kept = Table.read(tmp_path / f"{name}.ecsv"), getattr(result, name)
        assert written.colnames == kept.colnames
        assert len(Table.read(tmp_path / f"{name}.fits")) == len(kept)
    assert written["id"][0] == '#0, "<b>0' and written["id"].tolist() == kept["id"].tolist()
    np.testing.assert_allclose(written["p_gc"], kept["p_gc"], atol=1e-6)
    assert (tmp_path / "candidates.reg").read_text().count("circle") == len(result.candidates)
    page = (tmp_path / "report.html").read_text()
    assert "Candidate 4" in page and '"<b>' not in page and "&lt;b&gt;" in page

    code, _, err = run("scan", *inputs, *DISTANCE, "-o", tmp_path)
    assert code == 2 and "--overwrite" in err


def test_an_interruption_loses_no_finished_field(inputs, run, tmp_path, monkeypatch):
    whole, scanned, scan = pcp.scan(inputs, distance="75 Mpc"), [], tasks.ScanTask.run

    def interrupted_once(task, *report):
        scanned.append(task.field.name)
        if len(scanned) == 2:
            raise KeyboardInterrupt
        return scan(task, *report)

    monkeypatch.setattr(tasks.ScanTask, "run", interrupted_once)
    command = ("scan", *inputs, *DISTANCE, "-o", tmp_path, "--no-report")
    code, _, err = run(*command)
    assert code == 130 and "run the same command" in err
    assert run(*command)[0] == 0 and scanned == ["field0", "field1", "field1"]
    assert np.array_equal(pcp.load(tmp_path).candidates["fdr"], whole.candidates["fdr"])

    damaged = min((tmp_path / tasks.FIELDS).iterdir())
    damaged.write_bytes(damaged.read_bytes()[:1000])
    code, _, err = run(*command, "--resume")
    assert code == 0 and "damaged" in err and scanned[3:] == ["field0"]


def test_workers_give_the_same_list(inputs):
    one, two = (pcp.scan(inputs, distance="75 Mpc", workers=n).candidates for n in (1, 2))
    np.testing.assert_allclose(one["probability"], two["probability"], atol=1e-3)


def test_a_bad_file_is_named_and_stops_no_other(inputs, run, tmp_path):
    (bad := tmp_path / "bad.csv").write_text("a,b\n1,2\n")
    code, _, err = run("scan", bad, inputs[0], *DISTANCE, "-o", tmp_path / "out", "--no-report")
    assert code == 2 and "bad.csv" in err
    assert sorted(pcp.load(tmp_path / "out").tiles["state"]) == ["failed", "scanned"]


def test_overlapping_images_list_a_host_once():
    table = scans.on_sky(scans.catalog([(100, 100, 40, 1.2)]))
    west = table["RA"] < np.quantile(table["RA"], 0.7)
    east = table["RA"] > np.quantile(table["RA"], 0.3)
    fields = [
        pcp.Field.from_table(table[rows], name=name, distance="75 Mpc")
        for name, rows in (("west", west), ("east", east))
    ]
    result = pcp.scan(fields)
    assert np.sum(result.candidates["probability"] > 0.5) == 1
    assert result.summary["n_points"] == pytest.approx(len(table), abs=10)


def test_refining_samples_a_cutout_and_flags_a_disagreement(tmp_path, monkeypatch):
    field = scans.field([(100, 100, 20, 1.0)])
    result = pcp.scan(field, tmp_path, refine=1, ess=200)
    row = result.candidates[0]
    assert result.candidates["method"].tolist().count("mcmc") == 1 and row["method"] == "mcmc"
    assert row["probability"] == pytest.approx(row["scan_probability"], abs=0.12)
    assert refining.DISAGREE not in row["flags"] and result.converged
    assert row["log_likelihood_gain"] == pcp.scan(field).candidates["log_likelihood_gain"][0]
    assert pcp.load(tmp_path / "tiles" / row["tile"]).summary["converged"]

    monkeypatch.setattr(refining, "_WIDEST_RATIO", 1.0)
    again = pcp.scan(field, tmp_path, refine=1, ess=200, resume=True)
    assert refining.DISAGREE in again.candidates["flags"][0]
    assert again.summary["n_disagreeing"] == 1


def test_calibrate_takes_a_scan(inputs, run, tmp_path):
    pcp.scan(inputs[1], tmp_path, distance="75 Mpc", report=False)  # it has weak candidates too
    assert run("calibrate", tmp_path, "--null-fields", 19, "--injections", 1)[0] == 0
    result = pcp.load(tmp_path)
    assert result.candidates["false_alarm"][0] == pytest.approx(1 / 20)
    assert result.candidates["false_alarm"][-1] > 0.2
    counts, found = result.completeness["count"], result.completeness["completeness"]
    assert found[counts == 40].mean() > found[counts == 5].mean()
