"""Rows of cells with a header somewhere above them: CSV and its kin, and spreadsheets.

astropy's guessing reader takes a title for the header and a decimal comma for a delimiter, without
a word. So the layout is worked out here, and a row that does not fit it is an error.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from pcpjax._errors import InputError
from pcpjax._field.limits import check_rows
from pcpjax._field.readers import cells, margins, sky_frames
from pcpjax._field.readers.header import (
    Header,
    Row,
    find_header,
    is_data,
    is_units,
    trimmed,
    units_under,
    words,
)
from pcpjax._field.readers.raw_table import NO_NAMES, RawTable

Line = tuple[int, str]

_DELIMITERS = ("\t", ";", ",", "|", " ")
_COMMENT = re.compile(r"\s*\"?(#(?!n/a|div/0!|value!|ref!|num!)|%|//|!)+", re.IGNORECASE)
_SAMPLE = 400


def read_text(text: str, first_line: int = 1) -> RawTable:
    check_rows(text.count("\n") - _SAMPLE)
    numbered = list(enumerate(map(margins.without_drawing, text.split("\n")), start=first_line))
    comments = [(n, line[mark.end() :]) for n, line in numbered if (mark := _COMMENT.match(line))]
    commented = {n for n, _ in comments}
    lines = [(n, line) for n, line in numbered if line.strip() and n not in commented]
    if not lines and not comments:
        raise InputError("the file is empty. It needs at least a row of column names.")
    comments = comments[:_SAMPLE]

    def remarks(delimiter: str) -> list[Row]:
        return [row for line in comments for row in _split([line], delimiter)]

    def fitness(delimiter: str) -> tuple[bool, bool, float, float]:
        rows = [row for row in islice(_split(lines, delimiter), _SAMPLE) if any(row[1])]
        header = find_header(rows, remarks(delimiter))
        data = [trimmed(row) for _, row in rows if is_data(row)]
        if header and not header.doubt:
            fitting = sum(len(row) <= len(header.names) for row in data)
            return bool(data), True, fitting / max(len(data), 1), 0
        # With no header to tell by, the right delimiter is the one that leaves numbers.
        found = [cells.is_value(cell) for row in data[:20] for cell in row if cell]
        return bool(data), False, header is not None, sum(found) / max(len(found), 1)

    delimiter = max(_DELIMITERS, key=fitness)
    rows = list(_split(lines, delimiter))
    try:
        table = read_rows(rows, remarks(delimiter))
    except InputError:
        if delimiter != " " or not text.endswith("\n") or not (aligned := _aligned(lines, rows)):
            raise
        table = read_rows(aligned)
    table.frame = sky_frames.in_comments("\n".join(line for _, line in comments))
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
            f"What stands from line {notes[0][0]} on ('{start}') was taken for notes, not for GCs."
        )
    if header.doubt >= 4:
        table.notices.append("The first column has no name, and was taken for R's row names.")
    return table


def table_of_rows(names: list[str], body: Sequence[Row], units: list[str]) -> RawTable:
    for line, row in body:
        if len(row) < len(names) or any(row[len(names) :]):
            raise InputError(
                f"line {line}: {len(row)} values under {len(names)} column names. Give every "
                "column a value or a blank, or start the line with # if it is no GC."
            )
    columns = [np.array([row[k] for _, row in body], dtype=object) for k in range(len(names))]
    return RawTable(names, columns, units, [line for line, _ in body])


def _numbered(rows: Sequence[Row]) -> Header:
    """In place of names that the file lacks, so that its columns can be chosen by number."""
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


def _split(lines: Sequence[Line], delimiter: str) -> Iterator[Row]:
    texts = (line.replace("\t", " ").strip() if delimiter == " " else line for _, line in lines)
    # The line ends let a quoted cell run on over several lines.
    reader = csv.reader((t + "\n" for t in texts), delimiter=delimiter, skipinitialspace=True)
    used = 0
    for row in reader:
        if reader.line_num - used > 1 and reader.line_num == len(lines) and is_data(row):
            raise InputError(f"line {lines[used][0]}: a quotation mark is never closed.")
        yield lines[used][0], [cell.strip() for cell in row]
        used = reader.line_num


def _aligned(lines: Sequence[Line], rows: Sequence[Row]) -> list[Row] | None:
    """Cells by their place in the line, where a table in straight columns leaves some blank."""
    data = [line for line, row in rows if is_data(row)]
    above = [line for line, row in rows if data and line < data[0] and not is_units(row)]
    if not above:
        return None
    texts = [(n, text.expandtabs()) for n, text in lines if above[-1] <= n <= data[-1]]
    inked = {k for _, text in texts for k, letter in enumerate(text) if letter != " "}
    starts = [k for k in sorted(inked) if k - 1 not in inked and k - 2 not in inked]
    spans = list(zip(starts, [*starts[1:], None], strict=True))
    split = [(n, [text[start:end].strip() for start, end in spans]) for n, text in texts]
    return split if len(spans) > 1 and split[0][1] == words([texts[0][1]]) else None
