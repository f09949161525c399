"""The scan on a five-band mock, with each kind of dirt added in turn. None comes from the model.

python -m benchmarks.dirty_sky [KIND ...] [--seeds N]

Each mock has 36 hosts in 0.6 square degrees at 20 Mpc, where a kpc is ten arcseconds.
"""

import argparse
import logging

import numpy as np
from astropy.table import Table, vstack
from scipy import ndimage
from scipy.spatial import KDTree

import pcpjax as pcp
from benchmarks import band_mock, common
from benchmarks.band_mock import BANDS, GALAXY, STAR, Mock, less_i, stellar_locus
from benchmarks.bands import MATCH_KPC, field_of

HOSTS, DEGREES = 36, 0.6**0.5
_EXTINCTION = (4.24, 3.30, 2.29, 1.70, 1.26)  # over E(B - V) (Schlafly and Finkbeiner 2011)
_STELLAR, _EXTENDED, _SPURIOUS = (0.0, 0.012), (0.35, 0.15), (0.15, 0.2)  # concentrations, and sds


def _add(rng, mock: Mock, places, magnitudes, steps, scatter, concentration) -> Mock:
    """Add sources at complex places, whose four colours scatter about `steps`."""
    steps = steps + scatter * rng.normal(size=(len(places), 4))
    each = np.ones(len(places))
    kind = (STAR if concentration is _STELLAR else GALAXY) * each.astype(int)
    types = band_mock.Types(kind, each, less_i(steps), 0.02 * each, *np.outer(concentration, each))
    added = band_mock.observe(rng, np.c_[places.real, places.imag], magnitudes, types, mock.side)[0]
    return mock._replace(sources=vstack([mock.sources, added]))


def _centres(rng, mock: Mock, number: int, clear: float) -> np.ndarray:
    """Return places that are so far from any host, so that a candidate there is no hit."""
    places = rng.uniform(10, mock.side - 10, (200 * number, 2))
    is_clear = KDTree(np.c_[mock.hosts["x"], mock.hosts["y"]]).query(places)[0] > clear
    return places[is_clear][:number] @ [1, 1j]


def _turns(rng, number: int | None = None) -> np.ndarray:
    return np.exp(2j * np.pi * rng.random(number))


def _plummer(rng, number: int, radius: float) -> np.ndarray:
    share = rng.uniform(0, 0.95, number)
    return radius * np.sqrt(share / (1 - share)) * _turns(rng, number)


def _counts(rng, number: int, slope: float, bright: float = 19.0) -> np.ndarray:
    """Return magnitudes whose counts rise as 10^(slope m), down to the catalogue's cut."""
    ends = 10 ** (slope * np.array([bright, band_mock.RANGE[1]]))
    return np.log10(rng.uniform(*ends, number)) / slope


def _places(mock: Mock) -> np.ndarray:
    return np.asarray(mock.sources["x_kpc"] + 1j * mock.sources["y_kpc"])


def _dim(mock: Mock, magnitudes: np.ndarray, names=("flux",)) -> Mock:
    """Make each (source, band) so much fainter."""
    sources = mock.sources.copy()
    for band, own in zip(BANDS, magnitudes.T, strict=True):
        for name in names:
            sources[f"{name}_{band}"] *= 10 ** (-0.4 * own)
    return mock._replace(sources=sources)


def rings_and_spikes(rng, mock: Mock) -> Mock:
    """Six bright stars, each with a ring of ghosts and four spikes of about its own colour."""
    for centre in _centres(rng, mock, 6, 10):
        ring, spikes = rng.integers(40, 120), rng.integers(30, 80)
        offsets = np.r_[
            rng.normal(rng.uniform(2, 6), 0.3, ring) * _turns(rng, ring),
            (rng.uniform(1, 9, spikes) + 0.1j * rng.normal(size=spikes))
            * 1j ** rng.integers(4, size=spikes),
        ]
        own, light = stellar_locus(rng.uniform(1, 4, 1)), _counts(rng, len(offsets), 0.2, 22.0)
        mock = _add(rng, mock, centre + offsets, light, own, 0.2, _SPURIOUS)
    return mock


