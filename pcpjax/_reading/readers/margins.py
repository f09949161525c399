"""What stands around a table's rows and is none of them: rules, boxes, notes and end marks."""

import re
from collections.abc import Sequence

from pcpjax._reading.readers import cells
from pcpjax._reading.readers.header import Row, trimmed

_RULE = re.compile(r"[-=+_~*|:\s\u2500-\u257f]*")
_STROKE = re.compile(r"[-=_~*\u2500-\u257f]{3}|==")
_UPRIGHTS = str.maketrans(dict.fromkeys("│┃║┆", "|"))
SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average|median):?", re.IGNORECASE)


def without_drawing(line: str) -> str:
    """Return nothing for a rule, and put plain bars for the sides of a box."""
    if _RULE.fullmatch(line) and _STROKE.search(line):
        return ""
    return line if line.isascii() else line.translate(_UPRIGHTS)


def count_notes(body: Sequence[Row], width: int) -> int:
    """Count the last rows that are words below the table. A damaged row of numbers is not one."""
    sample = [row for _, row in body[:50] if len(row) >= width]
    numeric = [
        k
        for k in range(width)
        if 2 * sum(cells.is_value(row[k]) for row in sample) >= len(sample) > 0
    ]
    for count, (_, row) in enumerate(reversed(body)):
        under = [row[k] for k in numeric if k < len(row) and not cells.is_missing(row[k])]
        values = sum(map(cells.is_value, under))
        worded = len(under) - values
        is_note = worded > values if len(trimmed(row)) <= width <= len(row) else worded >= values
        if not numeric or not (is_note or SUMMARY.fullmatch(row[0])):
            return count
    return 0
