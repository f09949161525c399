"""Cutting a wide field into overlapping tiles."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely
from scipy import special

from pcpjax._field.field import Field, only_rows, replace, typical_udg_radius
from pcpjax._field.objects import Galaxy, galaxy_priors
from pcpjax._field.priors import median
from pcpjax._fit.tiling import Tiling
from pcpjax._geometry.window import Window, areas_of
from pcpjax._result.estimates import Estimates

# In UDG radii. A tile reaches past its core by the overlap, so that it sees a UDG on a seam whole.
OVERLAP, WIDEST_CORE, NARROWEST_CORE = 4.0, 34.0, 10.0
_WIDEST_UNCUT, _MOST_UNCUT = 60.0, 1500
_MOST_POINTS = 900
_LEAST_GALAXY_GCS = 1.0  # a fainter halo is lost in the tile's own background

Bounds = tuple[float, float, float, float]


class Tile(NamedTuple):
    """A field of its own.

    Attributes:
        core: The rectangle whose candidates are this tile's; None for a field that was not cut.
        share: Its search area over that of the whole field.
        whole: What was learned from the whole field, for all its tiles.
    """

    field: Field
    core: Bounds | None
    share: float
    whole: Estimates | None = None


class _Galaxies:
    """Somewhat larger and shallower versions of a field's galaxies, to see which reach a tile."""

    def __init__(self, galaxies: tuple[Galaxy, ...], udg_radius: float) -> None:
        self.galaxies = galaxies
        self.centres = shapely.points(np.reshape([(g.x, g.y) for g in galaxies], (-1, 2)))
        typical = np.reshape([_typical(galaxy, udg_radius) for galaxy in galaxies], (-1, 3))
        self.count, self.radius, self.index = (typical * (1, 1.2, 1.5)).T

    def reaching(self, shape: shapely.Geometry) -> tuple[Galaxy, ...]:
        outline = shapely.convex_hull(shape)
        distance = shapely.distance(outline, self.centres)
        beyond = special.gammaincc(2 * self.index, (distance / self.radius) ** (1 / self.index))
        towards = np.arctan2(shapely.minimum_bounding_radius(outline), distance) / np.pi
        reach = (distance == 0) | (self.count * beyond * towards > _LEAST_GALAXY_GCS)
        return tuple(itertools.compress(self.galaxies, reach))


def _typical(galaxy: Galaxy, udg_radius: float) -> list[float]:
    """Count, radius and index. One that lacks them is fitted only by the tiles near it."""
    if not galaxy.count or galaxy.radius is None:
        return [100.0, udg_radius, 0.5]
    return [median(prior) for prior in galaxy_priors(galaxy).values()]


def cut(field: Field, tiling: Tiling, tile_size: float | None = None) -> list[Tile]:
    """Tiles no wider than `tile_size`, smaller where GCs crowd, and only where the window is."""
    radius, area = typical_udg_radius(field), field.window.search_area
    low, high = np.reshape(area.bounds, (2, 2))
    widest_uncut = tile_size or _WIDEST_UNCUT * radius
    if np.max(high - low) <= widest_uncut and len(field) <= _MOST_UNCUT:
        return [Tile(field, None, 1.0)]
    counts = np.ceil((high - low) / (tile_size or WIDEST_CORE * radius)).astype(int)
    xs, ys = (np.linspace(low[axis], high[axis], counts[axis] + 1) for axis in (0, 1))
    points = np.column_stack([field.x, field.y])
    tiles: list[Tile] = []
    galaxies = _Galaxies(field.galaxies, radius)
    shapely.prepare(area)
    for y0, y1 in itertools.pairwise(ys):
        strip = np.flatnonzero(
            (field.y >= y0 - OVERLAP * radius) & (field.y <= y1 + OVERLAP * radius)
        )
        for x0, x1 in itertools.pairwise(xs):
            for core, rows in _divided((x0, y0, x1, y1), points, strip, radius):
                if area.intersects(shapely.box(*core)) and (
                    tile := _tile(field, tiling, galaxies, core, rows, f"tile {len(tiles) + 1}")
                ):
                    tiles.append(tile)
    return tiles


def cut_out(field: Field, tiling: Tiling, core: Bounds, name: str) -> Tile | None:
    """Return the one tile around a core."""
    radius = typical_udg_radius(field)
    (left, bottom), (right, top) = _reach(core, radius)
    inside = (field.x >= left) & (field.x <= right) & (field.y >= bottom) & (field.y <= top)
    return _tile(
        field, tiling, _Galaxies(field.galaxies, radius), core, np.flatnonzero(inside), name
    )


def _reach(core: Bounds, radius: float) -> np.ndarray:
    return np.reshape(core, (2, 2)) + OVERLAP * radius * np.array([[-1], [1]])


def _divided(
    core: Bounds, points: np.ndarray, rows: np.ndarray, radius: float
) -> Iterator[tuple[Bounds, np.ndarray]]:
    low, high = _reach(core, radius)
    rows = rows[np.all((points[rows] >= low) & (points[rows] <= high), axis=1)]
    x0, y0, x1, y1 = core
    if len(rows) <= _MOST_POINTS or max(x1 - x0, y1 - y0) < 2 * NARROWEST_CORE * radius:
        yield core, rows
        return
    x, y = (x0 + x1) / 2, (y0 + y1) / 2
    halves = (
        [(x0, y0, x, y1), (x, y0, x1, y1)]
        if x1 - x0 >= y1 - y0
        else [(x0, y0, x1, y), (x0, y, x1, y1)]
    )
    for half in halves:
        yield from _divided(half, points, rows, radius)


def _tile(
    field: Field,
    tiling: Tiling,
    galaxies: _Galaxies,
    core: Bounds,
    rows: np.ndarray,
    name: str,
) -> Tile | None:
    radius = typical_udg_radius(field)
    shape = areas_of(field.window.shape.intersection(shapely.box(*_reach(core, radius).ravel())))
    if shape.area < radius**2 / 100:
        return None
    window = Window(shape, margin=field.window.margin)
    share = window.search_area.area / field.window.search_area.area
    shared = {name: p for name, p in field.priors.items() if name not in tiling.whole_field_priors}
    part = replace(
        only_rows(field, rows),
        name=f"{field.name} {name}".strip(),
        window=window,
        galaxies=galaxies.reaching(shape),
        known=tuple(
            udg for udg in field.known if shapely.intersects_xy(window.search_area, udg.x, udg.y)
        ),
        priors=shared
        | {
            "expected_udgs": tiling.tile_abundance(field, share),
            "udg_radius": shared.get("udg_radius", radius),
        },
        dropped={},
        notices=[],
        _origin=[],
    )
    return Tile(part, core, share)
