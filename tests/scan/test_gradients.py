"""A rich cluster's closed forms, against the model's own formulas and against differences."""

import numpy as np
import pytest
from scipy import special

from pcpjax._rich.gradients import Places, intensity_terms
from pcpjax._sky.hosts import OFFSETS, photometry_ratios
from pcpjax._sky.rich_cluster import (
    GLARE_KPC,
    N_TRAITS,
    TRAITS,
    class_mix,
    host_at,
    log_profile,
)
from pcpjax._sky.source_model import Weights
from pcpjax._sky.velocities import Motion, Velocities, log_velocity_ratio

SIZE, CLASSES = 60, 3
each_shape = pytest.mark.parametrize("is_ring", [False, True])


@pytest.fixture(scope="module")
def case():
    rng = np.random.default_rng(0)
    values = rng.normal(0, 0.4, N_TRAITS)
    values[[TRAITS.start("total"), TRAITS.start("radius"), TRAITS.start("glare")]] = 5, 1, 1.5
    slope, curvature, redness, variance, log_broad = rng.random((5, SIZE))
    return values, Places(
        points=rng.normal(0, 3, (2, SIZE)),
        is_node=1.0 * (np.arange(SIZE) % 2),
        slope=slope,
        curvature=curvature,
        redness=redness,
        as_member=rng.uniform(0.5, 2, SIZE),
        classes=rng.random((CLASSES, SIZE)),
        velocities=Velocities(1.0 * (slope < 0.5), rng.normal(size=SIZE), variance, log_broad),
        log_red_odds=-0.5,
        tables=np.sin(np.outer([1, 2, 3], OFFSETS) + 1) / 2,
    )


@each_shape
def test_the_intensity_is_the_models(case, is_ring):
    values, places = case
    host, held = host_at(values), TRAITS.unpack(values)
    away = np.hypot(*(places.points - values[:2, None]))
    offset = host.turnover_offset - held.glare * np.exp(-away / GLARE_KPC) / (1 + 300 / host.total)
    rescaling, red_gain = (np.interp(offset, OFFSETS, own) for own in places.tables[1:])
    weights = Weights(None, *places[2:4], places.redness + places.is_node * red_gain)
    shifted = host._replace(turnover_offset=offset, redness=np.full(SIZE, host.redness))
    log_light, color = photometry_ratios(shifted, weights, places.log_red_odds, OFFSETS[-1])
    log_light += np.interp(host.turnover_offset, OFFSETS, places.tables[0])
    of_gcs = color * places.as_member * np.exp(log_light + (1 - places.is_node) * rescaling)
    marks = special.expit(held.gc_log_odds) * of_gcs + class_mix(values, CLASSES) @ places.classes
    logs = log_profile(values, is_ring, *places.points)
    logs += log_velocity_ratio(Motion(held.velocity, np.exp(held.dispersion)), places.velocities)
    found = intensity_terms(values, is_ring, places)[0]
    np.testing.assert_allclose(found, host.total * np.exp(logs) * marks, rtol=1e-4)


@each_shape
def test_each_slope_is_that_of_the_intensity(case, is_ring):
    values, places = case
    slopes = intensity_terms(values, is_ring, places)[1]
    for step, slope in zip(1e-6 * np.eye(N_TRAITS), slopes, strict=False):
        above, below = (intensity_terms(values + own, is_ring, places)[0] for own in (step, -step))
        np.testing.assert_allclose(slope, np.log(above / below) / 2e-6, atol=1e-6, rtol=1e-5)
