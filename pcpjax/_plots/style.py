"""Colours and figure handling that all plots share."""

import io
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, PINK, SKY, AMBER = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#E69F00",
)
CYCLE = (BLUE, ORANGE, GREEN, PINK, AMBER, SKY, "#000000")
DASHES = ("-", "--", "-.", ":")
INK, GREY, MASKED = "#222222", "#888888", "#88888866"


def new_figure(size: tuple[float, float], shown: bool = False, **options: Any) -> Figure:
    """Return a new figure. Only one that is to be `shown` is made known to pyplot."""
    if shown:
        from matplotlib import pyplot

        return pyplot.figure(figsize=size, **options)
    return Figure(figsize=size, **options)


def new_axes(size: tuple[float, float], panels: int = 1, shown: bool = False) -> Any:
    """Return a row of axes on a new figure."""
    return new_figure(size, shown, layout="constrained").subplots(1, panels)


def figure_of(ax: Axes) -> Figure:
    figure = ax.get_figure(root=True)
    assert figure is not None
    return figure


def rendered(figure: Figure, file_format: str = "png", dpi: int = 150) -> bytes:
    buffer = io.BytesIO()
    # Hinting the glyphs and packing the pixels tightly would take a third of the time.
    packing: dict[str, Any] = {"pil_kwargs": {"compress_level": 3}} if file_format == "png" else {}
    with rc_context({"text.hinting": "no_hinting"}):
        figure.savefig(buffer, format=file_format, dpi=dpi, **packing)
    return buffer.getvalue()


def literal(text: str) -> str:
    """A user's text, kept from being read as mathematics."""
    return " ".join(text.split()).replace("$", r"\$")


def with_unit(label: str, unit: str) -> str:
    return f"{label} ({unit})" if unit else label
