"""Adding the diffuse light of the user's images to a fit, a scan or a survey."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from astropy.table import Row, Table

from pcpjax._field.field import Field
from pcpjax._fit.context import Report
from pcpjax._fit.fitted import Fitted
from pcpjax._options import Outputs
from pcpjax._output.folder import check_image, find_only_image
from pcpjax._output.survey_folder import tile_opener
from pcpjax._reading.image_set import ImageSet, read_image_set
from pcpjax._result import record
from pcpjax._result.light import put_gallery
from pcpjax._result.surveyed import Surveyed

if TYPE_CHECKING:
    from pcpjax._light.measuring import Measured


def read_images(outputs: Outputs, field: Field | None) -> ImageSet:
    """Read the images' headers. One with no WCS is taken to have the field's x and y as pixels."""
    scale = None if field is None or field.frame.on_sky else field.frame.arcsec_per_unit
    return read_image_set(outputs.image, outputs.zero_point or {}, outputs.pixel_scale, scale)


def check_images(outputs: Outputs, fields: Sequence[Field]) -> None:
    """Refuse an unreadable image now, and not after the search."""
    check_image(find_only_image(outputs), fields)
    read_images(outputs, None)


def light_fit(fitted: Fitted, outputs: Outputs, report: Report) -> Fitted:
    """Return the fit with its candidates' light, if there are images and it looks for galaxies."""
    if not (outputs.image and fitted.model.has_hosts) or fitted.presentation.host == "cluster":
        return fitted
    from pcpjax._report.pages import MOST_CARDS

    table, field = fitted.candidates, fitted.field
    measured = _measure(table, [field] * len(table), outputs, range(MOST_CARDS), report)
    tree = fitted.tree.copy()
    record.put_table(tree, "candidates", measured.table)
    record.put_json(tree, summary=fitted.summary | {"light": measured.summary})
    put_gallery(tree, measured.gallery)
    lit = Fitted(tree, fitted.model, fitted.custom_marks)
    lit.checks = fitted.checks
    return lit


def light_survey(
    surveyed: Surveyed, outputs: Outputs, report: Report, folder: Path | None = None
) -> Surveyed:
    """Return a scan or a survey with the light of its candidates, and of any measured galaxies.

    Args:
        folder: Where its tiles are. Without, their scale is taken to be the mosaic's.
    """
    if not outputs.image:
        return surveyed
    from pcpjax._report.pages import MOST_ROWS, carded_rows

    fields = {one.field.name: one.field for one in surveyed.scanned}

    def find_field(row: Row) -> Field:
        if row["field"] not in fields and folder and row["tile"]:
            fields[row["field"]] = tile_opener(folder)(row["tile"]).field
        return fields.get(row["field"], surveyed.mosaic)

    def measure(table: Table, pictured: Collection[int]) -> "Measured":
        return _measure(table, list(map(find_field, table)), outputs, pictured, report)

    listed, extras = surveyed.candidates, surveyed.extras
    is_carded = np.isin(listed["id"], carded_rows(listed)["id"]) & ("galaxies" not in extras)
    shown = measure(listed, set(np.flatnonzero(is_carded).tolist()))
    candidates = shown.table
    if "galaxies" in extras:
        shown = measure(extras["galaxies"], range(MOST_ROWS))
        extras = extras | {"galaxies": shown.table}
    summary = surveyed.summary | {"light": shown.summary}
    return surveyed._replace(
        candidates=candidates, extras=extras, summary=summary, gallery=shown.gallery
    )


def _measure(
    table: Table,
    fields: Sequence[Field],
    outputs: Outputs,
    pictured: Collection[int],
    report: Report,
) -> "Measured":
    from pcpjax._light.measuring import measure_places
    from pcpjax._light.places import place_in_field

    images = read_images(outputs, next(iter(fields), None))
    pixel = next((tiles[0].pixel_arcsec for tiles in images.bands.values()), None)
    places = [place_in_field(row, field, pixel) for row, field in zip(table, fields, strict=True)]
    return measure_places(table, places, images, pictured, report)
