"""The files, columns and keys that each command writes. A line of written.txt may only be added."""

import json
import re
from pathlib import Path

import pytest
from astropy.table import Table

from tests.support import fields, scans, skies
from tests.support.stored import write_wide_survey

pytestmark = pytest.mark.slow
PINNED = Path(__file__).with_name("written.txt")
SHORT = ("--chains", 4, "--ess", 20, "--max-draws", 64)
FEW = ("--null-fields", 19, "--injections", 1)
AT = ("--distance", "75 Mpc")
RANGE = ("--distance", "30-90 Mpc")
# Each is a row of commands that write to the folder "out". A tile's own files are a fit's.
RUNS = {
    "simulate": [("simulate", "-o", "out")],
    "fit": [
        ("fit", "clump.toml", "-o", "out", "--ess", 100),
        ("check", "out"),
        ("evaluate", "out", "--area", 0.01),
        ("profile", "out"),
        ("calibrate", "out", *FEW),
    ],
    "sky fit": [("fit", "raw.toml", "-o", "out", *SHORT)],
    "survey": [("survey", "clump.toml", "-o", "out", "--workers", 1, *SHORT)],
    "measure": [("measure", "raw.toml", "-o", "out", "--workers", 1, *SHORT)],
    "scan": [("scan", "sky.fits", *AT, "-o", "out"), ("calibrate", "out", *FEW)],
    "range scan": [("scan", "sky.fits", *RANGE, "-o", "out", "--no-report")],
    "wide scan": [("scan", "parts", "--distance", "20 Mpc", "-o", "out", "--workers", 1)],
}
_NAMED_BY_THE_DATA = {"notices", "warnings", "ess", "rhat", "priors"}


def write_inputs(folder, name):
    fields.write_field(folder)
    skies.catalog().write(folder / "raw.csv")
    (folder / "raw.toml").write_text(
        f'catalog = "raw.csv"\nunit = "kpc"\nmodel = "sky"\ndistance = "75 Mpc"\n'
        f"[window]\npolygon = {skies.WINDOW}\n"
        f'[[known]]\nname = "Dwarf"\nx = {skies.DWARF[0]}\ny = {skies.DWARF[1]}\nradius = 1.4\n'
    )
    scans.on_sky(scans.catalog([(50, 50, 25, 1.0)], scans.Recipe(side=100.0))).write(
        folder / "sky.fits"
    )
    if name == "wide scan":
        pytest.importorskip("healsparse")
        write_wide_survey(folder / "parts")


def list_keys(value, depth=2):
    for key, inner in value.items() if isinstance(value, dict) and depth else ():
        yield f"[{key!r}]"
        if key not in _NAMED_BY_THE_DATA:
            yield from (f"[{key!r}]{rest}" for rest in list_keys(inner, depth - 1))


def list_written(folder):
    """Yield each file's name, with each of its columns or keys. Working files are no promise."""
    for path in (*folder.glob("[a-z]*.*"), *folder.glob("tiles/*/*")):
        name = re.sub("tiles/.*/", "tiles/*/", path.relative_to(folder).as_posix())
        yield name
        if path.suffix in (".ecsv", ".csv"):
            for column in Table.read(path).itercols():
                yield f"{name}[{column.name!r}] {column.unit or ''}".strip()
        elif path.suffix == ".json":
            yield from (name + key for key in list_keys(json.loads(path.read_text())))


def run_commands(name, run):
    """Return a line for all that each command of a row is the first to write."""
    seen, lines = set(), set()
    for command in RUNS[name]:
        code, _, error = run(*command)
        assert code in (0, 3), error
        new = set(list_written(Path("out"))) - seen
        label = name if not seen else f"{name}, {command[0]}"
        lines |= {f"{label}: {line}" for line in new}
        seen |= new
    return lines


@pytest.mark.parametrize("name", RUNS)
def test_a_live_run_writes_at_least_what_is_pinned(name, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_inputs(tmp_path, name)
    pinned = {line for line in PINNED.read_text().splitlines() if re.match(f"{name}[:,]", line)}
    assert pinned
    assert sorted(pinned - run_commands(name, run)) == [], "these would break programs"
