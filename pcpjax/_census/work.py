"""Running jobs on the scan's workers, and keeping what each returns until the run is over."""

import hashlib
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from pcpjax._errors import InputError
from pcpjax._fit.context import Report
from pcpjax._owner import WORK, OwnedFolder
from pcpjax._process.padding import Sizes
from pcpjax._result.surveyed import Surveyed
from pcpjax._scan.arrays import pack_arrays, read_arrays
from pcpjax._survey.hardware import default_workers
from pcpjax._survey.run import Plan
from pcpjax._survey.tasks import Outcome
from pcpjax._survey.workers import outcomes
from pcpjax._version import __version__

_FOLDER = "census"
_SCANS_FOR_A_WORKER, _MOST_AT_ONCE = 60, 2000


class Job(NamedTuple):
    """A function that returns named arrays. `cost` is in scans of a small field."""

    name: str
    cost: float
    work: Callable[[], dict[str, np.ndarray]]
    file: str = ""

    @property
    def sizes(self) -> Sizes:
        """Return the same for all, as they share their compiled code."""
        return Sizes()

    def run(self) -> Outcome:
        """Return the arrays as the bytes of a file."""
        with threadpool_limits(1, "blas"):  # its matrices are small, and threads only wait for them
            return Outcome(pack_arrays(None, **self.work()), None)


def name_work(surveyed: Surveyed, *asked: Any) -> str:
    """Return the start of the working files' names, which differs with the scan and the request."""
    known = [surveyed.summary[key] for key in ("seconds", "n_points", "population_draws")]
    text = repr([__version__, known, surveyed.candidates["probability"].tolist(), asked])
    return f"{_FOLDER}/{hashlib.sha256(text.encode()).hexdigest()[:16]}"


def run_jobs(
    jobs: Sequence[Job], stem: str, plan: Plan, report: Report, stage: str
) -> list[dict[str, np.ndarray]]:
    """Return each job's arrays, from an interrupted run if that got so far."""
    jobs = [job._replace(file=f"{stem}-{place}.npz") for place, job in enumerate(jobs)]
    plan.owner.claim_work(job.file for job in jobs)
    done = {job.file: kept[1] for job in jobs if (kept := read_arrays(plan.folder / job.file))}
    waiting = [job for job in jobs if job.file not in done]
    whole, left = (sum(job.cost for job in some) for some in (jobs, waiting))
    workers = plan.workers or min(default_workers(), 1 + int(left / _SCANS_FOR_A_WORKER))
    report(stage, 1 - left / whole)
    for start in range(0, len(waiting), _MOST_AT_ONCE):
        for job, outcome in outcomes(waiting[start:][:_MOST_AT_ONCE], workers, plan.scheduler):
            if outcome.content is None or not (read := read_arrays(outcome.content)):
                raise InputError(f"{job.name} could not be scanned again: {outcome.error}")
            plan.owner.keep(job.file, outcome.content)
            done[job.file], left = read[1], left - job.cost
            report(stage, 1 - left / whole)
    return [done[job.file] for job in jobs]


def remove_work(folder: OwnedFolder) -> None:
    """Remove the working files, once the result is written."""
    folder.remove([name for name in folder.list_files(WORK) if name.startswith(f"{_FOLDER}/")])
