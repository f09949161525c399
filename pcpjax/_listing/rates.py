"""How common hosts are, from the seeds of one field or of many; and each seed's chances then.

With Z the odds of a seed at unit rate, and B those of the sky outside every territory, a rate ρ
has the likelihood exp(ρ (B - area)) Π_seeds (1 + clump's odds + ρ Z). Another prior of totals and
radii only reweights the templates that make up Z and B.
"""

import operator
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import shapely
from scipy import special
from scipy.spatial import KDTree

from pcpjax._field.field import Field, only_rows, replace
from pcpjax._geometry.window import Window
from pcpjax._listing import shells
from pcpjax._odds.weighing import Odds
from pcpjax._search.poor_hosts import rate_posterior
from pcpjax._search.run import Scanned
from pcpjax._sky import population, priors
from pcpjax._sky.hosts import radius_growth
from pcpjax._sky.population import COUNTS, DENSITIES, POOREST, RADII, THRESHOLDS
from pcpjax._sky.rich_cluster import host_at

_DRAWS = 32
_LOG_ODDS = np.arange(-8, 24, 0.125)  # at unit rate; past the ends the likelihood is 1 or linear


class Chances(NamedTuple):
    """For each seed: of a host in its disc, of one beside it, and of a clump.

    Attributes:
        rate: Of all hosts in a square kpc, as the odds were weighed.
        by_template: With a range of distances, the rate at each template's distance.
    """

    in_disc: np.ndarray
    beside: np.ndarray
    clump: np.ndarray
    rate: float
    by_template: np.ndarray | None = None


def chances_of(field: Field, scanned: Scanned, estimates: np.ndarray | None) -> Chances:
    """Under `population_draws`, or the rates of `learn_shells`; or else under the field's prior."""
    by_template = None
    if field.frame.distance_range and estimates is not None:
        by_template = shells.SHELLS * estimates[shells.shell_of(field, scanned.log_distances)]
        drawn, each = estimates.sum(keepdims=True), by_template[:, None]
    elif estimates is None:
        seen = (scanned.log_odds, scanned.log_clump_odds, scanned.blank.sum())
        rates, weights = rate_posterior(priors.abundance(field), scanned.area, *seen)
        drawn = rates[_even_draws(weights)]
        each = np.tile(drawn, (len(scanned.templates), 1))
    else:
        drawn, counts, radii = estimates.T
        by_count, by_radius, is_poor = _prior_ratios(scanned, counts, radii)
        each = np.where(is_poor[:, None], _poor_rate(field), drawn * by_count * by_radius)
    hosts = [
        np.log(shares @ each + 1e-300) + scanned.log_odds[:, None]
        for shares in scanned.template_shares()
    ]
    logs = np.broadcast_arrays(*hosts, scanned.log_clump_odds[:, None], 0.0)
    in_disc, beside, clump, _ = special.softmax(logs, axis=0).mean(axis=-1)
    return Chances(in_disc, beside, clump, float(drawn.mean()), by_template)


class Tally(NamedTuple):
    """All that some sky says of the population. It is small, however many seeds that sky has."""

    log_likelihood: np.ndarray


def tally(field: Field, scanned: Scanned) -> Tally:
    return Tally(_log_likelihood(field, scanned))


def learn_rates(tallies: Iterable[Tally]) -> population.Population:
    """Its `above` is left at zero. The tallies are gone through once."""
    likelihood = sum(one.log_likelihood for one in tallies)
    return population.Population(likelihood, np.zeros((2, len(THRESHOLDS))))


def within(field: Field, scanned: Scanned, core: shapely.Geometry) -> tuple[Field, Scanned]:
    """To be counted with only the seeds, rich hosts and area in this part of the search area."""
    kept = shapely.contains_xy(core, *(scanned.places * scanned.kpc).T)
    share = core.area / field.window.search_area.area
    of_seeds = ("places", *Odds._fields, "log_clump_odds")
    seeds = {name: getattr(scanned, name)[kept] for name in of_seeds}
    rows = np.flatnonzero(shapely.contains_xy(core, field.x, field.y))
    part = scanned._replace(area=scanned.area * share, blank=scanned.blank * share, **seeds)
    return replace(only_rows(field, rows), window=Window(core)), part


def population_draws(estimates: population.Population) -> np.ndarray:
    """(draw, 3): densities, median counts and median radii."""
    cells = np.unravel_index(_even_draws(estimates.posterior.ravel()), estimates.posterior.shape)
    return np.column_stack(
        [axis[own] for axis, own in zip((DENSITIES, COUNTS, RADII), cells, strict=True)]
    )


