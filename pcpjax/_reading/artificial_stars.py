"""A table of artificial stars as trials in one band: star by star, or counted in bins."""

import re
from typing import NamedTuple

import numpy as np

from pcpjax._astronomy.bands import NEAR, apart
from pcpjax._astronomy.column_names import listed, split_band, without_methods
from pcpjax._errors import InputError, naming
from pcpjax._reading.columns import named_columns
from pcpjax._reading.columns.magnitudes import magnitudes_of, zero_point_of
from pcpjax._reading.columns.selection import is_flag, truths
from pcpjax._reading.readers import RawTable
from pcpjax._reading.readers.quantities import quantities
from pcpjax._reading.statements import SideFile, band_notices

ROLES = ("magnitude", "recovered", "injected", "fraction", "band")
_OUTCOMES = ("fraction", "recovered", "lost")

_MAG = r"(?:magnitude|mags?|m|vega|ab|abmag|vegamag)"
_IN = r"(?:in|inp|input|inj|injected|injection|inserted|true|truth|fake|sim|added|add|planted)"
_OUT = r"(?:out|output|rec|recov|recovered|meas|measured|obs|observed|det|detected|found|fit)"
_NUMBER = r"(?:n|num|number|count|nstars)"
# Matched against a name without its band, in letters only. The first that fits holds.
_KINDS = {
    "input": rf"{_MAG}{_IN}|{_IN}{_MAG}",
    "output": rf"{_MAG}{_OUT}|{_OUT}{_MAG}",
    "injected": rf"{_NUMBER}(?:{_IN}|tot|total|ast|art)?|{_IN}{_NUMBER}?|total|trials",
    "recovered": rf"(?:is|was|{_NUMBER})?(?:{_OUT}|matched|match|recovery|detection)"
    rf"(?:flag|{_NUMBER})?",
    "lost": r"cutflag|(?:is)?(?:lost|missed|undetected)",
    "fraction": rf"(?:{_OUT}|recovery|completeness|detection)?(?:fraction|frac|f|rate|efficiency)"
    rf"{_OUT}?|(?:f|frac)?(?:completeness|complete|compl|comp)(?:pct|percent)?|c|percent",
    "magnitude": rf"(?:mean|mid|bin)?{_MAG}(?:bin|cent(?:er|re)|mid|mean)?"
    r"|bin(?:cent(?:er|re)|mid)?|",
    "low": rf"(?:{_MAG}|bin)?(?:min|lo|low|lower|bright|start|left)",
    "high": rf"(?:{_MAG}|bin)?(?:max|hi|high|upper|faint|end|right)",
    "flag": r"flags?|status",
    "band": r"band|filter|filt|passband",
}
# As people and pandas write one. Outside brackets, a comma is a decimal mark.
_BIN = r"(?=[(\[]|[^,]*$)[(\[]?(\d\d(?:\.\d+)?) ?[-–,] ?(\d\d(?:\.\d+)?)[)\]]?"
_MEND = (
    "Name its columns, as in --columns completeness.magnitude=COLUMN,completeness.recovered=COLUMN"
    ". 'recovered' holds flags, output magnitudes, or counts beside 'injected'; or give 'fraction'."
)


class Trials(NamedTuple):
    """The share of stars that was recovered at each magnitude, and how many were tried."""

    magnitude: np.ndarray
    share: np.ndarray
    weight: np.ndarray


class _Column(NamedTuple):
    name: str
    kind: str
    band: str | None


def read_trials(table: RawTable, stated: SideFile, band: str | None) -> Trials:
    """Read the trials that are in the catalogue's band."""
    named = {role: table.label(n[0]) for role, n in named_columns(stated.columns, ROLES).items()}
    columns = [column for name in table.names if (column := _described(table, name))]
    if any(column.kind == "magnitude" and not column.band for column in columns):
        # Beside `mag`, a bare r is more likely a radius.
        columns = [c for c in columns if c.kind != "magnitude" or len(c.name) > 1 or not c.band]
    if _first(columns, "high"):  # beside `max`, `min` is a bin's edge, and no m_in
        columns = [c._replace(kind="low") if c.name.lower() == "min" else c for c in columns]
    labels = _bands_of_rows(table, named.get("band") or _first(columns, "band"))
    if "magnitude" in named and (tested := split_band(named["magnitude"])[0]):
        taken: str | None = tested
    else:
        in_names = {column.band for column in columns if column.band}
        if len(set(labels.tolist())) == 1 and in_names:  # names are surer than a heading
            labels = np.full(len(table), "")
        present = set(labels.tolist()) - {""} or in_names
        taken = _band_to_take(sorted(present), band)
    if taken and taken.lower() != str(band).lower():
        mine = f"whose band is {band}" if band else "whose band is not known"
        table.notices.append(f"Its test in {taken} was applied as it is to the catalogue, {mine}.")
    table.notices += [] if taken else band_notices(stated, band)
    columns = sorted((c for c in columns if c.band in (taken, None)), key=lambda c: not c.band)
    roles = _roles(table, columns, named)
    with naming("units"):
        for key, unit in stated.units.items():
            table.units[table.place(roles.get(key, key))] = str(unit)
    magnitude = _magnitudes(table, roles["magnitude"])
    if "high" in roles:
        magnitude = (magnitude + _magnitudes(table, roles["high"])) / 2
    share, weight = _shares(table, roles, magnitude)
    rows = (labels == taken) if taken and any(labels) else np.ones(len(table), dtype=bool)
    used = rows & (np.abs(magnitude) < 50) & np.isfinite(share) & (weight > 0)
    if lost := np.count_nonzero(rows & ~used & (weight != 0)):
        table.notices.append(f"Left out {lost} of {rows.sum()} rows, which lack a value.")
    if used.sum() < 3:
        raise InputError("the table needs three rows or more, each with both of its values.")
    if ("fraction" in roles or "injected" in roles) and _starts_again(magnitude[used]):
        table.notices.append(
            "Its bins run through the same magnitudes several times, and were pooled. If those are "
            "several bands, name their column with --columns completeness.band=COLUMN."
        )
    return Trials(magnitude[used], share[used], weight[used])


