"""Exact draws from a model, in the user's units.

Written in NumPy from the stated priors. It shares no formula with the likelihood, which is what
gives the joint-distribution tests their power.
"""

from typing import NamedTuple, TypeVar

import numpy as np

from pcpjax._errors import InputError
from pcpjax._field.priors import given
from pcpjax._geometry.limits import MOST_ROWS
from pcpjax._geometry.window import uniform_points
from pcpjax._process.sersic import Profile
from pcpjax._process.setup import Cluster, Emitters, Scatter, Setup
from pcpjax._process.target import Parameters

BACKGROUND, CONTAMINANT = -1, -2
AnySetup = TypeVar("AnySetup", bound=Setup)


class Catalog(NamedTuple):
    """Simulated sources.

    Attributes:
        columns: The marks' values and covariates.
        host: `BACKGROUND`, `CONTAMINANT`, a galaxy's number, or the number of galaxies plus a slot.
    """

    x: np.ndarray
    y: np.ndarray
    columns: dict[str, np.ndarray]
    host: np.ndarray


def draw_parameters(
    rng: np.random.Generator, setup: Setup, capacity: int = 0, tail: float = 0.0
) -> Parameters:
    """One draw from the prior, with at least `capacity` slots.

    Args:
        tail: The share cut from each end of the environment's priors.
    """
    environment = {
        name: float(prior.quantile(rng.uniform(tail, 1 - tail)))
        for name, prior in setup.environment_priors.items()
    }
    others = [float(p.quantile(rng.uniform(tail, 1 - tail))) for p in setup.number_priors[1:]]
    _check_number(environment["expected_udgs"] + sum(others), "clusters")
    numbers = [rng.poisson(expected) for expected in (environment["expected_udgs"], *others)]
    slots = max(capacity, sum(numbers))
    kinds = np.repeat([*range(len(numbers)), 0], [*numbers, slots - sum(numbers)])
    priors = zip(setup.cluster_priors.values(), setup.trait_shares(rng, kinds), strict=True)
    traits = [given(prior, environment).quantile(shares) for prior, shares in priors]
    centres = uniform_points(rng, setup.field.window.search_area, slots)
    return Parameters(
        np.array(list(environment.values())),
        np.column_stack([centres, *traits]),
        np.arange(slots) < sum(numbers),
    )


def draw_catalog(
    rng: np.random.Generator, setup: Setup, parameters: Parameters, exact_udg_counts: bool = False
) -> Catalog:
    """The sources that fall in the window and are detected.

    Args:
        exact_udg_counts: Give each cluster just its `count` of GCs, in place of a Poisson number.
    """
    return draw_sources(rng, setup, parameters, setup.emitters(parameters), exact_udg_counts)


def draw_sources(
    rng: np.random.Generator,
    setup: Setup,
    parameters: Parameters,
    emitters: Emitters,
    exact_udg_counts: bool = False,
) -> Catalog:
    """The same, from only some of the emitters."""
    window, groups = setup.field.window, {}
    _check_number(sum(float(emitter.count) for emitter in emitters.values()), "points")
    for host, emitter in emitters.items():
        is_exact = exact_udg_counts and host >= setup.n_galaxies
        number = round(emitter.count) if is_exact else rng.poisson(emitter.count)
        if isinstance(emitter, Scatter):
            groups[host] = _scattered(rng, setup, number, emitter)
        elif isinstance(emitter, Cluster):
            offset = emitter.distance(rng.random(number)) * np.exp(2j * np.pi * rng.random(number))
            groups[host] = np.column_stack([emitter.x + offset.real, emitter.y + offset.imag])
        else:
            groups[host] = np.add((emitter.x, emitter.y), draw_offsets(rng, number, emitter))
    points = np.concatenate([np.empty((0, 2)), *groups.values()])
    hosts = np.repeat(np.array(list(groups), int), [len(group) for group in groups.values()])
    inside = window.contains(*points.T)
    seen, columns = setup.observe(rng, parameters, points[inside], hosts[inside])
    x, y = points[inside][seen].T
    return Catalog(x, y, columns, hosts[inside][seen])


def with_host(
    rng: np.random.Generator, setup: AnySetup, parameters: Parameters, exact_count: bool
) -> AnySetup:
    """The real catalogue, and the GCs of the one cluster among these parameters."""
    only = {setup.n_galaxies: setup.emitters(parameters)[setup.n_galaxies]}
    members = draw_sources(rng, setup, parameters, only, exact_count)
    return setup.with_sources(*members[:3], np.ones(len(setup.field), bool))


def _check_number(expected: float, things: str) -> None:
    if expected > MOST_ROWS:
        raise InputError(
            f"The priors ask for a mock of about {expected:.2g} {things}, which is more than the "
            f"{MOST_ROWS:,} that one catalogue may have. Lower the priors of the counts."
        )


def _scattered(rng: np.random.Generator, setup: Setup, number: int, scatter: Scatter) -> np.ndarray:
    shape = setup.field.window.shape
    if scatter.keep is None:
        return uniform_points(rng, shape, number)
    points = np.empty((0, 2))
    while len(points) < number:
        trial = uniform_points(rng, shape, 3 * number + 16)
        points = np.concatenate([points, trial[rng.random(len(trial)) < scatter.keep(*trial.T)]])
    return points[:number]


def draw_offsets(rng: np.random.Generator, number: int, profile: Profile) -> np.ndarray:
    """GCs around a profile's centre, over the whole plane. (r / R)^(1/n) follows a Gamma(2n)."""
    distance = profile.radius * rng.gamma(2 * profile.index, size=number) ** profile.index
    if profile.core is not None:
        distance = np.sqrt(distance[distance > profile.core] ** 2 - profile.core**2)
    direction = rng.uniform(0, 2 * np.pi, len(distance))
    offset = distance * (np.cos(direction) + 1j * profile.axis_ratio * np.sin(direction))
    offset *= np.exp(1j * np.deg2rad(profile.angle))
    return np.column_stack([offset.real, offset.imag])
