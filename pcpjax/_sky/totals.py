"""A host's total, with the parameters that the likelihood does not depend on.

A fit gives the total N₀ of a Sérsic profile, at the share of GCs that the source model states. The
data say nothing of three more parameters, so each is drawn from its prior beside every draw:

- u, the log of the stated share over the true one;
- γ, the slope of the halo beyond the window;
- h, where that halo ends, in half-number radii: the host's own, or if larger the usual one for N.

A Sérsic profile that is fitted to the middle of a giant falls too fast outside: M87's GCs follow a
power law to beyond 100 kpc (Harris 2009, ApJ 703, 939; Durrell et al. 2014, ApJ 794, 103). So from
the window's edge r₁ to the halo's end r₂ the density is Σ(r₁) (r / r₁)^-γ, and

    N = e^u [N₀(< r₁) + 2π Σ(r₁) r₁² ((r₂ / r₁)^(2 - γ) - 1) / (2 - γ)].

The window is taken for a disc of its area A. Seen from a distance d off its centre, r₁² = A / π +
2 d², which is twice the mean square distance of its points.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from pcpjax._field.field import Field
from pcpjax._process.setup import Draws
from pcpjax._sky import priors
from pcpjax._sky.hosts import INDEX_RANGE, radius_growth

_STEPS = np.sqrt([5, 2, 3, 7]) / [2, 1, 1, 1]  # irrational, so that their multiples fill a cube
_TURNS = 6  # N and r₂ depend on each other


class Unknowns(NamedTuple):
    """Standard normal values for u, γ and h, and for the scatter of a halo's mass."""

    share: np.ndarray
    slope: np.ndarray
    extent: np.ndarray
    halo_mass: np.ndarray


def draw_unknowns(draw: np.ndarray) -> Unknowns:
    """Return the values for the draws with these numbers, from a Kronecker sequence."""
    return Unknowns(*(special.ndtri((draw + 0.5) * step % 1) for step in _STEPS))


def complete_hosts(
    hosts: Draws, field: Field, share_error: float, unknowns: Unknowns, kpc: np.ndarray | float
) -> Draws:
    """Return the hosts with N as their `total_count`, and with the halo in their `count` too.

    Args:
        hosts: As from `describe_hosts`.
        kpc: Each one's kiloparsec, in the field's unit.
    """
    halo = _weigh_halo(hosts, field, unknowns, kpc)
    total = hosts["total_count"] * halo * np.exp(share_error * unknowns.share)
    return hosts | {"total_count": total, "count": hosts["count"] * halo}


def _weigh_halo(
    hosts: Draws, field: Field, unknowns: Unknowns, kpc: np.ndarray | float
) -> np.ndarray:
    """Return N / N₀ at u = 0."""
    hull, index = field.window.shape.convex_hull, hosts["index"].clip(*INDEX_RANGE)
    off_centre = np.hypot(hosts["x"] - hull.centroid.x, hosts["y"] - hull.centroid.y)
    edge = np.sqrt(hull.area / np.pi + 2 * off_centre**2)
    radius = hosts["half_number_radius"] * np.sqrt(hosts["axis_ratio"])
    depth = (2 * index - 1 / 3 + 4 / (405 * index)) * (edge / radius) ** (1 / index)
    at_edge = np.exp(2 * index * np.log(depth) - depth - special.gammaln(2 * index)) / index
    power = 2 - priors.HALO_SLOPE.quantile(special.ndtr(unknowns.slope))
    radii = priors.HALO_RADII.quantile(special.ndtr(unknowns.extent))
    whole = inside = special.gammainc(2 * index, depth)
    for _ in range(_TURNS):
        total = np.minimum(whole * hosts["total_count"], priors.TOTAL_COUNT.high)
        usual = priors.RADIUS_KPC * kpc * radius_growth(total)
        span = np.log(radii * np.maximum(radius, usual) / edge).clip(min=0)
        whole = inside + at_edge * span * special.exprel(power * span)
    return whole