def trails(rng, mock: Mock) -> Mock:
    """Four satellites cross the field: two in i alone, and two in every band."""
    for number, centre in enumerate(_centres(rng, mock, 4, 10)):
        along = rng.uniform(-mock.side, mock.side, round(2 * mock.side))
        places = centre + (along + 0.15j * rng.normal(size=len(along))) * _turns(rng)
        steps = np.array([[0.0, 0.0, 4.0, -4.0]]) if number % 2 else stellar_locus(np.array([1.3]))
        mock = _add(rng, mock, places, rng.normal(23.7, 0.6, len(along)), steps, 0.15, _SPURIOUS)
    return mock


def spirals(rng, mock: Mock) -> Mock:
    """Five background spirals are shredded into knots, which are redder towards the middle."""
    for centre in _centres(rng, mock, 5, 8):
        number, size = rng.integers(30, 150), rng.uniform(1, 3)
        radii = rng.gamma(2, 0.6, number)
        angles = 2.5 * np.log(radii) + np.pi * rng.integers(2, size=number)
        flat = size * radii * np.exp(1j * rng.normal(angles, 0.35))
        offsets = (flat.real + 1j * rng.uniform(0.4, 1) * flat.imag) * _turns(rng)
        steps = np.array([0.6, 0.15, 0.05, 0.0]) + np.outer(np.exp(-radii), [0.9, 0.6, 0.35, 0.2])
        mock = _add(rng, mock, centre + offsets, _counts(rng, number, 0.3), steps, 0.12, _SPURIOUS)
    return mock


def _clusters(rng, mock: Mock, clusters: int, radius: float, red_sequence: list[float]) -> Mock:
    for centre in _centres(rng, mock, clusters, 8):
        number = rng.integers(50, 200)
        light = _counts(rng, number, 0.12)
        steps = red_sequence - np.outer(light - 19, [0.08, 0.04, 0.015, 0.01])
        places = centre + _plummer(rng, number, radius * rng.lognormal(0, 0.4))
        mock = _add(rng, mock, places, light, steps, 0.04, _EXTENDED)
    return mock


def near_clusters(rng, mock: Mock) -> Mock:
    """Five galaxy clusters at z = 0.1, whose faint red dwarfs have the colours of GCs."""
    return _clusters(rng, mock, 5, 7.0, [1.85, 0.95, 0.42, 0.32])


def far_clusters(rng, mock: Mock) -> Mock:
    """Ten at z = 0.6."""
    return _clusters(rng, mock, 10, 3.0, [1.6, 1.6, 1.05, 0.45])


def galactic_globular(rng, mock: Mock) -> Mock:
    """A thousand main-sequence stars of one halo cluster, which pass through the GCs' colours."""
    light = _counts(rng, 1000, 0.1, 20.5)
    places = _centres(rng, mock, 1, 20) + _plummer(rng, 1000, 6.0)
    return _add(rng, mock, places, light, stellar_locus(0.7 * (light - 20.5)), 0.02, _STELLAR)


def resolved_dwarfs(rng, mock: Mock) -> Mock:
    """Three dwarfs of the Local Volume show the tips of their red giant branches."""
    for centre in _centres(rng, mock, 3, 8):
        number, tip = rng.integers(40, 200), rng.uniform(21.5, 23.5)
        light, places = _counts(rng, number, 0.3, tip), _plummer(rng, number, rng.uniform(1.5, 4))
        steps = stellar_locus(3.6 - 0.6 * (light - tip))
        mock = _add(rng, mock, centre + places, light, steps, 0.03, _STELLAR)
    return mock


def deep_stripes(rng, mock: Mock) -> Mock:
    """A third of the sky, in stripes 25 kpc wide, is 0.6 mag deeper, and nobody says so."""
    more = band_mock.many_band_mock(rng.integers(2**31), DEGREES, 0)
    more = _dim(more, np.full((len(more.sources), len(BANDS)), 0.6), ("flux", "fluxerr")).sources
    magnitude = 31.4 - 2.5 * np.log10(more["flux_i"])
    is_new = rng.random(len(more)) < 1.5 * (1 - band_mock.detected(magnitude))
    is_new &= (magnitude < band_mock.RANGE[1]) & (more["y_kpc"] % 75 < 25)
    return mock._replace(sources=vstack([mock.sources, more[is_new & (magnitude > 20)]]))


