"""What a catalogue holds that may matter and was not used, each with the way to use it."""

import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress

import numpy as np

from pcpjax._astronomy.bands import NEAR, apart
from pcpjax._astronomy.column_names import (
    Measurement,
    columns_named,
    listed,
    split_band,
    surveys_of,
)
from pcpjax._astronomy.conventions import METHODS
from pcpjax._astronomy.usual_columns import LOOKALIKES
from pcpjax._errors import InputError
from pcpjax._field.photometry import Photometry
from pcpjax._reading.columns import Columns
from pcpjax._reading.columns.bands import BandChoice
from pcpjax._reading.columns.magnitudes import is_understood, zero_point_of
from pcpjax._reading.columns.selection import selected
from pcpjax._reading.readers import RawTable

Sources = Mapping[str, list[str]]

_LIKE_A_PROBABILITY = re.compile(r"(?i)p(rob(ability)?)?_?gc|gc_?p(rob(ability)?)?")
_NO_PHOTOMETRY = re.compile(r"(?i)err|sig|ivar|flag|radius|^e_|_e$")
_LIKE_AN_ERROR = re.compile(r"(?i)err|sig|unc|^e[_ ]")
_LEAST_EXTINCTION = 0.05


def advice(
    columns: Columns, choice: BandChoice, alike: list[str], select: str | None, stated: Photometry
) -> list[str]:
    """Return the notices of what was passed over. `alike` look like photometry, and are unused."""
    table, sources = choice.table, columns.sources
    said = _probability_notices(table, sources) + _flag_notices(table, select)
    if stated.zero_point is None:
        said += _photometry_notices(table, sources, choice.named, alike)
    if "reddening" not in sources and not stated.extinction:
        column = choice.named.get(sources.get("magnitude", [""])[0])
        if column and not column.is_dereddened:
            said += _extinction_notices(table, str(stated.band or columns.photometry["band"]))
    return said


def choice_notices(sources: Sources, named: Collection[str]) -> list[str]:
    guessed = [
        f"{role} = " + (" - " if role == "color" else " with ").join(f"'{n}'" for n in names)
        for role, names in sources.items()
        if role not in (*named, "bands", "reddening")
    ]
    return [f"Columns were chosen by their names: {', '.join(guessed)}."] if guessed else []


def unused_columns(table: RawTable, used: Collection[str]) -> dict[str, list[str]]:
    """Return the columns that look like photometry, ids, flags or a reddening, by that kind."""
    found: dict[str, list[str]] = {}
    for number, name in enumerate(table.names, start=1):
        is_element = "[" in name[1:] and name.partition("[")[0] in table.names
        if name in used or f"col{number}" in used or is_element:
            continue
        kind = next((k for k, sign in LOOKALIKES.items() if re.search(sign, name.lower())), None)
        kind = kind or ("photometry" if _holds_photometry(table, name) else None)
        if kind and not (kind == "photometry" and _NO_PHOTOMETRY.search(name)):
            found.setdefault(kind, []).append(name)
    return found


def _probability_notices(table: RawTable, sources: Sources) -> list[str]:
    offer = next(filter(_LIKE_A_PROBABILITY.fullmatch, table.names), None)
    if not offer or "gc_probability" in sources:
        return []
    return [
        f"Column '{offer}' was not read as each source's chance of being a GC. For the sky "
        f'model to use it in place of photometry, put gc_probability = "{offer}" in [columns].'
    ]


def _photometry_notices(
    table: RawTable, sources: Sources, parsed: Mapping[str, Measurement], alike: list[str]
) -> list[str]:
    used = [name for role in ("magnitude", "color") for name in sources.get(role, ())]
    taken = {name for names in sources.values() for name in names}
    notices = [
        f"The unit of column '{name}', '{table.unit(name)}', was not understood, and it was read "
        f"as magnitudes. If that is wrong, state another with --units {name}=UNIT."
        for name in dict.fromkeys(used)
        if not is_understood(table.unit(name))
    ]
    read = parsed.get(used[0]) if used else None
    band = [read.band] if read else []
    if "magnitude" not in sources and alike:
        notices.append(_not_read("magnitude", "COLUMN", alike, table))
    elif "color" not in sources and (others := [n for n in alike if is_other(n, parsed, band)]):
        notices.append(_not_read("color", "BLUE,RED", others, table))
    if read and "magnitude_error" not in sources:
        notices += _error_notices([name for name in table.names if name not in taken], read.band)
    pair = [parsed[name] for name in sources.get("color", ()) if name in parsed]
    if len(pair) == 2 and pair[0].family != pair[1].family:
        notices.append(
            f"The colour is made of {listed(sources['color'])}, which may not be measured alike. "
            "To use others, give --columns color=BLUE,RED."
        )
    if read and read.band and not read.is_dereddened:
        clean = [c.name for c in parsed.values() if c.band == read.band and c.is_dereddened]
        if clean := [name for name in clean if name in alike]:
            notices.append(
                f"'{read.name}' was taken, and not the dereddened '{clean[0]}'. State 'extinction' "
                f"under [photometry], or give --columns magnitude={clean[0]}."
            )
    return notices


