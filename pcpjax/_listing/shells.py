"""How many hosts lie at each distance: the rates of shells that are even in log distance.

With Z_k the odds of a seed from shell k at unit rate, and E_k the area in which such a host would
have made a seed, the rates have the likelihood exp(-Σ ρ_k E_k) Π_seeds (1 + clump's odds + Σ ρ_k
Z_k). Expectation-maximisation finds its mode. Galaxies come in groups, so a prior uniform in volume
would put them all too far.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table
from scipy import ndimage, special

from pcpjax._field.field import Field, replace
from pcpjax._field.priors import median
from pcpjax._fit.tables import add_column
from pcpjax._listing.rates import Abundance, Rates
from pcpjax._photometry import distance
from pcpjax._search.run import Scanned
from pcpjax._sky import priors
from pcpjax._sky.hosts import Host, usual_turnover
from pcpjax._sky.population import LEARNED_LOG_SD
from pcpjax._sky.rich_cluster import host_at
from pcpjax._sky.source_model import SourceModel

SHELLS = 12
_STEPS, _PRIOR_HOSTS = 60, 0.25  # each shell's rate has a gamma prior of this shape
_EDGES = np.linspace(-1, 1, SHELLS + 1)


class ShellTally(NamedTuple):
    """All that some sky says of the shells' rates.

    Attributes:
        odds: (seed, shell): at unit rate, against all else. A rich host counts as a sure seed.
        exposure: For each shell, E.
        area, expected: The search area, and the hosts that the prior puts in it.
    """

    odds: np.ndarray
    exposure: np.ndarray
    area: float
    expected: float


def shell_of(field: Field, log_distance: np.ndarray) -> np.ndarray:
    return np.searchsorted(_EDGES[1:-1] * distance.half_range(field), log_distance)


def rich_distances(field: Field, rich: Host, normal: np.ndarray) -> np.ndarray:
    """Return log distances from turnovers. `normal` gives each one's scatter, within the range."""
    half, sd = distance.half_range(field), priors.HOST_TURNOVER_SD / distance.MAGNITUDES_PER_E_FOLD
    modulus = rich.turnover_offset - usual_turnover(rich.total)
    middle = (modulus / distance.MAGNITUDES_PER_E_FOLD).clip(-half - sd, half + sd)
    low, high = (special.ndtr((end - middle) / sd) for end in (-half, half))
    return middle + sd * special.ndtri(low + (high - low) * special.ndtr(normal))


def tally(field: Field, scanned: Scanned) -> ShellTally:
    in_shell = np.eye(SHELLS)[shell_of(field, scanned.log_distances)]
    log_odds = scanned.log_odds - np.logaddexp(0, scanned.log_clump_odds)
    odds = (
        SHELLS
        * (sum(scanned.template_shares()) @ in_shell)
        * np.exp(log_odds.clip(max=60))[:, None]
    )
    found = scanned.counted_rich(field)
    steps = special.ndtri((np.arange(16) + 0.5) / 16)[:, None]
    of_rich = shell_of(field, rich_distances(field, host_at(found), steps))
    # A shell has only a score of the templates that were tried on blank sky.
    hidden, whole = (
        ndimage.gaussian_filter1d(own @ in_shell[: len(own)], 1.0, mode="nearest")
        for own in (scanned.blank, scanned.blank_prior)
    )
    return ShellTally(
        np.vstack([odds, 1e20 * np.eye(SHELLS)[of_rich].mean(axis=0)]).astype(np.float32),
        scanned.area - hidden / whole,
        scanned.area,
        median(priors.abundance(field, usual=scanned.usual_hosts)),
    )


def learn_shells(tallies: Iterable[ShellTally]) -> tuple[np.ndarray, np.ndarray]:
    """Return each shell's hosts in a square kpc of the field's layout, and those seen in it."""
    each, *sums = zip(*tallies, strict=True)
    odds, (exposure, area, expected) = np.vstack(each).astype(float), map(sum, sums)
    exposure, usual = np.maximum(exposure, 0.01 * area), expected / area / SHELLS
    rates = np.full(SHELLS, usual)
    for _ in range(_STEPS):
        seen = rates * (odds.T @ (1 / (1 + odds @ rates)))
        rates = (seen + _PRIOR_HOSTS) / (exposure + _PRIOR_HOSTS / usual)
    return rates, seen


@dataclass(frozen=True, eq=False)
class ShellRates(Abundance):
    """The abundance over a range of distances, as from `learn_shells`."""

    rates: np.ndarray
    seen: np.ndarray | None = None
    half_core = 1.5  # its neighbours lie at other distances, which the sampler cannot fit
    log_sd = LEARNED_LOG_SD

    def rate_templates(self, field: Field, scanned: Scanned) -> Rates:
        each = SHELLS * self.rates[shell_of(field, scanned.log_distances)]
        return Rates(each[:, None], np.ones(1), float(self.rates.sum()), each)

    def focus(self, field: Field, model: SourceModel, listed: Any) -> tuple[Field, SourceModel]:
        # The sampler's prior on the distance is half as wide again as what the scan found.
        mpc, log_sd = listed["distance"], max(distance_log_sd(listed), 0.02)
        moved, model = distance.at_distance(field, model, mpc, 1.5 * log_sd)
        rate = self._rate_around(field, mpc, np.hypot(1, 1.5) * log_sd)
        expected = rate * field.window.search_area.area / priors.kiloparsec(field) ** 2
        stated = {name: p for name, p in field.priors.items() if name != "max_expected_udgs"}
        return replace(moved, priors=stated | {"expected_udgs": expected}), model

    def tabulate(self, field: Field, above: Any) -> dict[str, Table]:
        assert self.seen is not None
        table, edges = Table(), distance.megaparsecs(field, _EDGES * distance.half_range(field))
        kpc_in_a_degree = np.deg2rad(field.frame.distance_kpc or np.nan)
        add_column(table, "near", edges[:-1], "Where the shell begins", "Mpc")
        add_column(table, "far", edges[1:], "Where it ends", "Mpc")
        add_column(table, "hosts_seen", self.seen, "The sum of all chances of a host in it")
        meaning = "Its hosts on the sky, seen or not"
        add_column(table, "density", self.rates * kpc_in_a_degree**2, meaning, "1 / deg2")
        return {"distances": table}

    def encode(self) -> list:
        return self.rates.tolist()

    def _rate_around(self, field: Field, mpc: float, log_sd: float) -> float:
        """Return Σ ρ_k exp(-(s_k - s)² / 2 σ²), the rate of the hosts that are about so far."""
        nodes = distance.half_range(field) * ((np.arange(20 * SHELLS) + 0.5) / (10 * SHELLS) - 1)
        off = np.log(distance.megaparsecs(field, nodes) / mpc) / log_sd
        return float(self.rates[shell_of(field, nodes)] @ np.exp(-(off**2) / 2) / 20)


def distance_log_sd(listed: Any) -> float:
    """Return the sd of a candidate's log distance, from its interval."""
    return float(np.log(listed["distance_high"] / listed["distance_low"]) / 2)
