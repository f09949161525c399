"""What the sky model adds to the tables of candidates and of members."""

import numpy as np
from astropy.table import Table

from pcpjax._fit.flags import add_flag
from pcpjax._fit.tables import Findings, add_column
from pcpjax._models.sky.galaxies import is_measured
from pcpjax._models.sky.priors import RICHEST_FAINT
from pcpjax._models.sky.setup import SkySetup


def completed(found: Findings, candidates: Table, members: Table) -> tuple[Table, Table]:
    declared = [k for k, one in enumerate(found.setup.field.galaxies) if not is_measured(one)]
    is_declared = np.isin(found.galaxies, declared)
    kind = np.where(is_declared | (candidates["total_count"] > RICHEST_FAINT), "bright", "faint")
    meaning = f"bright if declared or with over {RICHEST_FAINT:.0f} GCs in all; else faint"
    add_column(candidates, "kind", kind, meaning, kind=str)
    meaning = "About how far the log likelihood falls without it; this ranks equal probabilities"
    add_column(candidates, "log_likelihood_gain", found.shares.gains, meaning)
    chances = np.array([_clump_chance(found, peak.centre) for peak in found.peaks])
    is_odd = (found.galaxies < 0) & (chances > np.maximum(0.2, 0.5 * candidates["probability"]))
    assert isinstance(found.setup, SkySetup)
    evidence = found.setup.evidence
    is_odd |= found.shares.candidates_if_real @ np.log(found.setup.weights.odds + 1e-3) > 0
    add_flag(candidates, "odd-colors", is_odd & (evidence.contaminants > 0) & evidence.tells_clumps)
    is_cut_off = (kind == "bright") & (candidates["members"] < 0.5 * candidates["count"])
    add_flag(candidates, "extrapolated", is_cut_off)
    gc = (1 - found.shares.contaminants).clip(0, 1)
    add_column(members, "p_gc", gc, "Chance that it is a GC, from its photometry and its place")
    return candidates, members


def _clump_chance(found: Findings, centre: np.ndarray) -> float:
    """The share of draws with a clump of contaminants in a candidate's disc."""
    draws = found.draws
    near = np.hypot(draws["udg_x"] - centre[0], draws["udg_y"] - centre[1]) < found.setup.udg_radius
    return float(np.any(near & draws["udg_clump"].astype(bool), axis=-1).mean())
