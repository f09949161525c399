"""The result folder of one fit."""

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pcpjax._errors import InputError
from pcpjax._field.field import Field, typical_udg_radius
from pcpjax._files import refuse_to_overwrite
from pcpjax._fit.fitted import Fitted
from pcpjax._geometry.window import uniform_points
from pcpjax._options import LATEX, TABLE_SUFFIXES, Outputs
from pcpjax._output import formats
from pcpjax._owner import OwnedFolder
from pcpjax._reading.image import Image, read_image
from pcpjax._reading.image_set import list_science_files
from pcpjax._result import record
from pcpjax._result.store import CHECKPOINT, POSTERIOR, tree_bytes
from pcpjax._result.surveyed import SURVEY
from pcpjax._result.targets import CHARTS

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.figure import Figure

log = logging.getLogger("pcpjax")

CHECKS, REPORT = "check.json", "report.html"
OTHER_FILES = ("candidates.reg", "intensity.fits", "summary.json", POSTERIOR)  # beside the tables
CHECK_FIGURES = ("existence", "convergence", "sensitivity", "predictive")


def claim_result(
    folder: OwnedFolder, outputs: Outputs, figures: Iterable[str], may_replace: bool
) -> None:
    """Refuse now if a fit, with these figures beside its map, could not be written."""
    if (folder.path / SURVEY).is_file():
        raise InputError(f"{folder.path} holds a survey. Give the fit a folder of its own.")
    if folder.is_recorded(POSTERIOR):
        refuse_to_overwrite(folder.path / POSTERIOR, may_replace)
    names = [*formats.name_tables(["candidates", "members"], outputs.table_format), *OTHER_FILES]
    folder.claim(names + name_report_files(["map", *figures], outputs.pdf) * outputs.report)


def write_result(
    fitted: Fitted,
    folder: OwnedFolder,
    outputs: Outputs,
    before_drawing: Callable[[], None] = lambda: None,
    kept: Iterable[str] = (),
) -> None:
    """Write a fit in place of the folder's last, of which only the files `kept` stay.

    The data go first, so that a figure that fails costs no draws.
    """
    folder.write(_check_files(fitted) | _data_files(fitted, [outputs.table_format]))
    folder.remove([CHECKPOINT])
    folder.remove_earlier_result(kept)
    before_drawing()
    if outputs.report:
        folder.write(_figure_files(fitted, outputs))


def claim_update(
    folder: OwnedFolder, outputs: Outputs, tables: Iterable[str], figures: Iterable[str]
) -> None:
    """Refuse now if these tables and figures could not be added to a fit or a scan.

    With any table, the result's own data are written anew. With a report, so are its figures.
    """
    added = formats.name_tables(tables, *find_formats(folder))
    stored = [name for name in folder.list_files() if not is_analysis(name)]
    stored = [name for name in stored if outputs.image or not name.startswith(f"{CHARTS}/")]
    drawn = [name for name in stored if name.endswith((".png", ".pdf", ".html"))]
    names = added + [name for name in stored if name not in drawn] * bool(added)
    drawn += name_report_files(["map", *figures], outputs.pdf or folder.is_recorded("map.pdf"))
    folder.claim(names + drawn * outputs.report)


def update_result(fitted: Fitted, folder: OwnedFolder, outputs: Outputs, with_draws: bool) -> None:
    """Add an analysis to a folder, in the formats that it has already."""
    data = _data_files(fitted, find_formats(folder)) if with_draws else {}
    folder.write(_check_files(fitted) | data)
    if with_draws and "completeness" not in fitted.tree.children:
        remove_completeness(folder)
    if outputs.report:
        # The map has not changed, and may have the user's image under it.
        has_map = folder.is_recorded("map.png") and not outputs.pdf
        kept = {"map.png": (folder.path / "map.png").read_bytes()} if has_map else {}
        outputs = replace(outputs, pdf=outputs.pdf or folder.is_recorded("map.pdf"))
        folder.write(_figure_files(fitted, outputs, kept))


def remove_completeness(folder: OwnedFolder) -> None:
    """Remove the tables and figures of injections that were judged against other null fields."""
    folder.remove([name for name in folder.list_files() if name.startswith("completeness.")])


def is_analysis(name: str) -> bool:
    """Say whether `evaluate` or `profile` writes this file. No stored result holds theirs."""
    return name.startswith(("profile-", "region.", "regions.", "rup.", "existence-compared."))


def find_formats(folder: OwnedFolder) -> list[str]:
    """Return the formats that the folder's tables were written in."""
    suffixes = TABLE_SUFFIXES | {LATEX: "tex"}
    return [kind for kind, end in suffixes.items() if folder.is_recorded(f"candidates.{end}")]


def list_tables(fitted: Fitted) -> dict[str, "Table"]:
    """Return the tables of a fit's folder, by name."""
    names = ("candidates", "members", "completeness")
    return {n: record.get_table(fitted.tree, n) for n in names if n in fitted.tree.children}


def name_pictures(figures: Iterable[str], pdf: bool) -> list[str]:
    """Return the names of these figures' files."""
    return [f"{name}.{kind}" for name in figures for kind in ["png", *["pdf"] * pdf]]


