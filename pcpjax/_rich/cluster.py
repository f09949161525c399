"""A rich cluster in a region: its intensity at the sources, its mass, and their gradients."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import shapely
from jax import Array

from pcpjax._field.objects import Galaxy
from pcpjax._odds.region import Region, spiral_nodes
from pcpjax._rich.priors import DISPERSION, VELOCITY, ClusterPrior
from pcpjax._sky.batches import compiled
from pcpjax._sky.deconvolution import MOST_COMPONENTS
from pcpjax._sky.hosts import OFFSETS, Host, photometry_ratios, profile_of
from pcpjax._sky.rich_cluster import (
    CLUMP,
    GLARE_KPC,
    HOST,
    LINE,
    N_TRAITS,
    RING,
    TRAITS,
    host_at,
    log_profile,
)
from pcpjax._sky.source_model import Weights
from pcpjax._sky.velocities import Motion, Velocities, log_velocity_ratio

_BATCH, _NODES = 512, (256, 4096)
_NOTHING = np.empty(0)


class Cluster(NamedTuple):
    """A cluster at the mode of its posterior, or a start for one.

    Attributes:
        values: Its `TRAITS`.
        galaxy: What was declared of it, if anything.
        seen: Its expected sources in the catalogue.
        covariance: Of its traits, with the background integrated out.
        conditional: The same with the background held.
        log_price: Its log prior, plus the log of the volume that its posterior fills.
        log_odds: Of this kind of cluster there, against nothing and every other kind.
        gain: How far the log likelihood rises by it.
        rows, intensity: The sources around it, and its intensity there.
    """

    prior: ClusterPrior
    values: np.ndarray
    seen: float
    galaxy: Galaxy | None = None
    covariance: np.ndarray = np.eye(N_TRAITS)
    conditional: np.ndarray = np.eye(N_TRAITS)
    log_price: float = 0.0
    log_odds: float = np.inf
    gain: float = 0.0
    rows: np.ndarray = np.empty(0, int)
    intensity: np.ndarray = _NOTHING

    @property
    def kind(self) -> str:
        return self.prior.kind

    @property
    def is_blob(self) -> bool:
        """Return whether it is a host or a clump, which is densest in its middle."""
        return self.kind in (HOST, CLUMP)

    @property
    def log_prior(self) -> float:
        z, constant = self.prior.standardise(self.values)
        return float(constant - z @ z / 2)

    @property
    def host(self) -> Host:
        return host_at(self.values)

    @property
    def centre(self) -> np.ndarray:
        return self.values[:2]

    @property
    def motion(self) -> Motion | None:
        is_moving = self.prior.sds[VELOCITY] > 0
        return Motion(self.values[VELOCITY], np.exp(self.values[DISPERSION])) if is_moving else None

    @property
    def major(self) -> float:
        """Return the half-number radius along its major axis."""
        host = self.host
        return float(host.radius * np.exp(np.hypot(host.e1, host.e2) / 2))

    @property
    def reach(self) -> float:
        """Return the distance within which nearly all of its sources lie."""
        return (4.5 if self.is_blob else 2.5) * self.major


def sum_intensities(number: int, clusters: Sequence[Cluster]) -> np.ndarray:
    total = np.zeros(number)
    for cluster in clusters:
        total[cluster.rows] += cluster.intensity
    return total


def with_intensity(region: Region, cluster: Cluster) -> Cluster:
    """Return the cluster with its intensity at every source that it may hold."""
    rows = np.sort(region.sources.tree.query_ball_point(cluster.centre, 2 * cluster.reach + 6))
    terms = ClusterTerms(
        region, cluster, rows.astype(int), np.reshape(region.window.bounds, (2, 2))
    )
    intensity, _, seen, _ = terms.at(cluster.values)
    return cluster._replace(rows=rows.astype(int), intensity=intensity, seen=seen)


class ClusterTerms:
    """A cluster's part of the likelihood at some sources, and its mass in a box.

    The mass is a sum over nodes that are laid around the cluster as it is now. So the terms hold
    only until it has moved by about its own size.
    """

    def __init__(self, region: Region, cluster: Cluster, rows: np.ndarray, box: np.ndarray) -> None:
        model, self._origin, self._sources = region.source_model, cluster.centre, len(rows)
        self._free, self._kernel = (
            cluster.prior.free,
            _ring_terms if cluster.kind == RING else _blob_terms,
        )
        nodes, self._areas = _lay_nodes(region, cluster, box)
        size = len(rows) + len(nodes)
        table = np.zeros((-(-size // _BATCH) * _BATCH, 11 + MOST_COMPONENTS), np.float32)
        sources, of_nodes = table[: len(rows)], table[len(rows) : size]
        table[:size, :2] = np.vstack([region.points[rows] - cluster.centre, nodes])
        sources[:, 2:5] = np.transpose([column[rows] for column in region.weights[1:]])
        sources[:, 5] = region.as_member[rows]
        if region.velocities and cluster.motion:
            sources[:, 6:10] = np.transpose(region.velocities.part(rows))
        sources[:, 11 : 11 + len(model.class_mix)] = region.marks.classes[:, rows].T * np.exp(
            -model.optimism
        )
        of_nodes[:, 10:] = 1.0
        self._batches = np.split(table, len(table) // _BATCH) if size else []
        self._shared = np.hstack([region.share, model.log_red_odds, *region.share_tables])

    def at(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, float, np.ndarray]:
        """Return the intensity at each source and its Jacobian; and the mass and its gradient."""
        local = values.copy()
        local[:2] -= self._origin
        sent = np.float32(np.r_[local, self._shared])
        parts = [compiled(self._kernel)(sent, own) for own in self._batches]
        found = np.vstack([np.empty((0, N_TRAITS + 1), "f4"), *parts])
        found = found[: self._sources + len(self._areas)]
        terms, gradients = np.exp(found[:, 0], dtype=float), found[:, 1 + self._free]
        gradients[~np.isfinite(gradients)] = 0.0
        sources, nodes = slice(self._sources), slice(self._sources, None)
        masses = terms[nodes] * self._areas
        jacobian = terms[sources, None] * gradients[sources]
        return terms[sources], jacobian, masses.sum(), masses @ gradients[nodes]


def _lay_nodes(region: Region, cluster: Cluster, box: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return offsets from its centre and their exposed areas, for a mass good to one count."""
    host, corners = cluster.host, box - cluster.centre
    profile, number = profile_of(host, np), int(np.clip(3 * cluster.seen, *_NODES))
    outer = float(np.hypot(*np.abs(corners).max(axis=0)))
    inner, core = float(np.hypot(*np.clip(0, *corners))), 0.25 * host.radius
    stretch, turn = np.sqrt(profile.axis_ratio), np.exp(1j * np.deg2rad(profile.angle))
    if cluster.kind == RING:
        spread = np.exp(np.minimum(8 * host.core / host.radius + 0.3, 2.5))
        inner, outer, core, number = host.radius / spread, host.radius * spread, 0.0, 4 * number
    elif cluster.kind == LINE:
        inner, outer, core, number = 0.0, 8 * host.radius, host.radius, 4 * number
    else:
        stretch = 1.0
    if region.clearance(cluster.centre[None], cluster.reach).item() < cluster.reach:
        number = max(number, 4 * _NODES[0]) * (2 if inner else 1)
    nodes, areas = spiral_nodes(number, core, inner, outer)
    offsets = (nodes[:, 0] / stretch + 1j * nodes[:, 1] * stretch) * turn
    nodes = np.column_stack([offsets.real, offsets.imag])
    inside = np.all((nodes > corners[0]) & (nodes < corners[1]), axis=1)
    inside[inside] = shapely.intersects_xy(region.window, *(nodes[inside] + cluster.centre).T)
    return nodes[inside], areas[inside] * region.depth_gain(nodes[inside] + cluster.centre)


