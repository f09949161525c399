"""`--model`, whose default a field file may overrule."""

from pathlib import Path
from typing import Annotated

from typer import Context, Option

from pcpjax._unstated import UNSTATED_MODEL


def _if_stated(ctx: Context, model: str) -> str:
    source = ctx.get_parameter_source("model")
    return model if source and source.name == "COMMANDLINE" else UNSTATED_MODEL


Model = Annotated[
    str,
    Option(
        metavar="KIND",
        callback=_if_stated,
        show_default=False,
        help="sky for any catalogue; pcp for the paper's model of a cleaned one; lgcp, in fit, for "
        "its rival.  [default: the field file's, or pcp]",
    ),
]
Image = Annotated[
    Path | None, Option(metavar="FILE", help="A FITS image, to show each candidate on.")
]
