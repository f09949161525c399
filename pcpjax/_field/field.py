"""A catalogue of GCs with everything that the model needs to know about it."""

import copy
import html
from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pcpjax._errors import InputError, naming
from pcpjax._field import catalogue_checks, neighbours, repeats
from pcpjax._field.account import with_account
from pcpjax._field.confirmed import CONFIRMED, read_confirmed, with_confirmed
from pcpjax._field.contents import Contents
from pcpjax._field.describe import facts
from pcpjax._field.objects import length_or_prior
from pcpjax._field.photometry import (
    Photometry,
    check_band_shifts,
    check_photometry,
    resolve_photometry,
)
from pcpjax._field.priors import Prior, decode_prior
from pcpjax._field.scales import UDG_RADIUS_KPC as UDG_RADIUS_KPC
from pcpjax._field.scales import typical_udg_radius as typical_udg_radius
from pcpjax._geometry.frame import Frame, check_width, make_frame
from pcpjax._geometry.grid import find_inside
from pcpjax._geometry.patches import refuse_patches
from pcpjax._geometry.sky import Sky
from pcpjax._geometry.window import PlacedWindow
from pcpjax._notice import REPEATS, ROWS, Notice, as_notices, only, without
from pcpjax._reading.angles import degrees
from pcpjax._reading.columns import ROLES, Columns, Stated, named_columns, read_columns
from pcpjax._reading.columns.features import checked_features
from pcpjax._reading.columns.keys import FEATURE, error_of
from pcpjax._reading.columns.magnitudes import (
    looks_like_flux,
    magnitude_errors_of,
    magnitudes_of,
    measured,
    read_photometry,
)
from pcpjax._reading.columns.selection import selected
from pcpjax._reading.columns.stated_units import with_units
from pcpjax._reading.columns.systems import to_one_system
from pcpjax._reading.columns.velocities import in_km_per_s
from pcpjax._reading.readers import RawTable, as_table
from pcpjax._reading.windows import may_be_flat, resolve_window

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_IN_SHORT = ("Window", "Scale", "Photometry")
_LIKE_FLUXES = Notice(
    "The magnitudes lie far outside those that GCs have. If they are fluxes, give their "
    "'zero_point' under [photometry].",
    "photometry",
    "warning",
)
_PHOTOMETRY = ("magnitude", "color", "color_error", "magnitude_error")
_IN_OWN_MAGNITUDES = ("completeness", "depth", "turnover")
_LENGTH_PRIORS = ("udg_radius", "color_trend_range")


