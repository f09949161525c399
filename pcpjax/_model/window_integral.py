"""A profile's integral over a polygon, taken along the polygon's edges.

In the frame where the profile is round, the share of GCs within r is F(r) = P(2n, r^(1/n)). An
edge at signed distance h from the centre adds sign(h) / 2π times the integral of
F(|h| cosh u) / cosh u over u = asinh(t / |h|), where t runs along the edge. Beyond the profile's
reach F is 1, and the integral is a plain angle. Within it, the quadrature runs over
w = tanh(u / 16), in which cosh u is rational and the long tails in u are shorter.

F and the arctangent are Chebyshev series. On a CPU those run on whole vectors, whereas gammainc,
arctan and a lookup in a table go one number at a time.
"""

from collections.abc import Sequence
from functools import cache
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import Chebyshev, chebyshev, legendre
from scipy import special

from pcpjax._model.sersic import Profile, to_round_frame

_NODES, _WEIGHTS = legendre.leggauss(16)  # 12 would err by 2e-3 of the count at a large index
INDEX_RANGE = (0.02, 50.0)
_ROWS, _TERMS = 192, 20
_ARCTAN_OVER_TANGENT = Chebyshev.interpolate(lambda q: np.arctan(q**0.5) / q**0.5, 8, (0, 1)).coef
_NEAREST = 1e-8  # each edge is moved out by this share of its length or of the profile's reach
_LOG_FARTHEST = 25.0  # no window is this wide, and squares must fit in float32


@jax.jit
def window_mass(profile: Profile, edges: Array) -> Array:
    """Expected GCs of a profile inside a polygon.

    Args:
        edges: (edge, end, coordinate), with the inside on the left of each edge. Edges of zero
            length add nothing, so they serve as padding.
    """
    index = jnp.clip(profile.index, *INDEX_RANGE)
    log_reach = _log_reach(index, jnp) + jnp.log(profile.radius)
    reach = jnp.exp(jnp.minimum(log_reach, _LOG_FARTHEST))
    u, v = to_round_frame(profile, edges[..., 0], edges[..., 1])
    du, dv = u[:, 1] - u[:, 0], v[:, 1] - v[:, 0]
    length = jnp.sqrt(du * du + dv * dv + 1e-12)
    du, dv = du / length, dv / length
    along = u * du[:, None] + v * dv[:, None]
    height = u[:, 0] * dv - v[:, 0] * du
    side = jnp.where(height < 0, -1.0, 1.0)
    # Added, not clamped: a centre on an edge keeps its gradient across that edge.
    distance = (side * height + lax.stop_gradient(_NEAREST * jnp.minimum(length, reach)))[:, None]

    half_chord = jnp.sqrt(jnp.maximum(reach**2 - distance**2, 1e-24))
    within = jnp.clip(along, -half_chord, half_chord)
    beyond = _arctan((along - within) / (distance + along * within / distance))

    limits = _squeezed(within / distance)
    middle, half_width = (limits[:, 1:] + limits[:, :1]) / 2, (limits[:, 1:] - limits[:, :1]) / 2
    w = middle + half_width * _NODES
    growth = ((1 + w) / (1 - w)) ** 8  # exp u
    cosh = (growth + 1 / growth) / 2
    enclosed = _enclosed_share(jnp.log(distance * cosh) - log_reach, index)
    integrand = 16 * half_width * enclosed / (cosh * (1 - w**2))
    angles = jnp.dot(integrand, _WEIGHTS, precision="highest")
    angles += beyond[:, 1] - beyond[:, 0]
    return profile.count * jnp.sum(side * angles) / (2 * jnp.pi)


def _log_reach(index: Any, xp: ModuleType) -> Any:
    """Log of a radius that holds all but about 1e-5 of the profile."""
    return index * xp.log(2 * index + 4.2 * xp.sqrt(2 * index) + 6.0)


def _squeezed(sinh: Array) -> Array:
    """w, given sinh u."""
    sign = jnp.where(sinh < 0, -1.0, 1.0)
    root = jnp.sqrt(jnp.sqrt(jnp.sqrt(sign * sinh + jnp.sqrt(1 + sinh**2))))  # exp(|u| / 8)
    return sign * (root - 1) / (root + 1)


def _arctan(tangent: Array) -> Array:
    tangent = jnp.clip(tangent, -1e9, 1e9)
    of_half = tangent / (1 + jnp.sqrt(1 + tangent**2))
    return 2 * of_half * _series(_ARCTAN_OVER_TANGENT.tolist(), of_half**2)


def _enclosed_share(log_r_over_reach: Array, index: Array) -> Array:
    low, high = np.log(INDEX_RANGE)
    position = (jnp.log(index) - low) / (high - low) * (_ROWS - 1)
    row = jnp.clip(position.astype(jnp.int32), 0, _ROWS - 2)
    below, above = lax.dynamic_slice_in_dim(jnp.asarray(_enclosed_share_terms()), row, 2)
    scaled = jnp.exp(jnp.minimum(log_r_over_reach, 0.0) / (1 + index))
    return _series(jnp.unstack(below + (position - row) * (above - below)), scaled)


@cache
def _enclosed_share_terms() -> np.ndarray:
    """Over log n, the series of F in (r / reach)^(1 / (1 + n)), in which F is always smooth."""
    index = np.geomspace(*INDEX_RANGE, _ROWS)
    nodes = chebyshev.chebpts1(_TERMS)
    scaled = ((nodes[:, None] + 1) / 2) ** (1 + 1 / index)
    shares = special.gammainc(2 * index, scaled * np.exp(_log_reach(index, np) / index))
    return chebyshev.chebfit(nodes, shares, _TERMS - 1).T


def _series(terms: Sequence[Any], x: Array) -> Array:
    """A Chebyshev series for x in [0, 1], by Clenshaw's rule."""
    doubled, now, before = 4 * x - 2, jnp.asarray(terms[-1]), jnp.asarray(0.0)
    for term in terms[-2:0:-1]:
        now, before = term - before + doubled * now, now
    return terms[0] - before + doubled / 2 * now
