"""What the sky model made of a catalogue's photometry."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from pcpjax._errors import InputError
from pcpjax._fit.fitted import Fitted
from pcpjax._legacy.multiband import Multiband
from pcpjax._legacy.photometric import Photometric
from pcpjax._models.sky.band_figure import plot_bands
from pcpjax._models.sky.environment_fit import decode_source_model
from pcpjax._models.sky.setup import SkySetup
from pcpjax._photometry.luminosity import LuminosityModel
from pcpjax._photometry.model import Mixture
from pcpjax._plots.candidate import has_diagram, member_chances, photometry_labels
from pcpjax._plots.style import BLUE, GREEN, GREY, INK, ORANGE, figure_of
from pcpjax._result.scanned import ScannedField


def plot_photometry(fitted: Fitted, axes: Sequence[Axes]) -> None:
    """Draw the colour-magnitude diagram, shaded by `p_gc`, and the counts beside it."""
    source_model = _photometric(fitted)
    (diagram, counts), selection = axes, source_model.selection
    magnitude, chances = fitted.field.columns["magnitude"], np.asarray(fitted.members["p_gc"])
    color_label, magnitude_label = photometry_labels(fitted.field)
    grid = selection.grid[0]
    has_color = has_diagram(fitted)
    across = fitted.field.columns["color"] if has_color else chances
    order = np.argsort(chances)
    dots = diagram.scatter(
        across[order],
        magnitude[order],
        c=chances[order],
        s=9,
        lw=0,
        cmap="cividis_r",
        vmin=0,
        vmax=1,
        rasterized=len(order) > 5000,
    )
    figure_of(diagram).colorbar(dots, ax=diagram, label="p_gc, the chance of being a GC", pad=0.02)
    if isinstance(source_model, Photometric) and selection.colors:
        (blue, blue_sd), (red, red_sd) = source_model.clusters.modes(grid, selection)
        side = np.sign(red - blue)
        for edge in (blue - 2 * side * blue_sd, red + 2 * side * red_sd):
            diagram.plot(edge, grid.magnitude, color=ORANGE, linewidth=1)
        diagram.set(
            xlim=np.clip([blue - 2, blue + 3], *selection.colors), title="Lines: the GCs' locus"
        )
    diagram.set_xlabel(color_label if has_color else "p_gc", parse_math=False)
    diagram.set_ylabel(magnitude_label, parse_math=False)

    known, bins = np.isfinite(magnitude), np.linspace(*selection.magnitudes, 36)
    for weights, style in (
        (None, {"color": "#DDDDDD", "fill": True, "label": "All sources"}),
        (chances[known], {"color": BLUE, "label": "GCs, by p_gc"}),
    ):
        heights = np.histogram(magnitude[known], bins, weights=weights)[0]
        counts.stairs(heights, bins, orientation="horizontal", **style)
    total = chances[known].sum() / source_model.share(np.zeros(1)).item() * (bins[1] - bins[0])
    whole, detected = total * source_model.luminosity.at(grid), selection.detected(grid.magnitude)
    counts.plot(whole, grid.magnitude, "--", color=INK, linewidth=1, label="Luminosity function")
    seen = whole * detected
    seen *= chances[known].sum() * (bins[1] - bins[0]) / (seen.sum() * selection.grid[1] + 1e-30)
    counts.plot(seen, grid.magnitude, color=ORANGE, label="The part that is seen")
    counts.set(xlabel="Sources in each bin", xscale="log", xlim=(0.5, None))
    counts.xaxis.set_major_formatter("{x:g}")
    top = counts.twiny()
    top.plot(detected, grid.magnitude, ":", color=GREEN)
    top.set(xlim=(0, 1.05))
    top.set_xlabel("Completeness (dotted)", color=GREEN)
    corner = (0.93, 1)  # left of the completeness, which is 1 at the top
    counts.legend(
        fontsize=8, loc="upper right", bbox_to_anchor=corner, edgecolor=GREY, framealpha=1
    )
    for ax in axes:
        ax.set_ylim(bins[-1], bins[0])


def plot_sources(subject: Fitted | ScannedField, ax: Axes) -> None:
    """Colour-colour and feature diagrams, shaded by `p_gc`; and each band's shift."""
    model = (
        decode_source_model(subject.source_model)
        if isinstance(subject, ScannedField)
        else _photometric(subject)
    )
    if not (isinstance(model, Mixture | Multiband) and model.tells_clumps):
        raise InputError("This figure needs a catalogue with a colour or a feature.")
    plot_bands(subject.field, model, subject.members, ax)


def plot_luminosity_function(fitted: Fitted, ax: Axes, candidate: int = 1) -> None:
    """Draw a host's members by their chances, and the seen part of its luminosity function."""
    row, source_model = fitted.candidate(candidate), _photometric(fitted)
    (grid, step), magnitude = source_model.selection.grid, fitted.field.columns["magnitude"]
    chances, known = member_chances(fitted, candidate), np.isfinite(magnitude)
    bins = np.linspace(row["turnover"] - 4, source_model.selection.magnitudes[1], 9)
    ax.stairs(
        np.histogram(magnitude[known], bins, weights=chances[known])[0],
        bins,
        color=INK,
        label="Data",
    )
    seen = source_model.luminosity.at(grid, row["turnover"] - source_model.turnover)
    seen *= source_model.selection.detected(grid.magnitude)
    expected = row["members"] * seen / (seen.sum() * step) * abs(bins[1] - bins[0])
    ax.plot(grid.magnitude, expected, color=BLUE, label="Fit")
    ax.set(ylabel="Members, if it has any", xlim=bins[[0, -1]])
    ax.set_xlabel(photometry_labels(fitted.field)[1], parse_math=False)
    ax.legend(fontsize=8, frameon=False, loc="upper left")


def _photometric(fitted: Fitted) -> LuminosityModel:
    assert isinstance(fitted.setup, SkySetup)
    if not isinstance(source_model := fitted.setup.source_model, LuminosityModel):
        raise InputError("This figure needs a fit of the sky model to a catalogue with magnitudes.")
    return source_model
