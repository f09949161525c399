"""Ghosts, spikes and trails hide behind the poor hosts that they mimic, so seeds start them."""

import numpy as np

from pcpjax._models.sky.rich_cluster import HOST, LINE, RING
from pcpjax._models.sky.scan.rich.cluster import Cluster, sum_intensities
from pcpjax._models.sky.scan.rich.lines import find_line
from pcpjax._models.sky.scan.rich.priors import ClusterPrior, spike_prior
from pcpjax._models.sky.scan.rich.search import Search, compare, try_line
from pcpjax._models.sky.scan.rich.starts import LEAST_GAIN, find_ring, start_cluster

_SPIKES = 3  # lines through one star: two for Hubble, and three for JWST and Euclid


def add_rings_and_lines(
    search: Search, clusters: list[Cluster], smooth: np.ndarray
) -> list[Cluster]:
    """Try a ring near each likely seed, the strongest first, and then a line through it."""
    assert search.poor
    region, places, kinds = search.region, search.poor.places, search.kinds
    is_tried, rest = np.zeros(len(places), bool), smooth + sum_intensities(len(region), clusters)

    def take(found: list[Cluster]) -> bool:
        nonlocal clusters, rest
        is_new, clusters = found is not clusters, found
        rest = smooth + sum_intensities(len(region), clusters) if is_new else rest
        return is_new

    def add_line(place: np.ndarray, prior: ClusterPrior, least_gain: float) -> bool:
        if not (segment := find_line(region, place, rest, least_gain)):
            return False
        offsets = segment.offsets(places)
        is_tried[(abs(offsets.imag) < region.disc / 2) & (abs(offsets.real) < segment.half)] = True
        return take(try_line(search, clusters, segment, prior, smooth))

    for seed, (place, log_odds) in enumerate(zip(places, search.poor.log_odds, strict=True)):
        if is_tried[seed]:
            continue
        ring = find_ring(region, place, rest)
        if ring.gain > max(log_odds - kinds[HOST].log_rate, LEAST_GAIN) + LEAST_GAIN / 2:
            is_tried |= np.hypot(*(places - ring[:2]).T) < ring.radius + region.disc
            if take(compare(search, clusters, start_cluster(region, kinds[RING], ring))):
                for _ in range(_SPIKES * (clusters[-1].kind == RING)):
                    centre = next(one.centre for one in clusters[::-1] if one.kind == RING)
                    if not add_line(centre, spike_prior(kinds[LINE], centre), LEAST_GAIN):
                        break
                continue
        add_line(place, kinds[LINE], 2 * LEAST_GAIN)
    return clusters
