"""Choosing a magnitude, a colour and their errors from a catalogue's bands."""

import math
import re
from collections.abc import Iterable, Mapping
from itertools import permutations
from typing import Any

import numpy as np

from pcpjax._astronomy.bands import ASSUMED_BAND, WAVELENGTHS, BandColumn, band_columns
from pcpjax._errors import InputError
from pcpjax._field.columns.magnitudes import looks_like_flux, zero_point_of
from pcpjax._field.readers import RawTable

_APPARENT = (10.0, 35.0)
_ERROR_NAMES = ("{}_error", "{}_err", "{}err", "e_{}", "err_{}", "{}_e", "{}_unc", "sigma_{}")
_MAGNITUDE_ERRORS = ("magnitude_error", "mag_error", "mag_err", "magerr", "e_mag", "m_err", "merr")
_NAMELESS_ERROR = re.compile(r"(?i)(mag_?)?(err|error|sigma|unc)([_.]?\d+)?")


class BandChoice:
    """The columns of a table that hold photometry.

    Args:
        taken: Columns with another role, such as a position called y.
        fluxes: Look for fluxes in place of magnitudes.
    """

    def __init__(self, table: RawTable, taken: Iterable[str], fluxes: bool) -> None:
        self.table, self.fluxes = table, fluxes
        self.named = band_columns(name for name in table.names if name not in set(taken))
        usable = [c for c in self.named.values() if not c.is_error and self._is_plausible(c)]
        self.colors = [column for column in usable if column.less]
        self.bands = [column for column in usable if not column.less]
        if len(usable) == 1 and usable[0].is_plain and not self.colors:
            self.bands, self.colors = [], []

    def magnitude(self, band: str | None) -> list[str]:
        """The column in that band, or else in the band nearest to I."""
        among = [column for column in self.bands if band in (None, column.band)]
        best = min(among, key=lambda c: (_apart(c.band, ASSUMED_BAND), c.rank), default=None)
        return [best.name] if best else []

    def color(self, magnitude: list[str]) -> list[str]:
        """A blue band less the magnitude's; failing that, any colour that there is."""
        own = self.named.get(next(iter(magnitude or self.magnitude(None)), ""))
        others = [c for c in self.bands if own and _apart(c.band, own.band) > 0.1]
        if own and others:
            # Towards g, colours tell GCs best from other things. Beyond it, GCs are too faint.
            aim = "g" if WAVELENGTHS[own.band] > 0.52 else ASSUMED_BAND
            other = min(others, key=lambda c: (c.words != own.words, _apart(c.band, aim), c.rank))
            return [c.name for c in sorted((own, other), key=lambda c: WAVELENGTHS[c.band])]
        best = min(self.colors, key=lambda c: _apart(c.band, "g"), default=None)
        return [best.name] if best else []

    def magnitude_error(self, magnitude: list[str]) -> list[str]:
        if not magnitude:
            return []
        usual = () if self.fluxes else _MAGNITUDE_ERRORS
        return self._error(magnitude[0]) or self._first_error(usual)

    def color_error(self, color: list[str]) -> list[str]:
        """The colour's own error, or else those of both its bands."""
        if len(color) == 1 and (own := self._error(color[0])):
            return own
        pair = self._pair(color)
        if len(color) == 2 and not self.fluxes:
            for name in self.table.names:
                if (own := self._named_error(name)) and self._is_difference(name, *color):
                    return own
        errors = [error for name in pair for error in self._error(name) or self._twins_error(name)]
        return errors if len(errors) == 2 else []

    def implied(self, sources: Mapping[str, list[str]]) -> dict[str, Any]:
        """What the names of the chosen columns say, as keys of [photometry]."""
        magnitude = self.named.get(next(iter(sources.get("magnitude", [])), ""))
        color = sources.get("color", [])
        bands = [self.named[name].band for name in self._pair(color) if name in self.named]
        if len(color) == 1 and (own := self.named.get(color[0])) and own.less:
            bands = [own.band, own.less]
        return {
            "band": magnitude.band if magnitude and not magnitude.less else None,
            "system": magnitude and magnitude.system,
            "color_bands": bands if len(bands) == 2 else None,
        }

    def _pair(self, color: list[str]) -> list[str]:
        """The two columns that a colour is made of. For a ready-made one, the values tell."""
        if len(color) != 1:
            return color
        pairs = permutations([column.name for column in self.bands[:12]], 2)
        return list(next((pair for pair in pairs if self._is_difference(color[0], *pair)), ()))

    def _error(self, name: str) -> list[str]:
        own = self.named.get(name)
        same = [c for c in self.named.values() if own and c.is_error and c[1:3] == own[1:3]]
        alike = [c.name for c in same if own and c.words == own.words]
        bare = [c.name for c in same if set(c.words) <= {"mag"} and not self.fluxes]
        after = self.table.names[self.table.place(name) + 1 :][:1]
        beside = [other for other in after if _NAMELESS_ERROR.fullmatch(other)]
        return self._named_error(name) or self._first_error([*alike, *bare, *beside])

    def _named_error(self, name: str) -> list[str]:
        sextractor = re.sub(r"(?i)^(mag|flux)_", r"\1err_", name)
        names = [sextractor] * (sextractor != name) + [form.format(name) for form in _ERROR_NAMES]
        return self._first_error(names)

    def _twins_error(self, name: str) -> list[str]:
        """A magnitude that was converted from a near band shares that band's error."""
        own = self.named.get(name)
        twins = (c for c in self.bands if own and _apart(c.band, own.band) < 0.05)
        return next((error for twin in twins if (error := self._error(twin.name))), [])

    def _first_error(self, names: Iterable[str]) -> list[str]:
        by_case = {name.lower(): name for name in self.table.names}
        for wanted in names:
            name = wanted if wanted in self.table.names else by_case.get(wanted.lower())
            # e_imag is not the error of Imag.
            if name and name != wanted and len(by_case) < len(self.table.names):
                continue
            if name and 0 <= self._typical(name) < (math.inf if self.fluxes else 2):
                return [name]
        return []

    def _is_plausible(self, column: BandColumn) -> bool:
        if self.table.names.count(column.name) > 1:
            return False
        if self.fluxes:
            named = not column.less and not {"mag", "magnitude"} & set(column.words)
            is_declared = zero_point_of(self.table.unit(column.name)) is not None
            return named and (is_declared or not column.is_plain) and self._typical(column.name) > 0
        low, high = (-6.0, 6.0) if column.less else _APPARENT
        if column.is_flux or not low < self._typical(column.name) < high:
            return False
        is_declared = zero_point_of(self.table.unit(column.name)) is not None
        return bool(column.less) or not (is_declared or looks_like_flux(self._numbers(column.name)))

    def _numbers(self, name: str) -> np.ndarray:
        try:
            values = self.table.numbers(name)
        except InputError as error:  # a column that nobody asked for never stops a read
            if name in self.named and not self.named[name].is_plain:
                self.table.notices.append(f"A band was passed over: {error}")
            return np.full(len(self.table), np.nan)
        return values if self.fluxes else np.where(np.abs(values) < 50, values, np.nan)

    def _typical(self, name: str) -> float:
        values = self._numbers(name)
        return float(np.nanmedian(values)) if np.isfinite(values).any() else math.nan

    def _is_difference(self, name: str, first: str, second: str) -> bool:
        misses = np.abs(self._numbers(first) - self._numbers(second) - self._numbers(name))
        misses = misses[np.isfinite(misses)]
        return len(misses) >= 3 and bool(np.quantile(misses, 0.9) < 0.016)  # rounding to 0.01


def _apart(band: str, other: str) -> float:
    return abs(math.log(WAVELENGTHS[band] / WAVELENGTHS[other]))
