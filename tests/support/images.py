"""Small images of noise, with galaxies that astropy draws."""

import numpy as np
from astropy.io import fits
from astropy.modeling.models import Sersic2D
from astropy.table import Table
from astropy.wcs import WCS
from scipy import ndimage

SIDE, PIXEL, ZERO_POINT = 300, 0.2, 27.0
MIDDLE = (150, 150)


def make_header(corner=(0, 0), **cards):
    """Return the header of an image whose first pixel is `corner` on a common grid."""
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval = ["RA---TAN", "DEC--TAN"], [50.0, 41.5]
    wcs.wcs.crpix, wcs.wcs.cdelt = np.subtract(151, corner), [-PIXEL / 3600, PIXEL / 3600]
    return wcs.to_header() + fits.Header(cards)


def list_places(*pixels):
    ra, dec = WCS(make_header()).pixel_to_world_values(*np.transpose(pixels or [MIDDLE]))
    return Table({"ra": ra, "dec": dec})


def draw_sky(seed=0, ripples=0.004):
    """Return white noise, a correlated sky and point sources."""
    rng = np.random.default_rng(seed)
    stars = np.zeros((SIDE, SIDE))
    stars[tuple(rng.integers(SIDE, size=(2, 60)))] = rng.lognormal(2, 1, 60)
    smooth = ndimage.gaussian_filter(rng.normal(size=stars.shape), 12, mode="wrap")
    white = rng.normal(0, 0.05, stars.shape)
    return white + ripples * smooth / smooth.std() + ndimage.gaussian_filter(stars, 1.5)


def draw_galaxy(magnitude, radius=5.0, centre=MIDDLE, index=1.0):
    """Return a galaxy of that major-axis radius in arcsec, with an axis ratio of 0.8."""
    model = Sersic2D(1, radius / PIXEL, index, *np.add(centre, 0.3), 0.2, 0.5)
    total = model(*(np.indices((3 * SIDE, 3 * SIDE))[::-1] - SIDE)).sum()
    return model(*np.indices((SIDE, SIDE))[::-1]) * 10 ** (0.4 * (ZERO_POINT - magnitude)) / total


def write_image(path, values, band="g", corner=(0, 0), **cards):
    header = make_header(corner, FILTER=band, **({"MAGZERO": ZERO_POINT} | cards))
    fits.writeto(path, np.float32(values), header, overwrite=True)
    return path
