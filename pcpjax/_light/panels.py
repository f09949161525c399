"""Small pictures of the light at a place, which a result keeps for its report."""

import numpy as np

from pcpjax._light.cells import COUNT, label_points
from pcpjax._light.fitting import Light
from pcpjax._light.templates import predict_cells
from pcpjax._reading.stamps import sample_stamp
from pcpjax._result.light import Panels

_SAMPLES, _REACH = 128, 4.0  # across; and in the cells' unit
_MOST_BANDS = 4


def draw_panels(light: Light) -> list[Panels]:
    """Return the pictures of the first few bands. The cells are shown without their plane."""
    scene, cells = light.scene, light.cells
    steps = _REACH * ((np.arange(_SAMPLES) + 0.5) * 2 / _SAMPLES - 1)
    points = np.array(np.meshgrid(steps, steps))
    labels, panels = label_points(points), []
    models = light.is_seen * np.asarray(predict_cells(light.fit.latents, light.prior, cells, np))
    for k, (band, stamp) in enumerate(list(scene.stamps.items())[:_MOST_BANDS]):
        weights = cells.used[k] / np.sqrt(cells.variance[k])
        rest = cells.values[k] - models[k]
        plane = np.linalg.lstsq(weights[:, None] * cells.trends[k], weights * rest)[0]
        flat = cells.values[k] - cells.trends[k] @ plane
        image = sample_stamp(stamp, stamp.values, scene.radius * points)
        kept = sample_stamp(stamp, light.masks[k].kept * 1.0, scene.radius * points) > 0
        binned, model = (cells.unit[k] * one[labels % COUNT] for one in (flat, models[k]))
        usable = cells.used[k][labels]
        pictures = [image, np.where(kept & usable, binned, np.nan), np.where(usable, model, np.nan)]
        place = scene.place.sky or scene.place.pixel
        assert place is not None
        pixel = 0.0 if scene.place.sky else stamp.pixel_arcsec / stamp.block
        panels.append(
            Panels(band, place, pixel, _REACH * scene.radius, np.array(pictures, np.float32))
        )
    return panels
