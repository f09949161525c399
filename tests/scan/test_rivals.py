"""Rich clusters: their marginal likelihood, and the rivals that are set aside."""

import numpy as np
import pytest
from scipy import special, stats

import pcpjax as pcp
from benchmarks import dirty_sky
from benchmarks.bands import field_of
from pcpjax._field.field import only_rows
from pcpjax._models.sky import learning
from pcpjax._odds.region import Region
from pcpjax._rich import laplace
from pcpjax._rich.patch import cut_patch
from pcpjax._rich.priors import HARMONICS, kind_priors
from pcpjax._rich.starts import Start, start_cluster
from pcpjax._search.run import scan_field
from pcpjax._sky import priors
from pcpjax._sky.rich_cluster import HOST, RING, log_profile
from tests.support import scans
from tests.support.scans import KPC, near

SIDE, FREE = 30.0, 40


def small_case():
    """Sixty GCs of one host among free ones, by their positions alone."""
    rng = np.random.default_rng(0)
    members = 15 + rng.gamma(2, 1.2, 60) * np.exp(2j * np.pi * rng.random(60)) + 15j
    points = np.r_[members, rng.uniform(0, SIDE, (FREE, 2)) @ [1, 1j]]
    stated = {"seen_share": 1.0, "background_count": FREE}
    box = {"box": [[0, 0], [SIDE, SIDE]]}
    field = pcp.Field(points.real, points.imag, unit="kpc", window=box, priors=stated)
    region = Region(field, learning.assess(field).source_model)
    return region, priors.field_priors(field, region.source_model, has_giant=False)


def by_brute_force(points, mode, covariance, number=40_000):
    """The log odds of one host, from the manual's priors, on a flat background of unknown level."""
    proposal = stats.multivariate_t(mode, 1.5 * covariance, df=6, seed=0)
    x, y, log_total, log_radius, log_index, e1, e2, log_core = (drawn := proposal.rvs(number)).T
    total, radius, index, core = np.exp([log_total, log_radius, log_index.clip(-1.2, 2), log_core])
    log_prior = np.log(np.exp(0.7**2 / 2) / 2000) + stats.logistic.logpdf(
        log_total, np.log(7), 1 / 1.3
    )
    usual = 1.6 * (total / 10) ** 0.15 * ((300 + total) / 310) ** 0.55
    log_prior += stats.norm.logpdf(log_radius, np.log(usual), 0.5)
    log_prior += stats.norm.logpdf(log_index, 0.2 * np.log((100 + total) / 110), 0.4)
    log_prior += stats.norm.logpdf([e1, e2], 0, 0.22).sum(axis=0)
    log_prior += stats.norm.logpdf(log_core, np.log(0.04 * radius), 0.7)
    shear, depth = e1 + 1j * e2, special.gammaincinv(2 * index, 0.5)
    apart = (points[:, None] - x - 1j * y) * np.exp(-0.5j * np.angle(shear))
    stretch = np.exp(np.abs(shear) / 2)
    core /= stretch  # it is measured along the major axis
    distance = np.sqrt((apart.real / stretch) ** 2 + (apart.imag * stretch) ** 2 + core**2) / radius
    density = np.exp(-depth * distance ** (1 / index)) * depth ** (2 * index)
    density *= total / (2 * np.pi * index * special.gamma(2 * index) * radius**2)
    ends = (depth * (own / radius) ** (1 / index) for own in (core, 0.56 * SIDE))
    mass = total * np.subtract(*(special.gammaincc(2 * index, own) for own in ends))
    levels = FREE * np.exp(0.5 * np.linspace(-4, 4, 33))
    log_levels = stats.norm.logpdf(np.linspace(-4, 4, 33)) - levels
    logs = [np.log(density + level / SIDE**2).sum(axis=0) - mass for level in levels]
    logs = (
        special.logsumexp(np.transpose(logs) + log_levels, axis=1)
        + log_prior
        - proposal.logpdf(drawn)
    )
    null = special.logsumexp(len(points) * np.log(levels / SIDE**2) + log_levels)
    return special.logsumexp(logs) - np.log(number) - null


def test_the_laplace_evidence_is_that_of_the_integral(monkeypatch):
    monkeypatch.setattr(laplace, "_LOG_AMPLITUDES", np.log([1e-3, 1e-3]))
    monkeypatch.setattr(priors, "LOCAL_MIX_SD", 1e-3)
    region, stated = small_case()
    patch, held = cut_patch(region, stated, np.full(2, 15.0), 15.0), np.zeros(len(region))
    unaimed = kind_priors(region, stated)[HOST]._replace(log_boost=0.0)
    start = start_cluster(region, unaimed, Start(15, 15, 50, 2.0))
    null, fit = (laplace.weigh_patch(region, patch, held, own) for own in ([], [start]))
    (host,), free = fit.clusters, start.prior.free
    right = by_brute_force(
        region.points @ [1, 1j], host.values[free], host.covariance[np.ix_(free, free)]
    )
    assert fit.log_evidence - null.log_evidence == pytest.approx(right, abs=0.7)
    assert fit.log_likelihood - null.log_likelihood > right + 5  # so the test would see no volume


