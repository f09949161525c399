"""Grids for smooth maps, and how much of each cell a window covers."""

import numpy as np
import shapely
from scipy import ndimage

from pcpjax._geometry.grid import Grid

_MOST_ACROSS = 1500


def grid_over(shape: shapely.Geometry, cell: float, fewest_across: int) -> Grid:
    """Cells of about this side; smaller on a small shape, and larger on a vast one."""
    side = np.ptp(np.reshape(shape.bounds, (2, 2)), axis=0).max()
    return Grid.over(shape, int(np.clip(np.ceil(side / cell), fewest_across, _MOST_ACROSS)))


def coverage(grid: Grid, shape: shapely.Geometry, samples: int = 3) -> np.ndarray:
    """(y, x): the share of each cell in the shape. Only cells near its outline are sampled."""
    outline = shapely.get_coordinates(shapely.segmentize(shape.boundary, grid.cell))
    crossed = np.zeros(grid.inside.shape, bool)
    crossed.flat[grid.cell_of(outline)] = True
    rows, columns = np.nonzero(ndimage.maximum_filter(crossed, 3))
    steps = grid.cell * ((np.arange(samples) + 0.5) / samples - 0.5)
    dx, dy = np.reshape(np.meshgrid(steps, steps), (2, -1, 1))
    covered = grid.inside.astype(float)
    inside = shapely.intersects_xy(shape, grid.x[columns] + dx, grid.y[rows] + dy)
    covered[rows, columns] = inside.mean(axis=0)
    return covered
