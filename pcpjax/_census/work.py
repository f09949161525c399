"""Running jobs on the scan's workers, and keeping what each returns until the run is over."""

import hashlib
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pcpjax._errors import InputError
from pcpjax._fit.context import Report
from pcpjax._owner import WORK, OwnedFolder
from pcpjax._result.surveyed import Surveyed
from pcpjax._scan.arrays import pack_arrays, read_arrays
from pcpjax._survey import run
from pcpjax._survey.run import Plan
from pcpjax._survey.tasks import Outcome
from pcpjax._version import __version__

_FOLDER = "census"
_SCANS_FOR_A_WORKER = 60


class Job(NamedTuple):
    """A function that returns named arrays. `cost` is in scans of a small field."""

    name: str
    cost: float
    work: Callable[[], dict[str, np.ndarray]]


def _run(job: Job) -> Outcome:
    arrays: Any = job.work()
    return Outcome(pack_arrays(None, **arrays), arrays)


def name_work(surveyed: Surveyed, *asked: Any) -> str:
    """Return the start of the working files' names, which differs with the scan and the request."""
    known = [surveyed.summary[key] for key in ("seconds", "n_points", "population_draws")]
    text = repr([__version__, known, surveyed.candidates["probability"].tolist(), asked])
    return f"{_FOLDER}/{hashlib.sha256(text.encode()).hexdigest()[:16]}"


def run_jobs(
    jobs: Sequence[Job], stem: str, plan: Plan, report: Report, stage: str
) -> list[dict[str, np.ndarray]]:
    """Return each job's arrays, from an interrupted run if that got so far."""
    files = {f"{stem}-{place}.npz": job for place, job in enumerate(jobs)}
    kept = run.restore_outcomes(
        {file: file for file in files},
        lambda _, path: (read_arrays(path) or [None])[-1],
        plan,
        "jobs",
    )
    whole = [
        run.Job(file, partial(_run, job), file=file, cost=job.cost / _SCANS_FOR_A_WORKER)
        for file, job in files.items()
    ]
    done, failed = run.split_outcomes(run.run_jobs(stage, whole, plan, report, kept))
    for file, error in failed.items():
        raise InputError(f"{files[file].name} could not be scanned again: {error}")
    return list(done.values())


def remove_work(folder: OwnedFolder) -> None:
    """Remove the working files, once the result is written."""
    folder.remove([name for name in folder.list_files(WORK) if name.startswith(f"{_FOLDER}/")])
