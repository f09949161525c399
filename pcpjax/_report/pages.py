"""report.html, of a fit or of a survey: one file that opens offline."""

import shlex
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from pcpjax._field.describe import facts
from pcpjax._report import wording
from pcpjax._report.cards import card, data_uri
from pcpjax._report.grouping import grouped
from pcpjax._report.verdicts import verdicts
from pcpjax._result.fitted import Fitted
from pcpjax._result.settings import BUILT_IN_MARKS
from pcpjax._result.surveyed import Surveyed
from pcpjax._version import __version__

_MOST_CARDS, _MOST_SURVEY_CARDS, _MOST_ROWS = 60, 20, 500


@cache
def _templates() -> Environment:
    loader = PackageLoader("pcpjax._report")
    return Environment(
        loader=loader,
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def fit_page(fitted: Fitted, pictures: Mapping[str, bytes]) -> str:
    """The report of one fit, around its figures as PNG."""
    field, summary, listed = fitted.field, fitted.summary, fitted.candidates
    carded = listed[:_MOST_CARDS] if fitted.method.has_hosts else []
    return (
        _templates()
        .get_template("fit.html")
        .render(
            version=__version__,
            title=field.name or "Field",
            subtitle=f"{wording.counted(len(field), fitted.method.source)}, {fitted.model_name}",
            headline=wording.headline(fitted),
            converged=summary["converged"],
            convergence=wording.convergence(summary),
            existence=wording.existence(summary),
            pictures={name: data_uri(png) for name, png in pictures.items()},
            rows=wording.candidate_rows(listed[:_MOST_ROWS], field),
            total=len(listed),
            notes=wording.column_notes(fitted),
            cards=[card(fitted, row["id"], row) for row in carded],
            verdicts=verdicts(fitted.checks or {}),
            has_hosts=fitted.method.has_hosts,
            facts=facts(field),
            notices=summary["notices"],
            priors=[(name, str(prior)) for name, prior in fitted.priors.items()],
            command=_command("fit", field._origin, summary["settings"]),
            python=_python(summary["settings"]),
            versions=", ".join(f"{name} {number}" for name, number in summary["versions"].items()),
            precision=summary["precision"],
        )
    )


def survey_page(surveyed: Surveyed, picture: bytes, open_tile: Callable[[str], Fitted]) -> str:
    summary, listed, tiles = surveyed.summary, surveyed.candidates, surveyed.tiles
    worst_first = tiles[np.argsort(tiles["state"] == "converged", kind="stable")][:_MOST_ROWS]
    inputs, options = (
        [origin[0] for origin in summary["inputs"] if origin],
        summary["inputs"][0][1:],
    )
    return (
        _templates()
        .get_template("survey.html")
        .render(
            version=__version__,
            title=f"Survey of {surveyed.mosaic.name}",
            subtitle=wording.survey_size(summary),
            headline=wording.survey_headline(listed),
            converged=summary["converged"],
            convergence=wording.survey_state(summary),
            pictures={"map": data_uri(picture)},
            rows=wording.candidate_rows(
                listed[:_MOST_ROWS], surveyed.mosaic if summary["n_fields"] == 1 else None
            ),
            total=len(listed),
            notes=wording.SURVEY_NOTES,
            cards=[
                card(open_tile(row["tile"]), row["tile_id"], row)
                for row in listed[:_MOST_SURVEY_CARDS]
            ],
            tiles=wording.tile_rows(worst_first),
            notices=grouped(summary["notices"]),
            command=_command("survey", inputs and inputs + options, summary["settings"]),
        )
    )


def notebook_view(fitted: Fitted, picture: bytes) -> str:
    return (
        _templates()
        .get_template("notebook.html")
        .render(
            title=fitted.field.name or "Field",
            headline=f"{wording.headline(fitted)} {wording.convergence(fitted.summary)}",
            rows=wording.candidate_rows(fitted.candidates[:10], fitted.field),
            picture=data_uri(picture),
        )
    )


def _command(name: str, origin: list[str], settings: Mapping[str, Any]) -> str | None:
    """The command that repeats a run, if its input was files and its marks the built-in ones."""
    if not origin or not set(settings["marks"]) <= set(BUILT_IN_MARKS):
        return None
    options = {**settings, "marks": ",".join(settings["marks"]) or "none"}
    if name == "survey":
        del options["sampler"]
    flags = [
        part
        for key, value in options.items()
        if value is not None
        for part in (f"--{key.replace('_', '-')}", str(value))
    ]
    return shlex.join(["pcpjax", name, *origin, *flags, "-o", "again"])


def _python(settings: Mapping[str, Any]) -> str:
    arguments = "".join(
        f"\n    {key}={value!r}," for key, value in settings.items() if value is not None
    )
    return (
        'import pcpjax as pcp\n\nfield = pcp.load("posterior.nc").field\n'
        f"result = pcp.fit(\n    field,{arguments}\n)"
    )
