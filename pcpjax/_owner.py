"""The owner of an output folder: it locks the folder, and changes only the files that it wrote.

The record is a journal of JSON lines. A file's hash is appended before the file takes its name, so
a run that is killed at any point still knows its own files afterwards.
"""

import glob
import hashlib
import json
import logging
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

from pcpjax._errors import InputError, check_version, naming
from pcpjax._files import check_writable, refuse_to_overwrite, unwritable, write_files

log = logging.getLogger("pcpjax")

RECORD, LOCK = ".pcpjax-record", ".pcpjax-lock"
# A new result removes the last one's files. Work outlasts it, unless the run starts afresh. Data,
# such as a mock's catalogue, outlast both.
RESULT, WORK, DATA = "result", "work", "data"
_RECORD_VERSION = 1


@dataclass
class _Unfinished:
    """A run that has begun: a digest of what was asked, and the files written for it so far."""

    request: str
    afresh: bool
    written: set[str] = field(default_factory=set)


@contextmanager
def own_folder(path: Path, inputs: Iterable[Path] = ()) -> Iterator["OwnedFolder"]:
    """Make and lock a folder, and give its owner. No file among `inputs` will be changed."""
    check_writable(path)
    with _locked(path):
        folder = OwnedFolder(path, inputs)
        try:
            yield folder
        except InputError:
            folder._forget_empty_run()
            raise
        finally:
            folder._tidy_record()


