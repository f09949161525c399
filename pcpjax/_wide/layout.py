"""Cutting the sky into HEALPix pixels, each with a margin and with the pieces that reach it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import shapely

from pcpjax._geometry.healpix import Pixel, centres_of, coarsened, pixels_at, side_arcsec
from pcpjax._geometry.sky import Sky
from pcpjax._wide.sorting import CENSUS, INDEXED, Census, Piece

_COARSEST = 4  # at its corners, a pixel's own plane stretches areas by under 1%
_MOST_SOURCES = 200_000
_WIDEST, _NARROWEST = 36.0, 3.0  # a pixel's side, in margins


class Tile(NamedTuple):
    """A pixel and what to read for it.

    Attributes:
        margin: In arcseconds.
        order, cells: Pixels that cover it, its margin, and enough beyond to see a hole there.
        lost: Those of HATS's pixels among them that could not be read.
    """

    pixel: Pixel
    margin: float
    order: int
    cells: np.ndarray
    pieces: list[Piece]
    lost: list[Pixel]


class Layout:
    """Where the pieces of one catalogue lie.

    Args:
        cached: The pieces of HATS's margin cache, if that is wide enough.
        beyond: How far past a margin to read, in arcseconds.
    """

    def __init__(
        self, pieces: Sequence[Piece], cached: Sequence[Piece], lost: Sequence[Pixel], beyond: float
    ) -> None:
        self.pieces, self.lost, self.beyond = pieces, lost, beyond
        self._holders: dict[int, list[int]] = defaultdict(list)
        for place, piece in enumerate(pieces):
            for cell in piece.cells.tolist():
                self._holders[cell].append(place)
        self._cached: dict[tuple[int, int] | None, list[Piece]] = defaultdict(list)
        for piece in cached:
            self._cached[piece.part.pixel].append(piece)

    def tile(self, pixel: Pixel, margin: float) -> Tile:
        order = pixel.order + 4
        cells = _cells_around(pixel, margin + self.beyond, order)
        indexed = coarsened(cells, order, INDEXED).tolist()
        places = sorted({place for cell in set(indexed) for place in self._holders.get(cell, ())})
        pieces = [self.pieces[place] for place in places]
        holders = (
            Pixel(k, coarsened(pixel.number, pixel.order, k)) for k in range(pixel.order + 1)
        )
        if holder := next((one for one in holders if one in self._cached), None):
            own = [piece for piece in pieces if piece.part.pixel == holder]
            return Tile(pixel, margin, order, cells, own + self._cached[holder], [])
        spans = np.searchsorted(cells, [one.span(order) for one in self.lost]).reshape(-1, 2)
        lost = [one for one, (start, stop) in zip(self.lost, spans, strict=True) if stop > start]
        return Tile(pixel, margin, order, cells, pieces, lost)


def cut_sky(census: Census, margin: float) -> list[Pixel]:
    """Pixels that hold sources, the fullest first. Their number of sources bounds the memory."""

    def divided(pixel: Pixel) -> Iterator[tuple[int, Pixel]]:
        count, side = census.count_in(pixel), side_arcsec(pixel.order) / margin
        is_large = count > _MOST_SOURCES or side > _WIDEST
        if count and is_large and side / 2 > _NARROWEST and pixel.order < CENSUS:
            for child in range(4):
                yield from divided(Pixel(pixel.order + 1, 4 * pixel.number + child))
        elif count:
            yield -count, pixel

    coarsest = (Pixel(_COARSEST, number) for number in census.at(_COARSEST).cells.tolist())
    return [pixel for _, pixel in sorted(one for top in coarsest for one in divided(top))]


def order_holding(census: Census, sources: int) -> int | None:
    """Return the finest order whose pixels typically hold so many sources."""
    orders = range(CENSUS, _COARSEST - 1, -1)
    return next((order for order in orders if census.at(order).typical >= sources), None)


def plane_of(pixel: Pixel) -> Sky:
    return Sky.around(*centres_of(pixel.order, [pixel.number]))


def shape_of(pixel: Pixel, plane: Sky) -> shapely.Geometry:
    return shapely.Polygon(np.column_stack(plane.to_flat(*pixel.outline())))


def _cells_around(pixel: Pixel, reach: float, order: int) -> np.ndarray:
    """A lattice of a quarter of a cell's side finds all but cells whose very tip is in reach."""
    plane, step = plane_of(pixel), side_arcsec(order) / 4
    area = shape_of(pixel, plane).buffer(reach + 2 * step, quad_segs=3)
    low, high = np.reshape(area.bounds, (2, 2))
    x, y = (axis.ravel() for axis in np.meshgrid(*map(np.arange, low, high, (step, step))))
    inside = shapely.contains_xy(area, x, y)
    return np.unique(pixels_at(2**order, *plane.to_sky(x[inside], y[inside])))
