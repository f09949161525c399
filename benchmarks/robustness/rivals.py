"""The searches that the scan is held against. Each returns rows of x, y and a strength."""

import numpy as np
import shapely
from scipy import signal, special, stats
from scipy.spatial import KDTree

from benchmarks.robustness.catalogues import SIZES, Look

APERTURE, RING, _CELL, _APART = 2.5, (5.0, 12.0), 0.5, 4.56


class _Lattice:
    def __init__(self, table, window):
        (left, low, right, high), self.points = window.bounds, np.c_[table["x"], table["y"]]
        self.edges = np.arange(left, right + _CELL, _CELL), np.arange(low, high + _CELL, _CELL)
        x, y = np.meshgrid(*(own[:-1] + _CELL / 2 for own in self.edges), indexing="ij")
        self.places, self.inside = np.c_[x.ravel(), y.ravel()], shapely.contains_xy(window, x, y)

    def blur(self, image, kernel):
        steps = _CELL * np.arange(-30, 31)
        return signal.fftconvolve(
            image, 1.0 * kernel(np.hypot(steps, steps[:, None])), "same"
        ).ravel()

    def area(self, kernel):
        return self.blur(self.inside * _CELL**2, kernel)

    def ring_density(self, weights):
        counts = np.histogram2d(*self.points.T, self.edges, weights=weights)[0]

        def ring(radius):
            return (radius > RING[0]) & (radius < RING[1])

        return (self.blur(counts, ring) + 1) / np.maximum(self.area(ring), 1.0)

    def peaks(self, strength):
        order, kept = np.argsort(-np.where(self.inside.ravel(), strength, -np.inf)), []
        tree, taken = KDTree(self.places), ~self.inside.ravel()
        for cell in order:
            if not taken[cell] and len(kept) < 300:
                kept.append(cell)
                taken[tree.query_ball_point(self.places[cell], _APART)] = True
        return np.c_[self.places[kept], strength[kept]]


def _colors(table, look: Look):
    """Each band less the last, and the errors of those."""
    *bands, last = (band for band in look.blue if band in table.colnames)
    blank = np.zeros(len(table))
    errors = {b: table[f"e_{b}"] if f"e_{b}" in table.colnames else blank for b in (*bands, last)}
    colors = np.array([table[band] - table[last] for band in bands])
    return bands, table[last], colors, np.hypot([errors[band] for band in bands], errors[last])


def count_in_aperture(table, window, look: Look):
    """The Poisson tail of the count of sources near a blue GC's colours, against a ring.

    It is told the catalogue's true blue colours, but not of a zero point that is off.
    """
    bands, magnitude, colors, errors = _colors(table, look)
    blue, gap = (np.array([[own[band]] for band in bands]) for own in (look.blue, look.gap))
    is_off = np.abs(colors - blue - 0.15 * gap) > 2 * np.hypot(np.hypot(0.07, 0.3 * gap), errors)
    is_like = (
        ~is_off.any(axis=0) & (magnitude > look.turnover - 3.5) & (magnitude < look.half + 0.3)
    )
    lattice = _Lattice(table[is_like], window)
    tree, area = KDTree(lattice.points), lattice.area(lambda radius: radius < APERTURE)
    counts = tree.query_ball_point(lattice.places, APERTURE, return_length=True)
    expected = lattice.ring_density(None) * np.maximum(area, 1.0)
    # Of the circles that hold the same sources, the best is the one around their middle.
    middle = lattice.blur(
        np.histogram2d(*lattice.points.T, lattice.edges)[0], stats.norm(0, 1.2).pdf
    )
    return lattice.peaks(-stats.poisson.logsf(counts - 1, expected) + 0.3 * middle)


def search_told_truth(table, window, look: Look, examples):
    """A matched filter for the planted counts and sizes, with weights learned from such GCs."""
    from sklearn.ensemble import HistGradientBoostingClassifier
    from sklearn.model_selection import cross_val_predict

    rows = [np.vstack(_colors(own, look)[1:3]).T for own in (table, examples)]
    labels = np.repeat([0, 1], list(map(len, rows)))
    trees = HistGradientBoostingClassifier(max_iter=40, max_leaf_nodes=8, min_samples_leaf=40)
    logs = cross_val_predict(trees, np.vstack(rows), labels, cv=3, method="decision_function")
    weights, lattice = np.exp(logs[: len(table)]), _Lattice(table, window)
    weights /= weights.mean()
    rows, density, factors = np.flatnonzero(weights > 0.1), lattice.ring_density(weights), []
    pairs = KDTree(lattice.places).sparse_distance_matrix(
        KDTree(lattice.points[rows]), 7.0, output_type="ndarray"
    )
    for size in (1.1, 1.5, 2.0):

        def plummer(radius, size=size):
            return (radius < 7) * size**2 / (np.pi * (size**2 + radius**2) ** 2)

        ratios = weights[rows][pairs["j"]] * plummer(pairs["v"]) / density[pairs["i"]]
        for count in SIZES:
            gain = np.bincount(pairs["i"], np.log1p(count * ratios), len(density))
            factors.append(gain - count * lattice.area(plummer))
    return lattice.peaks(special.logsumexp(factors, axis=0))
