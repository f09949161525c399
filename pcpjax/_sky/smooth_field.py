"""The density of free GCs: the exponential of a Gaussian field, in its leading modes."""

from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import shapely

from pcpjax._geometry.grid import Grid
from pcpjax._process.leaf import Leaf
from pcpjax._process.padding import pad
from pcpjax._sky.hosts import MODES

_CELLS_ACROSS = 16
CELLS = _CELLS_ACROSS**2
# Sd of the log density, and its scale in kpc: a cluster's gradient, and a neighbour's halo.
SDS, SCALES_KPC = (0.9, 0.3), np.array([35.0, 12.0])
_LEAST_SD = 0.003  # a weaker mode is rounding error


class SmoothField(NamedTuple):
    """In the model's units.

    Attributes:
        x, y, areas: Cells that tile the window, and padding of no area.
        weights: Each cell's share of the catalogue's free GCs, if their density were uniform.
        loadings: (mode, cell): a mode at any place is these times its covariances with the cells.
        at_cells: (mode, cell).
    """

    x: Leaf
    y: Leaf
    areas: Leaf
    weights: Leaf
    scales: Leaf
    sds: Leaf
    loadings: Leaf
    at_cells: Leaf

    def modes_at(self, x: Any, y: Any, xp: ModuleType = np) -> Any:
        """Return the modes at these places, along a first axis."""
        covariances = _covariance(self, xp.asarray(x)[..., None], xp.asarray(y)[..., None], xp)
        exactly = {} if xp is np else {"precision": "highest"}  # a GPU would round the product
        return xp.moveaxis(xp.matmul(covariances, self.loadings.T, **exactly), -1, 0)


def smooth_field(
    shape: shapely.Geometry, kpc: float, loadings: Any = None, sds: tuple[float, ...] = SDS
) -> SmoothField:
    """Lay the field over a window in the model's units, where a kiloparsec is `kpc` long.

    Args:
        loadings: Those of an earlier fit. Another machine might give the modes other signs.
    """
    grid = Grid.over(shape, _CELLS_ACROSS)
    corners = grid.centres() - grid.cell / 2
    cells = shapely.intersection(shapely.box(*corners.T, *(corners + grid.cell).T), shape)
    cells = cells[shapely.area(cells) > 0]
    areas = pad(shapely.area(cells), CELLS)
    x, y = pad(shapely.get_coordinates(shapely.centroid(cells)), CELLS).T
    field = SmoothField(x, y, areas, areas, SCALES_KPC * kpc, np.array(sds), None, None)
    covariance = _covariance(field, x[:, None], y[:, None], np)
    loadings = _leading_modes(covariance, areas) if loadings is None else np.array(loadings)
    return field._replace(loadings=loadings, at_cells=loadings @ covariance)


def _leading_modes(covariance: np.ndarray, areas: np.ndarray) -> np.ndarray:
    # The mean level belongs to the count of free GCs, so it is taken out of the field.
    projection = np.sqrt(areas)[:, None] * (np.eye(CELLS) - areas)
    variances, vectors = np.linalg.eigh(projection @ covariance @ projection.T)
    sds = np.sqrt(np.maximum(variances[: -MODES - 1 : -1], 1e-30))[:, None]
    loadings = vectors[:, : -MODES - 1 : -1].T @ projection / sds
    return np.where(sds > _LEAST_SD, loadings, 0.0).round(7)


def _covariance(field: SmoothField, x: Any, y: Any, xp: ModuleType) -> Any:
    squared = (x - field.x) ** 2 + (y - field.y) ** 2
    pairs = zip(field.sds, field.scales, strict=True)
    return sum(sd**2 * xp.exp(-squared / (2 * scale**2)) for sd, scale in pairs)
