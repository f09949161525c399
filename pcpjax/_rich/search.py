"""Choosing the rich clusters of a region: each birth, death, change of kind, merger and split.

All are one comparison. On a patch of sky, the clusters as they are and each alternative have a
marginal likelihood. The highest is kept, and its share of their sum is the cluster's probability.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from pcpjax._field.objects import Galaxy
from pcpjax._odds.motions import guess_motion
from pcpjax._odds.region import Region
from pcpjax._odds.weighing import NEIGHBOURS
from pcpjax._rich.cluster import Cluster, ClusterTerms, with_intensity
from pcpjax._rich.laplace import Evidence, weigh_patch
from pcpjax._rich.lines import Segment
from pcpjax._rich.patch import Patch, cut_patch, hold_patch
from pcpjax._rich.poor import PoorSeeds
from pcpjax._rich.priors import (
    CLASSES,
    DISPERSION,
    E1,
    E2,
    HARMONICS,
    VELOCITY,
    ClusterPrior,
    declared_prior,
)
from pcpjax._rich.starts import (
    LEAST_GAIN,
    Start,
    change_kind,
    find_halves,
    find_knot,
    find_shapes,
    gain_as_clump,
    start_cluster,
)
from pcpjax._sky.galaxies import InitialHost, recentre_host
from pcpjax._sky.priors import FieldPriors
from pcpjax._sky.rich_cluster import CLUMP, HOST, LINE, class_mix

_MARGIN, _PATCHES = 12.0, 4  # kpc of background around a cluster; and how often a patch may grow
# Templates weigh a compact cluster better than Laplace's method does, until it is this sure.
_SURE = 5.0
GIANT = 8 * LEAST_GAIN  # sources, in a host that may have a halo and rings
_WIDER = 2.0  # a second start, over the first fit
_OF_A_RIDGE = 1.0  # in the log: the wider mode is a long ridge, which Laplace's method cuts short
_FOR_A_HOST = np.log(10)  # a host stays listed until a rival, or nothing, is so much likelier


class Search(NamedTuple):
    """What stays the same during a search. `fixed` is the intensity of what is only held."""

    region: Region
    stated: FieldPriors
    kinds: dict[str, ClusterPrior]
    fixed: np.ndarray
    poor: PoorSeeds | None = None


class _Alternative(NamedTuple):
    """New clusters in place of the `dropped` ones, with the log of their marginal likelihood."""

    log_evidence: float
    fit: Evidence
    dropped: frozenset[int]

    @property
    def is_host(self) -> bool:
        return self.fit.clusters[0].kind == HOST

    @property
    def has_sources(self) -> bool:
        """Return whether each of its clusters has enough for Laplace's method."""
        return min(one.seen for one in self.fit.clusters) >= LEAST_GAIN


def try_birth(search: Search, clusters: list[Cluster], start: Start) -> list[Cluster]:
    host = start_cluster(search.region, search.kinds[HOST], start)
    return compare(search, clusters, host)


def refit(search: Search, clusters: list[Cluster], earlier: Cluster, smooth: np.ndarray) -> Cluster:
    """Fit a cluster that was found under other photometry, on the background as it is."""
    region, prior = search.region, search.kinds.get(earlier.kind, search.kinds[HOST])
    start = change_kind(earlier, prior)
    start.values[CLASSES:HARMONICS] = prior.means[CLASSES:HARMONICS]
    if earlier.kind == LINE:
        patch = hold_patch(region, earlier.rows[earlier.intensity > 0])
        held = _held(search, patch, clusters) + smooth[patch.rows]
    else:
        held = _held(search, patch := _cut(search, start), clusters)
    return with_intensity(region, weigh_patch(region, patch, held, [start]).clusters[0])


def try_again(search: Search, clusters: list[Cluster], place: int) -> list[Cluster]:
    """Weigh one of the clusters anew, against nothing, the other kinds and its own two halves."""
    old, others = clusters[place], clusters[:place] + clusters[place + 1 :]
    if old.galaxy:
        clusters = [*clusters]
        clusters[place] = fit_declared(
            search, others, old.galaxy, initial_host(search.region, old), old
        )
        return clusters
    return compare(search, others, old)


def try_shapes(
    search: Search, clusters: list[Cluster], giant: Cluster, smooth: np.ndarray
) -> list[Cluster]:
    """Try a ring around a giant and a line through it, in place of any smaller clusters there."""
    region, patch = search.region, _cut(search, giant)
    others = [one for one in clusters if one is not giant]
    larger = [
        giant,
        *(one for one in others if one.galaxy or one.kind != HOST or one.seen > giant.seen),
    ]
    rest = _held(search, patch, larger) + smooth[patch.rows]
    _, shape = max(
        find_shapes(region, search.kinds, giant, patch.rows, rest), key=lambda one: one[0]
    )
    alone = _weigh(search, patch, others, [giant])
    both = _weigh(search, patch, others, [giant, shape], alone.fit)
    log_odds = _log_odds(search, patch, both, alone.log_evidence, alone.fit)
    if (
        log_odds < 0
        or both.fit.clusters[-1].seen < LEAST_GAIN
        or not _is_allowed(region, both, others)
    ):
        return clusters
    giant, shape = (with_intensity(region, one) for one in both.fit.clusters)
    kept = [one for place, one in enumerate(others) if place not in both.dropped]
    return [*kept, giant, shape._replace(log_odds=log_odds)]


