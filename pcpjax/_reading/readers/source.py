"""A file by its name: packed or not, and perhaps with one of its parts named."""

import bz2
import gzip
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from pcpjax._errors import InputError
from pcpjax._geometry.limits import MOST_TEXT_BYTES
from pcpjax._reading.readers.text import decode

_BLOCK = 2**24


def split_part(path: Path) -> tuple[Path, str | None]:
    """Split `image.fits[WHT]` into the file and its part, unless a file has that very name."""
    match = re.fullmatch(r"(.+)\[([^\[\]]+)\]", path.name)
    with suppress(OSError, ValueError):  # a name that no file can have is reported on opening
        if match and not path.exists():
            return path.with_name(match[1]), match[2].strip()
    return path, None


def unpacked_name(path: Path) -> str:
    return re.sub(r"\.(gz|bz2)$", "", path.name)


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Open a stream of the file's bytes, unpacked."""
    with path.open("rb") as stream:
        start = stream.read(4)
    opener: Any = gzip.open if start.startswith(b"\x1f\x8b") else open
    with (bz2.open if re.match(rb"BZh\d", start) else opener)(path, "rb") as stream:
        yield stream


@contextmanager
def as_damage(kind: str = "table") -> Iterator[None]:
    """Report a library's error as damage to the file.

    Each library has errors of its own for a damaged file.
    """
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        reason = str(error).strip().split("\n")[0] or type(error).__name__
        raise InputError(f"the {kind} is damaged or cut short ({reason}).") from None


def is_packed(path: Path) -> bool:
    with path.open("rb") as stream:
        return bool(re.match(rb"\x1f\x8b|BZh\d", stream.read(4)))


def first_bytes(path: Path, count: int) -> bytes:
    """Read enough of a file to tell its format. Whoever reads it says why it cannot be opened."""
    try:
        with opened(path) as stream:
            return stream.read(count)
    except Exception:
        return b""


def is_fits(path: Path) -> bool:
    return first_bytes(split_part(path)[0], 9) == b"SIMPLE  ="


def read_bytes(path: Path) -> bytes:
    try:
        with opened(path) as stream:
            # A single read would set aside the whole of the limit.
            blocks = iter(partial(stream.read, _BLOCK), b"")
            content = b"".join(islice(blocks, MOST_TEXT_BYTES // _BLOCK + 1))
    except MemoryError:
        raise
    except Exception as error:  # each way of packing has errors of its own
        reason = getattr(error, "strerror", None) or "the compressed file is truncated or damaged"
        raise InputError(f"{reason}.") from None
    if len(content) > MOST_TEXT_BYTES:
        raise InputError("a text file may have 1 GiB at most. Save it as FITS or Parquet.")
    return content


def text_beside(path: Path, *names: str) -> str | None:
    """Return the text of the first of these files that lies in the same folder."""
    beside = (path.with_name(name) for name in names)
    found = next((other for other in beside if other != path and other.is_file()), None)
    try:
        return decode(read_bytes(found))[0].replace("\xa0", " ") if found else None
    except InputError:
        return None
