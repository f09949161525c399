"""Holes in a catalogue at its known galaxies, whose light was masked or hid the sources."""

import numpy as np
import shapely

from pcpjax._field.field import Field, replace
from pcpjax._field.repeats import in_words
from pcpjax._geometry.voids import measure_holes
from pcpjax._geometry.window import Window, circle
from pcpjax._notice import Notice


def mask_holes_at_known(field: Field) -> Field:
    """Take such holes out of a window that was estimated, and warn of each galaxy in a hole."""
    window, notices = field.window, list(field.notices)
    places = np.reshape([(one.x, one.y) for one in field.known], (-1, 2))
    radii = np.zeros(len(places))
    if field._guessed_window:
        radii = measure_holes(places, np.column_stack([field.x, field.y]))
        radii *= window.contains(*places.T)
    if radii.any():
        # The corners of a circle's polygon stick out, and must spare the nearest source.
        holes = [circle(x, y, 0.98 * r, True) for (x, y), r in zip(places, radii, strict=True) if r]
        window = Window(window.shape, holes, window.margin)
    widths = 2 * shapely.distance(window.shape, shapely.points(places))
    for one, width, is_guess in zip(field.known, widths, radii > 0, strict=True):
        if width and (is_guess or shapely.intersects_xy(window.search_area, one.x, one.y)):
            said = (
                f"{one.name} lies in a hole of the catalogue, at least {in_words(field, width)} "
                "wide, which counts as unobserved. Its count and its limit rest on the sky beyond, "
                "and on the prior."
            )
            mend = " If that sky was searched, give the footprint with --window."
            notices.append(Notice(said + mend * bool(field._guessed_window), "hole", "warning"))
    return replace(field, window=window, notices=notices)
