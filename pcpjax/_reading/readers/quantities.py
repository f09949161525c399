"""Cells as papers print them: with a unit, an error, a mark of doubt or the sign of a limit."""

import re

import numpy as np

from pcpjax._reading.readers import cells
from pcpjax._reading.readers.raw_table import RawTable

_LIMIT = re.compile(r"[<>≤≥≲≳]|\\(le|ge|lt|gt|lesssim|gtrsim)")
_QUANTITY = re.compile(
    r"(?:[~∼≈]|\\sim)?\s*(?P<number>[+-]?[\d.,]+(?:[eE][+-]?\d+)?)"
    r"(?:\s*(?:±|\+or-|\+/?-|\\pm)\s*[\d.,]+|(?:\s*[_^][+-][\d.]+){2}|\s*\([\d.]+\))?"
    r"\s*[:?*]?\s*(?P<unit>\D*)"
)


def quantities(table: RawTable, name: str) -> tuple[np.ndarray, list[str], dict[str, list[int]]]:
    """Return a column's values, each cell's unit, and by their fault the rows with no value."""
    faults: dict[str, list[int]] = {"is a limit": [], "is not a number": []}
    column, units = table.columns[table.place(name)], [""] * len(table)
    if column.dtype.kind in "fiub" and column.ndim == 1:
        return np.array(table.numbers(name)), units, faults
    values, marks = np.full(len(table), np.nan), table.decimal_mark() or "."
    for row, cell in enumerate(table.text(name)):
        cell = re.sub(r"[${}]", "", cells.tidy(cell))
        match = _QUANTITY.fullmatch(cell)
        if match and (not match["unit"] or cells.is_unit(match["unit"])):
            cell, units[row] = match["number"], match["unit"]
        readings = (cells.number(cell, mark) for mark in marks + ".,")
        if (value := next((v for v in readings if v is not None), None)) is None:
            faults["is a limit" if _LIMIT.match(cell) else "is not a number"].append(row)
        else:
            values[row] = value
    return values, units, faults
