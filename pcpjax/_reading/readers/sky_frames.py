"""The celestial frame that a file declares, and the way from it to ICRS."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pcpjax._errors import InputError


class SkyFrame(NamedTuple):
    """A system by astropy's name for it, and the year of its equinox where it has one."""

    system: str
    equinox: float | None = None

    def __str__(self) -> str:
        return self.system.upper() + (f" {self.equinox:g}" if self.equinox else "")


ICRS = SkyFrame("icrs")
ECLIPTIC = "barycentricmeanecliptic"
_SYSTEMS = {"eq_fk4": "fk4", "eq_fk5": "fk5", "fk4-no-e": "fk4noeterms"}
_SYSTEMS |= {"ecl_fk5": ECLIPTIC, "ecliptic": ECLIPTIC, "b1950": "fk4", "j2000": "fk5"}
_CONVERTED = {"fk4", "fk4noeterms", "fk5", "galactic", "supergalactic", ECLIPTIC}
# A Julian year other than 2000 is left alone: in a description it is the date of observation.
_IN_WORDS = re.compile(
    r"(?P<now>icrs|j2000|(?<![\d.])2000(?!\d))"
    r"|(?:b|\(|^ra_?|^dec?_?|(?:equinox|ascension|declination|\bra|\bdec)[ =:,]*|eq=)"
    r"(?P<year>1[89]\d\d)(?!\d)|(?P<old>fk4)"
)
_OTHER_AXES = {
    "galactic": r"_?g(al)?_?l(on|at)|pos[._]gal(actic)?[._]l(on|at).*",
    ECLIPTIC: r"_?e(cl)?_?l(on|at)|pos[._]ec(liptic)?[._]l(on|at).*",
}


def named(system: Any, equinox: Any = None) -> SkyFrame | None:
    """Return the frame that FITS's RADESYS and EQUINOX, or a VOTable's COOSYS, name."""
    digits = re.search(r"\d{4}(\.\d*)?", str(equinox))
    year = float(digits[0]) if digits else None
    name = str(system or "").strip(" '\"").lower()
    if not name and year is None:
        return None
    name = _SYSTEMS.get(name, name) or ("fk4" if year and year < 1984 else "fk5")
    # FK5 at J2000 is within 0.03 arcsec of ICRS.
    if name == "icrs" or (name == "fk5" and year in (None, 2000)):
        return ICRS
    if name.startswith("fk4"):
        return SkyFrame(name, year or 1950.0)
    return SkyFrame(name, year if name in ("fk5", ECLIPTIC) else None)


def of_keywords(keywords: Mapping[str, Any]) -> SkyFrame | None:
    plain = {str(key).upper(): value for key, value in keywords.items()}
    return named(plain.get("RADESYS") or plain.get("RADECSYS"), plain.get("EQUINOX"))


def in_comments(text: str) -> SkyFrame | None:
    """Return the frame of any keywords that were copied into a text file's comments."""
    pairs = re.findall(r"(?im)^\W*(radec?sys|equinox)\s*[=:]\s*'?([\w.-]+)", text)
    return of_keywords(dict(pairs))


def in_words(text: str) -> SkyFrame | None:
    """Return the frame in a column's name, UCD or description, such as `RAB1950` or `GLON`."""
    text = re.sub(r"\bep(och)?[ =:.]*[bj]?[\d.]+", "", text.lower())
    for system, pattern in _OTHER_AXES.items():
        if re.fullmatch(pattern, text):
            return SkyFrame(system)
    if not (match := _IN_WORDS.search(text)):
        return None
    return ICRS if match["now"] else named("fk4", match["year"])


def to_icrs(frame: SkyFrame, lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Convert degrees to ICRS. What is no place on the sky stays as it is, for later checks."""
    from astropy.coordinates import SkyCoord

    if frame.system not in _CONVERTED:
        raise InputError(f"its positions are in the frame {frame}. Convert them to ICRS.")
    letter = "B" if frame.system.startswith("fk4") else "J"
    equinox = {"equinox": f"{letter}{frame.equinox}"} if frame.equinox else {}
    ra, dec, placed = lon.copy(), lat.copy(), np.isfinite(lon) & (np.abs(lat) <= 90)
    places = SkyCoord(lon[placed], lat[placed], unit="deg", frame=frame.system, **equinox).icrs
    ra[placed], dec[placed] = places.ra.deg, places.dec.deg
    return ra, dec
