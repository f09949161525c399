"""The units of columns: as the user states them, as a survey has them, and mmag made mag."""

from collections import Counter
from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any

from pcpjax._astronomy.column_names import Measurement, measurements, surveys_of
from pcpjax._astronomy.conventions import INSTRUMENTS
from pcpjax._errors import InputError, naming
from pcpjax._reading.columns.bands import parts_of
from pcpjax._reading.columns.magnitudes import holds_magnitudes, size_in, zero_point_of
from pcpjax._reading.readers import RawTable, cells

_PHOTOMETRIC = ("magnitude", "color", "magnitude_error", "color_error")


def with_units(table: RawTable, stated: Any, sources: Mapping[str, list[str]]) -> RawTable:
    """Return a copy of the table that has the stated units.

    A selection sees the file's own numbers.

    Args:
        stated: Units by role or by column. They beat those of the file.
        sources: The columns of each role, as far as they are known.
    """
    changing = ("names", "columns", "units", "notices", "descriptions")
    table = replace(table, **{key: copy(getattr(table, key)) for key in changing})
    with naming("units"):
        if not isinstance(stated, Mapping | None):
            raise InputError('give a unit for each role or column, such as {"ra": "hours"}.')
        for key, unit in (stated or {}).items():
            _check(key, str(unit))
            is_flux = key not in ("ra", "dec") and zero_point_of(str(unit)) is not None
            names = sources.get(key, [] if key in _PHOTOMETRIC else [key])
            if is_flux and key == "magnitude":  # a catalogue's fluxes share their unit
                names = [*names, *(one.name for one in _bare_fluxes(table) if not one.is_error)]
            if not names:
                raise InputError(f"name the column of '{key}' under [columns] too.")
            for name in (part for one in names for part in parts_of(table, one)):
                table.units[table.place(name)] = str(unit)
    if "ra" in sources and not table.unit(dec := sources["dec"][0]):
        is_radians = table.unit(sources["ra"][0]).lower().startswith("rad")
        table.units[table.place(dec)] = "rad" if is_radians else ""
    for k, name in enumerate(table.names):
        unit = table.units[k] or cells.name_and_unit(name)[1]
        if "mag" in unit.lower() and (size := size_in(unit, "mag")) not in (None, 1):
            try:
                table.columns[k], table.units[k] = table.numbers(name) * size, "mag"
            except InputError:  # reported if the column is used
                continue
    return table


def assume_flux_units(table: RawTable) -> dict[str, str]:
    """Give fluxes the unit in their names, or else their survey's. Return a notice for those."""
    surveys = {survey.flux_unit: survey for survey in surveys_of(table.names)[::-1]}
    known, assumed = [survey for unit, survey in surveys.items() if unit], {}
    for column in _bare_fluxes(table):
        # In a cross-match, a flux that names no survey may be any table's.
        is_plain = len(known) == 1 and not column.origin - INSTRUMENTS.keys()
        survey = column.survey or (known[0] if is_plain else None)
        if column.unit:
            table.units[table.place(column.name)] = column.unit
        elif survey and survey.flux_unit and not column.is_error:  # an error has its flux's
            table.units[table.place(column.name)] = survey.flux_unit
            assumed[column.name] = (
                f"The fluxes of {survey.name} have no unit, and were taken to be in "
                f"{survey.flux_unit}, as is usual. To state one, use --units magnitude=UNIT."
            )
    return assumed


def _bare_fluxes(table: RawTable) -> list[Measurement]:
    single = [name for name, count in Counter(table.names).items() if count == 1]
    return [c for c in measurements(single).values() if c.is_flux and not table.unit(c.name)]


def _check(key: str, unit: str) -> None:
    if key in ("ra", "dec") and not cells.degrees_in(unit):
        raise InputError(f'\'{unit}\' is no unit of angle, such as "deg", "hours" or "rad".')
    is_photometric = holds_magnitudes("", unit) or zero_point_of(unit) is not None
    if key in _PHOTOMETRIC and not is_photometric:
        raise InputError(
            f'\'{unit}\' is no unit of brightness, such as "mag", "mmag", "uJy" or "nanomaggy". '
            "For counts, give 'zero_point' under [photometry]."
        )
    if not (is_photometric or cells.is_unit(unit) or size_in(unit, unit)):
        raise InputError(f"'{unit}' is no unit that pcpjax knows.")
