"""report.html, of a fit or of a survey: one file that opens offline."""

import base64
import hashlib
import shlex
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
from astropy.table import Row, Table
from jinja2 import Environment, PackageLoader, StrictUndefined

from pcpjax._errors import InputError
from pcpjax._field.describe import facts
from pcpjax._field.field import Field
from pcpjax._fit.fitted import Fitted
from pcpjax._fit.scan_members import Surroundings
from pcpjax._models import MODELS
from pcpjax._reading.image import Image
from pcpjax._report import census, doubts, light, wording
from pcpjax._report.cards import card, data_uri, galaxy_card, place_card, scan_card
from pcpjax._report.grouping import grouped
from pcpjax._report.method import describe_fit, describe_survey
from pcpjax._report.verdicts import verdicts
from pcpjax._result.light import Gallery, find_panels, get_gallery
from pcpjax._result.settings import BUILT_IN_MARKS
from pcpjax._result.surveyed import FINISHED, REFINED_LATER, Surveyed
from pcpjax._result.targets import is_target, name_chart
from pcpjax._version import __version__

OpenTile = Callable[[str], Fitted]
ImageOf = Callable[[Field], Image | None]

MOST_CARDS, _MOST_SURVEY_CARDS, MOST_ROWS, _MOST_SET_ASIDE = 60, 20, 500, 50
_NO_SUCH_FLAG = {
    "fit": (),
    "survey": ("sampler",),
    "scan": ("sampler", "model", "marks", "color_trend"),
    "measure": ("sampler", "model", "marks", "color_trend"),
}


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


def fit_page(fitted: Fitted, pictures: Mapping[str, bytes], image: Image | None = None) -> str:
    """The report of one fit, around its figures as PNG."""
    field, summary, listed = fitted.field, fitted.summary, fitted.candidates
    cluster, source = fitted.presentation.cluster, fitted.presentation.source
    carded = listed[:MOST_CARDS] if fitted.model.has_hosts else []
    gallery = get_gallery(fitted.tree)
    return _page(
        "fit.html",
        pictures,
        title=field.name or "Field",
        subtitle=f"{wording.counted(len(field), fitted.presentation.source)}, {fitted.model_name}",
        doubts=doubts.of_fit(fitted) + light.list_warnings(summary),
        headline=wording.headline(fitted),
        converged=summary["converged"],
        convergence=wording.convergence(summary),
        existence=wording.existence(fitted),
        rows=wording.fit_rows(fitted, MOST_ROWS),
        total=len(listed),
        notes=wording.column_notes(fitted),
        cards=[card(fitted, row["id"], row, find_panels(gallery, row) or image) for row in carded],
        verdicts=verdicts(fitted),
        has_hosts=fitted.model.has_hosts,
        facts=[(f"{source[0].upper()}{source[1:]}s", str(len(field))), *facts(field, cluster)[1:]],
        notices=[notice for notice in summary["notices"] if notice not in fitted.warnings]
        + light.list_notices(summary),
        priors=[(name, str(prior)) for name, prior in fitted.priors.items()],
        command=_command("fit", field._origin, summary["settings"]),
        python=_python(summary["settings"]),
        versions=", ".join(f"{name} {number}" for name, number in summary["versions"].items()),
        precision=summary["precision"],
        method=describe_fit(fitted),
    )


