"""Using and mending JAX's cache of compiled code.

JAX writes an entry in place and never replaces one. So an entry that a kill or a full disk cut
short would give a warning, and a new compilation, in every later run.
"""

import os
from contextlib import suppress
from importlib import import_module
from pathlib import Path

_CHECKED = ".pcpjax-checked"  # the entries found whole, so that each is read only once
_ZSTANDARD = b"\x28\xb5\x2f\xfd"


def use_compilation_cache() -> None:
    """Keep compiled kernels between runs, unless the user has set up JAX's cache already."""
    import jax
    from platformdirs import user_cache_path

    if not jax.config.values["jax_compilation_cache_dir"]:
        with suppress(OSError):
            folder = user_cache_path("pcpjax", ensure_exists=True)
            if os.access(folder, os.W_OK):
                jax.config.update("jax_compilation_cache_dir", str(folder))
    if cache := jax.config.values["jax_compilation_cache_dir"]:
        remove_damaged_entries(Path(cache))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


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
