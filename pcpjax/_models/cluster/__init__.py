"""A user's own cluster process: a uniform background, and round clusters of any shape."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from astropy.table import Table

from pcpjax._analysis.intensity_map import Map, scaled_intensity
from pcpjax._errors import InputError
from pcpjax._field.field import Field
from pcpjax._field.field import replace as replace_in
from pcpjax._fit.model import Model, StatedModel
from pcpjax._fit.presentation import Presentation
from pcpjax._fit.simulation import Simulation, as_simulation, truth_table
from pcpjax._fit.tables import PosteriorSummary
from pcpjax._models.cluster.model import Statement
from pcpjax._models.cluster.setup import ClusterSetup, typical_radius
from pcpjax._models.cluster.stored import check_same_model, describe_model, rebuild_model
from pcpjax._models.cluster.tables import cluster_candidates, cluster_members
from pcpjax._notice import UNDECLARED_GALAXY, Notice, without
from pcpjax._process.cluster_number import prior_mean
from pcpjax._process.marks import Mark
from pcpjax._process.padding import Sizes
from pcpjax._process.setup import Draws
from pcpjax._process.shapes import Shape
from pcpjax._process.simulate import draw_catalog, draw_parameters
from pcpjax._result import record
from pcpjax._result.density import Density
from pcpjax._result.estimates import Estimates
from pcpjax._result.settings import Settings
from pcpjax._result.views import StoredFit

NAME = "cluster"
_PUBLIC_NAMES = {"expected_udgs": "expected_clusters", "n_udg": "n_clusters", "udg_": "cluster_"}
_NO_MARGIN = (
    "Clusters are taken to be centred in the window. If the pattern goes on beyond it, give the "
    "window a 'margin' of a few cluster radii."
)


class ClusterModel(StatedModel):
    """A Poisson cluster process with a uniform background, for any point pattern in any window.

    The clusters' centres are a Poisson process on the window's search area. Each has a Poisson
    number of points around it, of which those in the window are seen. Pass the model to `fit`,
    `simulate` or `core.Problem`.

    Args:
        shape: From `pcpjax.shapes`, or a `Shape` of your own.
        priors: NumPyro distributions or `pcpjax.priors`, by name. `expected_clusters` is the mean
            number of clusters, `background_count` that of the points in no cluster, and `count`
            that of a cluster's points, in the window or not. `radius` holds half of them. The
            shape's own parameters have defaults.
        shared: Those of `count`, `radius` and the shape's parameters that have one value for all
            the clusters. Each cluster draws the others from their priors.
    """

    def __init__(
        self, shape: Shape, priors: Mapping[str, Any], shared: str | Iterable[str] = ()
    ) -> None:
        self._statement = Statement(shape, priors, shared)
        super().__init__(self._statement.priors)

    @property
    def shape(self) -> Shape:
        return self._statement.shape

    @property
    def shared(self) -> tuple[str, ...]:
        return self._statement.shared

    def _parts(self, field: Field | None) -> Model:
        statement = self._given(field.priors if field is not None else {})
        return _make_model(describe_model(statement), statement)

    def _given(self, priors: Mapping[str, Any]) -> Statement:
        if not priors:
            return self._statement
        return Statement(self.shape, {**self.priors, **priors}, self.shared)

    def _with_priors(self, field: Field) -> Field:
        return field  # they are stored with the model

    def __repr__(self) -> str:
        priors = ", ".join(f"{name!r}: {prior}" for name, prior in self.priors.items())
        return f"ClusterModel({self.shape!r}, priors={{{priors}}}, shared={list(self.shared)})"


def restore_model(tree: xr.DataTree, stated: StatedModel | None) -> Model:
    """That of a stored fit, which can be read without the code of its shape."""
    description = record.get_estimates(tree).facts["model"]
    if not isinstance(stated, ClusterModel):
        return _make_model(description, rebuild_model(description))
    statement = stated._given(record.get_field(tree).priors)
    check_same_model(now := describe_model(statement), description)
    if now["priors"] != description["priors"]:  # by rounding alone
        statement = stated._given(description["priors"])
    return _make_model(description, statement)


def _make_model(description: Mapping[str, Any], statement: Statement | None) -> Model:
    density = _Density(description, statement)
    return Model(
        name=NAME,
        density=density,
        presentation=_Presentation(description["shape"]),
        simulator=partial(_simulate, density),
    )


@dataclass(frozen=True)
class _Density(Density):
    description: Mapping[str, Any]  # as from `describe_model`
    statement: Statement | None

    def check(self, settings: Settings) -> None:
        if settings.marks:
            raise InputError("A ClusterModel takes no marks.")
        if settings.sampler != "fast":
            raise InputError("The paper's sampler is for the paper's model. Leave 'sampler' out.")

    def check_resumable(self, earlier: Estimates) -> None:
        if before := earlier.facts.get("model"):
            check_same_model(self.description, before)

    def field_notices(self, field: Field) -> list[Notice]:
        return without(UNDECLARED_GALAXY, field.notices)

    def learn(self, field: Field, settings: Settings) -> Estimates:
        facts = {"model": self.description, record.PUBLIC_NAMES: _PUBLIC_NAMES}
        return Estimates(facts=facts, notices=[] if field.window.margin else [_NO_MARGIN])

    def setup(
        self,
        field: Field,
        settings: Settings,
        estimates: Estimates,
        custom_marks: Sequence[Mark] = (),
        sizes: Sizes = Sizes(),
    ) -> ClusterSetup:
        if field.galaxies:
            raise InputError("A ClusterModel has no bright galaxies. Leave them out of the field.")
        if self.statement is None:
            raise InputError(
                f"This needs the code of the shape {self.description['shape']}, which is not "
                "stored. Open the fit with pcp.load(path, model=your_model)."
            )
        return ClusterSetup(field, self.statement, sizes)

    def candidate_radius(self, field: Field, draws: Draws, priors: Mapping[str, Any]) -> float:
        return typical_radius(draws, priors["radius"])


class _Presentation(Presentation):
    source, host = member, cluster = "point", "cluster"
    map_meaning = "Intensity of cluster centres, posterior over prior"
    headline_draw = ("n_udg", "Number of clusters")
    host_labels: ClassVar = {"count": "Expected points", "radius": "Half-count radius"}

    def __init__(self, shape_name: str) -> None:
        self.shape_name = shape_name

    def label(self, settings: Settings) -> str:
        return f"{self.shape_name} clusters"

    def host_priors(self, fit: StoredFit) -> dict[str, np.ndarray]:
        shares = np.linspace(0, 1, 20_002)[1:-1]
        return {name: fit.priors[name].quantile(shares) for name in self.host_labels}

    def intensity(self, fit: StoredFit) -> Map:
        expected = prior_mean(fit.priors["expected_clusters"])
        return scaled_intensity(fit.clusters, fit.field.window, fit.udg_radius, expected)

    def tables(self, found: PosteriorSummary, estimates: Estimates) -> tuple[Table, Table]:
        return cluster_candidates(found), cluster_members(found)


def _simulate(
    density: _Density,
    rng: np.random.Generator,
    field: Field | None,
    settings: Settings,
    custom: Sequence[Mark],
) -> Simulation:
    """With no field, in the unit square."""
    field = Field([], [], window={"box": [[0, 0], [1, 1]]}) if field is None else field
    setup = density.setup(field, settings, Estimates())
    parameters = draw_parameters(rng, setup)
    catalog = draw_catalog(rng, setup, parameters)
    names = (name.removeprefix("udg_") for name in setup.cluster_names)
    values = dict(zip(names, parameters.clusters.T, strict=True))
    truth = truth_table(field, np.arange(len(parameters.clusters)), values, catalog)
    truth["members"].description = "Its points in the window"
    environment = zip(setup.environment_priors, parameters.environment.tolist(), strict=True)
    truth.meta = {_PUBLIC_NAMES.get(name, name): value for name, value in environment}
    mock = as_simulation(field, catalog, truth, "cluster").field
    radii = zip(mock.known, values["radius"].tolist(), strict=True)
    known = tuple(replace(one, name="", radius=radius) for one, radius in radii)
    return Simulation(replace_in(mock, known=known), truth)
