"""Galaxies in another field's coordinates."""

import numpy as np
import pytest

import pcpjax as pcp
from pcpjax._survey.carrying import carried
from pcpjax.priors import LogNormal


def turned_and_doubled(points):
    return points @ np.array([[0.0, 2.0], [-2.0, 0.0]]) + (100, 0)


def test_a_galaxy_keeps_its_place_its_size_and_its_direction():
    galaxy = pcp.Galaxy(x=3, y=1, angle=120, radius=LogNormal(4, 0.3), light_radius=1.5, count=70)
    moved = carried(galaxy, turned_and_doubled)
    assert (moved.x, moved.y, moved.angle) == pytest.approx((98, 6, 30))
    assert (moved.radius, moved.light_radius, moved.count) == pytest.approx((8, 3, 70))


def test_what_was_not_stated_stays_unstated():
    moved = carried(pcp.KnownUDG(x=3, y=1), turned_and_doubled)
    assert (moved.angle, moved.radius, moved.light_radius) == (None, None, None)