def _described(table: RawTable, name: str) -> _Column | None:
    if not name or table.names.count(name) > 1:
        return None
    bare = re.sub(r"(?<=\w)\s*[\[(][^\[\]()]*[\])]$", "", name)
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])|(?<=[a-zA-Z])(?=(in|out)$)", "_", bare)
    for band, rest in ((None, bare), split_band(bare), split_band(spaced)):
        key = re.sub(r"[^a-z0-9]", "", without_methods(rest).lower())
        kind = next((kind for kind, form in _KINDS.items() if re.fullmatch(form, key)), None)
        if kind and (key or band):
            return _Column(name, _by_values(table, name, kind), band)
    if table.columns[table.place(name)].dtype.kind in "OUT":
        texts = set(table.text(name)) - {""}
        if texts and all(split_band(text)[0] for text in texts):
            return _Column(name, "band", None)
    return None


def _by_values(table: RawTable, name: str, kind: str) -> str:
    """Return a column's kind, as its values tell it.

    `injected` may hold magnitudes, and a column that is named for a band, fractions.
    """
    if kind not in ("injected", "magnitude"):
        return kind
    values = quantities(table, name)[0]
    values = values[np.isfinite(values)]
    if kind == "injected":
        return "input" if np.any(values % 1) else kind
    low, high = values.min(initial=np.inf), values.max(initial=-np.inf)
    is_percent = 0 <= low < 15 and 50 < high <= 101 and len(np.unique(values[values > 50])) > 2
    return "fraction" if 0 <= low <= high <= 1.1 or is_percent else kind


def _first(columns: list[_Column], *kinds: str) -> str | None:
    return next((c.name for kind in kinds for c in columns if c.kind == kind), None)


def _bands_of_rows(table: RawTable, column: str | None) -> np.ndarray:
    """Return each row's band, or a blank if it is unknown.

    It comes from a column, or from comments that each head a block of rows.
    """
    if column:
        texts, rows = np.unique(table.labels(column), return_inverse=True)
        return np.array([split_band(text)[0] or text for text in texts.tolist()], dtype=str)[rows]
    # Names of extensions are in capitals, so I may be either i or I.
    said = [table.keywords.get(key, "") for key in ("FILTER", "filter", "BAND", "band", "EXTNAME")]
    whole = next(filter(None, (split_band(text.lower())[0] for text in said)), "")
    labels = np.full(len(table), whole, dtype=object)
    for line, text in table.remarks:
        if (band := _band_of_heading(text)) and not set(text.split()) <= set(table.names):
            labels[np.asarray(table.lines or np.ones(len(table))) > line] = band
    return labels if all(labels) else np.full(len(table), "")


def _band_of_heading(text: str) -> str | None:
    """Return the one band that a heading names.

    A bare letter counts only alone, or beside the word band or filter.
    """
    pattern = r"(?i)\bf\d{3}[a-z]*\b|\b\w+(?=[- ]band\b)|(?:band|filter)\W+\w+|^\W*\w+\W*$"
    bands = {split_band(found)[0] for found in re.findall(pattern, text)} - {None}
    return bands.pop() if len(bands) == 1 else None


def _band_to_take(present: list[str], band: str | None) -> str | None:
    if not present or (band is None and len(present) == 1):
        return next(iter(present), None)
    known = [name for name in present if band and split_band(name)[0] == name]
    best = min(known, key=lambda name: apart(name, str(band)), default=None)
    if best and apart(best, str(band)) < NEAR:
        return best
    mine = f"are in {band}" if band else "are in no known band"
    raise InputError(
        f"its tests are in {' and '.join(present)}, but the catalogue's magnitudes {mine}. Give a "
        "test in their band, or state the right 'band' under [photometry]. To use a column all "
        "the same, name it with --columns completeness.magnitude=COLUMN."
    )


