"""Listing once what two pixels both found."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from pcpjax._geometry.sky import unit_vectors
from pcpjax._scan.pipeline import Listed

_APART = 2.0  # disc radii, as between the candidates of one field


def without_repeats(lists: Sequence[Listed], depths: Sequence[np.ndarray]) -> list[Listed]:
    """Noise can put a host on a seam into both pixels, or neither. The deeper one has it."""
    inside, counts = np.concatenate(depths), [len(own) for own in depths]
    owner = np.repeat(np.arange(len(lists)), counts)
    ra, dec, disc = (
        np.concatenate([one.candidates[name].value for one in lists])
        for name in ("ra", "dec", "disc_arcsec")
    )
    rows = np.flatnonzero(inside < _APART + 1)
    rows, kept = rows[np.argsort(-inside[rows], kind="stable")], np.ones(len(inside), bool)
    vectors = unit_vectors(ra[rows], dec[rows])
    near = KDTree(vectors).query_ball_point(vectors, _APART * np.deg2rad(disc[rows] / 3600))
    for place, others in enumerate(near):
        later = rows[[other for other in others if other > place]]
        if kept[rows[place]]:
            kept[later[owner[later] != owner[rows[place]]]] = False
    masks = np.split(kept, np.cumsum(counts)[:-1])
    return [_only(one, mask) for one, mask in zip(lists, masks, strict=True)]


def _only(listed: Listed, kept: np.ndarray) -> Listed:
    rows = np.isin(listed.members["candidate"], listed.candidates["scan_id"][kept])
    members, sources = (
        {name: column[rows] for name, column in columns.items()}
        for columns in (listed.members, listed.sources)
    )
    return listed._replace(candidates=listed.candidates[kept], members=members, sources=sources)
