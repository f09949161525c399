"""The paper's analyses on the twelve fields, beside its own numbers."""

import numpy as np
from astropy.coordinates import SkyCoord
from matplotlib.figure import Figure

import pcpjax as pcp
from benchmarks import common

MODELS = (*common.PAPERS_MODELS, "lgcp")
PAPERS_SCORES = {
    "v7acs": (0.928, 0.951, 0.921, 0.925, None),
    "v8wfc3": (0.941, 0.929, 0.945, 0.949, 0.871),
    "v10acs": (0.9931, 0.9923, 0.9937, 0.9935, 0.972),
    "v11acs": (0.901, 0.885, 0.9821, 0.973, 0.832),
    "v15acs": (0.976, 0.886, 0.929, 0.971, 0.963),
}
CDG2_ON_SKY = SkyCoord("03:17:12.61 +41:20:52.64", unit=("hourangle", "deg"))
RECOVERED = ("count", "radius", "index", "magnitude_mean", "color_sd")


def nearest(result, place):
    """The candidate whose disc holds a place, if there is one."""
    distances = np.hypot(result.candidates["x"] - place[0], result.candidates["y"] - place[1])
    holding = np.flatnonzero(distances <= result._fitted.udg_radius)
    return result.candidates[holding[0]] if len(holding) else None


def rank_of(result, place):
    row = nearest(result, place)
    return "not listed" if row is None else f"{row['id']} ({row['probability']:.2f})"


def existence(fits, figures):
    figure = Figure((9, 3.6), layout="constrained")
    ax, rows = figure.subplots(), [["Field", "Known UDGs", *common.PAPERS_MODELS]]
    for by_model in fits.values():
        field, summaries = (
            by_model["none"].field,
            [by_model[m].summary for m in common.PAPERS_MODELS],
        )
        cells = (f"{s['p_predictive']:.3f} ({s['p_any_udg']:.2f})" for s in summaries)
        rows.append([field.name, len(field.known), *cells])
    for shift, (model, marker) in enumerate(zip(common.PAPERS_MODELS, "os^D", strict=True)):
        low, high = np.transpose([f[model].summary["p_predictive_interval"] for f in fits.values()])
        places = np.arange(len(fits)) + 0.16 * (shift - 1.5)
        ax.errorbar(
            places, (low + high) / 2, (high - low) / 2, fmt=marker, markersize=4, label=model
        )
    ax.axhline(summaries[0]["p_any_udg_prior"], color="0.5", linestyle="--", label="prior")
    ax.set_xticks(range(len(fits)), [row[0] + "*" * bool(row[1]) for row in rows[1:]], rotation=30)
    ax.set(ylabel="Chance of a UDG in a new field", xlabel="Field (*: has known UDGs)")
    figure.legend(loc="outside upper center", ncols=5, frameon=False)
    common.save_figure(figure, figures, "existence")
    common.print_table(rows)


def ranks(fits):
    rows = [["Field", "Object", *MODELS]]
    for name, by_model in fits.items():
        field = by_model["none"].field
        for label, place in common.known_places(name, field).items():
            rows.append([field.name, label, *(rank_of(by_model[m], place) for m in MODELS)])
    common.print_table(rows)


def scores(fits):
    rows, gaps = [["Field", "Scored", *MODELS]], []
    for name, papers in PAPERS_SCORES.items():
        results = [fits[name][model] for model in MODELS]
        same, held_out = (pcp.evaluate(results, held_out=h).table["score"] for h in (False, True))
        gaps += [ours - theirs for ours, theirs in zip(same[:4], papers[:4], strict=True)]
        for label, values in (("in the paper", papers), ("its way", same), ("held out", held_out)):
            rows.append(
                [results[0].field.name, label, *(f"{v:.3f}" if v else "failed" for v in values)]
            )
    common.print_table(rows)
    print(f"The four models' scores lie {min(gaps):+.3f} to {max(gaps):+.3f} from the paper's.\n")


def cdg2(fits, nulls):
    rows = [["Field", "Marks", "Probability", "Offset (arcsec)", "False alarm", "Its 95% interval"]]
    for name, place in common.CDG2.items():
        for model in ("none", "color-error"):
            result = fits[name][model]
            result.calibrate(null_fields=nulls, injections=0)
            row = nearest(result, place)
            offset = SkyCoord(row["ra"], row["dec"], unit="deg").separation(CDG2_ON_SKY).arcsec
            interval = f"{row['false_alarm_low']:.3f} to {row['false_alarm_high']:.3f}"
            figures = (f"{row['probability']:.2f}", f"{offset:.1f}", f"{row['false_alarm']:.3f}")
            rows.append([result.field.name, model, *figures, interval])
    common.print_table(rows)


def recovery(count):
    """Many draws of the test field, of which the paper shows one."""
    found = [[], []]
    for seed in range(count):
        field, truth = pcp.simulate(seed=seed)
        result = pcp.fit(field, marks="magnitude,color-error", color_trend="constant", ess=400)
        for rows, udg in zip(found, truth, strict=True):
            if (row := nearest(result, (udg["x"], udg["y"]))) is not None:
                rows.append(row)
    table = [
        [
            "UDG",
            "Parameter",
            "Truth",
            "Median of the estimates",
            "68% intervals that hold the truth",
        ]
    ]
    for rows, udg in zip(found, truth, strict=True):
        probability = np.median([row["probability"] for row in rows])
        print(
            f"The UDG of {udg['count']:.0f} GCs is a candidate in {len(rows)} of {count} fields, "
            f"with a median probability of {probability:.2f}."
        )
        for name in RECOVERED:
            held = np.mean([row[f"{name}_low"] <= udg[name] <= row[f"{name}_high"] for row in rows])
            estimate = np.median([row[name] for row in rows])
            table.append(
                [
                    f"{udg['count']:.0f} GCs",
                    name,
                    f"{udg[name]:.3g}",
                    f"{estimate:.3g}",
                    f"{held:.0%}",
                ]
            )
    print()
    common.print_table(table)


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--nulls", type=int, default=400, help="for CDG-2's false alarms")
    parser.add_argument("--mocks", type=int, default=20, help="draws of the test field")
    arguments, fits = parser.parse_args(), {}
    for path in common.field_files(arguments.piper):
        field = pcp.load_field(path)
        fits[path.stem] = {marks: pcp.fit(field, marks=marks) for marks in common.PAPERS_MODELS}
        if common.known_places(path.stem, field):
            fits[path.stem]["lgcp"] = pcp.fit(field, model="lgcp")
    unconverged = [f"{n} ({m})" for n, each in fits.items() for m in each if not each[m].converged]
    print(f"Not converged: {', '.join(unconverged) or 'none'}.\n")
    existence(fits, arguments.figures)
    ranks(fits)
    scores(fits)
    cdg2(fits, arguments.nulls)
    recovery(arguments.mocks)


if __name__ == "__main__":
    main()
