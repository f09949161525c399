"""The model and the kernel as pure functions of pytrees, for `jit`, `vmap` and `grad`.

Lengths here are measured from the window's centroid, in units that give the window an area of 1.
`Problem` converts. The fields of `Parameters` and `Info`, and `State.parameters`, are public; a
model, a tuning and the rest of a state are opaque pytrees.
"""

from dataclasses import replace

import jax
import numpy as np

from pcpjax._field.field import Field
from pcpjax._fit.mark_names import Marks, parse_marks
from pcpjax._models import cluster_process, with_model
from pcpjax._process.model import Model, Parameters
from pcpjax._process.padding import Sizes
from pcpjax._process.posterior import intensity, log_likelihood, log_posterior, log_prior
from pcpjax._result.settings import Settings
from pcpjax._sampler.chains import Chains, draw_start
from pcpjax._sampler.devices import default_chains
from pcpjax._sampler.kernel import AnyTuning, step
from pcpjax._sampler.state import Info, State, init
from pcpjax._unstated import UNSTATED_MODEL

__all__ = [
    "Info",
    "Parameters",
    "Problem",
    "State",
    "init",
    "intensity",
    "log_likelihood",
    "log_posterior",
    "log_prior",
    "step",
]


class Problem:
    """A field, prepared for the pure functions.

    Args:
        model: "pcp" or "sky". By default the field's own, or else "pcp".
        capacity: Have at least so many UDG slots. By default their number follows from the prior.
        points: Pad to at least so many GCs. Models of one shape can be stacked for `vmap`.

    Attributes:
        model: The data and priors, which every function here takes.
        environment_names, udg_names: What each place in `Parameters` holds.
        origin, length: A position here is (position - origin) / length.
    """

    def __init__(
        self,
        field: Field,
        *,
        marks: Marks = "none",
        color_trend: str = "gp",
        model: str = UNSTATED_MODEL,
        capacity: int | None = None,
        points: int = 0,
    ) -> None:
        names, own = parse_marks(marks)
        settings = with_model(Settings(marks=names, color_trend=color_trend, model=model), [field])
        method, sizes = (
            cluster_process(settings, "A Problem"),
            Sizes(points, capacity=capacity or 0),
        )
        self._settings = settings
        self._setup = method.setup(field, settings, method.learn(field, settings), own, sizes)
        self.model: Model = jax.device_put(self._setup.model())
        self.environment_names = list(self._setup.environment_priors)
        self.udg_names = self._setup.udg_names
        self.origin, self.length = self._setup.origin, self._setup.length

    def start(self, seed: int) -> Parameters:
        """A dispersed point to start a chain from."""
        return jax.device_put(
            draw_start(np.random.default_rng(seed), self._setup, self.model.capacity)
        )

    def tune(self, *, sampler: str = "fast", seed: int = 0) -> AnyTuning:
        """Run a warm-up, and return the tuning that `step` takes."""
        settings = replace(self._settings, sampler=sampler, seed=seed)
        cluster_process(settings, "A Problem")
        chains = Chains([self._setup], settings.sampler, default_chains(), settings.seed)
        chains.warm_up()
        return jax.device_put(chains.tunings[0])

    def to_user_units(self, parameters: Parameters) -> Parameters:
        """Parameters, with any leading axes, in the unit of the field's x and y."""
        return self._setup.to_user_units(parameters)

    def to_model_units(self, parameters: Parameters) -> Parameters:
        return jax.device_put(self._setup.to_model_units(parameters))
