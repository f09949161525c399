"""The table for a journal."""

import shutil
import subprocess

import numpy as np
import pytest
from astropy.table import Table

import pcpjax as pcp
from pcpjax._output import formats, journal
from pcpjax._report.wording import round_up
from tests.support.stored import STORED

NAMES = [r"\input{x} 50% & a_b #1 $~^", "[1] *", "Boötes ω λ 星", 'a--b <"|>', "line\nbreak", ""]


@pytest.fixture(scope="module")
def files():
    table = Table({"name": NAMES, "total_count": [1234.0, 41.13, 7.44, 0.0, 0.512, np.nan]})
    table["total_count_low"] = table["total_count"] - [460, 10.4, 3.1, 0, 0.052, 1]
    table["total_count_high"] = table["total_count"] + [840, 14.8, 5.26, 2.26, 0.07, 1]
    table["total_count_limit"] = 3.71
    table["ra"], table["dec"] = [50.1234567] * 6, [-0.5] * 6
    table["ra"].unit = table["dec"].unit = "deg"
    stored = {"galaxies": table, "targets": pcp.load(STORED / "v3" / "scan").targets}
    stored |= {"candidates": pcp.load(STORED / "v1" / "fit").candidates, "light": table[:0]}
    return {name: text.decode() for name, text in formats.table_files(stored, "latex").items()}


def test_values_are_rounded_to_their_errors_and_limits_up(files):
    for cell in (
        "1200_{-500}^{+800}",
        "41_{-10}^{+15}",
        "7.4_{-3.1}^{+5.3}",
        "0.51_{-0.05}^{+0.07}",
    ):
        assert f"${cell}$" in files["galaxies.tex"]
    assert "$3.8$" in files["galaxies.tex"] and "nan" not in files["galaxies.tex"]
    assert [round_up(value) for value in (3.8, 3.801, 101, 0.01801)] == [3.8, 3.9, 110, 0.019]


def test_the_machine_readable_table_reads_back(files):
    table = Table.read(files["galaxies.mrt"], format="ascii.mrt")
    assert files["galaxies.mrt"].isascii() and table["RAdeg"].unit == "deg"
    assert table["Name"][:2].tolist() == NAMES[:2]
    assert table["NGC"].tolist() == [1200, 41, 7.4, 0, 0.51, None]
    assert (table["e_NGC"][1], table["E_NGC"][1], table["DEdeg"][1]) == (10, 15, -0.5)
    assert Table.read(files["targets.mrt"], format="ascii.mrt")["RGC"].unit == "kpc"


def test_names_stay_text():
    assert journal.escape_latex(r"\a{%}ö ω") == r"\textbackslash{}a\{\%\}\"{o} $\omega$"


def test_the_latex_compiles(files, tmp_path):
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex on the PATH")
    tables = [text for name, text in files.items() if name.endswith(".tex")]
    document = [r"\documentclass{article}\begin{document}", *tables, r"\end{document}"]
    (tmp_path / "paper.tex").write_text("\n".join(document))
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert len(tables) == 4 and done.returncode == 0, done.stdout
    assert "Missing character" not in (tmp_path / "paper.log").read_text()
