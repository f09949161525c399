"""The light at each row of a table, with its pictures and what is to be said of the images."""

import logging
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from astropy.table import Table

from pcpjax._fit.context import Report
from pcpjax._light.columns import add_light_columns, summarise_light
from pcpjax._light.fitting import fit_places
from pcpjax._light.panels import draw_panels
from pcpjax._light.places import Place
from pcpjax._notice import Notice, as_notices
from pcpjax._reading.image_set import ImageSet
from pcpjax._result.light import Gallery, Panels

log = logging.getLogger("pcpjax")


class Measured(NamedTuple):
    """A table with its light. The summary has `notices` and `warnings`."""

    table: Table
    gallery: Gallery
    summary: dict[str, list[str]]


def measure_places(
    table: Table,
    places: Sequence[Place | None],
    images: ImageSet,
    pictured: Collection[int],
    report: Report,
    notices: Sequence[str] = (),
) -> Measured:
    """Measure the light at each row's place, and keep pictures of the rows `pictured`."""
    rows: list[dict[str, Any]] = [summarise_light(None) for _ in places]
    placed = {number: place for number, place in enumerate(places) if place}
    gallery: list[Panels] = []
    said = as_notices("places", notices) + images.notices
    waiting = list(placed)
    while waiting:
        try:
            for light in fit_places([placed[number] for number in waiting], images):
                report("Measuring light", 1 - len(waiting) / len(placed))
                rows[waiting[0]] = summarise_light(light)
                if light and waiting[0] in pictured:
                    gallery += draw_panels(light)
                del waiting[0]
        except Exception as error:  # a damaged tile, or a failure of sep, must not cost the list
            text = f"The light could not be measured at some places: {error}"
            said.append(Notice(text, "light-failed", "warning"))
            del waiting[:1]
    if images.bands and (off := sum(row["light_flags"] == "no-data" for row in rows)):
        text = f"The images have no data at {off} of {len(rows)} places, whose light is unknown."
        said.append(Notice(text, "off-image", "warning" if off == len(rows) else "note"))
    said = list(dict.fromkeys(said))
    for notice in said:
        log.warning(notice)
    summary = {
        key: [str(notice) for notice in said if notice.level == level]
        for key, level in (("notices", "note"), ("warnings", "warning"))
    }
    return Measured(add_light_columns(table, rows), gallery, summary)
