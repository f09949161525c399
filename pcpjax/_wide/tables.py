"""The tables that only a wide scan has: its sky, and the members of its candidates."""

from collections.abc import Sequence

import numpy as np
from astropy.table import Table

from pcpjax._field.photometry import Photometry
from pcpjax._fit.scan_members import with_memberships
from pcpjax._fit.tables import PHOTOMETRY, add_column, add_photometry
from pcpjax._geometry.healpix import Pixel
from pcpjax._scan.pipeline import Listed, renumber_members
from pcpjax._wide.layout import Tile
from pcpjax._wide.sorting import CENSUS, Census

_MOST_CELLS = 50_000


def sky_table(census: Census, failed: Sequence[Pixel]) -> Table:
    """Return the sources in each pixel, at the finest order that leaves the table small."""
    for order in range(CENSUS, -1, -1):
        spans, coarse = [pixel.span(order) for pixel in failed], census.at(order)
        if len(coarse.cells) + sum(stop - start for start, stop in spans) <= _MOST_CELLS:
            break
    lost = np.concatenate([np.zeros(0, int), *(np.arange(*span) for span in spans)])
    cells, table = np.union1d(coarse.cells, lost), Table()
    counts = np.zeros(len(cells), int)
    counts[np.searchsorted(cells, coarse.cells)] = coarse.counts
    add_column(table, "order", np.full(len(cells), order), "Of HEALPix", kind=int)
    add_column(table, "pixel", cells, "Its nested number, in ICRS", kind=int)
    add_column(table, "n_sources", counts, "Selected sources, masked ones included", kind=int)
    states = np.where(np.isin(cells, lost), "failed", "scanned")
    add_column(table, "state", states, "scanned, or failed if any of it did", kind=str)
    return table


def member_table(
    tiles: Sequence[Tile], lists: Sequence[Listed], found: Sequence[Table], photometry: Photometry
) -> Table:
    """Return the likely members.

    `found` has each pixel's candidates, with their numbers in the merged list.
    """
    table = Table()

    def joined(name: str) -> np.ndarray:
        return np.concatenate([one.sources[name] for one in lists])

    if "id" in lists[0].sources:
        add_column(table, "id", joined("id"), "Its id in the input catalogue", kind=str)
    else:
        names = [np.array([piece.part.name for piece in tile.pieces]) for tile in tiles]
        parts = [own[one.sources["part"]] for own, one in zip(names, lists, strict=True)]
        add_column(table, "part", np.concatenate(parts), "The file that it is in", kind=str)
        add_column(table, "row", joined("row"), "Its row there, counted from 0", kind=int)
    for name in ("ra", "dec"):
        add_column(table, name, joined(name), "ICRS", "deg")
    measured = [name for name in PHOTOMETRY if all(name in one.sources for one in lists)]
    add_photometry(table, {name: joined(name) for name in measured}, photometry)
    members = [renumber_members(one.members, own) for one, own in zip(lists, found, strict=True)]
    with_memberships(table, members)
    return table[np.argsort(table["candidate"], kind="stable")]
