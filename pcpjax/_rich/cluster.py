"""A rich cluster in a region: its intensity at the sources, its mass, and their gradients."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from pcpjax._field.objects import Galaxy
from pcpjax._odds.region import Region, spiral_nodes
from pcpjax._rich.gradients import Places, intensity_terms
from pcpjax._rich.priors import DISPERSION, VELOCITY, ClusterPrior
from pcpjax._sky.hosts import Host, profile_of
from pcpjax._sky.rich_cluster import CLUMP, HOST, LINE, N_TRAITS, RING, host_at
from pcpjax._sky.velocities import Motion, Velocities

_NODES = (256, 4096)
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
        is_paired: Whether it was weighed together with another.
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
    is_paired: bool = False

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
    rows = region.sources.within(cluster.centre, 2 * cluster.reach + 6)
    terms = ClusterTerms(region, cluster, rows, np.reshape(region.window.bounds, (2, 2)))
    intensity, _, seen, _ = terms.at(cluster.values)
    return cluster._replace(rows=rows, intensity=intensity, seen=seen)


class ClusterTerms:
    """A cluster's part of the likelihood at some sources, and its mass in a box.

    The mass is a sum over nodes that are laid around the cluster as it is now. So the terms hold
    only until it has moved by about its own size.
    """

    def __init__(self, region: Region, cluster: Cluster, rows: np.ndarray, box: np.ndarray) -> None:
        model, self._share, self._sources = region.source_model, region.share, len(rows)
        self._free, self._is_ring = cluster.prior.free, cluster.kind == RING
        nodes, self._areas = _lay_nodes(region, cluster, box)

        def with_nodes(of_sources: np.ndarray, value: float = 0.0) -> np.ndarray:
            of_nodes = np.full((*of_sources.shape[:-1], len(nodes)), value)
            return np.concatenate([of_sources, of_nodes], axis=-1)

        log_shares, red_gain, log_rescaling = region.share_tables
        moving = region.velocities if cluster.motion else None
        self._places = Places(
            points=np.vstack([region.points[rows], nodes + cluster.centre]).T.copy(),
            is_node=with_nodes(np.zeros(len(rows)), 1.0),
            slope=with_nodes(region.weights.slope[rows]),
            curvature=with_nodes(region.weights.curvature[rows]),
            redness=with_nodes(region.weights.redness[rows]),
            as_member=with_nodes(region.as_member[rows], 1.0),
            classes=with_nodes(region.marks.classes[:, rows] * np.exp(-model.optimism), 1.0),
            velocities=Velocities(*map(with_nodes, moving.part(rows))) if moving else None,
            log_red_odds=model.log_red_odds,
            tables=np.array([log_shares, log_rescaling - log_shares, red_gain]),
        )

    def at(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, float, np.ndarray]:
        """Return the intensity, its Jacobian as (trait, source), the mass and its gradient."""
        with np.errstate(all="ignore"):  # a step that overflows is refused
            terms, slopes = intensity_terms(values, self._is_ring, self._places)
            terms, slopes = self._share * terms, slopes[self._free]
            sources, nodes = slice(self._sources), slice(self._sources, None)
            masses, jacobian = terms[nodes] * self._areas, slopes[:, sources] * terms[sources]
            return terms[sources], jacobian, masses.sum(), slopes[:, nodes] @ masses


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
