"""Every source model with magnitudes has a luminosity function, and a share of it is seen."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from pcpjax._field.depth import DepthMap
from pcpjax._photometry.selection import Measurements, Selection, normal_density
from pcpjax._sky.source_model import Columns, SourceModel

_HOST_WIDTH_LOG_SD = 0.15  # from 1.0 mag in dwarfs to 1.4 in giants (Jordán et al. 2007)


class LuminosityFunction(NamedTuple):
    """A normal in magnitude."""

    turnover: Any
    width: Any

    def at(self, sources: Measurements, offset: Any = 0.0) -> np.ndarray:
        """Return N(m; turnover + offset, width² + error²)."""
        sd = np.hypot(self.width, sources.magnitude_error)
        return normal_density(sources.magnitude, self.turnover + offset, sd)


@dataclass(frozen=True, kw_only=True)
class LuminosityModel(SourceModel):
    """A source model whose GCs follow a luminosity function, through a selection."""

    selection: Selection

    @property
    @abstractmethod
    def luminosity(self) -> LuminosityFunction:
        """Return the luminosity function of the field's GCs."""

    @abstractmethod
    def with_luminosity(self, luminosity: LuminosityFunction) -> Self:
        """Return the same model with another luminosity function."""

    @property
    @abstractmethod
    def passing(self) -> np.ndarray:
        """Return the share of detected GCs that the catalogue keeps, along `selection.grid`."""

    def measurements(self, columns: Columns) -> Measurements:
        return self.selection.measurements(columns)

    def share(self, turnover_offset: np.ndarray, depth: np.ndarray | None = None) -> np.ndarray:
        return self.integrate(self.passing, turnover_offset, depth) + 1e-12

    def integrate(
        self, values: np.ndarray, turnover_offset: np.ndarray, depth: np.ndarray | None = None
    ) -> np.ndarray:
        """Return ∫ LF(m - offset) completeness(m - depth) values(m) dm, as (offset, depth)."""
        grid, step = self.selection.grid
        seen = self.luminosity.at(grid, turnover_offset[:, None]) * (step * values)
        return seen @ self.selection.detected(grid.magnitude[:, None], depth)

    def turnover_weights(self, measured: Measurements) -> tuple[np.ndarray, np.ndarray]:
        """Return `Weights.slope` and `Weights.curvature`."""
        turnover, width = self.luminosity
        precision = 1 / (width**2 + measured.magnitude_error**2)
        known, (_, of_seen, curvature) = np.isfinite(measured.magnitude), self.share_as_weights()
        slope = (measured.magnitude - turnover) * precision
        return np.where(known, slope, of_seen), np.where(known, precision / 2, curvature)

    def magnitude_density(self, measured: Measurements) -> np.ndarray:
        """Return LF(m), scaled so that times the completeness it is a density; 1 for a blank."""
        density = self.luminosity.at(measured) / self.mean_weights(np.zeros(1)).item()
        return np.nan_to_num(density, nan=1.0)

    @property
    def share_error(self) -> float:
        """Return the errors from the completeness and from the function's width, in quadrature."""
        turnover, width = self.luminosity
        wider = self.with_luminosity(
            LuminosityFunction(turnover, width * np.exp(_HOST_WIDTH_LOG_SD))
        )
        shares = [model.share(np.zeros(1)).item() for model in (self, wider)]
        return float(np.hypot(self.selection.share_error, np.log(shares[1] / shares[0])))

    def depth_at(self, depths: DepthMap | None, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return depths.at(x, y) - self.selection.half if depths else np.zeros(np.shape(x))
