"""All the fields of a survey on one plane, for its map."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import shapely
from astropy.table import Table

from pcpjax._analysis.intensity_map import Map
from pcpjax._field.field import Field, replace, typical_udg_radius
from pcpjax._field.objects import is_measured
from pcpjax._geometry.frame import Frame, degrees_from
from pcpjax._geometry.grid import Grid
from pcpjax._geometry.sky import Sky
from pcpjax._geometry.window import Window
from pcpjax._survey.carrying import carried
from pcpjax._survey.tasks import Digest, Task

_WIDEST_DEGREES = 5.0


class Mosaic:
    """Fields on their common tangent plane; or side by side, if they do not have one.

    Attributes:
        field: All the GCs, windows and galaxies as one field, for drawing.
    """

    def __init__(self, fields: Sequence[Field], name: str) -> None:
        self.fields = fields
        frame, self.maps = _placements(fields)
        points, shapes, galaxies, known = [], [], [], []
        for place, field in enumerate(fields):
            placed = partial(self.placed, place)
            points.append(placed(np.column_stack([field.x, field.y])))
            shapes.append(shapely.transform(field.window.shape, placed))
            galaxies += [carried(one, placed) for one in field.galaxies if not is_measured(one)]
            known += [carried(one, placed) for one in field.known]
        radii = [
            typical_udg_radius(f) * np.sqrt(abs(np.linalg.det(m[:2])))
            for f, m in zip(fields, self.maps, strict=True)
        ]
        x, y = np.concatenate(points).T
        empty = Field(
            [],
            [],
            name=name,
            window=Window(shapely.union_all(shapes)),
            priors={"udg_radius": np.median(radii)},
        )
        self.field = replace(
            empty,
            x=x,
            y=y,
            rows=np.arange(len(x)),
            galaxies=tuple(galaxies),
            known=tuple(known),
            frame=frame,
        )

    def placed(self, field: int, points: np.ndarray) -> np.ndarray:
        return points @ self.maps[field][:2] + self.maps[field][2]

    def candidates(self, candidates: Table) -> np.ndarray:
        """Return where each row of the merged list lies."""
        places = {field.name: place for place, field in enumerate(self.fields)}
        owners = np.array([places[name] for name in candidates["field"].tolist()], int)
        maps, points = (
            np.array(self.maps)[owners],
            np.column_stack([candidates["x"], candidates["y"]]),
        )
        return np.einsum("ca,cab->cb", points, maps[:, :2]) + maps[:, 2]

    def panels(self) -> list[dict[str, Any]]:
        """Return each field's name, its corners on the plane, and a scale bar with its label."""
        panels = []
        for place, field in enumerate(self.fields):
            corners = shapely.get_coordinates(shapely.oriented_envelope(field.window.shape))
            size, unit = field.frame._shown_scale
            bar = float(f"{np.sqrt(field.window.area) * size / 4:.1g}")
            length = bar / size * np.sqrt(abs(np.linalg.det(self.maps[place][:2])))
            placed = self.placed(place, corners).tolist()
            panels.append(
                {"name": field.name, "corners": placed, "scale": [float(length), f"{bar:g} {unit}"]}
            )
        return panels

    def intensity(self, fitted: Sequence[Sequence[tuple[Task, Digest]]]) -> Map:
        """Return each tile's own map within its core. Where fields overlap, the higher value."""
        shape = self.field.window.shape
        across = np.ptp(np.reshape(shape.bounds, (2, 2)), axis=0).max() / typical_udg_radius(
            self.field
        )
        grid = Grid.over(shape, int(np.clip(4 * across, 300, 2000)))
        values = np.full(grid.inside.shape, np.nan, np.float32)
        for place, tiles in enumerate(fitted):
            inverse = np.linalg.inv(self.maps[place][:2])
            for task, digest in tiles:
                x, y, of_tile = digest.intensity
                x0, y0, x1, y1 = task.tile.core or (x[0], y[0], x[-1], y[-1])
                corners = self.placed(place, np.array([[x0, y0], [x0, y1], [x1, y0], [x1, y1]]))
                columns, rows = (
                    slice(*np.searchsorted(a, [c.min(), c.max()]))
                    for a, c in zip((grid.x, grid.y), corners.T, strict=True)
                )
                cells = np.stack(np.meshgrid(grid.x[columns], grid.y[rows]), axis=-1)
                u, v = np.moveaxis((cells - self.maps[place][2]) @ inverse, -1, 0)
                nearest = Grid(x, y, x[1] - x[0], of_tile).cell_of(
                    np.column_stack([u.ravel(), v.ravel()])
                )
                inside = (u >= x0) & (u <= x1) & (v >= y0) & (v <= y1)
                seen = np.where(inside, of_tile.ravel()[nearest].reshape(u.shape), np.nan)
                values[rows, columns] = np.fmax(values[rows, columns], seen)
        return Map(grid.x, grid.y, values)


def _placements(fields: Sequence[Field]) -> tuple[Frame, list[np.ndarray]]:
    """Return the common frame, and for each field a matrix with the offset as its third row."""
    if len(fields) == 1:
        return fields[0].frame, [np.eye(3, 2)]
    boxes = [np.reshape(field.window.shape.bounds, (2, 2)) for field in fields]
    corners = [np.array([[x, y] for x in box[:, 0] for y in box[:, 1]]) for box in boxes]
    skies = [field.frame.sky for field in fields]
    if all(skies):
        on_sky = [sky.to_sky(*points.T) for sky, points in zip(skies, corners, strict=True) if sky]
        ra, dec = np.hstack(on_sky)
        plane = Sky.around(ra, dec)
        if degrees_from(plane, ra, dec).max() < _WIDEST_DEGREES:
            designs = (np.column_stack([points, np.ones(4)]) for points in corners)
            targets = (np.column_stack(plane.to_flat(*places)) for places in on_sky)
            return Frame(True, plane, "arcsec"), [
                np.linalg.lstsq(*pair)[0] for pair in zip(designs, targets, strict=True)
            ]
    per_row, maps = int(np.ceil(np.sqrt(len(fields)))), []
    for place, (low, high) in enumerate(boxes):
        scale, slot = 0.8 / np.max(high - low), np.array([place % per_row, -(place // per_row)])
        maps.append(np.vstack([scale * np.eye(2), slot - scale * low]))
    return Frame(False, None, ""), maps
