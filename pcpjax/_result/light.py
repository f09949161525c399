"""The pictures of diffuse light that a result keeps, so that a later report needs no image."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from astropy.table import Row

_GROUP = "light_pictures"


class Panels(NamedTuple):
    """One band's pictures of one place.

    Attributes:
        place: RA and Dec, with west to the right; or x and y, if `pixel_arcsec` is not 0.
        reach: From the middle to an edge, in arcsec.
        pictures: The image, the masked and binned image, and the model.
    """

    band: str
    place: tuple[float, float]
    pixel_arcsec: float
    reach: float
    pictures: np.ndarray


Gallery = Sequence[Panels]


def find_panels(gallery: Gallery, row: Row) -> list[Panels]:
    """Return a row's pictures by its position, which unlike its id outlasts a new ranking."""
    axes = [pair for pair in (("ra", "dec"), ("x", "y")) if pair[0] in row.colnames]
    places = [(row[first], row[second]) for first, second in axes]
    return list({one.band: one for one in gallery if one.place in places}.values())


def put_gallery(tree: xr.DataTree, gallery: Gallery) -> None:
    if _GROUP in tree.children:
        del tree[_GROUP]
    if gallery:
        columns = zip(Panels._fields, map(np.array, zip(*gallery, strict=True)), strict=True)
        tree[_GROUP] = xr.Dataset(
            {
                name: (["panel", *(f"{name}_axis_{k}" for k in range(1, values.ndim))], values)
                for name, values in columns
            }
        )


def get_gallery(tree: xr.DataTree) -> Gallery:
    if _GROUP not in tree.children:
        return []
    rows = zip(*(tree[_GROUP][name].to_numpy() for name in Panels._fields), strict=True)
    return [Panels(str(band), tuple(place), *rest) for band, place, *rest in rows]
