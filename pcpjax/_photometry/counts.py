"""The completeness that a catalogue's counts in magnitude imply, and how well they fix it.

The counts are a luminosity function and two rising power laws, times the completeness, and any
spurious detections around its fall. They show
plainly where a catalogue ends. A slow loss before that end shows only as GCs that peak too bright
for their distance, so the curves with and without one are averaged by their evidence.
"""

from typing import NamedTuple

import numpy as np
import scipy
from scipy import special

from pcpjax._astronomy.luminosity import TYPICAL_WIDTH
from pcpjax._field.completeness import Completeness, tabulate
from pcpjax._photometry.selection import normal_density

_BINS, _FAR = 100, 3.0  # so many sds from its usual place, the fall lies past the catalogue's end
_SLOW_SLOPE, _SLOW_CHANCE = 1.6, 0.3  # as in PSF photometry with cuts on shape and sharpness
_LEAST_SLOW_CHANCE = 0.15  # below this a slow loss widens the error, but leaves the curve alone
_NUDGE = 1e-5


class _Fit(NamedTuple):
    end: Completeness
    slow: Completeness
    loss: float
    log_evidence: float
    log_share: float
    error: float


def fit_fall(
    magnitudes: np.ndarray,
    span: tuple[float, float],
    turnover: float | None,
    stated: Completeness | None = None,
) -> tuple[Completeness, float]:
    """Return the curve, and the error that it leaves in the log of the share of GCs that are seen.

    Args:
        stated: A curve that is known to act as well.
    """
    counts = _Counts(magnitudes, span, turnover, stated)
    falling, complete = counts.fit(has_end=True), counts.fit(has_end=False)
    sharp = complete if complete.loss - _FAR**2 / 2 < falling.loss + 2 else falling
    if stated or turnover is None or counts.faint > turnover + 1.5 or counts.faint < turnover - 1:
        return sharp.end, sharp.error
    slow = counts.fit(has_end=sharp is falling, is_slow=True)
    chance = special.expit(slow.log_evidence - sharp.log_evidence + special.logit(_SLOW_CHANCE))
    gap = np.sqrt(chance * (1 - chance)) * (slow.log_share - sharp.log_share)
    error = float(np.sqrt(chance * slow.error**2 + (1 - chance) * sharp.error**2 + gap**2))
    if chance < _LEAST_SLOW_CHANCE:
        return sharp.end, error
    nodes = np.linspace(counts.faint - 5, counts.faint + 2.5, 101)
    logs = np.log([slow.end.at(nodes) * slow.slow.at(nodes), sharp.end.at(nodes)])
    return tabulate(sharp.end.slope, nodes, np.exp([chance, 1 - chance] @ logs)), error


class _Counts:
    def __init__(
        self,
        magnitudes: np.ndarray,
        span: tuple[float, float],
        turnover: float | None,
        stated: Completeness | None,
    ) -> None:
        self.counts, ends = np.histogram(magnitudes, _BINS, span)
        self.middles, self.faint = (ends[1:] + ends[:-1]) / 2, float(np.quantile(magnitudes, 0.95))
        self.stated = 1.0 if stated is None else stated.at(self.middles)
        peak = (turnover, 0.3) if turnover else (np.median(magnitudes), 2.0)
        # The end's half and log slope, the slow loss's half, and the turnover. Then the power laws'
        # slopes; and the log odds against the GCs of those, and of spurious detections.
        ends_and_peak = [(self.faint + 0.5, 1.0), (np.log(5), 0.6), (self.faint - 0.3, 0.4), peak]
        self.means, self.sds = np.transpose(
            [*ends_and_peak, (0.5, 0.4), (2, 0.7), (-1, 2), (-2, 2), (-8, 2)]
        )

    def fit(self, has_end: bool, is_slow: bool = False) -> _Fit:
        def loss(latent: np.ndarray) -> tuple[float, np.ndarray]:
            values = self._logs(latent, is_slow)[0] @ self.counts
            return latent @ latent / 2 - values[0], latent - (values[1:] - values[0]) / _NUDGE

        size = len(self.sds)
        bounds = [(-4.0, 4.0) if has_end else (_FAR, _FAR), *[(-4.0, 4.0)] * (size - 1)]
        # The end may also lie at the peak of the counts, with only spurious detections beyond it.
        at_peak = np.r_[
            self.middles[np.argmax(self.counts)] - self.means[0], np.zeros(size - 4), 2, 1, 3
        ]
        climbs = (
            scipy.optimize.minimize(
                loss, start, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-7
            )
            for start in (np.zeros(size), at_peak)[: 1 + has_end]
        )
        best = min(climbs, key=lambda climb: climb.fun)
        of_bins, of_share = self._logs(best.x, is_slow)
        scores, gradient = ((logs[1:] - logs[0]) / _NUDGE for logs in (of_bins, of_share))
        information = (scores * self.counts) @ scores.T + np.eye(size)
        half, log_slope, slow_half = map(float, (self.means + self.sds * best.x)[:3])
        return _Fit(
            Completeness(half, float(np.exp(log_slope))),
            Completeness(slow_half, _SLOW_SLOPE),
            best.fun,
            -best.fun - np.linalg.slogdet(information)[1] / 2,
            of_share[0],
            float(np.sqrt(gradient @ np.linalg.solve(information, gradient))),
        )

    def _logs(self, latent: np.ndarray, is_slow: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the logs of the bins' shares and the share seen, here and at nudged points."""
        nudged = latent + _NUDGE * np.eye(len(latent) + 1, len(latent), -1)
        half, log_slope, slow_half, peak, *rest = (self.means + self.sds * nudged).T[..., None]
        seen = self.stated * special.expit(-np.exp(log_slope) * (self.middles - half)) + 1e-12
        if is_slow:
            seen *= special.expit(-_SLOW_SLOPE * (self.middles - slow_half))
        gcs = normal_density(self.middles, peak, TYPICAL_WIDTH)
        others = (np.exp(slope * (self.middles - self.faint)) for slope in rest[:2])
        spurious = np.exp(-np.abs(self.middles - half))
        parts = np.stack([gcs * seen, *(own * seen for own in others), spurious])
        odds = np.exp([0 * peak, *rest[2:]])
        shares = np.sum(odds * parts / parts.sum(axis=-1, keepdims=True), axis=0) / odds.sum(axis=0)
        return np.log(shares + 1e-6), np.log(seen @ gcs[0])
