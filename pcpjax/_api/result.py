"""The result of a fit."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr
from astropy.table import Table

from pcpjax._analysis.arviz_calls import for_arviz
from pcpjax._analysis.intensity_map import Map
from pcpjax._analysis.regions import DetectionRegion, select_region
from pcpjax._api.keeping import keep_analyses
from pcpjax._api.lighting import light_fit
from pcpjax._api.progress import progress_bar
from pcpjax._field.field import Field
from pcpjax._fit.context import Context, silent
from pcpjax._fit.fitted import Fitted
from pcpjax._fit.run import run_fit
from pcpjax._followup.calibration import calibrated
from pcpjax._followup.checks import checks_of
from pcpjax._options import Calibration, Outputs, spread
from pcpjax._output.folder import claim_result, write_result
from pcpjax._output.opening import open_folder
from pcpjax._result.record import get_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

StrPath = str | PathLike[str]


class Result:
    """What `fit` and `load` return."""

    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted

    @property
    def candidates(self) -> Table:
        """The candidate UDGs, strongest first."""
        return self._fitted.candidates

    @property
    def members(self) -> Table:
        """Each GC's likeliest host, and its membership probabilities."""
        return self._fitted.members

    @property
    def summary(self) -> dict[str, Any]:
        """Convergence, existence probabilities, settings and notices, as in summary.json."""
        return self._fitted.summary

    @property
    def converged(self) -> bool:
        """Whether the ESS and R-hat were met."""
        return self.summary["converged"]

    @property
    def datatree(self) -> xr.DataTree:
        """The draws in ArviZ's schema, with the data and everything else that is saved."""
        return self._fitted.tree

    def to_arviz(self) -> Any:
        """The draws as the installed ArviZ takes them: InferenceData, or from 1.0 a DataTree.

        The UDGs' own parameters, which are stored by slot, are left to `datatree`.
        """
        return for_arviz(self.datatree)

    @property
    def field(self) -> Field:
        """The field as it was fitted."""
        return self._fitted.field

    @property
    def intensity(self) -> Map:
        """The posterior intensity of UDG centres over the prior's, as `x`, `y` and `values`."""
        return self._fitted.intensity

    @property
    def completeness(self) -> Table | None:
        """The share of injected UDGs that were found, once `calibrate` has run."""
        return (
            get_table(self.datatree, "completeness")
            if "completeness" in self.datatree.children
            else None
        )

    def detection_region(
        self, *, area: float | None = None, confidence: float | None = None, held_out: bool = True
    ) -> DetectionRegion:
        """The best region of a given share of the area, or of a given confidence.

        Args:
            area, confidence: One or the other, from 0 to 1.
            held_out: Measure the confidence on draws that did not choose the region.

        Returns:
            The cells' `x` and `y`, their `mask`, and the `area` and `confidence` that it has.
        """
        return select_region(self._fitted.regions(held_out), area, confidence)

    def check(self) -> dict[str, Any]:
        """Check convergence, the sensitivity to the priors, and the model's predictions.

        Returns what check.json holds. `save` and the report include it from then on.
        """
        return checks_of(self._fitted)

    @spread
    def calibrate(self, *, asked: Calibration = Calibration(), progress: bool = True) -> None:
        """Add `false_alarm` to the candidates, and measure `completeness`, by simulation.

        Args:
            progress: As for `fit`.
        """
        with progress_bar(progress) as report:
            self._fitted = calibrated(
                self._fitted, asked.null_fields, asked.injections, asked.seed, report
            )

    def fit_profile(self, candidate: int = 1, *, method: str = "map") -> Table:
        """A gradient fit of one candidate's Sérsic profile with errors, beside its posterior.

        Args:
            candidate: Its `id`.
            method: "map", or "mle" for the maximum likelihood of a round profile.

        Returns:
            A table with a row for each parameter. Lengths are in the unit of x and y.
        """
        return self._fitted.fit_profile(candidate, method)

    def plot(self, kind: str = "map", *, ax: Any = None, **options: Any) -> "Figure":
        """Draw a figure, and return it.

        Args:
            kind: "map", "candidate", "profile", "color", "existence", "regions", "convergence",
                "sensitivity", "predictive", "false_alarm" or "completeness"; and for the sky model,
                "photometry" or "bands".
            ax: The axes to draw on, or one for each panel.
            options: For the map, `image` (a FITS image to put underneath) and `frame` ("sky" or
                "flat"). For "candidate" and "profile", `candidate`; for "profile", `method` too.
        """
        from pcpjax._plots.figures import figure

        return figure(self._fitted, kind, ax, shown=True, **options)

    @spread
    def save(
        self, folder: StrPath, *, overwrite: bool = False, outputs: Outputs = Outputs()
    ) -> None:
        """Write the result to a folder. One that holds a result is refused without `overwrite`.

        A file that pcpjax did not write, or that has been edited since, is never replaced. With
        `image`, the saved candidates gain the columns of their light.
        """
        figures: list[str] = []
        if outputs.report:
            from pcpjax._plots.figures import available

            figures = available(self._fitted)
        with open_folder(Path(folder), self.field, outputs) as owned:
            claim_result(owned, outputs, figures, overwrite)
            write_result(light_fit(self._fitted, outputs, silent), owned, outputs)

    def extend(self, *, ess: int, max_draws: int | None = None, progress: bool = True) -> "Result":
        """Return a new result with these draws and more, and with the same calibration.

        Args:
            ess: The effective sample size to reach.
            max_draws, progress: As for `fit`.
        """
        fitted = self._fitted
        settings = replace(fitted.settings, ess=ess, max_draws=max_draws)
        with progress_bar(progress) as report:
            context, marks = Context(report), fitted.custom_marks
            longer = run_fit(fitted.model, fitted.field, settings, context, marks, fitted.tree)
        return Result(keep_analyses(longer, fitted))

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return f"Result({self.field.name!r}, {len(self.candidates)} candidates, {state})"

    def _repr_html_(self) -> str:
        from pcpjax._plots.figures import figure
        from pcpjax._plots.style import rendered
        from pcpjax._report.pages import notebook_view

        return notebook_view(self._fitted, rendered(figure(self._fitted, "map"), dpi=100))
