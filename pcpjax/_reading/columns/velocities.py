"""Line-of-sight velocities and their errors, in km/s."""

import re
from collections.abc import Mapping

import numpy as np

from pcpjax._astronomy.usual_columns import VELOCITY, VELOCITY_ERRORS
from pcpjax._errors import InputError
from pcpjax._reading.columns.features import error_column, without_stand_ins
from pcpjax._reading.columns.magnitudes import size_in
from pcpjax._reading.readers import RawTable, cells

NONE = "none"  # as `velocity`, it leaves a recognised column unread
_UCD = re.compile(r"spect\.dopplerveloc(\.opt)?(;(pos\.heliocentric|meta\.main))*")
_KM_PER_S = re.compile(r"(?i)|-+|km ?/ ?s(ec)?|km[ ._]?s\^?\{?-1\}?|kms")
_FEWEST = 2


def read_velocities(
    table: RawTable, named: Mapping[str, list[str]]
) -> tuple[dict[str, list[str]], dict[str, np.ndarray]]:
    """Return the columns that were used, and their values, by role."""
    if named.get("velocity") == [NONE]:
        return {"velocity": [NONE]}, {}
    if not (name := next(iter(named.get("velocity", ())), None) or _usual_column(table)):
        if "velocity_error" in named:
            raise InputError("columns: 'velocity_error' needs 'velocity' too.")
        return {}, {}
    usual = (column for column in table.names if column.lower() in VELOCITY_ERRORS)
    error = next(iter(named.get("velocity_error", ())), None) or error_column(table, name)
    sources = {"velocity": name, "velocity_error": error or next(usual, None)}
    try:
        values = {role: in_km_per_s(table, one, name) for role, one in sources.items() if one}
    except InputError as fault:
        if "velocity" in named or "velocity_error" in named:
            raise
        table.notices.append(f"No velocity was read: {fault}")
        return {}, {}
    velocity = values["velocity"]
    if np.sum(velocity == 0) > max(2, 5 * np.sum(np.abs(velocity[velocity != 0]) <= 2)):
        table.notices.append(f"In column '{name}', 0 was taken to mean no measurement.")
        velocity[velocity == 0] = np.nan
    if "velocity" not in named and len(np.unique(velocity[np.isfinite(velocity)])) < _FEWEST:
        return {}, {}
    return {role: [table.label(one)] for role, one in sources.items() if one}, values


def _usual_column(table: RawTable) -> str | None:
    single = [name for name in table.names if table.names.count(name) == 1]
    by_name = (n for n in single if re.fullmatch(VELOCITY, cells.name_and_unit(n)[0].lower()))
    return next(by_name, None) or next(
        (name for name in single if _UCD.fullmatch(table.ucds.get(name, ""))), None
    )


def in_km_per_s(table: RawTable, name: str, partner: str) -> np.ndarray:
    """Return a column in km/s. An error with no unit has its velocity's."""
    unit = (table.unit(name) or table.unit(partner)).strip()
    if (size := 1.0 if _KM_PER_S.fullmatch(unit) else size_in(unit, "km/s")) is None:
        raise InputError(f"column '{name}' is in '{unit}', which is no unit of velocity.")
    values = size * without_stand_ins(table.numbers(name))
    return values if name == partner else np.where(values >= 0, values, np.nan)
