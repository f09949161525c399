"""What pyarrow reads: Parquet, and the rows of a long text whose layout is known."""

import json
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa
from astropy.table import Table, meta
from pyarrow import compute

from pcpjax._astronomy.column_names import plain
from pcpjax._astronomy.usual_columns import IDS
from pcpjax._geometry.limits import check_rows
from pcpjax._reading.readers import cells, source
from pcpjax._reading.readers.raw_table import EXACT, RawTable, plain_values


def read_parquet(path: Path) -> RawTable:
    from pyarrow import parquet

    with source.opened(path) as stream:
        file = parquet.ParquetFile(stream)
        check_rows(file.metadata.num_rows)
        notes = file.metadata.metadata or {}
        if is_astropys(file):
            return RawTable.of(Table.read(stream, format="parquet"))
        return table_of(file.read(), notes, range(file.metadata.num_rows))


def is_astropys(file: Any) -> bool:
    """Return whether astropy wrote a file's notes, and its columns have not changed since."""
    return list(_astropy_fields(file.metadata.metadata or {})) == file.schema_arrow.names


def table_of(arrow: pa.Table, notes: dict[bytes, bytes], rows: range) -> RawTable:
    """Convert these rows of a Parquet file, which has these notes, to a table."""
    arrow, raw = arrow.flatten(), RawTable([], [], [])
    fields = _astropy_fields(notes) | _votable_fields(notes.get(b"IVOA.VOTable-Parquet.content"))
    for field, column in zip(arrow.schema, arrow.columns, strict=True):
        about = fields.get(field.name, {}) | _decoded(field.metadata or {})
        raw.append(field.name, _values(column), about.get("unit") or about.get("units") or "")
        raw.describe(field.name, about.get("description", ""), about.get("ucd", ""))
    # pandas keeps an evenly spaced index in its notes, and any other as a column.
    for index in json.loads(notes.get(b"pandas", "{}")).get("index_columns", ()):
        if isinstance(index, dict) and index.get("name"):
            values = range(index["start"], index["stop"], index["step"])[rows.start : rows.stop]
            if len(values) == len(raw):
                raw.append(str(index["name"]), np.array(values))
    pa.default_memory_pool().release_unused()
    raw.keywords = {key: text for key, text in _decoded(notes).items() if len(text) < 200}
    return raw


def read_body(text: str, delimiter: str, first: RawTable) -> list[np.ndarray] | None:
    """Read the columns of plain rows, one to a line.

    Return None if anything in them needs a closer look.

    Args:
        first: The first of these rows, as they were read cell by cell.
    """
    from pyarrow import csv

    names = [str(k) for k in range(len(first.names))]
    try:
        table = csv.read_csv(
            pa.py_buffer(_single_spaced(text) if delimiter == " " else text.encode()),
            csv.ReadOptions(column_names=names, use_threads=False),
            csv.ParseOptions(delimiter=delimiter),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != text.count("\n") + 1:
        return None
    columns, filled = [], np.zeros(table.num_rows, dtype=bool)
    for name, known, column in zip(first.names, first.columns, table.columns, strict=True):
        texts = compute.utf8_trim_whitespace(column)
        if texts[: len(known)].to_pylist() != known.tolist():
            return None
        filled |= compute.not_equal(texts, "").to_numpy()
        is_numeric = all(cells.is_plain_number(c) or cells.is_missing(c) for c in known.tolist())
        numbers = _numbers(texts, plain(name) in IDS) if is_numeric else None
        columns.append(_values(texts if numbers is None else numbers))
        if is_numeric and numbers is None and _has_words(texts):
            return None  # a note, or a heading that was repeated
    del table, column, texts
    pa.default_memory_pool().release_unused()
    return columns if filled.all() else None


def _single_spaced(text: str) -> bytes:
    content = text.encode().replace(b"\t", b" ")
    while b"  " in content:
        content = content.replace(b"  ", b" ")
    return content.replace(b"\n ", b"\n").replace(b" \n", b"\n").strip()


def _without_blanks(texts: Any) -> Any:
    blank = compute.is_in(compute.ascii_lower(texts), pa.array(sorted(cells.MISSING)))
    return compute.if_else(blank, pa.scalar(None, pa.string()), texts)


def _has_words(texts: Any) -> bool:
    worded = compute.match_substring_regex(_without_blanks(texts), r"[^\d.eE+\-]")
    return bool(compute.any(worded).as_py())


def _numbers(texts: Any, is_id: bool) -> Any:
    """Convert texts to numbers, or return None if the text must be kept.

    It may be an id with leading zeros, or with many digits.
    """
    texts = _without_blanks(texts)
    is_whole = not compute.any(compute.match_substring(texts, ".")).as_py()
    if is_whole and compute.any(compute.match_substring_regex(texts, r"^(\+|-0|0.)")).as_py():
        return None
    try:
        numbers = compute.cast(texts, pa.int64() if is_whole else pa.float64())
    except pa.ArrowInvalid:
        return None
    is_exact = is_whole or not (is_id or compute.max(compute.abs(numbers)).as_py() >= EXACT)
    return numbers if is_exact else None


def _values(column: Any) -> np.ndarray:
    """Convert a column to a NumPy array.

    pyarrow's own conversion makes floats of integers with nulls, which rounds ids.
    """
    kind = column.type
    if pa.types.is_dictionary(kind) or pa.types.is_decimal(kind):
        return _values(column.cast(getattr(kind, "value_type", pa.string())))
    if pa.types.is_string(kind) or pa.types.is_large_string(kind):
        return column.fill_null("").to_numpy()
    if column.null_count and (pa.types.is_integer(kind) or pa.types.is_boolean(kind)):
        filled = column.fill_null(pa.scalar(0).cast(kind)).to_numpy()
        return plain_values(np.ma.array(filled, mask=column.is_null().to_numpy()))
    return plain_values(column.to_numpy())


def _decoded(notes: dict[bytes, bytes]) -> dict[str, str]:
    return {k.decode(errors="replace"): v.decode(errors="replace") for k, v in notes.items()}


def _astropy_fields(notes: dict[bytes, bytes]) -> dict[str, dict[str, str]]:
    lines = _decoded(notes).get("table_meta_yaml", "datatype: []").splitlines()
    return {field["name"]: field for field in meta.get_header_from_yaml(lines)["datatype"]}


def _votable_fields(content: bytes | None) -> dict[str, dict[str, str]]:
    """Return each column's attributes, from the VOTable header that archives put in Parquet."""
    fields = ElementTree.fromstring(content.strip()).iterfind(".//{*}FIELD") if content else ()
    return {
        field.get("name", ""): field.attrib | {"description": field.findtext("{*}DESCRIPTION", "")}
        for field in fields
    }
