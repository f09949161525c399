"""The columns that tell each source from the others."""

import re
from functools import reduce

import numpy as np

from pcpjax._astronomy.column_names import columns_named, plain, surveys_of, table_suffixes
from pcpjax._astronomy.usual_columns import ID_SCOPES, IDS
from pcpjax._reading.readers import RawTable

_SAMPLE, _MOST_REPEATS = 100_000, 0.05


def usual_id(table: RawTable) -> list[str]:
    """Return the best column of ids; after that of their brick or image, if they repeat."""
    own = [name for survey in surveys_of(table.names) for name in survey.ids.split()]
    # `gaia_id` and `group_id` are no source's own, so only a survey's names may have a prefix.
    ends = tuple(f"_{suffix.lower()}" for suffix in table_suffixes(table.names))
    found = [
        name
        for usual in ("id", *own, *IDS)
        for name in columns_named(table.names, usual)
        if usual in own or plain(name) in (usual, *(usual + end for end in ends))
    ]
    # A cross-match's first table comes first, and a column that is mostly blank last.
    found.sort(key=lambda name: next((k for k, e in enumerate(ends) if plain(name).endswith(e)), 0))
    found = [table.label(f"col{table.names.index(name) + 1}") for name in dict.fromkeys(found)]
    found.sort(key=lambda name: 2 * len(_some(table, [name])) < min(len(table), _SAMPLE / 2))
    if not found or _repeats(table, found[:1]) <= _MOST_REPEATS:
        return found[:1]
    scopes = [name for scope in ID_SCOPES for name in columns_named(table.names, scope)]
    others = [
        *([name] for name in found[1:] if plain(name) in own),
        *([scope, found[0]] for scope in scopes),
    ]
    if better := next((names for names in others if not _repeats(table, names)), None):
        return better
    table.notices.append(
        f"The ids in column '{found[0]}' repeat. If they count within an image, join the two, as "
        f"in --columns id=IMAGE,{found[0]}."
    )
    return found[:1]


def read_ids(table: RawTable, names: list[str]) -> np.ndarray:
    """Return the columns' values, joined by underscores."""
    ids = reduce(lambda before, own: before + "_" + own, map(table.identifiers, names))
    if rounded := [t for t in ids[:1000].tolist() if re.fullmatch(r"-?\d\.\d+[eE]\+?\d\d", t)]:
        table.notices.append(
            f"The ids in column '{names[0]}' were saved as floats, such as {rounded[0]}, and may "
            "have lost digits. Save them as integers or text."
        )
    return ids


def _some(table: RawTable, names: list[str]) -> list[str]:
    step = len(table) // _SAMPLE + 1
    some = RawTable.of({name: table.columns[table.place(name)][::step] for name in names})
    return [text for text in read_ids(some, names).tolist() if text]


def _repeats(table: RawTable, names: list[str]) -> float:
    ids = _some(table, names)
    return 1 - len(set(ids)) / len(ids) if ids else 0.0
