"""Choosing a magnitude, a colour and their errors, by the names and the contents of columns.

Within a band, point-source photometry comes first, and dereddened before raw. A column is passed
over if it has under 80% as many values as another. Columns that differ only in their camera or
table fill each other's blanks, if they agree to 0.3 mag where both have values. Euclid's own bands
come before its external ones, and Gaia's are used only where there are no others.
"""

import math
import re
from collections.abc import Iterable, Mapping
from itertools import permutations, product
from typing import Any

import numpy as np

from pcpjax._astronomy.bands import ASSUMED_BAND, NEAR, WAVELENGTHS, apart, is_gaias
from pcpjax._astronomy.column_names import Measurement, measurements, split_band
from pcpjax._astronomy.conventions import DEREDDENED_WORDS
from pcpjax._astronomy.usual_columns import ERRORS, MAGNITUDE_ERRORS
from pcpjax._errors import InputError
from pcpjax._reading.columns.magnitudes import looks_like_flux, measured, zero_point_of
from pcpjax._reading.readers import RawTable

_SAMPLE = 20_000  # rows, which tell well enough what a column holds
_APPARENT = (10.0, 35.0)
FILLED = 0.8  # a column with fewer values than this share of another's is patchy beside it
OR = "|"  # between columns, each of which fills the blanks of those before it
_SAME_MAGNITUDE = 0.3  # two cameras that measure one quantity agree to this
_NAMELESS_ERROR = re.compile(r"(?i)(mag_?)?(err|error|sigma|unc)([_.]?\d+)?")


def parts_of(table: RawTable, name: str) -> list[str]:
    """Return the columns that a name stands for: one, or several that fill each other's blanks."""
    if OR not in name or name in table.names:
        return [name]
    return [table.label(part) for part in name.split(OR) if part != "none"]


