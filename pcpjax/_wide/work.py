"""Running jobs here or on Dask, and keeping what they make in the folder `pixels`."""

import hashlib
import json
import pickle
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from pcpjax._errors import InputError
from pcpjax._files import write_files
from pcpjax._fit.context import Report
from pcpjax._process.padding import Sizes
from pcpjax._scan.arrays import pack_arrays
from pcpjax._survey.tasks import Outcome
from pcpjax._survey.workers import outcomes
from pcpjax._version import __version__

PIXELS = "pixels"
_FORMAT_VERSION = 4  # part of each file's name, so a file of another version is passed over
_WORKING_FILE = re.compile(r"(sources|photometry|scan-\d+-\d+)-[0-9a-f]{16}\.(npz|arrow)")
_MOST_AT_ONCE = 500  # jobs that a scheduler holds, each with its own copy of the arguments


class _Job(NamedTuple):
    place: int
    function: Callable[..., Any]
    arguments: tuple
    folder: Path

    @property
    def sizes(self) -> Sizes:
        return Sizes()

    def run(self) -> Outcome:
        if not self.folder.is_dir():
            raise InputError(
                f"a worker does not see {self.folder}. The catalogue and the results must be on a "
                "disk that all the workers share, under the same names."
            )
        # The matrices are small, and BLAS's threads would spend their time waiting for each other.
        with threadpool_limits(1, "blas"):
            return Outcome(pickle.dumps(self.function(*self.arguments)), None)


@dataclass(frozen=True)
class Workers:
    """With no `scheduler`, this process is the one worker."""

    folder: Path
    scheduler: Any
    report: Report

    def run(
        self, stage: str, function: Callable[..., Any], arguments: Sequence[tuple]
    ) -> tuple[dict[int, Any], dict[int, str]]:
        """By each job's place among the arguments, in order: what it gave, or its error."""
        jobs = [_Job(k, function, one, self.folder) for k, one in enumerate(arguments)]
        done, failed = {}, {}
        self.report(stage, 0.0)
        for job, outcome in self._outcomes(jobs):
            if outcome.content is None:
                failed[job.place] = outcome.error
            else:
                done[job.place] = pickle.loads(outcome.content)
            self.report(stage, (len(done) + len(failed)) / len(jobs))
        return dict(sorted(done.items())), dict(sorted(failed.items()))

    def _outcomes(self, jobs: list[_Job]) -> Iterator[tuple[_Job, Outcome]]:
        for start in range(0, len(jobs), _MOST_AT_ONCE):
            yield from outcomes(jobs[start : start + _MOST_AT_ONCE], 1, self.scheduler)


def digest_of(*contents: Any) -> str:
    """Of all that a file depends on. What is no JSON value counts by its `repr`."""
    text = json.dumps([__version__, _FORMAT_VERSION, contents], default=repr, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def stamp_of(path: Path) -> list:
    stat = path.stat()
    return [str(path.resolve()), stat.st_size, stat.st_mtime_ns]


def remove_work(folder: Path, needed: Iterable[Path] = ()) -> None:
    """Remove the working files but for those needed, and the folder if that empties it.

    Workers write them, past the folder's owner, so they are known by the digest in their names.
    """
    stems = {path.stem for path in needed}
    stale = [p for p in folder.glob("*") if _WORKING_FILE.fullmatch(p.name) and p.stem not in stems]
    for path in stale:
        path.unlink(missing_ok=True)
    if stale:
        with suppress(OSError):
            folder.rmdir()


def keep(path: Path, facts: Any, **arrays: Any) -> None:
    write_files(path.parent, {path.name: pack_arrays(facts, **arrays)})
