"""A catalogue of GCs with everything that the model needs to know about it."""

import copy
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcpjax._errors import InputError
from pcpjax._field.objects import Galaxy, KnownUDG
from pcpjax._field.priors import Prior, decode_prior
from pcpjax._field.window import Window


class Field:
    """The GCs of one pointing, the window that they were found in, and the priors.

    Rows with no position, outside the window or fainter than the limit are left out and counted.
    A NaN or masked mark keeps its GC and drops only the mark.

    Args:
        x, y: Positions, in any flat unit. All other lengths are in the same unit.
        window: A `Window`, or the corners of a polygon.
        magnitude, color, color_error: Marks, one value for each GC.
        magnitude_limit: The faintest magnitude in the catalogue.
        ra, dec: Sky positions in degrees, carried through to the results.
        columns: Further values for each GC, for marks of your own.
        kpc_per_unit: The physical scale, which sets the default priors.
        unit: The name of the unit of `x` and `y`, for tables and axes.
        galaxies: The bright galaxies.
        known: UDGs known from elsewhere.
        priors: Priors by parameter name, in place of the defaults.

    Attributes:
        columns: Every value of the kept GCs but `x` and `y`, by name.
        rows: Each kept GC's row in the input, counted from 0.
        dropped: The rows left out, by reason.
        notices: What was left out or assumed, in words.
    """

    def __init__(
        self,
        x: ArrayLike,
        y: ArrayLike,
        *,
        window: Window | ArrayLike,
        name: str = "",
        magnitude: ArrayLike | None = None,
        color: ArrayLike | None = None,
        color_error: ArrayLike | None = None,
        magnitude_limit: float | None = None,
        ra: ArrayLike | None = None,
        dec: ArrayLike | None = None,
        columns: Mapping[str, ArrayLike] | None = None,
        kpc_per_unit: float | None = None,
        unit: str = "",
        galaxies: Iterable[Galaxy] = (),
        known: Iterable[KnownUDG] = (),
        priors: Mapping[str, float | Prior] | None = None,
    ) -> None:
        if kpc_per_unit is not None and not 0 < kpc_per_unit < math.inf:
            raise InputError(f"'kpc_per_unit' must be positive, not {kpc_per_unit:g}.")
        if magnitude_limit is not None and not math.isfinite(magnitude_limit):
            raise InputError("'magnitude_limit' must be a finite number.")
        self.name = name
        self.window = window if isinstance(window, Window) else Window(window)
        self.magnitude_limit = magnitude_limit
        self.kpc_per_unit = kpc_per_unit
        self.unit = unit
        self.galaxies = tuple(galaxies)
        self.known = tuple(known)
        self.priors = {key: decode_prior(prior) for key, prior in (priors or {}).items()}

        marks = {"magnitude": magnitude, "color": color, "color_error": color_error}
        values = _numeric_columns({"x": x, "y": y, "ra": ra, "dec": dec} | marks | {**(columns or {})})
        kept, self.dropped = self._select_rows(values)
        self.rows: np.ndarray = np.flatnonzero(kept)
        self.x: np.ndarray = values.pop("x")[kept]
        self.y: np.ndarray = values.pop("y")[kept]
        self.columns = {key: column[kept] for key, column in values.items()}
        self.notices = [
            f"Left out {len(rows)} of {len(kept)} rows: {reason}."
            for reason, rows in self.dropped.items()
        ]

    def __len__(self) -> int:
        return len(self.x)

    def __repr__(self) -> str:
        return f"Field({self.name!r}, {len(self)} GCs, {len(self.galaxies)} bright galaxies)"

    def _select_rows(
        self, values: dict[str, np.ndarray]
    ) -> tuple[np.ndarray, dict[str, list[int]]]:
        x, y = values["x"], values["y"]
        faults = {
            "no position": np.isnan(x) | np.isnan(y),
            "outside the window": ~self.window.contains(x, y),
        }
        if "magnitude" in values and self.magnitude_limit is not None:
            faults["fainter than the magnitude limit"] = values["magnitude"] > self.magnitude_limit
        kept, dropped = np.ones(len(x), dtype=bool), {}
        for reason, fault in faults.items():
            if (kept & fault).any():
                dropped[reason] = np.flatnonzero(kept & fault).tolist()
            kept &= ~fault
        if len(x) and not kept.any():
            raise InputError(
                f"All {len(x)} rows were left out ({', '.join(dropped)}). Check that the window "
                "and the magnitude limit are in the units of the catalogue."
            )
        return kept, dropped


def replace(field: Field, **attributes: Any) -> Field:
    """A copy with some attributes changed, and no rows selected anew."""
    changed = copy.copy(field)
    vars(changed).update(attributes)
    return changed


def _numeric_columns(stated: Mapping[str, ArrayLike | None]) -> dict[str, np.ndarray]:
    """Float columns of one length, with NaN for whatever is masked or not finite."""
    values = {}
    for name, column in stated.items():
        if column is None:
            continue
        try:
            numbers = np.array(np.ma.asarray(column, dtype=float).filled(np.nan))
        except (TypeError, ValueError) as error:
            raise InputError(f"'{name}' must hold numbers: {error}.") from None
        values[name] = np.where(np.isfinite(numbers), numbers, np.nan)
        if numbers.ndim != 1 or len(numbers) != len(values["x"]):
            raise InputError(
                f"'{name}' has shape {numbers.shape}; it needs one value for each row of 'x'."
            )
    return values
