"""Galaxies that are known before the fit."""

import math
from dataclasses import dataclass

from pcpjax._errors import InputError
from pcpjax._field.priors import Prior, prior_around


@dataclass(frozen=True, kw_only=True)
class Galaxy:
    """A bright galaxy with GCs of its own. Its centre may lie outside the window.

    `count`, `radius` and `index` are fitted. Each is a prior, or a number that becomes the median
    of a log-normal one.

    Attributes:
        count: Expected GCs of the whole galaxy, inside the window or not.
        radius: Sérsic scale radius R along the major axis. It is not a half-number radius.
        index: Sérsic index n.
        axis_ratio: Minor over major axis.
        angle: Direction of the major axis, in degrees counter-clockwise from +x.
    """

    x: float
    y: float
    count: float | Prior
    radius: float | Prior
    index: float | Prior = 0.5
    axis_ratio: float = 1.0
    angle: float = 0.0
    name: str = ""

    def __post_init__(self) -> None:
        if not all(map(math.isfinite, (self.x, self.y, self.angle))):
            raise InputError("A galaxy's x, y and angle must be finite numbers.")
        if not 0 < self.axis_ratio <= 1:
            raise InputError(
                f"A galaxy's axis_ratio is minor over major, in (0, 1], not {self.axis_ratio:g}."
            )
        galaxy_priors(self)


@dataclass(frozen=True, kw_only=True)
class KnownUDG:
    """A UDG known from elsewhere. It is drawn on maps and scored against; a fit never sees it.

    Attributes:
        radius: A detection counts if it comes this close. By default, the field's `udg_radius`.
    """

    x: float
    y: float
    name: str = ""
    radius: float | None = None

    def __post_init__(self) -> None:
        if not (math.isfinite(self.x) and math.isfinite(self.y)):
            raise InputError("A known UDG's x and y must be finite numbers.")
        if self.radius is not None and not 0 < self.radius < math.inf:
            raise InputError(f"A known UDG's radius must be positive, not {self.radius:g}.")


def galaxy_priors(galaxy: Galaxy) -> dict[str, Prior]:
    return {
        "count": prior_around("count", galaxy.count, 0.25),
        "radius": prior_around("radius", galaxy.radius, 0.25),
        "index": prior_around("index", galaxy.index, 0.5),
    }
