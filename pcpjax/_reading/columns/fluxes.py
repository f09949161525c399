"""Every band of a catalogue that has three or more, as AB fluxes. A flux may be negative."""

from typing import Any

import numpy as np

from pcpjax._astronomy.bands import WAVELENGTHS, ab_less, apart, filter_of
from pcpjax._astronomy.column_names import split_band, surveys_of
from pcpjax._astronomy.conventions import INSTRUMENTS
from pcpjax._astronomy.luminosity import PER_MAGNITUDE
from pcpjax._errors import InputError
from pcpjax._reading.columns import magnitudes
from pcpjax._reading.columns.bands import BandChoice
from pcpjax._reading.columns.keys import FLUX, NANOJANSKY, error_of
from pcpjax._reading.readers import RawTable

NONE = "none"  # as `bands`, it leaves only the magnitude and the colour
_FEWEST = 3
_SAME_BAND = 0.02  # in the log of the wavelength
_LIMITS = (15.0, 35.0)  # an "error" in this range, beside a magnitude of 99, is a limit at one sd


def band_columns(
    choice: BandChoice, sources: dict[str, list[str]], zero_point: float | None
) -> dict[str, str]:
    """Return the column of each band: those that are named, or all that are measured alike."""
    named, magnitude = sources.get("bands"), sources.get("magnitude", [])
    if named == [NONE]:
        return {}
    columns = _named_bands(choice, named) if named else _usable_bands(choice, magnitude, zero_point)
    ordered = dict(sorted(columns.items(), key=lambda item: WAVELENGTHS[item[0]]))
    return ordered if len(ordered) >= _FEWEST else {}


def read_fluxes(
    choice: BandChoice, columns: dict[str, str], systems: dict[str, str], zero_point: float | None
) -> dict[str, np.ndarray]:
    """Return each band's flux and its error, as a field's columns. `systems` go by column."""
    values, notices = {}, choice.table.notices
    for band, name in columns.items():
        scale = 10 ** (-0.4 * ab_less(systems[name], band))
        flux, error = _flux_and_error(choice, name, zero_point)
        values[FLUX + band], values[error_of(FLUX + band)] = scale * flux, scale * error
    if said := [b + f" ({systems[n]})" * (systems[n] != "AB") for b, n in columns.items()]:
        notices.append(
            f"The sky model uses all of the bands {', '.join(said)}; any that is not marked is AB. "
            f"To choose them, give --columns bands=A,B,C or bands={NONE}."
        )
    if lacking := [band for band in columns if np.isnan(values[error_of(FLUX + band)]).all()]:
        notices.append(f"No errors were found for {', '.join(lacking)}, so they are guessed.")
    return values


def telescope_filters(choice: BandChoice, names: list[str]) -> list[str]:
    """Return the filters that these columns' names, or else their survey, tell from SDSS's."""
    found, survey = [], next(iter(surveys_of(choice.table.names)), None)
    for column in filter(None, map(choice.named.get, names)):
        telescope = INSTRUMENTS.get(column.telescope or (survey.name.lower() if survey else ""), "")
        found += [filter_of(band, telescope) for band in (column.band, column.less) if band]
    return list(dict.fromkeys(filter(None, found)))


def _named_bands(choice: BandChoice, named: list[str]) -> dict[str, str]:
    columns: dict[str, str] = {}
    for name in map(choice.table.label, named):
        parsed = choice.named.get(name)
        if not (band := parsed.band if parsed and not parsed.less else split_band(name)[0]):
            raise InputError(
                f"columns: 'bands' has '{name}', whose name holds no band that is known. Rename "
                "it, as in 'g_mag' or 'flux_F150W', or give it among the features."
            )
        if band in columns:
            raise InputError(f"columns: '{columns[band]}' and '{name}' are both in {band}.")
        columns[band] = name
    if len(columns) < _FEWEST:
        raise InputError(f"columns: 'bands' takes {_FEWEST} or more. For two, give 'color'.")
    return columns


