"""Time, memory and the false discovery rate of a scan of a five-band mock survey in HATS."""

import argparse
import os
import tempfile
from collections.abc import Iterable, Sequence
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from astropy.table import Table, vstack
from loky import ProcessPoolExecutor
from scipy.spatial import KDTree

import pcpjax as pcp
from benchmarks import band_mock, common
from benchmarks.hats import write_hats
from pcpjax._geometry.sky import unit_vectors

SOURCES_IN_A_SQUARE, RADIUS_KPC = 37_000, 2.28
_RANGE = "8-80 Mpc"
# The command line, which also writes beside its results the seconds that it spent in kernels.
# Their first calls trace and compile, and are not counted.
_TIMING_KERNELS = (
    "-c",
    """
import atexit, pathlib, sys, time
import jax
from pcpjax import _cli, _traces

keeping_traces, seconds = _traces.keeping_traces, []

def timing(*given):
    kernel, shapes = keeping_traces(*given), set()

    def call(*arguments):
        started = time.perf_counter()
        result = jax.block_until_ready(kernel(*arguments))
        spent = time.perf_counter() - started
        shape = tuple(getattr(leaf, "shape", ()) for leaf in jax.tree.leaves(arguments))
        seconds.append(spent * (shape in shapes))
        shapes.add(shape)
        return result

    return call

_traces.keeping_traces, file = timing, pathlib.Path(sys.argv[-1]).with_name("compiled")
atexit.register(lambda: file.write_text(str(sum(seconds))))
_cli.main()
""",
)


