"""Taking the Milky Way's dust out of the magnitudes, by a column of its E(B-V)."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from pcpjax._astronomy.bands import ASSUMED_BAND, extinction_per_reddening
from pcpjax._astronomy.column_names import columns_named, surveys_of
from pcpjax._astronomy.usual_columns import REDDENINGS
from pcpjax._errors import InputError
from pcpjax._reading.columns.bands import BandChoice
from pcpjax._reading.columns.fluxes import NONE
from pcpjax._reading.columns.keys import FLUX, error_of
from pcpjax._reading.readers import RawTable

_CORRECTED = re.compile(
    r"(?i)(?<!not )(?<!un)(de-?reddened|(extinction|reddening)[ -](corrected|free)"
    r"|corrected for( \w+){0,2} (extinction|reddening|dust))"
)
_MOST = 9.0  # beyond it, a value stands for none


def deredden(
    choice: BandChoice,
    sources: dict[str, list[str]],
    bands: Mapping[str, tuple[str, ...]],
    values: dict[str, Any],
    stated: Mapping[str, Any],
) -> float | None:
    """Correct the values, and enter the column in `sources`. Return any extinction that is left.

    Args:
        bands: By column: its band, the two of a ready-made colour, or none if they are unknown.
        stated: What is stated under [photometry]. `is_tied` says that a depth or a limit is
            stated in the catalogue's own magnitudes, which must then stay as they are.
    """
    table, magnitude = choice.table, sources.get("magnitude", [])
    name = next(iter(sources.get("reddening", ())), None) or _usual_column(table)
    raw = [n for n in bands if not _is_corrected(choice, n)] or [*bands] * ("reddening" in sources)
    raw = [n for n in raw if not (n in choice.named and choice.named[n].is_dereddened)]
    if name is None or name == NONE or not bands:
        return None
    if not raw or stated.get("extinction") is not None:
        why = "'extinction' is stated" if raw else "the magnitudes are corrected already"
        table.notices.append(f"The reddening in column '{name}' was not applied, as {why}.")
        sources["reddening"] = [NONE]
        return None
    if not (reddening := _values(table, name)).size:
        raise InputError(f"columns: 'reddening' is '{name}', which holds no E(B-V).")

    def dimming(column: str) -> np.ndarray:
        own = bands[column] or (ASSUMED_BAND,) * (column in magnitude)
        first, *less = [*map(extinction_per_reddening, own)] if own and column in raw else [0.0]
        return (first - sum(less)) * reddening

    typical = float(np.median(dimming([*magnitude, *bands][0])))
    off = f"If they are corrected already, give --columns reddening={NONE}."
    if stated.get("is_tied"):
        sources["reddening"] = [NONE]
        table.notices.append(
            f"Column '{name}' gives an extinction of {typical:.2f}. As a depth or a limit is "
            f"stated in these magnitudes, they were kept, with that as 'extinction'. {off}"
        )
        return round(typical, 3)
    for column in magnitude:
        if stated.get("zero_point") is None:
            values["magnitude"] = values["magnitude"] - dimming(column)
        else:  # it is still a flux
            for key in values.keys() & {"magnitude", "magnitude_error"}:
                values[key] = values[key] * 10 ** (0.4 * dimming(column))
    for sign, column in zip((1, -1), sources.get("color", ()), strict=False):
        values["color"] = values["color"] - sign * dimming(column)
    for column in (n for n in sources.get("bands", ()) if n in bands):
        for key in (flux := FLUX + bands[column][0], error_of(flux)):
            values["columns"][key] = values["columns"][key] * 10 ** (0.4 * dimming(column))
    sources["reddening"] = [name]
    table.notices.append(
        f"The magnitudes were corrected for the reddening in column '{name}', which makes them "
        f"{typical:.2f} mag brighter. {off}"
    )
    return None


def _usual_column(table: RawTable) -> str | None:
    """Return the column that holds the Milky Way's E(B-V), if any.

    A map is smooth. In a table of no known survey, a ragged E(B-V) was fitted to each source.
    """
    for name in columns_named(table.names, REDDENINGS):
        with suppress(InputError):
            if (values := _values(table, name)).size:
                low, middle, high = np.quantile(values, [0.1, 0.5, 0.9])
                if surveys_of(table.names) or high - low < 0.1 + 0.5 * middle:
                    return name
    return None


def _values(table: RawTable, name: str) -> np.ndarray:
    """Return a column's reddenings.

    A blank takes the value above it. A column of blanks gives no value at all.
    """
    known = np.flatnonzero(((values := table.numbers(name)) >= 0) & (values < _MOST))
    above = np.searchsorted(known, np.arange(len(values)), side="right") - 1
    return values[known[above.clip(min=0)] if len(known) else known]


def _is_corrected(choice: BandChoice, name: str) -> bool:
    texts = [choice.table.descriptions.get(name, ""), *(text for _, text in choice.table.remarks)]
    return any(map(_CORRECTED.search, texts))
