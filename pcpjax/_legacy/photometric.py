"""The magnitudes and colours of GCs and of contaminants, in a catalogue of one or two bands."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from pcpjax._photometry.luminosity import LuminosityFunction, LuminosityModel
from pcpjax._photometry.selection import (
    NODES,
    Measurements,
    Selection,
    error_growth,
    normal_density,
)
from pcpjax._sky.source_model import MOST_ODDS, Columns, Emitted, Weights


class GCPopulation(NamedTuple):
    """The GCs' luminosity function and their two colour modes. Any field may be a column vector.

    Attributes:
        error_scale: The true colour errors over the stated ones.
        extra_error: A further colour error at the completeness limit, and less above it.
    """

    turnover: Any
    width: Any
    blue: Any = 0.0
    blue_width: Any = 1.0
    red: Any = 0.0
    red_width: Any = 1.0
    red_fraction: Any = 0.0
    error_scale: Any = 1.0
    extra_error: Any = 0.0

    def luminosity_function(self, sources: Measurements, offset: Any = 0.0) -> np.ndarray:
        sd = np.hypot(self.width, sources.magnitude_error)
        return normal_density(sources.magnitude, self.turnover + offset, sd)

    def color_error(self, sources: Measurements, selection: Selection) -> np.ndarray:
        extra = self.extra_error * error_growth(sources.magnitude, selection)
        return np.sqrt((self.error_scale * sources.color_error) ** 2 + extra**2)

    def modes(self, sources: Measurements, selection: Selection) -> list[tuple[Any, np.ndarray]]:
        """Return the blue and the red mean, each with its sd for every source."""
        variance = self.color_error(sources, selection) ** 2
        pairs = ((self.blue, self.blue_width), (self.red, self.red_width))
        return [(mean, np.sqrt(width**2 + variance)) for mean, width in pairs]

    def seen_on_grid(self, selection: Selection) -> np.ndarray:
        """Return the share of GCs of each magnitude that pass any colour cut."""
        if selection.colors is None:
            return np.ones(NODES)
        low, high = selection.colors
        blue, red = (
            special.ndtr((high - mean) / sd) - special.ndtr((low - mean) / sd)
            for mean, sd in self.modes(selection.grid[0], selection)
        )
        return blue + self.red_fraction * (red - blue) + 1e-12

    def density(self, sources: Measurements, selection: Selection) -> tuple[np.ndarray, np.ndarray]:
        """Return a seen GC's density but for the completeness, and `Weights.redness`."""
        grid, step = selection.grid
        passing = self.seen_on_grid(selection) * selection.detected(grid.magnitude)
        share = step * np.sum(self.luminosity_function(grid) * passing, axis=-1, keepdims=True)
        density = self.luminosity_function(sources) / (share + 1e-30)
        density = np.where(np.isnan(sources.magnitude), 1.0, density)
        blue, red = (
            normal_density(sources.color, *mode) for mode in self.modes(sources, selection)
        )
        mixed, has_color = blue + self.red_fraction * (red - blue), np.isfinite(sources.color)
        redness = np.where(has_color, (red - blue) / mixed, 0.0)
        return density * np.where(has_color, mixed, 1.0), redness


class Kernels(NamedTuple):
    """The contaminants' basis: tents in magnitude, times normals in colour that are too wide to
    pass for a GC's locus."""

    knots: Any
    centres: Any
    width: float

    def of(self, sources: Measurements, selection: Selection) -> tuple[np.ndarray, np.ndarray]:
        """Return normalised densities as (source, knot) and (source, centre).

        A missing value has a density of 1.
        """
        tents = np.column_stack(
            [np.interp(sources.magnitude, self.knots, top) for top in np.eye(len(self.knots))]
        )
        low, high = self._color_shares(selection)
        normals = normal_density(sources.color[:, None], np.array(self.centres), self.width)
        return np.nan_to_num(tents / self.areas, nan=1), np.nan_to_num(
            normals / (high - low), nan=1
        )

    @property
    def areas(self) -> np.ndarray:
        ends = np.pad(self.knots, 1, mode="edge")
        return (ends[2:] - ends[:-2]) / 2

    def draw(
        self, rng: np.random.Generator, knot: np.ndarray, centre: np.ndarray, selection: Selection
    ) -> tuple[np.ndarray, np.ndarray]:
        ends = np.pad(self.knots, 1, mode="edge")
        magnitude = rng.triangular(ends[knot], ends[knot + 1], ends[knot + 2])
        low, high = (shares[centre] for shares in self._color_shares(selection))
        spread = self.width * special.ndtri(rng.uniform(low, high))
        return magnitude, np.array(self.centres)[centre] + spread

    def _color_shares(self, selection: Selection) -> np.ndarray:
        ends = np.array(selection.colors or (-np.inf, np.inf))[:, None]
        return special.ndtr((ends - np.array(self.centres)) / self.width)


