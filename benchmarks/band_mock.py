"""A ground-based catalogue in ugriz with a concentration. It shares no code with pcpjax.

Every source is one of a few hundred types: GCs of a range of metallicity, stars along their locus,
and far galaxies. Its fluxes scatter about its type's, and then gain the sky's noise. So the true
density of any source's measurements can be written down, and `true_densities` does that.
"""

from typing import NamedTuple

import numpy as np
from astropy.table import Table
from scipy import special, stats

BANDS = ("u", "g", "r", "i", "z")
DISTANCE, KPC_IN_A_DEGREE, CENTRE = "20 Mpc", 349.07, (150.0, 0.0)
TURNOVER, WIDTH = 23.6, 1.1  # in i
HALF, SLOPE, RANGE = 24.6, 5.0, (19.0, 25.4)  # of the completeness in i, and the catalogue's cuts
GC, STAR, GALAXY = range(3)
_DEPTHS = np.array([25.3, 26.0, 25.5, 25.0, 24.2])  # five times the sky's noise
_I = BANDS.index("i")
# Rough u - g, g - r, r - i and i - z: of poor and of rich GCs, and along the stellar locus.
_GCS = np.array([[1.18, 0.56, 0.27, 0.10], [1.62, 0.77, 0.39, 0.20]])
_STARS = np.array(
    [
        [0.88, 0.25, 0.08, 0.00],
        [1.05, 0.42, 0.16, 0.04],
        [1.45, 0.60, 0.23, 0.10],
        [1.95, 0.85, 0.33, 0.18],
        [2.45, 1.20, 0.50, 0.28],
        [2.60, 1.42, 0.80, 0.45],
        [2.60, 1.47, 1.40, 0.76],
    ]
)


class Types(NamedTuple):
    """`colors` is (type, band), less i. `share` sums to 1 within each kind."""

    kind: np.ndarray
    share: np.ndarray
    colors: np.ndarray
    scatter: np.ndarray
    concentration: np.ndarray
    concentration_scatter: np.ndarray


class Mock(NamedTuple):
    """`hosts` has x and y in kpc, `seen` and `mpc`. `sources` has `kind`, `x_kpc` and `y_kpc`."""

    sources: Table
    hosts: Table
    side: float

    @property
    def window(self) -> list[list[float]]:
        """Its corners, in RA and Dec."""
        x, y = self.side * np.array([[0, 1, 1, 0], [0, 0, 1, 1]])
        return np.transpose(on_sky(x, y, self.side)).tolist()

    def catalog(self, bands: str = "ugriz") -> Table:
        """As a pipeline would give it."""
        names = [f"{kind}_{band}" for band in bands for kind in ("flux", "fluxerr")]
        return self.sources["ra", "dec", *names, "concentration", "concentration_err"]


def less_i(steps: np.ndarray) -> np.ndarray:
    """Turn rows of u - g, g - r, r - i and i - z into each band less i."""
    colors = np.cumsum(np.c_[steps, 0 * steps[:, 0]][:, ::-1], axis=1)[:, ::-1]
    return colors - colors[:, _I, None]


def stellar_locus(along: np.ndarray) -> np.ndarray:
    """Return the four colours of stars, from 0 for a halo turn-off to 6 for a late M dwarf."""
    return np.transpose([np.interp(along, np.arange(len(_STARS)), own) for own in _STARS.T])


def _types() -> Types:
    rng, metals = np.random.default_rng(0), np.linspace(-0.5, 1.6, 15)
    of_gcs = 0.8 * stats.norm.pdf(metals, 0, 0.22) + 0.2 * stats.norm.pdf(metals, 0.95, 0.3)
    along = np.linspace(0, len(_STARS) - 1, 49)
    stars = stellar_locus(along)
    age = rng.beta(1.3, 2.2, (120, 1))
    galaxies = [0.35, 0.25, 0.15, 0.08] + age * [1.1, 1.0, 0.6, 0.35]
    galaxies += rng.normal(0, [0.25, 0.2, 0.17, 0.12], galaxies.shape)
    groups = [
        (GC, of_gcs, _GCS[0] + np.outer(metals, _GCS[1] - _GCS[0]), 0.03, 0.06, 0.03),
        (STAR, np.interp(along, [0, 1, 3, 5, 6], [3, 2, 1, 2, 4]), stars, 0.03, 0.0, 0.012),
        (GALAXY, np.ones(120), galaxies, 0.08, rng.lognormal(np.log(0.3), 0.55, 120), 0.06),
    ]
    rows = []
    for kind, share, steps, *others in groups:
        own = [np.broadcast_to(one, len(share)) for one in (kind, *others)]
        rows.append((own[0], share / share.sum(), less_i(steps), *own[1:]))
    return Types(*map(np.concatenate, zip(*rows, strict=True)))


