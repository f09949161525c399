"""Writing files so that a crash or a full disk never leaves half of one."""

import errno
import os
import tempfile
from collections.abc import Mapping
from pathlib import Path

from pcpjax._errors import InputError


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write all the files, in order, or leave the folder as it was."""
    staged = {name: folder / f".{name}.{os.getpid()}.part" for name in files}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            with staged[name].open("wb") as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
        for name, path in staged.items():
            path.replace(folder / name)
    except OSError as error:
        raise _unwritable(folder, error) from None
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
        raise _unwritable(folder, error) from None


def refuse_to_overwrite(path: Path, overwrite: bool) -> None:
    if path.exists() and not overwrite:
        raise InputError(
            f"{path} already exists. Choose another folder, or replace it with --overwrite "
            "(overwrite=True in Python)."
        )


def _unwritable(folder: Path, error: OSError) -> InputError:
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return InputError(
            f"{folder}: the disk is full ({error.strerror}). Earlier files are intact. "
            "Free some space and try again."
        )
    return InputError(f"{folder}: cannot write there ({error.strerror}). Choose another folder.")
