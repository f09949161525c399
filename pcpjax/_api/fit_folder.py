"""A fit that lives in a folder: checkpoints while it runs, and then the result."""

import logging
import threading
from collections.abc import Callable
from importlib import import_module
from pathlib import Path

from xarray import DataTree

from pcpjax._api.keeping import has_same_draws, keep_analyses
from pcpjax._api.lighting import check_images, light_fit
from pcpjax._api.progress import progress_bar
from pcpjax._errors import InputError, naming
from pcpjax._field.fieldfile import load_field
from pcpjax._fit.context import WARMING_UP, Context, Report
from pcpjax._fit.fitted import Fitted
from pcpjax._fit.run import run_fit
from pcpjax._models import Request, open_fit
from pcpjax._options import Outputs, Reading, keywords
from pcpjax._output.folder import CHECKS, claim_result, is_analysis, write_result
from pcpjax._output.opening import open_folder, read_checks
from pcpjax._owner import OwnedFolder
from pcpjax._result.store import CHECKPOINT, POSTERIOR, read_tree


def fit_in_folder(
    source: Path,
    path: Path,
    reading: Reading,
    request: Request,
    outputs: Outputs,
    resume: bool,
    overwrite: bool,
    before_drawing: Callable[[Fitted], None],
) -> Fitted:
    """Whatever would stop the result from being written is refused before sampling."""
    field = load_field(source, **keywords(reading))
    model, settings = request.choose([field])
    check_images(outputs, [field])
    figures = [*model.presentation.figure_kinds()] if outputs.report else []
    figures += ["color"] * any(name.startswith("color") for name in settings.marks)
    asked = [source, reading, settings]
    with open_folder(path, source, reading, outputs) as folder:
        resume = resume or (not overwrite and folder.has_written(POSTERIOR, asked))
        claim_result(folder, outputs, figures, resume or overwrite)
        folder.claim([CHECKPOINT])
        if folder.is_recorded(CHECKPOINT) and not (resume or overwrite):
            raise InputError(
                f"{path} holds an unfinished fit. "
                "Go on with --resume, or start afresh with --overwrite."
            )
        folder.begin(asked, afresh=not resume)
        stored = _read_earlier_runs(folder) if resume else {}
        with progress_bar(True) as report, naming(source):
            context = Context(_importing_meanwhile(report, outputs.report), checkpoints=folder)
            earlier = stored.get(CHECKPOINT, stored.get(POSTERIOR))
            fitted = run_fit(model, field, settings, context, earlier=earlier)
        kept: list[str] = []
        if POSTERIOR in stored:
            fitted, kept = _keep_finished_work(fitted, stored[POSTERIOR], folder)
        with progress_bar(bool(outputs.image)) as report:
            fitted = light_fit(fitted, outputs, report)
        write_result(fitted, folder, outputs, lambda: before_drawing(fitted), kept)
        folder.finish()
    return fitted


def _importing_meanwhile(report: Report, with_figures: bool) -> Report:
    """The same report, which also imports what the figures will need once the chains start."""
    names = ["matplotlib.figure", "matplotlib.backends.backend_agg", "jinja2"] * with_figures
    thread = threading.Thread(target=lambda: list(map(import_module, names)))

    def reporting(stage: str, share: float) -> None:
        if stage == WARMING_UP and thread.ident is None:
            thread.start()
        report(stage, share)

    return reporting


def _read_earlier_runs(folder: OwnedFolder) -> dict[str, DataTree]:
    names = filter(folder.may_reuse, (CHECKPOINT, POSTERIOR))
    return {name: read_tree(folder.path / name) for name in names}


def _keep_finished_work(
    fitted: Fitted, stored: DataTree, folder: OwnedFolder
) -> tuple[Fitted, list[str]]:
    """Return the fit with the analyses that still hold, and the other files that do."""
    earlier = open_fit(stored)
    earlier.checks = read_checks(folder.path) if folder.is_recorded(CHECKS) else None
    files = list(filter(is_analysis, folder.list_files()))
    if files and not has_same_draws(fitted, earlier):
        logging.getLogger("pcpjax").warning(
            f"These were of the earlier draws, and are removed: {', '.join(files)}. Run 'pcpjax "
            "evaluate' or 'pcpjax profile' again."
        )
        files = []
    return keep_analyses(fitted, earlier), files
