"""The scan's odds against the same integral by brute force, written from the manual."""

from functools import cache

import numpy as np
import pytest
from scipy import special, stats

import pcpjax as pcp
from pcpjax._models.sky import mock
from pcpjax._odds import kernel, weighing
from pcpjax._odds.region import Region
from pcpjax._sky import priors

SIDE, DISC, REST = 80.0, 2.28, 0.12
PLACES = {"in the open": (40.0, 40.0), "at an edge": (0.6, 40.0)}
OFFSETS = np.array([[0.2, 0.1], [1.1, -0.6], [-0.3, 0.9], [0.6, 1.5], [1.9, 0.8], [4.0, -3.0]])
FROM_TURNOVER = np.array([-2.6, -2.1, -1.7, -2.3, -1.0, -1.5])
FROM_BLUE = np.array([0.03, -0.1, 0.06, 0.0, -0.04, 0.3])
TOLERANCE = 0.12  # in the log; each side has a Monte Carlo error of about 0.04


def region_at(place):
    frame = {
        "window": {"box": [[0, 0], [SIDE, SIDE]]},
        "unit": "kpc",
        "distance": "75 Mpc",
        "photometry": {"band": "F814W", "color_bands": ["F475W", "F814W"]},
    }
    photometry = mock.typical_photometry(pcp.Field([], [], **frame), 0.5, 100, 100)
    gcs = photometry.clusters
    marks = {"magnitude": gcs.turnover + FROM_TURNOVER, "color": gcs.blue + FROM_BLUE}
    errors = {"magnitude_error": np.full(6, 0.05), "color_error": np.full(6, 0.05)}
    return Region(pcp.Field(*(OFFSETS + place).T, **marks, **errors, **frame), photometry)


@cache
def by_brute_force(where, number=120_000):
    """log ∫ dc E[exp(-mass) Π (1 + intensity / rest)], over the disc's part in the window."""
    rng, place = np.random.default_rng(0), PLACES[where]
    photometry = region_at(place).source_model
    centre = place[0] + DISC * np.sqrt(rng.random(number)) * np.exp(2j * np.pi * rng.random(number))
    total = stats.fisk(1.3, scale=7).ppf(rng.random(number)).clip(max=2e4)
    radius = rng.lognormal(np.log(1.6), 0.5, number)
    radius *= (total / 10) ** 0.15 * ((300 + total) / 310) ** 0.55
    index = (rng.lognormal(0, 0.4, number) * ((100 + total) / 110) ** 0.2).clip(0.3, 8)
    shear = rng.normal(0, 0.22, (number, 2)) @ [1, 1j]
    stretch, turn = np.exp(np.abs(shear) / 2), np.exp(0.5j * np.angle(shear))
    offset = rng.normal(0, 0.3, number)
    red = special.expit(special.logit(0.25) + rng.normal(0.25 * np.log(total / 300), 1))
    depth = special.gammaincinv(2 * index, 0.5)

    apart = (place[0] + OFFSETS @ [1, 1j] - centre[:, None]).T / turn
    distance = np.hypot(apart.real / stretch, apart.imag * stretch) / radius
    density = np.exp(-depth * distance ** (1 / index)) * depth ** (2 * index)
    density /= 2 * np.pi * index * special.gamma(2 * index) * radius**2

    def brightness(shift):
        return stats.norm.pdf(FROM_TURNOVER[:, None], shift, np.hypot(1.15, 0.05))

    def color(share):
        blue = stats.norm.pdf(FROM_BLUE[:, None], 0, np.hypot(0.09, 0.05))
        return blue + share * (
            stats.norm.pdf(FROM_BLUE[:, None], 0.35, np.hypot(0.13, 0.05)) - blue
        )

    shifts = np.linspace(-2, 2, 81)
    shares = photometry.share(shifts)[:, 0]
    intensity = total * shares[40] * density * brightness(offset) * color(red)
    intensity /= brightness(0.0) * color(0.25)
    # The share beyond the edge x = 0: of a ring of radius r at a distance d, arccos(d / r) / π.
    rings = np.array([special.gammaincinv(2 * n, (np.arange(48) + 0.5) / 48) for n in INDICES])
    rings = (rings[np.searchsorted(INDICES, index)].T / depth) ** index * radius
    rings *= np.hypot(stretch * turn.real, turn.imag / stretch)
    inside = 1 - np.arccos(np.clip(centre.real / rings, -1, 1)).mean(axis=0) / np.pi
    mass = total * np.interp(offset, shifts, shares) * inside
    ratio = np.exp(np.log1p(intensity / REST).sum(axis=0) - mass) * (centre.real > 0)
    return np.log(np.pi * DISC**2 * ratio.mean())


INDICES = np.geomspace(0.3, 8.01, 1200)


def weigh(region, where, number):
    stated = priors.field_priors(region.field, region.source_model, has_giant=False)
    weigher = weighing.Weigher(region, stated, number, is_clump=False)
    patches, no_rivals = weigher.patches(np.array([PLACES[where]])), np.empty((1, 0, 2))
    odds = weigher.odds(patches, np.full(patches.rows.shape, REST), no_rivals, number)
    return (odds.log_odds + np.log(odds.in_disc)).item(), odds.effective.item() ** -0.5


def by_the_scan(region, where):
    return weigh(region, where, 32_768)[0]


@pytest.mark.parametrize("where", PLACES)
def test_the_odds_are_those_of_the_integral(where):
    found = by_the_scan(region_at(PLACES[where]), where)
    assert found == pytest.approx(by_brute_force(where), abs=TOLERANCE)


@pytest.mark.parametrize("where", PLACES)
def test_with_the_usual_templates_they_are_within_their_stated_error(where):
    found, error = weigh(region_at(PLACES[where]), where, 4096)
    assert abs(found - by_brute_force(where)) < 2 * error < 0.35


def changing_templates(change):
    def plant(monkeypatch, _):
        draw = weighing.draw_templates
        monkeypatch.setattr(weighing, "draw_templates", lambda *given: change(draw(*given)))

    return plant


def dropping(name):
    def plant(_, region):
        region.weights = region.weights._replace(**{name: np.zeros(len(region))})

    return plant


def endless_window(monkeypatch, _):
    monkeypatch.setattr(weighing.Weigher, "_exposure", lambda *_: np.ones((1, len(kernel.NODES))))


def centres_outside_the_window(monkeypatch, _):
    def everywhere(_, places, rivals, centres):
        return np.ones((len(places), len(centres)), bool)

    monkeypatch.setattr(weighing.Weigher, "_in_territory", everywhere)


BUGS = {
    "the mass counts unseen GCs": changing_templates(lambda t: t._replace(seen=t.host.total)),
    "the intensity counts unseen GCs": changing_templates(
        lambda t: t._replace(profile=t.profile._replace(count=t.host.total))
    ),
    "the templates are not weighted": changing_templates(
        lambda t: t._replace(log_weight=np.full_like(t.seen, np.log(np.exp(t.log_weight).mean())))
    ),
    "no luminosity function": dropping("slope"),
    "no colours": dropping("redness"),
    "no edge in the mass": endless_window,
    "no edge in the centres": centres_outside_the_window,
}


@pytest.mark.parametrize("bug", BUGS)
def test_a_wrong_term_shows(bug, monkeypatch):
    where = "at an edge"
    expected, region = by_brute_force(where), region_at(PLACES[where])
    BUGS[bug](monkeypatch, region)
    assert abs(by_the_scan(region, where) - expected) > TOLERANCE
