"""The size of a typical UDG in a field, by which other lengths are judged."""

import math

from pcpjax._field.contents import Contents
from pcpjax._field.priors import median, prior_around

UDG_RADIUS_KPC = 2.28


def typical_udg_radius(field: Contents) -> float:
    if "udg_radius" in field.priors:
        return median(prior_around("udg_radius", field.priors["udg_radius"], 0.5))
    if field.kpc_per_unit:
        return UDG_RADIUS_KPC / field.kpc_per_unit
    return 0.03 * math.sqrt(field.window.area)
