"""A rich cluster's intensity and its gradient in the `TRAITS`, in closed form.

A fit asks for them some dozens of times in turn, at about a thousand places. Calling compiled code
costs more than that arithmetic does, and compiling it more than all of a field's fits. Places run
along the last axis.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from pcpjax._rich.priors import (
    CLASSES,
    CORE,
    DISPERSION,
    E1,
    E2,
    GC_ODDS,
    GLARE,
    HARMONICS,
    INDEX,
    RADIUS,
    REDNESS,
    TOTAL,
    TURNOVER,
    VELOCITY,
)
from pcpjax._sky.hosts import INDEX_RANGE, OFFSETS
from pcpjax._sky.rich_cluster import ANGLES, GLARE_KPC, N_TRAITS, ORDERS
from pcpjax._sky.velocities import Motion, Velocities, log_velocity_ratio

_SHEARS = np.array([[[1.0, 0.0], [0.0, -1.0]], [[0.0, 1.0], [1.0, 0.0]]])  # those of e1 and e2
_WAVES = np.vstack([np.cos(np.outer(ORDERS, ANGLES)), np.sin(np.outer(ORDERS, ANGLES))])
_STEP = OFFSETS[1] - OFFSETS[0]


class Places(NamedTuple):
    """Sources, and the nodes of an integral. A node has the marks' mean over all sources.

    Attributes:
        points, classes: (axis or class, place).
        is_node: 1 or 0.
        slope, curvature, redness, as_member: As in `Weights` and `Region`.
        tables: At `OFFSETS`: the log of the share that is seen, what rescales a source's
            luminosity function, and a node's redness.
    """

    points: np.ndarray
    is_node: np.ndarray
    slope: np.ndarray
    curvature: np.ndarray
    redness: np.ndarray
    as_member: np.ndarray
    classes: np.ndarray
    velocities: Velocities | None
    log_red_odds: float
    tables: np.ndarray


def intensity_terms(
    values: np.ndarray, is_ring: bool, places: Places
) -> tuple[np.ndarray, np.ndarray]:
    """Return N Σ(x) [γ g_h(z) + (1 - γ) Σ_k m_k f_k(z)], and its log's gradient (trait, place)."""
    offsets = places.points - values[:2, None]
    slopes = np.zeros((N_TRAITS if is_ring else HARMONICS, offsets.shape[1]))
    logs = values[TOTAL] + _log_profile(values, is_ring, offsets, slopes)
    marks = _marks(values, offsets, places, slopes)
    slopes[TOTAL] += 1
    if sources := places.velocities:
        motion = Motion(values[VELOCITY], np.exp(values[DISPERSION]))
        logs += log_velocity_ratio(motion, sources)
        variance, away = motion.dispersion**2 + sources.variance, sources.value - motion.velocity
        slopes[VELOCITY] = sources.known * away / variance
        slopes[DISPERSION] = (
            sources.known * (away**2 / variance - 1) * motion.dispersion**2 / variance
        )
    return np.exp(logs) * marks, slopes


def _log_profile(
    values: np.ndarray, is_ring: bool, offsets: np.ndarray, slopes: np.ndarray
) -> np.ndarray:
    """Return log Σ and fill in its slopes. It is round in z = exp(-E / 2) x, for the shear E."""
    shape = np.array([values[E1] + 1e-6, values[E2]])  # as in `profile_of`
    flattening, shear = np.hypot(*shape), shape[0] * _SHEARS[0] + shape[1] * _SHEARS[1]
    even, odd = np.cosh(flattening / 2), np.sinh(flattening / 2) / flattening
    squeeze = even * np.eye(2) - odd * shear
    if is_ring:
        logs, pulls = _log_ring(values, squeeze @ offsets, slopes)
    else:
        logs, pulls = _log_sersic(values, squeeze @ offsets, flattening, slopes)
        slopes[E1 : E2 + 1] = (shape / (-2 * flattening))[:, None] * slopes[CORE]
    of_size = odd / 2 * np.eye(2) - (even / 2 - odd) / flattening**2 * shear
    of_shape = shape[:, None, None] * of_size - odd * _SHEARS
    slopes[:2] = -squeeze @ pulls
    slopes[E1 : E2 + 1] += of_shape.reshape(2, 4) @ (pulls[:, None] * offsets).reshape(4, -1)
    return logs


