import jax
import numpy as np
import pytest
from scipy import special, stats

import pcpjax as pcp
from pcpjax import core
from pcpjax._process.sersic import half_number_radius, major_axis_form
from tests.support import fields

pytestmark = pytest.mark.usefixtures("unoptimised")

GALAXY = pcp.Galaxy(x=70.0, y=10.0, count=20, radius=8.0, axis_ratio=0.5, angle=30)
UDG = [20.0, 50.0, 7.0, 1.5, 0.8, 1.3, 25.0, 24.0, 0.9, 0.1]
ENVIRONMENT = [2.0, 45.0, 22.0, 7.0, 0.7, 0.0, 76.0, 1.0, 25.8, 1.1, 0.2]


def problem_at(field, udgs=(UDG,)):
    problem = core.Problem(field, marks="magnitude,color-error", color_trend="constant")
    rows = np.full((problem.model.capacity, len(UDG)), np.nan)
    rows[3 : 3 + len(udgs)] = np.reshape(udgs, (-1, len(UDG)))
    stated = core.Parameters(np.array(ENVIRONMENT), rows, np.isfinite(rows[:, 0]))
    return problem, problem.to_model_units(stated)


def papers_sersic(x, y, cx, cy, count, radius, n, rho, phi):
    """As printed, with its matrix H."""
    cos, sin = np.cos(phi), np.sin(phi)
    cross = sin * cos * (rho**2 - 1)
    inverse = np.linalg.inv([[cos**2 + rho**2 * sin**2, cross], [cross, sin**2 + rho**2 * cos**2]])
    offsets = np.stack([x - cx, y - cy], axis=-1)
    r = np.sqrt(np.einsum("...i,ij,...j", offsets, inverse, offsets))
    return (
        count
        / (2 * np.pi * radius**2 * n * special.gamma(2 * n) * rho)
        * np.exp(-((r / radius) ** (1 / n)))
    )


def plain_log_likelihood(field):
    udg, galaxy = (*UDG[:6], -np.deg2rad(UDG[6])), (70, 10, 22, 7, 0.7, 0.5, -np.deg2rad(30))
    residual = field.columns["color"] - np.nanmean(field.columns["color"])

    def log_marks(mean, sd, color_sd):
        magnitude = stats.truncnorm.logpdf(
            field.columns["magnitude"], -np.inf, (25.5 - mean) / sd, mean, sd
        )
        color = stats.norm.logpdf(residual, 0, np.hypot(color_sd, field.columns["color_error"]))
        return np.nan_to_num(magnitude) + np.nan_to_num(color)

    area, points = 76.0**2, (field.x, field.y)
    outside = np.log(45 + area * papers_sersic(*points, *galaxy)) + log_marks(25.8, 1.1, 0.2)
    inside = np.log(area * papers_sersic(*points, *udg) + 1e-300) + log_marks(*UDG[7:])
    cells = np.meshgrid(*[np.arange(0.05, 76, 0.1)] * 2)
    mass = 45 + 0.01 * np.sum(papers_sersic(*cells, *galaxy) + papers_sersic(*cells, *udg))
    return np.logaddexp(outside, inside).sum() - mass


def test_the_likelihood_is_the_papers_also_with_missing_marks_and_an_outlier():
    field = fields.clumped(galaxies=[GALAXY])
    field.columns["magnitude"][[2, 55]] = np.nan
    field.columns["color"][[3, 56]] = np.nan
    field.columns["color"][5] = 6.0  # 21 sd out, where the density underflows in float32
    problem, parameters = problem_at(field)
    assert core.log_likelihood(problem.model, parameters) == pytest.approx(
        plain_log_likelihood(field), abs=0.01
    )


def test_the_prior_is_the_stated_one():
    problem, parameters = problem_at(fields.clumped(galaxies=[GALAXY]))
    logged = [(45, 50, 0.5), (22, 20, 0.25), (7 / 76, 8 / 76, 0.25), (0.7, 0.5, 0.5)]
    logged += [(7, 7.6, 0.87), (1.5 / 76, 2.28 / 76, 0.5), (0.8, 1, 0.75), (1.3, 1, 0.3)]
    expected = sum(stats.lognorm.logpdf(value, sd, scale=median) for value, median, sd in logged)
    expected += stats.gamma.logpdf(0.2, 0.2, scale=20) + np.log(2.0) - 2.0
    expected -= np.log([5, 4, 1.4, 180, 25.8 - 23, 1.4, 0.2]).sum()
    assert core.log_prior(problem.model, parameters) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(("place", "value"), [(0, -1.0), (7, 25.9), (9, 0.21)])
def test_a_udg_outside_the_area_or_fainter_or_more_scattered_is_impossible(place, value):
    udg = [*UDG[:place], value, *UDG[place + 1 :]]
    problem, parameters = problem_at(fields.clumped(galaxies=[GALAXY]), [udg])
    assert core.log_posterior(problem.model, parameters) == -np.inf


def test_gradients_are_finite_at_a_centre_and_zero_in_empty_slots():
    field = fields.clumped(galaxies=[GALAXY])
    problem, parameters = problem_at(field, [[field.x[52], field.y[52], *UDG[2:4], 2.0, *UDG[5:]]])
    gradient = jax.grad(core.log_posterior, 1, allow_int=True)(problem.model, parameters)
    assert np.isfinite(gradient.environment).all()
    assert np.isfinite(gradient.clusters).all()
    assert np.any(gradient.clusters[3] != 0)
    assert not np.any(np.delete(np.asarray(gradient.clusters), 3, axis=0))
    step = np.zeros(len(ENVIRONMENT))
    step[1] = 0.5
    up, down = (
        core.log_posterior(
            problem.model, parameters._replace(environment=parameters.environment + s)
        )
        for s in (step, -step)
    )
    assert gradient.environment[1] == pytest.approx(float(up - down), abs=1e-3)


def test_the_intensity_has_angles_counter_clockwise():
    problem, parameters = problem_at(fields.clumped(galaxies=[GALAXY]), [])
    turns = np.deg2rad([30, -30, 120])
    x, y = (
        np.array([70 + 6 * np.cos(turns), 10 + 6 * np.sin(turns)]).T - problem.origin
    ).T / problem.length
    along, mirrored, across = core.intensity(problem.model, parameters, x, y)
    assert along > mirrored > across > 45


def test_an_ellipse_is_reported_along_its_major_axis():
    radius, ratio, angle = major_axis_form(
        np.array([2.0, 2.0]), np.array([0.5, 2.0]), np.array([100.0, 100.0])
    )
    assert np.allclose([radius, ratio, angle], [[2, 4], [0.5, 0.5], [100, 10]])


def test_the_half_number_radius_of_a_gaussian():
    assert half_number_radius(3.0, 0.5) == pytest.approx(3 * np.sqrt(np.log(2)))
