"""The TOML field file, and a bare catalogue in its place."""

import math
import re
import tomllib
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError, model_validator

from pcpjax._errors import InputError, check_version, naming, suggestion
from pcpjax._field.columns import read_columns
from pcpjax._field.field import Field, field_from_columns, replace
from pcpjax._field.objects import Galaxy, Kind, KnownUDG, from_table
from pcpjax._field.readers import read_table
from pcpjax._field.readers.text import decode
from pcpjax._field.windows import as_section

FORMAT_VERSION = 1
_MOST_BYTES = 64 * 2**20

_Name = Annotated[str, AfterValidator(str.strip)]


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
    x: _Name | None = None
    y: _Name | None = None
    ra: _Name | None = None
    dec: _Name | None = None
    magnitude: _Name | None = None
    color: _Name | list[_Name] = []
    color_error: _Name | list[_Name] = []
    extra: _Name | list[_Name] = []


class _Marks(_Section):
    magnitude_limit: float | None = None


class _Known(_Section):
    x: float = math.nan
    y: float = math.nan
    ra: float | str | None = None
    dec: float | str | None = None
    name: _Name = ""
    radius: Any = None


class _Galaxy(_Known):
    count: Any = None
    index: Any = 0.5
    axis_ratio: float = 1.0
    angle: float = 0.0
    position_angle: float | None = None
    absolute_magnitude: float | None = None
    light_radius: Any = None


class _FieldFile(_Section):
    format_version: int = FORMAT_VERSION
    name: _Name | None = None
    catalog: _Name
    hdu: int | str | None = None
    decimal: Literal[".", ","] | None = None
    distance: Any = None
    kpc_per_unit: float | None = None
    arcsec_per_unit: float | None = None
    unit: _Name | None = None
    galaxy_table: _Name | None = None
    known_table: _Name | None = None
    columns: _Columns = _Columns()
    window: dict[str, Any] = {}
    marks: _Marks = _Marks()
    priors: dict[str, Any] = {}
    galaxy: list[_Galaxy] = []
    known: list[_Known] = []


def load_field(
    path: str | PathLike[str],
    *,
    distance: Any = None,
    window: Any = None,
    hdu: int | str | None = None,
) -> Field:
    """Read a field file, or a bare catalogue in any format.

    Args:
        distance: Such as "75 Mpc". With sky positions, it gives the physical scale.
        window: As for `Field`: most often the path of a DS9 region file or of a FITS mask.
        hdu: The HDU, table or sheet, by number or name, where the catalogue has several.

    Each takes the place of what a field file states.
    """
    path = Path(path)
    notices: list[str] = []
    stated = _parse(path, notices) if is_field_file(path) else _FieldFile(catalog=path.name)
    catalog = _beside(path, stated.catalog)
    table = read_table(catalog, stated.hdu if hdu is None else hdu, stated.decimal)
    with naming(catalog):
        columns = read_columns(table, dict(stated.columns))
    columns.notices.extend(notices)
    galaxies = _objects(Galaxy, stated.galaxy, path, stated.galaxy_table)
    known = _objects(KnownUDG, stated.known, path, stated.known_table)
    with naming(path):
        field = field_from_columns(
            columns,
            window=_window(stated.window, path, window),
            name=stated.name or re.sub(r"(\.\w+)?(\.gz)?$", "", path.name, count=1),
            magnitude_limit=stated.marks.magnitude_limit,
            distance=stated.distance if distance is None else distance,
            kpc_per_unit=stated.kpc_per_unit if distance is None else None,
            arcsec_per_unit=stated.arcsec_per_unit,
            unit=stated.unit,
            galaxies=galaxies,
            known=known,
            priors=stated.priors,
        )
    options = {"--distance": distance, "--window": window, "--hdu": hdu}
    origin = [
        str(path),
        *(str(part) for pair in options.items() if pair[1] is not None for part in pair),
    ]
    return replace(field, _origin=origin if isinstance(window, str | PathLike | None) else [])


def is_field_file(path: Path) -> bool:
    if ".toml" in path.name.lower():
        return True
    try:
        with path.open("rb") as stream:
            return bool(re.search(rb"(?im)^\s*catalog\s*=\s*[\"']", stream.read(4096)))
    except OSError:
        return False


def _parse(path: Path, notices: list[str]) -> _FieldFile:
    with naming(path):
        try:
            if path.stat().st_size > _MOST_BYTES:
                raise InputError(
                    "too large for a field file. Give a detailed window as a FITS mask."
                )
            text, guessed = decode(path.read_bytes())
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
        except ValidationError as error:
            raise InputError(_first_fault(error)) from None
    if guessed:
        notices.append(
            f"{path.name} is not UTF-8, and was read as Windows-1252. "
            "If a name looks wrong, save it as UTF-8."
        )
    return stated


def _with_plain_keys(value: Any) -> Any:
    if isinstance(value, list):
        return [_with_plain_keys(item) for item in value]
    if not isinstance(value, dict):
        return value
    plain = {key.strip().lower().replace("colour", "color"): item for key, item in value.items()}
    if len(plain) < len(value):
        raise InputError(f"one of {', '.join(value)} stands twice, in different spellings.")
    return {key: _with_plain_keys(item) for key, item in plain.items()}


def _first_fault(error: ValidationError) -> str:
    fault = error.errors()[0]
    # Pydantic also names the branch of a union that failed, which means nothing to a user.
    parts = [
        p
        for p in fault["loc"]
        if not str(p).startswith(("function-", "list[", "float", "int", "str"))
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


def _objects(kind: type[Kind], entries: list, path: Path, table: str | None) -> list[Kind]:
    objects = [kind(**dict(entry)) for entry in entries]
    if table is None:
        return objects
    raw = read_table(_beside(path, table))
    with naming(_beside(path, table)):
        return objects + from_table(kind, raw)


def _window(section: dict[str, Any], path: Path, replacement: Any) -> Any:
    if isinstance(replacement, str | PathLike):
        return {"margin": section.get("margin", 0.0)} | as_section(replacement)
    if replacement is not None:
        return replacement

    def located(item: Any) -> Any:
        return _beside(path, item) if isinstance(item, str) else item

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
