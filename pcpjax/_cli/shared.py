"""Options, exit codes and process set-up that the commands share."""

import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from pcpjax._cli.compilation_cache import remove_damaged_entries

BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 2, 3, 130

Input = Annotated[Path, Argument(metavar="INPUT", help="A field file, or a bare catalogue.")]
Folder = Annotated[Path, Option("--output", "-o", metavar="DIR", help="The folder to write to.")]
Distance = Annotated[
    str | None,
    Option(metavar="LENGTH", help='Angular-diameter distance of the GCs, such as "75 Mpc".'),
]
Redshift = Annotated[
    float | None, Option(metavar="Z", help="Their redshift, in place of --distance.")
]
Select = Annotated[
    str | None, Option(metavar="CONDITION", help='Keep only these rows, such as "pGC > 0.5".')
]
FieldSize = Annotated[
    str | None,
    Option(
        metavar="LENGTH",
        help='The size of a footprint that the sources place: "202 arcsec", or "3 x 2 arcmin".',
    ),
]
Known = Annotated[
    Path | None,
    Option(metavar="TABLE", help="Galaxies that you know. Those far from a field are ignored."),
]
SplitBy = Annotated[
    str | None, Option(metavar="COLUMN", help="Make a field of each value of this column.")
]
WindowFile = Annotated[
    Path | None,
    Option(
        metavar="FILE",
        help="The footprint: DS9 regions, STC-S, a MOC, or a FITS mask or weight image.",
    ),
]
Hdu = Annotated[
    str | None, Option(metavar="NAME", help="The HDU, table or sheet to read, by number or name.")
]
MarkNames = Annotated[
    str,
    Option(
        "--marks",
        metavar="LIST",
        help="none, magnitude, color, color-error, or several with commas.",
    ),
]
ColorTrend = Annotated[
    str,
    Option(metavar="KIND", help="What to take off the colours: gp, or constant for their mean."),
]
Seed = Annotated[int, Option(help="The same seed gives the same draws.")]
Ess = Annotated[int, Option(help="Sample until the effective sample size reaches this.")]
MaxDraws = Annotated[
    int | None, Option(help="Stop at this many draws.  [default: 200 times --ess, at least 100000]")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what an earlier run wrote.")]
NoReport = Annotated[bool, Option("--no-report", help="Write no figures and no HTML.")]
TableFormat = Annotated[
    str,
    Option("--format", metavar="KIND", help="Beside ECSV, write tables as fits, votable or csv."),
]
Pdf = Annotated[bool, Option("--pdf", help="Write the figures as PDF too.")]
Mirror = Annotated[
    str | None, Option(metavar="PLACE", help="A folder or URL that has the catalogues.")
]
AsJson = Annotated[bool, Option("--json", help="Print JSON.")]


class _ToStderr(logging.Handler):
    """Looks stderr up each time, as the progress bar swaps it while it shows."""

    def emit(self, record: logging.LogRecord) -> None:
        print(f"Note: {record.getMessage()}", file=sys.stderr)


@contextmanager
def log_to_stderr() -> Iterator[None]:
    logger, handler = logging.getLogger("pcpjax"), _ToStderr()
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


def with_clean_stdout(command: Callable[..., None]) -> Callable[..., None]:
    """astropy prints its lesser remarks on stdout, which is for results alone."""

    def divert(record: logging.LogRecord) -> bool:
        if record.levelno <= logging.INFO:
            print(f"Note from astropy: {record.getMessage()}", file=sys.stderr)
        return record.levelno > logging.INFO

    @wraps(command)
    def wrapped(**arguments: Any) -> None:
        from astropy import log

        log.addFilter(divert)
        try:
            command(**arguments)
        finally:
            log.removeFilter(divert)

    return wrapped


def use_compilation_cache() -> None:
    """Keep compiled kernels between runs, unless the user has set up JAX's cache already."""
    import jax
    from platformdirs import user_cache_path

    if not jax.config.values["jax_compilation_cache_dir"]:
        with suppress(OSError):
            folder = user_cache_path("pcpjax", ensure_exists=True)
            if os.access(folder, os.W_OK):
                jax.config.update("jax_compilation_cache_dir", str(folder))
    if cache := jax.config.values["jax_compilation_cache_dir"]:
        remove_damaged_entries(Path(cache))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
