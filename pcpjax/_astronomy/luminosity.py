"""The GC luminosity function, and the GC system that a galaxy's light implies."""

from collections.abc import Callable

import numpy as np
from scipy import special

PER_MAGNITUDE = 0.4 * float(np.log(10))  # of the natural log of a flux
TYPICAL_WIDTH = 1.2  # of the luminosity function: 1.0 in dwarfs, 1.4 in giants
SPECIFIC_FREQUENCY = 3.0  # the paper's supplement
GC_OVER_LIGHT_RADIUS = 3.5  # half-number radius over half-light radius (Forbes 2017)
BRIGHTEST_DWARF = -18.0  # in V
WIDEST_DWARF_KPC = 7.0  # a half-light radius; the UDGs of van Dokkum et al. (2015) reach 4.6


def share_seen(
    turnover: float,
    limit: float | None = None,
    completeness: Callable[[np.ndarray], np.ndarray] | None = None,
    width: float = TYPICAL_WIDTH,
) -> float:
    """The share of all GCs that are brighter than the limit, and are detected."""
    brighter = 1.0 if limit is None else float(special.ndtr((limit - turnover) / width))
    if completeness is None:
        return brighter
    quantiles = turnover + width * special.ndtri(brighter * (np.arange(2000) + 0.5) / 2000)
    return brighter * float(completeness(quantiles).mean())


def total_count(absolute_magnitude: float) -> float:
    """A galaxy's GCs of all luminosities, from its absolute magnitude in V."""
    return SPECIFIC_FREQUENCY * 10 ** (-0.4 * (absolute_magnitude + 15))


def half_number_over_scale(index: float) -> float:
    """The radius that holds half of a profile exp(-(r / R)^(1 / n)), over R."""
    return float(special.gammaincinv(2 * index, 0.5) ** index)
