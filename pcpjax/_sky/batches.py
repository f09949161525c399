"""Running a compiled function on any number of rows, at one shape."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import jax
import numpy as np

from pcpjax._traces import keeping_traces


def in_batches(function: Callable[..., Any], size: int, shared: Any, rows: Any) -> Any:
    """Return `function(shared, batch)` for each batch of `size` rows, joined up.

    Args:
        rows: A tree of arrays of one length, which is not 0. The last batch is padded with zeros.
    """
    number, kernel, shared = len(jax.tree.leaves(rows)[0]), compiled(function), _rounded(shared)

    def batch_of(leaf: np.ndarray, start: int) -> np.ndarray:
        batch = np.zeros((size, *leaf.shape[1:]), np.float32)
        batch[: number - start] = leaf[start : start + size]
        return batch

    # All are sent off before any is read, so that the device never waits for the host.
    results = [
        kernel(shared, jax.tree.map(partial(batch_of, start=start), rows))
        for start in range(0, number, size)
    ]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:number], *results)


def run_compiled(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call it in float32. A compiled call moves small arrays far sooner than `device_put` does."""
    return compiled(function)(*_rounded(arguments))


def to_device(tree: Any) -> Any:
    """Move a tree in float32, for arrays that many calls will take."""
    return jax.device_put(_rounded(tree))


def _rounded(tree: Any) -> Any:
    return jax.tree.map(lambda own: own if isinstance(own, jax.Array) else np.float32(own), tree)


@cache
def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    # Not with the sampler's options: they suit tiny arrays, and slow these sixfold.
    return keeping_traces(function)
