"""What the text of one cell means."""

import re
import unicodedata

_MISSING = {"", "nan", "-nan", "+nan", "na", "n/a", "#n/a", "<na>", "null", "none", "indef", "\\n"}
_MISSING |= {"-", "--", "---", "...", "inf", "-inf", "+inf", "—"}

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
    r"([+-]?)\s*(\d{1,3})\s*([:hd°\s])\s*(\d{1,2})\s*[:m'′\s]\s*(\d{1,2}(?:[.,]\d*)?)\s*(?:s|\"|′′|'')?"
)


def tidy(cell: str) -> str:
    """Without the odd spaces, dashes and wide digits that word processors put in."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(
            {0x2212: "-", 0x2013: "-", 0x2019: "'", 0x200B: None}
        )
    return cell.strip()


def is_missing(cell: str) -> bool:
    return tidy(cell).lower() in _MISSING


def number(cell: str, point: str) -> float | None:
    """Its value with `point` as the decimal mark: NaN if it is missing, None if no number."""
    cell = tidy(cell).lower()
    if cell in _MISSING:
        return float("nan")
    if not _NUMBERS[point].fullmatch(cell):
        return None
    return float(re.sub(rf"[^\ded+\-{point}]", "", cell).replace(",", ".").replace("d", "e"))


def sexagesimal(cell: str) -> tuple[float, str] | None:
    """The value of `12:30:00` or `12h30m00s`, and the sign after its first part."""
    match = _SEXAGESIMAL.fullmatch(tidy(cell).lower())
    if not match:
        return None
    sign, whole, unit, minutes, seconds = match.groups()
    rest = (float(minutes), float(seconds.replace(",", ".")))
    if rest[0] >= 60 or rest[1] > 60:
        return None
    return (float(whole) + rest[0] / 60 + rest[1] / 3600) * (-1 if sign == "-" else 1), unit


def is_value(cell: str) -> bool:
    """Whether it is a number or an angle in any reading."""
    readings = (number(cell, "."), number(cell, ","), sexagesimal(cell))
    return not is_missing(cell) and any(reading is not None for reading in readings)
