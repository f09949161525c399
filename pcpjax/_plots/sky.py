"""The map of a wide scan: its sources' density, its likely candidates, and what it lost."""

from typing import Any

import numpy as np
from astropy.table import Table
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from pcpjax._geometry.healpix import centres_of, pixels_at, side_arcsec
from pcpjax._geometry.sky import unit_vectors
from pcpjax._plots.style import BLUE, GREY, INK, ORANGE, PINK, figure_of, literal
from pcpjax._result.surveyed import Surveyed
from pcpjax._result.targets import is_target

_ACROSS, _MOST_DOTS, _NUMBERED = 700, 3000, 10
_WIDEST_DEGREES = 75.0  # from its middle; a wider survey is shown on the whole sky


def plot_sky(surveyed: Surveyed, ax: Axes) -> None:
    sky, listed = surveyed.extras["sky"], surveyed.candidates
    order = int(sky["order"][0])
    wcs, (x, y) = _projection(*centres_of(order, sky["pixel"].value), side_arcsec(order) / 3600)
    ra, dec = wcs.wcs_pix2world(*np.meshgrid(x, y), 0)
    # Past the rim of the whole sky, a place would be shown a second time.
    shown = np.abs(wcs.wcs_world2pix(ra, dec, 0)[0] - x) < x[1] - x[0]
    ra[~shown] = dec[~shown] = np.nan
    cells, rows = pixels_at(2**order, ra[shown], dec[shown]), np.full(ra.shape, -1)
    places = np.searchsorted(sky["pixel"].value, cells).clip(max=len(sky) - 1)
    rows[shown] = np.where(sky["pixel"].value[places] == cells, places, -1)
    density = np.r_[sky["n_sources"] / (side_arcsec(order) / 60) ** 2, np.nan][rows]
    is_lost = np.r_[sky["state"] == "failed", False][rows]
    extent = (x[0], x[-1], y[0], y[-1])
    style: dict[str, Any] = {"origin": "lower", "extent": extent, "interpolation": "nearest"}
    greys = ListedColormap(colormaps["Greys"](np.linspace(0.08, 0.55, 256)))
    top = np.nanquantile(density, 0.99) if np.isfinite(density).any() else 1
    image = ax.imshow(density, greys, vmin=0, vmax=top, **style)
    ax.imshow(np.where(is_lost, 1, np.nan), ListedColormap([PINK]), **style)
    bar = ax.inset_axes((1.03, 0, 0.035, 1))
    figure_of(ax).colorbar(image, cax=bar, label="Sources in a square arcminute")
    _draw_graticule(ax, x, y, ra, dec, wcs.wcs.crval[0])
    handles = _draw_candidates(ax, wcs, listed)
    handles += [Patch(color=PINK, label="Not scanned")] * bool(is_lost.any())
    if handles:
        place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "ncols": 3}
        ax.legend(handles=handles, frameon=False, fontsize=9, **place)
    ax.set(xlim=extent[:2], ylim=extent[2:], xticks=[], yticks=[], title=literal(surveyed.title))


def _projection(ra: np.ndarray, dec: np.ndarray, pad: float) -> tuple[Any, tuple[Any, ...]]:
    """One that keeps areas, in degrees with east to the left; and the axes of a raster on it."""
    from astropy.wcs import WCS

    vectors, wcs = unit_vectors(ra, dec), WCS(naxis=2)
    middle = vectors.mean(axis=0)
    lon, lat = np.arctan2(middle[1], middle[0]), np.arctan2(middle[2], np.hypot(*middle[:2]))
    least = np.cos(np.deg2rad(_WIDEST_DEGREES)) * np.linalg.norm(middle)
    kind = "ZEA" if np.min(vectors @ middle) > least else "MOL"
    wcs.wcs.ctype, wcs.wcs.cdelt, wcs.wcs.crpix = [f"RA---{kind}", f"DEC--{kind}"], [-1, 1], [1, 1]
    wcs.wcs.crval = np.rad2deg(lon) % 360, np.rad2deg(lat) * (kind == "ZEA")
    x, y = wcs.wcs_world2pix(ra, dec, 0) if kind == "ZEA" else ([-162, 162], [-81, 81])
    pad += 0.03 * max(np.ptp(x), np.ptp(y))
    step = (max(np.ptp(x), np.ptp(y)) + 2 * pad) / _ACROSS
    return wcs, tuple(np.arange(np.min(one) - pad, np.max(one) + pad, step) for one in (x, y))


def _draw_graticule(
    ax: Axes, x: np.ndarray, y: np.ndarray, ra: np.ndarray, dec: np.ndarray, middle: float
) -> None:
    east = middle + (ra - middle + 180) % 360 - 180
    east = np.where((np.abs(east - middle) < 172) & (np.abs(dec) < 89.9), east, np.nan)
    for values, label in ((east, lambda v: f"RA {v % 360:g}°"), (dec, lambda v: f"{v:+g}°")):
        levels = MaxNLocator(6, steps=[1, 1.5, 3, 6, 10]).tick_values(
            *np.nanquantile(values, [0, 1])
        )
        lines = ax.contour(x, y, values, levels, colors=GREY, linewidths=0.4, linestyles="-")
        ax.clabel(lines, fmt=label, fontsize=8, colors=INK)


def _draw_candidates(ax: Axes, wcs: Any, listed: Table) -> list[Any]:
    likely, handles = listed[listed["probability"] >= 0.5], []
    size = float(np.clip(4000 / (len(likely) + 1), 3, 22))
    for kind, color, marker in (("faint", ORANGE, "o"), ("bright", BLUE, "s")):
        if not len(among := likely[likely["kind"] == kind]):
            continue
        x, y = wcs.wcs_world2pix(among["ra"][:_MOST_DOTS], among["dec"][:_MOST_DOTS], 0)
        which = f"the best {_MOST_DOTS:,}" if len(among) > _MOST_DOTS else "probability over 0.5"
        label = f"{kind.capitalize()}, {which}"
        handles.append(ax.scatter(x, y, size, color, marker=marker, linewidths=0, label=label))
    for row in likely[is_target(likely)][:_NUMBERED]:
        place = tuple(wcs.wcs_world2pix(row["ra"], row["dec"], 0))
        ax.annotate(str(row["id"]), place, (2, 2), textcoords="offset points", fontsize=9)
    return handles
