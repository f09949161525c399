"""The pixels around one place in one band, read by section from the tiles that hold them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from pcpjax._errors import naming
from pcpjax._geometry.sky import Sky, unit_vectors
from pcpjax._reading.image import Chip, open_chips
from pcpjax._reading.image_set import NOISE_POWERS, Layer, Tile

MOST_TILES = 4  # as many as meet at a corner
REFERENCE_BRIGHTNESS = 26.0  # the AB magnitudes in a square arcsecond of a value of 1
_PIXELS_AT_ONCE = 2_000_000


class Stamp(NamedTuple):
    """A square of sky, in blocks of whole pixels.

    Attributes:
        values: Surface brightness, in units of `REFERENCE_BRIGHTNESS`; NaN where there is none.
        variance: Of the values, up to a factor; or None if there is no map.
        tile: Which tile each value is from, counted from 0.
        offsets: Of each block from the place, in arcsec, as (2, rows, columns): west and north on
            the sky, or else along x and y.
        pixel_arcsec, block: A block's side, in arcsec and in the image's pixels.
        psf: On the same grid, with a sum of 1; or None.
    """

    values: np.ndarray
    variance: np.ndarray | None
    tile: np.ndarray
    offsets: np.ndarray
    pixel_arcsec: float
    block: int
    psf: np.ndarray | None


class _Placement(NamedTuple):
    """A tile's pixel at the place, and its pixels for each arcsecond of offset."""

    tile: Tile
    centre: np.ndarray
    matrix: np.ndarray


