"""The partition of fields that fit in memory."""

import logging
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from astropy.table import Table

from pcpjax._errors import InputError
from pcpjax._field.field import Field, replace
from pcpjax._fit.model import Model
from pcpjax._survey.mosaic import Mosaic
from pcpjax._survey.overlaps import join_fields
from pcpjax._survey.pipeline import Partition

log = logging.getLogger("pcpjax")

Source = tuple[str, Callable[[], Field]]  # a label, and how to read the field


class Fields(Partition):
    """The fields that could be read, each under its own name. An engine drops those that fail."""

    def __init__(self, sources: Sequence[Source]) -> None:
        super().__init__()
        self.fields, names = list[Field](), Counter[str]()
        for label, read in sources:
            try:
                field = read()
            except InputError as error:
                self.failed[label] = str(error)
                log.warning(f"Skipped {error}")
                continue
            names[name := field.name or label] += 1
            own = name if names[name] == 1 else f"{name} ({names[name]})"
            self.fields.append(replace(field, name=own))
        self._n_sources, self._origins = len(sources), [field._origin for field in self.fields]

    def join(self, model: Model) -> None:
        """Clean the fields as the model asks, and join those that overlap if it takes them so."""
        tiling = model.require(model.tiling, "A survey")
        self.fields, self.images = join_fields(list(map(model.density.clean, self.fields)), tiling)

    @cached_property
    def mosaic(self) -> Mosaic:
        """Return the fields on one plane. It is made once the engine has run them."""
        is_one = len(self.fields) == 1
        return Mosaic(self.fields, self.fields[0].name if is_one else f"{self._n_sources} fields")

    def describe(self, candidates: Table) -> tuple[dict[str, Any], Field, np.ndarray]:
        summary = {
            "n_fields": self._n_sources,
            "n_points": sum(map(len, self.fields)),
            "inputs": self._origins,
            "panels": self.mosaic.panels(),
        }
        return summary, self.mosaic.field, self.mosaic.candidates(candidates)