class Field(Contents):
    """The GCs of one pointing, the window that they were found in, and the priors.

    Rows with no position, outside the window or fainter than the limit are left out and counted.
    A mark that is NaN, masked, 99 or -99 is dropped, and its GC kept. Lengths are in the unit of
    `x` and `y`, or carry their own: "2.3 kpc", "6 arcsec".

    Args:
        x, y: Flat positions, such as pixels. `x` alone may be a SkyCoord.
        ra, dec: Sky positions, in degrees. Without `x` and `y`, the fit runs on their tangent
            plane, in arcseconds to the west and north.
        name: For tables and figures.
        window: A `Window`, a polygon's corners, the path of a DS9 region file or a FITS mask, or a
            mapping like the [window] of a field file. By default it is estimated.
        magnitude, magnitude_error, color, color_error: In magnitudes, one value for each GC.
        gc_probability: Each source's chance of being a GC, from a classifier of your own.
        features: Further values that tell GCs from the rest, by name. `size_error` is the error
            of `size`.
        velocity, velocity_error: Along the line of sight, in km/s; NaN where there is none.
        id: Each source's name or number, for the table of members.
        photometry: A mapping like the [photometry] of a field file.
        magnitude_limit: The faintest magnitude that the catalogue keeps.
        columns: Further values of each GC, by name, for marks of your own.
        distance, redshift, kpc_per_unit, arcsec_per_unit: The scale, which sets the default
            priors. `distance` is an angular-diameter distance, such as "75 Mpc".
        unit: The unit of `x` and `y`, if they do not carry one.
        galaxies, known: Bright galaxies and known UDGs: lists, tables or the paths of tables.
        priors: Priors by parameter name, in place of the defaults.
        model: The model to fit, where a fit names none.
        resolution: The sky model takes sources closer than this for one. By default it is read off
            the catalogue's close pairs, and 0 merges none.
        confirmed: Sources that are known to be GCs: a table of positions or ids, its path, or a
            list of ids.

    Attributes:
        columns: Every value of the kept GCs but `x` and `y`, by name.
        rows: Each kept GC's row in the input, counted from 0.
        dropped: The rows left out, by reason.
        notices: What was left out or assumed: sentences, each with a `code` and a `level`.
        ids: The name of each of the input's rows, or None.
        frame: How `x` and `y` lie on the sky, and their scale.
        photometry: The bands, the completeness and the depth, as stated or recognised.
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
        magnitude_error: ArrayLike | None = None,
        gc_probability: ArrayLike | None = None,
        id: ArrayLike | None = None,
        photometry: Mapping[str, Any] | None = None,
        redshift: float | None = None,
        model: str | None = None,
        features: Mapping[str, ArrayLike] | None = None,
        velocity: ArrayLike | None = None,
        velocity_error: ArrayLike | None = None,
        resolution: Any = None,
        confirmed: Any = None,
    ) -> None:
        if not isinstance(model, str | None):
            raise InputError(
                f"A field's 'model' is a name, such as \"sky\". Give {model!r} to fit."
            )
        if hasattr(x, "icrs"):
            x, ra, dec = None, x.icrs.ra, x.icrs.dec
        if magnitude_limit is not None and not (
            isinstance(magnitude_limit, Real) and abs(magnitude_limit) < 50
        ):
            raise InputError(f"'magnitude_limit' must be a magnitude, not {magnitude_limit}.")
        if hasattr(x, "to_value") and hasattr(y, "to_value"):
            y = y.to(x.unit)
        marks = {"magnitude": magnitude, "color": color, "color_error": color_error}
        more = {"magnitude_error": magnitude_error, "gc_probability": gc_probability}
        values, system = _numeric_columns(
            {"x": x, "y": y, "ra": ra, "dec": dec} | marks | _stated(more),
            _further_columns(features, velocity, velocity_error) | dict(columns or {}),
            check_photometry(photometry),
        )
        values |= checked_features(values)
        ids = None if id is None else _texts(id, len(values["x" if "x" in values else "ra"]))
        of_confirmed = []
        if confirmed is not None:
            listed = read_confirmed(confirmed)
            values[CONFIRMED] = listed.match(values, ids)
            count = int(values[CONFIRMED].sum())
            of_confirmed = [*listed.notices, listed.report(count, values, ids)]
        plane = window.plane if isinstance(window, PlacedWindow) else None
        frame, of_frame = make_frame(values, unit or str(getattr(x, "unit", None) or ""), plane)
        frame.set_scale(kpc_per_unit, arcsec_per_unit, distance, redshift)
        points = np.column_stack([values.pop("x"), values.pop("y")])
        placed = np.isfinite(points).all(axis=1)

        resolved, masked = resolve_window(window, frame, points[placed]), np.zeros_like(placed)
        window, masked[placed] = resolved.window, resolved.masked
        check_width(frame, window.shape.bounds)
        if resolved.guessed and "ra" in values and frame.sky is None:
            _refuse_overlaid_pointings(values["ra"], values["dec"])
        photometry = {"system": system} | _stated(photometry or {})
        measurement, of_photometry = resolve_photometry(photometry, frame, window)
        check_band_shifts(measurement, values)
        priors = _resolved_priors(priors or {}, frame)

        if resolution is not None:
            resolution = frame.length("resolution", resolution)
            if not 0 <= resolution < np.inf:
                raise InputError("'resolution' is a length such as \"0.2 arcsec\", or 0.")

        faults = {"no position": ~placed, "outside the window": ~find_inside(window.shape, points)}
        faults["on a masked pixel"] = masked
        if "magnitude" in values and magnitude_limit is not None:
            faults["fainter than the magnitude limit"] = values["magnitude"] > magnitude_limit
        rows, dropped = _select_rows(faults)
        x, y = points[rows].T
        vars(self).update(
            name=str(name),
            x=x,
            y=y,
            columns={key: column[rows] for key, column in values.items()},
            rows=rows,
            dropped=dropped,
            ids=ids,
            frame=frame,
            window=window,
            photometry=measurement,
            magnitude_limit=magnitude_limit,
            priors=priors,
            _model=model,
            _resolution=resolution,
            _guessed_window=resolved.guessed,
            _sources={},
            _origin=[],
        )
        galaxies, of_galaxies = neighbours.galaxies_near(self, galaxies)
        known, of_known = neighbours.known_near(self, known)
        notices = as_notices("positions", of_frame) + resolved.notices + of_photometry
        notices += as_notices(CONFIRMED, of_confirmed)
        notices += of_galaxies + of_known + _row_notices(self, len(points))
        vars(self).update(galaxies=galaxies, known=known, notices=notices)
        if not self._finds_galaxies:
            notices += catalogue_checks.undeclared_galaxy_notices(self)
        if looks_like_flux(values.get("magnitude", np.zeros(0))):
            notices.append(_LIKE_FLUXES)

    @classmethod
    def from_table(cls, table: Any, **arguments: Any) -> "Field":
        """Make a field of `table`: an astropy Table, a DataFrame or a mapping of columns.

        `x`, `y`, `ra`, `dec`, `id`, `magnitude`, `color`, their errors and `gc_probability` name
        columns. All but the last are recognised by their usual names. `color` may be two columns to
        subtract, `color_error` several to add in quadrature, and `extra` lists columns for marks of
        your own. `features` lists columns, and `bands` those of three or more bands, which are
        otherwise recognised, as `velocity` and `reddening` are. `select` keeps the rows that meet a
        condition, such as "pGC > 0.5". `units` states those of columns, such as {"ra": "hours"}.
        The other arguments are those of `Field`.
        """
        stated = {role: arguments.pop(role) for role in ROLES if role in arguments}
        raw, select = as_table(table), arguments.pop("select", None)
        columns = columns_for(raw, stated, arguments.pop("units", None), arguments, select)
        if (confirmed := arguments.pop("confirmed", None)) is not None:
            columns = with_confirmed(columns, read_confirmed(confirmed))
        chosen = None if select is None else selected(raw, select)
        return field_from_columns(columns, None, chosen, **arguments)

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the sources, the footprint and the stated galaxies, and return the figure."""
        from pcpjax._plots.field import draw_field

        return draw_field(self, ax)

    def __repr__(self) -> str:
        return f"Field({self.name!r}, sources: {len(self)}, bright galaxies: {len(self.galaxies)})"

    def _repr_html_(self) -> str:
        lines = {html.escape(key): html.escape(text) for key, text in facts(self)[1:]}
        short = "".join(f"<br>{key}: {lines.pop(key)}" for key in _IN_SHORT if key in lines)
        rest = "".join(f"<tr><th>{key}</th><td>{text}</td></tr>" for key, text in lines.items())
        return (
            f"<div><p><b>Field {html.escape(self.name)}</b>: {len(self):,} sources{short}</p>"
            f"<details><summary>What was read</summary><table>{rest}</table></details></div>"
        )


