"""What the search tries: peaks at any scale, the halves of a cluster, and rings and lines.

These only save time. Whether a start is kept is for its marginal likelihood to say.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, special
from scipy.spatial import KDTree

from pcpjax._odds.background import Background
from pcpjax._odds.region import Region
from pcpjax._rich.cluster import Cluster
from pcpjax._rich.priors import CORE, E1, E2, RADIUS, TOTAL, ClusterPrior
from pcpjax._sky.hosts import ellipticity, profile_of
from pcpjax._sky.rich_cluster import LINE, RING, log_profile

LEAST_GAIN = 9.0  # of the log likelihood; about what a cluster's centre, count and size cost
_PEAK_RADII, _WIDEST = (
    (3.0, 6.0, 12.0, 24.0),
    150.0,
)  # kpc; in a wider field any galaxy shows a peak
_PEAK_STEPS, _LEAST_RADIUS = 20, 0.3
_COUNTS = np.array([15.0, 50.0, 200.0])
_GHOST_RADII, _LATTICE = np.geomspace(1.5, 7.5, 12), np.arange(-7, 7.1, 0.7)
_GHOST_CENTRES = np.add.outer(_LATTICE, 1j * _LATTICE).ravel()
_RING_WIDTH, _LINE_WIDTH, _MOST_SOURCES = 0.12, 0.35, 1500
WIDTHS = 5.0  # beyond so many, a source is not on a ring or a line


class Start(NamedTuple):
    """A place, with about the sources and the half-number radius of a cluster there."""

    x: float
    y: float
    seen: float
    radius: float
    gain: float = np.inf


def start_cluster(region: Region, prior: ClusterPrior, start: Start, **traits: float) -> Cluster:
    """Return a cluster there, whose other traits are the usual ones."""
    values = prior.means.copy()
    values[[0, 1, TOTAL, RADIUS]] = (
        *start[:2],
        np.log(start.seen / region.share),
        np.log(start.radius),
    )
    free = np.setdiff1d(prior.free, [0, 1, TOTAL, RADIUS])
    values[free] = prior.usual(values)[free]
    values[E1] += 0.02  # a circle has no angle
    for place, name in ((E1, "e1"), (E2, "e2"), (CORE, "core")):
        values[place] = traits.get(name, values[place])
    return Cluster(prior, values, start.seen)


def change_kind(cluster: Cluster, prior: ClusterPrior) -> Cluster:
    """Return a start under another prior, with the same traits wherever that lets them vary."""
    return Cluster(prior, np.where(prior.sds > 0, cluster.values, prior.means), cluster.seen)


def find_peaks(background: Background, total: np.ndarray, clusters: list[Cluster]) -> list[Start]:
    """Return wide peaks of the GCs and of all sources that the smooth maps may have taken up."""
    region, grid, starts = background.region, background.grid, []
    side = np.ptp(np.reshape(region.window.bounds, (2, 2)), axis=0).max()

    def blur(image: np.ndarray, radius: float) -> np.ndarray:
        width = radius / 1.18 / grid.cell  # under this kernel, sums have the variance of counts
        return (
            4
            * np.pi
            * width**2
            * ndimage.gaussian_filter(image, width, mode="constant", truncate=3)
        )

    for shares in (background.free / total, background.intensity / total):
        counts = background.by_cell(shares)
        for radius in (own for own in _PEAK_RADII if grid.cell <= 1.01 * own < side / 2):
            around = blur(counts, 3 * radius) / blur(background.exposure, 3 * radius)
            seen, usual = blur(counts, radius), around * blur(background.exposure, radius)
            gain = np.where(seen > usual, special.kl_div(seen, usual + 1e-9), 0.0)
            is_peak = gain == ndimage.maximum_filter(gain, 2 * int(radius / grid.cell) + 3)
            for row, column in np.argwhere(is_peak & (gain > LEAST_GAIN)):
                excess = (seen - usual)[row, column]
                peak = Start(grid.x[column], grid.y[row], excess, radius, gain[row, column])
                group = _fit_peak(region, peak, shares, around[row, column])
                # A wider group has raised the level around it, and would start as its own core.
                starts.append(group if 2 * group.radius < grid.cell else peak)
    shares = background.free / total
    is_open = side < _WIDEST and all(one.reach < side / 3 for one in clusters if one.is_blob)
    if is_open and shares.sum() > 2 * LEAST_GAIN:  # one host may fill it, and show no peak
        middle = np.array([_median(own, shares) for own in region.points.T])
        radius = max(_median(np.hypot(*(region.points - middle).T), shares), _LEAST_RADIUS)
        starts.append(Start(middle[0], middle[1], 0.8 * shares.sum(), radius, 0.0))
    return starts


def _fit_peak(region: Region, peak: Start, weights: np.ndarray, level: float) -> Start:
    """Fit an exponential profile on a level of weighted sources, by expectation-maximisation.

    A grid cannot resolve a group that fits within a cell. A full fit from its peak would take
    several times the steps, on a patch that is far too wide.
    """
    rows = region.sources.within(np.array(peak[:2]), 3 * peak.radius)
    points, weights = region.points[rows] @ [1, 1j], weights[rows]
    centre, seen, scale = complex(*peak[:2]), peak.seen, peak.radius / 1.68
    for _ in range(_PEAK_STEPS):
        away = np.hypot(np.abs(points - centre), _LEAST_RADIUS)
        own = seen / (2 * np.pi * scale**2) * np.exp(-away / scale)
        members = weights * own / (own + level) + 1e-12
        seen, pulls = members.sum(), members / away
        centre, scale = pulls @ points / pulls.sum(), members @ away / (2 * seen)
    return Start(centre.real, centre.imag, seen, 1.68 * scale, peak.gain)


def find_halves(points: np.ndarray, weights: np.ndarray, whole: Cluster) -> list[Start]:
    """Return two starts, by 2-means on weighted members along their long axis; or none."""
    if np.sum(weights > 0.3) < 2 * LEAST_GAIN:
        return []
    points, weights = points[weights > 0.3], weights[weights > 0.3]
    along = points @ np.linalg.eigh(np.cov(points.T, aweights=weights))[1][:, -1]
    cut = np.median(along)
    for _ in range(5):
        cut = (np.median(along[along <= cut]) + np.median(along[along >= cut])) / 2
    halves = []
    for side in (along <= cut, along >= cut):
        centre = np.median(points[side], axis=0)
        radius = max(np.median(np.hypot(*(points[side] - centre).T)), _LEAST_RADIUS)
        halves.append(Start(centre[0], centre[1], max(weights[side].sum(), 3.0), radius))
    as_two = sum(
        seen
        / (2 * np.pi)
        * (1.68 / radius) ** 2
        * np.exp(-1.68 * np.hypot(*(points - (x, y)).T) / radius)
        for x, y, seen, radius, _ in halves
    )
    as_one = np.log(halves[0].seen + halves[1].seen) + log_profile(whole.values, False, *points.T)
    return halves if weights @ (np.log(as_two + 1e-300) - as_one) > LEAST_GAIN / 3 else []


def gain_as_clump(region: Region, host: Cluster, rows: np.ndarray, rest: np.ndarray) -> float:
    """Return the most that a clump in a host's shape gains, with one class beside any sources."""
    density = host.seen * np.exp(log_profile(host.values, False, *region.points[rows].T)) / rest
    marks, best = region.marks.clumps[:, rows] * density, -np.inf
    for own, of_any in ((0.0, 1.0), (0.5, 0.5), (1.0, 0.0), (1.0, 1.0)):
        best = max(
            best,
            np.log1p(own * marks + of_any * marks[-1]).sum(axis=1).max()
            - (own + of_any) * host.seen,
        )
    return best


