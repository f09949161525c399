"""The engine that samples any model, on fields that it cuts into tiles of a plane."""

import logging
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from astropy.table import Table

from pcpjax._errors import InputError, NewerFormatError
from pcpjax._field.field import Field
from pcpjax._fit.context import Report
from pcpjax._models import Request, open_fit
from pcpjax._notice import COLLAPSED_TREND, as_notices, only
from pcpjax._result import record
from pcpjax._result.store import POSTERIOR, read_tree
from pcpjax._result.surveyed import TILES, Surveyed
from pcpjax._survey.fields import Fields, Source
from pcpjax._survey.merge import field_detections
from pcpjax._survey.pipeline import Engine, named_bounds, run_pipeline
from pcpjax._survey.pooling import pool_tiles
from pcpjax._survey.run import Job, Plan, restore_outcomes, run_jobs
from pcpjax._survey.shapes import shared_shapes
from pcpjax._survey.tasks import Digest, Outcome, Task, digest, make_task
from pcpjax._survey.tiling import cut

log = logging.getLogger("pcpjax")


def run_survey(sources: Sequence[Source], request: Request, plan: Plan, report: Report) -> Surveyed:
    """Sample the fields in tiles, and return their merged record."""
    report("Reading", 0.0)
    partition = Fields(sources)
    partition.fields = list(map(request.prepare, partition.fields))
    engine = _Sampler(request, partition.fields, plan, report)
    partition.join(engine.model)
    return run_pipeline(partition, engine)


class _Sampler(Engine[Fields]):
    participle = "fitted"

    def __init__(self, request: Request, fields: list[Field], plan: Plan, report: Report) -> None:
        self.model, self.settings = request.choose(fields)
        self.tiling = self.model.require(self.model.tiling, "A survey")
        self.marks, self.plan, self.report = request.custom_marks, plan, report

    def run_tiles(self, partition: Fields) -> None:
        fields, partition.fields, self.tasks = partition.fields, [], list[list[Task]]()
        for field in fields:
            try:
                whole = self.tiling.whole(field, self.settings)
                self.tasks.append(self._make_tasks(whole))
                partition.fields.append(whole)
            except InputError as error:
                partition.failed[field.name] = str(error)
                log.warning(f"Skipped {field.name}: {error}")
        self.done = self._fit([task for tasks in self.tasks for task in tasks])
        partition.time_stage("fitting")

    def list_tiles(self, partition: Fields) -> tuple[list[Table], dict[str, Table]]:
        self.report("Merging", 1.0)
        pooled = pool_tiles(self.tiling, partition.fields, self.tasks, self.done, self._fit)
        extras, chances = ({"population": pooled[0]}, pooled[1]) if pooled else ({}, {})
        self.fitted = [
            [(task, found) for task in tasks if (found := self.done[task.key].digest)]
            for tasks in self.tasks
        ]
        tables = [
            field_detections(field, self.tiling.abundance(field), fitted, chances)
            for field, fitted in zip(partition.fields, self.fitted, strict=True)
            if fitted
        ]
        return tables, extras

    def list_states(self, partition: Fields) -> list[dict[str, Any]]:
        return [
            tile_state(field, task, self.done[task.key])
            for field, tasks in zip(partition.fields, self.tasks, strict=True)
            for task in tasks
        ]

    def complete(self, partition: Fields, surveyed: Surveyed) -> Surveyed:
        for field in partition.fields:
            partition.said.append((field.name, self.model.density.field_notices(field)))
        for task, found in (pair for fitted in self.fitted for pair in fitted):
            doubts = as_notices("data", found.summary.get("warnings", []), "warning")
            partition.said.append((task.tile.field.name, [*doubts, *found.notices]))
        size = self.plan.tile_size
        surveyed.summary["settings"] = asdict(self.settings) | {"tile_size": size and str(size)}
        return surveyed._replace(intensity=partition.mosaic.intensity(self.fitted))

    def _make_tasks(self, field: Field) -> list[Task]:
        size = self.plan.tile_size and field.frame.length("tile_size", self.plan.tile_size)
        tiles = cut(field, self.tiling, size)
        if len(tiles) > 1:
            whole = self.tiling.learn_whole(field)
            tiles = [tile._replace(whole=whole) for tile in tiles]
        shapes = shared_shapes([self.tiling.sizes(tile.field) for tile in tiles])
        return [
            make_task(tile, self.settings, self.marks, shape)
            for tile, shape in zip(tiles, shapes, strict=True)
        ]

    def _fit(self, tasks: Sequence[Task]) -> dict[str, Outcome]:
        return fit_tasks(tasks, self.plan, self.report)


def fit_tasks(tasks: Sequence[Task], plan: Plan, report: Report) -> dict[str, Outcome]:
    """Fit the tiles that an earlier run has not, and return every outcome by its task's key."""
    by_key = {task.key: task for task in tasks}
    files = {key: f"{TILES}/{key}/{POSTERIOR}" for key in by_key}
    kept = restore_outcomes(files, lambda key, path: _read_kept(by_key[key], path), plan, "tiles")
    jobs = [
        Job(key, task.run, task.tile.field.name, files[key], sizes=task.sizes)
        for key, task in by_key.items()
    ]
    return run_jobs("Fitting tiles", jobs, plan, report, kept)


def _read_kept(task: Task, path: Path) -> Digest | None:
    """Return an earlier fit of this very tile, unless it is damaged or more is now asked of it."""
    try:
        fitted = open_fit(read_tree(path))
    except NewerFormatError:
        raise
    except InputError:
        log.warning(f"{path} is damaged, and is fitted again.")
        return None
    if record.get_estimates(fitted.tree).model_version != fitted.density.version:
        log.warning(f"{path} is of another version of the model, and is fitted again.")
        return None
    before, now = fitted.settings, task.settings
    if before.ess < now.ess or (not fitted.summary["converged"] and before != now):
        return None
    return digest(fitted)


def tile_state(field: Field, task: Task, outcome: Outcome) -> dict[str, Any]:
    """Return a tile's row of `state_table`."""
    row: dict[str, Any] = {"field": field.name, "state": "failed", "message": outcome.error}
    if found := outcome.digest:
        state = "converged" if found.summary["converged"] else "unconverged"
        seconds = found.summary["seconds"]["total"]
        row |= found.summary | {"tile": task.key, "state": state, "seconds": seconds}
        row["message"] = " ".join(only(COLLAPSED_TREND, found.notices))
    return row | named_bounds(task.tile.core or task.tile.field.window.shape.bounds)