def test_a_rings_profile_integrates_to_one():
    region, stated = small_case()
    ring = start_cluster(
        region, kind_priors(region, stated)[RING], Start(0, 0, 50, 5.0), e1=0.4, e2=-0.3
    )
    ring.values[HARMONICS:] = np.random.default_rng(0).normal(0, 0.3, len(ring.values) - HARMONICS)
    x, y = np.meshgrid(*[np.arange(-15, 15, 0.1)] * 2)
    assert np.exp(log_profile(ring.values, True, x, y)).sum() * 0.01 == pytest.approx(1, abs=0.005)


def with_dirt(offsets, colors=None):
    """Two hosts, and dirt around (140, 50) with any sources' photometry, or these colours."""
    columns, rng = scans.catalog(), np.random.default_rng(1)
    rows = rng.choice(len(columns["x"]), len(offsets))
    dirt = {name: column[rows] + rng.normal(0, 1e-3, len(rows)) for name, column in columns.items()}
    dirt |= {"x": 140 + KPC * offsets.real, "y": 50 + KPC * offsets.imag}
    if colors is not None:
        dirt["color"] = rng.normal(colors, dirt["color_error"])
    return scans.field(**{name: np.r_[columns[name], dirt[name]] for name in columns})


RNG = np.random.default_rng(0)
DIRT = {
    "ring": (RNG.normal(4, 0.3, 120) * np.exp(2j * np.pi * RNG.random(120)), None),
    "line": ((RNG.uniform(-14, 14, 150) + 0.15j * RNG.normal(size=150)) * np.exp(0.4j), None),
    "clump": (RNG.normal(0, 1.3, (90, 2)) @ [1, 1j], RNG.normal(1.2, 0.9, 90)),
}


@pytest.mark.parametrize("kind", DIRT)
def test_dirt_is_set_aside_as_what_it_is_and_the_hosts_stay(kind, tmp_path):
    scan = pcp.scan(with_dirt(*DIRT[kind]), tmp_path if kind == "ring" else None, progress=False)
    likely = scan.candidates[scan.candidates["probability"] > 0.5]
    assert [len(near(likely, x, y)) for x, y, *_ in scans.TWO_HOSTS] == [1, 1] and len(likely) == 2
    richest = scan.set_aside[0]
    assert richest["kind"] == kind and richest["odds"] > 10
    assert len(near(scan.set_aside[:1], 140, 50, kpc=4)) == 1
    assert richest["sources"] == pytest.approx(len(DIRT[kind][0]), rel=0.25)
    if kind == "ring":
        assert pcp.load(tmp_path).set_aside.pformat() == scan.set_aside.pformat()
        assert (tmp_path / "set_aside.ecsv").exists()
        assert "What was set aside" in (tmp_path / "report.html").read_text()


def like_gcs(offsets, **shifts):
    """Two hosts, and dirt around (140, 50) that is drawn from a third host's GCs, and shifted."""
    donor = scans.catalog([(100, 100, 2000, 1.0)], seed=1)
    rows = np.argsort(np.hypot(donor["x"] - 100, donor["y"] - 100))[: len(offsets)]
    dirt = {name: column[rows] + shifts.get(name, 0.0) for name, column in donor.items()}
    dirt |= {"x": 140 + KPC * offsets.real, "y": 50 + KPC * offsets.imag}
    inside, columns = np.maximum(abs(dirt["x"] - 100), abs(dirt["y"] - 100)) < 100, scans.catalog()
    return scans.field(**{name: np.r_[columns[name], dirt[name][inside]] for name in columns})


def spikes(number):
    along = RNG.uniform(1, 9, number) + 0.1j * RNG.normal(size=number)
    return along * 1j ** RNG.integers(4, size=number)


MIMICS = {
    "line": (RNG.uniform(-80, 80, 130) + 0.15j * RNG.normal(size=130)) * np.exp(0.2j),
    "ring": np.r_[RNG.normal(4, 0.3, 70) * np.exp(2j * np.pi * RNG.random(70)), spikes(40)],
}


