"""Opening a result's folder for writing, even one from a release that kept no record."""

import json
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from astropy.table import Table

from pcpjax._errors import InputError, NewerFormatError
from pcpjax._models import open_fit
from pcpjax._options import TABLE_SUFFIXES
from pcpjax._output import folder as of_fit
from pcpjax._output import survey_folder as of_survey
from pcpjax._output.inputs import find_inputs
from pcpjax._owner import WORK, OwnedFolder, own_folder
from pcpjax._result.store import CHECKPOINT, POSTERIOR, read_tree
from pcpjax._result.surveyed import FIELDS, SURVEY, TILES, surveyed_from


@contextmanager
def open_folder(path: Path, *given: Any) -> Iterator[OwnedFolder]:
    """Lock a result's folder, and give its owner.

    Args:
        given: The run's paths, fields and groups of options. The files that they name are inputs.
    """
    with own_folder(path, find_inputs(*given)) as folder:
        for name in (CHECKPOINT, POSTERIOR, SURVEY):
            if (path / name).is_file() and not folder.is_recorded(name):
                _adopt_result(folder, name)
        yield folder


def _adopt_result(folder: OwnedFolder, name: str) -> None:
    """Take as ours what this stored result would itself write."""
    try:
        tree = read_tree(folder.path / name)
    except NewerFormatError:
        raise
    except InputError:
        return
    folder.adopt([name])
    if name == SURVEY and "survey" in tree.attrs:
        surveyed = surveyed_from(tree)
        tables, figures = of_survey.list_tables(surveyed), ["map"]
        if not _holds(folder.path / "targets.ecsv", "ascii.ecsv", tables.get("targets", Table())):
            tables.pop("targets", None)  # earlier releases wrote none, so it may be the user's
        with suppress(InputError):  # its tiles may be gone
            figures = of_survey.list_figures(surveyed, folder.path)
        folder.adopt(of_survey.list_other_files(surveyed.is_wide))
        folder.adopt((f"{TILES}/{key}/{POSTERIOR}" for key in surveyed.tiles["tile"] if key), WORK)
        kept = folder.path.glob(f"{FIELDS}/*-{'[0-9a-f]' * 10}.npz") if surveyed.scanned else ()
        folder.adopt((f"{FIELDS}/{path.name}" for path in kept), WORK)
    elif name == POSTERIOR and "summary" in tree.attrs:
        fitted = open_fit(tree)
        fitted.checks = read_checks(folder.path)
        tables, figures = of_fit.list_tables(fitted), []
        folder.adopt([*of_fit.OTHER_FILES, *[of_fit.CHECKS] * bool(fitted.checks)])
        if _has_our_report(folder.path):
            from pcpjax._plots.figures import available

            figures = available(fitted)
    else:
        return
    folder.adopt(_find_tables(folder.path, tables))
    if _has_our_report(folder.path):
        has_pdf = all(
            (folder.path / f"{one}.pdf").exists()
            for one in figures
            if (folder.path / f"{one}.png").exists()
        )
        folder.adopt(of_fit.name_report_files(figures, has_pdf))


def read_checks(folder: Path) -> dict[str, Any] | None:
    """Return what `check` stored beside a fit, if that is whole. It can always be run again."""
    with suppress(OSError, ValueError):
        checks = json.loads((folder / of_fit.CHECKS).read_bytes())
        if isinstance(checks, dict) and "convergence" in checks:
            return checks
    return None


def _has_our_report(folder: Path) -> bool:
    report = folder / of_fit.REPORT
    return report.is_file() and b"pcpjax" in report.read_bytes()


def _find_tables(folder: Path, tables: Mapping[str, Table]) -> Iterator[str]:
    """Yield the files of these tables. Their formats were not stored, so the content must tell."""
    for name, table in tables.items():
        yield f"{name}.ecsv"
        for kind, end in TABLE_SUFFIXES.items():
            if kind != "ecsv" and _holds(folder / f"{name}.{end}", kind, table):
                yield f"{name}.{end}"


def _holds(path: Path, kind: str, table: Table) -> bool:
    try:
        with warnings.catch_warnings(action="ignore"):
            found = Table.read(path, format=kind)
    except Exception:  # it may be any file at all
        return False
    names = set(found.colnames)
    return len(found) == len(table) and set(table.colnames[:5]) <= names <= set(table.colnames)
