"""The options that several functions and commands share, picked by name from their arguments."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from pcpjax._fit.mark_names import parse_marks
from pcpjax._process.marks import Mark
from pcpjax._result.settings import Settings


def settings_among(arguments: Mapping[str, Any]) -> tuple[Settings, list[Mark]]:
    """With the user's own marks, of which the settings hold only the names."""
    names, own = parse_marks(arguments.get("marks"))
    stated = {one.name: arguments[one.name] for one in fields(Settings) if one.name in arguments}
    stated["marks"] = names
    return Settings(**stated), own