def _blob_terms(sent: Array, table: Array) -> Array:
    return _log_intensities(sent, table, is_ring=False)


def _ring_terms(sent: Array, table: Array) -> Array:
    return _log_intensities(sent, table, is_ring=True)


def _log_intensities(sent: Array, table: Array, is_ring: bool) -> Array:
    """Return (row, 1 + trait): the log intensity and its gradient. A node has the marks' mean."""
    values, (share, log_red_odds), tables = jnp.split(sent, [N_TRAITS, N_TRAITS + 2])

    def log_intensity(values: Array, row: Array) -> Array:
        x, y, slope, curvature, redness, as_member, *moving, is_node = row[:11]
        host, held = host_at(values, jnp), TRAITS.unpack(values)
        log_seen = jnp.interp(host.turnover_offset, OFFSETS, tables[: len(OFFSETS)])
        away = jnp.sqrt((x - host.x) ** 2 + (y - host.y) ** 2 + 1e-6)
        glare = held.glare * jnp.exp(-away / GLARE_KPC) / (1 + 300 / host.total)
        host = host._replace(turnover_offset=host.turnover_offset - glare)
        log_mean, gain, log_rescaling = (
            jnp.interp(host.turnover_offset, OFFSETS, own) for own in tables.reshape(3, -1)
        )
        weights = Weights(None, slope, curvature, redness + is_node * gain)
        log_light, color = photometry_ratios(host, weights, log_red_odds, OFFSETS[-1].item())
        log_light += log_seen + jnp.where(is_node > 0, 0.0, log_rescaling - log_mean)
        of_gcs = color * (as_member + is_node) * jnp.exp(jnp.minimum(log_light, 30.0))
        of_classes = jnp.sum(jax.nn.softmax(held.class_logits) * row[11:])
        marks = (
            jax.nn.sigmoid(held.gc_log_odds) * of_gcs
            + jax.nn.sigmoid(-held.gc_log_odds) * of_classes
        )
        motion = Motion(held.velocity, jnp.exp(held.dispersion))
        log_marks = jnp.log(marks + 1e-30) + log_velocity_ratio(motion, Velocities(*moving), jnp)
        return held.total + jnp.log(share) + log_marks + log_profile(values, is_ring, x, y, jnp)

    return jnp.column_stack(jax.vmap(jax.value_and_grad(log_intensity), (None, 0))(values, table))
