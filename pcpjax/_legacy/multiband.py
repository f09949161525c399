"""The densities of GCs and of contaminants in all of a catalogue's bands and features."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pcpjax._legacy.photometric import Photometric
from pcpjax._photometry.axes import Axes
from pcpjax._photometry.selection import Measurements, error_growth
from pcpjax._photometry.trends import SIMULATED, Trend
from pcpjax._sky.deconvolution import MISSING, Noisy, Normals
from pcpjax._sky.source_model import Columns, Emitted

OUTLIERS = 0.01  # the share of GCs that are measured like contaminants, as blends are
TAIL = 2.5  # how many times wider than a mode its tail is
_AT_ONCE = 65_536


class Locus(NamedTuple):
    """The place of GCs along the axes, as a blue and a red mode.

    Attributes:
        modes: The blue and the red one.
        tails: The share of each mode that is `TAIL` times as wide.
        error_scale: The GCs' true errors over the stated ones.
        drift, blur: For each axis, a further offset and sd at the catalogue's limit. They fall with
            the errors above it.
        shifts: For each axis of a band, the magnitudes by which the colour differs from the
            spectra's.
    """

    modes: Normals
    tails: float
    error_scale: float
    drift: Any
    blur: Any
    shifts: Any

    @property
    def normals(self) -> Normals:
        """Return the blue and the red mode, and then their tails."""
        means, covariances = map(np.asarray, self.modes)
        return Normals(np.vstack([means] * 2), np.vstack([covariances, TAIL**2 * covariances]))

    def as_gcs(self, sources: Noisy, growth: np.ndarray) -> Noisy:
        """Return the sources with a GC's noise, and less a GC's drift."""
        known = sources.variance < MISSING
        variance = self.error_scale**2 * sources.variance + np.outer(self.blur, growth) ** 2
        return Noisy(
            sources.values - known * np.outer(self.drift, growth),
            np.where(known, variance, MISSING),
            self.error_scale * sources.shared,
        )

    def densities(self, sources: Noisy, growth: np.ndarray) -> np.ndarray:
        """Return the density of each mode at each source, as (mode, source)."""
        each = np.exp(self.normals.log_densities(self.as_gcs(sources, growth)), dtype=float)
        return (1 - self.tails) * each[:2] + self.tails * each[2:]


@dataclass(frozen=True, kw_only=True)
class Multiband(Photometric):
    """A source model in many bands.

    Its `selection`, `clusters` and `kernels` are of the magnitude alone.

    A contaminant has the density k(m, y) = Σ_jk mixture_jk tent_j(m) N(y; others_k + noise). A GC
    has the luminosity function times (1 - OUTLIERS) locus(y) + OUTLIERS k(y | m).

    Attributes:
        trends: For each axis, what is taken out of it, or None.
        noise: (axis + 1, node): the usual errors at the nodes of `selection.errors`, and last that
            of the reference band. With `absent`, each axis's share of blanks, it is for mocks.
        unused: The axes that count as not measured.
        teachers: The GCs that `locus` was fitted to; 0 if it is the spectra's.
        has_clumps: False while `others` still holds the GCs, so that a clump would look like a
            host.
    """

    axes: Axes
    locus: Locus
    others: Normals
    trends: tuple[Trend | None, ...]
    noise: Any
    absent: Any
    unused: tuple[int, ...] = ()
    teachers: float = 0.0
    has_clumps: bool = True

    @classmethod
    def decode(cls, stored: dict[str, Any]) -> "Multiband":
        locus = stored["locus"]
        parts: dict[str, Any] = {
            "axes": Axes.decode(stored["axes"]),
            "locus": Locus(**locus | {"modes": Normals(**locus["modes"])}),
            "others": Normals(**stored["others"]),
            "trends": tuple(trend and Trend(**trend) for trend in stored["trends"]),
            "unused": tuple(stored["unused"]),
        }
        return cls(**stored | cls.decode_parts(stored) | parts)

    @property
    def tells_clumps(self) -> bool:
        return self.has_clumps and len(self.unused) < len(self.axes.each)

    def band_shifts(self) -> dict[str, float]:
        return self.axes.name_shifts(self.locus.shifts)

    def growth(self, magnitude: np.ndarray) -> np.ndarray:
        return error_growth(magnitude, self.selection)

    def place(self, columns: Columns, places: np.ndarray | None = None) -> Noisy:
        """Return the sources along the axes; less any trends, if their places are given."""
        magnitude = columns["magnitude"]
        sources = self.axes.place(columns, self.growth(magnitude))
        sources = sources.without(self.unused)
        trends = {k: trend for k, trend in enumerate(self.trends) if trend and k not in self.unused}
        if places is None or not trends:
            return sources
        is_real = ~(columns.get(SIMULATED, magnitude * 0) > 0)
        ordinary = is_real & self.are_ordinary(sources, magnitude)
        for axis, trend in trends.items():
            values, known = sources.values[axis], sources.variance[axis] < MISSING
            values -= (known & is_real) * trend.at(places, values, magnitude, ordinary & known)
        return sources

    def are_ordinary(self, sources: Noisy, magnitude: np.ndarray) -> np.ndarray:
        """Return whether each source's colours speak against a GC. With no colours, all do."""
        if not self.axes.is_band.any():
            return np.ones(len(magnitude), bool)
        colors = sources.without(np.flatnonzero(~self.axes.is_band))
        return (
            self.ratios(colors, self.selection.usual(magnitude.clip(*self.selection.magnitudes)))[
                1
            ].max(axis=0)
            < 1
        )

    def ratios(self, sources: Noisy, measured: Measurements) -> tuple[np.ndarray, np.ndarray]:
        """Return k(m), and as (mode, source) each mode's density along the axes over k(y | m)."""
        of_magnitude, ratios = np.empty(len(measured.magnitude)), []
        for start in range(0, max(len(of_magnitude), 1), _AT_ONCE):
            rows = slice(start, start + _AT_ONCE)
            part, some = sources.part(rows), Measurements(*(column[rows] for column in measured))
            shares = (self.kernels.of(some, self.selection)[0] @ self.mixture).T + 1e-30
            of_magnitude[rows] = shares.sum(axis=0)
            each = np.exp(self.others.log_densities(part), dtype=float)
            others = np.sum(shares * each, axis=0) / of_magnitude[rows] + 1e-200
            ratios.append(self.locus.densities(part, self.growth(some.magnitude)) / others)
        return of_magnitude, OUTLIERS + (1 - OUTLIERS) * np.hstack(ratios)

    def densities(self, columns: Columns, places: np.ndarray | None) -> tuple[np.ndarray, ...]:
        """Return a GC's and a contaminant's density, both over k(y | m); and `Weights.redness`."""
        measured = self.selection.measurements(columns)
        of_others, (blue, red) = self.ratios(self.place(columns, places), measured)
        mixed = blue + (self.red_fraction or 0.0) * (red - blue)
        return self.gc_density(measured)[0] * mixed, of_others, (red - blue) / mixed

    def observe(
        self, rng: np.random.Generator, sources: Emitted
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        # The magnitudes are drawn as if there were one band, and the components given them.
        by_magnitude = np.sum(self.mixture, axis=1, keepdims=True)
        seen, columns = Photometric.observe(replace(self, mixture=by_magnitude), rng, sources)
        measured, number = self.selection.measurements(columns), len(seen)
        ends = np.cumsum(self.kernels.of(measured, self.selection)[0] @ self.mixture, axis=1)
        component = np.sum(ends < rng.random((number, 1)) * ends[:, -1:], axis=1)
        nodes, growth = self.selection.errors[0], self.growth(columns["magnitude"])
        *sds, shared = (np.interp(measured.magnitude, nodes, curve) for curve in self.noise)
        known = rng.random((len(sds), number)) >= np.array(self.absent)[:, None]
        is_band = self.axes.is_band[:, None]
        like = Noisy(
            0.0 * known, np.where(known, np.square(sds), MISSING), known * is_band * shared
        )
        mode = (rng.random(number) < sources.red_fraction) + 2 * (
            rng.random(number) < self.locus.tails
        )
        as_gcs = self.locus.as_gcs(like, growth)
        of_gcs = self.locus.normals.draw(rng, mode, as_gcs) - as_gcs.values
        is_typical = sources.is_gc & (rng.random(number) >= OUTLIERS)
        values = np.where(is_typical, of_gcs, self.others.draw(rng, component, like))
        columns |= self.axes.columns(like._replace(values=values * known), columns["magnitude"])
        return seen, columns | ({SIMULATED: np.ones(number)} if any(self.trends) else {})
