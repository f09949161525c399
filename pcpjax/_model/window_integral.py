"""A profile's integral over a polygon, taken along the polygon's edges.

In the frame where the profile is round, the share of GCs within r is F(r) = P(2n, r^(1/n)). An
edge at signed distance h from the centre adds sign(h) / 2π times the integral of
F(|h| cosh u) / cosh u over u = asinh(t / |h|), where t runs along the edge. Beyond the profile's
reach F is 1, and the integral is a plain angle.
"""

from functools import cache
from types import ModuleType
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial.legendre import leggauss
from scipy import special

from pcpjax._model.sersic import Profile, to_round_frame

_NODES, _WEIGHTS = leggauss(16)  # 8 would err by 2e-3 of the count at a large index
INDEX_RANGE = (0.02, 50.0)
_ROWS, _COLUMNS = 192, 256
_NEAREST = 1e-8  # each edge is moved out by this share of its length or of the profile's reach
_LOG_FARTHEST = 25.0  # no window is this wide, and squares must fit in float32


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
    beyond = jnp.arctan((along - within) / (distance + along * within / distance))

    limits = jnp.arcsinh(within / distance)
    middle, half_width = (limits[:, 1:] + limits[:, :1]) / 2, (limits[:, 1:] - limits[:, :1]) / 2
    growth = jnp.exp(middle + half_width * _NODES)
    cosh = (growth + 1 / growth) / 2
    enclosed = _enclosed_share(jnp.log(distance * cosh) - log_reach, index)
    angles = jnp.dot(half_width * enclosed / cosh, _WEIGHTS, precision="highest")
    angles += beyond[:, 1] - beyond[:, 0]
    return profile.count * jnp.sum(side * angles) / (2 * jnp.pi)


def _log_reach(index: Any, xp: ModuleType) -> Any:
    """Log of a radius that holds all but about 1e-5 of the profile."""
    return index * xp.log(2 * index + 4.2 * xp.sqrt(2 * index) + 6.0)


def _enclosed_share(log_r_over_reach: Array, index: Array) -> Array:
    """F from a table, because gammainc is a loop."""
    low, high = np.log(INDEX_RANGE)
    row, row_part = _cell((jnp.log(index) - low) / (high - low), _ROWS)
    column, part = _cell(jnp.exp(jnp.minimum(log_r_over_reach, 0.0) / (1 + index)), _COLUMNS)
    table = jnp.asarray(_enclosed_share_table().ravel())

    def along_row(start: Array) -> Array:
        left, right = (table.at[start + step].get(mode="promise_in_bounds") for step in (0, 1))
        return left + part * (right - left)

    below = along_row(row * _COLUMNS + column)
    return below + row_part * (along_row((row + 1) * _COLUMNS + column) - below)


def _cell(share: Array, size: int) -> tuple[Array, Array]:
    position = share * (size - 1)
    cell = jnp.clip(position.astype(jnp.int32), 0, size - 2)
    return cell, position - cell


@cache
def _enclosed_share_table() -> np.ndarray:
    """F over log n and (r / reach)^(1 / (1 + n)), in which it is smooth for every n."""
    index = np.geomspace(*INDEX_RANGE, _ROWS)[:, None]
    scaled = np.linspace(0, 1, _COLUMNS) ** (1 + 1 / index)
    return special.gammainc(2 * index, scaled * np.exp(_log_reach(index, np) / index))
