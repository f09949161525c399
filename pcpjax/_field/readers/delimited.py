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
from pcpjax._field.readers import cells
from pcpjax._field.readers.raw_table import RawTable

Row = tuple[int, list[str]]  # its line in the file, and its cells

_DELIMITERS = ("\t", ";", ",", "|", " ")
_COMMENT = re.compile(r"\s*\"?(#(?!n/a)|%|//|!)+", re.IGNORECASE)
_UNIT = re.compile(
    r"[\[(].*[\])]|deg(rees?)?|°|rad(ians?)?|h(r|ours?)?|hourangle|[hd]+:?m+:?s+(\.s+)?|arc(sec|min)|"
    r"mas|pix(els?)?|px|[km]?pc|(ab|vega)?\s?mags?|[munµ]?jy|counts?|adu|units?|mm?|cm|kg|%|-+|",
    re.IGNORECASE,
)
_SAMPLE = 400


def read_text(text: str) -> RawTable:
    check_rows(text.count("\n") - _SAMPLE)
    numbered = list(enumerate(text.split("\n"), start=1))
    comments = [(n, line[mark.end() :]) for n, line in numbered if (mark := _COMMENT.match(line))]
    commented = {n for n, _ in comments}
    lines = [(n, line) for n, line in numbered if line.strip() and n not in commented]
    if not lines and not comments:
        raise InputError("the file is empty. It needs at least a row of column names.")

    def fitness(delimiter: str) -> tuple[bool, bool, float]:
        rows = [row for row in islice(_split(lines, delimiter), _SAMPLE) if any(row[1])]
        header = _find_header(rows, list(_split(comments[:_SAMPLE], delimiter)))
        widths = [len(_trimmed(row)) for _, row in rows if _is_data(row)]
        fitting = sum(width <= len(header[1]) for width in widths) if header else 0
        return bool(widths), header is not None, fitting / max(len(widths), 1)

    delimiter = max(_DELIMITERS, key=fitness)
    return read_rows(list(_split(lines, delimiter)), list(_split(comments[:_SAMPLE], delimiter)))


def read_rows(rows: Sequence[Row], comments: Sequence[Row] = ()) -> RawTable:
    rows = [row for row in rows if any(row[1])]
    header = _find_header(rows[:_SAMPLE], comments)
    if header is None:
        raise InputError(
            "found no row of column names that matches the data. Put one above the first row, "
            "with a name for each column, such as 'ra,dec'."
        )
    names = [cells.tidy(name) for name in _trimmed(header[1])]
    body = [row for row in rows if row[0] > header[0] and row[1] != header[1]]
    units = [""] * len(names)
    while body and _is_units_or_rule(body[0][1]):
        stated = [cell.strip("[]()-= ") for cell in body.pop(0)[1]]
        if any(stated) and len(stated) >= len(names):
            units = stated[: len(names)]
    for line, row in body:
        if len(row) < len(names) or any(row[len(names) :]):
            raise InputError(
                f"line {line}: {len(row)} values under {len(names)} column names. Give every "
                "column a value or a blank, or start the line with # if it is no GC."
            )
    columns = [np.array([row[k] for _, row in body], dtype=object) for k in range(len(names))]
    return RawTable(names, columns, units, [line for line, _ in body])


def _split(lines: Sequence[tuple[int, str]], delimiter: str) -> Iterator[Row]:
    texts = (line.replace("\t", " ").strip() if delimiter == " " else line for _, line in lines)
    # The line ends let a quoted cell run on over several lines.
    reader = csv.reader((t + "\n" for t in texts), delimiter=delimiter, skipinitialspace=True)
    used = 0
    for row in reader:
        if reader.line_num - used > 1 and reader.line_num == len(lines) and _is_data(row):
            raise InputError(f"line {lines[used][0]}: a quotation mark is never closed.")
        yield lines[used][0], [cell.strip() for cell in row]
        used = reader.line_num


def _find_header(rows: Sequence[Row], comments: Sequence[Row]) -> Row | None:
    """The last row of words above the data. A commented row serves if no other does."""
    data = [row for row in rows if _is_data(row[1])]
    if not data:
        worded = [row for row in (*comments, *rows) if _is_names(row[1])]
        return worded[-1] if worded else None
    width = Counter(len(row) for _, row in data).most_common(1)[0][0]
    filled = Counter(len(_trimmed(row)) for _, row in data).most_common(1)[0][0]
    first = next(line for line, row in data if filled <= len(row) and len(_trimmed(row)) <= width)
    for above in (rows, comments):
        for line, row in reversed(above):
            if line < first and _is_names(row) and filled <= len(_trimmed(row)) <= width:
                return line, row
    return None


def _is_data(row: Sequence[str]) -> bool:
    values = sum(map(cells.is_value, row))
    return values >= 2 and 4 * values >= sum(map(bool, row)) - 8


def _is_names(row: Sequence[str]) -> bool:
    words = [cell for cell in row if not cells.is_missing(cell) and not cells.is_value(cell)]
    return len(words) >= 2 and not _is_data(row) and not _is_units_or_rule(row)


def _is_units_or_rule(row: Sequence[str]) -> bool:
    if all(re.fullmatch(r"[-=+]{3,}|", cell) for cell in row):
        return True
    units = [bool(_UNIT.fullmatch(cell)) for cell in row if not cells.is_missing(cell)]
    return bool(units) and all(units)


def _trimmed(row: list[str]) -> list[str]:
    end = len(row)
    while end and not row[end - 1]:
        end -= 1
    return row[:end]
