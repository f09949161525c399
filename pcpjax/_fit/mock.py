"""Mock catalogues with their truth: the paper's test field, or a draw from any field's model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from astropy.table import Table

from pcpjax._field.field import Field, replace, typical_udg_radius
from pcpjax._field.objects import Galaxy, KnownUDG
from pcpjax._fit.marks import make_setup
from pcpjax._fit.tables import add_column
from pcpjax._model.marks import Mark
from pcpjax._model.model import Parameters
from pcpjax._model.sersic import half_number_radius, major_axis_form
from pcpjax._model.setup import Setup
from pcpjax._model.simulate import Catalog, draw_catalog, draw_parameters

MEAN_COLOR = 1.5


class Simulation(NamedTuple):
    """A mock field, ready to fit, and what it was made from.

    Attributes:
        field: Its `known` are the true UDGs. Its column `host` is -1 for the background, a
            galaxy's number from 0, or the `host` of a UDG in `truth`.
        truth: One row for each UDG. Its `meta` holds the other parameters.
    """

    field: Field
    truth: Table


def paper_field(rng: np.random.Generator) -> Simulation:
    """The test field of the paper's supplement, whose UDGs have exactly 10 and 4 GCs.

    Its angles run clockwise and its ρ may exceed 1, so they are converted here. The priors are
    off on purpose, as in the paper.
    """
    empty = Field(
        [],
        [],
        name="The paper's test field",
        window={"box": [[0, 0], [76, 76]]},
        unit="kpc",
        magnitude=[],
        magnitude_limit=25.5,
        galaxies=[
            Galaxy(x=60.8, y=38.0, count=200.0, radius=11.4 * 1.3, axis_ratio=1 / 1.3, angle=60.0)
        ],
        priors={"background_count": 80, "udg_radius": 2.28, "max_expected_udgs": 5},
    )
    setup = make_setup(empty, ["magnitude", "color"], (), {"color_residual": np.empty(0)})
    true = {"expected_udgs": 2.0, "background_count": 100.0, "galaxy_count:0": 150.0}
    true |= {"galaxy_radius:0": 8.36 * 1.3, "galaxy_index:0": 1.0}
    true |= {"magnitude_mean": 26.2, "magnitude_sd": 1.0, "color_sd": 0.2}
    environment = [true.get(name, p.quantile(0.5)) for name, p in setup.environment_priors.items()]
    udgs = [
        [15.2, 15.2, 10, 2.28, 0.5, 1.2, 135, 25.2, 1.0, 0.2],
        [30.4, 53.2, 4, 0.38, 0.9, 0.8, 45, 26.2, 0.6, 0.12],
    ]
    parameters = Parameters(np.array(environment), np.array(udgs), np.ones(2, bool))
    catalog = draw_catalog(rng, setup, parameters, exact_udg_counts=True)
    error = 0.1 * np.exp(0.65 * (catalog.columns["magnitude"] - 25.5))
    catalog.columns["color_residual"] += rng.normal(0, error)
    catalog.columns["color_noise"] = error
    return simulation_of(setup, parameters, catalog, with_errors=True)


def prior_field(
    rng: np.random.Generator, field: Field, names: Sequence[str], own: Sequence[Mark]
) -> Simulation:
    """Parameters from a field's priors, and then GCs from those parameters."""
    blank = {name: np.zeros(len(field)) for name in ("color_residual", "prediction_error")}
    unread = {
        name: np.full(len(field), np.nan)
        for name in ("magnitude", "color_error", *(m.column for m in own))
    }
    setup = make_setup(replace(field, columns=unread | field.columns), names, own, blank)
    parameters = draw_parameters(rng, setup)
    return simulation_of(
        setup, parameters, draw_catalog(rng, setup, parameters), "color-error" in names
    )


def truth_table(setup: Setup, parameters: Parameters, catalog: Catalog) -> Table:
    values = dict(
        zip(setup.udg_names, np.asarray(parameters.udgs)[parameters.active].T, strict=True)
    )
    ellipse = ("udg_radius", "udg_axis_ratio", "udg_angle")
    values |= dict(zip(ellipse, major_axis_form(*(values[name] for name in ellipse)), strict=True))
    values["udg_half_number_radius"] = half_number_radius(values["udg_radius"], values["udg_index"])
    hosts = len(setup.field.galaxies) + np.flatnonzero(parameters.active)
    truth = Table()
    add_column(truth, "host", hosts, "Its number in the catalogue's column 'host'", kind=int)
    for name, column in values.items():
        name = name.removeprefix("udg_")
        unit = (
            setup.field.unit
            if name in ("x", "y", "radius", "half_number_radius")
            else "deg"
            if name == "angle"
            else ""
        )
        add_column(truth, name, column, f"True {name.replace('_', ' ')}", unit)
    members = [np.sum(catalog.host == host) for host in hosts]
    add_column(truth, "members", members, "Its GCs in the catalogue", kind=int)
    environment = zip(setup.environment_priors, parameters.environment, strict=True)
    truth.meta = {name: float(value) for name, value in environment if name in setup.stated_priors}
    return truth


def simulation_of(
    setup: Setup, parameters: Parameters, catalog: Catalog, with_errors: bool
) -> Simulation:
    truth, columns = truth_table(setup, parameters, catalog), dict(catalog.columns)
    noise = columns.pop("color_noise", None)
    if noise is not None:
        columns["color"] = MEAN_COLOR + columns.pop("color_residual")
        columns |= {"color_error": noise} if with_errors else {}
    field = setup.with_points(catalog.x, catalog.y, columns).field
    if sky := field._frame.sky:
        columns |= dict(zip(("ra", "dec"), sky.to_sky(catalog.x, catalog.y), strict=True))
    radius = typical_udg_radius(field)
    known = tuple(
        KnownUDG(x=float(row["x"]), y=float(row["y"]), name=f"UDG {number}", radius=radius)
        for number, row in enumerate(truth, start=1)
    )
    limit = setup.columns.get("magnitude_limit")
    columns["host"] = catalog.host.astype(float)
    return Simulation(
        replace(
            field,
            columns=columns,
            known=known,
            magnitude_limit=limit,
            _sources={},
            _origin=[],
            dropped={},
            notices=[],
        ),
        truth,
    )
