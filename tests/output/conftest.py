"""Commands whose costly parts are stood in for, so that what they do to a folder can be tested."""

from functools import cache

import pytest

import pcpjax as pcp
from pcpjax._api import fit_folder, fitting, surveying
from pcpjax._output import folder, opening, survey_folder
from pcpjax._plots.figures import available
from pcpjax._result.store import POSTERIOR, read_tree, tree_bytes
from pcpjax._scan import tasks
from pcpjax._survey import tasks as tiles
from tests.support import fields
from tests.support.stored import STORED


@cache
def _stored_fit():
    return pcp.load(STORED / "v3" / "fit")._fitted


@cache
def _stored_tile():
    (path,) = (STORED / "v3" / "survey").glob(f"tiles/*/{POSTERIOR}")
    return tiles.Outcome(path.read_bytes(), tiles.digest(pcp.load(path)._fitted))


_SCANNED, _ENCODED, _DECODED = {}, {}, {}


def _encode_once(tree):
    """A survey's summary, which has its timings, is that of the first with the same tables."""
    facts = {name: value for name, value in tree.attrs.items() if name != "survey"}
    arrays = [
        (node.path, name, values.to_numpy().tobytes())
        for node in tree.subtree
        for name, values in node.data_vars.items()
    ]
    key = (str(facts), *arrays)
    return _ENCODED.get(key) or _ENCODED.setdefault(key, tree_bytes(tree))


def _decode_once(path):
    if (content := path.read_bytes()) not in _DECODED:
        _DECODED[content] = read_tree(path)
    return _DECODED[content].copy()


@pytest.fixture
def quick(monkeypatch):
    """Fits and tiles are stored ones, nothing is drawn, and no other work is done twice."""
    scan = tasks.ScanTask.run

    def scan_once(task, *report):
        key = (task.field.name, task.field.x.tobytes())
        return _SCANNED.get(key) or _SCANNED.setdefault(key, scan(task, *report))

    def fit(model, field, settings, context, earlier=None):
        context.checkpoints.write({"checkpoint.nc": (STORED / "v3/checkpoint.nc").read_bytes()})
        return _stored_fit()

    def drawn(figures, outputs):
        return dict.fromkeys(folder.name_report_files(figures, outputs.pdf), b"drawn by pcpjax")

    monkeypatch.setattr(tasks.ScanTask, "run", scan_once)
    monkeypatch.setattr(tiles.Task, "run", lambda task: _stored_tile())
    monkeypatch.setattr(fit_folder, "run_fit", fit)
    for module in (folder, survey_folder):
        monkeypatch.setattr(module, "tree_bytes", _encode_once)
    for module in (fit_folder, fitting, surveying, opening):
        monkeypatch.setattr(module, "read_tree", _decode_once)
    monkeypatch.setattr(
        folder, "_figure_files", lambda fit, outputs, kept=None: drawn(available(fit), outputs)
    )
    monkeypatch.setattr(
        survey_folder, "_report_files", lambda _, path, outputs, kept=(): drawn(["map"], outputs)
    )


@pytest.fixture
def here(tmp_path, monkeypatch):
    """The working folder, with the field clump.toml in it."""
    (place := tmp_path / "here").mkdir()
    fields.write_field(place)
    monkeypatch.chdir(place)
    return place
