"""The sky model on real catalogues, beside simple searches. Each part runs by itself.

SHARED holds `perseus/`, `dolphot/`, `virgo/` and `piper/`, as `pcpjax fetch` writes them.
Surveys are kept under --work, so a part that is run again only scores.
"""

import time
from pathlib import Path

import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure
from scipy import stats

import pcpjax as pcp
from benchmarks import common
from benchmarks.sky import perseus, virgo
from pcpjax._field.field import replace
from pcpjax._geometry.sky import sexagesimal

# Enough draws to rank by, where there are too many fields to wait for each to converge.
SHORT = {"ess": 60, "max_draws": 1024}
SEARCHES = ("Scan", "Sampler", "Paper's model, after the cuts")


def surveyed(arguments, name, fields, function=pcp.survey, **options):
    folder, started = arguments.work / name, time.perf_counter()
    if (folder / "survey.nc").exists():
        return pcp.load(folder)
    survey = function(fields, folder, report=False, **options)
    done = np.isin(survey.tiles["state"], ["converged", "scanned"])
    print(f"{name}: {done.sum()} of {len(done)} converged, ", end="")
    print(f"in {time.perf_counter() - started:.0f} s\n", flush=True)
    return survey


def labelled_fields(arguments):
    fields = perseus.load(arguments.shared / "perseus")
    truth = perseus.labels(arguments.shared / "perseus", fields)
    return [field for field in fields.values() if truth[field.name]], truth


def labelled(arguments):
    """The eighteen fields are searched, and the six with labels are scored."""
    folder, (six, truth) = arguments.shared / "perseus", labelled_fields(arguments)
    sky = surveyed(arguments, "perseus", sorted(folder.glob("v*.toml")))
    scan = surveyed(arguments, "perseus-scan", sorted(folder.glob("v*.toml")), pcp.scan)
    paper = surveyed(arguments, "perseus-pcp", [perseus.after_cuts(field) for field in six])
    print_agreement(scan.candidates, sky.candidates)
    rows = {
        label: perseus.judged(perseus.faint_candidates(survey, six), truth, six)
        for label, survey in zip(SEARCHES, (scan, sky, paper), strict=True)
    }
    print_scores(rows | perseus.simple_searches(six, truth, perseus.MISSES), truth, perseus.MISSES)
    likely = [row for row in rows["Scan"] if row[0] > 0.5]
    print(f"{sum(row[1] for row in likely)} of {len(likely)} above 0.5 are known. The others:\n")
    skies = {field.name: field.frame.sky for field in six}
    common.print_table(
        [["Field", "RA", "Dec", "Probability"]]
        + [
            [name, *sexagesimal(*map(float, skies[name].to_sky(x, y))), f"{min(p, 0.99):.2f}"]
            for p, is_hit, name, x, y, _ in likely
            if not is_hit
        ]
    )
    if scan.population:
        scan.population.pprint_all()


def print_agreement(scanned, sampled):
    """Of the sampler's candidates above 0.1 with the scan's nearest, or with 0 if it has none."""
    sampled = sampled[sampled["probability"] > 0.1]
    nearest, apart, _ = virgo.places(sampled).match_to_catalog_sky(virgo.places(scanned))
    is_matched = apart.arcsec < sampled["disc_arcsec"].value
    gaps = np.abs(sampled["probability"] - is_matched * scanned["probability"][nearest]).value
    rows = [["Candidates", "Number", "Median gap in probability", "90%", "Largest"]]
    kinds = {"all": gaps >= 0, "faint": sampled["kind"] == "faint"}
    kinds |= {
        word: np.char.count(sampled["flags"].value, word) > 0 for word in ("edge", "on-galaxy")
    }
    for label, among in kinds.items():
        if among.any():
            rows.append([label, among.sum(), *np.quantile(gaps[among], [0.5, 0.9, 1]).round(3)])
    common.print_table(rows)


def bare(arguments):
    folder = arguments.shared / "perseus"
    fields = perseus.load(folder, bare=True)
    truth = perseus.labels(folder, fields)
    six = [field for field in fields.values() if truth[field.name]]
    survey = surveyed(arguments, "perseus-bare", six, pcp.scan)
    found = perseus.faint_candidates(survey, six)
    print_scores({"Scan, bare": perseus.judged(found, truth, six)}, truth, perseus.MISSES)


