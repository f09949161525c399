"""Writing the small results in tests/stored, and the log densities of their draws.

    python -m tests.support.stored tests/stored/v4 [NAME ...]

writes them with the pcpjax that is imported. Only the newest version's folder may be written anew.
`python -m tests.support.stored FOLDER densities` records the densities alone.
"""

import json
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np

import pcpjax as pcp
from benchmarks.band_mock import many_band_mock
from benchmarks.bands import field_of
from benchmarks.hats import write_hats
from benchmarks.velocities import halo_with_a_dwarf
from pcpjax._fit import sampling
from tests.support import clusters, fields, skies
from tests.support.compiling import jit_plainly

STORED = Path(__file__).parents[1] / "stored"
DENSITIES = "densities.json"
SHORT = {"chains": 4, "ess": 20, "max_draws": 64, "progress": False}
_MARKED = {"marks": "color-error", "color_trend": "constant"}
_KEPT = ("posterior.nc", "survey.nc")
_DENSITIES = {
    name: jit_plainly(getattr(pcp.core, name)) for name in ("log_likelihood", "log_prior")
}


def log_densities(path):
    """Return the log likelihood and the log prior of four draws of a stored fit."""
    fitted = pcp.load(path)._fitted
    setup = fitted.setup
    draws = [setup.to_model_units(draw) for draw in fitted.spread_draws(4)]
    model = setup.model(len(draws[0].active))
    return {name: [float(one(model, draw)) for draw in draws] for name, one in _DENSITIES.items()}


def write_wide_survey(folder):
    """Write a HATS catalogue of some 800 sources in two bands, at 20 Mpc."""
    write_hats(folder, [many_band_mock(0, degrees=0.15, hosts=3).catalog("gi")], 8)
    return folder


def _many_bands():
    return field_of(many_band_mock(0, degrees=0.15, hosts=3))


def _fit(folder):
    path = fields.write_field(folder.parent)
    pcp.fit(path, **_MARKED | SHORT).save(folder, report=False)
    seconds, sampling.CHECKPOINT_SECONDS = sampling.CHECKPOINT_SECONDS, 0
    with tempfile.TemporaryDirectory() as scratch:
        pcp.fit(path, checkpoint=scratch, **SHORT)
        shutil.copy(Path(scratch, "checkpoint.nc"), folder.parent)
    sampling.CHECKPOINT_SECONDS = seconds


def _survey(folder):
    pcp.survey(fields.clumped(), folder, workers=1, report=False, **SHORT)


def _sky(folder):
    table = skies.catalog([skies.host(skies.DWARF, 26), skies.host(skies.GIANT, 150, 4.0)], 10, 50)
    pcp.fit(skies.field(table), **SHORT).save(folder, report=False)


def _bands(folder):
    field = _many_bands()
    pcp.fit(field, model="sky", **SHORT).save(folder, report=False)


def _velocities(folder):
    pcp.fit(halo_with_a_dwarf(0), **SHORT).save(folder, report=False)


def _cluster(folder):
    model = clusters.model(pcp.shapes.Sersic(), shared=["index"])
    x, y = fields.catalog()["x", "y"].as_array().view(float).reshape(-1, 2).T / 76
    pcp.fit(pcp.Field(x, y, window=clusters.SQUARE), model=model, **SHORT).save(
        folder, report=False
    )


def _scan(folder):
    field = _many_bands()
    pcp.scan(field, folder, report=False, progress=False)


def _wide(folder):
    folder = folder.resolve()
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):  # it stores its input's path
        parts = write_wide_survey(Path("parts"))
        pcp.scan(parts, folder, distance="20 Mpc", workers=1, report=False, progress=False)


def _measure(folder):
    known = [pcp.KnownUDG(x=skies.DWARF[0], y=skies.DWARF[1], name="Dwarf", radius=1.4)]
    pcp.measure(skies.field(known=known), folder, workers=1, report=False, **SHORT)


WRITERS = {
    write.__name__.removeprefix("_"): write
    for write in (_fit, _survey, _sky, _bands, _velocities, _cluster, _scan, _wide, _measure)
}


def write_stored(version, names):
    """Write these results, keeping only the files that reload them, and then every density."""
    version.mkdir(exist_ok=True)
    for name in (name for name in names if name != "densities"):
        shutil.rmtree(version / name, ignore_errors=True)
        WRITERS[name](version / name)
        for path in sorted((version / name).rglob("*"), reverse=True):
            if path.is_file() and path.name not in _KEPT:
                path.unlink()
            elif path.is_dir() and not any(path.iterdir()):
                path.rmdir()
    found = {
        path.parent.relative_to(version).as_posix(): log_densities(path)
        for path in sorted(version.rglob("posterior.nc"))
    }
    assert all(np.isfinite(list(one.values())).all() for one in found.values())
    (version / DENSITIES).write_text(json.dumps(found, indent=1) + "\n")


if __name__ == "__main__":
    write_stored(Path(sys.argv[1]), sys.argv[2:] or list(WRITERS))
