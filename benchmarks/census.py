"""The selection function and the corrected abundance, against mocks that share no code with them.

The first four parts run by default. `million` and `perseus` time `calibrate` with its defaults.
"""

import logging
import shutil
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy.table import Table
from scipy import special
from scipy.spatial import KDTree

import pcpjax as pcp
from benchmarks import common, wide
from benchmarks.sky import independent_mock
from benchmarks.sky.independent_mock import Recipe, arcsec_of

QUIET = {"workers": 1, "progress": False}
CLASSES = {"Poor, 2 to 7 GCs": (2, 7), "Middling, 7 to 15": (7, 15), "Rich, 15 to 150": (15, 150)}


def on_sky(x, y):
    return 150 - x / 3600, y / 3600


def scan_mock(rng, folder, recipe, distance="75 Mpc", shallower=0.0):
    """Scan a mock as a folder of parts. Its depth falls by `shallower` from bottom to top."""
    columns, hosts = independent_mock.draw_catalog(rng, recipe)
    excess = recipe.slope * (columns["magnitude"] - recipe.half)
    lost = recipe.slope * shallower * columns["y"] / recipe.side
    kept = rng.random(len(excess)) < special.expit(-excess - lost) / special.expit(-excess)
    table = Table(on_sky(columns["x"], columns["y"]), names=("ra", "dec"))
    table["F814W"], table["F475W"] = columns["magnitude"], columns["magnitude"] + columns["color"]
    table["F814W_err"], table["F475W_err"] = np.outer([1, 1.37], columns["magnitude_error"])
    (parts := Path(folder, "parts")).mkdir()
    table[kept].write(parts / "0.parquet")
    return pcp.scan(parts, Path(folder, "out"), distance=distance, report=False, **QUIET), hosts


def true_densities(recipe, scan):
    """Return the density above each of the table's counts, and up to 150, in its unit."""
    ends = np.r_[scan.abundance["total_count"], 150]
    above = special.ndtr(np.log(recipe.median_total / ends) / 0.9)
    unit = 3600 if scan.distances is not None else arcsec_of(1000, recipe.distances[0])
    return recipe.hosts * (unit / 60) ** 2 * (above[:-1] - above[-1])


def compare(rng, recipe, groups=None, calibration=None, **stated):
    """Print the share of a mock's own hosts that is found, beside the predicted one."""
    with tempfile.TemporaryDirectory() as folder:
        started = time.process_time()
        scan, hosts = scan_mock(rng, folder, recipe, **stated)
        scanned = time.process_time()
        scan.calibrate(**QUIET, **calibration or {})
    seconds = scanned - started, time.process_time() - scanned
    print(f"{scan.summary['n_points']:,} sources. CPU seconds of the scan and of calibrate", end="")
    print(f" {calibration or 'with its defaults'}: {seconds[0]:.0f} and {seconds[1]:.0f}.\n")
    likely, radius = scan.candidates[scan.candidates["probability"] > 0.5], hosts["radius_kpc"]
    tree = KDTree(3600 * np.c_[150 - likely["ra"], likely["dec"]])
    reach = arcsec_of(np.maximum(radius, 2.28), hosts["distance"])
    found = tree.query(np.c_[hosts["x"], hosts["y"]])[0] < reach
    place = hosts["distance"], *on_sky(hosts["x"], hosts["y"])
    predicted = scan.detection_probability(hosts["total"], radius, *place)
    classes = {k: (hosts["total"] > a) & (hosts["total"] <= b) for k, (a, b) in CLASSES.items()}
    rows = [["Hosts", "Number", "Found", "Predicted", "Poisson error"]]
    for name, among in (classes | (groups(hosts) if groups else {})).items():
        own = predicted[among := among & np.isfinite(predicted)]
        shares = found[among].mean(), own.mean(), np.sqrt(own @ (1 - own)) / len(own)
        rows.append([name, len(own), *(f"{share:.2f}" for share in shares)])
    common.print_table(rows)
    rows = [["GCs, over", "True density", "Corrected (68%)"]]
    for row, true in zip(scan.abundance, true_densities(recipe, scan), strict=True):
        found = "{:.0f} ({:.0f} to {:.0f})".format(*row["density", "density_low", "density_high"])
        rows.append([row["total_count"], f"{true:.0f}", found])
    print()
    common.print_table(rows)
    false = np.sum(KDTree(np.c_[hosts["x"], hosts["y"]]).query(tree.data)[0] > np.median(reach))
    row = scan.false_alarms[scan.false_alarms["probability"] == 0.5][0]
    print(f"\nFalse above 0.5: {false}; promised {row['promised']:.1f};", end=" ")
    print(f"scrambled {row['scrambled']:.1f}.\n")
    return scan


