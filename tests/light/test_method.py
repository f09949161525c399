"""The light of planted galaxies, of blank sky, and of things that only look like a galaxy."""

from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from scipy import ndimage, special, stats

import pcpjax as pcp
from pcpjax._light import evidence, fitting
from pcpjax._light.columns import DARK_SHARE, join_evidence, summarise_light
from pcpjax._light.places import place_alone
from pcpjax._light.templates import LOG_BRIGHTNESS_SD
from pcpjax._reading.image_set import read_image_set
from tests.support.images import draw_galaxy, draw_sky, list_places, write_image

REAL = Path(__file__).parents[3] / "shared" / "images"
needs_real = pytest.mark.skipif(not REAL.exists(), reason="needs ../shared/images")


@pytest.fixture
def measure(tmp_path):
    def at_middle(*images, bands="gi", places=None, **options):
        paths = [
            write_image(tmp_path / f"{band}.fits", values, band)
            for band, values in zip(bands, images, strict=False)
        ]
        table = list_places() if places is None else places
        return pcp.measure_light(table, image=paths, distance="75 Mpc", **options)[0]

    return at_middle


def is_near(row, name, truth):
    """Tell whether the truth is within three sds."""
    return abs(row[name] - truth) < 1.5 * (row[f"{name}_high"] - row[f"{name}_low"])


@pytest.mark.parametrize(
    ("magnitude", "radius", "kind"),
    [(21.5, 5.0, "udg"), (19.0, 5.0, "dwarf"), (22.0, 2.5, "dwarf"), (19.5, 10.0, "udg")],
)
def test_a_planted_galaxy_is_measured_and_classed(measure, magnitude, radius, kind):
    row = measure(draw_sky() + draw_galaxy(magnitude, radius))
    mean = magnitude + 2.5 * np.log10(2 * np.pi * 0.8 * radius**2)
    assert (row["light_class"], row["light_flags"]) == (kind, "")
    assert is_near(row, "light_magnitude", magnitude) and is_near(row, "surface_brightness", mean)
    assert is_near(row, "light_radius_arcsec", radius)
    assert row["light_magnitude_high"] - row["light_magnitude_low"] < 0.7
    assert row["light_radius_kpc"] == pytest.approx(0.3636 * row["light_radius_arcsec"], rel=1e-3)


def test_a_udg_is_defined_in_g_and_a_giant_is_no_dwarf(measure):
    image = draw_sky() + draw_galaxy(19.5)  # a mean of 24.75
    assert measure(image, bands="g")["light_class"] == "dwarf"
    assert measure(image, bands="i")["light_class"] == "udg"
    giant = measure(draw_sky() + draw_galaxy(15.0, index=2.0))
    assert (giant["light_class"], giant["light_flags"]) == ("unknown", "giant")
    assert giant["light_magnitude"] == pytest.approx(15.0, abs=0.05)


def test_a_rough_sky_is_noise_and_sets_the_limit(measure):
    rough = [measure(draw_sky(seed, ripples=0.015)) for seed in range(24)]
    assert 0.6 < np.std([row["light_significance"] for row in rough]) < 1.45
    assert sum(row["light_bayes_factor"] > 20 for row in rough) <= 1
    smooth = [measure(draw_sky(seed, ripples=0)) for seed in range(5)]
    limits = [
        np.median([row["surface_brightness_limit"] for row in one]) for one in (rough, smooth)
    ]
    assert limits[1] > limits[0] + 0.5


def test_the_psf_is_taken_out(tmp_path):
    psf = ndimage.gaussian_filter(np.pad([[1.0]], 20), 5.0)
    image = draw_sky() + ndimage.gaussian_filter(draw_galaxy(19.5, 2.0), 5.0)
    paths = [write_image(tmp_path / "a.fits", image), tmp_path / "a_psf.fits"]
    fits.writeto(paths[1], psf)
    places = Table(list_places(), copy=True)
    places["light_radius"] = "2.5 arcsec"
    blurred, sharp = (pcp.measure_light(places, image=given)[0] for given in (paths[:1], paths))
    assert sharp["light_radius_arcsec"] == pytest.approx(2.0, rel=0.04)
    assert blurred["light_radius_arcsec"] > 2.2


def test_bands_give_a_colour_and_light_in_one_alone_is_flagged(measure):
    row = measure(draw_sky(1) + draw_galaxy(21.2), draw_sky(2) + draw_galaxy(20.2))
    assert row["light_bands"] == "g i" and row["light_flags"] == ""
    assert row["light_color"] == pytest.approx(1.0, abs=0.2) and is_near(row, "light_color", 1.0)
    patch = measure(draw_sky(1) + draw_galaxy(21.2), draw_sky(2))
    assert (patch["light_class"], patch["light_flags"]) == ("unknown", "one-band")


def test_bands_add_their_evidence_unless_they_share_their_noise(measure):
    first, second = (draw_sky(seed) + draw_galaxy(21.5) for seed in (1, 2))
    alone = measure(first, bands=["V"])["light_significance"]
    assert measure(first, second, bands=["V", "F555W"])["light_significance"] > 1.15 * alone
    assert measure(first, first, bands=["V", "F555W"])["light_significance"] < 1.1 * alone


