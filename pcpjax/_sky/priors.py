"""Every default prior of the sky model, in the order of the manual's table."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from pcpjax._astronomy.luminosity import TYPICAL_WIDTH
from pcpjax._errors import InputError, suggestion
from pcpjax._field.field import UDG_RADIUS_KPC, Field, typical_udg_radius
from pcpjax._field.priors import (
    Fixed,
    LogNormal,
    Normal,
    Prior,
    Uniform,
    decode_prior,
    median,
    positive_prior,
    prior_around,
)
from pcpjax._process.cluster_number import prior_mean
from pcpjax._sky.hosts import LATENT_GRID, MODES, MOTION
from pcpjax._sky.source_model import SourceModel
from pcpjax._sky.velocities import dispersion_growth


@dataclass(frozen=True)
class LogLogistic(Prior):
    """A prior whose chance of exceeding a value falls as its power -`slope`, up to `high`."""

    median: float
    slope: float
    high: float

    def quantile(self, share: ArrayLike) -> np.ndarray:
        share = np.asarray(share) / (1 + (self.median / self.high) ** self.slope)
        return self.median * (share / (1 - share)) ** (1 / self.slope)


VERSION = 2  # of these priors. A stored fit goes on under those that it was drawn from.

# The field's photometry, which is fitted before sampling.
FIELD_TURNOVER_SD, UNKNOWN_TURNOVER_SD, WIDTH_LOG_SD = 0.5, 2.0, 0.15
BAND_SD = 0.1  # of each band's zero point against the spectra, in magnitudes
LARGE_SHIFT = 3 * BAND_SD
# The GCs' scatter in the log of a band's flux, and in a feature over the catalogue's; with log-sds.
BAND_SCATTER, FEATURE_SCATTER = (0.04, 0.5), (0.4, 1.0)
MODE_LENGTHS = (0.22, 0.33)  # the modes' sds along the line between them, over its length
GAP_LOG_SD, ERROR_LOG_SD = 0.2, 0.35  # of that length, and of the true errors over the stated ones
RED_LOG_ODDS, POOR_RED_SHARE = (-1.2, 1.0), 0.08

# Hosts. Their radius and index are those at ten GCs, and `hosts.py` has how they grow.
KPC2_FOR_EACH_HOST, ABUNDANCE_LOG_SD = 2000.0, 0.7
SOURCES_FOR_EACH_HOST = 10.0  # at least: a catalogue cannot hold more hosts than it has sources for
TOTAL_COUNT = LogLogistic(7.0, 1.3, 20_000.0)
RADIUS_KPC, RADIUS_LOG_SD = 1.6, 0.5
INDEX = LogNormal(1.0, 0.4)
ELLIPTICITY = Normal(0.0, 0.22)
HOST_TURNOVER_SD = 0.3
REDNESS = Normal(0.0, 1.0)
DISPERSION = LogNormal(18.0, 0.7)  # in km/s
# Beyond the window, a halo's slope: from 1.5 in the richest ellipticals to 2.5 in the poorest
# (Brodie and Strader 2006, ARA&A 44, 193). It ends at so many of its half-number radii.
HALO_SLOPE, HALO_RADII = Normal(1.8, 0.4), LogNormal(4.0, 0.5)
RICHEST_FAINT = 150.0
WIDEST_FAINT = 7.0  # kpc; a wider system is a giant's, whatever its count
# Where a list's share is unknown: that share's error, and the members and kpc of a likely giant.
UNKNOWN_SHARE_LOG_SD, SPARSE_GIANT = 0.8, (15, 3.0)
SPARSE_TOTAL = 5.0  # such a giant is as large, and as hot, as one with so many times its total
FREE_GCS_IN_A_KPC2 = 0.05  # the most that is usual; or a giant would pass for a dome of free GCs

# A known galaxy's total is the excess of this over the floor, which is none at all 41% of the time.
KNOWN_COUNT, KNOWN_FLOOR = LogNormal(10.0, 1.6), 7.0
KNOWN_OVER_LIGHT_RADIUS = 1.1

# Clumps of contaminants.
STRAY_CONTAMINANTS = 30  # a catalogue with no more has been cleaned, and has no clumps of noise
# A group that holds more of a catalogue's odd sources than this is a galaxy with young clusters.
CLUMP_COUNT, RICHEST_CLUMP_SHARE = LogLogistic(4.0, 2.0, 5.0), 0.1

# Rich clusters: medians and log-sds. A core and a ring's width are over the radius; others in kpc.
CORE, GLARE_SD = (0.04, 0.7), 1.0
RICH_CLUMP_COUNT = replace(CLUMP_COUNT, high=1e5)
KPC2_FOR_EACH_RING_OR_LINE, RING_OR_LINE_COUNT = 50_000.0, LogLogistic(40.0, 1.6, 1e5)
RING_RADIUS, RING_WIDTH, WIDEST_RING, KNOT_SD = (5.0, 0.9), (0.12, 0.5), 0.25, 0.35
LINE_LENGTH, LINE_WIDTH = (20.0, 1.0), (0.3, 0.7)
SPIKES, SPIKE_OFFSET = 3, 0.7  # lines through a star: two for Hubble, three for JWST and Euclid
# The log odds that a member looks like a GC: a host's sd, and a rival's mean and sd.
HOST_GC_LOG_ODDS_SD, RIVAL_GC_LOG_ODDS = 1.0, (-1.5, 1.5)
RIVAL_TURNOVER_SD, RIVAL_REDNESS_SD = 1.0, 2.0  # of a rival's members that look like GCs
MIX_SD, LOCAL_MIX_SD = 1.5, 0.5  # of the logs of the classes' shares: in a cluster, and around it
FIELD_AMPLITUDES = (0.2, 0.45)  # half-normal scales: for all the sources, and for the GCs beside

_STANDARD = Normal(0.0, 1.0)
NAMES = (
    *("expected_udgs", "max_expected_udgs", "background_count", "contaminant_count"),
    *("expected_clumps", "seen_share", "udg_radius", "udg_total_count"),
    *("udg_half_number_radius", "udg_index"),
)


class FieldPriors(NamedTuple):
    """All but the galaxies'. `traits` has a slot's richness in place of its `total_count`."""

    environment: dict[str, Prior]
    traits: dict[str, Prior]
    total_count: Prior
    expected_clumps: Prior
    clump_count: Prior
    clump_shares: np.ndarray

    @property
    def clump_rates(self) -> np.ndarray:
        """Return the expected number of each kind of clump."""
        return prior_mean(self.expected_clumps) * self.clump_shares

    @property
    def log_counts(self) -> np.ndarray:
        """Return the log count of a host and of a clump at each of `LATENT_GRID`."""
        counts = (self.total_count, self.clump_count)
        return np.log([prior.quantile(special.ndtr(LATENT_GRID)) + 1e-9 for prior in counts])


def kiloparsec(field: Field) -> float:
    """Return a kiloparsec in the field's units.

    With no scale, it follows from the typical UDG radius.
    """
    return (
        1 / field.kpc_per_unit if field.kpc_per_unit else typical_udg_radius(field) / UDG_RADIUS_KPC
    )


def abundance(field: Field, version: int = VERSION, usual: float | None = None) -> Prior:
    """Return the prior of the number of hosts, which by default lies around `usual_hosts`."""
    stated = field.priors
    if "max_expected_udgs" in stated:
        bound = stated["max_expected_udgs"]
        if "expected_udgs" in stated or isinstance(bound, Prior) or not 0 < bound < math.inf:
            raise InputError("priors: give 'expected_udgs', or a positive 'max_expected_udgs'.")
        return Uniform(0, bound)
    usual = usual or usual_hosts(field, version)
    return prior_around("expected_udgs", stated.get("expected_udgs", usual), ABUNDANCE_LOG_SD)


def usual_hosts(field: Field, version: int = VERSION) -> float:
    """Return the hosts that its area implies, up to as many as its sources could make."""
    usual = field.window.search_area.area / kiloparsec(field) ** 2 / KPC2_FOR_EACH_HOST
    is_bounded = version > 1 and len(field) > 0
    return min(usual, 1 + len(field) / SOURCES_FOR_EACH_HOST) if is_bounded else usual


def is_vetted(field: Field) -> bool:
    return field.priors.get("contaminant_count") in (0, Fixed(0))


def is_sparse(source_model: SourceModel) -> bool:
    """Return whether the list may hold any share of a galaxy's GCs, as a list of spectra does."""
    return source_model.turnover is None and source_model.share_error >= UNKNOWN_SHARE_LOG_SD


