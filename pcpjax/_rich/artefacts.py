"""Ghosts, spikes and trails hide behind the poor hosts that they mimic, so seeds start them."""

import numpy as np

from pcpjax._rich.cluster import Cluster, sum_intensities
from pcpjax._rich.lines import Segment, find_line
from pcpjax._rich.priors import ClusterPrior, spike_prior
from pcpjax._rich.search import Search, compare, try_line
from pcpjax._rich.starts import LEAST_GAIN, Start, find_ring, start_cluster
from pcpjax._sky.priors import SPIKES
from pcpjax._sky.rich_cluster import HOST, LINE, RING


def add_rings_and_lines(
    search: Search, clusters: list[Cluster], smooth: np.ndarray
) -> list[Cluster]:
    """Try the best ring near each likely seed, or the best line through it, the strongest first."""
    assert search.poor
    region, places, kinds = search.region, search.poor.places, search.kinds
    is_tried, rest = np.zeros(len(places), bool), smooth + sum_intensities(len(region), clusters)

    def take(found: list[Cluster]) -> bool:
        nonlocal clusters, rest
        is_new, clusters = found is not clusters, found
        rest = smooth + sum_intensities(len(region), clusters) if is_new else rest
        return is_new

    def add_line(segment: Segment | None, prior: ClusterPrior) -> bool:
        if not segment:
            return False
        offsets = segment.offsets(places)
        is_tried[(abs(offsets.imag) < region.disc / 2) & (abs(offsets.real) < segment.half)] = True
        return take(try_line(search, clusters, segment, prior, smooth))

    def add_ring(start: Start) -> bool:
        is_tried[np.hypot(*(places - start[:2]).T) < start.radius + region.disc] = True
        if not take(compare(search, clusters, start_cluster(region, kinds[RING], start))):
            return False
        centre = clusters[-1].centre
        for _ in range(SPIKES * (clusters[-1].kind == RING)):
            spike = find_line(region, centre, rest, LEAST_GAIN / 2)
            if not add_line(spike, spike_prior(kinds[LINE], centre)):
                break
        return True

    for seed, (place, log_odds) in enumerate(zip(places, search.poor.log_odds, strict=True)):
        if not is_tried[seed]:
            ring = find_ring(region, place, rest)
            line = find_line(region, place, rest, 2 * LEAST_GAIN)
            of_host = max(log_odds - kinds[HOST].log_rate, LEAST_GAIN) + LEAST_GAIN / 2
            if not (ring.gain > max(of_host, line.gain if line else 0.0) and add_ring(ring)):
                add_line(line, kinds[LINE])
    return clusters
