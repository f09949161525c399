"""Mock catalogues of the sky model: an example, draws from a field's priors, and nulls."""

from dataclasses import replace

import numpy as np

from pcpjax._astronomy import bands
from pcpjax._field.field import Field
from pcpjax._field.field import replace as changed
from pcpjax._field.photometry import expected_turnover
from pcpjax._fit.simulation import Simulation, as_simulation, truth_table
from pcpjax._legacy.photometric import GCPopulation, Kernels, Photometric
from pcpjax._models.sky import learning
from pcpjax._models.sky.environment_fit import EnvironmentFit
from pcpjax._models.sky.setup import SkySetup, window_field
from pcpjax._models.sky.start import fit_environment
from pcpjax._photometry.selection import Selection
from pcpjax._process.simulate import (
    CONTAMINANT,
    draw_catalog,
    draw_parameters,
    draw_sources,
    with_host,
)
from pcpjax._process.target import Parameters
from pcpjax._sky import priors
from pcpjax._sky.contaminant_map import ContaminantMap
from pcpjax._sky.hosts import ENVIRONMENT, Host, slot_of, usual_redness
from pcpjax._sky.stored import describe_hosts
from pcpjax._sky.velocities import Motion

# x and y in kpc, total, half-number radius in kpc, index, e1, e2, turnover offset and redness.
_EXAMPLE_HOSTS = (
    (56.0, 44.0, 700, 6.0, 1.5, 0.2, 0.15, 0.0, 0.8),
    (15.0, 17.0, 30, 1.8, 0.8, 0.1, 0.0, -0.2, -1.0),
    (27.0, 58.0, 16, 1.1, 1.0, 0.0, 0.1, -0.3, -1.0),
)


def example(rng: np.random.Generator) -> Simulation:
    """Draw a raw Hubble pointing at 75 Mpc, with contaminants, a giant and two faint galaxies."""
    field = Field(
        [],
        [],
        name="A raw mock field",
        window={"box": [[0, 0], [76, 76]]},
        unit="kpc",
        distance="75 Mpc",
        model="sky",
        photometry={"band": "F814W", "color_bands": ["F475W", "F814W"]},
    )
    return planted(rng, field, Host(*np.transpose(_EXAMPLE_HOSTS)), free=120, contaminants=600)


def planted(
    rng: np.random.Generator,
    field: Field,
    hosts: Host,
    free: float,
    contaminants: float,
    depth: float = 0.5,
) -> Simulation:
    """Given hosts in an empty field, with photometry that reaches `depth` past the turnover."""
    source_model = typical_photometry(field, depth, free, contaminants)
    flat = ContaminantMap((0.0, 0.0), 1.0, np.ones((2, 2)))
    setup = SkySetup(field, EnvironmentFit(source_model, flat, window_field(field).loadings))
    usual = np.array([prior.quantile(0.5) for prior in setup.environment_priors.values()])
    counts = {"background_count": free, "contaminant_count": contaminants}
    environment = ENVIRONMENT.pack(vars(ENVIRONMENT.unpack(usual)) | counts)
    slots = _as_slots(setup, hosts)
    return _simulation(rng, setup, Parameters(environment, slots, np.ones(len(slots), bool)))


def typical_photometry(field: Field, depth: float, gcs: float, contaminants: float) -> Photometric:
    """Blue and red GCs, among red dwarf stars and faint galaxies of any colour."""
    turnover, pair = expected_turnover(field), field.photometry.color_bands
    assert turnover is not None and pair is not None
    blue, half = bands.expected_color(*pair), turnover + depth
    knots, centres = half + np.array([-7, -4, -2, -1, -0.4, 0, 0.3, 0.8]), np.arange(-1.5, 3, 0.4)
    errors = 0.18 * np.exp(0.8 * (knots - half))
    selection = Selection(
        half=half,
        slope=6.5,
        peak=1.0,
        magnitudes=(knots[0], knots[-1]),
        colors=(blue - 2.0, blue + 3.5),
        depths=(0.0,),
        errors=(tuple(knots), tuple(errors), tuple(2 * errors)),
    )
    stars = np.outer([1, 6, 3, 1, 0.5, 0.2, 0, 0], np.exp(-2 * (centres - 1.8) ** 2))
    faint = np.outer([0, 0.2, 1, 4, 9, 7, 1.5, 0], np.exp(-0.3 * (centres - 0.5) ** 2))
    return Photometric(
        gcs=gcs,
        contaminants=contaminants,
        turnover=turnover,
        red_fraction=0.25,
        selection=selection,
        clusters=GCPopulation(turnover, 1.15, blue, 0.09, blue + 0.35, 0.13, 0.25),
        kernels=Kernels(knots, blue + centres, 0.3),
        mixture=(stars + faint) / np.sum(stars + faint),
    )


