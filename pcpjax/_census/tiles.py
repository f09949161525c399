"""The tiles of a finished scan, opened again to be mapped and scanned as they were."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import shapely
from astropy.table import Table
from scipy import ndimage

from pcpjax._field.field import Field, typical_udg_radius
from pcpjax._geometry.grid import Grid
from pcpjax._listing.listing import list_candidates
from pcpjax._listing.rates import Abundance, Rates, chances_of
from pcpjax._models.sky.environment_fit import decode_source_model
from pcpjax._photometry import distance
from pcpjax._result.scanned import ScannedField
from pcpjax._result.selection import SHARES
from pcpjax._result.surveyed import Surveyed
from pcpjax._search.run import Scanned, scan_field
from pcpjax._sky import priors
from pcpjax._sky.cells import coverage
from pcpjax._sky.source_model import SourceModel

_FINEST_CELL, _SMOOTHING = 3.0, 1.5  # in disc radii, and in cells


class Opened(NamedTuple):
    """A tile's sources, the part of its search area that is its own, and its candidates."""

    scanned: ScannedField
    core: shapely.Geometry
    candidates: Table


class Tile(NamedTuple):
    """A field or a pixel, which a worker can open. `sources` is their number."""

    name: str
    sources: int
    open: Callable[[], Opened]


@dataclass(frozen=True)
class HeldRate(Abundance):
    """The rate that a tile's real sources gave, which planted hosts must not raise."""

    rate: float

    def rate_templates(self, field: Field, scanned: Scanned) -> Rates:
        """Return that one rate for every template."""
        return Rates(np.full((len(scanned.templates), 1), self.rate), np.ones(1), self.rate)


def list_fields(surveyed: Surveyed) -> list[Tile]:
    """Return the tiles of a scan that has kept all its sources."""
    found, tiles = surveyed.detections, []
    for one in surveyed.scanned:
        own = found[found["field"] == one.field.name]["id", "x", "y", "probability", "kind"]
        opener = partial(Opened, one, one.field.window.search_area, own)
        tiles.append(Tile(one.field.name, len(one.field), opener))
    return tiles


def rescan(field: Field, source_model: SourceModel, abundance: Abundance) -> Table:
    """Return the candidates of other sources, with nothing learned anew."""
    scanned = scan_field(field, source_model)
    chances = chances_of(field, scanned, abundance)
    return list_candidates(field, source_model, scanned, chances).candidates


def map_tile(tile: Tile, abundance: Abundance, most_cells: int) -> dict[str, np.ndarray]:
    """Return square cells over a tile's core, with what decides whether a host is found there.

    The density is that of the sources in a square kpc, each weighted by 1 / (1 + the odds that its
    photometry gives of a contaminant), and smoothed. Faint hosts' members are left out, or each
    would seem to hide itself. With no abundance that the scan learned, `rate` is the tile's own.
    """
    (field, facts, origins), core, listed = tile.open()
    source_model, kpc = decode_source_model(facts), priors.kiloparsec(field)
    side = max(_FINEST_CELL * typical_udg_radius(field), np.sqrt(core.area / most_cells))
    width = np.ptp(np.reshape(field.window.shape.bounds, (2, 2)), axis=0).max()
    grid = Grid.over(field.window.shape, int(np.ceil(max(width / side, 2))))
    points = np.column_stack([field.x, field.y])
    weights = 1 / (1 + source_model.weights(field.columns, len(field), points / kpc).odds)
    is_faint = np.isin(origins["candidate"], listed["id"][listed["kind"] == "faint"])
    weights *= 1 - np.maximum(origins["p_udg"], is_faint * origins["p_candidate"]).clip(max=1)
    counts = np.bincount(grid.cell_of(points), weights, grid.inside.size).reshape(grid.inside.shape)
    counts, covered = (
        ndimage.gaussian_filter(1.0 * own, _SMOOTHING, mode="constant").ravel()
        for own in (counts, coverage(grid, field.window.shape, 4))
    )
    inside = shapely.intersects_xy(core, *np.meshgrid(grid.x, grid.y))
    own = coverage(Grid(grid.x, grid.y, grid.cell, inside), core, 4).ravel()
    rows, own = np.flatnonzero(own), own * core.area / max(own.sum(), 1e-9)
    x, y = grid.centres()[rows].T
    cells = {"x": x, "y": y, "area": own[rows] / kpc**2}
    # Half a source more in the kernel keeps an empty place's density above zero.
    counts += 0.5 / (4 * np.pi * _SMOOTHING**2)
    cells["density"] = (counts / (covered + 1e-3))[rows] / (grid.cell / kpc) ** 2
    members, half = distance.member_model(field, source_model), distance.half_range(field)
    offsets = distance.modulus_offset(field, half * np.array([-1.0, 0.0, 1.0]))
    shares = members.share(offsets, members.depth_at(field.photometry.depth, x, y)).clip(1e-4)
    cells |= dict(zip(SHARES, shares, strict=True)) if half else {"share": shares[1]}
    if sky := field.frame.sky:
        cells["ra"], cells["dec"] = sky.to_sky(x, y)
        cells["side"] = np.full(len(x), grid.cell * sky.arcsec_per_unit)
    if abundance.encode() is None:
        cells["rate"] = np.array(chances_of(field, scan_field(field, source_model)).rate)
    return cells
