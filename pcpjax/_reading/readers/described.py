"""Text formats that describe their own columns. astropy reads all but LaTeX."""

import re
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import ascii as astropy_ascii

from pcpjax._errors import InputError
from pcpjax._geometry.limits import check_rows
from pcpjax._reading.readers import cells, source
from pcpjax._reading.readers.delimited import read_rows, read_text
from pcpjax._reading.readers.header import is_data
from pcpjax._reading.readers.raw_table import RawTable
from pcpjax._reading.readers.usual_names import has_positions

_SIGNATURES = {
    "ecsv": r"\A\s*# %ECSV",
    "cds": r"(?im)^[ \t]*Byte-by-byte Description",
    "daophot": r"(?m)^#N .*\n#U .*\n#F ",
    "sextractor": r"(?m)^#\s*1\s+[A-Za-z]\w*.*\n\s*#\s*\d+\s+[A-Za-z]",
    "ipac": r"(?im)^\|.*\|\s*\n\|\s*(double|real|float|int|long|char|date|[drfilc])\s*\|",
    "latex": r"(?m)^[ \t]*\\(begin\{tabular\}|startdata)",
}
_MARKUP = re.compile(
    r"\\tablenotemark\{.*?\}|\\(colhead|ph[nsd]|rm|mathrm|hline|(top|mid|bottom)rule)\b|[${}]"
)
_RULE = r"[ \t]*[-=]{6,}[ \t]*\n"
_CDS_SECTION = re.compile(
    rf"(?im)^[ \t]*Byte-by-byte Description of file:(.*)\n"
    rf"\s*?{_RULE}.*\n\s*?{_RULE}(?:.*\n)*?{_RULE}"
)


def read(text: str, path: Path) -> RawTable | None:
    """Read the table, or return None if the text is in none of these formats."""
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
    if kind == "latex":
        return _read_latex(text)
    return RawTable.of(_table(text, kind))


def _table(text: str, kind: str) -> Any:
    # A column that is not of its declared type stays text, and matters only if it is used.
    converters = {"*": [astropy_ascii.convert_numpy(type_) for type_ in (np.int64, float, object)]}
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
    """Read a table in the CDS format.

    astropy takes what follows the last rule for the rows, but notes may stand below them.
    """
    if re.search(r"(?im)^File Summary:", text) and re.search(r"(?m)^\(End\)", text):
        raise InputError("this is a ReadMe. Give the data file that it describes, beside it.")
    notes = re.findall(r"(?im)^\s*notes?\b.*(?:\n +\D.*)*", text[:200_000])
    if section := _CDS_SECTION.search(text):
        blocks = re.split(rf"(?m)^{_RULE}", text[section.end() :] + "\n")
        rows = [b for b in blocks if b.strip() and not re.match(r"(?i)\s*(notes?|\(end)\b", b)]
        text = section[0].lstrip() + max(rows, key=_count_data, default="")
    table = RawTable.of(_table(text, "cds"))
    table.remarks = [(0, line) for line in notes]
    return table


def _count_data(block: str) -> int:
    return sum(len(re.findall(r"\d", line)) > 3 for line in block.split("\n", 1000)[:1000])


def _section_of_readme(text: str, path: Path) -> str | None:
    """Return the description of this file in a CDS ReadMe beside it."""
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
    """Read SExtractor's text, if this is such.

    Numbered comments may as well be notes, above a table that names its own columns.
    """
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


def _read_latex(text: str) -> RawTable:
    """Read a LaTeX table. astropy reads no second row of a heading, where the units are."""
    rows = []
    for line in re.split(r"\\\\(?:\[.*?\])?|\\startdata", re.sub(r"(?<!\\)%.*", "", text)):
        line = re.split(r"\\tablehead|\\begin\{tabular\}.*", line)[-1].partition("\\end")[0]
        if "&" in line:
            plain = _MARKUP.sub("", line).replace("\\_", "_")
            rows.append([cells.tidy(cell) for cell in plain.split("&")])
    raw = read_rows(list(enumerate(rows, start=1)))
    raw.lines = None
    return raw
