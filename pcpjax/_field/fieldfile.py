"""The TOML field file, and a bare catalogue in its place."""

import math
import re
import tomllib
from collections.abc import Callable
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError, model_validator

from pcpjax._errors import InputError, check_version, naming, suggestion
from pcpjax._field.confirmed import Confirmed, read_confirmed, with_confirmed
from pcpjax._field.field import Field, columns_for, field_from_columns, replace
from pcpjax._field.objects import Galaxy, Kind, KnownUDG, from_table
from pcpjax._field.photometry import check_photometry
from pcpjax._geometry.limits import MOST_NESTING
from pcpjax._geometry.patches import SeparatePatchesError
from pcpjax._options import Reading, keywords, spread
from pcpjax._reading.columns import Columns
from pcpjax._reading.columns.selection import selected
from pcpjax._reading.columns.splitting import likely_column, parts_of
from pcpjax._reading.readers import RawTable, read_table
from pcpjax._reading.readers.text import decode
from pcpjax._reading.statements import SideFile, as_flag, flatten, of_table
from pcpjax._reading.windows import OUTLINES, as_section
from pcpjax._reading.windows.ds9 import is_region_text

FORMAT_VERSION = 1
_KEYED_BY_BAND = ("band_shifts", "system")  # I is not i
_MOST_BYTES = 64 * 2**20
_TOO_DEEP = f"its lists or tables are nested more than {MOST_NESTING} deep. Flatten them."

_Name = Annotated[str, AfterValidator(str.strip)]
_Column = _Name | int  # numbers count from 1


class _Section(BaseModel):
    model_config = ConfigDict(strict=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, section: Any) -> Any:
        for key in section if isinstance(section, dict) else ():
            if key not in cls.model_fields:
                raise InputError(f"unknown key '{key}'. {suggestion(key, cls.model_fields)}")
        return section


class _Columns(_Section):
    x: _Column | None = None
    y: _Column | None = None
    ra: _Column | None = None
    dec: _Column | None = None
    magnitude: _Column | None = None
    color: _Column | list[_Column] = []
    color_error: _Column | list[_Column] = []
    extra: _Column | list[_Column] = []
    magnitude_error: _Column | None = None
    gc_probability: _Column | None = None
    id: _Column | list[_Column] = []
    reddening: _Column | None = None
    bands: _Column | list[_Column] = []
    features: _Column | list[_Column] = []
    velocity: _Column | None = None
    velocity_error: _Column | None = None
    known: dict[str, _Column] = {}
    galaxy: dict[str, _Column] = {}
    completeness: dict[str, _Column] = {}
    confirmed: dict[str, _Column] = {}


class _Marks(_Section):
    magnitude_limit: float | None = None


class _Object(_Section):
    x: float = math.nan
    y: float = math.nan
    ra: float | str | None = None
    dec: float | str | None = None
    name: _Name = ""
    radius: Any = None
    light_radius: Any = None
    axis_ratio: float | None = None
    angle: float | None = None
    position_angle: float | None = None
    absolute_magnitude: float | None = None


class _Known(_Object):
    kind: str | None = None


class _Galaxy(_Object):
    count: Any = None
    index: Any = 0.5
    axis_ratio: float = 1.0
    angle: float = 0.0
    half_number_radius: Any = None


class _FieldFile(_Section):
    format_version: int = FORMAT_VERSION
    name: _Name | None = None
    catalog: _Name
    hdu: int | str | None = None
    decimal: Literal[".", ","] | None = None
    select: str | None = None
    model: _Name | None = None
    distance: Any = None
    redshift: float | None = None
    kpc_per_unit: float | None = None
    arcsec_per_unit: float | None = None
    resolution: Any = None
    unit: _Name | None = None
    galaxy_table: _Name | None = None
    known_table: _Name | None = None
    confirmed: _Name | None = None
    columns: _Columns = _Columns()
    units: dict[str, _Name | dict[str, _Name]] = {}
    window: dict[str, Any] = {}
    marks: _Marks = _Marks()
    photometry: dict[str, Any] = {}
    priors: dict[str, Any] = {}
    galaxy: list[_Galaxy] = []
    known: list[_Known] = []


