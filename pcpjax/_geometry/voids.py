"""Where a catalogue is too empty to have been observed: its holes, gaps and ragged edges.

The largest empty discs are the circumcircles of the sources' Delaunay triangles. One of area A is
a void if ρ A sources are missing from it, and that is too many for chance. Clustering leaves empty
sky too, so ρ is the least of the densities on its rim and of the catalogue's floor, and the rim
must look like an even field that was cut off, which the outskirts of galaxies do not.
"""

from typing import NamedTuple

import numpy as np
import shapely
from scipy import special
from scipy.spatial import Delaunay, KDTree

from pcpjax._geometry.grid import find_inside
from pcpjax._geometry.window import areas_of

_MISSING = 14.0  # chance leaves so many out about once in 100,000 sources
SMALLEST = 2 * np.sqrt(_MISSING / np.pi)  # the width of a void, in mean spacings
REACH = 1.5 * SMALLEST  # the sources within so many decide on a place
_RANKS = np.array([2, 8, 32])  # of the neighbours that describe a rim
_UNEVENNESS, _SIGMAS = (0.5, 1.0), 2.5  # what a rim's mean normal scores may be off by; by chance
_FLOOR_RANK, _STRAY_RANK, _STRAY_DISTANCE = 8, 4, 5.0
_TWIN_DISTANCE, _USUAL_TWINS = 0.05, 0.05  # of the floor's reach; chance gives a share of 0.01
# In mean spacings: how far an empty disc rolls past a straight edge, and an outline's precision.
_OVERSHOOT, _TOLERANCE = 0.6, 0.15
_MOST_CELLS_ACROSS, _MOST_SAMPLED = 2500, 4096
_RING, _CHANCE_AT_A_PLACE = 16, 0.05


class _Discs(NamedTuple):
    """Empty discs.

    Attributes:
        rims: (disc, 3). The rows of the sources on each.
        areas: (disc, 3, rank). The area beside the disc that holds so many neighbours of each.
    """

    centres: np.ndarray
    radii: np.ndarray
    rims: np.ndarray
    areas: np.ndarray

    def select(self, rows: np.ndarray) -> "_Discs":
        return _Discs(*(part[rows] for part in self))


def remove_voids(shape: shapely.Geometry, points: np.ndarray) -> shapely.Geometry:
    """Return the shape without its voids, or the very same one if it has none. No source is lost.

    Args:
        points: (source, 2). The catalogue must be whole within the shape, and may go beyond it.
    """
    ordered = np.sort(points @ [1, 1j])  # np.unique hashes these, which is far slower
    points = ordered[np.diff(ordered, prepend=np.inf) != 0].view(float).reshape(-1, 2)
    if len(points) <= 2 * _RANKS[-1] or shape.is_empty:
        return shape
    tree, floor = _measure_floor(points)
    least = SMALLEST / 2 / np.sqrt(floor)
    on_rims = _find_rim_sources(tree, shape, least)
    if len(strays := on_rims[_are_strays(tree, *tree.query(tree.data[on_rims], _STRAY_RANK + 1))]):
        tree = _plant_tree(np.delete(tree.data, strays, axis=0))
        on_rims = _find_rim_sources(tree, shape, least)
    if tree.n <= 2 * _RANKS[-1]:
        return shape
    discs = _find_empty_discs(tree, on_rims, shape, least)
    rims = np.min(_RANKS[1:] / discs.areas[..., 1:].mean(axis=1), axis=1)
    spacings = np.minimum(rims, floor) ** -0.5
    # Only the part of a disc that lies in the shape could have held sources.
    drawn = _draw_discs(discs.centres, discs.radii, spacings, shape)
    is_void = shapely.area(drawn) > _MISSING * spacings**2
    is_void[is_void] = _have_sharp_rims(discs.select(is_void), drawn[is_void])
    if not is_void.any():
        return shape
    discs, spacings = discs.select(is_void), spacings[is_void]
    spacing, radii = float(np.median(spacings)), discs.radii - _OVERSHOOT * spacings
    around = shape.envelope.buffer(spacing).envelope
    voids = shapely.union_all(_draw_discs(discs.centres, radii, spacings, around))
    left = shape.difference(voids.simplify(_TOLERANCE * spacing).buffer(0))
    return _fit_to_sources(left, shape, points, spacing)


