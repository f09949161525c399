"""Where a catalogue's contaminants lie, on scales well above a UDG's."""

from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates

from pcpjax._field.field import Field
from pcpjax._field.grid import Grid

_CELLS_ACROSS, _ROUNDS = 32, 8
_SMOOTHING_KPC = 9.0
_FLAT_SOURCES = 6.0  # under the smoothing kernel; fewer leave the map nearly flat


class ContaminantMap(NamedTuple):
    """Their density over its mean, as (y, x) on square cells, the first at `corner`."""

    corner: Any
    cell: float
    values: Any

    def at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        places = [(y - self.corner[1]) / self.cell, (x - self.corner[0]) / self.cell]
        return map_coordinates(np.asarray(self.values), places, order=1, mode="nearest")


def learn_map(field: Field, gc_chances: np.ndarray, kpc: float) -> ContaminantMap:
    """GCs and contaminants are smoothed in turn, so that a galaxy's GCs raise only their own."""
    grid = Grid.over(field.window.shape, _CELLS_ACROSS)
    fine = np.stack(np.meshgrid(*[grid.cell * np.array([-1, 0, 1]) / 3] * 2), -1).reshape(-1, 1, 2)
    covered = field.window.contains(*(grid.centres() + fine).T).mean(axis=1) + 1e-9
    covered = covered.reshape(grid.inside.shape)
    cells, width = (
        grid.cell_of(np.column_stack([field.x, field.y])),
        _SMOOTHING_KPC * kpc / grid.cell,
    )

    def smoothed(weights: np.ndarray, width: float) -> np.ndarray:
        counts = np.bincount(cells, weights, covered.size).reshape(covered.shape)
        mean, flat = weights.sum() / covered.sum() + 1e-12, _FLAT_SOURCES / (4 * np.pi * width**2)
        seen, area = (gaussian_filter(a * 1.0, width, mode="constant") for a in (counts, covered))
        density = (seen + flat) / (mean * area + flat)
        return density / np.average(density, weights=covered)

    chances = gc_chances
    for _ in range(_ROUNDS):
        gcs = gc_chances * smoothed(chances, width / 2).ravel()[cells]
        chances = gcs / (gcs + (1 - gc_chances) * smoothed(1 - chances, width).ravel()[cells])
    values = smoothed(1 - chances, width).round(4)
    return ContaminantMap((grid.x[0], grid.y[0]), grid.cell, values)
