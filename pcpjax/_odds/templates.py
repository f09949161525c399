"""Hosts, or clumps of contaminants, around the origin, as a weighted sample of their prior."""

from functools import cache
from typing import NamedTuple

import jax
import numpy as np
from scipy import special

from pcpjax._odds.region import Region
from pcpjax._photometry import distance
from pcpjax._process.leaf import Leaf
from pcpjax._process.sersic import Profile
from pcpjax._sky.hosts import OFFSETS, Host, profile_of, slot_host
from pcpjax._sky.priors import FieldPriors

_TRAITS = 7  # richness, radius, index, e1, e2, turnover offset and redness
# Richness and radius are drawn from these normals, which favour the hosts that can be seen.
_TILTED_MEANS, _TILTED_SDS = np.array([[0.45], [-0.3]]), np.array([[1.05], [1.1]])
# A centre is drawn as close as its GCs would fix it, as they would lie, or anywhere in the disc.
_CENTRE_SHARES = np.array([0.5, 0.3, 0.2])
_ROUGH_RICHNESS, _ROUGH_RADII = np.array([-0.4, 0.4, 1.2, 2.0]), np.array([-2.0, -1.0, 0.0, 1.0])
_ROUGH_SHELL = 0.8  # in log distance


class Templates(NamedTuple):
    """Each field has one value for each template.

    Attributes:
        profile: Its `count` is what the catalogue would hold at the field's own turnover.
        seen: What it would hold at the template's turnover, in an endless window.
        log_weight: Weighted by this, a sum over the templates is the integral over their centres
            of a mean over their prior.
        latent: (template, trait): the traits as standard normal values.
        log_distance: As in `distance`. `host` and `profile` are as they look from here.
    """

    host: Host
    profile: Profile
    seen: Leaf
    log_weight: Leaf
    latent: Leaf = None
    log_distance: Leaf = None

    def part(self, rows: slice | np.ndarray) -> "Templates":
        return jax.tree.map(lambda column: column[rows], self)


def draw_templates(region: Region, stated: FieldPriors, number: int, is_clump: bool) -> Templates:
    """Draw quasi-random templates. Any first 2^k of them are a sample too, if weighted up."""
    normal = normal_points(number)
    log_distance = np.zeros(number)
    if half := distance.half_range(region.field):
        normal = normal_points(number, len(normal) + 1)
        log_distance, normal = half * (2 * special.ndtr(normal[0]) - 1), normal[1:]
    latent = np.vstack([_TILTED_MEANS + _TILTED_SDS * normal[:2], normal[2:_TRAITS]])
    log_weight = np.sum((normal[:2] ** 2 - latent[:2] ** 2) / 2 + np.log(_TILTED_SDS), axis=0)
    made = _from_latent(region, stated, latent, log_distance, is_clump)
    radius = made.host.radius
    anywhere = np.full(number, 0.9 * region.disc)
    sds = np.stack([1.1 * centre_error(made), np.hypot(radius, region.disc / 4), anywhere])
    chosen = np.searchsorted(np.cumsum(_CENTRE_SHARES), special.ndtr(normal[-1]))
    x, y = sds[chosen, np.arange(number)] * normal[_TRAITS:-1]
    density = _CENTRE_SHARES @ (np.exp(-(x**2 + y**2) / (2 * sds**2)) / (2 * np.pi * sds**2))
    return made._replace(
        host=made.host._replace(x=x, y=y),
        profile=made.profile._replace(x=x, y=y),
        log_weight=log_weight - np.log(number * density),
    )


def centred(templates: Templates) -> Templates:
    """Return the templates at the origin, weighted so that their sum is a mean over the prior."""
    latent, origin = templates.latent.T[:2], np.zeros(len(templates.seen))
    log_weight = np.sum(((latent - _TILTED_MEANS) / _TILTED_SDS) ** 2 - latent**2, axis=0) / 2
    return templates._replace(
        host=templates.host._replace(x=origin, y=origin),
        profile=templates.profile._replace(x=origin, y=origin),
        log_weight=special.log_softmax(log_weight),
    )


def rough_templates(region: Region, stated: FieldPriors, is_clump: bool) -> Templates:
    """Return a few round templates at the origin.

    Each stands for all the centres within its error.
    """
    half = distance.half_range(region.field)
    shells = max(int(np.ceil(2 * half / _ROUGH_SHELL)), 1)
    middles = half * ((2 * np.arange(shells) + 1) / shells - 1)
    *sizes, log_distance = np.reshape(np.meshgrid(_ROUGH_RICHNESS, _ROUGH_RADII, middles), (3, -1))
    latent = np.vstack([sizes, np.zeros((_TRAITS - 2, len(log_distance)))])
    made = _from_latent(region, stated, latent, log_distance, is_clump)
    cell = np.diff(_ROUGH_RICHNESS)[0] * np.diff(_ROUGH_RADII)[0] / shells
    log_prior = np.log(cell / (2 * np.pi)) - np.sum(latent**2, axis=0) / 2
    return made._replace(log_weight=log_prior + np.log(2 * np.pi * centre_error(made) ** 2))


def disc_radii(disc: float, log_distance: np.ndarray) -> np.ndarray:
    """Return a candidate's disc radius at each distance, as far as a seed's territory goes."""
    return disc * np.exp(-log_distance).clip(max=2.0)


def centre_error(templates: Templates) -> np.ndarray:
    """Return about how well a template's own sources would fix its centre, along each axis."""
    return np.hypot(templates.host.radius / np.sqrt(templates.seen + 1), 0.15)


def _from_latent(
    region: Region,
    stated: FieldPriors,
    latent: np.ndarray,
    log_distance: np.ndarray,
    is_clump: bool,
) -> Templates:
    shares, nothing = special.ndtr(latent), np.zeros(latent.shape[1])
    pairs = zip(stated.traits.values(), shares, strict=False)
    slots = np.column_stack(
        [nothing, nothing, *(prior.quantile(own) for prior, own in pairs), nothing]
    )
    host = slot_host(slots, stated.log_counts, np.array(is_clump), np)
    host = host._replace(
        radius=host.radius / region.kpc / np.exp(log_distance),
        turnover_offset=host.turnover_offset + distance.modulus_offset(region.field, log_distance),
    )
    if is_clump:
        host = host._replace(turnover_offset=nothing, redness=nothing)
        return Templates(host, profile_of(host, np), host.total, nothing, latent.T, log_distance)
    log_gain, red_gain, log_rescaling = (
        np.interp(host.turnover_offset, OFFSETS, table) for table in region.share_tables
    )
    red, usual = special.expit(region.source_model.log_red_odds + np.array([host.redness, nothing]))
    seen = host.total * region.share * np.exp(log_gain) * (1 + (red - usual) * red_gain)
    profile = profile_of(host, np)._replace(count=host.total * region.share * np.exp(log_rescaling))
    return Templates(host, profile, seen, nothing, latent.T, log_distance)


@cache
def normal_points(number: int, coordinates: int = _TRAITS + 3) -> np.ndarray:
    """Return standard normal values as (coordinate, point), from Sobol's sequence.

    Its scrambling is fixed, as a scan has no seed.
    """
    from scipy.stats import qmc

    return special.ndtri(qmc.Sobol(coordinates, seed=0).random(number).T.clip(1e-9, 1 - 1e-9))
