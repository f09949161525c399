"""Where to aim births: at every group of sources that a host, or a clump, would explain well.

A birth at random hits a compact group about once in ten thousand sweeps. So any group that the
posterior visits must be found here, or its probability would take that long to settle.
"""

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from pcpjax._models.sky import priors
from pcpjax._process.setup import BirthSeeds

_GROUP_SIZES, _NEIGHBOURS = (2, 3, 5, 9), 24
_LATENT_RADII, _COUNTS = np.array([-2.0, -1.0, 0.2]), np.array([3.0, 6.0, 14.0])
_LATENT_COUNTS = np.array([-0.5, 0.3, 1.1])


def likely_groups(
    points: np.ndarray,
    ratios: np.ndarray,
    radii: np.ndarray,
    log_rates: np.ndarray,
    kinds: np.ndarray,
    most: int,
) -> BirthSeeds:
    """The groups of the highest odds, by a matched filter.

    Args:
        ratios: (kind, source): the density of its photometry under each kind, over the intensity.
        radii, log_rates, kinds: For each kind, its usual radius, its log number in unit area, and
            a value of its kind trait.
    """
    tree = KDTree(points)
    nearest = tree.query(points, np.arange(1, min(len(points), max(_GROUP_SIZES)) + 1))[1]
    centres = np.vstack([points[nearest[:, :size]].mean(axis=1) for size in _GROUP_SIZES])
    distances, near = tree.query(centres, np.arange(1, min(len(points), _NEIGHBOURS) + 1))
    rows = []
    for ratio, usual, log_rate, kind in zip(ratios, radii, log_rates, kinds, strict=True):
        sizes = usual * np.exp(priors.RADIUS_LOG_SD * _LATENT_RADII)
        scales = (sizes / 1.68)[:, None, None]
        densities = (ratio[near] * np.exp(-distances / scales) / (2 * np.pi * scales**2)).astype(
            "f4"
        )
        odds = np.stack([np.log1p(count * densities).sum(axis=-1) - count for count in _COUNTS])
        spreads = sizes / np.sqrt(_COUNTS[:, None] + 1)
        odds += (np.log(spreads**2) - _LATENT_RADII**2 / 2 - _LATENT_COUNTS[:, None] ** 2 / 2)[
            ..., None
        ]
        count, size = np.unravel_index(odds.reshape(-1, len(centres)).argmax(axis=0), spreads.shape)
        traits = np.zeros((len(centres), 8))
        traits[:, 0], traits[:, 1], traits[:, -1] = _LATENT_COUNTS[count], _LATENT_RADII[size], kind
        score = special.logsumexp(odds, axis=(0, 1)) + log_rate
        rows.append(np.column_stack([score, centres, spreads[count, size], traits]))
    ranked = np.vstack(rows)
    ranked = ranked[np.argsort(-ranked[:, 0], kind="stable")]
    chosen: list[np.ndarray] = []
    while len(ranked) and len(chosen) < most:
        chosen.append(best := ranked[0])
        apart = np.hypot(*(ranked[:, 1:3] - best[1:3]).T) > 2.5 * np.maximum(ranked[:, 3], best[3])
        ranked = ranked[apart | (ranked[:, -1] != best[-1])]
    found = np.array(chosen)
    return BirthSeeds(found[:, 1:3], found[:, 3], found[:, 4:])


def gc_density(points: np.ndarray, chances: np.ndarray, radius: float) -> np.ndarray:
    """Around each source, on scales above `radius`, and without the source's own group."""
    distances, near = KDTree(points).query(points, np.arange(1, min(len(points), 60) + 1))
    counts = np.sum(chances[near] * (distances > radius), axis=1)
    return (counts + 1) / (np.pi * np.maximum(distances[:, -1], 2 * radius) ** 2)
