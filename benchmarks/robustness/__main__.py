"""The scan on dwarfs planted in real catalogues, beside an aperture count and a told search.

SHARED holds `unseen/`, `perseus/` and `dolphot/`. Each copy of a case has about 30 dwarfs of 5, 8
and 12 sources. A candidate within 2.5 kpc of one is a hit, and those on known galaxies are skipped.
"""

import logging
from pathlib import Path

import numpy as np
import shapely
from loky import get_reusable_executor

import pcpjax as pcp
from benchmarks import common
from benchmarks.robustness import rivals
from benchmarks.robustness.catalogues import BLANKS, FORMS, HELD_OUT, plant

SETS = {"main": FORMS, "blanks": BLANKS, "held-out": HELD_OUT}
HIT_KPC, MOST_MISSES = 2.5, 50


def scan(tables, catalogues):
    """Return rows of x, y, strength and probability for each table, and the warnings."""
    fields = []
    for number, (table, own) in enumerate(zip(tables, catalogues, strict=True)):
        outline = max(shapely.get_parts(own.window), key=shapely.area).exterior.simplify(0.02)
        stated = {"distance": own.look.distance, "unit": "kpc", "resolution": 0}
        window = shapely.get_coordinates(outline).tolist()
        fields.append(pcp.Field.from_table(table, name=str(number), window=window, **stated))
    result = pcp.scan(fields, progress=False, workers=1)
    listed = result.candidates
    strength = listed["probability"] - 1e-9 * listed["id"]
    rows = np.column_stack([listed["x"], listed["y"], strength, listed["probability"]])
    found = [rows[listed["field"] == field.name] for field in fields]
    return found, sum(map(len, result.summary["warnings"].values()))


def judge(found, dwarfs, catalogues):
    """Return the rows that count, strongest first, each with a last column of 1 for a hit."""
    judged = []
    for rows, places, own in zip(found, dwarfs, catalogues, strict=True):
        hit = set()
        for row in rows[np.argsort(-rows[:, 2], kind="stable")]:
            apart = np.hypot(*(places - row[:2]).T)
            if apart.min() < HIT_KPC and apart.argmin() not in hit:
                hit.add(apart.argmin())
                judged.append([*row, 1])
            elif apart.min() > HIT_KPC and np.all(
                np.hypot(*(own.known[:, :2] - row[:2]).T) > own.known[:, 2]
            ):
                judged.append([*row, 0])
    judged = np.reshape(judged, (-1, found[0].shape[1] + 1))
    return judged[np.argsort(-judged[:, 2], kind="stable")]


def average_precision(judged, dwarfs):
    hits = judged[:, -1] > 0
    purity = np.cumsum(hits) / (1 + np.arange(len(hits)))
    return purity[hits & (np.cumsum(~hits) < MOST_MISSES)].sum() / sum(map(len, dwarfs))


def run_copy(shared, kind, name, seed):
    """Return three average precisions; the true, false and promised false; and the warnings."""
    logging.getLogger("pcpjax").setLevel(logging.ERROR)
    form, rng = SETS[kind][name], np.random.default_rng([seed, *name.encode()])
    catalogues = form.read(shared)
    tables, dwarfs, examples = zip(*(plant(rng, own, form) for own in catalogues), strict=True)
    given = [(table, own.window, own.look) for table, own in zip(tables, catalogues, strict=True)]
    scanned, warnings = scan(tables, catalogues)
    searches = [
        scanned,
        [rivals.count_in_aperture(*own) for own in given],
        [rivals.search_told_truth(*own, more) for own, more in zip(given, examples, strict=True)],
    ]
    judged = [judge(found, dwarfs, catalogues) for found in searches]
    chances, hits = judged[0][judged[0][:, 3] > 0.5, 3:].T
    counts = hits.sum(), np.sum(1 - hits), np.sum(1 - chances), warnings
    return [*(average_precision(own, dwarfs) for own in judged), *counts]


def main() -> None:
    parser = common.parser(__doc__, piper=False)
    parser.add_argument("shared", type=Path, metavar="SHARED")
    parser.add_argument("--sets", nargs="+", choices=list(SETS), default=["main", "blanks"])
    parser.add_argument("--copies", type=int, default=3)
    parser.add_argument("--seed", type=int, default=0, help="that of the first copy")
    parser.add_argument("--only", default="", help="the cases whose names hold this")
    arguments = parser.parse_args()
    common.print_machine()
    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    workers = get_reusable_executor(env=one_thread)
    seeds = range(arguments.seed, arguments.seed + arguments.copies)
    for kind in arguments.sets:
        names = [name for name in SETS[kind] if arguments.only in name]
        jobs = [
            [workers.submit(run_copy, arguments.shared, kind, name, seed) for seed in seeds]
            for name in names
        ]
        sums = np.array([[job.result() for job in own] for own in jobs]).sum(axis=1)
        sums[:, :3] /= len(seeds)
        overall = np.r_[sums[:, :3].mean(axis=0), sums[:, 3:].sum(axis=0)]
        heading = "Catalogue, Scan, Aperture, Told, True, False, Promised false, Warnings"
        rows = [
            [name, *(f"{value:.2f}" for value in own[:3]), *(f"{value:.0f}" for value in own[3:])]
            for name, own in zip([*names, "All"], [*sums, overall], strict=True)
        ]
        common.print_table([heading.split(", "), *rows])
        print(f"The scan has {overall[0] / overall[1]:.2f} times the aperture's precision.\n")


if __name__ == "__main__":
    main()
