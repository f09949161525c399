"""An account of a table in words: the bands that were used, and the columns that were not."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from pcpjax._astronomy.column_names import listed
from pcpjax._field.advice import advice, choice_notices, is_other, unused_columns
from pcpjax._field.photometry import Photometry
from pcpjax._notice import Notice
from pcpjax._reading.columns import Columns
from pcpjax._reading.columns.bands import FILLED, OR, BandChoice
from pcpjax._reading.columns.selection import named_in
from pcpjax._reading.columns.systems import USUAL

_FURTHER_FILLED = 0.5  # a further band costs less, as the sources that lack it keep the others
_MENDS = {
    "photometry": "--columns bands=A,B,C",
    "ids": "--columns id=COLUMN",
    "flags": "--select",
    "reddening": "--columns reddening=COLUMN, for an E(B-V)",
}


def with_account(
    columns: Columns,
    choice: BandChoice,
    named: Collection[str],
    select: str | None,
    stated: Photometry,
) -> Columns:
    """Add the account and its notices. `named` are the roles whose columns the user chose.

    Under "bands", the account has each column of photometry in use, with its band, its system and
    why, and the share of rows that have it. Under "unused" are others, by what they look like.
    """
    table, sources = choice.table, columns.sources
    read = [*columns.needed, *choice.merged, *(named_in(table, select) if select else ())]
    unused = unused_columns(table, read)
    bands = [
        {"band": " - ".join(system.bands), "column": name, "share": round(choice.share(name), 4)}
        | {"system": system.name, "why": system.why}
        for name, system in columns.systems.items()
    ]
    account, alike = {"bands": bands, "unused": unused}, unused.get("photometry", [])
    said = [*columns.notices, *choice_notices(sources, named)]
    said += advice(columns, choice, alike, select, stated) + _band_notices(bands, sources)
    in_use = [band for system in columns.systems.values() for band in system.bands]
    others = [name for name in alike if is_other(name, choice.named, in_use)]
    if "magnitude" not in named:
        lines = [f"{label} is {text}." for label, text in account_lines(account)[: len(bands)]]
        said += [Notice(" ".join(lines), "account")] * bool(lines)
        said += _unused_notices(unused | {"photometry": list(dict.fromkeys(others + alike))})
    elif "bands" not in named:
        said += _unused_notices({"photometry": others})
    return columns._replace(notices=list(dict.fromkeys(said)), account=account)


def account_lines(account: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return a label and a line for each band in use, and for each kind of unused column."""
    lines = [
        (
            f"Band {one['band']}" if one["band"] else "An unnamed band",
            f"'{one['column']}', in {one['share']:.0%} of the rows; {one['system']}, {one['why']}",
        )
        for one in account["bands"]
    ]
    return lines + [(f"Unused {kind}", ", ".join(some)) for kind, some in account["unused"].items()]


def _band_notices(bands: list[dict[str, Any]], sources: Mapping[str, list[str]]) -> list[Notice]:
    """Warn of a band that many rows lack, and note what was merged or taken for Gaia's."""
    notices, leading = [], [*sources.get("magnitude", ()), *sources.get("color", ())]
    for one in bands:
        name, band = one["column"], one["band"]
        if one["share"] < (FILLED if name in leading else _FURTHER_FILLED):
            role = "magnitude" if name in sources.get("magnitude", ()) else "color"
            lost = f"The others have no {role}" if name in leading else f"The others lack {band}"
            mend = f"{role}=COLUMN" if name in leading else "bands=A,B,C"
            said = (
                f"Only {one['share']:.0%} of the rows have a value in '{name}'. {lost}. To choose "
                f"otherwise, give --columns {mend}."
            )
            notices.append(Notice(said, "patchy", "warning"))
        if OR in name:
            first, *others = name.split(OR)
            said = f"The blanks of '{first}' were filled from {listed(others)}."
            notices.append(Notice(said, "merged-columns"))
        if band.startswith("Gaia") and name in sources.get("magnitude", ()):
            said = (
                f"'{name}' is taken to be in Gaia's {band[5:]}, in {one['system']} magnitudes. "
                "If it is not, state 'band' and 'system' under [photometry]."
            )
            notices.append(Notice(said, "system"))
        is_capital = re.search(rf"(?<![A-Za-z]){re.escape(band.upper())}(mag|_[a-z])", name)
        if band == "g" and is_capital and one["why"] == USUAL:
            said = (
                f"'{name}' and the like are taken for Sloan's bands, though capitals often mean "
                "Gaia's G and Johnson's U, R and I. If they do, name the magnitude and the colour "
                "under [columns] with bands = \"none\", and state 'band' and 'color_bands' under "
                "[photometry]."
            )
            notices.append(Notice(said, "system", "warning"))
    return notices


def _unused_notices(unused: Mapping[str, list[str]]) -> list[Notice]:
    kinds = [f"{k} {listed(names, 6)} (see {_MENDS[k]})" for k, names in unused.items() if names]
    said = f"Not used: {'; '.join(kinds)}. 'pcpjax inspect' lists them all."
    return [Notice(said, "unused")] if kinds else []
