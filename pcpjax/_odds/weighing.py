"""The odds of one kind of cluster at given places, and draws of it there."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import shapely

from pcpjax._odds import kernel, motions
from pcpjax._odds.region import Region
from pcpjax._odds.templates import centred, disc_radii, draw_templates
from pcpjax._sky.batches import in_batches, run_compiled
from pcpjax._sky.priors import FieldPriors

NEIGHBOURS, BLOCK, DRAWS = 48, 256, 128
_BATCH, _WEIGHTS_AT_ONCE, _MEMBER_DRAWS = 16, 2**21, 32
_TRIALS_AT_ONCE = 256
_NODE_RADII = np.hypot(*kernel.NODES.T)


class Patches(NamedTuple):
    """Places with their neighbours.

    Attributes:
        rows: (place, neighbour): the sources, or -1.
        reach: Within this distance no source is left out.
        variance: Of the log of the intensity of all else there.
    """

    places: np.ndarray
    rows: np.ndarray
    reach: np.ndarray
    variance: np.ndarray

    def part(self, rows: np.ndarray | slice) -> "Patches":
        return Patches(*(column[rows] for column in self))


class Odds(NamedTuple):
    """At unit rate, for each place.

    Attributes:
        log_odds: Of a centre in its territory: within two discs' radii, and no nearer a rival.
        in_disc: The share of those odds that lies in its disc.
        effective: The effective number of the templates.
        draws: (place, draw): templates in its territory, drawn by their weights.
    """

    log_odds: np.ndarray
    in_disc: np.ndarray
    effective: np.ndarray
    draws: np.ndarray

    def part(self, rows: np.ndarray) -> "Odds":
        return Odds(*(column[rows] for column in self))


class Weigher:
    """For hosts, or for clumps of contaminants, with up to `most` templates."""

    def __init__(
        self, region: Region, stated: FieldPriors, most: int, is_clump: bool = False
    ) -> None:
        self.region, self.is_clump = region, is_clump
        self.templates = draw_templates(region, stated, most, is_clump)
        self._packed = kernel.pack(self.templates)
        self._kind = np.append(region.as_member, 0)
        self._blocks: list[tuple] = []
        self._sources = region.sources if is_clump else region.possible_gcs

    def patches(self, places: np.ndarray) -> Patches:
        distances, rows = self._sources.nearest(places, NEIGHBOURS + 1)
        return Patches(places, rows[:, :-1], distances[:, -2:].mean(axis=1), np.zeros(len(places)))

    def odds(self, patches: Patches, rest: np.ndarray, rivals: np.ndarray, number: int) -> Odds:
        """Weigh the first `number` templates.

        Args:
            rest: (place, neighbour): the intensity of all else.
            rivals: (place, rival, 2): where the nearest other places lie from it.
        """
        templates, parts = self.templates.part(slice(number)), []
        log_factor = np.log(len(self.templates.seen) / number)
        centres = np.column_stack(templates.host[:2]).astype(np.float32)
        distances, size = np.hypot(*centres.T), _WEIGHTS_AT_ONCE // number
        discs = disc_radii(self.region.disc, templates.log_distance)
        # In order of their totals, systematic draws give that trait's quantiles almost exactly.
        order = np.argsort(templates.host.total)
        order = order[distances[order] < 2 * self.region.disc]
        for rows in (slice(k, k + size) for k in range(0, max(len(rest), 1), size)):
            logs = self.log_weights(patches.part(rows), rest[rows], number)[:, order]
            logs[~self._in_territory(patches.places[rows], rivals[rows], centres[order])] = -1e30
            top = logs.max(axis=1, initial=-1e30)
            weights = np.exp(logs - top[:, None])
            total = weights.sum(axis=1)
            in_disc = weights @ (distances < discs)[order].astype(np.float32) / total
            effective = total**2 / np.einsum("pt,pt->p", weights, weights)
            draws = order[systematic_draws(weights)].astype(np.int16)
            parts.append((top + np.log(total, dtype=float) + log_factor, in_disc, effective, draws))
        return Odds(*map(np.concatenate, zip(*parts, strict=True)))

    def improve(
        self,
        odds: Odds,
        chosen: np.ndarray,
        patches: Patches,
        rest: np.ndarray,
        rivals: np.ndarray,
        number: int,
    ) -> None:
        """Weigh the chosen places again with more templates, and put that into their `odds`."""
        if chosen.any():
            finer = self.odds(patches.part(chosen), rest[chosen], rivals[chosen], number)
            for column, values in zip(odds, finer, strict=True):
                column[chosen] = values

    def log_weights(self, patches: Patches, rest: np.ndarray, number: int) -> np.ndarray:
        """Return (place, template): the log of each one's weight times its likelihood ratio."""
        if not len(rest):
            return np.empty((0, number), np.float32)
        rows = self._neighbours(patches, rest), self._exposure(patches), patches.variance
        blocks = self.blocks(number)
        logs = np.hstack([in_batches(kernel.log_weights, _BATCH, block, rows) for block in blocks])
        for moving, trials in self._trials(patches, rows[0]):
            logs[moving] += np.hstack(
                [motions.log_gains(one, rows[0][moving], trials) for one in blocks]
            )
        return logs

    def centred_log_weights(self, patches: Patches, rest: np.ndarray) -> np.ndarray:
        """Return the same for the first templates, all moved to the place itself."""
        if not len(rest):
            return np.empty((0, BLOCK), np.float32)
        block = self._block(kernel.pack(centred(self.templates.part(slice(BLOCK)))))
        rows = self._neighbours(patches, rest), self._exposure(patches), patches.variance
        return in_batches(kernel.log_weights, _BATCH, block, rows)

    def blocks(self, number: int) -> list[tuple]:
        """Return the first templates as the kernels take them, a block at a time."""
        for start in range(BLOCK * len(self._blocks), number, BLOCK):
            self._blocks.append(self._block(self._packed[:, start : start + BLOCK]))
        return self._blocks[: number // BLOCK]

    def _block(self, packed: np.ndarray) -> tuple:
        shares = _node_shares(kernel.outlines(packed).tobytes())
        return packed, shares, self.region.source_model.log_red_odds

    def member_shares(self, patches: Patches, rest: np.ndarray, draws: np.ndarray) -> np.ndarray:
        """Return (place, neighbour): the chance of being a member, if there is such a cluster."""
        if not len(rest):
            return np.zeros(rest.shape)
        drawn = self._packed[:, draws[:, 2 :: DRAWS // _MEMBER_DRAWS]].swapaxes(0, 1)
        rows = drawn, self._neighbours(patches, rest)
        shares = in_batches(
            kernel.member_shares, 4 * _BATCH, self.region.source_model.log_red_odds, rows
        )
        for moving, trials in self._trials(patches, rows[1]):
            totals = np.median(self.templates.host.total[draws[moving]], axis=1)
            shares[moving] = motions.with_velocities(shares[moving], totals, trials)
        return shares

    def _trials(
        self, patches: Patches, table: np.ndarray
    ) -> Iterator[tuple[np.ndarray, motions.Trials]]:
        """Yield the places where a neighbour has a velocity, in lots, with their trial motions."""
        field, velocities = self.region.source_model.velocities, self.region.velocities
        if field is None or velocities is None:
            return
        places = np.flatnonzero(
            np.any(velocities.known[patches.rows] * (patches.rows >= 0), axis=1)
        )
        for start in range(0, len(places), _TRIALS_AT_ONCE):
            some = places[start : start + _TRIALS_AT_ONCE]
            yield some, motions.draw_trials(field, velocities.part(patches.rows[some]), table[some])

    def _neighbours(self, patches: Patches, rest: np.ndarray) -> np.ndarray:
        return kernel.gather(
            self.region, patches.places, patches.rows, self._kind[patches.rows] / rest
        )

    def _exposure(self, patches: Patches) -> np.ndarray:
        """Return (place, node), which is 0 past the last neighbour, as no source there is used."""
        region, (places, _, reach, _) = self.region, patches
        used = reach[:, None] > _NODE_RADII
        clear = region.clearance(places, kernel.REACH)
        place, node = np.nonzero(used & (clear[:, None] < _NODE_RADII))
        used[place, node] = shapely.intersects_xy(
            region.window, *(places[place] + kernel.NODES[node]).T
        )
        if self.is_clump or not region.field.photometry.depth:
            return used
        return used * region.depth_gain(places[:, None] + kernel.NODES)

    def _in_territory(
        self, places: np.ndarray, rivals: np.ndarray, centres: np.ndarray
    ) -> np.ndarray:
        """Return (place, template): whether a centre is that place's, and in the search area."""
        region, inside = self.region, np.ones((len(places), len(centres)), bool)
        for rival in np.moveaxis(rivals, 1, 0).astype(np.float32):
            squares = np.sum(rival**2, axis=1)
            near = np.flatnonzero(squares < (4 * region.disc) ** 2)
            inside[near] &= rival[near] @ centres.T < squares[near, None] / 2
        clear = region.clearance(places, 2 * region.disc)
        at_edge = np.flatnonzero(clear < 2 * region.disc)
        place, own = np.nonzero(inside[at_edge] & (clear[at_edge, None] < np.hypot(*centres.T)))
        x, y = (places[at_edge[place]] + centres[own]).T
        inside[at_edge[place], own] = shapely.intersects_xy(region.search_area, x, y)
        return inside


@lru_cache(maxsize=64)
def _node_shares(outlines: bytes) -> Any:
    """Keep each result, as most fields of a survey have templates of the same shapes."""
    return run_compiled(kernel.node_shares, np.frombuffer(outlines, np.float32).reshape(-1, BLOCK))


def systematic_draws(weights: np.ndarray) -> np.ndarray:
    """Return (row, draw): the columns at even steps through each row's summed weights."""
    ends, rows = np.cumsum(weights, axis=1, dtype=float), np.arange(len(weights))[:, None]
    ends = ends / ends[:, -1:] + rows
    found = np.searchsorted(ends.ravel(), rows + (np.arange(DRAWS) + 0.5) / DRAWS)
    return found - rows * weights.shape[1]