def columns_for(
    table: RawTable, stated: Stated, units: Any, arguments: Mapping[str, Any], select: str | None
) -> Columns:
    """A table's columns, read for a field with these arguments."""
    photometry, is_flat = check_photometry(arguments.get("photometry")), _states_x_and_y(arguments)
    section = arguments.get("photometry") or {}
    ties = [arguments.get("magnitude_limit"), *map(section.get, _IN_OWN_MAGNITUDES)]
    more = {"extinction": section.get("extinction"), "is_tied": any(t is not None for t in ties)}
    read, choice = read_columns(table, stated, units, vars(photometry) | more, is_flat, select)
    return with_account(read, choice, named_columns(stated), select, photometry)


def _states_x_and_y(arguments: Mapping[str, Any]) -> bool:
    """Whether an argument may be in the catalogue's x and y."""
    objects = [arguments.get(key) for key in ("galaxies", "known")]
    listed = [one for some in objects if isinstance(some, list | tuple) for one in some]
    priors = arguments.get("priors") or {}
    return (
        any(arguments.get(key) for key in ("unit", "kpc_per_unit", "arcsec_per_unit"))
        or any(getattr(one, "ra", None) is None for one in listed)
        or any(not isinstance(priors.get(name, ""), str) for name in _LENGTH_PRIORS)
        or may_be_flat(arguments.get("window"))
    )


