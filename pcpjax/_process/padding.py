"""Array sizes from a short ladder, so that similar fields share compiled code."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np


class Sizes(NamedTuple):
    """The lengths that a compiled kernel depends on."""

    points: int = 0
    edges: int = 0
    triangles: int = 0
    galaxies: int = 0
    capacity: int = 0

    def padded(self) -> "Sizes":
        return self._replace(
            points=padded_size(self.points, 128),
            edges=padded_size(self.edges, 4),
            triangles=padded_size(self.triangles, 2),
            galaxies=padded_size(self.galaxies, 2) if self.galaxies else 0,
        )


def largest(sizes: Iterable[Sizes]) -> Sizes:
    return Sizes(*map(max, zip(*sizes, strict=True)))


def padded_size(count: int, smallest: int) -> int:
    """The first size that holds `count`, among sizes that grow by half."""
    size = smallest
    while size < count:
        size += size // 2
    return size


def pad(array: np.ndarray, size: int, fill: float = 0.0) -> np.ndarray:
    padded = np.full((size, *array.shape[1:]), fill, dtype=array.dtype)
    padded[: len(array)] = array
    return padded
