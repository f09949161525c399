"""The likelihood of templates at a batch of places: pure JAX, at fixed shapes."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pcpjax._odds.region import Region, spiral_nodes
from pcpjax._odds.templates import Templates
from pcpjax._process.leaf import Leaf
from pcpjax._process.sersic import Profile, log_density_at, log_surface_density
from pcpjax._sky.hosts import OFFSETS, Host, photometry_ratios
from pcpjax._sky.source_model import Weights

_NODE_CORE, REACH = 1.5, 30.0
NODES, NODE_AREAS = spiral_nodes(512, _NODE_CORE, 0.0, REACH)
_GROUP_SIZES = (1, 2, 4, 8)
_MOST_LOG_RATIO = 18.0  # so that four factors multiply within float32


class Neighbours(NamedTuple):
    """The sources around a place, along a last axis.

    Attributes:
        x, y: From that place.
        scale: What turns a density of members there into their intensity over that of all else.
            It is 0 for padding.
        slope, curvature, redness: As in `Weights`.
    """

    x: Leaf
    y: Leaf
    scale: Leaf
    slope: Leaf
    curvature: Leaf
    redness: Leaf


def gather(region: Region, places: np.ndarray, rows: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Return (place, field of `Neighbours`, neighbour). `rows` has -1 for padding."""
    table = np.zeros((len(rows), len(Neighbours._fields), rows.shape[1]), np.float32)
    if not len(region):
        return table
    x, y = (region.points[rows, axis] - places[:, axis, None] for axis in (0, 1))
    photometry = (column[rows] for column in region.weights[1:])
    for place, column in enumerate((x, y, np.where(rows < 0, 0.0, scale), *photometry)):
        table[:, place] = column
    return table


def pack(templates: Templates) -> np.ndarray:
    """Return one array (field, template), as a call costs more for each array that it takes."""
    return np.stack(
        jax.tree.leaves(templates._replace(latent=None, log_distance=None)), dtype=np.float32
    )


def unpack(packed: Leaf) -> Templates:
    *columns, seen, log_weight = packed
    of_host = len(Host._fields) - 1  # a template has no core
    return Templates(Host(*columns[:of_host]), Profile(*columns[of_host:]), seen, log_weight)


def intensity_ratio(host: Host, profile: Profile, near: Neighbours, log_red_odds: Leaf) -> Array:
    """Return a host's intensity at each source over that of all else. The arguments broadcast."""
    log_density = log_surface_density(profile, near.x, near.y)
    return _ratio_at(log_density, host, profile.count, near, log_red_odds)


def _ratio_at(
    log_density: Array, host: Host, count: Leaf, near: Neighbours, log_red_odds: Leaf
) -> Array:
    weights = Weights(None, *near[3:])
    log_luminosity, color = photometry_ratios(host, weights, log_red_odds, OFFSETS[-1].item())
    density = jnp.exp(jnp.minimum(log_density + log_luminosity, _MOST_LOG_RATIO))
    return jnp.minimum(count * near.scale * color * density, np.exp(_MOST_LOG_RATIO))


def sum_logs(factors: Array, axis: int = 0) -> Array:
    """Sum their logs, four at a time: a log costs as much as a profile."""
    a, b, c, d = jnp.split(factors, 4, axis)
    return sum(jnp.unstack(jnp.log(a * b * c * d), axis=axis), jnp.zeros(()))


def log_weights(shared: tuple[Array, Array, Array], places: tuple[Array, Array, Array]) -> Array:
    """Return (place, template): log weight - mass + Σ_i log(1 + e^δ intensity_i / rest_i) - cost.

    The level of `rest` has a gamma distribution with the relative variance v, and is lower if there
    is a host with k members: by δ = log(1 + v k) in the log, at the cost (1 / v + k) δ - k. The sum
    is taken at k = mass, and is carried to the template's own k along its slope in δ, which is k.

    Args:
        shared: Packed templates, their `node_shares`, and the log odds of a red GC.
        places: Their neighbours; the exposure at each of `NODES`, which is 0 outside the window and
            past the last neighbour, and elsewhere the depth's gain; and v.
    """
    (packed, shares, log_red_odds), (near, exposure, variance) = shared, places
    templates, variance = unpack(packed), variance[:, None] + 1e-9
    mass = templates.seen * jnp.dot(exposure, shares, precision="highest")
    fall = jnp.log1p(variance * mass)
    # The counts fix the mean of `rest`, so the mean of its log lies v / 2 below the fitted value.
    boost = jnp.exp(fall + variance / 2)
    profile = templates.profile._replace(count=templates.profile.count * boost)
    gain, members = _log_gain(templates._replace(profile=profile), near.T[..., None], log_red_odds)
    cost = members * (fall - 1) + jnp.log1p(variance * members) / variance
    return templates.log_weight + gain - mass - cost


