"""`survey`, and what it returns."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache, partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import Table

from pcpjax._api.keeping import keep_calibration
from pcpjax._api.lighting import check_images, light_survey
from pcpjax._api.progress import progress_bar
from pcpjax._api.result import StrPath
from pcpjax._errors import InputError
from pcpjax._field.field import Field, with_priors
from pcpjax._field.fieldfile import known_file, load_field, split_fields
from pcpjax._fit.context import Report
from pcpjax._fit.mark_names import Marks
from pcpjax._fit.model import StatedModel
from pcpjax._measure.known import holding_known, measured_galaxies, with_known_table
from pcpjax._models import make_request
from pcpjax._options import TILE_SAMPLING, Batch, Outputs, Reading, Sampling, keywords, spread
from pcpjax._output.folder import find_only_image, image_notices
from pcpjax._output.opening import open_folder
from pcpjax._output.survey_folder import claim_survey, tile_opener, write_survey
from pcpjax._result.store import read_tree
from pcpjax._result.surveyed import REFINED_LATER, SURVEY, Surveyed, surveyed_from
from pcpjax._survey.fields import Source
from pcpjax._survey.run import Plan
from pcpjax._survey.sampling import run_survey
from pcpjax._unstated import UNSTATED_MODEL
from pcpjax._wide.work import PIXELS, remove_work

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Fields = Field | StrPath | Iterable[Field | StrPath]


class Survey:
    """What `survey` and `measure` return, and `load` for their folders.

    Attributes:
        candidates: One ranked list, with a false discovery rate.
        detections: Each field's own figures for each candidate that it found.
        population: Under the sky model, the density of faint hosts above each count; or None.
        galaxies: From `measure`, a row for each known galaxy; or None.
        tiles: The state of each tile. `load(folder / "tiles" / tile)` opens its whole fit.
        summary: What summary.json holds.
        converged: Whether every tile was fitted and converged.
    """

    def __init__(self, surveyed: Surveyed) -> None:
        self._surveyed = surveyed
        self.candidates: Table = surveyed.candidates
        self.detections: Table = surveyed.detections
        self.tiles: Table = surveyed.tiles
        self.population: Table | None = surveyed.extras.get("population")
        self.galaxies: Table | None = surveyed.extras.get("galaxies")
        self.summary: dict[str, Any] = surveyed.summary
        self.converged: bool = surveyed.summary["converged"]

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the mosaic map, on `ax` if that is given, and return its figure."""
        from pcpjax._plots import figures

        return figures.mosaic(self._surveyed, ax, shown=True)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return f"Survey({len(self.tiles)} tiles, {len(self.candidates)} candidates, {state})"


@spread
def survey(
    fields: Fields,
    folder: StrPath,
    *,
    marks: Marks = "none",
    color_trend: str = "gp",
    priors: Mapping[str, Any] | None = None,
    model: str | StatedModel = UNSTATED_MODEL,
    tile_size: Any = None,
    reading: Reading = Reading(),
    sampling: Sampling = TILE_SAMPLING,
    batch: Batch = Batch(),
    outputs: Outputs = Outputs(),
    progress: bool = True,
) -> Survey:
    """Search many fields, cutting wide ones into tiles, and write one ranked list to `folder`.

    A field that cannot be read or fitted is listed in `tiles`, and does not stop the rest. An
    interrupted survey goes on from its finished tiles when it is run again.

    Args:
        fields: Fields, field files or catalogues. The options of `load_field` apply to files.
        folder: Where to write the results.
        tile_size: The widest core of a tile, such as "60 kpc". By default, 34 UDG radii.
        marks, color_trend, priors, model, progress: As for `fit`.

    Returns:
        A `Survey`, whose `candidates` are ranked.
    """
    request = make_request(model, marks, color_trend, **keywords(sampling))
    fields = _as_list(fields)
    asked = ["survey", fields, reading, priors, request, tile_size]
    with _planned(folder, asked, [], batch, outputs, tile_size) as plan:
        sources = _with_image_checked(_sources(fields, batch.split_by, reading, priors), outputs)
        with progress_bar(progress) as show:
            surveyed = _write(run_survey(sources, request, plan, show), plan, outputs, show)
    return Survey(surveyed)


