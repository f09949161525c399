"""The sources that a catalogue's photometry is learned from, and the steps of that fit."""

import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pcpjax._astronomy.luminosity import PER_MAGNITUDE
from pcpjax._field.field import Field
from pcpjax._field.photometry import expected_turnover
from pcpjax._photometry import locus_fit
from pcpjax._photometry.axes import axes_of
from pcpjax._photometry.classes import Classes, fit_classes, fit_counts
from pcpjax._photometry.locus import OUTLIERS, Spectra, locus_normals, log_modes
from pcpjax._photometry.locus_fit import LocusFit
from pcpjax._photometry.locus_posterior import (
    GROUPS,
    MEMBER_ROWS,
    RED_SHARES,
    SAMPLE_ROWS,
    Catalogue,
    LocusPrior,
    Members,
    Rows,
    Training,
    group_power,
    locus_prior,
    log_red_prior,
    most_weight,
    peak_power,
)
from pcpjax._photometry.luminosity import LuminosityFunction
from pcpjax._photometry.model import Mixture, normalise, source_keys
from pcpjax._photometry.selection import NODES, Measurements, Selection, error_growth
from pcpjax._photometry.selection_fit import span_of
from pcpjax._photometry.trends import are_real, find_trends, remove_trends
from pcpjax._photometry.zero_points import Placed, find_zero_points
from pcpjax._sky import priors
from pcpjax._sky.deconvolution import MISSING, Noisy, Normals
from pcpjax._sky.source_model import CLUMPS_FOR_EACH_CONTAMINANT

_MOST_FITTED, _MOST_CONFIRMED, _ROWS_OF_A_GROUP = 8192, 256, 64
_SMOOTHING = 0.3  # magnitudes: what is narrower than this in colour is a peak
_MOST_SMOOTH = 4.0  # of the smoothed density over f, or outliers would hold all its weight
_MOST_HELD_OUT = 1.5  # in the log of a weight; beyond that, one linear step is no guide


class Group(NamedTuple):
    """Sources that may be one host's.

    Attributes:
        chances: Of each one's being a member, if there is a host.
        weights: Each one's g / f in that host.
        log_odds: Of a host against all else.
        total: About how many GCs it has in all.
        outliers: The share of a rich one's members that are like any source.
    """

    rows: np.ndarray
    chances: np.ndarray
    weights: np.ndarray
    log_odds: float
    total: float
    outliers: float = 0.0
    is_rich: bool = False