TYPES = _types()
_SKY_NOISE = 10 ** (0.4 * (31.4 - _DEPTHS)) / 5  # nJy
_MAGNITUDES = np.linspace(17.5, 27.5, 1001)
_COUNTS = np.array(
    [
        stats.norm.pdf(_MAGNITUDES, TURNOVER, WIDTH),
        10 ** (0.1 * _MAGNITUDES),
        10 ** (0.35 * _MAGNITUDES),
    ]
)
_COUNTS /= _COUNTS.sum(axis=1, keepdims=True)


def detected(magnitude: np.ndarray) -> np.ndarray:
    return special.expit(SLOPE * (HALF - magnitude)) * (magnitude == np.clip(magnitude, *RANGE))


def _seen_shares() -> np.ndarray:
    """Of each kind. What is detected depends on the flux as it is measured."""
    noise = stats.norm.ppf((np.arange(41) + 0.5) / 41) * _SKY_NOISE[_I]
    measured = np.maximum(10 ** (0.4 * (31.4 - _MAGNITUDES[:, None])) + noise, 1.0)
    return _COUNTS @ detected(31.4 - 2.5 * np.log10(measured)).mean(axis=1)


def many_band_mock(
    seed: int,
    degrees: float = 1.0,
    hosts: int = 60,
    gc_share: float = 0.03,
    zero_points: tuple[float, ...] = (0.0,) * 5,
    seeing: float = 0.0,
    distances: tuple[float, ...] = (20.0,),
) -> Mock:
    """With 37,000 sources in a square degree, a quarter of the others stars, and 40 clumps.

    Args:
        hosts: Each has about 8 GCs in all, and four in five of those are seen.
        gc_share: Of the sources. Free GCs make up what the hosts lack.
        zero_points: Added to each band's magnitudes.
        seeing: The sd of a pattern across the sky that is added to the concentration.
        distances: In Mpc. The hosts, and the free GCs, lie at each in turn. The counts above are
            those at 20 Mpc, and a kpc stays what it is there.
    """
    rng, side, seen = np.random.default_rng(seed), degrees * KPC_IN_A_DEGREE, _seen_shares()
    number, shares = 37_000 * degrees**2, [TYPES.share * (kind == TYPES.kind) for kind in range(3)]

    def around(centre: np.ndarray, count: int, radius: float) -> np.ndarray:
        """An elliptical Plummer profile."""
        share, angle = rng.uniform(0, 0.97, count), rng.uniform(0, 2 * np.pi, count)
        ratio, turn = np.sqrt(rng.uniform(0.6, 1)), np.exp(1j * rng.uniform(0, np.pi))
        offsets = radius * np.sqrt(share / (1 - share)) * turn
        offsets *= np.cos(angle) / ratio + 1j * ratio * np.sin(angle)
        return centre + np.c_[offsets.real, offsets.imag]

    def drawn(kind: int, count: int) -> np.ndarray:
        return rng.choice(len(TYPES.kind), count, p=shares[kind])

    centres, totals = rng.uniform(4, side - 4, (hosts, 2)), rng.lognormal(np.log(8), 0.55, hosts)
    groups, farther = [], np.resize(distances, hosts) / 20
    for host, (centre, count) in enumerate(zip(centres, rng.poisson(totals), strict=True)):
        groups.append(
            (
                around(centre, count, rng.lognormal(0.4, 0.35) / farther[host]),
                drawn(GC, count),
                host,
            )
        )
    for centre in rng.uniform(0, side, (round(40 * degrees**2), 2)):
        count = rng.poisson(rng.lognormal(np.log(9), 0.5) / seen[GALAXY])
        types = np.where(rng.random(count) < 0.5, drawn(GALAXY, 1), drawn(GALAXY, count))
        groups.append((around(centre, count, rng.lognormal(0.2, 0.4)), types, -1))
    free = max(gc_share * number - seen[GC] * totals.sum(), 0)
    for kind, mean in enumerate([free, *((1 - gc_share) * number * np.array([0.25, 0.75]))]):
        count = rng.poisson(mean / seen[kind])
        groups.append((rng.uniform(0, side, (count, 2)), drawn(kind, count), -1))
    places, types = (np.concatenate([group[k] for group in groups]) for k in (0, 1))
    host = np.concatenate([np.full(len(group[1]), group[2]) for group in groups])

    true = np.zeros(len(types))
    for kind in range(3):
        own = TYPES.kind[types] == kind
        true[own] = rng.choice(_MAGNITUDES, own.sum(), p=_COUNTS[kind])
    of_gcs = np.where(host < 0, np.resize(distances, len(host)) / 20, np.append(farther, 1)[host])
    true += 5 * np.log10(of_gcs) * (TYPES.kind[types] == GC)
    sources, kept = observe(rng, places, true, Types(*(own[types] for own in TYPES)), side)
    x, y, host = sources["x_kpc"], sources["y_kpc"], host[kept]
    for band, zero_point in zip(BANDS, zero_points, strict=True):
        for name in ("flux", "fluxerr"):
            sources[f"{name}_{band}"] *= 10 ** (-0.4 * zero_point)
    pattern = np.sin(x / 23 + 1.5 * np.sin(y / 41)) + np.sin(y / 17 + 1.0)
    sources["concentration"] += seeing * pattern
    sources["seeing"] = 0.7 + 0.1 * pattern + rng.normal(0, 0.005, len(x))
    counts = np.bincount(host[host >= 0], minlength=hosts)
    truth = Table({"x": centres[:, 0], "y": centres[:, 1], "seen": counts, "mpc": 20 * farther})
    truth["ra"], truth["dec"] = on_sky(*centres.T, side)
    return Mock(sources[rng.permutation(len(sources))], truth, side)


