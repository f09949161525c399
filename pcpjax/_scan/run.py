"""A scan, from its inputs to its merged record."""

import logging
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from astropy.table import Table

from pcpjax._errors import InputError
from pcpjax._field.field import Field, replace
from pcpjax._fit.context import Report
from pcpjax._fit.scan_members import OTHER_HOST
from pcpjax._fit.tables import add_column
from pcpjax._models.sky import SKY, TILING, population
from pcpjax._models.sky.environment_fit import decode_source_model
from pcpjax._models.sky.scan import shells
from pcpjax._models.sky.scan.listing import list_candidates
from pcpjax._models.sky.scan.rates import chances_of, learn_population, population_draws
from pcpjax._models.sky.scan.run import Scanned
from pcpjax._models.sky.scan.set_aside import list_set_aside, rank_set_aside, trace_outline
from pcpjax._notice import as_notices
from pcpjax._plots import MOST_DOTS
from pcpjax._result.estimates import Estimates
from pcpjax._result.scanned import ScannedField
from pcpjax._result.settings import Settings
from pcpjax._result.surveyed import FINISHED, SURVEY_VERSION, Surveyed
from pcpjax._scan.intensity import intensity_map
from pcpjax._scan.refining import DISAGREE, refine_candidates
from pcpjax._scan.tasks import scan_fields
from pcpjax._survey.merge import ranked_list, with_origin
from pcpjax._survey.mosaic import Mosaic
from pcpjax._survey.overlaps import join_fields
from pcpjax._survey.run import Plan, Source, announce, named_bounds, read_fields, state_table
from pcpjax._survey.tiling import WIDEST_CORE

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
    """`keep` says whether the plan's folder is the user's, and so worth keeping each field in."""
    started = time.perf_counter()
    report("Reading", 0.0)
    fields, unread = read_fields(sources)
    if len({field.frame.distance_range for field in fields}) > 1:
        raise InputError(
            "Fields with a range of distances are scanned together only if all have the same."
        )
    origins, n_fields = [field._origin for field in fields], len(fields) + len(unread)
    fields, images = join_fields(list(map(SKY.density.clean, fields)), TILING)
    done, failed = scan_fields(fields, plan, keep, report)
    states: list[dict[str, Any]] = [
        {"field": name, "state": "failed", "message": why}
        for name, why in (unread | failed).items()
    ]
    fields = [field for field in fields if field.name in done]
    if not fields:
        raise InputError(f"No field could be scanned. {states[0]['field']}: {states[0]['message']}")

    report("Listing", 1.0)
    finished = [done[field.name] for field in fields]
    scans = [one.scanned for one in finished]
    estimates, draws, extras = _learn_abundance(fields, scans)
    chances = [
        chances_of(field, scanned, draws) for field, scanned in zip(fields, scans, strict=True)
    ]
    tables, members, set_aside = [], [], []
    for field, one, own in zip(fields, finished, chances, strict=True):
        listing = list_candidates(field, decode_source_model(one.source_model), one.scanned, own)
        tables.append(as_detections(listing.candidates, field))
        members.append(listing.members)
        set_aside.append(list_set_aside(field, one.scanned, own))
        counts = {"n_points": len(field), "n_candidates": len(tables[-1]), "seconds": one.seconds}
        bounds = named_bounds(field.window.shape.bounds)
        states.append({"field": field.name, "state": "scanned", **counts, **bounds})
    wholes = [Estimates(facts=one.source_model, warnings=one.warnings) for one in finished]
    cutouts = refine_candidates(
        fields, wholes, tables, estimates or draws, refine, settings, plan, report
    )
    extras["set_aside"] = rank_set_aside(set_aside)
    candidates, detections = ranked_list(tables, images)
    scanned = [
        ScannedField(
            field,
            one.source_model,
            renumber_members(own, detections[detections["field"] == field.name]),
        )
        for field, one, own in zip(fields, finished, members, strict=True)
    ]
    for table in (candidates, detections):
        table.remove_column("scan_id")

    tiles, mosaic = (
        state_table(states + cutouts),
        Mosaic(fields, fields[0].name if len(fields) == 1 else f"{n_fields} fields"),
    )
    summary: dict[str, Any] = count_results(candidates, detections, tiles) | {
        "n_fields": n_fields,
        "n_points": sum(map(len, fields)),
        "seconds": {"total": time.perf_counter() - started},
        "settings": asdict(settings) | {"refine": refine},
        "inputs": origins,
        "panels": mosaic.panels(),
        "set_aside_outlines": _outline_set_aside(mosaic, extras["set_aside"]),
        "population_draws": None if draws is None else draws.tolist(),
    }
    said: list[tuple[str, Sequence[str]]] = []
    for field, one in zip(fields, finished, strict=True):
        doubts = as_notices("data", one.warnings, "warning")
        said.append((field.name, [*SKY.density.field_notices(field), *one.notices, *doubts]))
    summary |= announce(said)
    shown = mosaic.field
    if len(shown) > MOST_DOTS:  # they are not drawn, and each field keeps its own
        shown = replace(shown, x=shown.x[:0], y=shown.y[:0], rows=shown.rows[:0])
    intensity, places = intensity_map(mosaic, scans, chances), mosaic.candidates(candidates)
    return Surveyed(
        summary, candidates, detections, tiles, shown, intensity, places, extras, scanned
    )