@dataclass(frozen=True, kw_only=True)
class Photometric(LuminosityModel):
    """A source model in one or two bands.

    Its `mixture` holds the contaminants' shares of the kernels, as (knot, centre).
    """

    clusters: GCPopulation
    kernels: Kernels
    mixture: Any

    @staticmethod
    def decode_parts(stored: dict[str, Any]) -> dict[str, Any]:
        """Decode those of the stored fields that are no plain numbers."""
        return {
            "selection": Selection(**stored["selection"]),
            "clusters": GCPopulation(**stored["clusters"]),
            "kernels": Kernels(**stored["kernels"]),
            "mixture": np.array(stored["mixture"]),
        }

    def gc_density(self, sources: Measurements) -> tuple[np.ndarray, np.ndarray]:
        """Return the density of a seen GC's magnitude and colour, and `Weights.redness`."""
        density, redness = self.clusters.density(sources, self.selection)
        return density * np.nan_to_num(self.selection.detected(sources.magnitude), nan=1.0), redness

    def densities(self, columns: Columns, places: np.ndarray | None) -> tuple[np.ndarray, ...]:
        """Return a GC's and a contaminant's photometric density, and `Weights.redness`."""
        sources = self.selection.measurements(columns)
        (of_gcs, redness), (tents, normals) = (
            self.gc_density(sources),
            self.kernels.of(sources, self.selection),
        )
        return of_gcs, np.sum((tents @ self.mixture) * normals, axis=1), redness

    def weights(self, columns: Columns, sources: int, places: np.ndarray | None = None) -> Weights:
        of_gcs, of_others, redness = self.densities(columns, places)
        odds = np.minimum(of_others / (of_gcs + 1e-200), MOST_ODDS) * (self.contaminants > 0)
        return Weights(odds, *self.turnover_weights(self.selection.measurements(columns)), redness)

    @property
    def luminosity(self) -> LuminosityFunction:
        return LuminosityFunction(self.clusters.turnover, self.clusters.width)

    def with_luminosity(self, luminosity: LuminosityFunction) -> Self:
        clusters = self.clusters._replace(**luminosity._asdict())
        return replace(self, clusters=clusters, turnover=luminosity.turnover)

    @property
    def passing(self) -> np.ndarray:
        return self.clusters.seen_on_grid(self.selection)

    @property
    def tells_clumps(self) -> bool:
        return self.selection.colors is not None

    def contaminant_gain(self, depth: np.ndarray) -> np.ndarray:
        return self._gains(depth) @ np.sum(self.mixture, axis=1)

    def observe(
        self, rng: np.random.Generator, sources: Emitted
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        selection, clusters, number = self.selection, self.clusters, len(sources.is_gc)
        true = rng.normal(clusters.turnover + sources.turnover_offset, clusters.width)
        noise = selection.usual(true).magnitude_error
        cells = (self._gains(sources.depth)[..., None] * self.mixture).reshape(
            number, np.size(self.mixture)
        )
        ends = np.cumsum(cells, axis=1)
        cell = np.sum(ends < rng.random((number, 1)) * ends[:, -1:], axis=1)
        knot, centre = np.unravel_index(cell, np.shape(self.mixture))
        magnitude, color = self.kernels.draw(rng, knot, centre, selection)
        measured = selection.usual(np.where(sources.is_gc, rng.normal(true, noise), magnitude))

        blue, red = (rng.normal(*mode) for mode in clusters.modes(measured, selection))
        is_red = rng.random(number) < sources.red_fraction
        color = np.where(sources.is_gc, np.where(is_red, red, blue), color)
        columns = {"magnitude": measured.magnitude, "magnitude_error": measured.magnitude_error}
        seen = rng.random(number) < selection.detected(measured.magnitude, sources.depth)
        seen &= measured.magnitude == measured.magnitude.clip(*selection.magnitudes)
        if selection.colors:
            columns |= {"color": color, "color_error": measured.color_error}
            seen &= color == color.clip(*selection.colors)
        return seen | ~sources.is_gc, columns

    def _gains(self, depth: np.ndarray) -> np.ndarray:
        knots = np.array(self.kernels.knots)
        return (self.selection.detected(knots, depth[:, None]) + 1e-30) / self.selection.detected(
            knots
        )
