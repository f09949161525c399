"""The figures of a calibrated scan: its selection function, the map of its limit, its abundance."""

from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from scipy.spatial import KDTree

from pcpjax._fit.presentation import FigureKind
from pcpjax._geometry.grid import Grid
from pcpjax._plots import sky
from pcpjax._plots.style import BLUE, DASHES, GREY, INK, ORANGE, figure_of
from pcpjax._plots.view import View
from pcpjax._result.selection import COUNTS, LIKELY, RADII_KPC, SelectionFunction, place_in_range
from pcpjax._result.surveyed import Surveyed

_TICKS, _ACROSS, _MOST_DOTS = (2, 5, 10, 20, 50, 100, 300), 600, 1500


def plot_selection(surveyed: Surveyed, axes: Any) -> None:
    """Draw the contours over the planted hosts, and the effective area at three radii."""
    function = SelectionFunction.restore(surveyed.summary, surveyed.extras)
    (left, right), hosts = axes, surveyed.extras["injections"]
    hosts, title = hosts[hosts["on_grid"] == 0], "Mean over the footprint"
    if function.is_range:
        hosts = hosts[np.abs(place_in_range(hosts["distance"].value, function.distances)) < 1 / 3]
        title += f", at {np.sqrt(np.prod(function.distances)):.3g} Mpc"
    hosts = hosts[:: len(hosts) // _MOST_DOTS + 1]
    is_found, handles = hosts["probability"] > LIKELY, []
    for among, color, mark, label in (
        (~is_found, GREY, "x", "Missed"),
        (is_found, BLUE, ".", "Found"),
    ):
        places = hosts["total_count"][among], hosts["half_number_radius_kpc"][among]
        handles += left.plot(*places, mark, color=color, markersize=3, alpha=0.6, label=label)
    counts, radii = np.geomspace(*COUNTS, 80), np.geomspace(*RADII_KPC, 40)
    chances = function.average(counts, radii[:, None], 0.0)
    for level, dash in zip((0.5, 0.9), DASHES, strict=False):
        left.contour(counts, radii, chances, [level], colors=ORANGE, linestyles=dash)
        handles.append(left.plot([], [], dash, color=ORANGE, label=f"{level:.0%}")[0])
    left.set(yscale="log", ylabel="Half-number radius (kpc)", title=title, ylim=RADII_KPC)
    left.set_yticks([0.5, 1, 2, 5], ["0.5", "1", "2", "5"])
    left.set_yticks([], minor=True)
    left.legend(handles=handles, fontsize=9, loc="lower right", framealpha=0.9)

    facts = surveyed.summary["census"]
    area, unit = (facts["area_deg2"], "deg") if function.is_range else (facts["area_mpc2"], "Mpc")
    cases = [(radius, 0.0, f"{radius:g} kpc") for radius in (0.8, 1.6, 3.2)]
    if function.is_range:
        mpc = np.geomspace(function.distances[0], function.distances[1], 3)
        cases = [
            (1.6, t, f"1.6 kpc, {far:.3g} Mpc") for t, far in zip((-1, 0, 1), mpc, strict=True)
        ]
    for (radius, t, label), dash in zip(cases, DASHES, strict=False):
        right.plot(counts, area * function.average(counts, radius, t), dash, color=INK, label=label)
    right.set(ylabel=f"Effective area ({unit}²)", ylim=(0, 1.04 * area))
    right.legend(fontsize=9, frameon=False, loc="lower right")
    for ax in axes:
        ax.set(xscale="log", xlabel="GCs of all luminosities", xlim=COUNTS)
        ax.set_xticks(_TICKS, map(str, _TICKS))


def plot_limit(surveyed: Surveyed, ax: Axes) -> None:
    """Draw the count at which half of the hosts of a usual size are found, across the footprint."""
    function = SelectionFunction.restore(surveyed.summary, surveyed.extras)
    cells = function.cells
    limits = np.nan_to_num(cells["total_count_50"].value, nan=COUNTS[1])
    low, high = np.quantile(limits, [0.01, 0.99]) * [0.95, 1.05]
    style = {"cmap": "viridis", "vmin": low, "vmax": high, "origin": "lower"}
    if surveyed.is_wide:
        side = cells["side"].value.max() / 3600
        wcs, (x, y) = sky._projection(cells["ra"].value, cells["dec"].value, side)
        ra, dec = wcs.wcs_pix2world(*np.meshgrid(x, y), 0)
        shown = np.abs(wcs.wcs_world2pix(ra, dec, 0)[0] - x) < x[1] - x[0]
        rows, ra[~shown], dec[~shown] = np.full(ra.shape, -1), np.nan, np.nan
        rows[shown] = function.locate(ra[shown], dec[shown])
        image = ax.imshow(np.r_[limits, np.nan][rows], extent=(*x[[0, -1]], *y[[0, -1]]), **style)
        sky._draw_graticule(ax, x, y, ra, dec, wcs.wcs.crval[0])
        ax.set(xticks=[], yticks=[])
    else:
        view, grid = View(ax, surveyed.mosaic), Grid.over(surveyed.mosaic.window.shape, _ACROSS)
        rows = KDTree(np.c_[cells["map_x"], cells["map_y"]]).query(grid.centres())[1]
        values = np.where(grid.inside, limits[rows].reshape(grid.inside.shape), np.nan)
        extent = (*grid.x[[0, -1]], *grid.y[[0, -1]])
        image = ax.imshow(values, extent=extent, transform=view.transform, **style)
        view.show(shapely.get_coordinates(surveyed.mosaic.window.shape.convex_hull))
    where = f", at {np.sqrt(np.prod(function.distances)):.3g} Mpc" if function.is_range else ""
    label = f"GCs for a 50% chance, in a host of 1.6 kpc{where}"
    figure_of(ax).colorbar(image, cax=ax.inset_axes((1.03, 0, 0.035, 1)), label=label)


def plot_abundance(surveyed: Surveyed, ax: Axes) -> None:
    """Draw the density of the hosts above each count, as listed and as corrected."""
    table, facts = surveyed.extras["abundance"], surveyed.summary["census"]
    unit = "deg" if "area_deg2" in facts else "Mpc"
    counts, listed = table["total_count"].value, table["listed"] / facts[f"area_{unit.lower()}2"]
    ax.fill_between(
        counts, table["density_low"], table["density_high"], color=BLUE, alpha=0.25, lw=0
    )
    ax.plot(counts, table["density"], "o-", color=BLUE, markersize=4, label="Corrected (68%)")
    ax.plot(counts[listed > 0], listed[listed > 0], "s--", color=GREY, markersize=4, label="Listed")
    ax.set(xscale="log", yscale="log", xlabel="GCs of all luminosities")
    ax.set(ylabel=f"Faint hosts with more, per {unit}²")
    ax.set_xticks(counts, map(str, counts))
    ax.set_xticks([], minor=True)
    ax.yaxis.set_major_formatter("{x:g}")
    ax.legend(fontsize=9, frameon=False)


FIGURES = {
    "selection": FigureKind(plot_selection, (10.0, 4.0), 2),
    "limits": FigureKind(plot_limit, (7.5, 6.0)),
    "abundance": FigureKind(plot_abundance, (6.0, 3.8)),
}
