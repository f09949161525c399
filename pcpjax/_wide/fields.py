"""A HEALPix pixel with its margin as an ordinary field, on a tangent plane of its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from dataclasses import replace as changed
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from pcpjax._field.completeness import Completeness
from pcpjax._field.depth import DepthMap, depth_sky_map, read_depth
from pcpjax._field.field import Field, field_from_columns, merge_repeats, only_rows, replace
from pcpjax._geometry.estimate import enclose
from pcpjax._geometry.grid import Grid, find_inside
from pcpjax._geometry.healpix import FINEST, coarsened, pixels_at, side_arcsec
from pcpjax._geometry.sky import Sky, unit_vectors
from pcpjax._geometry.tracing import traced
from pcpjax._geometry.voids import remove_voids
from pcpjax._geometry.window import Window, areas_of
from pcpjax._reading.statements import SideFile
from pcpjax._reading.windows.footprint import Footprint
from pcpjax._wide.catalogue import Catalogue
from pcpjax._wide.depth import faint_ends, is_even, shifted
from pcpjax._wide.layout import Tile, shape_of
from pcpjax._wide.sorting import Piece, Slices, read_slices

_FEWEST_SOURCES = 20
_CELLS_ACROSS = (200, 2400)
_CELLS_IN_A_SPACING, _MOST_DEPTH_CELLS = 2.5, 128


@dataclass(frozen=True)
class Coverage:
    """What all the pixels of a survey share.

    Attributes:
        arguments: Those of `Field`, but for the window, the depth and the galaxies.
        is_inferred: Whether voids among the sources count as unobserved, whatever the footprint.
        spacing, search_margin: In arcseconds: between sources; and as a window's `margin`.
        depth_order, depth_offset: With no map: where faint ends are found, and what to add to them.
        even_end: The faint end of a survey that was found to be of one depth.
    """

    catalogue: Catalogue
    arguments: dict[str, Any]
    footprint: Footprint | None
    is_inferred: bool
    spacing: float
    search_margin: float
    completeness: Completeness | None
    depth: SideFile | None
    depth_order: int | None
    depth_offset: float = 0.0
    even_end: float | None = None


class Outline(NamedTuple):
    """A tile's window, a packed bit for each source that says if it is used, and its depth."""

    shape: shapely.Geometry
    observed: np.ndarray
    depth: DepthMap | None


class Cut(NamedTuple):
    """A tile as a field, whose `rows` count in `slices`.

    Attributes:
        core, is_own: The part of its search area in the pixel; and which of its sources are.
        area, empty: The square arcseconds of its pixel that the window has; and that are void.
        masked: The number of its pixel's sources that the footprint lacks.
    """

    field: Field
    core: shapely.Geometry
    is_own: np.ndarray
    slices: Slices
    outline: Outline
    area: float
    empty: float
    masked: int


def cut_tile(
    coverage: Coverage, tile: Tile, galaxies: dict[str, Any], outline: Outline | None = None
) -> Cut | int:
    """Return the tile as a field; or, if it has too few sources, the number in its pixel.

    Args:
        galaxies: The arguments `galaxies` and `known` of `Field`.
        outline: That of an earlier cut of the same tile.
    """
    slices = read_slices(tile.pieces, tile.order, tile.cells)
    ra, dec = slices.values["ra"], slices.values["dec"]
    is_own = coarsened(slices.cell, FINEST, tile.pixel.order) == tile.pixel.number
    if len(ra) < _FEWEST_SOURCES:
        return int(is_own.sum())
    plane, empty = Sky.around(ra, dec), 0.0
    points, pixel = np.column_stack(plane.to_flat(ra, dec)), shape_of(tile.pixel, plane)
    if is_new := outline is None:
        outline, empty = _trace(coverage, tile, plane, points, pixel)
    assert outline is not None
    observed = np.unpackbits(outline.observed, count=len(ra)).astype(bool)
    if is_new and (observed.sum() < _FEWEST_SOURCES or not np.any(observed & is_own)):
        return int(is_own.sum())
    # The field finds the same plane from the same sources. Those that are masked are then left out.
    window = Window(outline.shape, margin=coverage.search_margin)
    arguments = coverage.arguments | galaxies | {"name": str(tile.pixel), "window": window}
    columns = coverage.catalogue.with_values(slices.values, slices.ids)
    merging = {} if is_new else {"resolution": 0}  # its outline has left the repeats out
    field = field_from_columns(columns, None, None, **arguments | merging)
    field = only_rows(field, np.flatnonzero(observed[field.rows]))
    masked, field = is_own.sum() - is_own[field.rows].sum(), merge_repeats(field)
    notices: list[str] = [notice for notice in field.notices if not _is_of_the_cut(notice)]
    if is_new:
        depth, said = _depth(coverage, field)
        kept = np.packbits(np.bincount(field.rows, minlength=len(ra)))
        outline, notices = outline._replace(observed=kept, depth=depth), notices + said
    photometry = changed(field.photometry, completeness=coverage.completeness, depth=outline.depth)
    core = areas_of(window.search_area & pixel)
    field = replace(field, photometry=photometry, dropped={}, notices=notices)
    area = (window.shape & pixel).area  # and not with the core: GEOS may fail on shared edges
    return Cut(field, core, is_own[field.rows], slices, outline, area, empty, int(masked))


