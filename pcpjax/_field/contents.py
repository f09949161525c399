"""What a field holds. Code that only reads a field needs no more, and so never imports `Field`."""

import warnings
from dataclasses import FrozenInstanceError
from typing import Any

import numpy as np

from pcpjax._field.objects import Galaxy, KnownUDG
from pcpjax._field.photometry import Photometry
from pcpjax._field.priors import Prior
from pcpjax._geometry.frame import Frame
from pcpjax._geometry.window import Window
from pcpjax._notice import Notice

# Released programs may assign to these.
_ONCE_ASSIGNABLE = (
    *("name", "x", "y", "columns", "rows", "dropped", "notices", "window"),
    *("magnitude_limit", "priors", "galaxies", "known"),
)


class Contents:
    name: str
    x: np.ndarray
    y: np.ndarray
    columns: dict[str, np.ndarray]
    rows: np.ndarray
    dropped: dict[str, list[int]]
    notices: list[Notice]
    window: Window
    magnitude_limit: float | None
    priors: dict[str, float | Prior]
    galaxies: tuple[Galaxy, ...]
    known: tuple[KnownUDG, ...]
    ids: np.ndarray | None
    frame: Frame
    photometry: Photometry
    _model: str | None
    _resolution: float | None = None
    _guessed_window: str
    _sources: dict[str, list[str]]
    _account: dict[str, Any] | None = None  # of the table that it was read from
    _origin: list[str]  # the arguments that read it from files

    @property
    def unit(self) -> str:
        return self.frame.unit

    @property
    def kpc_per_unit(self) -> float | None:
        return self.frame.kpc_per_unit

    @property
    def _finds_galaxies(self) -> bool:
        """Whether the model that it names finds the bright galaxies by itself."""
        return self._model == "sky"

    def __setattr__(self, name: str, value: object) -> None:
        if name not in _ONCE_ASSIGNABLE:
            raise FrozenInstanceError(f"A Field is a frozen value, so '{name}' cannot be set.")
        warnings.warn(
            f"A Field is a frozen value: make a new one. '{name}' is set, but nothing is checked.",
            FutureWarning,
            stacklevel=2,
        )
        vars(self)[name] = value

    def __delattr__(self, name: str) -> None:
        raise FrozenInstanceError(f"A Field is a frozen value, so '{name}' cannot be deleted.")

    def __len__(self) -> int:
        return len(self.x)
