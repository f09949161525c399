"""A text's lines as rows and comments, and a line as its cells.

A line that starts with `#` is a row if its first cell is quoted, or is like `#12` in a column of
names. Any other that fits the columns is left out with a notice.
"""

import csv
import re
from collections.abc import Iterator, Sequence

from pcpjax._reading.readers import cells, margins
from pcpjax._reading.readers.header import Row, is_data, trimmed
from pcpjax._reading.readers.raw_table import RawTable

Line = tuple[int, str]

COMMENT = re.compile(r"\s*\"?(#(?!n/a|div/0!|value!|ref!|num!)|%|//|!)+", re.IGNORECASE)
_NUMBERED = re.compile(r"\s*\"?#\d+\w?\"?[\s,;|]")  # a name such as #12
_OPENS = re.compile(r'(?:^|[,;\t| ])"(?:[^"]|"")*$')
_CLOSES = re.compile(r'(?:[^"]|"")*"(?:$|[,;\t| ])')
_LONGEST_CELL = 200  # lines


def sort_lines(text: str, first_line: int) -> tuple[list[Line], list[Line]]:
    """Return the lines that hold rows, and the comments with their marks."""
    lines: list[Line] = []
    comments: list[Line] = []
    for number, line in _whole_lines(text.split("\n"), first_line):
        if (line := margins.without_drawing(line)).strip():
            (comments if COMMENT.match(line) else lines).append((number, line))
    if lines and not any(is_data(_loosely_split(line)) for _, line in lines[:1000]):
        named = {line for line in comments if line[0] > lines[0][0] and _NUMBERED.match(line[1])}
        return sorted([*lines, *named]), [line for line in comments if line not in named]
    return lines, comments


def unmarked(comments: Sequence[Line]) -> list[Line]:
    return [(number, COMMENT.sub("", line, count=1)) for number, line in comments]


def split(lines: Sequence[Line], delimiter: str) -> Iterator[Row]:
    for number, line in lines:
        yield number, [cell.strip() for cell in _cells(line, delimiter)]


def unclosed(lines: Sequence[Line], delimiter: str) -> list[int]:
    """Return the lines that end inside a quoted cell."""
    return [n for n, line in lines if '"' in line and _cells(line, delimiter)[-1].endswith("\n")]


def marked_rows(
    table: RawTable, comments: Sequence[Line], delimiter: str, header: int
) -> tuple[list[Line], list[int]]:
    """Sort the comments that would fit the columns into rows, and the lines of rows struck out.

    A row is told by its first cell: it is quoted, or is a name such as #12 among other names.
    """
    numeric = [2 * sum(map(cells.is_value, c[:50])) > len(c[:50]) for c in table.columns]
    rows, struck = [], []
    for number, line in (line for line in comments if line[0] > header):
        whole, bare = (next(split([one], delimiter))[1] for one in _readings(number, line))
        if not any(_fits(row, numeric) for row in (whole, bare)):
            continue
        is_quoted = line.lstrip().startswith('"')
        if _fits(whole, numeric) and (is_quoted or (_NUMBERED.match(line) and not numeric[0])):
            rows.append((number, line))
        else:
            struck.append(number)
    return rows, struck


def _readings(number: int, line: str) -> list[Line]:
    return [(number, line), *unmarked([(number, line)])]


def _fits(row: list[str], numeric: Sequence[bool]) -> bool:
    if not len(trimmed(row)) <= len(numeric) <= len(row) or not any(map(cells.is_value, row[1:])):
        return False
    under = [cell for cell, is_numeric in zip(row[1:], numeric[1:], strict=False) if is_numeric]
    return all(cells.is_value(cell) or cells.is_missing(cell) for cell in under)


def _cells(line: str, delimiter: str) -> list[str]:
    text = line.replace("\t", " ").strip() if delimiter == " " else line
    return next(csv.reader([text + "\n"], delimiter=delimiter, skipinitialspace=True))


def _loosely_split(line: str) -> list[str]:
    return re.split(r"[\s,;|]+", line.replace('"', "").strip())


def _whole_lines(texts: list[str], first_line: int) -> Iterator[Line]:
    """Yield each line with its number.

    A quoted cell may run on over several lines. Its line breaks become spaces.
    """
    start = 0
    while start < len(texts):
        line, end = texts[start], start + 1
        while line.count('"') % 2 and _OPENS.search(line) and not COMMENT.match(line):
            ahead = range(end, min(end + _LONGEST_CELL, len(texts)))
            last = next((k for k in ahead if '"' in texts[k].replace('""', "")), None)
            if last is None or not _CLOSES.match(texts[last]) or _is_twin(line, texts[end]):
                break
            line, end = " ".join([line, *filter(None, texts[end : last + 1])]), last + 1
        yield first_line + start, line
        start = end


def _is_twin(line: str, following: str) -> bool:
    """Return whether the next line is a row of its own, so that the quotation mark is stray."""
    first, second = (_loosely_split(text) for text in (line, following))
    pattern = [cells.is_value(cell) for cell in first[:3]]
    is_alike = all(line.count(mark) == following.count(mark) for mark in ",;|\t")
    return is_alike and is_data(second) and pattern == [cells.is_value(cell) for cell in second[:3]]
