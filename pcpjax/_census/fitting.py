"""Fits to the planted hosts: the chance of finding one, and how many there are in truth."""

import numpy as np
from astropy.table import Table
from scipy import optimize, special, stats
from scipy.spatial import KDTree

from pcpjax._census.mocks import Arrays
from pcpjax._fit.tables import add_column, add_quantiles
from pcpjax._result.selection import COUNTS, LIKELY, RADII_KPC
from pcpjax._sky import priors
from pcpjax._sky.hosts import radius_growth

THRESHOLDS = np.array([5, 10, 20, 50])
_TERM_SD, _PRODUCT_SD, _RISING = 4.0, 0.7, ("s", "exp(s/2)")
# The normal priors of a, b, c, the log of the median radius over the usual one, and its log-sd.
_MEANS = np.array([0.0, -0.7, -0.2, 0.0, np.log(priors.RADIUS_LOG_SD)])
_SDS = np.array([3.0, 1.0, 0.5, 0.4, 0.2])
_PIVOT, _MOST_BINS, _IN_A_BIN, _DRAWS = 15.0, 5, 15, 4000


def fit_selection(terms: dict[str, np.ndarray], found: np.ndarray) -> Table:
    """Return the weights of a logistic regression, at their mode under weak normal priors."""
    design = np.column_stack(np.broadcast_arrays(*terms.values()))
    precision = np.array([(_PRODUCT_SD if " " in name else _TERM_SD) ** -2 for name in terms])

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        logits = design @ weights
        value = np.sum(np.logaddexp(0, logits) - found * logits) + precision @ weights**2 / 2
        return value, (special.expit(logits) - found) @ design + precision * weights

    bounds = [(0 if name in _RISING else None, None) for name in terms]
    best = optimize.minimize(loss, 0 * precision, jac=True, method="L-BFGS-B", bounds=bounds)
    add_column(table := Table(), "term", list(terms), "Of the log odds of being found", kind=str)
    add_column(table, "value", best.x, "Its weight")
    return table


