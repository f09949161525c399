"""A catalogue in parts, all of which are read as a sample of them was."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pcpjax._astronomy.column_names import columns_named, suffixed_positions, surveys_of
from pcpjax._errors import InputError, naming
from pcpjax._field.confirmed import CONFIRMED
from pcpjax._field.field import columns_for
from pcpjax._field.fieldfile import Statements
from pcpjax._reading.columns import Columns
from pcpjax._reading.columns.selection import bounds_of, named_in, selected
from pcpjax._reading.readers import RawTable
from pcpjax._reading.readers.folders import Folder, Part, stack_parts
from pcpjax._reading.readers.pieces import Bounds, read_piece, wanted_rows

_SAMPLED_PARTS, _SAMPLED_ROWS = 8, 4000
_SAMPLE = "the other parts"
_OWN = "columns/"  # before the name of a value that is no argument of `Field`
IS_CONFIRMED = _OWN + CONFIRMED


class Sources(NamedTuple):
    """The selected rows of a piece: their numbers in its file, their ids, and values by name."""

    rows: np.ndarray
    ids: np.ndarray | None
    values: dict[str, np.ndarray]


@dataclass(frozen=True)
class Catalogue:
    """How to read any part.

    Which column is which, and in what unit, is often told from the values. So each piece is read
    below the rows of the sample, and is refused if those then come out otherwise.

    Attributes:
        stated: With the columns that were chosen for the sample.
        names: The columns to read.
        sample, columns: Its rows in those columns, and what was made of them.
    """

    stated: Statements
    positions: tuple[str, ...]
    names: list[str]
    bounds: Bounds
    sample: RawTable
    columns: Columns

    def read(self, part: Part, rows: range) -> list[Sources]:
        runs = wanted_rows(part.existing_path(), rows, self.bounds)
        return [self._read(part, run) for run in runs if len(run)]

    def with_values(self, values: dict[str, np.ndarray], ids: np.ndarray | None) -> Columns:
        """Return the columns of other rows, from values as `read` gives them."""
        usual = {name: column for name, column in values.items() if not name.startswith(_OWN)}
        further = {n.removeprefix(_OWN): column for n, column in values.items() if n not in usual}
        return self.columns._replace(values=usual | {"columns": further}, ids=ids, notices=[])

    def _stored(self, part: Part) -> list[str]:
        return [name for name in self.names if name not in dict(part.labels)]

    def _read(self, part: Part, rows: range) -> Sources:
        piece = part.labelled(read_piece(part.path, self.stated.hdu, self._stored(part), rows))
        if lacking := [name for name in self.names if name not in piece.names]:
            raise InputError(f"it lacks the column '{lacking[0]}', which the other parts have.")
        piece = Folder((), positions=self.positions).described(_only(piece, self.names))
        table = stack_parts([(_SAMPLE, self.sample), ("this part", piece)])
        table.lines = [0] * len(self.sample) + list(range(rows.start + 1, rows.stop + 1))
        columns = _columns(table, self.stated)
        if role := _first_difference(columns, self.columns):
            raise InputError(
                f"its {role} reads otherwise than that of the other parts. Name the columns with "
                "--columns, and their units with --units."
            )
        kept = np.arange(len(piece))
        if self.stated.select is not None:
            kept = np.flatnonzero(selected(piece, self.stated.select))
        own = len(self.sample) + kept
        values = {name: column[own] for name, column in flat_values(columns).items()}
        ids = None if columns.ids is None else columns.ids[own]
        if self.stated.confirmed:
            values[IS_CONFIRMED] = self.stated.confirmed.match(values, ids)
        return Sources(rows.start + kept, ids, values)


def open_catalogue(stated: Statements, folder: Folder) -> Catalogue | None:
    """Open a folder's catalogue, or return None if it has no RA and Dec."""
    with naming(stated.catalog):
        sample = replace(folder.described(_sample(folder, stated.hdu)), is_sample=True)
        _, sources, chosen, *_ = _columns(sample, stated)
        if "ra" not in sources or {"x", "y"} & {role for role, n in stated.columns.items() if n}:
            return None
        on_sky = stated._replace(columns=stated.columns | {r: sources[r] for r in ("ra", "dec")})
        columns = _columns(sample, on_sky)
        names = _needed(sample, columns)
        if stated.select is not None:
            selected(sample, stated.select)  # for its checks
            names += named_in(sample, stated.select)
        names += [sample.label(key) for key in stated.units if sample.find(key) is not None]
        pinned = stated._replace(
            columns=stated.columns | columns.sources,
            units=_angle_units(sample, columns) | stated.units,
        )
        names = [name for name in sample.names if name in names]
        try:
            is_enough = not _first_difference(_columns(_only(sample, names), pinned), columns)
        except InputError:
            is_enough = False
        if not is_enough:
            names, pinned = sample.names, on_sky
    chosen = columns.notices if "x" in sources else chosen
    bounds = [] if stated.select is None else bounds_of(sample, stated.select)
    kept = columns._replace(notices=[*chosen, *stated.notices])
    return Catalogue(pinned, folder.positions, names, bounds, _only(sample, names), kept)


