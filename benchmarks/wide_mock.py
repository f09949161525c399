"""Wide mock clusters: a raw one for the sky model, and a cleaned one for the paper's."""

import numpy as np

import pcpjax as pcp
from benchmarks import mock_sky
from pcpjax._field.field import replace
from pcpjax._fit.simulation import Simulation
from pcpjax._models.paper.mock import simulation_of
from pcpjax._models.paper.setup import PaperSetup
from pcpjax._models.sky import mock
from pcpjax._process.simulate import BACKGROUND, Catalog, draw_catalog, draw_parameters
from pcpjax._sky import priors as sky_priors
from pcpjax._sky.hosts import radius_growth
from pcpjax.priors import Fixed


def wide_sky_mock(share: float = 1.0, seed: int = 0) -> Simulation:
    """At a share of 1: 500,000 sources as dense as Hubble's in Perseus, a fifth of them GCs."""
    rng, side = np.random.default_rng(seed), 1900 * np.sqrt(share)
    field, number = mock_sky.empty(side, model="sky", name="Mock"), round(side**2 / 2000)
    totals = sky_priors.LogLogistic(7.0, 1.3, 1000.0).quantile(rng.random(number))
    radii = 1.6 * radius_growth(totals) * rng.lognormal(0, 0.5, number)
    hosts = mock_sky.hosts_at(rng, rng.uniform(0, side, (number, 2)), totals, radii)
    free = 100_000 * share - 0.65 * totals.sum()
    made, truth = mock.planted(rng, field, hosts, free, 400_000 * share)
    return Simulation(replace(made, known=()), truth)


def wide_mock(share: float = 1.0, seed: int = 0) -> Simulation:
    """At a share of 1: 1,000 kpc square, 50,000 GCs, 40 galaxies, 100 stars and 400 UDGs.

    Its background slopes, and it has chip gaps.
    """
    rng, side = np.random.default_rng(seed), 1000 * np.sqrt(share)
    stars = [
        {"circle": [*rng.uniform(0, side, 2), rng.uniform(1.5, 5)]}
        for _ in range(round(100 * share))
    ]
    gaps = [
        {"box": [[x - 0.5, 0.05 * side], [x + 0.5, 0.95 * side]]} for x in np.arange(250, side, 250)
    ]
    galaxies = [
        pcp.Galaxy(
            x=rng.uniform(0, side),
            y=rng.uniform(0, side),
            count=count,
            radius=1.2 * np.sqrt(count),
            axis_ratio=rng.uniform(0.6, 1),
            angle=rng.uniform(0, 180),
        )
        for count in np.geomspace(25, 1000 * np.sqrt(share), round(40 * share))
    ]
    window = {"box": [[0, 0], [side, side]], "holes": stars + gaps}
    priors = {
        "background_count": Fixed(100_000 * share),
        "expected_udgs": Fixed(400 * share),
        "udg_radius": 2.28,
    }
    setup = PaperSetup(
        pcp.Field([], [], name="Mock", window=window, unit="kpc", galaxies=galaxies, priors=priors)
    )
    parameters = draw_parameters(rng, setup, capacity=round(400 * share))
    parameters = parameters._replace(active=np.arange(len(parameters.active)) < round(400 * share))
    x, y, _, host = draw_catalog(rng, setup, parameters)

    # The background is thinned to what the total leaves, and falls threefold from left to right.
    slope = np.where(host == BACKGROUND, 3 - 2 * x / side, 0.0)
    wanted = round(50_000 * share) - np.sum(host != BACKGROUND)
    kept = (host != BACKGROUND) | (rng.random(len(x)) < wanted * slope / slope.sum())
    field, truth = simulation_of(
        setup, parameters, Catalog(x[kept], y[kept], {}, host[kept]), False
    )
    return Simulation(replace(field, priors={}, known=()), truth)
