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
from pcpjax._result import record
from pcpjax._result.surveyed import FIELDS
from pcpjax._scan.arrays import pack_arrays, read_arrays
from pcpjax._search.run import Scanned, scan_field
from pcpjax._survey.run import Job, Plan, restore_outcomes, run_jobs, split_outcomes
from pcpjax._survey.tasks import Outcome, folder_name
from pcpjax._version import __version__

log = logging.getLogger("pcpjax")

_FORMAT_VERSION = 5  # part of each file's name, so a file of another version is passed over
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

    def run(self, report: Callable[[float], None] = lambda _: None) -> Outcome:
        started = time.perf_counter()
        source_model, notices, warnings = learning.assess(self.field, self.shared)
        scanned = scan_field(self.field, source_model, report)
        said = [to_facts(source_model), notices, warnings, time.perf_counter() - started]
        content = pack_arrays(said, **scanned._asdict())
        return Outcome(content, _decode(content))  # as a later run would read it


def scan_fields(
    fields: Sequence[Field], plan: Plan, keep: bool, report: Report
) -> tuple[dict[str, Finished], dict[str, str]]:
    """Return each field's scan, or else what went wrong, by its name.

    Args:
        keep: Whether to write each into the plan's folder as it comes in.
    """
    groups = sharing.group_alike(fields)
    files = _name_files(fields, groups) if keep else {}
    kept = restore_outcomes(files, lambda _, path: _decode(path), plan, "fields")
    report("Learning the locus", 0.0)
    shared = _share_loci([group for group in groups if any(one.name not in kept for one in group)])
    jobs = []
    for field in fields:
        name, cost = field.name, (1 + len(field) / _SOURCES_AS_A_FIELD) / _FIELDS_FOR_A_WORKER
        task = ScanTask(field, shared.get(name))
        jobs.append(Job(name, task.run, name, files.get(name), cost, reports=True))
    return split_outcomes(run_jobs("Scanning", jobs, plan, report, kept))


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