def flat_values(columns: Columns) -> dict[str, np.ndarray]:
    further = {_OWN + name: column for name, column in columns.values["columns"].items()}
    return {n: c for n, c in columns.values.items() if isinstance(c, np.ndarray)} | further


def _columns(table: RawTable, stated: Statements) -> Columns:
    return columns_for(table, stated.columns, stated.units, stated.arguments, stated.select)


def _sample(folder: Folder, hdu: Any) -> RawTable:
    """Return the first rows of parts from all over the folder. A damaged one is reported later."""
    count, tables, faults = len(folder.parts), [], []
    spread = np.linspace(0, count - 1, min(count, _SAMPLED_PARTS)).astype(int).tolist()
    for place in dict.fromkeys([*spread, *range(count)]):
        part = folder.parts[place]
        try:
            table = read_piece(part.existing_path(), hdu, None, range(_SAMPLED_ROWS // len(spread)))
            tables += [(part.name, part.labelled(table))] * bool(len(table))
        except InputError as error:
            faults.append(f"{part.name}: {error}")
        if len(tables) == len(spread):
            break
    if not tables:
        raise InputError(faults[0] if faults else "it has no row.")
    # A stray table among the parts must not decide what the catalogue's columns are.
    layouts = [frozenset(table.names) for _, table in tables]
    usual = max(layouts, key=lambda layout: (layouts.count(layout), len(layout)))
    return stack_parts([pair for pair in tables if usual <= set(pair[1].names)])


def _needed(table: RawTable, columns: Columns) -> list[str]:
    """Return the columns in use, and those that identify the survey."""
    needed = [table.label(name) for name in columns.needed]
    needed += [name for *pair, _ in suffixed_positions(table.names) for name in pair]
    for sign in (sign for survey in surveys_of(table.names) for sign in survey.signs):
        signs = columns_named(table.names, sign)
        needed += signs[:1] if set(signs).isdisjoint(needed) else []
    return needed


def _angle_units(table: RawTable, columns: Columns) -> dict[str, str]:
    """Numbers with no unit keep the one that the sample's were given."""
    (name,) = columns.sources["ra"]
    if table.declares_angle(name):
        return {}
    is_radians = np.allclose(np.rad2deg(table.numbers(name)), columns.values["ra"], equal_nan=True)
    return dict.fromkeys(("ra", "dec"), "rad" if is_radians else "deg")


def _only(table: RawTable, names: list[str]) -> RawTable:
    places = [table.names.index(name) for name in names]
    columns, units = [table.columns[k] for k in places], [table.units[k] for k in places]
    return replace(table, names=list(names), columns=columns, units=units, notices=[], _parsed={})


def _first_difference(found: Columns, sample: Columns) -> str | None:
    """A number such as 9.999 may be blank in only one of the two."""
    values, right = flat_values(found), flat_values(sample)
    for name in sorted(values.keys() | right.keys()):
        if name not in values or name not in right:
            return name.removeprefix(_OWN)
        first, second = values[name][: len(right[name])], right[name]
        lost = np.sum(np.isnan(first) != np.isnan(second)) > 0.5 * np.isfinite(second).sum() + 1
        if lost or np.any(np.abs(first - second) > 1e-9 * np.abs(second)):
            return name.removeprefix(_OWN)
    return None
