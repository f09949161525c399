"""Discs, rings and streams around a giant, as a map of the GCs that its profile did not follow."""

from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage


class Structure(NamedTuple):
    """The excess density of seen GCs, as (y, x) on square cells, the first at `corner`."""

    corner: Any
    cell: float
    values: Any

    def at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        places = [(y - self.corner[1]) / self.cell, (x - self.corner[0]) / self.cell]
        return ndimage.map_coordinates(np.asarray(self.values, float), places, order=1)
