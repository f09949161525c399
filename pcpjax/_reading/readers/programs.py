"""What DOLPHOT and the stand-alone DAOPHOT write: rows of numbers under no names."""

import re
from pathlib import Path

from pcpjax._errors import InputError
from pcpjax._geometry.limits import check_rows
from pcpjax._reading.readers import source
from pcpjax._reading.readers.delimited import table_of_rows
from pcpjax._reading.readers.header import Row, is_data
from pcpjax._reading.readers.raw_table import RawTable

_DAOPHOT = re.compile(r"\s*NL +NX +NY +LOWBAD.*\n\s*(\d) .*")
_DOLPHOT_NAMES = {
    r"Object ([XY]) position.*": r"\1",
    r"Instrumental \w+ magnitude, (?:\w+_)?(\w+)": r"\1",
    r"Magnitude uncertainty, (?:\w+_)?(\w+)": r"\1_err",
    r"Transformed \w+ magnitude, .*": r"transformed",
    r"(?:Object )?([^,(]*?)(?: for fit)? *(?:\(.*)?": r"\1",
    r"([^,(]*), (?:\w+_)?(\w+)": r"\1_\2",
}


def read(text: str, path: Path) -> RawTable | None:
    """Read the table, or return None if the text is from neither program."""
    if head := _DAOPHOT.match(text):
        return _read_daophot(_rows(text)[2:], two_lines_each=head[1] == "2")
    name = source.unpacked_name(path)
    listing = source.text_beside(path, f"{name}.columns", f"{Path(name).stem}.columns")
    described = re.findall(r"(?m)^\s*\d+\.\s+(.*\S)", listing or "")
    if not described or not is_data(text.lstrip().partition("\n")[0].split()):
        return None
    names: list[str] = []
    for number, description in enumerate(described, start=1):
        name = _dolphot_name(description)
        names.append(name if name and name not in names else f"col{number}")
    rows = _rows(text)
    if len(rows[0][1]) != len(names):
        raise InputError(
            f"it has {len(rows[0][1])} columns, but the .columns file beside it lists "
            f"{len(names)}. Use the one from the same run of DOLPHOT."
        )
    units = ["vegamag" if "VEGAMAG" in d else "abmag" if "ABMAG" in d else "" for d in described]
    return table_of_rows(names, rows, units)


def _dolphot_name(description: str) -> str:
    """Return a short name for a column. The measurements on single images get none."""
    for pattern, name in _DOLPHOT_NAMES.items():
        if match := re.fullmatch(pattern, description):
            return re.sub(r"\W+", "_", match.expand(name))
    return ""


def _read_daophot(rows: list[Row], two_lines_each: bool) -> RawTable:
    if two_lines_each:  # aperture photometry: the sky and the errors are on the second
        pairs = zip(rows[::2], rows[1::2], strict=True)
        rows = [(line, first[:4] + second[3:4]) for (line, first), (_, second) in pairs]
    width = len(rows[0][1]) if rows else 5
    names = ["id", "x", "y", "mag", "mag_err", "sky", "iterations", "chi", "sharpness"]
    if width == 7:  # from FIND, whose brightness is relative to its threshold
        names[3:] = ["height", "sharpness", "roundness"]
    names += [f"col{k + 1}" for k in range(len(names), width)]
    return table_of_rows(names[:width], rows, [""] * width)


def _rows(text: str) -> list[Row]:
    check_rows(text.count("\n") - 3)
    numbered = enumerate(text.split("\n"), start=1)
    return [(n, line.split()) for n, line in numbered if line.strip() and line[0] != "#"]
