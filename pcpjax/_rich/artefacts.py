"""Ghosts, spikes and trails hide behind the poor hosts that they mimic, so seeds start them."""

import numpy as np

from pcpjax._rich.cluster import Cluster, sum_intensities, with_intensity
from pcpjax._rich.lines import Segment, find_line
from pcpjax._rich.priors import ClusterPrior, spike_prior
from pcpjax._rich.search import Search, compare, try_line
from pcpjax._rich.starts import LEAST_GAIN, Start, find_ring, start_cluster
from pcpjax._sky.priors import SPIKES
from pcpjax._sky.rich_cluster import HOST, LINE, RING

_OF_A_RING, _OF_A_LINE, _OF_A_SPIKE = LEAST_GAIN * np.array([1.5, 2.0, 0.5])  # the least gains


def add_rings_and_lines(
    search: Search, clusters: list[Cluster], smooth: np.ndarray
) -> list[Cluster]:
    """Try the best ring near each likely seed, or the best line through it, the strongest first.

    One is fitted only if it gains enough, less what the poor hosts on it would lose.
    """
    region, poor, kinds = search.region, search.poor, search.kinds
    assert poor
    places, rest = poor.places, smooth + sum_intensities(len(region), clusters)
    is_tried = np.zeros(len(places), bool)

    def take(found: list[Cluster]) -> bool:
        nonlocal clusters, rest
        is_new, clusters = found is not clusters, found
        rest = smooth + sum_intensities(len(region), clusters) if is_new else rest
        return is_new

    def loss_of(start: Cluster) -> float:
        start = with_intensity(region, start)
        return poor.log_loss(rest, start.rows, start.intensity)

    def add_line(segment: Segment | None, prior: ClusterPrior, least: float) -> bool:
        if not segment:
            return False
        offsets = segment.offsets(places)
        is_tried[(abs(offsets.imag) < region.disc / 2) & (abs(offsets.real) < segment.half)] = True
        pays = segment.gain - loss_of(segment.start(region, prior)) > least
        return pays and take(try_line(search, clusters, segment, prior, smooth))

    def add_ring(start: Start) -> bool:
        is_tried[np.hypot(*(places - start[:2]).T) < start.radius + region.disc] = True
        ring = start_cluster(region, kinds[RING], start)
        if start.gain - loss_of(ring) < _OF_A_RING or not take(compare(search, clusters, ring)):
            return False
        centre = clusters[-1].centre
        for _ in range(SPIKES * (clusters[-1].kind == RING)):
            spike = find_line(region, centre, rest, _OF_A_SPIKE)
            if not add_line(spike, spike_prior(kinds[LINE], centre), _OF_A_SPIKE):
                break
        return True

    for seed, (place, log_odds) in enumerate(zip(places, poor.log_odds, strict=True)):
        if not is_tried[seed]:
            ring, line = find_ring(region, place, rest), find_line(region, place, rest, _OF_A_LINE)
            of_host = log_odds - kinds[HOST].log_rate + LEAST_GAIN / 2
            least = max(of_host, _OF_A_RING, line.gain if line else 0.0)
            if not (ring.gain > least and add_ring(ring)):
                add_line(line, kinds[LINE], _OF_A_LINE)
    return clusters
