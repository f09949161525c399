"""A table as it was read. Only the columns that are used become numbers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from pcpjax._errors import InputError, suggestion
from pcpjax._geometry.limits import check_rows
from pcpjax._reading.readers import cells, sky_frames, usual_names
from pcpjax._reading.readers.sky_frames import SkyFrame
from pcpjax._reading.readers.text import as_text

NO_NAMES = (
    "found no row of column names that matches the data. Put one above the first row, with a name "
    "for each column, such as 'ra,dec'."
)
_LONGEST_VECTOR = 64  # longer ones are spectra or cut-outs
EXACT = 1e15  # a float holds any whole number below this, and prints it whole


@dataclass
class RawTable:
    """Columns of numbers or of text.

    Attributes:
        lines: Each row's line in the file, where it has lines.
        frame, frames: The celestial frame that the file declares: for all, and for single columns.
        ucds: What columns hold, in the words of the Virtual Observatory.
        descriptions, keywords, remarks: What else the file says: of each column, in its header,
            and in comments, each with its line.
        faults: The rows that did not fit the columns, and were left out.
        lenient: A bad cell counts as blank and gets a notice, in place of an error.
        is_sample: The catalogue has other rows, in which a column that is empty here may be filled.
    """

    names: list[str]
    columns: list[np.ndarray]
    units: list[str]
    lines: Sequence[int] | None = None
    decimal: str | None = None
    notices: list[str] = field(default_factory=list)
    frame: SkyFrame | None = None
    frames: dict[str, SkyFrame] = field(default_factory=dict)
    ucds: dict[str, str] = field(default_factory=dict)
    descriptions: dict[str, str] = field(default_factory=dict)
    keywords: dict[str, str] = field(default_factory=dict)
    remarks: list[tuple[int, str]] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    lenient: bool = False
    is_sample: bool = False
    _parsed: dict[int, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, table: Any) -> "RawTable":
        """Convert an astropy Table, a DataFrame, a structured array or a mapping of columns."""
        names = getattr(table, "colnames", None) or getattr(
            getattr(table, "dtype", None), "names", None
        )
        raw, places = cls([], [], []), []
        for name, column in [(name, table[name]) for name in names] if names else table.items():
            if hasattr(column, "icrs"):  # a SkyCoord
                places.append(column.icrs)
                raw._append_places(f"{name}.", places[-1])
            else:
                raw.append(str(name), column)
        index = getattr(table, "index", None)  # a DataFrame's
        for name in getattr(index, "names", ()):
            if index is not None and name is not None and str(name) not in raw.names:
                raw.append(str(name), index.get_level_values(name))
        if len(places) == 1 and not {"ra", "dec"} & set(raw.names):
            raw._append_places("", places[0])
        if names and isinstance(meta := getattr(table, "meta", None), dict):
            listed = meta.get("keywords")  # IPAC's
            keywords = listed if isinstance(listed, dict) else {}
            values = {k: v.get("value") for k, v in keywords.items() if isinstance(v, dict)}
            raw.frame = sky_frames.of_keywords(values | meta)
            raw.keywords = {
                str(key): value for key, value in (values | meta).items() if isinstance(value, str)
            }
            if isinstance(comments := meta.get("comments"), list):
                raw.remarks = [(0, str(comment)) for comment in comments]
        return raw

    def _append_places(self, prefix: str, places: Any) -> None:
        for axis in ("ra", "dec"):
            self.append(prefix + axis, getattr(places, axis))
            self.frames[prefix + axis] = sky_frames.ICRS

    def append(self, name: str, column: Any, unit: str = "") -> None:
        """Add a column. The elements of a vector become columns too: `name[0]` and so on."""
        check_rows(len(column))
        values = plain_values(column)
        self.names.append(name)
        self.columns.append(values[:, 0] if values.shape[1:] == (1,) else values)
        self.units.append(unit or str(getattr(column, "unit", None) or ""))
        if hasattr(column, "description"):
            self.describe(name, column.description or "", (column.meta or {}).get("ucd") or "")
        if values.ndim == 2 and values.shape[1] <= _LONGEST_VECTOR:
            unit = self.units[-1]
            for k, element in enumerate(values.T):
                self.append(f"{name}[{k}]", element, unit)

    def describe(self, name: str, description: str, ucd: str = "") -> None:
        """Take note of what the file says about a column."""
        if description:
            self.descriptions[name] = f"{self.descriptions.get(name, '')} {description}".strip()
        if ucd:
            self.ucds[name] = str(ucd).lower()
        if frame := sky_frames.in_words(str(ucd)) or sky_frames.in_words(str(description)):
            self.frames[name] = frame

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def find(self, name: str) -> int | None:
        """Find the column of that very name, or else of that name in any case and with any unit."""
        plain = cells.plain_name(name)
        found = (
            [k for k, heading in enumerate(self.names) if heading == name]
            or [k for k, heading in enumerate(self.names) if _spellings(heading)[0] == plain]
            or [k for k, heading in enumerate(self.names) if _spellings(heading)[1] == plain]
        )
        if len(found) > 1:
            rivals = " and ".join(f"'{self.names[k]}'" for k in found)
            numbers = " or ".join(f"col{k + 1}" for k in found)
            raise InputError(f"'{name}' could be the columns {rivals}. Name one as {numbers}.")
        return found[0] if found else self._find_by_number(name)

    def _find_by_number(self, name: str) -> int | None:
        """Find a column by its number.

        `3` or `col3` is the third column. `MAG[2]` is also SExtractor's `MAG_2`.
        """
        if match := re.fullmatch(r"(?:col)?([1-9]\d{0,5})", name):
            return int(match[1]) - 1 if int(match[1]) <= len(self.names) else None
        match = re.fullmatch(r"(\w+)\[(\d+)\]", name)
        if match and self.find(f"{match[1]}_1") is not None and self.find(match[1]) is not None:
            return self.find(match[1] if match[2] == "0" else f"{match[1]}_{match[2]}")
        return None

    def place(self, name: str) -> int:
        if (found := self.find(name)) is None:
            raise InputError(f"there is no column '{name}'. {suggestion(name, self.names)}")
        return found

    def label(self, name: str) -> str:
        """Return the column's own name, or its number where that name would not find it."""
        heading = self.names[place := self.place(name)]
        return heading if heading and self.names.count(heading) == 1 else f"col{place + 1}"

    def unit(self, name: str) -> str:
        place = self.place(name)
        heading = self.names[place]
        return (
            self.units[place] or cells.name_and_unit(heading)[1] or usual_names.usual_unit(heading)
        )

    def text(self, name: str) -> list[str]:
        return self.labels(name).tolist()

    def labels(self, name: str) -> np.ndarray:
        """Return the column as text, with whole numbers written out in full, and blanks for NaN."""
        column = self.columns[self.place(name)]
        if column.ndim != 1:
            return np.array([str(row) for row in column.tolist()], dtype=str)
        if column.dtype.kind in "iub":
            return column.astype(str)
        if column.dtype.kind != "f":
            texts = np.strings.strip(column.astype(str))
            if np.any(as_bytes := np.strings.startswith(texts, "b'")):  # as pandas writes bytes
                texts[as_bytes] = [re.sub(r"^b'(.*?) *'$", r"\1", text) for text in texts[as_bytes]]
            return texts
        blank = np.isnan(column)
        known = np.where(blank, 0, column)
        if np.all(np.abs(known) < EXACT) and not np.any(known % 1) and not _has_minus_zero(known):
            digits = len(f"{np.abs(known).max(initial=0):.0f}") + 1
            return np.where(blank, "", known.astype(np.int64).astype(f"U{digits}"))
        return np.where(blank, "", np.array([f"{v:.15g}" for v in known.tolist()], dtype=str))

    def identifiers(self, name: str) -> np.ndarray:
        """Return `labels` without the `.0` that a detour through floats puts on whole numbers."""
        labels = self.labels(name)
        if self.columns[self.place(name)].dtype.kind in "fiub":
            return labels
        pointed = np.strings.endswith(labels, ".0")
        if not pointed.any() or not np.all(pointed | (labels == "")):
            return labels
        return np.strings.replace(labels, ".0", "")

    def exact_numbers(self, name: str) -> np.ndarray:
        """Return `numbers`, but as Python's integers if some are too long for a float."""
        numbers = self.numbers(name)
        if self.columns[self.place(name)].dtype.kind == "f" or not np.any(abs(numbers) >= EXACT):
            return numbers
        exact, texts = numbers.astype(object), self.identifiers(name)
        whole = np.strings.isdecimal(np.strings.lstrip(texts, "+-"))
        exact[whole] = [int(text) for text in texts[whole].tolist()]
        return exact

    def numbers(self, name: str) -> np.ndarray:
        """Return the column as floats, with NaN for what is missing."""
        column = self.columns[place := self.place(name)]
        if column.ndim != 1:
            raise InputError(
                f"column '{name}' has several values in each row. Name one as '{name}[0]', "
                "counting from 0."
            )
        if column.dtype.kind == "f":
            return column
        if column.dtype.kind in "iub":
            return column.astype(float)
        if self._parsed.get(place, (None,))[0] is not column:
            self._parsed[place] = column, self._parse(name, [str(c) for c in column.tolist()])
        return self._parsed[place][1]

    def degrees(self, name: str, is_ra: bool) -> np.ndarray:
        """Convert a column of angles, in degrees or sexagesimal, to degrees."""
        column, unit = self.columns[self.place(name)], self.unit(name).lower()
        is_text = column.dtype.kind not in "fiu" and column.ndim == 1
        if not (is_text and any(cells.sexagesimal(cell) for cell in map(str, column[:1000]))):
            if unit.strip("- ") and not (cells.is_unit(unit) or sky_frames.in_words(unit)):
                self.notices.append(
                    f"The unit of column '{name}', '{self.unit(name)}', was not understood, and it "
                    "was read as degrees. If that is wrong, state another with --units."
                )
            return self.numbers(name) * (cells.degrees_in(unit) or 1.0)
        values, marks = np.full(len(column), np.nan), set()
        decimals, bad = np.full(len(column), np.nan), []
        for row, cell in enumerate(map(str, column)):
            if angle := cells.sexagesimal(cell):
                values[row] = angle[0]
                marks.add(angle[1])
            elif self.lenient and cells.is_plain_number(cell) and (not is_ra or float(cell) > 24):
                decimals[row] = float(cell)  # a list from several papers; it cannot be in hours
            elif not cells.is_missing(cell):
                bad.append(row)
        self.report_cells(name, bad, "is not sexagesimal like the others")
        declared = cells.degrees_in(unit) == 1 or re.match(r"d+[: ]?m", unit)
        in_degrees = marks & {"d", "°"} or np.nanmax(values) >= 24
        if is_ra and declared and not in_degrees and "h" not in marks:
            in_degrees = True
            self.notices.append(
                f"Column '{name}' was read as degrees, minutes and seconds, as its unit says. If "
                'it is in hours, put ra = "hours" under [units] in a field file.'
            )
        values *= 15.0 if is_ra and not in_degrees else 1.0
        return np.where(np.isnan(values), decimals, values)

    def declares_angle(self, name: str) -> bool:
        """Return whether the column's unit, or its being sexagesimal, leaves no doubt."""
        first = self.columns[self.place(name)][:20].astype(str).ravel()
        return bool(cells.degrees_in(self.unit(name))) or any(map(cells.sexagesimal, first))

    def sky(self, ra: str, dec: str) -> tuple[np.ndarray, np.ndarray]:
        """Convert two columns of angles to ICRS degrees, from whatever frame the file declares."""
        labels = [self.label(name) for name in (ra, dec)]
        declared = [*map(self.frames.get, labels), *map(sky_frames.in_words, labels), self.frame]
        frame = next(filter(None, declared), sky_frames.ICRS)
        lon = self.degrees(ra, is_ra=frame.system.startswith(("icrs", "fk")))
        lat = self.degrees(dec, is_ra=False)
        if frame == sky_frames.ICRS:
            return lon, lat
        self.notices.append(f"'{labels[0]}' and '{labels[1]}' were converted from {frame} to ICRS.")
        return sky_frames.to_icrs(frame, lon, lat)

    def where(self, row: int) -> str:
        return f"line {self.lines[row]}" if self.lines is not None else f"row {row + 1}"

    def _parse(self, name: str, texts: list[str]) -> np.ndarray:
        if not re.search(r"[^\d.eE+\- ]", "".join(texts)) and self.decimal_mark() != ",":
            try:
                return np.array([text.strip() or "nan" for text in texts], dtype=float)
            except ValueError:
                pass
        marks = self.decimal or ".,"
        readings = {point: [cells.number(text, point) for text in texts] for point in marks}
        whole = {p: np.array(values, float) for p, values in readings.items() if None not in values}
        if not whole:
            best = min(readings.values(), key=lambda values: values.count(None))
            bad = [row for row, value in enumerate(best) if value is None]
            self.report_cells(name, bad, "is not a number like the others")
            return self._parse(
                name, ["" if v is None else t for t, v in zip(texts, best, strict=True)]
            )
        if len(whole) == 1 or np.array_equal(whole["."], whole[","], equal_nan=True):
            return next(iter(whole.values()))
        if not any("," in text for text in texts) and self.decimal_mark() != ",":
            return whole["."]
        if point := self.decimal_mark():
            return whole[point]
        row = int(np.argmax(np.abs(whole["."] - whole[","]) > 0))
        raise InputError(
            f"{self.where(row)}: '{texts[row]}' in column '{name}' could be {whole['.'][row]:g} or "
            f'{whole[","][row]:g}. Put decimal = "," or decimal = "." in the field file.'
        )

    def decimal_mark(self) -> str | None:
        """Return the decimal mark that was stated, or that the table's plain cases agree on."""
        if self.decimal:
            return self.decimal
        return _agreed_mark(
            frozenset(str(t) for c in self.columns if c.dtype.kind != "f" for t in c[:200].flat)
        )

    def report_cells(self, name: str, rows: Sequence[int], fault: str) -> None:
        """Stop at the first of these cells, or in a lenient table say that they count as blank."""
        if not len(rows):
            return
        cell = self.labels(name)[rows[0]][:40]
        said = f"{self.where(rows[0])}: '{cell}' in column '{name}' {fault}"
        if not self.lenient:
            raise InputError(f"{said}. Correct it, or leave it blank.")
        more = f", as were {len(rows) - 1} more" if len(rows) > 1 else ""
        self.notices.append(f"{said}, and was taken as blank{more}.")


