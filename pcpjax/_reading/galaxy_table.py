"""A table of galaxies, from a paper or an archive, as the attributes of each."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pcpjax._astronomy import bands
from pcpjax._astronomy.column_names import listed
from pcpjax._astronomy.conventions import GALAXY_COLUMNS, GALAXY_LOOKALIKES, GALAXY_NAMES
from pcpjax._errors import naming
from pcpjax._reading.columns import named_columns
from pcpjax._reading.columns.magnitudes import size_in
from pcpjax._reading.columns.positions import position_columns
from pcpjax._reading.readers import RawTable, cells
from pcpjax._reading.readers.quantities import quantities
from pcpjax._reading.statements import SideFile

_PLACES = ("x", "y", "ra", "dec")
_SENTINELS = [-99, -99.9, -99.99, 99.99]
_SENTINELS += [
    sign * (n + part) for sign in (1, -1) for n in (999, 9999) for part in (0, 0.9, 0.99)
]
_BAND = "|".join(sorted(bands.SPELLINGS, key=len, reverse=True))
_UNIT_IN_NAME = re.compile(
    r"(?i)(.+?)[_ ]?(arcsec|arcmin|asec|amin|kpc|(?<=[_ ])(?:pc|deg|pix|as))"
)
_MAGNITUDE = re.compile(
    rf"(?i)(?:m|mag|absmag|mabs|magabs)({_BAND})(?:0|tot|abs)?|({_BAND})(?:abs|absmag|mag)0?"
)
_FORMS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "ellipticity": lambda values: 1 - values,
    "elongation": lambda values: 1 / values,
    "log elongation": lambda values: 10**-values,
}
_KINDS = dict.fromkeys(("bright", "giant"), "bright")
_KINDS |= dict.fromkeys(("faint", "dwarf", "udg"), "faint")
# The values that each role can have. The others take any that is positive.
_RANGES = {"axis_ratio": (0, 1), "absolute_magnitude": (-27, -5), "index": (0.01, 50)}
_RANGES |= dict.fromkeys(("angle", "position_angle"), (-360.001, 360))


class _Column(NamedTuple):
    """A column as its name describes it. `form` is as in the conventions, or is a band."""

    name: str
    role: str
    form: str = ""
    unit: str = ""


def read_galaxies(
    stated: SideFile, roles: Sequence[str], key: str
) -> tuple[list[dict[str, Any]], list[str]]:
    """Read the attributes of each row that has a position.

    Args:
        roles: The attributes that a galaxy of this kind has.
        key: The table's name under [columns] and [units].
    """
    with stated.table() as table, np.errstate(all="ignore"):
        named = named_columns(stated.columns, roles)
        places = {
            role: names[0] for role, names in position_columns(table, named, f"{key}.").items()
        }
        axes = ("ra", "dec") if "ra" in places and "x" not in named else ("x", "y")
        chosen = {axis: _Column(table.label(places[axis]), axis) for axis in axes}
        chosen |= _choose(table, [role for role in roles if role not in _PLACES], named)
        with naming("units"):
            for name, unit in stated.units.items():
                table.units[table.place(chosen[name].name if name in chosen else name)] = str(unit)
        columns = _positions(table, [chosen[axis] for axis in axes])
        for role in (role for role in chosen if role in roles and role not in _PLACES):
            columns[role] = _values(table, chosen, role, key)
        table.notices += _choice_notices(table, chosen, named, roles, key)
        placed = np.isfinite([columns[axis] for axis in axes]).all(axis=0)
        if not placed.all():
            table.notices.append(
                f"Left out {np.sum(~placed)} of {len(table)} galaxies with no position, the first "
                f"in {table.where(int(np.argmin(placed)))}."
            )
    return [
        {role: values[row] for role, values in columns.items() if values[row] is not None}
        for row in np.flatnonzero(placed)
    ], stated.notices(table)


def _choose(
    table: RawTable, roles: Sequence[str], named: dict[str, list[str]]
) -> dict[str, _Column]:
    single = [name for name in table.names if name and table.names.count(name) == 1]
    readings = [column for name in single for column in _readings(name, roles)]
    chosen = {}
    for role in (*roles, "major_axis", "minor_axis"):
        in_role = [column for column in readings if column.role == role]
        if role in named:
            name = table.label(named[role][0])
            plain = _Column(name, role, unit=_parts(name)[1])
            chosen[role] = next((column for column in in_role if column.name == name), plain)
        elif in_role := [column for column in in_role if _is_likely(table, column)]:
            chosen[role] = min(in_role, key=lambda column: _rank(table, column))
    axes = {role: chosen.pop(role) for role in ("major_axis", "minor_axis") if role in chosen}
    if "axis_ratio" not in chosen and len(axes) == 2:
        chosen |= {"axis_ratio": axes["minor_axis"], "major_axis": axes["major_axis"]}
    return chosen


def _parts(name: str) -> tuple[str, str]:
    """Return the name without its unit and its typography, and that unit."""
    bare, unit = cells.name_and_unit(cells.tidy(name))
    if match := _UNIT_IN_NAME.fullmatch(bare):
        bare, unit = match[1], {"as": "arcsec"}.get(match[2].lower(), match[2].lower())
    return re.sub(r"[${}\\]", "", bare), unit


def _key(text: str) -> str:
    return re.sub(r"[\s_,.-]", "", text)


def _readings(name: str, roles: Sequence[str]) -> Iterator[_Column]:
    bare, unit = _parts(name)
    key = _key(bare).lower()
    if len(key) == 1 and name.strip("$") != key:
        return  # E(B-V) is no ellipticity, and Q no axis ratio
    yield from (_Column(name, role, "", unit) for role in roles if key == _key(role))
    if key in GALAXY_NAMES and key != "name":
        yield _Column(name, "name")
    # A size or a shape may say in which band it was measured, but e_Re is an error.
    ends = (rf"(?i)^({_BAND})[_ ]", rf"(?i)[_, ]({_BAND})$")
    keys = [key, *(short for end in ends if len(short := _key(re.sub(end, "", bare)).lower()) > 1)]
    for usual in GALAXY_COLUMNS:
        if any(re.fullmatch(usual.pattern, one) for one in keys):
            yield _Column(name, usual.role, usual.form, unit or usual.unit)
    if match := _MAGNITUDE.fullmatch(_key(bare)):
        yield _Column(name, "absolute_magnitude", bands.canonical(match[1] or match[2]))


def _is_sentinel(values: np.ndarray) -> np.ndarray:
    return np.isin(values.astype(np.float32), np.array(_SENTINELS, dtype=np.float32))


def _is_own_name(column: _Column) -> bool:
    return _key(_parts(column.name)[0]).lower() == _key(column.role)


def _is_likely(table: RawTable, column: _Column) -> bool:
    """Return whether a column's values suit its role.

    Only their values tell m_V from M_V, and an axis ratio q from a quality q.
    """
    if column.role in ("name", "kind") or _is_own_name(column):
        return True
    values = quantities(table, column.name)[0]
    values = values[np.isfinite(values) & ~_is_sentinel(values)]
    if column.form in _FORMS:
        values = _FORMS[column.form](values)
    low, high = _RANGES.get(column.role, (0, np.inf))
    is_grade = len(column.name) == 1 and not np.any(values % 1)
    within = int(np.sum((low < values) & (values <= high)))
    return 2 * within >= len(values) > 0 and not is_grade


def _rank(table: RawTable, column: _Column) -> tuple:
    if column.role == "name":
        return (GALAXY_NAMES.index(_key(_parts(column.name)[0]).lower()),)
    away = bands.apart(column.form, "V") if column.form in bands.WAVELENGTHS else 0
    unit = table.units[table.place(column.name)] or column.unit
    # An angle needs no distance, where a paper's kpc rest on its own.
    is_angle, is_derived = bool(cells.degrees_in(unit)), column.form in _FORMS
    return not _is_own_name(column), away, not unit, not is_angle, is_derived, len(column.name)


def _positions(table: RawTable, pair: Sequence[_Column]) -> dict[str, list]:
    names = [column.name for column in pair]
    if pair[0].role == "x":
        first, second = map(table.numbers, names)
    else:
        first, second = table.sky(*names)
        wrong = (np.abs(first) > 360) | (np.abs(second) > 90) | (first == -99)
        first = np.where(wrong, np.nan, first)
    return {pair[0].role: first.tolist(), pair[1].role: second.tolist()}


def _values(table: RawTable, chosen: dict[str, _Column], role: str, key: str) -> list:
    column = chosen[role]
    if role == "name":
        return [" ".join(name.split()) for name in table.text(column.name)]
    if role == "kind":
        words = [word.strip().lower() for word in table.text(column.name)]
        others = [row for row, word in enumerate(words) if word and word not in _KINDS]
        table.report_cells(column.name, others, f"is none of {', '.join(_KINDS)}")
        return [_KINDS.get(word) for word in words]
    values, units = _measured(table, column)
    if role == "axis_ratio" and "major_axis" in chosen:
        values = values / _measured(table, chosen["major_axis"])[0]
    elif column.form in _FORMS:
        values = _FORMS[column.form](values)
    elif column.form not in ("", "V"):
        color = bands.expected_color(column.form, "V", bands.usual_system(column.form))
        values = values - color
        table.notices.append(
            f"'{column.name}' was made a magnitude in V with {column.form} - V = {color:.2f}."
        )
    if role.endswith("angle"):
        values = values * [cells.degrees_in(unit) or 1.0 for unit in units]
    low, high = _RANGES.get(role, (0, np.inf))
    wrong = np.isfinite(values) & ~((low < values) & (values <= high))
    table.report_cells(column.name, np.flatnonzero(wrong).tolist(), f"can be no {role}")
    values = np.where(wrong, np.nan, values)
    if role.endswith("radius"):
        return _lengths(table, column, values, units, key)
    return [None if np.isnan(value) else value for value in values.tolist()]


def _measured(table: RawTable, column: _Column) -> tuple[np.ndarray, list[str]]:
    """Return a column's values without limits and sentinels, and each cell's unit."""
    values, units, faults = quantities(table, column.name)
    if (flag := f"l_{column.name}") in table.names:  # VizieR's
        limits = np.flatnonzero(np.strings.strip(table.labels(flag), "<>=") != table.labels(flag))
        faults["is a limit"] = sorted({*faults["is a limit"], *limits.tolist()})
    faults["stands for no value"] = np.flatnonzero(_is_sentinel(values)).tolist()
    for fault, rows in faults.items():
        table.report_cells(column.name, rows, fault)
        values[rows] = np.nan
    unit = table.units[table.place(column.name)].strip("- ") or column.unit
    return values, [of_cell or unit for of_cell in units]


def _lengths(
    table: RawTable, column: _Column, values: np.ndarray, units: list[str], key: str
) -> list:
    """Return lengths with their units.

    Only under pcpjax's own names does a bare number count in x and y.
    """
    lengths: list[Any] = [None] * len(values)
    is_mixed, unusable = any(units), set()
    for row in np.flatnonzero(np.isfinite(values)):
        value, unit = float(values[row]), units[row]
        if size_in(unit, "deg") or size_in(unit, "kpc"):
            lengths[row] = f"{value} {unit}"
        elif degrees := cells.degrees_in(unit):
            lengths[row] = f"{value * degrees * 3600:.10g} arcsec"
        elif unit.lower() in ("kpc", "pc"):
            lengths[row] = f"{value} {unit.lower()}"
        elif re.fullmatch(r"(?i)pix(els?)?|px", unit):
            lengths[row] = f"{value} pix"
        elif not unit and _is_own_name(column) and not is_mixed:
            lengths[row] = value
        else:
            unusable.add(f"the unit '{unit}', which is no length" if unit else "no unit")
    table.notices += [
        f"Values in '{column.name}' have {fault}, so they were not used. State one, as in --units "
        f"{key}.{column.role}=arcsec."
        for fault in sorted(unusable)
    ]
    return lengths


def _choice_notices(
    table: RawTable,
    chosen: dict[str, _Column],
    named: dict[str, list[str]],
    roles: Sequence[str],
    key: str,
) -> list[str]:
    guessed = [
        f"{role} = '{column.name}'"
        for role, column in chosen.items()
        if role not in (*named, *_PLACES) and not _is_own_name(column)
    ]
    notices = [f"Columns were chosen: {', '.join(guessed)}."] if guessed else []
    used = {column.name for column in chosen.values()}
    unused = {
        name: role
        for name in table.names
        for role, pattern in GALAXY_LOOKALIKES.items()
        if role not in chosen and name not in used and not re.match(r"(?i)[el]_|.*err", name)
        if re.fullmatch(pattern, _key(_parts(name)[0]).lower())
        or any(column.role == role for column in _readings(name, roles))
    }
    if unused:
        wanted = dict.fromkeys(unused.values())
        notices.append(
            f"{listed(list(unused))} went unused. If one holds the {' or '.join(wanted)}, name it, "
            f"as in --columns {key}.{next(iter(wanted))}=COLUMN."
        )
    return notices
