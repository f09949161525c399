"""The AB zero point of an image, from the conventions of its header."""

import math
import re
import warnings
from contextlib import suppress
from typing import NamedTuple

from astropy import units

from pcpjax._reading.image import Chip

_STATED = ("MAGZERO", "MAGZP", "MAGZPT", "ZP", "ZPAB", "ABMAGZP", "ZEROPNT", "ZEROPT", "PHOTZP")
_JANSKY, _NANOMAGGY = 8.9, 22.5  # the AB magnitude of each
_AGREEMENT = 0.03  # in magnitudes


class ZeroPoint(NamedTuple):
    """The AB magnitude of one unit in one pixel, or None, and in words what that rests on."""

    value: float | None
    basis: str
    is_disputed: bool = False


def read_zero_point(chip: Chip, pixel_arcsec: float | None) -> ZeroPoint:
    """Return the zero point on which most of the header's conventions agree."""
    found = _read_conventions(chip, pixel_arcsec)
    if not found:
        unit = f"BUNIT is '{chip.keyword('BUNIT')}'" if chip.keyword("BUNIT") else "no BUNIT"
        cards = "FLUXMAG0, PHOTFLAM with PHOTPLAM, MAGZERO or ZP"
        return ZeroPoint(None, f"its header gives no zero point ({unit}, and no {cards})")
    camps = [
        [card for card in found if abs(found[card] - value) < _AGREEMENT]
        for value in found.values()
    ]
    camp = max(camps, key=len)
    value, basis = found[camp[0]], f"from {' and '.join(camp)}"
    if len(camp) == len(found):
        return ZeroPoint(value, basis)
    if 2 * len(camp) > len(found):
        others = ", ".join(f"{card} gives {found[card]:.2f}" for card in found if card not in camp)
        return ZeroPoint(value, f"{basis}, although {others}", is_disputed=True)
    listed = ", ".join(f"{card} gives {value:.2f}" for card, value in found.items())
    return ZeroPoint(None, f"its cards disagree on the zero point ({listed})", is_disputed=True)


def _read_conventions(chip: Chip, pixel_arcsec: float | None) -> dict[str, float]:
    def number(key: str) -> float:
        with suppress(ValueError):
            return float(chip.keyword(key))
        return math.nan

    def magnitudes(flux: float) -> float:
        return -2.5 * math.log10(flux) if flux > 0 else math.nan

    unit = chip.keyword("BUNIT")
    # Hubble's cards are for one count a second, whatever the pixels hold.
    is_total = unit.upper() in ("ELECTRONS", "COUNTS", "DN")
    exposure = -magnitudes(number("EXPTIME")) if is_total else 0.0
    pivot = 2 * magnitudes(number("PHOTPLAM"))
    found = {
        "BUNIT": _JANSKY + magnitudes(_janskys_in(unit, pixel_arcsec)),
        "FLUXMAG0": -magnitudes(number("FLUXMAG0")),
        "PHOTFLAM": magnitudes(number("PHOTFLAM")) + pivot - 2.408 + exposure,
    } | {card: number(card) for card in _STATED}
    if not unit and chip.keyword("SURVEY").lower() in ("legacysurvey", "decals"):
        found["SURVEY"] = _NANOMAGGY  # the viewer's cutouts state no unit
    return {card: value for card, value in found.items() if math.isfinite(value)}


def _janskys_in(text: str, pixel_arcsec: float | None) -> float:
    """Return the flux of one unit in one pixel, or NaN if the unit is no flux."""
    text = re.sub(r"(?i)\s*(/|per)\s*pix(el)?$", "", text)
    if re.fullmatch(r"(?i)nanomagg(y|ies)|nmgy", text):
        return 10 ** (0.4 * (_JANSKY - _NANOMAGGY))
    for word, symbol in (("nano", "n"), ("micro", "u"), ("milli", "m"), ("jansky", "Jy")):
        text = re.sub(f"(?i){word}", symbol, text)
    with warnings.catch_warnings(), suppress(ValueError, TypeError):
        warnings.simplefilter("ignore")
        unit = units.Unit("MJy/sr" if text.upper() == "MJY/SR" else text)
        if pixel_arcsec and unit.is_equivalent("Jy/sr"):
            return unit.to("Jy/arcsec2") * pixel_arcsec**2
        return unit.to("Jy")
    return math.nan
