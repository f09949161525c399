"""From a table's columns to the values that a field takes."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pcpjax._astronomy import usual_columns
from pcpjax._astronomy.bands import ASSUMED_BAND, SPELLINGS, canonical
from pcpjax._astronomy.column_names import surveys_of
from pcpjax._errors import InputError, naming, suggestion
from pcpjax._reading.columns import fluxes, magnitudes
from pcpjax._reading.columns.bands import FILLED, BandChoice, parts_of
from pcpjax._reading.columns.features import error_column, read_features
from pcpjax._reading.columns.ids import read_ids, usual_id
from pcpjax._reading.columns.positions import Sources, position_columns, read_positions
from pcpjax._reading.columns.reddening import deredden
from pcpjax._reading.columns.selection import selected
from pcpjax._reading.columns.stated_units import assume_flux_units, with_units
from pcpjax._reading.columns.systems import System, implied_system, systems_of
from pcpjax._reading.columns.velocities import read_velocities
from pcpjax._reading.readers import RawTable
from pcpjax._reading.statements import LISTS

ROLES: tuple[str, ...] = ("x", "y", "ra", "dec", "magnitude", "color", "color_error", "extra")
ROLES += ("magnitude_error", "gc_probability", "id", "bands", "features")
ROLES += ("velocity", "velocity_error", "reddening")
_FURTHER = ("bands", "features", "velocity", "velocity_error", "reddening")
_BAND_KEYS = re.compile(r"(?i)filter|band|(.*\.)?optical_element")
_UCDS = {"magnitude": r"phot\.mag(;meta\.main)?", "color": r"phot\.color(;meta\.main)?"}

Stated = Mapping[str, str | int | Sequence[str | int] | None]


class Columns(NamedTuple):
    """Values by role, the columns that they came from, and what had to be guessed.

    Attributes:
        photometry: What the columns' names say, as keys of [photometry].
        ids: Of all the table's rows.
        needed: All the columns that were read, with the errors that `sources` leaves out.
        systems: Of each column of photometry in use.
        account: What `_field.account` makes of it all.
    """

    values: dict[str, Any]
    sources: dict[str, list[str]]
    notices: list[str]
    photometry: dict[str, Any]
    ids: np.ndarray | None
    needed: tuple[str, ...]
    systems: dict[str, System]
    account: dict[str, Any] | None = None


def read_columns(
    table: RawTable,
    stated: Stated,
    units: Any = None,
    photometry: Mapping[str, Any] | None = None,
    is_flat: bool = False,
    select: str | None = None,
) -> tuple[Columns, BandChoice]:
    """Return the columns, and the choice that they were taken from.

    With a zero point, a colour is made from two fluxes. The magnitude is left to the field.

    Args:
        stated: The columns of each role, by name or by number from 1.
        units: By role or by column, in place of those in the file.
        photometry: What is stated under [photometry], checked.
        is_flat: Lengths or places are stated in x and y, so the fit cannot move to the sky.
    """
    named, photometry = named_columns(stated), photometry or {}
    further = {role: named.pop(role) for role in _FURTHER if role in named}
    is_counts, places = photometry.get("zero_point") is not None, position_columns(table, named)
    chosen = None if select is None else selected(table, select)
    usual = {} if is_counts else _usual_marks(table, named)
    moving = {role: names for role, names in further.items() if role.startswith("velocity")}
    table = with_units(table, units, named | places | usual | moving)
    assumed = {} if is_counts else assume_flux_units(table)
    values: dict[str, Any] = read_positions(table, places, named, is_flat)
    places = {role: [table.label(names[0])] for role, names in places.items() if role in values}
    choice = BandChoice(table, [names[0] for names in places.values()], is_counts, chosen)
    for role in ("magnitude", "color", "bands"):
        for name in (named | further).get(role, ()):
            choice.add_merged(parts_of(table, name))
    usual = {role: names for role, names in usual.items() if _is_usable(table, role, names)}
    sources = {role: [*map(table.label, names)] for role, names in (named | places | usual).items()}
    if not {"magnitude", "color", "color_error"} <= set(named):
        sources = _with_bands(sources, named, choice, photometry.get("band"))
    if ids := sources.get("id") or usual_id(table):
        sources["id"] = ids
    sources |= {role: further[role] for role in ("bands", "reddening") if role in further}
    measured, implied, systems = _read_bands(choice, sources, photometry)
    values |= measured
    if "gc_probability" in sources:
        values["gc_probability"] = table.numbers(sources["gc_probability"][0])
    if "x" in sources:
        values["unit"] = _flat_unit(table, sources["x"][0], sources["y"][0])
    with naming("features"):
        features = list(dict.fromkeys(table.label(name) for name in further.get("features", ())))
    used, velocities = read_velocities(table, further)
    sources |= ({"features": features} if features else {}) | used
    values["columns"] |= read_features(table, features) | velocities
    values["columns"] |= {name: table.numbers(name) for name in sources.get("extra", ())}
    labels, needed = read_ids(table, ids) if ids else None, _needed(choice, sources)
    said = [*table.notices, *(assumed[name] for name in needed if name in assumed)]
    return Columns(values, sources, said, implied, labels, needed, systems), choice


def _read_bands(
    choice: BandChoice, sources: Sources, stated: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any], dict[str, System]]:
    """Return the photometry, what it implies, and its systems. Enter its columns in `sources`."""
    table, zero_point = choice.table, stated.get("zero_point")
    columns = fluxes.band_columns(choice, sources, zero_point)
    sources |= {"bands": list(columns.values())} if columns else {}
    implied = _implied_bands(table, sources, choice, stated)
    shown = _bands_of_columns(sources, implied | _given(stated))
    systems = systems_of(choice, {name: (own,) for own, name in columns.items()} | shown, stated)
    more = fluxes.read_fluxes(choice, columns, {n: s.name for n, s in systems.items()}, zero_point)
    if shown and zero_point is None and not stated.get("systems"):
        implied["system"] = implied_system(table, shown, systems, stated.get("system"))
    implied["filters"] = fluxes.telescope_filters(choice, [*shown, *systems]) or None
    values: dict[str, Any] = {} if zero_point is None else _from_fluxes(table, sources, zero_point)
    rest = {role: names for role, names in sources.items() if role not in values}
    values |= magnitudes.read_photometry(table, rest) | {"columns": more}
    bands = {name: system.bands for name, system in systems.items()}
    implied["extinction"] = deredden(choice, sources, bands, values, stated)
    return values, implied, systems


def _needed(choice: BandChoice, sources: Sources) -> tuple[str, ...]:
    table, needed = choice.table, [name for names in sources.values() for name in names]
    for name in (name for name in sources.get("bands", ()) if name != fluxes.NONE):
        needed += [*choice.error_of(name), f"l_{name}"]
    needed += [error_column(table, name) or "" for name in sources.get("features", ())]
    stored = dict.fromkeys(part for name in needed for part in choice.merged.get(name, [name]))
    return tuple(name for name in stored if name and table.find(name) is not None)


def _implied_bands(
    table: RawTable, sources: Sources, choice: BandChoice, stated: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the bands of the chosen columns, as keys of [photometry]."""
    implied = choice.implied(sources)
    if "magnitude" in sources and not (stated.get("band") or implied["band"]):
        usual = next((survey.band for survey in surveys_of(table.names) if survey.band), None)
        implied["band"] = _band_of_table(table) or usual
        if not implied["band"] and len(sources.get("color", ())) == 2 and implied["color_bands"]:
            table.notices.append(
                f"'{sources['magnitude'][0]}' names no band, and is taken to be in {ASSUMED_BAND}. "
                "State 'band' under [photometry], or name another with --columns magnitude=COLUMN."
            )
    return implied


