"""A progress bar on stderr."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from pcpjax._fit.context import Report, silent


@contextmanager
def progress_bar(enabled: bool) -> Iterator[Report]:
    """The bar shows on a terminal only, and clears itself."""
    console = Console(stderr=True, force_jupyter=False)
    # Jupyter asks for colours, and so passes for a terminal, but cannot clear a line.
    if not (enabled and console.is_terminal and sys.stderr.isatty()):
        yield silent
        return
    columns = (TextColumn("{task.description:<22}"), BarColumn(), TimeElapsedColumn())
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        # A total of just over 1 keeps the clock running between stages.
        task = bar.add_task("Starting", total=1.001)
        yield lambda stage, share: bar.update(task, description=stage, completed=share)
