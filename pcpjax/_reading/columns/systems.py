"""Whether magnitudes are AB, Vega or ST ones, and bringing those in use to one system.

ST magnitudes become AB at the band's pivot wavelength. Where the file says nothing, a column has
its survey's system, or else the usual one beside the table's other bands. For J, H and K beside AB
bands, and for Z and Y beside only those, the median colours decide.
"""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from pcpjax._astronomy.bands import LETTERS, ab_less, doubtful_bands, likely_systems, usual_system
from pcpjax._astronomy.column_names import measurements, surveys_of
from pcpjax._errors import InputError
from pcpjax._notice import Notice
from pcpjax._reading.columns.bands import OR, BandChoice
from pcpjax._reading.columns.fluxes import magnitudes_in
from pcpjax._reading.columns.magnitudes import measured, zero_point_of
from pcpjax._reading.readers import RawTable

_IN_WORDS = {
    "AB": re.compile(r"(?<![A-Za-z])AB(?![A-Za-z])|(?i:\bab[ _-]?(mag|system)|^ab$)"),
    "Vega": re.compile(r"(?i)(?<![a-z])vega"),
    "ST": re.compile(r"(?i)\bst[ _-]?(mag|system)|\(st\)|^st$"),
}
_KEYWORD = re.compile(r"(?i)(mag|phot)_?(sys|system|type)|system")
_SAID, USUAL, _BY_COLORS = "as the file says", "as is usual", "as its colours suggest"


class System(NamedTuple):
    """A column's system, in words why it is taken to be that, and the column's bands."""

    name: str
    why: str
    bands: tuple[str, ...]


def to_one_system(
    table: RawTable, bands: Mapping[str, tuple[str, ...]], said: str | None = None
) -> str | None:
    """Convert the columns that are in ST, or in another system than the first, and give that one.

    Args:
        bands: By column: its band, the two of a ready-made colour, or none if they are unknown.
        said: The system that the user states, which beats the file's comments.
    """
    stated = _of_columns(table, bands)
    if bands and not said and not any(stated.values()):
        stated = dict.fromkeys(bands, _of_table(table))
    aim = next(filter(None, stated.values()), None)
    has_fluxes = any(zero_point_of(table.unit(name)) is not None for name in bands)
    aim = "AB" if aim == "ST" or has_fluxes else aim
    for name, system in stated.items():
        if not (aim and system) or system == aim:
            continue
        if not bands[name]:
            raise InputError(
                f"column '{name}' holds {system} magnitudes, and making them {aim} ones takes its "
                "band. State 'band' or 'color_bands' under [photometry]."
            )
        first, *less = (ab_less(system, band) - ab_less(aim, band) for band in bands[name])
        shift = first - sum(less)
        table.columns[table.place(name)] = measured("magnitude", table.numbers(name)) + shift
        table.notices.append(f"'{name}' was converted from {system} to {aim}, by {shift:+.2f} mag.")
    if said and aim and said != aim:
        table.notices.append(
            f"The columns give {aim} magnitudes, but were taken for {said} ones, as 'system' says. "
            "If that is not meant, remove it from [photometry]."
        )
    return aim


def systems_of(
    choice: BandChoice, bands: Mapping[str, tuple[str, ...]], stated: Mapping[str, Any]
) -> dict[str, System]:
    """Decide the system of each column in use, from all of them together.

    Args:
        bands: As for `to_one_system`.
        stated: What is stated under [photometry].
    """
    table, by_band = choice.table, stated.get("systems") or {}
    said = _of_columns(table, bands)
    whole = None if by_band else stated.get("system")
    in_header = None if whole or by_band or any(said.values()) else bands and _of_table(table)
    marked = {band: system for name, system in said.items() for band in bands[name] if system}
    beside = min(marked.values()) if len(set(marked.values())) == 1 else None
    surveys = [survey for survey in surveys_of(table.names) if survey.system]
    modern = next((survey for survey in surveys if survey.system == "AB"), None)
    typical = _typical_magnitudes(table, bands, stated.get("zero_point"))
    likely, found = likely_systems(typical), {}
    for name, own in bands.items():
        band, column = own[0] if own else "", choice.named.get(name)
        is_old = band in LETTERS
        survey = (column and column.survey) or (None if is_old else modern)
        reasons = {
            _SAID: said[name] or in_header,
            "as stated": by_band.get(band) or whole,
            f"as in {survey and survey.name}": survey and survey.system,
            "as the other bands are": (not is_old or LETTERS & marked.keys()) and beside,
            _BY_COLORS if band in doubtful_bands(typical) else USUAL: likely.get(band, "Vega"),
        }
        found[name] = next(System(str(one), why, own) for why, one in reasons.items() if one)
    guessed = {one.bands[0]: one.name for one in found.values() if one.why == _BY_COLORS}
    if guessed:
        entries = ", ".join(f'{band} = "{system}"' for band, system in guessed.items())
        doubt = (
            f"The file does not give the system of {', '.join(guessed)}, and the colours suggest "
            f"{min(guessed.values())}. To confirm or change that, put system = {{ {entries} }} "
            "under [photometry]."
        )
        table.notices.append(Notice(doubt, "system", "warning"))
    return found


