"""A FITS image, and where a field lies on it."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pcpjax._errors import InputError
from pcpjax._field.sky import Sky


@dataclass(frozen=True)
class Image:
    """With a `wcs`, it is tied to the field through the sky. Without, its pixels are x and y."""

    values: np.ndarray
    wcs: Any
    sky: Sky | None

    def pixels_of(self, points: np.ndarray) -> np.ndarray:
        """Places in the field, as pixels counted from 0."""
        if not self.wcs or not len(points):
            return points - 1
        from astropy.coordinates import SkyCoord

        assert self.sky is not None
        return np.column_stack(
            self.wcs.world_to_pixel(SkyCoord(*self.sky.to_sky(*points.T), unit="deg"))
        )

    def sky_of(self, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        places = self.wcs.pixel_to_world(*pixels.T).icrs
        return places.ra.deg, places.dec.deg


def read_image(path: Path, sky: Sky | None, on_sky: bool) -> Image:
    """The file's first two-dimensional image."""
    from astropy.io import fits
    from astropy.wcs import WCS

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with fits.open(path, memmap=False) as hdus:
                images = (
                    h
                    for h in hdus
                    if h.is_image and h.data is not None and h.data.squeeze().ndim == 2
                )
                if (hdu := next(images, None)) is not None:
                    values, wcs = hdu.data.squeeze(), WCS(hdu.header, hdus, naxis=2)
    except (OSError, ValueError, TypeError, EOFError) as error:
        raise InputError(
            f"not readable as a FITS image ({getattr(error, 'strerror', None) or error})."
        ) from None
    if hdu is None:
        raise InputError("the file holds no two-dimensional image.")
    if on_sky and not wcs.has_celestial:
        raise InputError("the image has no WCS, and the catalogue has only RA and Dec.")
    return Image(values, wcs if wcs.has_celestial and (sky or on_sky) else None, sky)
