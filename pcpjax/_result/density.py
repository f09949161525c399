"""The part of a model that states its target density."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from pcpjax._analysis.cluster_sample import ClusterSample
from pcpjax._errors import NewerFormatError
from pcpjax._field.field import Field, typical_udg_radius
from pcpjax._field.priors import Prior, decode_prior
from pcpjax._notice import Notice, as_notices
from pcpjax._process.marks import Mark
from pcpjax._process.padding import Sizes
from pcpjax._process.setup import Draws, Setup
from pcpjax._result.estimates import Estimates
from pcpjax._result.settings import Settings


class Density(ABC):
    """From a field to a `Setup`, which gives the kernel its `Target`; and back from stored draws.

    Attributes:
        reads: The entries of a stored field that bear on the draws, beside the usual ones.
        version: Each fit stores it. Raise it with any change to the target or its default priors,
            and have `setup` ask `find_version`, so that a stored fit keeps its own target.
    """

    reads: tuple[str, ...] = ()
    version: ClassVar[int] = 1

    @abstractmethod
    def setup(
        self,
        field: Field,
        settings: Settings,
        estimates: Estimates,
        custom_marks: Sequence[Mark] = (),
        sizes: Sizes = Sizes(),
    ) -> Setup: ...

    def find_version(self, estimates: Estimates) -> int:
        """Return the version of the model to set up: a stored fit's own, or else today's."""
        version = estimates.model_version or self.version
        if version > self.version:
            raise NewerFormatError(
                f"This fit is of version {version} of its model, and this pcpjax knows only "
                f"{self.version}. Upgrade pcpjax."
            )
        return version

    def clean(self, field: Field) -> Field:
        """The field as the model takes it."""
        return field

    def learn(self, field: Field, settings: Settings) -> Estimates:
        return Estimates()

    def check(self, settings: Settings) -> None:  # noqa: B027 - most take any settings
        """Refuse settings that this model cannot use."""

    def check_resumable(self, earlier: Estimates) -> None:  # noqa: B027 - the field tells most
        """Refuse to go on from a fit that started with these."""

    def field_notices(self, field: Field) -> list[Notice]:
        """Those of the field's notices that concern this model."""
        return field.notices

    def notices(self, field: Field, estimates: Estimates, setup: Setup) -> list[Notice]:
        """All that is said before sampling, the warnings first."""
        notices = as_notices("data", estimates.warnings, "warning") + self.field_notices(field)
        notices += as_notices("model", estimates.notices) + as_notices("priors", setup.notices)
        return list(dict.fromkeys(notices))

    def decode_prior(self, stored: Any) -> Prior | float:
        return decode_prior(stored)

    def list_clusters(self, draws: Draws) -> ClusterSample:
        """What the draws hold of the thing that is searched for."""
        return ClusterSample.of(draws)

    def candidate_radius(self, field: Field, draws: Draws, priors: Mapping[str, Any]) -> float:
        """The radius of a candidate's disc."""
        return typical_udg_radius(field)
