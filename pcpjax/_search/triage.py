"""Which strong seeds the compiled templates weigh well enough, and so need no fit of their own."""

from functools import cached_property

import numpy as np

from pcpjax._odds.clumps import ClumpWeigher
from pcpjax._odds.weighing import BLOCK, Weigher
from pcpjax._rich.search import Search
from pcpjax._rich.starts import LEAST_GAIN
from pcpjax._sky.rich_cluster import HOST

_TEMPLATES, _LEAST_EFFECTIVE = 16 * BLOCK, 32.0


class Triage:
    """The templates of a search, which are drawn only if it has a strong seed."""

    def __init__(self, search: Search) -> None:
        self._search = search

    def are_plain(self, places: np.ndarray, intensity: np.ndarray) -> np.ndarray:
        """Return whether the templates suffice at each place.

        They do if three things hold: their effective sample size is large, the members are too
        few to fall into two groups, and no clump could win once its photometry is fitted.
        """
        if not len(places):
            return np.zeros(0, bool)
        (region, stated, kinds, *_), (of_hosts, of_clumps) = self._search, self._weighers
        rest, no_rivals = np.append(intensity, 1.0), np.zeros((len(places), 0, 2))
        near, around = of_hosts.patches(places), of_clumps.patches(places)
        hosts = of_hosts.odds(near, rest[near.rows], no_rivals, _TEMPLATES)
        clumps = of_clumps.weigh(around, rest[around.rows], no_rivals, BLOCK)
        log_clumps = clumps.pool(stated.clump_rates / region.search_area.area)[0]
        return (
            (hosts.effective > _LEAST_EFFECTIVE)
            & (np.median(of_hosts.templates.seen[hosts.draws], axis=1) < 2 * LEAST_GAIN)
            & (hosts.log_odds + kinds[HOST].log_rate > np.logaddexp(0, log_clumps) + LEAST_GAIN)
        )

    @cached_property
    def _weighers(self) -> tuple[Weigher, ClumpWeigher]:
        region, stated, *_ = self._search
        return Weigher(region, stated, _TEMPLATES), ClumpWeigher(region, stated, BLOCK)
