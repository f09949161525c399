"""Rows of cells with a header somewhere above them: CSV and its kin, and spreadsheets.

astropy's guessing reader takes a title for the header and a decimal comma for a delimiter, without
a word. So the layout is worked out here, and a row that does not fit it is an error.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from pcpjax._errors import InputError
from pcpjax._geometry.limits import check_rows
from pcpjax._reading.readers import cells, margins, sky_frames, spaced
from pcpjax._reading.readers.header import (
    Header,
    Row,
    find_header,
    is_data,
    is_units,
    trimmed,
    units_under,
)
from pcpjax._reading.readers.lines import Line, marked_rows, sort_lines, split, unclosed, unmarked
from pcpjax._reading.readers.raw_table import NO_NAMES, RawTable

_DELIMITERS = ("\t", ";", ",", "|", " ")
_SAMPLE = 400
_LONG = 5000  # lines
_MARKS = ("#", "%", "!", "//")


def read_text(text: str, first_line: int = 1, decimal: str | None = None) -> RawTable:
    count = text.count("\n")
    check_rows(count - _SAMPLE)
    table = _read_long(text, first_line) if count > _LONG and decimal != "," else None
    return _read_cells(text, first_line)[0] if table is None else table


def _read_long(text: str, first_line: int) -> RawTable | None:
    """Read a long table with pyarrow, in the layout of its first lines.

    Return None if those are not plain.
    """
    from pcpjax._reading.readers.arrow import read_body

    ends = [mark.end() for mark in islice(re.finditer("\n", text), 2 * _SAMPLE)]
    try:
        head, delimiter = _read_cells(text[: ends[-1]], first_line)
    except InputError:
        return None
    if not head.lines or head.notices or head.faults or head.decimal_mark() == ",":
        return None
    start = head.lines[0]
    body = text[[0, *ends][start - first_line] :].rstrip("\n")
    if any(mark in body for mark in _MARKS) and re.search(r'\n\s*"?([#%!]|//)', body):
        return None
    if margins.SUMMARY.match(body[body.rfind("\n") + 1 :].lstrip('" ')):
        return None
    if (columns := read_body(body, delimiter, head)) is None:
        return None
    return replace(head, columns=columns, lines=range(start, start + len(columns[0])))


def _read_cells(text: str, first_line: int) -> tuple[RawTable, str]:
    """Read a table cell by cell, and return it with its delimiter."""
    lines, marked = sort_lines(text, first_line)
    if not lines and not marked:
        raise InputError("the file is empty. It needs at least a row of column names.")
    comments = unmarked(marked[:_SAMPLE])
    delimiter = max(_DELIMITERS, key=lambda mark: _fitness(lines, comments, mark))
    table = _read_lines(lines, comments, delimiter, text.endswith("\n"))
    above = [n for n, _ in lines if not table.lines or n < table.lines[0]]
    kept, struck = marked_rows(table, marked, delimiter, max(above, default=0))
    if kept:
        table = _read_lines(sorted(lines + kept), comments, delimiter, text.endswith("\n"))
        table.notices.append(
            f"Lines that start with a name such as {kept[0][1].split(delimiter)[0].strip()} were "
            f"read as rows ({len(kept)}, from line {kept[0][0]}). To leave one out, put '# ' first."
        )
    if struck:
        table.notices.append(
            f"Lines that fit the columns were left out as comments ({len(struck)}, from line "
            f"{struck[0]}). To keep one, remove its mark, or put its first cell in quotes."
        )
    for line in unclosed(lines, delimiter):
        if line > max(above, default=0):
            raise InputError(f"line {line}: a quotation mark is never closed.")
    table.remarks = comments
    table.frame = sky_frames.in_comments("\n".join(line for _, line in comments))
    return table, delimiter


def _fitness(lines: Sequence[Line], comments: Sequence[Line], delimiter: str) -> tuple:
    if not any(delimiter in line for _, line in lines[:_SAMPLE]) and delimiter not in "\t ":
        return (False,)
    rows = [row for row in islice(split(lines, delimiter), _SAMPLE) if any(row[1])]
    header = find_header(rows, list(split(comments, delimiter)))
    data = [trimmed(row) for _, row in rows if is_data(row) and len(row) > 1]
    if header and not header.doubt:
        fitting = sum(len(row) <= len(header.names) for row in data)
        return bool(data), True, fitting / max(len(data), 1), 0
    # With no header to tell by, the right delimiter is the one that leaves numbers.
    found = [cells.is_value(cell) for row in data[:20] for cell in row if cell]
    return bool(data), False, header is not None, sum(found) / max(len(found), 1)


def _read_lines(
    lines: Sequence[Line], comments: Sequence[Line], delimiter: str, is_whole: bool
) -> RawTable:
    rows, remarks = list(split(lines, delimiter)), list(split(comments, delimiter))
    if delimiter != " ":
        return read_rows(rows, remarks)
    named = spaced.with_whole_names(rows, remarks)
    table = read_rows(named or rows, remarks)
    # A name's second word can make up for a blank cell, so short tables are always looked at.
    if is_whole and (table.faults or len(rows) < _SAMPLE) and (cut := spaced.aligned(lines, rows)):
        has_blanks = not all(cell for _, row in cut if is_data(row) for cell in row)
        if table.faults or has_blanks:
            return read_rows(cut)
    return table


def read_rows(rows: Sequence[Row], comments: Sequence[Row] = ()) -> RawTable:
    rows = [row for row in rows if any(row[1])]
    header = find_header(rows[:_SAMPLE], comments) or _numbered(rows[:_SAMPLE])
    names = [cells.tidy(name).rstrip(",;") for name in header.names]
    repeated = next((row for line, row in rows if line == header.line), None)
    body = [row for row in rows if row[0] > header.line and row[1] != repeated]
    stated = []
    while body and is_units(body[0][1]):
        stated.append(body.pop(0)[1])
    notes = body[len(body) - margins.count_notes(body, len(names)) :]
    del body[len(body) - len(notes) :]
    stated = [*_commented_units(comments, header.line, body), *stated]
    units = [units_under(names, row) for row in stated]
    table = table_of_rows(names, body, [""] * len(names))
    for k, name in enumerate(names):
        said = [row[k] for row in units if row[k]]
        table.units[k] = next((u for u in reversed(said) if cells.is_unit(u)), "".join(said[-1:]))
        table.describe(name, " ".join(f"({unit})" for unit in said))
    if notes:
        start = " ".join(trimmed(notes[0][1]))[:40]
        table.notices.append(
            f"What stands from line {notes[0][0]} on ('{start}') was taken for notes, not for rows."
        )
    if header.doubt >= 4:
        table.notices.append("The first column has no name, and was taken for R's row names.")
    return table


def table_of_rows(names: list[str], body: Sequence[Row], units: list[str]) -> RawTable:
    """Make a table of these rows.

    Rows that do not fit the names are left out, and listed in `faults`.
    """
    faults = {
        line: f"line {line}: {len(row)} values under {len(names)} column names. Give every column "
        "a value or a blank, or start the line with # if it is no row."
        for line, row in body
        if len(row) < len(names) or any(row[len(names) :])
    }
    body = [row for row in body if row[0] not in faults]
    columns = [np.array([row[k] for _, row in body], dtype=object) for k in range(len(names))]
    return RawTable(names, columns, units, [line for line, _ in body], faults=[*faults.values()])


def _numbered(rows: Sequence[Row]) -> Header:
    """Make up the names that a file lacks, so that its columns can be chosen by number."""
    data = [(line, trimmed(row)) for line, row in rows if is_data(row)]
    if not data:
        raise InputError(NO_NAMES)
    width = Counter(len(row) for _, row in data).most_common(1)[0][0]
    first = next(line for line, row in data if len(row) == width or all(map(cells.is_value, row)))
    return Header(first - 1, [f"col{k + 1}" for k in range(width)])


def _commented_units(comments: Sequence[Row], header: int, body: Sequence[Row]) -> list[list[str]]:
    found = []
    for line, row in comments:
        if not body or line == header or line > body[0][0]:
            continue
        label = re.match(r"(?i)units?\s*[:=]\s*", row[0] if row else "")
        if label:
            row = [row[0][label.end() :], *row[1:]] if row[0] != label[0] else row[1:]
        if len(trimmed(row)) == 1 or any(cell.endswith(",") for cell in row):
            row = re.findall(r"[(\[][^()\[\]]*[)\]]|[^\s,;|]+", " ".join(row))
        share = 0.5 if label else 0.75
        if len(trimmed(row)) > 1 and (label or line >= header - 1) and is_units(row, share):
            found.append(row)
    return found
