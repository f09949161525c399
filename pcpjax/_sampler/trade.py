"""The background gives up GCs in the same update in which a UDG or a galaxy gains them.

The reverse update undoes the shift, and the shift's Jacobian is 1. So the ratio gains the prior of
the background and nothing else.
"""

import jax.numpy as jnp
from jax import Array

from pcpjax._model import prior_array
from pcpjax._model.model import BACKGROUND_COUNT
from pcpjax._model.posterior import EnvironmentTerms
from pcpjax._model.prior_array import PriorArray


def traded(values: Array, terms: EnvironmentTerms, shift: Array) -> tuple[Array, EnvironmentTerms]:
    """The environment and its terms, with the background count shifted."""
    is_background = jnp.arange(len(values)) == BACKGROUND_COUNT
    terms = terms._replace(intensity=terms.intensity + shift, mass=terms.mass + shift)
    return values + shift * is_background, terms


def log_trade_ratio(background_prior: PriorArray, old_count: Array, new_count: Array) -> Array:
    counts = jnp.stack([new_count, old_count])[:, None]
    new, old = prior_array.log_density(background_prior, counts)
    return new - old
