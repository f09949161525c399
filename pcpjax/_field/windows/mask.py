"""A window from a FITS mask or weight image."""

import gzip
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from pcpjax._errors import InputError, naming
from pcpjax._field.frame import Frame
from pcpjax._field.image import read_image

_MOST_CELLS_ACROSS = 3000


def is_fits(path: Path) -> bool:
    try:
        with path.open("rb") as stream:
            start = stream.read(6)
        if start.startswith(b"\x1f\x8b"):
            with gzip.open(path) as unpacked:
                start = unpacked.read(6)
    except (OSError, EOFError):
        return False
    return start == b"SIMPLE"


def mask_shape(
    path: Path, keeps: str | None, frame: Frame, points: np.ndarray, notices: list[str]
) -> shapely.Geometry:
    """The observed pixels, as a simplified polygon.

    Args:
        keeps: "nonzero" for a weight image, "zero" for a mask of bad pixels. By default,
            whichever holds the GCs.
    """
    if keeps not in (None, "zero", "nonzero"):
        raise InputError(f'\'mask_keeps\' is "zero" or "nonzero", not {keeps!r}.')
    with naming(path):
        image = read_image(path, frame.sky, frame.on_sky)
        kinds = {"nonzero": image.values > 0, "zero": image.values == 0}
        if keeps is None:
            keeps = _kind_with_the_gcs(kinds, image.pixels_of(points))
        shape, tolerance = _traced(kinds[keeps], most_vertices=400 + len(points) // 2)
        if shape.is_empty:
            raise InputError(f"it has no area of {keeps} pixels.")
    notices.append(
        f"{path.name}: its {keeps} pixels were taken as observed, and traced to within "
        f"{tolerance:g} pixels."
    )
    if image.wcs:
        return shapely.transform(shape, lambda xy: frame.from_sky("The mask", *image.sky_of(xy)))
    return shapely.transform(shape, lambda xy: xy + 1)  # catalogues count pixels from 1


def _kind_with_the_gcs(kinds: dict[str, np.ndarray], pixels: np.ndarray) -> str:
    column, row = np.rint(np.nan_to_num(pixels, nan=-1)).astype(int).T
    rows, columns = kinds["zero"].shape
    on_image = (row >= 0) & (row < rows) & (column >= 0) & (column < columns)
    if len(pixels) and not on_image.any():
        raise InputError("no GC falls on this image.")
    held = {name: kept[row[on_image], column[on_image]].sum() for name, kept in kinds.items()}
    best = max(held, key=held.__getitem__)
    if held[best] < 0.8 * on_image.sum():
        raise InputError(
            f"{held['nonzero']} GCs lie on its nonzero pixels and {held['zero']} on its zeros, so "
            "either could be the observed ones. "
            'Put mask_keeps = "nonzero" or "zero" under [window].'
        )
    return best


def _traced(observed: np.ndarray, most_vertices: int) -> tuple[shapely.Geometry, float]:
    """Outlines in pixels from 0. Each edge costs time in a fit, so detail goes until few remain."""
    from contourpy import contour_generator

    step = -(-max(observed.shape) // _MOST_CELLS_ACROSS)
    cells = np.pad(observed[step // 2 :: step, step // 2 :: step], 1).astype(np.float32)
    filled: Any = contour_generator(z=cells, fill_type="OuterOffset").filled(0.5, 2.0)
    pieces = [
        np.split((points - 1) * step + step // 2, ends[1:-1])
        for points, ends in zip(*filled, strict=True)
    ]
    tolerance = 0.75 * step
    while True:
        large = [
            [r for r in rings if shapely.Polygon(r).area > 4 * tolerance**2] for rings in pieces
        ]
        shape = shapely.MultiPolygon([(rings[0], rings[1:]) for rings in large if rings])
        shape = shape.simplify(tolerance).buffer(0)
        if shapely.get_num_coordinates(shape) <= most_vertices:
            return shape, tolerance
        pieces, tolerance = large, 2 * tolerance
