"""From a table's columns to the values that a field takes."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pcpjax._astronomy import conventions
from pcpjax._astronomy.bands import ASSUMED_BAND, SPELLINGS, canonical, likely_systems, usual_system
from pcpjax._astronomy.column_names import plain, survey_of
from pcpjax._errors import InputError, naming, suggestion
from pcpjax._reading.columns import fluxes, magnitudes, notices
from pcpjax._reading.columns.bands import BandChoice
from pcpjax._reading.columns.features import error_column, read_features
from pcpjax._reading.columns.positions import Sources, position_columns, read_positions
from pcpjax._reading.columns.stated_units import assume_flux_units, with_units
from pcpjax._reading.columns.systems import to_one_system
from pcpjax._reading.columns.velocities import read_velocities
from pcpjax._reading.readers import RawTable, usual_names

ROLES: tuple[str, ...] = ("x", "y", "ra", "dec", "magnitude", "color", "color_error", "extra")
ROLES += ("magnitude_error", "gc_probability", "id", "bands", "features")
ROLES += ("velocity", "velocity_error")
_LISTS = ("color", "color_error", "extra", "bands", "features")
_FURTHER = ("bands", "features", "velocity", "velocity_error")
_BAND_KEYS = re.compile(r"(?i)filter|band|(.*\.)?optical_element")
_UCDS = {"magnitude": r"phot\.mag(;meta\.main)?", "color": r"phot\.color(;meta\.main)?"}

Stated = Mapping[str, str | int | Sequence[str | int] | None]


class Columns(NamedTuple):
    """Values by role, the columns that they came from, and what had to be guessed.

    Attributes:
        photometry: What the columns' names say, as keys of [photometry].
        ids: Of all the table's rows.
        needed: All the columns that were read, with the errors that `sources` leaves out.
    """

    values: dict[str, Any]
    sources: dict[str, list[str]]
    notices: list[str]
    photometry: dict[str, Any]
    ids: np.ndarray | None
    needed: tuple[str, ...] = ()


def read_columns(
    table: RawTable,
    stated: Stated,
    units: Any = None,
    photometry: Mapping[str, Any] | None = None,
    is_flat: bool = False,
    select: str | None = None,
) -> Columns:
    """With a zero point, a colour is made from two fluxes. The magnitude is left to the field.

    Args:
        stated: The columns of each role, by name or by number from 1.
        units: By role or by column, in place of those in the file.
        photometry: What is stated under [photometry], checked.
        is_flat: Lengths or places are stated in x and y, so the fit cannot move to the sky.
    """
    named, survey, photometry = named_columns(stated), survey_of(table.names), photometry or {}
    band, zero_point = photometry.get("band"), photometry.get("zero_point")
    further = {role: named.pop(role) for role in _FURTHER if role in named}
    places = position_columns(table, named)
    sources = named | places | (_usual_marks(table, named) if zero_point is None else {})
    sources = {role: [table.label(n) for n in names] for role, names in sources.items()}
    of_velocities = {role: names for role, names in further.items() if role.startswith("velocity")}
    table = with_units(table, units, sources | of_velocities)
    assumed = assume_flux_units(table, survey) if zero_point is None else []
    values: dict[str, Any] = read_positions(table, places, named, is_flat)
    sources = {
        role: names
        for role, names in sources.items()
        if role in values
        or role in named
        or (role not in places and _is_usable(table, role, names))
    }
    taken = [sources[role][0] for role in ("x", "y", "ra", "dec") if role in sources]
    choice = BandChoice(table, taken, fluxes=zero_point is not None)
    if not {"magnitude", "color", "color_error"} <= set(named):
        sources = _with_bands(sources, named, choice, band)
    if "id" not in sources and (name := usual_id(table, survey)):
        sources["id"] = [name]
    used, more = _read_further(choice, further, sources, survey, photometry)
    implied = _implied_photometry(table, sources, choice, survey, photometry)
    measured = [*sources.get("magnitude", ()), *sources.get("color", ()), *used.get("bands", ())]
    implied["filters"] = fluxes.telescope_filters(choice, measured, survey) or None
    converted = {} if zero_point is None else _from_fluxes(table, sources, zero_point)
    rest = {role: names for role, names in sources.items() if role not in converted}
    values |= converted | magnitudes.read_photometry(table, rest)
    if "gc_probability" in sources:
        values["gc_probability"] = table.numbers(sources["gc_probability"][0])
    if "x" in sources:
        values["unit"] = _flat_unit(table, sources["x"][0], sources["y"][0])
    values["columns"] = more | {name: table.numbers(name) for name in sources.get("extra", ())}
    chosen = sources | {role: names for role, names in used.items() if role != "bands"}
    sources |= used
    ids = table.identifiers(sources["id"][0]) if "id" in sources else None
    said = [*dict.fromkeys(table.notices), *notices.choice_notices(chosen, named | further)]
    said += notices.unit_notices(survey, sources, assumed)
    said += notices.probability_notices(table, sources)
    if zero_point is None:
        said += notices.photometry_notices(table, sources, choice.named)
    if survey:
        magnitude = None if photometry.get("extinction") else sources.get("magnitude")
        said += notices.survey_notices(
            table, survey, choice.named.get((magnitude or [""])[0]), select
        )
    if ids is not None:
        said += notices.id_notices(sources["id"][0], ids)
    needed = [name for names in sources.values() for name in names]
    for name in used.get("bands", ()) if used.get("bands") != [fluxes.NONE] else ():
        needed += [*choice.error_of(name), f"l_{name}"]
    needed += [error_column(table, name) or "" for name in used.get("features", ())]
    present = tuple(name for name in dict.fromkeys(needed) if name and table.find(name) is not None)
    return Columns(values, sources, said, implied, ids, present)


def _read_further(
    choice: BandChoice,
    named: Sources,
    sources: Sources,
    survey: conventions.Survey | None,
    photometry: Mapping[str, Any],
) -> tuple[Sources, dict[str, np.ndarray]]:
    """All the bands, the features and the velocities: their columns by role, and their values."""
    table, bands = choice.table, named.get("bands")
    bands = bands if bands in (None, [fluxes.NONE]) else [table.label(n) for n in bands or ()]
    read = fluxes.read_fluxes(choice, bands, sources.get("magnitude", []), survey, photometry)
    with naming("features"):
        features = list(dict.fromkeys(table.label(name) for name in named.get("features", ())))
    used, velocities = read_velocities(table, named)
    used |= {
        role: names for role, names in (("bands", read.names), ("features", features)) if names
    }
    return used, read.values | read_features(table, features) | velocities


def _implied_photometry(
    table: RawTable,
    sources: Sources,
    choice: BandChoice,
    survey: conventions.Survey | None,
    stated: Mapping[str, Any],
) -> dict[str, Any]:
    """The bands and the system of the chosen columns, which are brought to that system."""
    implied = choice.implied(sources)
    if "magnitude" in sources and not (stated.get("band") or implied["band"]):
        implied["band"] = _band_of_table(table) or (survey and survey.band) or None
        if not implied["band"] and len(sources.get("color", ())) == 2 and implied["color_bands"]:
            table.notices.append(
                f"'{sources['magnitude'][0]}' names no band, and is taken to be in {ASSUMED_BAND}. "
                "State 'band' under [photometry], or name another with --columns magnitude=COLUMN."
            )
    bands = _bands_of_columns(sources, implied | _given(stated))
    if bands and stated.get("zero_point") is None and not stated.get("systems"):
        usual = survey.system if survey else None
        implied["system"] = to_one_system(table, bands, stated.get("system")) or usual or None
        pair = stated.get("color_bands") or implied["color_bands"]
        if pair and "color" in sources and not (implied["system"] or stated.get("system")):
            implied["system"] = _mixed_systems(table, sources["color"], pair)
    return implied


def _mixed_systems(table: RawTable, color: list[str], pair: Sequence[str]) -> dict[str, str] | None:
    """If one of a colour's bands is likely to be in AB, and the other is usually not."""
    if usual_system(pair[0]) == usual_system(pair[1]) or not set(pair) & set("UBVRIJHK"):
        return None
    values = magnitudes.read_photometry(replace(table, notices=[]), {"color": color})["color"]
    known = values[np.isfinite(values)]
    systems = likely_systems({pair[0]: float(np.median(known)) if len(known) else 0, pair[1]: 0})
    table.notices.append(
        f"{' and '.join(f'{band} is taken to be in {system}' for band, system in systems.items())}."
        " If that is wrong, state 'system' under [photometry]."
    )
    return systems