def survey_page(
    surveyed: Surveyed,
    pictures: Mapping[str, bytes],
    open_tile: OpenTile,
    image_of: ImageOf,
    files: Collection[str] = (),
) -> str:
    """Return the report of a scan or a survey. A card links to its chart, if that is in `files`."""
    summary, listed = surveyed.summary, surveyed.candidates
    mosaic = surveyed.mosaic if summary["n_fields"] == 1 else None

    def card_of(row: Row) -> dict[str, Any] | None:
        panels = find_panels(surveyed.gallery, row)
        if row["tile"] and row["tile_id"]:
            # A scan that was copied without its cutouts still has its own sources to show.
            with suppress(*[InputError] * (surveyed.command == "scan")):
                tile = open_tile(row["tile"])
                return card(tile, row["tile_id"], row, panels or image_of(tile.field))
        if (scanned := surveyed.find_scanned(row)) is None:
            return None
        near, said = Surroundings(scanned, row), summary["warnings"].get(row["field"], [])
        return scan_card(near, row["id"], row, panels or image_of(near.field), said, "galaxy")

    carded = np.isin(listed["id"], carded_rows(listed)["id"])
    if surveyed.command == "scan":  # a user who has refined a candidate wants to see it
        is_refined = listed["method"] == "mcmc"
        carded |= is_refined & (np.cumsum(is_refined & ~carded) <= _MOST_SURVEY_CARDS)
    cards = list(filter(None, map(card_of, _put_targets_first(listed[carded]))))
    for one in cards:
        one["chart"] = name if (name := f"{name_chart(one['id'])}.png") in files else ""
    targets = surveyed.targets if surveyed.command == "scan" else listed[:0]
    return _page(
        f"{surveyed.command}.html",
        pictures,
        **_of_tiles(surveyed, surveyed.command),
        title=surveyed.title,
        doubts=doubts.of_survey(surveyed) + light.list_warnings(summary),
        headline=wording.survey_headline(surveyed),
        targets=wording.candidate_rows(targets[:MOST_ROWS], mosaic) * bool(len(targets)),
        n_targets=len(targets),
        others=wording.word_others(listed) if len(targets) else "",
        rows=wording.candidate_rows(listed[:MOST_ROWS], mosaic),
        total=len(listed),
        notes=wording.survey_notes(surveyed),
        set_aside=wording.set_aside_rows(
            surveyed.extras.get("set_aside", Table())[:_MOST_SET_ASIDE]
        ),
        cards=cards,
        census=census.describe_calibration(surveyed) + census.describe_variations(surveyed),
    )


def carded_rows(listed: Table) -> Table:
    """Return the rows that get a card. The targets are what people came for."""
    return _put_targets_first(listed)[:_MOST_SURVEY_CARDS]


def _put_targets_first(listed: Table) -> Table:
    is_bright = listed["kind"] == "bright" if "kind" in listed.colnames else np.zeros(len(listed))
    return listed[np.lexsort((is_bright, ~is_target(listed)))]


def measurement_page(
    surveyed: Surveyed, pictures: Mapping[str, bytes], open_tile: OpenTile, image_of: ImageOf
) -> str:
    galaxies = surveyed.extras["galaxies"]
    tiles = ((open_tile(row["tile"]), row) for row in galaxies[:MOST_ROWS])
    return _page(
        "measurement.html",
        pictures,
        **_of_tiles(surveyed, "measure"),
        title=f"GC systems in {surveyed.mosaic.name}",
        doubts=doubts.of_survey(surveyed, calibration=False)
        + light.list_warnings(surveyed.summary),
        headline=wording.galaxy_headline(galaxies),
        rows=wording.galaxy_rows(galaxies[:MOST_ROWS]),
        total=len(galaxies),
        notes=wording.GALAXY_NOTES + light.list_notes(galaxies),
        cards=[
            galaxy_card(tile, row, find_panels(surveyed.gallery, row) or image_of(tile.field))
            for tile, row in tiles
        ],
    )


def light_page(table: Table, gallery: Gallery, summary: Mapping[str, Any]) -> str:
    """Return the report of the light at a table's places."""
    return _page(
        "light.html",
        {},
        title="Diffuse light",
        subtitle="At the places of a table",
        doubts=light.list_warnings(summary),
        headline=light.word_headline(table),
        rows=light.tabulate_places(table[:MOST_ROWS]),
        total=len(table),
        notes=light.list_notes(table),
        cards=[place_card(row, find_panels(gallery, row)) for row in table[:MOST_CARDS]],
        notices=light.list_notices(summary),
    )


