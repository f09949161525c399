"""FITS images, read by section, and where a field lies on them. Pixels count from 0.

SIP terms count only if CTYPE ends in `-SIP`. A distortion table that the header names and the file
lacks is left out, with a notice.
"""

import re
import shutil
import warnings
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import numpy as np

from pcpjax._errors import InputError, naming
from pcpjax._geometry.sky import Sky
from pcpjax._reading.readers import source

_SIP = re.compile(r"[AB]P?_(ORDER|DMAX|\d+_\d+)")
_TABLES = {
    "WCSDVARR": re.compile(r"(CPDIS|CPERR|DP)\d.*"),
    "D2IMARR": re.compile(r"D2IM.*|AXISCORR"),
}
_SCIENCE = re.compile(r"SCI\w*|IMAGE|FLUX|DATA")
_AUXILIARY = re.compile(
    r"(.*[_ .-])?(WHT|WGT|WEIGHTS?|I(NV)?VAR|VAR(IANCE)?|ERR(OR)?|RMS|SIGMA|UNCERT|MASK(BITS)?|MSK"
    r"|BPM|DQ|FLAGS?|CTX|CON|N?EXP(TIME)?|PSF|BKG|WCSDVARR|D2IMARR)([_ .-].*)?"
)
_PIXELS_AT_ONCE = 8_000_000
_WIDEST_READ_WHOLE = 16_000
_MOST_PLANES = 8


class File:
    """An open FITS file, which is closed when its last chip is dropped."""

    def __init__(self, path: Path) -> None:
        from astropy.io import fits

        stream: Any = path.open("rb")
        if source.is_packed(path):  # each section would unpack it from its start
            stream.close()
            with source.opened(path) as packed:
                shutil.copyfileobj(packed, stream := TemporaryFile())  # noqa: SIM115
            stream.seek(0)
        weakref.finalize(self, stream.close)
        self.hdus = fits.open(open(stream.fileno(), "rb", closefd=False), memmap=False)  # noqa: SIM115


