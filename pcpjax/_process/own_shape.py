"""All that a model needs of a user's shape, from its density alone.

The share of points within r is F(r), the integral of 2πr² f(r) over log r. It is summed over cells
by the midpoint rule. A shape with no parameters is summed once, finely. One with parameters is
summed in the kernel for each cluster, over fewer cells, whose accuracy is checked beforehand.
"""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pcpjax._errors import InputError
from pcpjax._field.priors import Prior, median
from pcpjax._process.shapes import Shape, UnitShape
from pcpjax._process.window_integral import radial_share

_WIDEST = 40.0  # in log r; squares must fit in float32
_FINE, _KEPT, _IN_KERNEL = 2**18, 4096, 256  # cells
_TAIL = 1e-5  # the share of the points that may lie beyond the cells
_MOST_ERROR = 3e-3  # of F
_PROBES = (0.5, 0.001, 0.999)  # the places in each prior at which the shape is checked


class OwnShape(UnitShape):
    """A user's shape, checked over its priors and stretched to a half-count radius of 1.

    The cells are even in t, where log r = middle + width * sinh t, so most lie where the points do.
    """

    def __init__(self, shape: Shape, priors: Mapping[str, Prior]) -> None:
        self.shape, self.name = shape, type(shape).__name__
        self._log_density = jax.jit(lambda distance, values: shape.log_density(distance, **values))
        corners = itertools.product(*(p.quantile(_PROBES).tolist() for p in priors.values()))
        probes = [dict(zip(priors, corner, strict=True)) for corner in corners]
        log_r = np.linspace(-_WIDEST, _WIDEST, _FINE + 1)
        exact = [self._checked_shares(log_r, values) for values in probes]
        places = np.array([np.interp([_TAIL, 0.5, 1 - _TAIL], f / f[-1], log_r) for f in exact])
        self.middle = float(places[0, 1])
        self.width = max(float(np.ptp(places[:, 1])), 0.5)
        span = np.array([places[:, 0].min(), places[:, 2].max() + 1e-3]) - self.middle
        self.first, self.last = np.arcsinh(span / self.width).tolist()
        self.typical = {name: median(prior) for name, prior in priors.items()}
        beyond = np.exp(places[0, 2:] + 0.5)
        self._has_edge = bool(np.isneginf(self._log_density(beyond, self.typical)[0]))
        self._fixed = (
            None if priors else np.interp(self._nodes(_KEPT), log_r, exact[0] / exact[0][-1])
        )
        for values, shares in zip(probes, exact, strict=True) if priors else ():
            coarse = np.interp(
                log_r, self._nodes(_IN_KERNEL), self._shares(self._nodes(_IN_KERNEL), values)
            )
            if (error := np.abs(coarse - shares).max()) > _MOST_ERROR:
                raise InputError(
                    f"The shape {self.name}{_at(values)} changes too sharply to integrate: its "
                    f"mass would be off by {error:.1%}. Soften its edge, or narrow its priors."
                )

    def log_density(self, distance: Array, **values: Array) -> Array:
        log_half = self._log_radius(self._table(values), 0.5)
        return self.shape.log_density(distance * jnp.exp(log_half), **values) + 2 * log_half

    def _window_share(self, ends: Array, **values: Array) -> Array:
        table = self._table(values)
        log_half, cells = self._log_radius(table, 0.5), len(table) - 1

        def enclosed(squared: Array) -> Array:
            t = jnp.arcsinh((0.5 * jnp.log(squared + 1e-30) + log_half - self.middle) / self.width)
            place = jnp.clip((t - self.first) / (self.last - self.first) * cells, 0, cells)
            cell = jnp.minimum(place.astype(int), cells - 1)
            return jnp.minimum(table[cell] + (place - cell) * (table[cell + 1] - table[cell]), 1.0)

        log_reach = (
            self._log_radius(table, jax.lax.stop_gradient(table[-1]) - 10 * _TAIL) - log_half
        )
        return radial_share(
            enclosed, jax.lax.stop_gradient(jnp.exp(jnp.minimum(log_reach, 12.0))), ends
        )

    def _distance(self, share: np.ndarray, **values: float) -> np.ndarray:
        log_r = self._nodes(_KEPT)
        table = self._shares(log_r, values) if self._fixed is None else self._fixed
        return np.exp(np.interp(share, table, log_r) - np.interp(0.5, table, log_r))

    def _nodes(self, cells: int) -> np.ndarray:
        """log r at the cells' ends."""
        return self.middle + self.width * np.sinh(np.linspace(self.first, self.last, cells + 1))

    def _table(self, values: Mapping[str, Array]) -> Array:
        """F at the nodes, in JAX."""
        if self._fixed is not None:
            return jnp.asarray(self._fixed)
        distance, area = _cells(self._nodes(_IN_KERNEL))
        masses = jnp.exp(self.shape.log_density(jnp.asarray(distance), **values) + np.log(area))
        return jnp.concatenate([jnp.zeros(1), jnp.cumsum(masses)])

    def _log_radius(self, table: Array, share: Array | float) -> Array:
        """Log of the distance that holds a share of the points."""
        if self._fixed is not None and isinstance(share, float):
            return jnp.asarray(np.interp(share, self._fixed, self._nodes(_KEPT)))
        cell = 1 + jnp.sum(table[2:-2] < share)
        before, rise, after = jnp.maximum(jnp.diff(table[cell + jnp.arange(-1, 3)]), 1e-12)
        part = jnp.clip((share - table[cell]) / rise, 0, 1)
        # Without the curvature, the gradient would be off by a few per cent.
        part += part * (1 - part) * jnp.clip((after - before) / (4 * rise), -1, 1)
        t = self.first + (self.last - self.first) * (cell + part) / (len(table) - 1)
        return self.middle + self.width * jnp.sinh(t)

    def _shares(self, log_r: np.ndarray, values: Mapping[str, float]) -> np.ndarray:
        """F at the given nodes, in NumPy."""
        distance, area = _cells(log_r)
        log_density = np.asarray(self._log_density(distance, values), float)
        if log_density.shape != distance.shape:
            raise InputError(f"The shape {self.name}: log_density must give one value a distance.")
        with np.errstate(over="ignore"):
            return np.r_[0.0, np.cumsum(np.exp(log_density) * area)]

    def _checked_shares(self, log_r: np.ndarray, values: Mapping[str, float]) -> np.ndarray:
        where = f"The shape {self.name}{_at(values)}"
        try:
            shares = self._shares(log_r, values)
        except InputError:
            raise
        except (TypeError, ValueError) as error:  # which JAX's errors of tracing are too
            if isinstance(error, jax.errors.TracerBoolConversionError) or "truth value" in str(
                error
            ):
                raise InputError(
                    f"{where}: log_density branches with Python's `if`, `and` or `or`, which "
                    "cannot take an array or a traced value. Use jnp.where(condition, a, b)."
                ) from error
            raise InputError(
                f"{where}: log_density must take the distance and each of its `priors` by name, "
                f"and use jax.numpy. It failed with: {str(error).splitlines()[0]}"
            ) from error
        if (bad := np.isnan(shares)).any():
            raise InputError(
                f"{where} has a log density of NaN at a distance of "
                f"{math.exp(log_r[bad.argmax()]):.3g}. Where there are no points, give -inf."
            )
        total, outer = shares[-1], shares[-_FINE // 16]
        if not (np.isfinite(total) and total - outer <= _MOST_ERROR * total):
            raise InputError(
                f"{where} does not integrate to one: it falls too slowly for the integral of "
                "2πr f(r) to converge."
            )
        if abs(total - 1) > _MOST_ERROR / 3:
            raise InputError(
                f"{where} does not integrate to one over the plane: the integral of 2πr f(r) is "
                f"{total:.4g}. Divide the density by that. It is a density per unit area, and not "
                "one of the distance."
            )
        return shares


def _cells(log_r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each ring's middle distance, and its weight in the midpoint rule."""
    distance = np.exp((log_r[1:] + log_r[:-1]) / 2)
    return distance, 2 * np.pi * distance**2 * np.diff(log_r)


def _at(values: Mapping[str, Any]) -> str:
    return f", with {', '.join(f'{k} = {v:.3g}' for k, v in values.items())}," if values else ""
