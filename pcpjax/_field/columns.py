"""From a table's columns to the values that a field takes."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pcpjax._errors import InputError, suggestion
from pcpjax._field.readers import RawTable, usual_names

ROLES = ("x", "y", "ra", "dec", "magnitude", "color", "color_error", "extra")
_NO_MEASUREMENT = 50.0  # 99 and -99 mean "not measured", and so does a colour made from one

Stated = Mapping[str, str | Sequence[str] | None]


class Columns(NamedTuple):
    """Values by role, the columns that they came from, and what had to be guessed."""

    values: dict[str, Any]
    sources: dict[str, list[str]]
    notices: list[str]


def measured(role: str, values: np.ndarray) -> np.ndarray:
    """Magnitudes, colours or errors, with NaN for the numbers that stand for none."""
    unmeasured = np.abs(values) >= _NO_MEASUREMENT
    if role == "color_error":
        unmeasured |= (values < 0) | (values >= 9)
    return np.where(unmeasured, np.nan, values)


def read_columns(table: RawTable, stated: Stated) -> Columns:
    for role in stated:
        if role not in ROLES:
            raise InputError(f"columns: unknown key '{role}'. {suggestion(role, ROLES)}")
    named = {r: [n] if isinstance(n, str) else list(n) for r, n in stated.items() if n}
    if len(named.get("color", ())) > 2:
        raise InputError("columns: 'color' is one column, or two to subtract.")
    sources = named | position_columns(table, named)
    values = {role: _read(table, role, names) for role, names in sources.items()}
    notices = list(table.notices)
    for role, usual in usual_names.MARKS.items():
        try:
            if role not in named and (
                name := next((n for n in usual if table.find(n) is not None), None)
            ):
                values[role], sources[role] = _read(table, role, [name]), [name]
        except InputError as error:
            notices.append(f"No {role} was read: {error}")
    sources = {
        role: [table.names[table.place(n)] for n in names] for role, names in sources.items()
    }
    guessed = [f"{role} = '{names[0]}'" for role, names in sources.items() if role not in named]
    if guessed:
        notices.append(f"Columns were chosen by their names: {', '.join(guessed)}.")
    if "x" in sources:
        values["unit"] = _flat_unit(table, sources["x"][0], sources["y"][0])
    values["columns"] = values.pop("extra", {})
    return Columns(values, sources, notices)


def position_columns(table: RawTable, named: Mapping[str, list[str]]) -> dict[str, list[str]]:
    """The columns of positions. Naming only RA and Dec asks for a fit on the sky."""
    found: dict[str, list[str]] = {}
    for roles, pairs in (
        (("x", "y"), usual_names.FLAT_PAIRS),
        (("ra", "dec"), usual_names.SKY_PAIRS),
    ):
        given = [role in named for role in roles]
        if any(given) and not all(given):
            raise InputError(f"columns: '{roles[0]}' and '{roles[1]}' are named together.")
        usual = (pair for pair in pairs if all(table.find(name) is not None for name in pair))
        if all(given):
            found |= {role: named[role] for role in roles}
        elif (roles[0] == "ra" or "ra" not in named) and (pair := next(usual, None)):
            found |= {role: [name] for role, name in zip(roles, pair, strict=True)}
    if not found:
        raise InputError(
            f"no columns of positions were recognised among {', '.join(table.names[:30])}. Name "
            "them as x and y, or ra and dec, under [columns] in a field file."
        )
    return found


def _read(table: RawTable, role: str, names: list[str]) -> Any:
    if role == "extra":
        return {name: table.numbers(name) for name in names}
    if role in ("ra", "dec"):
        return table.degrees(names[0], is_ra=role == "ra")
    if role in ("x", "y"):
        return table.numbers(names[0])
    for name in names:
        if "jy" in table.unit(name).lower():
            raise InputError(f"column '{name}' is a flux in {table.unit(name)}, not a magnitude.")
    first, *others = (measured(role, table.numbers(name)) for name in names)
    if role == "color_error":
        return np.sqrt(first**2 + sum(other**2 for other in others))
    return first - sum(others)


def _flat_unit(table: RawTable, x: str, y: str) -> str:
    if table.unit(x) != table.unit(y):
        raise InputError(
            f"'{x}' is in '{table.unit(x)}' but '{y}' in '{table.unit(y)}'. Use one unit."
        )
    return table.unit(x)
