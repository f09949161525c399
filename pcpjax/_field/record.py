"""A field as plain JSON values and arrays, which is how a saved fit holds it."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import shapely

from pcpjax._field.completeness import Completeness
from pcpjax._field.depth import DepthMap
from pcpjax._field.field import Field, replace
from pcpjax._field.objects import Galaxy, KnownUDG
from pcpjax._field.photometry import Photometry
from pcpjax._field.priors import Prior, decode_prior, encode_prior
from pcpjax._geometry.frame import Frame
from pcpjax._geometry.sky import Sky
from pcpjax._geometry.window import Window
from pcpjax._notice import decode_notices, encode_codes

_PLAIN = ("name", "magnitude_limit", "dropped")


def field_to_record(field: Field) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    frame = asdict(field.frame)
    optional = {
        "distance_modulus": frame.pop("distance_modulus"),
        "distance_range": frame.pop("distance_range"),
        "account": field._account,
        "resolution": field._resolution,
        "model": field._model,
        "guessed_window": field._guessed_window or None,
        "photometry": _photometry_record(field.photometry) or None,
        "ids": None if field.ids is None else field.ids[field.rows].tolist(),
    }
    description = {key: getattr(field, key) for key in _PLAIN} | {
        "notices": field.notices,
        "notice_codes": encode_codes(field.notices),
        "frame": frame,
        "sources": field._sources,
        "origin": field._origin,
        "window": shapely.geometry.mapping(field.window.shape),
        "margin": field.window.margin,
        "galaxies": [encoded(vars(galaxy)) for galaxy in field.galaxies],
        "known": [encoded(vars(udg)) for udg in field.known],
        "priors": encoded(field.priors),
    }
    description |= encoded(optional)
    return description, {"x": field.x, "y": field.y, "row": field.rows, **field.columns}


def field_from_record(description: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Field:
    empty = Field(
        [],
        [],
        window=Window(shapely.geometry.shape(description["window"]), margin=description["margin"]),
        priors=description["priors"],
    )
    columns, frame = dict(arrays), dict(description["frame"])
    frame["sky"] = frame["sky"] and Sky(**frame["sky"])
    frame["distance_modulus"] = description.get("distance_modulus")
    frame["distance_range"] = tuple(description.get("distance_range", ())) or None
    return replace(
        empty,
        x=columns.pop("x"),
        y=columns.pop("y"),
        rows=columns.pop("row"),
        columns=columns,
        frame=Frame(**frame),
        # They are not placed anew, so that they keep the numbers that they were fitted with.
        galaxies=tuple(Galaxy(**_decoded(galaxy)) for galaxy in description["galaxies"]),
        known=tuple(KnownUDG(**udg) for udg in description["known"]),
        _account=description.get("account"),
        _resolution=description.get("resolution"),
        _model=description.get("model"),
        _guessed_window=description.get("guessed_window", ""),
        photometry=_photometry(description.get("photometry", {})),
        ids=_ids(description.get("ids"), arrays["row"]),
        notices=decode_notices(description["notices"], description.get("notice_codes")),
        _origin=description["origin"],
        _sources=description["sources"],
        **{key: description[key] for key in _PLAIN},
    )


def _photometry_record(photometry: Photometry) -> dict[str, Any]:
    record = encoded(asdict(photometry) | {"extinction": photometry.extinction or None})
    if photometry.completeness:
        record["completeness"] = encoded(record["completeness"])
    if photometry.depth:
        record["depth"] = {
            key: np.asarray(v).tolist() for key, v in encoded(record["depth"]).items()
        }
    return record


def _photometry(record: Mapping[str, Any]) -> Photometry:
    parts = dict(record)
    parts |= {key: tuple(record[key]) for key in ("color_bands", "filters") if key in record}
    if "completeness" in record:
        curve = dict(record["completeness"])
        if isinstance(curve.get("shape"), list):
            curve["shape"] = tuple(map(tuple, curve["shape"]))
        parts["completeness"] = Completeness(**curve)
    if depth := record.get("depth"):
        x, y, values = (np.array(depth[key]) for key in ("x", "y", "values"))
        parts["depth"] = DepthMap(x, y, values, depth["file"], depth.get("unit"))
    return Photometry(**parts)


def _ids(kept: list[str] | None, rows: np.ndarray) -> np.ndarray | None:
    """Only the kept rows' are stored, as a field may be a small part of a large table."""
    if kept is None:
        return None
    ids = np.zeros(rows.max(initial=-1) + 1, dtype=np.array(kept, dtype=str).dtype)
    ids[rows] = kept
    return ids


def _decoded(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: decode_prior(v) if isinstance(v, Mapping) else v for key, v in values.items()}


def encoded(values: Mapping[str, Any]) -> dict[str, Any]:
    """The values that are set, with priors in the form of a field file."""
    return {
        key: encode_prior(value) if isinstance(value, Prior) else value
        for key, value in values.items()
        if value is not None
    }