def try_line(
    search: Search,
    clusters: list[Cluster],
    segment: Segment,
    prior: ClusterPrior,
    smooth: np.ndarray,
) -> list[Cluster]:
    """Return the clusters with this line, if it beats the poor hosts that it would explain."""
    region, patch = search.region, hold_patch(search.region, segment.rows_beside(search.region))
    held = _held(search, patch, clusters) + smooth[patch.rows]
    null, fit = (
        weigh_patch(region, patch, held, own) for own in ([], [segment.start(region, prior)])
    )
    line = _Alternative(fit.log_evidence, fit, frozenset())
    if (log_odds := _log_odds(search, patch, line, null.log_evidence, null)) < 0:
        return clusters
    return [*clusters, with_intensity(region, fit.clusters[0])._replace(log_odds=log_odds)]


def compare(search: Search, clusters: list[Cluster], start: Cluster) -> list[Cluster]:
    """Return the clusters with whatever does best at a start, which may be nothing."""
    region = search.region
    for _ in range(_PATCHES):
        patch, reach = _cut(search, start), start.reach
        null = weigh_patch(region, patch, _held(search, patch, clusters), [])
        first = _weigh(search, patch, clusters, [_with_motion(region, patch, start, null)])
        moved = np.hypot(*(first.fit.clusters[0].centre - start.centre))
        start = first.fit.clusters[0]
        if start.reach + moved < 1.3 * reach + _MARGIN / 2 or len(patch.rows) == len(region):
            break
        if first.log_evidence < null.log_evidence - LEAST_GAIN:
            return clusters
    if start.kind == HOST and (start.seen > GIANT or len(patch.rows) == len(region)):
        # A halo and the background trade off, and the posterior may have a second, wider mode.
        x, y = start.centre
        wider = Start(x, y, _WIDER**2 * (start.seen + 1), _WIDER * start.host.radius)
        wide = _with_motion(region, patch, start_cluster(region, start.prior, wider), null)
        if len(patch.rows) < len(region):
            patch = _cut(search, wide)
            null = weigh_patch(region, patch, _held(search, patch, clusters), [])
            first = _weigh(search, patch, clusters, [start])
        other = _weigh(search, patch, clusters, [wide])
        first = other if other.log_evidence + _OF_A_RIDGE > first.log_evidence else first
    least = _SURE * _fits_a_template(region, first.fit.clusters[0])
    if _log_odds(search, patch, first, null.log_evidence, null) < least - _FOR_A_HOST:
        return clusters
    tried = [
        first,
        *(
            _weigh(search, patch, clusters, [one], first.fit)
            for one in _other_starts(search, patch, first)
        ),
    ]
    blobs = [one for one in tried if one.fit.clusters[0].is_blob]
    blob = max(blobs, key=lambda one: one.log_evidence + _FOR_A_HOST * one.is_host)
    if pair := _halves(search, patch, blob.fit):
        pairs = [pair, *_with_satellite(search, patch, blob.fit)]
        fits = (_weigh(search, patch, clusters, one, blob.fit) for one in pairs)
        tried += [one for one in fits if one.has_sources]
    tried = [one for one in tried if _is_allowed(region, one, clusters)]
    logs = np.array([_log_odds(search, patch, one, null.log_evidence, null) for one in tried])
    is_kept = np.array([one.is_host for one in tried], bool)
    of_kept, of_others = (
        np.logaddexp.reduce(logs[own], initial=-1e30) for own in (is_kept, ~is_kept)
    )
    if of_kept + _FOR_A_HOST < of_others:
        is_kept, of_kept, of_others = ~is_kept, of_others, of_kept
    if not np.any(logs + _FOR_A_HOST * np.array([one.is_host for one in tried]) > 0):
        return clusters
    best, log_odds = (
        tried[np.argmax(np.where(is_kept, logs, -np.inf))],
        of_kept - np.logaddexp(0, of_others),
    )
    if not best.has_sources:
        return clusters
    if logs.max() < _SURE and all(_fits_a_template(region, one) for one in best.fit.clusters):
        return clusters
    number = len(best.fit.clusters)
    gain = (best.fit.log_likelihood - null.log_likelihood) / number
    new = [
        with_intensity(region, one)._replace(log_odds=log_odds, gain=gain, is_paired=number > 1)
        for one in best.fit.clusters
    ]
    return [one for place, one in enumerate(clusters) if place not in best.dropped] + new


