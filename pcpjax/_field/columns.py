"""From a table's columns to the values that a field takes."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pcpjax._astronomy.bands import canonical
from pcpjax._errors import InputError, naming, suggestion
from pcpjax._field.photometric_columns import BandChoice
from pcpjax._field.photometry import magnitude_errors_of, magnitudes_of, stated_number
from pcpjax._field.readers import RawTable, usual_names

ROLES: tuple[str, ...] = ("x", "y", "ra", "dec", "magnitude", "color", "color_error", "extra")
ROLES += ("magnitude_error", "gc_probability", "id")
_USUAL_IDS = ("id", "source_id", "object_id", "objid", "number")
_LIKE_A_PROBABILITY = re.compile(r"(?i)p(rob(ability)?)?_?gc|gc_?p(rob(ability)?)?")
_NO_MEASUREMENT = 50.0  # 99 and -99 mean "not measured", and so does a colour made from one

Stated = Mapping[str, str | Sequence[str] | None]


class Columns(NamedTuple):
    """Values by role, the columns that they came from, and what had to be guessed.

    Attributes:
        photometry: What the columns' names say, as keys of [photometry].
        ids: Of all the table's rows.
    """

    values: dict[str, Any]
    sources: dict[str, list[str]]
    notices: list[str]
    photometry: dict[str, Any]
    ids: np.ndarray | None


def measured(role: str, values: np.ndarray) -> np.ndarray:
    """Magnitudes, colours or errors, with NaN for the numbers that stand for none."""
    unmeasured = np.abs(values) >= _NO_MEASUREMENT
    if role.endswith("_error"):
        unmeasured |= (values < 0) | (values >= 9)
    return np.where(unmeasured, np.nan, values)


def read_columns(table: RawTable, stated: Stated, photometry: Any = None) -> Columns:
    """With a zero point, a colour is made from two fluxes. The magnitude is left to the field."""
    zero_point = stated_number(photometry, "zero_point")
    with naming("photometry"):
        band = (photometry or {}).get("band") and canonical(str(photometry["band"]))
    for role in stated:
        if role not in ROLES:
            raise InputError(f"columns: unknown key '{role}'. {suggestion(role, ROLES)}")
    named = {r: [n] if isinstance(n, str) else list(n) for r, n in stated.items() if n}
    if len(named.get("color", ())) > 2:
        raise InputError("columns: 'color' is one column, or two to subtract.")
    sources = named | position_columns(table, named)
    notices = list(table.notices)
    for role, usual in usual_names.MARKS.items() if zero_point is None else ():
        try:
            if role not in named and (
                name := next((n for n in usual if table.find(n) is not None), None)
            ):
                _read(table, role, [name])
                sources[role] = [name]
        except InputError as error:
            notices.append(f"No {role} was read: {error}")
    sources = {
        role: [table.names[table.place(n)] for n in names] for role, names in sources.items()
    }
    places = [sources[role][0] for role in ("x", "y", "ra", "dec") if role in sources]
    choice = BandChoice(table, places, fluxes=zero_point is not None)
    if not {"magnitude", "color", "color_error"} <= set(named):
        sources = _with_bands(sources, choice, band)
    by_case = {name.lower(): name for name in table.names}
    if "id" not in sources and (name := next(filter(None, map(by_case.get, _USUAL_IDS)), None)):
        sources["id"] = [name]
    values: dict[str, Any] = {} if zero_point is None else _from_fluxes(table, sources, zero_point)
    values |= {r: _read(table, r, names) for r, names in sources.items() if r not in values}
    notices += _choice_notices(table, sources, named)
    if "x" in sources:
        values["unit"] = _flat_unit(table, sources["x"][0], sources["y"][0])
    values["columns"], ids = values.pop("extra", {}), values.pop("id", None)
    return Columns(values, sources, notices, choice.implied(sources), ids)


def _with_bands(
    sources: dict[str, list[str]], choice: BandChoice, band: str | None
) -> dict[str, list[str]]:
    magnitude = sources.get("magnitude") or choice.magnitude(band)
    color = sources.get("color") or choice.color(magnitude)
    chosen = {
        "magnitude": magnitude,
        "magnitude_error": sources.get("magnitude_error") or choice.magnitude_error(magnitude),
        "color": color,
        "color_error": sources.get("color_error") or choice.color_error(color),
    }
    return sources | {role: names for role, names in chosen.items() if names}


def _choice_notices(
    table: RawTable, sources: Mapping[str, list[str]], named: Mapping[str, list[str]]
) -> list[str]:
    guessed = [
        f"{role} = " + (" - " if role == "color" else " with ").join(f"'{n}'" for n in names)
        for role, names in sources.items()
        if role not in named
    ]
    notices = [f"Columns were chosen by their names: {', '.join(guessed)}."] if guessed else []
    offer = next(filter(_LIKE_A_PROBABILITY.fullmatch, table.names), None)
    if offer and "gc_probability" not in sources:
        notices.append(
            f"Column '{offer}' was not read as each source's chance of being a GC. For the sky "
            f'model to use it in place of photometry, put gc_probability = "{offer}" in [columns].'
        )
    return notices


def holds_magnitudes(name: str, unit: str = "") -> bool:
    return bool(re.search(r"(?i)mag(?!g)", f"{name} {unit}")) and "flux" not in name.lower()


def _from_fluxes(
    table: RawTable, sources: Mapping[str, list[str]], zero_point: float
) -> dict[str, np.ndarray]:
    pair = sources["color"] if len(sources.get("color", ())) == 2 else []
    for name in (*sources.get("magnitude", ()), *pair):
        if holds_magnitudes(name, table.unit(name)):
            raise InputError(
                f"'zero_point' is for fluxes, but column '{name}' holds magnitudes. Remove it, or "
                "name the columns of fluxes."
            )
    if "magnitude" not in sources and not pair:
        raise InputError(
            "'zero_point' is for fluxes, but no column of fluxes was recognised. Name it as "
            "'magnitude' under [columns]."
        )
    values = {
        role: table.numbers(sources[role][0])
        for role in ("magnitude", "magnitude_error")
        if role in sources
    }
    if fluxes := [table.numbers(name) for name in pair]:
        values["color"] = np.subtract(*(magnitudes_of(flux, zero_point) for flux in fluxes))
        if len(errors := [table.numbers(name) for name in sources.get("color_error", ())]) == 2:
            values["color_error"] = np.hypot(*map(magnitude_errors_of, fluxes, errors))
    return values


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
    if role == "id":
        return np.array(table.text(names[0]), dtype=str)
    if role in ("x", "y", "gc_probability"):
        return table.numbers(names[0])
    for name in names:
        if "jy" in table.unit(name).lower():
            raise InputError(
                f"column '{name}' is a flux in {table.unit(name)}, not a magnitude. Give its "
                "'zero_point' under [photometry]."
            )
    first, *others = (measured(role, table.numbers(name)) for name in names)
    if role.endswith("_error"):
        return np.sqrt(first**2 + sum(other**2 for other in others))
    return first - sum(others)


def _flat_unit(table: RawTable, x: str, y: str) -> str:
    if table.unit(x) != table.unit(y):
        raise InputError(
            f"'{x}' is in '{table.unit(x)}' but '{y}' in '{table.unit(y)}'. Use one unit."
        )
    return table.unit(x)
