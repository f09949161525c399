"""Each shape's density, half-count radius, window mass and simulator agree with SciPy's sums."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
import shapely
from scipy import integrate, optimize, special, stats

import pcpjax as pcp
from pcpjax._geometry.window import edges
from pcpjax._process.padding import pad
from pcpjax.shapes import Disc, Gaussian, Plummer, Sersic, Shape
from tests.support import clusters

pytestmark = pytest.mark.usefixtures("unoptimised")


class OwnDisc(Shape):
    def log_density(self, distance):
        return jnp.where(distance < 7, -jnp.log(49 * jnp.pi), -jnp.inf)


CASES = [
    (Gaussian(), {}),
    (Disc(), {}),
    (Plummer(), {}),
    (Sersic(), {"index": 0.3}),
    (Sersic(), {"index": 4.0}),
    (clusters.Exponential(), {}),
    (OwnDisc(), {}),
    (clusters.Moffat(), {"slope": 1.6}),
    (clusters.Moffat(), {"slope": 4.5}),
]
each_shape = pytest.mark.parametrize(("shape", "values"), CASES, ids=str)
WINDOW = pcp.Window([[0, 0], [6, 1], [5, 6], [0, 4]], [[[2, 2], [3, 2], [2.5, 3]]])


@each_shape
def test_the_radius_holds_half_and_the_simulator_follows_the_density(shape, values):
    unit, log_r = clusters.model(shape)._statement.unit_shape, np.linspace(-20, 20, 200_001)
    rings = np.exp(np.asarray(unit.log_density(jnp.exp(log_r), **values), float) + 2 * log_r)
    enclosed = 2 * np.pi * integrate.cumulative_trapezoid(rings, log_r, initial=0)
    assert enclosed[-1] == pytest.approx(1, abs=1e-3)
    assert np.interp(0, log_r, enclosed) == pytest.approx(0.5, abs=1e-3)
    shares = np.array([0.01, 0.2, 0.5, 0.9, 0.99])
    found = np.interp(np.log(unit._distance(shares, **values)), log_r, enclosed)
    assert found == pytest.approx(shares, abs=1e-3)


@each_shape
def test_the_window_share_is_that_of_quasi_random_points(shape, values):
    unit, outline = clusters.model(shape)._statement.unit_shape, pad(edges(WINDOW.shape), 9)
    share, turn = stats.qmc.Sobol(2, seed=0).random(2**15).T
    offsets = unit._distance(share, **values) * np.exp(2j * np.pi * turn)
    mass = jax.jit(
        jax.value_and_grad(lambda c, r: unit._window_share((outline - c) / r, **values), (0, 1))
    )
    for centre in ([4, 4], [2.5, 2.3], [0.01, 2], [0, 0], [-1, 2], [6.2, 0.8]):
        for radius in (0.05, 0.7, 4.0):
            x, y = centre[0] + radius * offsets.real, centre[1] + radius * offsets.imag
            found, gradient = mass(np.array(centre, float), radius)
            assert found == pytest.approx(shapely.contains_xy(WINDOW.shape, x, y).mean(), abs=3e-3)
            assert np.isfinite(np.hstack(gradient)).all()


def test_an_own_shape_gets_the_gradient_of_its_window_share():
    class OwnSersic(Shape):
        priors: ClassVar = {"index": dist.Uniform(0.4, 3)}

        def log_density(self, distance, index):
            log_area = jnp.log(2 * jnp.pi * index) + jax.scipy.special.gammaln(2 * index)
            return -(distance ** (1 / index)) - log_area

    unit, outline, at = (
        clusters.model(OwnSersic())._statement.unit_shape,
        edges(WINDOW.shape),
        np.array([0.4, 1.0, 0.8, 1.7]),
    )

    def share(p):
        return unit._window_share((outline - p[:2]) / p[2], index=p[3])

    def exact(p):
        """The integral of F over the angle, around the outline."""
        step = np.diff(outline, axis=1)
        z = (outline[:, :1] - p[:2] + (np.arange(5000)[:, None] + 0.5) / 5000 * step) @ [1, 1j]
        depth = special.gammaincinv(2 * p[3], 0.5) * (np.abs(z) / p[2]) ** (1 / p[3])
        angles = np.imag(step @ [1, 1j] / z)
        return np.sum(np.mean(special.gammainc(2 * p[3], depth) * angles, axis=1)) / (2 * np.pi)

    expected = optimize.approx_fprime(at, exact, 1e-6)
    assert np.asarray(jax.jit(jax.grad(share))(at)) == pytest.approx(expected, abs=5e-3)


@pytest.mark.parametrize(
    ("log_density", "priors", "reason"),
    [
        (lambda r: -r, {}, r"does not integrate to one.* is 6\.283"),
        (lambda r: -jnp.log1p(r**2), {}, "does not integrate to one: it falls too slowly"),
        (lambda r: jnp.log(2 / jnp.pi * (1 - r**2)), {}, "NaN at a distance of 1"),
        (lambda r: -np.sqrt(r), {}, "use jax.numpy"),
        (lambda r: -jnp.log(jnp.pi) if r < 1 else -jnp.inf, {}, "Python's `if`.*jnp.where"),
        (lambda r, cut: -r if cut > 1 else -r * r, {"cut": dist.Uniform(1, 2)}, "Python's `if`"),
        (lambda r: -r, {"width": dist.Uniform(1, 2)}, "each of its `priors` by name"),
        (
            lambda r, width: -r / width - jnp.log(2 * jnp.pi),  # right at the median alone
            {"width": dist.LogNormal(0, 1)},
            "with width = 0.0455, does not integrate to one",
        ),
        (
            lambda r, edge: jnp.where(r < edge, -jnp.log(jnp.pi * edge**2), -jnp.inf),
            {"edge": dist.LogNormal(0, 1)},
            "changes too sharply",
        ),
        (lambda r, radius: -r, {"radius": dist.Uniform(1, 2)}, "may not be called 'radius'"),
    ],
)
def test_a_bad_shape_is_refused_with_the_reason(log_density, priors, reason):
    bad = type("Bad", (Shape,), {"log_density": staticmethod(log_density), "priors": priors})
    with pytest.raises(pcp.InputError, match=reason):
        clusters.model(bad())


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"radius": dist.Normal(0.03, 0.01)}, "'radius' is positive, but its prior Normal"),
        ({"count": dist.StudentT(3, 9, 1)}, "'count' is positive, but its prior StudentT"),
        ({"count": dist.Poisson(9)}, "count: Poisson.* is discrete"),
        ({"count": 9}, "count: give a distribution"),
        ({"raduis": dist.HalfNormal()}, "Did you mean 'radius'"),
        ({"shared": ["background_count"]}, "no parameter of a cluster"),
        ({"shape": Gaussian}, "must be a Shape"),
        ({"shape": Sersic(), "index": dist.Uniform(0, 100)}, "between 0.05 and 20"),
        ({"shape": Sersic(), "index": dist.Normal(3, 0.1)}, "'index' is positive"),
    ],
)
def test_a_bad_model_is_refused_with_the_reason(arguments, reason):
    with pytest.raises(pcp.InputError, match=reason):
        clusters.model(**arguments)


def test_a_missing_prior_is_named():
    with pytest.raises(pcp.InputError, match="'background_count', 'count', 'radius'"):
        pcp.ClusterModel(Gaussian(), {"expected_clusters": dist.Gamma(2, 1)})
