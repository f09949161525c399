"""All that the sky model learns from a catalogue before sampling, and its stored form."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from pcpjax._legacy.multiband import Multiband
from pcpjax._legacy.photometric import Photometric
from pcpjax._legacy.structure import Structure
from pcpjax._photometry.model import Mixture
from pcpjax._sky.contaminant_map import ContaminantMap
from pcpjax._sky.galaxies import InitialHost
from pcpjax._sky.rich_cluster import SetAside
from pcpjax._sky.smooth_field import SDS
from pcpjax._sky.source_model import Classified, SourceModel
from pcpjax._sky.velocities import VelocityField

_STORED_AS = {"source_model": "evidence"}
_FIRST_FIELD_SDS = (0.9, 0.3)  # format 3 and earlier did not store them


@dataclass(frozen=True)
class EnvironmentFit:
    """Given these, the sampler's target is exact.

    Attributes:
        loadings: Of the smooth field's modes.
        galaxies: The declared ones first, and then those that were found.
        start, covariance: A normal approximation to the latent environment, without its padding.
        field_sds: Of the smooth field, at each of its scales.
    """

    source_model: SourceModel
    contaminant_map: ContaminantMap
    loadings: np.ndarray
    galaxies: tuple[InitialHost, ...] = ()
    start: np.ndarray | None = None
    covariance: np.ndarray | None = None
    structures: tuple[Structure, ...] = ()
    field_sds: tuple[float, ...] = SDS
    set_aside: tuple[SetAside, ...] = ()

    def fixed_gcs(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return the density of the GCs in whatever was set aside, and is held."""
        held: list[Structure | SetAside] = [*self.structures, *self.set_aside]
        return sum((one.at(x, y) for one in held), np.zeros(np.shape(x)))

    def fixed_intensities(
        self, x: np.ndarray, y: np.ndarray, classes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return that, and the intensity of its other sources, given `Marks.classes`."""
        others = (one.contaminants(x, y, classes) for one in self.set_aside)
        return self.fixed_gcs(x, y), sum(others, np.zeros(len(x)))


def to_facts(value: Any) -> Any:
    """Return it as JSON values, with every field under its name."""
    if hasattr(value, "__dataclass_fields__"):
        return {
            _STORED_AS.get(part.name, part.name): to_facts(getattr(value, part.name))
            for part in fields(value)
        }
    if hasattr(value, "_asdict"):
        return {name: to_facts(part) for name, part in value._asdict().items()}
    if isinstance(value, tuple | list):
        return [to_facts(part) for part in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def decode_source_model(stored: dict[str, Any]) -> SourceModel:
    if velocities := stored.get("velocities"):
        stored = stored | {"velocities": VelocityField(**velocities)}
    if "classes" in stored:
        return Mixture.decode(stored)
    if "axes" in stored:
        return Multiband.decode(stored)
    if "clusters" in stored:
        return Photometric(**stored | Photometric.decode_parts(stored))
    return Classified(**stored)


def from_facts(facts: dict[str, Any]) -> EnvironmentFit:
    return EnvironmentFit(
        decode_source_model(facts["evidence"]),
        ContaminantMap(**facts["contaminant_map"]),
        np.array(facts["loadings"]),
        tuple(InitialHost(**galaxy) for galaxy in facts["galaxies"]),
        start=facts["start"] and np.array(facts["start"]),
        covariance=facts["covariance"] and np.array(facts["covariance"]),
        structures=tuple(Structure(**one) for one in facts.get("structures", ())),
        field_sds=tuple(facts.get("field_sds", _FIRST_FIELD_SDS)),
        set_aside=tuple(SetAside(**one) for one in facts.get("set_aside", ())),
    )
