"""Finding the hosts that are beyond doubt, one at a time, and fitting them by gradients.

Births and deaths would take too long to build a giant, and would leave it as a heap of small
hosts. A host is made permanent only if its odds are so high that no chain would ever drop it.
"""

from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
import shapely
from scipy import special
from scipy.spatial import KDTree

from pcpjax._field.field import Field
from pcpjax._field.objects import stated_total
from pcpjax._field.priors import Fixed
from pcpjax._models.sky import priors
from pcpjax._models.sky.galaxies import Guessed, is_measured
from pcpjax._models.sky.hosts import (
    FIRST_GALAXY,
    FIRST_MODE,
    GALAXY_KEYS,
    LATENT_GRID,
    Host,
    profile_of,
)
from pcpjax._models.sky.knowledge import Knowledge
from pcpjax._models.sky.setup import SkySetup
from pcpjax._models.sky.target import SkyModel
from pcpjax._process import prior_array
from pcpjax._process.model import EXPECTED_UDGS, UDGTerms
from pcpjax._process.padding import Sizes
from pcpjax._sampler.devices import compiler_options
from pcpjax._sampler.hamiltonian import target_and_slope
from pcpjax._traces import keeping_traces

# Gains in the log likelihood. About 10 of it pays for a new host's free centre, count and size.
_WORTH_FITTING, _BEYOND_DOUBT, _OVER_A_CLUMP = 10.0, 16.0, 7.0
_MOST_FOUND, _MOST_FAILURES, _MOST_CENTRES = 24, 3, 80
_RADII_KPC = np.array([0.6, 1.3, 2.8, 6.0, 13.0])
_COUNTS = (5, 10, 20, 40, 80, 160, 320, 640, 1280, 5120)
_ONE_SHAPE = Sizes(points=2187, edges=28, triangles=28, capacity=96)  # so that it compiles once


class _Mode(NamedTuple):
    """The best environment with the present galaxies. `counts` is `EnvironmentTerms.derived`."""

    setup: SkySetup
    model: SkyModel
    latent: np.ndarray
    values: np.ndarray
    height: float
    intensity: np.ndarray
    counts: np.ndarray


def with_rich_hosts(field: Field, knowledge: Knowledge) -> Knowledge:
    """The knowledge with its galaxies, and with a start for the chains."""
    mode = _climb(field, replace(knowledge, galaxies=_first_guesses(field, knowledge)), {})
    for _ in range(2 if field.galaxies else 0):
        mode = _recentred(field, mode)
    scan, failures = _Scan(mode.setup), 0
    while failures < _MOST_FAILURES and mode.setup.n_galaxies < len(field.galaxies) + _MOST_FOUND:
        if not (best := scan.best(mode)):
            break
        guess, radius = best
        known = mode.setup.knowledge
        start = _named(mode) | {f"galaxy_half_number_radius:{len(known.galaxies)}": radius}
        trial = _climb(field, replace(known, galaxies=(*known.galaxies, guess)), start)
        if trial.height - mode.height > _WORTH_FITTING:
            trial = _recentred(field, _recentred(field, trial))
        if trial.height - mode.height > _BEYOND_DOUBT and _are_apart(trial):
            mode = trial
        else:
            failures += 1
    used = slice(mode.setup.used)
    covariance = _covariance(mode)[used, used]
    return replace(mode.setup.knowledge, start=mode.latent[used], covariance=covariance)


def _first_guesses(field: Field, knowledge: Knowledge) -> tuple[Guessed, ...]:
    near = 5 * priors.kiloparsec(field)
    chances = knowledge.evidence.gc_chances(
        knowledge.evidence.weights(field.columns, len(field)).odds
    )
    return tuple(
        Guessed(
            one.x,
            one.y,
            max(float(chances[np.hypot(field.x - one.x, field.y - one.y) < near].sum()), 5.0),
            10.0 if is_measured(one) else stated_total(one) or 200.0,
        )
        for one in field.galaxies
    )


def _named(mode: _Mode) -> dict[str, float]:
    return dict(zip(mode.setup.environment_priors, mode.values[: mode.setup.used], strict=False))