def field_from_columns(
    columns: Columns,
    part: np.ndarray | None = None,
    chosen: np.ndarray | None = None,
    /,
    **arguments: Any,
) -> Field:
    """A field of a table's columns. Its `rows` count in the whole table.

    Args:
        part: The table's rows that belong to this field, if not all do.
        chosen: Whether each of the table's rows is selected.
    """
    values = columns.values | _stated(arguments)
    values["columns"] = columns.values["columns"] | dict(arguments.get("columns") or {})
    values["photometry"] = columns.photometry | _stated(arguments.get("photometry") or {})
    if part is None and chosen is None:
        field = Field(**values)
    else:
        field = _field_of_rows(values, part, chosen)
    notices = as_notices("columns", columns.notices) + field.notices
    read = {"_sources": columns.sources, "_account": columns.account, "ids": columns.ids}
    return replace(field, notices=notices, **read)


def _field_of_rows(
    values: dict[str, Any], part: np.ndarray | None, chosen: np.ndarray | None
) -> Field:
    if part is None:
        part = np.arange(len(values["x" if "x" in values else "ra"]))
    rows = part if chosen is None else part[chosen[part]]
    if len(part) and not len(rows):
        raise InputError(f"select: none of the {len(part)} rows meets the condition.")
    cut = {role: values[role][rows] for role in ROLES if role in values}
    cut["columns"] = {name: np.asanyarray(c)[rows] for name, c in values["columns"].items()}
    field = Field(**values | cut)
    dropped = {"not selected": np.setdiff1d(part, rows).tolist()} if len(rows) < len(part) else {}
    dropped |= {why: rows[left].tolist() for why, left in field.dropped.items()}
    field = replace(field, dropped=dropped, rows=rows[field.rows])
    return replace(
        field,
        notices=without(REPEATS, without(ROWS, field.notices)) + _row_notices(field, len(part)),
    )


def replace(field: Field, **attributes: Any) -> Field:
    """A copy with some attributes changed, and no rows selected anew."""
    changed = copy.copy(field)
    vars(changed).update(attributes)
    if field.ids is not None and "x" in attributes and "ids" not in attributes:
        places = np.searchsorted(field.rows, changed.rows)
        if not np.array_equal(np.r_[field.x, np.nan][places], changed.x):
            vars(changed)["ids"] = None  # these are other sources, such as a mock's
    return changed


def only_rows(field: Field, rows: np.ndarray) -> Field:
    """With only the sources at these places."""
    columns = {name: column[rows] for name, column in field.columns.items()}
    kept = {"x": field.x[rows], "y": field.y[rows], "rows": field.rows[rows], "ids": field.ids}
    return replace(field, columns=columns, **kept)


def order_by_position(field: Field) -> np.ndarray:
    """Return an order of the sources that is not the file's.

    A fit along a flat ridge magnifies the rounding of its sums, and so would depend on their order.
    """
    return np.lexsort([field.x, field.y])


def merge_repeats(field: Field) -> Field:
    """Each source that is listed twice keeps its better measurement."""
    if not only(REPEATS, field.notices):
        return field
    pairs, resolution = repeats.find_repeats(field)
    left = repeats.worse_of_each(field, pairs)
    said = (
        f"Merged {len(left)} duplicate sources, each within {repeats.in_words(field, resolution)} "
        "of another. --resolution sets that length, and 0 merges none."
    )
    return replace(
        only_rows(field, np.setdiff1d(np.arange(len(field)), left)),
        dropped=field.dropped | {"a repeat of another source": field.rows[left].tolist()},
        notices=[*without(REPEATS, field.notices), Notice(said, "merged")],
    )


