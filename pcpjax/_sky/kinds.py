"""What kind of thing each candidate is, and why to doubt it, whichever engine found it."""

from typing import NamedTuple

import numpy as np
from astropy.table import Table
from scipy import sparse

from pcpjax._field.field import Field
from pcpjax._fit.flags import add_flag, match_known
from pcpjax._fit.tables import add_column
from pcpjax._sky import priors
from pcpjax._sky.apertures import add_apertures
from pcpjax._sky.hosts import OFFSETS
from pcpjax._sky.source_model import SourceModel

LIKELY = 0.5  # a chance above it makes a source a GC in an aperture, and a seed a clump
ON_STRUCTURE = 0.15  # the share of the intensity at a source, from which that counts as on one
_PAIRS_PART = 0.8  # of the likelihood that its members gain
_AT_AN_END = 1.08  # a 68% interval that comes within this factor of an end of the range
_DIFFUSE = 0.35  # GCs of all luminosities in a square kpc, within the half-number radius


class Hints(NamedTuple):
    """What an engine says of each candidate, beside its `Figures`.

    Attributes:
        gain: About how far the log likelihood falls without it.
        clump_chance: Of a clump of contaminants in its disc.
        members: (candidate, source): the chance of being a member, if it is real.
        odds, on_structure: Of each source: `Weights.odds`, and whether it is on a ring or a line.
    """

    is_declared: np.ndarray
    gain: np.ndarray
    clump_chance: np.ndarray
    members: sparse.csr_array
    odds: np.ndarray
    on_structure: np.ndarray


def lost_likelihood(members: sparse.csr_array) -> sparse.csr_array:
    """Return -log(1 - p) - p for each member: its gain in log likelihood, less its mass."""
    lost = members.copy()
    lost.data = -np.log1p(-np.minimum(lost.data, 1 - 1e-4)) - lost.data
    return lost


def add_kinds(candidates: Table, hints: Hints, field: Field, source_model: SourceModel) -> None:
    """Add each candidate's kind, gain and total in the window, and the sky model's own flags."""
    kpc, total = np.full(len(candidates), priors.kiloparsec(field)), candidates["total_count"].value
    if ends := field.frame.distance_range:
        kpc *= np.sqrt(np.prod(ends)) / (1000 * candidates["distance"].value)
        low, high = (1000 * candidates[f"distance_{end}"].value for end in ("low", "high"))
        piled = (low < _AT_AN_END * ends[0]) | (high > ends[1] / _AT_AN_END)
        add_flag(candidates, "distance-limit", piled)
    members, radius = candidates["members"].value, candidates["half_number_radius"].value / kpc
    is_wide = candidates["half_number_radius_low"].value > priors.WIDEST_FAINT * kpc
    is_bright = hints.is_declared | (total > priors.RICHEST_FAINT) | is_wide
    if priors.is_sparse(source_model):
        is_bright |= (members > priors.SPARSE_GIANT[0]) & (radius > priors.SPARSE_GIANT[1])
        is_wide[:] = False
    meaning = (
        f"bright if declared or known to be, with over {priors.RICHEST_FAINT:.0f} GCs in all, or "
        "as wide as a giant; else faint"
    )
    add_column(candidates, "kind", np.where(is_bright, "bright", "faint"), meaning, kind=str)
    match_known(field, candidates)
    meaning = "About how far the log likelihood falls without it; this ranks equal probabilities"
    add_column(candidates, "log_likelihood_gain", hints.gain, meaning)
    add_apertures(candidates, field, source_model.gc_chances(hints.odds) > LIKELY)
    is_odd = hints.clump_chance > np.maximum(0.2, 0.5 * candidates["probability"])
    is_odd |= hints.members @ np.log(hints.odds + 1e-3) > 0
    is_odd &= (source_model.contaminants > 0) & source_model.tells_clumps
    inside = np.minimum(members / _find_seen_shares(candidates, source_model), total)
    meaning = "Its GCs of all luminosities that lie in the window"
    add_column(candidates, "total_in_window", inside, meaning)
    is_cut_off = is_bright & (members > 0) & (candidates["count_high"].value > 2 * members)
    area = np.pi * radius**2
    flags = {
        "odd-colors": is_odd,
        "extrapolated": is_cut_off,
        "on-disc": (hints.members > 0.05) @ (1 * hints.on_structure) > 0.3 * members,
        "one-pair": _rests_on_a_pair(hints.members) & ~is_bright,
        "diffuse": is_wide & (total / 2 < _DIFFUSE * area) & ~hints.is_declared & ~is_cut_off,
    }
    for word, flagged in flags.items():
        add_flag(candidates, word, flagged)


def _find_seen_shares(candidates: Table, source_model: SourceModel) -> np.ndarray:
    """Return the share of each one's GCs that is bright enough for the catalogue."""
    offset = np.zeros(len(candidates))
    if source_model.turnover is not None:
        offset = candidates["turnover"].value - source_model.turnover
    return np.interp(offset, OFFSETS, source_model.share(OFFSETS)[:, 0]).clip(min=1e-9)


def _rests_on_a_pair(members: sparse.csr_array) -> np.ndarray:
    lost = lost_likelihood(members)
    rows = np.split(lost.data, lost.indptr[1:-1])[: lost.shape[0]]
    return np.array([np.sort(row)[-2:].sum() > _PAIRS_PART * row.sum() for row in rows], bool)
