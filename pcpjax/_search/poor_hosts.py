"""Weighing each seed four ways: a host in its disc, one beside it, a clump, or nothing."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
import shapely
from scipy import sparse, special
from scipy.spatial import KDTree

from pcpjax._field.priors import Prior
from pcpjax._geometry.spacing import keep_apart
from pcpjax._odds.clumps import ClumpWeigher
from pcpjax._odds.region import Region
from pcpjax._odds.screening import Screen
from pcpjax._odds.templates import centred
from pcpjax._odds.weighing import BLOCK, NEIGHBOURS, Odds, Patches, Weigher
from pcpjax._process.cluster_number import prior_mean
from pcpjax._search.environment import Environment
from pcpjax._search.halo_errors import halo_errors

# The least odds that keep a seed: by the rough templates, by one block, and for more blocks.
_LEAST_ROUGH, _LEAST_KEPT, _LEAST_CAREFUL = 0.004, 0.012, 0.06
_MOST_OF_CLUMPS = 4 * BLOCK
_ROUGHEST = 0.012  # the Monte Carlo error of a probability, past which all the templates are used
_RIVALS, _BLANK_AREA, _BLANKS = 4, 25.0, (64, 2048)
_MOST_OF_HALOS = 0.1  # the variance of a log, beyond which its linear form is no guide
_LATENT_RATES = np.linspace(-5, 5, 81)


class Weighed(NamedTuple):
    """One kind of cluster at each seed. `shares` is each neighbour's chance of being a member."""

    patches: Patches
    odds: Odds
    shares: np.ndarray


class Clumps(NamedTuple):
    """The clumps of all kinds at each seed, at their own rates."""

    patches: Patches
    log_odds: np.ndarray
    shares: np.ndarray

    def part(self, rows: np.ndarray) -> "Clumps":
        return Clumps(self.patches.part(rows), self.log_odds[rows], self.shares[rows])

    def put(self, rows: np.ndarray, others: "Clumps") -> None:
        for column, values in zip(jax.tree.leaves(self), jax.tree.leaves(others), strict=True):
            column[rows] = values


