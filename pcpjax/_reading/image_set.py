"""The user's images, sorted into bands, each with its noise map, mask and PSF. No pixel is read."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pcpjax._astronomy import bands
from pcpjax._errors import InputError, naming
from pcpjax._notice import Notice
from pcpjax._reading.image import Chip, as_input_errors, named, open_chips, wcs_of
from pcpjax._reading.readers import source
from pcpjax._reading.zero_points import ZeroPoint, read_zero_point

_FITS = re.compile(r"(?i)\.(fits?|fts)(\.(gz|bz2|fz))?$")
_ROLES = {
    "weight": "wht|wgt|weights?|ivar|invvar",
    "variance": "var|variance",
    "rms": "err|error|rms|sigma|uncert",
    "mask": "mask|maskbits|msk|bpm|dq|flags?",
    "psf": "psf",
    "other": "ctx|con|nexp|exptime|bkg|bgmod|seg|(blob)?model|chi2|(gal)?depth|psfsize|area"
    "|poisson|rnoise|flat|wcsdvarr|d2imarr",
    "science": "sci|image|img|flux|data",
}
NOISE_POWERS = {"variance": 1, "rms": 2, "weight": -1}  # of each kind of map, for a variance
# The planes of Rubin's and HSC's masks that mean no usable value; and the Legacy Surveys' bits for
# saturated and wholly masked pixels. Their other bits mark sources, which may be our galaxy.
_BAD_PLANES = ("BAD", "SAT", "NO_DATA", "UNMASKEDNAN")
_BAD_LEGACY_BITS = (2, 3, 4, 5, 6, 7, 14, 15)


@dataclass(frozen=True)
class Layer:
    """One plane of one HDU. It holds no open file, so that a folder may have thousands.

    Attributes:
        role: "science", "mask", "psf", or a kind of noise map.
        band: The band's name, or "" if nothing gives it.
        words: Those of the file's and the HDU's names.
        bad_bits: Of a mask, the bits that mean no usable value.
    """

    path: Path
    number: int
    plane: int
    version: int
    shape: tuple[int, int]
    wcs: Any
    role: str
    band: str
    words: frozenset[str]
    bad_bits: int


@dataclass(frozen=True)
class Tile:
    """One science image, with what belongs to it."""

    science: Layer
    zero_point: ZeroPoint
    pixel_arcsec: float | None
    noise: Layer | None = None
    mask: Layer | None = None
    psf: Layer | None = None


@dataclass(frozen=True)
class ImageSet:
    """The tiles of each band, in the order in which the bands were given.

    Attributes:
        notices: What was read. One with the code "zero-point" or "pixel-scale" names an image that
            cannot be measured, and is not among the tiles.
    """

    bands: dict[str, list[Tile]]
    notices: list[Notice]

    @property
    def has_wcs(self) -> bool:
        return any(tile.science.wcs for tiles in self.bands.values() for tile in tiles)


def list_files(images: Sequence[Path] | None) -> list[Path]:
    """Return these files, and the FITS files in these folders and below them."""
    files: list[Path] = []
    for path in images or ():
        found = [path]
        if path.is_dir():
            found = sorted(one for one in path.rglob("[!.]*") if _FITS.search(one.name))
        if not found:
            raise InputError(f"{path}: the folder holds no FITS file.")
        files += found
    return list(dict.fromkeys(files))


def list_science_files(images: Sequence[Path] | None) -> list[Path]:
    """Return the files whose names do not call them a weight map, a mask or the like."""
    files = list_files(images)
    return [path for path in files if _role_of_file(path) == "science"] or files


def read_image_set(
    images: Sequence[Path],
    zero_points: Mapping[str, float],
    pixel_scale: float | None = None,
    catalogue_scale: float | None = None,
) -> ImageSet:
    """Read the headers of files and folders.

    Args:
        zero_points: Those that the user states, by band or file name. The key "" stands for all.
        pixel_scale: The arcseconds in a pixel that the user states.
        catalogue_scale: The arcseconds in a unit of x and y, for an image with no WCS.
    """
    science_files, tiles, others = set(list_science_files(images)), [], []
    unused = set(zero_points) - {""}
    for path in list_files(images):
        with naming(path):
            role = "science" if path in science_files else _role_of_file(path)
            for layer, chip in _read_layers(path, role) if role != "other" else ():
                if layer.role != "science":
                    others.append(layer)
                    continue
                scale = pixel_scale or _measure_pixel(layer) or catalogue_scale
                zero_point = read_zero_point(chip, scale)
                keys = [k for k in zero_points if layer.path.name == k or _is_band(k, layer.band)]
                if stated := [key for key in (*keys, "") if key in zero_points]:
                    zero_point = ZeroPoint(zero_points[stated[0]], "as stated")
                unused -= set(keys)
                tiles.append(Tile(layer, zero_point, scale))
    if unused:
        known = ", ".join(dict.fromkeys(t.science.band or t.science.path.name for t in tiles))
        raise InputError(f"--zero-point names '{min(unused)}', but the images are: {known}.")
    with_science = {tile.science.path for tile in tiles}  # their maps serve no other file
    tiles = [
        _add_companions(
            tile, [o for o in others if o.path == tile.science.path or o.path not in with_science]
        )
        for tile in tiles
    ]
    by_band: dict[str, list[Tile]] = {}
    for tile in tiles:
        if tile.zero_point.value is not None and tile.pixel_arcsec:
            by_band.setdefault(tile.science.band, []).append(tile)
    return ImageSet(by_band, _describe(tiles))


def _read_layers(path: Path, file_role: str) -> Iterator[tuple[Layer, Chip]]:
    name, part = source.split_part(path)
    chips, in_name = open_chips(name), _split_words(_FITS.sub("", name.name))
    chosen = {chip.number for chip in (chips if part is None else named(chips, part))}
    labels = [
        _split_words(
            f"{chip.name} {chip.keyword('EXTTYPE', False)} {chip.keyword('IMAGETYP', False)}"
        )
        for chip in chips
    ]
    roles = [_role_of(words) for words in labels]
    # Beside an HDU that is called an image, one of an unknown name is something else.
    unnamed = "other" if "science" in roles and part is None else "science"
    for chip, words, stated in zip(chips, labels, roles, strict=True):
        role = stated or unnamed
        if part is not None and chip.number in chosen:
            role = "science"
        if role == "other" or (role == "science" and chip.number not in chosen):
            continue
        role = file_role if role == "science" else role
        with as_input_errors():
            wcs = wcs_of(chip, chips)[0]
            chip.at(np.array([chip.shape[::-1]]) - 1)  # now is the time to find it cut short
        for plane, band in enumerate(_name_bands(chip, words, in_name)):
            place = (name, chip.number, plane, chip.header.get("EXTVER", 1), chip.shape, wcs)
            every = frozenset(word.lower() for word in words + in_name if not _role_of([word]))
            yield Layer(*place, role, band, every, _choose_bad_bits(chip, words + in_name)), chip


def _split_words(text: str) -> list[str]:
    return re.findall(r"[A-Za-z0-9]+", text)


def _role_of(words: Sequence[str]) -> str | None:
    """Return the role that the last telling word gives, as in VAR_POISSON or image_wht."""
    for word in reversed(words):
        for role, pattern in _ROLES.items():
            if re.fullmatch(pattern, word.lower()):
                return role
    return None


def _role_of_file(path: Path) -> str:
    return _role_of(_split_words(_FITS.sub("", source.split_part(path)[0].name))) or "science"


def _find_band(words: Sequence[str]) -> str:
    """Return the last of the words that is a band. HSC calls its later filters r2 and i2."""
    words = [word[0].lower() if word.lower() in ("r2", "i2") else word for word in words]
    if "HSC" in words:
        words = [word.lower() for word in words]
    if {"NIR", "NISP"} & set(words):
        words = [f"{word}_E" for word in words]
    known = [w for w in words if w in bands.WAVELENGTHS or w.lower() in bands.SPELLINGS]
    return bands.canonical(known[-1]) if known else ""


def _is_band(text: str, band: str) -> bool:
    return bool(band) and band in (text, bands.SPELLINGS.get(text.lower()))


def _name_bands(chip: Chip, in_label: list[str], in_name: list[str]) -> list[str]:
    """Return the band of each plane. A filter that is not known keeps its own name."""
    if chip.depth > 1:
        listed = chip.keyword("BANDS").replace(",", "")
        listed = listed if len(listed) == chip.depth else ""
        stated = [chip.keyword(f"BAND{k}") or listed[k : k + 1] for k in range(chip.depth)]
        return [_find_band([name]) or name or f"plane {k + 1}" for k, name in enumerate(stated)]
    keys = ("PUPIL", "FILTER", "FILTER1", "FILTER2", "BAND", "BANDS")
    cards = [chip.keyword(key) for key in keys]
    found = [_find_band(_split_words(card)) for card in cards] + [_find_band(in_label)]
    found += [card for card in cards[1:] if not card.upper().startswith("CLEAR")]
    return [next(filter(None, found), _find_band(in_name))]


def _choose_bad_bits(chip: Chip, words: Sequence[str]) -> int:
    if planes := [chip.header[key] for name in _BAD_PLANES if (key := f"MP_{name}") in chip.header]:
        return sum(1 << int(plane) for plane in planes)
    if "maskbits" in map(str.lower, words):
        return sum(1 << bit for bit in _BAD_LEGACY_BITS)
    return 1 if chip.name == "DQ" and chip.keyword("TELESCOP") == "JWST" else -1


def _measure_pixel(layer: Layer) -> float | None:
    if not layer.wcs:
        return None
    return 3600 * float(np.sqrt(abs(np.linalg.det(layer.wcs.pixel_scale_matrix))))


def _add_companions(tile: Tile, others: Sequence[Layer]) -> Tile:
    """Give a tile the maps on its grid, and the PSF, whose names are most like its own."""
    science = tile.science

    def belongs(other: Layer) -> bool:
        if other.band and science.band and other.band != science.band:
            return False
        if other.path == science.path:
            is_on_grid = (other.shape, other.version) == (science.shape, science.version)
            return is_on_grid or other.role == "psf"
        if other.role != "psf" and other.shape != science.shape:
            return False
        if other.role == "psf" or not (other.wcs and science.wcs):
            return other.words <= science.words or (other.role == "psf" and bool(other.band))
        return all(
            np.allclose(getattr(other.wcs.wcs, key), getattr(science.wcs.wcs, key), 0, 1e-6)
            for key in ("crpix", "crval")
        )

    def choose(*roles: str) -> Layer | None:
        return max(
            (other for other in others if other.role in roles and belongs(other)),
            key=lambda other: (
                other.path == science.path,
                len(other.words & science.words),
                other.role == "weight",  # which, unlike an error, has no source's own noise
                -abs(other.number - science.number - 1),
            ),
            default=None,
        )

    return replace(tile, noise=choose(*NOISE_POWERS), mask=choose("mask"), psf=choose("psf"))


def _describe(tiles: Sequence[Tile]) -> list[Notice]:
    """Say what was read, once for all the files of which the same is true."""
    files: dict[tuple[str, str, Any], list[str]] = {}
    for tile in tiles:
        (value, basis, is_disputed), band = tile.zero_point, tile.science.band
        if not tile.pixel_arcsec:
            said = ("it has no WCS. State --pixel-scale, in arcsec.", "pixel-scale", "warning")
        elif value is None:
            said = (f"{basis}. State --zero-point, in AB magnitudes.", "zero-point", "warning")
        else:
            layers = filter(None, (tile.noise, tile.mask, tile.psf))
            used = ", ".join(
                {"mask": "mask", "psf": "PSF"}.get(one.role, f"{one.role} map") for one in layers
            )
            text = (
                f"band {band or 'unknown'}, AB zero point {value:.2f} {basis}, pixels of "
                f"{tile.pixel_arcsec:.3g} arcsec{f'; with its {used}' * bool(used)}."
            )
            text += " It has no WCS, so it serves only places in pixels." * (not tile.science.wcs)
            mend = " If that is wrong, state --zero-point." * is_disputed
            said = (text + mend, "image", "warning" if is_disputed else "note")
        files.setdefault(said, []).append(tile.science.path.name)
    notices = []
    for (text, code, level), names in files.items():
        more = len(set(names)) - 1
        notices.append(Notice(f"{names[0]}{f' and {more} more' * bool(more)}: {text}", code, level))
    return notices
