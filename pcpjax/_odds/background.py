"""The free GCs and the contaminants, at the mode of their posterior given the hosts.

The log density of free GCs is the sampler's Gaussian field. Here it is a sum of sines on a box
around the window (Solin and Särkkä 2020, Statistics and Computing 30, 419), which suits any width.
"""

import numpy as np
from scipy import ndimage, optimize, special

from pcpjax._field.priors import Prior
from pcpjax._odds.region import Region
from pcpjax._sky import priors
from pcpjax._sky.cells import coverage, grid_over, interpolate
from pcpjax._sky.contaminant_map import ContaminantMap, fit_maps
from pcpjax._sky.hosts import LATENT_GRID
from pcpjax._sky.smooth_field import SCALES_KPC, SDS

_CELL, _FEWEST_ACROSS, _CELLS_FOR_A_SOURCE = 6.0, 16, 32
_MARGIN = 1.7 * SCALES_KPC.max()  # the sines vanish on the box
_HIGHEST_FREQUENCY = 3 / SCALES_KPC.min()
_FREQUENCIES, _PRIOR_MODES = np.geomspace(1e-3, 0.4, 40), 4.0
_STEPS, _TOLERANCE = 80, 0.03


class Background:
    """Their fit in one region.

    Attributes:
        exposure: (y, x): each cell's area in the window, times its depth's gain.
        density: (y, x): of the free GCs, as they would be seen at the mean depth.
        free, contaminants: Their intensities at each source.
        sds: Of the free GCs' log density, at each of its scales.
        maps: Of the contaminants' classes.
    """

    def __init__(self, region: Region, maps: ContaminantMap | None = None) -> None:
        """Fit the classes' maps, unless they are given."""
        self.region, self._holds_maps = region, maps is not None
        sparse = np.sqrt(region.window.envelope.area / (_CELLS_FOR_A_SOURCE * (len(region) + 1)))
        self.grid = grid = grid_over(region.window, max(_CELL, sparse), _FEWEST_ACROSS)
        covered = coverage(grid, region.window, 4) + 1e-6
        gain = region.depth_gain(grid.centres().reshape(*covered.shape, 2))
        self._areas = covered * (region.window.area / covered.sum())
        self.exposure = self._areas * gain
        self.cells = grid.cell_of(region.points)
        self._at_sources = interpolate(
            covered.shape, (grid.x[0], grid.y[0]), grid.cell, *region.points.T
        )
        (self._across, along_x), (self._up, along_y) = _sines(grid.x), _sines(grid.y)
        self._squares, self.sds = np.add.outer(along_y**2, along_x**2), np.array(SDS)
        self._spectrum = _spectra(self._squares, self.sds).sum(axis=-1)
        self._box_area = np.pi**2 / (along_x[0] * along_y[0])
        stated = priors.field_priors(region.field, region.source_model, False).environment
        self._log_counts = [
            _log_quantiles(stated[f"{n}_count"]) for n in ("background", "contaminant")
        ]
        self.latent = np.zeros(2 + self._spectrum.size)
        self.take_maps(maps or self._fit_maps(1 - region.gc_chances, region.source_model.class_mix))

    @property
    def intensity(self) -> np.ndarray:
        return self.free + self.contaminants

    def fit_maps(self, of_hosts: np.ndarray) -> None:
        """Fit the classes' maps to what the hosts and the free GCs leave, and then the rest."""
        if not self._holds_maps and self.region.source_model.contaminants:
            chances = self.contaminants / (self.intensity + of_hosts)
            self.take_maps(self._fit_maps(chances, self._by_class))
            self.fit(of_hosts)

    def take_maps(self, maps: ContaminantMap) -> None:
        region = self.region
        found = maps.at(*region.points.T) if self._holds_maps else maps.read(self._at_sources)
        self.maps, self._by_class = maps, found / region.class_gains
        self._shape = np.einsum("ks,ks->s", self._by_class, region.marks.classes)
        self._shape /= region.window.area
        self.take(self.latent)

    def _fit_maps(self, chances: np.ndarray, densities: np.ndarray) -> ContaminantMap:
        """Share each source's chance of being a contaminant among classes of these densities."""
        parts = densities * self.region.marks.classes
        parts *= chances / (parts.sum(axis=0) + 1e-30)
        return fit_maps(self.grid, self._areas, self.cells, parts)

    def fit(self, of_hosts: np.ndarray) -> None:
        """Go on to the mode, given the intensity of all the hosts at each source."""
        rows = self.region.possible_gcs.rows
        cells, shape, hosts = self.cells[rows], self._shape[rows], of_hosts[rows]
        set_aside, scales = len(self.region) - len(rows), self._scales()

        def loss(scaled: np.ndarray) -> tuple[float, np.ndarray]:
            latent = scaled * scales
            counts, slopes = self._counts(latent)
            density = self._density(latent, counts[0])
            free, contaminants = density.ravel()[cells], counts[1] * shape
            total = free + contaminants + hosts
            members = np.bincount(cells, free / total, density.size).reshape(density.shape)
            seen = np.array([members.sum(), np.sum(contaminants / total) + set_aside])
            excess = members - seen[0] / counts[0] * density * self.exposure
            of_modes = np.sqrt(self._spectrum) * (self._up.T @ excess @ self._across)
            gradient = np.concatenate([(seen - counts) * slopes, of_modes.ravel()]) - latent
            value = np.log(total).sum() + set_aside * np.log(counts[1]) - counts.sum()
            return latent @ latent / 2 - value, -gradient * scales

        options = {"maxiter": _STEPS, "gtol": _TOLERANCE, "ftol": 0.0, "maxcor": 6}
        best = optimize.minimize(
            loss, self.latent / scales, jac=True, method="L-BFGS-B", options=options
        )
        self.take(best.x * scales)

    def take(self, latent: np.ndarray) -> None:
        self.latent, self.counts = latent, self._counts(latent)[0]
        self.density = self._density(latent, self.counts[0])
        self.free = self._at_sources @ self.density.ravel()
        self.contaminants = self.counts[1] * self._shape

    def log_posterior(self, of_hosts: np.ndarray) -> np.ndarray:
        """Return (y, x): each cell's part of the highest log posterior, less the hosts' priors.

        A host's mass is taken to be its members, as it is at its own mode. The field g has the
        log prior -g K⁻¹ g / 2, and at the mode K⁻¹ g is each cell's excess of free GCs.
        """
        free = self.density.ravel()[self.cells]
        total = free + self.contaminants + of_hosts
        members, expected = self.by_cell(free / total), self.density * self.exposure
        excess = members - members.sum() / self.counts[0] * expected
        log_density, areas = np.log(self.density), self.exposure / self.exposure.sum()
        field = log_density - np.sum(areas * log_density)
        shared = self.counts[1] + self.latent[:2] @ self.latent[:2] / 2
        own = self.by_cell(np.log(total) - of_hosts / total)
        return own - expected - field * excess / 2 - shared * areas

    def log_variance(self, places: np.ndarray, intensity: np.ndarray) -> np.ndarray:
        """Return about the posterior variance of the log density of free GCs at each place.

        It is ∫ S(k) / (1 + λ S(k)) k dk / 2π, for the field's spectrum S, where the sources nearby
        carry the information λ in each square kpc.
        """
        information, spectrum = (
            self._information(intensity),
            _spectra(_FREQUENCIES**2, self.sds).sum(axis=-1),
        )
        cells, of_place = np.unique(self.grid.cell_of(places), return_inverse=True)
        posterior = spectrum / (1 + information.ravel()[cells, None] * spectrum)
        return np.trapezoid(posterior * _FREQUENCIES, _FREQUENCIES)[of_place] / (2 * np.pi)

    def _information(self, intensity: np.ndarray) -> np.ndarray:
        """Return (y, x): what the sources in a square kpc say of the free GCs' log density."""
        information = self.by_cell((self.free / intensity) ** 2) / self.grid.cell**2
        width = min(20 / self.grid.cell, max(information.shape))
        return ndimage.gaussian_filter(information, width, mode="constant")

    def fit_sds(self, of_hosts: np.ndarray) -> None:
        """Move each scale's sd towards the mode of the evidence (MacKay 1992), and fit again.

        Its variance is multiplied by the squares of its amplitudes over the number that the sources
        fix, ∫ λ S_j / (1 + λ S) d²k d²x / 4π². The prior is worth `_PRIOR_MODES` at the usual sd.
        """
        information, spectra = (
            self._information(self.intensity + of_hosts),
            _spectra(_FREQUENCIES**2, self.sds),
        )
        levels = np.quantile(information, (np.arange(64) + 0.5) / 64)[:, None, None]
        fixed = np.mean(
            levels * spectra / (1 + levels * spectra.sum(axis=-1, keepdims=True)), axis=0
        )
        fixed = (
            np.trapezoid(fixed.T * _FREQUENCIES, _FREQUENCIES)
            * information.size
            * self.grid.cell**2
            / (2 * np.pi)
        )
        shares = _spectra(self._squares, self.sds) / (self._spectrum[..., None] + 1e-300)
        squares = self.latent[2:] ** 2 @ shares.reshape(-1, len(SDS))
        self.sds = np.sqrt(
            (self.sds**2 * squares + _PRIOR_MODES * np.square(SDS)) / (fixed + _PRIOR_MODES)
        )
        before, self._spectrum = self._spectrum, _spectra(self._squares, self.sds).sum(axis=-1)
        self.take(self.latent * np.r_[1, 1, np.sqrt(before / (self._spectrum + 1e-300)).ravel()])
        self.fit(of_hosts)

    def by_cell(self, values: np.ndarray) -> np.ndarray:
        """Return (y, x): the sum of a value over each cell's sources."""
        return (
            np.bincount(self.cells, values, self.exposure.size).reshape(self.exposure.shape) * 1.0
        )

    def _counts(self, latent: np.ndarray) -> np.ndarray:
        """Return the counts of free GCs and of contaminants, and their logs' latent slopes."""
        ends = [
            np.interp([own - 0.01, own + 0.01], LATENT_GRID, table)
            for own, table in zip(latent, self._log_counts, strict=False)
        ]
        return np.array([np.exp(np.mean(ends, axis=1)), np.diff(ends)[:, 0] / 0.02])

    def _density(self, latent: np.ndarray, count: float) -> np.ndarray:
        amplitudes = latent[2:].reshape(self._spectrum.shape) * np.sqrt(self._spectrum)
        level = np.exp(np.clip(self._up @ amplitudes @ self._across.T, -30, 30))
        return level * (count / np.vdot(level, self.exposure))

    def _scales(self) -> np.ndarray:
        """Return about the posterior sd of each latent value, so that few steps are needed."""
        counts, slopes = self._counts(self.latent)
        of_modes = self._spectrum.ravel() * counts[0] / self._box_area
        return 1 / np.sqrt(1 + np.concatenate([counts * slopes**2, of_modes]))


def _spectra(squared_frequency: np.ndarray, sds: np.ndarray) -> np.ndarray:
    """Return the power of each scale, along a last axis."""
    return (
        np.exp(-squared_frequency[..., None] * SCALES_KPC**2 / 2)
        * 2
        * np.pi
        * (SCALES_KPC * sds) ** 2
    )


def _sines(centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return (cell, mode): orthonormal sines along one side of the box; and their frequencies."""
    length = np.ptp(centres) + 2 * _MARGIN
    highest = min(_HIGHEST_FREQUENCY, np.pi / (centres[1] - centres[0]))
    frequencies = np.pi / length * np.arange(1, np.ceil(highest * length / np.pi) + 1)
    phases = np.outer(centres - centres[0] + _MARGIN, frequencies)
    return np.sqrt(2 / length) * np.sin(phases), frequencies


def _log_quantiles(prior: Prior) -> np.ndarray:
    return np.log(prior.quantile(special.ndtr(LATENT_GRID)) + 1e-9)
