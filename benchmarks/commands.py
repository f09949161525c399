"""The time and memory of whole commands, and of the paper's 48 fits."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import pcpjax as pcp
from benchmarks import common


def headline(piper: Path, repeats: int) -> None:
    """Repeated, as a shared machine's speed wanders."""
    runs = []
    for _ in range(repeats):
        folder = Path(tempfile.mkdtemp())
        fit = ("fit", piper / "v11acs.toml", "-o", folder / "out", "--overwrite")
        runs.append(
            [common.timed_command(*c, cache=folder / "cache") for c in (["--help"], fit, fit)]
        )
    rows = [["Command", "Seconds", "Range", "Peak GB"]]
    labels = ("`--help`", "`fit` V11-ACS, empty cache", "`fit` V11-ACS again")
    for label, (seconds, memory) in zip(labels, np.transpose(runs, (1, 2, 0)), strict=True):
        spread = f"{seconds.min():.1f} to {seconds.max():.1f}"
        rows.append([label, f"{np.median(seconds):.1f}", spread, f"{memory.max():.2f}"])
    common.print_table(rows)


def other_commands(piper: Path) -> None:
    folder = Path(tempfile.mkdtemp())
    v11, v12 = (
        ("fit", piper / f"{n}.toml", "-o", folder / n, "--overwrite") for n in ("v11acs", "v12acs")
    )
    commands = {
        "`fit` V12-ACS": v12,
        "`fit --marks color-error` V12-ACS": (*v12, "--marks", "color-error"),
        "`check` of that": ("check", folder / "v12acs"),
        "`calibrate --injections 0` of that": ("calibrate", folder / "v12acs", "--injections", 0),
        "`calibrate` of that": ("calibrate", folder / "v12acs"),
        "`fit --model lgcp` V11-ACS": (*v11, "--model", "lgcp"),
        "`survey` of the twelve fields": (
            "survey",
            *common.field_files(piper),
            "-o",
            folder / "all",
        ),
    }
    rows = [["Command", "Seconds", "Peak GB"]]
    for label, command in commands.items():
        seconds, memory = common.timed_command(*command, cache=folder / "cache")
        rows.append([label, f"{seconds:.1f}", f"{memory:.2f}"])
    common.print_table(rows)


def papers_fits(piper: Path) -> None:
    started = time.perf_counter()
    fits = [(path, marks) for marks in common.PAPERS_MODELS for path in common.field_files(piper)]
    converged = [pcp.fit(path, marks=marks, progress=False).converged for path, marks in fits]
    print(
        f"{len(fits)} fits in one process, with no cache and no figures: "
        f"{time.perf_counter() - started:.0f} s; {np.sum(converged)} converged."
    )


def color_trend(piper: Path) -> None:
    script = "import sys, time, pcpjax; from pcpjax._color import color_residuals as gp; " + (
        "field = pcpjax.load_field(sys.argv[1]); import jax; started = time.perf_counter(); "
        "gp(field, 'gp'); print(f'The colour GP adds {time.perf_counter() - started:.1f} s.')"
    )
    subprocess.run([sys.executable, "-c", script, piper / "v11acs.toml"], check=True)


def main() -> None:
    piper = common.parser(__doc__).parse_args().piper
    common.print_machine()
    headline(piper, repeats=5)
    other_commands(piper)
    papers_fits(piper)
    color_trend(piper)


if __name__ == "__main__":
    main()
