"""A footprint of known size, at the roll and place that its sources imply."""

import math
import re
from typing import Any

import numpy as np
import shapely

from pcpjax._errors import InputError
from pcpjax._geometry.frame import Frame
from pcpjax._geometry.patches import SeparatePatchesError
from pcpjax._geometry.window import convex_hull

_ROLLS = np.deg2rad(np.arange(0, 180, 0.25))
_SKEWS = np.deg2rad([-6.0, -4.0, -2.0, 2.0, 4.0, 6.0])  # Hubble's ACS is a rhombus, 5 degrees off
_BETWEEN = re.compile(r"[,×]|\sby\s|(?<!pi)(?<!p)[xX](?=\s*[\d.])")
_MOST_GROWTH = 1.1
_PINNED = 0.85  # the share of the true footprint that the placed one is expected to cover


def sides_of(stated: Any, frame: Frame) -> np.ndarray:
    """Width and height, from one length or two: "202 arcsec", "3 arcmin x 2 arcmin", [80, 60]."""
    if isinstance(stated, str):
        parts = [part.strip() for part in _BETWEEN.split(stated)]
        unit = parts[-1].lstrip("0123456789.+-eE ")
        stated = [part if part[-1:].isalpha() else f"{part} {unit}" for part in parts]
    lengths = list(stated) if isinstance(stated, list | tuple) or np.ndim(stated) else [stated]
    sides = [frame.length("size", length) for length in lengths]
    if len(sides) not in (1, 2) or not all(0 < side < math.inf for side in sides):
        raise InputError(
            '\'size\' is one positive length or two, like "202 arcsec" or "3 x 2 arcmin".'
        )
    return np.array([sides[0], sides[-1]])


def place_rectangle(
    points: np.ndarray, sides: np.ndarray, frame: Frame
) -> tuple[shapely.Geometry, list[str]]:
    """The average of the placements that hold every source, and a notice if that is unsure."""
    hull = shapely.get_coordinates(convex_hull(points))
    hull = hull if len(hull) else np.zeros((1, 2))
    placements = _Placements(hull, sides, np.zeros(1))
    if placements.growth >= 1:
        placements = _Placements(hull, sides, np.r_[0.0, _SKEWS])
    size = f"{sides[0]:.4g} by {sides[1]:.4g} {frame.unit}".strip()
    if placements.growth > _MOST_GROWTH:
        raise SeparatePatchesError(
            f"no field of {size} holds all the sources: it would have to be "
            f"{placements.growth:.3g} times as wide. Check the size, and remove stray rows. For "
            "several pointings in one table, use 'pcpjax survey --split-by COLUMN'."
        )
    outline, overlap = placements.average()
    if overlap >= _PINNED:
        return outline, []
    return outline, [
        f"The sources do not pin down where the field of {size} lies: about "
        f"{1 - overlap:.0%} of it may be misplaced. Give the real footprint with --window or "
        "[window]."
    ]


class _Placements:
    """Where two strips cross, for each roll and skew. All that hold the sources are as likely.

    Attributes:
        growth: By how much the sides must grow for any placement to hold the sources.
    """

    def __init__(self, hull: np.ndarray, sides: np.ndarray, skews: np.ndarray) -> None:
        self.rolls, skew = (axis.ravel() for axis in np.meshgrid(_ROLLS, skews))
        turns = np.column_stack([self.rolls, self.rolls + np.pi / 2 + skew])
        self.normals = np.stack([np.cos(turns), np.sin(turns)], axis=-1)
        along = self.normals @ hull.T
        self.middles, spans = (along.max(axis=-1) + along.min(axis=-1)) / 2, np.ptp(along, axis=-1)
        self.growth = float((spans / sides).max(axis=1).min())
        self.sides = sides * (1 if self.growth < 0.999 else self.growth * 1.003)
        self.slack = np.maximum(self.sides - spans, 0)
        self.weights = self.slack.prod(axis=1) / self.slack.prod(axis=1).sum()

    def average(self) -> tuple[shapely.Geometry, float]:
        """The placement that overlaps the others most, and its mean overlap with them."""
        count = 48
        picks = np.searchsorted(np.cumsum(self.weights), (np.arange(count) + 0.5) / count)
        shifts = np.random.default_rng(0).uniform(-0.5, 0.5, (count, 2)) * self.slack[picks]
        centred, possible = self._outlines(picks[1::3], 0.0), self._outlines(picks, shifts)
        pairs = np.broadcast_arrays(centred[:, None], possible)
        overlaps = np.abs(_swept(*pairs) + _swept(*pairs[::-1])).mean(axis=1)
        # Rounding settles ties, and a stored fit resumes only in the very window that it had.
        tied = shapely.polygons(centred[overlaps >= (1 - 1e-9) * overlaps.max()])
        shared = shapely.intersection(tied[:, None], shapely.polygons(possible))
        overlaps = shapely.area(shared).mean(axis=1)
        best = tied[overlaps.argmax()]
        return best, float(overlaps.max() / best.area)

    def _outlines(self, picks: np.ndarray, shifts: np.ndarray | float) -> np.ndarray:
        corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * self.sides / 2
        along = (self.middles[picks] + shifts)[:, None] + corners
        return along @ np.linalg.inv(self.normals[picks]).transpose(0, 2, 1)


def _swept(outlines: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The area that the edges of each outline sweep about the origin while inside the other.

    Both are convex, counter-clockwise and (..., corner, coordinate). With the same sum the other
    way round, that is their overlap (Green's theorem), many times faster than shapely finds it.
    """

    def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]

    steps, walls = (np.roll(one, -1, axis=-2) - one for one in (outlines, others))
    depth = cross(walls[..., None, :, :], outlines[..., None, :] - others[..., None, :, :])
    rate = cross(walls[..., None, :, :], steps[..., None, :])
    crossing = -depth / np.where(rate == 0, 1e-100, rate)
    enters = np.where(rate >= 0, crossing, 0).max(axis=-1).clip(0, 1)
    leaves = np.where(rate < 0, crossing, 1).min(axis=-1).clip(0, 1)
    return (np.maximum(leaves - enters, 0) * cross(outlines, steps)).sum(axis=-1) / 2
