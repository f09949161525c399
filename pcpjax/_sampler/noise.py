"""Random numbers, drawn for a whole sweep at once: singly they cost more than the updates."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from pcpjax._process.model import Parameters


class Noise(NamedTuple):
    """The random numbers of one update, or of several along a leading axis.

    Attributes:
        kind, pick: Uniform; they choose the kind of update and its slot.
        threshold: The log of a uniform. The update is accepted if its log ratio is larger.
        spare: Uniform; it chooses between birth and death.
        uniform, normal: For the proposal: four uniforms, and a normal for each parameter.
    """

    kind: Array
    pick: Array
    threshold: Array
    spare: Array
    uniform: Array
    normal: Array


_UNIFORMS = 8


def draw_noise(
    key: Array, parameters: Parameters, environment_updates: int, udg_updates: int
) -> tuple[Noise, Noise]:
    """Noise for so many updates of the environment and of the UDGs."""
    dtype = parameters.udgs.dtype
    shapes = [
        (environment_updates, _UNIFORMS + len(parameters.environment)),
        (udg_updates, _UNIFORMS + parameters.udgs.shape[-1]),
    ]
    first, second = (rows * columns for rows, columns in shapes)
    # Half a step up keeps the numbers off 0, and symmetric about one half.
    block = jax.random.uniform(key, (first + second,), dtype) + jnp.finfo(dtype).eps / 2
    return _noise(block[:first].reshape(shapes[0])), _noise(block[first:].reshape(shapes[1]))


def pick(weights: Array, uniform: Array) -> Array:
    """A place drawn in proportion to its weight."""
    ends = jnp.cumsum(weights)
    return jnp.sum(ends[:-1] < uniform * ends[-1])


def _noise(rows: Array) -> Noise:
    normal = 2**0.5 * lax.erf_inv(2 * rows[:, _UNIFORMS:] - 1)
    return Noise(
        rows[:, 0], rows[:, 1], jnp.log(rows[:, 2]), rows[:, 3], rows[:, 4:_UNIFORMS], normal
    )
