"""One candidate: its GCs on the sky and in the colour-magnitude diagram, and its profile."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from pcpjax._field.priors import Fixed
from pcpjax._field.window import rings
from pcpjax._plots.style import BLUE, GREY, INK, ORANGE, SKY, with_unit
from pcpjax._plots.view import View
from pcpjax._process.sersic import major_axis_form
from pcpjax._result.fitted import Fitted

MEMBER = 0.5  # a GC is drawn as a member from this chance on, given that the candidate is real


def has_diagram(fitted: Fitted) -> bool:
    columns = fitted.field.columns
    return {"magnitude", "color"} <= set(columns) and bool(
        np.isfinite(columns["magnitude"] + columns["color"]).any()
    )


def member_chances(fitted: Fitted, number: int) -> np.ndarray:
    members = fitted.members
    return np.where(members["candidate"] == number, members["p_candidate_if_real"], 0.0)


def plot_zoom(fitted: Fitted, ax: Axes, number: int) -> None:
    row, field, radius = fitted.candidate(number), fitted.field, fitted.udg_radius
    view = View(ax, field, centre=(row["x"], row["y"]))
    turns = np.linspace(0, 2 * np.pi, 32)
    reach = float(np.clip(2 * row["half_number_radius"], 2.5 * radius, 6 * radius))
    view.show(
        np.column_stack([row["x"] + reach * np.cos(turns), row["y"] + reach * np.sin(turns)]), 0
    )
    for ring in rings(field.window.shape):
        ax.plot(*ring.T, color=GREY, linewidth=0.9, transform=view.transform)
    view.disc(row["x"], row["y"], radius, color=ORANGE, linewidth=1.2)
    _points(ax, field.x, field.y, member_chances(fitted, number), INK, transform=view.transform)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))


def plot_diagram(fitted: Fitted, ax: Axes, number: int) -> None:
    columns, sources = fitted.field.columns, fitted.field._sources
    _points(ax, columns["color"], columns["magnitude"], member_chances(fitted, number), "#AAAAAA")
    ax.invert_yaxis()
    ax.locator_params(nbins=4)
    ax.set_xlabel(f"{' − '.join(sources.get('color', ['Colour']))} (mag)", parse_math=False)
    ax.set_ylabel(f"{sources.get('magnitude', ['Magnitude'])[0]} (mag)", parse_math=False)


def plot_parameters(
    fitted: Fitted, axes: Sequence[Axes], number: int, gradient_fit: Table | None = None
) -> None:
    """Count, radius and index against their priors, and a gradient fit if there is one."""
    field, udgs, rng = fitted.field, fitted.candidate_udgs(number), np.random.default_rng(0)
    scale, unit = (field.kpc_per_unit, "kpc") if field.kpc_per_unit else (1.0, field.unit)
    names = ("count", "radius", "index", "axis_ratio")
    shares = (np.arange(20_000) + 0.5) / 20_000
    priors = {name: fitted.priors[f"udg_{name}"].quantile(shares) for name in names}
    priors["radius"] = major_axis_form(
        priors["radius"], rng.permutation(priors["axis_ratio"]), shares
    )[0]
    labels = {
        "count": "GC count",
        "radius": with_unit("Scale radius", unit),
        "index": "Sérsic index",
    }
    for ax, (name, label) in zip(axes, labels.items(), strict=True):
        factor = scale if name == "radius" else 1.0
        prior, drawn = priors[name] * factor, fitted.udgs.values[name][udgs] * factor
        low, high = np.quantile(
            np.column_stack([np.quantile(v, [0.004, 0.996]) for v in (prior, drawn)]), [0, 1]
        )
        bins = np.geomspace(low / 1.1, high * 1.1, 25)
        ax.stairs(
            np.histogram(drawn, bins)[0] / len(drawn), bins, fill=True, color=SKY, label="Posterior"
        )
        if not isinstance(fitted.priors[f"udg_{name}"], Fixed):
            ax.plot(
                np.sqrt(bins[1:] * bins[:-1]),
                np.histogram(prior, bins)[0] / len(prior),
                "--",
                color=INK,
                label="Prior",
            )
        if gradient_fit is not None:
            row = gradient_fit[gradient_fit["parameter"] == name][0]
            value, spread = row["value"] * factor, np.exp(min(row["error"] / row["value"], 5))
            ax.axvline(value, color=ORANGE, label=f"{gradient_fit.meta['method'].upper()} ± 1σ")
            ax.axvspan(value / spread, value * spread, color=ORANGE, alpha=0.15, linewidth=0)
            low, high = min(low, value), max(high, value)
        ax.set(xscale="log", xlabel=label, yticks=[], xlim=(low / 1.2, high * 1.2))
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 3) if high / low > 15 else (1, 2, 5)))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        ax.xaxis.set_minor_locator(NullLocator())
        ax.spines[["left", "top", "right"]].set_visible(False)


def _points(
    ax: Axes, x: np.ndarray, y: np.ndarray, chances: np.ndarray, others: str, **style: Any
) -> None:
    looks: tuple[tuple[np.ndarray, dict[str, Any]], ...] = (
        (chances < 0.2, {"color": others, "markersize": 2.5}),
        (
            (chances >= 0.2) & (chances < MEMBER),
            {"color": BLUE, "markersize": 6, "fillstyle": "none"},
        ),
        (chances >= MEMBER, {"color": BLUE, "markersize": 6}),
    )
    for chosen, look in looks:
        ax.plot(x[chosen], y[chosen], "o", **look, **style)