def _fits_a_template(region: Region, cluster: Cluster) -> bool:
    return cluster.major < 2 * region.disc and cluster.seen < NEIGHBOURS


def fit_declared(
    search: Search,
    others: list[Cluster],
    galaxy: Galaxy | None,
    initial: InitialHost,
    earlier: Cluster | None = None,
) -> Cluster:
    """Fit a galaxy that is there whatever the data say. With no `galaxy`, it was found before."""
    region = search.region
    prior = declared_prior(region, galaxy, initial)
    host = Cluster(
        prior, prior.means + 0.02 * (np.arange(len(prior.means)) == E1), initial.seen, galaxy
    )
    host = host._replace(values=earlier.values) if earlier else host
    patch = _cut(search, host)
    null = weigh_patch(region, patch, held := _held(search, patch, others), [])
    fit = weigh_patch(region, patch, held, [_with_motion(region, patch, host, null)])
    return with_intensity(region, fit.clusters[0])._replace(
        gain=fit.log_likelihood - null.log_likelihood
    )


def initial_host(region: Region, host: Cluster) -> InitialHost:
    """Return what the sampler needs of a fitted host."""
    (x, y), classes = host.centre * region.kpc, len(region.source_model.class_mix)
    initial = recentre_host(host.galaxy, x, y, host.seen, host.host.total)
    mix = tuple(class_mix(host.values, classes).round(6))
    return initial._replace(probability=float(special.expit(host.log_odds)), mix=mix)


def _cut(search: Search, cluster: Cluster) -> Patch:
    return cut_patch(search.region, search.stated, cluster.centre, cluster.reach + _MARGIN)


def _on_patch(patch: Patch, cluster: Cluster) -> np.ndarray:
    """Return the cluster's intensity at the patch's sources."""
    if not len(cluster.rows):
        return np.zeros(len(patch.rows))
    places = np.searchsorted(cluster.rows, patch.rows).clip(max=len(cluster.rows) - 1)
    return cluster.intensity[places] * (cluster.rows[places] == patch.rows)


def _held(search: Search, patch: Patch, clusters: Sequence[Cluster]) -> np.ndarray:
    near = (one for one in clusters if _distance(patch, one) < 2 * one.reach + 6)
    return sum((_on_patch(patch, one) for one in near), search.fixed[patch.rows])


def _distance(patch: Patch, cluster: Cluster) -> float:
    return float(np.hypot(*(cluster.centre - cluster.centre.clip(*patch.box))))


def _weigh(
    search: Search,
    patch: Patch,
    clusters: list[Cluster],
    new: list[Cluster],
    start: Evidence | None = None,
) -> _Alternative:
    """Fit the new clusters in place of the smaller ones, and give back those that still pay."""
    size = max(one.reach for one in new)
    smaller = {
        place: _on_patch(patch, one)
        for place, one in enumerate(clusters)
        if not one.galaxy
        and one.seen < 1.5 * sum(own.seen for own in new)
        and one.reach < 1.5 * size
        and np.hypot(*(one.centre - new[0].centre)) < size
        and _mass(search, patch, one) > 0.75 * one.seen  # or the patch cannot judge it
    }
    held, dropped = _held(search, patch, clusters), set(smaller)
    for _ in range(3):
        without = held - sum((smaller[place] for place in dropped), 0.0)
        fit = weigh_patch(search.region, patch, without.clip(0), new, start)
        paying = {k for k in dropped if _log_odds_given(clusters[k], smaller[k], fit.intensity) > 0}
        if not paying:
            break
        dropped, new, start = dropped - paying, fit.clusters, fit
    else:
        dropped |= paying
    lost = sum(
        clusters[place].log_price - _mass(search, patch, clusters[place]) for place in dropped
    )
    kept = [one for place, one in enumerate(clusters) if place not in dropped]
    lost += _spare_boosts([*kept, *fit.clusters]) - _spare_boosts(clusters)
    return _Alternative(fit.log_evidence - lost, fit, frozenset(dropped))


def _spare_boosts(clusters: list[Cluster]) -> float:
    """Return all their boosts but the largest, as a field is aimed at one host only."""
    return float(sum(sorted(float(one.prior.boost(one.values)) for one in clusters)[:-1]))


def _log_odds(
    search: Search, patch: Patch, new: _Alternative, log_evidence: float, old: Evidence
) -> float:
    """Return the log odds of an alternative against the fit `old`, which has that evidence."""
    log_odds = new.log_evidence - log_evidence
    if search.poor is None:
        return log_odds
    # A poor host in a blob's middle is no rival of its, but a rough account of the same one.
    blobs = (one for one in new.fit.clusters if one.is_blob)
    middles = [(one.centre, max(search.region.disc, one.host.radius / 2)) for one in blobs]
    after, before = (
        search.poor.log_factor(patch, fit.intensity, middles) for fit in (new.fit, old)
    )
    return log_odds + after - before