def is_aimed(field: Field, source_model: SourceModel) -> bool:
    """Return whether it is a sparse list with no stated window, which as a rule is one galaxy's."""
    return is_sparse(source_model) and bool(field._guessed_window)


def field_priors(
    field: Field, source_model: SourceModel, has_giant: bool, version: int = VERSION
) -> FieldPriors:
    """Beside a giant only faint hosts are born, or a second would take half of its GCs."""

    def around(name: str, usual: float | Prior, log_sd: float, stated_log_sd: float = 0.5) -> Prior:
        if name in field.priors:
            return prior_around(name, field.priors[name], stated_log_sd)
        return prior_around(name, usual, log_sd)

    has_contaminants = source_model.contaminants > 0
    usual_free = FREE_GCS_IN_A_KPC2 * field.window.area / kiloparsec(field) ** 2
    free = min((0.03 if is_aimed(field, source_model) else 0.3) * source_model.gcs, usual_free)
    contaminants = max(source_model.sure_contaminants, 0.1)
    environment = {
        "expected_udgs": abundance(field, version),
        "background_count": around("background_count", free + 1, 1.2),
        "contaminant_count": around("contaminant_count", contaminants, 0.7)
        if has_contaminants
        else Fixed(0.0),
    } | {f"smooth_mode:{number}": _STANDARD for number in range(MODES)}
    traits = {
        "udg_richness": _STANDARD,
        "udg_half_number_radius": around(
            "udg_half_number_radius", RADIUS_KPC * kiloparsec(field), RADIUS_LOG_SD
        ),
        "udg_index": around("udg_index", INDEX, INDEX.log_sd, INDEX.log_sd),
        "udg_e1": ELLIPTICITY,
        "udg_e2": ELLIPTICITY,
        "udg_turnover_offset": turnover_offset(source_model),
        "udg_redness": redness(source_model),
        **{f"udg_{name}": prior for name, prior in motion_priors(source_model, 10.0).items()},
        "udg_kind": _STANDARD,
    }
    total = field.priors.get("udg_total_count", TOTAL_COUNT)
    if not isinstance(total, Prior):
        typical = median(prior_around("udg_total_count", total, 1.0))
        total = LogLogistic(typical, TOTAL_COUNT.slope, TOTAL_COUNT.high)
    if has_giant and isinstance(total, LogLogistic):
        total = replace(total, high=RICHEST_FAINT)
    rates = np.array(source_model.clump_rates)
    usual_clumps = float(rates.sum()) * max(contaminants - STRAY_CONTAMINANTS, 0.1)
    clumps = around("expected_clumps", Fixed(usual_clumps), 0.0)
    clumps = clumps if has_contaminants and source_model.tells_clumps else Fixed(1e-9)
    in_clump = replace(CLUMP_COUNT, high=richest_clump(source_model))
    total = positive_prior("udg_total_count", total)
    return FieldPriors(environment, traits, total, clumps, in_clump, rates / rates.sum())


