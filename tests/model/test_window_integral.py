import itertools

import jax
import numpy as np
import pytest
import shapely
from scipy import integrate, special
from shapely import affinity

from pcpjax._field.window import Window, edges
from pcpjax._model.padding import pad
from pcpjax._model.sersic import Profile
from pcpjax._model.window_integral import window_mass

WINDOW = Window(
    shapely.MultiPolygon(
        [
            shapely.Polygon([[0, 0], [1, 0], [1, 0.4], [0.6, 0.5], [1.1, 1], [0, 0.9]]),
            shapely.box(1.3, 0, 1.31, 1),
        ]
    ),
    holes=[[[0.2, 0.2], [0.4, 0.2], [0.4, 0.4], [0.2, 0.4]]],
)
CENTRES = {
    "inside": (0.5, 0.7),
    "on an edge": (0.5, 0.0),
    "just off an edge": (0.5, 7e-5),
    "at a corner": (0.0, 0.0),
    "at a reflex corner": (0.6, 0.5),
    "in the hole": (0.3, 0.3),
    "in a thin strip": (1.305, 0.5),
    "outside": (-0.1, 0.5),
    "far outside": (7.0, -4.0),
}
mass = jax.jit(lambda values: window_mass(Profile(*values), pad(edges(WINDOW.shape), 20)))


def share_by_rings(x, y, _, radius, index, axis_ratio, angle):
    """Another route, in float64: over radii, the share of each ring that lies in the window."""
    shape = affinity.rotate(affinity.translate(WINDOW.shape, -x, -y), -angle, origin=(0, 0))
    shape = affinity.scale(shape, 1 / radius, 1 / (radius * axis_ratio), origin=(0, 0))
    start, step = edges(shape)[:, 0], np.diff(edges(shape), axis=1)[:, 0]
    a, b, c = np.sum(step**2, 1), np.sum(start * step, 1), np.sum(start**2, 1)

    def share_of_ring(enclosed):
        r = special.gammaincinv(2 * index, enclosed) ** index
        root = np.sqrt(np.maximum(b**2 - a * (c - r**2), 0))
        crossings = np.concatenate(
            [start + ((sign * root - b) / a)[:, None] * step for sign in (-1, 1)]
        )
        cuts = np.sort(np.r_[-np.pi, np.arctan2(crossings[:, 1], crossings[:, 0]), np.pi])
        middles = (cuts[1:] + cuts[:-1]) / 2
        return (
            np.diff(cuts)
            @ shapely.contains_xy(shape, r * np.cos(middles), r * np.sin(middles))
            / (2 * np.pi)
        )

    nearest = np.sum((start + np.clip(-b / a, 0, 1)[:, None] * step) ** 2, 1)
    kinks = special.gammainc(2 * index, np.sqrt(np.r_[c, nearest]) ** (1 / index))
    ends = np.unique(np.r_[0, kinks, 1].round(7))
    pieces = (
        integrate.quad(share_of_ring, *piece, epsabs=2e-6, limit=20)[0]
        for piece in itertools.pairwise(ends)
    )
    return sum(pieces)


@pytest.mark.parametrize("place", CENTRES)
def test_the_mass_is_within_a_thousandth_of_the_count(place):
    for index, radius in itertools.product((0.1, 0.5, 1.7, 10.0), (1e-4, 0.03, 0.6, 30.0)):
        size = radius / (special.gammaincinv(2 * index, 0.5) ** index if index < 2 else 1)
        values = (*CENTRES[place], 1.0, size, index, 0.6, 35.0)
        assert float(mass(np.array(values))) == pytest.approx(share_by_rings(*values), abs=1e-3)


@pytest.mark.parametrize("index", [3.0, 6.0, 10.0])
def test_steep_profiles_that_do_fit_in_the_window(index):
    radius = 0.2 / special.gammaincinv(2 * index, 0.5) ** index
    for place in ("inside", "on an edge", "at a corner", "outside"):
        values = (*CENTRES[place], 1.0, radius, index, 0.6, 35.0)
        assert float(mass(np.array(values))) == pytest.approx(share_by_rings(*values), abs=1e-3)


@pytest.mark.parametrize("place", CENTRES)
def test_gradients_are_finite(place):
    gradient = jax.jit(jax.grad(mass))
    for index, radius in itertools.product((0.1, 1.0, 10.0), (1e-4, 0.1, 30.0)):
        assert np.isfinite(
            gradient(np.array([*CENTRES[place], 5.0, radius, index, 0.6, 35.0]))
        ).all()


def test_a_centre_on_an_edge_has_the_gradient_of_a_gaussian():
    gradient = jax.grad(mass)(np.array([0.7, 0.0, 1.0, 0.03, 0.5, 1.0, 0.0]))
    assert gradient[1] == pytest.approx(1 / (0.03 * np.sqrt(np.pi)), rel=0.05)
