"""From a field's scan to its candidates and their members."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely
from astropy.table import Table
from scipy import sparse, special
from scipy.spatial import KDTree

from pcpjax._analysis.peaks import LEAST_BAYES_FACTOR, LEAST_PROBABILITY
from pcpjax._field.field import Field
from pcpjax._field.objects import is_measured
from pcpjax._fit.flags import add_place_flags
from pcpjax._fit.scan_members import BACKGROUND, CONTAMINANT, OTHER_HOST
from pcpjax._fit.tables import LEAST_MEMBERSHIP, QUANTILES, Figures, tabulate_candidates
from pcpjax._listing import shells
from pcpjax._listing.rates import Chances
from pcpjax._odds.motions import motion_quantiles
from pcpjax._odds.templates import normal_points
from pcpjax._odds.weighing import systematic_draws
from pcpjax._photometry import distance
from pcpjax._search.run import Scanned
from pcpjax._sky.hosts import MOTION, Host
from pcpjax._sky.kinds import LIKELY, Hints, add_kinds, lost_likelihood
from pcpjax._sky.rich_cluster import host_at
from pcpjax._sky.source_model import SourceModel
from pcpjax._sky.stored import describe_hosts
from pcpjax._sky.totals import complete_hosts, draw_unknowns

MOST_BAYES_FACTOR = 1e6  # past this, the model's own errors matter more


class Listing(NamedTuple):
    """A field's candidates, the rich hosts first.

    Attributes:
        members: For each source, the columns of the table of members, with `host` as a number.
    """

    candidates: Table
    members: dict[str, np.ndarray]


def listed_seeds(field: Field, scanned: Scanned, chances: Chances) -> tuple[np.ndarray, np.ndarray]:
    """Return the seeds that stand out from the prior and from rich hosts, with Bayes factors."""
    rows = np.flatnonzero(chances.in_disc >= LEAST_PROBABILITY)
    rows = rows[KDTree(scanned.rich[:, :2]).query(scanned.places[rows])[0] > 2 * scanned.disc]
    area, radius = field.window.search_area, scanned.disc * scanned.kpc
    centres, areas = shapely.points(scanned.places[rows] * scanned.kpc), np.full(len(rows), np.pi)
    outline = area.boundary
    shapely.prepare(outline)
    cut = shapely.dwithin(outline, centres, radius)
    areas[cut] = (
        shapely.area(shapely.intersection(shapely.buffer(centres[cut], radius), area)) / radius**2
    )
    odds = chances.in_disc[rows] / np.maximum(1 - chances.in_disc[rows], 1e-12)
    factors = odds / np.expm1(chances.rate * np.maximum(areas, 1e-3) * scanned.disc**2)
    strong = factors >= LEAST_BAYES_FACTOR
    return rows[strong], np.minimum(factors[strong], MOST_BAYES_FACTOR)


def find_carried(source_model: SourceModel, scanned: Scanned, chances: Chances) -> np.ndarray:
    """Return the rows of the sources that a list depends on: members, and likely GCs."""
    is_carried = source_model.gc_chances(scanned.odds) > LIKELY
    is_carried[scanned.rich_intensity[:, 1].astype(int)] = True
    for shares, is_listed in (
        (scanned.host_shares, chances.in_disc >= LEAST_PROBABILITY),
        (scanned.clump_shares, chances.clump > LIKELY),
    ):
        seed, source = shares[:, :2].T.astype(int)
        is_carried[source[is_listed[seed]]] = True
    return np.flatnonzero(is_carried)


def list_candidates(
    field: Field, source_model: SourceModel, scanned: Scanned, chances: Chances
) -> Listing:
    seeds, factors = listed_seeds(field, scanned, chances)
    n_rich, probability = len(scanned.rich), np.minimum(chances.in_disc[seeds], 1 - 1e-6)
    shares = _Shares(scanned, chances)
    if_real = sparse.vstack([shares.rich, shares.hosts[seeds]], format="csr")

    def both(of_rich: np.ndarray | float, of_seeds: np.ndarray | float) -> np.ndarray:
        return np.r_[np.broadcast_to(of_rich, n_rich), np.broadcast_to(of_seeds, len(seeds))]

    source_model = distance.member_model(field, source_model)
    traits, scatter = _traits(field, source_model, scanned, seeds, chances)
    traits |= _motions(field, source_model, if_real, traits["total_count"][0])
    # The odds in the disc, and those beside it, each err by one over the root of their templates.
    variance = (1 - probability) ** 2 / scanned.in_disc[seeds]
    variance += chances.beside[seeds] ** 2 / np.maximum(1 - scanned.in_disc[seeds], 1e-3)
    of_rich = scanned.rich_log_odds - np.log(chances.rate * np.pi * scanned.disc**2)
    figures = Figures(
        centres=np.vstack([scanned.rich[:, :2], scanned.places[seeds]]) * scanned.kpc,
        probability=both(special.expit(scanned.rich_log_odds), probability),
        probability_error=both(0.0, probability * np.sqrt(variance / scanned.effective[seeds])),
        bayes_factor=both(np.exp(of_rich.clip(max=np.log(MOST_BAYES_FACTOR))), factors),
        position_error=scatter,
        members=if_real.sum(axis=1),
        traits=traits,
    )
    table, of_galaxies = tabulate_candidates(field, figures), shares.rich.sum(axis=0)
    add_place_flags(field, table, both(1, 0) > 0, if_real @ of_galaxies, if_real @ shares.free)
    declared = [place for place, galaxy in enumerate(field.galaxies) if not is_measured(galaxy)]
    hints = Hints(
        np.isin(np.arange(len(table)), declared),
        lost_likelihood(if_real).sum(axis=1),
        both(0.0, chances.clump[seeds]),
        if_real,
        scanned.odds,
        np.isin(np.arange(len(field)), scanned.on_structure),
    )
    add_kinds(table, hints, field, source_model)
    taken = sparse.vstack([shares.rich, shares.expected(chances.in_disc)[seeds]], format="csr")
    return Listing(table, _members(shares, taken, if_real, n_rich))


class _Shares:
    """How each source divides between all that it may belong to.

    Attributes:
        hosts: (seed, source), if there is a host at that seed.
        rich: (rich host, source).
    """

    def __init__(self, scanned: Scanned, chances: Chances) -> None:
        def matrix(entries: np.ndarray, rows: int) -> sparse.csr_array:
            places = tuple(entries[:, :2].T.astype(int))
            return sparse.csr_array((entries[:, 2], places), shape=(rows, len(scanned.free)))

        self.hosts = matrix(scanned.host_shares, len(scanned.places))
        poor = (chances.in_disc + chances.beside) @ self.hosts
        clumps = chances.clump @ matrix(scanned.clump_shares, len(scanned.places))
        self._scale = 1 / np.maximum(poor + clumps, 1)
        rich = matrix(scanned.rich_intensity, len(scanned.rich))
        rest = scanned.free + scanned.contaminants + rich.sum(axis=0)
        left = (1 - (poor + clumps) * self._scale) / rest
        self.rich, self.free, self.poor = (
            (rich * left).tocsr(),
            scanned.free * left,
            poor * self._scale,
        )
        self.contaminants = scanned.contaminants * left + clumps * self._scale

    def expected(self, chances: np.ndarray) -> sparse.csr_array:
        return (self.hosts * chances[:, None] * self._scale).tocsr()


def _members(
    shares: _Shares, taken: sparse.csr_array, if_real: sparse.csr_array, n_rich: int
) -> dict[str, np.ndarray]:
    """Return the members' columns. `taken` and `if_real` are (candidate, source)."""
    entries, best = taken.tocoo(), np.zeros(taken.shape[1], int)
    of_best, of_best_if_real = np.zeros((2, len(best)))
    order = np.argsort(entries.data, kind="stable")
    order = order[entries.data[order] > LEAST_MEMBERSHIP]
    order = order[::-1][np.unique(entries.col[order][::-1], return_index=True)[1]]
    rows, sources = entries.row[order], entries.col[order]
    best[sources], of_best[sources] = rows + 1, entries.data[order]
    if len(order):
        of_best_if_real[sources] = if_real[rows, sources]
    unlisted = np.maximum(shares.poor - taken[n_rich:].sum(axis=0), 0)
    chances = np.stack([shares.free, shares.contaminants, unlisted, of_best])
    codes = np.array([BACKGROUND, CONTAMINANT, OTHER_HOST, 1])[chances.argmax(axis=0)]
    return {
        "host": np.where(codes > 0, best, codes),
        "p_host": chances.max(axis=0),
        "p_background": shares.free,
        "p_galaxy": shares.rich.sum(axis=0),
        "p_udg": shares.poor,
        "candidate": best,
        "p_candidate": of_best,
        "p_candidate_if_real": of_best_if_real,
        "p_gc": (1 - shares.contaminants).clip(0, 1),
    }


