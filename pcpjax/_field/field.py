"""A catalogue of GCs with everything that the model needs to know about it."""

import copy
import html
import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcpjax._errors import InputError, naming
from pcpjax._field import oddities
from pcpjax._field.columns import ROLES, Columns, measured, read_columns
from pcpjax._field.frame import Frame, check_width, degrees, make_frame
from pcpjax._field.objects import Galaxy, KnownUDG, length_or_prior, place_all
from pcpjax._field.priors import Prior, decode_prior, median, prior_around
from pcpjax._field.readers import RawTable
from pcpjax._field.windows import resolve_window

UDG_RADIUS_KPC = 2.28
_LENGTH_PRIORS = ("udg_radius", "color_trend_range")


class Field:
    """The GCs of one pointing, the window that they were found in, and the priors.

    Rows with no position, outside the window or fainter than the limit are left out and counted.
    A mark that is NaN, masked, 99 or -99 is dropped, and its GC kept. Lengths are in the unit of
    `x` and `y`, or carry their own: "2.3 kpc", "6 arcsec".

    Args:
        x, y: Flat positions, such as pixels. `x` alone may be a SkyCoord.
        ra, dec: Sky positions. Without `x` and `y`, the fit runs on their tangent plane, in
            arcseconds to the west and north.
        window: A `Window`, a polygon's corners, the path of a DS9 region file or a FITS mask, or a
            mapping like the [window] of a field file. By default it is estimated.
        magnitude, color, color_error: Marks, one value for each GC.
        magnitude_limit: The faintest magnitude that the catalogue keeps.
        columns: Further values of each GC, by name, for marks of your own.
        distance, kpc_per_unit, arcsec_per_unit: The scale, which sets the default priors.
        unit: The unit of `x` and `y`, if they do not carry one.
        galaxies, known: Bright galaxies and known UDGs: lists, or tables with the same names.
        priors: Priors by parameter name, in place of the defaults.

    Attributes:
        columns: Every value of the kept GCs but `x` and `y`, by name.
        rows: Each kept GC's row in the input, counted from 0.
        dropped: The rows left out, by reason.
        notices: What was left out or assumed, in words.
    """

    def __init__(
        self,
        x: Any = None,
        y: Any = None,
        *,
        ra: Any = None,
        dec: Any = None,
        window: Any = None,
        name: str = "",
        magnitude: ArrayLike | None = None,
        color: ArrayLike | None = None,
        color_error: ArrayLike | None = None,
        magnitude_limit: float | None = None,
        columns: Mapping[str, ArrayLike] | None = None,
        distance: Any = None,
        kpc_per_unit: float | None = None,
        arcsec_per_unit: float | None = None,
        unit: str = "",
        galaxies: Any = (),
        known: Any = (),
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        if hasattr(x, "icrs"):
            x, ra, dec = None, x.icrs.ra, x.icrs.dec
        if magnitude_limit is not None and not (
            isinstance(magnitude_limit, Real) and abs(magnitude_limit) < 50
        ):
            raise InputError(f"'magnitude_limit' must be a magnitude, not {magnitude_limit}.")
        if hasattr(x, "to_value") and hasattr(y, "to_value"):
            y = y.to(x.unit)
        marks = {"magnitude": magnitude, "color": color, "color_error": color_error}
        values = _numeric_columns({"x": x, "y": y, "ra": ra, "dec": dec} | marks, columns or {})
        frame, self.notices = make_frame(values, unit or str(getattr(x, "unit", None) or ""))
        frame.set_scale(kpc_per_unit, arcsec_per_unit, distance)
        points = np.column_stack([values.pop("x"), values.pop("y")])
        placed = np.isfinite(points).all(axis=1)

        self._frame: Frame = frame
        self._sources: dict[str, list[str]] = {}
        self._origin: list[str] = []  # the arguments that read it from files
        self.name, self.magnitude_limit = str(name), magnitude_limit
        self.window = resolve_window(window, frame, points[placed], self.notices)
        check_width(frame, self.window.shape.bounds)
        self.galaxies: tuple[Galaxy, ...] = place_all(Galaxy, galaxies, frame)
        self.known: tuple[KnownUDG, ...] = place_all(KnownUDG, known, frame)
        self.priors = _resolved_priors(priors or {}, frame)

        faults = {"no position": ~placed, "outside the window": ~self.window.contains(*points.T)}
        if "magnitude" in values and magnitude_limit is not None:
            faults["fainter than the magnitude limit"] = values["magnitude"] > magnitude_limit
        self.rows, self.dropped = _select_rows(faults)
        self.x, self.y = points[self.rows].T
        self.columns = {key: column[self.rows] for key, column in values.items()}
        self.notices += _row_notices(self, len(points))

    @classmethod
    def from_table(cls, table: Any, **arguments: Any) -> "Field":
        """A field from an astropy Table, a DataFrame or a mapping of columns.

        `x`, `y`, `ra`, `dec`, `magnitude`, `color` and `color_error` name columns, and the usual
        names are recognised without them. `color` may be two columns to subtract, `color_error`
        several to add in quadrature, and `extra` lists columns for marks of your own. The other
        arguments are those of `Field`.
        """
        stated = {role: arguments.pop(role) for role in ROLES if role in arguments}
        return field_from_columns(read_columns(RawTable.of(table), stated), **arguments)

    @property
    def unit(self) -> str:
        return self._frame.unit

    @property
    def kpc_per_unit(self) -> float | None:
        return self._frame.kpc_per_unit

    def __len__(self) -> int:
        return len(self.x)

    def __repr__(self) -> str:
        return f"Field({self.name!r}, GCs: {len(self)}, bright galaxies: {len(self.galaxies)})"

    def _repr_html_(self) -> str:
        from pcpjax._field.describe import facts

        rows = (f"<tr><th>{key}</th><td>{html.escape(text)}</td></tr>" for key, text in facts(self))
        return f"<table><caption>Field {html.escape(self.name)}</caption>{''.join(rows)}</table>"


def field_from_columns(columns: Columns, /, **arguments: Any) -> Field:
    arguments["columns"] = columns.values["columns"] | dict(arguments.get("columns") or {})
    field = Field(**(columns.values | {k: v for k, v in arguments.items() if v is not None}))
    return replace(field, _sources=columns.sources, notices=columns.notices + field.notices)


def replace(field: Field, **attributes: Any) -> Field:
    """A copy with some attributes changed, and no rows selected anew."""
    changed = copy.copy(field)
    vars(changed).update(attributes)
    return changed


def with_priors(field: Field, priors: Mapping[str, Any] | None) -> Field:
    new = _resolved_priors(priors or {}, field._frame)
    rivals = {"expected_udgs", "max_expected_udgs"}
    kept = {
        name: p for name, p in field.priors.items() if not (name in rivals and rivals & set(new))
    }
    return replace(field, priors=kept | new, _origin=[] if new else field._origin)


def typical_udg_radius(field: Field) -> float:
    if "udg_radius" in field.priors:
        return median(prior_around("udg_radius", field.priors["udg_radius"], 0.5))
    if field.kpc_per_unit:
        return UDG_RADIUS_KPC / field.kpc_per_unit
    return 0.03 * math.sqrt(field.window.area)


def _resolved_priors(stated: Mapping[str, Any], frame: Frame) -> dict[str, float | Prior]:
    priors = {}
    for name, prior in stated.items():
        with naming(f"priors: {name}"):
            priors[name] = (
                length_or_prior(name, prior, frame)
                if name in _LENGTH_PRIORS
                else decode_prior(prior)
            )
    return priors


def _numeric_columns(usual: Mapping[str, Any], extra: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Float columns of one length, with NaN for whatever is masked or not measured."""
    if clash := set(extra) & {*usual, "row"}:
        raise InputError(f"A column of your own may not be called '{clash.pop()}'.")
    stated = {
        name: column for name, column in (dict(usual) | dict(extra)).items() if column is not None
    }
    pairs = [sum(name in stated for name in pair) for pair in (("x", "y"), ("ra", "dec"))]
    if 1 in pairs or 2 not in pairs:
        raise InputError("A field needs positions: x and y, ra and dec, or a SkyCoord.")
    values: dict[str, np.ndarray] = {}
    for name, column in stated.items():
        if np.ndim(column) != 1 or len(column) != len(next(iter(stated.values()))):
            raise InputError(
                f"'{name}' has shape {np.shape(column)}; it needs one value for each GC."
            )
        numbers = (
            degrees(name, column)
            if name in ("ra", "dec")
            else RawTable.of({name: column}).numbers(name)
        )
        if name in ("magnitude", "color", "color_error"):
            numbers = measured(name, numbers)
        values[name] = np.where(np.isfinite(numbers), numbers, np.nan)
    return values


def _select_rows(faults: Mapping[str, np.ndarray]) -> tuple[np.ndarray, dict[str, list[int]]]:
    kept, dropped = np.ones(len(faults["no position"]), dtype=bool), {}
    for reason, fault in faults.items():
        if (kept & fault).any():
            dropped[reason] = np.flatnonzero(kept & fault).tolist()
        kept &= ~fault
    if len(kept) and not kept.any():
        raise InputError(
            f"All {len(kept)} rows were left out ({', '.join(dropped)}). Check that the window "
            "and the magnitude limit are in the units of the catalogue."
        )
    return np.flatnonzero(kept), dropped


def _row_notices(field: Field, total: int) -> Sequence[str]:
    points, radius = np.column_stack([field.x, field.y]), typical_udg_radius(field)
    return [
        *(f"Left out {len(rows)} of {total} rows: {why}." for why, rows in field.dropped.items()),
        *oddities.duplicate_notices(points, field.rows, radius),
        *oddities.undeclared_galaxy_notices(points, field.window.area, field.galaxies, radius),
    ]
