"""Catalogue files, in whatever format and state they were saved."""

import gzip
import io
import warnings
import zlib
from pathlib import Path

from pcpjax._errors import InputError, naming
from pcpjax._field.limits import MOST_TEXT_BYTES
from pcpjax._field.readers import delimited, formats
from pcpjax._field.readers.raw_table import RawTable
from pcpjax._field.readers.text import decode

__all__ = ["RawTable", "read_table"]


def read_table(path: Path, part: int | str | None = None, decimal: str | None = None) -> RawTable:
    """Read a table. The format is told from the content, not from the file's name.

    Args:
        part: Which HDU, table or sheet, where a file has several.
        decimal: The decimal mark, where the file leaves it in doubt.
    """
    with naming(path), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the libraries' remarks on metadata that we do not use
        try:
            table = _read(path, part)
        except (InputError, MemoryError):
            raise
        except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
            raise InputError(f"{error.strerror}.") from None
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise InputError("the compressed file is truncated or damaged.") from None
        except Exception as error:  # each library has errors of its own for a damaged file
            reason = str(error).strip().split("\n")[0] or type(error).__name__
            raise InputError(f"the table is damaged or cut short ({reason}).") from None
    table.decimal = decimal
    return table


def _read(path: Path, part: int | str | None) -> RawTable:
    with path.open("rb") as stream:
        opener = gzip.open if stream.read(2) == b"\x1f\x8b" else open
    with opener(path, "rb") as stream:
        start = stream.read(9)
        if start == b"SIMPLE  =":
            return formats.read_fits(path, part)
        if start.startswith(b"PAR1") and opener is open:
            return formats.read_parquet(path)
        content = start + stream.read(MOST_TEXT_BYTES)
    if len(content) > MOST_TEXT_BYTES:
        raise InputError("a text table may have 1 GiB at most. Save it as FITS or Parquet.")
    if start.startswith(b"PK\x03\x04"):
        return formats.read_workbook(io.BytesIO(content), part)
    if start.startswith((b"\xd0\xcf\x11\xe0", b"\x89HDF")):
        raise InputError("old .xls and HDF5 files are not read. Save it as CSV, FITS or .xlsx.")
    text, _ = decode(content)
    if "<votable" in text[:5000].lower():
        return formats.read_votable(text, part)
    if astropy_format := formats.text_format(text):
        return formats.read_ascii(text, astropy_format)
    return delimited.read_text(text)
