"""The hosts' rivals: a clump of each class of sources, and a clump of any sources.

Background clusters, knots and ghosts share their own colours. All kinds have the same templates,
so each profile is evaluated once, and only the sources' marks differ.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pcpjax._odds import kernel
from pcpjax._odds.region import Region
from pcpjax._odds.templates import centred
from pcpjax._odds.weighing import BLOCK, Patches, Weigher
from pcpjax._process.sersic import log_surface_density
from pcpjax._sky.batches import in_batches
from pcpjax._sky.deconvolution import MOST_COMPONENTS
from pcpjax._sky.priors import FieldPriors

_MOST_KINDS, _BATCH, _PLACES_AT_ONCE = MOST_COMPONENTS + 1, 16, 4096
_MOST_RATIO = 1e8  # so that four factors multiply within float32


class ClumpOdds(NamedTuple):
    """Each kind of clump at each place.

    Attributes:
        log_odds: (place, kind): at unit rate, of a centre in the place's territory.
        shares: (place, kind, neighbour): about each one's chance of being a member.
    """

    log_odds: np.ndarray
    shares: np.ndarray

    def pool(self, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the log odds of any clump at these rates, and its members' chances."""
        logs = self.log_odds + np.log(rates)
        total = np.logaddexp.reduce(logs, axis=1)
        return total, np.einsum("pk,pkn->pn", np.exp(logs - total[:, None]), self.shares)


class ClumpWeigher(Weigher):
    """Weighs every kind of clump, with up to `most` templates."""

    def __init__(self, region: Region, stated: FieldPriors, most: int) -> None:
        super().__init__(region, stated, most, is_clump=True)

    def weigh(
        self, patches: Patches, rest: np.ndarray, rivals: np.ndarray, number: int
    ) -> ClumpOdds:
        """Weigh the first `number` templates. The arguments are as for `Weigher.odds`."""
        centres, blocks = np.column_stack(self.templates.host[:2]).astype(np.float32), []
        for start, block in zip(range(0, number, BLOCK), self.blocks(number), strict=True):
            own = centres[start : start + BLOCK]
            counted = self._in_territory(patches.places, rivals, own)
            counted &= np.hypot(*own.T) < 2 * self.region.disc
            blocks.append(self._weigh(block, patches, rest, counted))
        logs, ratios = map(np.array, zip(*blocks, strict=True))
        total = np.logaddexp.reduce(logs, axis=0)
        ratios = np.sum(np.exp(logs - total)[..., None] * ratios, axis=0)
        return ClumpOdds(total + np.log(len(centres) / number), ratios / (1 + ratios))

    def weigh_centred(self, patches: Patches, rest: np.ndarray) -> np.ndarray:
        """Return (place, kind): the log of the mean likelihood ratio of a clump right there."""
        block = self._block(kernel.pack(centred(self.templates.part(slice(BLOCK)))))
        return self._weigh(block, patches, rest, np.ones((len(rest), BLOCK), bool))[0]

    def _weigh(
        self, block: tuple, patches: Patches, rest: np.ndarray, counted: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        marks, neighbours = self.region.marks.clumps, patches.rows.shape[1]
        logs = np.zeros((len(rest), len(marks)))
        ratios = np.zeros((*logs.shape, neighbours), np.float32)
        for start in range(0, len(rest) * (len(self.region) > 0), _PLACES_AT_ONCE):
            some = slice(start, start + _PLACES_AT_ONCE)
            part, scale = patches.part(some), (patches.rows[some] >= 0) / rest[some]
            offsets = self.region.points[part.rows] - part.places[:, None]
            scales = np.zeros((len(scale), _MOST_KINDS, neighbours), np.float32)
            scales[:, : len(marks)] = marks[:, part.rows].swapaxes(0, 1) * scale[:, None]
            of_places = scales, offsets, self._exposure(part), counted[some]
            found = in_batches(_clump_terms, _BATCH, (*block[:2], len(marks)), of_places)
            logs[some], ratios[some] = (own[:, : len(marks)] for own in found)
        return logs, ratios


def _clump_terms(shared: tuple[Array, ...], places: tuple[Array, ...]) -> tuple[Array, Array]:
    """Return log Σ_t w_t e^-mass Π_i (1 + r_ti), and the posterior mean of r, for each kind.

    Args:
        shared: Packed templates, their `node_shares`, and how many kinds are no padding.
        places: (kind, neighbour) marks over the rest's intensity; the neighbours' offsets; the
            exposure at each node; and which templates count.
    """
    templates, (scales, offsets, exposure, counted) = kernel.unpack(shared[0]), places
    log_density = log_surface_density(templates.profile, offsets[..., :1], offsets[..., 1:])
    density = templates.profile.count * jnp.exp(jnp.minimum(log_density, 10.0))
    mass = templates.seen * jnp.dot(exposure, shared[1], precision="highest")

    def add_kind(kind: Array, gains: Array) -> Array:
        ratios = jnp.minimum(scales[:, kind, :, None] * density, _MOST_RATIO)
        return gains.at[:, kind].set(kernel.sum_logs(1 + ratios, axis=1))

    nothing = jnp.zeros((*scales.shape[:2], mass.shape[1]))
    gains = jax.lax.fori_loop(0, shared[2].astype(int), add_kind, nothing)
    logs = jnp.where(counted[:, None] > 0, gains + (templates.log_weight - mass)[:, None], -1e4)
    top = logs.max(axis=-1)
    weights = jnp.exp(logs - top[..., None])
    total = weights.sum(axis=-1)
    mean = jnp.einsum("pkt,pnt->pkn", weights, density, precision="highest") / total[..., None]
    return top + jnp.log(total), scales * mean
