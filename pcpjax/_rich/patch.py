"""The sources around a rich cluster, and the smooth background that they would have without it.

Each kind j of source, be it a class or a sort of free GC, has the density

    b_j exp(u(x)) for a class, and b_j exp(u(x) + v(x)) for GCs.

The fields u and v have the sampler's covariance, each times an amplitude that is learned. They are
polynomials across the patch, so they can follow whatever is wider than the cluster itself, and
they are constant within a cell, so that their mass is exact. The b_j
have the priors of the field's counts, and each may depart from its usual share.
"""

from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.polynomial import legendre

from pcpjax._odds.region import Region
from pcpjax._sky import priors
from pcpjax._sky.smooth_field import SCALES_KPC, SDS

_DEGREE, _CELLS, _SAMPLES = 6, 32, 3  # of the polynomials; cells across, and samples across a cell
_TERMS = np.add.outer(*[np.arange(_DEGREE + 1)] * 2).ravel() <= _DEGREE
_LEAST_INFORMATION = 0.02  # a mode that the patch's sources could fix no better is left out
_TURNOVERS = (-0.4, 0.4)  # the free GCs' own turnover may lie anywhere between these


class Patch(NamedTuple):
    """The background's parameters are two log densities, a departure for each kind, u and v.

    Attributes:
        box: Its lower and its upper corner.
        marks, shares: (kind, source); and each kind's usual share of the contaminants or GCs.
        groups: (2, kind): 1 for the contaminants' kinds; and for the GCs'.
        modes, cell_modes: (mode, source or cell): scaled so that their coefficients are standard.
        areas: (2, cell): in the window; and the same times the depth's gain for GCs.
        means, sds: Of the normal priors of the densities and the departures.
    """

    box: np.ndarray
    rows: np.ndarray
    marks: np.ndarray
    shares: np.ndarray
    groups: np.ndarray
    modes: np.ndarray
    cell_modes: np.ndarray
    areas: np.ndarray
    means: np.ndarray
    sds: np.ndarray

    def terms(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, float, np.ndarray]:
        """Return the intensity, its Jacobian as (value, source), the mass and its gradient.

        The log of each term is linear in the values, so these are products, and need no tracing.
        """
        (groups, kinds), modes = (self.groups, len(self.shares)), self.n_modes
        densities, levels, cells = self._parts(values)
        jacobian = np.empty((len(values), len(self.rows)))
        sums, parts = jacobian[:2], jacobian[2 : 2 + kinds]
        np.multiply(self.marks, (groups * densities).T @ levels, out=parts)
        np.matmul(groups, parts, out=sums)
        total, masses = sums[0] + sums[1], densities * (cells.sum(axis=1) @ groups)
        np.multiply(self.modes, total, out=jacobian[-2 * modes : -modes])
        np.multiply(self.modes, sums[1], out=jacobian[-modes:])
        of_others, of_gcs = (groups @ densities)[:, None] * (cells @ self.cell_modes.T)
        gradient = np.concatenate([groups @ masses, masses, of_others + of_gcs, of_gcs])
        return total, jacobian, masses.sum(), gradient

    def curvature(self, values: np.ndarray, intensity: np.ndarray) -> np.ndarray:
        """Return what the scores miss of the curvature in u and v, where sources are too few."""
        densities, levels, cells = self._parts(values)
        expected = (self.groups @ densities)[:, None] * cells
        seen = (self.groups * densities) @ self.marks * levels / intensity
        sizes, axes = np.linalg.eigh(
            (self.cell_modes * expected[:, None]) @ self.cell_modes.T
            - (self.modes * seen[:, None]) @ self.modes.T
        )
        of_others, of_gcs = (axes * np.maximum(sizes, 0)[:, None]) @ axes.swapaxes(1, 2)
        blocks = np.tile(of_gcs, (2, 2))
        blocks[: self.n_modes, : self.n_modes] += of_others
        return blocks

    @property
    def n_modes(self) -> int:
        return len(self.modes)

    def _parts(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each kind's b; and exp(u) and exp(u + v) at the sources, and over each cell."""
        first = 2 + len(self.shares)
        fields = values[first:].reshape(2, -1).cumsum(axis=0)
        densities = self.shares * np.exp(values[2:first] + values[:2] @ self.groups)
        levels, cells = (np.exp(np.minimum(fields @ m, 200)) for m in (self.modes, self.cell_modes))
        return densities, levels, self.areas * cells


def cut_patch(region: Region, stated: priors.FieldPriors, centre: np.ndarray, half: float) -> Patch:
    """Return the part of the window within `half` of a centre along each axis, or the nearest."""
    low, high = np.reshape(region.window.bounds, (2, 2))
    middle = centre.clip(low, high)
    box = np.array([np.maximum(middle - half, low), np.minimum(middle + half, high)])
    rows, size = region.sources.within(middle, half, np.inf), box[1] - box[0]
    steps = (np.arange(_CELLS * _SAMPLES) + 0.5) / (_CELLS * _SAMPLES)
    x, y = np.meshgrid(*(box[0][:, None] + size[:, None] * steps))
    inside = np.ones(x.shape)
    if not region.window.contains(shapely.box(*box.ravel())):
        inside = 1.0 * shapely.intersects_xy(region.window, x, y)
    shape = (_CELLS, _SAMPLES, _CELLS, _SAMPLES)
    covered = inside.reshape(shape).sum(axis=(1, 3)).ravel()
    column, row = (_CELLS * (region.points[rows] - box[0]) / size).astype(int).clip(0, _CELLS - 1).T
    of_source = row * _CELLS + column
    covered[of_source] = np.maximum(covered[of_source], 0.5)  # a sliver may lie between the samples
    used = np.flatnonzero(covered)
    cells = box[0] + size * (np.column_stack(np.divmod(used, _CELLS)[::-1]) + 0.5) / _CELLS
    areas = covered[used] * (region.window & shapely.box(*box.ravel())).area / max(covered.sum(), 1)
    x, y = (2 * (cells - box[0]) / size - 1).T
    polynomials = legendre.legvander2d(x, y, [_DEGREE] * 2)
    modes = _covariance_root(size, len(rows)).T @ polynomials[:, _TERMS].T
    marks, shares, is_gc = _kinds(region, rows)
    counts = (stated.environment[f"{name}_count"] for name in ("contaminant", "background"))
    logs = np.log([prior.quantile([0.16, 0.5, 0.84]) + 1e-9 for prior in counts])
    return Patch(
        box,
        rows,
        marks,
        shares,
        1.0 * np.array([~is_gc, is_gc]),
        modes.take(np.searchsorted(used, of_source), axis=1),
        modes,
        np.array([areas, areas * region.depth_gain(cells)]),
        np.r_[logs[:, 1] - np.log(region.window.area), 0 * shares],
        np.r_[(logs[:, 2] - logs[:, 0]) / 2 + 1e-3, 0 * shares + priors.LOCAL_MIX_SD],
    )


def hold_patch(region: Region, rows: np.ndarray) -> Patch:
    """Return these sources with no background to fit. All of it is then among what is held."""
    box, nothing = np.reshape(region.window.bounds, (2, 2)), np.zeros((1, len(rows)))
    cells = np.zeros((1, 1)), np.zeros((2, 1))
    return Patch(
        box, rows, nothing, np.ones(1), np.eye(2, 1, -1), nothing, *cells, np.zeros(3), np.ones(3)
    )


def _kinds(region: Region, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the marks and shares of the classes, and of blue and red GCs at two turnovers."""
    model, (_, slope, curvature, redness) = region.source_model, (w[rows] for w in region.weights)
    gains = np.broadcast_to(region.class_gains, region.marks.classes.shape)[:, rows]
    gains = gains * np.exp(model.optimism)
    marks, shares = [*(region.marks.classes[:, rows] / gains)], [*model.class_mix[:, 0]]
    offsets = np.multiply(_TURNOVERS, not region.field.frame.distance_range)
    seen, red = model.mean_weights(offsets), model.red_fraction or 0.5
    seen = seen / model.mean_weights(np.zeros(1))
    for offset, usual, gain in zip(offsets, seen, model.red_gain(offsets), strict=True):
        for excess, share in ((-red, 1 - red), (1 - red, red)):
            kept = usual * max(1 + excess * gain, 1e-3)
            marks.append(
                np.exp(offset * (slope - offset * curvature)) * (1 + excess * redness) / kept
            )
            shares.append(share * kept / seen.sum())
    return (
        np.array(marks).clip(0),
        np.array(shares),
        np.arange(len(shares)) >= len(model.class_mix),
    )


def _covariance_root(size: np.ndarray, sources: int) -> np.ndarray:
    """Return a root of the covariance of the field's projections on Legendre polynomials."""
    nodes, weights = legendre.leggauss(24)
    project = (
        legendre.legvander(nodes, _DEGREE).T * weights * (np.arange(_DEGREE + 1) + 0.5)[:, None]
    )
    squares = np.subtract.outer(nodes, nodes) ** 2 / 8
    covariance: Any = sum(
        sd**2
        * np.kron(*(project @ np.exp(-squares * (side / scale) ** 2) @ project.T for side in size))
        for sd, scale in zip(SDS, SCALES_KPC, strict=True)
    )
    norms = np.sqrt(np.outer(*[2 * np.arange(_DEGREE + 1) + 1] * 2).ravel()[_TERMS])
    variances, axes = np.linalg.eigh(covariance[np.ix_(_TERMS, _TERMS)] / np.outer(norms, norms))
    kept = variances >= min(_LEAST_INFORMATION / (sources + 1), variances.max())
    return norms[:, None] * axes[:, kept] * np.sqrt(variances[kept])
