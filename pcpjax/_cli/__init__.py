"""The command line. Commands import their work when they run, so that `--help` is quick."""

import atexit
import gc
import sys
from typing import Annotated

import typer

from pcpjax._cli import analysing, fitting, inputs, light, scanning, surveying
from pcpjax._cli.shared import BAD_INPUT, INTERRUPTED
from pcpjax._cli.streams import log_to_stderr, with_clean_stdout
from pcpjax._errors import InputError
from pcpjax._version import __version__

app = typer.Typer(
    help="Find ultra-diffuse galaxies (UDGs) in a catalogue of globular clusters (GCs).",
    epilog="Exit codes: 0 done, 2 bad input, 3 written but not converged, 130 interrupted.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    fitting.demo,
    scanning.scan,
    scanning.refine,
    light.light,
    fitting.fit,
    inputs.init,
    inputs.inspect,
    analysing.check,
    analysing.evaluate,
    analysing.calibrate,
    analysing.profile,
    surveying.survey,
    surveying.measure,
    inputs.simulate,
    inputs.fetch,
):
    app.command()(with_clean_stdout(command))


def _print_version(asked: bool) -> None:
    if asked:
        print(f"pcpjax {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    pass


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit."""
    if arguments is None:
        # Importing and tracing make millions of objects that last. Searching them for garbage,
        # again and again and once more at the exit, would take a fifth of a short fit.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(
            errors="backslashreplace"
        )  # a name need not fit the terminal's encoding
    try:
        with log_to_stderr():
            app(arguments, prog_name="pcpjax")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