def planted(arguments):
    six, truth = labelled_fields(arguments)
    fields, truth = perseus.planted_fields(six, truth, arguments.galaxies, arguments.seed)
    misses = perseus.MISSES * len(fields) / 18
    sky = surveyed(arguments, "planted", fields, **SHORT)
    scan = surveyed(arguments, "planted-scan", fields, pcp.scan)
    paper = surveyed(arguments, "planted-pcp", list(map(perseus.after_cuts, fields)), **SHORT)
    rows = {
        label: perseus.judged(perseus.faint_candidates(survey, fields), truth, fields)
        for label, survey in zip(SEARCHES, (scan, sky, paper), strict=True)
    }
    rows |= perseus.simple_searches(fields, truth, misses)
    print_scores(rows, truth, misses)
    listed = {(row["field"], row["x"], row["y"]): row for row in scan.candidates}
    hits = [(listed[row[2:5]], row[5][2]) for row in rows["Scan"] if row[1] and row[0] > 0.5]
    covered = [row["total_count_low"] <= total <= row["total_count_high"] for row, total in hits]
    likely = [row for row in rows["Scan"] if row[0] > 0.5]
    print(f"{len(hits)} of {len(likely)} above 0.5 are planted galaxies, where ", end="")
    print(
        f"{sum(row[0] for row in likely):.0f} are claimed. "
        f"Their 68% intervals cover {np.mean(covered):.0%}.\n"
    )
    figure = Figure((6.2, 4.2), layout="constrained")
    ax = figure.subplots()
    styles = ("-", "-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
    for (label, own), style in zip(rows.items(), styles, strict=True):
        ax.plot(*perseus.precision_curve(own, truth, misses)[:2], linestyle=style, label=label)
    ax.set(xlabel="Share of the planted galaxies found", ylabel="Share of the list that is planted")
    ax.legend(frameon=False, loc="lower left")
    common.save_figure(figure, arguments.figures, "planted")


def print_scores(rows, truth, misses):
    scores = [
        [k, f"{perseus.average_precision(own, truth, misses):.3f}"] for k, own in rows.items()
    ]
    common.print_table([["Search", "Average precision"], *scores])


def giants(arguments, name="virgo-scan", function=pcp.scan, **more):
    folder = arguments.shared / "virgo"
    options = {"split_by": "VCC"} | virgo.READING | more
    print_giants(folder, surveyed(arguments, name, folder / "gcs.tsv", function, **options))


def giants_sampled(arguments):
    giants(arguments, "virgo", pcp.survey, model="sky")


def print_giants(folder, survey):
    clear, missed, on_giants, unmatched = virgo.score(folder, survey.candidates)
    print(f"{clear - len(missed)} of {clear} clear hosts are found. Missed: {', '.join(missed)}")
    print(f"Giants with a faint candidate on them: {', '.join(on_giants) or 'none'}")
    print(f"{len(unmatched)} faint candidates are unmatched:")
    unmatched["field", "ra", "dec", "probability", "members", "total_count", "flags"].pprint_all()
    of_m87 = survey.candidates[survey.candidates["field"] == "VCC 1316"]
    totals = ("total_in_window", "total_count", "total_count_low", "total_count_high")
    print("M87:", {name: round(of_m87[name][np.argmax(of_m87["members"])]) for name in totals})


def halos(arguments):
    """The giants of the third to the tenth brightest pointings."""
    pairs = virgo.dwarfs_on_halos(
        virgo.pointings(arguments.shared / "virgo")[2:10], 16, arguments.seed
    )
    fields = [field for _, *both in pairs for field in both]
    for name, stated in (("halos", {}), ("halos-one-a-field", {"expected_udgs": 1.0})):
        told = [replace(field, priors=field.priors | stated) for field in fields]
        listed = surveyed(arguments, name, told, pcp.scan).candidates
        for column, label in ((1, "on a giant's halo"), (2, "on a flat background as dense")):
            chances = [_chance_at(listed, pair[column], pair[0]) for pair in pairs]
            print(f"{np.sum(np.array(chances) >= 0.5)} of {len(pairs)} dwarfs are found {label}.")


def _chance_at(listed, field, place):
    own = listed[(listed["field"] == field.name) & (listed["kind"] == "faint")]
    near = np.hypot(own["x"] - place[0], own["y"] - place[1]) * field.kpc_per_unit < 1.2
    return max(own["probability"][near], default=0.0)


def piper(arguments):
    """As bare catalogues. Their field files only say where the bright galaxies are."""
    paths = common.field_files(arguments.shared / "piper")
    catalogs = [path.with_name(f"{path.stem}_GC.csv") for path in paths]
    survey = surveyed(arguments, "piper", catalogs, pcp.scan, distance="75 Mpc")
    likely, counts = survey.detections[survey.detections["probability"] >= 0.5], []
    for field, catalog in zip(map(pcp.load_field, paths), catalogs, strict=True):
        own = likely[likely["field"] == catalog.stem]
        for galaxy in field.galaxies:
            apart = np.hypot(own["x"] - galaxy.x, own["y"] - galaxy.y) * field.kpc_per_unit
            counts.append(int(np.sum(apart < 2 * perseus.BRIGHT_KPC)))
    print(
        f"Bright galaxies with 0, 1, 2, ... likely candidates within 10 kpc: {np.bincount(counts)}"
    )


def known(arguments):
    """`measure` beside MATHPOP and the aperture counts."""
    folder = arguments.shared / "perseus"
    table = Table.read(folder / "galaxies.csv")
    table = table[~table["total"].mask]
    paths = [folder / f"{stem}.toml" for stem in sorted(set(table["field"]))]
    ours = surveyed(arguments, "known", paths, pcp.measure, known=folder / "galaxies.csv").galaxies
    table = table[np.unique(table["name"], return_index=True)[1]]
    table.sort("total")
    ours = ours[[list(ours["name"]).index(name) for name in table["name"]]]
    middle, low, high = (ours[f"total_count{end}"].value for end in ("", "_low", "_high"))
    overlap = np.sum((low <= table["total_high"]) & (high >= table["total_low"]))
    rank = stats.spearmanr(middle, table["total"]).statistic
    print(f"{overlap} of {len(table)} intervals overlap MATHPOP's; rank correlation {rank:.2f}.")
    figure, places = Figure((7.5, 3.8), layout="constrained"), np.arange(len(table))
    ax = figure.subplots()
    theirs = [table["total"] - table["total_low"], table["total_high"] - table["total"]]
    ax.errorbar(places - 0.2, middle, [middle - low, high - middle], fmt="o", label="pcpjax")
    ax.errorbar(places, table["total"], theirs, fmt="s", label="MATHPOP (Li et al.)")
    apertures = table["total_aperture"], table["total_aperture_error"]
    ax.errorbar(places + 0.2, *apertures, fmt="^", label="Aperture count (Janssens et al. 2024)")
    ax.set_xticks(places, table["name"])
    ax.set(ylabel="GCs of all luminosities, with 68% intervals")
    ax.legend(frameon=False, loc="upper left")
    common.save_figure(figure, arguments.figures, "known")


def dolphot(arguments):
    """`measure` on the second reduction, beside MATHPOP's totals of 15 or more from those lists."""
    folder, known = arguments.shared / "dolphot", arguments.shared / "perseus" / "galaxies.csv"
    table = Table.read(known)
    table = table[table["total_dolphot"].filled(0) >= 15]
    for name, tests in (("dolphot", None), ("dolphot-tests", folder / "v6_acs_fakestats.dat")):
        photometry = {"photometry": {"completeness": tests}}
        fields = [
            pcp.Field.from_table(
                Table.read(folder / f"{stem}.csv"),
                name=stem,
                distance="75 Mpc",
                known=known,
                **photometry,
            )
            for stem in sorted(set(table["field"]))
        ]
        ours = surveyed(arguments, name, fields, pcp.measure, **SHORT).galaxies
        totals = ours["total_count"][[list(ours["name"]).index(one) for one in table["name"]]]
        ratios = np.asarray(totals / table["total_dolphot"])
        print(f"{name}: ratios {ratios.round(2)}, with a median of {np.median(ratios):.2f}\n")


PARTS = {
    part.__name__: part
    for part in (labelled, bare, planted, giants, giants_sampled, halos, piper, known, dolphot)
}


def main() -> None:
    parser = common.parser(__doc__, piper=False)
    parser.add_argument("shared", type=Path, metavar="SHARED")
    parser.add_argument("--parts", nargs="+", choices=list(PARTS), default=list(PARTS))
    parser.add_argument("--work", type=Path, default=Path("out/real-sky"))
    parser.add_argument("--galaxies", type=int, default=504, help="how many to plant")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    common.print_machine()
    for name in arguments.parts:
        PARTS[name](arguments)


if __name__ == "__main__":
    main()
