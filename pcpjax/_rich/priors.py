"""The priors of rich clusters. A host's are those of any host, and none depends on a fit."""

from typing import NamedTuple

import numpy as np
from scipy import special

from pcpjax._field.objects import Galaxy, is_measured
from pcpjax._field.priors import Prior
from pcpjax._odds.region import Region
from pcpjax._photometry import distance
from pcpjax._process.cluster_number import prior_mean
from pcpjax._sky import priors
from pcpjax._sky.galaxies import InitialHost, galaxy_prior
from pcpjax._sky.hosts import (
    CLUMP_STRETCH,
    GALAXY,
    LATENT_GRID,
    index_growth,
    radius_growth,
    usual_gc_log_odds,
    usual_redness,
    usual_turnover,
)
from pcpjax._sky.rich_cluster import (
    CLUMP,
    HOST,
    IS_LOG,
    LINE,
    N_TRAITS,
    ORDERS,
    RING,
    TRAITS,
)
from pcpjax._sky.velocities import dispersion_growth

_ONE_SD = special.ndtr([-1.0, 0.0, 1.0])
_ONLY_GCS = 30.0  # the log odds of a GC, where a member can be nothing else
X, Y, TOTAL, RADIUS, INDEX, E1, E2, TURNOVER, REDNESS, CORE, VELOCITY, DISPERSION, GC_ODDS = range(
    13
)
GLARE = TRAITS.start("glare")
CLASSES, HARMONICS = TRAITS.start("class_logits"), TRAITS.start("harmonics")


