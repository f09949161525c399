"""The observed window, and the search area in which UDG centres may lie."""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np
import shapely
from numpy.typing import ArrayLike

from pcpjax._errors import InputError
from pcpjax._geometry.limits import MOST_VERTICES
from pcpjax._geometry.sky import Sky


class Window:
    """Where GCs could have been observed, in the field's x and y.

    Args:
        outline: The (x, y) corners of a polygon, or a shapely Polygon or MultiPolygon.
        holes: Masked areas, each given in the same way.
        margin: How far outside the window a UDG's centre may lie.
    """

    def __init__(
        self,
        outline: ArrayLike | shapely.Geometry,
        holes: Iterable[ArrayLike | shapely.Geometry] = (),
        margin: float = 0.0,
    ) -> None:
        shape = polygon(outline, "The window")
        if masks := [polygon(hole, f"Hole {i + 1}") for i, hole in enumerate(holes)]:
            shape = shape.difference(shapely.union_all(masks))
        if shape.area <= 0:
            raise InputError("The holes cover the whole window.")
        if not 0 <= margin < math.inf:
            raise InputError(f"The window's margin must be zero or positive, not {margin:g}.")
        self.shape: shapely.Geometry = shapely.orient_polygons(shape)
        self.margin = float(margin)
        shapely.prepare(self.shape)

    @property
    def area(self) -> float:
        return float(self.shape.area)

    @cached_property
    def search_area(self) -> shapely.Geometry:
        """The window with its holes filled, grown by the margin."""
        pieces = shapely.get_parts(self.shape)
        filled = shapely.union_all(shapely.polygons(shapely.get_exterior_ring(pieces)))
        return filled.buffer(self.margin, quad_segs=4) if self.margin else filled

    def contains(self, x: ArrayLike, y: ArrayLike) -> np.ndarray:
        """Whether each position `x, y` lies in the window or on its edge."""
        return shapely.intersects_xy(self.shape, x, y)

    def __repr__(self) -> str:
        return f"Window(area={self.area:.6g}, edges={len(edges(self.shape))})"


class PlacedWindow(Window):
    """A window on a plane of the sky. A field of RA and Dec takes that plane for its own."""

    def __init__(self, outline: shapely.Geometry, margin: float, plane: Sky) -> None:
        super().__init__(outline, margin=margin)
        self.plane = plane


def rings(shape: shapely.Geometry) -> list[np.ndarray]:
    """The closed outlines of a shape and of its holes."""
    return [shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.get_parts(shape))]


def convex_hull(points: np.ndarray) -> shapely.Geometry:
    """A line through the points is one object, where a MultiPoint is one for each."""
    return (shapely.linestrings if len(points) > 3 else shapely.MultiPoint)(points).convex_hull


def areas_of(shape: shapely.Geometry) -> shapely.Geometry:
    """The result of an intersection, without the lines and points where shapes merely touch."""
    return shapely.MultiPolygon([part for part in shapely.get_parts(shape) if part.area > 0])


def edges(shape: shapely.Geometry) -> np.ndarray:
    """Edges as (edge, end, coordinate), with the inside on their left."""
    oriented = rings(shapely.orient_polygons(shape))
    return np.concatenate([np.stack([ring[:-1], ring[1:]], axis=1) for ring in oriented])


def triangles(shape: shapely.Geometry) -> np.ndarray:
    """Counter-clockwise triangles that tile a shape, as (triangle, corner, coordinate)."""
    tiles = shapely.get_parts(shapely.constrained_delaunay_triangles(shape))
    return shapely.get_coordinates(shapely.orient_polygons(tiles)).reshape(-1, 4, 2)[:, :3]


def uniform_points(rng: np.random.Generator, shape: shapely.Geometry, count: int) -> np.ndarray:
    """Points drawn uniformly from a shape, as (point, coordinate)."""
    bounds = np.reshape(shape.bounds, (2, 2))
    batch = int(1.5 * (count + 8) * np.prod(bounds[1] - bounds[0]) / shape.area)
    points = np.empty((0, 2))
    while len(points) < count:
        trial = rng.uniform(bounds[0], bounds[1], (min(batch, 1_000_000), 2))
        points = np.concatenate([points, trial[shapely.contains_xy(shape, *trial.T)]])
    return points[:count]


def circle(x: float, y: float, radius: float, is_hole: bool = False) -> shapely.Polygon:
    """A regular polygon with the circle's area. A hole gets fewer corners: each costs time."""
    if not 0 < radius < math.inf:
        raise InputError(f"A circle's radius must be positive, not {radius:g}.")
    corners = 16 if is_hole else 64
    step = 2 * np.pi / corners
    reach, turns = radius * np.sqrt(step / np.sin(step)), step * np.arange(corners)
    return polygon(
        np.column_stack([x + reach * np.cos(turns), y + reach * np.sin(turns)]), "A circle"
    )


def polygon(outline: ArrayLike | shapely.Geometry, label: str) -> shapely.Geometry:
    """A valid shape, or an error that starts with `label`."""
    if isinstance(outline, shapely.Polygon | shapely.MultiPolygon):
        shape = outline
    else:
        mend = f"{label} needs three or more corners, each a pair of finite numbers [x, y]."
        try:
            corners = np.asarray(outline, dtype=float)
        except (TypeError, ValueError):
            raise InputError(mend) from None
        if corners.shape[1:] != (2,) or len(corners) < 3 or not np.isfinite(corners).all():
            raise InputError(mend)
        shape = shapely.Polygon(corners)
    if (vertices := shapely.get_num_coordinates(shape)) > MOST_VERTICES:
        raise InputError(
            f"{label} has {vertices:,} vertices; the limit is {MOST_VERTICES:,}. Simplify it."
        )
    if not shape.is_valid or shape.area <= 0:
        raise InputError(
            f"{label} crosses itself or has no area ({shapely.is_valid_reason(shape)}). "
            "List its corners in order around the edge."
        )
    return shapely.remove_repeated_points(shape)