def observe(
    rng: np.random.Generator, places: np.ndarray, true: np.ndarray, types: Types, side: float
) -> tuple[Table, np.ndarray]:
    """Measure sources of these true magnitudes in i, each of its own type. Say which are kept."""
    fluxes = 10 ** (0.4 * (31.4 - true[:, None] - types.colors))
    fluxes *= 1 + types.scatter[:, None] * rng.normal(size=fluxes.shape)
    fluxes += _SKY_NOISE * rng.normal(size=fluxes.shape)
    kept = rng.random(len(true)) < detected(31.4 - 2.5 * np.log10(fluxes[:, _I].clip(1.0)))
    kept &= np.all((places > 0) & (places < side), axis=1)
    (x, y), types, fluxes = places[kept].T, Types(*(own[kept] for own in types)), fluxes[kept]
    error, (ra, dec) = np.hypot(0.008, 0.8 * _SKY_NOISE[_I] / fluxes[:, _I]), on_sky(x, y, side)
    sources = Table({"ra": ra, "dec": dec, "x_kpc": x, "y_kpc": y, "kind": types.kind})
    for k, band in enumerate(BANDS):
        for name, values in (("flux", fluxes[:, k]), ("fluxerr", _SKY_NOISE[k] + 0 * x)):
            sources[f"{name}_{band}"] = values
            sources[f"{name}_{band}"].unit = "nJy"
    scatter = np.hypot(error, types.concentration_scatter)
    sources["concentration"] = rng.normal(types.concentration, scatter)
    sources["concentration_err"] = error
    return sources, kept


def on_sky(x: np.ndarray, y: np.ndarray, side: float) -> tuple[np.ndarray, np.ndarray]:
    return CENTRE[0] - (x - side / 2) / KPC_IN_A_DEGREE, (y - side / 2) / KPC_IN_A_DEGREE


def true_densities(sources: Table, zero_points: tuple[float, ...] = (0.0,) * 5) -> np.ndarray:
    """(kind, source): the density of a seen source's measurements, up to a factor of its own."""
    scales = 10 ** (0.4 * np.array(zero_points))
    fluxes = np.transpose([sources[f"flux_{band}"] for band in BANDS]) * scales
    densities, ratios = np.zeros((3, len(fluxes))), 10 ** (-0.4 * TYPES.colors)
    steps, kinds = np.linspace(-3.5, 3.5, 15), np.eye(3)[:, TYPES.kind] * TYPES.share
    for rows in np.array_split(np.arange(len(fluxes)), len(fluxes) // 200 + 1):
        own = fluxes[rows, None]
        spread = np.hypot(_SKY_NOISE[_I], 0.05 * own[..., _I])
        total = 0.0
        for step in steps:  # over the true flux in i
            true = np.maximum(own[..., _I] + step * spread, 1.0)
            mean = true[..., None] * ratios
            variance = (TYPES.scatter[:, None] * mean) ** 2 + _SKY_NOISE**2
            fit = np.exp(-np.sum((own - mean) ** 2 / variance, axis=-1) / 2)
            magnitude = 31.4 - 2.5 * np.log10(true[:, 0])
            counts = np.transpose([np.interp(magnitude, _MAGNITUDES, one) for one in _COUNTS])
            total += fit / np.sqrt(variance.prod(axis=-1)) * counts[:, TYPES.kind] / true
        sd = np.hypot(sources["concentration_err"][rows, None], TYPES.concentration_scatter)
        total *= stats.norm.pdf(sources["concentration"][rows, None], TYPES.concentration, sd)
        densities[:, rows] = kinds @ total.T
    return densities / _seen_shares()[:, None] + 1e-300