@spread
def load_field(path: str | PathLike[str], *, reading: Reading = Reading()) -> Field:
    """Read the field file at `path`, or a bare catalogue in any format.

    Each keyword takes the place of what a field file states. `units` and `columns` are mappings,
    such as {"magnitude": "i_psfFlux"}, and do so key by key. Their side tables are "known",
    "galaxy", "completeness" and "confirmed". `window`, `known` and `confirmed` take whatever
    `Field` does.

    Returns:
        A `Field`. Its `notices` say what was assumed or left out.
    """
    table, source = _read(Path(path), reading)
    try:
        return source.field()
    except SeparatePatchesError as error:
        column = likely_column(table, source.columns)
        raise InputError(f"{error} Try --split-by {column}." if column else str(error)) from None


@spread
def split_fields(
    path: str | PathLike[str], split_by: str, *, reading: Reading = Reading()
) -> list[tuple[str, Callable[[], Field]]]:
    """For each value of a column, a name and a function that makes the field of those rows.

    A part with no selected row is left out.
    """
    table, source = _read(Path(path), reading)
    with naming(path):
        heading, parts = table.names[table.place(split_by)], parts_of(table, split_by)
        if source.chosen is not None:
            parts = {value: rows for value, rows in parts.items() if source.chosen[rows].any()}
        if not parts:
            raise InputError("there is no row to fit. Check the file, and any selection.")
    source = source._replace(origin=source.origin and [*source.origin, "--split-by", split_by])
    labels = [value if value[0].isalpha() else f"{heading} {value}" for value in parts]
    return [
        (label, partial(source.field, label, rows))
        for label, rows in zip(labels, parts.values(), strict=True)
    ]


def _as_flags(path: Path, reading: Reading) -> list[str]:
    """The same on the command line, or nothing if that cannot say it."""
    files = (reading.window, reading.known, reading.confirmed)
    if not all(isinstance(file, str | PathLike | None) for file in files):
        return []
    flags = [str(path)]
    for name, value in keywords(reading).items():
        if name in ("units", "columns"):
            value = as_flag(flatten(name, value)) or None
        if value is not None:
            sign = "," if name == "features" else " x "
            text = sign.join(map(str, value)) if isinstance(value, list | tuple) else value
            flags += [f"--{name.replace('_', '-')}", str(text)]
    return flags


class _Source(NamedTuple):
    """All that was read from files, ready to become one field or several."""

    path: Path
    columns: Columns
    chosen: np.ndarray | None
    arguments: dict[str, Any]
    origin: list[str]

    def field(self, label: str | None = None, rows: np.ndarray | None = None) -> Field:
        arguments = self.arguments | ({"name": label} if label else {})
        with naming(f"{self.path}: {label}" if label else self.path):
            field = field_from_columns(self.columns, rows, self.chosen, **arguments)
        return replace(field, _origin=self.origin)


class Statements(NamedTuple):
    """What a field file and the options say, with the side tables read, and not the catalogue.

    Attributes:
        arguments: Those of `Field`.
        origin: The same on the command line.
    """

    catalog: Path
    hdu: int | str | None
    decimal: str | None
    columns: dict[str, Any]
    units: dict[str, Any]
    select: str | None
    arguments: dict[str, Any]
    notices: list[str]
    origin: list[str]
    confirmed: Confirmed | None


def _read(path: Path, reading: Reading) -> tuple[RawTable, _Source]:
    stated = read_statements(path, reading)
    table = read_table(stated.catalog, stated.hdu, stated.decimal)
    with naming(stated.catalog):
        read = columns_for(table, stated.columns, stated.units, stated.arguments, stated.select)
        read = with_confirmed(read, stated.confirmed)
        chosen = None if stated.select is None else selected(table, stated.select)
    read.notices.extend(stated.notices)
    return table, _Source(path, read, chosen, stated.arguments, stated.origin)


