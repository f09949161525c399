"""Commands that make or look at input: `init`, `inspect`, `simulate` and `fetch`."""

import json
import logging
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from pcpjax._cli import shared
from pcpjax._cli.compilation_cache import use_compilation_cache
from pcpjax._errors import InputError, naming
from pcpjax._notice import UNDECLARED_GALAXY, without
from pcpjax._options import Reading, keywords

log = logging.getLogger("pcpjax")


@shared.with_flags
def init(
    catalog: Annotated[Path, Argument(metavar="CATALOG", help="A catalogue in any format.")],
    *,
    reading: Reading = Reading(),
) -> None:
    """Print a commented field file, with columns and window guessed."""
    from pcpjax._field.field import replace
    from pcpjax._field.fieldfile import is_field_file, load_field
    from pcpjax._field.record import encoded
    from pcpjax._field.template import field_file_text, unfinished_text
    from pcpjax._reading.columns.positions import NoPositionsError
    from pcpjax._reading.readers import read_table
    from pcpjax._reading.statements import flatten
    from pcpjax._reading.windows import as_section
    from pcpjax._reading.windows.ds9 import is_region_text

    if is_field_file(catalog):
        raise InputError(f"{catalog} is a field file already. Give the catalogue.")
    # Absolute paths hold wherever the printed file is saved.
    top: dict[str, object] = {"catalog": catalog.resolve().as_posix(), "hdu": reading.hdu}
    top |= {
        "select": reading.select,
        "known_table": reading.known and reading.known.resolve().as_posix(),
        "confirmed": reading.confirmed and reading.confirmed.resolve().as_posix(),
    }
    top |= {"distance": reading.distance, "redshift": reading.redshift}
    top |= {"resolution": reading.resolution}
    window_file = encoded({"size": reading.field_size})
    if window := reading.window:
        window_file = as_section(
            (window if is_region_text(window) else window.resolve()).as_posix()
        )
    try:
        field = load_field(catalog, **keywords(reading))
    except NoPositionsError:
        log.warning("No positions were recognised. Choose them from the list under [columns].")
        print(unfinished_text(read_table(catalog, reading.hdu), encoded(top), window_file), end="")
        return
    for notice in without(
        UNDECLARED_GALAXY, field.notices
    ):  # the sky model finds such galaxies itself
        log.warning(notice)
    field = replace(field, _model="sky", known=())
    side = {key: name for key, name in flatten("columns", reading.columns).items() if "." in key}
    print(
        field_file_text(field, encoded(top), window_file, side, flatten("units", reading.units)),
        end="",
    )


@shared.with_flags
def inspect(
    source: shared.Input,
    *,
    reading: Reading = Reading(),
    marks: shared.MarkNames = "none",
    model: shared.Model = "pcp",
    as_json: shared.AsJson = False,
) -> None:
    """Show what was read, dropped and assumed, without sampling."""
    from pcpjax._cli.printing import print_pairs
    from pcpjax._field.describe import description, facts
    from pcpjax._field.fieldfile import load_field
    from pcpjax._field.record import encoded
    from pcpjax._models import make_request

    request = make_request(model, marks, color_trend="constant")
    field = load_field(source, **keywords(reading))
    chosen, settings = request.choose([field])
    density = chosen.density
    use_compilation_cache()
    with naming(source):
        estimates = density.learn(field, settings)
        setup = density.setup(field, settings, estimates)
    notices = density.notices(field, estimates, setup)
    for notice in notices:
        log.warning(notice)
    if as_json:
        more = {"priors": encoded(setup.stated_priors), "notices": notices}
        print(json.dumps(description(field) | more, indent=2))
        return
    print_pairs([("Field", field.name), *facts(field)])
    print("\nPriors")
    print_pairs([(name, str(prior)) for name, prior in setup.stated_priors.items()])


def simulate(
    source: Annotated[
        Path | None,
        Argument(
            metavar="[INPUT]",
            help="A field whose window and priors to draw from.  [default: the paper's test field]",
        ),
    ] = None,
    folder: shared.Folder = Path("mock"),
    marks: shared.MarkNames = "none",
    model: shared.Model = "pcp",
    seed: shared.Seed = 0,
    overwrite: shared.Overwrite = False,
) -> None:
    """Write a mock catalogue, its field file and its truth."""
    from pcpjax._api import fitting
    from pcpjax._output.mock_folder import FIELD_FILE, write_simulation

    simulation = fitting.simulate(source, marks=marks, model=model, seed=seed)
    write_simulation(simulation, folder, overwrite, source)
    print(f"Wrote {len(simulation.field)} sources and {len(simulation.truth)} UDGs to {folder}.")
    print(f"Fit them with: pcpjax fit {folder / FIELD_FILE}")


def fetch(
    dataset: Annotated[
        str,
        Argument(
            metavar="DATASET",
            help="perseus: all the point sources of eighteen Hubble fields in the Perseus cluster. "
            "dolphot: a second reduction of them. piper: the GCs of the paper's twelve. "
            "virgo: the GCs of a hundred galaxies.",
        ),
    ],
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder to write to.")],
    mirror: shared.Mirror = None,
    overwrite: shared.Overwrite = False,
) -> None:
    """Download public catalogues, with their credit and any field files."""
    from pcpjax._datasets import dolphot, perseus, piper, virgo

    pointings = '--distance "16.5 Mpc" --split-by VCC --field-size "202 arcsec"'
    data_sets: dict[str, tuple[Any, str, str]] = {
        "perseus": (perseus.fetch_perseus, perseus.CREDIT, f"scan {folder / '*.toml'}"),
        "piper": (piper.fetch_piper, piper.CREDIT, f"fit {folder / 'v11acs.toml'}"),
        "virgo": (virgo.fetch_virgo, virgo.CREDIT, f"scan {folder / 'gcs.tsv'} {pointings}"),
        "dolphot": (
            dolphot.fetch_dolphot,
            dolphot.CREDIT,
            f'scan {folder / "v11acs.csv"} --distance "75 Mpc"',
        ),
    }
    if dataset.lower() not in data_sets:
        raise InputError(f"There is no data set '{dataset}'. Choose from {', '.join(data_sets)}.")
    download, credit, command = data_sets[dataset.lower()]
    download(folder, mirror, overwrite)
    print(f"{credit}\nThe files are in {folder}. Try: pcpjax {command}")
