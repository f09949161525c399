"""A finished fit, read from its tree."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from astropy.table import Row, Table

from pcpjax._analysis.cluster_sample import ClusterSample
from pcpjax._errors import InputError
from pcpjax._field.field import Field
from pcpjax._process.marks import Mark
from pcpjax._process.setup import Draws, Setup
from pcpjax._process.target import Parameters
from pcpjax._result import record
from pcpjax._result.density import Density
from pcpjax._result.draws import as_parameters
from pcpjax._result.settings import Settings


class StoredFit:
    """Typed views of a fit's tree. Only `setup` needs the code of the user's own marks."""

    def __init__(
        self, tree: xr.DataTree, density: Density, custom_marks: Sequence[Mark] = ()
    ) -> None:
        self.tree, self.density, self.custom_marks = tree, density, tuple(custom_marks)
        self.settings = Settings(**record.get_json(tree, "settings"))

    @cached_property
    def field(self) -> Field:
        return record.get_field(self.tree)

    @cached_property
    def summary(self) -> dict[str, Any]:
        return record.get_json(self.tree, "summary")

    @cached_property
    def priors(self) -> dict[str, Any]:
        stored = record.get_json(self.tree, "priors")
        return {name: self.density.decode_prior(prior) for name, prior in stored.items()}

    @cached_property
    def candidates(self) -> Table:
        return record.get_table(self.tree, "candidates")

    @cached_property
    def members(self) -> Table:
        return record.get_table(self.tree, "members")

    @cached_property
    def draws(self) -> Draws:
        return record.get_draws(self.tree)

    @cached_property
    def clusters(self) -> ClusterSample:
        return self.density.list_clusters(self.draws)

    @cached_property
    def setup(self) -> Setup:
        estimates = record.get_estimates(self.tree)
        self.density.find_version(estimates)  # it refuses a later model's fit
        setup = self.density.setup(self.field, self.settings, estimates, self.custom_marks)
        return setup.given_draws(self.draws)

    @cached_property
    def parameters(self) -> Parameters:
        return as_parameters(self.setup, self.draws)

    @property
    def warnings(self) -> list[str]:
        """Where the data contradict the model."""
        return self.summary.get("warnings", [])

    @cached_property
    def udg_radius(self) -> float:
        return self.density.candidate_radius(self.field, self.draws, self.priors)

    def candidate(self, number: int) -> Row:
        if number not in range(1, len(self.candidates) + 1):
            raise InputError(
                f"There is no candidate {number}: this fit has {len(self.candidates)}."
            )
        return self.candidates[int(number) - 1]

    def candidate_clusters(self, number: int) -> np.ndarray:
        """The places in `clusters` of those in one candidate's disc."""
        row = self.candidate(number)
        return self.clusters.of_candidate((row["x"], row["y"]), self.udg_radius)

    def spread_draws(self, count: int) -> list[Parameters]:
        """So many draws, evenly spaced through all the chains."""
        places = np.linspace(0, self.clusters.n_draws - 1, count).astype(int)
        spaced = zip(*np.unravel_index(places, self.clusters.shape), strict=True)
        return [
            Parameters(*(part[chain, draw] for part in self.parameters)) for chain, draw in spaced
        ]
