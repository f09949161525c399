"""Commands that take a saved result: `check`, `evaluate`, `calibrate` and `profile`."""

import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from pcpjax._cli import shared
from pcpjax._cli.compilation_cache import use_compilation_cache
from pcpjax._errors import InputError, naming
from pcpjax._options import Batch, Calibration, Outputs, keywords

if TYPE_CHECKING:
    from pcpjax._api.result import Result
    from pcpjax._api.scanning import Scan
    from pcpjax._owner import OwnedFolder

Saved = Annotated[Path, Argument(metavar="DIR", help="The folder of a fit.")]
FitOrScan = Annotated[Path, Argument(metavar="DIR", help="The folder of a fit or of a scan.")]
Workers = Annotated[
    int | None, Option(help="For a scan: local processes; by default, up to one for each core.")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="For a scan: run on this Dask scheduler instead.")
]


def check(
    folder: FitOrScan,
    as_json: shared.AsJson = False,
    no_report: shared.NoReport = False,
    pdf: shared.Pdf = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Check a fit's convergence, its sensitivity to the priors, and its predictions.

    A scan is run again with other distances, cuts, bands and priors, to see how its list moves.

    Exits 3 if the chains have not converged, or if the data contradict the model.
    """
    from pcpjax._api.scanning import Scan
    from pcpjax._cli.printing import print_checks
    from pcpjax._output.folder import CHECK_FIGURES, CHECKS, claim_update, update_result

    outputs = Outputs(not no_report, pdf=pdf)
    with open_result(folder) as (stored, owned):
        if isinstance(stored, Scan):
            batch = Batch(workers=workers, scheduler=scheduler)
            _check_scan(stored, owned, outputs, batch, as_json)
            return
        result = _as_fit(stored, folder)
        owned.claim([CHECKS])
        claim_update(owned, outputs, [], CHECK_FIGURES)
        with naming(owned.path):
            checks = result.check()
        update_result(result._fitted, owned, outputs, with_draws=False)
    if as_json:
        print(json.dumps(checks, indent=2))
    else:
        print_checks(result._fitted)
    if not checks["convergence"]["converged"] or result._fitted.warnings:
        raise Exit(shared.NOT_CONVERGED)


def _check_scan(
    scan: "Scan", owned: "OwnedFolder", outputs: Outputs, batch: Batch, as_json: bool
) -> None:
    from pcpjax._cli import printing
    from pcpjax._report.census import describe_variations

    with _updating(scan, owned, outputs, ["variations"], []):
        table = scan._check_in(owned, batch)
    if as_json:
        rows = [{name: row[name].item() for name in table.colnames} for row in table]
        rows = [{name: v if v == v else None for name, v in row.items()} for row in rows]
        print(json.dumps({"variations": rows}, indent=2))
    else:
        printing.print_sections(describe_variations(scan._surveyed))
        printing.print_whereabouts(owned.path)


@contextmanager
def _updating(
    scan: "Scan", owned: "OwnedFolder", outputs: Outputs, tables: list[str], figures: list[str]
) -> Iterator[None]:
    """Claim the files of a scan's analysis before the work, and write them after it."""
    from pcpjax._census.work import remove_work
    from pcpjax._output.folder import claim_update
    from pcpjax._output.survey_folder import update_survey

    claim_update(owned, outputs, ["candidates", "targets", *tables], figures)
    with naming(owned.path):
        yield
    update_survey(scan._surveyed, owned, outputs)
    remove_work(owned)


@shared.with_flags
def calibrate(
    folder: FitOrScan,
    *,
    asked: Calibration = Calibration(),
    workers: Workers = None,
    scheduler: Scheduler = None,
    no_report: shared.NoReport = False,
    pdf: shared.Pdf = False,
) -> None:
    """Add false-alarm probabilities to the candidates, and measure the completeness.

    A scan gets its selection function and its corrected abundance too. After Ctrl-C, the same
    command goes on with it.
    """
    from pcpjax._api.scanning import Scan
    from pcpjax._cli import printing
    from pcpjax._output.folder import claim_update, update_result
    from pcpjax._report.census import describe_calibration
    from pcpjax._result.selection import CALIBRATION_TABLES, SELECTION_FIGURES

    outputs, plants = Outputs(not no_report, pdf=pdf), asked.injections > 0
    with open_result(folder) as (result, owned):
        if isinstance(result, Scan):
            tables = [*CALIBRATION_TABLES] if plants else ["false_alarms"]
            with _updating(result, owned, outputs, tables, [*SELECTION_FIGURES] * plants):
                result._calibrate_in(owned, asked, Batch(workers=workers, scheduler=scheduler))
        else:
            result, injected = _as_fit(result, folder), ["completeness"] * plants
            claim_update(owned, outputs, ["candidates", *injected], ["false_alarm", *injected])
            with naming(owned.path):
                result.calibrate(**keywords(asked))
            update_result(result._fitted, owned, outputs, with_draws=True)
    if result.completeness is not None:
        printing.print_completeness(result.completeness)
    if isinstance(result, Scan):
        printing.print_sections(describe_calibration(result._surveyed))
        printing.print_survey(result._surveyed, owned.path)
    else:
        printing.print_result(result._fitted)
        printing.print_whereabouts(owned.path)


def evaluate(
    folders: Annotated[
        list[Path], Argument(metavar="DIR...", help="The folders of fits with known UDGs.")
    ],
    paper: Annotated[
        bool,
        Option("--paper", help="Score regions on the draws that chose them, as the paper does."),
    ] = False,
    area: Annotated[
        float | None, Option(help="Also give the region of this share of the area.")
    ] = None,
    confidence: Annotated[
        float | None, Option(help="Also give the region of this confidence.")
    ] = None,
    output: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            metavar="DIR",
            help="Where to draw the comparison.  [default: the first DIR]",
        ),
    ] = None,
    as_json: shared.AsJson = False,
    no_report: shared.NoReport = False,
    pdf: shared.Pdf = False,
) -> None:
    """Score fits against their known UDGs, side by side, and draw their detection regions."""
    from pcpjax._api.fitting import find_result
    from pcpjax._cli.printing import print_scores
    from pcpjax._output.comparison import claim_comparison, write_comparison
    from pcpjax._output.opening import open_folder

    places = [find_result(folder).parent for folder in folders]
    with ExitStack() as stack:
        if not no_report:
            places.append(output or places[0])
            distinct = {place.resolve(): place for place in places}
            locked = {key: stack.enter_context(open_folder(at)) for key, at in distinct.items()}
            *owned, compared = (locked[place.resolve()] for place in places)
            claim_comparison(owned, area is not None or confidence is not None, compared, pdf)
        scores, asked, rows = _score_fits(folders, paper, area, confidence)
        if not no_report:
            write_comparison(scores, owned, asked, compared, pdf)
    if as_json:
        print(json.dumps(rows, indent=2))
    else:
        print_scores(rows, paper)