def _flag_notices(table: RawTable, select: str | None) -> list[str]:
    """Return a notice for each survey's flag that the selection does not look at."""
    notices = []
    for flag, form in (pair for survey in surveys_of(table.names) for pair in survey.flags):
        for name in columns_named(table.names, flag)[:1]:
            sound = form.format(name if name.isidentifier() else f"`{name}`")
            with suppress(InputError):
                if name.lower() not in str(select).lower() and (
                    count := selected(table, f"not ({sound})").sum()
                ):
                    notices.append(
                        f"Column '{name}' marks {count} of {len(table)} rows as repeated, spurious "
                        f'or undetected. They were kept: to leave them out, use --select "{sound}".'
                    )
    return notices


def _extinction_notices(table: RawTable, band: str) -> list[str]:
    """Return a notice of a survey's extinction in the magnitude's band, which is not taken off."""
    band = band.lower()
    forms = [one.extinction.format(band) for one in surveys_of(table.names) if one.extinction]
    return [
        f"Column '{name}' gives an extinction of {dimming:.2f}, which was not taken off. "
        f"To allow for it, put extinction = {dimming:.2f} under [photometry]."
        for name in [name for form in forms for name in columns_named(table.names, form)][:1]
        if (dimming := _extinction(table, name)) >= _LEAST_EXTINCTION
    ]


def _extinction(table: RawTable, name: str) -> float:
    try:
        values = table.numbers(name)
    except InputError:
        return 0.0
    typical = np.median(values[values > 0]) if np.any(values > 0) else np.nan
    return float(-2.5 * np.log10(typical) if "transmission" in name.lower() else typical)


def _error_notices(unused: Sequence[str], band: str) -> list[str]:
    alike = [
        name
        for name in unused
        if _LIKE_AN_ERROR.search(name) and (split_band(name)[0] or "").lower() == band.lower()
        if band or re.search(r"(?i)mag|flux", name)
    ]
    if not alike:
        return []
    return [
        f"No error of the magnitude was read, though the catalogue has {listed(alike)}. To use "
        "one, give --columns magnitude_error=COLUMN."
    ]


def _holds_photometry(table: RawTable, name: str) -> bool:
    """By its unit, or by a band or a method in its name together with its values."""
    if table.names.count(name) > 1 or len(name) < 2:
        return False
    if zero_point_of(table.unit(name)) is not None:
        return True
    has_method = not set(re.split(r"[\W_]+", name.lower())[1:]).isdisjoint([*METHODS, "pstotal"])
    if split_band(name)[0] or has_method or "mag" in table.unit(name):
        with suppress(InputError):
            known = (values := table.numbers(name))[np.abs(values) < 50]
            return 2 * int(np.sum((known > 15) & (known < 32))) > len(known)
    return False


def is_other(name: str, parsed: Mapping[str, Measurement], bands: Collection[str]) -> bool:
    """Return whether a column may be in another band than these."""
    band = parsed[name].band if name in parsed else split_band(name)[0]
    if not band:
        return bool(re.search(r"\d{3}", name))  # a filter that is not known here
    return all(apart(band, other) > NEAR for other in bands if other)


def _not_read(role: str, form: str, names: list[str], table: RawTable) -> str:
    single = [name for name in names if table.names.count(name) == 1]
    fluxes = [name for name in single if re.search(r"(?i)flux|^f_", name)]
    mend = ""
    if fluxes and zero_point_of(unit := table.unit(fluxes[0])) is None:
        mend = f" '{unit}' is no unit that gives magnitudes." if unit else ""
        mend += (
            " Fluxes take a unit, such as --units magnitude=uJy, or a 'zero_point' under "
            "[photometry]."
        )
    return (
        f"No {role} was read, though the catalogue has {listed(names)}. To use them, give "
        f"--columns {role}={form}.{mend}"
    )
