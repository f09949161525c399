"""A window from a FITS mask, weight image or RMS map."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely

from pcpjax._errors import InputError, naming
from pcpjax._field.frame import Frame
from pcpjax._field.image import Image, read_images
from pcpjax._field.windows.curves import bent
from pcpjax._field.windows.mask_values import check_is_footprint, kinds_of_pixels, preferred_name
from pcpjax._field.windows.tracing import traced


class _Chip(NamedTuple):
    """One image, and the GCs on it.

    Attributes:
        held: Which of all the GCs lie on it. `pixels` and `cells` are theirs.
    """

    image: Image
    kinds: dict[str, np.ndarray]
    held: np.ndarray
    pixels: np.ndarray
    cells: tuple[np.ndarray, np.ndarray]

    def gcs_on(self, kind: str) -> np.ndarray:
        on_kind = self.held.copy()
        on_kind[self.held] = self.kinds[kind][self.cells]
        return on_kind


def mask_shape(
    path: Path, keeps: str | None, frame: Frame, points: np.ndarray, notices: list[str]
) -> tuple[shapely.Geometry, np.ndarray]:
    """The observed pixels as a simplified polygon, and whether each GC lies on one of them.

    Args:
        keeps: "nonzero" for a weight image, "zero" for a mask of bad pixels. By default,
            whichever holds the GCs.
    """
    if keeps not in (None, "zero", "nonzero"):
        raise InputError(f'\'mask_keeps\' is "zero" or "nonzero", not {keeps!r}.')
    with naming(path):
        chips = _chips(path, frame, points)
        kind = keeps or _kind_with_the_gcs(chips)
        shapes, tolerance, areas = [], 0.0, np.zeros(2)
        for chip in chips:
            observed = chip.kinds[kind]
            if keeps is None:
                check_is_footprint(observed, *chip.cells)
            budget = max(400 // len(chips), 20) + len(chip.pixels) // 2
            shape, reached = traced(observed, chip.pixels[observed[chip.cells]], budget)
            areas += shape.area, np.count_nonzero(observed)
            if not shape.is_empty:
                shapes.append(_in_the_field(shape, chip.image, frame))
                tolerance = max(tolerance, reached)
        if not shapes:
            raise InputError(f"it has no area of {kind} pixels.")
    first = chips[0].image
    which = f" in {len(chips)} images" if len(chips) > 1 else first.name and f" in {first.name}"
    said = [
        f"its {kind} pixels{which} were taken as observed, and traced to within {tolerance:g} "
        "pixels.",
        *dict.fromkeys(notice for chip in chips for notice in chip.image.notices),
    ]
    if all(chip.kinds[kind].all() for chip in chips):
        said.append("every pixel was kept. If some have no data, set them to zero or NaN.")
    if abs(excess := areas[0] / areas[1] - 1) > 0.01:
        said.append(f"the outline's area differs from that of the pixels by {excess:+.0%}.")
    notices += [f"{path.name}: {text}" for text in said]
    whole = shapes[0] if len(shapes) == 1 else shapely.union_all(shapes)
    return whole, np.any([chip.gcs_on(kind) for chip in chips], axis=0)


def _chips(path: Path, frame: Frame, points: np.ndarray) -> list[_Chip]:
    chips: list[_Chip] = []
    places = set()
    for image in read_images(path, frame.sky, frame.on_sky, preferred_name):
        if chips and not (image.wcs and chips[0].image.wcs):
            if image.name and image.name == chips[0].image.name:
                raise InputError(
                    f"it has several images named {image.name}, and joining them takes a WCS and "
                    f"a catalogue with RA and Dec. Name one, as in 'image.fits[{image.name},1]'."
                )
            break
        corners = np.array([[0, 0], image.values.shape[::-1]])
        place = np.round(image.sky_of(corners), 5).tobytes() if image.wcs else b""
        if place in places and image.name not in (
            chip.image.name for chip in chips if chip.image.name
        ):
            continue  # no other chip, but another plane of the same one
        places.add(place)
        pixels = image.pixels_of(points)
        nearest = np.rint(np.nan_to_num(pixels, nan=-1))
        held = np.all((nearest >= 0) & (nearest < corners[1]), axis=1)
        columns, rows = nearest[held].astype(int).T
        kinds = kinds_of_pixels(image.values, image.values[rows, columns])
        light = replace(image, values=np.empty(0))
        chips.append(_Chip(light, kinds, held, pixels[held], (rows, columns)))
    return chips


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


def _in_the_field(shape: shapely.Geometry, image: Image, frame: Frame) -> shapely.Geometry:
    if not image.wcs:
        return shapely.transform(shape, partial(np.add, 1))  # catalogues count pixels from 1
    return bent(shape, lambda xy: frame.from_sky("The mask", *image.sky_of(xy)), frame)
