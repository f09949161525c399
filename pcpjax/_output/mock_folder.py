"""A mock as files: a catalogue, its field file and its truth."""

import dataclasses
import io
from pathlib import Path

from astropy.table import Table

from pcpjax._field.field import replace
from pcpjax._field.template import field_file_text
from pcpjax._files import refuse_to_overwrite
from pcpjax._fit.simulation import Simulation
from pcpjax._output.formats import table_files
from pcpjax._output.inputs import find_inputs
from pcpjax._owner import own_folder

FIELD_FILE = "field.toml"


def write_simulation(
    simulation: Simulation, folder: Path, overwrite: bool, source: Path | None = None
) -> None:
    """Write a mock, but never over the field `source` that it was drawn from."""
    files = simulation_files(simulation)
    with own_folder(folder, find_inputs(source)) as owned:
        for name in filter(owned.is_recorded, files):
            refuse_to_overwrite(folder / name, overwrite)
        owned.write_data(files, overwrite)


def simulation_files(simulation: Simulation) -> dict[str, bytes]:
    """Return a mock's files, by name."""
    field = simulation.field
    catalog = Table({"x": field.x, "y": field.y} | field.columns)
    catalog["host"] = catalog["host"].astype(int)
    stream = io.StringIO()
    catalog.write(stream, format="ascii.csv")
    frame = dataclasses.replace(field.frame, on_sky=False)
    sources = {name: [name] for name in catalog.colnames if name != "host"}
    text = field_file_text(
        replace(field, _sources=sources, frame=frame), {"catalog": "catalog.csv"}
    )
    files = {"catalog.csv": stream.getvalue().encode(), FIELD_FILE: text.encode()}
    return files | table_files({"truth": simulation.truth})
