"""Where each class of a catalogue's sources lies, on scales well above a UDG's.

Each map is a product of factors, one for each scale. A factor has a gamma prior of mean 1, so with
S sources under a kernel where E are expected it is (S + a) / (E + a). The shape a is the one that
the scatter of S about E implies, so a class that is even on the sky gets an even map.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, sparse

from pcpjax._geometry.grid import Grid
from pcpjax._sky.cells import interpolate

_WIDTHS_KPC = (30.0, 9.0)  # of the kernels
_LEAST_VARIANCE, _MOST_VARIANCE = 0.01, 1.0  # of a factor


class ContaminantMap(NamedTuple):
    """Each class's density over the mean of all, as (class, y, x), the first cell at `corner`."""

    corner: Any
    cell: float
    values: Any

    @property
    def by_class(self) -> np.ndarray:
        """Return the values. Format 3 had one class, and no axis for it."""
        return np.reshape(self.values, (-1, *np.shape(self.values)[-2:]))

    def at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return the densities as (class, place)."""
        weights = interpolate(self.by_class.shape[1:], self.corner, self.cell, x, y)
        return self.read(weights).reshape(len(self.by_class), *np.shape(x))

    def read(self, weights: sparse.csr_array) -> np.ndarray:
        """Return the densities as (class, place), for the places that `interpolate` was given."""
        return (weights @ self.by_class.reshape(len(self.by_class), -1).T).T

    def scaled(self, length: float) -> "ContaminantMap":
        """Return the map in units of which the present one is `length`."""
        corner = tuple(np.multiply(self.corner, length).tolist())
        return ContaminantMap(corner, self.cell * length, self.values)


def fit_maps(
    grid: Grid, areas: np.ndarray, cells: np.ndarray, chances: np.ndarray
) -> ContaminantMap:
    """Fit the map of all the classes, and then each class's, shrunk towards that.

    Args:
        grid: In kpc.
        areas: (y, x): of each cell in the window.
        cells: Each source's cell.
        chances: (class, source): of being a contaminant of that class.
    """

    def fit(own: np.ndarray, density: np.ndarray) -> np.ndarray:
        counts = np.bincount(cells, own, areas.size).reshape(areas.shape) * 1.0
        density = density * (own.sum() + 0.1) / np.vdot(density, areas)
        noise = (own @ own + 0.1) / (own.sum() + 0.1)  # the variance of S, over its mean
        for width in np.minimum(np.divide(_WIDTHS_KPC, grid.cell), max(areas.shape)):
            # Under this kernel, which is 2 at its centre, sums have the variance of counts.
            seen, usual = (
                4
                * np.pi
                * width**2
                * ndimage.gaussian_filter(a, width, mode="constant", truncate=3)
                for a in (counts, density * areas)
            )
            excess = np.vdot(areas, ((seen - usual) ** 2 - noise * usual) / (usual + 1))
            variance = excess / np.vdot(areas, usual**2 / (usual + 1))
            shape = 1 / np.clip(variance, _LEAST_VARIANCE, _MOST_VARIANCE)
            density = density * (seen + shape) / (usual + shape)
        return density * (own.sum() + 0.1) / np.vdot(density, areas)

    of_all = fit(chances.sum(axis=0), np.ones(areas.shape))
    maps = np.array([fit(own, of_all) for own in chances])
    maps /= np.average(maps.sum(axis=0), weights=areas)
    return ContaminantMap((grid.x[0], grid.y[0]), grid.cell, maps.round(5) + 1e-5)
