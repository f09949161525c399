"""Running jobs here or on workers, and keeping what they make in the folder `pixels`."""

import hashlib
import json
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from pcpjax._errors import InputError
from pcpjax._files import write_files
from pcpjax._fit.context import Report
from pcpjax._scan.arrays import pack_arrays
from pcpjax._survey.run import Job, Plan, run_jobs, split_outcomes
from pcpjax._survey.tasks import Outcome
from pcpjax._version import __version__

PIXELS = "pixels"
_FORMAT_VERSION = 5  # part of each file's name, so a file of another version is passed over
_WORKING_FILE = re.compile(r"(sources|photometry|scan-\d+-\d+)-[0-9a-f]{16}\.(npz|arrow)")


@dataclass(frozen=True)
class Workers:
    """The workers of a plan, which read and write in `folder` themselves."""

    folder: Path
    plan: Plan
    report: Report

    def run(
        self, stage: str, function: Callable[..., Any], arguments: Sequence[tuple]
    ) -> tuple[dict[int, Any], dict[int, str]]:
        """Return what each call gave, or else its error, by its place among the arguments."""
        jobs = [
            Job(k, partial(_call, self.folder, function, one)) for k, one in enumerate(arguments)
        ]
        return split_outcomes(run_jobs(stage, jobs, self.plan, self.report))


def _call(folder: Path, function: Callable[..., Any], arguments: tuple) -> Outcome:
    if not folder.is_dir():
        raise InputError(
            f"a worker does not see {folder}. The catalogue and the results must be on a disk that "
            "all the workers share, under the same names."
        )
    return Outcome(None, function(*arguments))


def digest_of(*contents: Any) -> str:
    """Hash all that a file depends on. What is no JSON value counts by its `repr`."""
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
