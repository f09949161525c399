"""A short table for a journal, rounded to its errors: as LaTeX, and machine-readable."""

import io
import re
import unicodedata
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from astropy.table import MaskedColumn, Table

from pcpjax._report.light import is_seen
from pcpjax._report.wording import round_up

JOURNAL_TABLES = ("targets", "candidates", "galaxies", "light")
_MOST_PRINTED = 40  # rows, which fill a page


class _Entry(NamedTuple):
    """A column. `label` is its machine-readable name; `decimals` serve where it has no errors."""

    name: str
    label: str
    heading: str
    meaning: str
    decimals: int = 2


_ENTRIES = (
    _Entry("id", "ID", "ID", "Running number", 0),
    _Entry("name", "Name", "Name", "Name"),
    _Entry("ra", "RAdeg", "RA", "Right ascension (ICRS)", 5),
    _Entry("dec", "DEdeg", "Dec", "Declination (ICRS)", 5),
    _Entry("x", "x", "$x$", "Position in the catalogue"),
    _Entry("y", "y", "$y$", "Position in the catalogue"),
    _Entry("position_error_arcsec", "ePos", r"$\sigma$", "Error of each coordinate", 1),
    _Entry("probability", "P", "$P$", "Probability of a host"),
    _Entry("target_probability", "Pnew", r"$P_\mathrm{new}$", "The same, as it is no known galaxy"),
    _Entry("joint_probability", "Pjoint", r"$P_\mathrm{joint}$", "Probability with the light"),
    _Entry("fdr", "FDR", "FDR", "False discovery rate down to this row"),
    _Entry("p_any_gc", "Pany", r"$P_\mathrm{any}$", "Probability of any GC"),
    _Entry("members", "Nobs", r"$N_\mathrm{obs}$", "Expected members in the catalogue", 1),
    _Entry("total_count", "NGC", r"$N_\mathrm{GC}$", "GCs of all luminosities"),
    _Entry("total_count_limit", "NGClim", r"$N_{95}$", "Upper limit of the GCs (95%)", 1),
    _Entry("half_number_radius_kpc", "RGC", r"$R_\mathrm{GC}$", "Half-number radius"),
    _Entry("half_number_radius", "RGC", r"$R_\mathrm{GC}$", "Half-number radius"),
    _Entry("specific_frequency", "SN", "$S_N$", "Specific frequency"),
    _Entry("distance", "Dist", "$D$", "Angular-diameter distance"),
    _Entry("light_magnitude", "mag", "$m$", "AB magnitude of the light"),
    _Entry("light_radius_arcsec", "Re", r"$R_\mathrm{e}$", "Half-light radius"),
    _Entry(
        "surface_brightness", "mu", r"$\langle\mu\rangle_\mathrm{e}$", "Mean surface brightness"
    ),
    _Entry("surface_brightness_limit", "mulim", r"$\mu_{95}$", "Its limit (95%)", 1),
    _Entry("known_as", "Known", "Known as", "Known galaxies there"),
    _Entry("flags", "Flags", "Flags", "Reasons for doubt"),
)
_OF_LIGHT = ("light_magnitude", "light_radius_arcsec", "surface_brightness")
_ESCAPES = {character: f"\\{character}" for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    **{character: f"${character}$" for character in "<>|"},
}
# The accents, and the Greek letters, that plain LaTeX has in its default fonts.
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_GREEK = re.compile(r"GREEK SMALL LETTER (?!OMICRON)([A-Z]+)")


class _Rounded(NamedTuple):
    """A column's cells as text, which is blank where there is no value; with any errors."""

    entry: _Entry
    unit: Any
    is_text: bool
    values: list[str]
    errors: list[list[str]]


def write_latex(table: Table, title: str) -> str:
    """Return a `table*` of the first rows, which needs no package."""
    columns, printed = list(_round_columns(table[:_MOST_PRINTED])), Table()
    for one in columns:
        cells = [
            f"{{{escape_latex(v)}}}" if v and one.is_text else v and f"${v}$" for v in one.values
        ]
        if one.entry.label.startswith("P"):  # no sample of draws shows that something is certain
            cells = [cell.replace("1.00", ">0.99") for cell in cells]
        if one.errors:
            parts = zip(one.values, *one.errors, strict=True)
            cells = [value and f"${value}_{{-{low}}}^{{+{high}}}$" for value, low, high in parts]
        printed[one.entry.heading] = np.array(cells, str)
    named = [one for one in columns if one.entry.heading.startswith("$")]
    notes = [f"{one.entry.heading}: {escape_latex(one.entry.meaning)}." for one in named]
    notes += [r"Errors span 68\%."] * any(one.errors for one in columns)
    if len(table) > len(printed):
        notes.append(f"These are the first {len(printed)} of {len(table)} rows.")
    layout = {
        "tabletype": "table*",
        "caption": " ".join([f"{title.capitalize()}.", *notes]),
        "preamble": r"\centering\scriptsize\setlength{\tabcolsep}{3pt}"
        r"\renewcommand{\arraystretch}{1.4}",
        "col_align": "".join("l" if one.is_text else "r" for one in columns),
        "units": {
            one.entry.heading: f"({one.unit:latex_inline})" if one.unit else "" for one in columns
        },
        **dict.fromkeys(("header_start", "header_end", "data_end"), r"\hline"),
    }
    printed.write(stream := io.StringIO(), format="ascii.latex", latexdict=layout)
    return stream.getvalue()