def redness(source_model: SourceModel, mean: float = 0.0) -> Prior:
    """Return the prior of a host's log odds of a red GC, less the field's."""
    if source_model.red_fraction is None:
        return Fixed(0.0)
    return Normal(mean + source_model.usual_redness, REDNESS.sd)


def motion_priors(source_model: SourceModel, total: float) -> dict[str, Prior]:
    """Return the priors of the motion of a host with so many GCs, if there are velocities."""
    if not (field := source_model.velocities):
        return {}
    dispersion = replace(DISPERSION, median=DISPERSION.median * dispersion_growth(total))
    return dict(zip(MOTION, (Normal(field.middle, field.spread), dispersion), strict=True))


def luminosity_priors(modulus_sd: float) -> tuple[float, float, float]:
    """Return the priors of a field's luminosity function, for this spread of distance moduli.

    Returns the sd of their turnover, and the mean and the sd of the log of their width. Over a
    range of distances both are held, or they would follow the hosts of one distance.
    """
    sds = (1e-3, 1e-3) if modulus_sd else (FIELD_TURNOVER_SD, WIDTH_LOG_SD)
    return sds[0], math.log(math.hypot(TYPICAL_WIDTH, modulus_sd)), sds[1]


def richest_clump(source_model: SourceModel) -> float:
    return max(CLUMP_COUNT.high, RICHEST_CLUMP_SHARE * source_model.sure_contaminants)


def turnover_offset(source_model: SourceModel) -> Prior:
    """Return the prior of a host's turnover, from its own scatter and the field's error."""
    if source_model.turnover is None:
        return Fixed(0.0)
    return Normal(0.0, math.hypot(HOST_TURNOVER_SD, min(source_model.turnover_error, 0.5)))


def unused_priors(field: Field, of_other_models: list[str]) -> list[str]:
    """Return a notice of stated priors that only another model reads. Any other name is refused."""
    unused = [name for name in field.priors if name not in NAMES]
    for name in unused:
        if name not in of_other_models:
            raise InputError(f"priors: unknown key '{name}'. {suggestion(name, NAMES)}")
    return [f"The sky model does not use the priors of {', '.join(unused)}."] if unused else []


def decoded(stored: Any) -> Prior | float:
    if isinstance(stored, Mapping) and "loglogistic" in stored:
        return LogLogistic(*stored["loglogistic"])
    return decode_prior(stored)