class StampReader:
    """A reader of stamps from the tiles of one band, of which a few are kept open."""

    def __init__(self, tiles: Sequence[Tile], on_sky: bool) -> None:
        self._tiles = tiles = [tile for tile in tiles if tile.science.wcs or not on_sky]
        self._on_sky = on_sky
        self._open = lru_cache(maxsize=3 * MOST_TILES)(open_chips)
        self.coarsest_pixel = max((tile.pixel_arcsec or 0.0 for tile in tiles), default=0.0)
        layers = [tile.science for tile in tiles if on_sky]
        middles = [one.wcs.pixel_to_world(*np.divide(one.shape[::-1], 2)).icrs for one in layers]
        self._middles = np.array([unit_vectors(one.ra.deg, one.dec.deg) for one in middles])
        self._spans = np.array([np.hypot(*t.science.shape) * (t.pixel_arcsec or 0) for t in tiles])

    def cut(self, place: tuple[float, float], reach: float, block_arcsec: float) -> Stamp | None:
        """Return the sky within `reach` arcsec of a place, or None if no tile comes near it.

        Args:
            place: RA and Dec; or else the pixel, counted from 1.
            block_arcsec: Pixels are averaged in blocks of about this side.
        """
        placements = self._place_tiles(place, reach)
        if not placements:
            return None
        first = placements[0]
        stamp = self._read(first, reach, block_arcsec)
        for number, other in enumerate(placements[1:MOST_TILES], start=1):
            if np.isnan(stamp.values).any():
                stamp = _fill(stamp, self._read(other, reach, block_arcsec), number)
        return stamp

    def _place_tiles(self, place: tuple[float, float], reach: float) -> list[_Placement]:
        """Return the tiles that the square touches, from the one that the place lies deepest in."""
        near = np.ones(len(self._tiles), bool)
        if len(self._middles):
            apart = 3600 * np.rad2deg(np.linalg.norm(self._middles - unit_vectors(*place), axis=1))
            near = apart < self._spans / 2 + 2 * reach
        found = []
        for number in np.flatnonzero(near):
            tile = self._tiles[number]
            assert tile.pixel_arcsec
            centre, matrix = np.subtract(place, 1.0), np.eye(2)
            if self._on_sky:
                sky = Sky.at(*place)
                steps = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])
                pixels = replace(self._chip(tile.science), wcs=tile.science.wcs).pixels_of(
                    steps, sky
                )
                centre, matrix = pixels[0], (pixels[1:] - pixels[0]).T
            depth = min(*centre, *(tile.science.shape[::-1] - centre)) * tile.pixel_arcsec
            if np.isfinite(matrix).all() and depth > -reach:
                matrix = matrix / np.sqrt(abs(np.linalg.det(matrix))) / tile.pixel_arcsec
                found.append((-depth, number, _Placement(tile, centre, matrix)))
        return [placement for *_, placement in sorted(found)]

    def _chip(self, layer: Layer) -> Chip:
        with naming(layer.path):
            chip = next(chip for chip in self._open(layer.path) if chip.number == layer.number)
        return replace(chip, planes=(layer.plane,))

    def _read(self, placement: _Placement, reach: float, block_arcsec: float) -> Stamp:
        tile, centre, matrix = placement
        assert tile.pixel_arcsec and tile.zero_point.value is not None
        block = max(round(block_arcsec / tile.pixel_arcsec), 1)
        side = 2 * int(np.ceil(reach * np.abs(matrix).sum(axis=1).max() / block)) + 1
        corner = np.rint(centre - (side * block - 1) / 2).astype(int)
        values, variance = np.full((2, side, side), np.nan, np.float32)
        # Only whole blocks on the tile are read, a strip at a time.
        low = np.clip(-(corner // block), 0, side)
        high = np.clip((tile.science.shape[::-1] - corner) // block, 0, side)
        columns = range(corner[0] + low[0] * block, corner[0] + high[0] * block)
        step = max(_PIXELS_AT_ONCE // max(len(columns) * block, 1), 1)
        for start in range(low[1], high[1], step) if columns else ():
            end = min(start + step, high[1])
            rows = range(corner[1] + start * block, corner[1] + end * block)
            here = np.s_[start:end, low[0] : high[0]]
            values[here], variance[here] = _average(*self._strip(tile, rows, columns), block)
        unit = 10 ** (0.4 * (REFERENCE_BRIGHTNESS - tile.zero_point.value)) / tile.pixel_arcsec**2
        first = corner + (block - 1) / 2 - centre
        pixels = first[:, None, None] + block * np.indices((side, side))[::-1]
        return Stamp(
            values * np.float32(unit),
            variance * np.float32(unit) ** 2 if tile.noise else None,
            np.zeros((side, side), np.int8),
            np.tensordot(np.linalg.inv(matrix), pixels, 1).astype(np.float32),
            block * tile.pixel_arcsec,
            block,
            self._read_psf(tile.psf, block) if tile.psf else None,
        )

    def _strip(self, tile: Tile, rows: range, columns: range) -> tuple[np.ndarray, np.ndarray]:
        def read(layer: Layer) -> np.ndarray:
            with naming(layer.path):
                return self._chip(layer).read(rows, columns)

        values = read(tile.science).astype(np.float32)
        # Mosaics are padded with zeros. A lone zero is a value, as in an image of whole numbers.
        usable = np.isfinite(values)
        if (values == 0).any():
            usable &= ~ndimage.maximum_filter(ndimage.minimum_filter(values == 0, 3), 3)
        variance = np.ones_like(values)
        if tile.noise:
            stated = read(tile.noise).astype(np.float32)
            with np.errstate(all="ignore"):
                variance = stated ** np.float32(NOISE_POWERS[tile.noise.role])
            usable &= (stated > 0) & np.isfinite(variance) & (variance > 0)
        if tile.mask:
            usable &= np.nan_to_num(read(tile.mask), nan=-1).astype(int) & tile.mask.bad_bits == 0
        return np.where(usable, values, np.nan), variance

    def _read_psf(self, layer: Layer, block: int) -> np.ndarray | None:
        """Return the PSF in blocks. It is taken to be centred, and to have the image's pixels."""
        with naming(layer.path):
            psf = np.nan_to_num(self._chip(layer).read(*map(range, layer.shape)).astype(float))
        shares = []
        for size in psf.shape:
            places = (np.arange(size) - (size - 1) / 2) / block
            nodes = np.arange(-np.ceil(places[-1]), np.ceil(places[-1]) + 1)
            shares.append(np.maximum(1 - np.abs(nodes[:, None] - places), 0))
        return shares[0] @ psf @ shares[1].T / psf.sum() if psf.sum() > 0 else None


def _average(values: np.ndarray, variance: np.ndarray, block: int) -> tuple[np.ndarray, np.ndarray]:
    usable = np.isfinite(values)

    def total(array: np.ndarray) -> np.ndarray:
        strips = np.where(usable, array, 0).reshape(-1, block, array.shape[1]).sum(axis=1)
        return strips.reshape(len(strips), -1, block).sum(axis=2)

    count = total(np.ones_like(values))
    count[count < block**2 / 2] = np.nan
    return total(values) / count, total(variance) / count**2


def sample_stamp(stamp: Stamp, array: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Return the nearest values of an array on a stamp's grid, at offsets (2, rows, columns)."""
    origin = stamp.offsets[:, 0, 0]
    axes = np.column_stack([stamp.offsets[:, -1, 0] - origin, stamp.offsets[:, 0, -1] - origin])
    to_blocks = np.linalg.inv(axes / (len(array) - 1))
    blocks = np.tensordot(to_blocks, offsets - origin[:, None, None], 1)
    return ndimage.map_coordinates(array, blocks, order=0, mode="grid-constant", cval=np.nan)


def _fill(stamp: Stamp, other: Stamp, number: int) -> Stamp:
    """Return a stamp whose gaps have the nearest values of another tile's."""
    values = sample_stamp(other, other.values, stamp.offsets)
    filled, variance = np.isnan(stamp.values) & np.isfinite(values), None
    if stamp.variance is not None and other.variance is not None:
        variance = np.where(
            filled, sample_stamp(other, other.variance, stamp.offsets), stamp.variance
        )
    if not filled.any():
        return stamp
    return stamp._replace(
        values=np.where(filled, values, stamp.values),
        variance=variance,
        tile=np.where(filled, number, stamp.tile),
    )
