"""The result folder of a survey."""

import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np
from astropy.table import Table

from pcpjax._errors import InputError
from pcpjax._files import refuse_to_overwrite
from pcpjax._fit.fitted import Fitted
from pcpjax._fit.presentation import Presentation
from pcpjax._fit.scan_members import member_table
from pcpjax._models import find_model, open_fit
from pcpjax._options import Outputs
from pcpjax._output import formats
from pcpjax._output.charts import chart_files
from pcpjax._output.folder import (
    REPORT,
    find_backdrop,
    find_formats,
    image_reader,
    name_report_files,
    picture_files,
)
from pcpjax._owner import OwnedFolder
from pcpjax._result.scanned import ScannedField
from pcpjax._result.selection import CALIBRATION_TABLES, SELECTION_FIGURES
from pcpjax._result.store import POSTERIOR, read_tree, tree_bytes
from pcpjax._result.surveyed import FINISHED, LISTED_MEMBERS, SURVEY, TILES, Surveyed, survey_tree
from pcpjax._result.targets import CHARTS


def claim_survey(
    folder: OwnedFolder, outputs: Outputs, tables: Iterable[str], may_replace: bool
) -> None:
    """Refuse now if a survey, with these tables beside the usual ones, could not be written.

    A table that is not named here is written all the same, but is refused only after the work.
    """
    if folder.is_recorded(POSTERIOR):
        raise InputError(f"{folder.path} holds a single fit. Give the survey a folder of its own.")
    if folder.is_recorded(SURVEY):
        refuse_to_overwrite(folder.path / SURVEY, may_replace)
    tables = ["candidates", "detections", "tiles", "population", *tables]
    names = formats.name_tables(tables, outputs.table_format) + list_other_files("sky" in tables)
    drawn = name_report_files(["map", "population", "bands"], outputs.pdf)
    if "targets" in tables:  # any id may get a chart, so every such name is claimed
        charts = folder.path / CHARTS
        found = [path.name for path in charts.glob("*")] if charts.is_dir() else ["1.png"]
        drawn += [
            f"{CHARTS}/{name}"
            for name in found
            if re.fullmatch(r"[1-9]\d*\.(png" + "|pdf" * outputs.pdf + ")", name)
        ]
    folder.claim(names + drawn * outputs.report)


def write_survey(surveyed: Surveyed, folder: OwnedFolder, outputs: Outputs) -> None:
    """Write a survey in place of the folder's last."""
    folder.write(_data_files(surveyed, [outputs.table_format]))
    folder.remove_earlier_result()
    if outputs.report:
        folder.write(_report_files(surveyed, folder.path, outputs))


def update_survey(surveyed: Surveyed, folder: OwnedFolder, outputs: Outputs) -> None:
    """Add an analysis to a scan's folder, in the formats that it has already."""
    folder.write(_data_files(surveyed, find_formats(folder)))
    # What an earlier calibration planted was judged against other null fields.
    gone = tuple(f"{name}." for name in CALIBRATION_TABLES if name not in surveyed.extras)
    folder.remove([name for name in folder.list_files() if name.startswith(gone)])
    if outputs.report:
        # No analysis changes a chart, which may have the user's image under it.
        kept = [] if outputs.image else folder.list_files()
        outputs = replace(outputs, pdf=outputs.pdf or folder.is_recorded("map.pdf"))
        folder.write(_report_files(surveyed, folder.path, outputs, kept))


def list_tables(surveyed: Surveyed) -> dict[str, Table]:
    """Return the tables of a survey's folder, by name."""
    tables = {name: getattr(surveyed, name) for name in ("candidates", "detections", "tiles")}
    tables |= surveyed.extras
    if surveyed.command == "scan":
        tables["targets"] = surveyed.targets
    if surveyed.is_wide:
        tables["members"] = tables.pop(LISTED_MEMBERS)
    elif surveyed.scanned:
        tables["members"] = member_table(surveyed.scanned)
    return tables


