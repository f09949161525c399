"""Bright galaxies, which are never born and never die: those declared, and the richest found."""

from collections.abc import Sequence
from itertools import chain, repeat
from typing import NamedTuple

import numpy as np
import shapely

from pcpjax._field.field import Field
from pcpjax._field.objects import (
    Galaxy,
    is_measured,
    is_stated,
    stated_half_number_radius,
    stated_total,
)
from pcpjax._field.priors import Fixed, LogNormal, Normal, Prior, prior_around
from pcpjax._process.leaf import Leaf
from pcpjax._sky import priors
from pcpjax._sky.hosts import (
    GALAXY,
    MOTION,
    ellipticity,
    index_growth,
    radius_growth,
    usual_redness,
)
from pcpjax._sky.source_model import SourceModel

_DECLARED_PLACE_KPC = 0.3


class Anchors(NamedTuple):
    """What is fixed of each galaxy.

    Attributes:
        present: False for the padding, which comes last and has no GCs.
        in_window: Its `count` is of its GCs in the catalogue. The data pin that down however large
            the galaxy is, whereas its total, radius and index lie along a thin curved ridge.
        scale, floor: Otherwise its total is `scale` times the excess of `count` over `floor`.
    """

    x: Leaf
    y: Leaf
    present: Leaf
    in_window: Leaf
    scale: Leaf
    floor: Leaf


class InitialHost(NamedTuple):
    """A first fit of a galaxy, on which the wide priors of what was not declared are centred.

    Attributes:
        seen, total: Its GCs in the catalogue, and in all.
        probability: That it is a host, by its marginal likelihood.
        mix: The share of its members that are of each of the catalogue's classes.
    """

    x: float
    y: float
    seen: float
    total: float
    probability: float = 1.0
    mix: tuple[float, ...] = ()


class GalaxyPrior(NamedTuple):
    priors: dict[str, Prior]
    anchor: Anchors


def guess_initial_hosts(field: Field, gc_chances: np.ndarray) -> list[InitialHost]:
    """Guess the declared galaxies' GC systems, before any fit."""
    near = 5 * priors.kiloparsec(field)
    return [
        InitialHost(
            one.x,
            one.y,
            max(float(gc_chances[np.hypot(field.x - one.x, field.y - one.y) < near].sum()), 5.0),
            10.0 if is_measured(one) else stated_total(one) or 200.0,
        )
        for one in field.galaxies
    ]


def recentre_host(
    galaxy: Galaxy | None, x: float, y: float, seen: float, total: float
) -> InitialHost:
    """Return what to centre a host's priors on after a fit.

    `galaxy` is None if it was not declared.
    """
    least = 30.0 if galaxy and not is_measured(galaxy) else 7.0
    total = min(max(float(total), least), priors.TOTAL_COUNT.high)
    return InitialHost(float(x), float(y), max(float(seen), 3.0), total)


def galaxy_prior(
    field: Field, galaxy: Galaxy | None, initial: InitialHost, source_model: SourceModel
) -> GalaxyPrior:
    if galaxy is None:
        return _found(initial, source_model, priors.kiloparsec(field))
    return (_measured if is_measured(galaxy) else _declared)(galaxy, initial, field, source_model)


def galaxy_priors(
    field: Field, initial_hosts: Sequence[InitialHost], source_model: SourceModel
) -> list[GalaxyPrior]:
    """Return the priors of the declared galaxies, and then of each further guess."""
    declared = chain(field.galaxies, repeat(None))
    pairs = zip(declared, initial_hosts, strict=False)
    return [galaxy_prior(field, galaxy, initial, source_model) for galaxy, initial in pairs]


