"""What a model estimates before sampling, and then holds fixed."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True, kw_only=True)
class Estimates:
    """What a model takes from the catalogue once, before sampling. It is stored with the fit.

    Attributes:
        columns: One value for each source.
        facts: Anything else, as JSON values.
        notices: What was assumed, in words.
        warnings: Where the data contradict the model.
        model_version: That of the model which a stored fit was drawn from; None is today's.
    """

    columns: dict[str, np.ndarray] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)
    notices: Sequence[str] = ()
    warnings: Sequence[str] = ()
    model_version: int | None = None
