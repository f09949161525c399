"""Mending JAX's cache of compiled code.

JAX writes an entry in place and never replaces one. So an entry that a kill or a full disk cut
short would give a warning, and a new compilation, in every later run.
"""

from contextlib import suppress
from importlib import import_module
from pathlib import Path

_CHECKED = ".pcpjax-checked"  # the entries found whole, so that each is read only once
_ZSTANDARD = b"\x28\xb5\x2f\xfd"


def remove_damaged_entries(folder: Path) -> None:
    with suppress(OSError):  # a cache that cannot be mended only costs time
        record = folder / _CHECKED
        checked = set(record.read_text(errors="replace").splitlines() if record.exists() else ())
        whole = set()
        for entry in folder.glob("*-cache"):
            with suppress(OSError):  # another run may have removed it
                mark = f"{entry.name} {entry.stat().st_size} {entry.stat().st_mtime_ns}"
                if mark in checked or _is_whole(entry.read_bytes()):
                    whole.add(mark)
                else:
                    entry.unlink()
        if whole != checked:
            record.write_text("\n".join(sorted(whole)))


def _is_whole(content: bytes) -> bool:
    is_zstandard = content.startswith(_ZSTANDARD)
    for name in ("compression.zstd", "zstandard") if is_zstandard else ("zlib",):
        try:
            import_module(name).decompress(content)
        except ImportError:
            continue
        except Exception:  # each library has its own
            return False
        break
    return True
