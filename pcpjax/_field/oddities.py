"""Features of a catalogue that would pass for UDGs, and so deserve a warning."""

import numpy as np
from scipy.spatial import KDTree

from pcpjax._field.objects import Galaxy, galaxy_priors
from pcpjax._field.priors import median

_RICHEST_UDG = 35  # few UDGs have more GCs above a survey's limit
_MOST_CENTRES = 3000


def duplicate_notices(points: np.ndarray, rows: np.ndarray, udg_radius: float) -> list[str]:
    if len(points) < 2:
        return []
    distance, nearest = KDTree(points).query(points, 2)
    twins = np.flatnonzero(distance[:, 1] <= 0.005 * udg_radius)
    if not len(twins):
        return []
    first, second = np.sort(rows[nearest[twins[0]]]) + 1
    return [
        f"{len(twins)} GCs have a duplicate position (rows {first} and {second}, for one). "
        "Duplicates mimic a compact UDG: remove repeated detections."
    ]


def undeclared_galaxy_notices(
    points: np.ndarray, area: float, galaxies: tuple[Galaxy, ...], udg_radius: float
) -> list[str]:
    """The strongest concentration away from the declared galaxies, if it is too rich for a UDG."""
    explained = np.zeros(len(points), dtype=bool)
    for galaxy in galaxies:
        reach = 2.5 * median(galaxy_priors(galaxy)["radius"])
        explained |= np.hypot(*(points - (galaxy.x, galaxy.y)).T) < reach
    rest = points[~explained]
    if len(rest) < _RICHEST_UDG:
        return []
    tree, centres = KDTree(rest), rest[:: -(-len(rest) // _MOST_CENTRES)]
    best, notices = 5.5, []
    for radius in udg_radius * np.array([2.0, 4.0, 8.0]):
        share = np.pi * radius**2 / area
        if share > 0.3:
            break
        counts = tree.query_ball_point(centres, radius, return_length=True)
        count, centre = counts.max(), centres[counts.argmax()]
        expected = max((len(points) - count) * share / (1 - share), 1.0)
        sigmas = (count - expected) / np.sqrt(expected)
        if sigmas > best and count - expected >= _RICHEST_UDG and count > 1.7 * expected:
            x, y = rest[tree.query_ball_point(centre, radius)].mean(axis=0)
            best, notices = (
                sigmas,
                [
                    f"{count} GCs crowd around x = {x:.6g}, y = {y:.6g}, where {expected:.0f} are "
                    "expected. That looks like an undeclared bright galaxy, which would turn into "
                    "false UDGs: declare it as a [[galaxy]] in a field file."
                ],
            )
    return notices
