"""A survey, from its inputs to its merged record. Finished tiles are kept as they come in."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from pcpjax._errors import InputError, NewerFormatError
from pcpjax._field.field import Field, replace
from pcpjax._fit.context import Report
from pcpjax._fit.tables import add_column
from pcpjax._fit.tiling import Tiling
from pcpjax._models import Request, open_fit
from pcpjax._notice import COLLAPSED_TREND, as_notices, only
from pcpjax._owner import OwnedFolder
from pcpjax._process.marks import Mark
from pcpjax._report.grouping import grouped
from pcpjax._result import record
from pcpjax._result.settings import Settings
from pcpjax._result.store import POSTERIOR, read_tree
from pcpjax._result.surveyed import FINISHED, SURVEY_VERSION, TILES, Surveyed
from pcpjax._survey.merge import field_detections, ranked_list
from pcpjax._survey.mosaic import Mosaic
from pcpjax._survey.overlaps import join_fields
from pcpjax._survey.pooling import pool_tiles
from pcpjax._survey.shapes import shared_shapes
from pcpjax._survey.tasks import Digest, Outcome, Task, digest, make_task
from pcpjax._survey.tiling import cut
from pcpjax._survey.workers import outcomes

log = logging.getLogger("pcpjax")

Source = tuple[str, Callable[[], Field]]  # a label, and how to read the field


@dataclass(frozen=True)
class Plan:
    """How a survey is run. Only `tile_size` bears on the results."""

    owner: OwnedFolder
    tile_size: Any = None
    workers: int | None = None
    scheduler: Any = None

    @property
    def folder(self) -> Path:
        return self.owner.path


def run_survey(sources: Sequence[Source], request: Request, plan: Plan, report: Report) -> Surveyed:
    started = time.perf_counter()
    report("Reading", 0.0)
    fields, unread = read_fields(sources)
    fields = list(map(request.prepare, fields))
    model, settings = request.choose(fields)
    tiling = model.require(model.tiling, "A survey")
    origins, n_fields = [field._origin for field in fields], len(fields) + len(unread)
    fields, images = join_fields(list(map(model.density.clean, fields)), tiling)
    fields, tasks = _prepare(tiling, fields, settings, request.custom_marks, plan, unread)
    done = fit_tasks([task for of_field in tasks for task in of_field], plan, report)
    report("Merging", 1.0)
    pooled = pool_tiles(tiling, fields, tasks, done, lambda again: fit_tasks(again, plan, report))
    extras, chances = ({"population": pooled[0]}, pooled[1]) if pooled else ({}, {})
    fitted = [[(t, d) for t in of_field if (d := done[t.key].digest)] for of_field in tasks]
    states = _state_table(fields, tasks, done, unread)
    if not any(fitted):
        raise InputError(f"No field could be fitted. {states['field'][0]}: {states['message'][0]}")
    tables = [
        field_detections(field, tiling.abundance(field), of_field, chances)
        for field, of_field in zip(fields, fitted, strict=True)
        if of_field
    ]
    candidates, detections = ranked_list(tables, images)
    mosaic = Mosaic(fields, fields[0].name if len(fields) == 1 else f"{n_fields} fields")
    summary = count_states(candidates, states) | {
        "n_fields": n_fields,
        "n_points": sum(map(len, fields)),
        "seconds": {"total": time.perf_counter() - started},
        "settings": asdict(settings) | {"tile_size": plan.tile_size and str(plan.tile_size)},
        "inputs": origins,
        "panels": mosaic.panels(),
    }
    said = [(field.name, model.density.field_notices(field)) for field in fields]
    for task, found in (pair for of_field in fitted for pair in of_field):
        doubts = as_notices("data", found.summary.get("warnings", []), "warning")
        said.append((task.tile.field.name, [*doubts, *found.notices]))
    summary |= announce(said)
    shown = (mosaic.field, mosaic.intensity(fitted), mosaic.candidates(candidates))
    return Surveyed(summary, candidates, detections, states, *shown, extras)


def read_fields(sources: Sequence[Source]) -> tuple[list[Field], dict[str, str]]:
    """The fields that could be read, each with a name of its of_field, and the others' faults."""
    fields, unread, names = [], {}, Counter[str]()
    for label, read in sources:
        try:
            field = read()
        except InputError as error:
            unread[label] = str(error)
            log.warning(f"Skipped {error}")
            continue
        name = field.name or label
        names[name] += 1
        fields.append(replace(field, name=name if names[name] == 1 else f"{name} ({names[name]})"))
    return fields, unread


