"""Mock catalogues and maps whose names alone mislead, each with its right values."""

import json
from pathlib import Path

import numpy as np
import pytest

import pcpjax as pcp
from tests.reading.test_archives import values_of

FOLDER = Path(__file__).parent / "layouts"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
CATALOGUES = [name for name, case in EXPECTED.items() if case["options"] == {"distance": "20 Mpc"}]


@pytest.fixture(autouse=True)
def in_the_folder(monkeypatch):
    monkeypatch.chdir(FOLDER)


def load(case):
    return pcp.load_field(EXPECTED[case]["path"], **EXPECTED[case]["options"])


@pytest.mark.parametrize("case", sorted(set(EXPECTED) - {"disc.ply"}))
def test_right_values(case):
    field, right = load(case), dict(EXPECTED[case]["right"])
    assert right.pop("notice", "") in " ".join(field.notices).lower()
    assert field.window.area == pytest.approx(right.pop("area", field.window.area), rel=0.03)
    for name, value in right.items():
        assert values_of(field)[name] == pytest.approx(value, abs=0.002), name


def test_a_format_that_is_not_read_is_named():
    with pytest.raises(pcp.InputError, match=r"mangle mask.*DS9 regions"):
        load("disc.ply")


@pytest.mark.parametrize(
    ("start", "name"), [(b"#ASDF 1.0.0\n", "ASDF"), (b"ARROW1\0\0", "Feather")]
)
def test_a_table_in_a_format_that_is_not_read_is_named(tmp_path, start, name):
    (tmp_path / "c").write_bytes(start)
    with pytest.raises(pcp.InputError, match=name):
        pcp.load_field(tmp_path / "c")


def test_regions_that_mark_sources_get_a_warning():
    assert ("window", "warning") in {(n.code, n.level) for n in load("source_circles.reg").notices}


@pytest.mark.parametrize("case", CATALOGUES)
def test_the_field_file_from_init_reads_the_same(tmp_path, run, case):
    (tmp_path / "f.toml").write_text(run("init", case, "--distance", "20 Mpc")[1])
    again, field = pcp.load_field(tmp_path / "f.toml"), load(case)
    np.testing.assert_equal([again.columns, again.ids], [field.columns, field.ids])
    assert again.photometry == field.photometry