def _score_fits(
    folders: list[Path], paper: bool, area: float | None, confidence: float | None
) -> tuple[list, list, list[dict[str, Any]]]:
    """Return each fit's score, the region that was asked for, and its row to print."""
    from pcpjax._analysis.regions import PAPERS_AREAS, select_region
    from pcpjax._followup.evaluation import score, score_table

    fits = [_as_fit(_load(folder), folder)._fitted for folder in folders]
    scores = [score(str(at), fit, None, not paper) for at, fit in zip(folders, fits, strict=True)]
    wanted = [(share, None) for share in (*PAPERS_AREAS, area) if share is not None]
    rows, table, asked = [], score_table(scores), []
    for row, fitted, folder in zip(table, fits, folders, strict=True):
        with naming(folder):
            nested = fitted.regions(not paper)
            regions = [
                select_region(nested, *pair)
                for pair in wanted + [(None, confidence)] * (confidence is not None)
            ]
        asked.append(regions[-1] if len(regions) > len(PAPERS_AREAS) else None)
        found = [{"area": region.area, "confidence": region.confidence} for region in regions]
        rows.append({name: row[name].item() for name in table.colnames} | {"regions": found})
    return scores, asked, rows


def profile(
    folder: Saved,
    candidate: Annotated[int, Option(help="The candidate's id.")] = 1,
    method: Annotated[
        str, Option(metavar="KIND", help="map, or mle for maximum likelihood.")
    ] = "map",
    no_report: shared.NoReport = False,
    pdf: shared.Pdf = False,
) -> None:
    """Fit one candidate's Sersic profile by gradients, beside its posterior."""
    from pcpjax._cli.printing import print_profile
    from pcpjax._output.folder import name_pictures, picture_files
    from pcpjax._output.formats import name_tables, table_files

    name = f"profile-{candidate}-{method}"
    with open_result(folder) as (stored, owned):
        result = _as_fit(stored, folder)
        owned.claim(name_tables([name]) + name_pictures([name] * (not no_report), pdf))
        with naming(owned.path):
            table = result.fit_profile(candidate, method=method)
        files = table_files({name: table})
        if not no_report:
            from pcpjax._plots.figures import figure

            drawn = figure(result._fitted, "profile", candidate=candidate, method=method)
            files |= picture_files({name: drawn}, pdf)
        owned.write(files)
    print_profile(table)


@contextmanager
def open_result(path: Path, *given: Any) -> "Iterator[tuple[Any, OwnedFolder]]":
    """Lock a result's folder, and give what `load` returns with the folder's owner.

    Args:
        given: As for `open_folder`.
    """
    from pcpjax._api.fitting import find_result
    from pcpjax._output.opening import open_folder

    with open_folder(find_result(path).parent, *given) as owned:
        yield _load(path), owned


def _load(path: Path) -> Any:
    from pcpjax._api.fitting import load

    use_compilation_cache()
    if path.is_file() and path.name not in ("posterior.nc", "survey.nc"):
        raise InputError(f"{path}: give the folder that a fit wrote.")
    return load(path)


def _as_fit(stored: Any, path: Path) -> "Result":
    from pcpjax._api.result import Result

    if not isinstance(stored, Result):
        raise InputError(
            f"{path} is a survey or a scan. Give the folder of one of its tiles, under tiles/; a "
            "scan has one for each refined candidate."
        )
    return stored
