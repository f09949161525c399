"""`pcpjax survey`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from pcpjax._cli import shared
from pcpjax._cli.model_option import Model


def survey(
    sources: Annotated[
        list[Path], Argument(metavar="INPUT...", help="Field files or catalogues, of any width.")
    ],
    folder: shared.Folder = Path("survey"),
    marks: shared.MarkNames = "none",
    color_trend: shared.ColorTrend = "gp",
    distance: shared.Distance = None,
    window: shared.WindowFile = None,
    hdu: shared.Hdu = None,
    redshift: shared.Redshift = None,
    select: shared.Select = None,
    field_size: shared.FieldSize = None,
    known: shared.Known = None,
    split_by: shared.SplitBy = None,
    model: Model = "pcp",
    tile_size: Annotated[
        str | None,
        Option(metavar="LENGTH", help="The widest core of a tile.  [default: 34 UDG radii]"),
    ] = None,
    chains: Annotated[int, Option(help="Chains for each tile.")] = 4,
    ess: shared.Ess = 400,
    max_draws: shared.MaxDraws = None,
    seed: shared.Seed = 0,
    workers: Annotated[
        int | None, Option(help="Local processes.  [default: one for each core]")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler instead.")
    ] = None,
    resume: Annotated[
        bool, Option("--resume", help="Take up a finished survey too, keeping its tiles.")
    ] = False,
    overwrite: shared.Overwrite = False,
    no_report: shared.NoReport = False,
    table_format: shared.TableFormat = "ecsv",
    pdf: shared.Pdf = False,
) -> None:
    """Search many fields, or one wide field in tiles, and merge the candidates."""
    arguments = dict(locals())  # the options have the names of the Python function's arguments
    from pcpjax._api import surveying
    from pcpjax._cli.printing import print_survey

    shared.use_compilation_cache()
    try:
        result = surveying.survey(
            arguments.pop("sources"), report=not arguments.pop("no_report"), **arguments
        )
    except KeyboardInterrupt:
        print(
            "Interrupted. The finished tiles are kept: run the same command to go on.",
            file=sys.stderr,
        )
        raise Exit(shared.INTERRUPTED) from None
    print_survey(result._surveyed, folder)
    if not result.converged:
        raise Exit(shared.BAD_INPUT if result.summary["n_failed"] else shared.NOT_CONVERGED)
