"""The colour trend as a Gaussian process: a mean, a Matérn field with ν = 1, and noise.

The three hyperparameters are integrated by quadrature, which is exact to far less than a
millimagnitude and needs no chain. For each range, the correlation matrix is diagonalised once;
every amplitude and noise level then costs one pass over the GCs.

A large catalogue is cut into compact blocks that share the hyperparameters and the mean, but are
otherwise independent. Each block is then predicted from the GCs in and around it.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from numpyro import distributions
from numpyro.infer.util import log_density
from scipy import special
from scipy.spatial.distance import pdist, squareform

from pcpjax._errors import InputError
from pcpjax._field.field import UDG_RADIUS_KPC, Field, typical_udg_radius
from pcpjax._field.priors import LogNormal, Prior, prior_around
from pcpjax._process.padding import pad, padded_size

MOST_EXACT = 700
_BLOCK, _WITH_SURROUNDINGS = 256, 512
_MEAN_VARIANCE = 1000.0
_RANGES, _NODES = 28, 32


class TrendPriors(NamedTuple):
    """Penalised-complexity priors (Fuglstad et al. 2019), and a log-normal on the noise sd."""

    amplitude_rate: float
    range_scale: float
    noise_median: float
    noise_log_sd: float


class _Rotated(NamedTuple):
    """The colours and a column of ones, in the eigenbasis of the correlation matrix."""

    eigenvalues: np.ndarray
    colors: np.ndarray
    ones: np.ndarray


def trend_priors(field: Field) -> TrendPriors:
    """P(amplitude > sd) and P(range < range) are stated. The defaults are the paper's."""

    def number(name: str, default: float, below: float = math.inf) -> float:
        value = field.priors.get(f"color_trend_{name}", default)
        if isinstance(value, Prior) or not 0 < value < below:
            raise InputError(f"'color_trend_{name}' must be a number between 0 and {below:g}.")
        return value

    kpc = (
        1 / field.kpc_per_unit if field.kpc_per_unit else typical_udg_radius(field) / UDG_RADIUS_KPC
    )
    noise = prior_around("color_trend_noise", field.priors.get("color_trend_noise", 0.2), 0.5)
    if not isinstance(noise, LogNormal):
        raise InputError("'color_trend_noise' must be a number or a log-normal prior.")
    return TrendPriors(
        amplitude_rate=-math.log(number("sd_probability", 0.1, below=1)) / number("sd", 0.1),
        range_scale=-math.log(number("range_probability", 0.9, below=1))
        * number("range", 15 * kpc),
        noise_median=noise.median,
        noise_log_sd=noise.log_sd,
    )


def trend_model(data: _Rotated, counted: Array, priors: TrendPriors) -> None:
    """The NumPyro model, with the field and the mean integrated out. `data` is for one range."""
    numpyro.sample("range", distributions.InverseGamma(1.0, priors.range_scale))
    amplitude = numpyro.sample("amplitude", distributions.Exponential(priors.amplitude_rate))
    noise = numpyro.sample(
        "noise", distributions.LogNormal(jnp.log(priors.noise_median), priors.noise_log_sd)
    )
    variance = jnp.where(counted, amplitude**2 * data.eigenvalues + noise**2, 1.0)
    mean_factor = math.sqrt(_MEAN_VARIANCE) * data.ones[:, None]
    colors = distributions.LowRankMultivariateNormal(
        jnp.zeros_like(variance), mean_factor, variance
    )
    numpyro.sample("colors", colors, obs=data.colors)


def fit_trend(
    points: np.ndarray, colors: np.ndarray, priors: TrendPriors, most_exact: int = MOST_EXACT
) -> tuple[np.ndarray, np.ndarray]:
    """Each colour less the trend's posterior mean there, and the trend's posterior sd."""
    everything = np.arange(len(points))
    blocks = [everything] if len(points) <= most_exact else list(_split(points, everything))
    width = max(np.ptp(points, axis=0).max(), priors.range_scale)
    ranges = np.geomspace(priors.range_scale / 10, 200 * priors.range_scale + 5 * width, _RANGES)
    rotated = [
        _Rotated(*np.hstack([_rotate(points[block], colors[block], length)[0] for block in blocks]))
        for length in ranges
    ]
    amplitude, noise, weights = _hyperposterior(ranges, rotated, priors, colors.std())

    first, second = np.zeros((2, len(points)))
    likely = weights > (1e-5 if len(blocks) == 1 else 1e-3) * weights.max()
    weights = weights * likely / weights[likely].sum()
    for place in np.flatnonzero(likely.any(axis=1)):
        nodes = (amplitude[likely[place]], noise[likely[place]])
        mean = _mean_given(rotated[place], *nodes)
        for block in blocks:
            used = block if len(blocks) == 1 else _with_surroundings(points, block)
            data, vectors = _rotate(points[used], colors[used], ranges[place])
            residual, variance = _predict(data, vectors[: len(block)], *nodes, *mean)
            first[block] += residual @ weights[place, likely[place]]
            second[block] += (variance + residual**2) @ weights[place, likely[place]]
    return first, np.sqrt(np.maximum(second - first**2, 0.0))