def with_priors(field: Field, priors: Mapping[str, Any] | None) -> Field:
    new = _resolved_priors(priors or {}, field.frame)
    rivals = {"expected_udgs", "max_expected_udgs"}
    kept = {
        name: p for name, p in field.priors.items() if not (name in rivals and rivals & set(new))
    }
    return replace(field, priors=kept | new, _origin=[] if new else field._origin)


def _stated(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _further_columns(features: Any, velocity: Any, velocity_error: Any) -> dict[str, Any]:
    if not isinstance(features, Mapping | None):
        raise InputError("'features' holds arrays by name. To name columns, use Field.from_table.")
    columns, features = {}, features or {}
    for name, values in features.items():
        is_error = (stem := str(name).removesuffix("_error")) != name and stem in features
        columns[error_of(FEATURE + stem) if is_error else FEATURE + str(name)] = values
    for role, values in _stated({"velocity": velocity, "velocity_error": velocity_error}).items():
        columns[role] = in_km_per_s(RawTable.of({role: values}), role, role)
    return columns


def _texts(column: Any, count: int) -> np.ndarray:
    if np.shape(column) != (count,):
        raise InputError(f"'id' has shape {np.shape(column)}; it needs one value for each GC.")
    cells = np.array(column, dtype=object) if isinstance(column, list | tuple) else column
    labels = RawTable.of({"id": cells}).labels("id")
    return np.where(labels == "nan", "", labels)


def _refuse_overlaid_pointings(ra: np.ndarray, dec: np.ndarray) -> None:
    """Pointings that share one range of pixels look like one footprint, but not on the sky."""
    placed = np.isfinite(ra + dec)
    if placed.any():
        points = np.column_stack(Sky.around(ra[placed], dec[placed]).to_flat(ra, dec))
        refuse_patches(points[np.isfinite(points).all(axis=1)], 1.0, None)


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


def _numeric_columns(
    usual: Mapping[str, Any], extra: Mapping[str, Any], photometry: Photometry
) -> tuple[dict[str, np.ndarray], str | None]:
    """Float columns, with NaN for what is masked or not measured, and their units' system."""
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
        values[name] = np.where(np.isfinite(numbers), numbers, np.nan)
    with_unit = {n: usual[n] for n in _PHOTOMETRY if getattr(usual.get(n), "unit", None)}
    zero_point, system = photometry.zero_point, None
    if zero_point is None and with_unit:
        table = with_units(RawTable.of(with_unit), None, {})
        bands = {"magnitude": (photometry.band,), "color": photometry.color_bands or ()}
        system = to_one_system(
            table, {name: tuple(filter(None, bands[name])) for name in bands if name in with_unit}
        )
        values |= read_photometry(table, {name: [name] for name in with_unit})
    if zero_point is not None and "magnitude" in values:
        flux = values["magnitude"]
        values["magnitude"] = magnitudes_of(flux, zero_point)
        if "magnitude_error" in usual:
            values["magnitude_error"] = magnitude_errors_of(flux, values["magnitude_error"])
    if "gc_probability" in usual:
        _check_probabilities(values["gc_probability"])
    values |= {n: measured(n, values[n]) for n in _PHOTOMETRY if usual.get(n) is not None}
    return values, system


def _check_probabilities(chances: np.ndarray) -> None:
    if (wrong := chances[(chances < 0) | (chances > 1)]).size:
        raise InputError(
            f"'gc_probability' must lie between 0 and 1, but {wrong.size} of its values do not, "
            f"such as {wrong[0]:g}. Divide per cent by 100, and leave unknown values blank."
        )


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


def _row_notices(field: Field, total: int) -> list[Notice]:
    return as_notices(
        ROWS,
        [
            *(
                f"Left out {len(rows)} of {total} rows: {why}."
                for why, rows in field.dropped.items()
            ),
            *repeats.repeat_notices(field),
        ],
    )