def implied_system(
    table: RawTable,
    shown: Mapping[str, tuple[str, ...]],
    systems: Mapping[str, System],
    stated: str | None,
) -> str | dict[str, str] | None:
    """Bring the columns `shown` to one system, and return their own as [photometry] states it."""
    aim = to_one_system(table, shown, stated)
    now = {n: aim if aim and systems[n].why == _SAID else systems[n].name for n in shown}
    own = {band: now[name] for name in shown for band in shown[name]}
    if all(systems[name].why in (USUAL, _BY_COLORS) for name in shown):
        typical = _typical_magnitudes(table, {n: one.bands for n, one in systems.items()}, None)
        own = {band: likely_systems(typical)[band] for band in own}
        is_plain = set(own.values()) <= {usual_system(*own)} and not doubtful_bands(own)
        return None if is_plain else own
    rest = {one.bands[0]: one.name for one in systems.values() if one.bands and one.why != _SAID}
    return min(now.values()) if len({*now.values(), *rest.values()}) == 1 else rest | own


def _typical_magnitudes(
    table: RawTable, bands: Mapping[str, tuple[str, ...]], zero_point: float | None
) -> dict[str, float]:
    """Return each band's median magnitude.

    A ready-made colour gives its two bands theirs, beside any that is known.
    """
    typical: dict[str, float] = {}
    for name, own in sorted(bands.items(), key=lambda item: len(item[1])):
        middle = 0.0
        with suppress(InputError):  # reported when the column is read
            is_color = len(own) != 1
            values = table.numbers(name) if is_color else magnitudes_in(table, name, zero_point)
            middle = float(np.median(known)) if len(known := values[np.abs(values) < 50]) else 0.0
        if len(own) == 2:
            typical.setdefault(own[1], typical.get(own[0], middle) - middle)
        if own:
            typical.setdefault(own[0], middle + (typical[own[1]] if len(own) == 2 else 0))
    return typical


def _of_columns(table: RawTable, names: Iterable[str]) -> dict[str, str | None]:
    said = {name: _of_column(table, name) for name in names}
    # Often only the first description says so.
    return dict.fromkeys(said, "ST") if set(said.values()) == {"ST", None} else said


def _of_column(table: RawTable, name: str) -> str | None:
    if zero_point_of(unit := table.unit(name)) is not None:
        return "AB"
    measurement = measurements([first := name.split(OR)[0]]).get(first)
    said = (
        system_in_words(unit)
        or (measurement.system if measurement else None)
        or system_in_words(name)
    )
    return said or system_in_words(table.descriptions.get(name, ""))


def _of_table(table: RawTable) -> str | None:
    texts = [value for key, value in table.keywords.items() if _KEYWORD.fullmatch(key)]
    texts += [text for _, text in table.remarks if re.search(r"(?i)mag|system|photom", text)]
    said = {system: text.strip() for text in texts if (system := system_in_words(text))}
    if len(said) != 1:
        if said:
            table.notices.append(
                f"The file speaks of {' and '.join(said)} magnitudes. State which these are, as "
                "'system' under [photometry]."
            )
        return None
    ((system, text),) = said.items()
    table.notices.append(f"The magnitudes are taken to be {system} ones, from '{text[:60]}'.")
    return system


def system_in_words(text: str) -> str | None:
    """Return the one system that a unit or a description names."""
    text = re.sub(r"(?i)\b(from|not)( the| in)? \w+", "", text.strip())
    found = [system for system, pattern in _IN_WORDS.items() if pattern.search(text)]
    return found[0] if len(found) == 1 else None
