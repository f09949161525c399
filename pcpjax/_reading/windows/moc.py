"""Reading a multi-order coverage map (MOC)."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from pcpjax._errors import InputError
from pcpjax._reading.readers import source
from pcpjax._reading.readers.text import decode

_TEXTS = {"ascii": r"(#.*\n|\s)*s?\d+/[\d\s]", "json": r'\s*\{\s*"\d+"\s*:\s*\['}


def moc_format(path: Path) -> str | None:
    """Return mocpy's name for the file's format, if it is a MOC."""
    start = source.first_bytes(path, 20 * 2880)
    if start.startswith(b"SIMPLE"):
        return "fits" if re.search(rb"ORDERING= +'(NUNIQ|RANGE)|MOCVERS =", start) else None
    text = start[:2000].replace(b"\0", b"").decode("ascii", "ignore")
    return next((name for name, sign in _TEXTS.items() if re.match(sign, text)), None)


def read_moc(path: Path) -> Any:
    try:
        from mocpy import MOC
    except ImportError:
        raise InputError(
            "this is a MOC, and reading one takes mocpy: pip install 'pcpjax[moc]'."
        ) from None
    kind, content = moc_format(path), source.read_bytes(path)
    if kind != "fits":
        content = re.sub(r"(?m)^#.*|^s(?=\d)", "", decode(content)[0]).replace(",", ", ").encode()
        content = content.replace(b",", b"") if kind == "ascii" else content
    with TemporaryDirectory() as folder:  # mocpy reads only plain files
        (plain := Path(folder, "moc")).write_bytes(content)
        try:
            return MOC.load(plain, format=kind)
        except (KeyboardInterrupt, SystemExit, MemoryError):
            raise
        except BaseException as error:  # a panic of its Rust code is no Exception
            raise InputError(f"not readable as a MOC of the sky ({str(error)[:200]}).") from None
