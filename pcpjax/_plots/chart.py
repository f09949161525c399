"""A finding chart: one candidate on the sky, with north up and its members numbered."""

from collections.abc import Callable
from typing import Any

import numpy as np
from astropy.table import Row, Table
from matplotlib.axes import Axes
from matplotlib.colors import AsinhNorm
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.patheffects import withStroke
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from pcpjax._field.field import Field
from pcpjax._fit.scan_members import Surroundings
from pcpjax._geometry.sky import Sky, sexagesimal
from pcpjax._geometry.window import rings
from pcpjax._plots.candidate import MEMBER, POSSIBLE_MEMBER, photometry_labels
from pcpjax._plots.style import BLUE, GREY, INK, ORANGE, figure_of, new_figure, with_unit
from pcpjax._plots.text_block import TextBlock
from pcpjax._result.light import find_panels
from pcpjax._result.surveyed import LISTED_MEMBERS, Surveyed

# It gives the image at a chart's offsets (2, rows, columns), or None if it has none there.
Backdrop = Callable[["Chart", np.ndarray], np.ndarray | None]

_SAMPLES, _LEAST_REACH = 400, 2.5  # across; and in radii of the disc
_MOST_NUMBERED, _LONGEST_ID = 24, 22
_HALO: dict[str, Any] = {"path_effects": [withStroke(linewidth=2.5, foreground="white")]}


class Chart:
    """What a chart shows, as offsets: arcsec to the west and north, or else along x and y.

    Attributes:
        field: The candidate's. A wide scan keeps few, and for the others this is a blank one.
        members: Its possible members, from the brightest.
    """

    def __init__(self, surveyed: Surveyed, row: Row) -> None:
        self.row, self.panels = row, find_panels(surveyed.gallery, row)
        is_placed = np.isfinite(row.get("ra", np.nan))
        self.sky = Sky.at(float(row["ra"]), float(row["dec"])) if is_placed else None
        self.disc = row["disc_arcsec" if self.sky else "disc_radius"]
        scanned = surveyed.find_scanned(row)
        self.field: Field = scanned.field if scanned else surveyed.mosaic
        self.sources = Surroundings(scanned, row).members if scanned else None
        members: Table = surveyed.extras.get(LISTED_MEMBERS, self.sources)
        members = members[members["candidate"] == row["id"]]
        members = members[members["p_candidate_if_real"] >= POSSIBLE_MEMBER]
        order = members.columns.get("magnitude", -members["p_candidate_if_real"])
        self.members = members[np.argsort(order, kind="stable")]
        self.reach = 1.15 * np.abs(self.offset(self.members)).max(initial=_LEAST_REACH * self.disc)

    def offset(self, table: Table) -> np.ndarray:
        """Return the offsets of a table's rows, as (2, row)."""
        if self.sky:
            return np.array(self.sky.to_flat(table["ra"], table["dec"]))
        return np.array([table["x"] - self.row["x"], table["y"] - self.row["y"]])

    def from_field(self, points: np.ndarray) -> np.ndarray:
        """Return the offsets (2, point) of places (point, 2) in the field's x and y."""
        if self.sky and self.field.frame.sky:
            return np.array(self.sky.to_flat(*self.field.frame.sky.to_sky(*points.T)))
        return (points - (self.row["x"], self.row["y"])).T


def draw_chart(
    chart: Chart, backdrop: Backdrop, ax: Axes | None = None, shown: bool = False
) -> Figure:
    """Draw a chart. Axes of the caller's are labelled with offsets, and get no list of members."""
    row, reach = chart.row, chart.reach
    if ax is None:
        ax = _new_axes(chart, new_figure((11.0, 6.0), shown))
        figure_of(ax).add_artist(TextBlock(0.575, 0.93, "\n".join(_list_members(chart)), 8))
    if not hasattr(ax, "coords"):
        axes, unit = (("West", "North"), "arcsec") if chart.sky else ("xy", chart.field.unit)
        across, up = (with_unit(f"{name} offset", unit) for name in axes)
        ax.set(xlabel=across, ylabel=up)
    steps = reach * ((np.arange(_SAMPLES) + 0.5) * 2 / _SAMPLES - 1)
    if (image := backdrop(chart, np.array(np.meshgrid(steps, steps)))) is not None:
        _draw_image(ax, image, reach)
    elif chart.sources:
        ax.plot(*chart.offset(chart.sources), "o", color=INK, markersize=2.5)
    else:
        ax.plot(*chart.offset(chart.members), "o", color=INK, markersize=2.5)
    for ring in rings(chart.field.window.shape) if chart.sources else ():
        ax.plot(*chart.from_field(ring), color=GREY, linewidth=0.9)
    ax.add_artist(Circle((0, 0), chart.disc, fill=False, color=ORANGE, linestyle="--"))
    _draw_members(ax, chart)
    _draw_scale(ax, chart)
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    ax.set_title(f"Candidate {row['id']}: {row.get('name', '')}".rstrip(": "), parse_math=False)
    return figure_of(ax)


def _new_axes(chart: Chart, figure: Figure) -> Axes:
    """The margins are fixed, as solving for them would draw the chart twice."""
    place = (0.1, 0.09, 0.455, 0.835)
    if not chart.sky:
        return figure.add_axes(place)
    ax: Any = figure.add_axes(place, projection=chart.sky.wcs())
    for axis, label in zip(ax.coords, ("RA (ICRS)", "Dec (ICRS)"), strict=True):
        axis.set_axislabel(label)
        axis.set_ticks(number=4)
        axis.set_separator(":")
        axis.set_ticklabel(size=9, simplify=False, exclude_overlapping=True)
    return ax


