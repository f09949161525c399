"""One table out of a file's several."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from pcpjax._errors import InputError
from pcpjax._reading.readers.raw_table import RawTable

_FAR_LONGER = 5


class SeveralTablesError(InputError):
    """Any of a file's tables could be meant."""


class Part(NamedTuple):
    """A table that is not read yet."""

    number: int
    name: str
    rows: int
    has_positions: bool
    read: Callable[[], RawTable]

    def named_table(self) -> RawTable:
        table = self.read()
        table.keywords["EXTNAME"] = self.name
        return table

    def __str__(self) -> str:
        return f"{self.number} ({self.name or 'unnamed'})"


def choose(parts: Sequence[Part], wanted: int | str | None) -> RawTable:
    """Return the table that was asked for, or else the one that can only be meant."""
    part, notices = chosen_part(parts, wanted)
    table = part.named_table()
    table.notices += notices
    return table


def chosen_part(parts: Sequence[Part], wanted: int | str | None) -> tuple[Part, list[str]]:
    if not parts:
        raise InputError("the file holds no table.")
    listing = ", ".join(map(str, parts))
    if wanted is not None:
        named = [p for p in parts if str(wanted).lower() in (str(p.number), p.name.lower())]
        if len(named) == 1:
            return named[0], []
        fault = "several tables have the name" if named else "there is no table"
        raise InputError(f"{fault} '{wanted}'. Its tables are {listing}.")
    if len(parts) == 1:
        return parts[0], []
    placed = sorted((p for p in parts if p.has_positions), key=lambda p: -p.rows)
    if len(placed) == 1:
        why = "the only one with positions."
    elif placed and placed[0].rows > _FAR_LONGER * placed[1].rows:
        why = f"by far the longest of the tables {listing}. {_how(placed[1])}"
    else:
        raise SeveralTablesError(f"the file has several tables: {listing}. {_how(parts[-1])}")
    return placed[0], [f"Read table {placed[0]}, {why}"]


def _how(example: Part) -> str:
    return (
        f"To choose one, put it after the file's name, as in FILE[{example.number}], or for the "
        "catalogue use --hdu."
    )
