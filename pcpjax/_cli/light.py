"""`pcpjax light`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pcpjax._cli import shared
from pcpjax._cli.compilation_cache import use_compilation_cache
from pcpjax._options import Outputs, keywords

_MOST_ROWS = 20


@shared.with_flags
def light(
    source: Annotated[
        Path, Argument(metavar="INPUT", help="The folder of a result, or a table of positions.")
    ],
    folder: Annotated[
        Path | None,
        Option("--output", "-o", metavar="DIR", help="For a table's results.  [default: light]"),
    ] = None,
    *,
    distance: Annotated[
        str | None, Option(metavar="LENGTH", help='The distance of a table\'s places: "75 Mpc".')
    ] = None,
    columns: Annotated[
        list[str] | None,
        Option(metavar="ROLE=NAME", help="A table's columns, as in known.light_radius=Re."),
    ] = None,
    units: Annotated[
        list[str] | None,
        Option(metavar="KEY=UNIT", help="Their units, as in known.light_radius=arcsec."),
    ] = None,
    overwrite: shared.Overwrite = False,
    outputs: Outputs = Outputs(),
) -> None:
    """Measure the diffuse light of a result's candidates, or at a table's places."""
    from pcpjax._api.light import is_result, measure_light
    from pcpjax._cli.printing import print_table, print_text, print_whereabouts
    from pcpjax._report import light as wording

    use_compilation_cache()
    folder = folder if is_result(source) else folder or Path("light")
    stated = {"distance": distance, "columns": columns or None, "units": units or None}
    table = measure_light(source, folder, overwrite=overwrite, **stated, **keywords(outputs))
    print_text(wording.word_headline(table))
    if len(table):
        print()
        print_table(wording.tabulate_places(table[:_MOST_ROWS]))
        if len(table) > _MOST_ROWS:
            print(f"... and {len(table) - _MOST_ROWS:,} more")
        print()
        print_text(*wording.list_notes(table))
    print_whereabouts(folder or (source if source.is_dir() else source.parent))
