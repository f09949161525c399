"""Everything but the poor hosts: the smooth background, and the rich clusters on it."""

from collections.abc import Callable, Sequence
from itertools import chain, repeat
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from pcpjax._geometry.spacing import keep_apart
from pcpjax._odds.background import Background
from pcpjax._odds.region import Region
from pcpjax._odds.screening import Screen, Seeds
from pcpjax._rich import search as moves
from pcpjax._rich.artefacts import add_rings_and_lines
from pcpjax._rich.cluster import Cluster, sum_intensities
from pcpjax._rich.poor import PoorSeeds, describe_seeds
from pcpjax._rich.priors import kind_priors
from pcpjax._rich.starts import Start, find_peaks
from pcpjax._search.triage import Triage
from pcpjax._sky import priors
from pcpjax._sky.contaminant_map import ContaminantMap
from pcpjax._sky.galaxies import InitialHost, guess_initial_hosts
from pcpjax._sky.rich_cluster import HOST, LINE

_MOST_ROUNDS, _MAP_TURNS = 12, 3
_LEAST_ROUGH = 12.0  # the log odds of a seed whose posterior may be too sharp for templates
_LEAST_POOR = -1.0  # and of one that is held as a poor host meanwhile
_ROUGH_PRICE = 2.5  # about how far a seed's log odds at unit rate fall short of its gain
_APART = 15.0  # between the starts of one round, in kpc


class Environment(NamedTuple):
    """The background, and the rich clusters: the declared galaxies first, and then the richest."""

    region: Region
    background: Background
    clusters: list[Cluster]
    of_clusters: np.ndarray

    @property
    def intensity(self) -> np.ndarray:
        return self.background.intensity + self.of_clusters

    @property
    def hosts(self) -> list[Cluster]:
        return [cluster for cluster in self.clusters if cluster.kind == HOST]

    @property
    def rivals(self) -> list[Cluster]:
        return [cluster for cluster in self.clusters if cluster.kind != HOST]

    @property
    def field_priors(self) -> priors.FieldPriors:
        has_giant = any(host.seen > priors.RICHEST_FAINT for host in self.hosts)
        return priors.field_priors(self.region.field, self.region.source_model, has_giant)


def hold_environment(
    region: Region,
    initial_hosts: Sequence[InitialHost] | None = None,
    fixed: np.ndarray | None = None,
    maps: ContaminantMap | None = None,
) -> Environment:
    """Fit the declared galaxies, or else the hosts of an earlier search, and look for no others.

    Args:
        fixed: The intensity of whatever that search set aside.
    """
    search = _search_of(region, fixed)
    hosts: list[Cluster] = []
    if initial_hosts is None:
        initial_hosts = guess_initial_hosts(region.field, region.gc_chances)
    declared = zip(chain(region.field.galaxies, repeat(None)), initial_hosts, strict=False)
    for galaxy, initial in declared:
        hosts.append(moves.fit_declared(search, hosts, galaxy, initial))
    for place in range(len(region.field.galaxies)):
        hosts = moves.try_again(search, hosts, place)
    background, intensity = (
        Background(region, maps),
        sum_intensities(len(region), hosts) + search.fixed,
    )
    background.fit(intensity)
    return Environment(region, background, hosts, intensity)


def search_environment(
    region: Region, report: Callable[[float], None] = lambda _: None, most: int | None = None
) -> tuple[Environment, Screen]:
    """Add clusters in rounds, until no start is left. Also return the screen of the seeds.

    Wide clusters come first, as every seed on a halo would suggest a ring. Artefacts come next, as
    their parts would pass for compact hosts. A giant's own ring comes last, so that it must beat
    the dwarfs that would pass for its knots.

    Args:
        most: The starts to try at most, the strongest first. Templates take the rest.
    """
    rounds = _Rounds(hold_environment(region), most)
    rounds.try_starts(rounds.find_starts(least_radius=2 * region.disc))
    rounds.try_artefacts()
    for done in range(1, _MOST_ROUNDS):
        report(1 - 0.6**done)
        if not len(starts := rounds.find_starts()):
            break
        rounds.try_starts(starts)
    rounds.try_shapes()
    return _fit_maps(rounds.environment, rounds.poor), rounds.screen


