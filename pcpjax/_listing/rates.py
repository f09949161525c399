"""How common hosts are, from the seeds of one field or of many; and each seed's chances then.

With Z the odds of a seed at unit rate, and B those of the sky outside every territory, a rate ρ
has the likelihood exp(ρ (B - area)) Π_seeds (1 + clump's odds + ρ Z). Another prior of totals and
radii only reweights the templates that make up Z and B.
"""

import itertools
import operator
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import shapely
from astropy.table import Table
from scipy import special
from scipy.spatial import KDTree

from pcpjax._field.field import Field, replace
from pcpjax._field.priors import Prior
from pcpjax._geometry.window import Window
from pcpjax._odds.weighing import Odds
from pcpjax._search.poor_hosts import rate_posterior
from pcpjax._search.run import Scanned
from pcpjax._sky import population, priors
from pcpjax._sky.hosts import radius_growth
from pcpjax._sky.population import COUNTS, DENSITIES, POOREST, RADII, THRESHOLDS
from pcpjax._sky.rich_cluster import host_at
from pcpjax._sky.source_model import SourceModel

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


class Rates(NamedTuple):
    """The hosts in a square kpc, at the nodes of a quadrature over what is unknown of them.

    Attributes:
        of_templates: (template, node): the rate that each template's odds are multiplied by.
        weights: Of the nodes. They sum to 1.
        mean, by_template: See `Chances`.
    """

    of_templates: np.ndarray
    weights: np.ndarray
    mean: float
    by_template: np.ndarray | None = None


class Abundance:
    """How common hosts are. This one is each field's own prior, and its subclasses are learned.

    Attributes:
        half_core: Of the cutout in which a candidate is sampled, in disc radii.
        log_sd: Of the prior of the number of hosts in that cutout.
    """

    half_core, log_sd = 8.0, priors.ABUNDANCE_LOG_SD

    def rate_templates(self, field: Field, scanned: Scanned) -> Rates:
        """Return the rates that a field's seeds are weighed with."""
        seen = (scanned.log_odds, scanned.log_clump_odds, scanned.blank.sum())
        stated = priors.abundance(field, usual=scanned.usual_hosts)
        rates, weights = rate_posterior(stated, scanned.area, *seen)
        return Rates(np.tile(rates, (len(scanned.templates), 1)), weights, float(rates @ weights))

    def focus(self, field: Field, model: SourceModel, listed: Any) -> tuple[Field, SourceModel]:
        """Return a field and its source model as the sampler should take them for a candidate."""
        return field, model

    def priors_for(self, cutout: Field) -> dict[str, float | Prior]:
        """Return the priors that a cutout takes from what was learned."""
        return {}

    def count_above(self, field: Field, scanned: Scanned) -> np.ndarray | float:
        """Return a field's part of `Population.above`, if `tabulate` needs it."""
        return 0.0

    def tabulate(self, field: Field, above: Any) -> dict[str, Table]:
        """Return the tables of what was learned. `above` is None if no galaxy is known."""
        return {}

    def encode(self) -> list | None:
        """Return the JSON values that `decode_abundance` takes."""
        return None


FIELD_PRIOR = Abundance()


@dataclass(frozen=True, eq=False)
class PooledRates(Abundance):
    """A population at one distance, learned from many tiles.

    Attributes:
        nodes: As from `population_draws`.
        learned: The posterior that they stand for. A stored scan lacks it.
    """

    nodes: np.ndarray
    learned: population.Population | None = None
    log_sd = population.LEARNED_LOG_SD

    def rate_templates(self, field: Field, scanned: Scanned) -> Rates:
        densities, counts, radii = self.nodes.T
        by_count, by_radius, is_poor = _prior_ratios(scanned, counts, radii)
        each = np.where(is_poor[:, None], _poor_rate(scanned), densities * by_count * by_radius)
        return Rates(each, np.full(len(densities), 1 / len(densities)), float(densities.mean()))

    def priors_for(self, cutout: Field) -> dict[str, float | Prior]:
        return population.state_priors(cutout, np.log(self.nodes).mean(axis=0))

    def count_above(self, field: Field, scanned: Scanned) -> np.ndarray:
        # A host that no seed has cannot be matched, and so counts as not known.
        def passing(total: np.ndarray) -> np.ndarray:
            return (total[:, None] > THRESHOLDS) & (total[:, None] <= priors.RICHEST_FAINT)

        chances, rich = chances_of(field, scanned, self), scanned.counted_rich(field)
        of_templates = passing(scanned.template_hosts.total)
        of_seeds = (chances.in_disc + chances.beside)[:, None] * (
            sum(scanned.template_shares()) @ of_templates
        )
        each = np.vstack([of_seeds, passing(host_at(rich, np).total)])
        known = KDTree(np.reshape([(one.x, one.y) for one in field.known], (-1, 2)) / scanned.kpc)
        unknown = known.query(np.vstack([scanned.places, rich[:, :2]]))[0] > scanned.disc
        unseen = chances.rate * scanned.blank @ of_templates[: len(scanned.blank)]
        return np.array([each.sum(axis=0), each[unknown].sum(axis=0)]) + unseen

    def tabulate(self, field: Field, above: Any) -> dict[str, Table]:
        assert self.learned is not None
        self.learned.above = above
        return {"population": self.learned.table(with_known=above is not None)}

    def encode(self) -> list:
        return self.nodes.tolist()


