"""The size of a typical UDG in a field, by which other lengths are judged."""

import math
from typing import TYPE_CHECKING

from pcpjax._field.priors import median, prior_around

if TYPE_CHECKING:
    from pcpjax._field.field import Field

UDG_RADIUS_KPC = 2.28


def typical_udg_radius(field: "Field") -> float:
    if "udg_radius" in field.priors:
        return median(prior_around("udg_radius", field.priors["udg_radius"], 0.5))
    if field.kpc_per_unit:
        return UDG_RADIUS_KPC / field.kpc_per_unit
    return 0.03 * math.sqrt(field.window.area)
