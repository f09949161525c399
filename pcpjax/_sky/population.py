"""How common, rich and large faint hosts are: a posterior on a grid, from either engine.

Hosts of very few GCs keep the field's own prior. They leave hardly a trace, and chance pairs of
contaminants would pass for evidence of them.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy.table import Table
from scipy import special

from pcpjax._field.field import Field
from pcpjax._field.priors import LogNormal, Prior
from pcpjax._fit.tables import add_column, add_quantiles
from pcpjax._sky import priors

# The grid of populations, and the log-sd of the normal prior along each of its axes.
DENSITIES = np.exp(np.linspace(-4, 4, 65)) / priors.KPC2_FOR_EACH_HOST
COUNTS = priors.TOTAL_COUNT.median * np.exp(np.linspace(-1.5, 1.5, 21))
RADII = priors.RADIUS_KPC * np.exp(np.linspace(-0.8, 0.8, 13))
_LOG_SDS = (1.0, 0.5, 0.25)
POOREST = 5.0
LEARNED_LOG_SD = 0.25  # of a cutout's abundance, once the survey's has been learned
LEARNED = ("expected_udgs", "udg_total_count", "udg_half_number_radius")
THRESHOLDS = np.array([2, 5, 10, 20, 50, 100])
FEWEST_TILES = 3
TARGETED = (
    "Most of these small fields hold a galaxy, as if they were aimed at one. They are no fair "
    "sample of the sky, so no population is learned from them."
)


def is_learnable(field: Field) -> bool:
    """Return whether a field states no prior of the population, and holds no galaxy in place."""
    is_stated = {*LEARNED, "max_expected_udgs"} & set(field.priors)
    return bool(field.kpc_per_unit) and not is_stated and all(g.count != 0 for g in field.galaxies)


def are_targeted(areas: Sequence[float], hold_a_galaxy: Sequence[bool]) -> bool:
    """Return whether most pointings were aimed at a galaxy. Areas are in square kpc."""
    return bool(np.median(areas) < priors.KPC2_FOR_EACH_HOST / 2 and np.mean(hold_a_galaxy) > 0.5)


class Population:
    """The posterior on a grid of density, median count and median radius.

    Args:
        above: (2, threshold): the expected faint hosts so rich, and those that are not known.
    """

    def __init__(self, log_likelihood: Any, above: np.ndarray) -> None:
        axes = zip((DENSITIES, COUNTS, RADII), _LOG_SDS, strict=True)
        density, count, radius = (-0.5 * (np.log(a / np.median(a)) / sd) ** 2 for a, sd in axes)
        log_prior = density[:, None, None] + count[:, None] + radius
        self.posterior, self.above = special.softmax(log_prior + log_likelihood), above

    def log_moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the covariance of the logs of the density, count and radius."""
        logs = np.log(np.meshgrid(DENSITIES, COUNTS, RADII, indexing="ij")).reshape(3, -1)
        weights = self.posterior.ravel()
        return logs @ weights, np.cov(logs, aweights=weights, ddof=0)

    def priors_for(self, field: Field) -> dict[str, float | Prior]:
        """Return priors to refit a tile with, so that its draws lie where the population does."""
        return state_priors(field, self.log_moments()[0])

    def table(self, with_known: bool) -> Table:
        rng = np.random.default_rng(0)
        cells = rng.choice(self.posterior.size, 20_000, p=self.posterior.ravel())
        density, count, radius = (
            axis[cell] * (axis[1] / axis[0]) ** rng.uniform(-0.5, 0.5, len(cell))
            for axis, cell in zip(
                (DENSITIES, COUNTS, RADII),
                np.unravel_index(cells, self.posterior.shape),
                strict=True,
            )
        )
        richer = share_below(priors.RICHEST_FAINT, count) - share_below(THRESHOLDS[:, None], count)
        samples = {"density": 1e6 * density * richer}
        if with_known:
            every, unknown = self.above[..., None]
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


def state_priors(field: Field, logs: np.ndarray) -> dict[str, float | Prior]:
    """Return a field's priors under the population with this log density, count and radius."""
    assert field.kpc_per_unit
    density, count, radius = (float(f"{value:.2g}") for value in np.exp(logs))
    expected = density * field.window.search_area.area * field.kpc_per_unit**2
    values = (LogNormal(expected, priors.ABUNDANCE_LOG_SD), count, radius / field.kpc_per_unit)
    return dict(zip(LEARNED, values, strict=True))


def log_rich(total: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """Return the log density of bright galaxies on the grid, given their radii at ten GCs."""
    of_counts, of_radii = log_count_density(total, COUNTS), log_radius_density(radius, RADII)
    of_number = len(total) * np.log(DENSITIES)
    return of_number[:, None, None] + of_counts.sum(axis=0)[:, None] + of_radii.sum(axis=0)


def share_below(total: np.ndarray | float, median: np.ndarray | float) -> np.ndarray:
    return special.expit(priors.TOTAL_COUNT.slope * np.log(total / median))


def log_count_density(total: np.ndarray, medians: np.ndarray) -> np.ndarray:
    share = share_below(total[:, None], medians)
    return np.log(share * (1 - share))


def log_radius_density(radius: np.ndarray, medians: np.ndarray) -> np.ndarray:
    return -0.5 * (np.log(radius[:, None] / medians) / priors.RADIUS_LOG_SD) ** 2