def _ask(size):
    """Return what `calibrate` is asked for: its defaults, or less in a quick run."""
    return {"null_fields": 19, "injections": max(round(8 * size), 1)} if size < 1 else None


def one_distance(rng, arguments):
    compare(rng, Recipe(side=1400 * arguments.size**0.5), calibration=_ask(arguments.size))


def distances(rng, arguments):
    recipe = Recipe(side=1400 * arguments.size**0.5, distances=(45.0, 70.0, 110.0))

    def groups(hosts):
        return {f"At {mpc:g} Mpc": hosts["distance"] == mpc for mpc in recipe.distances}

    compare(rng, recipe, groups, _ask(arguments.size), distance="35-140 Mpc")


def depth(rng, arguments):
    recipe = Recipe(side=1400 * arguments.size**0.5, half=27.0)

    def groups(hosts):
        return {"Deep half": (deep := hosts["y"] < recipe.side / 2), "Shallow half": ~deep}

    scan = compare(rng, recipe, groups, _ask(arguments.size), shallower=1.0)
    with tempfile.TemporaryDirectory() as folder:
        scan.save(folder)
        arguments.figures.mkdir(parents=True, exist_ok=True)
        for name in ("selection.png", "limits.png"):
            shutil.copy(Path(folder, name), arguments.figures)


def coverage(rng, arguments):
    """Print how often the abundance's interval holds the truth, over small and unlike surveys."""
    inside = []
    for _ in range(max(round(10 * arguments.size), 1)):
        hosts, total, radius = np.exp(rng.uniform(*np.log([[0.3, 6, 1.0], [0.7, 14, 1.8]])))
        recipe = replace(Recipe(480.0), hosts=hosts, median_total=total, median_radius_kpc=radius)
        columns = independent_mock.draw_catalog(rng, recipe)[0]
        scan = pcp.scan(pcp.Field(**columns | independent_mock.field_arguments(recipe)), **QUIET)
        scan.calibrate(null_fields=19, injections=3, **QUIET)
        table, true = scan.abundance, true_densities(recipe, scan)
        inside.append((table["density_low"].value < true) & (true < table["density_high"].value))
    print(
        f"In {len(inside)} surveys, the 68% intervals hold the truth {np.mean(inside):.0%}", end=""
    )
    print(f" of the time. Above 5, 10, 20 and 50 GCs: {np.sum(inside, axis=0)}.\n")


def _time(inputs, folder, **options):
    started = time.perf_counter()
    scan = pcp.scan(inputs, folder, report=False, progress=False, **options)
    scanned = time.perf_counter()
    scan.calibrate(progress=False)
    print(f"The scan took {scanned - started:.0f} s, and calibrate", end=" ")
    print(f"{time.perf_counter() - scanned:.0f} s: {scan.summary['census']}\n")


def million(rng, arguments):
    with tempfile.TemporaryDirectory() as folder:
        wide.write_survey(Path(folder), 1e6 * arguments.size)
        _time(Path(folder, "hats"), Path(folder, "out"), distance="20 Mpc")


def perseus(rng, arguments):
    _time(sorted(arguments.perseus.glob("*.toml")), None)


PARTS = {
    part.__name__: part for part in (one_distance, distances, depth, coverage, million, perseus)
}


def main() -> None:
    parser = common.parser(__doc__, piper=False)
    parser.add_argument("--parts", nargs="+", choices=list(PARTS), default=list(PARTS)[:4])
    parser.add_argument("--size", type=float, default=1.0, help="scales the areas and the trials")
    parser.add_argument("--perseus", type=Path, default=Path("perseus"), help="as fetched")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    logging.getLogger("pcpjax").setLevel(logging.ERROR)
    for name in arguments.parts:
        print(f"## {name}\n")
        PARTS[name](np.random.default_rng(arguments.seed), arguments)


if __name__ == "__main__":
    main()
