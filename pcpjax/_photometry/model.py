"""The source model of a catalogue with magnitudes, in any number of bands and features."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import optimize, special

from pcpjax._photometry.axes import Axes
from pcpjax._photometry.classes import Classes
from pcpjax._photometry.locus import OUTLIERS, TAIL_SHARE, log_modes
from pcpjax._photometry.luminosity import LuminosityFunction, LuminosityModel
from pcpjax._photometry.selection import NODES, Measurements, Selection, error_growth
from pcpjax._photometry.trends import SIMULATED, Trend, are_real, remove_trends
from pcpjax._photometry.zero_points import Placed, ZeroPoints
from pcpjax._sky.deconvolution import MISSING, Noisy, Normals
from pcpjax._sky.priors import RED_LOG_ODDS
from pcpjax._sky.source_model import MOST_ODDS, Columns, Emitted, Marks, Weights

_AT_ONCE = 8192  # so that their scores stay in the cache
_WIDEST = 10.0  # of the log of a normaliser; beyond it no source is at all like a GC


class Scores(NamedTuple):
    """Each source's densities, all divided by that of the classes along the axes, k(y | m).

    Attributes:
        modes: (mode, source): the density of the blue and of the red GCs along the axes.
        classes: (class, source): each class's part of k(y | m).
        counts: n(m) of the classes.
    """

    modes: np.ndarray
    classes: np.ndarray
    counts: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Mixture(LuminosityModel):
    """The catalogue's density f, as classes beside the GCs' own density g.

    Every density is normalised over the catalogue itself. A GC's weight g / f, and that of each
    class, has a mean of 1 over the sources, for any turnover, red share and depth.

    Attributes:
        locus: The blue and the red mode, and then their tails.
        error_scale: The GCs' true errors over the stated ones.
        shifts: For each axis, the magnitudes by which the GCs are fainter than the spectra.
        kept: (mode, node): the mean of g / f over the sources of each magnitude, in the form of a
            share of the detected GCs. If g and f were right, it would be `passing`.
        class_scale: What the classes are multiplied by, to be normalised.
        class_shares: Each class's share of the contaminants.
        contrast: The total variation distance between g and f, which needs no split: at least that
            share of the sources are no GCs.
        held_out: (2, member): keys of the sources that taught the locus, and the change in the log
            of each one's g if its own host had not.
        trends: For each axis, what is taken out of it, or None.
        zero_points: How the colours' offsets across the sky are found, if there are any.
        unused: The axes that count as not measured.
        bounds: (2, axis): the range of the catalogue's values, which takes in any cut.
        noise: (axis + 1, node): the usual errors at the nodes of `selection.errors`, and last that
            of the reference band. With `absent`, each axis's share of blanks, it is for mocks.
        members: The GCs that the locus was fitted to.
        fitted: The sources that the classes were fitted to.
    """

    width: float
    axes: Axes
    classes: Classes
    locus: Normals
    error_scale: float
    shifts: Any
    kept: Any
    class_scale: float = 1.0
    class_shares: Any
    contrast: float = 1.0
    held_out: Any = ((), ())
    trends: tuple[Trend | None, ...]
    zero_points: ZeroPoints | None = None
    unused: tuple[int, ...]
    bounds: Any
    noise: Any
    absent: Any
    members: float
    fitted: float

    @classmethod
    def decode(cls, stored: dict[str, Any]) -> "Mixture":
        arrays = ("shifts", "kept", "class_shares", "held_out", "bounds", "noise", "absent")
        parts: dict[str, Any] = {
            "selection": Selection(**stored["selection"]),
            "axes": Axes.decode(stored["axes"]),
            "classes": Classes.decode(stored["classes"]),
            "locus": Normals(**{name: np.array(own) for name, own in stored["locus"].items()}),
            "trends": tuple(trend and Trend(**trend) for trend in stored["trends"]),
            "zero_points": (own := stored.get("zero_points")) and ZeroPoints.decode(own),
            "unused": tuple(stored["unused"]),
        }
        parts |= {name: np.array(stored[name]) for name in arrays}
        return cls(**stored | parts)

    @property
    def luminosity(self) -> LuminosityFunction:
        return LuminosityFunction(self.turnover, self.width)

    def with_luminosity(self, luminosity: LuminosityFunction) -> Self:
        return replace(self, **luminosity._asdict())

    @cached_property
    def passing(self) -> np.ndarray:
        return self.mix_modes(_share_within_bounds(self))

    def mean_weights(self, turnover_offset: np.ndarray) -> np.ndarray:
        return self.integrate(self.mix_modes(self.kept), turnover_offset)[:, 0] + 1e-12

    def red_gain(self, turnover_offset: np.ndarray) -> np.ndarray:
        excess = self.integrate(self.kept[1] - self.kept[0], turnover_offset)
        return excess[:, 0] / self.mean_weights(turnover_offset)

    @property
    def tells_clumps(self) -> bool:
        return bool(np.any(np.delete(self.absent, self.unused) < 1))

    @property
    def sure_contaminants(self) -> float:
        return min(self.contaminants, self.contrast * (self.gcs + self.contaminants))

    @property
    def optimism(self) -> float:
        """Return Akaike's correction, shared among the sources that the classes were fitted to."""
        return self.classes.parameters / (self.fitted + self.classes.parameters)

    @property
    def class_mix(self) -> np.ndarray:
        return self.class_shares[:, None]

    @property
    def usual_redness(self) -> float:
        return RED_LOG_ODDS[0] - self.log_red_odds

    def band_shifts(self) -> dict[str, float]:
        return self.axes.name_shifts(self.shifts)

    def measurements(self, columns: Columns) -> Measurements:
        """Take the usual error at each magnitude, so that `kept` normalises g exactly."""
        return self.selection.usual(columns["magnitude"].clip(*self.selection.magnitudes))

    def place(self, columns: Columns, places: np.ndarray | None = None) -> Noisy:
        """Return the sources along the axes. With `places`, trends and offsets are taken out."""
        magnitude = columns["magnitude"]
        sources = self.axes.place(columns, error_growth(magnitude, self.selection))
        sources = sources.without(self.unused)
        if places is None:
            return sources
        sources = remove_trends(self.trends, self.axes, sources, columns, places)
        if self.zero_points is None:
            return sources
        placed = Placed(sources, self.measurements(columns).magnitude, places)
        return self.zero_points.remove(self.axes, placed, are_real(columns))

    def score(self, columns: Columns, places: np.ndarray | None = None) -> Scores:
        return self.score_placed(columns, self.place(columns, places))

    def score_placed(self, columns: Columns, sources: Noisy) -> Scores:
        magnitude, modes, classes = self.measurements(columns).magnitude, [], []
        for start in range(0, max(len(magnitude), 1), _AT_ONCE):
            rows = slice(start, start + _AT_ONCE)
            total, shares = self.classes.share_out(sources.part(rows), magnitude[rows])
            own = self.locus.log_densities(sources.part(rows).scale_errors(self.error_scale))
            modes.append(np.exp(np.minimum(log_modes(own) - total, 60.0), dtype=float))
            classes.append(shares)
        ratios = OUTLIERS + (1 - OUTLIERS) * np.hstack(modes) * self._held_out_factors(columns)
        counts = np.exp(self.classes.log_magnitudes(magnitude, self.selection))
        return Scores(ratios, np.hstack(classes), counts)

    def weights(self, columns: Columns, sources: int, places: np.ndarray | None = None) -> Weights:
        return self.marks(columns, sources, places).weights

    def marks(self, columns: Columns, sources: int, places: np.ndarray | None = None) -> Marks:
        return self.marks_of(self.score(columns, places), self.measurements(columns))

    def mark_part(self, columns: Columns, places: np.ndarray) -> tuple[Self, Marks]:
        scored = self.score(columns, places), self.measurements(columns)
        model = self.recount(self.marks_of(*scored).weights.odds)
        return model, model.marks_of(*scored)

    def marks_of(self, scores: Scores, measured: Measurements) -> Marks:
        (blue, red), mixed = scores.modes, self.mix_modes(scores.modes)
        of_gcs = self.magnitude_density(measured) * mixed
        odds = np.minimum(self.class_scale * scores.counts / (of_gcs + 1e-200), MOST_ODDS)
        odds *= self.contaminants > 0
        # Past that limit g is not the luminosity function's, and must not follow its turnover.
        slope, curvature = np.multiply(self.turnover_weights(measured), odds < MOST_ODDS)
        classes = (scores.classes * odds / self.class_shares[:, None]).astype(np.float32)
        share = self.gcs / (self.gcs + self.contaminants)
        weights = Weights(odds, slope, curvature, (red - blue) / mixed)
        clumps = np.vstack([classes, share + (1 - share) * odds], dtype=np.float32)
        return Marks(weights, classes, clumps * np.float32(np.exp(-self.optimism)))

    def contaminant_gain(self, depth: np.ndarray) -> np.ndarray:
        depths, magnitude = np.linspace(-8, 8, 321), self.selection.grid[0].magnitude
        seen = self.class_counts @ self.selection.detected(magnitude[:, None], depths)
        usual = self.class_counts @ self.selection.detected(magnitude)
        return np.array([np.interp(depth, depths, own) for own in seen / usual[:, None] + 1e-30])

    def observe(
        self, rng: np.random.Generator, sources: Emitted
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        selection, number, size = self.selection, len(sources.is_gc), len(self.class_shares)
        grid, step = selection.grid
        kind = _pick(rng, np.tile(self.class_shares, (number, 1)))
        if sources.kind is not None:
            # A clump of any sources has GC-like ones too, which stand here as one more class.
            is_like = rng.random(number) * (self.gcs + self.contaminants) < self.gcs
            kind = np.where(sources.kind < size, sources.kind, np.where(is_like, size, kind))
        counts = np.vstack([self.class_counts, self.luminosity.at(grid)])[kind]
        node = _pick(rng, counts * selection.detected(grid.magnitude, sources.depth[:, None]))
        true = rng.normal(self.luminosity.turnover + sources.turnover_offset, self.width)
        magnitude = np.where(
            sources.is_gc,
            rng.normal(true, selection.usual(true).magnitude_error),
            grid.magnitude[node] + step * (rng.random(number) - 0.5),
        )
        like, is_like_gc = self._usual_noise(rng, magnitude), sources.is_gc | (kind == size)
        of_magnitude = _pick(rng, self.classes.weights_at(magnitude).T)
        is_red, in_tail, is_typical = rng.random((3, number))
        mode = (is_red < sources.red_fraction) + 2 * (in_tail < TAIL_SHARE)
        values = np.where(
            is_like_gc & (is_typical >= OUTLIERS),
            self.locus.draw(rng, mode, like.scale_errors(self.error_scale)),
            self.classes.normals.draw(rng, np.where(is_like_gc, of_magnitude, kind), like),
        ) * (like.variance < MISSING)
        seen = rng.random(number) < selection.detected(magnitude, sources.depth)
        seen &= magnitude == magnitude.clip(*selection.magnitudes)
        seen &= np.all((values == values.clip(*self.bounds[..., None])) | (values == 0), axis=0)
        error = selection.usual(magnitude).magnitude_error
        columns = {"magnitude": magnitude, "magnitude_error": error}
        columns |= self.axes.columns(like._replace(values=values), magnitude)
        return seen | ~sources.is_gc, columns | (
            {SIMULATED: 0 * error + 1} if any(self.trends) or self.zero_points else {}
        )

    @property
    def class_counts(self) -> np.ndarray:
        """Return n(m) w_k(m) as (class, node)."""
        weights = self.classes.weights_at(self.selection.grid[0].magnitude)
        return weights * np.exp(self.classes.log_counts)

    def mix_modes(self, modes: np.ndarray) -> np.ndarray:
        return modes[0] + (self.red_fraction or 0.0) * (modes[1] - modes[0])

    def _usual_noise(self, rng: np.random.Generator, magnitude: np.ndarray) -> Noisy:
        nodes = self.selection.errors[0]
        *sds, shared = (np.interp(magnitude, nodes, curve) for curve in self.noise)
        known = rng.random((len(sds), len(magnitude))) >= self.absent[:, None]
        variance = np.where(known, np.square(sds), MISSING)
        return Noisy(0.0 * known, variance, known * self.axes.is_band[:, None] * shared)

    def _held_out_factors(self, columns: Columns) -> np.ndarray | float:
        keys, changes = self.held_out
        if not len(keys):
            return 1.0
        own = source_keys(columns, self.axes)
        nearest = np.searchsorted(keys, own).clip(max=len(keys) - 1)
        return np.exp(np.where(keys[nearest] == own, changes[nearest], 0.0))


def source_keys(columns: Columns, axes: Axes) -> np.ndarray:
    """Return a number by which each source is known in any part of the field: its values' sum."""
    names = ("magnitude", "magnitude_error", *(axis.key for axis in axes.each))
    values = (np.nan_to_num(columns[name]) for name in names if name in columns)
    return sum((own * np.sqrt(place + 2) for place, own in enumerate(values)), np.zeros(1))


def normalise(model: Mixture, scores: Scores, measured: Measurements) -> Mixture:
    """Make each density's weights average 1 over these sources.

    With f = π g + (1 - π) k, the mean of g / f for any luminosity function and depth is
    ∫ LF(m) s(m) kept(m) dm, where `kept` sums the rest of g / f over the sources at m.
    """
    selection, (grid, step) = model.selection, model.selection.grid
    share, red = model.gcs / (model.gcs + model.contaminants), model.red_fraction or 0.0
    plain = replace(model, kept=_share_within_bounds(model))
    of_gcs = plain.magnitude_density(measured) * ([1 - red, red] @ scores.modes)

    def sum_densities(log_ratio: float) -> np.ndarray:
        return share * of_gcs + (1 - share) * np.exp(log_ratio) * scores.counts + 1e-300

    def excess(log_ratio: float) -> float:
        return float(np.mean(of_gcs / sum_densities(log_ratio))) - 1

    # Scaling k against g, there is one f under which the weights of both average 1.
    has_root = share < 1 and excess(-_WIDEST) > 0 > excess(_WIDEST)
    total = sum_densities(
        optimize.brentq(excess, -_WIDEST, _WIDEST, xtol=1e-6) if has_root else 0.0
    )
    number = max(np.isfinite(measured.magnitude).sum(), 1)
    sums = [selection.histogram(measured.magnitude, own / total) for own in scores.modes]
    kept = np.array(sums) / (number * step * selection.detected(grid.magnitude))
    weights = of_gcs / total
    of_classes = np.mean(scores.classes * (scores.counts / total), axis=1) + 1e-9
    return replace(
        model,
        kept=kept,
        contrast=float(np.mean(np.abs(weights / (weights.mean() + 1e-300) - 1)) / 2),
        class_scale=1 / of_classes.sum(),
        class_shares=of_classes / of_classes.sum(),
    )


def _share_within_bounds(model: Mixture) -> np.ndarray:
    """Return (mode, node): the share of each mode that the tightest axis's range holds."""
    nodes, magnitude = model.selection.errors[0], model.selection.grid[0].magnitude
    *sds, shared = (np.interp(magnitude, nodes, curve) for curve in model.noise)
    noise = np.square(sds) + model.axes.is_band[:, None] * shared**2
    variance = np.einsum("kaa->ka", model.locus.covariances)[..., None]
    spread = np.sqrt(variance + model.error_scale**2 * noise)
    low, high = special.ndtr((model.bounds[:, None] - model.locus.means)[..., None] / spread)
    each = np.where(model.axes.is_band[:, None], high - low, 1.0).min(axis=1)
    within = (1 - TAIL_SHARE) * each[:2] + TAIL_SHARE * each[2:]
    return np.broadcast_to(OUTLIERS + (1 - OUTLIERS) * within, (2, NODES))


def _pick(rng: np.random.Generator, weights: np.ndarray) -> np.ndarray:
    """Draw a column for each row, in proportion to its weights."""
    ends = np.cumsum(weights, axis=1)
    return np.sum(ends < rng.random((len(ends), 1)) * ends[:, -1:], axis=1)
