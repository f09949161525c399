"""A field as plain JSON values and arrays, which is how a saved fit holds it."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import shapely

from pcpjax._field.field import Field, replace
from pcpjax._field.frame import Frame
from pcpjax._field.objects import Galaxy, KnownUDG
from pcpjax._field.priors import Prior, encode_prior
from pcpjax._field.sky import Sky
from pcpjax._field.window import Window

_PLAIN = ("name", "magnitude_limit", "dropped", "notices")


def field_to_record(field: Field) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    description = {key: getattr(field, key) for key in _PLAIN} | {
        "frame": asdict(field._frame),
        "sources": field._sources,
        "origin": field._origin,
        "window": shapely.geometry.mapping(field.window.shape),
        "margin": field.window.margin,
        "galaxies": [encoded(vars(galaxy)) for galaxy in field.galaxies],
        "known": [encoded(vars(udg)) for udg in field.known],
        "priors": encoded(field.priors),
    }
    return description, {"x": field.x, "y": field.y, "row": field.rows, **field.columns}


def field_from_record(description: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Field:
    empty = Field(
        [],
        [],
        window=Window(shapely.geometry.shape(description["window"]), margin=description["margin"]),
        galaxies=[Galaxy(**galaxy) for galaxy in description["galaxies"]],
        known=[KnownUDG(**udg) for udg in description["known"]],
        priors=description["priors"],
    )
    columns, frame = dict(arrays), description["frame"]
    return replace(
        empty,
        x=columns.pop("x"),
        y=columns.pop("y"),
        rows=columns.pop("row"),
        columns=columns,
        _frame=Frame(**frame | {"sky": frame["sky"] and Sky(**frame["sky"])}),
        _origin=description["origin"],
        _sources=description["sources"],
        **{key: description[key] for key in _PLAIN},
    )


def encoded(values: Mapping[str, Any]) -> dict[str, Any]:
    """The values that are set, with priors in the form of a field file."""
    return {
        key: encode_prior(value) if isinstance(value, Prior) else value
        for key, value in values.items()
        if value is not None
    }
