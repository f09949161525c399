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
from pcpjax._field.field import Field, field_from_columns, merge_repeats, replace
from pcpjax._geometry.estimate import enclose
from pcpjax._geometry.grid import Grid, find_inside
from pcpjax._geometry.healpix import FINEST, coarsened, pixels_at, side_arcsec
from pcpjax._geometry.sky import Sky, unit_vectors
from pcpjax._geometry.tracing import traced
from pcpjax._geometry.voids import remove_voids
from pcpjax._geometry.window import PlacedWindow, areas_of
from pcpjax._reading.statements import SideFile
from pcpjax._reading.windows.footprint import Footprint
from pcpjax._wide.catalogue import Catalogue
from pcpjax._wide.depth import faint_ends, is_even, shifted
from pcpjax._wide.layout import Tile, shape_of
from pcpjax._wide.sorting import Piece, Slices, read_slices

_FEWEST_SOURCES, _FOR_A_PLANE = 20, 4096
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
    """What makes a tile's field again: its window, the rows that it uses, and its depth."""

    window: PlacedWindow
    used: np.ndarray
    depth: DepthMap | None


class Cut(NamedTuple):
    """A tile as a field.

    Attributes:
        is_own: Which of its sources are in the pixel.
        area, empty: The square arcseconds of its pixel that the window has; and that are void.
        masked: The number of its pixel's sources that the footprint lacks.
    """

    field: Field
    is_own: np.ndarray
    outline: Outline
    area: float
    empty: float
    masked: int


def cut_tile(coverage: Coverage, tile: Tile, galaxies: dict[str, Any]) -> Cut | int:
    """Return the tile as a field; or, if it has too few sources, the number in its pixel.

    Args:
        galaxies: The arguments `galaxies` and `known` of `Field`.
    """
    slices = read_slices(tile.pieces, tile.order, tile.cells)
    ra, dec = slices.values["ra"], slices.values["dec"]
    is_own = coarsened(slices.cell, FINEST, tile.pixel.order) == tile.pixel.number
    if len(ra) < _FEWEST_SOURCES:
        return int(is_own.sum())
    plane = Sky.around(*(own[:: len(ra) // _FOR_A_PLANE + 1] for own in (ra, dec)))
    points, pixel = np.column_stack(plane.to_flat(ra, dec)), shape_of(tile.pixel, plane)
    shape, rows, empty = _trace(coverage, tile, plane, points, pixel)
    if len(rows) < _FEWEST_SOURCES or not is_own[rows].any():
        return int(is_own.sum())
    window = PlacedWindow(shape, coverage.search_margin, plane)
    field = _as_field(coverage, tile, slices.part(rows), galaxies | {"window": window})
    masked, field = is_own.sum() - is_own[rows[field.rows]].sum(), merge_repeats(field)
    depth, said = _depth(coverage, field)
    outline, field = Outline(window, rows[field.rows], depth), _at_depth(coverage, field, depth)
    notices = [notice for notice in field.notices if not _is_of_the_cut(notice)] + said
    field = replace(field, dropped={}, notices=notices)
    area = (window.shape & pixel).area  # and not with the core: GEOS may fail on shared edges
    return Cut(field, is_own[outline.used], outline, area, empty, int(masked))


def cut_again(
    coverage: Coverage, tile: Tile, galaxies: dict[str, Any], outline: Outline
) -> tuple[Field, Slices]:
    """Return the field that an outline of the tile describes, and the sources that it has."""
    slices = read_slices(tile.pieces, tile.order, tile.cells, outline.used)
    stated = galaxies | {"window": outline.window, "resolution": 0}  # it has left the repeats out
    field = _at_depth(coverage, _as_field(coverage, tile, slices, stated), outline.depth)
    return replace(field, notices=[one for one in field.notices if not _is_of_the_cut(one)]), slices


def find_core(field: Field, tile: Tile) -> shapely.Geometry:
    """Return the part of a tile's search area that lies in its pixel."""
    assert field.frame.sky is not None
    return areas_of(field.window.search_area & shape_of(tile.pixel, field.frame.sky))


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


def _as_field(coverage: Coverage, tile: Tile, slices: Slices, stated: dict[str, Any]) -> Field:
    columns, name = coverage.catalogue.with_values(slices.values, slices.ids), str(tile.pixel)
    return field_from_columns(columns, None, None, **coverage.arguments | stated | {"name": name})


def _at_depth(coverage: Coverage, field: Field, depth: DepthMap | None) -> Field:
    photometry = changed(field.photometry, completeness=coverage.completeness, depth=depth)
    return replace(field, photometry=photometry)


def _is_of_the_cut(notice: str) -> bool:
    return notice.startswith(("Left out", "Ignored"))


def _trace(
    coverage: Coverage, tile: Tile, plane: Sky, points: np.ndarray, pixel: shapely.Geometry
) -> tuple[shapely.Geometry, np.ndarray, float]:
    """Return the tile's window, the rows that were observed in it, and its pixel's void area."""
    reach, pad = pixel.buffer(tile.margin, quad_segs=3), 8 * coverage.spacing
    shapely.prepare(reach)
    low, high = np.reshape(reach.bounds, (2, 2))
    low, high = (
        np.maximum(low, points.min(axis=0) - pad),
        np.minimum(high, points.max(axis=0) + pad),
    )
    if np.any(high <= low):
        return shapely.Polygon(), np.zeros(0, int), 0.0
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
    return shape, np.flatnonzero(observed & find_inside(shape, points)), empty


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