def named_columns(stated: Stated, roles: Sequence[str] = ROLES) -> Sources:
    named = {}
    for role, given in stated.items():
        if role not in roles:
            raise InputError(f"columns: unknown key '{role}'. {suggestion(role, roles)}")
        listed = [given] if isinstance(given, str | int) else list(given or ())
        if len(listed) > 1 and role not in LISTS:
            raise InputError(f"columns: '{role}' is one column, not {len(listed)}.")
        if any(isinstance(name, int) and name < 1 for name in listed):
            raise InputError(f"columns: '{role}' is {given}, but columns count from 1.")
        if names := [f"col{name}" if isinstance(name, int) else name for name in listed if name]:
            named[role] = names
    if len(named.get("color", ())) > 2:
        raise InputError("columns: 'color' is one column, or two to subtract.")
    return named


def _usual_marks(table: RawTable, named: Sources) -> Sources:
    found = {}
    for role, usual in usual_columns.MARKS.items():
        declared = [n for n, ucd in table.ucds.items() if re.fullmatch(_UCDS.get(role, "$^"), ucd)]
        names = (*usual, *declared) if len(declared) == 1 else usual
        try:
            if role not in named and (
                name := next((n for n in names if table.find(n) is not None), None)
            ):
                found[role] = [table.label(name)]
        except InputError as error:
            table.notices.append(f"No {role} was read: {error}")
    return found


