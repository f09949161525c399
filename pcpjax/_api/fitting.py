"""`fit`, `load` and `simulate`."""

from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from pcpjax._api.progress import progress_bar
from pcpjax._api.result import Result, StrPath
from pcpjax._api.scanning import Scan
from pcpjax._api.surveying import Survey
from pcpjax._errors import InputError, whole_number
from pcpjax._field.field import Field, with_priors
from pcpjax._field.fieldfile import load_field
from pcpjax._fit.context import Context
from pcpjax._fit.mark_names import Marks, parse_marks
from pcpjax._fit.model import StatedModel
from pcpjax._fit.run import run_fit
from pcpjax._fit.simulation import Simulation
from pcpjax._models import make_request, open_fit
from pcpjax._options import MOST_SEED, Sampling, keywords, spread
from pcpjax._output.inputs import find_inputs
from pcpjax._output.opening import open_folder, read_checks
from pcpjax._owner import own_folder
from pcpjax._process.marks import Mark
from pcpjax._result.store import CHECKPOINT, POSTERIOR, read_tree
from pcpjax._result.surveyed import FIELDS, SURVEY, TILES, surveyed_from
from pcpjax._unstated import UNSTATED_MODEL
from pcpjax._wide.work import PIXELS


@spread
def fit(
    field: Field | StrPath,
    *,
    marks: Marks = "none",
    color_trend: str = "gp",
    priors: Mapping[str, Any] | None = None,
    model: str | StatedModel = UNSTATED_MODEL,
    sampler: str = "fast",
    sampling: Sampling = Sampling(),
    checkpoint: StrPath | None = None,
    progress: bool = True,
) -> Result:
    """Search a field for UDGs, or fit a cluster process of your own.

    It samples until the bulk ESS reaches `ess` and R-hat is at most 1.01, for the UDG number, the
    parameters of fixed dimension and the log likelihood. What it assumes, and any failure to
    converge, go to the logger "pcpjax" and into the result's summary.

    Args:
        field: A Field, or the path of a field file.
        marks: "magnitude", "color" or "color-error"; a `Mark`; or several, in a list or by commas.
        color_trend: What is taken off the colours: "gp", or "constant" for their mean.
        priors: Priors by parameter name, in place of the field's and the defaults: NumPyro
            distributions, or those of `pcpjax.priors`.
        model: "sky" for any catalogue; "pcp" for the paper's model of a cleaned one; or "lgcp" for
            its rival, a log-Gaussian Cox process. By default the field's own, or else "pcp".
            Or a `SkyModel`, `PaperModel`, `LGCPModel` or `ClusterModel`.
        sampler: "fast", or "paper" for the paper's proposals. The posterior is the same.
        checkpoint: A folder to keep a checkpoint in. If it has one, the fit goes on from there.
        progress: Whether to show a progress bar, on a terminal.

    Returns:
        A `Result`. Look at its `converged` first.
    """
    request = make_request(model, marks, color_trend, sampler=sampler, **keywords(sampling))
    field = request.prepare(with_priors(as_field(field), priors))
    chosen, settings = request.choose([field])
    place = open_folder(Path(checkpoint)) if checkpoint else nullcontext()
    with place as folder, progress_bar(progress) as report:
        earlier = None
        if folder:
            folder.claim([CHECKPOINT])
            earlier = read_tree(folder.path / CHECKPOINT) if folder.may_reuse(CHECKPOINT) else None
        context = Context(report, checkpoints=folder)
        return Result(run_fit(chosen, field, settings, context, request.custom_marks, earlier))


def load(
    path: StrPath, *, marks: Mark | Iterable[Mark] = (), model: StatedModel | None = None
) -> Any:
    """Open what an earlier run stored.

    Args:
        path: The folder, or its posterior.nc or survey.nc alone.
        marks: The marks of your own that the fit used. Code is not stored, so they are needed to
            extend, check or calibrate it.
        model: Likewise the model, if it has a shape or marks of your own.

    Returns:
        A `Result` for a fit, a `Scan` for a scan, and a `Survey` for `survey` or `measure`.
    """
    if not isinstance(model, StatedModel | None):
        raise InputError(f"'model' is the object that the fit used, and not {model!r}.")
    tree = read_tree(file := find_result(Path(path)))
    if "survey" in tree.attrs:
        surveyed = surveyed_from(tree)
        return Scan(surveyed, file.parent) if surveyed.command == "scan" else Survey(surveyed)
    if "summary" not in tree.attrs:
        raise _unfinished(path)
    fitted = open_fit(tree, parse_marks(marks)[1], model)
    if file.name == POSTERIOR:
        fitted.checks = read_checks(file.parent)
    return Result(fitted)


def find_result(path: Path) -> Path:
    """Return the file that holds the result at this path, or say what is missing."""
    for file in (path, path / SURVEY, path / POSTERIOR):
        if file.is_file():
            return file
    if (path / CHECKPOINT).exists():
        raise _unfinished(path)
    if any((path / name).exists() for name in (TILES, FIELDS, PIXELS, "detections.ecsv")):
        raise InputError(
            f"{path / SURVEY} is missing. If the scan or survey was interrupted, or the file is "
            "lost, run its command again: the finished work is kept."
        )
    lack = (
        f"it has no {POSTERIOR} and no {SURVEY}" if path.is_dir() else "No such file or directory"
    )
    raise InputError(f"{path}: {lack}. Give the folder that a fit wrote, or a scan or a survey.")


def _unfinished(path: StrPath) -> InputError:
    return InputError(f"{path}: this fit is unfinished. Finish it with 'pcpjax fit ... --resume'.")


def simulate(
    field: Field | StrPath | None = None,
    *,
    marks: Marks = "none",
    model: str | StatedModel = UNSTATED_MODEL,
    seed: int = 0,
    image: StrPath | None = None,
) -> Simulation:
    """Draw a mock catalogue.

    Args:
        field: The window, galaxies and priors to draw from. By default, the paper's test field,
            which has two UDGs and every mark.
        marks: The marks to draw for a field of your own.
        model: As for `fit`. With no field, "sky" gives a raw catalogue with a giant galaxy,
            and a `ClusterModel` fills the unit square.
        seed: The same seed gives the same mock.
        image: A new FITS file, to write a mock image to. The field then has RA and Dec, and the
            truth has each host's light.

    Returns:
        The pair `field, truth`, which are a `Field` and a table of the true hosts in its units.
    """
    rng = np.random.default_rng(whole_number("seed", seed, 0, MOST_SEED))
    request = make_request(model, marks)
    given = None if field is None else request.prepare(as_field(field))
    chosen, settings = request.choose([] if given is None else [given])
    simulator = chosen.require(chosen.simulator, "A simulation")
    simulation = simulator(rng, given, settings, request.custom_marks)
    if image is None:
        return simulation
    from pcpjax._light.mock import draw_image

    simulation, content = draw_image(np.random.default_rng([seed, 1]), simulation)
    if (path := Path(image)).is_file() and path.read_bytes() != content:
        raise InputError(f"{path} already exists. Give the mock image a new name.")
    with own_folder(path.parent, find_inputs(field)) as owned:
        owned.write_data({path.name: content}, overwrite=False)
    return simulation


def as_field(field: Field | StrPath) -> Field:
    if isinstance(field, Field):
        return field
    if not isinstance(field, str) and not hasattr(field, "__fspath__"):
        raise InputError(
            f"Expected a Field or a path, not a {type(field).__name__}. "
            "Field.from_table takes a table."
        )
    return load_field(field)
