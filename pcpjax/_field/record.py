"""A field as plain JSON values and arrays, which is how a saved fit holds it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import shapely

from pcpjax._field.field import Field, replace
from pcpjax._field.objects import Galaxy, KnownUDG
from pcpjax._field.priors import Prior, decode_prior, encode_prior
from pcpjax._field.window import Window

_PLAIN = ("name", "magnitude_limit", "kpc_per_unit", "unit", "dropped", "notices")


def field_to_record(field: Field) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    description = {key: getattr(field, key) for key in _PLAIN} | {
        "window": shapely.geometry.mapping(field.window.shape),
        "margin": field.window.margin,
        "galaxies": [_encode(vars(galaxy)) for galaxy in field.galaxies],
        "known": [_encode(vars(udg)) for udg in field.known],
        "priors": _encode(field.priors),
    }
    return description, {"x": field.x, "y": field.y, "row": field.rows, **field.columns}


def field_from_record(description: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Field:
    empty = Field(
        [],
        [],
        window=Window(shapely.geometry.shape(description["window"]), margin=description["margin"]),
        galaxies=[Galaxy(**_decode(galaxy)) for galaxy in description["galaxies"]],
        known=[KnownUDG(**udg) for udg in description["known"]],
        priors=description["priors"],
    )
    columns = dict(arrays)
    return replace(
        empty,
        x=columns.pop("x"),
        y=columns.pop("y"),
        rows=columns.pop("row"),
        columns=columns,
        **{key: description[key] for key in _PLAIN},
    )


def _encode(values: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: encode_prior(value) if isinstance(value, Prior | np.number) else value
        for key, value in values.items()
    }


def _decode(values: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: decode_prior(value) if isinstance(value, dict) else value
        for key, value in values.items()
    }
