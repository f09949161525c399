"""A galaxy of one field, in the coordinates of another."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from pcpjax._field.objects import Kind
from pcpjax._field.priors import Prior, median

_LENGTHS = ("radius", "light_radius", "half_number_radius")


def carried(one: Kind, placed: Callable[[np.ndarray], np.ndarray]) -> Kind:
    """Of a length's prior only the median goes along: the sky model and the maps use no more."""
    turn = np.deg2rad(one.angle or 0.0)
    (x, y), ahead = placed(np.add([one.x, one.y], [[0, 0], [np.cos(turn), np.sin(turn)]]))
    dx, dy = ahead - (x, y)
    changes: dict[str, Any] = {"x": float(x), "y": float(y)}
    if one.angle is not None:
        changes["angle"] = float(np.rad2deg(np.arctan2(dy, dx)) % 180)
    for name in _LENGTHS:
        if (length := getattr(one, name, None)) is not None:
            typical = median(length) if isinstance(length, Prior) else length
            changes[name] = float(typical * np.hypot(dx, dy))
    return dataclasses.replace(one, **changes)
