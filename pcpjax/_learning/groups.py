"""A quick scan for the likely hosts and their members, and for the rate of each kind of clump."""

from typing import NamedTuple

import numpy as np
from scipy import special

from pcpjax._field.field import Field
from pcpjax._geometry.spacing import keep_apart
from pcpjax._odds.clumps import ClumpWeigher
from pcpjax._odds.region import Region
from pcpjax._odds.weighing import BLOCK, Weigher
from pcpjax._photometry.locus_posterior import RED_SHARES, group_power, log_red_prior
from pcpjax._photometry.sample import Group
from pcpjax._process.cluster_number import prior_mean
from pcpjax._rich.cluster import Cluster
from pcpjax._search.environment import refit_environment, search_environment
from pcpjax._search.poor_hosts import blank_places, rate_posterior, sum_blanks
from pcpjax._sky.hosts import usual_gc_log_odds
from pcpjax._sky.priors import POOR_RED_SHARE
from pcpjax._sky.rich_cluster import CLUMP, class_mix
from pcpjax._sky.source_model import SourceModel, Weights

_LEAST_ROUGH, _LEAST_ODDS, _LEAST_SHARE = 0.03, 0.1, 0.02
_FEWEST_GROUPS, _LEAST_OF_THEM = 64, 1e-4  # under a wrong locus, the hosts are only the best seeds
_STEPS, _MOST_BLANKS, _MOST_RICH = 12, 256, 10
_OWN_PHOTOMETRY = 9.0  # in the log: about what a blob pays for its own turnover, red share and mix


class Groups(NamedTuple):
    """What a quick scan found.

    Attributes:
        groups: The rich hosts, and then the poor ones with the likeliest first.
        weights: Each source's g / f, for a host with the usual red share of poor ones.
        clump_gains: For each kind of clump, its learned rate over its prior's.
        chances: The probability of each poor host.
    """

    groups: list[Group]
    weights: np.ndarray
    clump_gains: np.ndarray
    clusters: list[Cluster]
    chances: np.ndarray


def find_groups(field: Field, source_model: SourceModel, earlier: Groups | None) -> Groups:
    """Scan once with few templates, beside the rich clusters of any earlier scan."""
    region = Region(field, source_model)
    environment, screen = (
        refit_environment(region, earlier.clusters)
        if earlier
        else search_environment(region, most=_MOST_RICH)
    )
    stated, intensity = environment.field_priors, environment.intensity
    abundance, area = stated.environment["expected_udgs"], region.search_area.area
    rate, rest = prior_mean(abundance) / area, np.append(intensity, 1.0)
    seeds = screen.seeds(intensity, np.log(_LEAST_OF_THEM / rate))
    apart = keep_apart(seeds.places, 2 * region.disc)
    likely = np.sum(seeds.log_odds[apart] > np.log(_LEAST_ROUGH / rate))
    places = seeds.places[apart][: max(likely, 2 * _FEWEST_GROUPS)]
    of_hosts, of_clumps = Weigher(region, stated, BLOCK), ClumpWeigher(region, stated, BLOCK)
    patches, around = of_hosts.patches(places), of_clumps.patches(places)
    no_rivals = np.zeros((len(places), 0, 2))
    hosts = of_hosts.odds(patches, rest[patches.rows], no_rivals, BLOCK)
    clumps = of_clumps.weigh(around, rest[around.rows], no_rivals, BLOCK).log_odds

    blank, cell = blank_places(region, places, _MOST_BLANKS)
    near, nearby = of_hosts.patches(blank), of_clumps.patches(blank)
    of_blank = of_hosts.centred_log_weights(near, rest[near.rows])
    host_blank = cell * sum_blanks(of_blank, rate, region.disc).sum()
    of_blank = of_clumps.weigh_centred(nearby, rest[nearby.rows])
    clump_blank = cell * np.exp(of_blank.clip(max=0)).sum(axis=0)
    usual = rates = stated.clump_rates / area
    for _ in range(_STEPS):
        log_clumps = np.logaddexp.reduce(clumps + np.log(rates), axis=1)
        rate = np.dot(*rate_posterior(abundance, area, hosts.log_odds, log_clumps, host_blank))
        log_all = np.logaddexp(np.logaddexp(0, log_clumps), hosts.log_odds + np.log(rate))
        seen = np.exp(clumps + np.log(rates) - log_all[:, None]).sum(axis=0)
        # The mean under an exponential prior, where only the clumps that made a seed are seen.
        rates = (seen + 1) / (np.maximum(area - clump_blank, 0) + 1 / usual)

    log_odds = hosts.log_odds + np.log(rate) - np.logaddexp(0, log_clumps)
    # After the likely hosts come the seeds that are most surely something, if only a clump.
    is_likely = log_odds > np.log(_LEAST_ODDS)
    order = np.lexsort([-np.where(is_likely, log_odds, log_all), ~is_likely])
    kept = order[: max(is_likely.sum(), _FEWEST_GROUPS)]
    shares = of_hosts.member_shares(patches.part(kept), rest[patches.rows[kept]], hosts.draws[kept])
    totals = np.median(of_hosts.templates.host.total[hosts.draws[kept]], axis=1)
    excess = POOR_RED_SHARE - (source_model.red_fraction or POOR_RED_SHARE)
    weights = (1 + excess * region.weights.redness) / region.as_any
    blobs = sorted((one for one in environment.clusters if one.is_blob), key=lambda one: -one.seen)
    blobs = [one for one in blobs if one.seen > 1]
    prices = _price_photometry(blobs, len(source_model.class_mix))
    groups = [_rich_group(region, *own, intensity) for own in zip(blobs, prices, strict=True)]
    chances = special.expit(log_odds[kept])
    # A locus regains only a tempered part of what a clump's photometry gained, so that is tempered.
    log_odds[kept] += (1 - group_power(shares.sum(axis=1))) * np.logaddexp(0, log_clumps[kept])
    redness = of_hosts.templates.host.redness[hosts.draws[kept]]
    red_shares = special.expit(source_model.log_red_odds + redness).mean(axis=1)
    for rows, own, *traits in zip(
        patches.rows[kept], shares, log_odds[kept], totals, red_shares, strict=True
    ):
        # A source of low weight would be a member under another locus.
        matters = (rows >= 0) & (own > _LEAST_SHARE * np.minimum(3 * weights[rows], 1))
        groups.append(_poor_group(region, rows[matters], own[matters], *traits))
    return Groups(groups, weights, rates / usual, environment.clusters, chances)


