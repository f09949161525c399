"""A window from a FITS mask, weight image or RMS map.

The outline is simplified to about 400 corners, and one more for every two GCs, as each edge costs
time in a fit. Holes that this loses are pooled into at most 64 squares that cover no GC, which
keeps the area right. A large mask is traced from a coarser grid, but each source is judged by its
own pixel.
"""

import math
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely

from pcpjax._errors import InputError, naming
from pcpjax._geometry.curves import bent
from pcpjax._geometry.frame import Frame
from pcpjax._geometry.tracing import traced
from pcpjax._reading.image import Chip, passed_notices, read_chips
from pcpjax._reading.windows.mask_values import check_is_footprint, kinds_of_pixels, preferred_name

_MOST_PIXELS = 25_000_000  # beyond these, only every so many are looked at


class _Chip(NamedTuple):
    """One image, and the GCs on it.

    Attributes:
        kinds: Of every `step`th pixel along each axis.
        held: Which of all the GCs lie on it. `pixels`, in steps, and `own_kinds` are theirs.
    """

    image: Chip
    step: int
    kinds: dict[str, np.ndarray]
    held: np.ndarray
    pixels: np.ndarray
    own_kinds: dict[str, np.ndarray]

    @property
    def cells(self) -> tuple[np.ndarray, np.ndarray]:
        last = np.array(self.kinds["zero"].shape[::-1]) - 1
        columns, rows = np.clip(np.rint(self.pixels).astype(int), 0, last).T
        return rows, columns

    def gcs_on(self, kind: str) -> np.ndarray:
        on_kind = self.held.copy()
        on_kind[self.held] = self.own_kinds[kind]
        return on_kind


def mask_shape(
    path: Path, keeps: str | None, frame: Frame, points: np.ndarray
) -> tuple[shapely.Geometry, np.ndarray, list[str]]:
    """Return the observed pixels as a simplified polygon, and whether each GC lies on one.

    Args:
        keeps: "nonzero" for a weight image, "zero" for a mask of bad pixels. By default,
            whichever holds the GCs.
    """
    if keeps not in (None, "zero", "nonzero"):
        raise InputError(f'\'mask_keeps\' is "zero" or "nonzero", not {keeps!r}.')
    with naming(path):
        chips, passed = _chips(path, frame, points)
        kind = keeps or _kind_with_the_gcs(chips)
        shapes, tolerance, areas = [], 0.0, np.zeros(2)
        for chip in chips:
            observed = chip.kinds[kind]
            if keeps is None:
                check_is_footprint(observed, *chip.cells)
            budget = max(400 // len(chips), 20) + len(chip.pixels) // 2
            shape, reached = traced(observed, chip.pixels[chip.own_kinds[kind]], budget)
            areas += shape.area, np.count_nonzero(observed)
            if not shape.is_empty:
                shapes.append(_in_the_field(shape, chip, frame))
                tolerance = max(tolerance, reached * chip.step)
        if not shapes:
            raise InputError(f"it has no area of {kind} pixels.")
    first = chips[0].image
    is_named = first.name and first.number + len(passed) > 0
    which = f" in {len(chips)} images" if len(chips) > 1 else f" in {first.name}" * bool(is_named)
    said = [
        f"its {kind} pixels{which} were taken as observed, and traced to within {tolerance:g} "
        "pixels.",
        *dict.fromkeys(notice for chip in chips for notice in chip.image.notices),
        *passed,
    ]
    if all(chip.kinds[kind].all() for chip in chips):
        said.append("every pixel was kept. If some have no data, set them to zero or NaN.")
    if abs(excess := areas[0] / areas[1] - 1) > 0.01:
        said.append(f"the outline's area differs from that of the pixels by {excess:+.0%}.")
    notices = [f"{path.name}: {text}" for text in said]
    whole = shapes[0] if len(shapes) == 1 else shapely.union_all(shapes)
    return whole, np.any([chip.gcs_on(kind) for chip in chips], axis=0), notices


def _chips(path: Path, frame: Frame, points: np.ndarray) -> tuple[list[_Chip], tuple[str, ...]]:
    images, passed = read_chips(
        path, frame.sky is not None or frame.on_sky, frame.on_sky, _preferred
    )
    if (name := images[0].name) and any(one.name == name and not one.wcs for one in passed):
        raise InputError(
            f"it has several images named {name}, and joining them takes a WCS and a catalogue "
            f"with RA and Dec. Name one, as in 'image.fits[{name},1]'."
        )
    if cubes := [image for image in images if image.depth > 1]:
        raise InputError(f"image {cubes[0]} is a cube. Give one plane of it, or a weight image.")
    step = math.ceil(math.sqrt(sum(math.prod(image.shape) for image in images) / _MOST_PIXELS))
    chips = []
    for image in images:
        pixels = image.pixels_of(points, frame.sky)
        held = image.holds(pixels)
        values = image.read(*(range(min(step // 2, n - 1), n, step) for n in image.shape))
        at_gcs = image.at(pixels[held]).astype(values.dtype)
        kinds_of = kinds_of_pixels(values, at_gcs)
        in_steps = (pixels[held] - step // 2) / step
        chips.append(_Chip(image, step, kinds_of(values), held, in_steps, kinds_of(at_gcs)))
    return chips, passed_notices(path, images, passed)


def _preferred(images: list[Chip]) -> list[Chip]:
    planes = [image for image in images if image.depth == 1] or images
    name = preferred_name([image.name for image in planes])
    return [image for image in planes if name in (None, image.name)]


def _kind_with_the_gcs(chips: list[_Chip]) -> str:
    on_images = np.any([chip.held for chip in chips], axis=0)
    if len(on_images) and not on_images.any():
        raise InputError("no GC falls on this image.")
    held = {
        kind: np.any([chip.gcs_on(kind) for chip in chips], axis=0).sum()
        for kind in ("nonzero", "zero")
    }
    best = max(held, key=held.__getitem__)
    if held[best] < 0.8 * sum(held.values()):
        raise InputError(
            f"{held['nonzero']} GCs lie on its nonzero pixels and {held['zero']} on its zeros, so "
            "either could be the observed ones. "
            'Put mask_keeps = "nonzero" or "zero" under [window].'
        )
    return best


def _in_the_field(shape: shapely.Geometry, chip: _Chip, frame: Frame) -> shapely.Geometry:
    shape = shapely.transform(shape, lambda xy: xy * chip.step + chip.step // 2)
    if not chip.image.wcs:
        return shapely.transform(shape, partial(np.add, 1))  # catalogues count pixels from 1
    return bent(shape, lambda xy: frame.from_sky("The mask", *chip.image.sky_of(xy)), frame)
