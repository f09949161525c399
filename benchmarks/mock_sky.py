"""The sky model on mocks whose truth is known. Each part runs by itself."""

import tempfile

import jax
import numpy as np
import shapely
from scipy import special, stats

import pcpjax as pcp
from benchmarks import common
from benchmarks.real_sky import SHORT
from benchmarks.sky.planting import clear_places, log_uniform
from pcpjax._field.field import replace
from pcpjax._field.priors import LogNormal
from pcpjax._fit.refits import Effort, refit
from pcpjax._geometry.window import uniform_points
from pcpjax._models.sky import mock
from pcpjax._models.sky.environment_fit import EnvironmentFit
from pcpjax._models.sky.setup import SkySetup, window_field
from pcpjax._process.posterior import intensity, log_likelihood
from pcpjax._process.simulate import draw_catalog, draw_parameters
from pcpjax._sky import priors
from pcpjax._sky.contaminant_map import ContaminantMap
from pcpjax._sky.galaxies import InitialHost
from pcpjax._sky.hosts import Host, radius_growth, usual_redness

# How far past the turnover Hubble reaches at each.
DEPTHS = {"16.5 Mpc": 2.0, "75 Mpc": 0.5, "100 Mpc": -0.3}


def empty(side=55, distance="75 Mpc", **more):
    bands = {"band": "F814W", "color_bands": ["F475W", "F814W"]}
    window = {"box": [[0, 0], [side, side]]}
    return pcp.Field([], [], window=window, unit="kpc", distance=distance, photometry=bands, **more)


def hosts_at(rng, places, totals, radii):
    size = len(totals)
    shapes = rng.lognormal(0, 0.4, size), *rng.normal(0, 0.22, (2, size)), rng.normal(0, 0.3, size)
    totals = np.maximum(totals, 1e-3)
    return Host(*places.T, totals, radii, *shapes, rng.normal(usual_redness(totals), 1))


def with_hosts(rng, field, places, totals, radii, depth=0.5):
    hosts = hosts_at(rng, places, totals, radii)
    return mock.planted(rng, field, hosts, free=50, contaminants=180, depth=depth).field


def surveyed(fields, function=pcp.survey):
    named = [replace(field, name=str(number)) for number, field in enumerate(fields)]
    with tempfile.TemporaryDirectory() as folder:
        return function(named, folder, report=False, **SHORT)


def ranks(rng, count):
    """Simulation-based calibration of the sampler, with the photometry known."""
    stated = {"background_count": LogNormal(15, 0.5), "contaminant_count": LogNormal(40, 0.4)}
    stated |= {"expected_udgs": LogNormal(2, 0.5), "expected_clumps": pcp.priors.Fixed(1.0)}
    field = replace(empty(45, priors=stated), columns={"magnitude": np.empty(0)})
    flat = ContaminantMap((0.0, 0.0), 1.0, np.ones((2, 2)))
    source_model, galaxy = mock.typical_photometry(field, 0.5, 15, 40), InitialHost(35, 20, 20, 60)
    base = SkySetup(
        field, EnvironmentFit(source_model, flat, window_field(field).loadings, (galaxy,))
    )
    pairs = []
    while len(pairs) < count:  # choosing by the data alone leaves the ranks uniform
        truth = draw_parameters(rng, base, base.sizes.capacity)
        if len((catalog := draw_catalog(rng, base, truth)).x) <= base.sizes.points:
            pairs.append((base.to_model_units(truth), base.with_points(*catalog[:3])))
    x, y = base.to_model_frame(np.array([[33, 21], [10, 35]])).T

    @jax.jit
    def quantities(model, draws):
        def of(draw):
            clumps = (model.kind_of(draw.udgs) * draw.active).sum()
            counts = [draw.active.sum() - clumps, clumps, *draw.environment[1:3]]
            return [*counts, log_likelihood(model, draw), *intensity(model, draw, x, y)]

        return jax.vmap(of)(draws)

    def thinned(_, block):
        return jax.tree.map(lambda a: a[:, ::12].reshape(-1, *a.shape[2:]), block.parameters)

    places = []
    for number, draws in refit([s for _, s in pairs], [0], thinned, Effort(9, 7, 1)):
        truth, setup = pairs[number]
        both = jax.tree.map(lambda own, drawn: np.concatenate([own[None], drawn]), truth, draws)
        values = np.array(quantities(setup.model(), both))
        below, tied = (values < values[:, :1]).sum(axis=1), (values == values[:, :1]).sum(axis=1)
        places.append((below + rng.random(len(tied)) * tied) / values.shape[1])
    counts = [np.histogram(column, 6, (0, 1))[0] for column in np.transpose(places)]
    names = [
        "Hosts",
        "Clumps",
        "Free GCs",
        "Contaminants",
        "Log likelihood",
        "By the galaxy",
        "In the open",
    ]
    common.print_table([names, [f"{stats.chisquare(own).pvalue:.2g}" for own in counts]])


