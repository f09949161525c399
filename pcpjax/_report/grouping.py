"""Saying once what many fields of a survey have to say."""

import re
from collections.abc import Mapping, Sequence

_NUMBER = re.compile(r"[-+]?\d[\d,:]*(?:\.\d+)?(?:e[-+]?\d+)?")
_MOST_NAMES = 4


def grouped(said: Mapping[str, Sequence[str]]) -> list[str]:
    """A line for each kind of notice. Those that differ only in their numbers are one kind."""
    kinds: dict[str, dict[str, str]] = {}
    for name, lines in said.items():
        for line in lines:
            kinds.setdefault(_NUMBER.sub("#", line), {}).setdefault(name, line)
    return [_line(by_name) for by_name in kinds.values()]


def _line(by_name: Mapping[str, str]) -> str:
    names, line = list(by_name), next(iter(by_name.values()))
    if len(set(by_name.values())) > 1:
        return f"{names[0]}: {line} (And likewise {_listed(names[1:])}.)"
    return f"{_listed(names)}: {line}"


def _listed(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + (f" and {more} more" if more > 0 else "")
