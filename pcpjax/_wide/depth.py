"""A survey's depth, where no map states it: it rises and falls with the faint end of the counts."""

from dataclasses import replace

import numpy as np
from scipy import stats
from scipy.spatial import KDTree

from pcpjax._field.depth import DepthMap
from pcpjax._field.field import Field
from pcpjax._geometry.grid import Grid
from pcpjax._geometry.healpix import pixels_at

SOURCES_IN_A_CELL, _FEWEST = 400, 100
_FAINT_END, _CHANCE = 0.9, 1e-3


def measure_faint_end(field: Field) -> float:
    return float(np.nanquantile(field.columns["magnitude"], _FAINT_END))


def is_even(field: Field, order: int, end: float) -> bool:
    """Return whether each pixel has a tenth of its sources beyond this end, but for chance.

    A map of such sky would hold only noise. The test is Pearson's χ² of binomial counts.
    """
    known = np.isfinite(magnitude := field.columns["magnitude"])
    cells = pixels_at(2**order, field.columns["ra"][known], field.columns["dec"][known])
    _, places, counts = np.unique(cells, return_inverse=True, return_counts=True)
    misses = np.bincount(places, magnitude[known] <= end) - _FAINT_END * counts
    squares = misses**2 / (counts * _FAINT_END * (1 - _FAINT_END))
    full = counts >= _FEWEST / 2
    return not full.any() or bool(stats.chi2.sf(squares[full].sum(), full.sum()) > _CHANCE)


def faint_ends(field: Field, order: int, cells_across: int) -> DepthMap | None:
    """Return the magnitude below which nine tenths of the sources lie, in each pixel."""
    magnitude = field.columns["magnitude"]
    known = np.flatnonzero(np.isfinite(magnitude))
    if len(known) < _FEWEST / 10:
        return None
    cells = pixels_at(2**order, field.columns["ra"][known], field.columns["dec"][known])
    ranks = np.lexsort((magnitude[known], cells))
    _, starts, counts = np.unique(cells[ranks], return_index=True, return_counts=True)
    rows, full = known[ranks], counts >= min(_FEWEST, counts.max())
    ends = magnitude[rows[starts + (_FAINT_END * counts).astype(int)]][full]
    middles = np.add.reduceat(np.column_stack([field.x, field.y])[rows], starts) / counts[:, None]
    grid = Grid.over(field.window.shape, cells_across)
    distances, near = KDTree(middles[full]).query(
        grid.centres(), [*range(1, min(len(ends), 4) + 1)]
    )
    values = np.average(ends[near], axis=1, weights=(distances + grid.cell / 4) ** -4.0)
    return DepthMap(grid.x, grid.y, values.reshape(grid.inside.shape))


def shifted(depth: DepthMap, magnitudes: float) -> DepthMap:
    return replace(depth, values=depth.values + magnitudes)
