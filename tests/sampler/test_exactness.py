"""Both samplers have the right target."""

import dataclasses
from functools import cache

import numpy as np
import pytest

from pcpjax._analysis.arviz_calls import mean_error
from pcpjax._model.setup import Setup
from pcpjax._sampler import adaptation
from pcpjax._sampler.chains import Chains
from tests.support import exactness, fields
from tests.support.exactness import LIMIT, worst

run = cache(exactness.runner)
both = pytest.mark.parametrize("sampler", ["fast", "paper"])


@both
def test_without_the_likelihood_every_marginal_is_the_prior(sampler):
    name, score = worst(exactness.prior_scores(run(), exactness.tuning(sampler)))
    assert score < LIMIT, name


@both
def test_the_joint_distribution_is_kept(sampler):
    name, score = worst(exactness.joint_scores(run(), exactness.tuning(sampler)))
    assert score < LIMIT, name


def test_the_papers_own_step_sizes_keep_the_joint_distribution():
    listed = adaptation.init_paper(exactness.setup())
    assert listed.centre_step == 0.25
    assert np.allclose(listed.trait_steps, [0.05] * 4 + [np.rad2deg(0.05), 0.1, 0.05, 0.05])
    name, score = worst(exactness.joint_scores(run(), listed, rounds=1))
    assert score < LIMIT, name


@both
def test_whole_runs_without_the_likelihood_find_no_udg_with_probability_0_1987(sampler):
    chains = Chains([Setup(fields.clumped())], sampler, 8, seed=0)
    chains.models = dataclasses.replace(chains.models, likelihood_power=np.zeros(1))
    chains.warm_up()
    number = chains.advance(200 if sampler == "fast" else 24).parameters.active[0].sum(axis=-1)
    assert mean_error(number == 0) < 0.01
    assert np.mean(number == 0) == pytest.approx(0.1987, abs=4 * mean_error(number == 0))
    assert np.mean(number) == pytest.approx(2.5, abs=4 * mean_error(number))
