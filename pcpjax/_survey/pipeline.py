"""The one way from inputs to a ranked list, whatever cuts the sky and whatever searches it."""

import logging
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, Generic, TypeVar

import numpy as np
from astropy.table import Table

from pcpjax._analysis.intensity_map import Map
from pcpjax._errors import InputError
from pcpjax._field.field import Field
from pcpjax._fit.tables import add_column
from pcpjax._notice import as_notices
from pcpjax._report.grouping import grouped
from pcpjax._result.surveyed import FINISHED, SURVEY_VERSION, Surveyed
from pcpjax._survey.merge import ranked_list

log = logging.getLogger("pcpjax")

_NO_MAP = Map(np.arange(2.0), np.arange(2.0), np.full((2, 2), np.nan, np.float32))


class Partition(ABC):
    """The sky of a run, cut into parts.

    Attributes:
        failed: The error of each part that has one, by its name.
        images: The windows of the images that each joined field was made of.
        said: Names of parts, each with its notices.
        seconds: The time of each stage so far.
    """

    def __init__(self) -> None:
        self.started, self.seconds = time.perf_counter(), dict[str, float]()
        self.failed, self.images = dict[str, str](), dict[str, Any]()
        self.said: list[tuple[str, Iterable[str]]] = []

    def time_stage(self, stage: str) -> None:
        """Count the time since the last stage ended as this one's."""
        self.seconds[stage] = time.perf_counter() - self.started - sum(self.seconds.values())

    @abstractmethod
    def describe(self, candidates: Table) -> tuple[dict[str, Any], Field, np.ndarray]:
        """Return its part of the summary, a field to draw it as, and the candidates on that."""


AnyPartition = TypeVar("AnyPartition", bound=Partition)


class Engine(ABC, Generic[AnyPartition]):
    """A way to search a partition. Each method is a step of `run_pipeline`.

    Attributes:
        participle: What it has done to a field, such as "scanned".
    """

    participle: str

    @abstractmethod
    def run_tiles(self, partition: AnyPartition) -> None:
        """Learn what the tiles share, and search each."""

    @abstractmethod
    def list_tiles(self, partition: AnyPartition) -> tuple[list[Table], dict[str, Table]]:
        """Pool the tiles, and return each field's candidates and the tables of what was pooled."""

    def refine(self, partition: AnyPartition, tables: list[Table]) -> None:
        """Put better figures into the fields' tables, if it has a way to."""

    @abstractmethod
    def list_states(self, partition: AnyPartition) -> list[dict[str, Any]]:
        """Return a row of `state_table` for each tile that it has run so far."""

    @abstractmethod
    def complete(self, partition: AnyPartition, surveyed: Surveyed) -> Surveyed:
        """Add its own settings, map and tables to the record, and its notices to `said`."""


def run_pipeline(partition: AnyPartition, engine: Engine[AnyPartition]) -> Surveyed:
    """Run the tiles, pool, list, refine and rank them, and return the record to be written."""

    def list_states() -> list[dict[str, Any]]:
        failed = partition.failed.items()
        rows = [{"field": name, "state": "failed", "message": why} for name, why in failed]
        return rows + engine.list_states(partition)

    engine.run_tiles(partition)
    if all(row["state"] == "failed" for row in list_states()):
        why = "{field}: {message}".format(**list_states()[0])
        raise InputError(f"No field could be {engine.participle}. {why}")
    tables, extras = engine.list_tiles(partition)
    partition.time_stage("listing")
    engine.refine(partition, tables)
    candidates, detections = ranked_list(tables, partition.images)
    tiles = state_table(list_states())
    of_sky, mosaic, places = partition.describe(candidates)
    summary = count_states(candidates, tiles) | of_sky
    surveyed = Surveyed(summary, candidates, detections, tiles, mosaic, _NO_MAP, places, extras)
    surveyed = engine.complete(partition, surveyed)
    surveyed.summary.update(announce(partition.said))
    partition.time_stage("merging")
    surveyed.summary["seconds"] = partition.seconds | {"total": sum(partition.seconds.values())}
    return surveyed


def count_states(candidates: Table, tiles: Table) -> dict[str, Any]:
    """Return the part of any summary that these tables tell."""
    in_state = Counter(tiles["state"].tolist())
    return {
        "format_version": SURVEY_VERSION,
        "n_tiles": len(tiles),
        "n_candidates": len(candidates),
        "n_unconverged": in_state["unconverged"],
        "n_failed": in_state["failed"],
        "converged": set(in_state) <= set(FINISHED),
    }


def announce(said: Iterable[tuple[str, Iterable[str]]]) -> dict[str, dict[str, list[str]]]:
    """Log the notes of named fields, and return a summary's "notices" and "warnings", by name."""
    levels: dict[str, dict[str, bool]] = {}
    for name, lines in said:
        for line in as_notices("", lines):
            own = levels.setdefault(name, {})
            own[str(line)] = own.get(line, False) or line.level == "warning"
    notes, warnings = (
        {
            name: lines
            for name, own in levels.items()
            if (lines := [line for line, is_warning in own.items() if is_warning == wanted])
        }
        for wanted in (False, True)
    )
    for text in grouped(notes):
        log.warning(text)
    return {"notices": notes, "warnings": warnings}


def named_bounds(bounds: Sequence[float]) -> dict[str, float]:
    return dict(zip(("x_min", "y_min", "x_max", "y_max"), bounds, strict=True))


def state_table(rows: Sequence[dict[str, Any]]) -> Table:
    table = Table()
    for name, description, kind in [
        ("field", "The input", str),
        ("state", "converged, unconverged, scanned or failed", str),
        ("tile", "Its folder under tiles/", str),
        ("n_points", "GCs, overlap included", int),
        ("n_candidates", "Candidates, overlap included", int),
        *(
            (name, "The core: the part whose candidates it gives", float)
            for name in ("x_min", "x_max", "y_min", "y_max")
        ),
        ("ess_min", "The least effective sample size", float),
        ("rhat_max", "The largest R-hat", float),
        ("seconds", "Time taken", float),
        ("message", "What went wrong", str),
    ]:
        blank: Any = {str: "", int: 0, float: np.nan}[kind]
        add_column(table, name, [row.get(name, blank) for row in rows], description, kind=kind)
    return table