def read_statements(path: Path, reading: Reading) -> Statements:
    stated, notices = _parse(path) if is_field_file(path) else (_FieldFile(catalog=path.name), [])
    with naming(path):
        columns = flatten("columns", dict(stated.columns)) | flatten("columns", reading.columns)
        if (features := reading.features) is not None:
            listed = features.split(",") if isinstance(features, str) else features
            columns |= flatten("columns", {"features": listed})
        units = flatten("units", stated.units) | flatten("units", reading.units)
    depth_unit = {"depth": units.pop("depth")} if "depth" in units else {}
    side = partial(_side_file, columns, units)
    photometry = dict(stated.photometry)
    if isinstance(name := photometry.get("completeness"), str):
        photometry["completeness"] = side("completeness", _beside(path, name))
    if isinstance(name := photometry.get("depth"), str):
        photometry["depth"] = SideFile(_beside(path, name), units=depth_unit)
    else:
        units |= depth_unit  # then it is a column's
    with naming(path):
        check_photometry(photometry)
    scale = {"distance": reading.distance, "redshift": reading.redshift}
    if reading.distance is None and reading.redshift is None:
        scale = {key: getattr(stated, key) for key in (*scale, "kpc_per_unit")}
    galaxy_table, known_table, confirmed = (
        None if name is None else _beside(path, name)
        for name in (stated.galaxy_table, stated.known_table, stated.confirmed)
    )
    known_table = known_table if reading.known is None else reading.known
    confirmed = confirmed if reading.confirmed is None else reading.confirmed
    files = {"known": known_table, "galaxy": galaxy_table, "confirmed": confirmed}
    for key, file in (files | {"completeness": photometry.get("completeness")}).items():
        is_table = isinstance(file, str | PathLike | SideFile) or hasattr(file, "columns")
        if of_table(columns | units, key) and not is_table:
            raise InputError(f"{path}: columns or units of '{key}' are stated, but no such table.")
    with naming(path):
        window = _window(stated.window, path, reading.window, reading.field_size)
    galaxies, of_galaxies = _objects(Galaxy, stated.galaxy, side("galaxy", galaxy_table))
    known, of_known = _objects(KnownUDG, stated.known, side("known", known_table))
    arguments = scale | {
        "window": window,
        "name": stated.name or re.sub(r"(\.\w+)?(\.gz|\.bz2)?$", "", path.name, count=1),
        "magnitude_limit": stated.marks.magnitude_limit,
        "arcsec_per_unit": stated.arcsec_per_unit,
        "unit": stated.unit,
        "galaxies": galaxies,
        "known": known,
        "priors": stated.priors,
        "photometry": photometry,
        "model": stated.model,
        "resolution": stated.resolution if reading.resolution is None else reading.resolution,
    }
    return Statements(
        catalog=_beside(path, stated.catalog),
        hdu=stated.hdu if reading.hdu is None else reading.hdu,
        decimal=stated.decimal,
        columns=of_table(columns, ""),
        units=of_table(units, ""),
        select=stated.select if reading.select is None else reading.select,
        arguments=arguments,
        notices=notices + of_galaxies + of_known,
        origin=_as_flags(path, reading),
        confirmed=None if confirmed is None else read_confirmed(side("confirmed", confirmed)),
    )


def known_file(reading: Reading) -> SideFile | None:
    """The table of known galaxies, with what the options say of it."""
    columns, units = flatten("columns", reading.columns), flatten("units", reading.units)
    return None if reading.known is None else _side_file(columns, units, "known", reading.known)


def _side_file(columns: dict[str, Any], units: dict[str, Any], key: str, source: Any) -> SideFile:
    return SideFile(source, of_table(columns, key), of_table(units, key))


def is_field_file(path: Path) -> bool:
    if ".toml" in path.name.lower():
        return True
    try:
        with path.open("rb") as stream:
            return bool(re.search(rb"(?im)^\s*catalog\s*=\s*[\"']", stream.read(4096)))
    except OSError:
        return False


