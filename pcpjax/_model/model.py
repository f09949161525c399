"""The pytrees of the model: its data and priors, and one value of its parameters.

Lengths are measured from the window's centroid, in units that give the window an area of 1.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
from jax import Array

from pcpjax._model.leaf import Leaf
from pcpjax._model.prior_array import PriorArray

# Places in `Parameters.environment`. The galaxies' parameters follow, then the marks'.
EXPECTED_UDGS, BACKGROUND_COUNT, FIRST_GALAXY = 0, 1, 2
GALAXY_PARAMETERS = ("count", "radius", "index")
# Places in a row of `Parameters.udgs`, which starts with the fields of a `Profile`.
CENTRE, TRAITS = slice(0, 2), slice(2, None)
COUNT, RADIUS, INDEX, AXIS_RATIO, ANGLE, FIRST_UDG_MARK = range(2, 8)


class Parameters(NamedTuple):
    """One value of everything that is fitted.

    Attributes:
        environment: The parameters of fixed dimension (Θ): the expected UDG number, the background
            count, each galaxy's count, radius and index, and the marks' parameters outside UDGs.
        udgs: (slot, parameter): each UDG's `Profile` and then its marks' parameters (Φ).
        active: Which slots hold a UDG. What the others hold has no effect.
    """

    environment: Leaf
    udgs: Leaf
    active: Leaf


class MarkTerm(NamedTuple):
    """The part of a mark that is compiled in."""

    log_density: Callable[..., Array]
    parameters: tuple[str, ...]


class MarkData(NamedTuple):
    values: Leaf
    observed: Leaf
    covariates: dict[str, Leaf]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Model:
    """A field's data and priors, padded so that similar fields share compiled code.

    Attributes:
        x, y: Positions of the GCs.
        observed: False for the padding among them.
        edges: (edge, end, coordinate) of the window.
        search_triangles: (triangle, corner, coordinate), a tiling of the search area.
        search_areas: The area of each triangle.
        galaxy_geometry: (galaxy, 4): x, y, axis ratio and angle.
        environment_prior: The prior of `Parameters.environment`.
        udg_prior: The prior of a UDG's traits, which are all its parameters but the centre.
        log_birth_rates: For k = 0 to the capacity, log of the mean of E given k UDGs.
        likelihood_power: 1 for the posterior, 0 for the prior.
    """

    x: Leaf
    y: Leaf
    observed: Leaf
    edges: Leaf
    search_triangles: Leaf
    search_areas: Leaf
    galaxy_geometry: Leaf
    environment_prior: PriorArray
    udg_prior: PriorArray
    log_birth_rates: Leaf
    likelihood_power: Leaf
    mark_data: tuple[MarkData, ...]
    marks: tuple[MarkTerm, ...] = field(metadata={"static": True})

    @property
    def capacity(self) -> int:
        """The number of UDG slots."""
        return self.log_birth_rates.shape[-1] - 1

    @property
    def first_mark(self) -> int:
        """Where the marks' parameters start in the environment."""
        return FIRST_GALAXY + len(GALAXY_PARAMETERS) * self.galaxy_geometry.shape[-2]
