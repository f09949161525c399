"""Downloading public catalogues. Their field files ship with pcpjax; the catalogues may not."""

import hashlib
import logging
import shutil
import tempfile
from importlib import resources
from pathlib import Path

from pcpjax._errors import InputError
from pcpjax._owner import own_folder


def shipped(package: str, name: str) -> bytes:
    return resources.files(package).joinpath(name).read_bytes()


def shipped_checksums(package: str) -> dict[str, str]:
    lines = shipped(package, "SHA256SUMS").decode().splitlines()
    return {name: digest for digest, name in map(str.split, lines)}


def at_hand(path: Path, digest: str) -> bytes | None:
    """The file's content, if it is there and is the published catalogue."""
    content = path.read_bytes() if path.is_file() else b""
    return content if hashlib.sha256(content).hexdigest() == digest else None


def check_hash(content: bytes, digest: str, place: str) -> bytes:
    if hashlib.sha256(content).hexdigest() != digest:
        raise InputError(
            f"{place}: its SHA-256 hash is not that of the published catalogue. "
            "Try again, or use another --mirror."
        )
    return content


def download(source: str, name: str) -> bytes:
    """A file from a URL or a folder. It is for the caller to check its hash."""
    import pooch

    pooch.get_logger().setLevel(logging.ERROR)
    source = source.removeprefix("file://").rstrip("/")
    is_url = source.startswith(("http://", "https://"))
    copy = None if is_url else lambda path, target, _: shutil.copyfile(path, target)
    with tempfile.TemporaryDirectory() as scratch:
        try:
            path = pooch.retrieve(f"{source}/{name}", None, name, scratch, downloader=copy)
        except OSError as error:
            status = getattr(getattr(error, "response", None), "status_code", None)
            reason = f"HTTP {status}" if status else error.strerror or type(error).__name__
            raise InputError(
                f"{source}/{name}: cannot be fetched ({reason}). Check the connection, or give a "
                "folder or URL with the files as --mirror."
            ) from None
        return Path(path).read_bytes()


def checked_copy(path: Path, digest: str, source: str, name: str) -> bytes:
    """What is at `path` already, or else a download."""
    return at_hand(path, digest) or check_hash(download(source, name), digest, f"{source}/{name}")


def write_data_set(folder: Path, files: dict[str, bytes], overwrite: bool) -> list[Path]:
    """Returns the field files."""
    with own_folder(folder) as owned:
        owned.write_data(files, overwrite)
    return [folder / name for name in files if name.endswith(".toml")]