class PoorHosts:
    """The seeds of a field, weighed.

    Attributes:
        rate: The number in a square kpc that the field itself suggests.
        blank: For each of the first templates, its part of the odds at unit rate of a host that
            lies in no seed's territory.
    """

    def __init__(self, environment: Environment, screen: Screen, report: Callable[[float], None]):
        self.environment, self.region = environment, environment.region
        region, stated = self.region, environment.field_priors
        self._abundance, self._area = stated.environment["expected_udgs"], region.search_area.area
        self.rate = prior_mean(self._abundance) / self._area
        self._clump_rates = stated.clump_rates / self._area
        # An unknown distance is one more trait, and takes more templates.
        self._block = BLOCK * (2 if region.field.frame.distance_range else 1)
        self.of_hosts = Weigher(region, stated, 16 * self._block)
        self.of_clumps = ClumpWeigher(region, stated, _MOST_OF_CLUMPS)
        self._halo_errors = halo_errors(region, environment.clusters)

        seeds = screen.seeds(environment.intensity, np.log(_LEAST_ROUGH / self.rate))
        places = seeds.places[keep_apart(seeds.places, 2 * region.disc)]
        self._weigh(places, None, is_last=False)
        report(0.25)
        for round_ in range(2):
            self._refit_background()
            strengths = self._log_odds()
            order = np.argsort(-strengths[0], kind="stable")
            places = self._modes()[order]
            kept = keep_apart(places, 2 * region.disc)
            self._weigh(places[kept], order[kept], is_last=round_ == 1)
            if round_ == 0:
                self.blank = self._blank()
                seen = (self.hosts.odds.log_odds, self._log_odds()[1], self.blank.sum())
                self.rate = np.dot(*rate_posterior(self._abundance, self._area, *seen))
            report(0.5 + round_ / 2)
        self.blank = self._blank()

    def _log_odds(self) -> np.ndarray:
        """Return the log odds of a host and of a clump, as (kind, seed)."""
        return np.stack([self.hosts.odds.log_odds + np.log(self.rate), self.clumps.log_odds])

    def _claims(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows of each seed's neighbours, and each one's chance of belonging to it."""
        logs = self._log_odds()
        chances = np.exp(logs - np.logaddexp(np.logaddexp(*logs), 0))
        kinds: list[Weighed | Clumps] = [self.hosts, self.clumps]
        claims = [chance[:, None] * own.shares for chance, own in zip(chances, kinds, strict=True)]
        return np.hstack([own.patches.rows for own in kinds]), np.hstack(claims)

    def _rest_with_claims(self) -> np.ndarray:
        """Return the intensity at each source that gives the seeds their expected share of it."""
        rows, claims = self._claims()
        taken = np.bincount(rows.ravel() + 1, claims.ravel(), len(self.region) + 1)[1:]
        return self.environment.intensity / (1 - np.minimum(taken, 0.999))

    def _gc_chances(self, patches: Patches) -> np.ndarray:
        """Return each neighbour's chance of being a GC, as (place, neighbour)."""
        contaminants = self.environment.background.contaminants
        return np.append(1 - contaminants / self.environment.intensity, 0)[patches.rows]

    def _with_variance(self, patches: Patches) -> Patches:
        """Add the variance of the free GCs' log density, as far as they are a member's rival."""
        background, intensity = self.environment.background, self.environment.intensity
        free = np.append(background.free / intensity, 0)[patches.rows]
        gcs = self._gc_chances(patches)
        share = np.sum(free * gcs, axis=1) / (np.sum(gcs, axis=1) + 1e-9)
        variance = background.log_variance(patches.places, intensity)
        return patches._replace(variance=share**2 * variance)

    def _with_halos(self, patches: Patches) -> Patches:
        """Add the variance of a giant's halo, which was fitted with any dwarf's GCs in it."""
        intensity, rows = self.environment.intensity, patches.rows
        gcs = self._gc_chances(patches)
        weights = gcs / np.append(intensity, 1)[rows] / (gcs.sum(axis=1, keepdims=True) + 1e-9)
        is_source = rows >= 0
        places = np.nonzero(is_source)[0], rows[is_source]
        means = sparse.csr_array((weights[is_source], places), (len(rows), len(self.region)))
        variance = (means @ self._halo_errors).power(2).sum(axis=1)
        return patches._replace(variance=patches.variance + np.minimum(variance, _MOST_OF_HALOS))

    def _refit_background(self) -> None:
        background = self.environment.background
        background.fit(self._rest_with_claims() - background.intensity)

    def _weigh(self, places: np.ndarray, earlier: np.ndarray | None, is_last: bool) -> None:
        """Weigh these places, which come strongest first. Until the last time, drop the weakest.

        Args:
            earlier: Each one's row among the present seeds.
        """
        claimed, stronger = np.zeros(len(places)), None
        if earlier is not None:
            rows, claims = (column[earlier] for column in self._claims())
            claimed, stronger = claims[:, :NEIGHBOURS].sum(axis=1), _Stronger(rows, claims)
        everywhere = np.vstack([places, np.full((_RIVALS + 1, 2), 1e9)])
        nearest = KDTree(everywhere).query(places, _RIVALS + 1)[1][:, 1:]
        rivals, seeds = everywhere[nearest] - places[:, None], np.arange(len(places))

        def rest_at(patches: Patches, seeds: np.ndarray) -> np.ndarray:
            rest = np.append(self.environment.intensity, 1.0)[patches.rows]
            taken = stronger.claims(seeds, patches.rows) if stronger else 0.0
            return rest / (1 - np.minimum(taken, 0.999))

        patches = self._with_variance(self.of_hosts.patches(places))
        rest = rest_at(patches, seeds)
        # The odds need the background that there would be with no host, and so with its members.
        alone = rest * np.minimum(1 + claimed * patches.variance, 3)[:, None]
        patches = self._with_halos(patches)
        odds = self.of_hosts.odds(patches, alone, rivals, self._block)
        careful = odds.log_odds > np.log(_LEAST_CAREFUL / self.rate)
        if is_last:
            self.of_hosts.improve(odds, careful, patches, alone, rivals, 4 * self._block)
            chance = special.expit(odds.log_odds + np.log(self.rate)) * odds.in_disc
            is_rough = (
                np.maximum(chance * (1 - chance), 0.1 * chance) > _ROUGHEST * odds.effective**0.5
            )
            self.of_hosts.improve(
                odds, careful & is_rough, patches, alone, rivals, 16 * self._block
            )
        else:
            # A wide host's centre is lost if a handful of templates has to place it.
            radii = self.of_hosts.templates.host.radius[odds.draws[:, ::16]].mean(axis=1)
            is_lost = (odds.effective < 8) & (radii > self.region.disc)
            self.of_hosts.improve(odds, careful & is_lost, patches, alone, rivals, 8 * BLOCK)
            seeds = np.flatnonzero(odds.log_odds > np.log(_LEAST_KEPT / self.rate))
        patches, odds = patches.part(seeds), odds.part(seeds)
        shares = self.of_hosts.member_shares(patches, rest[seeds], odds.draws)
        self.hosts = Weighed(patches, odds, shares)

        def weigh_clumps(rows: np.ndarray, number: int) -> Clumps:
            patches = self.of_clumps.patches(places[rows])
            found = self.of_clumps.weigh(patches, rest_at(patches, rows), rivals[rows], number)
            return Clumps(patches, *found.pool(self._clump_rates))

        if earlier is None:
            self.clumps = weigh_clumps(seeds, BLOCK)
            return
        # A territory's odds hardly change as its seed moves, so most clumps are weighed once.
        self.clumps = self.clumps.part(earlier[seeds])
        if is_last:
            least = np.log(_LEAST_CAREFUL)
            again = np.flatnonzero(careful | (self.clumps.log_odds > least))
            self.clumps.put(again, weigh_clumps(again, BLOCK))
            again = np.flatnonzero(careful & (self.clumps.log_odds > least))
            self.clumps.put(again, weigh_clumps(again, _MOST_OF_CLUMPS))

    def _modes(self) -> np.ndarray:
        """Return the mode of each seed's centres, by mean shift with a kernel of half a disc."""
        x, y = np.array(self.of_hosts.templates.host[:2], np.float32)[:, self.hosts.odds.draws]
        weights = np.ones_like(x)
        for _ in range(5):
            shift = np.array([np.vecdot(weights, own) for own in (x, y)]) / weights.sum(axis=1)
            squares = (x - shift[0, :, None]) ** 2 + (y - shift[1, :, None]) ** 2
            weights = np.exp(squares * np.float32(-2 / self.region.disc**2))
        return self.hosts.patches.places + shift.T

    def _blank(self) -> np.ndarray:
        """Return `blank`, from the mean likelihood ratio on a lattice of places."""
        places, cell = blank_places(self.region, self.hosts.patches.places, _BLANKS[1])
        patches = self._with_halos(self._with_variance(self.of_hosts.patches(places)))
        rest = np.append(self._rest_with_claims(), 1.0)[patches.rows]
        logs = self.of_hosts.centred_log_weights(patches, rest)
        # A likelihood ratio averages 1 over the whole sky, so no part of the sky can hold more.
        prior = np.exp(centred(self.of_hosts.templates.part(slice(logs.shape[1]))).log_weight)
        return np.minimum(cell * sum_blanks(logs, self.rate, self.region.disc), self._area * prior)


def blank_places(region: Region, seeds: np.ndarray, most: int) -> tuple[np.ndarray, float]:
    """Return a lattice of places in no seed's territory, and the area that each stands for."""
    area, (low, high) = region.search_area.area, np.reshape(region.search_area.bounds, (2, 2))
    wanted = np.clip(area / _BLANK_AREA, _BLANKS[0], most) * np.prod(high - low) / area
    steps = np.arange(int(min(wanted, 1e6)))[:, None] + 0.5
    places = low + (high - low) * (steps * [1 / len(steps), (np.sqrt(5) - 1) / 2] % 1)
    places = places[shapely.intersects_xy(region.search_area, *places.T)]
    return places[KDTree(seeds).query(places)[0] > 2 * region.disc], area / max(len(places), 1)


def sum_blanks(log_weights: np.ndarray, rate: float, disc: float) -> np.ndarray:
    """Sum each template's weight over the places of a lattice."""
    weights = np.exp(np.minimum(log_weights, 30.0), dtype=float)
    # A place that deserved a seed must not pass for a whole cell of such places.
    most = max(_LEAST_KEPT / (rate * disc**2), 1.0)
    return np.sum(weights / np.maximum(weights.sum(axis=1, keepdims=True) / most, 1.0), axis=0)


def rate_posterior(
    abundance: Prior, area: float, log_odds: np.ndarray, log_clumps: np.ndarray, blank: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return rates of hosts in a square kpc, and their posterior chances given one field.

    The likelihood of a rate ρ is exp(ρ (blank - area)) Π_seeds (1 + clump's odds + ρ odds).
    """
    rates = abundance.quantile(special.ndtr(_LATENT_RATES)).clip(1e-12) / area
    seeds = np.logaddexp(0, np.log(rates)[:, None] + log_odds - np.logaddexp(0, log_clumps))
    return rates, special.softmax(seeds.sum(axis=1) - _LATENT_RATES**2 / 2 + rates * (blank - area))


class _Stronger:
    """What stronger seeds claim of each source.

    If weaker ones counted too, two seeds on one diffuse host would each leave it to the other.
    """

    def __init__(self, rows: np.ndarray, claims: np.ndarray) -> None:
        seed, place = np.nonzero(claims > 1e-3)
        self._seeds, keys = len(rows), rows[seed, place] * len(rows) + seed
        order = np.argsort(keys)
        self._keys, self._sums = keys[order], np.cumsum(np.r_[0, claims[seed, place][order]])

    def claims(self, seeds: np.ndarray, rows: np.ndarray) -> np.ndarray:
        first = rows * self._seeds
        ends = (np.searchsorted(self._keys, own) for own in (first + seeds[:, None], first))
        return np.subtract(*(self._sums[own] for own in ends))