def write_survey(folder: Path, sources: float) -> None:
    """Squares of a degree, side by side across RA = 0, in a projection that keeps their areas."""
    number, hosts = max(round(sources / SOURCES_IN_A_SQUARE), 1), []
    across = int(np.ceil(np.sqrt(number)))

    def on_sky(square: int, x_kpc: np.ndarray, y_kpc: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        row, column = np.subtract(divmod(square, across), across / 2)
        dec = row + np.asarray(y_kpc) / band_mock.KPC_IN_A_DEGREE
        east = column + np.asarray(x_kpc) / band_mock.KPC_IN_A_DEGREE
        return east / np.cos(np.deg2rad(dec)) % 360, dec

    def square_of(seed: int) -> Table:
        mock = band_mock.many_band_mock(seed)
        table = Table(mock.catalog(), dtype=["f4"] * len(mock.catalog().colnames))
        table["ra"], table["dec"] = on_sky(seed, mock.sources["x_kpc"], mock.sources["y_kpc"])
        table["id"] = 10**15 + 10**6 * seed + np.arange(len(table))
        mock.hosts["ra"], mock.hosts["dec"] = on_sky(seed, mock.hosts["x"], mock.hosts["y"])
        hosts.append(mock.hosts["ra", "dec", "seen"])
        return table

    write_hats(folder / "hats", map(square_of, range(number)), 4)
    vstack(hosts).write(folder / "hosts.ecsv")


def against_truth(candidates: Table, hosts: Table) -> list:
    """At a stated FDR of 10%: the list's length, its false share, and the share of hosts found."""
    listed = candidates[candidates["fdr"] <= 0.1]
    places, true = (unit_vectors(table["ra"], table["dec"]) for table in (listed, hosts))
    reach = np.deg2rad(RADIUS_KPC / band_mock.KPC_IN_A_DEGREE)
    false = np.mean(KDTree(true).query(places)[0] > reach)
    return [len(listed), f"{false:.1%}", f"{np.mean(KDTree(places).query(true)[0] < reach):.0%}"]


class Scan(NamedTuple):
    """A whole command: its seconds, its peak gigabytes, and the folder of its results."""

    seconds: float
    peak: float
    out: Path


class Scanner:
    """Times one checkout's commands, with a cache of compiled code that is empty at first."""

    def __init__(self, folder: Path, scratch: Path, checkout: Path | None) -> None:
        self.folder, self.checkout = folder, checkout
        self.own = Path(tempfile.mkdtemp(dir=scratch))

    def scan(self, *arguments, workers: int = 1, program: tuple = common.PCPJAX) -> Scan:
        """Give the command as many cores as workers."""
        cores, out = sorted(os.sched_getaffinity(0)), Path(tempfile.mkdtemp(dir=self.own)) / "scan"
        command = "scan", *arguments, "--workers", workers, "-o", out
        options = {"cache": self.own / "cache", "checkout": self.checkout, "program": program}
        os.sched_setaffinity(0, cores[:workers])
        try:
            return Scan(*common.timed_command(*command, **options), out)
        finally:
            os.sched_setaffinity(0, cores)

    def scan_mock(
        self, millions: float, distance: str = band_mock.DISTANCE, refine: int = 0, **options
    ) -> Scan:
        flags = "--distance", distance, "--features", "concentration", "--refine", refine
        return self.scan(self.find_mock(millions) / "hats", *flags, **options)

    def find_mock(self, millions: float) -> Path:
        folder = self.folder / f"{millions:g}"
        if not (folder / "hosts.ecsv").exists():
            with ProcessPoolExecutor(1) as fresh:
                fresh.submit(write_survey, folder, 1e6 * millions).result()
        return folder

    def score(self, millions: float, scan: Scan) -> list:
        hosts = Table.read(self.find_mock(millions) / "hosts.ecsv")
        return against_truth(pcp.load(scan.out).candidates, hosts)


def print_scans(scanner: Scanner, asked: argparse.Namespace) -> None:
    rows = [["Sources", "Workers", "Pixels", "Seconds", "Peak GB", "Report MB"]]
    rows[0] += ["Listed at an FDR of 10%", "False", "Hosts found"]
    for millions, workers in product(asked.millions or [1, 10], asked.workers):
        scan = scanner.scan_mock(millions, asked.distance, asked.refine, workers=workers)
        summary, size = pcp.load(scan.out).summary, (scan.out / "report.html").stat().st_size / 1e6
        print({stage: round(time) for stage, time in summary["seconds"].items()})
        rows.append([f"{summary['n_points']:,}", workers, summary["n_fields"]])
        rows[-1] += [f"{scan.seconds:.0f}", f"{scan.peak:.2f}", f"{size:.1f}"]
        rows[-1] += scanner.score(millions, scan)
    common.print_table(rows)


def print_side_by_side(both: list[Scanner], asked: argparse.Namespace) -> None:
    """Run each command in both checkouts by turns, as a shared machine's speed wanders."""
    millions, *larger = asked.millions or [3]
    rows: list[list] = [["Work", "This checkout", "--against", "Times as fast"]]

    def add(label: str, cells: Iterable, speed: str = "") -> None:
        rows.append([label, *cells, speed])
        print(*rows[-1], sep="; ", flush=True)

    def add_times(label: str, scans: list[Scan], usual: Sequence[Scan] = ()) -> None:
        cells = [f"{scan.seconds:.0f} s, {scan.peak:.2f} GB" for scan in scans]
        for place, (scan, one) in enumerate(zip(scans, usual, strict=False)):
            cells[place] += f"; {scan.seconds / one.seconds:.2f} times as long"
        add(label, cells, f"{scans[1].seconds / scans[0].seconds:.2f}")

    if asked.perseus:
        fields = common.field_files(asked.perseus.resolve())
        add_times(f"{fields[0].stem}, cold", [one.scan(fields[0]) for one in both])
        add_times(f"{len(fields)} Perseus fields", [one.scan(*fields) for one in both])
    for one in both:  # or only the first of the runs that are compared would compile
        one.scan_mock(min(millions, 0.1))
    usual = [one.scan_mock(millions, program=_TIMING_KERNELS) for one in both]
    add_times(f"{millions:g} million sources", usual)
    scores = (one.score(millions, scan) for one, scan in zip(both, usual, strict=True))
    add("At an FDR of 10%", ("{} listed, {} false, {} found".format(*own) for own in scores))
    shares = (float(scan.out.with_name("compiled").read_text()) / scan.seconds for scan in usual)
    add("In compiled code", map("{:.0%}".format, shares))
    add_times("Two workers", [one.scan_mock(millions, workers=2) for one in both], usual)
    add_times(f"At {_RANGE}", [one.scan_mock(millions, _RANGE) for one in both], usual)
    for size in larger:
        add_times(f"{size:g} million sources", [one.scan_mock(size) for one in both], usual)
    common.print_table(rows)


def main() -> None:
    parser = common.parser(__doc__, piper=False)
    parser.add_argument(
        "--millions", type=float, nargs="+", help="of sources: 1 and 10, or with --against 3"
    )
    parser.add_argument(
        "--workers", type=int, nargs="+", default=[2], help="each is given as many cores"
    )
    parser.add_argument("--distance", default=band_mock.DISTANCE)
    parser.add_argument("--refine", type=int, default=0)
    parser.add_argument("--folder", type=Path, help="to keep the mocks in")
    parser.add_argument(
        "--against",
        type=Path,
        help="a checkout to compare with; that table has its own workers and distances",
    )
    parser.add_argument("--perseus", type=Path, help="with --against: the folder of those fields")
    asked = parser.parse_args()
    common.print_machine()
    with tempfile.TemporaryDirectory() as scratch:
        folders = (asked.folder or Path(scratch)).resolve(), Path(scratch)
        if asked.against:
            print_side_by_side([Scanner(*folders, own) for own in (None, asked.against)], asked)
        else:
            print_scans(Scanner(*folders, None), asked)


if __name__ == "__main__":
    main()