class ClusterPrior(NamedTuple):
    """Normal priors of the `TRAITS`, whose means may follow the total.

    Attributes:
        sds: 0 for a trait that is held, and infinite for one that is uniform.
        log_rate: Of such clusters in a square kpc; 0 for a declared galaxy.
        log_totals: The log total at each standard normal value of `LATENT_GRID`; None if the
            total's prior is normal too.
        hidden: The other traits follow so many times the total.
        log_boost, log_aimed_total: The rate is so much higher from about that total on.
    """

    kind: str
    means: np.ndarray
    sds: np.ndarray
    log_rate: float = 0.0
    log_totals: np.ndarray | None = None
    has_range: bool = False
    hidden: float = 1.0
    log_boost: float = 0.0
    log_aimed_total: float = 0.0

    def boost(self, values: np.ndarray) -> np.ndarray:
        """Return what the log prior gains if this is the host that the field was aimed at."""
        return self.log_boost * special.expit(4 * (values[..., TOTAL] - self.log_aimed_total) + 2)

    @property
    def free(self) -> np.ndarray:
        return (self.sds > 0).nonzero()[0]

    def usual(self, values: np.ndarray) -> np.ndarray:
        """Return each trait's mean, given the total and the radius among these values."""
        means = self.means + np.zeros(values.shape)
        if self.log_totals is None:
            return means
        total = self.hidden * np.exp(np.minimum(np.maximum(values[..., TOTAL], -5), 15))
        means[..., CORE] += values[..., RADIUS]
        if self.kind in (HOST, CLUMP):
            means[..., RADIUS] += np.log(radius_growth(total))
            means[..., INDEX] += np.log(index_growth(total))
        if self.kind == HOST:
            means[..., REDNESS] += usual_redness(total)
            means[..., DISPERSION] += np.log(dispersion_growth(total))
            means[..., GC_ODDS] += usual_gc_log_odds(total * special.expit(values[..., GC_ODDS]))
        if self.has_range:  # at one distance, the field's turnover is fitted to its giants too
            means[..., TURNOVER] += usual_turnover(total)
            modulus = values[..., TURNOVER] - usual_turnover(total)
            means[..., RADIUS] -= modulus / distance.MAGNITUDES_PER_E_FOLD
        return np.where(self.sds > 0, means, self.means)

    def standardise(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return standard normal values z, and c, so that the log density is c - z² / 2."""
        is_normal = (self.sds > 0) & np.isfinite(self.sds)
        sds = np.where(is_normal, self.sds, np.inf)
        z = (values - self.usual(values)) / sds
        constant = (
            self.log_rate - np.sum(np.log(np.sqrt(2 * np.pi) * sds[is_normal])) + 0 * z[..., 0]
        )
        if self.log_totals is not None:
            below, above = self.log_totals[:-1], self.log_totals[1:]
            z[..., TOTAL] = np.interp(values[..., TOTAL], self.log_totals, LATENT_GRID)
            log_slopes = np.log((LATENT_GRID[1] - LATENT_GRID[0]) / np.maximum(above - below, 1e-3))
            constant += np.interp(values[..., TOTAL], (below + above) / 2, log_slopes)
            constant += self.boost(values)
        if self.kind == LINE:  # its length and width are log-normal, and its angle is uniform
            flattening = np.hypot(values[..., E1], values[..., E2])
            for place, sign, (median, log_sd) in (
                (RADIUS, 1, priors.LINE_LENGTH),
                (E1, -1, priors.LINE_WIDTH),
            ):
                z[..., place] = (
                    values[..., RADIUS] + sign * flattening / 2 - np.log(median)
                ) / log_sd
                constant -= np.log(np.sqrt(2 * np.pi) * log_sd)
            constant -= np.log(2 * np.pi * flattening)
        return z, constant

    def terms(self, values: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the log density, its gradient and Gauss-Newton curvature in the free traits."""
        free, step = self.free, 1e-4  # differences, as the tables that it reads are NumPy's
        nudged = values + np.zeros((len(free) + 1, 1))
        nudged[np.arange(1, len(nudged)), free] += step
        z, constant = self.standardise(nudged)
        jacobian = (z[1:] - z[0]) / step
        gradient = (constant[1:] - constant[0]) / step - jacobian @ z[0]
        return constant[0] - z[0] @ z[0] / 2, gradient, jacobian @ jacobian.T


def kind_priors(region: Region, stated: priors.FieldPriors) -> dict[str, ClusterPrior]:
    """Return the prior of each kind that this catalogue can tell."""
    model, traits, area = region.source_model, stated.traits, region.search_area.area
    means, sds = _blank(region, is_host=True)
    names = {RADIUS: "half_number_radius", INDEX: "index", E1: "e1", E2: "e2", REDNESS: "redness"}
    names |= {TURNOVER: "turnover_offset", VELOCITY: "velocity", DISPERSION: "velocity_dispersion"}
    for place, name in names.items():
        if prior := traits.get(f"udg_{name}"):
            means[place], sds[place] = _as_normal(prior, place in (RADIUS, INDEX, DISPERSION))
    means[RADIUS] -= np.log(region.kpc)
    # A total is known only as well as the share that is seen, and the radius grows with it.
    sds[RADIUS] = np.hypot(sds[RADIUS], 0.7 * model.share_error)
    sds[TURNOVER] = np.hypot(sds[TURNOVER], distance.modulus_sd(region.field))
    sds[GLARE] = priors.GLARE_SD * (model.turnover is not None)
    log_rate = rich_rate = np.log(prior_mean(stated.environment["expected_udgs"]) / area + 1e-300)
    log_half = np.log(model.gcs / 2 / region.share + 1)
    # A list of one galaxy's GCs, or a pointing too small to hold a galaxy by chance, was aimed.
    # It then holds one host with half of its GCs.
    if priors.is_sparse(model) or area < priors.KPC2_FOR_EACH_HOST / 2:
        richer = special.ndtr(-np.interp(log_half, stated.log_counts[0], LATENT_GRID))
        rich_rate = -np.log(area * richer)
    has_range = bool(region.field.frame.distance_range)
    host = ClusterPrior(
        HOST,
        means,
        sds,
        log_rate,
        stated.log_counts[0],
        has_range,
        priors.SPARSE_TOTAL if priors.is_sparse(model) else 1.0,
        max(rich_rate - log_rate, 0.0),
        log_half,
    )
    found = {HOST: host}

    def rival(kind: str, rate: float, count: Prior, **normals: tuple[float, float]) -> None:
        means, sds = _blank(region, is_host=False)
        for name, pair in normals.items():
            means[TRAITS.start(name)], sds[TRAITS.start(name)] = pair
        totals = np.log(count.quantile(special.ndtr(LATENT_GRID)) / region.share)
        found[kind] = ClusterPrior(kind, means, sds, np.log(rate), totals)

    flat = (0.0, CLUMP_STRETCH * priors.ELLIPTICITY.sd)
    if (rate := stated.clump_rates.sum() / area) > 0 and model.contaminants and model.tells_clumps:
        # It has a host's shapes, so that only the photometry decides between them.
        same = {
            name: (means[k], sds[k])
            for name, k in (("radius", RADIUS), ("index", INDEX), ("e1", E1), ("e2", E2))
        }
        rival(CLUMP, rate, priors.RICH_CLUMP_COUNT, **same)
    radius, width = ((np.log(one[0]), one[1]) for one in (priors.RING_RADIUS, priors.RING_WIDTH))
    rate = 1 / priors.KPC2_FOR_EACH_RING_OR_LINE
    rival(RING, rate, priors.RING_OR_LINE_COUNT, radius=radius, core=width, e1=flat, e2=flat)
    found[RING].sds[HARMONICS:] = np.tile(priors.KNOT_SD / np.sqrt(1 + (ORDERS / 6) ** 2), 2)
    anything, boxy = (0.0, np.inf), (np.log(0.35), 0.0)
    shape = {"radius": anything, "e1": anything, "e2": anything, "index": boxy, "core": (-6.0, 0.0)}
    rival(LINE, rate, priors.RING_OR_LINE_COUNT, **shape)
    return found


def spike_prior(line: ClusterPrior, centre: np.ndarray) -> ClusterPrior:
    """Return the prior of a line through a ring's centre. A ghost's star has a few such."""
    means, sds = line.means.copy(), line.sds.copy()
    means[:2], sds[:2] = centre, priors.SPIKE_OFFSET
    return line._replace(means=means, sds=sds, log_rate=np.log(priors.SPIKES))


def declared_prior(region: Region, galaxy: Galaxy | None, initial: InitialHost) -> ClusterPrior:
    """Return the sampler's prior of a declared galaxy, as normals."""
    stated, anchor = galaxy_prior(region.field, galaxy, initial, region.source_model)
    means, sds = _blank(region, is_host=True)
    for place, name in enumerate(GALAXY.names):
        means[place], sds[place] = _as_normal(stated[name], IS_LOG[place])
    for place, name in ((VELOCITY, "velocity"), (DISPERSION, "velocity_dispersion")):
        if name in stated:
            means[place], sds[place] = _as_normal(stated[name], place == DISPERSION)
    means[:2], sds[:2] = (means[:2] + anchor[:2]) / region.kpc, sds[:2] / region.kpc
    means[[RADIUS, CORE]] -= np.log(region.kpc)
    means[TOTAL] = (
        np.log(initial.total) if anchor.in_window else means[TOTAL] + np.log(anchor.scale)
    )
    sds[TURNOVER] = np.hypot(sds[TURNOVER], distance.modulus_sd(region.field))
    means[GC_ODDS] += usual_gc_log_odds(initial.total)
    if galaxy and is_measured(galaxy):
        means[GC_ODDS], sds[GC_ODDS:] = _ONLY_GCS, 0.0
    return ClusterPrior(HOST, means, sds)


def _blank(region: Region, is_host: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return what all priors share: a uniform centre, the core, and the mix of the sources."""
    model, (means, sds) = region.source_model, np.zeros((2, N_TRAITS))
    sds[[X, Y, TOTAL]] = np.inf, np.inf, 1.0
    means[CORE], sds[CORE] = np.log(priors.CORE[0]), priors.CORE[1]
    mix = model.class_mix[:, 0]
    means[CLASSES:HARMONICS], means[GC_ODDS] = -30.0, _ONLY_GCS
    means[CLASSES : CLASSES + len(mix)] = np.log(mix)
    if model.contaminants:
        of_host = 0.0, priors.HOST_GC_LOG_ODDS_SD
        means[GC_ODDS], sds[GC_ODDS] = of_host if is_host else priors.RIVAL_GC_LOG_ODDS
        sds[CLASSES : CLASSES + len(mix)] = priors.MIX_SD * (len(mix) > 1)
        sds[TURNOVER] = np.hypot(priors.RIVAL_TURNOVER_SD, distance.modulus_sd(region.field))
        sds[TURNOVER] *= model.turnover is not None
        sds[REDNESS] = priors.RIVAL_REDNESS_SD * (model.red_fraction is not None)
    return means, sds


def _as_normal(prior: Prior, is_log: bool) -> tuple[float, float]:
    points = prior.quantile(_ONE_SD)
    low, middle, high = np.log(points.clip(1e-9)) if is_log else points
    return middle, (high - low) / 2
