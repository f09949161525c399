"""Where GCs lie along the axes: the spectra's blue and red mode, and their departures from those.

In the log of each flux ratio, the blue mode lies at the spectra's colour less the band's shift,
and the red one a gap further. A mode's covariance is

    length² gap gapᵀ + diag(scatter²) + (the reference band's scatter)² 1 1ᵀ + blur,

where the blur is what is unknown of the shifts. Each mode has a tail that is `TAIL` times as wide.
A feature has one mean and one scatter for both modes.
"""

from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from pcpjax._astronomy.luminosity import PER_MAGNITUDE
from pcpjax._photometry.axes import TYPICAL, Axes
from pcpjax._sky import priors
from pcpjax._sky.deconvolution import Normals

TAIL, TAIL_SHARE = 2.5, 0.07
OUTLIERS = 0.01  # the share of GCs that are measured like any other source, as blends are


class Locus(NamedTuple):
    """The parameters of g.

    Attributes:
        shifts, log_scatters: For each axis, and last for the reference band. A band's shift is in
            magnitudes, and a feature's is its mean.
        log_stretch: Of the gap between the modes.
        log_error_scale: Of the GCs' true errors over the stated ones.
        turnover, log_width: Of the luminosity function.
    """

    shifts: Any
    log_scatters: Any
    log_stretch: Any
    log_error_scale: Any
    turnover: Any
    log_width: Any

    @classmethod
    def unpack(cls, flat: Any, dimensions: int) -> "Locus":
        """Read the parameters off the start of a flat array."""
        size = dimensions + 1
        return cls(flat[:size], flat[size : 2 * size], *flat[2 * size : 2 * size + 4])


class Spectra(NamedTuple):
    """For each axis: the modes' gap, 1 if it is a band's, and 1 if it is a linear flux ratio."""

    gap: Any
    is_band: Any
    is_linear: Any

    @classmethod
    def along(cls, axes: Axes) -> "Spectra":
        gap = np.array([axis.gap or 0.0 for axis in axes.each])
        return cls(gap, 1.0 * axes.is_band, 1.0 * (axes.is_band & (not axes.is_log)))

    def offsets(self, shifts: Any, xp: ModuleType = np) -> Any:
        """Return how far these shifts move the modes along each axis."""
        return xp.where(self.is_band > 0, -PER_MAGNITUDE * (shifts[:-1] - shifts[-1]), shifts[:-1])


def locus_normals(locus: Locus, spectra: Spectra, blur: Any = 0.0, xp: ModuleType = np) -> Normals:
    """Return the blue and the red mode, and then their tails."""
    gap, scatters = spectra.gap * xp.exp(locus.log_stretch), xp.exp(locus.log_scatters)
    blue = spectra.offsets(locus.shifts, xp) - TYPICAL * spectra.gap
    logs, lengths = xp.stack([blue, blue + gap]), np.array(priors.MODE_LENGTHS)[:, None, None]
    common = scatters[-1] * spectra.is_band
    covariances = lengths**2 * xp.outer(gap, gap) + xp.diag(scatters[:-1] ** 2)
    covariances += xp.outer(common, common) + blur
    ratios = xp.exp(logs * spectra.is_linear)
    means = xp.where(spectra.is_linear > 0, ratios - 1, logs)
    covariances *= ratios[:, None] * ratios[..., None]
    return Normals(xp.vstack([means, means]), xp.vstack([covariances, TAIL**2 * covariances]))


def log_modes(log_normals: Any, xp: ModuleType = np) -> Any:
    """Add each mode to its tail, and return the log densities as (mode, source)."""
    return xp.logaddexp(
        np.log1p(-TAIL_SHARE) + log_normals[:2], np.log(TAIL_SHARE) + log_normals[2:]
    )
