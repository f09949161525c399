"""What a catalogue's own counts say of its cuts, its completeness and its errors."""

from dataclasses import replace

import numpy as np

from pcpjax._field.completeness import Completeness
from pcpjax._field.field import Field
from pcpjax._field.photometry import expected_colors
from pcpjax._geometry.grid import Grid
from pcpjax._photometry.counts import fit_fall
from pcpjax._photometry.selection import Selection, normal_density

_LOCUS, _FEWEST_IN_A_LOCUS = 0.35, 15  # magnitudes to either side of the GCs' mean colour
_COLOR_SD = 0.5  # of the densest colour about the bands' own
_COLOR_REACH = 4.0  # magnitudes from the median; anything further is as plainly a contaminant
_COLOR_OVER_MAGNITUDE_ERROR = 1.5
_STATED_SLOPE = 5.0  # for a depth map that comes with no curve


def learn_selection(field: Field, turnover: float | None) -> tuple[Selection, list[str]]:
    magnitude, stated = field.columns["magnitude"], field.photometry
    turnover = None if field.frame.distance_range else turnover
    known = np.sort(magnitude[np.isfinite(magnitude)])
    low, high = span_of(known, 0.3)
    if field.magnitude_limit is not None:
        high = min(high, field.magnitude_limit)
    curve, depths, notices = stated.completeness, np.zeros(1), []
    if stated.depth:
        curve = replace(curve or Completeness(0.0, _STATED_SLOPE), half=mean_depth(field))
        depths = np.quantile(_depths(field), (np.arange(16) + 0.5) / 16) - curve.half
        notices.append(
            f"The depth map puts half completeness between {curve.half + depths[0]:.2f} and "
            f"{curve.half + depths[-1]:.2f}, with a slope of {curve.slope:g}."
        )
    of_gcs, share_error = _gc_magnitudes(field), 0.0
    if curve is None:
        curve, share_error = fit_fall(known if of_gcs is None else of_gcs, (low, high), turnover)
        notices.append(
            f"The completeness was estimated from the counts: a half at {curve.half:.1f} mag, "
            f"with a slope of {curve.slope:.1f}. State 'completeness' under [photometry] if known."
            + f" That leaves totals uncertain by {share_error:.0%}."
            * (share_error >= 0.1)
            if curve.half < high
            else f"The counts do not fall before magnitude {high:.1f}, so the catalogue is taken "
            "to be complete down to a cut there."
        )
    elif of_gcs is not None and not stated.depth:
        further, share_error = fit_fall(of_gcs, (low, high), turnover, curve)
        if further.half < high:
            curve = curve.times(further)
            notices.append(
                f"At a GC's colour the catalogue ends near {further.half:.1f} mag, as its other "
                "band runs out. That limit is applied on top of the stated completeness."
            )
    return Selection(
        half=curve.half,
        slope=curve.slope,
        peak=curve.peak,
        shape=curve.shape,
        share_error=share_error,
        magnitudes=(low, high),
        colors=_color_span(field),
        depths=tuple(depths),
        errors=_usual_errors(field, known),
    ), notices


def mean_depth(field: Field) -> float:
    return float(_depths(field).mean())


def _depths(field: Field) -> np.ndarray:
    assert field.photometry.depth is not None
    grid = Grid.over(field.window.shape, 64)
    places = grid.centres()[grid.inside.ravel() | ~grid.inside.any()]
    return field.photometry.depth.at(*places.T)


def span_of(ordered: np.ndarray, scale: float) -> tuple[float, float]:
    """Return a range that reaches just past a sharp cut, and well past a tail or a few sources."""
    last = min(len(ordered) - 1, 6)
    gaps = np.array([ordered[last] - ordered[0], ordered[-1] - ordered[-1 - last]]) / max(last, 1)
    below, above = np.minimum(2 * gaps, 6 * scale) + 20 * scale / (len(ordered) + 2)
    return float(ordered[0] - below), float(ordered[-1] + above)


def _color_span(field: Field) -> tuple[float, float] | None:
    color = field.columns.get("color", np.empty(0))
    color = np.sort(color[np.isfinite(color)])
    if len(np.unique(color.round(6))) < 2:
        return None
    return span_of(color.clip(*np.add(np.median(color), [-_COLOR_REACH, _COLOR_REACH])), 0.1)


def _usual_errors(field: Field, known: np.ndarray) -> tuple[tuple[float, ...], ...]:
    nodes = np.unique(np.quantile(known, [0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.9, 0.99]))
    magnitude = field.columns["magnitude"]

    def curve(name: str, otherwise: np.ndarray) -> np.ndarray:
        error = field.columns.get(name, magnitude * np.nan)
        both = np.flatnonzero(np.isfinite(magnitude + error))
        if not len(both):
            return otherwise
        nearest = np.argsort(np.abs(magnitude[both] - nodes[:, None]), axis=1)
        return np.median(error[both][nearest[:, : max(len(both) // 50, 3)]], axis=1)

    of_magnitude = curve("magnitude_error", 0 * nodes)
    of_color = curve("color_error", _COLOR_OVER_MAGNITUDE_ERROR * of_magnitude)
    return tuple(nodes), tuple(of_magnitude), tuple(of_color)


def _gc_magnitudes(field: Field) -> np.ndarray | None:
    """Return the magnitudes at a GC's colour, if the colour's other band is what limits them.

    Such a catalogue is cut along a diagonal, and goes deeper on one side of the GCs alone.
    """
    magnitude, color = field.columns["magnitude"], field.columns.get("color")
    if color is None or np.isfinite(magnitude + color).sum() < _FEWEST_IN_A_LOCUS:
        return None
    expected, step = expected_colors(field), -(-len(color) // 4000)
    locus = densest_color(magnitude[::step], color[::step], expected and expected[0], 1.0)
    off = np.where(np.isfinite(magnitude), color - locus - 0.08, np.nan)
    inside = np.sort(magnitude[np.abs(off) < _LOCUS])
    if len(inside) < _FEWEST_IN_A_LOCUS:
        return None
    beyond = off[(magnitude > np.quantile(inside, 0.98)) & (np.abs(off) > _LOCUS)]
    one_side = max(np.sum(beyond < 0), np.sum(beyond > 0))
    return inside if one_side >= max(6, 0.9 * len(beyond), 0.015 * len(color)) else None


def densest_color(
    magnitude: np.ndarray, color: np.ndarray, expected: float | None, baseline: float
) -> float:
    """Return where the brighter sources stand out most from the colours around them."""
    colored = np.isfinite(color)
    bright = colored & ~(magnitude > np.nanmedian(magnitude))
    colors = color[bright if bright.any() else colored]
    trials = np.quantile(colors, np.linspace(0, 1, 201))
    narrow, wide = (
        normal_density(colors, trials[:, None], width * baseline).sum(axis=1)
        for width in (0.12, 0.5)
    )
    off = 0.0 if expected is None else (trials - expected) / _COLOR_SD
    return float(trials[np.argmax((narrow - wide) / (1 + off**2))])