def _of_tiles(surveyed: Surveyed, command: str) -> dict[str, Any]:
    summary, tiles = surveyed.summary, surveyed.tiles
    worst_first = tiles[np.argsort(np.isin(tiles["state"], FINISHED), kind="stable")][:MOST_ROWS]
    inputs = list(dict.fromkeys(origin[0] for origin in summary["inputs"] if origin))
    first = _command(command, inputs and inputs + summary["inputs"][0][1:], summary["settings"])
    fields = [one.field for one in surveyed.scanned] or [surveyed.mosaic]
    return {
        "method": describe_survey(surveyed, fields),
        "subtitle": wording.survey_size(summary),
        "converged": summary["converged"],
        "convergence": wording.survey_state(summary),
        "tiles": wording.tile_rows(worst_first),
        "notices": grouped(summary["notices"]) + light.list_notices(summary),
        "command": first
        and "\n".join([first, *map(_refine_command, summary.get(REFINED_LATER, []))]),
    }


def _page(template: str, pictures: Mapping[str, bytes], **parts: Any) -> str:
    script = _templates().get_template("table.js").render()
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return (
        _templates()
        .get_template(template)
        .render(
            version=__version__,
            pictures={name: data_uri(png) for name, png in pictures.items()},
            script=script,
            script_digest=digest,
            **parts,
        )
    )


def notebook_view(fitted: Fitted, picture: bytes) -> str:
    return (
        _templates()
        .get_template("notebook.html")
        .render(
            title=fitted.field.name or "Field",
            headline=f"{wording.headline(fitted)} {wording.convergence(fitted.summary)}",
            rows=wording.fit_rows(fitted, 10),
            notes=wording.column_notes(fitted),
            picture=data_uri(picture),
        )
    )


def scan_view(surveyed: Surveyed) -> str:
    """Return a scan's headline and its first targets, for a notebook."""
    listed = surveyed.targets or surveyed.candidates
    mosaic = surveyed.mosaic if surveyed.summary["n_fields"] == 1 else None
    said = (wording.survey_headline(surveyed), wording.survey_state(surveyed.summary))
    return (
        _templates()
        .get_template("notebook.html")
        .render(
            title=surveyed.title,
            headline=" ".join(said),
            rows=wording.candidate_rows(listed[:10], mosaic),
            notes=[wording.word_others(surveyed.candidates), *wording.survey_notes(surveyed)],
            picture="",
        )
    )


def _has_own_marks(settings: Mapping[str, Any]) -> bool:
    return not set(settings["marks"]) <= set(BUILT_IN_MARKS)


def _command(name: str, origin: list[str], settings: Mapping[str, Any]) -> str | None:
    """The command that repeats a run, if its input was files and its marks the built-in ones."""
    if not origin or _has_own_marks(settings):
        return None
    options = {**settings, "marks": ",".join(settings["marks"]) or "none"}
    for key in _NO_SUCH_FLAG[name]:
        del options[key]
    return shlex.join(["pcpjax", name, *origin, *_spell_flags(options), "-o", "again"])


def _refine_command(asked: Mapping[str, Any]) -> str:
    flags = _spell_flags({key: value for key, value in asked.items() if key != "ids"})
    return shlex.join(["pcpjax", "refine", "again", *map(str, asked["ids"]), *flags])


def _spell_flags(options: Mapping[str, Any]) -> list[str]:
    return [
        part
        for key, value in options.items()
        if value is not None
        for part in (f"--{key.replace('_', '-')}", str(value))
    ]


def _python(settings: Mapping[str, Any]) -> str:
    stated = {key: f"{value!r}," for key, value in settings.items() if value is not None}
    if settings["model"] not in MODELS:
        stated["model"] = "model,  # your own, as code is not stored"
    if _has_own_marks(settings):
        stated["marks"] = "marks,  # your own, as code is not stored"
    arguments = "".join(f"\n    {key}={text}" for key, text in stated.items())
    return (
        'import pcpjax as pcp\n\nfield = pcp.load("posterior.nc").field\n'
        f"result = pcp.fit(\n    field,{arguments}\n)"
    )