def measure_holes(places: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the radius of the hole around each place where one is suspected, or 0 for none.

    A place that was named beforehand needs less evidence than a search does. In an even field, the
    nearest source is as far as d, given that k more lie within D, with a chance of (1 - d²/D²)^k.
    """
    if len(points) <= 2 * _RING:
        return np.zeros(len(places))
    nearest, ring = KDTree(points).query(places, [1, _RING + 2])[0].T
    chance = (1 - (nearest / np.maximum(ring, 1e-300)) ** 2) ** (_RING + 1)
    return np.where(chance < _CHANCE_AT_A_PLACE, nearest, 0.0)


def _plant_tree(points: np.ndarray) -> KDTree:
    return KDTree(points, balanced_tree=False, compact_nodes=False)


def _measure_floor(points: np.ndarray) -> tuple[KDTree, float]:
    """Return a tree of the sources, and the density of most of their sky, from a sample of them.

    The disc that holds a source's k neighbours has an area a, and ρ = (k + 1) Σa / Σa². That weighs
    each source by its area, so galaxies hardly count, and holes do not.
    """
    tree, every = _plant_tree(points), np.arange(len(points))
    rows = every[:: -(-len(points) // _MOST_SAMPLED)]
    apart, near = tree.query(points[rows], _FLOOR_RANK + 1)
    # A source that is listed twice is no more evidence than one that is listed once. Twins are
    # neighbours in x, so the sample may hold only the first of each pair, or only the last.
    if np.mean(_find_twins(apart, near) != rows) > _USUAL_TWINS:
        once = points[_find_twins(*tree.query(points, _FLOOR_RANK + 1))[0] == every]
        if len(once) > _FLOOR_RANK:
            return _measure_floor(once)
    areas = np.pi * apart[~_are_strays(tree, apart, near), -1] ** 2
    return tree, float((_FLOOR_RANK + 1) * areas.sum() / np.sum(areas**2))


def _find_twins(apart: np.ndarray, near: np.ndarray) -> np.ndarray:
    """Return the first row that lies at about each source's place, and the last."""
    twins = np.where(apart < _TWIN_DISTANCE * apart[:, -1:], near, near[:, :1])
    return np.array([twins.min(axis=1), twins.max(axis=1)])


def _are_strays(tree: KDTree, apart: np.ndarray, near: np.ndarray) -> np.ndarray:
    """Return whether each of some sources lies far from its neighbours, by their own distances.

    One in a void would be on the rim of all its discs.

    Args:
        apart, near: The distances and rows of the nearest sources, from itself on.
    """
    theirs, neighbours = np.full(tree.n, np.nan), near[:, 1 : _STRAY_RANK + 1]
    theirs[near[:, 0]] = apart[:, _STRAY_RANK]
    unknown = np.unique(neighbours[np.isnan(theirs[neighbours])])
    theirs[unknown] = tree.query(tree.data[unknown], [_STRAY_RANK + 1])[0][:, 0]
    return apart[:, _STRAY_RANK] > _STRAY_DISTANCE * np.median(theirs[neighbours], axis=1)


def _bounds_of(tree: KDTree, shape: shapely.Geometry) -> tuple[np.ndarray, np.ndarray]:
    bounds = np.vstack([np.reshape(shape.bounds, (2, 2)), tree.mins, tree.maxes])
    return bounds.min(axis=0), bounds.max(axis=0)


def _find_empty_discs(
    tree: KDTree, rows: np.ndarray, shape: shapely.Geometry, least: float
) -> _Discs:
    """Return those of this radius or more that the rows bound.

    Four distant points give the outside its discs too.
    """
    low, high = _bounds_of(tree, shape)
    distant = 3 * np.max(high - low) * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    places = np.vstack([tree.data[rows] - (low + high) / 2, distant])
    corners = Delaunay(places).simplices
    a, b, c = (places @ [1, 1j])[corners.T]
    b, c = b - a, c - a
    with np.errstate(divide="ignore", invalid="ignore"):
        offsets = np.nan_to_num((abs(b) ** 2 * c - abs(c) ** 2 * b) / (2j * (b.conj() * c).imag))
    centres = (a + offsets).view(float).reshape(-1, 2) + (low + high) / 2
    radii, first = abs(offsets), corners.min(axis=1, keepdims=True)
    kept = np.flatnonzero((radii >= least) & (radii < 1e9 * least) & (first[:, 0] < len(rows)))
    kept = kept[tree.query(centres[kept])[0] > radii[kept] - 1e-4 * least]
    rims = rows[np.where(corners < len(rows), corners, first)[kept]]
    reach, radius = tree.query(tree.data[rims], _RANKS + 1)[0], radii[kept, None, None]
    # The lens that a circle of radius `reach` shares with the disc on whose rim it is centred.
    angle = np.arccos(np.minimum(reach / (2 * radius), 1))
    lens = reach**2 * angle + radius**2 * (np.pi - 2 * angle - np.sin(2 * angle))
    return _Discs(centres[kept], radii[kept], rims, np.pi * reach**2 - lens)


def _find_rim_sources(tree: KDTree, shape: shapely.Geometry, radius: float) -> np.ndarray:
    """Return the rows that may touch an empty disc of a radius. A grid spares the rest the work."""
    low, high = _bounds_of(tree, shape)
    cell = max(radius / 5, np.max(high - low) / _MOST_CELLS_ACROSS)
    pad = int(radius / cell) + 2
    cells = tuple((((tree.data - low) / cell).astype(int) + pad).T)
    is_held = np.zeros(((high - low) / cell).astype(int) + 2 * pad + 1, bool)
    is_held[cells] = True
    is_centre = ~_dilate(is_held, radius / cell - np.sqrt(2))
    return np.flatnonzero(_dilate(is_centre, radius / cell + np.sqrt(2))[cells])


def _dilate(mask: np.ndarray, radius: float) -> np.ndarray:
    """Return the cells within a radius of the mask. SciPy's takes several times as long."""
    reach, grown = max(int(radius), 0), np.zeros_like(mask)
    padded = np.pad(mask, reach)
    for row, column in np.argwhere(np.hypot(*np.ogrid[(slice(-reach, reach + 1),) * 2]) <= radius):
        grown |= padded[row : row + mask.shape[0], column : column + mask.shape[1]]
    return grown


def _have_sharp_rims(discs: _Discs, drawn: np.ndarray) -> np.ndarray:
    """Return whether the void that each disc is part of has an even field all along its rim.

    There, the areas that hold j and k neighbours have a ratio of Beta(j, k - j). It is larger
    where the sources fade away, and smaller where they come in clumps.
    """
    ratios, is_sharp = discs.areas[..., :-1] / discs.areas[..., 1:], np.zeros(len(drawn), bool)
    scores = special.ndtri(special.betainc(_RANKS[:-1], np.diff(_RANKS), ratios)).clip(-4, 4)
    voids = shapely.get_parts(shapely.union_all(drawn))
    void, disc = shapely.STRtree(shapely.point_on_surface(drawn)).query(voids, "intersects")
    for own in (disc[void == number] for number in np.unique(void)):
        once = np.unique(discs.rims[own], return_index=True)[1]
        off = scores[own].reshape(-1, len(_RANKS) - 1)[once].mean(axis=0)
        is_sharp[own] = np.all(abs(off) < np.hypot(_UNEVENNESS, _SIGMAS / np.sqrt(len(once))))
    return is_sharp


def _draw_discs(
    centres: np.ndarray, radii: np.ndarray, spacings: np.ndarray, shape: shapely.Geometry
) -> np.ndarray:
    """Return the parts of the discs that lie in a shape, good to a twentieth of a spacing."""
    quarters = 2 ** np.ceil(np.log2(np.pi / 4 * np.sqrt(10 * radii / spacings))).astype(int)
    drawn = np.empty(len(radii), object)
    for count in np.unique(quarters):
        rows = quarters == count
        drawn[rows] = shapely.buffer(shapely.points(centres[rows]), radii[rows], quad_segs=count)
    shapely.prepare(shape)
    crossing = ~shapely.contains(shape, drawn)
    drawn[crossing] = shapely.intersection(drawn[crossing], shape)
    return drawn


def _fit_to_sources(
    left: shapely.Geometry, shape: shapely.Geometry, points: np.ndarray, spacing: float
) -> shapely.Geometry:
    """Return what is left, with one source's share of sky for each stray, and no empty scraps."""
    shapely.prepare(left)
    lost = points[~find_inside(left, points)]
    lost = lost[find_inside(shape, lost)]
    islands = shapely.union_all(shapely.box(*(lost - spacing / 2).T, *(lost + spacing / 2).T))
    pieces = shapely.get_parts(areas_of(left | (islands & shape)))
    shapely.prepare(pieces)
    return shapely.MultiPolygon([piece for piece in pieces if _holds_any(piece, points)])


def _holds_any(piece: shapely.Geometry, points: np.ndarray) -> bool:
    """Return whether it holds one of the points, which are in order of x."""
    left, bottom, right, top = piece.bounds
    near = points[
        np.searchsorted(points[:, 0], left) : np.searchsorted(points[:, 0], right, "right")
    ]
    near = near[(near[:, 1] >= bottom) & (near[:, 1] <= top)]
    return any(shapely.intersects_xy(piece, *near[start::16].T).any() for start in range(16))