def _mass(search: Search, patch: Patch, cluster: Cluster) -> float:
    return ClusterTerms(search.region, cluster, patch.rows[:0], patch.box).at(cluster.values)[2]


def _log_odds_given(cluster: Cluster, intensity: np.ndarray, rest: np.ndarray) -> float:
    """Return about its log odds if only its count may change."""
    scales = np.array([0.4, 0.7, 1.0])
    gains = np.log1p(scales[:, None] * intensity / rest).sum(axis=1) - scales * cluster.seen
    return gains.max() + cluster.log_price


def _other_starts(search: Search, patch: Patch, first: _Alternative) -> list[Cluster]:
    """Return the other kinds at the place of a fitted cluster."""
    region, (fitted,), host = search.region, first.fit.clusters, first.fit.clusters[0].host
    start, shape = (
        Start(host.x, host.y, max(fitted.seen, 1.0), host.radius),
        fitted.values[[E1, E2]],
    )
    shape /= max(np.hypot(*shape), 1.0)
    own, rest = (
        first.fit.own[0],
        np.maximum(first.fit.intensity - first.fit.own[0], first.fit.smooth),
    )
    gain = np.log1p(own / rest).sum() - fitted.seen
    starts = [
        start_cluster(region, search.kinds[kind], start, e1=shape[0], e2=shape[1])
        for kind in (HOST, CLUMP)
        if kind in search.kinds and kind != fitted.kind
    ]
    if fitted.kind == HOST and starts:
        twin = change_kind(fitted, starts[0].prior)
        if twin.log_prior > fitted.log_prior - _SURE:
            starts = [twin]
        elif gain_as_clump(region, fitted, patch.rows, rest) < gain - LEAST_GAIN:
            starts = []
    for of_shape, one in find_shapes(region, search.kinds, fitted, patch.rows, rest):
        if of_shape > max(LEAST_GAIN, 0.6 * gain) and one.kind != fitted.kind:
            starts.append(one)
    return [_with_motion(region, patch, one, first.fit, rest) for one in starts]


def _halves(search: Search, patch: Patch, fit: Evidence) -> list[Cluster]:
    """Return two of a fitted cluster's kind, if its members may fall into two groups."""
    region, (whole,), (own,) = search.region, fit.clusters, fit.own
    halves = find_halves(region.points[patch.rows], own / fit.intensity, whole)
    rest = np.maximum(fit.intensity - own, fit.smooth)
    pair = (start_cluster(region, whole.prior, half) for half in halves)
    return [_with_motion(region, patch, one, fit, rest) for one in pair]


def _with_satellite(search: Search, patch: Patch, fit: Evidence) -> list[list[Cluster]]:
    """Return a blob with a compact one of each kind beside it, which two halves would mimic."""
    region = search.region
    start = find_knot(region, patch.rows, fit.intensity)
    knots = (
        start_cluster(region, search.kinds[k], start) for k in (HOST, CLUMP) if k in search.kinds
    )
    return [[*fit.clusters, _with_motion(region, patch, knot, fit)] for knot in knots]


def _with_motion(
    region: Region, patch: Patch, cluster: Cluster, fit: Evidence, rest: np.ndarray | None = None
) -> Cluster:
    """Start a new host at the velocity of its likely members."""
    field, sources = region.source_model.velocities, region.velocities
    if not (field and sources and cluster.motion) or len(cluster.rows):
        return cluster
    values = cluster.values.copy()
    still = cluster._replace(prior=cluster.prior._replace(sds=np.zeros(len(values))))
    own = ClusterTerms(region, still, patch.rows, patch.box).at(values)[0]
    ratios = own / (fit.intensity if rest is None else rest)
    motion = guess_motion(field, sources.part(patch.rows), ratios, cluster.host.total)
    values[[VELOCITY, DISPERSION]] = motion.velocity, np.log(motion.dispersion)
    return cluster._replace(values=values)


def _is_allowed(region: Region, alternative: _Alternative, clusters: list[Cluster]) -> bool:
    new = alternative.fit.clusters
    kept = [one for place, one in enumerate(clusters) if place not in alternative.dropped]
    return all(
        _are_apart(region, one, other) for k, one in enumerate(new) for other in kept + new[:k]
    )


def _are_apart(region: Region, one: Cluster, other: Cluster) -> bool:
    """Return whether the prior allows both: two blobs around one centre are one galaxy's."""
    if not (one.is_blob and other.is_blob):
        return True
    least = max(region.disc, min(one.host.radius, other.host.radius))
    return bool(np.hypot(*(one.centre - other.centre)) > least)