def _even_draws(chances: np.ndarray) -> np.ndarray:
    return np.searchsorted(np.cumsum(chances), (np.arange(_DRAWS) + 0.5) / _DRAWS)


def _poor_rate(field: Field) -> float:
    """Return the prior mean of the hosts in a square kpc, which the poorest keep."""
    area = field.window.search_area.area / priors.kiloparsec(field) ** 2
    return priors.usual_hosts(field) / area * np.exp(priors.ABUNDANCE_LOG_SD**2 / 2)


def _prior_ratios(
    scanned: Scanned, counts: np.ndarray, radii: np.ndarray
) -> tuple[np.ndarray, ...]:
    """(template, value): its prior under these medians over the default's; and which are poor."""
    host = scanned.template_hosts
    pairs = (
        (population.log_count_density, host.total, counts, priors.TOTAL_COUNT.median),
        (
            population.log_radius_density,
            host.radius / radius_growth(host.total),
            radii,
            priors.RADIUS_KPC,
        ),
    )
    ratios = (np.exp(f(own, new) - f(own, np.array([usual]))) for f, own, new, usual in pairs)
    return (*ratios, host.total <= POOREST)


def _log_likelihood(field: Field, scanned: Scanned) -> np.ndarray:
    """On the population's grid."""
    by_count, by_radius, is_poor = _prior_ratios(scanned, COUNTS, RADII)
    by_count, by_radius = (by_count * ~is_poor[:, None]).astype("f4"), by_radius.astype("f4")
    ratios = (by_count[:, :, None] * by_radius[:, None]).reshape(len(is_poor), -1)
    shares = operator.add(*scanned.template_shares()).astype("f4")
    of_poor = np.log(_poor_rate(field) * (shares @ is_poor) + 1e-300) + scanned.log_odds
    others = np.logaddexp(np.logaddexp(0, scanned.log_clump_odds), of_poor)
    log_odds = np.log(shares @ ratios + 1e-30) + (scanned.log_odds - others)[:, None]
    # Each seed is shared between two bins of its odds, so that the densities cost nothing more.
    place = (log_odds.clip(_LOG_ODDS[0], _LOG_ODDS[-2]) - _LOG_ODDS[0]) / np.diff(_LOG_ODDS)[0]
    bins = place.astype(int) + len(_LOG_ODDS) * np.arange(ratios.shape[1])
    size, above = len(_LOG_ODDS) * ratios.shape[1], (place % 1).ravel()
    counts = np.bincount(bins.ravel(), 1 - above, size) + np.bincount(bins.ravel() + 1, above, size)
    of_seeds = (
        np.log1p(np.outer(DENSITIES, np.exp(_LOG_ODDS))) @ counts.reshape(-1, len(_LOG_ODDS)).T
    )
    of_seeds += np.maximum(log_odds - _LOG_ODDS[-2], 0).sum(axis=0)
    blank = (scanned.blank @ ratios[: len(scanned.blank)]).reshape(len(COUNTS), -1)
    expected = scanned.area * (1 - population.share_below(POOREST, COUNTS))[:, None]
    rich = host_at(scanned.counted_rich(field), np)
    return (
        of_seeds.reshape(len(DENSITIES), *blank.shape)
        + DENSITIES[:, None, None] * (blank - expected)
        + population.log_rich(rich.total, rich.radius / radius_growth(rich.total))
    )


def count_above(field: Field, scanned: Scanned, draws: np.ndarray) -> np.ndarray:
    """See `Population`. A host that no seed has cannot be matched, and so counts as not known."""

    chances = chances_of(field, scanned, draws)

    def passing(total: np.ndarray) -> np.ndarray:
        return (total[:, None] > THRESHOLDS) & (total[:, None] <= priors.RICHEST_FAINT)

    rich, of_templates = (
        scanned.counted_rich(field),
        passing(scanned.template_hosts.total),
    )
    of_seeds = (chances.in_disc + chances.beside)[:, None] * (
        sum(scanned.template_shares()) @ of_templates
    )
    each = np.vstack([of_seeds, passing(host_at(rich, np).total)])
    known = KDTree(np.reshape([(one.x, one.y) for one in field.known], (-1, 2)) / scanned.kpc)
    unknown = known.query(np.vstack([scanned.places, rich[:, :2]]))[0] > scanned.disc
    unseen = draws[:, 0].mean() * scanned.blank @ of_templates[: len(scanned.blank)]
    return np.array([each.sum(axis=0), each[unknown].sum(axis=0)]) + unseen
