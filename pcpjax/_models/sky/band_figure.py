"""A catalogue in colour space: its classes, the GCs' locus, and the best candidates' members."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pcpjax._astronomy.bands import WAVELENGTHS
from pcpjax._field.field import Field
from pcpjax._field.photometry import expected_colors, gc_magnitudes
from pcpjax._legacy.multiband import Multiband
from pcpjax._photometry.model import Mixture
from pcpjax._plots.candidate import photometry_labels
from pcpjax._plots.style import BLUE, GREEN, GREY, INK, ORANGE, figure_of, literal
from pcpjax._reading.columns.keys import FLUX, names_after
from pcpjax._sky.deconvolution import Noisy, Normals
from pcpjax._sky.priors import LARGE_SHIFT

_MOST_DOTS, _MOST_COLORS, _MOST_FEATURES, _DRAWS = 15_000, 4, 3, 400
_SHOWN = 0.005  # the share of the sources that may lie past each end of an axis
_MARKERS, _MOST_MEMBERS = "os^", 40  # of the best candidates
_MEMBER = {"facecolors": "none", "edgecolors": "#CC3311", "linewidths": 0.9, "s": 26, "zorder": 4}


class _Quantity(NamedTuple):
    """What one side of a panel shows: of the sources, and of draws from each normal."""

    label: str
    values: np.ndarray
    classes: np.ndarray
    modes: np.ndarray
    spectra: Any = None


def plot_bands(
    field: Field, model: Mixture | Multiband, members: Mapping[str, Any], ax: Axes
) -> None:
    """Draw panels in the place of `ax`."""
    colors, features, magnitude = _quantities(field, model)
    pairs = list(pairwise(colors))
    pairs = [
        pairs[k]
        for k in np.unique(np.linspace(0, len(pairs) - 1, _MOST_COLORS).round().astype(int))
        if pairs
    ]
    pairs += [
        (one, magnitude) for one in colors[-1:] * (len(colors) < 3) + features[:_MOST_FEATURES]
    ]
    count, p_gc = len(pairs) + bool(colors), np.asarray(members["p_gc"], float)
    panels, likely = _panels(ax, count), np.flatnonzero(p_gc > 0.5)
    rows = np.union1d(
        np.arange(len(field))[:: len(field) // _MOST_DOTS + 1],
        likely[:: len(likely) // _MOST_DOTS + 1],
    )
    rows, best = rows[np.argsort(p_gc[rows], kind="stable")], _best_members(members)
    style: dict[str, Any] = {"lw": 0, "cmap": "cividis_r", "vmin": 0, "vmax": 1, "rasterized": True}
    for (across, up), panel in zip(pairs, panels, strict=False):
        size = np.clip(12_000 / len(rows), 1.5, 12) * (1 + p_gc[rows])
        dots = panel.scatter(across.values[rows], up.values[rows], size, p_gc[rows], **style)
        for x, y in zip(across.classes, up.classes, strict=True):
            panel.plot(*_ellipse(x, y), color=GREEN, linewidth=0.8)
        for x, y in zip(across.modes, up.modes, strict=True):
            panel.plot(*_ellipse(x, y), color=ORANGE, linewidth=1.8, zorder=3)
        if across.spectra is not None:
            panel.plot(across.spectra, up.spectra, "x--", color=INK, ms=6, linewidth=1, zorder=3)
        for marker, own in zip(_MARKERS, best.values(), strict=False):
            panel.scatter(across.values[own], up.values[own], marker=marker, **_MEMBER)
        limits = _span(across.values), _span(up.values)[:: -1 if up is magnitude else 1]
        panel.set(
            xlim=limits[0], ylim=limits[1], xlabel=literal(across.label), ylabel=literal(up.label)
        )
    if colors:
        _draw_shifts(next(panels), model)
    figure = figure_of(ax)
    label = "p_gc, the chance of being a GC"
    figure.colorbar(dots, ax=figure.axes[-count:], label=label, aspect=35, pad=0.015)
    keys = {
        "Classes, at one sd": Line2D([], [], color=GREEN, linewidth=0.8),
        "The blue and the red GCs": Line2D([], [], color=ORANGE, linewidth=1.8),
    }
    keys |= (
        {"The spectra": Line2D([], [], color=INK, marker="x", ls="--", linewidth=1)}
        if colors
        else {}
    )
    for marker, number in zip(_MARKERS, best, strict=False):
        hollow = {"marker": marker, "mfc": "none", "mec": _MEMBER["edgecolors"], "ls": ""}
        keys[f"Members of {number}"] = Line2D([], [], **hollow)  # type: ignore[arg-type]
    figure.legend(
        keys.values(), keys, loc="outside lower center", ncols=len(keys), fontsize=9, frameon=False
    )


def _best_members(members: Mapping[str, Any]) -> dict[int, np.ndarray]:
    """Return the likely members of the first candidates, leaving out the giants."""
    candidate = np.asarray(members["candidate"])
    candidate = np.where(np.asarray(members["p_candidate_if_real"]) > 0.5, candidate, 0)
    numbers, counts = np.unique(candidate[candidate > 0], return_counts=True)
    return {
        int(n): np.flatnonzero(candidate == n)
        for n in numbers[counts <= _MOST_MEMBERS][: len(_MARKERS)]
    }


def _quantities(field: Field, model: Mixture | Multiband) -> tuple[list, list, _Quantity]:
    """Return the colours of neighbouring bands, the features, and the magnitude."""
    rng, grid = np.random.default_rng(0), model.selection.grid[0].magnitude
    seen = model.selection.detected(grid)
    if isinstance(model, Mixture):
        classes, locus, counts = model.classes.normals, model.locus, model.class_counts * seen
    else:
        classes, locus = model.others, model.locus.modes
        counts = (model.kernels.of(model.selection.grid[0], model.selection)[0] @ model.mixture).T

    def draw(normals: Normals, counts: np.ndarray) -> dict[str, np.ndarray]:
        """Draw sources with no noise, as (normal, draw)."""
        ends = np.cumsum(counts + 1e-30, axis=1)
        magnitude = np.array([np.interp(rng.random(_DRAWS) * own[-1], own, grid) for own in ends])
        quiet = Noisy(*np.zeros((3, len(model.axes.each), magnitude.size)))
        values = normals.draw(rng, np.repeat(np.arange(len(counts)), _DRAWS), quiet)
        columns = model.axes.columns(quiet._replace(values=values), magnitude.ravel())
        return {name: own.reshape(magnitude.shape) for name, own in columns.items()} | {
            "magnitude": magnitude
        }

    of_gcs = np.tile(model.luminosity.at(model.selection.grid[0]) * seen, (2, 1))
    tables = field.columns, draw(classes, counts), draw(locus, of_gcs)
    color_label, magnitude_label = photometry_labels(field)
    colors = []
    for first, second in pairwise(
        sorted(names_after(FLUX, field.columns), key=WAVELENGTHS.__getitem__)
    ):
        ratios = (
            own[FLUX + second] / np.where(own[FLUX + first] > 0, own[FLUX + first], np.nan)
            for own in tables
        )
        values = [2.5 * np.log10(np.where(own > 0, own, np.nan)) for own in ratios]
        spectra = np.subtract(gc_magnitudes(field, first), gc_magnitudes(field, second))[:2]
        colors.append(_Quantity(f"{first} − {second} (AB mag)", *values, spectra))  # type: ignore[call-arg]
    if not colors and model.axes.is_band.any():
        colors = [_Quantity(color_label, *(own["color"] for own in tables), expected_colors(field))]  # type: ignore[call-arg]
    features = [
        _Quantity(axis.name, *(own[axis.key] for own in tables))
        for axis in model.axes.each
        if axis.gap is None and axis.key in field.columns
    ]
    turnover = np.full(2, np.mean(tables[2]["magnitude"]))
    return (
        colors,
        features,
        _Quantity._make([magnitude_label, *(own["magnitude"] for own in tables), turnover]),
    )  # type: ignore[call-arg]


def _ellipse(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the outline at one sd of these draws."""
    points = np.array([x, y])[:, np.isfinite(x + y)]
    if points.shape[1] < _DRAWS / 2:  # it lies at fluxes that have no magnitude
        return np.empty((2, 0))
    turn, root = (
        np.linspace(0, 2 * np.pi, 60),
        np.linalg.cholesky(np.cov(points) + 1e-12 * np.eye(2)),
    )
    return points.mean(axis=1)[:, None] + root @ [np.cos(turn), np.sin(turn)]


