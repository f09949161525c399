"""The mask of compact sources, and the noise of each pixel."""

from typing import NamedTuple

import numpy as np
import sep
from scipy import ndimage

from pcpjax._reading.stamps import Stamp

_MESH, _LEAST_MESH = 0.85, 16  # of the background: in galaxy radii, and in pixels
_THRESHOLD, _LEAST_AREA = 2.7, 8  # in sds of the smoothed image, and in pixels
_WIDE, _LEAST_WIDE = 0.2, 3.0  # rms sizes: in galaxy radii, and in pixels
_MISFIT = 0.05


class Mask(NamedTuple):
    """What is left of a stamp for measuring diffuse light.

    Attributes:
        kept: The pixels that have a value and no compact source.
        variance: Of each pixel, scaled to the scatter that the image shows.
        sources: A row for each masked source: its two offsets and its size in arcsec, and its flux.
    """

    kept: np.ndarray
    variance: np.ndarray
    sources: np.ndarray


def mask_sources(stamp: Stamp, galaxy: np.ndarray, radius: float, centre_sd: float) -> Mask:
    """Mask whatever stands out of a fine background mesh, once `galaxy` is subtracted.

    Each source's ellipse reaches 3 + 2 log10(peak / 3 sd) times its rms size. One that is as
    wide as the galaxy may be, and lies where it may lie, is not compact, and is left to the fit.

    Args:
        radius, centre_sd: The galaxy's expected radius, and the sd of its centre, in arcsec.
    """
    missing = np.isnan(stamp.values)
    rest = np.where(missing, 0, stamp.values - galaxy).astype(np.float32)
    mesh = max(round(_MESH * radius / stamp.pixel_arcsec), _LEAST_MESH)
    background = sep.Background(rest, mask=missing, bw=mesh, bh=mesh, fw=3, fh=3)
    flat = np.where(missing, 0, rest - background.back())
    if stamp.variance is None:
        sd = sep.Background(flat, mask=missing, bw=mesh, bh=mesh, fw=3, fh=3).rms()
    else:
        sd = np.sqrt(np.where(missing, 1, stamp.variance))
    missing |= ~(sd > 0)
    scores = np.divide(flat, sd, out=np.zeros_like(flat), where=~missing)
    smoothed = ndimage.gaussian_filter(scores, 0.8)
    scatter, smooth_scatter = (_measure_scatter(one[~missing]) for one in (scores, smoothed))
    if not (scatter > 0 and smooth_scatter > 0):
        return Mask(np.zeros_like(missing), np.ones_like(flat), np.zeros((0, 4)))
    # What stands out of a bright galaxy must also exceed the error of its model.
    smoothed /= np.hypot(1, _MISFIT * galaxy / np.where(missing, 1, smooth_scatter * sd))
    sep.set_extract_pixstack(max(sep.get_extract_pixstack(), flat.size))
    sep.set_sub_object_limit(max(sep.get_sub_object_limit(), flat.size // _LEAST_AREA))
    found = sep.extract(
        smoothed, _THRESHOLD * smooth_scatter, minarea=_LEAST_AREA, filter_kernel=None
    )
    found = found[np.isfinite(found["a"] + found["b"] + found["theta"]) & (found["b"] > 0)]
    places = stamp.offsets[:, np.rint(found["y"]).astype(int), np.rint(found["x"]).astype(int)]
    sizes = np.sqrt(found["a"] * found["b"])
    is_wide = sizes > max(_WIDE * radius / stamp.pixel_arcsec, _LEAST_WIDE)
    is_compact = ~is_wide | (np.hypot(*places) > 2.5 * centre_sd)
    found, places, sizes = found[is_compact], places[:, is_compact], sizes[is_compact]
    reach = 3 + 2 * np.log10(np.maximum(found["peak"] / scatter / 3, 1))
    masked, angles = missing.copy(), np.clip(found["theta"], -1.5707, 1.5707)
    sep.mask_ellipse(masked, found["x"], found["y"], found["a"], found["b"], angles, r=reach)
    fluxes = found["flux"] * sd[found["ypeak"], found["xpeak"]] * stamp.pixel_arcsec**2
    sources = [*places, sizes * stamp.pixel_arcsec, fluxes]
    return Mask(~masked, (scatter * sd) ** 2, np.column_stack(sources))


def _measure_scatter(values: np.ndarray) -> float:
    """Return the sd from the faint side of the values, which sources do not reach."""
    if not len(values):
        return 0.0
    low, middle = np.quantile(values[:: len(values) // 20_000 + 1], [0.1587, 0.5])
    return float(middle - low)
