"""The file in which a tile's work is kept: JSON values beside plain arrays."""

import io
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np


def pack_arrays(facts: Any, **arrays: Any) -> bytes:
    np.savez(buffer := io.BytesIO(), facts=json.dumps(facts), **arrays)
    return buffer.getvalue()


def read_arrays(file: Path | bytes, prefix: str = "") -> tuple[Any, dict[str, Any]] | None:
    """Return what was packed, of the arrays those with a prefix; or None if it is not whole."""
    try:
        with np.load(io.BytesIO(file) if isinstance(file, bytes) else file) as stored:
            names = [name for name in stored.files if name.startswith(prefix) and name != "facts"]
            arrays = {name.removeprefix(prefix): stored[name][()] for name in names}
            return json.loads(stored["facts"].item()), arrays
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None
