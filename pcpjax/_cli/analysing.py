"""Commands that take a saved fit: `check`, `evaluate`, `calibrate` and `profile`."""

import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from pcpjax._cli import shared
from pcpjax._cli.compilation_cache import use_compilation_cache
from pcpjax._errors import InputError, naming
from pcpjax._options import Calibration, Outputs, keywords

if TYPE_CHECKING:
    from pcpjax._api.result import Result
    from pcpjax._owner import OwnedFolder

Saved = Annotated[Path, Argument(metavar="DIR", help="The folder of a fit.")]


def check(
    folder: Saved,
    as_json: shared.AsJson = False,
    no_report: shared.NoReport = False,
    pdf: shared.Pdf = False,
) -> None:
    """Check a fit's convergence, its sensitivity to the priors, and its predictions.

    Exits 3 if the chains have not converged, or if the data contradict the model.
    """
    from pcpjax._cli.printing import print_checks
    from pcpjax._output.folder import CHECK_FIGURES, CHECKS, claim_update, update_result

    outputs = Outputs(not no_report, pdf=pdf)
    with open_result(folder) as (stored, owned):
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


@shared.with_flags
def calibrate(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder of a fit or of a scan.")],
    *,
    asked: Calibration = Calibration(),
    no_report: shared.NoReport = False,
    pdf: shared.Pdf = False,
) -> None:
    """Add false-alarm probabilities to the candidates, and measure the completeness."""
    from pcpjax._api.scanning import Scan
    from pcpjax._cli import printing
    from pcpjax._output.folder import claim_update, update_result
    from pcpjax._output.survey_folder import update_survey

    outputs, injected = Outputs(not no_report, pdf=pdf), ["completeness"] * (asked.injections > 0)
    with open_result(folder) as (stored, owned):
        result = stored if isinstance(stored, Scan) else _as_fit(stored, folder)
        figures = [] if isinstance(result, Scan) else ["false_alarm", *injected]
        tables = ["candidates", *["targets"] * isinstance(result, Scan), *injected]
        claim_update(owned, outputs, tables, figures)
        with naming(owned.path):
            result.calibrate(**keywords(asked))
        if isinstance(result, Scan):
            update_survey(result._surveyed, owned, outputs)
        else:
            update_result(result._fitted, owned, outputs, with_draws=True)
    if result.completeness is not None:
        printing.print_completeness(result.completeness)
    if isinstance(result, Scan):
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
