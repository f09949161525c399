"""A catalogue's photometry is learned in turns: scan for hosts, and fit the locus to them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely

from pcpjax._field.field import Field, only_rows, order_by_position
from pcpjax._field.field import replace as changed
from pcpjax._geometry.window import Window
from pcpjax._learning.groups import Groups, find_groups
from pcpjax._photometry import distance
from pcpjax._photometry.locus_fit import LocusFit
from pcpjax._photometry.locus_posterior import LocusPrior
from pcpjax._photometry.model import Mixture
from pcpjax._photometry.sample import Sample
from pcpjax._photometry.selection import Selection
from pcpjax._sky.velocities import VelocityField

_MOST_SCANNED, _MOST_TURNS = 100_000, 4
_SETTLED = 3.0  # the χ² of a turn's step, by the locus's own errors


class Learned(NamedTuple):
    """The model, with the last fit and the last scan that it came from."""

    model: Mixture
    sample: Sample
    fit: LocusFit
    found: Groups


class Shared(NamedTuple):
    """What other fields in the same bands say of a field's locus, and any scan of it so far."""

    prior: LocusPrior
    sample: Sample | None = None
    found: Groups | None = None


def learn_photometry(
    whole: Field, selection: Selection, velocities: VelocityField | None, shared: Shared | None
) -> Learned:
    """Take turns until the locus moves by no more than its error."""
    sample = shared.sample if shared and shared.sample else take_sample(whole, selection)
    field, found = sample.field, shared.found if shared else None
    rivals = [shared.prior, sample.prior] if shared else [sample.prior]
    groups, weights = (found.groups, found.weights) if found else ([], np.ones(len(field)))
    fit, held_out = sample.fit_locus(groups, weights, rivals)
    is_known = found is not None and fit.prior is not sample.prior  # its own hosts have agreed
    for _ in range(_MOST_TURNS):
        model, before = replace(sample.fit_mixture(fit), velocities=velocities), fit.values
        sample = sample.level(model)
        found = find_groups(field, sample.with_locus(model, fit, held_out), found)
        if is_known:
            break
        fit, held_out = sample.fit_locus(found.groups, found.weights, rivals, fit)
        step = fit.latent - fit.prior.latent(before)
        if step @ np.linalg.solve(fit.covariance, step) < _SETTLED:
            break
    assert found
    fit, held_out = sample.fit_locus(found.groups, found.weights, [fit.prior], fit, is_last=True)
    model, scale = sample.with_locus(model, fit, held_out), len(whole) / len(field)
    model = replace(
        model,
        gcs=model.gcs * scale,
        contaminants=model.contaminants * scale,
        clump_rates=tuple(model.clump_rates * found.clump_gains),
    )
    return Learned(model, sample, fit, found)


def take_sample(whole: Field, selection: Selection) -> Sample:
    """Return the sources to learn from, with their classes."""
    field = _part_to_scan(only_rows(whole, order_by_position(whole)))
    return Sample(field, replace(selection, colors=None), distance.modulus_sd(field))


def _part_to_scan(field: Field) -> Field:
    """Return the square around its most crowded place that holds `_MOST_SCANNED` sources."""
    if len(field) <= 1.2 * _MOST_SCANNED:
        return field
    counts, xs, ys = np.histogram2d(field.x, field.y, int(2 * np.sqrt(len(field) / _MOST_SCANNED)))
    column, row = np.unravel_index(np.argmax(counts), counts.shape)
    x, y = xs[column : column + 2].mean(), ys[row : row + 2].mean()
    away = np.maximum(np.abs(field.x - x), np.abs(field.y - y))
    half = np.partition(away, _MOST_SCANNED)[_MOST_SCANNED]
    inside = field.window.shape & shapely.box(x - half, y - half, x + half, y + half)
    pieces = [piece for piece in shapely.get_parts(inside) if piece.area > 0]
    rows, window = np.flatnonzero(away < half), Window(shapely.MultiPolygon(pieces))
    return changed(
        only_rows(field, rows),
        ids=None,
        window=window,
        galaxies=tuple(one for one in field.galaxies if window.contains(one.x, one.y)),
        priors={name: prior for name, prior in field.priors.items() if name.startswith("udg_")},
    )