def _recentred(field: Field, mode: _Mode) -> _Mode:
    """Again, with each galaxy's priors centred on what it turned out to be."""
    setup, start, guesses = mode.setup, _named(mode), []
    hosts = setup.galaxy_hosts(mode.values)
    for number, (x, y, (total, seen)) in enumerate(
        zip(hosts.x, hosts.y, mode.counts, strict=False)
    ):
        is_bright = number < len(field.galaxies) and not is_measured(field.galaxies[number])
        least = 30.0 if is_bright else 7.0
        total = np.clip(total, least, priors.TOTAL_COUNT.high)
        guesses.append(Guessed(float(x), float(y), max(float(seen), 3.0), float(total)))
        if number >= len(field.galaxies):
            start |= {f"galaxy_{key}:{number}": 0.0 for key in GALAXY_KEYS[:2]}
    return _climb(field, replace(setup.knowledge, galaxies=tuple(guesses)), start)


def _are_apart(mode: _Mode) -> bool:
    """Whether the last galaxy is one of its own, and not what another's profile misses."""
    x, y = mode.setup.galaxy_hosts(mode.values)[:2]
    return bool(np.all(np.hypot(x[:-1] - x[-1], y[:-1] - y[-1]) > mode.setup.udg_radius))


def _slopes(latent: jax.Array, model: SkyModel) -> tuple:
    nothing = UDGTerms(jnp.zeros_like(model.x), 0.0)
    height, slope, terms = target_and_slope(latent, model, nothing)
    # Without the prior's normaliser, a further galaxy does not lower the height by itself.
    height -= prior_array.log_latent_density(model.environment_prior, jnp.zeros_like(latent))
    values = prior_array.from_latent(model.environment_prior, latent)
    return height, slope, values, terms.intensity, terms.derived


@cache
def _compiled_slopes() -> Any:
    return keeping_traces(_slopes, compiler_options())


def _moving(setup: SkySetup) -> np.ndarray:
    free = [not isinstance(prior, Fixed) for prior in setup.environment_priors.values()]
    return np.flatnonzero(np.array(free) & (np.arange(len(free)) != EXPECTED_UDGS))