@dataclass(frozen=True)
class Chip:
    """One image of a file. With a `wcs` it is tied to the sky; without, its pixels are x and y.

    Attributes:
        planes: Of a cube, those whose mean is read.
    """

    file: File
    number: int
    wcs: Any = None
    notices: tuple[str, ...] = ()
    planes: tuple[int, ...] = (0,)

    @property
    def name(self) -> str:
        return self._hdu.name

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = (self._hdu.shape[axis] for axis in _long_axes(self._hdu)[-2:])
        return rows, columns

    @property
    def depth(self) -> int:
        """Return the number of planes."""
        return int(np.prod(self._hdu.shape, dtype=float) / np.prod(self.shape, dtype=float))

    @property
    def _hdu(self) -> Any:
        return self.file.hdus[self.number]

    @property
    def header(self) -> Any:
        return self._hdu.header

    def keyword(self, key: str, inherit: bool = True) -> str:
        """Return a keyword from the chip's own header, or else from the file's first."""
        inherited = self.file.hdus[0].header.get(key) if inherit else None
        return str(self._hdu.header.get(key) or inherited or "").strip()

    def __str__(self) -> str:
        return f"{self.number} ({self.name or 'unnamed'})"

    def pixels_of(self, points: np.ndarray, sky: Sky | None) -> np.ndarray:
        """Convert places in a field to pixels."""
        if not self.wcs or not len(points):
            return points - 1
        from astropy.coordinates import SkyCoord

        assert sky is not None
        places = SkyCoord(*sky.to_sky(*points.T), unit="deg")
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

    def points_of(self, pixels: np.ndarray, sky: Sky | None) -> np.ndarray:
        """Convert pixels to places in a field."""
        return (
            np.column_stack(sky.to_flat(*self.sky_of(pixels))) if self.wcs and sky else pixels + 1
        )

    def holds(self, pixels: np.ndarray) -> np.ndarray:
        nearest = np.rint(np.nan_to_num(pixels, nan=-1))
        return np.all((nearest >= 0) & (nearest < self.shape[::-1]), axis=1)

    def read(self, rows: range, columns: range) -> np.ndarray:
        """Read these pixels. Whatever their steps, little else is in memory at once."""
        count = max(_PIXELS_AT_ONCE // (self.shape[1] * rows.step), 1)
        values = None
        for start in range(0, len(rows), count):
            band = self._section(rows[start : start + count], columns)
            if values is None:
                values = np.empty((len(rows), len(columns)), band.dtype.newbyteorder("="))
            values[start : start + count] = band
        return np.empty((0, len(columns))) if values is None else values

    def at(self, pixels: np.ndarray) -> np.ndarray:
        """Return the values nearest to pixels that it holds."""
        columns, rows = np.rint(pixels).astype(int).T
        groups = rows // max(_PIXELS_AT_ONCE // self.shape[1], 1)
        values = np.empty(0)
        for group in np.unique(groups):
            in_group = groups == group
            y, x = rows[in_group], columns[in_group]
            band = self._section(range(y.min(), y.max() + 1), range(x.min(), x.max() + 1))
            values = values if len(values) else np.empty(len(rows), band.dtype.newbyteorder("="))
            values[in_group] = band[y - y.min(), x - x.min()]
        return values

    def _section(self, rows: range, columns: range) -> np.ndarray:
        *cube, y, x = _long_axes(self._hdu)
        key: list[Any] = [0] * len(self._hdu.shape)
        key[y], key[x] = slice(rows[0], rows[-1] + 1, rows.step), slice(columns[0], columns[-1] + 1)
        # Astropy reads part of a row at a time, which for a narrow image costs more than all of it.
        is_narrow = self.shape[1] < _WIDEST_READ_WHOLE and not hasattr(self._hdu, "tile_shape")
        kept = slice(None, None, columns.step)
        if is_narrow and rows.step == 1:
            key[x], kept = slice(None), slice(columns[0], columns[-1] + 1, columns.step)
        planes = []
        with as_input_errors():
            for plane in self.planes:
                if cube:
                    key[cube[0]] = plane
                section = np.reshape(self._hdu.section[tuple(key)], (len(rows), -1))
                planes.append(section[:, kept])
            return planes[0] if len(planes) == 1 else np.nanmean(planes, axis=0)


@dataclass(frozen=True)
class Image:
    """The chips of one image, as they lie on a field."""

    chips: tuple[Chip, ...]
    sky: Sky | None
    notices: tuple[str, ...] = ()

    def sample(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the values at places in the field, or NaN, and their pixels' sides."""
        values, sides = np.full((2, len(points)), np.nan)
        for chip in self.chips:
            if not _may_hold(chip, points, self.sky):
                continue
            pixels = chip.pixels_of(points, self.sky)
            # Where chips overlap, the zeros around one must not hide the other.
            if (unfilled := chip.holds(pixels) & (np.isnan(values) | (values == 0))).any():
                new = chip.at(pixels[unfilled])
                values[unfilled] = np.where(np.isfinite(new), new, values[unfilled])
                square = chip.points_of(pixels[unfilled][0] + [[0, 0], [1, 0], [0, 1]], self.sky)
                sides[unfilled] = np.sqrt(abs(np.linalg.det(square[1:] - square[0])))
        return values, sides


def read_image(path: Path, sky: Sky | None, on_sky: bool) -> Image:
    """Open the image to show: every chip of it, and of a cube the mean of its bands."""
    with naming(path):
        chips, passed = read_chips(path, sky is not None or on_sky, on_sky, _science)
    shown = []
    for chip in chips:
        planes = np.unique(np.linspace(0, chip.depth - 1, _MOST_PLANES).round().astype(int))
        shown.append(replace(chip, planes=tuple(planes.tolist())))
    return Image(tuple(shown), sky, passed_notices(path, chips, passed))


def open_chips(path: Path) -> list[Chip]:
    """Return every image and cube of a file, with no WCS yet."""
    with as_input_errors():
        file = File(path)
        images = [
            Chip(file, n) for n, hdu in enumerate(file.hdus) if len(_long_axes(hdu)) in (2, 3)
        ]
        kinds = {str(hdu.header.get("PIXTYPE", "")).upper() for hdu in file.hdus}
    if kinds & {"HEALPIX", "HEALSPARSE"}:
        raise InputError(
            "this is a HEALPix or healsparse map, which serves as a footprint or a depth map, but "
            "not here. Reproject it to a FITS image with a WCS."
        )
    if not images:
        raise InputError("the file holds no two-dimensional image.")
    return images


def read_chips(
    path: Path, has_sky: bool, on_sky: bool, prefer: Callable[[list[Chip]], list[Chip]]
) -> tuple[list[Chip], list[Chip]]:
    """Return the images that together cover the sky once, and those passed over. No pixel is kept.

    Args:
        has_sky, on_sky: The field has sky positions; it has no others.
        prefer: Picks among the file's images, unless the path names one, as in `file.fits[SCI]`.
    """
    name, part = source.split_part(path)
    images = open_chips(name)
    chips: list[Chip] = []
    passed = []
    for chip in prefer(images) if part is None else named(images, part):
        with as_input_errors():
            wcs, notices = wcs_of(chip, images)
        if on_sky and not wcs and not chips:
            raise InputError("the image has no WCS, and the catalogue has only RA and Dec.")
        chip = replace(chip, wcs=wcs if has_sky else None, notices=notices)
        if any(_is_another_plane(chip, other) for other in chips):
            passed.append(chip)
        else:
            chip.at(np.array([chip.shape[::-1]]) - 1)  # now is the time to find it cut short
            chips.append(chip)
    return chips, passed


def passed_notices(path: Path, chips: list[Chip], passed: list[Chip]) -> tuple[str, ...]:
    if not passed:
        return ()
    return (
        f"image {chips[0]} was read, and not {listing(passed[:6])}. To choose, name one as in "
        f"'{source.split_part(path)[0].name}[{passed[0].number}]'.",
    )


def listing(images: Sequence[Chip]) -> str:
    return ", ".join(map(str, images))


def _science(images: list[Chip]) -> list[Chip]:
    plain = [chip for chip in images if not _AUXILIARY.fullmatch(chip.name)]
    return [chip for chip in images if _SCIENCE.fullmatch(chip.name)] or plain or images


def _is_another_plane(chip: Chip, other: Chip) -> bool:
    """Return whether a chip shows the same sky as another.

    Images of one name, such as SCI, are chips even where they lie on each other.
    """
    if not (chip.wcs and other.wcs):
        return True
    if chip.name == other.name and chip._hdu.ver != other._hdu.ver:
        return False
    first, second = [one.sky_of(np.array([[0, 0], one.shape[::-1]])) for one in (chip, other)]
    return bool(np.allclose(first, second, rtol=0, atol=1e-5))


def _may_hold(chip: Chip, points: np.ndarray, sky: Sky | None) -> bool:
    """Return whether a chip may hold any of the points.

    This quick test spares most chips of a mosaic the projection of every point.
    """
    rows, columns = chip.shape
    corners = chip.points_of(np.array([[0, 0], [columns, 0], [0, rows], [columns, rows]]), sky)
    low, high = corners.min(axis=0), corners.max(axis=0)
    beyond = (points < low - 0.2 * (high - low)) | (points > high + 0.2 * (high - low))
    is_wide = bool(chip.wcs) and sky is not None and (high - low).max() * sky.arcsec_per_unit > 3e4
    return is_wide or not beyond.any(axis=1).all()


@contextmanager
def as_input_errors() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield
        except MemoryError:
            raise
        except Exception as error:  # astropy, wcslib and the unpackers each have their own
            reason = getattr(error, "strerror", None) or " ".join(str(error).split())
            raise InputError(f"not readable as a FITS image ({reason}).") from None


def _long_axes(hdu: Any) -> list[int]:
    shape = hdu.shape if hdu.is_image and 0 not in hdu.shape else ()
    return [axis for axis, size in enumerate(shape) if size > 1]


def named(images: list[Chip], part: str) -> list[Chip]:
    wanted = part.upper().replace(" ", "")
    found = [
        chip
        for chip in images
        if wanted
        in (str(chip.number), name := chip.name.replace(" ", ""), f"{name},{chip._hdu.ver}")
    ]
    if not found:
        raise InputError(f"there is no image '{part}'. Its images are {listing(images)}.")
    return found


def wcs_of(chip: Chip, images: list[Chip]) -> tuple[Any, tuple[str, ...]]:
    """Return the celestial WCS or None, and notices.

    JWST and Hubble may give it only beside SCI.
    """
    from astropy.wcs import WCS

    hdus, this = chip.file.hdus, ("SCI", chip._hdu.ver, chip.shape)
    twins = [other for other in images if (other.name, other._hdu.ver, other.shape) == this]
    for header in (one._hdu.header.copy() for one in (chip, *twins)):
        # Drizzling leaves the terms of the distortion that it took out.
        unused = {} if "-SIP" in str(header.get("CTYPE1")) else {"SIP": _SIP}
        unused |= {name: keys for name, keys in _TABLES.items() if name not in hdus}
        found = [name for name, keys in unused.items() if any(map(keys.fullmatch, header))]
        for place in reversed(range(len(header))):
            if any(unused[name].fullmatch(header.cards[place].keyword) for name in found):
                del header[place]
        if "CTYPE1" in header and (wcs := WCS(header, hdus, naxis=2)).has_celestial:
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
