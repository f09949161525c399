"""Grids for smooth maps, and how much of each cell a window covers."""

from itertools import product
from typing import Any

import numpy as np
import shapely
from scipy import ndimage, sparse

from pcpjax._geometry.grid import Grid

_MOST_ACROSS = 1500


def grid_over(shape: shapely.Geometry, cell: float, fewest_across: int) -> Grid:
    """Lay cells of about this side; smaller on a small shape, and larger on a vast one."""
    side = np.ptp(np.reshape(shape.bounds, (2, 2)), axis=0).max()
    return Grid.over(shape, int(np.clip(np.ceil(side / cell), fewest_across, _MOST_ACROSS)))


def coverage(grid: Grid, shape: shapely.Geometry, samples: int = 3) -> np.ndarray:
    """Return (y, x): each cell's share in the shape. Only cells near its outline are sampled."""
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


def interpolate(
    shape: tuple[int, ...], corner: Any, cell: float, x: np.ndarray, y: np.ndarray
) -> sparse.csr_array:
    """Return (place, cell): the bilinear weights of an image (y, x), which is level past its edges.

    Args:
        corner: The centre of its first cell.
    """
    cells, weights = [], []
    for along, first, number in zip((y, x), corner[::-1], shape, strict=True):
        place = np.clip((np.ravel(along) - first) / cell, 0, number - 1)
        below = place.astype(np.int32)
        cells.append((below, np.minimum(below + 1, number - 1)))
        weights.append((1 - (place - below), place - below))
    columns = np.column_stack([row * shape[1] + column for row, column in product(*cells)])
    values = np.column_stack([up * across for up, across in product(*weights)])
    starts = np.arange(0, values.size + 1, 4)
    return sparse.csr_array(
        (values.ravel(), columns.ravel(), starts), (len(values), shape[0] * shape[1])
    )