def _panels(ax: Axes, count: int) -> Any:
    columns, place = count if count <= 3 else -(-count // 2), ax.get_subplotspec()
    assert place is not None
    ax.set_visible(False)
    cells = place.subgridspec(-(-count // columns), columns)
    return iter([figure_of(ax).add_subplot(cells[k], box_aspect=0.85) for k in range(count)])


def _draw_shifts(panel: Axes, model: Mixture | Multiband) -> None:
    shifts = model.band_shifts()
    reach = max(1.3 * LARGE_SHIFT, 1.15 * max(map(abs, shifts.values())))
    shades = [ORANGE if abs(shift) > LARGE_SHIFT else BLUE for shift in shifts.values()]
    panel.bar(list(shifts), list(shifts.values()), 0.6, color=shades)
    for level in (-LARGE_SHIFT, 0, LARGE_SHIFT):
        panel.axhline(level, color=GREY, linewidth=0.8, linestyle=":" if level else "-")
    panel.set(ylim=(-reach, reach), ylabel="GCs less the spectra (mag)")
    panel.tick_params("x", rotation=45 * (len("".join(shifts)) > 20))
    panel.set_title("Each band's shift", fontsize=10)


def _span(values: np.ndarray) -> tuple[float, float]:
    known = values[np.isfinite(values)]
    low, high = np.quantile(known, [_SHOWN, 1 - _SHOWN]) if len(known) else (0.0, 1.0)
    margin = 0.08 * (high - low) or 0.5
    return low - margin, high + margin