def _climb(field: Field, knowledge: Knowledge, start: dict[str, float]) -> _Mode:
    setup = SkySetup(field, knowledge, _ONE_SHAPE)
    model, moving = jax.device_put(setup.model()), _moving(setup)
    latent = np.zeros(len(setup.environment_priors))
    for place, (name, prior) in enumerate(setup.environment_priors.items()):
        if place in moving and name in start:
            latent[place] = np.interp(
                start[name], prior.quantile(special.ndtr(LATENT_GRID)), LATENT_GRID
            )
        elif place in moving and name.startswith("galaxy_e"):
            latent[place] = 0.1  # off round, so that the angle has a slope
        elif prior == priors.KNOWN_COUNT:
            latent[place] = 0.5  # with some GCs, or nothing would have a slope

    def loss(moved: np.ndarray) -> tuple[float, np.ndarray]:
        latent[moving] = moved
        height, slope = _compiled_slopes()(latent, model)[:2]
        slope = np.asarray(slope, float)[moving]
        return (
            (-float(height), -slope)
            if np.isfinite(slope.sum() + float(height))
            else (1e30, 0 * moved)
        )

    options, bounds = {"maxiter": 80, "ftol": 1e-7, "maxcor": 30}, [(-7, 7)] * len(moving)
    best = scipy.optimize.minimize(
        loss, latent[moving], jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    latent[moving] = best.x
    height, _, values, intensity, counts = map(np.asarray, _compiled_slopes()(latent, model))
    values = setup.environment_to_user_units(values)
    return _Mode(setup, model, latent, values, float(height), intensity[: len(field)], counts)


def _covariance(mode: _Mode) -> np.ndarray:
    """The inverse curvature, and nowhere wider than the prior."""
    moving, step = _moving(mode.setup), 0.03
    covariance = np.eye(len(mode.latent))
    curvature = np.array(
        [
            np.subtract(
                *(_compiled_slopes()(mode.latent + s * unit, mode.model)[1] for s in (-step, step))
            )
            for unit in covariance[moving]
        ]
    )[:, moving] / (2 * step)
    precisions, vectors = np.linalg.eigh(np.nan_to_num(curvature + curvature.T) / 2)
    covariance[np.ix_(moving, moving)] = (vectors / np.maximum(precisions, 1.0)) @ vectors.T
    return covariance


class _Scan:
    """Round hosts of a few sizes, on the densest GCs and just outside the window."""

    def __init__(self, setup: SkySetup) -> None:
        field, self.odds = setup.field, setup.weights.odds.astype(np.float32)
        points, kpc = np.column_stack([field.x, field.y]), priors.kiloparsec(field)
        outline = field.window.search_area.convex_hull.buffer(2 * kpc).exterior
        around = shapely.line_interpolate_point(outline, np.arange(16) / 16, normalized=True)
        densest = _densest(points[setup.evidence.gc_chances(self.odds) > 0.3], kpc)
        self.centres = np.vstack([densest, shapely.get_coordinates(around)])
        self.radii = _RADII_KPC * kpc
        scales = profile_of(Host(0, 0, 1, self.radii, 1.0, 0, 0, 0, 0), np).radius[:, None, None]
        # A spiral of places that each stand for an equal share of an exponential profile.
        steps = np.arange(64)
        spiral = special.gammaincinv(2, (steps + 0.5) / 64) * np.exp(2.39996j * steps)
        places = (self.centres @ [1, 1j])[:, None] + scales * spiral
        self.inside = field.window.contains(places.real, places.imag).mean(axis=-1)
        distances = np.hypot(*(self.centres[:, None] - points).T).T
        densities = np.exp(-distances / scales) * field.window.area / (2 * np.pi * scales**2)
        self.densities = (densities / np.maximum(self.inside, 0.05)[..., None]).astype(np.float32)
        self.open = self.inside > 0.05

    def best(self, mode: _Mode) -> tuple[Guessed, float] | None:
        """The likeliest untried host and its radius, if it is worth fitting."""
        for x, y in zip(*mode.setup.galaxy_hosts(mode.values)[:2], strict=True):
            self._close((x, y), mode.setup.udg_radius)
        # The smooth field may have taken up most of a wide galaxy, so it is first left out.
        flat = mode.latent.copy()
        flat[FIRST_MODE:FIRST_GALAXY] = 0.0
        without = np.asarray(_compiled_slopes()(flat, mode.model)[3])[: len(mode.intensity)]
        return self._best(mode.setup, without) or self._best(mode.setup, mode.intensity)

    def _best(self, setup: SkySetup, intensity: np.ndarray) -> tuple[Guessed, float] | None:
        counts = [count for count in _COUNTS if count < len(intensity)]
        if not counts:
            return None
        ratios = self.densities / intensity.astype(np.float32)
        gains = np.stack([_gain(ratios, count) for count in counts], axis=-1)
        while np.max(open_gains := gains * self.open[..., None]) > _WORTH_FITTING:
            size, centre, step = np.unravel_index(np.argmax(open_gains), gains.shape)
            (x, y), count = self.centres[centre], counts[step]
            self._close((x, y), max(setup.udg_radius, self.radii[size] / 2))
            as_clump = max(_gain(ratios[:, centre] * self.odds, each).max() for each in counts)
            if (
                open_gains.max() - as_clump > _OVER_A_CLUMP
                or setup.evidence.contaminants < count / 3
                or not setup.evidence.tells_clumps
            ):
                total = count / self.inside[size, centre] / setup.share
                return Guessed(x, y, count, total), self.radii[size]
        return None

    def _close(self, place: Any, radius: float) -> None:
        self.open &= np.hypot(*(self.centres - place).T) > radius


def _gain(ratios: np.ndarray, count: int) -> np.ndarray:
    """The host takes its GCs from the rest, so that the expected count stays the same."""
    return np.log(1 - count / ratios.shape[-1] + count * ratios).sum(axis=-1)


def _densest(points: np.ndarray, kpc: float) -> np.ndarray:
    """The middles of the tightest groups, a kiloparsec or more apart."""
    if len(points) < 4:
        return np.empty((0, 2))
    distances, nearest = KDTree(points).query(points, min(len(points), 7))
    chosen = np.empty((0, 2))
    for middle in points[nearest].mean(axis=1)[np.argsort(distances[:, -1])]:
        # Ever further apart, so that a giant's centre does not take them all.
        if np.all(np.hypot(*(chosen - middle).T) > kpc * (1 + len(chosen) / 30)):
            chosen = np.vstack([chosen, middle])
        if len(chosen) == _MOST_CENTRES:
            break
    return chosen
