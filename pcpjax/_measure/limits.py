"""Upper limits on a known galaxy's GCs, under a flat prior on their number.

The fit's own prior gives much weight to no GC at all, which makes its quantiles too low to quote.
This is the limit of Kraft, Burrows and Nousek (1991, ApJ 374, 344), with each source weighed by
its place and its photometry, and with the doubt in the background and in the galaxy's shape.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from pcpjax._fit.fitted import Fitted
from pcpjax._process.posterior import slot_terms
from pcpjax._process.target import Parameters, Target
from pcpjax._sky.priors import KNOWN_COUNT, KNOWN_FLOOR

_DRAWS, _LEVEL = 128, 0.95
_EDGES = np.r_[0, np.geomspace(0.02, 1e5, 500)]  # of the bins of the total
_TOTALS = (_EDGES[1:] + _EDGES[:-1]) / 2


class Evidence(NamedTuple):
    """What the catalogue says of one galaxy's total, given all else in each draw.

    Attributes:
        ratios: (draw, source): the intensity that one of its GCs adds, over that of all the rest.
        shares: For each draw, the share of its GCs that the catalogue holds.
    """

    ratios: np.ndarray
    shares: np.ndarray


def gather_evidence(fitted: Fitted, numbers: Sequence[int]) -> list[Evidence]:
    """Return the evidence for each of these measured galaxies."""
    setup, found = fitted.setup, []
    names = list(setup.environment_priors)
    places = [names.index(f"galaxy_count:{number}") for number in numbers]
    model = jax.device_put(setup.model(fitted.parameters.active.shape[-1]))
    for draw in map(setup.to_model_units, fitted.spread_draws(_DRAWS)):
        with_one_gc = np.array(draw.environment)
        with_one_gc[places] = KNOWN_FLOOR + 1
        found.append(_split_intensity(model, draw, with_one_gc))
    rest, galaxies, of_one, shares = (np.array(part, float) for part in zip(*found, strict=True))
    others = (rest + np.delete(galaxies, number, axis=1).sum(axis=1) for number in numbers)
    return [
        Evidence((of_one[:, k] / np.maximum(other, 1e-30))[:, : len(fitted.field)], shares[:, k])
        for k, other in zip(numbers, others, strict=True)
    ]


def infer_total(evidence: Evidence) -> np.ndarray:
    """Return the posterior of the total N in each bin, under a flat prior.

    Given a draw's other parameters, the likelihood is L(N) = exp(-N share) Π (1 + N ratio). Its
    marginal is proportional to the mean over the draws of L(N) / ∫ L π, for the fit's prior π.
    """
    edges = np.log((_EDGES + KNOWN_FLOOR) / KNOWN_COUNT.median) / KNOWN_COUNT.log_sd
    prior = np.diff(np.r_[0, special.ndtr(edges)])  # of none at all, and then of each bin
    totals = np.r_[0, _TOTALS]
    logs = np.array([np.log1p(np.outer(totals, own)).sum(axis=1) for own in evidence.ratios])
    logs -= np.outer(evidence.shares, totals)
    logs -= special.logsumexp(logs, axis=1, b=prior, keepdims=True)
    return special.softmax(special.logsumexp(logs[:, 1:], axis=0) + np.log(np.diff(_EDGES)))


def find_limit(posterior: np.ndarray, factors: np.ndarray) -> float:
    """Return the 95% point of the total times a factor, of which these are draws."""
    edges, below = _EDGES[1:], np.cumsum(posterior)
    scattered = np.interp(np.outer(edges, 1 / factors), edges, below).mean(axis=1)
    return float(np.interp(_LEVEL, scattered, edges))


@jax.jit
def _split_intensity(model: Target, draw: Parameters, with_one_gc: Array) -> tuple[Array, ...]:
    """Return the intensity of all but the galaxies, theirs, that of one GC, and its share seen."""
    parts = model.environment_parts(draw.environment)
    slots = slot_terms(model, draw, model.log_marks(draw.environment)).intensity
    rest = parts.background + parts.contaminants + jnp.sum(slots, axis=0)
    seen = model.environment_terms(with_one_gc).derived
    assert seen is not None
    return rest, parts.galaxies, model.environment_parts(with_one_gc).galaxies, seen[:, 1]
