"""Listing once what two pixels both found."""

from collections.abc import Sequence

import numpy as np

from pcpjax._geometry.sky import unit_vectors
from pcpjax._scan.pipeline import Listed
from pcpjax._survey.merge import settle_seams


def without_repeats(lists: Sequence[Listed], depths: Sequence[np.ndarray]) -> list[Listed]:
    """Return the pixels' lists under `settle_seams`, each with only its own members."""
    tables = [one.candidates for one in lists]
    places = [unit_vectors(table["ra"].value, table["dec"].value) for table in tables]
    radii = np.deg2rad(np.concatenate([table["disc_arcsec"].value for table in tables]) / 3600)
    return list(map(_only, lists, settle_seams(tables, places, depths, radii)))


def _only(listed: Listed, kept: np.ndarray) -> Listed:
    rows = np.isin(listed.members["candidate"], listed.candidates["scan_id"][kept])
    members, sources = (
        {name: column[rows] for name, column in columns.items()}
        for columns in (listed.members, listed.sources)
    )
    return listed._replace(candidates=listed.candidates[kept], members=members, sources=sources)