def _log_sersic(
    values: np.ndarray, z: np.ndarray, flattening: float, slopes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return log [b^2n exp(-b (r / R)^(1/n)) / (2π n R² Γ(2n))], and its gradient in z."""
    stated, core = np.exp(values[INDEX]), np.exp(2 * values[CORE] - flattening)
    n = min(max(stated, INDEX_RANGE[0]), INDEX_RANGE[1])
    half = 2 * n - 1 / 3 + 4 / (405 * n) + 46 / (25515 * n**2)  # b (Ciotti and Bertin 1999)
    growth = (2 * n - 4 / (405 * n) - 92 / (25515 * n**2)) / half
    squares = z[0] ** 2 + z[1] ** 2 + (core + 1e-24)
    power = (np.log(squares) - 2 * values[RADIUS]) / (2 * n)
    depth = half * np.exp(np.minimum(power, 20.0))
    pull = depth / (-n * squares)
    slopes[RADIUS], slopes[CORE] = depth / n - 2, pull * core
    if n == stated:
        of_area = 2 * n * (np.log(half) + growth - special.digamma(2 * n)) - 1
        slopes[INDEX] = depth * (power - growth) + of_area
    log_area = 2 * values[RADIUS] + np.log(2 * np.pi * n) + special.gammaln(2 * n)
    return 2 * n * np.log(half) - log_area - depth, pull * z


def _log_ring(
    values: np.ndarray, z: np.ndarray, slopes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the log of a ring's profile, and its gradient in z."""
    squares, harmonics = z[0] ** 2 + z[1] ** 2 + 1e-12, values[HARMONICS:]
    log_r = np.log(squares) / 2 - values[RADIUS]
    turns = np.cumprod(np.tile((z[0] + 1j * z[1]) / np.sqrt(squares), (len(ORDERS), 1)), axis=0)
    waves, knots = np.vstack([turns.real, turns.imag]), np.exp(harmonics @ _WAVES)
    thinness = np.exp(2 * (values[RADIUS] - values[CORE]))
    across, outwards = thinness * log_r**2, -thinness * log_r - 2
    cosines, sines = harmonics.reshape(2, -1) * ORDERS
    around = np.concatenate([sines, -cosines]) @ waves
    slopes[RADIUS], slopes[CORE] = -outwards - across - 1, across - 1
    slopes[HARMONICS:] = waves - (_WAVES @ knots / knots.sum())[:, None]
    log_area = values[CORE] + values[RADIUS] + np.log((2 * np.pi) ** 1.5 * knots.mean())
    pulls = (outwards * z + around * z[::-1] * [[-1.0], [1.0]]) / squares
    return harmonics @ waves - across / 2 - 2 * log_r - log_area, pulls


def _marks(
    values: np.ndarray, offsets: np.ndarray, places: Places, slopes: np.ndarray
) -> np.ndarray:
    """Return γ g_h + (1 - γ) Σ_k m_k f_k, and add its log's gradient to the slopes."""
    is_node, is_source = places.is_node, 1 - places.is_node
    away = np.sqrt(offsets[0] ** 2 + offsets[1] ** 2 + 1e-6)
    brightness = 1 / (1 + 300 * np.exp(-values[TOTAL]))
    lit = np.exp(away / -GLARE_KPC) * brightness
    unclipped = values[TURNOVER] - values[GLARE] * lit
    turnover = np.minimum(np.maximum(unclipped, OFFSETS[0]), OFFSETS[-1])
    log_seen, of_seen = _look_up(places.tables, 0, np.interp(values[TURNOVER], OFFSETS, OFFSETS))
    found, rise = _look_up(places.tables, 1 + is_node, turnover)
    log_light = turnover * (places.slope - turnover * places.curvature) + is_source * found
    red, usual, gcs, others = special.expit(
        [
            places.log_red_odds + values[REDNESS],
            places.log_red_odds,
            values[GC_ODDS],
            -values[GC_ODDS],
        ]
    )
    light = gcs * places.as_member * np.exp(np.minimum(log_light + log_seen, 30.0))
    redness = places.redness + is_node * found
    logits = values[CLASSES : CLASSES + len(places.classes)]
    mix = np.exp(logits - np.logaddexp.reduce(logits))
    of_gcs, of_classes = light * (1 + (red - usual) * redness), mix @ places.classes
    marks = of_gcs + others * of_classes + 1e-30
    light, as_gc, as_other = light / marks, of_gcs / marks, others / marks

    of_turnover = as_gc * (places.slope - 2 * turnover * places.curvature + is_source * rise)
    of_turnover += (red - usual) * light * is_node * rise
    of_turnover *= turnover == unclipped
    slopes[TURNOVER] = of_turnover + as_gc * (of_seen * (abs(values[TURNOVER]) < OFFSETS[-1]))
    slopes[GLARE] = -of_turnover * lit
    slopes[TOTAL] = values[GLARE] * (1 - brightness) * slopes[GLARE]
    slopes[:2] += values[GLARE] / GLARE_KPC * slopes[GLARE] / away * offsets
    slopes[REDNESS] = red * (1 - red) * light * redness
    slopes[GC_ODDS] = others * as_gc - gcs * as_other * of_classes
    slopes[CLASSES : CLASSES + len(mix)] = (places.classes - of_classes) * as_other * mix[:, None]
    return marks


def _look_up(
    tables: np.ndarray, row: np.ndarray | int, offset: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """Return a table's value by linear interpolation within `OFFSETS`, and its slope."""
    place = (offset - OFFSETS[0]) / _STEP
    node = np.fmin(place, len(OFFSETS) - 2).astype(int)
    first = node + np.multiply(row, len(OFFSETS)).astype(int)
    below = tables.take(first)
    rise = tables.take(first + 1) - below
    return below + (place - node) * rise, rise / _STEP
