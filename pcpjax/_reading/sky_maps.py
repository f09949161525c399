"""HEALPix maps in FITS, whole or partial, and healsparse maps: their values on the sky."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from pcpjax._errors import InputError, suggestion
from pcpjax._extras import wide_library
from pcpjax._geometry.healpix import pixels_at
from pcpjax._reading.readers import source

_UNSEEN = -1.6e30  # and below: HEALPix's mark of a pixel with no data
_FRAMES = {"C": "icrs", "Q": "icrs", "EQ": "icrs", "ICRS": "icrs", "FK5": "icrs", "G": "galactic"}
_FRAMES |= {"E": "barycentricmeanecliptic"}
_INDEX = re.compile(r"(?i)(hp|hpx|heal)?_?(pix(el)?s?|ipix|index|hpx)(_?\d+)?|healpix.*")

Choose = Callable[[Sequence[str]], str]


@dataclass(frozen=True)
class SkyMap:
    """One column of a map.

    Attributes:
        values_of: Pixels' values as floats, with NaN where the map has none.
    """

    name: str
    nside: int
    scheme: str
    frame: str
    header: dict[str, str]
    values_of: Callable[[np.ndarray], np.ndarray]
    notices: list[str]

    @property
    def number(self) -> str:
        """Return what names this map after the file's name."""
        return self.name

    def __str__(self) -> str:
        return self.name

    def keyword(self, key: str, inherit: bool = True) -> str:
        return self.header.get(key, "").strip()

    def at(self, ra: np.ndarray, dec: np.ndarray) -> np.ndarray:
        if self.frame != "icrs":
            from astropy.coordinates import SkyCoord

            moved = SkyCoord(ra, dec, unit="deg").transform_to(self.frame).spherical
            ra, dec = moved.lon.deg, moved.lat.deg
        with source.as_damage("map"):
            return self.values_of(pixels_at(self.nside, ra, dec, self.scheme))


def is_sky_map(path: Path) -> bool:
    file = source.split_part(path)[0]
    if source.first_bytes(file, 4) == b"\x89HDF":
        import h5py

        with suppress(OSError), h5py.File(file) as groups:
            return "map/cov_index_map" in groups
    if not source.is_fits(path):
        return source.first_bytes(file / "_coverage.parquet", 4) == b"PAR1"  # a folder
    from astropy.io import fits

    with suppress(Exception), fits.open(source.split_part(path)[0]) as hdus:
        return any(_kind(hdu.header) for hdu in hdus[:3])
    return False


def read_sky_map(path: Path, choose: Choose = lambda names: names[0]) -> SkyMap:
    """Open one column of a map.

    `choose` picks one of several columns, unless the path names one, as in `map.fits[DEPTH]`.
    """
    file, wanted = source.split_part(path)
    with source.as_damage("map"):
        stat = file.stat()
        kind, header, table = _opened(file.resolve(), stat.st_size, stat.st_mtime_ns)
        if kind == "HEALSPARSE":
            names = sorted(table.dtype.names or ["SIGNAL"], key=lambda one: one != table.primary)
        else:
            names = table.columns.names[_is_partial(header, table) :]
        name, notices = _column(names, wanted, choose)
        nside, scheme = _layout(header, table)
        if kind == "HEALSPARSE":
            values_of: Callable = partial(_sparse_values, file, name)
        else:
            values_of = _table_values(header, table, name, nside)
            header = header | {"BUNIT": table.columns[name].unit or header.get("BUNIT", "")}
    if not (stated := header.get("COORDSYS", "").strip().upper()) and kind == "HEALPIX":
        notices.append("it has no COORDSYS, and was taken to be in RA and Dec.")
    starts = (stated[:4], stated[:3], stated[:2], stated[:1] or "C")
    if not (frame := next(filter(None, map(_FRAMES.get, starts)), None)):
        raise InputError(f"its COORDSYS is '{stated}'. Set it to C, G or E.")
    return SkyMap(name, nside, scheme, frame, header, values_of, notices)


def _kind(header: Any) -> str:
    """Return HEALPIX or HEALSPARSE for the header of such a map, or else a blank.

    Some writers leave out PIXTYPE. A MOC has it too, but is no map of values.
    """
    kind, ordering = str(header.get("PIXTYPE", "")).strip().upper(), _ordering(header)
    if kind == "HEALSPARSE":
        return kind
    is_map = kind == "HEALPIX" or ordering.startswith(("RING", "NEST"))
    return "HEALPIX" if is_map and ordering not in ("NUNIQ", "RANGE") else ""


def _ordering(header: Any) -> str:
    """Return a map's ordering. DESI's maps have keywords of their own."""
    nested = {"True": "NEST", "False": "RING"}.get(str(header.get("HPXNEST")), "")
    return str(header.get("ORDERING", nested)).strip().upper()


