"""The finding charts of a scan's folder, and the images that lie under them."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
from astropy.table import Table
from scipy import ndimage

from pcpjax._errors import InputError
from pcpjax._options import Outputs
from pcpjax._output.folder import find_backdrop, image_reader, name_pictures, picture_files
from pcpjax._reading.image_set import read_image_set
from pcpjax._reading.stamps import StampReader, sample_stamp
from pcpjax._result.surveyed import Surveyed
from pcpjax._result.targets import is_target, name_chart

if TYPE_CHECKING:
    from pcpjax._plots.chart import Chart

MOST_CHARTS = 40  # a wide survey's thousands would take longer to draw than to find
_DPI = 110


def list_charted(surveyed: Surveyed) -> Table:
    """Return the first targets, and the candidates that were refined. Only a scan has any."""
    listed, chosen = surveyed.candidates, is_target(surveyed.candidates)
    if surveyed.command != "scan":
        return listed[:0]
    return listed[(chosen & (np.cumsum(chosen) <= MOST_CHARTS)) | (listed["method"] == "mcmc")]


def chart_files(
    surveyed: Surveyed, outputs: Outputs, kept: Collection[str] = ()
) -> dict[str, bytes]:
    """Draw the charts, but for those whose files are all `kept`."""
    from pcpjax._plots.chart import Chart, draw_chart

    files: dict[str, bytes] = {}
    backdrop = Backdrops(outputs)
    for row in list_charted(surveyed):
        name = name_chart(row["id"])
        if any(file not in kept for file in name_pictures([name], outputs.pdf)):
            drawn = {name: draw_chart(Chart(surveyed, row), backdrop)}
            files |= picture_files(drawn, outputs.pdf, _DPI)
    return files


class Backdrops:
    """The images under the charts.

    A chart gets the first image that covers it, or else the picture that its light left.
    """

    def __init__(self, outputs: Outputs) -> None:
        images = read_image_set(outputs.image, outputs.zero_point or {}, outputs.pixel_scale)
        self._readers = [StampReader(tiles, on_sky=True) for tiles in images.bands.values()]
        self._image_of = image_reader(find_backdrop(outputs))

    def __call__(self, chart: "Chart", offsets: np.ndarray) -> np.ndarray | None:
        middle = slice(offsets.shape[1] // 3, -offsets.shape[1] // 3)
        with suppress(InputError):  # a damaged image was reported when its light was measured
            for values in self._sample(chart, offsets):
                if np.nan_to_num(values[middle, middle]).any():
                    return values
        return None

    def _sample(self, chart: "Chart", offsets: np.ndarray) -> Iterator[np.ndarray]:
        row, field, step = chart.row, chart.field, 2 * chart.reach / offsets.shape[1]
        for reader in self._readers if chart.sky else ():
            if stamp := reader.cut((row["ra"], row["dec"]), chart.reach, step):
                yield sample_stamp(stamp, stamp.values, offsets)
        # An image with no WCS, or with no zero point, is not among the tiles.
        if chart.sources and (image := self._image_of(field)):
            places = offsets.reshape(2, -1) + np.array([[row["x"]], [row["y"]]])
            if chart.sky and field.frame.sky:
                places = np.array(
                    field.frame.sky.to_flat(*chart.sky.to_sky(*offsets.reshape(2, -1)))
                )
            yield image.sample(places.T)[0].reshape(offsets.shape[1:])
        for panels in chart.panels if chart.sky else ():
            if not panels.pixel_arcsec:
                pixels = (offsets[::-1] / panels.reach + 1) / 2 * len(panels.pictures[0]) - 0.5
                yield ndimage.map_coordinates(panels.pictures[0], pixels, order=0, cval=np.nan)
