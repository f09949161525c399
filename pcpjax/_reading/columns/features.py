"""Features: further columns that tell GCs from the rest, such as a size or a sharpness."""

from collections.abc import Mapping

import numpy as np

from pcpjax._astronomy.usual_columns import ERRORS
from pcpjax._errors import InputError, naming
from pcpjax._reading.columns.keys import FEATURE, error_of
from pcpjax._reading.readers import RawTable

_STAND_INS = (99.0, 99.99, 99.999, 999.0, 9999.0, 99999.0)


def read_features(table: RawTable, names: list[str]) -> dict[str, np.ndarray]:
    """Read features as a field's columns, each with its error if one goes by a usual name."""
    values = {}
    for name in names:
        with naming("features"):
            values[FEATURE + name] = _numbers(table, name)
            if error := error_column(table, name):
                values[error_of(FEATURE + name)] = table.numbers(error)
                table.notices.append(f"'{error}' is taken to be the error of '{name}'.")
    return values


def error_column(table: RawTable, name: str) -> str | None:
    first, *rest = name.split("_")  # as in SExtractor's SPREADERR_MODEL
    wanted = [form.format(name) for form in (*ERRORS, "{}_sigma")]
    wanted.append("_".join([f"{first}err", *rest]))
    by_case = {column.lower(): column for column in table.names}
    return next(filter(None, (by_case.get(column.lower()) for column in wanted)), None)


def checked_features(columns: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return the features among a field's columns, with NaN for the sentinels."""
    checked = {}
    for key in (key for key in columns if key.startswith(FEATURE)):
        checked[key] = values = without_stand_ins(columns[key])
        known = values[np.isfinite(values)]
        if len(values) > 1 and (not len(known) or np.ptp(known) == 0):
            fault = f"is {known[0]:g} for every source" if len(known) else "holds no number"
            raise InputError(
                f"features: '{key.removeprefix(FEATURE)}' {fault}, so it cannot tell GCs from the "
                "rest. Leave it out."
            )
        if (errors := columns.get(error_of(key))) is not None:
            checked[error_of(key)] = np.where(errors >= 0, without_stand_ins(errors), np.nan)
    return checked


def without_stand_ins(values: np.ndarray) -> np.ndarray:
    """Blank 99, -999 and the like, unless other values lie near them."""
    values = values.copy()
    for number in (sign * size for size in _STAND_INS for sign in (1, -1)):
        same = np.abs(values - number) < 1e-5 * abs(number)
        if same.any() and same.sum() > np.sum(np.abs(values[~same] - number) < 0.2 * abs(number)):
            values[same] = np.nan
    return values


def _numbers(table: RawTable, name: str) -> np.ndarray:
    try:
        return table.numbers(name)
    except InputError as error:
        if table.columns[table.place(name)].ndim > 1:
            raise
        raise InputError(f"{error} A feature is a number: for a class, use --select.") from None
