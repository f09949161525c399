"""What `calibrate` and `check` found of a scan, in words and rows."""

from typing import Any

import numpy as np
from astropy.table import Row

from pcpjax._report.wording import counted
from pcpjax._result.surveyed import Surveyed

Section = tuple[str, str, list[list[str]]]  # a heading, a sentence, and a table with its head


def describe_calibration(surveyed: Surveyed) -> list[Section]:
    """Return the sections on false alarms and on the abundance, as far as they were measured."""
    extras, sections = surveyed.extras, list[Section]()
    if (facts := surveyed.summary.get("census")) is None:
        return sections

    def among(number: int) -> str:
        tiles = counted(facts["n_tiles"], "pixel" if surveyed.is_wide else "field")
        return tiles if number == facts["n_tiles"] else f"{number} of the {tiles}"

    said = (
        "False candidates in the whole survey: as the probabilities promise, and as found in "
        f"{counted(facts['scrambles'], 'scramble')} of {among(facts['n_scrambled'])}."
    )
    rows = [["Above", "Listed", "Promised", "Scrambled (68%)"]] + [
        [f"{r['probability']:g}", str(r["listed"]), _round(r["promised"]), _span(r, "scrambled")]
        for r in extras["false_alarms"]
    ]
    sections.append(("False alarms", said, rows))
    if "abundance" in extras:
        unit = "deg²" if "area_deg2" in facts else "Mpc²"
        hosts, where = counted(len(extras["injections"]), "host"), among(facts["n_planted_in"])
        said = f"Faint hosts, corrected for the selection by {hosts} planted in {where}."
        rows = [["GCs, over", "Listed", "Found", f"Effective area ({unit})", f"Per {unit} (68%)"]]
        for r in extras["abundance"]:
            share = f"{r['completeness']:.0%}" if np.isfinite(r["completeness"]) else "-"
            first = [str(r["total_count"]), str(r["listed"]), share]
            rows.append([*first, _round(r["effective_area"]), _span(r, "density")])
        sections.append(("The abundance", said, rows))
    return sections


def describe_variations(surveyed: Surveyed) -> list[Section]:
    """Return the section on how the list moves with the user's choices, if that was checked."""
    if (table := surveyed.extras.get("variations")) is None:
        return []
    faint = surveyed.candidates[surveyed.candidates["kind"] == "faint"]
    said = (
        f"Of {counted(table['listed'][0], 'faint candidate')} above 0.5, every variation keeps "
        f"{np.sum(faint['probability_least'] > 0.5)}. Each one's lowest is its probability_least."
    )
    rows = [
        ["Variation", "Listed", "Kept", "Summed probability, over 10 GCs", "Per Mpc² (68%)"]
    ] + [
        [r["variation"], str(r["listed"]), str(r["kept"]), _round(r["hosts"]), _span(r, "density")]
        for r in table
    ]
    width = 5 if np.isfinite(table["density"]).any() else 4
    return [("Other choices", said, [row[:width] for row in rows])]


def _round(value: Any) -> str:
    return f"{float(f'{value:.3g}'):,g}" if np.isfinite(value) else "-"


def _span(row: Row, name: str) -> str:
    middle, low, high = (_round(row[name + end]) for end in ("", "_low", "_high"))
    return f"{middle} ({low} to {high})" if np.isfinite(row[name]) else "-"
