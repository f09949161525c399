"""Exact draws from the model, in the user's units.

Written in NumPy from the stated priors. It shares no formula with the likelihood, which is what
gives the joint-distribution tests their power.
"""

from typing import NamedTuple

import numpy as np

from pcpjax._field.priors import given
from pcpjax._field.window import uniform_points
from pcpjax._model.model import FIRST_UDG_MARK, GALAXY_PARAMETERS, Parameters
from pcpjax._model.setup import Setup

BACKGROUND = -1


class Catalog(NamedTuple):
    """Simulated GCs.

    Attributes:
        columns: The marks' values and covariates.
        host: `BACKGROUND`, a galaxy's number, or the number of galaxies plus a UDG's slot.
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
    number = rng.poisson(environment["expected_udgs"])
    slots = max(capacity, number)
    traits = [given(p, environment).quantile(rng.random(slots)) for p in setup.udg_priors.values()]
    centres = uniform_points(rng, setup.field.window.search_area, slots)
    return Parameters(
        np.array(list(environment.values())),
        np.column_stack([centres, *traits]),
        np.arange(slots) < number,
    )


def draw_catalog(
    rng: np.random.Generator, setup: Setup, parameters: Parameters, exact_udg_counts: bool = False
) -> Catalog:
    """The GCs that fall in the window. Their covariates are resampled from the field's own.

    Args:
        exact_udg_counts: Give each UDG just its `count` of GCs, in place of a Poisson number.
    """
    field = setup.field
    environment = dict(zip(setup.environment_priors, parameters.environment, strict=True))
    profiles: dict[int, tuple] = {}
    for number, galaxy in enumerate(field.galaxies):
        fitted = (environment[f"galaxy_{key}:{number}"] for key in GALAXY_PARAMETERS)
        profiles[number] = (galaxy.x, galaxy.y, *fitted, galaxy.axis_ratio, galaxy.angle)
    for slot in np.flatnonzero(parameters.active).tolist():
        profiles[len(field.galaxies) + slot] = tuple(parameters.udgs[slot, :FIRST_UDG_MARK])
    background = rng.poisson(environment["background_count"])
    groups = {BACKGROUND: uniform_points(rng, field.window.shape, background)}
    for host, (x, y, count, *shape) in profiles.items():
        is_exact = exact_udg_counts and host >= len(field.galaxies)
        members = round(count) if is_exact else rng.poisson(count)
        groups[host] = np.add((x, y), _draw_offsets(rng, members, *shape))
    x, y = np.concatenate(list(groups.values())).T
    seen = field.window.contains(x, y)
    hosts = np.repeat(list(groups), [len(points) for points in groups.values()])[seen]
    return Catalog(x[seen], y[seen], _draw_marks(rng, setup, parameters, hosts), hosts)


def _draw_offsets(
    rng: np.random.Generator,
    number: int,
    radius: float,
    index: float,
    axis_ratio: float,
    angle: float,
) -> np.ndarray:
    """GCs around a profile's centre, over the whole plane. (r / R)^(1/n) follows a Gamma(2n)."""
    distance = radius * rng.gamma(2 * index, size=number) ** index
    direction = rng.uniform(0, 2 * np.pi, number)
    offset = distance * (np.cos(direction) + 1j * axis_ratio * np.sin(direction))
    offset *= np.exp(1j * np.deg2rad(angle))
    return np.column_stack([offset.real, offset.imag])


def _draw_marks(
    rng: np.random.Generator, setup: Setup, parameters: Parameters, host: np.ndarray
) -> dict[str, np.ndarray]:
    slot = host - len(setup.field.galaxies)
    environment = dict(zip(setup.environment_priors, parameters.environment, strict=True))
    udgs = dict(zip(setup.udg_names, parameters.udgs[slot[slot >= 0]].T, strict=True))
    columns: dict[str, np.ndarray] = {}
    for mark in setup.marks:
        arguments = {}
        for key in mark.priors:
            arguments[key] = np.full(len(host), environment[f"{mark.name}_{key}"], dtype=float)
            arguments[key][slot >= 0] = udgs[f"udg_{mark.name}_{key}"]
        for name in mark.covariates:
            observed = np.asarray(setup.columns[name])
            if observed.ndim == 0:
                arguments[name] = np.full(len(host), observed)
            else:
                pool = observed[np.isfinite(observed)]
                resampled = rng.choice(pool if len(pool) else np.zeros(1), len(host))
                arguments[name] = columns.setdefault(name, resampled)
        columns[mark.column] = np.asarray(mark.simulate(rng, **arguments), dtype=float)
    return columns
