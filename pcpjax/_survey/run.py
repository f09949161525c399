"""Running the jobs of any engine, with their progress, failures and resuming."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from pcpjax._fit.context import Report
from pcpjax._owner import OwnedFolder
from pcpjax._process.padding import Sizes
from pcpjax._survey.hardware import default_workers
from pcpjax._survey.tasks import Outcome
from pcpjax._survey.workers import outcomes

log = logging.getLogger("pcpjax")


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


class Job(NamedTuple):
    """One piece of work, which is sent whole to a worker.

    Attributes:
        key: What its outcome is returned under.
        name: What a warning calls it if it fails. With none, that is left to the caller.
        file: Where in the plan's folder its outcome's content is kept, if anywhere.
        cost: Its time, in units of what a worker takes to start.
        sizes: Jobs of equal sizes share their compiled code.
        reports: Whether `run` takes a function to tell the share that it has done.
    """

    key: Any
    run: Callable[..., Outcome]
    name: str = ""
    file: str | None = None
    cost: float = 1.0
    sizes: Sizes = Sizes()
    reports: bool = False


def restore_outcomes(
    files: Mapping[str, str], read: Callable[[str, Path], Any], plan: Plan, noun: str
) -> dict[str, Outcome]:
    """Return the outcomes that an earlier run kept in these files, by their jobs' keys.

    Args:
        read: Given a key and a path, it returns the digest, or None if the job must be run again.
        noun: What the jobs are called, in the plural.
    """
    kept = {
        key: Outcome(None, digest)
        for key, file in files.items()
        if plan.owner.may_reuse(file) and (digest := read(key, plan.folder / file))
    }
    if kept:
        log.warning(f"{len(kept)} of {len(files)} {noun} are kept from an earlier run.")
    return kept


def run_jobs(
    stage: str,
    jobs: Sequence[Job],
    plan: Plan,
    report: Report,
    kept: Mapping[Any, Outcome] | None = None,
) -> dict[Any, Outcome]:
    """Run the jobs that are not `kept`, and return every outcome, in the order of the jobs.

    Each file is written as it comes in, so an interruption loses only the jobs in hand.
    """
    done = dict(kept or {})
    waiting = [job for job in jobs if job.key not in done]
    whole, left = sum(job.cost for job in jobs) or 1.0, sum(job.cost for job in waiting)
    plan.owner.claim_work(job.file for job in waiting if job.file)

    def show(cost: float = 0.0, share: float = 0.0) -> None:
        report(stage, min(1 - (left - share * cost) / whole, 1.0))

    workers = plan.workers or min(default_workers(), 1 + int(left))
    if plan.scheduler is None and min(workers, len(waiting)) == 1:
        waiting = [
            job._replace(run=partial(job.run, partial(show, job.cost))) if job.reports else job
            for job in waiting
        ]
    show()
    for job, outcome in outcomes(waiting, workers, plan.scheduler):
        if outcome.content and job.file:
            plan.owner.keep(job.file, outcome.content)
        if outcome.error and job.name:
            log.warning(f"{job.name} failed: {outcome.error}")
        done[job.key] = outcome._replace(content=None)
        left -= job.cost
        show()
    return {job.key: done[job.key] for job in jobs}


def split_outcomes(done: Mapping[Any, Outcome]) -> tuple[dict[Any, Any], dict[Any, str]]:
    """Return the digests of the jobs that ended well, and the errors of the others."""
    failed = {key: outcome.error for key, outcome in done.items() if outcome.error}
    return {key: outcome.digest for key, outcome in done.items() if key not in failed}, failed