class OwnedFolder:
    """A locked folder. A file's name is its path from there, such as "charts/1.png"."""

    def __init__(self, path: Path, inputs: Iterable[Path]) -> None:
        self.path = path
        self._inputs = {_identity(one) for one in inputs} - {None}
        self._kinds: dict[str, str] = {}
        self._hashes: dict[str, set[str]] = {}
        self._unfinished: _Unfinished | None = None
        self._run: _Unfinished | None = None  # the same, once this process has taken it up
        self._used: set[str] = set()
        self._is_appending = False
        self._read_record()

    @property
    def is_interrupted(self) -> bool:
        """Whether a run has begun here and not finished."""
        return self._unfinished is not None

    @property
    def is_afresh(self) -> bool:
        """Whether this run replaces all that earlier ones made."""
        return self._run is not None and self._run.afresh

    def is_recorded(self, name: str) -> bool:
        """Say whether we wrote a file of this name, though it may have been edited since."""
        return name in self._kinds and (self.path / name).exists()

    def list_files(self, kind: str = RESULT) -> list[str]:
        """Return the names of the recorded files of one kind."""
        return [name for name, own in self._kinds.items() if own == kind and self.is_recorded(name)]

    def claim(self, names: Iterable[str]) -> None:
        """Refuse, naming each, unless all these files are absent or as we wrote them."""
        faults = [fault for name in dict.fromkeys(names) if (fault := self._find_fault(name))]
        if faults := list(dict.fromkeys(faults)):
            them = "it" if len(faults) == 1 else "them"
            raise InputError(
                f"{'; '.join(faults)}. This run would have to replace {them}, which not even "
                f"--overwrite allows. Move {them}, or choose another folder."
            )

    def write(self, files: Mapping[str, bytes], kind: str = RESULT) -> None:
        """Write all the files, in order, or none."""
        self.claim(files)
        self._write(files, kind)

    def write_data(self, files: Mapping[str, bytes], overwrite: bool) -> None:
        """Write a mock or a data set. A file that is already as it should be is left alone."""
        changed = {
            name: content
            for name, content in files.items()
            if not (self.path / name).is_file() or (self.path / name).read_bytes() != content
        }
        self.claim(changed)
        for name in changed:
            refuse_to_overwrite(self.path / name, overwrite)
        self._write(changed, DATA)

    def claim_work(self, names: Iterable[str]) -> None:
        """Claim working files. Their names hold a digest, so one that differs is only damaged."""
        self.claim(n for n in names if not (self.path / n).is_file() or self._is_input(n))

    def keep(self, name: str, content: bytes) -> None:
        """Write a working file."""
        self.claim_work([name])
        if self._clear_inner_result(name):
            log.warning(f"{(self.path / name).parent}: what was made of its old draws is removed.")
        self._write({name: content}, WORK)

    def remove(self, names: Iterable[str]) -> None:
        """Remove those that are as we wrote them. The others become the user's."""
        for name in [name for name in names if name in self._kinds]:
            path = self.path / name
            try:
                if not self._is_input(name):
                    self._clear_inner_result(name)
                if self._find_fault(name) is None:
                    path.unlink(missing_ok=True)
            except OSError as error:
                raise unwritable(self.path, error) from None
            self._append([{"file": name, "sha256": None}])
            with suppress(OSError):  # a folder that still holds something stays
                for parent in PurePosixPath(name).parents[:-1]:
                    (self.path / parent).rmdir()

    def remove_earlier_result(self, kept: Iterable[str] = ()) -> None:
        """Remove the result's files that this run has not written, but for those `kept`."""
        self.remove(sorted(set(self.list_files()) - self._used - set(kept)))

    def adopt(self, names: Iterable[str], kind: str = RESULT) -> None:
        """Take these files as ours as they stand, if they have no record."""
        for name in names:
            path = self.path / name
            if name not in self._kinds and path.is_file() and not path.is_symlink():
                self._apply({"file": name, "kind": kind, "sha256": _hash_file(path)})

    def has_written(self, name: str, request: Any) -> bool:
        """Say whether an interrupted run of this very request wrote the file."""
        run = self._unfinished
        return run is not None and run.request == _hash_request(request) and name in run.written

    def begin(self, request: Any, afresh: bool) -> bool:
        """Start a run, and return whether it goes on from an interrupted one of the same request.

        Args:
            request: What was asked, as JSON values or objects with a `repr`.
            afresh: Whether to use nothing of earlier runs, and leave nothing of them.
        """
        run, digest = self._unfinished, _hash_request(request)
        goes_on = run is not None and run.request == digest and (run.afresh or not afresh)
        if not goes_on:
            self._append([{"begun": digest, "afresh": afresh}])
        self._run = self._unfinished
        return goes_on

    def may_reuse(self, name: str) -> bool:
        """Say whether the file exists, and is not one that this run was told to start without."""
        if self._run and self._run.afresh and name not in self._run.written:
            return False
        if self._kinds.get(name) == WORK:
            self._used.add(name)
        return (self.path / name).is_file()

    def finish(self) -> None:
        """End the run. One that started afresh removes the work of the earlier ones."""
        if self.is_afresh:
            self.remove([name for name in self.list_files(WORK) if name not in self._used])
        self._append([{"begun": None}])
        self._run = None

    def _find_fault(self, name: str) -> str | None:
        path = self.path / name
        for parent in (self.path / one for one in PurePosixPath(name).parents[:-1]):
            if os.path.lexists(parent) and not parent.is_dir():
                return f"{parent} is a file, where pcpjax needs a folder"
        if not os.path.lexists(path):
            return None
        if path.is_dir():
            return f"{path} is a folder, where pcpjax needs a file"
        if self._is_input(name):
            return f"{path} is an input of this run"
        if name not in self._kinds or path.is_symlink() or not path.is_file():
            return f"{path} already exists, and pcpjax has no record of writing it"
        if _hash_file(path) not in self._hashes[name]:
            return f"{path} has changed since pcpjax wrote it"
        return None

    def _is_input(self, name: str) -> bool:
        return _identity(self.path / name) in self._inputs

    def _clear_inner_result(self, name: str) -> bool:
        """Remove what `check` and the like added to a tile's folder, which has its own record."""
        inner = (self.path / name).parent
        if self._kinds.get(name, WORK) != WORK or not (inner / RECORD).exists():
            return False
        with own_folder(inner) as folder:
            folder._inputs = self._inputs
            folder.remove_earlier_result()
        return True

    def _write(self, files: Mapping[str, bytes], kind: str) -> None:
        lines = [
            {"file": name, "kind": kind, "sha256": hashlib.sha256(content).hexdigest()}
            | {"of_run": self._run is not None}
            for name, content in files.items()
        ]
        for path in (self.path / name for name in files):  # what a killed run left half written
            for part in path.parent.glob(f".{glob.escape(path.name)}.[0-9]*.part"):
                part.unlink()
        write_files(self.path, files, lambda: self._append(lines))
        for line in lines:
            self._hashes[str(line["file"])] = {str(line["sha256"])}
        self._used.update(files)

    def _read_record(self) -> None:
        path = self.path / RECORD
        if not os.path.lexists(path):
            return
        try:
            first, *lines = path.read_bytes().splitlines()
            version = int(json.loads(first)["pcpjax_record"])
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(
                f"{path}: this record of pcpjax's files cannot be read. Move it away, or choose "
                "another folder."
            ) from None
        with naming(path):
            check_version(version, _RECORD_VERSION)
        for line in lines:
            with suppress(ValueError, KeyError, TypeError):  # a kill may cut the last one short
                self._apply(json.loads(line))

    def _apply(self, line: Mapping[str, Any]) -> None:
        if "begun" in line:
            self._unfinished = line["begun"] and _Unfinished(line["begun"], line["afresh"])
            return
        name = line["file"]
        if line["sha256"] is None:
            self._kinds.pop(name, None)
            self._hashes.pop(name, None)
        elif not Path(name).is_absolute() and ".." not in Path(name).parts:
            self._kinds[name] = line["kind"]
            self._hashes.setdefault(name, set()).add(line["sha256"])
            if line.get("of_run") and self._unfinished:
                self._unfinished.written.add(name)

    def _append(self, lines: list[dict[str, Any]]) -> None:
        if not self._is_appending:
            self._write_record()
            self._is_appending = True
        try:
            with (self.path / RECORD).open("ab") as stream:
                stream.write(_encode(lines))
                stream.flush()
                os.fsync(stream.fileno())
        except OSError as error:
            raise unwritable(self.path, error) from None
        for line in lines:
            self._apply(line)

    def _write_record(self) -> None:
        lines: list[dict[str, Any]] = [{"pcpjax_record": _RECORD_VERSION}]
        if run := self._unfinished:
            lines.append({"begun": run.request, "afresh": run.afresh})
        lines += [
            {"file": name, "kind": kind, "sha256": digest}
            | ({"of_run": True} if run and name in run.written else {})
            for name, kind in self._kinds.items()
            for digest in sorted(self._hashes[name])
        ]
        write_files(self.path, {RECORD: _encode(lines)})

    def _forget_empty_run(self) -> None:
        if self._run and not self._run.written:
            self._unfinished = None

    def _tidy_record(self) -> None:
        with suppress(InputError, OSError):  # the journal says the same, at more length
            if self._is_appending and (self._kinds or self._unfinished):
                self._write_record()
            elif self._is_appending:
                (self.path / RECORD).unlink()


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Hold a lock of the operating system's, which ends with the process however that ends."""
    from filelock import FileLock, Timeout

    lock = FileLock(folder / LOCK, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"{folder} is in use by another run of pcpjax. Wait for that to end, or choose another "
            "folder."
        ) from None
    except OSError as error:
        raise unwritable(folder, error) from None
    try:
        yield
    finally:
        with suppress(OSError):  # while it is held: filelock takes no lock on an unlinked file
            (folder / LOCK).unlink()
        lock.release()


def _encode(lines: Iterable[Mapping[str, Any]]) -> bytes:
    return "".join(f"{json.dumps(line)}\n" for line in lines).encode()


def _hash_file(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Move it, or choose another folder.") from None


def _hash_request(request: Any) -> str:
    return hashlib.sha256(json.dumps(request, default=repr).encode()).hexdigest()[:16]


def _identity(path: Path) -> tuple[int, int] | None:
    """Return what all the names and links of one file share."""
    try:
        found = path.stat()
    except (OSError, ValueError):
        return None
    return found.st_dev, found.st_ino
