"""The census's statistics, on a toy search whose selection and scatter are known."""

import numpy as np
import pytest
from scipy import special, stats

from pcpjax._census import fitting
from pcpjax._census.calibration import _tabulate_false
from pcpjax._result.selection import RADII_KPC, expand_terms


def chance(total, radius, share=0.6):
    return special.expit(3 * np.log(total * share / 7) - 2 * np.log(radius / 1.6))


def search(rng, total, radius):
    """It measures totals half as large again as they are, and with a wide scatter."""
    return {
        "total": total,
        "radius_kpc": radius,
        "probability": 1.0 * (rng.random(len(total)) < chance(total, radius)),
        "found_total": 1.5 * total * rng.lognormal(0, 0.35, len(total)),
        "found_radius": radius * rng.lognormal(0, 0.3, len(total)),
        "is_faint": total <= 150,
    }


def plant(rng, number):
    counts = fitting.spread_counts(0.6)
    shares = stats.qmc.Halton(2, seed=rng).random(number).T
    logs, (low, high) = counts.ppf(shares[0]), RADII_KPC
    hosts = search(rng, np.exp(logs), low * (high / low) ** shares[1])
    return hosts | {"weight": np.ptp(np.log(RADII_KPC)) / (number * counts.pdf(logs))}


def test_the_fit_recovers_a_selection_that_follows_the_depth():
    rng = np.random.default_rng(0)
    hosts, share = plant(rng, 2000), rng.uniform(0.2, 0.9, 2000)
    true = chance(hosts["total"], hosts["radius_kpc"], share)
    terms = expand_terms(hosts["total"], hosts["radius_kpc"], share, 0.02, 0.0)
    fit = fitting.fit_selection(terms, rng.random(2000) < true)
    fitted = special.expit(sum(value * terms[name] for name, value in fit.iterrows()))
    assert np.sqrt(np.mean((fitted - true) ** 2)) < 0.04  # twice what 2,000 trials should leave


def test_the_corrected_abundance_covers_the_truth_in_spite_of_false_and_biased_candidates():
    rng, misses = np.random.default_rng(1), []
    for _ in range(40):
        total = rng.lognormal(np.log(9), 0.9, rng.poisson(400))
        radius = 1.3 * (total / 10) ** 0.2 * rng.lognormal(0, 0.4, len(total))
        false, scrambled = (search(rng, np.full(n, 6.0), np.full(n, 0.7)) for n in (60, 240))
        real = {k: np.r_[v, false[k]] for k, v in search(rng, total, radius).items()}
        scrambled["weight"] = np.full(240, 0.25)
        table = fitting.fit_abundance(rng, real, plant(rng, 512), scrambled, 2.0, "Mpc")
        above = special.ndtr(np.log(9 / np.r_[fitting.THRESHOLDS, 150]) / 0.9)
        error = np.log(table["density_high"] / table["density_low"]).value / 2
        misses.append(np.log(table["density"].value / (200 * (above[:-1] - above[-1]))) / error)
    assert np.abs(np.mean(misses, axis=0)).max() < 0.7
    assert 0.55 < np.mean(np.abs(misses) < 1) < 0.85


def test_false_alarms_are_scaled_to_the_survey_and_promised_by_the_faint_candidates():
    real = {"probability": np.array([0.6, 0.8, 0.2, 0.6]), "is_faint": np.arange(4) < 3}
    row = _tabulate_false(real, np.array([0.55, 0.95, 0.4]), weight=3.0)[2]
    assert (row["probability"], row["listed"], row["scrambled"]) == (0.5, 2, 6.0)
    assert row["promised"] == pytest.approx(0.6)
    assert row["scrambled_low"] < 6 < row["scrambled_high"]
