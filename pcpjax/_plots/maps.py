"""The map of a field, with its candidates."""

from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from pcpjax._analysis.intensity_map import Map
from pcpjax._field.field import Field, typical_udg_radius
from pcpjax._plots.style import GREEN, INK, MASKED, ORANGE, PINK, figure_of, literal
from pcpjax._plots.view import View, unobserved_rings
from pcpjax._result.fitted import Fitted
from pcpjax._result.surveyed import Surveyed

MAP_SIZE = (7.4, 6.8)
_MOST_NUMBERED = 12


def plot_map(fitted: Fitted, ax: Axes, image: Path | None = None, frame: str | None = None) -> None:
    view = View(ax, fitted.field, frame)
    if image:
        view.image(Path(image))
    draw_intensity(
        view, fitted.intensity, fitted.method.map_meaning, bool(image), fitted.method.least_map_top
    )
    view.field_contents()
    draw_candidates(view, fitted.candidates, fitted.udg_radius)
    ax.set_title(literal(fitted.title))
    add_legend(ax, fitted.field, len(fitted.candidates))


def plot_mosaic(surveyed: Surveyed, ax: Axes) -> None:
    field, view = surveyed.mosaic, View(ax, surveyed.mosaic)
    draw_intensity(view, surveyed.intensity, "UDG intensity, posterior over prior")
    view.field_contents(named=False)
    placed = surveyed.candidates["id", "probability"]
    placed["x"], placed["y"] = surveyed.places.T
    # On a wide map, a UDG's own disc would be a dot.
    across = np.ptp(np.reshape(field.window.shape.bounds, (2, 2)), axis=0).max()
    draw_candidates(view, placed, max(typical_udg_radius(field), across / 200))
    if surveyed.summary["n_fields"] > 1 and not field._frame.sky:
        ax.set(xticks=[], yticks=[], xlabel="Fields side by side, in the order given", ylabel="")
    ax.set_title(literal(f"Survey of {field.name}"))
    add_legend(ax, field, len(placed))


def draw_intensity(
    view: View, intensity: Map, label: str, see_through: bool = False, least_top: float = 10
) -> None:
    colors = colormaps["Blues"](np.linspace(0, 0.85, 256))
    colors[:, 3] = np.linspace(0, 1, 256) ** 0.7 if see_through else 1.0
    top = max(np.nanmax(intensity.values, initial=0), least_top)
    values = np.maximum(intensity.values, 1.0)
    cells = view.cells(
        intensity.x, intensity.y, values, cmap=ListedColormap(colors), norm=LogNorm(1, top)
    )
    bar = figure_of(view.ax).colorbar(
        cells, cax=view.ax.inset_axes((1.03, 0, 0.035, 1)), label=label
    )
    bar.ax.yaxis.set_major_locator(
        LogLocator(subs=(1, 2, 5) if top > 3 else np.arange(1, 3, 0.25).tolist())
    )
    bar.ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    bar.ax.yaxis.set_minor_formatter(NullFormatter())


def draw_candidates(view: View, candidates: Table, radius: float) -> None:
    """Weak ones are drawn thinner. Among very many, only the stronger are drawn at all."""
    for rank, row in enumerate(candidates):
        if rank < 30 or row["probability"] >= 0.5:
            width = 0.6 + 1.6 * min(1.0, 4 * row["probability"]) * (len(candidates) <= 100)
            view.disc(row["x"], row["y"], radius, color=ORANGE, linewidth=width)
        if rank < _MOST_NUMBERED:
            view.label(row["x"], row["y"], radius * 1.4, str(row["id"]), ORANGE)


def add_legend(ax: Axes, field: Field, candidates: int) -> None:
    entries: list[tuple[Any, str, dict[str, Any]]] = [
        (True, "GC", {"marker": "o", "markersize": 3, "linestyle": "", "color": INK}),
        (
            candidates,
            "Candidate",
            {"marker": "o", "fillstyle": "none", "markersize": 9, "linestyle": "", "color": ORANGE},
        ),
        (field.known, "Known UDG", {"linestyle": "--", "color": GREEN}),
        (field.galaxies, "Bright galaxy (half of its GCs)", {"linestyle": "-.", "color": PINK}),
        (unobserved_rings(field), "Not observed", {"linewidth": 7, "color": MASKED}),
    ]
    handles = [Line2D([], [], label=label, **style) for shown, label, style in entries if shown]
    place: dict[str, Any] = {
        "loc": "upper center",
        "bbox_to_anchor": (0.5, 0),
        "borderaxespad": 4.2,
    }
    columns = 4 if len(handles) <= 4 else 3
    ax.legend(handles=handles, ncols=columns, frameon=False, fontsize=9, columnspacing=1.2, **place)