def _poor_group(
    region: Region, rows: np.ndarray, chances: np.ndarray, log_odds: float, total: float, red: float
) -> Group:
    """Return a seed as a group, with the weights and the odds that it has at its own red share.

    Its odds are already a mean over red shares. The locus's fit takes that mean again, and would
    otherwise credit a group's red members twice.
    """
    excess = np.r_[red, RED_SHARES][:, None] - special.expit(region.source_model.log_red_odds)
    own, *others = (1 + excess * region.weights.redness[rows]) / region.as_any[rows]
    logs = np.log1p(chances * (others / own - 1)).sum(axis=1) * group_power(chances.sum())
    log_mean = special.logsumexp(logs + log_red_prior(np.array([total]))[:, 0])
    return Group(rows, chances, own, log_odds - log_mean, total)


def _price_photometry(blobs: list[Cluster], classes: int) -> np.ndarray:
    """Return what each blob pays for a photometry of its own, in the log.

    The clumps of a class share theirs, and pay for it once. Otherwise a few galaxy clusters with
    one red sequence would draw the locus to it.
    """
    is_clump = np.array([one.kind == CLUMP for one in blobs], bool)
    kinds = np.array([np.argmax(class_mix(one.values, classes)) for one in blobs], int)
    alike = np.bincount(kinds[is_clump], minlength=classes)[kinds]
    return _OWN_PHOTOMETRY / np.where(is_clump, alike, 1)


def _rich_group(region: Region, blob: Cluster, log_odds: float, intensity: np.ndarray) -> Group:
    """Return a blob as a group, whose odds are against the photometry that was fitted to it.

    Under a wrong locus a host passes for a clump, and a clump for a host. So both teach alike.
    """
    rows, host, model = blob.rows, blob.host, region.source_model
    near = Weights(*(column[rows] for column in region.weights))
    offset = host.turnover_offset
    log_light = offset * (near.slope - offset * near.curvature) + model.log_rescaling(offset[None])
    red, usual = special.expit(model.log_red_odds + np.array([host.redness, 0.0]))
    # The locus has one luminosity function for all distances, and owes no host its own.
    light = 1.0 if region.field.frame.distance_range else np.exp(log_light)
    mix = class_mix(blob.values, len(model.class_mix))
    marks = (1 - mix.sum()) * light * (1 + (red - usual) * near.redness)
    marks += mix @ region.marks.classes[:, rows]
    return Group(
        rows,
        blob.intensity / intensity[rows],
        marks / region.as_any[rows],
        log_odds,
        host.total,
        special.expit(-usual_gc_log_odds(host.total)),
        is_rich=True,
    )