def list_other_files(is_wide: bool) -> list[str]:
    """Return the names of a survey's files that are neither tables nor part of its report."""
    return ["candidates.reg", *["intensity.fits"] * (not is_wide), "summary.json", SURVEY]


def list_figures(surveyed: Surveyed, folder: Path) -> list[str]:
    """Return the names of the figures in a survey's report."""
    presentation = find_model(surveyed.summary["settings"]["model"]).presentation
    has_bands = bool(_fullest_with_bands(surveyed, presentation, folder))
    of_tables = [name for name in ("population", *SELECTION_FIGURES) if name in surveyed.extras]
    return ["map", *of_tables, *["bands"] * has_bands]


def _data_files(surveyed: Surveyed, table_formats: list[str]) -> dict[str, bytes]:
    listed, mosaic = surveyed.candidates, surveyed.mosaic
    if "ra" in listed.colnames:  # one region file has one coordinate system
        listed = listed[np.isfinite(listed["ra"])]
    radius = listed["disc_arcsec" if "ra" in listed.colnames else "disc_radius"].value
    meaning = "UDG intensity, posterior over prior"
    image = formats.image_bytes(surveyed.intensity, mosaic.frame.sky, mosaic.name, meaning)
    return formats.table_files(list_tables(surveyed), *table_formats) | {
        "candidates.reg": formats.region_bytes(listed, radius),
        **({} if surveyed.is_wide else {"intensity.fits": image}),
        "summary.json": formats.json_bytes(surveyed.summary),
        SURVEY: tree_bytes(survey_tree(surveyed)),
    }


def tile_opener(folder: Path) -> Callable[[str], Fitted]:
    @lru_cache(maxsize=8)
    def open_tile(key: str) -> Fitted:
        return open_fit(read_tree(folder / TILES / key / POSTERIOR))

    return open_tile


def _report_files(
    surveyed: Surveyed, folder: Path, outputs: Outputs, kept: Collection[str] = ()
) -> dict[str, bytes]:
    from pcpjax._plots import census, figures
    from pcpjax._report.pages import measurement_page, survey_page

    drawn = {"map": figures.mosaic(surveyed)}
    if "population" in surveyed.extras:
        drawn["population"] = figures.draw(figures.POPULATION, surveyed.extras["population"])
    if "selection" in surveyed.extras:
        drawn |= {name: figures.draw(kind, surveyed) for name, kind in census.FIGURES.items()}
    presentation = find_model(surveyed.summary["settings"]["model"]).presentation
    if fullest := _fullest_with_bands(surveyed, presentation, folder):
        drawn["bands"] = figures.draw(presentation.figure_kinds()["bands"], fullest[0])
    files = picture_files(drawn, outputs.pdf)
    pictures = {name: files[f"{name}.png"] for name in drawn}
    parts = (surveyed, pictures, tile_opener(folder), image_reader(find_backdrop(outputs)))
    files |= chart_files(surveyed, outputs, kept)
    page = (
        measurement_page(*parts)
        if "galaxies" in surveyed.extras
        else survey_page(*parts, {*files, *kept})
    )
    return files | {REPORT: page.encode()}


def _fullest_with_bands(
    surveyed: Surveyed, presentation: Presentation, folder: Path
) -> list[Fitted | ScannedField]:
    """The field or tile with the most sources, if it has a figure of its bands."""
    if surveyed.scanned:
        scanned = max(surveyed.scanned, key=lambda one: len(one.field))
        return [scanned] if "bands" in presentation.scan_figures(scanned) else []
    tiles = [tile for tile in surveyed.tiles if tile["tile"] and tile["state"] in FINISHED]
    if not tiles or "bands" not in presentation.figure_kinds():
        return []
    fitted = tile_opener(folder)(max(tiles, key=lambda tile: tile["n_points"])["tile"])
    return [fitted] if "bands" in presentation.figures(fitted) else []
