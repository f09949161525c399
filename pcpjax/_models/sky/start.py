"""Where the chains start: at the mode of the environment, with the scan's rich hosts in it."""

from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from scipy import special
from threadpoolctl import threadpool_limits

from pcpjax._field.field import Field
from pcpjax._field.priors import Fixed
from pcpjax._models.sky.environment_fit import EnvironmentFit
from pcpjax._models.sky.setup import SkySetup, window_field
from pcpjax._models.sky.target import SkyTarget
from pcpjax._odds.region import Region
from pcpjax._process import prior_array
from pcpjax._process.padding import Sizes
from pcpjax._process.target import EXPECTED_CLUSTERS, ClusterTerms
from pcpjax._rich.search import initial_host
from pcpjax._sampler.devices import compiler_options
from pcpjax._sampler.hamiltonian import log_density_and_gradient
from pcpjax._search.environment import search_environment
from pcpjax._sky import priors
from pcpjax._sky.galaxies import recentre_host
from pcpjax._sky.hosts import LATENT_GRID, MOTION, galaxy_traits
from pcpjax._sky.rich_cluster import SetAside
from pcpjax._sky.source_model import SourceModel
from pcpjax._traces import keeping_traces

_ONE_SHAPE = Sizes(points=2187, edges=28, triangles=28, capacity=96)  # so that it compiles once


class _Mode(NamedTuple):
    """The best environment with the present galaxies. `counts` is `EnvironmentTerms.derived`."""

    setup: SkySetup
    model: SkyTarget
    latent: np.ndarray
    values: np.ndarray
    counts: np.ndarray


def fit_environment(field: Field, source_model: SourceModel) -> EnvironmentFit:
    """Fit the declared galaxies and those that a search finds, and start the chains there."""
    region = Region(field, source_model)
    with threadpool_limits(1, "blas"):
        environment, _ = search_environment(region)
    initial_hosts = tuple(initial_host(region, host) for host in environment.hosts)
    sds = tuple(environment.background.sds.round(3).tolist())
    environment_fit = EnvironmentFit(
        source_model,
        environment.background.maps.scaled(region.kpc),
        window_field(field, sds=sds).loadings,
        initial_hosts,
        field_sds=sds,
        set_aside=tuple(
            SetAside(one.kind, one.values, region.kpc, region.share) for one in environment.rivals
        ),
    )
    start = dict(
        zip(("background_count", "contaminant_count"), environment.background.counts, strict=True)
    )
    for number, host in enumerate(environment.hosts):
        radius, core = host.host.radius * region.kpc, host.host.core * region.kpc
        traits = galaxy_traits(host.host._replace(radius=radius, core=core)).items()
        moving = zip(MOTION, host.motion or (), strict=False)
        start |= {f"galaxy_{key}:{number}": value for key, value in (*traits, *moving)}
    mode = _climb(field, environment_fit, start)
    if initial_hosts:
        mode = _recentred(field, mode)
    used = slice(mode.setup.used)
    covariance = _covariance(mode)[used, used]
    return replace(mode.setup.environment_fit, start=mode.latent[used], covariance=covariance)


def _named(mode: _Mode) -> dict[str, float]:
    return dict(zip(mode.setup.environment_priors, mode.values[: mode.setup.used], strict=False))


def _recentred(field: Field, mode: _Mode) -> _Mode:
    """Again, with each galaxy's priors centred on what it turned out to be."""
    setup, start, initial_hosts = mode.setup, _named(mode), []
    hosts = setup.galaxy_hosts(mode.values)
    for number, (x, y, (total, seen)) in enumerate(
        zip(hosts.x, hosts.y, mode.counts, strict=False)
    ):
        galaxy = field.galaxies[number] if number < len(field.galaxies) else None
        first, moved = (
            setup.environment_fit.galaxies[number],
            recentre_host(galaxy, x, y, seen, total),
        )
        initial_hosts.append(moved._replace(probability=first.probability, mix=first.mix))
        if number >= len(field.galaxies):
            start |= {f"galaxy_{key}:{number}": 0.0 for key in ("x_shift", "y_shift")}
    return _climb(field, replace(setup.environment_fit, galaxies=tuple(initial_hosts)), start)


def _gradient(latent: jax.Array, model: SkyTarget) -> tuple:
    nothing = ClusterTerms(jnp.zeros_like(model.x), 0.0)
    log_density, gradient, terms = log_density_and_gradient(latent, model, nothing)
    values = prior_array.from_latent(model.environment_prior, latent)
    return log_density, gradient, values, terms.derived


@cache
def _compiled_gradient() -> Any:
    return keeping_traces(_gradient, compiler_options())


def _moving(setup: SkySetup) -> np.ndarray:
    free = [not isinstance(prior, Fixed) for prior in setup.environment_priors.values()]
    return np.flatnonzero(np.array(free) & (np.arange(len(free)) != EXPECTED_CLUSTERS))


def _climb(field: Field, environment_fit: EnvironmentFit, start: dict[str, float]) -> _Mode:
    setup = SkySetup(field, environment_fit, _ONE_SHAPE)
    model, moving = jax.device_put(setup.model()), _moving(setup)
    latent = np.zeros(len(setup.environment_priors))
    for place, (name, prior) in enumerate(setup.environment_priors.items()):
        if place in moving and name in start:
            latent[place] = np.interp(
                start[name], prior.quantile(special.ndtr(LATENT_GRID)), LATENT_GRID
            )
        elif prior == priors.KNOWN_COUNT:
            latent[place] = 0.5  # with some GCs, or nothing would have a gradient

    def loss(moved: np.ndarray) -> tuple[float, np.ndarray]:
        latent[moving] = moved
        log_density, gradient = _compiled_gradient()(latent, model)[:2]
        gradient = np.asarray(gradient, float)[moving]
        return (
            (-float(log_density), -gradient)
            if np.isfinite(gradient.sum() + float(log_density))
            else (1e30, 0 * moved)
        )

    options, bounds = {"maxiter": 80, "ftol": 1e-7, "maxcor": 30}, [(-7, 7)] * len(moving)
    best = scipy.optimize.minimize(
        loss, latent[moving], jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    latent[moving] = best.x
    values, counts = map(np.asarray, _compiled_gradient()(latent, model)[2:])
    values = setup.environment_to_user_units(values)
    return _Mode(setup, model, latent, values, counts)


def _covariance(mode: _Mode) -> np.ndarray:
    """Return the inverse curvature, and nowhere wider than the prior."""
    moving, step = _moving(mode.setup), 0.03
    covariance = np.eye(len(mode.latent))
    curvature = np.array(
        [
            np.subtract(
                *(
                    _compiled_gradient()(mode.latent + s * unit, mode.model)[1]
                    for s in (-step, step)
                )
            )
            for unit in covariance[moving]
        ]
    )[:, moving] / (2 * step)
    precisions, vectors = np.linalg.eigh(np.nan_to_num(curvature + curvature.T) / 2)
    covariance[np.ix_(moving, moving)] = (vectors / np.maximum(precisions, 1.0)) @ vectors.T
    return covariance
