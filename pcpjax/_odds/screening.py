"""Choosing the places that are worth weighing: the middles of groups of sources."""

from typing import NamedTuple

import numpy as np

from pcpjax._odds import kernel
from pcpjax._odds.motions import rough_ratios
from pcpjax._odds.region import Region, Sources
from pcpjax._odds.templates import rough_templates
from pcpjax._sky.batches import in_batches
from pcpjax._sky.priors import FieldPriors

_NEIGHBOURS, _BATCH, _ROWS_AT_ONCE = 16, 256, 65_536
_LOST_GCS = 0.03  # the share of the GCs that lie among the sources that are not tried


class Seeds(NamedTuple):
    """Places, the likeliest first, with rough log odds at unit rate and the best rough template."""

    places: np.ndarray
    log_odds: np.ndarray
    template: np.ndarray

    def part(self, rows: np.ndarray | slice) -> "Seeds":
        return Seeds(*(column[rows] for column in self))


class Screen:
    """Rough odds of a host, or of a clump, around each source that might be a member."""

    def __init__(self, region: Region, stated: FieldPriors, kind: int | None = None) -> None:
        """Screen for that `kind` of clump, or by default for hosts."""
        is_clump = kind is not None
        self.region, self.templates = region, rough_templates(region, stated, is_clump)
        self._kind = region.marks.clumps[kind] if is_clump else region.as_member
        self._velocities = None if is_clump else region.velocities
        chances = self._kind / region.as_any if is_clump else region.gc_chances
        sources = Sources(region.points, region.rows_holding(chances, 1 - _LOST_GCS))
        self._places = region.points[sources.rows]
        self._near = sources.nearest(self._places, _NEIGHBOURS)[1].astype(np.int32)
        # Near an edge the window may hold only half of a host, which then needs fewer members.
        self._inside = 0.5 + 0.5 * region.clearance(self._places, region.disc) / region.disc
        self._inside *= region.depth_gain(self._places)
        self._scale = np.zeros(len(self._places))
        self._found = np.zeros((4, len(self._places)))

    def seeds(self, rest: np.ndarray, least_log_odds: float) -> Seeds:
        """Return the seeds above these odds, given the intensity of all else at each source."""
        scale, shared = (
            self._kind / rest,
            (kernel.pack(self.templates), self.region.source_model.log_red_odds),
        )
        # A group is scored again only if its odds may have moved across the limit.
        own = scale[self._near[:, 0]] if len(self._near) else self._scale
        with np.errstate(divide="ignore", invalid="ignore"):
            rise = _NEIGHBOURS / 2 * np.abs(np.log(own / self._scale))
        stale = np.flatnonzero(~(self._found[0] + rise < least_log_odds - 0.5))
        for start in range(0, len(stale), _ROWS_AT_ONCE):
            rows = stale[start : start + _ROWS_AT_ONCE]
            near = self._near[rows]
            ratios = rough_ratios(self._velocities.part(near)) if self._velocities else 1.0
            groups = kernel.gather(self.region, self._places[rows], near, scale[near] * ratios)
            found = in_batches(kernel.rough_log_odds, _BATCH, shared, (groups, self._inside[rows]))
            self._found[:, rows], self._scale[rows] = found.T, own[rows]
        log_odds, x, y, template = self._found
        order = np.flatnonzero(log_odds > least_log_odds)
        order = order[np.argsort(-log_odds[order], kind="stable")]
        places = self._places[order] + np.column_stack([x[order], y[order]])
        return Seeds(places, log_odds[order], template[order].astype(int))