def _prepare(
    tiling: Tiling,
    fields: Sequence[Field],
    settings: Settings,
    custom_marks: tuple[Mark, ...],
    plan: Plan,
    unread: dict[str, str],
) -> tuple[list[Field], list[list[Task]]]:
    """The fields that the model can take, and each one's tasks. The others join `unread`."""
    taken, tasks = [], []
    for field in fields:
        try:
            field = tiling.whole(field, settings)
            size = plan.tile_size and field.frame.length("tile_size", plan.tile_size)
            tiles = cut(field, tiling, size)
            if len(tiles) > 1:
                whole = tiling.learn_whole(field)
                tiles = [tile._replace(whole=whole) for tile in tiles]
            padded = zip(tiles, shared_shapes([tiling.sizes(t.field) for t in tiles]), strict=True)
            tasks.append([make_task(tile, settings, custom_marks, shape) for tile, shape in padded])
        except InputError as error:
            unread[field.name] = str(error)
            log.warning(f"Skipped {field.name}: {error}")
            continue
        taken.append(field)
    return taken, tasks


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


def fit_tasks(tasks: Sequence[Task], plan: Plan, report: Report) -> dict[str, Outcome]:
    done = {
        task.key: Outcome(None, kept)
        for task in tasks
        if plan.owner.may_reuse(_file_of(task)) and (kept := _kept(task, plan.folder))
    }
    if done:
        log.warning(f"{len(done)} of {len(tasks)} tiles are kept from an earlier run.")
    report("Fitting tiles", len(done) / max(len(tasks), 1))
    waiting = [task for task in tasks if task.key not in done]
    plan.owner.claim_work(map(_file_of, waiting))
    for task, outcome in outcomes(waiting, plan.workers, plan.scheduler):
        if outcome.content:
            plan.owner.keep(_file_of(task), outcome.content)
        else:
            log.warning(f"{task.tile.field.name} failed: {outcome.error}")
        done[task.key] = outcome._replace(content=None)
        report("Fitting tiles", len(done) / len(tasks))
    return done


def _file_of(task: Task) -> str:
    return f"{TILES}/{task.key}/{POSTERIOR}"


def _kept(task: Task, folder: Path) -> Digest | None:
    """An earlier fit of this very tile, unless more is now asked of it or it is damaged."""
    path = folder / _file_of(task)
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


def _state_table(
    fields: Sequence[Field],
    tasks: Sequence[Sequence[Task]],
    done: dict[str, Outcome],
    unread: dict[str, str],
) -> Table:
    rows: list[dict[str, Any]] = [
        {"field": label, "state": "failed", "message": error} for label, error in unread.items()
    ]
    for field, of_field in zip(fields, tasks, strict=True):
        for task in of_field:
            rows.append(tile_state(field, task, done[task.key]))
    return state_table(rows)


def tile_state(field: Field, task: Task, outcome: Outcome) -> dict[str, Any]:
    row: dict[str, Any] = {"field": field.name, "state": "failed", "message": outcome.error}
    if found := outcome.digest:
        state = "converged" if found.summary["converged"] else "unconverged"
        seconds = found.summary["seconds"]["total"]
        row |= found.summary | {"tile": task.key, "state": state, "seconds": seconds}
        row["message"] = " ".join(only(COLLAPSED_TREND, found.notices))
    return row | named_bounds(task.tile.core or task.tile.field.window.shape.bounds)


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
