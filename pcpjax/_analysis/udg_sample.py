"""All the UDGs of all the draws, in one flat list."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree


@dataclass(frozen=True)
class UDGSample:
    """Drawn UDGs in the user's units and the astronomer's form.

    Attributes:
        shape: (chains, draws in each).
        draw, slot: Where each UDG was, with the draws counted on through the chains.
        values: Each parameter of each UDG, by its name without `udg_`.
    """

    shape: tuple[int, int]
    draw: np.ndarray
    slot: np.ndarray
    values: dict[str, np.ndarray]

    @classmethod
    def of(cls, draws: Mapping[str, np.ndarray]) -> "UDGSample":
        active = draws["udg_active"].astype(bool)
        chain, draw, slot = np.nonzero(active)
        values = {
            name.removeprefix("udg_"): array[active].astype(float)
            for name, array in draws.items()
            if name.startswith("udg_") and name != "udg_active"
        }
        return cls(active.shape[:2], chain * active.shape[1] + draw, slot, values)

    @property
    def n_draws(self) -> int:
        return self.shape[0] * self.shape[1]

    @cached_property
    def centres(self) -> np.ndarray:
        return np.column_stack([self.values["x"], self.values["y"]])

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.centres)

    def near(self, centre: np.ndarray | tuple[float, float], radius: float) -> np.ndarray:
        """The places in the list of the UDGs within a disc."""
        return np.array(self.tree.query_ball_point(centre, radius, return_sorted=True), dtype=int)

    def presence(self, udgs: np.ndarray) -> np.ndarray:
        """Which (chain, draw) hold any of these UDGs."""
        return (np.bincount(self.draw[udgs], minlength=self.n_draws) > 0).reshape(self.shape)
