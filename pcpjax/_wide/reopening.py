"""Going back to the catalogue of a finished wide scan, to calibrate or to check it."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from astropy.units import Quantity

from pcpjax._census.tiles import Opened, Tile
from pcpjax._census.variations import Variation
from pcpjax._errors import InputError
from pcpjax._field.priors import Prior, encode_prior
from pcpjax._files import check_writable
from pcpjax._fit.context import Report
from pcpjax._listing.abundance import decode_abundance
from pcpjax._listing.rates import Abundance
from pcpjax._models.sky.environment_fit import to_facts
from pcpjax._options import Reading, keywords
from pcpjax._reading.columns import Columns
from pcpjax._result.scanned import ScannedField
from pcpjax._result.settings import Settings
from pcpjax._result.surveyed import Surveyed
from pcpjax._survey.run import Plan
from pcpjax._wide import pixels, run
from pcpjax._wide.catalogue import Catalogue
from pcpjax._wide.fields import find_core
from pcpjax._wide.survey import WideSurvey, open_wide
from pcpjax._wide.work import Workers

READ_FROM = "read_from"  # in the summary
_FILES = ("window", "known", "confirmed")
_AGAIN = "Run the same 'pcpjax scan' again with --resume, and then this."


def record_reading(path: Path, reading: Reading, priors: Mapping[str, Any] | None) -> Any:
    """Return how a survey was read as JSON values, or None if that took a table in memory."""

    def encode(value: Any) -> Any:
        if isinstance(value, PathLike | Quantity):
            return str(value)
        if isinstance(value, Prior):
            return encode_prior(value)
        raise TypeError

    stated = {key: value for key, value in keywords(reading).items() if value is not None}
    for key in _FILES:
        if isinstance(stated.get(key), str | PathLike):
            stated[key] = Path(stated[key]).expanduser().absolute()
    try:
        asked = {"path": path.absolute(), "reading": stated, "priors": dict(priors or {})}
        return json.loads(json.dumps(asked, default=encode, allow_nan=False))
    except (TypeError, ValueError):
        return None


def reopen_survey(surveyed: Surveyed) -> WideSurvey:
    """Return the survey that a stored scan was made from."""
    if READ_FROM not in surveyed.summary:
        raise InputError(f"this wide scan was stored without its catalogue's place. {_AGAIN}")
    if (asked := surveyed.summary[READ_FROM]) is None:
        raise InputError(
            "this wide scan was given a table or a prior that it could not store. Use the Scan "
            "that pcp.scan returns, or give it files."
        )
    path = Path(asked["path"])
    survey = path.exists() and open_wide(path, Reading(**asked["reading"]), asked["priors"])
    if not survey:
        raise InputError(f"its catalogue is no longer at {path}. Put it back, or scan it anew.")
    return survey


@contextmanager
def open_pixels(
    survey: WideSurvey, surveyed: Surveyed, work: Path, plan: Plan, report: Report
) -> Iterator[tuple[list[Tile], Plan]]:
    """Give a scan's pixels, and the plan to go through them. What `work` lacks is made again."""
    check_writable(work)
    with run.start_plan(survey, plan, 0) as plan:
        partition = run._Pixels(survey, Workers(work.resolve(), plan, report))
        partition.scan()
        before = surveyed.tiles[surveyed.tiles["state"] == "scanned"]
        sizes = {row["field"]: row["n_points"] for row in partition.rows}
        if sizes != dict(before.iterrows("field", "n_points")):
            raise InputError(f"its catalogue or its maps have changed since the scan. {_AGAIN}")
        abundance = decode_abundance(surveyed.summary["population_draws"])
        openers = (partial(_open_pixel, job, abundance) for job in partition.jobs)
        tiles = list(map(Tile, sizes, sizes.values(), openers))
        yield tiles, plan


def _open_pixel(job: pixels.PixelJob, abundance: Abundance) -> Opened:
    field, source_model, listing = pixels.list_whole(job, abundance)
    scanned = ScannedField(field, to_facts(source_model), listing.members)
    return Opened(scanned, find_core(field, job.tile), listing.candidates)


@dataclass(frozen=True)
class _Varied(Catalogue):
    """A catalogue that lacks the band which a variation leaves out."""

    variation: Variation

    def with_values(self, values: dict[str, np.ndarray], ids: np.ndarray | None) -> Columns:
        """Return the columns of these values, less that band."""
        columns, drop = super().with_values(values, ids), self.variation.drop_band
        further = {"columns": drop(columns.values["columns"])}
        return columns._replace(values=drop(columns.values) | further)


def rerun_survey(survey: WideSurvey, variation: Variation, plan: Plan, report: Report) -> Surveyed:
    """Return the scan of a survey under a variation, with all learned anew."""
    template, arguments = variation.apply(survey.template), dict(survey.coverage.arguments)
    if variation.farther != 1:
        ends = template.frame.distance_range or [template.frame.distance_kpc]
        arguments |= {"distance": "-".join(f"{end:f}" for end in ends) + " kpc", "redshift": None}
    if variation.limit:
        arguments["magnitude_limit"] = variation.limit[""]
    shifts = {"band_shifts": template.photometry.band_shifts}
    arguments |= {"priors": template.priors, "photometry": arguments["photometry"] | shifts}
    catalogue = _Varied(**vars(survey.coverage.catalogue), variation=variation)
    coverage = replace(survey.coverage, catalogue=catalogue, arguments=arguments)
    varied = survey._replace(coverage=coverage, template=template)
    return run.run_wide_scan(varied, Settings(model="sky"), 0, plan, report)
