"""A field before any search: its sources, its footprint and its galaxies."""

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pcpjax._field.field import Field
from pcpjax._plots import MOST_DOTS
from pcpjax._plots.maps import MAP_SIZE, add_legend
from pcpjax._plots.style import figure_of, literal, new_axes
from pcpjax._plots.view import View


def draw_field(field: Field, ax: Axes | None) -> Figure:
    """Draw the sources as dots, or as their counts in cells if they are too many."""
    ax = ax or new_axes(MAP_SIZE, shown=True)
    view = View(ax, field)
    if len(field) > MOST_DOTS:
        side = max(np.ptp(field.x), np.ptp(field.y)) / 100
        edges = [np.arange(axis.min(), axis.max() + 2 * side, side) for axis in (field.x, field.y)]
        counts, x, y = np.histogram2d(field.x, field.y, edges)
        cells = view.cells((x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2, counts.T, cmap="Greys")
        figure_of(ax).colorbar(cells, label="Sources in a cell")
    view.field_contents()
    ax.set_title(literal(field.name))
    add_legend(ax, field, Table(), "source")
    return figure_of(ax)
