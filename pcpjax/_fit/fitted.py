"""A finished fit, read from its tree."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from astropy.table import Row, Table

from pcpjax._analysis.intensity_map import Map, scaled_intensity
from pcpjax._analysis.regions import DrawnRegions, centre_regions, excursion_regions
from pcpjax._analysis.udg_sample import UDGSample
from pcpjax._errors import InputError
from pcpjax._field.field import Field
from pcpjax._field.priors import decode_prior, median
from pcpjax._fit import record
from pcpjax._fit.draws import Draws, as_parameters
from pcpjax._fit.marks import make_setup
from pcpjax._fit.settings import Settings
from pcpjax._model.marks import Mark
from pcpjax._model.model import Parameters
from pcpjax._model.setup import Setup
from pcpjax._model.udg_number import prior_mean


class Fitted:
    """Typed views of a fit's tree. Only `setup` needs the code of the user's own marks."""

    def __init__(self, tree: xr.DataTree, own_marks: Sequence[Mark] = ()) -> None:
        self.tree, self.own_marks = tree, tuple(own_marks)
        self.settings = Settings(**record.get_json(tree, "settings"))
        self.is_lgcp = self.settings.model == "lgcp"
        self.checks: dict[str, Any] | None = None  # kept beside the tree, as check.json

    @cached_property
    def field(self) -> Field:
        return record.get_field(self.tree)

    @cached_property
    def summary(self) -> dict[str, Any]:
        return record.get_json(self.tree, "summary")

    @cached_property
    def priors(self) -> dict[str, Any]:
        stored = record.get_json(self.tree, "priors")
        return {name: decode_prior(prior) for name, prior in stored.items()}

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
    def udgs(self) -> UDGSample:
        return UDGSample.of(self.draws)

    @cached_property
    def setup(self) -> Setup:
        derived = record.get_arrays(self.tree, "constant_data")
        return make_setup(self.field, self.settings.marks, self.own_marks, derived)

    @cached_property
    def parameters(self) -> Parameters:
        return as_parameters(self.setup, self.draws)

    @cached_property
    def intensity(self) -> Map:
        if self.is_lgcp:
            x, y, inside, fields = self._gaussian_field()
            return Map(x, y, np.where(inside, np.exp(fields).mean(axis=0), np.nan))
        prior_number = prior_mean(self.priors["expected_udgs"])
        return scaled_intensity(self.udgs, self.field.window, self.udg_radius, prior_number)

    @property
    def model_name(self) -> str:
        if self.is_lgcp:
            return "log-Gaussian Cox process"
        return f"marks: {', '.join(self.settings.marks)}" if self.settings.marks else "no marks"

    @property
    def udg_radius(self) -> float:
        return median(self.priors["udg_radius"])

    @property
    def title(self) -> str:
        return f"{self.field.name or 'Field'} ({self.model_name})"

    @property
    def map_meaning(self) -> str:
        return "Posterior mean of exp(U)" if self.is_lgcp else "UDG intensity, posterior over prior"

    def candidate(self, number: int) -> Row:
        if number not in range(1, len(self.candidates) + 1):
            raise InputError(
                f"There is no candidate {number}: this fit has {len(self.candidates)}."
            )
        return self.candidates[int(number) - 1]

    def candidate_udgs(self, number: int) -> np.ndarray:
        """The places in `udgs` of the UDGs in one candidate's disc."""
        row = self.candidate(number)
        return self.udgs.near((row["x"], row["y"]), self.udg_radius)

    def spread_draws(self, count: int) -> list[Parameters]:
        """So many draws, evenly spaced through all the chains."""
        places = np.linspace(0, self.udgs.n_draws - 1, count).astype(int)
        spaced = zip(*np.unravel_index(places, self.udgs.shape), strict=True)
        return [
            Parameters(*(part[chain, draw] for part in self.parameters)) for chain, draw in spaced
        ]

    def regions(self, held_out: bool) -> DrawnRegions:
        if self.is_lgcp:
            return excursion_regions(*self._gaussian_field(), held_out)
        return centre_regions(self.udgs, self.field.window, self.udg_radius, held_out)

    def require_cluster_process(self, what: str) -> None:
        if self.is_lgcp:
            raise InputError(
                f"{what} needs a fit of the cluster process, and this one is of the LGCP."
            )

    def _gaussian_field(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        x, y, inside, fields = (
            self.tree["gaussian_field"][n].to_numpy() for n in ("x", "y", "inside", "log_excess")
        )
        return x, y, inside, fields
