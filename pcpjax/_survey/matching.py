"""Finding the sources that two images share, though their astrometry differs a little."""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.spatial import KDTree

WIDEST_SHIFT = 3.0  # arcseconds, as are all lengths here
_SAME_SHIFT, _RADII = 0.3, (0.15, 0.6)
_FEWEST, _CHANCE = 3, 1e-3


class Match(NamedTuple):
    """`shift` brings the second list onto the first. `first` and `second` are rows, in pairs."""

    shift: np.ndarray
    first: np.ndarray
    second: np.ndarray


def matched(first: np.ndarray, second: np.ndarray) -> Match | None:
    """Pair the sources of two images, unless no shift pairs more than chance would."""
    tree = KDTree(first)
    near = tree.sparse_distance_matrix(KDTree(second), WIDEST_SHIFT, output_type="ndarray")
    offsets = first[near["i"]] - second[near["j"]]
    if len(offsets) < _FEWEST:
        return None
    votes = KDTree(offsets).query_ball_point(offsets, _SAME_SHIFT, return_length=True)
    others = votes.max() - 1  # each pair is a trial, and agrees with itself
    by_chance = (len(offsets) - others) * (_SAME_SHIFT / WIDEST_SHIFT) ** 2
    if votes.max() < _FEWEST or len(offsets) * special.pdtrc(others - 1, by_chance) > _CHANCE:
        return None
    agreeing = offsets[np.hypot(*(offsets - offsets[votes.argmax()]).T) <= _SAME_SHIFT]
    shift = np.median(agreeing, axis=0)
    radius = np.clip(5 * np.median(np.hypot(*(agreeing - shift).T)), *_RADII)
    distance, nearest = tree.query(second + shift)
    rows = np.flatnonzero(distance <= radius)
    rows = rows[KDTree(second + shift).query(first[nearest[rows]])[1] == rows]
    return Match(shift, nearest[rows], rows)
