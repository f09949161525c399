"""How common, rich and large faint hosts are, from all the tiles of a survey together.

A tile's draws depend on the population only through the number of hosts and their counts and
radii. So they can be reweighted to any other population, as long as some are likely under it.

Hosts of very few GCs keep the tile's own prior. They leave hardly a trace, so their number would
only scatter the weights, and chance pairs of contaminants would pass for evidence of them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely
from astropy.table import Table
from scipy import special
from scipy.spatial import KDTree

from pcpjax._field.field import Field
from pcpjax._field.priors import LogNormal, Prior
from pcpjax._fit.tables import add_column, add_quantiles
from pcpjax._models.sky import priors
from pcpjax._models.sky.hosts import radius_growth
from pcpjax._process.udg_number import log_number_prior
from pcpjax._result.fitted import Fitted

# The grid of populations, and the log-sd of the normal prior along each of its axes.
_DENSITIES = np.exp(np.linspace(-4, 4, 65)) / priors.KPC2_FOR_EACH_HOST
_COUNTS = priors.TOTAL_COUNT.median * np.exp(np.linspace(-1.5, 1.5, 21))
_RADII = priors.RADIUS_KPC * np.exp(np.linspace(-0.8, 0.8, 13))
_LOG_SDS = (1.0, 0.5, 0.25)
_MOST_DRAWS, POOREST = 3000, 5.0
LEARNED = ("expected_udgs", "udg_total_count", "udg_half_number_radius")
THRESHOLDS = np.array([2, 5, 10, 20, 50, 100])


class HostDraws(NamedTuple):
    """What a tile's draws say of its hosts.

    Attributes:
        number: Of the hosts that were born and have more GCs than `POOREST`, in each draw.
        log_own: Log of each draw's prior, as far as the population bears on it.
        log_counts, log_radii: (draw, grid): the same under each median count, and radius.
        present: (candidate, draw).
        rich: The total and the radius at ten GCs of each host that was found beyond doubt.
        above: (2, threshold): the mean number of faint hosts so rich, and of those not known.
        area: In square kpc.
    """

    number: np.ndarray
    log_own: np.ndarray
    log_counts: np.ndarray
    log_radii: np.ndarray
    present: np.ndarray
    rich: np.ndarray
    above: np.ndarray
    area: float


def is_learnable(field: Field) -> bool:
    """A user's own priors stand, and so do known galaxies that are held in place."""
    is_stated = {*LEARNED, "max_expected_udgs"} & set(field.priors)
    return bool(field.kpc_per_unit) and not is_stated and all(g.count != 0 for g in field.galaxies)