def prior_field(rng: np.random.Generator, field: Field) -> Simulation:
    """Hosts from the priors, with the photometry and the declared galaxies of a catalogue."""
    environment_fit = fit_environment(field, learning.assess(field).source_model)
    declared = environment_fit.galaxies[: len(field.galaxies)]
    setup = SkySetup(
        field,
        replace(environment_fit, galaxies=declared, start=None, covariance=None, set_aside=()),
    )
    return _simulation(rng, setup, draw_parameters(rng, setup))


def prior_hosts(rng: np.random.Generator, setup: SkySetup, number: int) -> dict[str, np.ndarray]:
    shares = zip(
        setup.cluster_priors.values(), setup.trait_shares(rng, np.zeros(number)), strict=True
    )
    slots = np.column_stack(
        [np.zeros((number, 2)), *(prior.quantile(share) for prior, share in shares)]
    )
    return describe_hosts(setup.source_model, setup.slot_hosts(slots)[0])


def null_field(
    rng: np.random.Generator, setup: SkySetup, draw: Parameters, gc_chances: np.ndarray
) -> SkySetup:
    """Keep the real contaminants where they lie, among new GCs of no faint host."""
    hosts, is_clump = setup.slot_hosts(draw.clusters)
    draw = draw._replace(active=draw.active & ~is_clump & (hosts.total > priors.RICHEST_FAINT))
    emitters = {
        host: emitter for host, emitter in setup.emitters(draw).items() if host != CONTAMINANT
    }
    kept = rng.random(len(gc_chances)) > gc_chances
    return setup.with_sources(*draw_sources(rng, setup, draw, emitters)[:3], kept)


def injected(
    rng: np.random.Generator,
    setup: SkySetup,
    draw: Parameters,
    centre: np.ndarray,
    total: float,
    radius: float,
) -> SkySetup:
    """Add a host, whose turnover, colours and motion come from their priors."""
    offset, redness = (
        setup.cluster_priors[f"udg_{name}"].quantile(rng.random())
        for name in ("turnover_offset", "redness")
    )
    x, y = centre
    host = Host(x, y, total, radius, 1.0, 0.0, 0.0, offset, redness + usual_redness(total))
    moving = priors.motion_priors(setup.source_model, total).values()
    motion = Motion(*(prior.quantile(rng.random()) for prior in moving)) if moving else None
    alone = Parameters(draw.environment, _as_slots(setup, host, motion)[None], np.ones(1, bool))
    return with_host(rng, setup, alone, exact_count=True)


def _as_slots(setup: SkySetup, hosts: Host, motion: Motion | None = None) -> np.ndarray:
    return slot_of(hosts, setup.log_counts, np.array(False), setup.clump_threshold - 1, motion)


def _simulation(rng: np.random.Generator, setup: SkySetup, parameters: Parameters) -> Simulation:
    catalog, numbers = draw_catalog(rng, setup, parameters), np.flatnonzero(parameters.active)
    is_clump = setup.slot_hosts(parameters.clusters[numbers])[1]
    values = describe_hosts(
        setup.source_model, setup.slot_hosts(parameters.clusters[numbers[~is_clump]])[0]
    )
    numbers = numbers + setup.n_galaxies
    catalog.host[np.isin(catalog.host, numbers[is_clump])] = CONTAMINANT
    truth = truth_table(setup.field, numbers[~is_clump], values, catalog)
    environment = zip(setup.environment_priors, parameters.environment, strict=True)
    truth.meta = {name: float(value) for name, value in environment if name in setup.stated_priors}
    return as_simulation(changed(setup.field, _model="sky"), catalog, truth, "Galaxy")