class Sample:
    """A field's sources along the axes, with the classes of them all.

    Attributes:
        rows: Those that the classes are fitted to, in an order that is not the file's.
        classes: The density f of all the sources, against which the locus is fitted.
    """

    def __init__(self, field: Field, selection: Selection, modulus_sd: float) -> None:
        self.field, self.selection, self.axes = field, selection, axes_of(field)
        self.spectra, columns = Spectra.along(self.axes), field.columns
        self.measured = selection.usual(columns["magnitude"].clip(*selection.magnitudes))
        self.places, magnitude = np.column_stack([field.x, field.y]), self.measured.magnitude
        sources = self.axes.place(columns, error_growth(columns["magnitude"], selection))
        self.trends = find_trends(self.axes, sources, magnitude, self.places)
        sources = sources.without(self.trends.useless)
        self.sources = remove_trends(self.trends.each, self.axes, sources, columns, self.places)
        self._order = np.lexsort([*self.sources.values, magnitude])
        self.rows = self._order[:: -(-len(field) // _MOST_FITTED)]
        self.classes = self._fit_classes(self.sources)
        placed = Placed(self.sources, magnitude, self.places)
        self.zero_points = find_zero_points(self.axes, placed, self.classes, self._fit_classes)
        if self.zero_points:
            self.sources = self.zero_points.remove(self.axes, placed, are_real(columns))
            self.classes = self._fit_classes(self.sources)
        self._all = Rows(
            self.sources,
            magnitude,
            self.measured.magnitude_error,
            self.classes.share_out(self.sources, magnitude)[0],
            self.classes.log_magnitudes(magnitude, selection),
            np.ones(len(field)),
        )
        turnover = (np.nanmedian(magnitude), priors.UNKNOWN_TURNOVER_SD)
        if (expected := expected_turnover(field)) is not None:
            turnover = (expected, priors.luminosity_priors(modulus_sd)[0])
        self.prior = locus_prior(self.spectra, self._stated_shifts(), turnover, modulus_sd)

    def fit_locus(
        self,
        groups: list[Group],
        weights: np.ndarray,
        rivals: list[LocusPrior],
        earlier: LocusFit | None = None,
        is_last: bool = False,
    ) -> tuple[LocusFit, np.ndarray]:
        """Return the fit, and `Mixture.held_out`.

        Args:
            groups: The likeliest first.
            weights: Of each source in a poor host, as the groups were found.
            rivals: Priors, of which the one with most evidence is kept.
        """
        members, rows = self._members(groups)
        training = Training(members, self._catalogue(weights, len(self.field)))
        fits = (
            locus_fit.fit_locus(self.spectra, one, training, earlier, is_last) for one in rivals
        )
        fit = max(fits, key=lambda fit: fit.log_evidence)
        is_sure = members.is_rich[members.group.astype(int)] > 0
        in_doubt = np.flatnonzero((~is_sure & (members.confirmed == 0))[: len(rows)])
        in_doubt = in_doubt[np.argsort(-members.chance[in_doubt], kind="stable")]
        keys = source_keys(self.field.columns, self.axes)[rows[in_doubt]]
        keys, first = np.unique(keys, return_index=True)
        changes = fit.held_out[in_doubt[first]].clip(-_MOST_HELD_OUT, _MOST_HELD_OUT).round(2)
        return fit, np.array([keys, changes])[:, changes != 0]

    def training(self, groups: list[Group], weights: np.ndarray, pooled: int) -> Training:
        """Return what it says of a locus that `pooled` sources share, with its own among them."""
        return Training(self._members(groups)[0], self._catalogue(weights, pooled))

    def fit_mixture(self, fit: LocusFit) -> Mixture:
        """Fit the classes again with g beside them, starting from as many GCs as f leaves room for.

        The sum is the density of all the sources, wherever the split between its parts may lie.
        """
        locus, rows, number = fit.locus, self.rows, len(self.field)
        sources, measured = self.sources.part(rows), Measurements(*(c[rows] for c in self.measured))
        own = sources.scale_errors(np.exp(locus.log_error_scale))
        log_colors = log_modes(self._locus_normals(fit).log_densities(own))
        luminosity = LuminosityFunction(locus.turnover, np.exp(locus.log_width))
        grid, step = self.selection.grid
        seen = step * luminosity.at(grid) @ self.selection.detected(grid.magnitude) + 1e-12
        log_gcs = log_colors + np.nan_to_num(np.log(luminosity.at(measured) / seen))
        logs = log_gcs - self._all.log_colors[rows]
        logs -= self.classes.log_magnitudes(measured.magnitude, self.selection)
        ratios = np.exp(logs.clip(max=np.log(most_weight(number))))
        classes, shares = fit_classes(
            sources, measured.magnitude, self.selection, log_gcs, _most_gcs(ratios), fit.peak_share
        )
        share = float(np.clip(shares.sum(), 1 / most_weight(number), 1 - 0.5 / number))
        share = 1.0 if priors.is_vetted(self.field) else share
        known, size = self.sources.variance < MISSING, len(classes.shares.T)
        red = (shares[1] * number + 1) / (
            shares.sum() * number + 1 + np.exp(-priors.RED_LOG_ODDS[0])
        )
        spans = [
            span_of(np.sort(values[has]), 0.1) if has.any() else (-MISSING, MISSING)
            for values, has in zip(self.sources.values, known, strict=True)
        ]
        model = Mixture(
            gcs=share * number,
            contaminants=(1 - share) * number,
            red_fraction=float(np.clip(red, 0.05, 0.8)) if self.axes.is_band.any() else None,
            selection=self.selection,
            axes=self.axes,
            classes=classes,
            kept=np.ones((2, NODES)),
            class_shares=np.full(size, 1 / size),
            trends=self.trends.each,
            zero_points=self.zero_points,
            unused=self.trends.useless,
            bounds=np.transpose(spans),
            noise=self._usual_noise(),
            fitted=(1 - share) * len(rows),
            absent=1 - known.mean(axis=1),
            **self._locus_fields(fit),
        )
        model = self._normalised(model)
        rates = np.r_[model.class_shares, 1.0] * CLUMPS_FOR_EACH_CONTAMINANT / 2
        return replace(model, clump_rates=tuple(rates))

    def level(self, model: Mixture) -> "Sample":
        """Return the sample with n(m) times the mean of the colours' g / f at each magnitude.

        That mean should be 1, but the classes smooth over the peak of the bright GCs. The turnover
        would move faint to make up for it.
        """
        logs = log_modes(model.locus.log_densities(self.sources.scale_errors(model.error_scale)))
        logs = (logs - self._all.log_colors).clip(max=np.log(most_weight(len(self.field))))
        weights, magnitude = OUTLIERS + model.mix_modes(np.exp(logs)), self.measured.magnitude
        weights *= weights.sum() / (weights @ weights)  # they now sum to their effective number
        weighted = self.classes._replace(log_counts=fit_counts(magnitude, weights, self.selection))
        log_counts = weighted.log_magnitudes(magnitude, self.selection)
        sample = copy.copy(self)
        sample._all = self._all._replace(log_counts=log_counts)
        return sample

    def with_locus(self, model: Mixture, fit: LocusFit, held_out: np.ndarray) -> Mixture:
        """Return the same classes with another locus, normalised anew."""
        return self._normalised(replace(model, held_out=held_out, **self._locus_fields(fit)))

    def _fit_classes(self, sources: Noisy, is_kept: np.ndarray | None = None) -> Classes:
        rows = self.rows if is_kept is None else self.rows[is_kept[self.rows]]
        return fit_classes(sources.part(rows), self.measured.magnitude[rows], self.selection)[0]

    def _normalised(self, model: Mixture) -> Mixture:
        return normalise(model, model.score_placed(self.field.columns, self.sources), self.measured)

    def _locus_normals(self, fit: LocusFit) -> Normals:
        return locus_normals(fit.locus, self.spectra, fit.blur(self.spectra))

    def _locus_fields(self, fit: LocusFit) -> dict:
        locus = fit.locus
        return {
            "turnover": float(locus.turnover),
            "turnover_error": float(fit.errors.turnover),
            "width": float(np.exp(locus.log_width)),
            "locus": self._locus_normals(fit),
            "error_scale": float(np.exp(locus.log_error_scale)),
            "shifts": -self.spectra.offsets(locus.shifts) / PER_MAGNITUDE * self.spectra.is_band,
            "members": fit.members,
        }

    def _stated_shifts(self) -> np.ndarray | None:
        """Return `band_shifts` for each axis and for the reference band."""
        photometry = self.field.photometry
        if not (stated := photometry.band_shifts):
            return None
        names = [axis.name for axis in self.axes.each] + [self.axes.reference.rpartition(":")[2]]
        if self.axes.is_log and photometry.color_bands:
            names[0], names[-1] = photometry.color_bands
        return np.array([stated.get(name, 0.0) for name in names])

    def _catalogue(self, weights: np.ndarray, pooled: int) -> Catalogue:
        """Draw half of the rows evenly, and half by their weights."""
        order = self._order[np.isfinite(self.measured.magnitude[self._order])]
        weights = weights[order] + 1e-30
        chances = (1 + weights / weights.mean()) * SAMPLE_ROWS / (2 * len(order))
        rows, counts = order, np.ones(len(order))
        if len(order) > SAMPLE_ROWS:
            drawn = np.searchsorted(np.cumsum(chances), np.arange(SAMPLE_ROWS) + 0.5)
            rows, counts = order[drawn], 1 / chances[drawn]
        part = self._all.part(rows, counts, SAMPLE_ROWS)
        smooth = self.classes.widened(PER_MAGNITUDE * _SMOOTHING * self.spectra.is_band)
        log_smooth = smooth.share_out(part.sources, part.magnitude)[0]
        power, log_odds = peak_power(pooled), 0.0
        if priors.is_vetted(self.field):
            power, log_odds = peak_power(pooled // 10), 30.0
        log_smooth = -np.logaddexp(part.log_colors - log_smooth, -np.log(_MOST_SMOOTH))
        return Catalogue(part, log_smooth, power, log_odds)

    def _members(self, groups: list[Group]) -> tuple[Members, np.ndarray]:
        """Fill the fixed rows with confirmed GCs and then with groups. Also return their rows."""
        size, has_magnitude = MEMBER_ROWS, np.isfinite(self.measured.magnitude)
        is_confirmed = has_magnitude & (self.field.columns.get("confirmed", 0.0) > 0)
        confirmed = self._order[is_confirmed[self._order]]
        confirmed = confirmed[:: len(confirmed) // _MOST_CONFIRMED + 1]
        entries = [np.broadcast_arrays(confirmed, 0, 1.0, 1.0)]  # row, group, chance, weight
        log_odds, members, totals, outliers, is_rich = np.zeros((5, GROUPS))
        for place, group in enumerate(groups[:GROUPS]):
            rows, chances, weights = (own[has_magnitude[group.rows]] for own in group[:3])
            chances = chances.clip(max=0.999)
            if len(rows) > _ROWS_OF_A_GROUP:
                drawn = _draw_by_place(chances, weights, self.measured.magnitude[rows])
                rows, chances, weights = rows[drawn], chances[drawn], weights[drawn]
            if sum(len(entry[0]) for entry in entries) + len(rows) > size:
                break
            entries.append(np.broadcast_arrays(rows, place, chances, weights))
            members[place], totals[place], is_rich[place] = (
                chances.sum(),
                group.total,
                group.is_rich,
            )
            log_odds[place], outliers[place] = min(group.log_odds, locus_fit.SURE), group.outliers
        rows, group_of, chance, weight = (np.concatenate(own) for own in zip(*entries, strict=True))
        usable = self._order[has_magnitude[self._order]][:1]
        padding = (0, size - len(rows))
        return Members(
            self._all.part(np.r_[rows, usable][:size], np.r_[np.ones(len(rows)), 0][:size], size),
            np.pad(group_of, padding),
            np.pad(chance, padding),
            np.pad(np.log(weight + 1e-30), padding),
            1.0 * (np.arange(size) < len(confirmed)),
            log_odds,
            group_power(members) * (members > 0),
            log_red_prior(totals),
            outliers,
            is_rich,
        ), rows

    def _usual_noise(self) -> np.ndarray:
        sources, magnitude = self.sources.part(self.rows), self.measured.magnitude[self.rows]
        sds = np.vstack([np.sqrt(sources.variance), sources.shared.max(axis=0).clip(max=0.45)])
        nodes, curves = np.array(self.selection.errors[0]), []
        for values in sds:
            rows = np.flatnonzero((values**2 < MISSING / 2) & np.isfinite(magnitude))
            nearest = np.argsort(np.abs(magnitude[rows] - nodes[:, None]), axis=1)
            near = values[rows][nearest[:, : max(len(rows) // 50, 3)]]
            curves.append(np.median(near, axis=1) if len(rows) else 0 * nodes)
        return np.array(curves)


def _draw_by_place(chances: np.ndarray, weights: np.ndarray, magnitudes: np.ndarray) -> np.ndarray:
    """Return some of a rich group's sources, drawn by their chances if all their weights were 1.

    That depends on their places alone, so the drawn ones are a fair sample of any photometry.
    """
    order = np.argsort(magnitudes, kind="stable")
    ends = np.cumsum((chances / (chances + (1 - chances) * weights + 1e-30))[order])
    steps = (np.arange(_ROWS_OF_A_GROUP) + 0.5) / _ROWS_OF_A_GROUP
    return order[np.unique(np.searchsorted(ends, ends[-1] * steps))]


def _most_gcs(ratios: np.ndarray) -> np.ndarray:
    """Return (mode, source): each one's chance of being a GC, if GCs are as many as they can be.

    All sources are π g + (1 - π) k, so π is at most the least of f / g (Blanchard, Lee and Scott
    2010, JMLR 11, 2973). That is taken over the likeliest sources that hold a third of g.
    """
    best = np.zeros(ratios.shape)
    for red in RED_SHARES:
        parts = ratios * [[1 - red], [red]]
        ordered = np.sort(parts.sum(axis=0))[::-1]
        edge = ordered[np.searchsorted(np.cumsum(ordered), ordered.sum() / 3)] + 1e-30
        chances = (1 - OUTLIERS) * parts / np.maximum(parts.sum(axis=0), edge)
        best = max(best, chances, key=np.sum)
    return best