def find_knot(region: Region, rows: np.ndarray, intensity: np.ndarray) -> Start:
    """Return the half disc whose sources, of any kind, most exceed this intensity at them."""
    points, radius = region.points[rows], region.disc / 2
    counts = KDTree(points).query_ball_point(points, radius, return_length=True)
    expected = np.pi * radius**2 * intensity / region.as_any[rows]
    best = np.argmax(
        counts * np.log(np.maximum(counts / expected, 1)) - (counts - expected).clip(0)
    )
    x, y = points[best]
    return Start(x, y, max(counts[best] - expected[best], 1.0), radius)


def find_shapes(
    region: Region,
    kinds: dict[str, ClusterPrior],
    around: Cluster,
    rows: np.ndarray,
    rest: np.ndarray,
) -> list[tuple[float, Cluster]]:
    """Return the best ring around or through a cluster and the best line through it, with gains.

    Args:
        rest: The intensity at these sources of all that such a shape would lie on.
    """
    offsets = (region.points[rows] - around.centre) @ [1, 1j]
    nearest = np.argsort(np.abs(offsets), kind="stable")[:_MOST_SOURCES]
    offsets, ratios = offsets[nearest], (region.as_any[rows] / rest)[nearest]

    def best(shape: np.ndarray, source: np.ndarray, densities: np.ndarray) -> tuple:
        """Weigh each shape by its densities at the sources that lie on it."""
        # Its sources are new ones, or else come out of the rest, which was fitted with them.
        taken = np.minimum(_COUNTS / (len(offsets) + 1), 0.5)
        counts = np.r_[_COUNTS, len(offsets) * taken / (1 - taken)]
        costs = np.r_[_COUNTS, -len(offsets) * np.log1p(-taken)]
        logs = np.log1p(np.outer(counts, densities * ratios[source]).astype("f4"))
        gains = np.array([np.bincount(shape, own, 1) for own in logs]) - costs[:, None]
        count, found = np.unravel_index(np.argmax(gains), gains.shape)
        return gains.max(), _COUNTS[count % len(_COUNTS)], int(found)

    radius, far = around.host.radius, np.abs(offsets).max(initial=1.0)
    radii, turns = radius * np.geomspace(0.6, 2.5, 9), np.exp(2j * np.pi * np.arange(12) / 12)
    rings = [(0, size, 1.0, 0.0) for size in radii]
    rings += [
        (0, size, q, angle) for size in radii for q in (0.65, 0.35) for angle in range(0, 180, 20)
    ]
    own = profile_of(around.host, np)  # a disc's rings are tilted as it is
    rings += [
        (0, size, own.axis_ratio**power, own.angle) for size in radii for power in (1, 1.4, 2)
    ]
    rings += [(size * turn, size, 1.0, 0.0) for size in (3.0, 4.5, 6.5, 9.0) for turn in turns]
    centre, size, ratio, angle = map(np.array, zip(*rings, strict=True))
    squares = _elliptical_squares(offsets, centre, ratio, angle) / size[:, None] ** 2
    edge = np.exp(2 * WIDTHS * _RING_WIDTH)
    ring, source = np.nonzero(on_ring := (squares < edge) & (squares > 1 / edge))
    area = (2 * np.pi) ** 1.5 * _RING_WIDTH * size**2
    across = np.exp(np.log(squares[on_ring]) ** 2 / (-8 * _RING_WIDTH**2))
    gain, seen, k = best(ring, source, across / area[ring])
    place, (e1, e2) = around.centre @ [1, 1j] + centre[k], ellipticity(ratio[k], angle[k])
    shape = {"e1": e1 + 0.02, "e2": e2, "core": np.log(_RING_WIDTH * size[k])}
    start = Start(place.real, place.imag, seen, size[k])
    found = [(gain, start_cluster(region, kinds[RING], start, **shape))]

    angles, half = np.arange(0, 180, 2.0), min(far, 20.0)
    turned = offsets * np.exp(-1j * np.deg2rad(angles))[:, None]
    on_line = (np.abs(turned.imag) < WIDTHS * _LINE_WIDTH) & (np.abs(turned.real) < half)
    across = np.exp(-((turned.imag[on_line] / _LINE_WIDTH) ** 2) / 2)
    line, source = np.nonzero(on_line)
    gain, seen, k = best(line, source, across / (np.sqrt(8 * np.pi) * _LINE_WIDTH * half))
    e1, e2 = ellipticity(_LINE_WIDTH / (0.6 * half), angles[k])
    x, y = around.centre
    start = Start(x, y, seen, np.sqrt(0.6 * half * _LINE_WIDTH))
    return [*found, (gain, start_cluster(region, kinds[LINE], start, e1=e1, e2=e2))]


