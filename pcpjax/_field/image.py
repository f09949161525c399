"""A FITS image, and where a field lies on it."""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pcpjax._errors import InputError
from pcpjax._field.readers.source import split_part
from pcpjax._field.sky import Sky

_SIP = re.compile(r"[AB]P?_(ORDER|DMAX|\d+_\d+)")
_TABLES = {
    "WCSDVARR": re.compile(r"(CPDIS|CPERR|DP)\d.*"),
    "D2IMARR": re.compile(r"D2IM.*|AXISCORR"),
}


@dataclass(frozen=True)
class Image:
    """With a `wcs`, it is tied to the field through the sky. Without, its pixels are x and y."""

    values: np.ndarray
    wcs: Any
    sky: Sky | None
    name: str = ""
    notices: tuple[str, ...] = ()

    def pixels_of(self, points: np.ndarray) -> np.ndarray:
        """Places in the field, as pixels counted from 0."""
        if not self.wcs or not len(points):
            return points - 1
        from astropy.coordinates import SkyCoord

        assert self.sky is not None
        places = SkyCoord(*self.sky.to_sky(*points.T), unit="deg")
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # far from the image, a distortion has no inverse
            pixels = np.column_stack(self.wcs.world_to_pixel(places))
            if self.wcs.has_distortion:
                misses = self.wcs.pixel_to_world(*pixels.T).separation(places).arcsec
                pixels[~(misses < 1)] = np.nan
        return pixels

    def sky_of(self, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        places = self.wcs.pixel_to_world(*pixels.T).icrs
        return places.ra.deg, places.dec.deg


def read_image(path: Path, sky: Sky | None, on_sky: bool) -> Image:
    """The file's first two-dimensional image, or the one named as in `file.fits[SCI]`."""
    return next(read_images(path, sky, on_sky, lambda names: names[0]))


def read_images(
    path: Path, sky: Sky | None, on_sky: bool, prefer: Callable[[list[str]], str | None]
) -> Iterator[Image]:
    """The images that the path names, such as one for each chip.

    Args:
        prefer: If the path names none, this picks among the images' names. None takes all.
    """
    from astropy.io import fits

    file, part = split_part(path)
    with _as_input_errors():
        hdus = fits.open(file, memmap=False)
    with hdus:
        with _as_input_errors():
            images = {n: hdu for n, hdu in enumerate(hdus) if _is_plane(hdu)}
        if not images:
            raise InputError("the file holds no two-dimensional image.")
        if part is None:
            name = prefer([hdu.name for hdu in images.values()])
            chosen = [hdu for hdu in images.values() if name in (None, hdu.name)]
        else:
            chosen = _named(images, part)
        for hdu in chosen:
            with _as_input_errors():
                values = hdu.data.squeeze()
                del hdu.data  # a mosaic's chips need not all be in memory
                wcs, notices = _wcs_of(hdu, list(images.values()), hdus)
            if on_sky and not wcs:
                raise InputError("the image has no WCS, and the catalogue has only RA and Dec.")
            name = hdu.name if len(images) > 1 else ""
            yield Image(values, wcs if sky or on_sky else None, sky, name, notices)


@contextmanager
def _as_input_errors() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield
        except MemoryError:
            raise
        except Exception as error:  # astropy, wcslib and the unpackers each have their own
            reason = getattr(error, "strerror", None) or " ".join(str(error).split())
            raise InputError(f"not readable as a FITS image ({reason}).") from None


def _is_plane(hdu: Any) -> bool:
    return hdu.is_image and 0 not in hdu.shape and sum(size > 1 for size in hdu.shape) == 2


def _named(images: dict[int, Any], part: str) -> list:
    wanted = part.upper().replace(" ", "")
    found = [
        hdu
        for number, hdu in images.items()
        if wanted in (str(number), name := hdu.name.replace(" ", ""), f"{name},{hdu.ver}")
    ]
    if not found:
        listing = ", ".join(f"{number} ({hdu.name or 'unnamed'})" for number, hdu in images.items())
        raise InputError(f"there is no image '{part}'. Its images are {listing}.")
    return found


def _wcs_of(hdu: Any, images: list, hdus: Any) -> tuple[Any, tuple[str, ...]]:
    """The celestial WCS or None, and notices. JWST and Hubble may give it only beside SCI."""
    from astropy.wcs import WCS

    twins = [h for h in images if (h.name, h.ver, h.shape[-2:]) == ("SCI", hdu.ver, hdu.shape[-2:])]
    for header in (one.header.copy() for one in (hdu, *twins)):
        # Drizzling leaves the terms of the distortion that it took out.
        unused = {} if "-SIP" in str(header.get("CTYPE1")) else {"SIP": _SIP}
        unused |= {name: keys for name, keys in _TABLES.items() if name not in hdus}
        found = [name for name, keys in unused.items() if any(map(keys.fullmatch, header))]
        for place in reversed(range(len(header))):
            if any(unused[name].fullmatch(header.cards[place].keyword) for name in found):
                del header[place]
        if (wcs := WCS(header, hdus, naxis=2)).has_celestial:
            if not hasattr(wcs.pixel_to_world(0, 0), "icrs"):
                raise ValueError("its WCS is in no known celestial frame; check CTYPE and RADESYS")
            return wcs, tuple(
                "its SIP terms were ignored, as CTYPE does not end in -SIP."
                if name == "SIP"
                else f"it lacks the distortion table {name} that its header names, so that small "
                "correction was left out."
                for name in found
            )
    return None, ()