def write_mrt(table: Table) -> str:
    """Return every row in the format of the AAS journals and the CDS. Its text must be ASCII."""
    written = Table()
    for one in _round_columns(table):
        label, meaning = one.entry.label, one.entry.meaning
        labels = {label: meaning, f"e_{label}": f"Lower error of {label} (68%)"}
        labels[f"E_{label}"] = f"Upper error of {label} (68%)"
        for (name, said), cells in zip(labels.items(), [one.values, *one.errors], strict=False):
            values, form = np.array(cells, str), None
            if not one.is_text:
                decimals = max((len(cell.partition(".")[2]) for cell in cells), default=0)
                values = np.array([float(cell or 0) for cell in cells], float if decimals else int)
                form = f".{decimals}f" if decimals else None
            blank = [not cell for cell in cells]
            written[name] = MaskedColumn(
                values, mask=blank, unit=one.unit, format=form, description=said
            )
    if not len(written):  # astropy measures each column by its cells
        return "This table has no rows.\n"
    written.write(stream := io.StringIO(), format="ascii.mrt")
    return stream.getvalue()


def escape_latex(text: str) -> str:
    """Return LaTeX that prints this text. A letter that it lacks is given by its code."""

    def escape(letter: str) -> str:
        base, *marks = list(unicodedata.normalize("NFD", letter))
        if letter.isascii():
            return _ESCAPES.get(letter, letter if letter.isprintable() else " ")
        if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
            return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
        if "α" <= letter <= "ω" and (greek := _GREEK.fullmatch(unicodedata.name(letter))):
            return "$\\" + greek[1].lower().replace("lamda", "lambda") + "$"
        return f"[U+{ord(letter):04X}]"

    return "".join(map(escape, unicodedata.normalize("NFC", text))).replace("--", "-{}-{}")


def count_decimals(error: float) -> int:
    """Return the decimals that leave an error two digits up to 35, and one from there.

    That is the rule of the Particle Data Group. It is negative for errors in the hundreds.
    """
    return -int(np.floor(np.log10(error / 3.55)))


def _round_columns(table: Table) -> Iterator[_Rounded]:
    has = set(table.colnames)
    has -= {"x", "y"} if "ra" in has and np.isfinite(table["ra"]).all() else set()
    if "target_probability" in has and all(table["target_probability"] == table["probability"]):
        has.remove("target_probability")
    has -= {"half_number_radius"} if "half_number_radius_kpc" in has else set()
    has -= {"light_magnitude", "light_radius_arcsec"} if "members" in has else set()
    for entry in (entry for entry in _ENTRIES if entry.name in has):
        column = table[entry.name]
        if is_text := column.dtype.kind == "U":
            values, errors = [cell.strip() for cell in column.tolist()], []
        else:
            values, *errors = _round_cells(table, entry)
        if any(values) or not len(table):
            yield _Rounded(entry, column.unit, is_text, values, errors)


def _round_cells(table: Table, entry: _Entry) -> list[list[str]]:
    """Return the values, and then any lower and upper errors."""
    name, parts = entry.name, [np.array(table[entry.name], float)]
    scale = np.zeros(len(table))
    if name in _OF_LIGHT:
        parts[0][[not is_seen(row) for row in table]] = np.nan
    if name == "total_count_limit":
        parts[0] = np.array([round_up(value) for value in parts[0]])
    if f"{name}_low" in table.colnames:
        parts += [parts[0] - table[f"{name}_low"].value, table[f"{name}_high"].value - parts[0]]
        scale = np.where(np.minimum(*parts[1:]) > 0, np.minimum(*parts[1:]), np.maximum(*parts[1:]))
    elif name in ("x", "y") and "position_error" in table.colnames:
        scale = table["position_error"].value
    decimals = [count_decimals(one) if 0 < one < np.inf else entry.decimals for one in scale]
    return [
        [
            f"{round(v, d) + 0:.{max(d, 0)}f}" if np.isfinite(v) else ""
            for v, d in zip(part, decimals, strict=True)
        ]
        for part in parts
    ]