def _traits(
    field: Field, source_model: SourceModel, scanned: Scanned, seeds: np.ndarray, chances: Chances
) -> tuple[dict, np.ndarray]:
    """Return quantiles and the centres' scatter, by Laplace's method or from each disc's draws."""

    def in_field_units(host: Host) -> dict[str, np.ndarray]:
        return describe_hosts(source_model, host._replace(radius=host.radius * scanned.kpc))

    variances, vectors = np.linalg.eigh(scanned.rich_covariance)
    roots, number = vectors * np.sqrt(variances.clip(0))[:, None], scanned.draws.shape[1]
    rich = host_at(scanned.rich[:, None] + (roots @ normal_points(number)).mT, np)
    of_rich, of_templates = in_field_units(rich), in_field_units(scanned.template_hosts)
    draws, in_disc = scanned.draws[seeds], scanned.is_in_disc[seeds]
    farther = np.zeros((len(scanned.rich) + len(seeds), number))
    if chances.by_template is not None:
        again = systematic_draws(chances.by_template[draws])
        draws, in_disc = (np.take_along_axis(own, again, axis=1) for own in (draws, in_disc))
        scatter = np.random.default_rng(0).permutation(normal_points(number)[0])
        far = shells.rich_distances(field, rich, scatter), scanned.log_distances
        for described, log_distance in zip((of_rich, of_templates), far, strict=True):
            described["distance"] = distance.megaparsecs(field, log_distance)
            for name in ("radius", "half_number_radius"):
                described[f"{name}_kpc"] = described[name] / scanned.kpc * np.exp(log_distance)
        farther = np.vstack([far[0], far[1][draws]])
    drawn = {name: np.vstack([own, of_templates[name][draws]]) for name, own in of_rich.items()}
    for axis, places in zip("xy", scanned.places[seeds].T, strict=True):
        drawn[axis][len(scanned.rich) :] += places[:, None]
        drawn[axis] *= scanned.kpc
    unknowns, kpc = draw_unknowns(np.arange(number)), scanned.kpc / np.exp(farther)
    drawn = complete_hosts(drawn, field, source_model.share_error, unknowns, kpc)
    counted = np.vstack([np.ones(rich.x.shape, bool), in_disc])
    counted |= ~counted.any(axis=1, keepdims=True)
    places = (np.outer(counted.sum(axis=1), QUANTILES)).astype(int)
    traits = {}
    for name in (name for name in of_rich if name not in ("x", "y", "angle")):
        values = np.where(counted, drawn[name], np.inf)
        traits[name] = np.take_along_axis(np.sort(values, axis=1), places, axis=1).T
    offsets = np.hypot(rich.x - scanned.rich[:, :1], rich.y - scanned.rich[:, 1:2])
    offsets = np.vstack([offsets, np.hypot(*scanned.template_hosts[:2])[draws]])
    return traits, scanned.kpc * np.sqrt(np.sum(offsets**2 * counted, 1) / counted.sum(axis=1) / 2)


def _motions(
    field: Field, source_model: SourceModel, members: sparse.csr_array, totals: np.ndarray
) -> dict[str, np.ndarray]:
    """Return traits from each candidate's members; none if the catalogue has no velocities."""
    if not (velocities := source_model.velocities):
        return {}
    sources, found = velocities.of(field.columns, len(field)), np.empty((2, 3, len(totals)))
    for row, (start, end) in enumerate(pairwise(members.indptr)):
        near, chances = sources.part(members.indices[start:end]), members.data[start:end]
        found[..., row] = motion_quantiles(velocities, near, chances, totals[row])
    return dict(zip(MOTION, found, strict=True))