def _outline_set_aside(mosaic: Mosaic, set_aside: Table) -> list[list[list[float]]]:
    """Return the outlines of the richest groups that were set aside, on the mosaic's plane."""
    places = {field.name: place for place, field in enumerate(mosaic.fields)}
    outlines = (
        mosaic.placed(places[row["field"]], trace_outline(row))
        for row in set_aside[:_MOST_OUTLINES]
    )
    return [[[float(f"{value:.6g}") for value in point] for point in own] for own in outlines]


def count_results(candidates: Table, detections: Table, tiles: Table) -> dict[str, Any]:
    """The part of a scan's summary that its tables tell."""
    in_state = Counter(tiles["state"].tolist())
    return {
        "format_version": SURVEY_VERSION,
        "n_tiles": len(tiles),
        "n_candidates": len(candidates),
        "n_refined": int(np.sum(detections["method"] == "mcmc")),
        "n_disagreeing": sum(DISAGREE in flags for flags in detections["flags"].tolist()),
        "n_unconverged": in_state["unconverged"],
        "n_failed": in_state["failed"],
        "converged": set(in_state) <= set(FINISHED),
    }


def _learn_abundance(
    fields: Sequence[Field], scans: Sequence[Scanned]
) -> tuple[population.Population | None, np.ndarray | None, dict[str, Table]]:
    """The population, the estimates for `chances_of`, and the tables that show them."""
    if fields[0].frame.distance_range:
        rates, seen = shells.learn_shells(map(shells.tally, fields, scans))
        return None, rates, {"distances": shells.shell_table(fields[0], rates, seen)}
    if (learned := _population(fields, scans)) is None:
        return None, None, {}
    table = learned.table(any(field.known for field in fields))
    return learned, population_draws(learned), {"population": table}


def _population(fields: Sequence[Field], scans: Sequence[Scanned]) -> population.Population | None:
    """It is learned from as much sky as a survey would need."""
    tiles = sum(np.ceil(one.area / (WIDEST_CORE * one.disc) ** 2 - 0.5).clip(1) for one in scans)
    if tiles < population.FEWEST_TILES or not all(map(population.is_learnable, fields)):
        return None
    hold_a_galaxy = (
        len(one.rich) > 0 or chances_of(field, one, None).in_disc.max(initial=0) > 0.9
        for field, one in zip(fields, scans, strict=True)
    )
    if population.are_targeted([one.area for one in scans], list(hold_a_galaxy)):
        log.warning(population.TARGETED)
        return None
    return learn_population(fields, scans)


def as_detections(candidates: Table, field: Field) -> Table:
    """`scan_id` is what the field's members know each by, until all are ranked."""
    table = with_origin(candidates, field, "")
    table["scan_id"] = table["tile_id"].value.copy()
    table["tile_id"][:] = 0
    add_column(table, "method", ["scan"] * len(table), "scan, or mcmc if it was refined", kind=str)
    add_column(
        table, "scan_probability", table["probability"].value.copy(), "Its probability by the scan"
    )
    return table


def renumber_members(members: dict[str, np.ndarray], detections: Table) -> dict[str, np.ndarray]:
    """With the merged list's numbers, and no more digits than the scan has."""
    numbers = np.zeros(np.r_[0, detections["scan_id"], members["candidate"]].max() + 1, np.int32)
    numbers[detections["scan_id"]] = detections["id"]
    hosts = np.where(numbers > 0, numbers, OTHER_HOST)  # another pixel of a wide survey lists it
    host = np.where(members["host"] > 0, hosts[members["host"].clip(0)], members["host"])
    rounded = {name: column.round(4).astype(np.float32) for name, column in members.items()}
    return rounded | {"host": host.astype(np.int32), "candidate": numbers[members["candidate"]]}
