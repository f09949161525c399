"""How a fit runs and talks, as against what it computes."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from pcpjax._owner import OwnedFolder
from pcpjax._process.padding import Sizes
from pcpjax._result.estimates import Estimates

Report = Callable[[str, float], None]  # what is going on, and the share of it that is done
WARMING_UP = "Warming up"  # the first stage after compiling


def silent(stage: str, share: float) -> None:
    """A report that goes nowhere."""


@dataclass(frozen=True)
class Context:
    """The surroundings of one fit.

    Attributes:
        quiet: Keep the notices in the result only, and log none.
        checkpoints: A folder to keep a checkpoint in.
        lanes: How many threads to sample on; by default, all the cores or devices.
        sizes: Pad to at least these, to share a compiled kernel with other fits.
        whole: For a tile, what was learned from its whole field.
    """

    report: Report = silent
    quiet: bool = False
    checkpoints: OwnedFolder | None = None
    lanes: int | None = None
    sizes: Sizes = Sizes()
    whole: Estimates | None = None

    def announce(self, notices: Iterable[str]) -> None:
        for notice in () if self.quiet else notices:
            logging.getLogger("pcpjax").warning(notice)
