"""Square cells over a shape."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy import ndimage

_FEW, _POINTS_IN_A_CELL = 5000, 4  # so few points are tested one by one


@dataclass(frozen=True)
class Grid:
    """Cells of side `cell`, centred on `x` and `y`. `inside` is (y, x)."""

    x: np.ndarray
    y: np.ndarray
    cell: float
    inside: np.ndarray

    @classmethod
    def over(cls, shape: shapely.Geometry, cells_across: int) -> "Grid":
        """Lay a grid with so many cells along the longer side of the shape's bounds."""
        low, high = np.reshape(shape.bounds, (2, 2))
        cell = float(np.max(high - low) / cells_across)
        counts = np.maximum(np.ceil((high - low) / cell - 1e-9), 2)
        x, y = (start + cell * (np.arange(n) + 0.5) for start, n in zip(low, counts, strict=True))
        return cls(x, y, cell, shapely.intersects_xy(shape, *np.meshgrid(x, y)))

    def cell_of(self, points: np.ndarray) -> np.ndarray:
        """Return the flat index of the cell nearest to each point."""
        column, row = np.rint((points - (self.x[0], self.y[0])) / self.cell).astype(int).T
        return np.ravel_multi_index((row, column), self.inside.shape, mode="clip")

    def centres(self) -> np.ndarray:
        """Return (cell, coordinate), in the order of the flat index."""
        return np.stack(np.meshgrid(self.x, self.y), axis=-1).reshape(-1, 2)


def find_inside(shape: shapely.Geometry, points: np.ndarray) -> np.ndarray:
    """Return whether each point (point, 2) lies in an area or on its edge.

    Only those near its outline are tested. Each run of cells between outlines is all in or all out.
    """
    if len(points) < _FEW or shape.geom_type not in ("Polygon", "MultiPolygon") or shape.is_empty:
        return shapely.intersects_xy(shape, *points.T)
    low, high = np.reshape(shape.bounds, (2, 2))
    cell = np.max(high - low) / np.sqrt(len(points) / _POINTS_IN_A_CELL)
    size = ((high - low) / cell).astype(int) + 5  # the outermost cells take all that lies beyond

    def cells_of(places: np.ndarray) -> tuple[np.ndarray, ...]:
        return tuple(np.fmin(np.fmax((places - low) / cell + 2, 0), size - 1).astype(int).T)

    is_crossed = np.zeros(size, bool)
    is_crossed[cells_of(shapely.get_coordinates(shapely.segmentize(shape.boundary, cell)))] = True
    runs, number = ndimage.label(~ndimage.maximum_filter(is_crossed, 3))
    run, witness = runs[cells_of(points)], np.zeros(number + 1, int)
    witness[run] = np.arange(len(points))
    inside = shapely.intersects_xy(shape, *points[witness].T)[run]
    inside[run == 0] = shapely.intersects_xy(shape, *points[run == 0].T)
    return inside
