"""Results as plain text on stdout."""

import sys
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from pcpjax._analysis.rup import AREAS
from pcpjax._field.field import Field
from pcpjax._fit.fitted import Fitted
from pcpjax._report import light, wording
from pcpjax._report.census import Section
from pcpjax._report.grouping import grouped
from pcpjax._report.verdicts import verdicts
from pcpjax._result.surveyed import FINISHED, Surveyed

_MOST_ROWS, _MOST_BRIGHT = 10, 3


def print_table(rows: Sequence[Sequence[str]], left: Sequence[int] = ()) -> None:
    """Columns aligned to the right, but for those in `left`. The first row is the heading."""
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (
            c.ljust(w) if k in left else c.rjust(w)
            for k, (c, w) in enumerate(zip(row, widths, strict=True))
        )
        print("  ".join(cells).rstrip())


def print_pairs(pairs: Sequence[tuple[str, str]]) -> None:
    print_table(pairs, left=(0, 1))


def print_text(*paragraphs: str) -> None:
    for paragraph in paragraphs:
        print(
            textwrap.fill(printable(paragraph), 100, break_on_hyphens=False, break_long_words=False)
        )


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def print_candidates(candidates: Table, field: Field | None, name: str = "candidates") -> None:
    """The first rows. Bright galaxies lead the list, and must leave room for the faint ones."""
    is_bright = np.equal(candidates.columns.get("kind", [""] * len(candidates)), "bright")
    room = max(_MOST_BRIGHT, _MOST_ROWS - np.sum(~is_bright))
    shown = candidates[~is_bright | (np.cumsum(is_bright) <= room)][:_MOST_ROWS]
    print()
    print_table(wording.candidate_rows(shown, field))
    if len(candidates) > len(shown):
        print(f"... and {len(candidates) - len(shown):,} more in {name}.ecsv")
    print()


def print_result(fitted: Fitted) -> None:
    print_text(*(f"Warning: {warning}" for warning in fitted.warnings))
    size = wording.counted(len(fitted.field), fitted.presentation.source)
    print_text(f"{fitted.field.name}: {size}, {fitted.model_name}. {wording.headline(fitted)}")
    if len(fitted.candidates):
        print_candidates(fitted.candidates, fitted.field)
        print_text(*wording.column_notes(fitted))
    print()
    print_text(wording.convergence(fitted.summary))
    sys.stdout.flush()


def print_survey(surveyed: Surveyed, folder: Path) -> None:
    summary = surveyed.summary
    size = wording.survey_size(summary)
    print_text(*(f"Warning: {warning}" for warning in grouped(summary.get("warnings", {}))))
    print_text(f"{surveyed.mosaic.name}: {size}. {wording.survey_headline(surveyed)}")
    field = surveyed.mosaic if summary["n_fields"] == 1 else None
    if surveyed.command == "scan" and len(targets := surveyed.targets):
        print_candidates(targets, field, "targets")
        print_text(wording.word_others(surveyed.candidates))
    elif len(surveyed.candidates):
        print_candidates(surveyed.candidates, field)
    if len(surveyed.candidates):
        print_text(*wording.survey_notes(surveyed))
    _print_state(surveyed, folder)


def print_refined(surveyed: Surveyed, ids: Sequence[int], folder: Path) -> None:
    listed = surveyed.candidates[np.isin(surveyed.candidates["id"], ids)]
    rows = wording.candidate_rows(
        listed, surveyed.mosaic if surveyed.summary["n_fields"] == 1 else None
    )
    before = ["By the scan", *map(wording.chance, listed["scan_probability"])]
    print_table([[*row[:2], cell, *row[2:]] for row, cell in zip(rows, before, strict=True)])
    _print_state(surveyed, folder)