def _parse(path: Path) -> tuple[_FieldFile, list[str]]:
    with naming(path):
        try:
            if path.stat().st_size > _MOST_BYTES:
                raise InputError(
                    "too large for a field file. Give a detailed window as a FITS mask."
                )
            text, guessed = decode(path.read_bytes())
            # The parser's time grows with the square of a dotted key's depth.
            if re.search(rf"(?m)^[ \t\[]*(?:[\w-]+\.){{{MOST_NESTING}}}", text):
                raise InputError(_TOO_DEEP)
            content = _with_plain_keys(tomllib.loads(text.replace("\xa0", " ")))
            if isinstance(version := content.get("format_version"), int):
                check_version(version, FORMAT_VERSION)
            stated = _FieldFile.model_validate(content)
        except OSError as error:
            raise InputError(f"{error.strerror}.") from None
        except tomllib.TOMLDecodeError as error:
            raise InputError(
                f"not valid TOML: {error}. Text takes straight quotes, paths take / and numbers "
                "take a decimal point."
            ) from None
        except RecursionError:
            raise InputError(_TOO_DEEP) from None
        except ValidationError as error:
            raise InputError(_first_fault(error)) from None
    notice = (
        f"{path.name} is not UTF-8, and was read as Windows-1252. "
        "If a name looks wrong, save it as UTF-8."
    )
    return stated, [notice] if guessed else []


def _with_plain_keys(value: Any, depth: int = 0) -> Any:
    if depth > MOST_NESTING:
        raise InputError(_TOO_DEEP)
    if isinstance(value, list):
        return [_with_plain_keys(item, depth + 1) for item in value]
    if not isinstance(value, dict):
        return value
    plain = {key.strip().lower().replace("colour", "color"): item for key, item in value.items()}
    if len(plain) < len(value):
        raise InputError(f"one of {', '.join(value)} stands twice, in different spellings.")
    return {
        key: item if key in _KEYED_BY_BAND else _with_plain_keys(item, depth + 1)
        for key, item in plain.items()
    }


def _first_fault(error: ValidationError) -> str:
    fault = error.errors()[0]
    # Pydantic also names the branch of a union that failed, which means nothing to a user.
    parts = [
        p
        for p in fault["loc"]
        if not str(p).startswith(("function-", "list[", "dict[", "float", "int", "str"))
    ]
    place = " ".join(f"#{part + 1}" if isinstance(part, int) else part for part in parts)
    if fault["type"] == "missing":
        return f"'{place}' is missing. 'pcpjax init' prints a field file to start from."
    reason = fault["msg"].removeprefix("Value error, ")
    if fault["type"] != "value_error":
        reason += f", not {fault['input']!r}."
    return f"{place}: {reason}" if place else reason


def _beside(field_file: Path, name: str) -> Path:
    return field_file.parent / Path(name).expanduser()


def _objects(kind: type[Kind], entries: list, table: SideFile) -> tuple[list[Kind], list[str]]:
    objects = [kind(**dict(entry)) for entry in entries]
    if table.source is None or isinstance(table.source, list | tuple):
        return objects + list(table.source or ()), []
    listed, notices = from_table(kind, table)
    return objects + listed, notices


def _window(section: dict[str, Any], path: Path, replacement: Any, size: Any) -> Any:
    if size is not None:
        if replacement is not None:
            raise InputError("--field-size stands in for an unknown --window. Give one of the two.")
        section = {k: v for k, v in section.items() if k not in OUTLINES} | {"size": size}
    if isinstance(replacement, str | PathLike):
        return {"margin": section.get("margin", 0.0)} | as_section(replacement)
    if replacement is not None:
        return replacement

    def located(item: Any) -> Any:
        return _beside(path, item) if isinstance(item, str) and not is_region_text(item) else item

    for key in ("regions", "mask"):
        if not isinstance(section.get(key, ""), str):
            raise InputError(f"window: '{key}' is the name of a file.")
    holes = section.get("holes", [])
    files = {key: located(section[key]) for key in ("regions", "mask") if key in section}
    return (
        section
        | files
        | {"holes": [located(h) for h in (holes if isinstance(holes, list) else [holes])]}
    )