def _roles(table: RawTable, columns: list[_Column], named: dict[str, str]) -> dict[str, str]:
    """Choose the column of each role. Beside an input magnitude, a plain one is what came out."""
    columns = [column for column in columns if column.name not in named.values()]
    roles = {"magnitude": named.get("magnitude") or _first(columns, "input", "magnitude")}
    low, high = _first(columns, "low"), _first(columns, "high")
    if low and high and "magnitude" not in named and not _first(columns, "input"):
        roles = {"magnitude": low, "high": high}
    rest = [column for column in columns if column.name != roles["magnitude"]]
    is_input = "magnitude" in named or _first(columns, "input")
    if {"recovered", "fraction"} & set(named):
        roles |= {"injected": _first(rest, "injected")} | named
    else:
        roles |= {
            kind: _first(rest, kind) for kind in ("fraction", "recovered", "injected", "lost")
        }
        roles["recovered"] = roles["recovered"] or _first(
            rest, "output", *["magnitude"] * bool(is_input)
        )
        roles |= named
    flag = _first(rest, "flag")
    if flag and roles["magnitude"] and not any(map(roles.get, _OUTCOMES)) and is_flag(table, flag):
        # Whichever value the brightest stars have means that they were found.
        brightest = np.argsort(_magnitudes(table, roles["magnitude"]))[: len(table) // 10 + 1]
        is_set = np.nan_to_num(truths(table, flag))[brightest].mean() > 0.5
        roles["recovered" if is_set else "lost"] = flag
    if table.names == ["col1", "col2"] and not named:
        values = quantities(table, "col2")[0]
        is_binned = np.all(np.diff(quantities(table, "col1")[0]) > 0) or not np.any(values > 1.1)
        roles = {"magnitude": "col1", "fraction" if is_binned else "recovered": "col2"}
    found = {role: name for role, name in roles.items() if name and role != "band"}
    if "magnitude" not in found or not any(map(found.get, _OUTCOMES)):
        raise InputError(f"no test was recognised among {listed(table.names, 30)}. {_MEND}")
    if guessed := [f"{r} = '{n}'" for r, n in found.items() if r not in named and r != n]:
        table.notices.append(f"Columns were chosen: {', '.join(guessed)}.")
    return found


def _numbers(table: RawTable, name: str) -> tuple[np.ndarray, bool]:
    """Return a column's numbers, and whether they are in per cent."""
    values, units, faults = quantities(table, name)
    for fault, rows in faults.items():
        table.report_cells(name, rows, fault)
    return values, "%" in units or "%" in table.unit(name)


def _magnitudes(table: RawTable, name: str) -> np.ndarray:
    if table.columns[table.place(name)].dtype.kind in "OUT":
        bins = [re.fullmatch(_BIN, text) for text in table.text(name)]
        if all(bins):
            return np.array([(float(ends[1]) + float(ends[2])) / 2 for ends in bins if ends])
    values, zero_point = _numbers(table, name)[0], zero_point_of(table.unit(name))
    return values if zero_point is None else magnitudes_of(values, zero_point)


def _shares(
    table: RawTable, roles: dict[str, str], magnitude: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    weight = _numbers(table, roles["injected"])[0] if "injected" in roles else np.ones(len(table))
    name = roles.get("fraction") or roles.get("recovered")
    if name is None:
        share = np.ones(len(table))
    elif "fraction" not in roles and "injected" in roles and np.any(weight > 1):
        share = _numbers(table, name)[0] / np.where(weight > 0, weight, np.nan)
    elif is_flag(table, name):
        share = truths(table, name)
        if "fraction" not in roles and not np.any(share == 0):  # a match left the others blank
            share = np.nan_to_num(share)
    else:
        share, is_percent = _numbers(table, name)
        close = np.abs(_magnitudes(table, name) - magnitude) < 1
        if "fraction" not in roles and 5 * close.sum() > len(
            close
        ):  # output magnitudes, or 99 for none
            share = 1.0 * (np.abs(_magnitudes(table, name) - magnitude) < 5)
        elif "fraction" not in roles and np.any(share > 1.1) and not is_percent:
            raise InputError(f"'{name}' holds neither flags nor output magnitudes. {_MEND}")
        elif is_percent or np.any(share > 2):
            share = share / 100
    # Blends can put a measured share a little above 1, or far above in a bin of a few stars.
    if np.any(share < 0) or np.sum(share > 1.1) > 0.1 * len(share):
        raise InputError(f"'{name}' must give shares between 0 and 1, or in per cent. {_MEND}")
    if "lost" in roles:
        lost = roles["lost"]
        share = share * (
            (truths(table, lost) if is_flag(table, lost) else table.numbers(lost)) == 0
        )
    return np.minimum(share, 1), weight


def _starts_again(magnitude: np.ndarray) -> bool:
    steps = np.diff(magnitude)
    turns = min(np.sum(steps < 0), np.sum(steps > 0))
    return bool(0 < turns < len(steps) / 5 or np.sum(steps == 0) > len(steps) / 3)
