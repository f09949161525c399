"""Cutting a wide field into overlapping tiles."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely
from scipy import special

from pcpjax._field.field import Field, replace, typical_udg_radius
from pcpjax._field.objects import Galaxy, galaxy_priors
from pcpjax._field.priors import Uniform, median
from pcpjax._field.window import Window, areas_of
from pcpjax._model.default_priors import expected_udgs_prior

# In UDG radii. A tile reaches past its core by the overlap, so that it sees a UDG on a seam whole.
OVERLAP, WIDEST_CORE, NARROWEST_CORE = 4.0, 34.0, 10.0
_WIDEST_UNCUT, _MOST_UNCUT = 60.0, 1500
_MOST_POINTS = 900
_LEAST_GALAXY_GCS = 0.3

Bounds = tuple[float, float, float, float]


class Tile(NamedTuple):
    """A field of its own.

    Attributes:
        core: The rectangle whose candidates are this tile's; None for a field that was not cut.
        share: Its search area over that of the whole field.
    """

    field: Field
    core: Bounds | None
    share: float


def cut(field: Field, tile_size: float | None = None) -> list[Tile]:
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
    shapely.prepare(area)
    for y0, y1 in itertools.pairwise(ys):
        strip = np.flatnonzero(
            (field.y >= y0 - OVERLAP * radius) & (field.y <= y1 + OVERLAP * radius)
        )
        for x0, x1 in itertools.pairwise(xs):
            for core, rows in _divided((x0, y0, x1, y1), points, strip, radius):
                if area.intersects(shapely.box(*core)) and (
                    tile := _tile(field, core, rows, radius, len(tiles))
                ):
                    tiles.append(tile)
    return tiles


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


def _tile(field: Field, core: Bounds, rows: np.ndarray, radius: float, number: int) -> Tile | None:
    shape = areas_of(field.window.shape.intersection(shapely.box(*_reach(core, radius).ravel())))
    if shape.area < radius**2 / 100:
        return None
    window = Window(shape, margin=field.window.margin)
    share = window.search_area.area / field.window.search_area.area
    # Wide enough for whatever abundance the tiles agree on afterwards, and never near nothing.
    bound = max(float(expected_udgs_prior(field).quantile(0.999)) * share, 1.0)
    shared = {
        k: p for k, p in field.priors.items() if k not in ("background_count", "max_expected_udgs")
    }
    part = replace(
        field,
        name=f"{field.name} tile {number + 1}".strip(),
        x=field.x[rows],
        y=field.y[rows],
        rows=field.rows[rows],
        columns={name: column[rows] for name, column in field.columns.items()},
        window=window,
        galaxies=tuple(galaxy for galaxy in field.galaxies if _reaches(galaxy, shape)),
        known=tuple(
            udg for udg in field.known if shapely.intersects_xy(window.search_area, udg.x, udg.y)
        ),
        priors=shared
        | {"expected_udgs": Uniform(0, bound), "udg_radius": shared.get("udg_radius", radius)},
        dropped={},
        notices=[],
        _origin=[],
    )
    return Tile(part, core, share)


def _reaches(galaxy: Galaxy, shape: shapely.Geometry) -> bool:
    """Whether a somewhat larger and shallower version of it would put GCs in the shape."""
    count, radius, index = (median(prior) for prior in galaxy_priors(galaxy).values())
    distance, index = shape.distance(shapely.Point(galaxy.x, galaxy.y)), 1.5 * index
    beyond = special.gammaincc(2 * index, (distance / (1.2 * radius)) ** (1 / index))
    return distance == 0 or count * beyond / 2 > _LEAST_GALAXY_GCS
