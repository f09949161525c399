"""A window for a catalogue that came without one."""

import numpy as np
import shapely
from shapely import affinity

from pcpjax._geometry.voids import remove_voids
from pcpjax._geometry.window import convex_hull

_POINTING_KPC = 76.0  # the width of one of the paper's fields
FEWEST_TO_PIN = 30  # with fewer sources, the area is unsure by a fifth or more


def enclose(points: np.ndarray, kpc_per_unit: float | None) -> tuple[shapely.Geometry, str]:
    """Return the rectangle that the sources fill, or else their convex hull, and words for it.

    It is grown, as sources stop short of the edges.
    """
    hull, count = convex_hull(points), len(points)
    if count < 5 or hull.area <= 1e-6 * hull.length**2:
        middle = (points.min(axis=0) + points.max(axis=0)) / 2 if count else np.zeros(2)
        spread = 2 * np.ptp(points, axis=0).max() if count else 0.0
        half = max(spread, _POINTING_KPC / kpc_per_unit if kpc_per_unit else 0.0) / 2 or 0.5
        outline, kind = (
            shapely.box(*(middle - half), *(middle + half)),
            "a square around the few GCs",
        )
    else:
        corners = len(hull.exterior.coords) - 1
        growth = 1 / np.sqrt(1 - min(corners / count, 0.5))  # Ripley and Rasson 1977
        rectangle = shapely.oriented_envelope(hull)
        if rectangle.area <= 1.05 * growth**2 * hull.area:
            outline, growth, kind = (
                rectangle,
                (count + 1) / (count - 1),
                "the rectangle around the GCs",
            )
        else:
            outline, kind = hull, "the convex outline of the GCs"
        outline = affinity.scale(outline, growth, growth, origin="centroid")
    return outline, kind


def estimate_outline(
    points: np.ndarray, kpc_per_unit: float | None
) -> tuple[shapely.Geometry, list[str]]:
    """Return the outline of the sources without the voids among them, and what was assumed."""
    (outline, kind), count = enclose(points, kpc_per_unit), len(points)
    observed, gaps = remove_voids(outline, points), "Gaps"
    if observed is not outline:
        share = 1 - observed.area / outline.area
        kind += f", less the {100 * share:.2g}% of it that is too empty to have been observed"
        gaps = "Smaller gaps"
    notices = [
        f"No window was given, so it was estimated as {kind}. {gaps} and masked stars count as "
        "empty sky: give the real footprint with --window or [window]."
    ]
    if count < FEWEST_TO_PIN:
        notices.append(
            f"{count} sources do not pin that window down, and every probability depends on its "
            "area. If only its size is known, give that with --field-size."
        )
    if count >= 10:
        farthest = np.hypot(*(points - np.median(points, axis=0)).T).argmax()
        if convex_hull(np.delete(points, farthest, 0)).area < 0.4 * convex_hull(points).area:
            x, y = points[farthest]
            notices.append(
                f"One row, at x = {x:.6g}, y = {y:.6g}, more than doubles that window, which would "
                "make every other GC look clustered. Remove it if it is a stray or a total."
            )
    return observed, notices
