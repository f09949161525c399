"""The scan as an engine of the pipeline, and what it asks of a partition."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table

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
from pcpjax._survey.merge import with_origin
from pcpjax._survey.pipeline import Engine, Partition, count_states
from pcpjax._survey.run import Plan
from pcpjax._survey.tiling import WIDEST_CORE


class Listed(NamedTuple):
    """A tile's candidates, their members, the groups that it set aside, and `Population.above`."""

    candidates: Table
    members: dict[str, np.ndarray]
    set_aside: Table
    above: np.ndarray | float
    sources: Any = None  # who the members are, if the tile is not kept whole


class ScanPartition(Partition):
    """Tiles that are scanned and listed where their sources are: in memory, or on workers.

    Attributes:
        template: A field with the survey's scale, photometry and priors.
        rows: The row in `tiles` of each tile that was scanned.
        learns_population: Whether the tiles are a fair sample of the hosts.
        uses_abundance: Whether what is learned is the prior of the list, or is only shown.
    """

    template: Field
    rows: list[dict[str, Any]]
    has_known: bool
    learns_population: bool
    uses_abundance = True

    @abstractmethod
    def scan(self) -> None:
        """Learn the photometry and scan each tile, which sets the attributes."""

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


class Scanner(Engine[ScanPartition]):
    """The scan, which samples its `n_refined` likeliest faint candidates under `settings`."""

    participle = "scanned"

    def __init__(self, settings: Settings, n_refined: int, plan: Plan, report: Report) -> None:
        self.settings, self.n_refined, self.plan, self.report = settings, n_refined, plan, report
        self.cutouts: list[dict[str, Any]] = []

    def run_tiles(self, partition: ScanPartition) -> None:
        partition.scan()
        partition.time_stage("scanning")

    def list_tiles(self, partition: ScanPartition) -> tuple[list[Table], dict[str, Table]]:
        template, has_known = partition.template, partition.has_known
        learned = learn_abundance(template, partition.tally(), partition.learns_population)
        self.abundance = learned if partition.uses_abundance else FIELD_PRIOR
        self.lists = partition.list_tiles(self.abundance, learned if has_known else FIELD_PRIOR)
        for row, listed in zip(partition.rows, self.lists, strict=True):
            row["n_candidates"] = len(listed.candidates)
        above = sum(one.above for one in self.lists) if has_known else None
        extras = {"set_aside": rank_set_aside([one.set_aside for one in self.lists])}
        return [one.candidates for one in self.lists], learned.tabulate(template, above) | extras

    def refine(self, partition: ScanPartition, tables: list[Table]) -> None:
        chosen = likeliest_faint(tables, self.n_refined)
        around = partition.surround([(k, tables[k]["scan_id"][row]) for k, row in chosen])
        self.cutouts = refine_candidates(
            [one.field for one in around.values()],
            [
                Estimates(facts=around[k].source_model, warnings=partition.list_warnings(k))
                for k in around
            ],
            [tables[k] for k in around],
            *(self.abundance, self.n_refined, self.settings, self.plan, self.report),
        )
        partition.time_stage("refining")

    def list_states(self, partition: ScanPartition) -> list[dict[str, Any]]:
        return [row | {"state": "scanned"} for row in partition.rows] + self.cutouts

    def complete(self, partition: ScanPartition, surveyed: Surveyed) -> Surveyed:
        candidates, detections = surveyed.candidates, surveyed.detections
        surveyed.summary.update(
            count_results(candidates, detections, surveyed.tiles),
            settings=asdict(self.settings) | {"refine": self.n_refined},
            population_draws=self.abundance.encode(),
        )
        by_field = detections["field", "scan_id", "id"].group_by("field").groups
        groups = {group["field"][0]: group for group in (by_field if len(detections) else ())}
        found = [groups.get(row["field"], detections[:0]) for row in partition.rows]
        surveyed = partition.complete(surveyed, self.lists, found)
        for table in (candidates, detections):
            table.remove_column("scan_id")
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
    """Return a field's candidates with a `scan_id`, which its members use until all are ranked."""
    table = with_origin(candidates, field, "")
    table["scan_id"] = table["tile_id"].value.copy()
    table["tile_id"][:] = 0
    add_column(table, "method", ["scan"] * len(table), "scan, or mcmc if it was refined", kind=str)
    add_column(
        table, "scan_probability", table["probability"].value.copy(), "Its probability by the scan"
    )
    return table


def renumber_members(members: dict[str, np.ndarray], detections: Table) -> dict[str, np.ndarray]:
    """Return members with the merged list's numbers, and no more digits than the scan has."""
    numbers = np.zeros(np.r_[0, detections["scan_id"], members["candidate"]].max() + 1, np.int32)
    numbers[detections["scan_id"]] = detections["id"]
    hosts = np.where(numbers > 0, numbers, OTHER_HOST)  # another pixel of a wide survey lists it
    host = np.where(members["host"] > 0, hosts[members["host"].clip(0)], members["host"])
    rounded = {name: column.round(4).astype(np.float32) for name, column in members.items()}
    return rounded | {"host": host.astype(np.int32), "candidate": numbers[members["candidate"]]}
