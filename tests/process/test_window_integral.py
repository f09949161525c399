import itertools

import jax
import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special
from shapely import affinity

from pcpjax._geometry.window import Window, edges
from pcpjax._process.padding import pad
from pcpjax._process.sersic import Profile
from pcpjax._process.window_integral import window_mass

pytestmark = pytest.mark.usefixtures("unoptimised")

WINDOW = Window(
    shapely.MultiPolygon(
        [
            shapely.Polygon([[0, 0], [1, 0], [1, 0.4], [0.6, 0.5], [1.1, 1], [0, 0.9]]),
            shapely.box(1.3, 0, 1.31, 1),
        ]
    ),
    holes=[[[0.2, 0.2], [0.4, 0.2], [0.4, 0.4], [0.2, 0.4]]],
)
SQUARE = shapely.box(0, 0, 1, 1)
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


def share_by_angles(x, y, radius, index, axis_ratio, angle, core=0.0):
    """Along thousands of rays through the unit square, with no difference of nearly equal sums."""
    shape = affinity.rotate(affinity.translate(SQUARE, -x, -y), -angle, origin=(0, 0))
    sides = edges(affinity.scale(shape, 1, 1 / axis_ratio, origin=(0, 0)))
    corners = np.sort(np.arctan2(sides[:, 0, 1], sides[:, 0, 0]))
    nodes, weights = np.polynomial.legendre.leggauss(400)
    widths = np.diff(np.r_[corners, corners[0] + 2 * np.pi])[:, None] / 2
    turns = (corners[:, None] + widths * (nodes + 1)).ravel()
    start, step = sides[:, 0] @ [1, 1j], np.diff(sides, axis=1)[:, 0] @ [1, 1j]
    with np.errstate(all="ignore"):
        facing = (np.exp(-1j * turns)[:, None] * step).imag
        reaches = (start.conj() * step).imag / facing
        far = np.where(facing > 0, reaches, np.inf).min(axis=1)
        near = np.where(facing < 0, reaches, 0).max(axis=1).clip(0)
        inner, outer = ((np.hypot(r, core) / radius) ** (1 / index) for r in (near, far))
    rising = special.gammainc(2 * index, outer) - special.gammainc(2 * index, inner)
    falling = special.gammaincc(2 * index, inner) - special.gammaincc(2 * index, outer)
    shares = np.where(far > near, np.where(inner > 2 * index, falling, rising), 0)
    return shares @ (widths * weights).ravel() / (2 * np.pi)


@settings(max_examples=400)
@given(
    x=st.floats(-3, 4).map(lambda x: round(x, 2) + 0.003),
    y=st.floats(-1, 2).map(lambda y: round(y, 2) + 0.003),
    log_radius=st.floats(-8, 4),
    log_index=st.floats(-2, 3),
    axis_ratio=st.floats(0.3, 1),
    angle=st.floats(0, 180),
    core=st.sampled_from([0.0, 0.02, 0.3]),
)
def test_the_mass_is_never_negative_and_is_accurate_relative_to_itself(
    x, y, log_radius, log_index, axis_ratio, angle, core
):
    shape = (np.exp(log_radius), np.exp(log_index), axis_ratio, angle)
    profile = Profile(x, y, 1.0, *shape, core or None)
    found = float(window_mass(profile, edges(SQUARE)))
    assert found >= 0
    # What a core leaves of a profile much smaller than itself is known only to the count's 1e-5.
    floor = 2e-5 * special.gammainc(2 * shape[1], (core / shape[0]) ** (1 / shape[1])) + 1e-20
    assert found == pytest.approx(share_by_angles(x, y, *shape, core), rel=0.01, abs=floor)


def test_a_profile_that_is_nearly_all_outside_the_window():
    found = window_mass(Profile(0.5, 0.5, 1.0, 0.15, 6.0, 1.0, 0.0), edges(SQUARE))
    assert found == pytest.approx(share_by_angles(0.5, 0.5, 0.15, 6.0, 1.0, 0.0), rel=2e-3)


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
