"""The result folder of one fit."""

from dataclasses import dataclass
from pathlib import Path

from pcpjax._files import write_files
from pcpjax._fit.fitted import Fitted
from pcpjax._fit.settings import check_choice
from pcpjax._fit.store import CHECKPOINT, POSTERIOR, tree_bytes
from pcpjax._output import formats

# Everything that pcpjax may have written of an earlier fit. No other file is ever removed.
_STEMS = ("map", "convergence", "sensitivity", "predictive", "existence", "regions", "rup")
_OURS = [
    *(f"{stem}.{suffix}" for stem in (*_STEMS, "completeness", "false_alarm", "color") for suffix in ("png", "pdf")),
    *(f"{stem}.{s}" for stem in ("candidates", "members", "completeness") for s in formats.TABLE_SUFFIXES.values()),
    "report.html",
    "check.json",
    CHECKPOINT,
]


@dataclass(frozen=True)
class Outputs:
    """What to write beside the files that are always there."""

    report: bool = True
    table_format: str = "ecsv"
    pdf: bool = False
    image: Path | None = None

    def __post_init__(self) -> None:
        check_choice("table format", self.table_format, list(formats.TABLE_SUFFIXES))


def write_result(fitted: Fitted, folder: Path, outputs: Outputs) -> None:
    """The data go first, so that a figure that fails costs no draws."""
    files = data_files(fitted, outputs.table_format)
    write_files(folder, files)
    for name in set(_OURS) - set(files):
        (folder / name).unlink(missing_ok=True)
    if outputs.report:
        write_files(folder, figure_files(fitted, outputs))


def data_files(fitted: Fitted, table_format: str) -> dict[str, bytes]:
    frame = fitted.field._frame
    radius = fitted.udg_radius * (frame.sky.arcsec_per_unit if frame.sky else 1.0)
    tables = {"candidates": fitted.candidates, "members": fitted.members}
    return formats.table_files(tables, table_format) | {
        "candidates.reg": formats.region_bytes(fitted.candidates, radius),
        "intensity.fits": formats.image_bytes(fitted.intensity, frame.sky, fitted.field.name, fitted.map_meaning),
        "summary.json": formats.json_bytes(fitted.summary),
        POSTERIOR: tree_bytes(fitted.tree),  # last, as it is what marks the folder as finished
    }


def figure_files(fitted: Fitted, outputs: Outputs) -> dict[str, bytes]:
    from pcpjax._plots.maps import MAP_SIZE, plot_map
    from pcpjax._plots.style import new_axes, rendered

    figure = plot_map(fitted, new_axes(MAP_SIZE), outputs.image)
    return {f"map.{kind}": rendered(figure, kind) for kind in ("png", "pdf")[: 1 + outputs.pdf]}