def test_halos_edges_and_interlopers_are_flagged(measure):
    hidden = measure(draw_sky() + draw_galaxy(14.0, 3.0, (175, 150)))
    assert (hidden["light_class"], hidden["light_flags"]) == ("unknown", "masked")
    halo = measure(draw_sky() + draw_galaxy(17.0, 14.0, (225, 190), index=2.0))
    assert "halo" in halo["light_flags"] and halo["light_class"] == "unknown"
    edge = measure(draw_sky() + draw_galaxy(20.5, centre=(20, 150)), places=list_places((20, 150)))
    assert edge["light_flags"] == "edge" and is_near(edge, "light_magnitude", 20.5)
    behind = measure(draw_sky() + draw_galaxy(22.5, 0.9))
    assert behind["light_bayes_factor"] < 20 and behind["light_class"] == "unknown"


def test_a_nucleated_dwarf_is_measured_and_a_bright_star_is_no_dwarf(measure):
    squares = np.sum((np.indices((300, 300)) - 150.0) ** 2, axis=0)
    dwarf = measure(draw_sky() + 10 * np.exp(-squares / 4.5) + draw_galaxy(19.0))
    assert dwarf["light_class"] == "dwarf"
    assert dwarf["light_magnitude"] == pytest.approx(19.0, abs=0.1)
    star = measure(draw_sky() + 3e4 * (1 + squares / 9) ** -2.5)
    assert star["light_class"] == "unknown" and star["light_flags"] in ("compact", "masked")


@pytest.mark.parametrize("value", [0.0, 7.0, np.nan])
def test_a_blank_cutout_or_a_place_off_the_image_is_unknown(measure, value):
    for row in (
        measure(np.full((300, 300), value)),
        measure(draw_sky(), places=list_places((5000, 150))),
    ):
        assert (row["light_class"], row["light_flags"]) == ("unknown", "no-data")
        assert np.isnan(row["light_bayes_factor"])


def test_dark_needs_a_limit_that_rules_out_an_ordinary_dwarf(tmp_path):
    images = read_image_set([write_image(tmp_path / "a.fits", draw_sky())], {})
    place = place_alone(dict(list_places()[0]), None, 75e3)
    places = [place._replace(gc_counts=counts) for counts in ((25, 30, 35), (0, 0.5, 2), None)]
    rows = list(map(summarise_light, fitting.fit_places(places, images)))
    assert [row["light_class"] for row in rows] == ["dark", "unknown", "unknown"]
    assert rows[0]["gc_light_fraction_low"] > 0.5


def test_a_batch_gives_what_its_places_give_alone(tmp_path, monkeypatch):
    path = write_image(tmp_path / "a.fits", draw_sky() + draw_galaxy(21.0))
    places = list_places((150, 150), (60, 220), (9000, 0), (230, 70))
    alone = pcp.measure_light(places, image=path)
    monkeypatch.setattr(fitting, "_choose_batch_size", lambda: 2)
    batched = pcp.measure_light(places, image=path)
    assert np.allclose(alone["light_magnitude"], batched["light_magnitude"], 0, 0.03, True)


@pytest.mark.parametrize(("flux", "error"), [(5.0, 0.01), (0.2, 0.1), (-0.3, 0.1), (1.0, 100.0)])
def test_the_sum_over_flux_is_its_integral(flux, error):
    shifts = evidence._draw(7)[2]
    _, logs = evidence._sum_flux(*(jnp.full(len(shifts), one) for one in (flux, error)), shifts)
    grid, step = np.linspace(-8, 8, 400_001, retstep=True)
    values = stats.norm.logpdf(grid) - ((np.exp(LOG_BRIGHTNESS_SD * grid) - flux) / error) ** 2 / 2
    found = special.logsumexp(np.asarray(logs)) - np.log(len(shifts))
    assert found == pytest.approx(special.logsumexp(values) + np.log(step), abs=0.02)


def test_no_light_costs_a_host_no_more_than_the_dark_share():
    joint = join_evidence(np.array([0.5, 0.5, 0.5, 1.0]), np.array([0.0, 1.0, 1e30, 0.0]))
    assert joint == pytest.approx([DARK_SHARE / (1 + DARK_SHARE), 0.5, 0.989, 1.0], abs=0.002)


@needs_real
def test_the_real_dwarf_agrees_with_imfit():
    (row,) = pcp.measure_light(
        Table({"x": [181.0], "y": [179.0]}),
        image=REAL / "hsc_lsb_dwarf_i.fits",
        zero_point=27,
        pixel_scale=0.168,
    )
    assert row["light_magnitude"] == pytest.approx(20.31, abs=0.15)
    assert 37.2 < row["light_radius_arcsec"] / 0.168 < 40.8


@needs_real
def test_the_real_patch_in_one_band_is_flagged():
    paths = sorted(REAL.glob("jwst_*"))
    ra, dec = WCS(fits.getheader(paths[0])).pixel_to_world_values([290], [590])
    (row,) = pcp.measure_light(Table({"ra": ra, "dec": dec}), image=paths)
    assert "one-band" in row["light_flags"] and row["light_bands"] == "F115W F444W"
