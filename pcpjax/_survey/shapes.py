"""Padded shapes for a field's tiles: few, as each is compiled, yet tight, as padding costs time."""

import itertools
from collections import Counter
from collections.abc import Collection, Sequence

from pcpjax._process.padding import Sizes, largest

# Rough costs on a CPU, in units of what one more GC adds to the fit of one tile.
_FIXED, _PER_EDGE, _PER_TRIANGLE, _COMPILING = 800, 15, 1, 8000
_SHARE_PER_GALAXY = 0.03


def shared_shapes(needed: Sequence[Sizes]) -> list[Sizes]:
    """Return a shape for each tile.

    Two shapes merge while their padding costs less than compiling.
    """
    shapes = [sizes.padded() for sizes in needed]
    while len(tiles := Counter(shapes)) > 1:
        cost, pair = min(
            (sum(tiles[shape] * (_cost(largest(pair)) - _cost(shape)) for shape in pair), pair)
            for pair in itertools.combinations(tiles, 2)
        )
        if cost > _COMPILING:
            break
        shapes = [largest(pair) if shape in pair else shape for shape in shapes]
    return shapes


def _cost(shape: Sizes) -> float:
    update = _FIXED + shape.points + _PER_EDGE * shape.edges + _PER_TRIANGLE * shape.triangles
    return update * (1 + _SHARE_PER_GALAXY * shape.galaxies) * shape.capacity / 24


def next_to_fit(waiting: Sequence[Sizes], compiled: Sizes | None, busy: Collection[Sizes]) -> int:
    """Return a free worker's next tile: of the shape that it has compiled, or else of an idle one.

    The costliest come first, so that no worker is left alone with one at the end.
    """
    if compiled in waiting:
        return waiting.index(compiled)
    return waiting.index(max(waiting, key=lambda shape: (shape not in busy, _cost(shape))))