class BandChoice:
    """The columns of a table that hold photometry. Those that it merges are added to the table.

    Args:
        taken: Columns with another role, such as a position called y.
        fluxes: Look only for fluxes, in any unit. Otherwise a flux counts if its unit is known.
        chosen: Whether each row is selected. Only those count towards how full a column is.
    """

    def __init__(
        self, table: RawTable, taken: Iterable[str], fluxes: bool, chosen: np.ndarray | None
    ) -> None:
        self.table, self.fluxes, self._step = table, fluxes, len(table) // _SAMPLE + 1
        is_narrowed = chosen is not None and chosen[:: self._step].any()
        self._rows: Any = chosen[:: self._step] if chosen is not None and is_narrowed else ...
        self.named = {n: c for n, c in measurements(table.names).items() if n not in set(taken)}
        self.merged: dict[str, list[str]] = {}
        self._errors: dict[str, list[str]] = {}
        self._shares: dict[str, float] = {}
        columns = [c for c in self.named.values() if not c.is_error and c.band]
        usable = [column for column in columns if self._is_plausible(column)]
        usable = [c for c in usable if not is_gaias(c.band)] or usable  # it reaches few GCs
        known = [column for column in usable if not column.strange]
        if len(known) == 1 and known[0].is_plain and not known[0].less:
            usable.remove(known.pop())
        twins: dict[tuple, list[Measurement]] = {}
        for column in columns:
            is_awaited = table.is_sample and table.names.count(column.name) == 1
            if column in usable or (is_awaited and not self.share(column.name)):
                is_vega = "vega" in table.descriptions.get(column.name, "").lower()
                kind = column.quantity, table.unit(column.name), is_vega
                twins.setdefault(kind, []).append(column)
        self.all = [c for some in twins.values() for c in self._merge(some) if self.share(c.name)]
        # A name with unknown words may be of another quantity, so it leads only if it must.
        is_enough = any(not column.strange for column in self.filled(self.all))
        leading = [column for column in self.all if not (column.strange and is_enough)]
        self.colors = self.filled([column for column in leading if column.less])
        self.bands = [column for column in leading if not column.less]

    def share(self, name: str) -> float:
        """Return the share of the rows in which a column was measured."""
        if name not in self._shares:
            self._shares[name] = float(np.mean(self._held(name))) if len(self.table) else 1.0
        return self._shares[name]

    def filled(self, columns: list[Measurement]) -> list[Measurement]:
        """Return those that are not patchy beside the fullest."""
        most = max((self.share(column.name) for column in columns), default=0)
        return [column for column in columns if self.share(column.name) >= FILLED * most]

    def add_merged(self, names: list[str]) -> str:
        """Add a column with the first value that each row has, and one with that value's error."""
        table = self.table
        if (merged := OR.join(names)) in table.names or len(names) == 1:
            return merged
        errors = [next(iter(self.error_of(name)), "none") for name in names]
        if len({table.unit(name) for name in names}) > 1:
            raise InputError(f"columns: those in '{merged}' differ in their units.")
        first = np.argmax([self._is_measured(name, table.numbers(name)) for name in names], axis=0)
        for parts in (names, errors):
            if known := [name for name in parts if name != "none"]:
                blank = np.full(len(table), np.nan)
                values = [table.numbers(name) if name in known else blank for name in parts]
                joined = OR.join(parts)
                table.append(joined, np.choose(first, values), table.unit(known[0]))
                table.describe(joined, table.descriptions.get(known[0], ""))
                self.merged[joined] = known
        self._errors[merged] = [OR.join(errors)] * (OR.join(errors) in self.merged)
        if names[0] in self.named:
            self.named[merged] = self.named[names[0]]._replace(name=merged)
        return merged

    def _merge(self, twins: list[Measurement]) -> list[Measurement]:
        """Merge the fullest column of a quantity with those that cover other rows."""
        first, *others = sorted(twins, key=lambda column: -self.share(column.name))
        names, held = [first.name], self._held(first.name)
        for other in others:
            own = self._held(other.name)
            ours, theirs = (self._numbers(c.name)[self._rows] for c in (first, other))
            ours, theirs = (values[own & self._held(first.name)] for values in (ours, theirs))
            gaps = 1.086 * (1 - theirs / ours) if self._is_flux(first.name) else ours - theirs
            agrees = not len(gaps) or abs(np.median(gaps)) < _SAME_MAGNITUDE
            if agrees and (np.any(own & ~held) or (self.table.is_sample and not own.any())):
                names, held = [*names, other.name], held | own
        if len(names) == 1 or not held.any():
            return twins
        return [self.named[self.add_merged(names)], *(c for c in others if c.name not in names)]

    def magnitude(self, band: str | None) -> list[str]:
        """Choose the best column in that band, or else in the band nearest to I."""
        among = [column for column in self.bands if band in (None, column.band)]
        if not among:  # a number in the name, or a place in a vector, may stand for any band
            among = [
                column
                for column in self.named.values()
                if not (column.band or column.is_error or "[" in column.name)
                and (column.method.startswith("ap") or not any(map(str.isdigit, column.words)))
                and self._is_plausible(column)
            ]
        best = min(
            self.filled(among),
            key=lambda c: (c.is_external, apart(c.band or ASSUMED_BAND, ASSUMED_BAND), c.rank),
            default=None,
        )
        return [best.name] if best else []

    def color(self, magnitude: list[str]) -> list[str]:
        """Choose a blue band less the magnitude's, both measured alike; or else any colour."""
        measurement = self.named.get(next(iter(magnitude), ""))
        if measurement is None or not measurement.band:
            measurement = self.named.get(next(iter(self.magnitude(None)), ""))
        if measurement and measurement.band:
            # Towards g, colours tell GCs best from other things. Beyond it, GCs are too faint.
            aim = "g" if WAVELENGTHS[measurement.band] > 0.52 else ASSUMED_BAND
            others = self.filled([c for c in self.bands if apart(c.band, measurement.band) > NEAR])
            own = self.filled([c for c in self.bands if c.band == measurement.band])

            def cost(pair: tuple[Measurement, Measurement]) -> tuple:
                a, b = pair
                is_mixed = a.origin != b.origin and not b.is_external
                unlike = a.family != b.family, a != measurement, is_mixed
                return *unlike, apart(b.band, aim), a.rank, b.rank

            if pair := min(product([measurement, *own], others), key=cost, default=None):
                return [c.name for c in sorted(pair, key=lambda c: WAVELENGTHS[c.band])]
        best = min(self.colors, key=lambda c: apart(c.band, "g"), default=None)
        return [best.name] if best else []

    def measured_alike(self, magnitude: list[str]) -> list[Measurement]:
        """Choose a column for each band, the magnitude's first.

        They come from the family with the most bands.
        """
        chosen = self.named.get(next(iter(magnitude), ""))
        families: dict[frozenset[str], dict[str, Measurement]] = {}
        single = [column for column in self.all if not column.less]
        origin = chosen.origin if chosen else None
        for column in sorted(single, key=lambda c: (bool(c.strange), c.origin != origin, c.rank)):
            if column in self.filled([other for other in single if other.band == column.band]):
                families.setdefault(column.family, {}).setdefault(column.band, column)
        usual = families.get(chosen.family, {}) if chosen else {}
        best = usual if len(usual) > 2 else max(families.values(), key=len, default={})
        aim = (chosen and chosen.band) or ASSUMED_BAND
        return sorted(best.values(), key=lambda column: apart(column.band, aim))

    def magnitude_error(self, magnitude: list[str]) -> list[str]:
        if not magnitude:
            return []
        usual = () if self._is_flux(magnitude[0]) else MAGNITUDE_ERRORS
        return self.error_of(magnitude[0]) or self._first_error(usual, magnitude[0])

    def color_error(self, color: list[str]) -> list[str]:
        """Choose the colour's own error, or else those of both its bands."""
        if len(color) == 1 and (its_error := self.error_of(color[0])):
            return its_error
        pair = self._pair(color)
        if len(color) == 2 and not any(map(self._is_flux, color)):
            for name in self.table.names:
                if (its_error := self._named_error(name)) and self._is_difference(name, *color):
                    return its_error
        errors = [
            error for name in pair for error in self.error_of(name) or self._twins_error(name)
        ]
        return errors if len(errors) == 2 else []

    def implied(self, sources: Mapping[str, list[str]]) -> dict[str, Any]:
        """Return what the names of the chosen columns say, as keys of [photometry]."""
        magnitude = self.named.get(name := next(iter(sources.get("magnitude", [])), ""))
        band = (
            split_band(name)[0] if magnitude is None else "" if magnitude.less else magnitude.band
        )
        color = sources.get("color", [])
        bands = [self.named[name].band for name in self._pair(color) if name in self.named]
        if len(color) == 1 and (measurement := self.named.get(color[0])) and measurement.less:
            bands = [measurement.band, measurement.less]
        return {
            "band": band or None,
            "color_bands": bands if len(bands) == 2 and all(bands) else None,
        }

    def _pair(self, color: list[str]) -> list[str]:
        """Return the two columns that a colour is made of.

        For a ready-made one, the values tell.
        """
        if len(color) != 1:
            return color
        pairs = permutations([column.name for column in self.bands[:12]], 2)
        return list(next((pair for pair in pairs if self._is_difference(color[0], *pair)), ()))

    def error_of(self, name: str) -> list[str]:
        """Return the column of its errors, if any, and never one that is another column's."""
        if name in self._errors:
            return self._errors[name]
        alike = []
        if own := self.named.get(name):
            same = [
                c for c in self.named.values() if c[1:3] == own[1:3] and c.name not in self.merged
            ]
            # Taking off the extinction leaves the error as it was, so few catalogues repeat it.
            spellings = (own.words, own.words - {*DEREDDENED_WORDS}, own.words - {"f"})
            alike = [c for words in spellings for c in same if c.is_error and c.words == words]
            owned = {c.words - {"mag"} for c in same if not c.is_error and self._is_plausible(c)}
            kind = {"flux"} if self._is_flux(name) else {"mag"}
            alike += [
                c
                for c in same
                if c.is_error
                and c.words <= own.words | kind
                and (c.is_flux or kind == {"mag"})
                and c.words - {"mag"} not in owned - {own.words - {"mag"}}
            ]
        after = self.table.names[self.table.place(name) + 1 :][:1]
        beside = [other for other in after if _NAMELESS_ERROR.fullmatch(other)]
        return self._named_error(name) or self._first_error(
            [*(c.name for c in alike), *beside], name
        )

    def _named_error(self, name: str) -> list[str]:
        sextractor = re.sub(r"(?i)^(mag|flux)_", r"\1err_", name)
        names = [form.format(name) for form in (*ERRORS, "{}_e", "e{}", "d{}")]
        return self._first_error([sextractor] * (sextractor != name) + names, name)

    def _twins_error(self, name: str) -> list[str]:
        """Return the error column of a nearly equal band.

        A magnitude that was converted from a near band shares that band's error.
        """
        measurement = None if self._is_flux(name) else self.named.get(name)
        twins = (
            c
            for c in self.bands
            if measurement and measurement.band and apart(c.band, measurement.band) < 0.05
        )
        return next((error for twin in twins if (error := self.error_of(twin.name))), [])

    def _first_error(self, names: Iterable[str], of: str) -> list[str]:
        limit = math.inf if self._is_flux(of) else 2
        by_case = {name.lower(): name for name in self.table.names}
        for wanted in names:
            name = wanted if wanted in self.table.names else by_case.get(wanted.lower())
            # e_imag is not the error of Imag.
            if name and name != wanted and len(by_case) < len(self.table.names):
                continue
            if name and (self._typical(name, limit > 2) < limit or not self.share(of)):
                return [name]
        return []

    def _is_flux(self, name: str) -> bool:
        return self.fluxes or self._has_flux_unit(name)

    def _has_flux_unit(self, name: str) -> bool:
        is_single = self.table.names.count(name) == 1
        return is_single and zero_point_of(self.table.unit(name)) is not None

    def _is_plausible(self, column: Measurement) -> bool:
        name = column.name
        if self.table.names.count(name) > 1 or self.table.columns[self.table.place(name)].ndim > 1:
            return False
        if self._is_flux(name):
            is_named = self._has_flux_unit(name) or (
                not column.is_plain and not column.is_magnitude
            )
            return is_named and not column.less and bool(np.any(self._numbers(name) > 0))
        low, high = (-6.0, 6.0) if column.less else _APPARENT
        if column.is_flux:
            return False
        values = self._numbers(name)
        values = values[np.abs(values) < 50]
        if not len(values) or not low < np.median(values) < high:
            return False
        return bool(column.less) or not looks_like_flux(values)

    def _numbers(self, name: str) -> np.ndarray:
        try:
            return self.table.numbers(name)[:: self._step]
        except InputError as error:  # a column that nobody asked for never stops a read
            if name in self.named and not self.named[name].is_plain:
                self.table.notices.append(f"A band was passed over: {error}")
            return np.full(len(self.table), np.nan)[:: self._step]

    def _held(self, name: str) -> np.ndarray:
        return self._is_measured(name, self._numbers(name))[self._rows]

    def _is_measured(self, name: str, values: np.ndarray) -> np.ndarray:
        """Return whether each value is a measurement.

        A negative flux is a measurement, and one of exactly 0 is none.
        """
        if self._is_flux(name):
            return np.isfinite(values) & ~np.isin(values, (0, -99, -999, -9999)) & (values > -1e9)
        return np.isfinite(measured("magnitude", values))

    def _typical(self, name: str, is_flux: bool) -> float:
        values = self._numbers(name)
        values = values[(values >= 0) & (values < (math.inf if is_flux else 15))]  # more is a limit
        return float(np.median(values)) if len(values) else math.nan

    def _is_difference(self, name: str, first: str, second: str) -> bool:
        one, other, stated = np.broadcast_arrays(*map(self._numbers, (first, second, name)))
        misses = np.abs(one - other - stated)[np.all(np.abs([one, other, stated]) < 50, axis=0)]
        return len(misses) >= 3 and bool(np.quantile(misses, 0.9) < 0.016)  # rounding to 0.01
