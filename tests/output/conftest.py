"""Commands whose costly parts are stood in for, so that what they do to a folder can be tested."""

from functools import cache

import pytest

import pcpjax as pcp
from pcpjax._api import fit_folder
from pcpjax._output import folder, survey_folder
from pcpjax._plots.figures import available
from pcpjax._result.store import POSTERIOR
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


_SCANNED = {}


@pytest.fixture
def quick(monkeypatch):
    """Fits and tiles are stored ones, a field is scanned once, and nothing is drawn."""
    scan = tasks.ScanTask.run

    def scan_once(task):
        key = (task.field.name, task.field.x.tobytes())
        return _SCANNED.get(key) or _SCANNED.setdefault(key, scan(task))

    def fit(model, field, settings, context, earlier=None):
        context.checkpoints.write({"checkpoint.nc": (STORED / "v3/checkpoint.nc").read_bytes()})
        return _stored_fit()

    def drawn(figures, outputs):
        return dict.fromkeys(folder.name_report_files(figures, outputs.pdf), b"drawn by pcpjax")

    monkeypatch.setattr(tasks.ScanTask, "run", scan_once)
    monkeypatch.setattr(tiles.Task, "run", lambda task: _stored_tile())
    monkeypatch.setattr(fit_folder, "run_fit", fit)
    monkeypatch.setattr(
        folder, "_figure_files", lambda fit, outputs, kept=None: drawn(available(fit), outputs)
    )
    monkeypatch.setattr(
        survey_folder, "_report_files", lambda _, path, outputs: drawn(["map"], outputs)
    )


@pytest.fixture
def here(tmp_path, monkeypatch):
    """The working folder, with the field clump.toml in it."""
    (place := tmp_path / "here").mkdir()
    fields.write_field(place)
    monkeypatch.chdir(place)
    return place
