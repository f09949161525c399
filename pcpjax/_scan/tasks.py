"""Scanning each field, here or on workers. A finished field is kept as a file of plain arrays."""

import logging
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from pcpjax._field.field import Field
from pcpjax._fit.context import Report
from pcpjax._learning import sharing
from pcpjax._learning.photometry_learning import Shared
from pcpjax._models.sky import SKY, learning
from pcpjax._models.sky.environment_fit import to_facts
from pcpjax._process.padding import Sizes
from pcpjax._result import record
from pcpjax._result.surveyed import FIELDS
from pcpjax._scan.arrays import pack_arrays, read_arrays
from pcpjax._search.run import Scanned, scan_field
from pcpjax._survey.hardware import default_workers
from pcpjax._survey.run import Plan
from pcpjax._survey.tasks import Outcome, folder_name, outcome_of
from pcpjax._survey.workers import outcomes
from pcpjax._version import __version__

log = logging.getLogger("pcpjax")

_FORMAT_VERSION = 4  # part of each file's name, so a file of another version is passed over
# A worker takes as long to start as so many small fields, or so many sources, take to scan.
_FIELDS_FOR_A_WORKER, _SOURCES_AS_A_FIELD = 24, 10_000


class Finished(NamedTuple):
    """A field's scan, with its evidence as JSON values and what was said of it."""

    scanned: Scanned
    source_model: dict[str, Any]
    notices: list[str]
    warnings: list[str]
    seconds: float


class ScanTask(NamedTuple):
    field: Field
    shared: Shared | None = None
    report: Callable[[float], None] | None = None

    @property
    def sizes(self) -> Sizes:
        return Sizes()

    def run(self) -> Outcome:
        started = time.perf_counter()
        # The matrices are small, and BLAS's threads would spend their time waiting for each other.
        with threadpool_limits(1, "blas"):
            source_model, notices, warnings = learning.assess(self.field, self.shared)
            scanned = scan_field(self.field, source_model, self.report or (lambda _: None))
        said = [to_facts(source_model), notices, warnings, time.perf_counter() - started]
        return Outcome(pack_arrays(said, **scanned._asdict()), None)


def scan_fields(
    fields: Sequence[Field], plan: Plan, keep: bool, report: Report
) -> tuple[dict[str, Finished], dict[str, str]]:
    """By each field's name: its scan, or else what went wrong.

    Args:
        keep: Whether to write each into the plan's folder as it comes in.
    """
    groups = sharing.group_alike(fields)
    files = _name_files(fields, groups) if keep else {}
    plan.owner.claim_work(files.values())
    paths = {name: plan.folder / file for name, file in files.items() if plan.owner.may_reuse(file)}
    done = {name: own for name, path in paths.items() if (own := _decode(path))}
    if done:
        log.warning(f"{len(done)} of {len(fields)} fields are kept from an earlier run.")
    waiting = [field for field in fields if field.name not in done]
    report("Learning the locus", 0.0)
    shared = _share_loci([group for group in groups if any(one.name not in done for one in group)])
    costs = {field.name: 1 + len(field) / _SOURCES_AS_A_FIELD for field in fields}
    spent, whole, failed = sum(costs[name] for name in done), sum(costs.values()), {}

    def here(field: Field) -> tuple[ScanTask, Outcome]:
        def within(share: float) -> None:
            report("Scanning", (spent + share * costs[field.name]) / whole)

        return ScanTask(field), outcome_of(ScanTask(field, shared.get(field.name), within))

    repaid = int((whole - spent) / _FIELDS_FOR_A_WORKER) + 1
    workers = plan.workers or min(default_workers(), repaid)
    is_here = plan.scheduler is None and min(workers, len(waiting)) == 1
    report("Scanning", spent / max(whole, 1))
    for task, outcome in (
        map(here, waiting)
        if is_here
        else outcomes(
            [ScanTask(one, shared.get(one.name)) for one in waiting], workers, plan.scheduler
        )
    ):
        name = task.field.name
        if outcome.content is None:
            failed[name] = outcome.error
            log.warning(f"{name} failed: {outcome.error}")
        else:
            if keep:
                plan.owner.keep(files[name], outcome.content)
            finished = _decode(outcome.content)
            assert finished is not None
            done[name] = finished
        spent += costs[name]
        report("Scanning", spent / whole)
    return done, failed


def _share_loci(groups: Sequence[Sequence[Field]]) -> dict[str, Shared]:
    with threadpool_limits(1, "blas"):
        return {name: own for group in groups for name, own in sharing.share_locus(group).items()}


def _name_files(fields: Sequence[Field], groups: Sequence[Sequence[Field]]) -> dict[str, str]:
    """Name each field's file for its content, and for that of the fields that taught its locus."""
    stated = {
        field.name: [
            record.fingerprint(record.tree_of_field(field), SKY.density.reads),
            *(field.name, field.frame.distance_range, __version__, _FORMAT_VERSION),
        ]
        for field in fields
    }
    for group in groups:
        training = [stated[field.name][0] for field in sharing.choose_training(group)]
        for field in group:
            stated[field.name] += training
    return {one.name: f"{FIELDS}/{folder_name(one, stated[one.name])}.npz" for one in fields}


def _decode(file: Path | bytes) -> Finished | None:
    if (found := read_arrays(file)) is None or set(found[1]) != set(Scanned._fields):
        log.warning(f"{file!s} is damaged, and is scanned again.")
        return None
    return Finished(Scanned(**found[1]), *found[0])