@lru_cache(maxsize=4)
def _opened(path: Path, size: int, changed: int) -> tuple[str, dict[str, str], Any]:
    """Open a map, and return its kind, its header and its data.

    The table is mapped into memory, so a worker reads only the pages that it looks at.
    """
    from astropy.io import fits

    if not source.is_fits(path) or fits.getheader(path).get("PIXTYPE") == "HEALSPARSE":
        first = _sparse_blocks(path, None)
        stated = {key: str(value) for key, value in (first.metadata or {}).items()}
        return "HEALSPARSE", stated | {"NSIDE": str(first.nside_sparse), "ORDERING": "NEST"}, first
    with fits.open(path, memmap=not source.is_packed(path)) as hdus:
        header = {key: str(value) for hdu in hdus[:2] for key, value in hdu.header.items()}
        if not isinstance(hdus[1], fits.BinTableHDU):
            raise InputError("a HEALPix map is a binary table in the first extension.")
        return "HEALPIX", header, hdus[1].data


def _is_partial(header: dict[str, str], table: Any) -> bool:
    names = table.columns.names
    is_stated = header.get("INDXSCHM", "").startswith("EXPL") or header.get("OBJECT") == "PARTIAL"
    return is_stated or (len(names) > 1 and bool(_INDEX.fullmatch(names[0])))


def _column(names: Sequence[str], wanted: str | None, choose: Choose) -> tuple[str, list[str]]:
    if not names:  # a list of the pixels that were observed
        return "", []
    if wanted is not None:
        if found := [name for name in names if name.lower() == wanted.lower()]:
            return found[0], []
        raise InputError(f"it has no column '{wanted}'. {suggestion(wanted, names)}")
    name = choose(names)
    said = f"of its columns {', '.join(names[:8])}, {name} was read. Name another as FILE[COLUMN]."
    return name, [said] * (len(names) > 1)


def _layout(header: dict[str, str], table: Any) -> tuple[int, str]:
    ordering = _ordering(header)[:4]
    if ordering not in ("RING", "NEST"):
        raise InputError("its header has no ORDERING. Set that to RING or NESTED.")
    if stated := header.get("NSIDE") or header.get("HPXNSIDE"):
        nside = int(float(stated))
    elif _is_partial(header, table):
        raise InputError("its header has no NSIDE, which a partial map needs.")
    else:
        nside = round(np.sqrt(table.field(0).size / 12))
    if nside < 1 or nside & (nside - 1):
        raise InputError(f"its NSIDE is {nside}, and only powers of two are read.")
    return nside, "ring" if ordering == "RING" else "nested"


def _table_values(
    header: dict[str, str], table: Any, name: str, nside: int
) -> Callable[[np.ndarray], np.ndarray]:
    stored = table[name] if name else np.ones(table.field(0).shape)
    stored = stored.reshape(len(stored), -1)
    blanks = [header.get("BAD_DATA"), table.columns[name].null if name else None]

    def in_rows(places: np.ndarray) -> np.ndarray:
        values = stored[np.divmod(places, stored.shape[1])].astype(float)
        is_blank = np.isin(values, [float(blank) for blank in blanks if blank is not None])
        return np.where(is_blank | (values < _UNSEEN), np.nan, values)

    if not _is_partial(header, table):
        if stored.size != 12 * nside**2:
            raise InputError(
                f"it has {stored.size:,} values, but NSIDE = {nside} needs {12 * nside**2:,}. A "
                "partial map has its pixels' numbers in a first column, PIXEL."
            )
        return in_rows
    listed = table.field(0).ravel().astype(np.int64)
    if not len(listed):
        raise InputError("this map has no pixel.")
    order = np.argsort(listed, kind="stable")
    listed = listed[order]

    def of_pixels(pixels: np.ndarray) -> np.ndarray:
        places = np.searchsorted(listed, pixels).clip(max=len(order) - 1)
        return np.where(listed[places] == pixels, in_rows(order[places]), np.nan)

    return of_pixels


def _sparse_blocks(path: Path, pixels: np.ndarray | None) -> Any:
    """Read only the blocks of a healsparse map that hold these pixels, or else its first."""
    healsparse = wide_library("healsparse")
    coverage = healsparse.HealSparseCoverage.read(str(path))
    held = np.flatnonzero(coverage.coverage_mask)
    blocks = held[:0] if pixels is None else np.intersect1d(held, coverage.cov_pixels(pixels))
    return healsparse.HealSparseMap.read(str(path), pixels=blocks.tolist() or held[:1].tolist())


def _sparse_values(path: Path, name: str, pixels: np.ndarray) -> np.ndarray:
    sparse = _sparse_blocks(path, pixels)
    is_valid = sparse.get_values_pix(pixels, valid_mask=True)
    values: Any = 1.0 if sparse.is_wide_mask_map else sparse.get_values_pix(pixels)
    return np.where(is_valid, values[name] if sparse.is_rec_array else values, np.nan)
