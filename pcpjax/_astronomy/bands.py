"""Photometric bands: their wavelengths and systems, and how bright a typical GC is in each."""

import math
import re
from collections.abc import Collection, Mapping

import numpy as np

from pcpjax._astronomy import spectra
from pcpjax._errors import InputError, suggestion

TURNOVER_IN_V = -7.4
ASSUMED_BAND = "I"
SYSTEMS = ("AB", "Vega")


def _hubble_or_webb(names: str, per_micron: int) -> dict[str, float]:
    return {name: int(name[1:4]) / per_micron for name in names.split()}


# A telescope's own filters for ugrizy, such as u_lsst. Unmarked ones are SDSS's, and Y is HSC's.
FILTERS = tuple(name for name in spectra.MICRONS if re.fullmatch(r"[ugrizy]_[a-z]+", name))
# In microns. The bands that the spectra lack come first.
WAVELENGTHS = (
    _hubble_or_webb("F438W F439W F450W F702W", 1000)
    | _hubble_or_webb("F098M F140M F162M F182M F210M F250M F300M F335M F360M F430M", 100)
    | {"F475X": 0.494, "F350LP": 0.587, "F600LP": 0.745, "F200LP": 0.497}
    | {"F150W2": 1.67, "F322W2": 3.25}
    | {"Gaia_G": 0.622, "Gaia_BP": 0.511, "Gaia_RP": 0.777}
    | {name: microns for name, microns in spectra.MICRONS.items() if name not in FILTERS}
    | {"F814W": 0.805}  # between the pivots of Hubble's cameras, on which ST magnitudes rest
)
_USUALLY_VEGA = {*"UBVRIJHK", "F225W", "F275W", "F336W", "F390W", "F435W", "F438W", "F439W"}
_USUALLY_VEGA |= {"F450W", "F475W", "F475X", "F555W", "F606W", "F625W", "F702W", "F775W", "F814W"}
_USUALLY_VEGA |= {"F350LP", "Gaia_G", "Gaia_BP", "Gaia_RP"}
LETTERS = frozenset("UBVRIJHK")  # older than AB, so a catalogue's other bands say little of theirs
# Vega's AB magnitude in filters that are too wide to take it from their neighbours.
_VEGA = {"F200LP": 0.41, "Gaia_G": 0.13, "Gaia_BP": 0.03, "Gaia_RP": 0.37}
# Microns, and A / E(B-V) for a map on the scale of Schlegel et al. (1998): Fitzpatrick's (1999) law
# with R = 3.1, as Schlafly & Finkbeiner (2011) recalibrated it.
_DIMMING = {0.237: 7.04, 0.271: 5.49, 0.335: 4.46, 0.392: 3.95, 0.47: 3.32, 0.548: 2.68}
_DIMMING |= {0.618: 2.27, 0.749: 1.69, 0.895: 1.25, 1.236: 0.71, 2.16: 0.305, 4.5: 0.125}

SPELLINGS = {band.lower(): band for band in sorted(WAVELENGTHS)}  # i beats I
SPELLINGS |= {"ks": "K", "ie": "VIS", "i_e": "VIS"}
SPELLINGS |= {"ye": "Y_E", "je": "J_E", "he": "H_E", "ic": "I", "rc": "R"}
NEAR = 0.1  # two bands that are less far apart than this stand in for each other
_ST_IS_AB = 0.5475  # microns


def canonical(band: str) -> str:
    """A band as a user states it, by the name that it has here."""
    if band in WAVELENGTHS:
        return band
    if band.strip().lower() not in SPELLINGS:
        raise InputError(
            f"the band '{band}' is not known. {suggestion(band, WAVELENGTHS)} "
            "Or leave it out, and state the GCs' 'turnover'."
        )
    return SPELLINGS[band.strip().lower()]


def apart(band: str, other: str) -> float:
    """How far two bands lie from each other, in the log of the wavelength."""
    return abs(math.log(WAVELENGTHS[band] / WAVELENGTHS[other]))


def ab_less(system: str, band: str) -> float:
    """What to add to a magnitude in that system to make it an AB one."""
    if system == "ST":
        return -5 * math.log10(WAVELENGTHS[band] / _ST_IS_AB)
    return gc_magnitudes(band).vega if system == "Vega" else 0.0


def extinction_per_reddening(band: str) -> float:
    """Return the extinction in a band for each magnitude of a dust map's E(B-V)."""
    microns, factors = np.log([list(_DIMMING), list(_DIMMING.values())])
    return math.exp(np.interp(math.log(WAVELENGTHS[band]), microns, factors))


def usual_system(*bands: str) -> str:
    return "Vega" if all(canonical(band) in _USUALLY_VEGA for band in bands) else "AB"


def likely_systems(typical: Mapping[str, float]) -> dict[str, str]:
    """Return the system of each band of one catalogue, given its typical magnitude in each.

    Hubble's optical bands are Vega ones unless an AB band is among them. Beside AB bands, J, H and
    K may be either, and are 0.9 to 1.8 mag apart in the two, so the colours tell.
    """
    systems = dict.fromkeys(typical, usual_system(*typical))
    if not (sure := [band for band in typical if band not in _USUALLY_VEGA]):
        return systems
    systems |= {band: "Vega" for band in typical if band in LETTERS or is_gaias(band)}
    if doubtful := doubtful_bands(typical):
        far = max(doubtful, key=WAVELENGTHS.__getitem__)
        # A z or Y with no bluer band beside it comes from the same infrared camera.
        is_one_camera = set(sure) <= set(doubtful)
        near = min(sure, key=lambda other: apart(far, other) * (-1 if is_one_camera else 1))
        off = typical[near] - typical[far] - gc_magnitudes(near).red + gc_magnitudes(far).red
        gap = ab_less("Vega", far) - ab_less("Vega", near) * is_one_camera
        systems |= dict.fromkeys(doubtful, "AB" if off < gap / 2 else "Vega")
    return systems


def doubtful_bands(bands: Collection[str]) -> list[str]:
    """Return those of a catalogue's bands that are as often in AB as in Vega."""
    sure, infrared = set(bands) - _USUALLY_VEGA, [band for band in bands if band in ("J", "H", "K")]
    if not (sure and infrared):
        return []
    return [*infrared, *sorted(sure)] if sure <= {"z", "Y"} else infrared


def is_gaias(band: str) -> bool:
    return band.startswith("Gaia")


def band_of(filter_name: str) -> str:
    """The band that one of `FILTERS` is in."""
    return canonical(filter_name[0])


def filter_of(band: str, telescope: str) -> str | None:
    """The one of `FILTERS` that is in this band on this telescope, such as "lsst"."""
    return next((name for name in FILTERS if (band_of(name), name[2:]) == (band, telescope)), None)


def gc_magnitudes(band: str, redshift: float = 0.0) -> spectra.Magnitudes:
    """`band` may be one of `FILTERS`."""
    name = band if band in FILTERS else canonical(band)
    found = spectra.through(name, (WAVELENGTHS | spectra.MICRONS)[name], redshift)
    return found._replace(vega=_VEGA.get(name, found.vega))


def absolute_turnover(band: str, system: str | None = None, redshift: float = 0.0) -> float:
    """The magnitude at which the GC luminosity function peaks, less the distance modulus."""
    offset = ab_less(system or usual_system(band), band)
    return TURNOVER_IN_V + gc_magnitudes(band, redshift).blue - offset


def expected_color(first: str, second: str, system: str | None = None) -> float:
    """`first` less `second` for a nearby metal-poor GC, with no reddening."""
    system = system or usual_system(first, second)
    return absolute_turnover(first, system) - absolute_turnover(second, system)
