"""What a catalogue says of each source beside its place: a classifier's word, or nothing."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from pcpjax._field.depth import DepthMap
from pcpjax._process.leaf import Leaf
from pcpjax._sky.velocities import Motion, VelocityField

Columns = Mapping[str, np.ndarray]
MOST_ODDS = 1e5  # past this, a source is a contaminant whatever lies around it
CLUMPS_FOR_EACH_CONTAMINANT = 0.004  # before any are learned
_MIXTURE_STEPS = 30


class Weights(NamedTuple):
    """For each source, the density of its photometry over that of a free GC.

    Attributes:
        odds: For a contaminant.
        slope, curvature: For a host whose turnover is fainter by d, it is
            exp(slope d - curvature d²), before that host's own share is divided out.
        redness: For a host whose red fraction is higher by f, it is 1 + redness f.
    """

    odds: Leaf
    slope: Leaf
    curvature: Leaf
    redness: Leaf


class Marks(NamedTuple):
    """Each source's density under every kind of origin, over that of a free GC.

    Attributes:
        classes: (class, source): as a contaminant of each class.
        clumps: (kind, source): in a clump of each class, and last in a clump of any sources.
    """

    weights: Weights
    classes: np.ndarray
    clumps: np.ndarray

    def part(self, rows: np.ndarray) -> "Marks":
        weights = Weights(*(column[rows] for column in self.weights))
        return Marks(weights, self.classes.take(rows, axis=1), self.clumps.take(rows, axis=1))


class Emitted(NamedTuple):
    """Simulated sources, before any is measured or missed.

    Attributes:
        depth: Less the field's mean.
        motion: Of each one's host, or NaN for none. By default none has a host.
        kind: Of a contaminant: its class, or its kind of clump. By default it is drawn.
    """

    is_gc: np.ndarray
    turnover_offset: np.ndarray
    red_fraction: np.ndarray
    depth: np.ndarray
    motion: Motion | None = None
    kind: np.ndarray | None = None


@dataclass(frozen=True, kw_only=True)
class SourceModel(ABC):
    """How contaminants and GCs differ in a catalogue, and how many GCs it misses.

    Attributes:
        gcs, contaminants: Their expected numbers, from this evidence alone.
        turnover, red_fraction: Of the field's GCs, if the evidence says.
        velocities: None if the catalogue has none.
        clump_rates: For each kind of clump, their number for each contaminant.
    """

    gcs: float
    contaminants: float
    turnover: float | None = None
    turnover_error: float = 0.0
    red_fraction: float | None = None
    velocities: VelocityField | None = None
    clump_rates: tuple[float, ...] = (CLUMPS_FOR_EACH_CONTAMINANT,)

    @abstractmethod
    def weights(self, columns: Columns, sources: int, places: np.ndarray | None = None) -> Weights:
        """Return each source's weights.

        With `places`, as (source, 2), they allow for trends across the sky.
        """

    def marks(self, columns: Columns, sources: int, places: np.ndarray | None = None) -> Marks:
        """Return the weights with the classes' marks. By default there is one class."""
        weights = self.weights(columns, sources, places)
        return Marks(weights, weights.odds[None], weights.odds[None])

    def red_gain(self, turnover_offset: np.ndarray) -> np.ndarray:
        """Return d log(share) / d(red fraction) at each offset, for the field's red fraction."""
        return np.zeros(len(turnover_offset))

    @abstractmethod
    def share(self, turnover_offset: np.ndarray, depth: np.ndarray | None = None) -> np.ndarray:
        """Return the share of GCs that are seen, as (offset, depth).

        By default it is that over the whole field.
        """

    def mean_weights(self, turnover_offset: np.ndarray) -> np.ndarray:
        """Return the catalogue's mean of exp(slope d - curvature d²), up to a factor.

        If the source model were right, that would be the share that is seen.
        """
        return self.share(turnover_offset)[:, 0]

    def log_rescaling(self, turnover_offset: np.ndarray) -> np.ndarray:
        """Return the log of what makes a host's weights average its share over the field's."""
        offsets = np.r_[0.0, turnover_offset]
        logs = np.log(self.share(offsets)[:, 0] / self.mean_weights(offsets))
        return logs[1:] - logs[0]

    @abstractmethod
    def observe(
        self, rng: np.random.Generator, sources: Emitted
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Draw which sources are seen, and every source's columns.

        A contaminant is by definition seen.
        """

    def measure(
        self, rng: np.random.Generator, sources: Emitted
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Draw what `observe` does, and any velocities."""
        seen, columns = self.observe(rng, sources)
        if self.velocities:
            columns |= self.velocities.observe(
                rng, sources.motion or Motion(*np.full((2, len(seen)), np.nan))
            )
        return seen, columns

    @property
    def share_error(self) -> float:
        """Return the error of the log of `share`.

        A fit holds the share fixed, so its totals lack this error.
        """
        return 0.0

    @property
    def tells_clumps(self) -> bool:
        """Return whether it can tell a clump of contaminants from a host."""
        return True

    @property
    def log_red_odds(self) -> float:
        return float(special.logit(self.red_fraction or 0.5))

    @property
    def sure_contaminants(self) -> float:
        """Return the number of sources that the evidence shows to be no GCs."""
        return self.contaminants

    @property
    def optimism(self) -> float:
        """Return how much better the classes fit a source, in the log, than a new one."""
        return 0.0

    @property
    def class_mix(self) -> np.ndarray:
        """Return each class's share of the contaminants, as a column."""
        return np.ones((1, 1))

    @property
    def usual_redness(self) -> float:
        """Return the log odds of a red GC that hosts' priors start from, less the field's."""
        return 0.0

    def depth_at(self, depths: DepthMap | None, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return the magnitude of half completeness at each place, less that of this model."""
        return np.zeros(np.shape(x))

    def share_as_weights(self, near: float = 0.0) -> tuple[float, float, float]:
        """Return a factor, `slope` and `curvature` for a source known only to have been seen.

        They hold for turnover offsets around `near`.
        """
        offsets = np.array([near - 0.3, near, near + 0.3, 0.0])
        brighter, level, fainter, usual = np.log(self.mean_weights(offsets))
        curvature = (2 * level - fainter - brighter) / 0.18
        slope = (fainter - brighter) / 0.6 + 2 * curvature * near
        return np.exp(level - usual - near * (slope - near * curvature)), slope, curvature

    def contaminant_gain(self, depth: np.ndarray) -> np.ndarray:
        """Return how many more of each class are seen at each depth than at the field's mean."""
        return np.ones(len(depth))

    def of_part(self, columns: Columns, sources: int) -> Self:
        """Return the model for some of the sources, with their own numbers of each kind."""
        return self.recount(self.weights(columns, sources).odds)

    def mark_part(self, columns: Columns, places: np.ndarray) -> tuple[Self, Marks]:
        """Return the model for some of the sources, and their marks under it."""
        model = self.of_part(columns, len(places))
        return model, model.marks(columns, len(places), places)

    def recount(self, odds: np.ndarray) -> Self:
        """Return the model with the numbers of each kind that sources of these odds suggest."""
        sources, gcs = len(odds), self.gcs / (self.gcs + self.contaminants)
        for _ in range(_MIXTURE_STEPS if self.contaminants else 0):
            gcs = (np.sum(gcs / (gcs + (1 - gcs) * odds)) + 0.5) / (sources + 1)
        return replace(self, gcs=gcs * max(sources, 1), contaminants=(1 - gcs) * max(sources, 1))

    def gc_chances(self, odds: np.ndarray) -> np.ndarray:
        """Return the chance that each source is a GC, wherever it lies."""
        return self.gcs / (self.gcs + self.contaminants * odds)


@dataclass(frozen=True, kw_only=True)
class Classified(SourceModel):
    """Each source has a classifier's probability of being a GC, or all are GCs.

    The probabilities are taken to be calibrated for the catalogue as a whole.

    Attributes:
        probabilities: Quantiles of them, to simulate from; empty if there are none.
    """

    seen_share: float
    probabilities: tuple[float, ...] = ()
    seen_share_error: float = 0.0

    @property
    def share_error(self) -> float:
        return self.seen_share_error

    def weights(self, columns: Columns, sources: int, places: np.ndarray | None = None) -> Weights:
        nothing = np.zeros(sources)
        if not self.contaminants:
            return Weights(nothing, nothing, nothing, nothing)
        chance = columns["gc_probability"]
        odds = (1 - chance) / np.maximum(chance, 1e-12) * self.gcs / self.contaminants
        return Weights(np.nan_to_num(odds, nan=1.0).clip(0, MOST_ODDS), nothing, nothing, nothing)

    def share(self, turnover_offset: np.ndarray, depth: np.ndarray | None = None) -> np.ndarray:
        return np.full((len(turnover_offset), 1 if depth is None else len(depth)), self.seen_share)

    def observe(
        self, rng: np.random.Generator, sources: Emitted
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        is_gc, pool = sources.is_gc, np.array(self.probabilities)
        seen = ~is_gc | (rng.random(len(is_gc)) < self.seen_share)
        if not len(pool):
            return seen, {}
        of_gcs, of_others = (
            rng.choice(pool, len(is_gc), p=(weights + 1e-12) / np.sum(weights + 1e-12))
            for weights in (pool, 1 - pool)
        )
        return seen, {"gc_probability": np.where(is_gc, of_gcs, of_others)}
