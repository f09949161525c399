"""A map of the magnitude at which half of the sources are detected."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from pcpjax._errors import InputError, naming
from pcpjax._field.frame import Frame
from pcpjax._field.grid import Grid
from pcpjax._field.image import read_image
from pcpjax._field.window import Window

_MOST_CELLS = 64
_DEPTHS = (10.0, 40.0)  # other values, such as 0 and 99, stand for no data


@dataclass(frozen=True, eq=False)
class DepthMap:
    """`values` is (y, x), on a regular grid in the field's coordinates, and has no NaN."""

    x: np.ndarray
    y: np.ndarray
    values: np.ndarray
    file: str = ""

    def at(self, x: ArrayLike, y: ArrayLike) -> np.ndarray:
        """Interpolated linearly. Outside the grid, the value at its edge."""
        from scipy.ndimage import map_coordinates

        x, y = np.broadcast_arrays(x, y)
        places = [
            np.interp(np.ravel(wanted), axis, np.arange(len(axis)))
            for wanted, axis in ((y, self.y), (x, self.x))
        ]
        return map_coordinates(self.values, places, order=1, mode="nearest").reshape(x.shape)


def read_depth(path: Path, frame: Frame, window: Window) -> DepthMap:
    from scipy.ndimage import distance_transform_edt

    grid = Grid.over(window.shape, _MOST_CELLS)
    steps = grid.cell * (np.arange(4) - 1.5) / 4
    within = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 1, 2)
    with naming(path):
        image = read_image(path, frame.sky, frame.on_sky)
        pixels = np.rint(image.pixels_of((grid.centres() + within).reshape(-1, 2)))
        on_image = np.all((pixels >= 0) & (pixels < image.values.shape[::-1]), axis=1)
        samples = np.zeros(len(pixels))
        samples[on_image] = image.values[tuple(pixels[on_image].astype(int).T[::-1])]
        samples = samples.reshape(-1, *grid.inside.shape)
        valid = (samples > _DEPTHS[0]) & (samples < _DEPTHS[1])
        counts = valid.sum(axis=0)
        covered = (counts[grid.inside] if grid.inside.any() else counts).astype(bool).mean()
        if covered < 0.5:
            raise InputError(
                f"it gives a depth for only {covered:.0%} of the window. It must lie on the field, "
                "by its WCS or else by its pixels, and hold the magnitudes at which half of the "
                "sources are detected."
            )
    means = np.where(valid, samples, 0).sum(axis=0) / np.maximum(counts, 1)
    nearest = distance_transform_edt(counts == 0, return_distances=False, return_indices=True)
    return DepthMap(grid.x, grid.y, means[tuple(nearest)], path.resolve().as_posix())
