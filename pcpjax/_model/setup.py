"""From a field in the user's units to the padded model, and back again."""

import copy
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from pcpjax._errors import InputError, suggestion
from pcpjax._field.field import Field, replace
from pcpjax._field.priors import Fixed, Prior, median
from pcpjax._field.window import edges, triangles
from pcpjax._model import udg_number
from pcpjax._model.default_priors import resolve_priors
from pcpjax._model.marks import Mark
from pcpjax._model.model import (
    FIRST_GALAXY,
    GALAXY_PARAMETERS,
    MarkData,
    MarkTerm,
    Model,
    Parameters,
)
from pcpjax._model.padding import Sizes, largest, pad
from pcpjax._model.prior_array import prior_array


class Setup:
    """A field with its marks and priors, and the conversion between its units and the model's.

    Args:
        derived: Columns or constants that the marks read, beside the field's own columns.
        at_least: Sizes to pad to, where the field's own are smaller.

    Attributes:
        environment_priors: By name, in the order of `Parameters.environment`. A galaxy's are
            called `galaxy_count:0` and so on; galaxies past the field's own are padding.
        stated_priors: All the priors, without the padding.
        udg_priors: By name, in the order of a UDG's traits.
        origin, length: A model position is (position - origin) / length.
    """

    def __init__(
        self,
        field: Field,
        marks: Sequence[Mark] = (),
        derived: Mapping[str, np.ndarray | float] | None = None,
        at_least: Sizes = Sizes(),  # noqa: B008 - a tuple
    ) -> None:
        self.field = field
        self.marks = tuple(marks)
        self.columns: dict[str, np.ndarray | float] = {**field.columns, **(derived or {})}
        for mark in self.marks:
            for name in (mark.column, *mark.covariates):
                if name not in self.columns:
                    offer = suggestion(name, self.columns) if self.columns else ""
                    raise InputError(f"The mark '{mark.name}' needs a column '{name}'. {offer}")
        self.origin = np.array(field.window.shape.centroid.coords[0])
        self.length = math.sqrt(field.window.area)
        environment, self.udg_priors, self.notices = resolve_priors(field, self.marks)
        self._edges = self._to_model_frame(edges(field.window.shape))
        self._triangles = self._to_model_frame(triangles(field.window.search_area))
        self.sizes = largest([sizes_of(field, environment["expected_udgs"]), at_least]).padded()
        self.stated_priors = environment | self.udg_priors
        self.environment_priors = self._with_padding_galaxies(environment)

    @property
    def udg_radius(self) -> float:
        """The typical UDG radius, which is also the radius of a candidate's disc."""
        return median(self.udg_priors["udg_radius"])

    @property
    def points(self) -> np.ndarray:
        """The GCs' positions in the model's units."""
        return self._to_model_frame(np.column_stack([self.field.x, self.field.y]))

    @property
    def free_traits(self) -> list[bool]:
        return [not isinstance(prior, Fixed) for prior in self.udg_priors.values()]

    @property
    def udg_names(self) -> list[str]:
        return ["udg_x", "udg_y", *self.udg_priors]

    def model(self, capacity: int | None = None) -> Model:
        """The padded model. By default the number of UDG slots follows from the prior."""
        field, sizes, expected_udgs = (
            self.field,
            self.sizes,
            self.environment_priors["expected_udgs"],
        )
        geometry = np.array([[g.x, g.y, g.axis_ratio, g.angle] for g in field.galaxies])
        geometry = geometry.reshape(-1, 4)
        geometry[:, :2] = self._to_model_frame(geometry[:, :2])
        names = list(self.environment_priors)
        return Model(
            **self.data(),
            edges=pad(self._edges, sizes.edges),
            search_triangles=pad(self._triangles, sizes.triangles),
            search_areas=pad(shapely.area(shapely.polygons(self._triangles)), sizes.triangles),
            galaxy_geometry=pad(geometry, sizes.galaxies, fill=1.0),
            environment_prior=prior_array([*self.environment_priors.values()], self._units(names)),
            udg_prior=prior_array([*self.udg_priors.values()], self._units(self.udg_priors), names),
            log_birth_rates=udg_number.log_birth_rates(expected_udgs, capacity or sizes.capacity),
            likelihood_power=np.float64(1.0),
            marks=tuple(MarkTerm(mark.log_density, tuple(mark.priors)) for mark in self.marks),
        )

    def data(self) -> dict[str, Any]:
        """The fields of a `Model` that depend on the catalogue."""
        size = self.sizes.points
        x, y = pad(self.points, size).T
        mark_data = tuple(self._mark_data(mark, size) for mark in self.marks)
        return {
            "x": x,
            "y": y,
            "observed": np.arange(size) < len(self.field),
            "mark_data": mark_data,
        }

    def to_model_units(self, parameters: Parameters) -> Parameters:
        """Done in float64, so that a large offset of the coordinates costs no precision."""
        environment, udgs, active = (np.asarray(part) for part in parameters)
        return Parameters(
            environment / self._units(self.environment_priors),
            (udgs - self._udg_offsets) / self._units(self.udg_names),
            active,
        )

    def to_user_units(self, parameters: Parameters) -> Parameters:
        environment, udgs, active = (np.asarray(part) for part in parameters)
        return Parameters(
            self.environment_to_user_units(environment),
            udgs * self._units(self.udg_names) + self._udg_offsets,
            active,
        )

    def environment_to_user_units(self, environment: np.ndarray) -> np.ndarray:
        return environment * self._units(self.environment_priors)

    def with_points(
        self, x: np.ndarray, y: np.ndarray, columns: Mapping[str, np.ndarray]
    ) -> "Setup":
        """The same window, marks and priors around other GCs, with their marks' columns."""
        other = copy.copy(self)
        other.field = replace(self.field, x=x, y=y, columns=dict(columns), rows=np.arange(len(x)))
        other.columns = {n: v for n, v in self.columns.items() if np.ndim(v) == 0} | dict(columns)
        other.sizes = largest([self.sizes._replace(points=0), Sizes(points=len(x))]).padded()
        return other

    @cached_property
    def _udg_offsets(self) -> np.ndarray:
        return np.concatenate([self.origin, np.zeros(len(self.udg_priors))])

    def _to_model_frame(self, positions: np.ndarray) -> np.ndarray:
        return (positions - self.origin) / self.length

    def _units(self, names: Sequence[str] | Mapping[str, Prior]) -> np.ndarray:
        lengths = ("udg_x", "udg_y", "udg_radius", "galaxy_radius")
        return np.array([self.length if n.split(":")[0] in lengths else 1.0 for n in names])

    def _with_padding_galaxies(self, priors: dict[str, Prior]) -> dict[str, Prior]:
        nothing = {"count": Fixed(0.0), "radius": Fixed(self.length), "index": Fixed(1.0)}
        padding = [
            (f"galaxy_{key}:{number}", nothing[key])
            for number in range(len(self.field.galaxies), self.sizes.galaxies)
            for key in GALAXY_PARAMETERS
        ]
        named = list(priors.items())
        end = FIRST_GALAXY + len(GALAXY_PARAMETERS) * len(self.field.galaxies)
        return dict(named[:end] + padding + named[end:])

    def _mark_data(self, mark: Mark, size: int) -> MarkData:
        columns = [np.asarray(self.columns[n], float) for n in (mark.column, *mark.covariates)]
        complete = np.all(np.broadcast_arrays(*map(np.isfinite, columns)), axis=0)
        observed = pad(complete, size, fill=False)

        def filled(column: np.ndarray) -> np.ndarray:
            # A real value stands in for each missing one, so no density sees NaN.
            if column.ndim == 0:
                return column
            stand_in = column[complete][0] if complete.any() else 1.0
            return np.where(observed, pad(column, size), stand_in)

        values, *covariates = map(filled, columns)
        return MarkData(values, observed, dict(zip(mark.covariates, covariates, strict=True)))


def sizes_of(field: Field, expected_udgs: Prior) -> Sizes:
    """The sizes that a field needs, before padding."""
    return Sizes(
        points=len(field),
        edges=len(edges(field.window.shape)),
        triangles=len(triangles(field.window.search_area)),
        galaxies=len(field.galaxies),
        capacity=udg_number.capacity_for(expected_udgs),
    )