@pytest.mark.parametrize("kind", MIMICS)
def test_a_faint_trail_and_a_ghost_with_spikes_are_no_row_of_dwarfs(kind):
    scan = pcp.scan(like_gcs(MIMICS[kind]), progress=False)
    likely = scan.candidates[scan.candidates["probability"] > 0.5]
    is_flagged = np.char.count(likely["flags"].value, "on-disc") > 0
    assert is_flagged.sum() <= (kind == "ring")  # a ring's knots can hide half of a spike
    likely = likely[~is_flagged]
    assert [len(near(likely, x, y)) for x, y, *_ in scans.TWO_HOSTS] == [1, 1] and len(likely) == 2
    assert scan.set_aside["kind"][0] == kind and "line" in scan.set_aside["kind"]


def test_a_blob_too_bright_and_too_red_for_gcs_is_a_clump_and_does_not_move_the_locus():
    offsets = RNG.normal(0, 1.5, (70, 2)) @ [1, 1j]
    fields = [like_gcs(offsets), like_gcs(offsets, magnitude=-1.8, color=0.4)]
    host, clump = (near(pcp.scan(one, progress=False).candidates, 140, 50) for one in fields)
    assert host["probability"][0] > 0.9 and np.all(clump["probability"] < 0.5)
    first, second = (learning.assess(one).source_model.turnover for one in fields)
    assert second == pytest.approx(first, abs=0.25)


def test_many_galaxy_clusters_of_one_red_sequence_do_not_draw_the_locus_to_it():
    field = field_of(dirty_sky.dirty_mock("far_clusters", 22), "ugriz")
    shifts = learning.assess(field).source_model.band_shifts()
    assert max(map(abs, shifts.values())) < 0.2


def test_a_giant_with_knots_of_spurious_sources_on_either_side_stays_one():
    rng, columns = np.random.default_rng(0), scans.catalog([(100, 100, 700, 8.0)])
    knots = np.repeat([-4.5, 4.5], 35) + rng.normal(0, 0.8, (70, 2)) @ [1, 1j]
    rows = rng.choice(np.argsort(columns["magnitude"])[-150:], 70)
    spurious = {name: column[rows] for name, column in columns.items()}
    spurious |= {"x": 100 + KPC * knots.real, "y": 100 + KPC * knots.imag}
    spurious["color"] = rng.uniform(1.5, 4, 70)
    spurious["magnitude"] += rng.normal(0, 0.02, 70)
    field = scans.field(**{name: np.r_[columns[name], spurious[name]] for name in columns})
    found = pcp.scan(field, progress=False).candidates
    (giant,) = near(found[found["probability"] > 0.5], 100, 100, kpc=7)
    assert giant["kind"] == "bright" and len(near(found[:1], 100, 100, kpc=3)) == 1


@pytest.mark.parametrize("seed", range(2))
def test_a_rich_dwarf_beside_a_giant_is_a_host_with_odds_of_its_own(seed):
    field = scans.field([(80, 100, 300, 5.0), (125, 100, 60, 1.0)], seed=seed)
    scanned = scan_field(field, learning.assess(field).source_model)
    assert not len(scanned.rivals)
    assert KPC * scanned.rich[:, 0] == pytest.approx([80, 125], abs=4)
    assert scanned.rich_log_odds.min() > 0 and np.ptp(scanned.rich_log_odds) > 0


@pytest.mark.parametrize("seed", range(2))
def test_a_wide_host_by_an_edge_is_fitted_whole(seed):
    field = scans.field([(192, 100, 150, 3.5)], seed=seed)
    (host,) = scan_field(field, learning.assess(field).source_model).rich
    assert KPC * host[:2] == pytest.approx([192, 100], abs=4)


def test_shuffled_rows_give_the_same_list():
    field = scans.field([*scans.TWO_HOSTS, (150, 40, 9, 1.2), (40, 160, 8, 1.5)])
    shuffled = only_rows(field, np.random.default_rng(0).permutation(len(field)))
    first, second = (pcp.scan(one, progress=False).candidates for one in (field, shuffled))
    assert np.any(np.abs(first["probability"] - 0.5) < 0.45)
    for row in first[first["probability"] > 0.05]:
        (twin,) = near(second, row["x"], row["y"])
        assert twin["probability"] == pytest.approx(row["probability"], abs=1e-6)


def test_the_aperture_holds_a_hosts_likely_gcs_and_its_ring_predicts_the_rest():
    rng = np.random.default_rng(0)
    points = np.vstack([rng.uniform(0, 100, (2000, 2)), rng.normal((0.5, 50), 0.4, (60, 2))])
    field = pcp.Field(*points.T, unit="kpc", window={"box": [[0, 0], [100, 100]]})
    row = pcp.scan(field, progress=False).candidates[0]
    assert row["aperture_count"] == np.sum(np.hypot(field.x - row["x"], field.y - row["y"]) < 2.28)
    inside = 2.28**2 * (np.pi / 2 + 2 * row["x"] / 2.28)  # the disc is cut by the edge
    assert row["aperture_expected"] == pytest.approx(0.2 * inside, rel=0.35)
