"""A masked stamp as a few hundred cells. Lengths are in units of the galaxy's expected radius."""

from typing import Any, NamedTuple

import numpy as np

from pcpjax._light.masking import Mask
from pcpjax._reading.stamps import MOST_TILES, Stamp

REACH = 6
_FINEST = 4  # cells in a unit of length
_LEAST_SHARE = 0.15  # of a cell's area, for it to be used
_CORNERS = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])


def _lay_out() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the cell of each finest square, and each cell's centre and side.

    The side is 1/4 out to one radius, 1/2 out to three, and 1 beyond.
    """
    steps = (np.arange(2 * REACH * _FINEST) + 0.5) / _FINEST - REACH
    squares = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    ring = np.abs(squares).max(axis=1, keepdims=True)
    sides = np.select([ring < 1, ring < 3], [0.25, 0.5], 1.0)
    described = np.hstack([-sides, (np.floor(squares / sides) + 0.5) * sides])
    cells, labels = np.unique(described, axis=0, return_inverse=True)
    return labels.reshape(len(steps), -1), cells[:, 1:], -cells[:, 0]


_LABELS, CENTRES, SIDES = _lay_out()
COUNT = len(SIDES)


class Cells(NamedTuple):
    """One band's cells. Values are in units of the white noise of a whole cell of side 1/2.

    Attributes:
        values, variance: The mean of the kept pixels, and its variance if they were independent.
        used: Whether enough of the cell is kept.
        nodes: Four points in each cell with the mean and covariance of its kept pixels, widened by
            the PSF. A profile's mean over them is a two-point Gauss rule for its mean in the cell.
        trends: Columns that are fitted freely: a plane, and a level for each further tile.
        wings, wing_products: The sum over masked sources of their wings w, and of w wᵀ.
        unit: The stamp's value that is 1 here.
    """

    values: Any
    variance: Any
    used: Any
    nodes: Any
    trends: Any
    wings: Any
    wing_products: Any
    unit: Any


def label_points(points: np.ndarray) -> np.ndarray:
    """Return the cell of each point (2, ...), or `COUNT` for one outside them all."""
    column, row = np.floor((points + REACH) * _FINEST).astype(int) + 1
    padded = np.pad(_LABELS, 1, constant_values=COUNT)
    return padded[np.clip(row, 0, len(padded) - 1), np.clip(column, 0, len(padded) - 1)]


def average_in_cells(labels: np.ndarray, values: np.ndarray) -> np.ndarray:
    totals, counts = (np.bincount(labels, w, COUNT + 1)[:COUNT] for w in (values, None))
    return totals / np.maximum(counts, 1)


def bin_stamp(stamp: Stamp, mask: Mask, labels: np.ndarray, radius: float) -> Cells:
    """Average the kept pixels in cells.

    A source of flux F and size a is given the wing w = F a / 2π (d² + a²)^(3/2) at a distance d.
    """
    labels, pixel = labels[mask.kept], stamp.pixel_arcsec / radius
    counts = np.bincount(labels, minlength=COUNT + 1)[:COUNT]
    used = counts > _LEAST_SHARE * (SIDES / pixel) ** 2

    def mean(values: np.ndarray) -> np.ndarray:
        return average_in_cells(labels, values)

    x, y = (offsets[mask.kept].astype(float) / radius for offsets in stamp.offsets)
    centres = np.column_stack([mean(x), mean(y)])
    moments = np.array([[mean(x * x), cross := mean(x * y)], [cross, mean(y * y)]]).T
    blur = 1 / 12 if stamp.psf is None else 1 / (4 * np.pi * np.sum(stamp.psf**2))
    spread = moments - centres[:, :, None] * centres[:, None] + blur * pixel**2 * np.eye(2)
    nodes = centres[:, None] + _CORNERS @ np.linalg.cholesky(spread).mT

    variance = mean(mask.variance[mask.kept])
    unit = 2 * pixel * np.sqrt(np.median(variance[used])) if used.any() else 1.0
    tiles = stamp.tile[mask.kept]
    levels = [mean(tiles == k) if tiles.any() else 0 * SIDES for k in range(1, MOST_TILES)]
    places, sizes, fluxes = mask.sources[:, :2], mask.sources[:, 2], mask.sources[:, 3]
    squares = np.sum((radius * centres[:, None] - places) ** 2, axis=-1) + sizes**2
    wings = used[:, None] * fluxes * sizes / (2 * np.pi * squares**1.5) / unit
    return Cells(
        used * mean(stamp.values[mask.kept]) / unit,
        np.where(used, variance / np.maximum(counts, 1) / unit**2, 1.0),
        used,
        nodes,
        used[:, None] * np.column_stack([np.ones(COUNT), centres, *levels]),
        wings.sum(axis=1),
        wings @ wings.T,
        unit,
    )