def host_draws(fitted: Fitted) -> HostDraws | None:
    field, udgs = fitted.field, fitted.udgs
    if "total_count" not in udgs.values or not field.kpc_per_unit:
        return None
    total = udgs.values["total_count"].clip(1e-3)
    radius = udgs.values["half_number_radius"] * np.sqrt(udgs.values["axis_ratio"])
    radius *= field.kpc_per_unit / radius_growth(total)
    kept = np.arange(0, udgs.n_draws, -(-udgs.n_draws // _MOST_DRAWS))
    born = np.flatnonzero((udgs.slot >= 0) & np.isin(udgs.draw, kept) & (total > POOREST))
    draw = np.searchsorted(kept, udgs.draw[born])

    def summed(each: np.ndarray) -> np.ndarray:
        columns = [np.bincount(draw, column, len(kept)) for column in each.T]
        return np.column_stack(columns).astype(np.float32)

    own_number, own_count, own_radius = (fitted.priors[name] for name in LEARNED)
    if not (isinstance(own_count, priors.LogLogistic) and isinstance(own_radius, LogNormal)):
        return None
    number = np.bincount(draw, minlength=len(kept))
    if not isinstance(own_number, LogNormal):
        return None
    every = fitted.draws["n_udg"].ravel()[kept]
    log_own = log_own_numbers(
        own_number, float(_share_below(POOREST, own_count.median)), every, number
    )
    log_own += summed(_log_count_density(total[born], np.array([own_count.median])))[:, 0]
    in_kpc = np.array([own_radius.median * field.kpc_per_unit])
    log_own += summed(_log_radius_density(radius[born], in_kpc))[:, 0]
    found = [own for _, own in udgs.galaxies[len(field.galaxies) :]]
    inside = shapely.contains_xy(field.window.search_area, *udgs.centres.T)
    found = [own for own in found if inside[own].mean() > 0.5]
    present = [
        udgs.presence(fitted.candidate_udgs(row["id"])).ravel()[kept] for row in fitted.candidates
    ]

    counted = (
        inside
        & (total <= priors.RICHEST_FAINT)
        & ((udgs.slot >= 0) | (udgs.slot < -len(field.galaxies)))
    )
    known = KDTree(np.reshape([(one.x, one.y) for one in field.known], (-1, 2)))
    unknown = counted & (known.query(udgs.centres)[0] > fitted.udg_radius)
    above = [np.sum(total[own, None] > THRESHOLDS, axis=0) for own in (counted, unknown)]
    return HostDraws(
        number,
        log_own,
        summed(_log_count_density(total[born], _COUNTS)),
        summed(_log_radius_density(radius[born], _RADII)),
        np.reshape(present, (-1, len(kept))).astype(bool),
        np.reshape([(np.median(total[own]), np.median(radius[own])) for own in found], (-1, 2)),
        np.array(above) / udgs.n_draws,
        field.window.search_area.area * field.kpc_per_unit**2,
    )


def log_own_numbers(
    prior: LogNormal, poor: float, every: np.ndarray, rich: np.ndarray
) -> np.ndarray:
    """Log density of the rich hosts given the poor ones, which are a share `poor` of the prior."""

    def log_moments(share: float, number: np.ndarray) -> np.ndarray:
        chances = log_number_prior(LogNormal(share * prior.median, prior.log_sd), int(number.max()))
        return chances[number] + special.gammaln(number + 1) - number * np.log(share)

    return log_moments(1.0, every) - log_moments(poor, every - rich)


class Population:
    """The posterior on a grid of density, median count and median radius.

    Args:
        worth: What each tile's evidence counts for: below 1 where tiles overlap.

    Attributes:
        is_targeted: Nearly every pointing was aimed at a galaxy, so those are no sample of the sky.
    """

    def __init__(self, tiles: Sequence[HostDraws], worth: Sequence[float]) -> None:
        self.tiles = tiles
        aimed = [tile.present.mean(axis=1).max(initial=0) > 0.9 for tile in tiles]
        small = np.median([tile.area for tile in tiles]) < 0.5 * priors.KPC2_FOR_EACH_HOST
        self.is_targeted = bool(small and np.mean(aimed) > 0.5)
        axes = zip((_DENSITIES, _COUNTS, _RADII), _LOG_SDS, strict=True)
        density, count, radius = (-0.5 * (np.log(a / np.median(a)) / sd) ** 2 for a, sd in axes)
        log_posterior = density[:, None, None] + count[:, None] + radius
        self._log_evidence = [_log_evidence(tile) for tile in tiles]
        for tile, log_evidence, share in zip(tiles, self._log_evidence, worth, strict=True):
            log_posterior = log_posterior + share * (log_evidence + _log_rich(tile))
        self.posterior = special.softmax(log_posterior)

    def weights(self, place: int) -> np.ndarray:
        """Of one tile's draws, summing to 1."""
        tile = self.tiles[place]
        by_number, by_count, by_radius, shift = _factors(tile)
        shares = self.posterior * np.exp(np.minimum(shift - self._log_evidence[place], 600))
        mixed = (by_number @ shares.reshape(len(_DENSITIES), -1)).reshape(-1, *shares.shape[1:])
        weights = np.einsum("dc,dcr,dr->d", by_count, mixed, by_radius)
        return weights / weights.sum()

    def priors_for(self, field: Field) -> dict[str, float | Prior]:
        """To refit a tile with, so that its draws lie where the population does."""
        assert field.kpc_per_unit
        density, count, radius = (
            float(f"{np.exp(np.sum(self.posterior * np.log(axis))):.2g}")
            for axis in np.meshgrid(_DENSITIES, _COUNTS, _RADII, indexing="ij")
        )
        expected = density * field.window.search_area.area * field.kpc_per_unit**2
        values = (LogNormal(expected, priors.ABUNDANCE_LOG_SD), count, radius / field.kpc_per_unit)
        return dict(zip(LEARNED, values, strict=True))

    def table(self, with_known: bool) -> Table:
        rng = np.random.default_rng(0)
        cells = rng.choice(self.posterior.size, 20_000, p=self.posterior.ravel())
        density, count, radius = (
            axis[cell] * (axis[1] / axis[0]) ** rng.uniform(-0.5, 0.5, len(cell))
            for axis, cell in zip(
                (_DENSITIES, _COUNTS, _RADII),
                np.unravel_index(cells, self.posterior.shape),
                strict=True,
            )
        )
        richer = _share_below(priors.RICHEST_FAINT, count) - _share_below(
            THRESHOLDS[:, None], count
        )
        samples = {"density": 1e6 * density * richer}
        if with_known:
            every, unknown = np.sum([tile.above for tile in self.tiles], axis=0)[..., None]
            shares = rng.beta(unknown + 0.5, every - unknown + 0.5, richer.shape)
            samples["unknown_density"] = samples["density"] * shares
        table = Table()
        add_column(
            table, "total_count", THRESHOLDS, "Faint hosts with more GCs than this", kind=int
        )
        meanings = {"density": "Their number", "unknown_density": "Those with no known counterpart"}
        for name, sample in samples.items():
            add_quantiles(table, name, sample, meanings[name], "Mpc-2")
        medians = {
            "hosts_per_mpc2": 1e6 * density,
            "median_total_count": count,
            "radius_at_ten_gcs_kpc": radius,
        }
        for name, sample in medians.items():
            unit = {"hosts_per_mpc2": "Mpc-2", "radius_at_ten_gcs_kpc": "kpc"}.get(name, "")
            add_quantiles(table, name, [sample] * len(table), "Of all hosts, however poor", unit)
        return table


def _factors(tile: HostDraws) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """A draw's weight is the product of three factors and of exp(shift), which is on the grid."""
    logs = [tile.number[:, None] * np.log(_DENSITIES * tile.area)]
    logs += [tile.log_counts.astype(float), tile.log_radii.astype(float)]
    # Each factor is taken relative to the middle of its axis, so that none of them underflows.
    middles = [np.zeros((len(tile.number), 1))] + [own[:, [own.shape[1] // 2]] for own in logs[1:]]
    logs = [own - middle for own, middle in zip(logs, middles, strict=True)]
    logs[0] += sum(middles) - tile.log_own[:, None]
    tops = [own.max(axis=0) for own in logs]
    by_number, by_count, by_radius = (
        np.exp(own - top) for own, top in zip(logs, tops, strict=True)
    )
    expected = np.outer(_DENSITIES * tile.area, 1 - _share_below(POOREST, _COUNTS))
    shift = (tops[0][:, None] + tops[1] - expected)[..., None] + tops[2]
    return by_number, by_count, by_radius, shift


def _log_evidence(tile: HostDraws) -> np.ndarray:
    by_number, by_count, by_radius, shift = _factors(tile)
    traits = (by_count[:, :, None] * by_radius[:, None, :]).reshape(len(tile.number), -1)
    return np.log((by_number.T @ traits).reshape(shift.shape) / len(traits) + 1e-300) + shift


def _log_rich(tile: HostDraws) -> np.ndarray:
    total, radius = tile.rich.T
    of_counts, of_radii = _log_count_density(total, _COUNTS), _log_radius_density(radius, _RADII)
    of_number = len(total) * np.log(_DENSITIES)
    return of_number[:, None, None] + of_counts.sum(axis=0)[:, None] + of_radii.sum(axis=0)


def _share_below(total: np.ndarray | float, median: np.ndarray | float) -> np.ndarray:
    return special.expit(priors.TOTAL_COUNT.slope * np.log(total / median))


def _log_count_density(total: np.ndarray, medians: np.ndarray) -> np.ndarray:
    share = _share_below(total[:, None], medians)
    return np.log(share * (1 - share))


def _log_radius_density(radius: np.ndarray, medians: np.ndarray) -> np.ndarray:
    return -0.5 * (np.log(radius[:, None] / medians) / priors.RADIUS_LOG_SD) ** 2