def _is_usable(table: RawTable, role: str, names: list[str]) -> bool:
    """Return whether these columns can be read in this role.

    A column that nobody asked for never stops a read.
    """
    if role == "color_error" and magnitudes.zero_point_of(table.unit(names[0])) is not None:
        return False
    try:
        magnitudes.read_photometry(replace(table, notices=[]), {role: names})
    except InputError as error:
        table.notices.append(f"No {role} was read: {error}")
        return False
    return True


def _with_bands(sources: Sources, named: Sources, choice: BandChoice, band: str | None) -> Sources:
    magnitude = sources.get("magnitude") or choice.magnitude(band)
    usual = choice.named.get(magnitude[0]) if magnitude and "magnitude" not in named else None
    best = [] if "magnitude" in named else choice.magnitude(band)
    if magnitude and best and choice.share(magnitude[0]) < FILLED * choice.share(best[0]):
        magnitude = best
    elif usual and usual.band:  # the same band may be there in a better form
        better = choice.magnitude(band or usual.band)
        magnitude = better if better and choice.named[better[0]].band else magnitude
    color = sources.get("color") or choice.color(magnitude)
    chosen = {
        "magnitude": magnitude,
        "magnitude_error": sources.get("magnitude_error") or choice.magnitude_error(magnitude),
        "color": color,
        "color_error": sources.get("color_error") or choice.color_error(color),
    }
    return sources | {role: names for role, names in chosen.items() if names}


def _band_of_table(table: RawTable) -> str | None:
    """Return the band of a single image's catalogue, from its header or from a column."""
    said = {value for key, value in table.keywords.items() if _BAND_KEYS.fullmatch(key)}
    if not said and (name := next(filter(_BAND_KEYS.fullmatch, table.names), None)):
        said = set(np.unique(table.labels(name)).tolist())
    bands = sorted(canonical(text.strip()) for text in said if text.strip().lower() in SPELLINGS)
    if len(bands) > 1:
        table.notices.append(
            f"The magnitudes seem to be in several bands: {', '.join(bands)}. Keep the rows of "
            "one with --select, and state it as 'band' under [photometry]."
        )
    elif bands:
        table.notices.append(f"The band is {bands[0]}, as the file says.")
    return bands[0] if len(bands) == 1 else None


def _given(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def _bands_of_columns(
    sources: Sources, photometry: Mapping[str, Any]
) -> dict[str, tuple[str, ...]]:
    pair, color = tuple(photometry["color_bands"] or ()), sources.get("color", [])
    bands: dict[str, tuple[str, ...]] = dict.fromkeys(
        sources.get("magnitude", ()), (photometry["band"],) if photometry["band"] else ()
    )
    for k, name in enumerate(color):
        bands[name] = bands.get(name) or (pair if len(color) == 1 else pair[k : k + 1])
    return bands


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
        role: read(table, sources[role][0])
        for role, read in (("magnitude", RawTable.numbers), ("magnitude_error", magnitudes.sigmas))
        if role in sources
    }
    if fluxes := [table.numbers(name) for name in pair]:
        values["color"] = np.subtract(
            *(magnitudes.magnitudes_of(flux, zero_point) for flux in fluxes)
        )
        if (
            len(errors := [magnitudes.sigmas(table, n) for n in sources.get("color_error", ())])
            == 2
        ):
            values["color_error"] = np.hypot(*map(magnitudes.magnitude_errors_of, fluxes, errors))
    return values


def _flat_unit(table: RawTable, x: str, y: str) -> str:
    if table.unit(x) != table.unit(y):
        raise InputError(
            f"'{x}' is in '{table.unit(x)}' but '{y}' in '{table.unit(y)}'. Use one unit."
        )
    return table.unit(x)
