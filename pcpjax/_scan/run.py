"""A scan of fields that fit in memory, each of which is one tile."""

import logging
from collections.abc import Iterable, Sequence
from typing import Any

from astropy.table import Table

from pcpjax._errors import InputError
from pcpjax._field.field import Field, replace
from pcpjax._fit.context import Report
from pcpjax._listing import rates
from pcpjax._listing.abundance import tally_hosts
from pcpjax._listing.listing import list_candidates
from pcpjax._listing.set_aside import list_set_aside, trace_outline
from pcpjax._models.sky import SKY
from pcpjax._models.sky.environment_fit import decode_source_model
from pcpjax._notice import as_notices
from pcpjax._plots import MOST_DOTS
from pcpjax._result.scanned import ScannedField
from pcpjax._result.settings import Settings
from pcpjax._result.surveyed import Surveyed
from pcpjax._scan.intensity import intensity_map
from pcpjax._scan.pipeline import (
    Listed,
    Scanner,
    ScanPartition,
    as_detections,
    renumber_members,
    shows_population,
)
from pcpjax._scan.tasks import scan_fields
from pcpjax._search.run import Scanned
from pcpjax._sky import population
from pcpjax._survey.fields import Fields, Source
from pcpjax._survey.mosaic import Mosaic
from pcpjax._survey.pipeline import named_bounds, run_pipeline
from pcpjax._survey.run import Plan

log = logging.getLogger("pcpjax")

_MOST_OUTLINES = 100


def run_scan(
    sources: Sequence[Source],
    settings: Settings,
    refine: int,
    plan: Plan,
    keep: bool,
    report: Report,
) -> Surveyed:
    """Scan the fields. `keep` says whether the plan's folder is the user's, to keep each in."""
    report("Reading", 0.0)
    partition = _Fields(sources, plan, keep, report)
    return run_pipeline(partition, Scanner(settings, refine, plan, report))


class _Fields(Fields, ScanPartition):
    def __init__(self, sources: Sequence[Source], plan: Plan, keep: bool, report: Report) -> None:
        super().__init__(sources)
        self.plan, self.keep, self.report = plan, keep, report
        if len({field.frame.distance_range for field in self.fields}) > 1:
            raise InputError(
                "Fields with a range of distances are scanned together only if all have the same."
            )
        self.join(SKY)

    def scan(self) -> None:
        done, failed = scan_fields(self.fields, self.plan, self.keep, self.report)
        self.failed |= failed
        self.fields = fields = [field for field in self.fields if field.name in done]
        self.rows = [
            {"field": field.name, "n_points": len(field), "seconds": done[field.name].seconds}
            | named_bounds(field.window.shape.bounds)
            for field in fields
        ]
        if not fields:
            return
        self.report("Listing", 1.0)
        self.finished = [done[field.name] for field in fields]
        self.scans = [one.scanned for one in self.finished]
        self.template, self.has_known = fields[0], any(field.known for field in fields)
        self.learns_population = _can_learn_population(fields, self.scans)

    def tally(self) -> Iterable[dict[str, Any]]:
        return map(tally_hosts, self.fields, self.scans)

    def list_tiles(self, abundance: rates.Abundance, counted: rates.Abundance) -> list[Listed]:
        self.chances, lists = [], []
        for field, (scanned, facts, *_) in zip(self.fields, self.finished, strict=True):
            self.chances.append(chances := rates.chances_of(field, scanned, abundance))
            listing = list_candidates(field, decode_source_model(facts), scanned, chances)
            above = counted.count_above(field, scanned)
            table = as_detections(listing.candidates, field)
            set_aside = list_set_aside(field, scanned, chances)
            lists.append(Listed(table, listing.members, set_aside, above))
        return lists

    def surround(self, candidates: Sequence[tuple[int, int]]) -> dict[int, ScannedField]:
        places = sorted({place for place, _ in candidates})
        return {k: ScannedField(self.fields[k], self.finished[k].source_model, {}) for k in places}

    def list_warnings(self, place: int) -> list[str]:
        return self.finished[place].warnings

    def complete(self, surveyed: Surveyed, lists: list[Listed], found: list[Table]) -> Surveyed:
        fields, scanned, mosaic, shown = self.fields, [], self.mosaic, surveyed.mosaic
        for field, one, listed, own in zip(fields, self.finished, lists, found, strict=True):
            members = renumber_members(listed.members, own)
            scanned.append(ScannedField(field, one.source_model, members))
            doubts = as_notices("data", one.warnings, "warning")
            said = [*SKY.density.field_notices(field), *one.notices, *doubts]
            self.said.append((field.name, said))
        if len(shown) > MOST_DOTS:  # they are not drawn, and each field keeps its own
            shown = replace(shown, x=shown.x[:0], y=shown.y[:0], rows=shown.rows[:0])
        outlines = _outline_set_aside(mosaic, surveyed.extras["set_aside"])
        surveyed.summary["set_aside_outlines"] = outlines
        intensity = intensity_map(mosaic, self.scans, self.chances)
        return surveyed._replace(mosaic=shown, intensity=intensity, scanned=scanned)


def _outline_set_aside(mosaic: Mosaic, set_aside: Table) -> list[list[list[float]]]:
    """Return the outlines of the richest groups that were set aside, on the mosaic's plane."""
    places = {field.name: place for place, field in enumerate(mosaic.fields)}
    outlines = (
        mosaic.placed(places[row["field"]], trace_outline(row))
        for row in set_aside[:_MOST_OUTLINES]
    )
    return [[[float(f"{value:.6g}") for value in point] for point in own] for own in outlines]


def _can_learn_population(fields: Sequence[Field], scans: Sequence[Scanned]) -> bool:
    if fields[0].frame.distance_range or not all(map(population.is_learnable, fields)):
        return False
    if not shows_population(one.area / one.disc**2 for one in scans):
        return False
    hold_a_galaxy = [
        len(one.rich) > 0 or rates.chances_of(field, one).in_disc.max(initial=0) > 0.9
        for field, one in zip(fields, scans, strict=True)
    ]
    if are_targeted := population.are_targeted([one.area for one in scans], hold_a_galaxy):
        log.warning(population.TARGETED)
    return not are_targeted
