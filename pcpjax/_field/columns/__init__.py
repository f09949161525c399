"""From a table's columns to the values that a field takes."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pcpjax._errors import InputError, suggestion
from pcpjax._field.columns import magnitudes
from pcpjax._field.columns.bands import BandChoice
from pcpjax._field.columns.positions import Sources, position_columns, read_positions
from pcpjax._field.columns.stated_units import with_units
from pcpjax._field.readers import RawTable, usual_names

ROLES: tuple[str, ...] = ("x", "y", "ra", "dec", "magnitude", "color", "color_error", "extra")
ROLES += ("magnitude_error", "gc_probability", "id")
_USUAL_IDS = ("id", "source_id", "object_id", "objid", "number")
_LIKE_A_PROBABILITY = re.compile(r"(?i)p(rob(ability)?)?_?gc|gc_?p(rob(ability)?)?")
_UCDS = {"magnitude": r"phot\.mag(;meta\.main)?", "color": r"phot\.color(;meta\.main)?"}

Stated = Mapping[str, str | int | Sequence[str | int] | None]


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


def read_columns(
    table: RawTable,
    stated: Stated,
    units: Any = None,
    band: str | None = None,
    zero_point: float | None = None,
    is_flat: bool = False,
) -> Columns:
    """With a zero point, a colour is made from two fluxes. The magnitude is left to the field.

    Args:
        stated: The columns of each role, by name or by number from 1.
        units: By role or by column, in place of those in the file.
        is_flat: Lengths or places are stated in x and y, so the fit cannot move to the sky.
    """
    named = _named(stated)
    places = position_columns(table, named)
    sources = named | places | (_usual_marks(table, named) if zero_point is None else {})
    sources = {role: [table.label(n) for n in names] for role, names in sources.items()}
    table = with_units(table, units, sources)
    values: dict[str, Any] = read_positions(table, places, named, is_flat)
    sources = {
        role: names
        for role, names in sources.items()
        if role in values
        or role in named
        or (role not in places and _is_usable(table, role, names))
    }
    choice = _band_choice(table, sources, zero_point)
    if not {"magnitude", "color", "color_error"} <= set(named):
        sources = _with_bands(sources, choice, band)
    by_case = {name.lower(): name for name in table.names if table.names.count(name) == 1}
    if "id" not in sources and (name := next(filter(None, map(by_case.get, _USUAL_IDS)), None)):
        sources["id"] = [name]
    converted = {} if zero_point is None else _from_fluxes(table, sources, zero_point)
    rest = {role: names for role, names in sources.items() if role not in converted}
    values |= converted | magnitudes.read_photometry(table, rest)
    if "gc_probability" in sources:
        values["gc_probability"] = table.numbers(sources["gc_probability"][0])
    if "x" in sources:
        values["unit"] = _flat_unit(table, sources["x"][0], sources["y"][0])
    values["columns"] = {name: table.numbers(name) for name in sources.get("extra", ())}
    ids = np.array(table.text(sources["id"][0]), dtype=str) if "id" in sources else None
    notices = [*dict.fromkeys(table.notices), *_choice_notices(table, sources, named)]
    implied = choice.implied(sources)
    if zero_point is None and "magnitude" in sources:
        implied["system"] = (
            magnitudes.system_of(table, sources["magnitude"][0]) or implied["system"]
        )
    return Columns(values, sources, notices, implied, ids)


def _named(stated: Stated) -> Sources:
    named = {}
    for role, given in stated.items():
        if role not in ROLES:
            raise InputError(f"columns: unknown key '{role}'. {suggestion(role, ROLES)}")
        listed = [given] if isinstance(given, str | int) else list(given or ())
        if any(isinstance(name, int) and name < 1 for name in listed):
            raise InputError(f"columns: '{role}' is {given}, but columns count from 1.")
        if names := [f"col{name}" if isinstance(name, int) else name for name in listed if name]:
            named[role] = names
    if len(named.get("color", ())) > 2:
        raise InputError("columns: 'color' is one column, or two to subtract.")
    return named


def _usual_marks(table: RawTable, named: Sources) -> Sources:
    found = {}
    for role, usual in usual_names.MARKS.items():
        declared = [n for n, ucd in table.ucds.items() if re.fullmatch(_UCDS.get(role, "$^"), ucd)]
        names = (*usual, *declared) if len(declared) == 1 else usual
        try:
            if role not in named and (
                name := next((n for n in names if table.find(n) is not None), None)
            ):
                found[role] = [name]
        except InputError as error:
            table.notices.append(f"No {role} was read: {error}")
    return found


def _is_usable(table: RawTable, role: str, names: list[str]) -> bool:
    """A column that nobody asked for never stops a read."""
    if role == "color_error" and magnitudes.zero_point_of(table.unit(names[0])) is not None:
        return False
    try:
        magnitudes.read_photometry(table, {role: names})
    except InputError as error:
        table.notices.append(f"No {role} was read: {error}")
        return False
    return True


def _band_choice(table: RawTable, sources: Sources, zero_point: float | None) -> BandChoice:
    """Among magnitudes if there are any, or else among fluxes that can be converted."""
    taken = [sources[role][0] for role in ("x", "y", "ra", "dec") if role in sources]
    choice = BandChoice(table, taken, fluxes=zero_point is not None)
    fluxes = {
        name
        for name in table.names
        if table.names.count(name) == 1 and magnitudes.zero_point_of(table.unit(name)) is not None
    }
    magnitude = sources.get("magnitude") or choice.magnitude(None)
    if zero_point is None and fluxes and fluxes.issuperset(magnitude):
        return BandChoice(table, set(table.names) - fluxes, fluxes=True)
    return choice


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


def _from_fluxes(
    table: RawTable, sources: Mapping[str, list[str]], zero_point: float
) -> dict[str, np.ndarray]:
    pair = sources["color"] if len(sources.get("color", ())) == 2 else []
    for name in (*sources.get("magnitude", ()), *pair):
        if magnitudes.holds_magnitudes(name, table.unit(name)):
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
        values["color"] = np.subtract(
            *(magnitudes.magnitudes_of(flux, zero_point) for flux in fluxes)
        )
        if len(errors := [table.numbers(name) for name in sources.get("color_error", ())]) == 2:
            values["color_error"] = np.hypot(*map(magnitudes.magnitude_errors_of, fluxes, errors))
    return values


def _flat_unit(table: RawTable, x: str, y: str) -> str:
    if table.unit(x) != table.unit(y):
        raise InputError(
            f"'{x}' is in '{table.unit(x)}' but '{y}' in '{table.unit(y)}'. Use one unit."
        )
    return table.unit(x)
