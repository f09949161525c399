"""Catalogue files, in whatever format and state they were saved."""

import io
import warnings
from pathlib import Path
from typing import Any

from pcpjax._errors import InputError, naming
from pcpjax._geometry.limits import check_rows
from pcpjax._reading.readers import described, formats, programs, source, vizier
from pcpjax._reading.readers.angle_parts import join_angles
from pcpjax._reading.readers.choice import choose
from pcpjax._reading.readers.delimited import read_text
from pcpjax._reading.readers.folders import open_folder, stack_parts
from pcpjax._reading.readers.other_formats import refuse_other_formats
from pcpjax._reading.readers.raw_table import RawTable
from pcpjax._reading.readers.text import decode

__all__ = ["RawTable", "as_table", "read_table"]


def read_table(
    path: Path, part: int | str | None = None, decimal: str | None = None, lenient: bool = False
) -> RawTable:
    """Read a table. The format is told from the content, not from the file's name.

    Args:
        part: Which HDU, table or sheet, where a file has several. `file.fits[2]` names one too.
        decimal: The decimal mark, where the file leaves it in doubt.
        lenient: A bad cell or row costs only itself, and gets a notice.
    """
    with naming(path), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the libraries' remarks on metadata that we do not use
        file, in_name = source.split_part(path)
        with source.as_damage():
            table = _read(file, in_name if part is None else part, decimal)
        if table.faults and (not lenient or len(table.faults) > len(table)):
            raise InputError(table.faults[0])
        if table.faults:
            total = len(table) + len(table.faults)
            table.notices.append(f"Left out {len(table.faults)} of {total} rows: {table.faults[0]}")
        table.decimal, table.lenient = decimal, lenient
        return join_angles(table)


def as_table(table: Any) -> RawTable:
    """Read a table from Python as it would be read from a file."""
    return table if isinstance(table, RawTable) else join_angles(RawTable.of(table))


def _read_folder(path: Path, hdu: int | str | None) -> RawTable:
    folder, tables, rows = open_folder(path), [], 0
    for part in folder.parts:
        with naming(part.name), source.as_damage():
            tables.append((part.name, part.labelled(_read(part.existing_path(), hdu, None))))
        check_rows(rows := rows + len(tables[-1][1]))
    return folder.described(stack_parts(tables))


def _read(path: Path, part: int | str | None, decimal: str | None) -> RawTable:
    if path.is_dir():
        return _read_folder(path, part)
    if source.is_fits(path):
        return formats.read_fits(path, part)
    if source.first_bytes(path, 4) == b"PAR1":
        from pcpjax._reading.readers.arrow import read_parquet

        return read_parquet(path)
    content = source.read_bytes(path)
    if content.startswith(b"PK\x03\x04"):
        return formats.read_workbook(io.BytesIO(content), part)
    refuse_other_formats(content, "Save it as FITS, Parquet, ECSV, CSV or .xlsx.")
    text, _ = decode(content)
    del content
    if "<votable" in text[:5000].lower():
        return formats.read_votable(text, part)
    if tables := vizier.tables(text, decimal):
        return choose(tables, part)
    spaced = text.replace("\xa0", " ")  # in these formats, it never parts thousands
    for reader in (described.read, programs.read):
        if (table := reader(spaced, path)) is not None:
            return table
    return read_text(text, decimal=decimal)
