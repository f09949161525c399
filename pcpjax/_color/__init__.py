"""Colour residuals: each GC's colour less the trend across the field."""

from typing import NamedTuple

import numpy as np

from pcpjax._errors import InputError
from pcpjax._field.field import Field


class ColorResiduals(NamedTuple):
    """One value for each GC, NaN where it has no colour."""

    residual: np.ndarray
    error: np.ndarray
    notices: list[str]


def color_residuals(field: Field, trend: str) -> ColorResiduals:
    color = field.columns["color"]
    known = np.isfinite(color)
    residual, error = np.full((2, len(field)), np.nan)
    if len(np.unique(color[known])) < 2:
        notice = "The GCs have fewer than two distinct colours, so the colour mark is left out."
        return ColorResiduals(residual, error, [notice])
    residual[known], error[known] = color[known] - color[known].mean(), 0.0
    return ColorResiduals(residual, error, [])
