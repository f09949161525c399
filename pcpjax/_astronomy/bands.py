"""Photometric bands: their names in catalogues, and how bright a typical GC is in each."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pcpjax._errors import InputError, suggestion

TURNOVER_IN_V = -7.4
ASSUMED_BAND = "I"
SYSTEMS = ("AB", "Vega")

# An old cluster of [Fe/H] near -1.5: wavelength in microns, AB magnitude less that in V, and the
# AB magnitude of Vega. The last is from the filter table of FSPS (Conroy et al. 2009). The middle
# one is rounded from B - V = 0.68, V - I = 0.92 and V - K = 2.2 (Vega), and g - z = 0.9 (AB). It is
# good to about 0.1 mag from B to z, and 0.3 mag outside.
_SPECTRA = np.array(
    [
        (0.271, 3.20, 1.55),
        (0.336, 1.80, 1.18),
        (0.357, 1.55, 0.88),
        (0.392, 1.00, 0.21),
        (0.435, 0.58, -0.11),
        (0.474, 0.32, -0.11),
        (0.548, 0.00, 0.00),
        (0.591, -0.12, 0.08),
        (0.620, -0.19, 0.14),
        (0.658, -0.26, 0.19),
        (0.749, -0.45, 0.35),
        (0.800, -0.51, 0.42),
        (0.900, -0.59, 0.51),
        (1.030, -0.65, 0.60),
        (1.240, -0.71, 0.89),
        (1.650, -0.72, 1.36),
        (2.160, -0.36, 1.84),
        (3.560, 0.50, 2.78),
        (4.500, 1.00, 3.25),
    ]
)


def _hubble_or_webb(names: str, per_micron: int) -> dict[str, float]:
    return {name: int(name[1:4]) / per_micron for name in names.split()}


# Wavelengths in microns, by the system that catalogues in each band are usually in.
_USUALLY_VEGA = (
    {"U": 0.358, "B": 0.437, "V": 0.548, "R": 0.658, "I": 0.789, "J": 1.24, "H": 1.65, "K": 2.16}
    | _hubble_or_webb("F275W F336W F390W F435W F438W F439W F450W F475W F625W F702W F775W", 1000)
    | {"F475X": 0.494, "F555W": 0.536, "F606W": 0.591, "F814W": 0.805, "F350LP": 0.587}
)
_USUALLY_AB = (
    {"u": 0.356, "g": 0.472, "r": 0.62, "i": 0.755, "z": 0.895, "Y": 1.0}
    | {"VIS": 0.72, "Y_E": 1.08, "J_E": 1.37, "H_E": 1.77}
    | {"F850LP": 0.905, "F600LP": 0.745, "F200LP": 0.497, "F110W": 1.15, "F160W": 1.54}
    | _hubble_or_webb("F098M F105W F125W F140W F070W F090W F115W F150W F200W F277W F356W", 100)
    | _hubble_or_webb("F444W F140M F162M F182M F210M F250M F300M F335M F360M F410M F430M", 100)
    | {"F150W2": 1.67, "F322W2": 3.25}
)
WAVELENGTHS = _USUALLY_VEGA | _USUALLY_AB

_SPELLINGS = {band.lower(): band for band in WAVELENGTHS} | {"ks": "K", "ie": "VIS", "i_e": "VIS"}
_SPELLINGS |= {"ye": "Y_E", "je": "J_E", "he": "H_E", "ic": "I", "rc": "R"}
_BAND = "|".join(sorted(_SPELLINGS, key=len, reverse=True))
# What may stand beside a band in a column's name. Any other word makes it something else.
_ERRORS = ("error", "err", "sigma", "sig", "unc", "e")
_METHODS: tuple[str, ...] = (
    "psf",
    "",
    "auto",
    "best",
    "total",
    "tot",
    "aper",
    "ap",
    "kron",
    "cmodel",
    "model",
)
_METHODS += ("templfit", "petro", "iso")
_OTHERS = "magnitude mag m flux vega ab mean dered corr sdss des ps1 hsc lsst acs wfc3 wfc uvis hst"
_OTHERS += " nircam jwst euclid nisp"
_WORD = "|".join(
    word if len(word) > 1 else rf"(?<![a-z]){word}(?![a-z])"
    for word in sorted({*_ERRORS, *_METHODS, *_OTHERS.split()} - {""}, key=len, reverse=True)
)
_NAME = re.compile(
    rf"((?:{_WORD}|[\W_])*?)({_BAND})(?:[-_ ]({_BAND})(?![a-z]))??((?:{_WORD}|[\W_\d])*)",
    re.IGNORECASE,
)


class BandColumn(NamedTuple):
    """What a column's name says of it.

    Attributes:
        less: The band that is subtracted, if the column is a colour.
        words: The rest of the name but for the mark of an error, such as ("auto", "mag").
    """

    name: str
    band: str
    less: str | None
    is_error: bool
    words: tuple[str, ...]

    @property
    def is_flux(self) -> bool:
        return "flux" in self.words

    @property
    def is_plain(self) -> bool:
        """A bare letter may as well be a redshift, a radius or a velocity."""
        return len(self.band) == 1 and not {"mag", "magnitude", "flux"} & set(self.words)

    @property
    def system(self) -> str | None:
        return next((system for system in SYSTEMS if system.lower() in self.words), None)

    @property
    def rank(self) -> int:
        """Lower for the kinds of photometry that suit point sources."""
        return _METHODS.index(next((word for word in self.words if word in _METHODS), ""))


def band_columns(names: Iterable[str]) -> dict[str, BandColumn]:
    """The columns whose names hold a band. A catalogue's other bands tell i from I."""
    matches = {
        name: match
        for name in names
        if len(name) <= 60 and (match := _NAME.fullmatch(re.sub(r"(?<=\w)\s*[\[(].*", "", name)))
    }
    company = {
        _SPELLINGS.get(spelt.lower(), "")
        for match in matches.values()
        for spelt in (match[2], match[3] or "")
        if match[1] or match[3] or match[4] or spelt in ("g", "V")
    }
    found = {}
    for name, match in matches.items():
        rest = f"{match[1]} {match[4]}"
        bands = [_meant(spelt, rest, company) for spelt in (match[2], match[3]) if spelt]
        words = re.findall(rf"{_WORD}|\d+", rest.lower())
        if None not in bands:
            first, less = (*bands, None)[:2]
            kept = tuple(sorted(word for word in words if word not in _ERRORS))
            found[name] = BandColumn(name, str(first), less, len(kept) < len(words), kept)
    return found