def named_columns(stated: Stated, roles: Sequence[str] = ROLES) -> Sources:
    named = {}
    for role, given in stated.items():
        if role not in roles:
            raise InputError(f"columns: unknown key '{role}'. {suggestion(role, roles)}")
        listed = [given] if isinstance(given, str | int) else list(given or ())
        if len(listed) > 1 and role not in _LISTS:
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
        magnitudes.read_photometry(replace(table, notices=[]), {role: names})
    except InputError as error:
        table.notices.append(f"No {role} was read: {error}")
        return False
    return True


def _with_bands(sources: Sources, named: Sources, choice: BandChoice, band: str | None) -> Sources:
    magnitude = sources.get("magnitude") or choice.magnitude(band)
    usual = choice.named.get(magnitude[0]) if magnitude and "magnitude" not in named else None
    if usual and usual.band:  # the same band may be there in a better form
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


def usual_id(table: RawTable, survey: conventions.Survey | None) -> str | None:
    endings = [
        notices.column_ending(table, name) for name in (survey.ids.split() if survey else ())
    ]
    by_case = {plain(name): name for name in table.names if table.names.count(name) == 1}
    return next(
        filter(None, [by_case.get("id"), *endings, *map(by_case.get, conventions.IDS)]), None
    )


def _band_of_table(table: RawTable) -> str | None:
    """That of a single image's catalogue, from its header or from a column."""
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
