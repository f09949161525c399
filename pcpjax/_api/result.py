"""The result of a fit."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr
from astropy.table import Table

from pcpjax._analysis.intensity_map import Map
from pcpjax._api.progress import progress_bar
from pcpjax._field.field import Field
from pcpjax._files import refuse_to_overwrite
from pcpjax._fit.context import Context
from pcpjax._fit.fitted import Fitted
from pcpjax._fit.run import run_fit
from pcpjax._fit.store import POSTERIOR
from pcpjax._output.folder import Outputs, write_result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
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
        """What summary.json holds: convergence, existence probabilities, settings and notices."""
        return self._fitted.summary

    @property
    def converged(self) -> bool:
        return self.summary["converged"]

    @property
    def datatree(self) -> xr.DataTree:
        """The draws in ArviZ's schema, with the data and everything else that is saved."""
        return self._fitted.tree

    @property
    def field(self) -> Field:
        return self._fitted.field

    @property
    def intensity(self) -> Map:
        """The posterior intensity of UDG centres over the prior's, as `x`, `y` and `values`."""
        return self._fitted.intensity

    def plot(self, ax: "Axes | None" = None, *, image: StrPath | None = None, frame: str | None = None) -> "Figure":
        """Draw the map.

        Args:
            image: A FITS image to put underneath.
            frame: "sky" for north up and east left, or "flat" for x and y. By default the sky,
                where it is known.
        """
        from pcpjax._plots.maps import MAP_SIZE, plot_map
        from pcpjax._plots.style import new_axes

        ax = ax or new_axes(MAP_SIZE, shown=True)
        return plot_map(self._fitted, ax, Path(image) if image else None, frame)

    def save(
        self,
        folder: StrPath,
        *,
        overwrite: bool = False,
        report: bool = True,
        table_format: str = "ecsv",
        pdf: bool = False,
        image: StrPath | None = None,
    ) -> None:
        """Write the result folder.

        Args:
            report: Whether to draw the figures and write report.html.
            table_format: "fits", "votable" or "csv", to write the tables that way beside ECSV.
            pdf: Whether to write the figures as PDF too.
            image: A FITS image to put under the map.
        """
        refuse_to_overwrite(Path(folder) / POSTERIOR, overwrite)
        outputs = Outputs(report, table_format, pdf, Path(image) if image else None)
        write_result(self._fitted, Path(folder), outputs)

    def extend(self, *, ess: int, max_draws: int | None = None, progress: bool = True) -> "Result":
        """A new result with these draws and more, enough for a higher ESS."""
        fitted = self._fitted
        settings = replace(fitted.settings, ess=ess, max_draws=max_draws)
        with progress_bar(progress) as report:
            return Result(run_fit(fitted.field, settings, Context(report), fitted.own_marks, fitted.tree))

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return f"Result({self.field.name!r}, {len(self.candidates)} candidates, {state})"
