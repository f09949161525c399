"""The TOML field file."""

import tomllib
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator
from pydantic import Field as Constraint

from pcpjax._errors import InputError, suggestion
from pcpjax._field.catalog import read_columns
from pcpjax._field.field import Field
from pcpjax._field.objects import Galaxy, KnownUDG
from pcpjax._field.priors import decode_prior
from pcpjax._field.window import Window

FormatVersion = Literal[1]
(FORMAT_VERSION,) = get_args(FormatVersion)

_Names = Annotated[list[str], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)]
_Stated = Annotated[Any, BeforeValidator(decode_prior)]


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
    x: str = "x"
    y: str = "y"
    ra: str | None = None
    dec: str | None = None
    magnitude: str | None = None
    color: Annotated[_Names, Constraint(max_length=2)] = []
    color_error: _Names = []
    extra: _Names = []


class _Window(_Section):
    polygon: list[list[float]]
    holes: list[list[list[float]]] = []
    margin: float = 0.0


class _Marks(_Section):
    magnitude_limit: float | None = None


class _Galaxy(_Section):
    x: float
    y: float
    count: _Stated
    radius: _Stated
    index: _Stated = 0.5
    axis_ratio: float = 1.0
    angle: float = 0.0
    name: str = ""


class _Known(_Section):
    x: float
    y: float
    name: str = ""
    radius: float | None = None


class _FieldFile(_Section):
    format_version: FormatVersion = FORMAT_VERSION
    name: str | None = None
    catalog: str
    kpc_per_unit: float | None = None
    unit: str = ""
    columns: _Columns = _Columns()
    window: _Window
    marks: _Marks = _Marks()
    priors: dict[str, _Stated] = {}
    galaxy: list[_Galaxy] = []
    known: list[_Known] = []


def load_field(path: str | PathLike[str]) -> Field:
    """Read a field file and the catalogue that it names."""
    path = Path(path)
    stated = _parse(path)
    columns = _read_catalog(path.parent / stated.catalog, stated.columns)
    try:
        return Field(
            **columns,
            window=Window(stated.window.polygon, stated.window.holes, stated.window.margin),
            name=stated.name or path.stem,
            magnitude_limit=stated.marks.magnitude_limit,
            kpc_per_unit=stated.kpc_per_unit,
            unit=stated.unit,
            galaxies=[Galaxy(**dict(galaxy)) for galaxy in stated.galaxy],
            known=[KnownUDG(**dict(udg)) for udg in stated.known],
            priors=stated.priors,
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _parse(path: Path) -> _FieldFile:
    try:
        return _FieldFile.model_validate(tomllib.loads(path.read_text(encoding="utf-8-sig")))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    except (UnicodeError, tomllib.TOMLDecodeError) as error:
        raise InputError(f"{path}: not a TOML field file: {error}.") from None
    except ValidationError as error:
        first = error.errors()[0]
        place = " ".join(f"#{p + 1}" if isinstance(p, int) else p for p in first["loc"])
        reason = first["msg"].removeprefix("Value error, ").replace("Field required", "missing")
        raise InputError(f"{path}: {place + ': ' if place else ''}{reason}") from None


def _read_catalog(path: Path, stated: _Columns) -> dict[str, Any]:
    single = {key: name for key, name in stated if isinstance(name, str)}
    table = read_columns(path, [*single.values(), *stated.color, *stated.color_error, *stated.extra])
    columns: dict[str, Any] = {key: table[name] for key, name in single.items()}
    if stated.color:
        columns["color"] = table[stated.color[0]] - sum(table[name] for name in stated.color[1:])
    if stated.color_error:
        columns["color_error"] = np.sqrt(sum(table[name] ** 2 for name in stated.color_error))
    return columns | {"columns": {name: table[name] for name in stated.extra}}