def _has_minus_zero(values: np.ndarray) -> bool:
    """Return whether any value is minus zero.

    Its sign is that of a Dec between -1 and 0, whose parts stand in several columns.
    """
    return bool(np.any(np.signbit(values) & (values == 0)))


@lru_cache(maxsize=1)  # every column asks
def _agreed_mark(texts: frozenset[str]) -> str | None:
    valid = {tuple(cells.number(text, point) is not None for point in ".,") for text in texts}
    points, commas = (True, False) in valid, (False, True) in valid
    return None if points == commas else "." if points else ","


@lru_cache(maxsize=4096)
def _spellings(name: str) -> tuple[str, str]:
    """Return a name in plain letters, with its unit and without."""
    return cells.plain_name(name), cells.plain_name(cells.name_and_unit(name)[0])


def plain_values(column: Any) -> np.ndarray:
    """Return floats with NaN for what is masked, or text with blanks.

    No kind of column is an error.

    Integers that a float would round stay integers, or become text if some are masked.
    """
    masked = np.asarray(
        column.isna() if hasattr(column, "isna") else getattr(column, "mask", False)
    )
    nullable = getattr(getattr(column, "dtype", None), "numpy_dtype", None)  # pandas's own kinds
    if nullable is not None and nullable.kind in "iufb":
        values = column.to_numpy(dtype=nullable, na_value=nullable.type(0))
    else:
        values = np.asarray(getattr(column, "unmasked", column))
    kind = values.dtype.kind
    if kind not in "iufbSUOT":
        return values
    if kind == "O":
        kinds = set(map(type, values.flat))
        if kinds <= {str} and not masked.any():
            return values
        if kinds & {np.ndarray, list, np.ma.MaskedArray}:
            try:
                return np.ma.array(values.tolist(), dtype=float).filled(np.nan)
            except (TypeError, ValueError):  # vectors of several lengths
                return np.full(len(values), "several values")
        masked = masked | np.equal(values, np.array(None)) if not masked.any() else masked
    is_long = kind in "iu" and np.abs(values.astype(float)).max(initial=0) >= EXACT
    if kind in "iuf" and not is_long:
        return np.where(masked, np.nan, values.astype(float))
    if kind in "iub" and not masked.any():
        return values
    try:
        texts = values.astype(str)
    except UnicodeDecodeError:
        decoded = [
            str(as_text(v).unicode_markup if isinstance(v, bytes) else v) for v in values.flat
        ]
        texts = np.reshape(decoded, values.shape)
    return np.where(masked, "", texts)
