"""Results in plain words."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.table import Row, Table

from pcpjax._field.field import Field, typical_udg_radius
from pcpjax._field.sky import sexagesimal
from pcpjax._result.fitted import Fitted

SURVEY_NOTES = [
    "Probability: the chance of a UDG centred within one UDG radius of this place.",
    "Odds gain: how many times the data raised those odds (the Bayes factor).",
    "FDR: the expected share of false candidates, if you follow up the list down to this row.",
    "GCs and Size: its GCs in the catalogue, and the radius that holds half, if it is real.",
]


def headline(fitted: Fitted) -> str:
    candidates = fitted.candidates
    if not len(candidates):
        return "No candidate stands out from the prior."
    if not fitted.method.has_hosts:
        return f"The map has {counted(len(candidates), 'peak')}."
    likely = int(np.sum(candidates["probability"] >= 0.5))
    return (
        f"{counted(len(candidates), 'candidate')}, {likely or 'none'} more likely real than not. "
        f"The strongest has a probability of {candidates['probability'][0]:.2f}."
    )


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def strength(bayes_factor: float) -> str:
    """On the scale of Kass and Raftery (1995). It is evidence for one spot, not for the field."""
    scale = ((150, "very strong"), (20, "strong"), (3, "some"))
    return next((word for least, word in scale if bayes_factor >= least), "slight")


def candidate_rows(candidates: Table, field: Field | None) -> list[list[str]]:
    """A heading and a row of text for each candidate, with the columns that the table has."""
    has, columns = set(candidates.colnames), {"#": [str(row["id"]) for row in candidates]}
    if field is not None and not field._frame.on_sky:
        digits = max(0, 2 - int(np.floor(np.log10(typical_udg_radius(field)))))
        columns |= {name: [f"{value:.{digits}f}" for value in candidates[name]] for name in "xy"}
    if field is None and not ("ra" in has and np.isfinite(candidates["ra"]).all()):
        columns |= {name: [f"{value:.6g}" for value in candidates[name]] for name in "xy"}
    if "ra" in has:
        places = [
            sexagesimal(r["ra"], r["dec"]) if np.isfinite(r["ra"]) else ("", "") for r in candidates
        ]
        columns |= {"RA": [ra for ra, _ in places], "Dec": [dec for _, dec in places]}
    size = "half_number_radius_kpc" if "half_number_radius_kpc" in has else "half_number_radius"
    formats = {
        "Probability": ("probability", lambda row: f"{row['probability']:.2f}"),
        "Kind": ("kind", lambda row: str(row["kind"])),
        "Odds gain": ("bayes_factor", odds_gain),
        "Excess": ("excess", lambda row: f"{row['excess']:.2f}"),
        "False alarm": ("false_alarm", false_alarm),
        "FDR": ("fdr", lambda row: f"{row['fdr']:.2f}"),
        "GCs": ("members", lambda row: f"{row['members']:.1f}"),
        "Total": ("total_count", lambda row: f"{row['total_count']:,.0f}"),
        "Size": (size, lambda row: f"{row[size]:.3g} {candidates[size].unit or ''}".strip()),
        "Flags": ("flags", lambda row: str(row["flags"])),
        "Fields": ("fields", lambda row: str(row["fields"])),
    }
    columns |= {
        head: [text(row) for row in candidates]
        for head, (name, text) in formats.items()
        if name in has
    }
    if field is not None:
        columns.pop("Fields", None)
    if field is not None and field.known:
        columns["Known as"] = [known_as(row, field) for row in candidates]
    # The verdict comes before the position, so that a narrow screen shows it.
    leading = ("#", "Probability", "False alarm", "FDR")
    columns = {head: columns[head] for head in leading if head in columns} | columns
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def odds_gain(row: Row) -> str:
    factor = row["bayes_factor"]
    rounded = f"{float(f'{factor:.2g}'):,.0f}" if factor >= 10 else f"{factor:.1f}"
    return f">{rounded}" if row["probability"] > 1 - 1e-9 else rounded


def false_alarm(row: Row) -> str:
    return (
        f"<{row['false_alarm_high']:.2g}"
        if row["false_alarm_low"] == 0
        else f"{row['false_alarm']:.2g}"
    )


def known_as(row: Row, field: Field) -> str:
    radius = typical_udg_radius(field)
    near = (
        k
        for k in field.known
        if np.hypot(k.x - row["x"], k.y - row["y"]) <= max(radius, k.radius or 0)
    )
    return ", ".join(udg.name or "unnamed" for udg in near)


def column_notes(fitted: Fitted) -> list[str]:
    field = fitted.field
    scale, unit = (
        (field.kpc_per_unit, "kpc") if field.kpc_per_unit else (1.0, field.unit or "units")
    )
    notes = fitted.method.column_notes(f"{fitted.udg_radius * scale:.3g} {unit}")
    if "false_alarm" in fitted.candidates.colnames:
        notes.insert(
            2, "False alarm: the chance that a field with no UDG shows a candidate this strong."
        )
    return notes


def existence(summary: Mapping[str, Any]) -> list[str]:
    if summary.get("p_any_udg") is None:
        return []
    return [
        f"Chance of any UDG: {summary['p_any_udg']:.2f} in this field, "
        f"{summary['p_predictive']:.2f} in "
        f"a new one like it, {summary['p_any_udg_prior']:.2f} before the data. "
        f"{summary['existence_verdict']}"
    ]


def convergence(summary: Mapping[str, Any]) -> str:
    figures = f"ESS {summary['ess_min']:,.0f}, R-hat {summary['rhat_max']:.3f}"
    figures += f", {summary['draws']:,} draws"
    if summary["converged"]:
        return f"The chains converged ({figures})."
    return f"The chains have NOT converged ({figures}): do not rely on these numbers."


def survey_size(summary: Mapping[str, Any]) -> str:
    return f"{counted(summary['n_points'], 'GC')} in {counted(summary['n_tiles'], 'tile')}"


def survey_headline(candidates: Table) -> str:
    if not len(candidates):
        return "No candidate stands out from the prior."
    reliable = int(np.sum(candidates["fdr"] <= 0.1))
    listed = counted(len(candidates), "candidate")
    return f"{listed}; {reliable or 'none'} within a false discovery rate of 10%."


def survey_state(summary: Mapping[str, Any]) -> str:
    if summary["converged"]:
        return "Every tile converged."
    return (
        f"Of {counted(summary['n_tiles'], 'tile')}, {summary['n_failed']} failed and "
        f"{summary['n_unconverged']} did not converge. The list is incomplete or unreliable there."
    )


def tile_rows(tiles: Table) -> list[list[str]]:
    rows = [["Field", "Tile", "State", "GCs", "ESS", "R-hat", "Message"]]
    for tile in tiles:
        figures = [str(tile["n_points"]), f"{tile['ess_min']:.0f}", f"{tile['rhat_max']:.3f}"]
        rows.append(
            [
                tile["field"],
                tile["tile"],
                tile["state"],
                *(figures if tile["tile"] else [""] * 3),
                tile["message"],
            ]
        )
    return rows
