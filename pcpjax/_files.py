"""Writing files so that a crash or a full disk never leaves half of one."""

import errno
import os
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path

from pcpjax._errors import InputError


def write_files(
    folder: Path, files: Mapping[str, bytes], when_staged: Callable[[], None] = lambda: None
) -> None:
    """Write all the files, in order, or leave the folder as it was.

    It replaces whatever is there, so results are written through an `OwnedFolder`.

    Args:
        when_staged: Called once all are on the disk, before any takes its name.
    """
    paths = {name: folder / name for name in files}
    staged = {name: p.with_name(f".{p.name}.{os.getpid()}.part") for name, p in paths.items()}
    try:
        for name, content in files.items():
            staged[name].parent.mkdir(parents=True, exist_ok=True)
            with staged[name].open("wb") as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
        when_staged()
        for name, path in staged.items():
            path.replace(paths[name])
    except OSError as error:
        raise unwritable(folder, error) from None
    finally:
        for path in staged.values():
            if path.exists():
                path.unlink()


def check_writable(folder: Path) -> None:
    """Find out now, not after a long fit, that results cannot be kept here."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            probe.write(bytes(4096))
    except OSError as error:
        raise unwritable(folder, error) from None


def refuse_to_overwrite(path: Path, overwrite: bool) -> None:
    if path.exists() and not overwrite:
        raise InputError(
            f"{path} already exists. Choose another folder, or replace it with --overwrite "
            "(overwrite=True in Python)."
        )


def unwritable(folder: Path, error: OSError) -> InputError:
    """Return the error to raise for a failed write."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return InputError(
            f"{folder}: the disk is full ({error.strerror}). Earlier files are intact. "
            "Free some space and try again."
        )
    return InputError(f"{folder}: cannot write there ({error.strerror}). Choose another folder.")