def patchy_reddening(rng, mock: Mock) -> Mock:
    """E(B - V) is log-normal around 0.05, in clouds some 15 kpc across, and is not corrected."""
    field = ndimage.gaussian_filter(rng.normal(size=(round(mock.side) + 1,) * 2), 6)
    places = _places(mock)
    reddening = (
        0.05 * np.exp(0.7 * field / field.std())[places.real.astype(int), places.imag.astype(int)]
    )
    sources = _dim(mock, np.outer(reddening, _EXTINCTION)).sources
    magnitudes = [31.4 - 2.5 * np.log10(own["flux_i"]) for own in (sources, mock.sources)]
    now, before = map(band_mock.detected, magnitudes)
    return mock._replace(sources=sources[rng.random(len(sources)) * before < now])


def holes(rng, mock: Mock) -> Mock:
    """Forty masks of 3 to 12 kpc, which the window does not state, lie beside the hosts."""
    radii = rng.uniform(3, 12, 40)
    centres = np.concatenate([_centres(rng, mock, 1, radius + 2) for radius in radii])
    is_masked = np.any(np.abs(_places(mock)[:, None] - centres) < radii, axis=1)
    return mock._replace(sources=mock.sources[~is_masked])


def zero_points(rng, mock: Mock) -> Mock:
    """Each band's zero point is off by 0.1 mag, up or down, in each of sixteen tiles."""
    places = 4 * _places(mock) / mock.side
    offsets = rng.choice([-0.1, 0.1], (4, 4, len(BANDS)))
    return _dim(
        mock, offsets[places.real.astype(int), places.imag.astype(int)], ("flux", "fluxerr")
    )


def missing_band(rng, mock: Mock) -> Mock:
    """A third of the field lacks g."""
    is_missing = np.outer(_places(mock).real < mock.side / 3, np.array(BANDS) == "g")
    return _dim(mock, np.where(is_missing, np.nan, 0.0), ("flux", "fluxerr"))


def understated_errors(rng, mock: Mock) -> Mock:
    """Every error is stated at half of its size."""
    mock = _dim(mock, np.full((len(mock.sources), len(BANDS)), 2.5 * np.log10(2)), ("fluxerr",))
    mock.sources["concentration_err"] /= 2
    return mock


def clean(rng, mock: Mock) -> Mock:
    return mock


KINDS = {
    add.__name__: add
    for add in (
        *(clean, rings_and_spikes, trails, spirals, near_clusters, far_clusters),
        *(galactic_globular, resolved_dwarfs, deep_stripes, patchy_reddening, holes),
        *(zero_points, missing_band, understated_errors),
    )
}


def dirty_mock(kind: str, seed: int) -> Mock:
    return KINDS[kind](np.random.default_rng(seed), band_mock.many_band_mock(seed, DEGREES, HOSTS))


def match_hosts(candidates: Table, mock: Mock) -> np.ndarray:
    """Return each candidate's host, or -1."""
    hosts, listed = (
        np.c_[own["ra"], own["dec"]] * band_mock.KPC_IN_A_DEGREE for own in (mock.hosts, candidates)
    )
    apart, nearest = KDTree(hosts).query(listed)
    return np.where(apart < MATCH_KPC, nearest, -1)


def count_likely(kind: str, seed: int) -> list[float]:
    """Return the true and the false candidates above 0.5, those promised, and what is set aside."""
    mock = dirty_mock(kind, seed)
    scan = pcp.scan(field_of(mock, "ugriz"), progress=False)
    likely = scan.candidates[scan.candidates["probability"] > 0.5]
    true = len(set(match_hosts(likely, mock)) - {-1})
    return [true, len(likely) - true, np.sum(1 - likely["probability"]), len(scan.set_aside)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", help=f"Of {', '.join(KINDS)}; by default, all.")
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--seed", type=int, default=1, help="that of the first mock")
    stated = parser.parse_args()
    logging.getLogger("pcpjax").setLevel(logging.ERROR)
    rows = [["Added", "Above 0.5: true", "False", "False, as promised", "Set aside"]]
    for kind in stated.kinds or KINDS:
        counts = [count_likely(kind, stated.seed + number) for number in range(stated.seeds)]
        rows.append([kind.replace("_", " "), *(f"{own:.0f}" for own in np.sum(counts, axis=0))])
    common.print_table(rows)


if __name__ == "__main__":
    main()
