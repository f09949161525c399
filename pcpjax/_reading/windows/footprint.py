"""A window from a footprint on the sphere: a MOC, or a HEALPix or healsparse map."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from astropy import units

from pcpjax._errors import InputError, naming
from pcpjax._geometry.frame import Frame
from pcpjax._geometry.tracing import traced
from pcpjax._reading.sky_maps import is_sky_map, read_sky_map
from pcpjax._reading.windows.moc import moc_format, read_moc

_CELLS_ACROSS, _ROUGH_CELLS_ACROSS = 1200, 400
_MOST_SHARE = 1.5  # a share that was counted from random points may pass 1
_WIDEST = 10  # times the reach of the GCs


@dataclass(frozen=True)
class Footprint:
    """A file, and the rule by which its values mean that a place was observed.

    Attributes:
        keeps: "nonzero"; "zero", which takes in the pixels with no value; or "half", for shares.
    """

    path: Path
    keeps: str = "nonzero"

    def covers(self, ra: np.ndarray, dec: np.ndarray) -> np.ndarray:
        values = np.nan_to_num(_values_at(self.path, ra, dec))
        return {"nonzero": values != 0, "zero": values == 0, "half": values >= 0.5}[self.keeps]


def is_footprint(path: Path) -> bool:
    return bool(moc_format(path)) or is_sky_map(path)


def read_footprint(
    path: Path, keeps: str | None, ra: np.ndarray, dec: np.ndarray
) -> tuple[Footprint, list[str]]:
    """Open a footprint.

    Some of the catalogue's sources tell whether its values are read the right way round.
    """
    if keeps not in (None, "nonzero", "zero"):
        raise InputError(f'\'mask_keeps\' is "nonzero" or "zero", not {keeps!r}.')
    with naming(path):
        values = np.nan_to_num(_values_at(path, ra, dec))
        if moc_format(path):
            if not values.any():
                raise InputError("no GC lies in this MOC. Check that it is of the same field.")
            return Footprint(path), []
        notices = [f"{path.name}: {text}" for text in read_sky_map(path).notices]
        if keeps is None and (share := np.mean(values != 0)) < 0.5:
            raise InputError(
                f"only {share:.0%} of the sources lie on its nonzero pixels. Check that it is of "
                'the same sky. Then put mask_keeps = "nonzero" under [window] if those are the '
                'observed ones, or "zero" if they are the masked ones.'
            )
    if keeps != "zero" and 0 <= values.min() <= values.max() <= _MOST_SHARE and np.any(values % 1):
        notices.append(
            f"{path.name}: its values were taken as the observed share of each pixel, and those "
            "of a half or more were kept."
        )
        return Footprint(path, "half"), notices
    return Footprint(path, keeps or "nonzero"), notices


def footprint_shape(
    path: Path, keeps: str | None, frame: Frame, points: np.ndarray
) -> tuple[shapely.Geometry, np.ndarray, list[str]]:
    """Return a footprint's cells as a simplified polygon, and whether each GC lies in one."""
    kind = "MOC" if moc_format(path) else "map"
    with naming(path):
        if (sky := frame.sky) is None or not len(points):
            raise InputError(f"a {kind} lies on the sky, so it needs a catalogue with RA and Dec.")
        footprint, notices = read_footprint(path, keeps, *sky.to_sky(*points.T))

        def raster(low: np.ndarray, high: np.ndarray, across: int) -> tuple[Any, Any, float]:
            cell = (high - low).max() / across
            axes = map(np.arange, low + cell / 2, high, (cell, cell))
            grid = np.stack(np.meshgrid(*axes), axis=-1)
            observed = footprint.covers(*sky.to_sky(*grid.reshape(-1, 2).T))
            return grid, observed.reshape(grid.shape[:2]), cell

        if not (seen := footprint.covers(*sky.to_sky(*points.T))).any():
            raise InputError(f"no GC lies in this {kind}. Check that it is of the same field.")
        low, high = points[seen].min(axis=0), points[seen].max(axis=0)
        arcsec = min(_WIDEST * max(*(high - low) * sky.arcsec_per_unit, 60), 36_000)
        middle, half = (low + high) / 2, arcsec / sky.arcsec_per_unit
        grid, observed, cell = raster(middle - half, middle + half, _ROUGH_CELLS_ACROSS)
        if observed.sum() == observed[1:-1, 1:-1].sum():
            corners = np.vstack([grid[observed], low, high])
            low, high = corners.min(axis=0) - 2 * cell, corners.max(axis=0) + 2 * cell
        else:
            pad = max(*(high - low), 1 / sky.arcsec_per_unit) / (seen.sum() + 1)
            low, high = low - pad, high + pad
            notices.append(
                f"{path.name}: this {kind} reaches far beyond the GCs, so it was cut to the "
                "rectangle around them."
            )
        grid, observed, cell = raster(low, high, _CELLS_ACROSS)
        gcs = (points[seen] - grid[0, 0]) / cell
        shape, tolerance = traced(observed, gcs, 400 + len(points) // 2)
        if shape.is_empty:
            raise InputError(f"this {kind} outlines no area. Give one of the survey's coverage.")
    close = tolerance * cell * sky.arcsec_per_unit
    notices.append(
        f"{path.name}: the cells of this {kind} were traced to within {close:.2g} arcsec."
    )
    return shapely.transform(shape, lambda xy: grid[0, 0] + cell * xy), seen, notices


def _values_at(path: Path, ra: np.ndarray, dec: np.ndarray) -> np.ndarray:
    if not moc_format(path):
        return read_sky_map(path).at(ra, dec)
    return 1.0 * read_moc(path).contains_lonlat(ra * units.deg, dec * units.deg)
