"""What the text of one cell means."""

import math
import re
import unicodedata

MISSING = {"", "nan", "-nan", "+nan", "na", "n/a", "#n/a", "<na>", "null", "none", "indef", "\\n"}
MISSING |= {"-", "--", "---", "...", "inf", "-inf", "+inf", "—", "~"}
MISSING |= {"----", "-----", ". . .", "⋯", "···", "cdots", "sdotsdotsdot", "\\nodata", "\\ldots"}

_EXPONENT = r"(?:[ed][+-]?\d+)?"
# Whole digits, with or without marks between the thousands, and then the decimals.
_NUMBERS = {
    point: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+)"
        rf"(?:[{point}]\d*)?|[{point}]\d+){_EXPONENT}"
    )
    for point, group in ((".", ","), (",", "."))
}
_SEXAGESIMAL = re.compile(
    r"([+-]?)\s*(\d{1,3})\s*([:hd°\s])\s*(?:(\d{1,2})\s*[:m'′\s]\s*"
    r"(\d{1,2}(?:[.,]\d*)?)\s*(?:s|\"|′′|'')?|(\d\d\.\d+)[m'′]?)"
)
_ERROR = re.compile(r"(?<=\d)\s*(?:±|\+or-|\+/-|\\pm)\s*[\d.,]+$")  # as journals print it
_PAIR = re.compile(
    r"j?\s*(\d[\d\s:hdms.°]*?[\ds°.])\s*(?:,?\s*(?=[+-])|,\s+)([+-]?\s?\d.*)"
    r"|(\S+(?: +\d+ +[\d.]+)?)[\s,]+(\S+(?: +\d+ +[\d.]+)?)"
)
_DEGREES_IN = {
    r"deg(rees?|s)?|°|d": 1.0,
    r"rad(ians?)?": 180 / math.pi,
    r"h|hrs?|hours?|hourangle": 15.0,
    r"a(rc)?[ -]?min(utes?|s)?|['′]": 1 / 60,
    r"a(rc)?[ -]?sec(onds?|s)?|arcs|\"|''|′′": 1 / 3600,
    r"mas": 1 / 3_600_000,
}
_OTHER_UNITS = re.compile(
    r"[hd]+[: ]?m+[: ]?s+(\.s+)?|pix(els?)?|px|[km]?pc|(ab|vega|st|m)?\s?mags?|[munµμ]?jy|"
    r"nanomagg(y|ies)|nmgy|counts?|adu|units?|mm?|cm|kg|s|km/s|[jb](1950|2000)(\.0)?|%|-+|['′″]+"
)


def tidy(cell: str) -> str:
    """Remove the odd spaces, dashes and wide digits that word processors put in."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(
            {0x2212: "-", 0x2013: "-", 0x2019: "'", 0x200B: None}
        )
    return cell.strip()


def is_missing(cell: str) -> bool:
    return tidy(cell).lower() in MISSING


def number(cell: str, point: str) -> float | None:
    """Return a cell's value with `point` as the decimal mark.

    That is NaN if it is missing, and None if it is no number.
    """
    cell = tidy(cell).lower()
    if cell in MISSING:
        return float("nan")
    if not _NUMBERS[point].fullmatch(cell) and not _NUMBERS[point].fullmatch(
        cell := _ERROR.sub("", cell)
    ):
        return None
    return float(re.sub(rf"[^\ded+\-{point}]", "", cell).replace(",", ".").replace("d", "e"))


def sexagesimal(cell: str) -> tuple[float, str] | None:
    """Return the value of `12:30:00` or `12h30m00s`, and the sign after its first part."""
    match = _SEXAGESIMAL.fullmatch(tidy(cell).lower())
    if not match:
        return None
    sign, whole, unit, minutes, seconds, decimal_minutes = match.groups()
    rest = (float(minutes or decimal_minutes), float((seconds or "0").replace(",", ".")))
    if rest[0] >= 60 or rest[1] > 60:
        return None
    return (float(whole) + rest[0] / 60 + rest[1] / 3600) * (-1 if sign == "-" else 1), unit


def angle_pair(cell: str) -> tuple[str, str] | None:
    """Return the RA and the Dec of `03 36 52.8 -35 17 24` or `54.22 -35.29`."""
    match = len(cell) < 80 and _PAIR.fullmatch(tidy(cell).lower())
    if not match:
        return None
    ra, dec = (part for part in match.groups() if part is not None)
    dec += " 00" * bool(re.fullmatch(r"[+-]\d\d? \d\d", dec))  # a rough position
    is_decimal = all("." in part and is_plain_number(part) for part in (ra, dec))
    return (ra, dec) if is_decimal or (sexagesimal(ra) and sexagesimal(dec)) else None


def is_plain_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", cell))


def is_value(cell: str) -> bool:
    """Return whether a cell is a number, a share in per cent or an angle, in any reading."""
    if _NUMBERS["."].fullmatch(cell):
        return True
    cell = cell.removesuffix("%")
    readings = (number(cell, "."), number(cell, ","), sexagesimal(cell))
    return not is_missing(cell) and any(reading is not None for reading in readings)


def degrees_in(unit: str) -> float | None:
    """Return how many degrees one of this unit is, or None if it is no unit of angle."""
    plain = re.sub(r"^dec(imal|\.)? +", "", tidy(unit).lower())
    return next((size for name, size in _DEGREES_IN.items() if re.fullmatch(name, plain)), None)


def is_unit(cell: str) -> bool:
    return bool(degrees_in(cell) or _OTHER_UNITS.fullmatch(tidy(cell).lower()))


def name_and_unit(name: str) -> tuple[str, str]:
    """Return the two parts of `RA (deg)`, `RA (J2000) [h]` or `RA/deg`."""
    match = re.fullmatch(r"([^\[(]+)((?:\s*[\[(][^\[\]()]*[\])])+)", name)
    if match and not re.fullmatch(r"\[\d+\]", match[2]):  # that is an element of a vector
        said = [part.strip() for part in re.findall(r"[^\[\](),;]+", match[2]) if part.strip()]
        angles = [part for part in said if degrees_in(part)]
        return match[1].strip(), (angles or said or [""])[-1]
    bare, _, unit = name.rpartition("/")
    return (bare.strip(), unit.strip()) if bare and len(unit) > 1 and is_unit(unit) else (name, "")


def plain_name(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", tidy(name).casefold())
