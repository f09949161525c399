"""What a fit leaves out of a total's interval: the error of the share, and a giant's halo."""

import numpy as np
from astropy.table import Table
from scipy import special

from pcpjax._fit.tables import add_column
from pcpjax._sky.hosts import radius_growth
from pcpjax._sky.priors import RADIUS_KPC, TOTAL_COUNT

_HALO_RADII = 4.0  # how far a halo goes, in the half-number radii that are usual for its total


def widen_totals(
    candidates: Table, share_error: float, is_bright: np.ndarray, kpc: np.ndarray
) -> np.ndarray:
    """Also add `total_in_window`, and return which rows may have most of their GCs outside it.

    Args:
        kpc: Each one's kiloparsec, in the table's unit.
    """
    middle, low, high = (candidates[f"total_count{end}"].value for end in ("", "_low", "_high"))
    seen_share = candidates["count"].value / np.maximum(middle, 1e-9)
    inside = np.minimum(candidates["members"].value / np.maximum(seen_share, 1e-9), middle)
    meaning = "Its GCs of all luminosities that lie in the window"
    add_column(candidates, "total_in_window", inside, meaning)
    is_cut_off = np.zeros(len(middle), bool)
    for row in np.flatnonzero(is_bright & (inside > 0)):
        radius = candidates["half_number_radius"][row] / kpc[row]
        halo = _with_power_law(inside[row], middle[row], radius, candidates["index"][row])
        high[row] = max(high[row], halo)
        is_cut_off[row] = halo > 2 * inside[row]
    with np.errstate(divide="ignore", invalid="ignore"):
        for end, sign in ((low, -1), (high, 1)):
            widened = middle * np.exp(sign * np.hypot(np.log(end / middle), share_error))
            end[:] = np.where(np.isfinite(widened) & (middle > 0), widened, end)
    return is_cut_off


def _with_power_law(inside: float, total: float, radius: float, index: float) -> float:
    """The total, if the density beyond the window falls no faster than in its outer half.

    A Sérsic profile that is fitted to the middle of a giant falls too fast outside: M87's GCs
    follow a power law to beyond 100 kpc (Harris 2009, ApJ 703, 939; Durrell et al. 2014, ApJ 794,
    103). Here the enclosed count grows as r^p.
    """
    depth = special.gammaincinv(2 * index, min(inside / total, 0.999))
    edge = radius * (depth / special.gammaincinv(2 * index, 0.5)) ** index
    half_way = depth * 0.5 ** (1 / index)
    power = 2 - (depth - half_way) / np.log(2)
    at_edge = total * depth ** (2 * index) * np.exp(-depth) / (index * special.gamma(2 * index))
    halo = total
    for _ in range(8):
        reach = max(_HALO_RADII * RADIUS_KPC * radius_growth(halo) / edge, 1.0)
        outside = at_edge * np.log(reach) * special.exprel(power * np.log(reach))
        halo = min(max(inside + outside, total), TOTAL_COUNT.high)
    return halo
