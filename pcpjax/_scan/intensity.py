"""A scan's map: the posterior density of hosts' centres over the prior's."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter

from pcpjax._analysis.intensity_map import Map
from pcpjax._field.field import typical_udg_radius
from pcpjax._geometry.grid import Grid
from pcpjax._listing.rates import Chances
from pcpjax._search.run import Scanned
from pcpjax._survey.mosaic import Mosaic

_ACROSS = (300, 1200)


def intensity_map(mosaic: Mosaic, scans: Sequence[Scanned], chances: Sequence[Chances]) -> Map:
    """Smoothed over a third of a disc's radius, or over a cell. Only the seeds' hosts are in it."""
    area, radius = mosaic.field.window.search_area, typical_udg_radius(mosaic.field)
    across = np.ptp(np.reshape(area.bounds, (2, 2)), axis=0).max()
    grid = Grid.over(area, int(np.clip(4 * across / radius, *_ACROSS)))
    points, weights = [], []
    for place, (scanned, own) in enumerate(zip(scans, chances, strict=True)):
        draws = scanned.draws[:, ::4]
        centres = scanned.places[:, None] + scanned.templates[:, :2][draws]
        centres = np.vstack([centres.reshape(-1, 2), scanned.rich[:, :2]])
        each = np.repeat((own.in_disc + own.beside) / draws.shape[1], draws.shape[1])
        cell_kpc2 = grid.cell**2 / abs(np.linalg.det(mosaic.maps[place][:2])) / scanned.kpc**2
        points.append(mosaic.placed(place, centres * scanned.kpc))
        weights.append(np.r_[each, np.ones(len(scanned.rich))] / (own.rate * cell_kpc2))
    centres, (low, high) = np.vstack(points), np.reshape(area.bounds, (2, 2))
    within = np.all((centres >= low) & (centres <= high), axis=1)
    counts = np.bincount(grid.cell_of(centres), np.concatenate(weights) * within, grid.inside.size)
    width = np.clip(radius / 3 / grid.cell, 1.0, _ACROSS[0] / 4)
    smoothed = gaussian_filter(
        counts.reshape(grid.inside.shape).astype("f4"), width, mode="constant"
    )
    return Map(grid.x, grid.y, np.where(grid.inside, smoothed, np.float32("nan")))