def rough_log_odds(shared: tuple[Array, Array], groups: tuple[Array, Array]) -> Array:
    """Return the log odds at unit rate, x, y and the template of each group's best middle.

    Args:
        groups: A source and its neighbours. With the share of a host there that the window holds.
    """
    templates, log_red_odds = unpack(shared[0]), shared[1]
    table, inside = groups
    near, places = Neighbours(*jnp.unstack(table, axis=1)), np.arange(len(table))
    pull = jnp.sqrt(near.scale / jnp.maximum(near.scale.max(axis=1, keepdims=True), 1e-30) + 1e-12)
    pull = pull[:, None] * (np.arange(table.shape[-1]) < np.array(_GROUP_SIZES)[:, None])
    x, y = (jnp.sum(pull * side[:, None], axis=-1) / jnp.sum(pull, axis=-1) for side in near[:2])
    # The share of an exponential profile within the last neighbour, or all if that is padding.
    last = jnp.where(near.scale[:, -1] > 0, jnp.hypot(near.x[:, -1], near.y[:, -1]), REACH)
    depth = 1.68 * last[:, None] / templates.host.radius
    mass = templates.seen * inside[:, None] * (1 - (1 + depth) * jnp.exp(-depth))
    # The axes are (neighbour, middle, template, place), as the last is the one that is vectorised.
    trials = jax.tree.map(lambda leaf: leaf[:, None], templates)
    near = Neighbours(*(column.T[:, None, None] for column in near))
    squares = (near.x - x.T[:, None]) ** 2 + (near.y - y.T[:, None]) ** 2
    log_density = log_density_at(trials.profile, jnp.log(squares + 1e-24) / 2)  # they are round
    ratios = _ratio_at(log_density, trials.host, trials.profile.count, near, log_red_odds)
    gains = jnp.moveaxis(sum_logs(1 + ratios), -1, 0)
    logs = (templates.log_weight - mass)[:, None] + gains
    odds = jax.nn.logsumexp(logs, axis=-1)
    best = places, jnp.argmax(odds, axis=1)
    return jnp.column_stack([odds[best], x[best], y[best], jnp.argmax(logs[best], axis=1)])


def member_shares(log_red_odds: Array, places: tuple[Array, Array]) -> Array:
    """Return (place, neighbour): the chance of being a member, averaged over a place's hosts."""
    host, profile, *_ = unpack(places[0].T[..., None].swapaxes(0, 1))
    near = Neighbours(*jnp.unstack(places[1], axis=1))
    ratio = intensity_ratio(host, profile, near, log_red_odds)
    return jnp.mean(ratio / (1 + ratio), axis=0)


def outlines(packed: np.ndarray) -> np.ndarray:
    """Return (field of `Profile`, template), with a count of 1."""
    profile = unpack(packed).profile
    return np.stack(profile._replace(count=np.ones_like(profile.count))[:-1])


def node_shares(outlines: Array) -> Array:
    """Return (node, template), summing to 1. A core of a third of a spacing hides the cusp."""
    profile = Profile(*outlines)
    spacing = jnp.sqrt(NODE_AREAS[0] * (1 + (profile.x**2 + profile.y**2) / _NODE_CORE**2))
    x, y = NODES.T[..., None].astype(np.float32)
    log_density = log_surface_density(profile._replace(core=spacing / 3), x, y)
    return jax.nn.softmax(log_density + np.log(NODE_AREAS, dtype=np.float32)[:, None], axis=0)


def _log_gain(templates: Templates, near: Array, log_red_odds: Array) -> tuple[Array, Array]:
    """Return Σ_i log(1 + r_i) and the members Σ_i r_i / (1 + r_i), for r = intensity / rest.

    Four sources at a time stay in the cache.

    Args:
        near: (neighbour, field, ...), whose further axes broadcast with the templates.
    """

    def add(total: tuple, four: Array) -> tuple[tuple, None]:
        host, profile = templates.host, templates.profile
        a, b, c, d = (
            1 + intensity_ratio(host, profile, Neighbours(*one), log_red_odds) for one in four
        )
        members = 4 - (a + b) / (a * b) - (c + d) / (c * d)
        return (total[0] + jnp.log(a * b * c * d), total[1] + members), None

    fours = near.reshape(-1, 4, *near.shape[1:])
    return jax.lax.scan(add, (jnp.zeros_like(templates.profile.count),) * 2, fours)[0]