def _draw_image(ax: Axes, image: np.ndarray, reach: float) -> None:
    """The scale is linear in the noise, where diffuse light lies, and logarithmic above it."""
    image = image - np.nanmedian(image)
    noise = 1.5 * np.nanmedian(np.abs(image)) or np.nanstd(image) or 1.0
    norm = AsinhNorm(3 * noise, vmin=-2 * noise, vmax=max(np.nanquantile(image, 0.999), 10 * noise))
    ax.imshow(image, "gray_r", norm, origin="lower", extent=(-reach, reach, -reach, reach))


def _draw_members(ax: Axes, chart: Chart) -> None:
    places = chart.offset(chart.members).T
    is_likely = chart.members["p_candidate_if_real"] >= MEMBER
    size = 110 if len(places) <= _MOST_NUMBERED else 45
    for chosen, style in ((is_likely, "-"), (~is_likely, ":")):
        x, y = places[chosen].T
        ax.scatter(x, y, size, "none", edgecolors=BLUE, linestyles=style, zorder=3)
    # Each number goes to the nearest spot that is clear of the members and of the other numbers.
    turns, gap, taken = np.pi / 6 * np.arange(1, 13), 0.07 * chart.reach, places
    around = np.vstack([r * gap * np.c_[np.cos(turns), np.sin(turns)] for r in (1.1, 2, 3, 4)])
    for number, place in enumerate(places[:_MOST_NUMBERED], start=1):
        room = np.linalg.norm((place + around)[:, None] - taken, axis=-1).min(axis=1)
        step = around[np.minimum(room, gap).argmax()]
        taken, length = np.vstack([taken, place + step]), np.hypot(*step)
        ends = place + np.outer([0.4 * gap / length, 1 - 0.45 * gap / length], step)
        ax.plot(*ends.T, color=BLUE, linewidth=0.6)
        x, y = taken[-1]
        ax.text(x, y, str(number), color=BLUE, size=9, ha="center", va="center", **_HALO)


def _draw_scale(ax: Axes, chart: Chart) -> None:
    """Draw a scale bar, and on the sky the arrows to the north and the east."""
    row, length = chart.row, float(f"{chart.reach / 2.5:.1g}")
    label = f"{length:g}″" if chart.sky else f"{length:g} {chart.field.unit}"
    kpc = row.get("half_number_radius_kpc", np.nan) / row["half_number_radius"]
    kpc *= length * row["disc_radius"] / chart.disc
    if "distance" in row.colnames and chart.sky:
        kpc = 1000 * row["distance"] * np.deg2rad(length / 3600)
    if np.isfinite(kpc) and not label.endswith("kpc"):
        label += f" = {float(f'{kpc:.2g}'):g} kpc"
    bar = AnchoredSizeBar(ax.transData, length, label, "lower left", 0.4, 0.5, 3, label_top=True)
    bar.patch.set(edgecolor="none", alpha=0.8)
    ax.add_artist(bar)
    for letter, tip in (("N", (0.95, 0.18)), ("E", (0.82, 0.05))) if chart.sky else ():
        arrow = {"arrowstyle": "<-", "color": INK, "shrinkB": 0}
        ax.annotate(
            letter,
            (0.95, 0.05),
            tip,
            ax.transAxes,
            arrowprops=arrow,
            ha="center",
            va="center",
            **_HALO,
        )


def _list_members(chart: Chart) -> list[str]:
    """Return the lines beside the chart: the centre, the numbered members, and a key."""
    row, members = chart.row, chart.members[:_MOST_NUMBERED]

    def spell(one: Row) -> tuple[str, str]:
        return (
            sexagesimal(one["ra"], one["dec"])
            if chart.sky
            else (f"{one['x']:.6g}", f"{one['y']:.6g}")
        )

    key = "id" if "id" in members.colnames else "row"
    names = [" ".join(str(name).split()) for name in members[key]]
    columns = {
        "#": [str(number + 1) for number in range(len(members))],
        key: [n if len(n) <= _LONGEST_ID else f"…{n[1 - _LONGEST_ID :]}" for n in names],
    }
    for axis, head in enumerate(("RA", "Dec") if chart.sky else "xy"):
        columns[head] = [spell(one)[axis] for one in members]
    notes = [f"The {len(members)} brightest of {len(chart.members)} are numbered."] * (
        len(members) < len(chart.members)
    )
    color, magnitude = photometry_labels(chart.field)
    for head, name, meaning in (
        ("Mag", "magnitude", magnitude),
        ("Colour", "color", color),
        ("P", "p_candidate_if_real", "the chance of being a member, if the candidate is real"),
    ):
        if name in members.colnames:
            columns[head] = [f"{value:.2f}".replace("nan", "") for value in members[name]]
            notes.append(f"{head}: {meaning}")
    cells = [[head, *column] for head, column in columns.items()]
    padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in cells]
    table = [" ".join(line) for line in zip(*padded, strict=True)]
    return [
        f"Centre: {' '.join(spell(row))}",
        f"Field: {' '.join(row['field'].split())}",
        "",
        *(table if len(members) else ["No one source is likely to be a member."]),
        "",
        *notes * bool(len(members)),
        f"Blue circles: members, dotted if P is under {MEMBER}",
        "Dashed circle: the disc that its probability refers to",
    ]
