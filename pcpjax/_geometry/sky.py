"""The link between a field's flat coordinates and the sky."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from astropy.wcs import WCS


@dataclass(frozen=True)
class Sky:
    """A gnomonic projection, in ICRS, followed by a linear map.

    Attributes:
        tangent_point: RA and Dec, in degrees.
        origin: The (x, y) of the tangent point.
        matrix: Degrees east and north for each unit of x and y, as rows.
    """

    tangent_point: tuple[float, float]
    origin: tuple[float, float]
    matrix: tuple[tuple[float, float], tuple[float, float]]

    @classmethod
    def around(cls, ra: np.ndarray, dec: np.ndarray) -> "Sky":
        """Return the plane `at` the middle of the positions."""
        x, y, z = np.median(unit_vectors(ra, dec), axis=0)  # a stray row must not move it
        middle = np.rad2deg([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).round(6)
        return cls.at(middle[0] % 360, middle[1])

    @classmethod
    def at(cls, ra: float, dec: float) -> "Sky":
        """Return the plane of arcseconds from a place: x to the west and y to the north."""
        return cls((ra, dec), (0.0, 0.0), ((-1 / 3600, 0.0), (0.0, 1 / 3600)))

    @classmethod
    def fitted(cls, x: np.ndarray, y: np.ndarray, ra: np.ndarray, dec: np.ndarray) -> "Sky | None":
        """The best map for positions known both ways, or None if they do not pin one down."""
        both = np.isfinite(x + y + ra + dec)
        flat = np.column_stack([x, y])[both]
        if len(flat) < 3 or np.linalg.matrix_rank(flat - flat.mean(axis=0), rtol=1e-4) < 2:
            return None
        plane = cls.around(ra[both], dec[both])
        degrees = np.column_stack(plane.to_flat(ra[both], dec[both])) @ np.transpose(plane.matrix)
        middle, trusted = flat.mean(axis=0), np.isfinite(degrees).all(axis=1)
        design = np.column_stack([flat - middle, np.ones(len(flat))])
        for _ in range(4):  # each round drops the rows whose two positions disagree grossly
            solution = np.linalg.lstsq(design[trusted], degrees[trusted])[0]
            misses = np.hypot(*(design @ solution - degrees).T)
            trusted = misses <= 5 * np.nanmedian(misses) + 1e-9
        matrix = solution[:2].T
        if np.linalg.matrix_rank(matrix, rtol=1e-4) < 2:
            return None
        origin = middle - np.linalg.solve(matrix, solution[2])
        return cls(plane.tangent_point, tuple(origin), (tuple(matrix[0]), tuple(matrix[1])))

    def miss(self, x: np.ndarray, y: np.ndarray, ra: np.ndarray, dec: np.ndarray) -> float | None:
        """How many arcseconds most positions are off this map, or None if they do not follow it."""
        both = np.isfinite(x + y + ra + dec)
        mapped = self.to_flat(ra[both], dec[both])
        typical = np.quantile(np.hypot(mapped[0] - x[both], mapped[1] - y[both]), 0.9)
        if typical > 0.02 * np.hypot(np.ptp(x[both]), np.ptp(y[both])):
            return None
        return float(typical) * self.arcsec_per_unit

    @property
    def arcsec_per_unit(self) -> float:
        return 3600 * float(np.sqrt(abs(np.linalg.det(self.matrix))))

    def wcs(self, corner: ArrayLike = (0.0, 0.0), cell: float = 1.0) -> "WCS":
        """The WCS of an image whose first pixel is centred on `corner` and is `cell` wide."""
        from astropy.wcs import WCS

        wcs = WCS(naxis=2)
        wcs.wcs.ctype, wcs.wcs.radesys = ["RA---TAN", "DEC--TAN"], "ICRS"
        wcs.wcs.crval, wcs.wcs.lonpole = self.tangent_point, 180.0
        wcs.wcs.crpix = np.subtract(self.origin, corner) / cell + 1
        wcs.wcs.cd = np.multiply(self.matrix, cell)
        return wcs

    def to_sky(self, x: ArrayLike, y: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        ra, dec = self._wcs.wcs_pix2world(np.asarray(x, float), np.asarray(y, float), 0)
        return ra % 360, dec

    def to_flat(self, ra: ArrayLike, dec: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        x, y = self._wcs.wcs_world2pix(np.asarray(ra, float), np.asarray(dec, float), 0)
        return x, y

    def angle_of(self, position_angle: float, x: float, y: float) -> float:
        """A direction east of north at (x, y), as degrees counter-clockwise from +x."""
        from astropy import units
        from astropy.coordinates import SkyCoord

        here = SkyCoord(*self.to_sky(x, y), unit="deg")
        ahead = here.directional_offset_by(position_angle * units.deg, 1 * units.arcsec)
        ahead_x, ahead_y = self.to_flat(ahead.ra.deg, ahead.dec.deg)
        return float(np.rad2deg(np.arctan2(ahead_y - y, ahead_x - x)) % 180)

    @cached_property
    def _wcs(self) -> "WCS":
        return self.wcs()


def unit_vectors(ra: ArrayLike, dec: ArrayLike) -> np.ndarray:
    ra, dec = np.deg2rad(ra), np.deg2rad(dec)
    return np.stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)], axis=-1)


def sexagesimal(ra: float, dec: float) -> tuple[str, str]:
    def spelt(value: float, decimals: int) -> str:
        minutes, seconds = divmod(round(value * 3600, decimals), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:0{3 + decimals}.{decimals}f}"

    return spelt(round(ra * 240, 2) % 86400 / 3600, 2), ("-" if dec < 0 else "+") + spelt(
        abs(dec), 1
    )
