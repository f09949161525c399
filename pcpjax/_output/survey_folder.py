"""The result folder of a survey."""

from collections.abc import Callable
from functools import lru_cache
from pathlib import Path

import numpy as np

from pcpjax._files import write_files
from pcpjax._models import open_fit
from pcpjax._output import formats
from pcpjax._output.folder import Outputs, image_reader, picture_files, replace_files
from pcpjax._result.fitted import Fitted
from pcpjax._result.store import POSTERIOR, read_tree, tree_bytes
from pcpjax._result.surveyed import SURVEY, TILES, Surveyed, survey_tree


def write_survey(surveyed: Surveyed, folder: Path, outputs: Outputs) -> None:
    tables = {name: getattr(surveyed, name) for name in ("candidates", "detections", "tiles")}
    listed, mosaic = surveyed.candidates, surveyed.mosaic
    if "ra" in listed.colnames:  # one region file has one coordinate system
        listed = listed[np.isfinite(listed["ra"])]
    radius = listed["disc_arcsec" if "ra" in listed.colnames else "disc_radius"].value
    meaning = "UDG intensity, posterior over prior"
    files = formats.table_files(tables | surveyed.extras, outputs.table_format) | {
        "candidates.reg": formats.region_bytes(listed, radius),
        "intensity.fits": formats.image_bytes(
            surveyed.intensity, mosaic._frame.sky, mosaic.name, meaning
        ),
        "summary.json": formats.json_bytes(surveyed.summary),
        SURVEY: tree_bytes(survey_tree(surveyed)),
    }
    replace_files(folder, files)
    if outputs.report:
        write_files(folder, _report_files(surveyed, folder, outputs))


def tile_opener(folder: Path) -> Callable[[str], Fitted]:
    @lru_cache(maxsize=8)
    def open_tile(key: str) -> Fitted:
        return open_fit(read_tree(folder / TILES / key / POSTERIOR))

    return open_tile


def _report_files(surveyed: Surveyed, folder: Path, outputs: Outputs) -> dict[str, bytes]:
    from pcpjax._plots import figures
    from pcpjax._report.pages import measurement_page, survey_page

    drawn = {"map": figures.mosaic(surveyed)}
    if "population" in surveyed.extras:
        drawn["population"] = figures.draw(figures.POPULATION, surveyed.extras["population"])
    files = picture_files(drawn, outputs.pdf)
    pictures = {name: files[f"{name}.png"] for name in drawn}
    write = measurement_page if "galaxies" in surveyed.extras else survey_page
    page = write(surveyed, pictures, tile_opener(folder), image_reader(outputs.image))
    return files | {"report.html": page.encode()}
