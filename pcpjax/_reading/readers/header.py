"""Which of the rows above a table's data give its names and its units."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pcpjax._reading.readers import cells
from pcpjax._reading.readers.usual_names import has_positions, is_angle, is_position

Row = tuple[int, list[str]]  # its line in the file, and its cells


class Header(NamedTuple):
    """A name for each column of the data, blank where the file has none.

    Attributes:
        doubt: How much had to be assumed to make the names fit, from 0.
    """

    line: int
    names: list[str]
    doubt: int = 0


def find_header(rows: Sequence[Row], comments: Sequence[Row]) -> Header | None:
    """Find the row of words above the data that fits it best. A commented one comes second."""
    data = [row for row in rows if is_data(row[1])]
    if not data:
        worded = [row for row in (*comments, *rows) if _is_names(row[1])]
        placed = [row for row in worded if has_positions(row[1])]
        plain = [row for row in worded if not any(map(cells.is_value, row[1]))]
        line, names = (placed or plain or worded or [(0, [])])[-1]
        return Header(line, trimmed(names)) if names else None
    width = Counter(len(row) for _, row in data).most_common(1)[0][0]
    filled = Counter(len(trimmed(row)) for _, row in data).most_common(1)[0][0]
    body = [row for row in data if filled <= len(row[1]) and len(trimmed(row[1])) <= width]
    ranked = []
    for is_comment, above in enumerate((rows, comments)):
        for line, row in (row for row in above if row[0] < body[0][0]):
            for doubt, names in _readings(row, body):
                if filled <= len(names) <= width:
                    is_plain = not doubt and not is_comment
                    is_row = any(map(cells.is_value, row))  # a first row with a bad cell
                    rank = (
                        not is_plain,
                        not has_positions(names),
                        is_units(row),
                        is_row,
                        doubt,
                        -line,
                    )
                    ranked.append((rank, Header(line, names, doubt)))
    if not ranked:
        return None
    best = min(ranked)[1]
    # A title may have as many words as there are columns.
    below = [h for _, h in sorted(ranked) if h.line > best.line and has_positions(h.names)]
    return best if has_positions(best.names) or not below else below[0]


def _readings(row: list[str], body: Sequence[Row]) -> Iterator[tuple[int, list[str]]]:
    """Yield the lists of names that a row could be, plainest first."""
    for doubt, names in enumerate((trimmed(row), words(row))):
        if not _is_names(names) or (not doubt and _has_loose_units(names)):
            continue
        yield doubt, names
        # RA and Dec with spaces between their parts take three columns each.
        spread = [part for name in names for part in [name, "", ""][: 3 if is_angle(name) else 1]]
        if spread != names:
            yield doubt + 2, spread
        if all(names) and has_positions(names) and _has_row_names(body):
            yield doubt + 4, ["", *names]


def words(row: Sequence[str]) -> list[str]:
    """Split a row anew, for names that are not set apart as the data are. Units stay attached."""
    return re.findall(r"[^\s,;|(\[]+(?:\s*[(\[][^()\[\]]*[)\]])*", " ".join(row))


def _has_loose_units(names: Sequence[str]) -> bool:
    """Return whether a unit was parted from its name, as in `RA (deg)` among spaces."""
    return has_positions(names) and any(
        name[:1] in ("(", "[") and cells.is_unit(name[1:-1]) for name in names[1:]
    )


def _has_row_names(body: Sequence[Row]) -> bool:
    """Return whether the first column names the rows.

    R writes labels or row numbers in a first column, and no name above them.
    """
    labels = [row[0] for _, row in body]
    if len(set(labels)) < len(labels):
        return False
    return all(label.isdecimal() for label in labels) or not any(map(cells.is_value, labels))


def units_under(names: Sequence[str], row: Sequence[str]) -> list[str]:
    """Return a unit for each name, from a row that is all units."""
    stated = [cell.strip('[]()-=" ') for cell in row]
    if all(unit.isdigit() for unit in stated if unit):  # journals number their columns
        return [""] * len(names)
    if len(stated) >= len(names):
        return stated[: len(names)]
    units, named = [""] * len(names), [k for k, name in enumerate(names) if name]
    if len(stated) != len(named):
        # Columns with no unit left no blank, so only the positions can be told.
        named = [k for k in named if is_position(names[k])]
        stated = [unit for unit in stated if cells.degrees_in(unit) or unit.lower() in _LENGTHS]
    for k, unit in zip(named, stated, strict=False):
        units[k] = unit if len(stated) >= len(named) else ""
    return units


_LENGTHS = ("pix", "pixel", "pixels", "px", "pc", "kpc", "mpc")


def is_data(row: Sequence[str]) -> bool:
    values = sum(cells.is_value(cell) or 2 * bool(cells.angle_pair(cell)) for cell in row)
    values += values == 1 and any(cell.lower() in ("true", "false", "yes", "no") for cell in row)
    return values >= 2 and 4 * values >= sum(map(bool, row)) - 8


def is_units(row: Sequence[str], share: float = 0.5) -> bool:
    """Return whether at least this share of a row's words are units. A rule counts as one."""
    if all(re.fullmatch(r"[-=+]*", cell) for cell in row):
        return True
    stated = [cell for cell in row if not cells.is_missing(cell)]
    known = sum(cell[0] + cell[-1] in ("()", "[]") or cells.is_unit(cell) for cell in stated)
    return known >= share * len(stated) > 0 and not any(map(cells.is_value, stated))


def _is_names(row: Sequence[str]) -> bool:
    worded = [cell for cell in row if not cells.is_missing(cell) and not cells.is_value(cell)]
    if re.fullmatch(r"(?i)\w+ (band|filter)|(band|filter): \w+", " ".join(row)):
        return False  # it heads a block of rows
    return len(worded) >= 2 and not is_data(row) and not is_units(row, share=1)


def trimmed(row: list[str]) -> list[str]:
    end = len(row)
    while end and not row[end - 1]:
        end -= 1
    return row[:end]
