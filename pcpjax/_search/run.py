"""The scan of one field, and all that it leaves for the list: plain arrays."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import shapely
from scipy import sparse

from pcpjax._field.field import Field, only_rows, order_by_position
from pcpjax._odds.region import Region
from pcpjax._odds.templates import centred, disc_radii
from pcpjax._rich.cluster import sum_intensities
from pcpjax._search.environment import search_environment
from pcpjax._search.poor_hosts import PoorHosts
from pcpjax._sky.hosts import Host
from pcpjax._sky.kinds import ON_STRUCTURE
from pcpjax._sky.priors import usual_hosts
from pcpjax._sky.rich_cluster import CLUMP, KINDS, SetAside
from pcpjax._sky.source_model import Marks, SourceModel

_LEAST_SHARE = 1e-4


class Scanned(NamedTuple):
    """It holds for any abundance of hosts. Lengths are in kpc.

    Attributes:
        kpc, disc, area: As in `Region`, and the search area.
        usual_hosts: As `priors.usual_hosts` has them, while the field has all its sources.
        free, contaminants, odds: At each source, two intensities and `Weights.odds`.
        on_structure: The sources that lie on a ring or a line.
        rich, rich_covariance, rich_log_odds: For each rich host, as in `Cluster`.
        rivals: For each rich cluster that is no host: the same values, its place among `KINDS`,
            its sources and its log odds.
        rich_intensity: (entry, 3): a rich host, a source, and that host's intensity there.
        templates, log_distances: (template, field of `Host`), and `Templates.log_distance`.
        places, log_odds, in_disc, effective, draws: For each seed, as in `Odds`.
        log_clump_odds: For each seed, at the clumps' own rate.
        host_shares, clump_shares: (entry, 3): a seed, a source, and its chance of being a member.
        blank, blank_prior: As in `PoorHosts`, and the prior chance of each of those templates.
    """

    kpc: float
    disc: float
    area: float
    usual_hosts: float
    free: np.ndarray
    contaminants: np.ndarray
    odds: np.ndarray
    on_structure: np.ndarray
    rich: np.ndarray
    rich_covariance: np.ndarray
    rich_log_odds: np.ndarray
    rivals: np.ndarray
    rich_intensity: np.ndarray
    templates: np.ndarray
    log_distances: np.ndarray
    places: np.ndarray
    log_odds: np.ndarray
    in_disc: np.ndarray
    effective: np.ndarray
    draws: np.ndarray
    log_clump_odds: np.ndarray
    host_shares: np.ndarray
    clump_shares: np.ndarray
    blank: np.ndarray
    blank_prior: np.ndarray

    @property
    def template_hosts(self) -> Host:
        return Host(*self.templates.T)

    @property
    def is_in_disc(self) -> np.ndarray:
        """Return whether each drawn centre lies in its seed's disc, as (seed, draw)."""
        radii = disc_radii(self.disc, self.log_distances)
        return (np.hypot(*self.template_hosts[:2]) < radii)[self.draws]

    def counted_rich(self, field: Field) -> np.ndarray:
        """Return the rich hosts that were found, and lie in the search area."""
        found = self.rich[len(field.galaxies) :][self.rich_log_odds[len(field.galaxies) :] > 0]
        return found[shapely.contains_xy(field.window.search_area, *(found[:, :2] * self.kpc).T)]

    def only_sources(self, rows: np.ndarray) -> "Scanned":
        """Return the scan as it bears on these sources, which come in rising order."""
        places = np.full(len(self.free), -1)
        places[rows] = np.arange(len(rows))
        parts: dict[str, Any] = {"on_structure": np.flatnonzero(np.isin(rows, self.on_structure))}
        parts |= {name: getattr(self, name)[rows] for name in ("free", "contaminants", "odds")}
        for name in ("rich_intensity", "host_shares", "clump_shares"):
            cluster, source, value = getattr(self, name).T
            source = places[source.astype(int)]
            parts[name] = np.column_stack([cluster, source, value])[source >= 0]
        return self._replace(**parts)

    def template_shares(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Return each template's share of each seed's odds: in its disc, and beside it."""
        inside, shape = self.is_in_disc, (len(self.draws), len(self.templates))
        starts = self.draws.shape[1] * np.arange(len(inside) + 1)

        def spread(share: np.ndarray, among: np.ndarray) -> sparse.csr_array:
            values = among * (share / np.maximum(among.sum(axis=1), 1))[:, None]
            made = sparse.csr_array((values.ravel(), self.draws.ravel(), starts), shape, copy=True)
            made.eliminate_zeros()
            return made

        return spread(self.in_disc, inside), spread(1 - self.in_disc, ~inside)


def scan_field(
    field: Field,
    source_model: SourceModel,
    report: Callable[[float], None] = lambda _: None,
    marks: Marks | None = None,
) -> Scanned:
    """Search a field.

    Args:
        report: It is told the share of the work that is done.
        marks: Those of its sources, if they were scored already.
    """
    order = order_by_position(field)
    region = Region(only_rows(field, order), source_model, marks and marks.part(order))
    back = np.argsort(order)
    environment, screen = search_environment(region, lambda share: report(0.1 + 0.4 * share))
    poor = PoorHosts(environment, screen, lambda share: report(0.5 + 0.5 * share))
    rich, rivals, size = environment.hosts, environment.rivals, len(Host._fields)
    gcs, others = np.zeros((2, len(region)))
    for rival in rivals:
        held = SetAside(rival.kind, rival.values, 1.0, region.share)
        gcs[rival.rows] += (own := held.at(*region.points[rival.rows].T))
        others[rival.rows] += np.maximum(rival.intensity - own, 0)
    of_shapes = sum_intensities(len(region), [one for one in rivals if one.kind != CLUMP])
    entries = [
        np.column_stack(np.broadcast_arrays(k, order[host.rows], host.intensity))
        for k, host in enumerate(rich)
    ]
    members, templates = [], poor.of_hosts.templates
    for kind in (poor.hosts, poor.clumps):
        seed, place = np.nonzero(kind.shares > _LEAST_SHARE)
        rows = order[kind.patches.rows[seed, place]]
        members.append(np.column_stack([seed, rows, kind.shares[seed, place]]))
    return Scanned(
        kpc=region.kpc,
        disc=region.disc,
        area=region.search_area.area,
        usual_hosts=usual_hosts(field),
        free=(environment.background.free + gcs)[back],
        on_structure=np.flatnonzero((of_shapes > ON_STRUCTURE * environment.intensity)[back]),
        contaminants=(environment.background.contaminants + others)[back],
        odds=region.weights.odds[back],
        rich=np.reshape([host.values[:size] for host in rich], (-1, size)),
        rich_covariance=np.reshape(
            [host.covariance[:size, :size] for host in rich], (-1, size, size)
        ),
        rich_log_odds=np.array([host.log_odds for host in rich]),
        rivals=np.reshape(
            [(*one.values[:size], KINDS.index(one.kind), one.seen, one.log_odds) for one in rivals],
            (-1, size + 3),
        ),
        rich_intensity=np.vstack([np.empty((0, 3)), *entries]),
        templates=np.column_stack(templates.host[:-1]),
        log_distances=templates.log_distance,
        places=poor.hosts.patches.places,
        **poor.hosts.odds._asdict(),
        log_clump_odds=poor.clumps.log_odds,
        host_shares=members[0],
        clump_shares=members[1],
        blank=poor.blank,
        blank_prior=np.exp(centred(templates.part(slice(len(poor.blank)))).log_weight),
    )
