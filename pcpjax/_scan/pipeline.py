"""From scanned tiles to one record, however the sky was cut: pool, list, refine and rank."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table

from pcpjax._analysis.intensity_map import Map
from pcpjax._field.field import Field
from pcpjax._fit.context import Report
from pcpjax._fit.scan_members import OTHER_HOST
from pcpjax._fit.tables import add_column
from pcpjax._listing.abundance import learn_abundance
from pcpjax._listing.rates import FIELD_PRIOR, Abundance
from pcpjax._listing.set_aside import rank_set_aside
from pcpjax._result.estimates import Estimates
from pcpjax._result.scanned import ScannedField
from pcpjax._result.settings import Settings
from pcpjax._result.surveyed import Surveyed
from pcpjax._scan.refining import DISAGREE, likeliest_faint, refine_candidates
from pcpjax._sky import population
from pcpjax._survey.merge import ranked_list, with_origin
from pcpjax._survey.run import Plan, count_states, state_table
from pcpjax._survey.tiling import WIDEST_CORE

_NO_MAP = Map(np.arange(2.0), np.arange(2.0), np.full((2, 2), np.nan, np.float32))


class Listed(NamedTuple):
    """A tile's candidates, their members, the groups that it set aside, and `Population.above`."""

    candidates: Table
    members: dict[str, np.ndarray]
    set_aside: Table
    above: np.ndarray | float
    sources: Any = None  # who the members are, if the tile is not kept whole


class Partition(ABC):
    """A survey's tiles, which making one cuts and scans.

    Attributes:
        template: A field with the survey's scale, photometry and priors.
        failed, rows: The error of each tile that has one; and the others' rows in `tiles`.
        learns_population: Whether the tiles are a fair sample of the hosts.
        uses_abundance: Whether what is learned is the prior of the list, or is only shown.
    """

    template: Field
    rows: list[dict[str, Any]]
    has_known: bool
    learns_population: bool
    uses_abundance = True

    def __init__(self) -> None:
        self.started, self.seconds = time.perf_counter(), dict[str, float]()
        self.failed, self.images = dict[str, str](), dict[str, Any]()

    def time_stage(self, stage: str) -> None:
        self.seconds[stage] = time.perf_counter() - self.started - sum(self.seconds.values())

    @abstractmethod
    def tally(self) -> Iterable[dict[str, Any]]:
        """Return each tile's `tally_hosts`."""

    @abstractmethod
    def list_tiles(self, abundance: Abundance, counted: Abundance) -> list[Listed]:
        """List each candidate once, under `abundance`. `above` is counted under `counted`."""

    @abstractmethod
    def surround(self, candidates: Sequence[tuple[int, int]]) -> dict[int, ScannedField]:
        """Return the sky around candidates, by tile. Each is a tile's place, and a `scan_id`."""

    @abstractmethod
    def list_warnings(self, place: int) -> list[str]:
        """Return the doubts of the photometry that a tile was scanned with."""

    @abstractmethod
    def complete(self, surveyed: Surveyed, lists: list[Listed], found: list[Table]) -> Surveyed:
        """Add the sources, the maps and the notices. `found` has each tile's ranked detections."""


def finish_scan(
    partition: Partition, settings: Settings, refine: int, plan: Plan, report: Report
) -> Surveyed:
    template, has_known = partition.template, partition.has_known
    learned = learn_abundance(template, partition.tally(), partition.learns_population)
    abundance = learned if partition.uses_abundance else FIELD_PRIOR
    lists = partition.list_tiles(abundance, learned if has_known else FIELD_PRIOR)
    tables = [one.candidates for one in lists]
    extras = learned.tabulate(template, sum(one.above for one in lists) if has_known else None)
    extras["set_aside"] = rank_set_aside([one.set_aside for one in lists])
    partition.time_stage("listing")

    chosen = [(k, tables[k]["scan_id"][row]) for k, row in likeliest_faint(tables, refine)]
    around = partition.surround(chosen)
    cutouts = refine_candidates(
        [one.field for one in around.values()],
        [
            Estimates(facts=around[k].source_model, warnings=partition.list_warnings(k))
            for k in around
        ],
        [tables[k] for k in around],
        *(abundance, refine, settings, plan, report),
    )
    partition.time_stage("refining")

    candidates, detections = ranked_list(tables, partition.images)
    by_field = detections["field", "scan_id", "id"].group_by("field").groups
    groups = {group["field"][0]: group for group in (by_field if len(detections) else ())}
    found = [groups.get(row["field"], detections[:0]) for row in partition.rows]
    states: list[dict[str, Any]] = [
        {"field": k, "state": "failed", "message": v} for k, v in partition.failed.items()
    ]
    for row, table in zip(partition.rows, tables, strict=True):
        states.append(row | {"state": "scanned", "n_candidates": len(table)})
    tiles = state_table(states + cutouts)
    summary = count_results(candidates, detections, tiles) | {
        "n_points": sum(row["n_points"] for row in partition.rows),
        "settings": asdict(settings) | {"refine": refine},
        "population_draws": abundance.encode(),
    }
    shown = (partition.template, _NO_MAP, np.zeros((0, 2)))
    surveyed = Surveyed(summary, candidates, detections, tiles, *shown, extras)
    surveyed = partition.complete(surveyed, lists, found)
    for table in (candidates, detections):
        table.remove_column("scan_id")
    partition.time_stage("merging")
    surveyed.summary["seconds"] = partition.seconds | {"total": sum(partition.seconds.values())}
    return surveyed


def shows_population(areas: Iterable[float]) -> bool:
    """Return whether fields are as much sky as a survey would need, in squared disc radii."""
    tiles = sum(np.ceil(area / WIDEST_CORE**2 - 0.5).clip(1) for area in areas)
    return bool(tiles >= population.FEWEST_TILES)


def count_results(candidates: Table, detections: Table, tiles: Table) -> dict[str, Any]:
    """Return the part of a scan's summary that its tables tell."""
    return count_states(candidates, tiles) | {
        "n_refined": int(np.sum(detections["method"] == "mcmc")),
        "n_disagreeing": sum(DISAGREE in flags for flags in detections["flags"].tolist()),
    }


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
