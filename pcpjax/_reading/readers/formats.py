"""FITS, VOTable and workbooks, read by astropy and its usual engines."""

import io
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table, vstack

from pcpjax._errors import InputError
from pcpjax._geometry.limits import check_rows
from pcpjax._reading.readers import sky_frames
from pcpjax._reading.readers.choice import Part, choose
from pcpjax._reading.readers.delimited import read_rows
from pcpjax._reading.readers.header import Row
from pcpjax._reading.readers.raw_table import RawTable
from pcpjax._reading.readers.usual_names import CHIP, has_positions


def read_fits(path: Path, part: int | str | None) -> RawTable:
    from astropy.io import fits

    with fits.open(path, memmap=False) as hdus:
        return choose(fits_tables(hdus, part, _read_hdus), part)


def fits_tables(hdus: Any, part: int | str | None, read: Callable[..., RawTable]) -> list[Part]:
    """List the tables of a FITS file. `read` is given a table's HDUs and the primary header."""
    from astropy.io import fits

    tables = {
        number: hdu
        for number, hdu in enumerate(hdus)
        if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)
        and not isinstance(hdu, fits.CompImageHDU)
        and hdu.name != "LDAC_IMHEAD"
    }
    groups = {number: [hdu] for number, hdu in tables.items()}
    # SExtractor writes a table for each chip, all under one name.
    chips = [n for n, hdu in tables.items() if hdu.name in ("LDAC_OBJECTS", "OBJECTS")]
    if chips and not str(part).isdigit():
        groups = {n: group for n, group in groups.items() if n not in chips}
        groups[chips[0]] = [tables[number] for number in chips]
    return [
        Part(
            number,
            group[0].name,
            sum(hdu.header["NAXIS2"] for hdu in group),
            has_positions(group[0].columns.names, _fits_ucds(group[0]).values()),
            partial(read, group, hdus[0].header),
        )
        for number, group in sorted(groups.items())
    ]


def _read_hdus(hdus: list, primary: Any) -> RawTable:
    check_rows(sum(hdu.header["NAXIS2"] for hdu in hdus))
    return described_by(hdus, primary, [Table.read(hdu) for hdu in hdus])


def described_by(hdus: list, primary: Any, tables: list[Table]) -> RawTable:
    """Join what was read from these HDUs into one table, with all that the headers say."""
    table, *others = tables
    if others:
        if any(other.colnames != table.colnames for other in others):
            raise InputError(
                f"its tables named {hdus[0].name} differ in their columns. Choose one by its "
                "number with --hdu."
            )
        table = vstack(tables, metadata_conflicts="silent")
        if CHIP not in table.colnames:
            table[CHIP] = np.repeat(np.arange(len(tables)) + 1, [len(t) for t in tables])
    raw = RawTable.of(table)
    header, ucds = hdus[0].header, _fits_ucds(hdus[0])
    raw.frame = sky_frames.of_keywords(header) or sky_frames.of_keywords(primary)
    raw.keywords = {key: str(value) for key, value in primary.items()} | raw.keywords
    for k, name in enumerate(hdus[0].columns.names, start=1):
        if name not in raw.names:
            continue
        raw.describe(name, header.get(f"TCOMM{k}") or header.comments[f"TTYPE{k}"], ucds[name])
        if frame := sky_frames.named(header.get(f"RADE{k}"), header.get(f"EQUI{k}")):
            raw.frames[name] = frame
    if others:
        raw.notices.append(f"The tables of {len(tables)} chips were stacked.")
    return raw


def _fits_ucds(hdu: Any) -> dict[str, str]:
    return {
        name: str(hdu.header.get(f"TUCD{k}") or hdu.header.get(f"TBUCD{k}") or "")
        for k, name in enumerate(hdu.columns.names, start=1)
    }


def read_votable(text: str, part: int | str | None) -> RawTable:
    from astropy.io import votable

    # The text is decoded already, so a declared encoding no longer holds.
    content = b'<?xml version="1.0"?>' + re.sub(r"\A\s*<\?xml[^>]*\?>", "", text).encode()
    document = votable.parse(io.BytesIO(content), verify="ignore")
    systems = {s.ID: sky_frames.named(s.system, s.equinox) for s in document.iter_coosys()}

    def read(table: Any) -> RawTable:
        raw = RawTable.of(table.to_table(use_names_over_ids=True))
        if len(set(systems.values())) == 1:
            raw.frame = next(iter(systems.values()))
        for field in table.fields:
            if frame := systems.get(field.ref):
                raw.frames[field.name] = frame
        return raw

    parts = []
    for number, table in enumerate(document.iter_tables()):
        placed = has_positions([f.name for f in table.fields], [f.ucd or "" for f in table.fields])
        parts.append(Part(number, table.name or "", len(table.array), placed, partial(read, table)))
    return choose(parts, part)


def read_workbook(stream: io.BytesIO, part: int | str | None) -> RawTable:
    import openpyxl

    parts = []
    for number, sheet in enumerate(openpyxl.load_workbook(stream, read_only=True, data_only=True)):
        sheet.reset_dimensions()  # some programs state them wrongly
        rows = [["" if c is None else str(c).strip() for c in row] for row in sheet.values]
        width = max(map(len, rows), default=0)
        padded = [(n, row + [""] * (width - len(row))) for n, row in enumerate(rows, start=1)]
        if (filled := sum(any(row) for row in rows)) and width > 1:
            placed = has_positions(cell for row in rows[:50] for cell in row)
            parts.append(Part(number, sheet.title, filled, placed, partial(_read_sheet, padded)))
    return choose(parts, part)


def _read_sheet(rows: list[Row]) -> RawTable:
    comments = [(n, [row[0].lstrip("# "), *row[1:]]) for n, row in rows if row[0].startswith("# ")]
    return read_rows([(n, row) for n, row in rows if not row[0].startswith("# ")], comments)
