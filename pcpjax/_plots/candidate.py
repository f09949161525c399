"""One candidate: its GCs on the sky and in the colour-magnitude diagram, and its profile."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from astropy.table import Row, Table
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from pcpjax._field.field import Field
from pcpjax._fit.fitted import Fitted
from pcpjax._geometry.window import rings
from pcpjax._plots.style import BLUE, GREY, INK, ORANGE, SKY, with_unit
from pcpjax._plots.view import View

MEMBER = 0.5  # a GC is drawn as a member from this chance on, given that the candidate is real
POSSIBLE_MEMBER = 0.2


class Found(Protocol):
    """What the pictures of a candidate need of a fit, or of a scan."""

    @property
    def field(self) -> Field: ...

    @property
    def members(self) -> Table: ...

    @property
    def udg_radius(self) -> float: ...

    def candidate(self, number: int) -> Row: ...


def has_diagram(fitted: Found) -> bool:
    columns = fitted.field.columns
    return {"magnitude", "color"} <= set(columns) and bool(
        np.isfinite(columns["magnitude"] + columns["color"]).any()
    )


def member_chances(fitted: Found, number: int) -> np.ndarray:
    members = fitted.members
    return np.where(members["candidate"] == number, members["p_candidate_if_real"], 0.0)


def plot_zoom(fitted: Found, ax: Axes, number: int) -> None:
    row, field, radius = fitted.candidate(number), fitted.field, fitted.udg_radius
    view = View(ax, field, centre=(row["x"], row["y"]))
    show_around(view, row, float(np.clip(2 * row["half_number_radius"], 2.5 * radius, 6 * radius)))
    for ring in rings(field.window.shape):
        ax.plot(*ring.T, color=GREY, linewidth=0.9, transform=view.transform)
    view.disc(row["x"], row["y"], radius, color=ORANGE, linewidth=1.2)
    _points(ax, field.x, field.y, member_chances(fitted, number), INK, transform=view.transform)


def show_around(view: View, row: Row, reach: float) -> None:
    turns = np.linspace(0, 2 * np.pi, 33)
    circle = np.column_stack([row["x"] + reach * np.cos(turns), row["y"] + reach * np.sin(turns)])
    view.show(circle, 0)
    for axis in (view.ax.xaxis, view.ax.yaxis):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], prune="both"))


def plot_diagram(fitted: Found, ax: Axes, number: int) -> None:
    columns = fitted.field.columns
    _points(ax, columns["color"], columns["magnitude"], member_chances(fitted, number), "#AAAAAA")
    ax.invert_yaxis()
    ax.locator_params(nbins=4)
    across, up = photometry_labels(fitted.field)
    ax.set_xlabel(across, parse_math=False)
    ax.set_ylabel(up, parse_math=False)


def plot_parameters(
    fitted: Fitted, axes: Sequence[Axes], number: int, gradient_fit: Table | None = None
) -> None:
    """Count, radius and index against their priors, and a gradient fit if there is one."""
    field, udgs = fitted.field, fitted.candidate_clusters(number)
    scale, unit = field.frame._shown_scale
    priors, labels = fitted.presentation.host_priors(fitted), fitted.presentation.host_labels
    labels = {n: with_unit(label, unit * n.endswith("radius")) for n, label in labels.items()}
    for ax, (name, label) in zip(axes, labels.items(), strict=True):
        factor = scale if name.endswith("radius") else 1.0
        prior, drawn = priors[name] * factor, fitted.clusters.values[name][udgs] * factor
        drawn = np.maximum(drawn, prior.min())
        low, high = np.quantile(
            np.column_stack([np.quantile(v, [0.004, 0.996]) for v in (prior, drawn)]), [0, 1]
        )
        bins = np.geomspace(low / 1.1, high * 1.1, 25)
        ax.stairs(
            np.histogram(drawn, bins)[0] / len(drawn), bins, fill=True, color=SKY, label="Posterior"
        )
        if np.ptp(prior) > 0:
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
        subs = (1,) if high / low > 100 else (1, 3) if high / low > 10 else (1, 2, 5)
        ax.xaxis.set_major_locator(
            LogLocator(100 if high / low > 1e4 else 10, subs=subs, numticks=6)
        )
        ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        ax.xaxis.set_minor_locator(NullLocator())
        ax.spines[["left", "top", "right"]].set_visible(False)


def _points(
    ax: Axes, x: np.ndarray, y: np.ndarray, chances: np.ndarray, others: str, **style: Any
) -> None:
    size = float(np.clip(36 / np.sqrt(np.sum(chances >= POSSIBLE_MEMBER) + 1), 2, 6))
    looks: tuple[tuple[np.ndarray, dict[str, Any]], ...] = (
        (chances < POSSIBLE_MEMBER, {"color": others, "markersize": 2.5}),
        (
            (chances >= POSSIBLE_MEMBER) & (chances < MEMBER),
            {"color": BLUE, "markersize": size, "fillstyle": "none"},
        ),
        (chances >= MEMBER, {"color": BLUE, "markersize": size}),
    )
    for chosen, look in looks:
        ax.plot(x[chosen], y[chosen], "o", **look, **style)


def photometry_labels(field: Field) -> tuple[str, str]:
    """Of the colour and of the magnitude."""
    photometry, sources = field.photometry, field._sources
    color = " − ".join(photometry.color_bands or sources.get("color", ["Colour"]))
    return (
        f"{color} (mag)",
        f"{photometry.band or sources.get('magnitude', ['Magnitude'])[0]} (mag)",
    )