def print_measurement(surveyed: Surveyed, folder: Path) -> None:
    galaxies, warnings = surveyed.extras["galaxies"], grouped(surveyed.summary["warnings"])
    print_text(*(f"Warning: {warning}" for warning in warnings), wording.galaxy_headline(galaxies))
    print()
    print_table(wording.galaxy_rows(galaxies), left=(1, 6, 7))
    print()
    print_text(*wording.GALAXY_NOTES, *light.list_notes(galaxies))
    _print_state(surveyed, folder)


def _print_state(surveyed: Surveyed, folder: Path) -> None:
    summary, tiles = surveyed.summary, surveyed.tiles
    print()
    print_text(wording.survey_state(summary))
    if not summary["converged"]:
        print_table(wording.tile_rows(tiles[~np.isin(tiles["state"], FINISHED)]), left=(0, 1, 2, 6))
    print_whereabouts(folder)


def print_checks(fitted: Fitted) -> None:
    for verdict in verdicts(fitted):
        print_text(f"{verdict.title}: {' '.join(verdict.words)}")
        print_pairs([(f"  {label}", text) for label, text in verdict.figures])
        print()
    print_text(*wording.existence(fitted))


def print_sections(sections: Sequence[Section]) -> None:
    """Print each section's sentence and table."""
    for _, said, rows in sections:
        print_text(said)
        print_table(rows, left=(0,))
        print()


def print_completeness(table: Table) -> None:
    size = table[
        "half_number_radius_kpc"
        if "half_number_radius_kpc" in table.colnames
        else "half_number_radius"
    ]
    print(
        f"Share of injected UDGs found at a false alarm of 5% ({table['injected'][0]} trials each):"
    )
    rows = [["Half-number radius", *(f"{count} GCs" for count in np.unique(table["count"].value))]]
    for value in np.unique(size.value):
        rows.append(
            [
                f"{value:.3g} {size.unit or ''}",
                *(f"{share:.0%}" for share in table["completeness"][size.value == value]),
            ]
        )
    print_table(rows)
    print()


def print_scores(scores: Sequence[dict[str, Any]], paper: bool) -> None:
    rows = [["Fit", "Model", "Score", "95% interval", "Areas", "Confidence at a share of the area"]]
    for row in scores:
        interval = f"{row['score_low']:.3f} to {row['score_high']:.3f}"
        regions = ", ".join(f"{r['confidence']:.2f} at {r['area']:.2%}" for r in row["regions"])
        rows.append(
            [
                row["label"],
                row["model"],
                f"{row['score']:.3f}",
                interval,
                " ".join(f"{row[a]:.3f}" for a in AREAS),
                regions,
            ]
        )
    print_table(rows, left=(0, 1, 5))
    print()
    print_text(
        "Score: 1 for a method that pins every known UDG with certainty. "
        "It is the geometric mean of the areas "
        "under precision by uncertainty, reliability by uncertainty, and reliability by precision.",
        "Scored on the draws that chose the regions, as in the paper."
        if paper
        else "Scored on held-out draws.",
    )


def print_profile(table: Table) -> None:
    rows = [["Parameter", table.meta["method"].upper(), "Error", "Posterior", "68% range"]]
    for row in table:
        digits = 6 if row["parameter"] in "xy" else 3
        low, high, value, middle = (
            f"{row[n]:.{digits}g}"
            for n in ("posterior_low", "posterior_high", "value", "posterior")
        )
        label = row["parameter"] + (f" ({row['unit']})" if row["unit"] else "")
        rows.append(
            [
                label,
                value,
                f"{row['error']:.3g}" if row["error"] else "held",
                middle,
                f"{low} to {high}",
            ]
        )
    print_table(rows, left=(0,))
    if not table.meta["settled"]:
        print_text(
            "The fit ran to the edge of its range: these GCs alone do not pin the profile down. "
            "Use the posterior."
        )


def print_whereabouts(folder: Path) -> None:
    report = folder / "report.html"
    print(f"Results are in {folder}" + (f"; open {report}" if report.exists() else ""))
