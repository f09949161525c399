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
from pcpjax._fit.fitted import Fitted
from pcpjax._plots.style import GREEN, INK, MASKED, ORANGE, PINK, figure_of, literal
from pcpjax._plots.view import MOST_DOTS, View, unobserved_rings
from pcpjax._result.surveyed import Surveyed
from pcpjax._result.targets import is_target

MAP_SIZE = (7.4, 6.8)
_MOST_NUMBERED, _MOST_CIRCLED, _MOST_PANELS = 12, 200, 150
_WIDEST_NAMED = 100  # in UDG radii; on a wider map the names of neighbours overlap
_SET_ASIDE: dict[str, Any] = {"linestyle": ":", "linewidth": 1.6, "color": "#882255"}


def plot_map(fitted: Fitted, ax: Axes, image: Path | None = None, frame: str | None = None) -> None:
    view = View(ax, fitted.field, frame)
    if image:
        view.image(Path(image))
    draw_intensity(
        view,
        fitted.intensity,
        fitted.presentation.map_meaning,
        bool(image),
        fitted.presentation.least_map_top,
    )
    view.field_contents()
    draw_candidates(view, fitted.candidates, fitted.udg_radius)
    ax.set_title(literal(fitted.title))
    add_legend(ax, fitted.field, fitted.candidates, fitted.presentation.source)


def plot_mosaic(surveyed: Surveyed, ax: Axes) -> None:
    field, view = surveyed.mosaic, View(ax, surveyed.mosaic)
    draw_intensity(view, surveyed.intensity, "Intensity of hosts, posterior over prior")
    is_measurement = "galaxies" in surveyed.extras  # whose table has numbers of its own
    radius = typical_udg_radius(field)
    across = np.ptp(np.reshape(field.window.shape.bounds, (2, 2)), axis=0).max()
    view.field_contents(named=is_measurement and across < _WIDEST_NAMED * radius)
    placed = surveyed.candidates[
        [n for n in ("id", "probability", "kind") if n in surveyed.candidates.colnames]
    ]
    _name_fields(view, surveyed)
    for outline in surveyed.summary.get("set_aside_outlines", []):
        ax.plot(
            *view.affine.transform(np.array(outline)).T, scalex=False, scaley=False, **_SET_ASIDE
        )
    placed["x"], placed["y"] = surveyed.places.T
    # On a wide map, a UDG's own disc would be a dot.
    numbered = is_target(surveyed.candidates) if surveyed.command == "scan" else not is_measurement
    draw_candidates(view, placed, max(radius, across / 200), numbered)
    if surveyed.summary["n_fields"] > 1 and not field.frame.sky:
        ax.set(xticks=[], yticks=[], xlabel="Fields side by side, in the order given", ylabel="")
    ax.set_title(literal(surveyed.title))
    add_legend(ax, field, placed, has_set_aside=bool(surveyed.summary.get("set_aside_outlines")))


def _name_fields(view: View, surveyed: Surveyed) -> None:
    """Each field's name above it. Side by side they have no axes, so each gets a scale too."""
    panels = surveyed.summary.get("panels", [])
    size = float(np.clip(45 / np.sqrt(len(panels) + 1), 4.5, 8))
    for panel in panels if 1 < len(panels) <= _MOST_PANELS else ():
        corners = view.affine.transform(np.array(panel["corners"]))
        top = (corners[:, 0].mean(), corners[:, 1].max())
        view.ax.annotate(
            literal(panel["name"]), top, ha="center", va="bottom", fontsize=size, color=INK
        )
        if not view.on_sky:
            left, bottom = corners.min(axis=0)
            length, label = panel["scale"]
            view.ax.plot([left, left + length], [bottom] * 2, color=INK, linewidth=1.5)
            view.ax.annotate(
                label, (left, bottom), (0, 1.5), textcoords="offset points", fontsize=size - 1
            )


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


def draw_candidates(
    view: View, candidates: Table, radius: float, numbered: np.ndarray | bool = True
) -> None:
    """Weak ones are drawn thinner. Among very many, only the stronger are drawn at all."""
    ranks, chances = np.arange(len(candidates)), np.asarray(candidates["probability"])
    is_bright = np.asarray(candidates.columns.get("kind", [""] * len(candidates)), str) == "bright"
    colors, x, y = np.where(is_bright, PINK, ORANGE), candidates["x"].value, candidates["y"].value
    drawn = (ranks < 30) | ((chances >= 0.5) & (ranks < _MOST_CIRCLED))
    widths = 0.6 + 1.6 * np.minimum(1.0, 4 * chances) * (len(candidates) <= 100)
    numbered = np.broadcast_to(numbered, len(candidates))
    places = np.cumsum(numbered)
    numbered = numbered & (places <= _MOST_NUMBERED) & ((places <= 3) | (chances >= 0.1))
    for rank in np.flatnonzero(drawn | numbered):
        view.disc(x[rank], y[rank], radius, color=colors[rank], linewidth=widths[rank])
        if numbered[rank]:
            view.label(x[rank], y[rank], radius * 1.4, str(candidates["id"][rank]), colors[rank])


def add_legend(
    ax: Axes, field: Field, candidates: Table, source: str = "GC", has_set_aside: bool = False
) -> None:
    is_raw = "kind" in candidates.colnames
    ring = {"marker": "o", "fillstyle": "none", "markersize": 9, "linestyle": ""}
    entries: list[tuple[Any, str, dict[str, Any]]] = [
        (
            0 < len(field) <= MOST_DOTS,
            "Source" if is_raw else source[0].upper() + source[1:],
            {"marker": "o", "markersize": 3, "linestyle": "", "color": INK},
        ),
        (len(candidates), "Candidate", ring | {"color": ORANGE}),
        (is_raw and "bright" in candidates["kind"], "Bright galaxy", ring | {"color": PINK}),
        (has_set_aside, "Set aside: a clump, ring or line", _SET_ASIDE),
        (field.known, "Known galaxy", {"linestyle": "--", "color": GREEN}),
        (field.galaxies, "Declared galaxy (half of its GCs)", {"linestyle": "-.", "color": PINK}),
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
