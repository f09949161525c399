"""`pcpjax scan`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from pcpjax._cli import shared, surveying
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
