"""Angular-diameter distances, redshifts and distance moduli, in the Planck18 cosmology.

Importing astropy's cosmology takes most of a second, so its one integral is done here. The tests
hold the two together.
"""

import math

import numpy as np

HIGHEST_REDSHIFT = 1.5  # a little further on, angular-diameter distances shrink again
_HUBBLE_DISTANCE_KPC = 299_792.458 / 67.66 * 1000
_MATTER, _RADIATION = 0.3111, 0.00008  # massive neutrinos count as matter
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


def angular_distance(redshift: float) -> float:
    """The angular-diameter distance, in kpc."""
    stretch = 1 + redshift * (_NODES + 1) / 2
    rate = np.sqrt(_MATTER * (stretch**3 - 1) + _RADIATION * (stretch**4 - 1) + 1)
    return float(_HUBBLE_DISTANCE_KPC * redshift / 2 * (_WEIGHTS @ (1 / rate)) / (1 + redshift))


def redshift_at(distance_kpc: float) -> float | None:
    """The redshift at an angular-diameter distance, or None if nothing is that far."""
    low, high = 0.0, HIGHEST_REDSHIFT
    if distance_kpc > angular_distance(high):
        return None
    while high - low > 1e-10:
        middle = (low + high) / 2
        low, high = (middle, high) if angular_distance(middle) < distance_kpc else (low, middle)
    return high


def distance_modulus(distance_kpc: float, redshift: float | None = None) -> float | None:
    """From an angular-diameter distance. Light comes from (1 + z)^2 times as far."""
    redshift = redshift_at(distance_kpc) if redshift is None else redshift
    return None if redshift is None else 5 * math.log10(100 * distance_kpc * (1 + redshift) ** 2)
