"""A region file as the `regions` library takes it, with what DS9 leaves unsaid filled in."""

import re
from pathlib import Path

import numpy as np

from pcpjax._errors import InputError
from pcpjax._geometry.frame import Frame, degrees_from
from pcpjax._reading.readers import read_table, source
from pcpjax._reading.readers.text import decode
from pcpjax._reading.windows import stcs

_SHAPE = re.compile(r"(?i)([+-]?) *(polygon|circle|annulus|box|ellipse)\b([^#|]*)(.*)")
_FRAME = re.compile(r"(?i)image|physical|icrs|fk[45]|[jb]\d{4}|galactic|ecliptic")
_NEAR_DEGREES = 3.0


def read_region_text(path: Path, frame: Frame) -> tuple[str, list[str]]:
    """Read DS9 regions, STC-S, or an archive's table with a column `s_region`."""
    text = "" if source.is_fits(path) else decode(source.read_bytes(path))[0]
    if is_fits_of_regions(path) or re.search(r"(?im)^[^#\n]*\bs_region\b(?!\s*=)", text[:100_000]):
        text = _of_table(path, text)
    text, said = region_text(re.sub(r"(?i)\A\s*s_region\s*=", "", text), frame)
    return text, [f"{path.name}: {notice}" for notice in said]


def is_fits_of_regions(path: Path) -> bool:
    return bool(re.search(rb"(?i)TTYPE\d+ *= 's_region", source.first_bytes(path, 20 * 2880)))


def _of_table(path: Path, text: str) -> str:
    if text and "<votable" not in text[:5000].lower():  # it may have no numbers to find its rows by
        shapes = re.findall(r"(?i)\b(?:union|polygon|circle|box)\b[\w .()+-]*\d[ )]*", text)
    else:
        shapes = read_table(path).text("s_region")
    return stcs.as_ds9("\n".join(shapes))


def region_text(text: str, frame: Frame) -> tuple[str, list[str]]:
    text = text.translate({0x2212: "-", 0xA0: " ", 0x2033: '"', 0x201D: '"', 0x2032: "'"})
    if stcs.is_stcs(text):
        text = stcs.as_ds9(text)
    elif re.fullmatch(r"(?i)\s*((polygon|circle)\s[\s\d.e+-]+)+", text):
        text = re.sub(r"(?i)(?=polygon|circle)", "\n", " ".join(text.split()))  # MAST's, in a row
    lines, notices, has_frame, says_wcs = [], [], False, False
    for line in _statements(text):
        if re.fullmatch(r"(?i)wcs[0a-z]?", line):
            says_wcs = True
            continue
        if line.lower() == "physical":
            line = "image"
            notices.append("'physical' coordinates were taken to be the catalogue's x and y.")
        has_frame = has_frame or bool(_FRAME.fullmatch(line))
        if shape := _SHAPE.fullmatch(line):
            sign, kind, listed, rest = shape.groups()
            numbers = re.findall(r"[^\s,()]+", listed)
            _check_count(kind.lower(), numbers)
            if not has_frame:
                on_sky = says_wcs or _looks_like_sky(kind.lower(), numbers, frame)
                lines.append("icrs" if on_sky else "image")
                taken = "RA and Dec" if on_sky else "the catalogue's x and y"
                notices.append(f"it names no frame, so its numbers were taken to be {taken}.")
                has_frame = True
            if kind.lower() in ("box", "ellipse") and len(numbers) % 2 == 0:
                numbers.append("0")  # the angle
            line = f"{sign}{kind}({','.join(numbers)}) {rest}"
        lines.append(line)
    return "\n".join(lines), list(dict.fromkeys(notices))


def _statements(text: str) -> list[str]:
    """Split region text into statements.

    A semicolon ends a statement, but not in a comment or among a shape's properties.
    """
    statements = []
    for line in text.split("\n"):
        plain, mark, rest = line.partition("#")
        *before, last = [plain] if plain.lstrip().startswith("global") else plain.split(";")
        is_comment = not last.strip() and not re.match(r" ?(text|composite)\(", rest)
        statements += [*before, "" if is_comment else last + mark + rest]
    return [statement.strip() for statement in statements if statement.strip()]


def _check_count(kind: str, numbers: list[str]) -> None:
    """Refuse a shape that has the wrong number of numbers.

    The library drops numbers that are left over, without a word.
    """
    is_odd = len(numbers) % 2 == 1
    if (kind == "polygon" and is_odd) or (kind == "circle" and len(numbers) != 3):
        raise InputError(
            f"a {kind} cannot have {len(numbers)} numbers. Check it; decimals take a point."
        )


def _looks_like_sky(kind: str, numbers: list[str], frame: Frame) -> bool:
    if re.search(r"[:hd\"']", "".join(numbers)):
        return True
    if frame.sky is None or not (frame.on_sky or kind == "polygon"):
        return False
    try:
        places = np.array(numbers if kind == "polygon" else numbers[:2], float).reshape(-1, 2)
    except ValueError:
        return False
    with np.errstate(invalid="ignore"):
        return bool(np.all(degrees_from(frame.sky, *places.T) < _NEAR_DEGREES))
