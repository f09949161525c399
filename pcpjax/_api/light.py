"""`measure_light`."""

from os import PathLike
from pathlib import Path
from typing import Any

from astropy.table import Table

from pcpjax._api.fitting import find_result, load
from pcpjax._api.lighting import light_fit, light_survey, read_images
from pcpjax._api.progress import progress_bar
from pcpjax._api.result import Result, StrPath
from pcpjax._api.scanning import Scan
from pcpjax._api.surveying import Survey
from pcpjax._errors import InputError
from pcpjax._field.field import Field
from pcpjax._field.fieldfile import known_file
from pcpjax._files import refuse_to_overwrite
from pcpjax._fit.context import Report
from pcpjax._light.measuring import Measured, measure_places
from pcpjax._light.places import read_places
from pcpjax._options import Outputs, Reading, spread
from pcpjax._output import formats
from pcpjax._output.folder import REPORT, claim_update, update_result
from pcpjax._output.opening import open_folder
from pcpjax._output.survey_folder import update_survey
from pcpjax._reading.image_set import ImageSet
from pcpjax._result.store import POSTERIOR
from pcpjax._result.surveyed import SURVEY

_TABLE, _SUMMARY = "light", "light.json"


@spread
def measure_light(
    source: Any,
    folder: StrPath | None = None,
    *,
    distance: Any = None,
    columns: Any = None,
    units: Any = None,
    overwrite: bool = False,
    outputs: Outputs = Outputs(),
    progress: bool = True,
) -> Table:
    """Measure the diffuse light of a result's candidates, or at the places of a table.

    A result gains the columns of its light. If it is given as a folder, its tables and its report
    there are written anew.

    Args:
        source: A `Scan`, `Survey` or `Result`, or its folder; or a table or a file of positions,
            which may have a `name` and a `light_radius` to expect.
        folder: For a table, where to write light.ecsv and a report. With none, nothing is written.
        distance: For a table, the angular-diameter distance of its places, such as "75 Mpc".
        columns, units: For a table, as for that of `known` galaxies.
        overwrite: Whether to replace the light that an earlier run wrote to `folder`.
        progress: As for `fit`.

    Returns:
        The candidates, the galaxies of `measure`, or the places, with the columns of their light.
    """
    if not outputs.image:
        raise InputError("Light is measured in an image. Give one with --image.")
    with progress_bar(progress) as report:
        if not is_result(source):
            reading = Reading(known=source, distance=distance, columns=columns, units=units)
            return _light_table(reading, folder, outputs, overwrite, report)
        if any(one is not None for one in (folder, distance, columns, units)):
            raise InputError(
                "A result has its own folder, distance and columns. --output, --distance, "
                "--columns and --units are for a table of places."
            )
        if isinstance(source, Result | Survey):
            return _light_result(source, outputs, report)
        with open_folder(find_result(Path(source)).parent, outputs) as owned:
            result = load(source)
            claim_update(
                owned, outputs, ["candidates", *["targets"] * isinstance(result, Scan)], []
            )
            table = _light_result(result, outputs, report, owned.path)
            if isinstance(result, Result):
                update_result(result._fitted, owned, outputs, with_draws=True)
            else:
                update_survey(result._surveyed, owned, outputs)
        return table


def is_result(source: Any) -> bool:
    """Tell a result, or the path of one, from a table of places."""
    if isinstance(source, str | PathLike):
        return Path(source).is_dir() or Path(source).name in (POSTERIOR, SURVEY)
    return isinstance(source, Result | Survey)


def _read_usable_images(outputs: Outputs, field: Field | None) -> ImageSet:
    images = read_images(outputs, field)
    if not images.bands:
        raise InputError(" ".join(images.notices) or "None of the files holds an image of the sky.")
    return images


def _light_result(
    result: Result | Survey, outputs: Outputs, report: Report, folder: Path | None = None
) -> Table:
    if isinstance(result, Result):
        result._fitted.model.require_hosts("A measurement of light")
        if result._fitted.presentation.host == "cluster":
            raise InputError("Light is measured for galaxies, and this is a fit of a ClusterModel.")
        _read_usable_images(outputs, result.field)
        result._fitted = light_fit(result._fitted, outputs, report)
        return result.candidates
    _read_usable_images(outputs, result._surveyed.mosaic)
    Survey.__init__(result, light_survey(result._surveyed, outputs, report, folder))
    return result.candidates if result.galaxies is None else result.galaxies


def _light_table(
    reading: Reading, folder: StrPath | None, outputs: Outputs, overwrite: bool, report: Report
) -> Table:
    from pcpjax._report.pages import MOST_CARDS, light_page

    images, stated = _read_usable_images(outputs, None), known_file(reading)
    if stated is None:
        raise InputError("Give a result, or a table of positions.")
    table, places, notices = read_places(stated, reading.distance, images)

    def measure(pictured: range) -> Measured:
        return measure_places(table, places, images, pictured, report, notices)

    if folder is None:
        return measure(range(0)).table
    with open_folder(Path(folder), reading, outputs) as owned:
        if owned.is_recorded(POSTERIOR) or owned.is_recorded(SURVEY):
            raise InputError(f"{folder} holds a search. Give the light a folder of its own.")
        if owned.is_recorded(_SUMMARY):
            refuse_to_overwrite(owned.path / f"{_TABLE}.ecsv", overwrite)
        names = formats.name_tables([_TABLE], outputs.table_format)
        owned.claim([*names, _SUMMARY, *[REPORT] * outputs.report])
        measured = measure(range(MOST_CARDS * outputs.report))
        files = formats.table_files({_TABLE: measured.table}, outputs.table_format)
        owned.write(files | {_SUMMARY: formats.json_bytes(measured.summary)})
        owned.remove_earlier_result()
        if outputs.report:
            page = light_page(measured.table, measured.gallery, {"light": measured.summary})
            owned.write({REPORT: page.encode()})
    return measured.table
