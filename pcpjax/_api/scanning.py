"""`scan`, and what it returns."""

import tempfile
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, nullcontext, suppress
from functools import cache, cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from astropy.table import Table

from pcpjax._api.lighting import check_images, light_survey
from pcpjax._api.progress import progress_bar
from pcpjax._api.result import StrPath
from pcpjax._api.surveying import (
    Fields,
    Survey,
    _as_list,
    _planned,
    _sources,
    _with_image_checked,
    _write,
)
from pcpjax._census.calibration import calibrate_scan
from pcpjax._census.tiles import list_fields
from pcpjax._census.variations import check_scan, rerun_fields
from pcpjax._errors import InputError, whole_number
from pcpjax._field.field import Field
from pcpjax._fit.context import silent
from pcpjax._fit.scan_members import member_table
from pcpjax._options import (
    TILE_SAMPLING,
    Batch,
    Calibration,
    Outputs,
    Reading,
    Sampling,
    keywords,
    spread,
)
from pcpjax._output.charts import Backdrops
from pcpjax._output.folder import find_only_image, image_reader
from pcpjax._output.survey_folder import list_tables, write_survey
from pcpjax._owner import OwnedFolder, own_folder
from pcpjax._report.wording import counted
from pcpjax._result.selection import SelectionFunction
from pcpjax._result.settings import Settings
from pcpjax._result.store import POSTERIOR
from pcpjax._result.surveyed import LISTED_MEMBERS, TILES, Surveyed
from pcpjax._scan.chosen import check_ids, refine_chosen
from pcpjax._scan.run import run_scan
from pcpjax._survey.fields import Source
from pcpjax._survey.run import Plan
from pcpjax._wide.reopening import (
    READ_FROM,
    open_pixels,
    record_reading,
    reopen_survey,
    rerun_survey,
)
from pcpjax._wide.run import run_wide_scan
from pcpjax._wide.survey import WideSurvey, open_wide
from pcpjax._wide.work import PIXELS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Scan(Survey):
    """What `scan` returns, and `load` for its folder. It has all that a `Survey` has.

    `tiles` has a row for each field, and one for the cutout of each refined candidate.
    """

    def __init__(self, surveyed: Surveyed, folder: StrPath | None = None) -> None:
        super().__init__(surveyed)
        # The cutouts' fits are in the folder that it came from, or else held here by file name.
        self._folder = None if folder is None else Path(folder).resolve()
        self._cutouts: dict[str, bytes] = {}
        self._wide: WideSurvey | None = None  # as it was opened, if this process scanned it

    @property
    def targets(self) -> Table:
        """The faint candidates that are no known galaxy, in order, with an `fdr` of their own."""
        return self._surveyed.targets

    @cached_property
    def members(self) -> Table:
        """A row for each source, with its likeliest host and its membership probabilities.

        A wide survey has only the sources that are likely members of a candidate.
        """
        if self._surveyed.is_wide:
            return self._surveyed.extras[LISTED_MEMBERS]
        return member_table(self._surveyed.scanned)

    @property
    def completeness(self) -> Table | None:
        """The share of injected hosts that were found, once `calibrate` has run."""
        return self._surveyed.extras.get("completeness")

    @property
    def set_aside(self) -> Table | None:
        """The groups that a clump, a ring or a line explains better than a host does.

        It is None for a scan that was stored before there was such a table.
        """
        return self._surveyed.extras.get("set_aside")

    @property
    def distances(self) -> Table | None:
        """The hosts in each of twelve shells, if the distance is a range."""
        return self._surveyed.extras.get("distances")

    @property
    def injections(self) -> Table | None:
        """Each host that `calibrate` planted, with the probability that it was listed with."""
        return self._surveyed.extras.get("injections")

    @property
    def false_alarms(self) -> Table | None:
        """After `calibrate`, the false candidates that scrambles give, beside those promised."""
        return self._surveyed.extras.get("false_alarms")

    @property
    def abundance(self) -> Table | None:
        """After `calibrate`, the density of faint hosts, corrected for the selection."""
        return self._surveyed.extras.get("abundance")

    @spread
    def calibrate(
        self,
        *,
        asked: Calibration = Calibration(),
        workers: int | None = None,
        scheduler: Any = None,
        progress: bool = True,
    ) -> None:
        """Measure the false alarms and the selection function, in the scan's own catalogue.

        The numbers count over all the fields together. A wide scan reads its catalogue again.
        Nothing is written until `save`.

        Args:
            workers, scheduler, progress: As for `scan`.
        """
        with tempfile.TemporaryDirectory() as path, own_folder(Path(path)) as owned:
            self._calibrate_in(owned, asked, Batch(workers=workers, scheduler=scheduler), progress)

    def _calibrate_in(
        self, folder: OwnedFolder, asked: Calibration, batch: Batch, progress: bool = True
    ) -> None:
        surveyed, plan = self._surveyed, Plan(folder, None, batch.workers, batch.scheduler)
        with progress_bar(progress) as report, ExitStack() as stack:
            if surveyed.is_wide:
                has_work = self._folder and (self._folder / PIXELS).is_dir()
                work = (self._folder if self._folder and has_work else folder.path) / PIXELS
                survey = self._wide or reopen_survey(surveyed)
                tiles, plan = stack.enter_context(open_pixels(survey, surveyed, work, plan, report))
            else:
                tiles = list_fields(surveyed)
            super().__init__(calibrate_scan(surveyed, tiles, asked, plan, report))

    def detection_probability(
        self,
        total_count: Any,
        half_number_radius_kpc: Any,
        distance: Any = None,
        ra: Any = None,
        dec: Any = None,
    ) -> Any:
        """Return the chance that such a host is listed above 0.5, once `calibrate` has run.

        The arguments may be arrays that broadcast. Beyond the ranges that were planted, the chance
        is NaN, with a warning.

        Args:
            total_count: The host's expected GCs of all luminosities, from 2 to 300.
            half_number_radius_kpc: The radius that holds half of them, from 0.4 to 7.
            distance: In Mpc, or a quantity. A scan over a range of distances needs it.
            ra, dec: In degrees. Beyond the footprint the chance is 0. With no place, it is the mean
                over the footprint.
        """
        function = SelectionFunction.restore(self.summary, self._surveyed.extras)
        return function.predict(total_count, half_number_radius_kpc, distance, ra, dec)

    def check(
        self, *, workers: int | None = None, scheduler: Any = None, progress: bool = True
    ) -> Table:
        """Scan again under other choices, and add `probability_least` to the candidates.

        Those are the distance 10% off, a brighter cut, each band left out, and other priors.
        Nothing is written until `save`.

        Args:
            workers, scheduler, progress: As for `scan`.

        Returns:
            A row for each variation, with how the list and the abundance move.
        """
        with tempfile.TemporaryDirectory() as path, own_folder(Path(path)) as owned:
            return self._check_in(owned, Batch(workers=workers, scheduler=scheduler), progress)

    def _check_in(self, folder: OwnedFolder, batch: Batch, progress: bool = True) -> Table:
        surveyed, plan = self._surveyed, Plan(folder, None, batch.workers, batch.scheduler)
        rerun = partial(rerun_fields, surveyed)
        if surveyed.is_wide:
            rerun = partial(rerun_survey, self._wide or reopen_survey(surveyed))
        with progress_bar(progress) as report:
            super().__init__(check_scan(surveyed, rerun, plan, report))
        return self._surveyed.extras["variations"]

    @spread
    def refine(
        self,
        ids: int | Iterable[int],
        *,
        sampling: Sampling = TILE_SAMPLING,
        workers: int | None = None,
        scheduler: Any = None,
        progress: bool = True,
    ) -> None:
        """Sample these faint candidates on cutouts, and give their rows the sampler's figures.

        The list is sorted anew, but every candidate keeps its id, its place and its name. Nothing
        is written until `save`.

        Args:
            ids: Of the candidates.
            workers, scheduler, progress: As for `scan`.
        """
        with tempfile.TemporaryDirectory() as path, own_folder(Path(path)) as owned:
            self._refine_in(
                owned, ids, sampling, Batch(workers=workers, scheduler=scheduler), progress
            )
            self._cutouts |= _read_cutouts(self._surveyed, owned.path)

    def _refine_in(
        self, folder: OwnedFolder, ids: Any, sampling: Sampling, batch: Batch, progress: bool = True
    ) -> None:
        ids, settings = check_ids(self._surveyed, ids), Settings(model="sky", **keywords(sampling))
        plan = Plan(folder, None, batch.workers, batch.scheduler)
        with progress_bar(progress) as report:
            super().__init__(refine_chosen(self._surveyed, ids, settings, plan, report))

    @spread
    def save(
        self, folder: StrPath, *, overwrite: bool = False, outputs: Outputs = Outputs()
    ) -> None:
        """Write the scan to a folder. One that holds a result is refused without `overwrite`.

        A file that pcpjax did not write, or that has been edited since, is never replaced. With
        `image`, the saved candidates gain the columns of their light, and the charts show it.
        """
        surveyed, place = self._surveyed, Path(folder).resolve()
        cutouts = _read_cutouts(surveyed, self._folder) | self._cutouts
        check_images(outputs, [one.field for one in surveyed.scanned])
        asked = ["save", [one.field for one in surveyed.scanned]]
        # In its own folder, the work that a later scan could go on from is kept.
        batch = Batch(overwrite=overwrite, resume=overwrite and place == self._folder)
        with _planned(folder, asked, list_tables(surveyed), batch, outputs) as plan:
            for name, content in cutouts.items():
                if not plan.owner.may_reuse(name) or (place / name).read_bytes() != content:
                    plan.owner.keep(name, content)
            write_survey(light_survey(surveyed, outputs, silent), plan.owner, outputs)

    def plot(
        self, *, candidate: int | None = None, image: Any = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw the map, or a candidate's finding chart, and return the figure.

        Args:
            candidate: The id of the candidate whose chart to draw.
            image: FITS images, or folders of them, to put under a chart.
            ax: The axes to draw on.
        """
        if candidate is None:
            if image is not None:
                raise InputError("An image goes under a finding chart. Give 'candidate' too.")
            return super().plot(ax=ax)
        from pcpjax._plots.chart import Chart, draw_chart

        chart = Chart(self._surveyed, self._surveyed.find_candidate(candidate))
        check_images(outputs := Outputs(image=image), [chart.field] if chart.sources else [])
        return draw_chart(chart, Backdrops(outputs), ax, shown=True)

    def __repr__(self) -> str:
        counts = (self.summary["n_fields"], len(self.candidates), len(self.targets))
        said = ", ".join(map(counted, counts, ("field", "candidate", "target")))
        return f"Scan({said}{'' if self.converged else ', NOT complete'})"

    def _repr_html_(self) -> str:
        from pcpjax._report.pages import scan_view

        return scan_view(self._surveyed)


def _read_cutouts(surveyed: Surveyed, folder: Path | None) -> dict[str, bytes]:
    """Return the fits of a scan's cutouts that are in this folder, by file name."""
    names = (f"{TILES}/{key}/{POSTERIOR}" for key in surveyed.tiles["tile"] if key)
    return {n: (folder / n).read_bytes() for n in names if folder and (folder / n).is_file()}


@spread
def scan(
    fields: Fields,
    folder: StrPath | None = None,
    *,
    refine: int = 0,
    priors: Mapping[str, Any] | None = None,
    reading: Reading = Reading(),
    sampling: Sampling = TILE_SAMPLING,
    batch: Batch = Batch(),
    outputs: Outputs = Outputs(),
    progress: bool = True,
) -> Scan:
    """List the sky model's candidates in many fields or a wide one, with no Markov chain.

    A field that cannot be read or scanned is listed in `tiles`, and does not stop the rest. An
    interrupted scan goes on from its finished fields and cutouts when it is run again.

    A folder of Parquet or FITS parts, such as a HATS catalogue, is scanned by HEALPix pixel.

    Args:
        fields: Fields, field files or catalogues; or one folder of parts.
        folder: Where to write the results. With none, nothing is written.
        refine: Sample so many of the likeliest faint candidates on cutouts. `chains`, `ess`,
            `max_draws` and `seed` are for that alone: the scan itself draws no random number.
        priors, progress: As for `fit`.

    Returns:
        A `Scan`, whose `candidates` are ranked.
    """
    fields = _as_list(fields)
    is_one_file = len(fields) == 1 and not batch.split_by and not isinstance(fields[0], Field)
    wide = open_wide(Path(fields[0]), reading, priors) if is_one_file else None  # type: ignore[arg-type]
    sources = _sources(fields, batch.split_by, reading, priors)
    settings = Settings(model="sky", **keywords(sampling))
    refine = whole_number("refine", refine, 0, 1_000_000)
    place = tempfile.TemporaryDirectory() if folder is None else nullcontext(folder)
    asked = ["scan", fields, reading, priors, settings, refine]
    sources = [(label, cache(read)) for label, read in sources]
    is_range = wide.template.frame.distance_range if wide else _has_distance_range(sources)
    tables = [
        "targets",
        "members",
        "set_aside",
        *["sky"] * bool(wide),
        *["distances"] * bool(is_range),
    ]
    with (
        place as path,
        _planned(path, asked, tables, batch, outputs) as plan,
        progress_bar(progress) as show,
    ):
        if wide:
            # A bad image stops the scan before it starts.
            image_reader(find_only_image(outputs))(wide.template)
            check_images(outputs, [])
            surveyed = run_wide_scan(wide, settings, refine, plan, show)
            surveyed.summary[READ_FROM] = record_reading(Path(fields[0]), reading, priors)  # type: ignore[arg-type]
        else:
            sources = _with_image_checked(sources, outputs)
            surveyed = run_scan(sources, settings, refine, plan, folder is not None, show)
        if folder is not None:
            surveyed = _write(surveyed, plan, outputs, show)
        else:
            surveyed = light_survey(surveyed, outputs, show)
        result = Scan(surveyed, folder)
        result._wide = wide
        if folder is None:
            result._cutouts = _read_cutouts(surveyed, plan.folder)
    return result


def _has_distance_range(sources: list[Source]) -> bool:
    """Ask the first field that can be read, as a scan takes only fields that agree in this."""
    for _, read in sources:
        with suppress(InputError):
            return bool(read().frame.distance_range)
    return False
