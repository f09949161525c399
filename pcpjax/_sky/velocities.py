"""Line-of-sight velocities, in km/s.

A host's GCs are normal about its own mean. The free GCs and the contaminants share one broad
distribution b, which is fitted to all the sources. Whether a source has a velocity says nothing.
"""

from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from pcpjax._process.leaf import Leaf
from pcpjax._sky.deconvolution import Noisy, improve_normals, start_normals

_UNIT = 100.0  # of the fit
_NARROWEST = 75.0  # of b's components, or they would take up the dwarfs
_LEAST_SPREAD, _SOURCES_FOR_A_COMPONENT, _MOST_COMPONENTS, _STEPS = 150.0, 100, 4, 25


class Motion(NamedTuple):
    """A host's mean velocity, and the sd of its GCs' about that."""

    velocity: Leaf
    dispersion: Leaf


class Velocities(NamedTuple):
    """Each source's velocity.

    `known` is 0 where it has none, and `log_broad` is log b at its value.
    """

    known: Leaf
    value: Leaf
    variance: Leaf
    log_broad: Leaf

    def part(self, rows: Any) -> "Velocities":
        return Velocities(*(column[rows] for column in self))


def log_velocity_ratio(motion: Motion, sources: Velocities, xp: ModuleType = np) -> Any:
    """Return log [N(v; mean, dispersion² + error²) / b(v)], or 0 with no velocity.

    The arguments broadcast.
    """
    variance = motion.dispersion**2 + sources.variance
    squares = (sources.value - motion.velocity) ** 2 / variance
    return sources.known * (-(squares + xp.log(2 * np.pi * variance)) / 2 - sources.log_broad)


def dispersion_growth(total: Any) -> Any:
    """Return a host's dispersion over that of one with ten GCs."""
    return (total / 10) ** 0.45


class VelocityField(NamedTuple):
    """A field's broad distribution, as a mixture of normals.

    Attributes:
        middle, spread: Of the hosts' mean velocities.
        error: That of a source that states none.
        share: Of the sources, those that have a velocity.
    """

    weights: Any
    means: Any
    sds: Any
    middle: float
    spread: float
    error: float
    share: float

    def of(self, columns: Any, sources: int) -> Velocities:
        value, error = (
            columns.get(name, np.full(sources, np.nan)) for name in ("velocity", "velocity_error")
        )
        known = np.isfinite(value)
        value, variance = np.where(known, value, 0.0), np.nan_to_num(error, nan=self.error) ** 2
        total = np.square(self.sds) + variance[known, None]
        squares = np.minimum((value[known, None] - self.means) ** 2 / total, 200.0)
        log_broad = np.zeros(sources)
        log_broad[known] = np.log(np.exp(-squares / 2) / np.sqrt(2 * np.pi * total) @ self.weights)
        return Velocities(known * 1.0, value, variance, log_broad)

    def observe(self, rng: np.random.Generator, hosts: Motion) -> dict[str, np.ndarray]:
        """Draw the velocities of sources whose hosts move so. NaN stands for no host."""
        number = len(hosts.velocity)
        component = rng.choice(len(self.weights), number, p=self.weights)
        mean, sd = (
            np.where(np.isnan(hosts.velocity), np.array(broad)[component], of_host)
            for broad, of_host in zip((self.means, self.sds), hosts, strict=True)
        )
        error = np.where(rng.random(number) < self.share, self.error, np.nan)
        velocity = mean + np.hypot(sd, error) * rng.normal(size=number)
        return {"velocity": velocity, "velocity_error": error}


def fit_velocity_field(columns: Any) -> VelocityField | None:
    """Fit the broad distribution, or return None if fewer than two sources have a velocity."""
    values = columns.get("velocity", np.empty(0))
    known = np.isfinite(values)
    if known.sum() < 2:
        return None
    errors = columns.get("velocity_error", values * np.nan)[known]
    usual = float(np.nanmedian(errors)) if np.isfinite(errors).any() else 0.0
    low, middle, high = np.quantile(values[known], [0.16, 0.5, 0.84])
    scaled = (values[known] - middle)[None] / _UNIT
    sources = Noisy(scaled, (np.nan_to_num(errors, nan=usual)[None] / _UNIT) ** 2, 0 * scaled)
    sources = sources.part(np.argsort(scaled[0])[:: int(known.sum()) // 5000 + 1])
    number, spread = sources.values.shape[1], max((high - low) / 2, _NARROWEST)
    size = min(2 + number // _SOURCES_FOR_A_COMPONENT, _MOST_COMPONENTS)
    normals, shares = start_normals(sources, size), np.full(size, 1 / size)
    normals = normals._replace(covariances=np.maximum(normals.covariances, (spread / _UNIT) ** 2))
    for _ in range(_STEPS):
        logs, no_rival = np.log(shares)[:, None] + np.zeros(number), np.full(number, -1e30)
        normals, chances = improve_normals(normals, sources, logs, no_rival, _NARROWEST / _UNIT)
        shares = (chances.sum(axis=1) + 0.5 / size) / (chances.sum() + 0.5)
    return VelocityField(
        weights=shares.tolist(),
        means=(middle + _UNIT * normals.means.ravel()).tolist(),
        sds=(_UNIT * np.sqrt(normals.covariances.ravel())).tolist(),
        middle=float(middle),
        spread=float(max(1.2 * spread, _LEAST_SPREAD)),
        error=usual,
        share=float(known.mean()),
    )