def totals(rng, count, engines=(pcp.scan, pcp.survey)):
    """Whole searches at three distances, with totals of 12 to 100."""
    rows = [["Distance", "Command", "Planted", "Found", "Covered at 68%", "Median over truth"]]
    for distance, depth in DEPTHS.items():
        field, truths, fields = empty(distance=distance), [], []
        for _ in range(count // 10):
            places = clear_places(rng, field, 5, [], 12.0)
            own = np.array([log_uniform(rng, 12, 100) for _ in places])
            radii = 1.6 * radius_growth(own) * rng.lognormal(0, 0.4, len(own))
            fields.append(with_hosts(rng, field, places, own, radii, depth))
            truths.append(list(zip(places, own, strict=True)))
        for engine in engines:
            found = _totals_found(surveyed(fields, engine).candidates, truths)
            rows.append([distance, engine.__name__, 5 * len(fields), *found])
    common.print_table(rows)


def _totals_found(listed, truths):
    covered, ratios = [], []
    for number, truth in enumerate(truths):
        own = listed[(listed["field"] == str(number)) & (listed["probability"] > 0.5)]
        for (x, y), total in truth:
            for row in own[np.hypot(own["x"] - x, own["y"] - y) < 2.5]:
                covered.append(row["total_count_low"] <= total <= row["total_count_high"])
                ratios.append(row["total_count"] / total)
    return len(covered), f"{np.mean(covered):.0%}", f"{np.median(ratios):.2f}"


def known(rng, count):
    """`measure`, against an aperture count, on totals from 0 to 100. A quarter have none."""
    field, fields, truth, apertures = empty(), [], [], []
    for number in range(count // 6):
        places = clear_places(rng, field, 5, [], 12.0)
        own = np.array([log_uniform(rng, 2, 100) * (rng.random() > 0.25) for _ in places])
        light = rng.lognormal(np.log(1.5), 0.3, len(own))
        made = with_hosts(rng, field, places, own, light * rng.lognormal(0.1, 0.4, len(own)))
        galaxies = tuple(
            pcp.KnownUDG(x=x, y=y, name=f"{number} {k}", light_radius=light[k])
            for k, (x, y) in enumerate(places)
        )
        fields.append(replace(made, known=galaxies))
        truth += list(own)
        apertures += [_aperture_count(fields[-1], galaxy) for galaxy in galaxies]
    table, truth = surveyed(fields, pcp.measure).galaxies, np.array(truth)
    covered = (table["total_count_low"] <= truth) & (truth <= table["total_count_high"])
    errors = [np.sqrt(np.mean((own - truth) ** 2)) for own in (table["total_count"], apertures)]
    print(f"{len(truth)} galaxies. The 68% interval covers {covered.mean():.0%} ", end="")
    print(f"({covered[truth > 0].mean():.0%} of those with GCs), and the 95% limit ", end="")
    print(f"{np.mean(truth <= table['total_count_limit']):.0%}. ", end="")
    print(f"Rms error {errors[0]:.1f}, and {errors[1]:.1f} by aperture.")
    empties = table["p_any_gc"][truth == 0]
    print(f"On {len(empties)} empty spots p_any_gc averages {empties.mean():.2f}; ", end="")
    print(f"{np.sum(empties > 0.5)} are above 0.5.\n")


def _aperture_count(field, galaxy):
    """Within three light radii, after cuts, less the background; corrected for what is missed."""
    source_model = mock.typical_photometry(field, 0.5, 1, 1)
    turnover, blue = source_model.turnover, source_model.clusters.blue
    passes = (field.columns["magnitude"] < turnover) & (
        abs(field.columns["color"] - blue - 0.1) < 0.6
    )
    apart = np.array([np.hypot(field.x - k.x, field.y - k.y) / k.light_radius for k in field.known])
    discs = [shapely.Point(k.x, k.y).buffer(4 * k.light_radius) for k in field.known]
    density = (
        np.sum(passes & (apart.min(axis=0) > 4))
        / field.window.shape.difference(shapely.union_all(discs)).area
    )
    disc = shapely.Point(galaxy.x, galaxy.y).buffer(3 * galaxy.light_radius)
    area = disc.intersection(field.window.shape).area
    excess = np.sum(passes & shapely.contains_xy(disc, field.x, field.y)) - density * area
    return max(excess, 0) / (0.5 * special.gammainc(2, 3 * 1.68 / 1.1) * area / disc.area)


def population(rng, count):
    """Surveys whose hosts are five times as common or as rare, and half or twice as rich."""
    rows = [
        ["Abundance", "Counts", "True density above 10 GCs", "Found (68%)", "Stated FDR", "False"]
    ]
    field = empty(65)
    for abundance, richness in ((5, 0.5), (0.2, 2)):
        counts = priors.LogLogistic(
            priors.TOTAL_COUNT.median * richness, priors.TOTAL_COUNT.slope, 400
        )
        density, fields, truths = abundance / priors.KPC2_FOR_EACH_HOST, [], []
        for _ in range(count // 6):
            places = uniform_points(
                rng, field.window.shape, rng.poisson(density * field.window.area)
            )
            own = counts.quantile(rng.random(len(places)))
            radii = 1.6 * radius_growth(own) * rng.lognormal(0, 0.5, len(own))
            fields.append(with_hosts(rng, field, places, own, radii))
            truths.append(places)
        survey, drawn = (
            surveyed(fields, pcp.scan),
            counts.quantile((np.arange(10_000) + 0.5) / 10_000),
        )
        true = 1e6 * density * np.mean((drawn > 10) & (drawn <= priors.RICHEST_FAINT))
        row = survey.population[survey.population["total_count"] == 10][0]
        listed = survey.candidates[survey.candidates["fdr"] <= 0.2]
        false = sum(
            not np.any(np.hypot(*(truths[int(r["field"])] - (r["x"], r["y"])).T) < 2.28)
            for r in listed
        )
        found = f"{row['density']:.0f} ({row['density_low']:.0f} to {row['density_high']:.0f})"
        stated = f"{max(listed['fdr'], default=0):.2f}"
        rows.append(
            [
                f"× {abundance}",
                f"× {richness}",
                f"{true:.0f}",
                found,
                stated,
                f"{false} of {len(listed)}",
            ]
        )
    common.print_table(rows)


PARTS = {part.__name__: part for part in (ranks, totals, known, population)}


def main(parts=PARTS, description=__doc__, size=100) -> None:
    parser = common.parser(description, piper=False)
    parser.add_argument("--parts", nargs="+", choices=list(parts), default=list(parts))
    parser.add_argument(
        "--size", type=int, default=size, help="scales each part's number of fields"
    )
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](np.random.default_rng(arguments.seed), arguments.size)


if __name__ == "__main__":
    main()
