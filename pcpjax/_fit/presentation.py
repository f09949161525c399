"""The part of a model that says how its fits are shown."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np
from astropy.table import Table

from pcpjax._analysis.intensity_map import Map, scaled_intensity
from pcpjax._analysis.regions import DrawnRegions, centre_regions
from pcpjax._errors import InputError
from pcpjax._fit.flags import add_flags
from pcpjax._fit.tables import PosteriorSummary, candidate_table, member_table
from pcpjax._process.cluster_number import prior_mean
from pcpjax._result.estimates import Estimates
from pcpjax._result.scanned import ScannedField
from pcpjax._result.settings import Settings
from pcpjax._result.views import StoredFit


class FigureKind(NamedTuple):
    """`draw(subject, axes, **options)`, the figure's size in inches, and its number of axes."""

    draw: Callable[..., Any]
    size: tuple[float, float]
    panels: int = 1


class Presentation:
    """Words, tables and figures. The defaults suit a process of Sérsic clusters.

    Attributes:
        source, host: The words for a row of the catalogue, and for what is searched for.
        member, cluster: The words for a point of a cluster, and for a cluster that is born.
        host_labels: The traits that a card shows of a candidate, with their labels.
        map_meaning, least_map_top: The label of its map, and the least end of the colour scale.
        headline_draw: The draw that is compared between chains, with its label.
    """

    source, host = "GC", "UDG"
    member, cluster = "GC", "UDG"
    host_labels: ClassVar[dict[str, str]] = {"count": "GC count", "radius": "Scale radius"}
    map_meaning, least_map_top = "UDG intensity, posterior over prior", 10.0
    headline_draw = ("n_udg", "UDG number")

    def label(self, settings: Settings) -> str:
        return f"{settings.model} model"

    @property
    def members_heading(self) -> str:
        return f"{self.member[0].upper()}{self.member[1:]}s"

    def tables(self, found: PosteriorSummary, estimates: Estimates) -> tuple[Table, Table]:
        """Return the candidates and the members."""
        candidates = candidate_table(found)
        add_flags(found, candidates)
        return candidates, member_table(found)

    def doubts(self, found: PosteriorSummary, candidates: Table) -> list[str]:
        """Say where the draws show that the data contradict the model."""
        return []

    def column_notes(self, radius: str) -> list[str]:
        """Say what the columns of its candidates mean, given the radius of their discs."""
        return [
            f"Probability: the chance of a {self.host} centred within {radius} of this place.",
            "Odds gain: how many times the data raised those odds (the Bayes factor).",
            f"{self.members_heading} and Size: its {self.member}s in the catalogue, and the radius "
            "that holds half, if real.",
        ]

    def intensity(self, fit: StoredFit) -> Map:
        expected = prior_mean(fit.priors["expected_udgs"])
        return scaled_intensity(fit.clusters, fit.field.window, fit.udg_radius, expected)

    def regions(self, fit: StoredFit, held_out: bool) -> DrawnRegions:
        return centre_regions(fit.clusters, fit.field.window, fit.udg_radius, held_out)

    def host_priors(self, fit: StoredFit) -> dict[str, np.ndarray]:
        """Return quantiles of the prior of each of `host_labels`, to set a candidate against."""
        shares = np.linspace(0, 1, 20_002)[1:-1]
        return {name: fit.priors[f"udg_{name}"].quantile(shares) for name in self.host_labels}

    def fit_profile(self, fit: StoredFit, candidate: int, method: str) -> Table:
        raise InputError(
            "A gradient fit is of the paper's model. The candidates' table has this fit's profiles."
        )

    def figure_kinds(self) -> dict[str, FigureKind]:
        """Return the figures that only this model can draw."""
        return {}

    def figures(self, fit: StoredFit) -> list[str]:
        """Name the figures that this fit's folder has beside the map."""
        return []

    def scan_figures(self, scanned: ScannedField) -> list[str]:
        """Name the `figure_kinds` that can be drawn of a scanned field."""
        return []