class _Rounds:
    """A search under way. Its seeds are those of the environment as it last changed."""

    def __init__(self, environment: Environment, most: int | None) -> None:
        self.environment, self._search = environment, _search_of(environment.region)
        self.screen = Screen(environment.region, self._search.stated)
        self._triage, self._left = Triage(self._search), most
        self._tried = np.empty((0, 5))
        self._find_seeds()

    def find_starts(self, least_radius: float = 0.0) -> np.ndarray:
        """Return a row of `Start` for each neighbourhood's best, the strongest first."""
        starts, is_seed = _untried_starts(
            self.environment, self._search, self.screen, self._seeds, self._tried
        )
        is_plain = is_seed & (starts[:, 3] > least_radius)
        places, intensity = starts[is_plain, :2], self.environment.intensity
        is_plain[is_plain] = self._triage.are_plain(places, intensity)
        self._tried, starts = np.vstack([self._tried, starts[is_plain]]), starts[~is_plain]
        starts = starts[keep_apart(starts[:, :2], np.maximum(_APART, 3 * starts[:, 3]))]
        return starts[starts[:, 3] > least_radius][: self._left]

    def try_starts(self, starts: np.ndarray) -> None:
        """Try a birth at each."""
        clusters = self.environment.clusters
        for start in starts:
            before, clusters = clusters, moves.try_birth(self._search, clusters, Start(*start))
            if clusters is before or clusters[-1].is_blob:  # a ring may have hidden a host
                self._tried = np.vstack([self._tried, start])
                self._left = self._left and self._left - 1
        self._take(_settle(self._search, clusters, self.environment))

    def try_shapes(self) -> None:
        """Try a ring around each giant, and a line through it."""
        clusters, smooth = self.environment.clusters, self.environment.background.intensity
        for giant in [one for one in self.environment.hosts if one.seen > moves.GIANT]:
            if any(one is giant for one in clusters):
                clusters = moves.try_shapes(self._search, clusters, giant, smooth)
        self._take(_settle(self._search, clusters, self.environment))

    def try_artefacts(self) -> None:
        clusters, smooth = self.environment.clusters, self.environment.background.intensity
        self._take(add_rings_and_lines(self._search, clusters, smooth))

    def _take(self, clusters: list[Cluster]) -> None:
        if clusters is not self.environment.clusters:
            self.environment = _with_clusters(self.environment, clusters)
            self._find_seeds()

    def _find_seeds(self) -> None:
        log_rate = self._search.kinds[HOST].log_rate
        self._seeds = self.screen.seeds(self.environment.intensity, _LEAST_POOR - log_rate)
        self.poor = _poor_seeds(self.environment, self.screen, self._seeds, log_rate)
        self._search = self._search._replace(poor=self.poor)


def refit_environment(region: Region, earlier: list[Cluster]) -> tuple[Environment, Screen]:
    """Fit the clusters of a search under other photometry again, and look for no others."""
    environment, search = hold_environment(region), _search_of(region)
    clusters, found = environment.clusters, [one for one in earlier if not one.galaxy]
    for place, one in enumerate(found):
        others = [*clusters, *found[place + 1 :]]
        clusters = [*clusters, moves.refit(search, others, one, environment.background.intensity)]
    screen, log_rate = Screen(region, search.stated), search.kinds[HOST].log_rate
    environment = _with_clusters(environment, clusters)
    seeds = screen.seeds(environment.intensity, _LEAST_POOR - log_rate)
    return _fit_maps(environment, _poor_seeds(environment, screen, seeds, log_rate)), screen


def _fit_maps(environment: Environment, poor: PoorSeeds) -> Environment:
    """Hold the likely poor hosts, or they would pass for a lumpy field, which then hides them."""
    held = environment.of_clusters + poor.expected
    environment.background.fit(held)
    for _ in range(_MAP_TURNS):
        environment.background.fit_maps(held)
        environment.background.fit_sds(held)
    environment.background.fit(environment.of_clusters)
    return environment