def read_whole(coverage: Coverage, pieces: Sequence[Piece], stated: dict[str, Any]) -> Field:
    """Return a small survey as the field that a table of its rows would be.

    Args:
        stated: The arguments `window`, `galaxies` and `known` of `Field`.
    """
    slices = read_slices(pieces, 0, np.arange(12))
    columns = coverage.catalogue.with_values(slices.values, slices.ids)
    field = merge_repeats(field_from_columns(columns, None, None, **coverage.arguments | stated))
    return replace(field, photometry=changed(field.photometry, depth=_depth(coverage, field)[0]))


def galaxies_around(stated: dict[str, list], tile: Tile, plane: Sky) -> dict[str, list]:
    """Return those that may matter to a tile, of lists with RA and Dec in degrees."""
    reach = np.cos(np.deg2rad((1.1 * side_arcsec(tile.pixel.order) + 4 * tile.margin) / 3600))
    centre, near = unit_vectors(*plane.tangent_point), {}
    for key, listed in stated.items():
        places = unit_vectors([one.ra for one in listed], [one.dec for one in listed])
        near[key] = [listed[k] for k in np.flatnonzero(places @ centre > reach)]
    return near


def _is_of_the_cut(notice: str) -> bool:
    return notice.startswith(("Left out", "Ignored"))


def _trace(
    coverage: Coverage, tile: Tile, plane: Sky, points: np.ndarray, pixel: shapely.Geometry
) -> tuple[Outline, float]:
    reach, pad = pixel.buffer(tile.margin, quad_segs=3), 8 * coverage.spacing
    shapely.prepare(reach)
    low, high = np.reshape(reach.bounds, (2, 2))
    low, high = (
        np.maximum(low, points.min(axis=0) - pad),
        np.minimum(high, points.max(axis=0) + pad),
    )
    if np.any(high <= low):
        return Outline(shapely.Polygon(), np.packbits(np.zeros(len(points), bool)), None), 0.0
    shape, observed = reach, find_inside(reach, points)
    if coverage.footprint or coverage.depth or tile.lost:
        observed[observed] = _is_stated(coverage, tile, plane, points[observed])
        wanted = (np.max(high - low) + 2 * pad) / coverage.spacing * _CELLS_IN_A_SPACING
        grid = _lattice(low - pad, high + pad, int(np.clip(wanted, *_CELLS_ACROSS)))
        near = _covered(grid, reach.buffer(3 * grid.cell))
        seen, corner = near.copy(), np.array([grid.x[0], grid.y[0]])
        seen[near] = _is_stated(coverage, tile, plane, grid.centres()[near.ravel()])
        if np.any(seen != near):
            most = 2000 + int(observed.sum()) // 2
            shape = traced(seen, (points[observed] - corner) / grid.cell, most)[0]
            shape = shapely.transform(shape, lambda xy: corner + grid.cell * xy) & reach
    if coverage.is_inferred:
        shape, empty = remove_voids(areas_of(shape & enclose(points, None)[0]), points), 0.0
    else:
        shape = areas_of(shape & shapely.box(*low, *high))
        empty = (shape & pixel).area - (remove_voids(shape, points) & pixel).area
    shapely.prepare(shape)
    observed &= find_inside(shape, points)
    return Outline(shape, np.packbits(observed), None), empty


def _lattice(low: np.ndarray, high: np.ndarray, across: int) -> Grid:
    cell = float(np.max(high - low) / across)
    x, y = map(np.arange, low + cell / 2, high, (cell, cell))
    return Grid(x, y, cell, np.ones((len(y), len(x)), bool))


def _covered(grid: Grid, convex: shapely.Geometry) -> np.ndarray:
    """Return (y, x): the cells in a shape that each row of them enters once."""
    left, right = np.full(len(grid.y), grid.x[0] - 1e6), np.full(len(grid.y), grid.x[-1] + 1e6)
    rows = shapely.linestrings(np.column_stack([left, grid.y, right, grid.y]).reshape(-1, 2, 2))
    start, _, stop, _ = shapely.bounds(shapely.intersection(rows, convex)).T
    return (grid.x >= start[:, None]) & (grid.x <= stop[:, None])


def _is_stated(coverage: Coverage, tile: Tile, plane: Sky, places: np.ndarray) -> np.ndarray:
    """Return whether the footprint and the depth map have each place, and no damaged part does."""
    if not len(places):
        return np.zeros(0, bool)
    ra, dec = plane.to_sky(*places.T)
    seen = coverage.footprint.covers(ra, dec) if coverage.footprint else np.ones(len(ra), bool)
    if coverage.depth:
        band = coverage.arguments["photometry"].get("band")
        seen &= depth_sky_map(Path(coverage.depth.source), band).at(ra, dec) > 0
    if tile.lost:
        cells = pixels_at(2**FINEST, ra, dec)
        for lost in tile.lost:
            seen &= coarsened(cells, FINEST, lost.order) != lost.number
    return seen


def _depth(coverage: Coverage, field: Field) -> tuple[DepthMap | None, list[str]]:
    side = np.ptp(np.reshape(field.window.shape.bounds, (2, 2)), axis=0).max()
    across = int(np.clip(side / coverage.spacing / 4, 8, _MOST_DEPTH_CELLS))
    if coverage.depth:
        band, system = field.photometry.band, field.photometry.system
        return read_depth(coverage.depth, field.frame, field.window, band, system, across)
    order, usual = coverage.depth_order, coverage.even_end
    if order is None or (usual is not None and is_even(field, order, usual)):
        return None, []
    ends = faint_ends(field, order, across)
    return ends and shifted(ends, coverage.depth_offset), []