def _usable_bands(
    choice: BandChoice, magnitude: list[str], zero_point: float | None
) -> dict[str, str]:
    """Return each band's column, but for any that is no band or was converted from the others."""
    columns: dict[str, str] = {}
    kept: list[np.ndarray] = []
    alike = choice.measured_alike(magnitude)
    alike[1:] = sorted(alike[1:], key=lambda column: not choice.error_of(column.name))
    for column in alike if len(alike) >= _FEWEST else ():
        values = magnitudes_in(choice.table, column.name, zero_point)[:20_000]
        if all(apart(column.band, band) > _SAME_BAND for band in columns) and _adds(values, kept):
            columns[column.band] = column.name
            kept.append(values)
    return columns


def _adds(values: np.ndarray, others: list[np.ndarray]) -> bool:
    """Return whether these follow the first of the other magnitudes, but are no sum of them all."""
    if not others:
        return bool(np.isfinite(values).any())
    both = np.isfinite(values + others[0])
    if both.sum() < 30:
        return bool(np.isfinite(values).any())
    color = values[both] - others[0][both]
    if abs(np.median(color)) > 6 or np.subtract(*np.quantile(color, [0.75, 0.25])) > 4:
        return False
    design = np.column_stack([np.ones(len(values)), *others])
    whole = np.isfinite(design.sum(axis=1) + values)
    if whole.sum() < 30:
        return True
    factors = np.linalg.lstsq(design[whole], values[whole])[0]
    rounding = 0.005 * np.linalg.norm([1, *factors[1:]])
    return bool(np.std(values[whole] - design[whole] @ factors) > rounding)


def _zero_point(table: RawTable, name: str, stated: float | None) -> float | None:
    return magnitudes.zero_point_of(table.unit(name)) if stated is None else stated


def magnitudes_in(table: RawTable, name: str, stated: float | None) -> np.ndarray:
    zero_point, values = _zero_point(table, name, stated), table.numbers(name)
    if zero_point is not None:
        return magnitudes.magnitudes_of(values, zero_point)
    if fault := magnitudes.flux_fault(table, name):
        raise InputError(fault)
    return magnitudes.measured("magnitude", values)


def _flux_and_error(
    choice: BandChoice, name: str, stated: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return a column's flux and its error, in nanojanskys if it is in AB.

    Both are NaN where it was not measured.
    """
    table, zero_point = choice.table, _zero_point(choice.table, name, stated)
    partner, values = next(iter(choice.error_of(name)), None), table.numbers(name)
    errors = magnitudes.sigmas(table, partner) if partner else np.full(len(values), np.nan)
    if zero_point is not None:
        unit = table.unit(partner) if partner and stated is None else ""
        of_error = magnitudes.zero_point_of(magnitudes.inverse_square_of(unit) or unit)
        flux = values * _flux_of(zero_point)
        error = errors * _flux_of(zero_point if of_error is None else of_error)
        if partner and magnitudes.holds_magnitudes(partner, table.unit(partner)):
            error = np.abs(flux) * errors * PER_MAGNITUDE
        # An error of 0, a weight of 0 or a flux of -99 marks a band that was not observed.
        absent = np.isin(values, (-99, -999, -9999)) | ((values == 0) & ~(errors > 0))
        return np.where(absent, np.nan, flux), np.where(absent | ~(error > 0), np.nan, error)
    flux = _flux_of(magnitudes.measured("magnitude", values))
    error = flux * magnitudes.measured("magnitude_error", errors) * PER_MAGNITUDE
    undetected = (values > 50) & (errors > _LIMITS[0]) & (errors < _LIMITS[1])
    flux[undetected], error[undetected] = 0.0, _flux_of(errors[undetected])
    if f"l_{name}" in table.names:  # VizieR's mark of a limit: the flux is anywhere below it
        is_limit = np.isin(table.labels(f"l_{name}"), (">", ">="))
        flux[is_limit] = error[is_limit] = flux[is_limit] / 2
    return flux, np.where(error > 0, error, np.nan)


def _flux_of(magnitude: Any) -> Any:
    return 10 ** (0.4 * (NANOJANSKY - magnitude))