def chances_of(field: Field, scanned: Scanned, abundance: Abundance = FIELD_PRIOR) -> Chances:
    """Return each seed's chances, which at rate ρ are as ρ Z_disc : ρ Z_beside : clump : 1."""
    rates = abundance.rate_templates(field, scanned)
    hosts = [
        np.log(shares @ rates.of_templates + 1e-300) + scanned.log_odds[:, None]
        for shares in scanned.template_shares()
    ]
    logs = np.broadcast_arrays(*hosts, scanned.log_clump_odds[:, None], 0.0)
    in_disc, beside, clump, _ = np.minimum(special.softmax(logs, axis=0) @ rates.weights, 1.0)
    return Chances(in_disc, beside, clump, rates.mean, rates.by_template)


class Tally(NamedTuple):
    """All that some sky says of the population. It is small, however many seeds that sky has."""

    log_likelihood: np.ndarray


def tally(field: Field, scanned: Scanned) -> Tally:
    """Return the log likelihood of each population on the grid."""
    return Tally(_log_likelihood(field, scanned))


def learn_rates(tallies: Iterable[Tally]) -> population.Population:
    """Return the posterior of the population, going through the tallies once."""
    likelihood = sum(one.log_likelihood for one in tallies)
    return population.Population(likelihood, np.zeros((2, len(THRESHOLDS))))


def within(field: Field, scanned: Scanned, core: shapely.Geometry) -> tuple[Field, Scanned]:
    """Return a field whose window is `core`, and its scan with only the seeds and area there."""
    kept = shapely.contains_xy(core, *(scanned.places * scanned.kpc).T)
    share = core.area / field.window.search_area.area
    of_seeds = ("places", *Odds._fields, "log_clump_odds")
    seeds = {name: getattr(scanned, name)[kept] for name in of_seeds}
    shares = {name: getattr(scanned, name) * share for name in ("area", "usual_hosts", "blank")}
    return replace(field, window=Window(core)), scanned._replace(**shares, **seeds)


def population_draws(estimates: population.Population) -> np.ndarray:
    """Return (node, 3) densities, median counts and median radii, all of one weight.

    Their logs have the posterior's mean and covariance, so they move smoothly with the data.
    """
    mean, covariance = estimates.log_moments()
    variances, vectors = np.linalg.eigh(covariance)
    return np.exp(mean + _normal_nodes() @ (vectors * np.sqrt(variances.clip(0))) @ vectors.T)


def _normal_nodes() -> np.ndarray:
    """Return 32 points whose moments are a standard normal's in three dimensions, up to the fifth.

    An icosahedron's corners and a dodecahedron's are each a spherical 5-design (Delsarte, Goethals
    and Seidel 1977). Their radii give the mean r² = 3 and the mean r⁴ = 15.
    """
    golden, signs = (1 + np.sqrt(5)) / 2, np.array(list(itertools.product((1, -1), repeat=3)))

    def turn(corner: tuple[float, ...]) -> np.ndarray:
        return np.vstack([np.roll(signs[:4] * corner, k, axis=1) for k in range(3)])

    twelve = turn((0, 1, golden)) * np.sqrt((3 + np.sqrt(10)) / (1 + golden**2))
    twenty = np.vstack([signs, turn((0, golden, 1 / golden))]) * np.sqrt((3 - np.sqrt(3.6)) / 3)
    return np.vstack([twelve, twenty])


def _poor_rate(scanned: Scanned) -> float:
    """Return the prior mean of the hosts in a square kpc, which the poorest keep."""
    return scanned.usual_hosts / scanned.area * np.exp(priors.ABUNDANCE_LOG_SD**2 / 2)


def _prior_ratios(
    scanned: Scanned, counts: np.ndarray, radii: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Return each template's prior under these medians over the default's, and which are poor."""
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
    by_count, by_radius, is_poor = _prior_ratios(scanned, COUNTS, RADII)
    by_count, by_radius = (by_count * ~is_poor[:, None]).astype("f4"), by_radius.astype("f4")
    ratios = (by_count[:, :, None] * by_radius[:, None]).reshape(len(is_poor), -1)
    shares = operator.add(*scanned.template_shares()).astype("f4")
    of_poor = np.log(_poor_rate(scanned) * (shares @ is_poor) + 1e-300) + scanned.log_odds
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
