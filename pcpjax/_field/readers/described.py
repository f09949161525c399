"""Text formats that describe their own columns, read by astropy."""

import re
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import ascii as astropy_ascii

from pcpjax._errors import InputError
from pcpjax._field.limits import check_rows
from pcpjax._field.readers import cells, source
from pcpjax._field.readers.delimited import read_rows, read_text
from pcpjax._field.readers.header import is_data
from pcpjax._field.readers.raw_table import RawTable
from pcpjax._field.readers.usual_names import has_positions

_SIGNATURES = {
    "ecsv": r"\A\s*# %ECSV",
    "cds": r"(?im)^[ \t]*Byte-by-byte Description",
    "daophot": r"(?m)^#N .*\n#U .*\n#F ",
    "sextractor": r"(?m)^#\s*1\s+[A-Za-z]\w*.*\n\s*#\s*\d+\s+[A-Za-z]",
    "ipac": r"(?im)^\|.*\|\s*\n\|\s*(double|real|float|int|long|char|date|[drfilc])\s*\|",
    "aastex": r"(?m)^[ \t]*\\startdata",
    "latex": r"(?m)^[ \t]*\\begin\{tabular\}",
}
_RULE = r"[ \t]*[-=]{6,}[ \t]*\n"
_CDS_SECTION = re.compile(
    rf"(?im)^[ \t]*Byte-by-byte Description of file:(.*)\n"
    rf"\s*?{_RULE}.*\n\s*?{_RULE}(?:.*\n)*?{_RULE}"
)


def read(text: str, path: Path) -> RawTable | None:
    """The table, or None if the text is in none of these formats."""
    start = text[:200_000]
    kind = next((name for name, sign in _SIGNATURES.items() if re.search(sign, start)), None)
    if kind is None:
        section = _section_of_readme(text, path)
        return _read_cds(section + text) if section else None
    check_rows(text.count("\n") - 1000)
    if kind == "ecsv":
        return _read_ecsv(text)
    if kind == "cds":
        return _read_cds(text)
    if kind == "sextractor":
        return _read_sextractor(text)
    if kind in ("aastex", "latex"):
        return _read_latex(text, kind)
    return RawTable.of(_table(text, kind))


def _table(text: str, kind: str, types: tuple = (np.int64, float, object)) -> Any:
    # A column that is not of its declared type stays text, and matters only if it is used.
    converters = {"*": [astropy_ascii.convert_numpy(type_) for type_ in types]}
    lines = [line for line in text.split("\n") if line.strip()]
    options = {} if kind == "ecsv" else {"converters": converters}
    return astropy_ascii.read(lines, format=kind, guess=False, **options)


def _read_ecsv(text: str) -> RawTable:
    try:
        return RawTable.of(_table(text, "ecsv"))
    except ValueError:
        # Take the columns as plain text, unless that would lose a SkyCoord's frame.
        if re.search(r"frame: (?!icrs)", text):
            raise
    text = re.sub(r"(?m)^(#.*datatype: )(u?int|float|bool)\d*", r"\1string", text)
    return RawTable.of(_table(text.replace("__serialized_columns__", "serialized"), "ecsv"))


def _read_cds(text: str) -> RawTable:
    # astropy looks for the rows after the last rule, so one below them has to go.
    lines = text.rstrip().split("\n")
    ended = lines[-1].startswith("(End)")
    del lines[len(lines) - ended :]
    while lines and (not lines[-1].strip() or re.fullmatch(_RULE, lines[-1] + "\n")):
        lines.pop()
    if ended and re.search(r"(?im)^File Summary:", text):
        raise InputError("this is a ReadMe. Give the data file that it describes, beside it.")
    has_rows = sum(bool(re.fullmatch(_RULE, line + "\n")) for line in lines[:5000]) > 2
    is_row = has_rows and is_data(lines[-1].replace("|", " ").split())
    return RawTable.of(_table("\n".join(lines) if is_row else text, "cds"))


def _section_of_readme(text: str, path: Path) -> str | None:
    """The description of this file in a CDS ReadMe beside it."""
    readme = source.text_beside(path, "ReadMe", "ReadMe.txt", "README", "readme", "readme.txt")
    if not readme or has_positions(re.split(r"[\s,;|#]+", text[:5000])):
        return None
    name = source.unpacked_name(path).lower()
    for section in _CDS_SECTION.finditer(readme + "\n"):
        patterns = re.findall(r"[^\s,]+", section[1].lower())
        if any(fnmatch(n, p) for p in patterns for n in (name, name.removesuffix(".txt"))):
            return section[0].lstrip()
    return None


def _read_sextractor(text: str) -> RawTable | None:
    """Numbered comments may as well be notes, above a table that names its own columns."""
    first = re.search(r"(?m)^[ \t]*[^#\s].*", text)
    if first and not is_data(first[0].split()):
        return None
    if not has_positions(re.findall(r"(?m)^#\s*\d+\s+(\w+)", text[:200_000])):
        try:
            if has_positions((plain := read_text(text)).names):
                return plain
        except InputError:
            pass
    return RawTable.of(_table(text, "sextractor"))


def _read_latex(text: str, kind: str) -> RawTable:
    def plain(cell: Any) -> str:
        bare = re.sub(
            r"\\tablenotemark\{.*?\}|\\(colhead|ph[nsd]|rm|mathrm)\b|[${}]", "", str(cell)
        )
        return cells.tidy(bare.replace("\\_", "_"))

    table = _table(re.sub(r"\\(top|mid|bottom)rule", "", text), kind, (object,))
    rows = [table.colnames, *table.filled("").iterrows()]
    raw = read_rows([(n, [plain(cell) for cell in row]) for n, row in enumerate(rows)])
    raw.lines = None
    return raw
