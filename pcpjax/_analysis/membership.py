"""Which host each GC belongs to: the posterior mean of its share of the marked intensity."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pcpjax._model.model import BACKGROUND_COUNT, Model, Parameters
from pcpjax._model.padding import padded_size
from pcpjax._model.posterior import galaxy_profiles, log_mark_density, slot_terms
from pcpjax._model.sersic import sersic_intensity
from pcpjax._model.setup import Setup

_CHUNK = 64
_MOST_DRAWS, _MOST_TERMS = 4096, 4e9


class Membership(NamedTuple):
    """Probabilities, with the GCs along the last axis.

    Attributes:
        other_udgs: Of any UDG that is not in a candidate's disc.
        candidates_if_real: Of each candidate, among the draws that have it.
        log_intensity: (chain, draw, GC), for the draws used, marks included.
    """

    background: np.ndarray
    galaxies: np.ndarray
    other_udgs: np.ndarray
    candidates: np.ndarray
    candidates_if_real: np.ndarray
    log_intensity: np.ndarray


def membership(
    setup: Setup, draws: Parameters, labels: np.ndarray, n_candidates: int
) -> Membership:
    """Average over the draws, thinned if there are very many.

    Args:
        draws: As (chain, draw, ...), in the user's units, with a padded number of slots.
        labels: (chain, draw, slot): the candidate that each UDG is part of, from 1, or else 0.
    """
    chains, length, slots = labels.shape
    points, galaxies = len(setup.field), len(setup.field.galaxies)
    most = np.clip(_MOST_TERMS / (slots * max(points, 1)), 4 * _CHUNK, _MOST_DRAWS)
    stride = int(np.ceil(chains * length / most))
    thinned = jax.tree.map(
        lambda leaf: leaf[:, ::stride].reshape(-1, *leaf.shape[2:]), (draws, labels)
    )
    parameters, labels = setup.to_model_units(thinned[0]), thinned[1]
    model, hosts, used = setup.model(slots), padded_size(n_candidates + 1, 32), len(labels)
    totals, log_intensity = 0.0, []
    for start in range(0, used, _CHUNK):
        rows = np.arange(start, start + _CHUNK)
        chunk = jax.tree.map(lambda leaf, rows=rows: leaf[rows % used], (parameters, labels))
        shares, logs = _summed_shares(model, *chunk, rows < used, hosts)
        totals += np.asarray(shares, dtype=float)[:, :points]
        log_intensity.append(np.asarray(logs)[rows < used, :points])
    shares = np.asarray(totals) / used
    present = [np.mean(np.any(labels == label + 1, axis=1)) for label in range(n_candidates)]
    candidates = shares[1 : n_candidates + 1]
    return Membership(
        background=shares[hosts],
        galaxies=shares[hosts + 1 : hosts + 1 + galaxies],
        other_udgs=shares[0],
        candidates=candidates,
        candidates_if_real=candidates / np.maximum(present, 1e-9)[:, None],
        log_intensity=np.concatenate(log_intensity).reshape(chains, used // chains, points),
    )


@partial(jax.jit, static_argnames="hosts")
def _summed_shares(
    model: Model, draws: Parameters, labels: Array, counted: Array, hosts: int
) -> tuple[Array, Array]:
    """Rows for each label, the background and each galaxy; and each draw's log intensity."""

    def add_draw(total: Array, draw: tuple[Parameters, Array, Array]) -> tuple[Array, Array]:
        parameters, labels, counted = draw
        environment = parameters.environment
        log_marks = log_mark_density(model, environment[model.first_mark :])
        udgs = jax.ops.segment_sum(
            slot_terms(model, parameters, log_marks).intensity, labels, hosts
        )
        profiles = galaxy_profiles(model, environment)
        galaxies = jax.vmap(sersic_intensity, (0, None, None))(profiles, model.x, model.y)
        background = jnp.full((1, len(model.x)), environment[BACKGROUND_COUNT])
        rows = jnp.concatenate([udgs, background, galaxies])
        intensity = jnp.sum(rows, axis=0)
        return total + counted * rows / intensity, jnp.log(intensity) + log_marks

    start = jnp.zeros((hosts + 1 + len(model.galaxy_geometry), len(model.x)))
    return lax.scan(add_draw, start, (draws, labels, counted))
