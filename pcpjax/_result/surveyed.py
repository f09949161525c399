"""A finished survey, and its stored form: `survey.nc`, beside a folder for each tile."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from astropy.table import Row, Table

from pcpjax._analysis.intensity_map import Map
from pcpjax._errors import InputError, whole_number
from pcpjax._field.field import Field
from pcpjax._result import record
from pcpjax._result.light import Gallery, get_gallery, put_gallery
from pcpjax._result.scanned import ScannedField, get_scanned, put_scanned
from pcpjax._result.targets import list_targets

SURVEY, TILES, FIELDS = "survey.nc", "tiles", "fields"
SURVEY_VERSION = record.FORMAT_VERSION
FINISHED = ("converged", "scanned")  # the states of a tile that is in order
LISTED_MEMBERS = "listed_members"
REFINED_LATER = "refined_later"  # in the summary: the ids and the settings of each `refine`
_TABLES = ("candidates", "detections", "tiles")


class Surveyed(NamedTuple):
    """The merged results.

    Attributes:
        mosaic, intensity, places: All the fields on one plane, their map, and the candidates on it.
        extras: Further tables, such as `population` and `completeness`. Each is stored, and
            written as a file of its name. A wide scan has `sky` in place of a mosaic, and its
            candidates' members.
        scanned: For a scan, its fields: whole, or in a wide one around the best candidates.
        gallery: The pictures of the light that its report shows.
    """

    summary: dict[str, Any]
    candidates: Table
    detections: Table
    tiles: Table
    mosaic: Field
    intensity: Map
    places: np.ndarray
    extras: dict[str, Table]
    scanned: Sequence[ScannedField] = ()
    gallery: Gallery = ()

    @property
    def is_wide(self) -> bool:
        return "sky" in self.extras

    @property
    def command(self) -> str:
        return "scan" if self.scanned or self.is_wide else "survey"

    @property
    def title(self) -> str:
        return f"{self.command.capitalize()} of {self.mosaic.name}"

    @property
    def targets(self) -> Table:
        """The faint candidates of a scan that are no known galaxy."""
        return list_targets(self.candidates)

    def find_candidate(self, number: Any) -> Row:
        """Return the candidate of this id, which after `refine` need not be its rank."""
        if not len(self.candidates):
            raise InputError("This scan has no candidate.")
        number = whole_number("id", number, 1, len(self.candidates))
        return self.candidates[np.argmax(self.candidates["id"] == number)]

    def find_scanned(self, row: Row) -> ScannedField | None:
        """Return a candidate's field, or None if a wide scan has not kept its sources."""
        if self.is_wide:
            ids, is_bright = self.candidates["id"], self.candidates["kind"] == "bright"
            of_format_3 = ids[np.lexsort((ids, is_bright))][:20]
            if row["id"] not in self.summary.get("surrounded", of_format_3):
                return None
        return next(one for one in self.scanned if one.field.name == row["field"])


def survey_tree(surveyed: Surveyed) -> xr.DataTree:
    tree = record.tree_of_field(surveyed.mosaic)
    record.put_json(tree, survey=surveyed.summary)
    for name in _TABLES:
        record.put_table(tree, name, getattr(surveyed, name))
    for name, table in surveyed.extras.items():
        record.put_table(tree, name, table)
    x, y, values = surveyed.intensity
    variables = {
        "intensity": (("y", "x"), values),
        "places": (("candidate", "coordinate"), surveyed.places),
    }
    tree["mosaic"] = xr.Dataset(variables, {"x": x, "y": y})
    if surveyed.scanned:
        put_scanned(tree, surveyed.scanned)
    put_gallery(tree, surveyed.gallery)
    return tree


def surveyed_from(tree: xr.DataTree) -> Surveyed:
    x, y, values, places = (
        tree["mosaic"][name].to_numpy() for name in ("x", "y", "intensity", "places")
    )
    candidates, detections, tiles = (record.get_table(tree, name) for name in _TABLES)
    extras = {
        name: record.get_table(tree, name)
        for name, group in tree.children.items()
        if "columns" in group.attrs and name not in _TABLES
    }
    summary = record.get_json(tree, "survey")
    return Surveyed(
        summary,
        candidates,
        detections,
        tiles,
        record.get_field(tree),
        Map(x, y, values),
        places,
        extras,
        get_scanned(tree),
        get_gallery(tree),
    )
