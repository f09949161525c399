"""RA and Dec that share a column, or whose parts stand in columns of their own."""

import re

import numpy as np

from pcpjax._errors import InputError
from pcpjax._reading.readers import cells, sky_frames
from pcpjax._reading.readers.raw_table import RawTable
from pcpjax._reading.readers.usual_names import has_positions, is_angle

_AXES = {"ra": ("ra|alpha", "h|hh|hr|hours?|d|deg"), "dec": ("dec?|decl|delta", "d|dd|deg(rees?)?")}
# Each smaller part, and how many of it make a whole. CDS tables have tenths too.
_FRACTIONS = {"m|mm|(arc)?min": 60, "dm": 600, "s|ss|(arc)?sec": 3600, "ds": 36000, "cs": 360000}
_LIKE_A_PLACE = re.compile(r"(?i)coo|pos|loc|ra.*de|icrs|j2000")
_OTHER_FRAMES = {"gal": "galactic", "sgal": "supergalactic", "ecl": "ecliptic"}


def join_angles(table: RawTable) -> RawTable:
    """Return the table with a column for each angle that it has in parts."""
    _join_unnamed(table)
    _split_pairs(table)
    parts = {axis: _parts(table, *patterns) for axis, patterns in _AXES.items()}
    if not all(parts.values()) or {"ra", "dec"} <= {name.lower() for name in table.names}:
        return table
    try:
        sizes = {axis: _size(table, parts[axis]) for axis in parts}
    except InputError:
        whole = set(table.names).difference(*parts.values())
        if has_positions(whole):
            return table
        raise
    signs = [name for name in table.names if _is_part(name, _AXES["dec"][0], "-|sign|sgn")]
    south = np.zeros(len(table), dtype=bool)
    for name in (*signs, *parts["dec"]):  # from the text, as -00 is no negative number
        south |= np.array([cells.tidy(cell).startswith("-") for cell in table.text(name)], bool)
    hours = next(iter(parts["ra"]))
    table.append("ra", sizes["ra"] * (1 if _is_part(hours, "ra|alpha", "d|deg") else 15), "deg")
    table.append("dec", np.where(south, -1, 1) * sizes["dec"], "deg")
    if hours in table.frames:
        table.frames["ra"] = table.frames[hours]
    return table


def _split_pairs(table: RawTable) -> None:
    """Split a column that holds both RA and Dec.

    SIMBAD and many papers give both angles in one cell.
    """
    if has_positions(table.names, table.ucds.values()):
        return
    for name, column in zip(table.names, table.columns, strict=True):
        if column.dtype.kind not in "OUT" or column.ndim != 1:
            continue
        sample = [cell for cell in map(str, column[:50]) if not cells.is_missing(cell)]
        if 2 * sum(cells.angle_pair(cell) is not None for cell in sample) < max(len(sample), 1):
            continue
        if not _LIKE_A_PLACE.search(name) and not any(map(_is_sexagesimal_pair, sample)):
            continue  # two plain numbers may be anything, such as the ends of a bin
        # A cell that is no pair stays as it is, to be reported as a bad angle.
        pairs = [cells.angle_pair(cell) or (cell, cell) for cell in map(str, column)]
        frame = table.frames.get(name) or sky_frames.in_words(name)
        if other := re.search(r"(?i)\b(s?gal|ecl)(actic|iptic)?\b", name):
            frame = sky_frames.named(_OTHER_FRAMES[other[1].lower()])
        for axis, texts in zip(("ra", "dec"), zip(*pairs, strict=True), strict=True):
            table.append(axis, np.array(texts))
            table.frames |= {axis: frame} if frame else {}
        table.notices.append(f"RA and Dec were both taken from column '{name}'.")
        return


def _is_sexagesimal_pair(cell: str) -> bool:
    return any(map(cells.sexagesimal, cells.angle_pair(cell) or ()))


def _is_part(name: str, axis: str, part: str) -> bool:
    return bool(re.fullmatch(rf"({axis})[_ .(\[]*({part})[)\]]?", cells.tidy(name), re.IGNORECASE))


def _parts(table: RawTable, axis: str, whole: str) -> dict[str, int]:
    """Return the columns of one angle, largest first, each with how many of it make a whole."""
    found = {}
    for part, count in ({whole: 1} | _FRACTIONS).items():
        names = [name for name in table.names if _is_part(name, axis, part)]
        if names:  # 'RAdeg' beside 'RAh' is the whole angle over again
            found[min(names, key=lambda name: "deg" in name.lower())] = count
    return found if {1, 60} <= set(found.values()) else {}


def _size(table: RawTable, parts: dict[str, int]) -> np.ndarray:
    total = np.zeros(len(table))
    for name, count in parts.items():
        values = np.abs(table.numbers(name))
        if (
            count > 1
            and (over := np.flatnonzero(values > (60 if count in (60, 3600) else count))).size
        ):
            raise InputError(
                f"{table.where(over[0])}: {values[over[0]]:g} in column '{name}' is too large for "
                "a part of an angle. Correct it."
            )
        total += values / count
    return total


def _join_unnamed(table: RawTable) -> None:
    """Join the three columns of an angle that stand under one name, such as RA."""
    for k, name in enumerate(table.names):
        if is_angle(name) and table.names[k + 1 : k + 3] == ["", ""]:
            rows = zip(*(column.tolist() for column in table.columns[k : k + 3]), strict=True)
            joined = ["" if all(map(cells.is_missing, r)) else " ".join(r).strip() for r in rows]
            if any(map(cells.sexagesimal, joined[:1000])):
                table.columns[k] = np.array(joined, dtype=object)
