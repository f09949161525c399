"""What the user says of any table's columns and units: in a field file, a flag or Python.

A key such as `ra` is about the catalogue, and `known.ra` about the table of known galaxies.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

from pcpjax._astronomy.bands import NEAR, apart
from pcpjax._astronomy.column_names import split_band
from pcpjax._errors import InputError, naming
from pcpjax._reading.readers import RawTable, as_table, read_table
from pcpjax._reading.readers.choice import SeveralTablesError

SIDE_TABLES = ("known", "galaxy", "completeness", "confirmed")
LISTS = ("color", "color_error", "extra", "bands", "features", "id")


@dataclass(frozen=True)
class SideFile:
    """A table or an image beside the catalogue: a path or a table, and what is said of it."""

    source: Any
    columns: Mapping[str, Any] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, stated: Any) -> "SideFile":
        return stated if isinstance(stated, cls) else cls(stated)

    @contextmanager
    def table(self, part: str | None = None) -> Iterator[RawTable]:
        """Open the table, read leniently. Errors from within get the file's name.

        Args:
            part: The name of the table to take, if the file has several and its path names none.
        """
        is_file = isinstance(self.source, str | PathLike)
        raw = _read(Path(self.source), part) if is_file else as_table(self.source)
        raw = replace(raw, lenient=True, units=list(raw.units), notices=list(raw.notices))
        with naming(self.source) if is_file else nullcontext():
            yield raw

    def notices(self, table: RawTable) -> list[str]:
        """Return what was noted in reading its table, under the file's name."""
        prefix = f"{Path(self.source).name}: " if isinstance(self.source, str | PathLike) else ""
        return [prefix + notice for notice in dict.fromkeys(table.notices)]


def _read(path: Path, part: str | None) -> RawTable:
    try:
        return read_table(path, lenient=True)
    except SeveralTablesError:
        with suppress(InputError):
            if part:
                return read_table(path, part, lenient=True)
        raise


def band_notices(stated: SideFile, band: str | None) -> list[str]:
    """Return a notice if the file's name speaks of another band than the catalogue's."""
    stem = (
        Path(stated.source).name.partition(".")[0]
        if isinstance(stated.source, str | PathLike)
        else ""
    )
    in_name = split_band(stem)[0] if len(stem) > 1 else None
    if not (in_name and band) or apart(in_name, band) < NEAR:
        return []
    return [
        f"its name speaks of {in_name}, but it was applied to the catalogue's magnitudes in {band}."
    ]


def flatten(what: str, stated: Any) -> dict[str, Any]:
    """Return statements with plain keys.

    They come from a mapping that may hold one for each table, or from `KEY=VALUE`s.
    """
    if isinstance(stated, str) or _is_texts(stated):
        stated = _from_texts(what, [stated] if isinstance(stated, str) else stated)
    if not isinstance(stated, Mapping | None):
        example = {"ra": "hours"} if what == "units" else {"magnitude": "imag"}
        raise InputError(f"{what}: give a mapping such as {example}.")
    flat = {}
    for key, value in (stated or {}).items():
        inner = value if isinstance(value, Mapping) else {"": value}
        for name, item in inner.items():
            flat[f"{key}.{name}" if name else str(key)] = item
    for key, value in flat.items():
        items = value if isinstance(value, list | tuple) else [value]
        if what == "columns" and not all(isinstance(item, str | int | None) for item in items):
            raise InputError(f"columns: '{key}' is a column's name or number, not {value!r:.40}.")
    return flat


def of_table(flat: Mapping[str, Any], table: str) -> dict[str, Any]:
    """Return the statements about one of the side tables, or with "" about the catalogue."""
    found = {}
    for key, value in flat.items():
        prefix, _, rest = key.partition(".")
        owner, name = (prefix, rest) if rest and prefix in SIDE_TABLES else ("", key)
        if owner == table:
            found[name] = value
    return found


def as_flag(flat: Mapping[str, Any]) -> str:
    return ",".join(
        f"{key}={','.join(map(str, value)) if isinstance(value, list | tuple) else value}"
        for key, value in flat.items()
        if value is not None
    )


def _is_texts(stated: Any) -> bool:
    return isinstance(stated, list | tuple) and all(isinstance(text, str) for text in stated)


def _from_texts(what: str, texts: Sequence[str]) -> dict[str, Any]:
    stated: dict[str, Any] = {}
    for pair in (pair for text in texts for pair in re.split(r",(?=[^,=()]+=)", text)):
        key, sign, value = (part.strip() for part in pair.partition("="))
        if not (key and sign and value):
            example = "ra=hours" if what == "units" else "magnitude=imag"
            raise InputError(f"--{what} takes KEY=VALUE, such as {example}, not '{pair}'.")
        key = key.lower().replace("colour", "color") if what == "columns" else key
        is_list = what == "columns" and key in LISTS
        stated[key] = [name.strip() for name in value.split(",")] if is_list else value
    return stated
