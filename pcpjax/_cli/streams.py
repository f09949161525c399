"""Results go to stdout, and all else to stderr."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any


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
