"""The time and memory of whole commands, beside those of another version."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import common


def headline(piper: Path, repeats: int, checkouts: list[Path | None]) -> None:
    """Repeated, and by turns, as a shared machine's speed wanders."""
    runs = []
    for checkout in checkouts * repeats:
        folder = Path(tempfile.mkdtemp())
        fit = ("fit", piper / "v11acs.toml", "-o", folder / "out", "--overwrite")
        timed = partial(common.timed_command, cache=folder / "cache", checkout=checkout)
        runs.append([timed(*c) for c in (["--help"], fit, fit, (*fit, "--no-report"))])
    labels = ("`--help`", "`fit` V11-ACS, empty cache", "The same again", "With `--no-report`")
    medians = np.median(np.reshape(runs, (repeats, len(checkouts), len(labels), 2)), axis=0)
    print_times(dict(zip(labels, medians.swapaxes(0, 1), strict=True)))


def print_times(times: dict) -> None:
    """For each command, the seconds and gigabytes of this version, and then of any other."""
    rows = [
        [label, f"{own[0]:.1f}", f"{own[1]:.2f}", "".join(f"{other[0]:.1f}" for other in others)]
        for label, (own, *others) in times.items()
    ]
    common.print_table([["Command", "Seconds", "Peak GB", "Seconds of --against"], *rows])


def other_commands(piper: Path, checkouts: list[Path | None]) -> None:
    times: dict = {}
    for checkout in checkouts:
        folder = Path(tempfile.mkdtemp())
        v11, v12 = (
            ("fit", piper / f"{n}.toml", "-o", folder / n, "--overwrite")
            for n in ("v11acs", "v12acs")
        )
        commands = {
            "`fit --marks color-error` V12-ACS": (*v12, "--marks", "color-error"),
            "`calibrate` of that": ("calibrate", folder / "v12acs"),
        }
        if checkout is None:
            twelve = ("survey", *common.field_files(piper), "-o", folder / "all")
            commands |= {
                "`check` of that": ("check", folder / "v12acs"),
                "`fit --model lgcp` V11-ACS": (*v11, "--model", "lgcp"),
                "`survey` of the twelve fields": twelve,
            }
        for label, command in commands.items():
            timed = common.timed_command(*command, cache=folder / "cache", checkout=checkout)
            times.setdefault(label, []).append(timed)
    print_times(times)


def color_trend(piper: Path) -> None:
    script = "import sys, time, pcpjax; from pcpjax._color import color_residuals as gp; " + (
        "field = pcpjax.load_field(sys.argv[1]); import jax; started = time.perf_counter(); "
        "gp(field, 'gp'); print(f'The colour GP adds {time.perf_counter() - started:.1f} s.')"
    )
    subprocess.run([sys.executable, "-c", script, piper / "v11acs.toml"], check=True)


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--against", type=Path, help="a checkout of another version")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    piper, checkouts = arguments.piper.resolve(), list(dict.fromkeys([None, arguments.against]))
    common.print_machine()
    headline(piper, arguments.repeats, checkouts)
    other_commands(piper, checkouts)
    color_trend(piper)


if __name__ == "__main__":
    main()
