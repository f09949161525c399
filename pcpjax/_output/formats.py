"""Tables, regions and images as bytes. Text that came from a user stays text in all of them."""

import io
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from astropy.table import Column, Table

from pcpjax._analysis.intensity_map import Map
from pcpjax._geometry.sky import Sky
from pcpjax._options import LATEX, TABLE_SUFFIXES
from pcpjax._output import journal

_MOST_BY_ASTROPY = 1000  # rows
# With no frame named, DS9 takes physical coordinates: x and y, both on the catalogue's image and on
# our map. The regions package knows no such frame, but reads what follows a comment's semicolon.
_FLAT_FRAME = "# These are physical coordinates, x and y. For Python regions;image"


def table_files(tables: Mapping[str, Table], *table_formats: str) -> dict[str, bytes]:
    """Return the bytes of each table as ECSV, and in the other formats too."""
    return {
        f"{name}.{end}": _table_bytes(table, kind, name)
        for name, table in tables.items()
        for kind, end in _list_suffixes(name, table_formats).items()
    }


def name_tables(tables: Iterable[str], *table_formats: str) -> list[str]:
    """Return the names that `table_files` gives these tables' files."""
    return [f"{n}.{end}" for n in tables for end in _list_suffixes(n, table_formats).values()]


def _list_suffixes(name: str, table_formats: Sequence[str]) -> dict[str, str]:
    suffixes = {kind: TABLE_SUFFIXES[kind] for kind in ("ecsv", *table_formats) if kind != LATEX}
    is_printed = LATEX in table_formats and name in journal.JOURNAL_TABLES
    return suffixes | ({LATEX: "tex", "mrt": "mrt"} if is_printed else {})


def json_bytes(value: Any) -> bytes:
    return (json.dumps(value, indent=2, allow_nan=False) + "\n").encode()


def region_bytes(candidates: Table, radius: Any) -> bytes:
    """Return the candidates as DS9 circles.

    They are on the sky, with `radius` in arcseconds, if that is known, or else in x and y.
    """
    on_sky = "ra" in candidates.colnames
    lines = ["# Region file format: DS9 version 4.1", "icrs" if on_sky else _FLAT_FRAME]
    names = [
        name for name in ("id", "x", "y", "ra", "dec", "probability") if name in candidates.colnames
    ]
    rows = (
        dict(zip(names, values, strict=True)) for values in candidates[names].as_array().tolist()
    )
    for row, size in zip(rows, np.broadcast_to(radius, len(candidates)), strict=True):
        circle = f'{row["ra"]:.7f},{row["dec"]:.7f},{size:.3f}"' if on_sky else ""
        circle = circle or f"{row['x']:.12g},{row['y']:.12g},{size:.6g}"
        width = 3 if row["probability"] >= 0.2 else 1
        label = f"{row['id']}: p {row['probability']:.2f}"
        lines.append(f"circle({circle}) # color=orange width={width} text={{{label}}}")
    return ("\n".join(lines) + "\n").encode()


def image_bytes(image: Map, sky: Sky | None, name: str, meaning: str) -> bytes:
    """Return a FITS image. Its WCS is the sky where that is known; WCS 'A' is always x and y."""
    from astropy.io import fits

    corner, cell = (image.x[0], image.y[0]), image.x[1] - image.x[0]
    header = sky.wcs(corner, cell).to_header() if sky else fits.Header()
    for key in ("A",) if sky else ("", "A"):
        for axis, (label, start) in enumerate(zip("XY", corner, strict=True), start=1):
            cards = {"CTYPE": label, "CRPIX": 1.0, "CRVAL": start, "CDELT": cell}
            header.update({f"{card}{axis}{key}": value for card, value in cards.items()})
    for axis, start in enumerate(() if sky else corner, start=1):  # DS9's physical coordinates
        header.update({f"LTM{axis}_{axis}": 1 / cell, f"LTV{axis}": 1 - start / cell})
    header["OBJECT"] = _ascii(name)
    header["COMMENT"] = meaning
    buffer = io.BytesIO()
    fits.PrimaryHDU(image.values.astype(np.float32), header).writeto(buffer)
    return buffer.getvalue()


def _table_bytes(table: Table, kind: str, title: str) -> bytes:
    safe = {"fits": _ascii, "mrt": _ascii, "csv": _no_formula}.get(kind, _one_line)
    table = table.copy(copy_data=False)
    for name, column in table.columns.items():
        if column.dtype.kind == "U":
            cells = pa.array(np.asarray(column)).dictionary_encode()
            text = np.array([safe(cell) for cell in cells.dictionary.to_pylist()], dtype=str)
            table[name] = Column(text[cells.indices.to_numpy()], description=column.description)
    if kind in (LATEX, "mrt"):
        return (
            journal.write_latex(table, title) if kind == LATEX else journal.write_mrt(table)
        ).encode()
    if kind in ("fits", "votable"):
        binary = io.BytesIO()
        table.write(binary, format=kind)
        return binary.getvalue()
    stream = io.StringIO()
    if len(table) > _MOST_BY_ASTROPY and not table.has_masked_columns:
        table[:0].write(stream, format=f"ascii.{kind}")
        return stream.getvalue().encode() + _row_bytes(table, " " if kind == "ecsv" else ",")
    table.write(stream, format=f"ascii.{kind}")
    lines = stream.getvalue().splitlines(keepends=True)
    body = len(lines) - len(table)
    # astropy leaves a first cell such as #1 unquoted, and then reads its row as a comment.
    rows = (re.sub(r"^#\S*", r'"\g<0>"', line) for line in lines[body:])
    return "".join([*lines[:body], *rows]).encode()


def _row_bytes(table: Table, delimiter: str) -> bytes:
    """Return a table's rows as delimited text.

    Arrow quotes all text, and is some twenty times as fast as astropy.
    """
    from pyarrow import csv

    columns = pa.table({name: np.asarray(column) for name, column in table.columns.items()})
    options = csv.WriteOptions(include_header=False, delimiter=delimiter, batch_size=16_384)
    csv.write_csv(columns, stream := io.BytesIO(), options)
    return stream.getvalue()


def _one_line(text: str) -> str:
    if text.isprintable():
        return text
    return "".join(character if character.isprintable() else " " for character in text)


def _ascii(text: str) -> str:
    return _one_line(text).encode("ascii", "backslashreplace").decode()


def _no_formula(text: str) -> str:
    """Escape a cell that starts like a formula, which a spreadsheet would run."""
    text = _one_line(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@", "#")) else text
