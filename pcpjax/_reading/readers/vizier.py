"""VizieR's text downloads: one table after another, each described in comments."""

import re
from functools import partial

from pcpjax._reading.readers import sky_frames
from pcpjax._reading.readers.choice import Part
from pcpjax._reading.readers.delimited import read_text
from pcpjax._reading.readers.raw_table import RawTable
from pcpjax._reading.readers.usual_names import has_positions

_TABLE = re.compile(r'(?m)^"?#Table[\t;,| ]+([^\s:]*):')
_COLUMN = re.compile(r'(?m)^"?#Column[\t;,|]([^\t;,|\n]+)[\t;,|](.*)')
_SYSTEM = re.compile(r'(?m)^"?#Coosys[\t;,|][^:\n]*:[\t;,| ]+(\w+) *([BJ]?[\d.]*)')


def tables(text: str, decimal: str | None) -> list[Part]:
    """Return the tables of a download, or none if this is other text."""
    marks = list(_TABLE.finditer(text)) if "#Table" in text else []
    if len(marks) < 2 and not (marks and _COLUMN.search(text)):
        return []
    systems = {sky_frames.named(*found) for found in _SYSTEM.findall(text)}
    frame = systems.pop() if len(systems) == 1 else None
    starts = [0, *(mark.start() for mark in marks[1:])]
    parts = []
    for number, (start, end) in enumerate(zip(starts, [*starts[1:], len(text)], strict=True)):
        section = text[start:end]
        rows = re.findall(r"(?m)^[^#\n].*", section)
        names = re.split(r"\s*[\t;,|]\s*", rows[0]) if rows else []
        read = partial(_read, section, text.count("\n", 0, start) + 1, frame, decimal)
        placed = has_positions(names) or "pos.eq.ra" in section
        parts.append(Part(number, marks[number][1], max(len(rows) - 3, 0), placed, read))
    return parts


def _read(
    text: str, first_line: int, frame: sky_frames.SkyFrame | None, decimal: str | None
) -> RawTable:
    table = read_text(text, first_line, decimal)
    table.frame, table.remarks = frame or table.frame, []  # each is about one column, or a paper
    for name, description in _COLUMN.findall(text):
        ucd = re.search(r"\[ucd=([^\]]*)\]", description)
        table.describe(name.strip(), description, ucd[1] if ucd else "")
    return table
