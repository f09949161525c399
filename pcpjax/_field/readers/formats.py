"""Formats that describe themselves, read by astropy and its usual engines."""

import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from pcpjax._errors import InputError
from pcpjax._field.limits import check_rows
from pcpjax._field.readers.delimited import read_rows
from pcpjax._field.readers.raw_table import RawTable
from pcpjax._field.readers.usual_names import has_positions

_SIGNATURES = {
    "ascii.ecsv": r"\A\s*# %ECSV",
    "ascii.cds": r"(?im)^\s*Byte-by-byte Description",
    "ascii.sextractor": r"(?m)^#\s*1\s+[A-Za-z]\w*.*\n#\s*\d+\s+[A-Za-z]",
    "ascii.ipac": r"(?im)^\|.*\|\s*\n\|\s*(double|real|float|int|long|char|date|[drfilc])\s*\|",
}


def text_format(text: str) -> str | None:
    start = text[:50_000]
    return next((name for name, sign in _SIGNATURES.items() if re.search(sign, start)), None)


def read_ascii(text: str, astropy_format: str) -> RawTable:
    check_rows(text.count("\n") - 1000)
    lines = [line for line in text.split("\n") if line.strip()]
    table = Table.read(lines, format=astropy_format, guess=False)
    raw = RawTable.of(table)
    if {"RAh", "RAm", "RAs", "DE-", "DEd", "DEm", "DEs"} <= set(raw.names):
        hours, degrees = (
            sum(raw.numbers(name) / 60**k for k, name in enumerate(parts))
            for parts in (("RAh", "RAm", "RAs"), ("DEd", "DEm", "DEs"))
        )
        raw.append("ra", np.multiply(hours, 15))
        raw.append("dec", np.where(np.array(raw.text("DE-")) == "-", -1, 1) * degrees)
    return raw


def read_fits(path: Path, part: int | str | None) -> RawTable:
    from astropy.io import fits

    with fits.open(path, memmap=False) as hdus:
        tables = [
            (number, hdu.name, hdu)
            for number, hdu in enumerate(hdus)
            if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)
            and not isinstance(hdu, fits.CompImageHDU)
            and hdu.name != "LDAC_IMHEAD"
        ]
        hdu, notices = _choose(tables, part)
        check_rows(hdu.header["NAXIS2"])
        return _with_notices(Table.read(hdu), notices)


def read_votable(text: str, part: int | str | None) -> RawTable:
    from astropy.io import votable

    # The text is decoded already, so a declared encoding no longer holds.
    content = b'<?xml version="1.0"?>' + re.sub(r"\A\s*<\?xml[^>]*\?>", "", text).encode()
    document = votable.parse(io.BytesIO(content), verify="ignore")
    tables = [(number, t.name or "", t) for number, t in enumerate(document.iter_tables())]
    table, notices = _choose(tables, part)
    return _with_notices(table.to_table(use_names_over_ids=True), notices)


def read_parquet(path: Path) -> RawTable:
    from pyarrow import parquet

    metadata = parquet.read_metadata(path)
    check_rows(metadata.num_rows)
    if b"table_meta_yaml" in (metadata.metadata or {}):  # astropy wrote it, with units and masks
        return RawTable.of(Table.read(path, format="parquet"))
    return RawTable.of(parquet.read_table(path).to_pandas())


def read_workbook(stream: io.BytesIO, part: int | str | None) -> RawTable:
    import openpyxl

    sheets = []
    for number, sheet in enumerate(openpyxl.load_workbook(stream, read_only=True, data_only=True)):
        sheet.reset_dimensions()  # some programs state them wrongly
        rows = [["" if c is None else str(c).strip() for c in row] for row in sheet.values]
        width = max(map(len, rows), default=0)
        padded = [(n, row + [""] * (width - len(row))) for n, row in enumerate(rows, start=1)]
        if sum(any(row) for row in rows) and width > 1:
            sheets.append((number, sheet.title, padded))
    chosen, notices = _choose(sheets, part)
    comments = [
        (n, [row[0].lstrip("# "), *row[1:]]) for n, row in chosen if row[0].startswith("# ")
    ]
    raw = read_rows([(n, row) for n, row in chosen if not row[0].startswith("# ")], comments)
    raw.notices += notices
    return raw


def _choose(
    tables: Sequence[tuple[int, str, Any]], part: int | str | None
) -> tuple[Any, list[str]]:
    """The table that was asked for, or the only one, or the only one with positions."""
    if not tables:
        raise InputError("the file holds no table.")
    listing = ", ".join(f"{number} ({name or 'unnamed'})" for number, name, _ in tables)
    if part is not None:
        for number, name, table in tables:
            if str(part).lower() in (str(number), name.lower()):
                return table, []
        raise InputError(f"there is no table '{part}'. Its tables are {listing}.")
    if len(tables) == 1:
        return tables[0][2], []
    placed = [entry for entry in tables if has_positions(_names(entry[2]))]
    if len(placed) != 1:
        raise InputError(
            f"the file has several tables: {listing}. Choose one with --hdu, or with 'hdu' in the "
            "field file."
        )
    return placed[0][2], [
        f"Read table {placed[0][0]} ({placed[0][1]}), the only one with positions."
    ]


def _names(table: Any) -> list[str]:
    if isinstance(table, list):
        return [cell for _, row in table[:50] for cell in row]
    return table.columns.names if hasattr(table, "columns") else [f.name for f in table.fields]


def _with_notices(table: Table, notices: list[str]) -> RawTable:
    raw = RawTable.of(table)
    raw.notices += notices
    return raw