def _meant(spelt: str, rest: str, company: set[str]) -> str | None:
    band = _SPELLINGS.get(spelt.lower())
    is_marked = spelt.isupper() and rest != rest.upper()  # as in Imag, but not in MAG_I
    if band == "g" and is_marked:
        return None  # Gaia's
    if band in ("u", "r", "i"):
        sloan, johnson = bool(company & {"g", "z"}), bool(company & {"B", "V"})
        is_johnson = johnson if sloan != johnson else spelt.isupper()
        return band.upper() if is_marked or is_johnson else band
    return f"{band}_E" if band in ("Y", "J", "H") and "VIS" in company else band


def canonical(band: str) -> str:
    """A band as a user states it, by the name that it has here."""
    if band in WAVELENGTHS:
        return band
    if band.strip().lower() not in _SPELLINGS:
        raise InputError(
            f"the band '{band}' is not known. {suggestion(band, WAVELENGTHS)} "
            "Or leave it out, and state the GCs' 'turnover'."
        )
    return _SPELLINGS[band.strip().lower()]


def usual_system(*bands: str) -> str:
    return "Vega" if all(canonical(band) in _USUALLY_VEGA for band in bands) else "AB"


def absolute_turnover(band: str, system: str | None = None) -> float:
    """The absolute magnitude at which the GC luminosity function peaks."""
    return TURNOVER_IN_V + _less_v(band, system or usual_system(band))


def expected_color(first: str, second: str, system: str | None = None) -> float:
    """`first` less `second` for a typical metal-poor GC, with no reddening."""
    system = system or usual_system(first, second)
    return _less_v(first, system) - _less_v(second, system)


def _less_v(band: str, system: str) -> float:
    place, known = np.log(WAVELENGTHS[canonical(band)]), np.log(_SPECTRA[:, 0])
    cluster, vega = (float(np.interp(place, known, column)) for column in _SPECTRA.T[1:])
    return cluster - vega if system == "Vega" else cluster