def name_report_files(figures: Iterable[str], pdf: bool) -> list[str]:
    """Return the names of a report and of its figures' files."""
    return [*name_pictures(figures, pdf), REPORT]


def picture_files(drawn: Mapping[str, "Figure"], pdf: bool, dpi: int = 150) -> dict[str, bytes]:
    from pcpjax._plots.style import rendered

    kinds = ("png", "pdf") if pdf else ("png",)
    return {
        f"{name}.{kind}": rendered(figure, kind, dpi)
        for name, figure in drawn.items()
        for kind in kinds
    }


def find_backdrop(outputs: Outputs) -> Path | None:
    """Return the image to draw on as it is: the first, unless the images may be tiles."""
    files = list_science_files(outputs.image)
    return files[0] if files and not any(path.is_dir() for path in outputs.image) else None


def find_only_image(outputs: Outputs) -> Path | None:
    """Return the image that should cover every candidate, if only one was given."""
    return find_backdrop(outputs) if len(list_science_files(outputs.image)) == 1 else None


def image_reader(path: Path | None) -> Callable[[Field], Image | None]:
    """Return a function that lays the user's image, read once, on a field."""
    read: dict[bool, Image] = {}

    def image_of(field: Field) -> Image | None:
        if path is None:
            return None
        sky, on_sky = field.frame.sky, field.frame.on_sky
        if bool(sky) not in read:
            read[bool(sky)] = read_image(path, sky, on_sky)
        return replace(read[bool(sky)], sky=sky)

    return image_of


def check_image(path: Path | None, fields: Sequence[Field]) -> None:
    """Find out now, not after the fits, that the image is unreadable or shows no field."""
    image_of, rng, shown = image_reader(path), np.random.default_rng(0), None
    for field in fields:
        if (image := image_of(field)) is None:
            return
        for notice in image.notices if shown is None else ():
            log.warning(f"{path}: {notice}")
        places = np.column_stack([field.x, field.y])[:: len(field) // 200 + 1]
        places = np.r_[places, uniform_points(rng, field.window.shape, 100)]
        shown = shown or bool(np.isfinite(image.sample(places)[0]).any())
    if shown is False:
        log.warning(f"{path}: the image has no data where the sources lie. Check its WCS.")


def image_notices(path: Path | None, listed: Iterable[tuple[Field, "Table"]]) -> list[str]:
    """Return a notice if the image does not cover some candidates.

    Args:
        listed: Fields, each with a table of its candidates at `x` and `y`.
    """
    image_of, shown = image_reader(path), []
    for field, candidates in listed if path else ():
        if len(candidates) and (image := image_of(field)):
            around = typical_udg_radius(field) * np.array(
                [[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]]
            )
            places = np.column_stack([candidates["x"], candidates["y"]])[:, None] + around
            values = image.sample(places.reshape(-1, 2))[0].reshape(-1, len(around))
            shown += np.nan_to_num(values).any(axis=1).tolist()  # mosaics are padded with zeros
    if path is None or all(shown):
        return []
    covers = f"only {sum(shown)} of {len(shown)} candidates" if any(shown) else "no candidate"
    return [f"the image covers {covers}. Check its WCS, and its blank pixels."]


def _check_files(fitted: Fitted) -> dict[str, bytes]:
    return {CHECKS: formats.json_bytes(fitted.checks)} if fitted.checks else {}


def _data_files(fitted: Fitted, table_formats: list[str]) -> dict[str, bytes]:
    sky = fitted.field.frame.sky
    radius = fitted.udg_radius * (sky.arcsec_per_unit if sky else 1.0)
    return formats.table_files(list_tables(fitted), *table_formats) | {
        "candidates.reg": formats.region_bytes(fitted.candidates, radius),
        "intensity.fits": formats.image_bytes(
            fitted.intensity, sky, fitted.field.name, fitted.presentation.map_meaning
        ),
        "summary.json": formats.json_bytes(fitted.summary),
        POSTERIOR: tree_bytes(fitted.tree),  # last, as it is what marks the folder as finished
    }


def _figure_files(
    fitted: Fitted, outputs: Outputs, kept: Mapping[str, bytes] | None = None
) -> dict[str, bytes]:
    from pcpjax._plots import figures
    from pcpjax._plots.view import ImageElsewhereError
    from pcpjax._report.pages import fit_page

    files, names = dict(kept or {}), figures.available(fitted)
    backdrop, only = find_backdrop(outputs), find_only_image(outputs)
    for name in (name for name in names if f"{name}.png" not in files):
        options: dict[str, Any] = {"image": backdrop} if name == "map" else {}
        try:
            drawn = figures.figure(fitted, name, **options)
        except ImageElsewhereError as error:
            log.warning(str(error))
            drawn = figures.figure(fitted, name)
        files |= picture_files({name: drawn}, outputs.pdf)
    image = image_reader(backdrop)(fitted.field)
    for notice in image_notices(only, [(fitted.field, fitted.candidates)]):
        log.warning(f"{only}: {notice}")
    page = fit_page(fitted, {name: files[f"{name}.png"] for name in names}, image)
    return files | {REPORT: page.encode()}
