"""`pcpjax scan` and `pcpjax refine`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from pcpjax._cli import shared, surveying
from pcpjax._cli.analysing import open_result
from pcpjax._errors import InputError, naming
from pcpjax._options import TILE_SAMPLING, Batch, Outputs, Reading, Sampling, keywords


@shared.with_flags
def scan(
    sources: surveying.Inputs,
    folder: shared.Folder = Path("scan"),
    *,
    reading: Reading = Reading(),
    refine: Annotated[
        int, Option(metavar="N", help="Sample the N likeliest faint candidates on cutouts.")
    ] = 0,
    sampling: Sampling = TILE_SAMPLING,
    batch: Batch = Batch(),
    outputs: Outputs = Outputs(),
) -> None:
    """List the candidates of many fields, or a wide one, in seconds: no Markov chain.

    --chains, --ess, --max-draws and --seed are for --refine.
    """
    options = keywords(reading, sampling, batch, outputs)
    surveying.run("scan", sources, folder, refine=refine, **options)


@shared.with_flags
def refine(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder of a scan.")],
    ids: Annotated[list[int], Argument(metavar="ID...", help="The ids of faint candidates.")],
    *,
    sampling: Sampling = TILE_SAMPLING,
    workers: Annotated[
        int | None, Option(help="Local processes; by default, up to one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler instead.")
    ] = None,
    no_report: shared.NoReport = False,
    pdf: shared.Pdf = False,
) -> None:
    """Sample the candidates that you choose, on cutouts. Each keeps its id, place and name."""
    from pcpjax._api.scanning import Scan
    from pcpjax._cli.printing import print_refined
    from pcpjax._output.folder import claim_update
    from pcpjax._output.survey_folder import update_survey

    outputs, batch = Outputs(not no_report, pdf=pdf), Batch(workers=workers, scheduler=scheduler)
    with open_result(folder) as (result, owned):
        if not isinstance(result, Scan):
            raise InputError(f"{folder} is no scan: its candidates have been sampled already.")
        claim_update(owned, outputs, ["candidates", "targets"], [])
        with naming(owned.path):
            result._refine_in(owned, ids, sampling, batch)
        update_survey(result._surveyed, owned, outputs)
    print_refined(result._surveyed, ids, owned.path)
    if not result.converged:
        raise Exit(shared.BAD_INPUT if result.summary["n_failed"] else shared.NOT_CONVERGED)