def fit_abundance(
    rng: np.random.Generator, real: Arrays, planted: Arrays, false: Arrays, area: float, unit: str
) -> Table:
    """Return the density of the hosts above each count, whether they were found or not.

    With u = ln(N / 15), there are exp(a + b u + c u²) hosts in each unit of u, with log-normal
    radii. The planted hosts, reweighted to that, give the expected likely candidates in bins of
    *measured* count and radius (Mandel, Farr and Gair 2019, MNRAS 486, 1086). So the scatter of
    those is allowed for. The scrambles add the false ones. Each bin is Poisson, and is widened by
    the noise of both. As the planted hosts fill the ranges evenly, theirs is that of each one's
    fate, which is estimated from how it differs from its nearest neighbour's.

    Args:
        planted, false: Each has a `weight`: the volume of ln N and ln R that a host stands for, and
            the candidates of the whole survey that a false one does.
        area, unit: That of the survey.
    """
    is_found = _is_listed(planted)
    bins = int(np.clip(np.sqrt(is_found.sum() / _IN_A_BIN), 1, _MOST_BINS))  # along each axis

    def measure(hosts: Arrays) -> list[np.ndarray]:
        total = hosts["found_total"]
        return [total, hosts["found_radius"] / radius_growth(total.clip(1))]

    steps = np.arange(1, bins) / bins
    edges: list = [
        np.quantile(own[is_found], steps) if bins > 1 else [] for own in measure(planted)
    ]

    def in_bins(hosts: Arrays) -> np.ndarray:
        row, column = map(np.searchsorted, edges, measure(hosts))
        return np.eye(bins**2)[bins * row + column] * _is_listed(hosts)[:, None]

    # Half a candidate more is Jeffreys's prior, without which an empty list would allow no host.
    counts, response = in_bins(real).sum(axis=0) + 0.5 / bins**2, in_bins(planted)
    of_chance = false["weight"] @ in_bins(false) + 0.01
    scale = np.log(counts.sum() + 1)

    def weigh(values: np.ndarray, total: np.ndarray, radius: np.ndarray) -> np.ndarray:
        a, b, c, shift, log_sd = (_MEANS + _SDS * values).T[..., None]
        u, size = np.log(total / _PIVOT), np.log(radius / priors.RADIUS_KPC / radius_growth(total))
        logs = scale + a + b * u + c * u**2 - ((size - shift) / np.exp(log_sd)) ** 2 / 2 - log_sd
        return np.exp(logs.clip(max=100)) / np.sqrt(2 * np.pi)

    def stand_for(values: np.ndarray) -> np.ndarray:
        return planted["weight"] * weigh(values, planted["total"], planted["radius_kpc"])

    def residuals(values: np.ndarray, whitening: np.ndarray) -> np.ndarray:
        expected = stand_for(values) @ response + of_chance
        deviance = np.sqrt(2 * special.kl_div(counts, expected).clip(0))
        return np.concatenate([np.copysign(deviance, counts - expected) @ whitening, values], -1)

    logs = np.log([planted["total"], planted["radius_kpc"]]).T
    fates = (response - response[KDTree(logs).query(logs, 2)[1][:, 1]]) / np.sqrt(2)
    whitening, values = np.eye(len(counts)), np.zeros(len(_MEANS))
    for _ in range(2):
        best = optimize.least_squares(residuals, values, args=(whitening,))
        values, used, each = best.x, whitening, stand_for(best.x)
        noise = np.vstack([each[:, None] * fates, false["weight"][:, None] * in_bins(false)])
        noise /= np.sqrt(each @ response + of_chance)
        whitening = np.linalg.cholesky(np.linalg.inv(np.eye(len(counts)) + noise.T @ noise))
    wider = stats.multivariate_t(values, np.linalg.inv(best.jac.T @ best.jac), df=5, seed=rng)
    draws = wider.rvs(_DRAWS)
    chances = special.softmax(-np.sum(residuals(draws, used) ** 2, 1) / 2 - wider.logpdf(draws))
    draws = rng.choice(draws, _DRAWS // 4, p=chances)

    nodes, radii = (np.arange(16) + 0.5) / 16, np.log(RADII_KPC)
    numbers, shares = [], []
    for least in THRESHOLDS:
        span = np.log(priors.RICHEST_FAINT / least)
        grid = np.meshgrid(least * np.exp(span * nodes), np.exp(radii[0] + np.ptp(radii) * nodes))
        numbers.append(weigh(draws, *np.reshape(grid, (2, -1))).mean(1) * span * np.ptp(radii))
        among = each * (planted["total"] > least) * (planted["total"] <= priors.RICHEST_FAINT)
        shares.append(among @ is_found / (among.sum() or np.nan))
    table, listed = Table(), real["found_total"][_is_listed(real)]
    add_column(table, "total_count", THRESHOLDS, "Faint hosts with more GCs than this", kind=int)
    meaning = f"Candidates above {LIKELY} that were measured to be so rich"
    add_column(table, "listed", np.sum(listed > THRESHOLDS[:, None], axis=1), meaning, kind=int)
    add_column(table, "completeness", shares, "The share of such hosts that is found")
    add_column(table, "effective_area", area * np.array(shares), "The area times that", f"{unit}2")
    meaning = "Their number, corrected for the selection"
    add_quantiles(table, "density", np.array(numbers) / area, meaning, f"{unit}-2")
    return table


def spread_counts(share: float) -> stats.rv_continuous:
    """Return the density of ln N to plant: a beta that peaks where six GCs are seen.

    Richer hosts are nearly all found, so they tell little; and they cost the most to scan.
    """
    low, span = np.log(COUNTS[0]), np.log(COUNTS[1] / COUNTS[0])
    peak = np.clip((np.log(6 / share) - low) / span, 0.1, 0.9)
    return stats.beta(1 + 2.5 * peak, 1 + 2.5 * (1 - peak), low, span)


def _is_listed(hosts: Arrays) -> np.ndarray:
    return (hosts["probability"] > LIKELY) & (hosts["is_faint"] > 0)
