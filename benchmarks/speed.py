"""Effective draws a second, warm-up included: a NumPy baseline, Eryn, and both our samplers.

The rate is that of the slowest of the UDG number and each known UDG's presence. Each rival runs in
one process for each core, for a set time, and drops its first fifth as warm-up.
"""

import numpy as np
from loky import ProcessPoolExecutor
from matplotlib.figure import Figure

import pcpjax as pcp
from benchmarks import common, eryn_rival, numpy_baseline
from pcpjax._analysis.arviz_calls import bulk_ess, mean_error
from pcpjax._sampler.devices import cores

SAMPLERS = ("NumPy baseline", "Eryn", "--sampler paper", "default", "default, --ess 20000")


def judged_series(centres, places, radius):
    near = {
        name: (np.hypot(*np.moveaxis(centres - at, -1, 0)) < radius) for name, at in places.items()
    }
    return {"UDG number": np.isfinite(centres[..., 0]).sum(-1)} | {
        n: s.any(-1) for n, s in near.items()
    }


def ours(field, marks, places, **options):
    result = pcp.fit(field, marks=marks, progress=False, **options)
    drawn = result._fitted.draws
    centres = np.stack([drawn["udg_x"], drawn["udg_y"]], axis=-1)
    centres[~drawn["udg_active"]] = np.nan
    return result, judged_series(centres, places, result._fitted.udg_radius)


def rival(sample, setup, places, seconds, *more):
    with ProcessPoolExecutor(cores(), env={"OPENBLAS_NUM_THREADS": "1"}) as pool:
        runs = [pool.submit(sample, setup, seconds, seed, *more) for seed in range(cores())]
        chains = [run.result() for run in runs]
    # Trimming to the shortest chain loses draws, so the time is trimmed in proportion.
    lengths = [chain.shape[1] for chain in chains]
    centres = np.concatenate([chain[:, min(lengths) // 5 : min(lengths)] for chain in chains])
    return judged_series(centres, places, setup.udg_radius), seconds * min(lengths) / np.mean(
        lengths
    )


def least_ess(series):
    return min(map(bulk_ess, series.values()))


def largest_z(series, other):
    """How far two runs' means lie apart, in combined Monte Carlo errors."""
    return max(
        abs(series[n].mean() - other[n].mean())
        / (np.hypot(mean_error(series[n]), mean_error(other[n])) or 1)
        for n in series
        if np.ptp(series[n] * 1)
    )


def compare(name, field, marks, seconds, repeats):
    places = common.known_places(name, field)

    def rate(**options):
        result, series = ours(field, marks, places, **options)
        return least_ess(series) / result.summary["seconds"]["sampling"]

    long, truth = ours(field, marks, places, ess=20_000)
    setup = long._fitted.setup
    environments = setup.to_model_units(long._fitted.parameters).environment[0]
    rivals = [
        rival(numpy_baseline.sample, setup, places, seconds),
        rival(eryn_rival.sample, setup, places, seconds, environments),
    ]
    rates = [least_ess(series) / spent for series, spent in rivals]
    rates += [rate(sampler="paper"), np.median([rate(seed=seed) for seed in range(repeats)])]
    rates.append(least_ess(truth) / long.summary["seconds"]["sampling"])
    return rates, [f"{least_ess(s):,.0f}; {largest_z(s, truth):.1f}" for s, _ in rivals]


def main():
    parser = common.parser(__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="for each run of a rival")
    parser.add_argument("--repeats", type=int, default=5, help="seeds of the default fit")
    parser.add_argument("--fields", nargs="+", default=["v7acs", "v11acs", "v12acs"])
    arguments = parser.parse_args()
    common.print_machine()
    rows = [["Field", "Marks", *SAMPLERS, "Default over baseline", "Default over Eryn"]]
    checks = [["Field", "Marks", "Baseline: ESS; largest z", "Eryn: ESS; largest z"]]
    figure = Figure((7.5, 3.8), layout="constrained")
    ax, all_rates = figure.subplots(), []
    for name in arguments.fields:
        field = pcp.load_field(arguments.piper / f"{name}.toml")
        for marks in ("none", "color-error"):
            rates, agreement = compare(name, field, marks, arguments.seconds, arguments.repeats)
            figures = [*rates, rates[3] / rates[0], rates[3] / rates[1]]
            rows.append([field.name, marks, *map(common.rounded, figures)])
            checks.append([field.name, marks, *agreement])
            all_rates.append(rates)
    labels = [f"{row[0]}, {row[1]}" for row in rows[1:]]
    for sampler, rates, marker in zip(SAMPLERS, np.transpose(all_rates), "sD^o*", strict=True):
        ax.semilogx(rates, labels, marker, label=sampler)
    ax.set(xlabel="Effective draws a second, warm-up included")
    ax.invert_yaxis()
    ax.grid(alpha=0.3)
    figure.legend(loc="outside upper center", ncols=5, frameon=False, fontsize=9, columnspacing=0.8)
    common.save_figure(figure, arguments.figures, "speed")
    common.print_table(rows)
    common.print_table(checks)


if __name__ == "__main__":
    main()
