"""Lines through seeds: a satellite's trail, or a star's spike, is a row of false poor hosts.

A line is followed outwards for as long as its sources pay for it. It is too thin to trade off with
the smooth background, so that is held while its marginal likelihood is taken.
"""

from typing import NamedTuple

import numpy as np

from pcpjax._odds.region import Region
from pcpjax._rich.cluster import Cluster
from pcpjax._rich.priors import ClusterPrior
from pcpjax._rich.starts import WIDTHS, Start, rival_ratios, start_cluster
from pcpjax._sky.hosts import ellipticity
from pcpjax._sky.priors import LINE_WIDTH

_WIDTH, _REACHES, _STRIP = LINE_WIDTH[0], np.array([8.0, 16.0]), 8.0  # in kpc
_DIRECTIONS = np.exp(1j * np.pi * np.arange(96) / 96)
_DENSITIES = np.array([0.3, 1.0])[:, None]  # of the sources along it, in a kpc
_STEPS = 4


class Segment(NamedTuple):
    """A middle and a unit direction, as complex numbers; half its length; and its sources."""

    middle: complex
    direction: complex
    half: float
    sources: float
    gain: float = 0.0

    def offsets(self, points: np.ndarray) -> np.ndarray:
        """Return each point's distance along it, plus i times that across it."""
        return (points @ [1, 1j] - self.middle) / self.direction

    def rows_beside(self, region: Region) -> np.ndarray:
        middle = self.middle.real, self.middle.imag
        rows = region.sources.within(np.array(middle), 3 * self.half + _STRIP)
        offsets = self.offsets(region.points[rows])
        return rows[(abs(offsets.imag) < _STRIP) & (abs(offsets.real) < 3 * self.half)]

    def start(self, region: Region, prior: ClusterPrior) -> Cluster:
        major = 0.7 * self.half
        e1, e2 = ellipticity(_WIDTH / major, np.angle(self.direction, deg=True))
        start = Start(self.middle.real, self.middle.imag, self.sources, np.sqrt(major * _WIDTH))
        return start_cluster(region, prior, start, e1=e1, e2=e2)


def find_line(
    region: Region, place: np.ndarray, rest: np.ndarray, least_gain: float
) -> Segment | None:
    """Return the best line through a place, if the sources beyond that place's disc suggest one.

    With n sources in a kpc it gains Σ log(1 + n N(d_i; 0, w²) r_i) - n length, where d is the
    distance from it, and r is `rival_ratios`.
    """
    rows = region.sources.within(place, _REACHES[-1])
    offsets = (region.points[rows] - place) @ [1, 1j]
    rows, offsets = (own[abs(offsets) > region.disc] for own in (rows, offsets))
    away = (offsets * _DIRECTIONS.conj()[:, None]).imag
    lines, sources = np.nonzero(on_line := abs(away) < WIDTHS * _WIDTH)
    ratios = _across(away[on_line]) * rival_ratios(region, rows, rest)[sources]
    terms = np.zeros((len(_DENSITIES), *away.shape))
    terms[:, lines, sources] = np.log1p(_DENSITIES * ratios)
    gains = terms @ (abs(offsets)[:, None] < _REACHES)
    gains -= _DENSITIES[..., None] * 2 * (_REACHES - region.disc)
    if gains.max() < least_gain / 4:
        return None
    density, direction, length = np.unravel_index(np.argmax(gains), gains.shape)
    half, reach = _REACHES[length], 0.0
    sources = 2 * half * _DENSITIES.item(density)
    segment = Segment(place @ [1, 1j], _DIRECTIONS[direction], half, sources)
    while segment.half > reach / 1.7:
        reach = 2 * segment.half
        segment = _extend(region, segment, rest)
    return segment if segment.gain > least_gain and segment.half > 2 * region.disc else None


def _extend(region: Region, segment: Segment, rest: np.ndarray) -> Segment:
    """Refit a segment by expectation-maximisation, up to three times as long."""
    rows = segment.rows_beside(region)
    points, ratios = region.points[rows], rival_ratios(region, rows, rest)
    for _ in range(_STEPS):
        offsets, density = segment.offsets(points), segment.sources / (2 * segment.half)
        order = np.argsort(offsets.real, kind="stable")
        along, away = offsets.real[order], offsets.imag[order]
        odds = density * _across(away) * ratios[order]
        # Its ends are those of the run of sources that gains most.
        sums = np.cumsum(gains := np.log1p(odds)) - density * along
        rises = sums - np.minimum.accumulate(sums - gains)
        run = slice(np.argmin((sums - gains)[: np.argmax(rises) + 1]), np.argmax(rises) + 1)
        along, away, chances = along[run], away[run], (odds / (1 + odds))[run]
        middle, half = (along[0] + along[-1]) / 2, np.ptp(along) / 2 + _WIDTH
        terms = np.array([np.ones(len(along)), along - middle])
        shift, slope = np.linalg.solve(
            (terms * chances) @ terms.T + np.eye(2), terms @ (chances * away)
        )
        segment = Segment(
            segment.middle + (middle + 1j * shift) * segment.direction,
            segment.direction * np.exp(1j * slope),
            half,
            chances.sum() + 0.1,
            rises.max(),
        )
    return segment


def _across(distance: np.ndarray) -> np.ndarray:
    return np.exp(-((distance / _WIDTH) ** 2) / 2) / (np.sqrt(2 * np.pi) * _WIDTH)