def _elliptical_squares(
    points: np.ndarray, centre: np.ndarray, ratio: np.ndarray, angle: np.ndarray
) -> np.ndarray:
    """Return (ellipse, point): q u² + v² / q, for u along the major axis. Places are complex."""
    turn, plane = np.exp(1j * np.deg2rad(angle)), [points.real, points.imag, np.ones(len(points))]
    u, v = (
        np.column_stack([axis.real, axis.imag, -(centre * axis.conj()).real]) @ plane
        for axis in (turn * np.sqrt(ratio), 1j * turn / np.sqrt(ratio))
    )
    return u * u + v * v


def find_ring(region: Region, place: np.ndarray, rest: np.ndarray) -> Start:
    """Return the best round ring near a place, by a Hough transform of the sources around it."""
    rows = region.sources.within(place, 2 * _GHOST_RADII[-1])
    across, up = (np.subtract.outer(_LATTICE, own) ** 2 for own in (region.points[rows] - place).T)
    squares = (across.astype("f4")[:, None] + up.astype("f4")).reshape(len(_GHOST_CENTRES), -1)
    # Each ring is two steps in the radius wide.
    counts, areas = _COUNTS[:2], np.pi * (_GHOST_RADII[2:] ** 2 - _GHOST_RADII[:-2] ** 2)
    terms = np.log1p(
        np.multiply.outer(np.outer(1 / areas, counts), rival_ratios(region, rows, rest))
    )
    within = squares <= (_GHOST_RADII**2).astype("f4")[:, None, None]
    gains = terms.astype("f4") @ (within[2:] ^ within[:-2]).astype("f4").swapaxes(1, 2)
    gains = gains.transpose(1, 2, 0) - counts[:, None, None]
    count, centre, ring = np.unravel_index(np.argmax(gains), gains.shape)
    x, y = place[0] + _GHOST_CENTRES[centre].real, place[1] + _GHOST_CENTRES[centre].imag
    return Start(x, y, counts[count], _GHOST_RADII[ring + 1], gains.max())


def rival_ratios(region: Region, rows: np.ndarray, rest: np.ndarray) -> np.ndarray:
    """Return the mean of a GC's mark and of any source's, over the rest's intensity."""
    return (1 + region.as_any[rows]) / (2 * rest[rows])


def _median(values: np.ndarray, weights: np.ndarray) -> float:
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))