@spread
def measure(
    fields: Fields,
    folder: StrPath,
    *,
    priors: Mapping[str, Any] | None = None,
    tile_size: Any = None,
    reading: Reading = Reading(),
    sampling: Sampling = TILE_SAMPLING,
    batch: Batch = Batch(),
    outputs: Outputs = Outputs(),
    progress: bool = True,
) -> Survey:
    """Measure the GC systems of known galaxies with the sky model.

    The search for other hosts goes on beside them, so that a neighbour's GCs are not counted.
    The galaxies are those of `known`, or else each field's own, and a field with none is passed
    over.

    Args:
        fields, folder, priors, tile_size, progress: As for `survey`.

    Returns:
        A `Survey`, with a row for each known galaxy in its `galaxies`.
    """
    request = make_request("sky", **keywords(sampling))
    fields = _as_list(fields)
    asked = ["measure", fields, reading, priors, request, tile_size]
    with _planned(folder, asked, ["galaxies"], batch, outputs, tile_size) as plan:
        sources = _with_image_checked(_sources(fields, batch.split_by, reading, priors), outputs)
        with progress_bar(progress) as show:
            surveyed = run_survey(holding_known(sources), request, plan, show)
            surveyed.extras["galaxies"] = measured_galaxies(surveyed, tile_opener(plan.folder))
            surveyed = _write(surveyed, plan, outputs, show)
    return Survey(surveyed)


def _with_image_checked(sources: list[Source], outputs: Outputs) -> list[Source]:
    """The same sources, which are not read again. One that cannot be read is reported later."""
    if not outputs.image:
        return sources
    sources, fields = [(label, cache(read)) for label, read in sources], []
    for _, read in sources:
        with suppress(InputError):
            fields.append(read())
    check_images(outputs, fields)
    return sources


def _note_image(surveyed: Surveyed, folder: Path, outputs: Outputs) -> None:
    """Say which of the candidates, or of the measured galaxies, the image does not show."""
    if (image := find_only_image(outputs)) is None or not outputs.report:
        return
    rows, open_tile = surveyed.extras.get("galaxies", surveyed.candidates), tile_opener(folder)

    def listed(key: str) -> tuple[Field, Table]:
        tile, ids = open_tile(key), rows["tile_id"][rows["tile"] == key]
        return tile.field, tile.candidates[np.isin(tile.candidates["id"], ids)]

    keys = dict.fromkeys(rows["tile"]) if len(rows) else ()
    scanned = [(one.field, rows[rows["field"] == one.field.name]) for one in surveyed.scanned]
    for notice in image_notices(image, scanned or map(listed, keys)):
        logging.getLogger("pcpjax").warning(f"{image}: {notice}")
        surveyed.summary["notices"].setdefault(image.name, []).append(notice)


@contextmanager
def _planned(
    path: StrPath,
    asked: list,
    tables: Iterable[str],
    batch: Batch,
    outputs: Outputs,
    tile_size: Any = None,
) -> Iterator[Plan]:
    """Give the plan of a run, in a folder that is locked and has room for its files.

    Args:
        asked: All that bears on the result. It names the inputs, and tells whether an interrupted
            run was the same one.
        tables: Those that it writes beside the usual ones.
    """
    with open_folder(Path(path), asked, outputs) as folder:
        asked = [*asked, batch.split_by]
        may_replace = batch.overwrite or batch.resume or folder.has_written(SURVEY, asked)
        claim_survey(folder, outputs, tables, may_replace)
        goes_on = folder.begin(asked, afresh=batch.overwrite and not batch.resume)
        if folder.is_afresh and not goes_on:
            remove_work(folder.path / PIXELS)
        yield Plan(folder, tile_size, batch.workers, batch.scheduler)
        folder.finish()


def _write(surveyed: Surveyed, plan: Plan, outputs: Outputs, show: Report) -> Surveyed:
    """Write the result with what still holds of the folder's last, and return it."""
    surveyed = light_survey(surveyed, outputs, show, plan.folder)
    show("Writing", 1.0)
    if plan.owner.may_reuse(SURVEY):
        earlier = surveyed_from(read_tree(plan.folder / SURVEY))
        surveyed = keep_calibration(surveyed, earlier)
        if REFINED_LATER in earlier.summary:
            logging.getLogger("pcpjax").warning(
                "The list is made anew, without what 'pcpjax refine' added. Run that again: it "
                "reuses the cutouts that still hold."
            )
    _note_image(surveyed, plan.folder, outputs)
    write_survey(surveyed, plan.owner, outputs)
    return surveyed


def _as_list(fields: Fields) -> list[Field | StrPath]:
    return [fields] if isinstance(fields, Field | str | PathLike) else list(fields)


def _sources(
    inputs: Sequence[Field | StrPath],
    split_by: str | None,
    reading: Reading,
    priors: Mapping[str, Any] | None,
) -> list[Source]:
    """Each field's label, and how to read it."""
    if not inputs:
        raise InputError("A survey needs at least one field.")
    sources: list[Source] = []
    for number, source in enumerate(inputs, start=1):
        if not isinstance(source, Field):
            whole = (str(source), partial(load_field, source, **keywords(reading)))
            sources += split_fields(source, split_by, **keywords(reading)) if split_by else [whole]
        elif split_by:
            raise InputError("'split_by' splits a file. Give a list of Fields, one for each part.")
        else:
            label = source.name or f"field {number}"
            sources.append((label, partial(with_known_table, source, known_file(reading))))
    return [
        (label, partial(lambda read: with_priors(read(), priors), read)) for label, read in sources
    ]
