"""Finding the files that a run reads, so that it never writes over one."""

import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import is_dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from pcpjax._field.field import Field
from pcpjax._field.fieldfile import is_field_file
from pcpjax._options import Outputs, keywords
from pcpjax._reading.image_set import list_files
from pcpjax._reading.readers.source import split_part
from pcpjax._reading.readers.text import decode


def find_inputs(*given: Any) -> list[Path]:
    """Return each file that these paths, fields or groups of options name, and field files in turn.

    Any text that names a file counts, so a new option or key needs no line here.
    """
    named = list(dict.fromkeys(_named_files(given, Path())))
    for outputs in (one for one in given if isinstance(one, Outputs)):
        named += list_files(outputs.image)
    for path in list(named):
        with suppress(OSError, ValueError, RecursionError):  # its reader says what is wrong
            if is_field_file(path):
                text = decode(path.read_bytes())[0].replace("\xa0", " ")
                named += _named_files(tomllib.loads(text), path.parent)
    return named


def _named_files(value: Any, beside: Path) -> Iterator[Path]:
    if isinstance(value, str | PathLike):
        with suppress(OSError, ValueError, RuntimeError):  # no file can have such a name
            path = split_part(beside / Path(str(value).strip()).expanduser())[0]
            if path.is_file():
                yield path
    elif isinstance(value, Field):
        yield from _named_files(value._origin, beside)
    elif isinstance(value, Mapping):
        yield from _named_files(list(value.values()), beside)
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _named_files(item, beside)
    elif is_dataclass(value):
        yield from _named_files(keywords(value), beside)
