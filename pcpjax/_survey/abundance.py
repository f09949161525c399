"""One abundance of UDGs for all the tiles of a field.

Each tile is fitted with an expected UDG number E of its own, but an untiled fit has one E for the
whole field, and a candidate's odds are proportional to it. Given the UDG number, the data say
nothing more about E. So each tile's draws can be reweighted to any abundance by that number alone.
"""

from collections.abc import Sequence

import numpy as np
import scipy
from scipy import special

from pcpjax._field.priors import Prior
from pcpjax._process.cluster_number import log_number_prior
from pcpjax._survey.tasks import Digest
from pcpjax._survey.tiling import Tile

_NODES = 2000


def shared_probabilities(
    prior: Prior, tiles: Sequence[Tile], digests: Sequence[Digest], covered: float
) -> list[np.ndarray]:
    """Return each tile's candidates' probabilities under the whole field's posterior of E.

    Args:
        covered: The share of the field that these tiles' cores make up.
    """
    expected = prior.quantile((np.arange(_NODES) + 0.5) / _NODES)
    evidence, given_expected = np.zeros(_NODES), []
    for tile, digest in zip(tiles, digests, strict=True):
        numbers = np.arange(len(digest.numbers))
        log_tile_prior = log_number_prior(tile.field.priors["expected_udgs"], int(numbers[-1]))
        log_weights = (
            scipy.stats.poisson.logpmf(numbers[:, None], expected * tile.share)
            - log_tile_prior[:, None]
        )
        log_weights[digest.numbers == 0] = -np.inf
        log_total = special.logsumexp(log_weights, axis=0, b=digest.numbers[:, None])
        evidence += log_total
        given_expected.append(digest.present @ np.exp(log_weights - log_total))
    # The tiles overlap, so together they would count part of the field twice.
    posterior = special.softmax(evidence * covered / sum(tile.share for tile in tiles))
    # Rounded, so that the candidates that every draw has are tied at exactly 1.
    return [np.round(probabilities @ posterior, 10) for probabilities in given_expected]
