"""Results as plain text on stdout."""

import textwrap
from collections.abc import Sequence
from pathlib import Path

from pcpjax._fit.fitted import Fitted
from pcpjax._report import wording

_MOST_ROWS = 10


def print_table(rows: Sequence[Sequence[str]], left: Sequence[int] = ()) -> None:
    """Columns aligned to the right, but for those in `left`. The first row is the heading."""
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (c.ljust(w) if k in left else c.rjust(w) for k, (c, w) in enumerate(zip(row, widths, strict=True)))
        print("  ".join(cells).rstrip())


def print_pairs(pairs: Sequence[tuple[str, str]]) -> None:
    print_table(pairs, left=(0, 1))


def print_text(*paragraphs: str) -> None:
    for paragraph in paragraphs:
        print(textwrap.fill(printable(paragraph), 100, break_on_hyphens=False, break_long_words=False))


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def print_candidates(rows: Sequence[Sequence[str]]) -> None:
    print()
    print_table(rows[: _MOST_ROWS + 1])
    if len(rows) > _MOST_ROWS + 1:
        print(f"... and {len(rows) - _MOST_ROWS - 1:,} weaker ones in candidates.ecsv")
    print()


def print_result(fitted: Fitted, folder: Path) -> None:
    print_text(f"{fitted.field.name}: {len(fitted.field)} GCs, {fitted.model_name}. {wording.headline(fitted)}")
    if len(fitted.candidates):
        print_candidates(wording.candidate_rows(fitted.candidates, fitted.field, fitted.udg_radius))
        print_text(*wording.column_notes(fitted))
    print()
    print_text(*wording.existence(fitted.summary), wording.convergence(fitted.summary))
    report = folder / "report.html"
    print(f"Results are in {folder}" + (f"; open {report}" if report.exists() else ""))
