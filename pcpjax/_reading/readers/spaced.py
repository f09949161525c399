"""Rows whose cells are set apart by spaces, though some cells hold spaces or are blank."""

import re
from collections.abc import Sequence

from pcpjax._reading.readers import cells
from pcpjax._reading.readers.header import Row, is_data, is_units, words
from pcpjax._reading.readers.lines import Line
from pcpjax._reading.readers.usual_names import has_positions, is_angle, is_name, is_position


def aligned(lines: Sequence[Line], rows: Sequence[Row]) -> list[Row] | None:
    """Split the cells by their place in the line, if the table has straight columns."""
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


def with_whole_names(rows: Sequence[Row], comments: Sequence[Row]) -> list[Row] | None:
    """Put a row's surplus words in the column of names, as those of NGC 1052 belong there."""
    first = next((line for line, row in rows if is_data(row)), 0)
    above = [row for line, row in sorted([*comments, *rows]) if line < first]
    names = next((names for row in reversed(above) if has_positions(names := words(row))), [])
    if not any(map(is_name, names)):
        return None
    spread = [part for name in names for part in [name, "", ""][: 3 if is_angle(name) else 1]]
    for heading in (spread, names):
        body = [(line, _with_whole_name(row, heading)) for line, row in rows if line >= first]
        sound = [row for _, row in body if _is_placed(row, heading)]
        is_changed = any(" " in cell for row in sound for cell in row)
        if is_changed and 2 * len(sound) > len(body):
            return [row for row in rows if row[0] < first] + body
    return None


def _with_whole_name(row: list[str], names: Sequence[str]) -> list[str]:
    start = next(k for k, name in enumerate(names) if is_name(name))
    end = start + len(row) - len(names) + 1
    parts = row[start:end]
    # A number first is one of R's row names, and a measurement later is a column with no name.
    if len(parts) < 2 or cells.is_value(parts[0]):
        return row
    if any(cells.is_value(part) and not re.fullmatch(r"[+-]?\d+", part) for part in parts):
        return row
    joined = [*row[:start], " ".join(parts), *row[end:]]
    return joined if _is_placed(joined, names) else row


def _is_placed(row: Sequence[str], names: Sequence[str]) -> bool:
    return len(row) == len(names) and all(
        cells.sexagesimal(" ".join(row[k : k + 3]))
        if list(names[k + 1 : k + 3]) == ["", ""]
        else cells.is_value(row[k])
        for k, name in enumerate(names)
        if is_position(name)
    )
