"""Velocities as a mark: what they find, and that both engines say the same."""

import numpy as np
import pytest
from scipy import special, stats

import pcpjax as pcp
from benchmarks.velocities import dwarf_probability, halo_with_a_dwarf
from pcpjax._odds import motions
from pcpjax._sky.priors import DISPERSION
from pcpjax._sky.velocities import (
    Motion,
    dispersion_growth,
    fit_velocity_field,
    log_velocity_ratio,
)
from tests.support import skies


def scanned(field):
    return pcp.scan([field], progress=False).candidates


def test_the_ratio_of_velocities_is_that_of_the_densities_that_are_simulated():
    rng, number = np.random.default_rng(0), 100_000
    field = fit_velocity_field({"velocity": np.r_[rng.normal(900, 200, 300), np.full(100, np.nan)]})
    field = field._replace(error=20.0)
    free = field.of(field.observe(rng, Motion(*np.full((2, number), np.nan))), number)
    ratios = np.exp(log_velocity_ratio(Motion(1000.0, 30.0), free))
    assert np.mean(free.known) == pytest.approx(0.75, abs=0.01)
    assert ratios.mean() == pytest.approx(1, abs=4 * stats.sem(ratios))


def test_the_trial_motions_give_the_integral_over_the_prior():
    rng = np.random.default_rng(0)
    field = fit_velocity_field({"velocity": rng.normal(1000, 200, 300)})._replace(error=5.0)
    values = np.r_[1140, 1155, 900, 1162, np.nan, 1148, rng.normal(1000, 200, 6)]
    near, shares = field.of({"velocity": values}, 12), np.r_[np.full(6, 0.8), np.full(6, 0.1)]
    table = np.array([[np.r_[np.ones(6), np.full(6, 4)], np.zeros(12), np.ones(12)]])
    trials = motions.draw_trials(field, near.part(None), table)

    steps = stats.norm.ppf((np.arange(600) + 0.5) / 600)
    dispersions = (
        DISPERSION.median * dispersion_growth(8.0) * np.exp(DISPERSION.log_sd * steps[5::10])
    )
    grid = Motion(field.middle + field.spread * steps[:, None, None], dispersions[:, None])
    ratios = np.exp(log_velocity_ratio(grid, near))
    factors = 1 - shares + shares * ratios
    weights = factors.prod(axis=-1, keepdims=True)
    members = np.sum(weights * shares * ratios / factors, axis=(0, 1)) / weights.sum()
    found = motions.with_velocities(shares[None], np.array([8.0]), trials)[0]
    assert found == pytest.approx(members, abs=0.04)
    logs = trials.log_weights + motions._log_dispersion_prior(trials.log_dispersions, 8.0, np)
    estimate = special.softmax(logs[0]) @ np.prod(1 + shares[:, None] * (trials.ratios[0] - 1), 0)
    assert estimate == pytest.approx(weights.mean(), rel=0.2)


@pytest.mark.slow
def test_five_gcs_that_move_together_stand_out_from_a_halo_and_five_that_do_not_do_not():
    def chances(**changes):
        return [dwarf_probability(halo_with_a_dwarf(seed, **changes)) for seed in range(15)]

    assert np.median(chances()) > 0.9
    assert np.median(chances(dispersion=200.0)) < np.median(chances(velocities=False)) < 0.5


@pytest.mark.slow
def test_the_two_engines_agree_on_velocities_and_a_fit_keeps_them(tmp_path):
    field = halo_with_a_dwarf(0)
    pcp.fit(field, **skies.QUICK | {"max_draws": 4096}).save(tmp_path, report=False)
    loaded = pcp.load(tmp_path)
    assert "udg_velocity_dispersion" in loaded.datatree["posterior"]
    fitted, scan = loaded.candidates, scanned(field)
    first, second = (skies.nearest(table, skies.DWARF) for table in (fitted, scan))
    assert first["probability"] == pytest.approx(second["probability"], abs=0.1)
    assert first["velocity"] == pytest.approx(second["velocity"], abs=6)
    assert first["velocity_low"] - 10 < 1150 < first["velocity_high"] + 10
    assert (
        first["velocity_dispersion_low"]
        < second["velocity_dispersion"]
        < first["velocity_dispersion_high"]
    )
    assert fitted["velocity_dispersion"][0] == pytest.approx(200, rel=0.2)
    assert scan["velocity_dispersion"][0] == pytest.approx(200, rel=0.2)
    assert scan["velocity"].unit == "km/s"