def _search_of(region: Region, fixed: np.ndarray | None = None) -> moves.Search:
    stated = priors.field_priors(region.field, region.source_model, has_giant=False)
    fixed = np.zeros(len(region)) if fixed is None else fixed
    return moves.Search(region, stated, kind_priors(region, stated), fixed)


def _with_clusters(environment: Environment, clusters: list[Cluster]) -> Environment:
    intensity = sum_intensities(len(environment.region), clusters)
    if not np.array_equal(intensity, environment.of_clusters):
        environment.background.fit(intensity)
    declared = list(map(id, environment.region.field.galaxies))
    ordered = sorted(
        clusters,
        key=lambda one: (0, declared.index(id(one.galaxy))) if one.galaxy else (1, -one.seen),
    )
    return environment._replace(clusters=ordered, of_clusters=intensity)


def _settle(search: moves.Search, clusters: list[Cluster], before: Environment) -> list[Cluster]:
    """Weigh anew each cluster whose neighbours have changed by more than its count can tell.

    So is each of a new pair, whose odds are still those of both together.
    """
    number, smooth = len(search.region), before.background.intensity
    now, changed = sum_intensities(number, clusters), []
    for cluster in (one for one in clusters if one.kind != LINE):
        rows, own = cluster.rows, cluster.intensity
        is_old = any(cluster is one for one in before.clusters)
        earlier = smooth[rows] + before.of_clusters[rows] + (not is_old) * own
        change = np.sum(own * np.abs(1 / (smooth[rows] + now[rows]) - 1 / earlier))
        if change > 0.5 * np.sqrt(cluster.seen + 1) or (cluster.is_paired and not is_old):
            changed.append(cluster)
    for cluster in sorted(changed, key=lambda one: -one.seen):
        for place in [k for k, one in enumerate(clusters) if one is cluster]:
            clusters = moves.try_again(search, clusters, place)
    return clusters


def _poor_seeds(
    environment: Environment, screen: Screen, seeds: Seeds, log_rate: float
) -> PoorSeeds:
    seeds = seeds.part(keep_apart(seeds.places, 2 * environment.region.disc))
    seeds = seeds._replace(log_odds=seeds.log_odds + log_rate)
    return describe_seeds(environment.region, seeds, screen.templates, environment.intensity)


def _untried_starts(
    environment: Environment, search: moves.Search, screen: Screen, seeds: Seeds, tried: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the starts, the strongest first, less any like a cluster or an earlier start.

    Also return whether each is a seed, and not a wide peak.
    """
    disc, intensity = (
        environment.region.disc,
        environment.intensity + (search.poor.expected if search.poor else 0),
    )
    seeds = seeds.part(keep_apart(seeds.places, disc))
    best = screen.templates.part(seeds.template)
    compact = np.column_stack(
        [seeds.places, best.seen, best.host.radius, seeds.log_odds + _ROUGH_PRICE]
    )
    peaks = np.reshape(find_peaks(environment.background, intensity, environment.clusters), (-1, 5))
    is_rich = seeds.log_odds + search.kinds[HOST].log_rate > _LEAST_ROUGH
    starts = np.vstack([compact[is_rich], peaks])
    starts = starts[order := np.argsort(-starts[:, 4], kind="stable")]
    places, radii = starts[:, :2], starts[:, 3]
    blobs = [
        (*one.centre, one.seen, one.host.radius) for one in environment.clusters if one.is_blob
    ]
    done, fresh = np.vstack([tried[:, :4], *blobs]), np.ones(len(starts), bool)
    for place, rows in enumerate(
        KDTree(done[:, :2]).query_ball_point(places, np.maximum(disc, radii))
    ):
        fresh[place] = not np.any(np.abs(np.log(done[rows, 3] / radii[place])) < 1.0)
    return starts[fresh], order[fresh] < is_rich.sum()
