"""The colours that a faint galaxy is expected to have: those of old, metal-poor stars."""

from collections.abc import Sequence

import numpy as np

from pcpjax._astronomy import bands
from pcpjax._astronomy.luminosity import PER_MAGNITUDE
from pcpjax._light.templates import COLOR_SD, COLOR_SLOPE_SD

_UNKNOWN_BAND_SD = 1.0


def expected_offset(band: str, redshift: float) -> float:
    """Return the AB magnitude in a band less that in V. A band that is not known counts as V."""
    return bands.gc_magnitudes(band, redshift).blue if band in bands.WAVELENGTHS else 0.0


def color_prior(names: Sequence[str]) -> np.ndarray:
    """Return the matrix that turns standard normals into each band's log flux over the first's.

    The spectrum may tilt, and each band may stray from it by itself.
    """
    tilt = COLOR_SLOPE_SD * np.log(
        [bands.WAVELENGTHS.get(n, bands.WAVELENGTHS["V"]) for n in names]
    )
    own = np.diag([COLOR_SD if name in bands.WAVELENGTHS else _UNKNOWN_BAND_SD for name in names])
    loadings = np.column_stack([tilt, own])
    relative = loadings[1:] - loadings[0]
    root = np.linalg.cholesky(relative @ relative.T)
    return PER_MAGNITUDE * np.vstack([np.zeros((1, len(root))), root])
