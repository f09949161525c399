"""Where a catalogue contradicts the sky model, so that its result cannot be trusted."""

import numpy as np
from scipy import special, stats

from pcpjax._field.field import Field, only_rows, order_by_position, replace, typical_udg_radius
from pcpjax._field.photometry import expected_turnover
from pcpjax._learning.groups import find_groups
from pcpjax._learning.photometry_learning import Learned
from pcpjax._notice import Notice
from pcpjax._photometry.locus import Locus
from pcpjax._photometry.locus_fit import BOUND
from pcpjax._sky import priors

_TURNOVER_TOLERANCE, _LEAST_SHARE = 1.1, 0.03  # a mix-up of AB and Vega is less than the first
_LEAST_INFORMATION, _FEWEST_TO_JUDGE = 0.05, 100  # in nats for each GC; and sources
_SHARPEST_ARCSEC = 0.1  # no telescope tells apart the GCs within a smaller radius
_SCRAMBLE_KPC, _LEAST_CHANCE = 12.0, 0.01


def doubt(code: str, text: str) -> Notice:
    return Notice(text, code, "warning")


def check_scale(field: Field) -> list[Notice]:
    """Return a warning if a galaxy would be wider than the field, or too small to resolve."""
    radius, arcsec = typical_udg_radius(field), field.frame.arcsec_per_unit
    if not field.kpc_per_unit:
        return []
    if field.window.area < radius**2:
        side = np.sqrt(field.window.area) * field.kpc_per_unit
        said = f"the field is {side:.2g} kpc wide, which is less than one galaxy"
    elif arcsec and radius * arcsec < 3 * _SHARPEST_ARCSEC:
        said = f"a galaxy's radius is {radius * arcsec:.2g} arcsec, too small to tell its GCs apart"
    else:
        return []
    return [doubt("field-size", f"At this distance {said}. Check the distance and its unit.")]


def check_photometry(learned: Learned) -> list[Notice]:
    return [
        *_check_distance(learned),
        *_check_locus(learned),
        *_check_weights(learned),
        *_check_bounds(learned),
        *_check_scramble(learned),
    ]


def _check_distance(learned: Learned) -> list[Notice]:
    model, field = learned.model, learned.sample.field
    turnover, share = model.luminosity.turnover, model.share(np.zeros(1)).item()
    off, doubts = turnover - (expected_turnover(field) or turnover), []
    if abs(off) > _TURNOVER_TOLERANCE:
        text = (
            f"The GCs' turnover is {abs(off):.1f} mag {'fainter' if off > 0 else 'brighter'} than "
            f"expected, as if they were {10 ** (off / 5):.2g} times as far away. "
            "Check the distance, the band and the zero point: sizes and chances rest on them."
        )
        doubts.append(doubt("turnover", text))
    if share < _LEAST_SHARE:
        text = (
            f"At this distance the catalogue's magnitudes reach only {share:.1%} of the GCs, so "
            "its chances and totals are guesses. Check the distance and the band."
        )
        doubts.append(doubt("depth", text))
    return doubts


def _check_locus(learned: Learned) -> list[Notice]:
    if learned.sample.field.photometry.band_shifts:
        return []
    return [
        doubt(
            "locus",
            f"The GCs are {abs(shift):.2f} mag "
            + (
                f"{'redder' if shift > 0 else 'bluer'} than the spectra"
                if band == "color"
                else f"{'fainter' if shift > 0 else 'brighter'} in {band} than the spectra and the "
                "other bands imply"
            )
            + ". Check the zero points, the extinction, and whether each band is AB or Vega.",
        )
        for band, shift in learned.model.band_shifts().items()
        if abs(shift) > priors.LARGE_SHIFT
    ]


def _check_weights(learned: Learned) -> list[Notice]:
    """The mean of w log w is the Kullback-Leibler divergence of g from f."""
    field, weights = learned.sample.field, learned.found.weights
    information = np.mean(special.xlogy(weights, weights) - weights + 1)
    if information > _LEAST_INFORMATION or len(field) < _FEWEST_TO_JUDGE or priors.is_vetted(field):
        return []
    text = (
        "The photometry hardly tells one source from another, so any clump of them passes for a "
        "galaxy. Give more bands or features, or a list that was not cut. If every source is a GC, "
        "state contaminant_count = 0 under [priors]."
    )
    return [doubt("weights", text)]


def _check_bounds(learned: Learned) -> list[Notice]:
    axes = learned.model.axes.each
    latent = Locus.unpack(learned.sample.prior.latent(learned.fit.values), len(axes))
    names = [*(axis.name for axis in axes), "the reference band"]
    values = {f"scatter in {n}": own for n, own in zip(names, latent.log_scatters, strict=True)}
    values |= {
        "gap between the blue and the red mode": latent.log_stretch,
        "true errors over the stated ones": latent.log_error_scale,
        "luminosity function's width": latent.log_width,
    }
    return [
        doubt(
            "bound",
            f"The GCs' {name} came out as {'large' if value > 0 else 'small'} as the model allows, "
            "so what was learned from may not be GCs. Check the distance, bands and errors.",
        )
        for name, value in values.items()
        if abs(value) > 0.99 * BOUND
    ]


def _check_scramble(learned: Learned) -> list[Notice]:
    """Scan a copy without the rich hosts' members, in which all else is moved by a map's scale."""
    chances = learned.found.chances
    likely = chances[chances > 0.5]
    promised = np.sum(1 - likely) + 0.5
    if stats.poisson.sf(len(likely) - 1, promised) > _LEAST_CHANCE:
        return []  # even a copy with as many as the real list would prove nothing
    field, claims = learned.sample.field, np.zeros(len(learned.sample.field))
    for group in (group for group in learned.found.groups if group.is_rich):
        claims[group.rows] += group.chances
    copy = find_groups(
        scramble(only_rows(field, np.flatnonzero(claims < 0.5))),
        learned.model,
        learned.found._replace(clusters=[]),
    )
    found = int(np.sum(copy.chances > 0.5))
    if stats.poisson.sf(found - 1, promised) > _LEAST_CHANCE:
        return []
    text = (
        f"A scrambled copy of the catalogue, which holds no faint galaxy, gives {found} candidates "
        f"above 0.5. The real one gives about {len(likely)}, and promises that {promised:.0f} are "
        "false. So the probabilities are too high. Check the distance and the footprint."
    )
    return [doubt("scramble", text)]


def scramble(field: Field) -> Field:
    """Move each source by a random walk that stays in the window, and so keeps an even sky even."""
    rng, order = np.random.default_rng(0), np.argsort(order_by_position(field))
    places, steps = np.array([field.x, field.y]), 8
    for _ in range(steps):
        step = rng.normal(
            0, _SCRAMBLE_KPC * priors.kiloparsec(field) / np.sqrt(steps), places.shape
        )
        moved = places + step[:, order]
        places = np.where(field.window.contains(*moved), moved, places)
    return replace(field, x=places[0], y=places[1], galaxies=())