def _found(initial: InitialHost, source_model: SourceModel, kpc: float) -> GalaxyPrior:
    radius = priors.RADIUS_KPC * kpc * radius_growth(initial.total)
    radius_log_sd = 0.6
    if priors.is_sparse(source_model):  # its total may be many times what it seems
        radius, radius_log_sd = (
            priors.RADIUS_KPC * kpc * radius_growth(priors.SPARSE_TOTAL * initial.total),
            0.8,
        )
    place = Normal(0.0, max(kpc, 0.3 * radius))
    held = {
        "x_shift": place,
        "y_shift": place,
        "count": LogNormal(initial.seen, 0.7),
        "half_number_radius": LogNormal(radius, radius_log_sd),
        "index": LogNormal(priors.INDEX.median * index_growth(initial.total), 0.35),
        "e1": priors.ELLIPTICITY,
        "e2": priors.ELLIPTICITY,
        "turnover_offset": priors.turnover_offset(source_model),
        "redness": priors.redness(source_model, usual_redness(initial.total)),
        "core_radius": LogNormal(priors.CORE[0] * radius, priors.CORE[1]),
    } | priors.motion_priors(source_model, initial.total)
    return GalaxyPrior(held, Anchors(initial.x, initial.y, True, True, 1.0, 0.0))


def _declared(
    galaxy: Galaxy, initial: InitialHost, field: Field, source_model: SourceModel
) -> GalaxyPrior:
    """Return a declared galaxy's priors, which are wide enough for the data to overrule."""
    kpc = priors.kiloparsec(field)
    held, anchor = _found(initial, source_model, kpc)
    anchor = anchor._replace(x=galaxy.x, y=galaxy.y, in_window=False)
    held["x_shift"] = held["y_shift"] = Normal(0.0, _DECLARED_PLACE_KPC * kpc)
    if (total := stated_total(galaxy)) is not None:
        held["count"] = LogNormal(total, 0.9)
    elif galaxy.count is not None:
        held["count"] = prior_around("count", galaxy.count, 0.7)
        anchor = anchor._replace(scale=1 / source_model.share(np.zeros(1)).item())
    elif field.window.search_area.buffer(2 * kpc).contains(shapely.Point(galaxy.x, galaxy.y)):
        held["count"], anchor = LogNormal(initial.seen, 1.5), anchor._replace(in_window=True)
    else:
        held["count"] = LogNormal(initial.total, 1.5)
    if (radius := stated_half_number_radius(galaxy)) is not None:
        held["half_number_radius"] = LogNormal(radius * np.sqrt(galaxy.axis_ratio), 0.5)
    if is_stated(galaxy, "index"):
        held["index"] = prior_around("index", galaxy.index, 0.35)
    return GalaxyPrior(held | _stated_shape(galaxy), anchor)


def _measured(
    galaxy: Galaxy, initial: InitialHost, field: Field, source_model: SourceModel
) -> GalaxyPrior:
    """Return a measured galaxy's priors.

    They ignore its luminosity, as the user is asking how many GCs go with that.
    """
    kpc = priors.kiloparsec(field)
    held = _found(initial, source_model, kpc).priors | {"count": priors.KNOWN_COUNT}
    held["x_shift"] = held["y_shift"] = Normal(0.0, _DECLARED_PLACE_KPC * kpc)
    if galaxy.light_radius:
        # The GCs of giants reach three times as far as their light, and those of dwarfs do not.
        ratio = priors.KNOWN_OVER_LIGHT_RADIUS * np.clip(initial.total / 30, 1, 10) ** 0.5
        radius = ratio * galaxy.light_radius * np.sqrt(galaxy.axis_ratio)
        held["half_number_radius"] = LogNormal(radius, priors.RADIUS_LOG_SD)
    anchor = Anchors(galaxy.x, galaxy.y, True, False, 1.0, priors.KNOWN_FLOOR)
    return GalaxyPrior(held | _stated_shape(galaxy), anchor)


def _stated_shape(galaxy: Galaxy) -> dict[str, Prior]:
    if not is_stated(galaxy, "axis_ratio"):
        return {}
    e1, e2 = ellipticity(galaxy.axis_ratio, galaxy.angle)
    return {"e1": Normal(e1, 0.15), "e2": Normal(e2, 0.15)}


def padding(length: float) -> GalaxyPrior:
    held: dict[str, Prior] = dict.fromkeys(GALAXY.names, Fixed(0.0))
    held |= {"half_number_radius": Fixed(length), "index": Fixed(1.0), "e1": Fixed(0.1)}
    held |= dict.fromkeys(MOTION, Fixed(1.0))
    return GalaxyPrior(held, Anchors(0.0, 0.0, False, False, 1.0, 0.0))