def _rotate(points: np.ndarray, colors: np.ndarray, length: float) -> tuple[_Rotated, np.ndarray]:
    scaled = np.maximum(math.sqrt(8) * pdist(points) / length, 1e-12)
    eigenvalues, vectors = np.linalg.eigh(
        squareform(scaled * special.k1(scaled)) + np.eye(len(points))
    )
    return _Rotated(np.maximum(eigenvalues, 0.0), colors @ vectors, vectors.sum(axis=0)), vectors


def _hyperposterior(
    ranges: np.ndarray, rotated: list[_Rotated], priors: TrendPriors, spread: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Nodes of the amplitude and the noise, and (range, node) weights, on a grid that zooms in."""
    size = padded_size(len(rotated[0].colors), 288)
    counted = np.arange(size) < len(rotated[0].colors)
    padded = [_Rotated(*(pad(column, size) for column in data)) for data in rotated]
    noises = [
        spread / 300,
        3 * spread,
        *priors.noise_median * np.exp(np.array([-4, 4]) * priors.noise_log_sd),
    ]
    low = np.array([0.0, np.log(min(noises))])
    high = np.array([10 / priors.amplitude_rate + 2 * spread, np.log(max(noises))])
    for _ in range(3):
        step = (high - low) / _NODES
        nodes = low + step * (np.indices((_NODES, _NODES)).reshape(2, -1).T + 0.5)
        amplitude, noise = nodes[:, 0], np.exp(nodes[:, 1])
        with jax.enable_x64(True):
            log_weights = np.array(
                [
                    _log_joint(r, amplitude, noise, d, counted, priors)
                    for r, d in zip(ranges, padded, strict=True)
                ]
            )
        log_weights += np.log(ranges)[:, None] + nodes[:, 1]  # both are spaced in the log
        holding = nodes[log_weights.max(axis=0) > log_weights.max() - 12]
        low, high = (
            np.maximum(holding.min(axis=0) - step, low),
            np.minimum(holding.max(axis=0) + step, high),
        )
    return amplitude, noise, special.softmax(log_weights)


@jax.jit
def _log_joint(
    length: Array,
    amplitudes: Array,
    noises: Array,
    data: _Rotated,
    counted: Array,
    priors: TrendPriors,
) -> Array:
    def at(node: tuple[Array, Array]) -> Array:
        values = {"range": length, "amplitude": node[0], "noise": node[1]}
        with numpyro.validation_enabled(False):
            return log_density(trend_model, (data, counted, priors), {}, values)[0]

    return jax.lax.map(at, (amplitudes, noises), batch_size=_NODES)


def _mean_given(
    data: _Rotated, amplitude: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The posterior mean and variance of the mean colour, at each node."""
    precision = 1 / (np.outer(data.eigenvalues, amplitude**2) + noise**2)
    variance = 1 / (1 / _MEAN_VARIANCE + data.ones**2 @ precision)
    return variance * ((data.ones * data.colors) @ precision), variance


def _predict(
    data: _Rotated,
    vectors: np.ndarray,
    amplitude: np.ndarray,
    noise: np.ndarray,
    mean: np.ndarray,
    mean_variance: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The residual and the trend's variance, as (GC, node)."""
    noise_share = noise**2 / (np.outer(data.eigenvalues, amplitude**2) + noise**2)
    of_ones = vectors @ (data.ones[:, None] * noise_share)
    residual = vectors @ (data.colors[:, None] * noise_share) - mean * of_ones
    return residual, noise**2 * (1 - vectors**2 @ noise_share) + mean_variance * of_ones**2


def _split(points: np.ndarray, places: np.ndarray) -> Iterator[np.ndarray]:
    if len(places) <= _BLOCK:
        yield places
        return
    longer_side = np.ptp(points[places], axis=0).argmax()
    for half in np.array_split(places[np.argsort(points[places, longer_side], kind="stable")], 2):
        yield from _split(points, half)


def _with_surroundings(points: np.ndarray, block: np.ndarray) -> np.ndarray:
    """The block, followed by the GCs nearest to it."""
    low, high = points[block].min(axis=0), points[block].max(axis=0)
    outside = np.hypot(*np.maximum(np.maximum(low - points, points - high), 0).T)
    outside[block] = np.inf
    count = min(_WITH_SURROUNDINGS, len(points)) - len(block)
    return np.concatenate([block, np.argpartition(outside, count - 1)[:count]])
