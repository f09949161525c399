"""A table as it was read. Only the columns that are used become numbers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pcpjax._errors import InputError, suggestion
from pcpjax._field.limits import check_rows
from pcpjax._field.readers import cells

_UNIT_IN_NAME = re.compile(r"(.+?)\s*[\[(]([^\[\]()]*)[\])]")
_DEGREES_IN = {
    "deg": 1.0,
    "degree": 1.0,
    "degrees": 1.0,
    "°": 1.0,
    "arcmin": 1 / 60,
    "arcsec": 1 / 3600,
}
_DEGREES_IN |= dict.fromkeys(("rad", "radian", "radians"), 180 / np.pi)
_DEGREES_IN |= dict.fromkeys(("h", "hr", "hour", "hours", "hourangle"), 15.0)


@dataclass
class RawTable:
    """Columns of numbers or of text.

    Attributes:
        lines: Each row's line in the file, where it has lines.
    """

    names: list[str]
    columns: list[np.ndarray]
    units: list[str]
    lines: Sequence[int] | None = None
    decimal: str | None = None
    notices: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, table: Any) -> "RawTable":
        """From an astropy Table, a DataFrame, a structured array or a mapping of columns."""
        names = getattr(table, "colnames", None) or getattr(
            getattr(table, "dtype", None), "names", None
        )
        raw = cls([], [], [])
        for name, column in [(name, table[name]) for name in names] if names else table.items():
            if hasattr(column, "icrs"):  # a SkyCoord
                raw.append("ra", column.icrs.ra)
                raw.append("dec", column.icrs.dec)
            else:
                raw.append(str(name), column)
        return raw

    def append(self, name: str, column: Any) -> None:
        check_rows(len(column))
        masked = np.asarray(
            column.isna() if hasattr(column, "isna") else getattr(column, "mask", False)
        )
        values = np.asarray(getattr(column, "unmasked", column))
        if values.dtype.kind in "iuf":
            values = np.where(masked, np.nan, values.astype(float))
        elif values.dtype.kind in "SUOT":
            values = np.where(masked, "", values.astype(str))
        self.names.append(name)
        self.columns.append(values)
        self.units.append(str(getattr(column, "unit", None) or ""))

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def find(self, name: str) -> int | None:
        """The column of that very name, or else of that name in any case and with any unit."""
        exact = [k for k, own in enumerate(self.names) if own == name]
        plain = [k for k, own in enumerate(self.names) if _plain(own) == _plain(name)]
        found = (
            exact or plain or [k for k, own in enumerate(self.names) if _bare(own) == _plain(name)]
        )
        if len(found) > 1:
            rivals = " and ".join(f"'{self.names[k]}'" for k in found)
            raise InputError(
                f"'{name}' could be the columns {rivals}. Name one exactly, or rename one."
            )
        return found[0] if found else None

    def place(self, name: str) -> int:
        if (found := self.find(name)) is None:
            raise InputError(f"there is no column '{name}'. {suggestion(name, self.names)}")
        return found

    def unit(self, name: str) -> str:
        place = self.place(name)
        in_name = _UNIT_IN_NAME.fullmatch(self.names[place])
        return self.units[place] or (in_name[2].strip() if in_name else "")

    def text(self, name: str) -> list[str]:
        column = self.columns[self.place(name)]
        return [f"{v:.15g}" if isinstance(v, float) else str(v).strip() for v in column.tolist()]

    def numbers(self, name: str) -> np.ndarray:
        """The column as floats, with NaN for what is missing."""
        column = self.columns[self.place(name)]
        if column.ndim != 1:
            raise InputError(
                f"column '{name}' has several values in each row. Save the one to use."
            )
        if column.dtype.kind == "f":
            return column
        return self._parse(name, [str(cell) for cell in column.tolist()])

    def degrees(self, name: str, is_ra: bool) -> np.ndarray:
        """A column of angles, in degrees or sexagesimal, as degrees."""
        column, unit = self.columns[self.place(name)], self.unit(name).lower()
        is_text = column.dtype.kind != "f" and column.ndim == 1
        if not (is_text and any(cells.sexagesimal(cell) for cell in map(str, column[:1000]))):
            return self.numbers(name) * _DEGREES_IN.get(unit, 1.0)
        values, marks = np.full(len(column), np.nan), set()
        for row, cell in enumerate(map(str, column)):
            if angle := cells.sexagesimal(cell):
                values[row] = angle[0]
                marks.add(angle[1])
            elif not cells.is_missing(cell):
                raise self._bad_cell(name, row, cell, "is not sexagesimal like the others")
        in_degrees = marks & {"d", "°"} or unit == "d:m:s" or np.nanmax(values) >= 24
        return values * (15.0 if is_ra and not in_degrees else 1.0)

    def where(self, row: int) -> str:
        return f"line {self.lines[row]}" if self.lines is not None else f"row {row + 1}"

    def _parse(self, name: str, texts: list[str]) -> np.ndarray:
        if not re.search(r"[^\d.eE+\- ]", "".join(texts)) and self._decimal_mark() != ",":
            try:
                return np.array([text.strip() or "nan" for text in texts], dtype=float)
            except ValueError:
                pass
        marks = self.decimal or ".,"
        readings = {point: [cells.number(text, point) for text in texts] for point in marks}
        whole = {p: np.array(values, float) for p, values in readings.items() if None not in values}
        if not whole:
            best = min(readings.values(), key=lambda values: values.count(None))
            row = best.index(None)
            raise self._bad_cell(name, row, texts[row], "is not a number like the others")
        if len(whole) == 1 or np.array_equal(whole["."], whole[","], equal_nan=True):
            return next(iter(whole.values()))
        if not any("," in text for text in texts) and self._decimal_mark() != ",":
            return whole["."]
        if point := self._decimal_mark():
            return whole[point]
        row = int(np.argmax(np.abs(whole["."] - whole[","]) > 0))
        raise InputError(
            f"{self.where(row)}: '{texts[row]}' in column '{name}' could be {whole['.'][row]:g} or "
            f'{whole[","][row]:g}. Put decimal = "," or decimal = "." in the field file.'
        )

    def _decimal_mark(self) -> str | None:
        """The mark that was stated, or that the table's plain cases agree on."""
        if self.decimal:
            return self.decimal
        texts = (str(t) for c in self.columns if c.dtype.kind != "f" for t in c[:200].ravel())
        valid = {tuple(cells.number(text, point) is not None for point in ".,") for text in texts}
        points, commas = (True, False) in valid, (False, True) in valid
        return None if points == commas else "." if points else ","

    def _bad_cell(self, name: str, row: int, cell: str, fault: str) -> InputError:
        return InputError(
            f"{self.where(row)}: '{cell.strip()[:40]}' in column '{name}' {fault}. "
            "Correct it, or leave it blank."
        )


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", cells.tidy(name).casefold())


def _bare(name: str) -> str:
    with_unit = _UNIT_IN_NAME.fullmatch(name)
    return _plain(with_unit[1] if with_unit else name)
