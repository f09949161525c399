"""What the sky model adds to the tables of candidates and of members."""

from dataclasses import replace

import numpy as np
from astropy.table import Table
from scipy import sparse

from pcpjax._field.objects import is_measured
from pcpjax._fit.tables import P_GC, PosteriorSummary, add_column
from pcpjax._models.sky.setup import SkySetup
from pcpjax._sky.kinds import ON_STRUCTURE, Hints, add_kinds
from pcpjax._sky.priors import kiloparsec
from pcpjax._sky.totals import complete_hosts, draw_unknowns


def complete_totals(found: PosteriorSummary) -> PosteriorSummary:
    """Return the summary with each drawn host's total as `complete_hosts` gives it."""
    assert isinstance(found.setup, SkySetup)
    field, error, sample = found.setup.field, found.setup.source_model.share_error, found.clusters
    unknowns = draw_unknowns(sample.draw)
    values = complete_hosts(sample.values, field, error, unknowns, kiloparsec(field))
    return found._replace(clusters=replace(sample, values=values))


def completed(found: PosteriorSummary, candidates: Table, members: Table) -> tuple[Table, Table]:
    assert isinstance(found.setup, SkySetup)
    field = found.setup.field
    declared = [k for k, one in enumerate(field.galaxies) if not is_measured(one)]
    chances = np.array([_clump_chance(found, peak.centre) for peak in found.peaks])
    fixed = found.setup.structure_at(field.x, field.y)
    free = fixed + np.mean(found.draws["background_count"])
    on_structure = found.shares.background * fixed / free > ON_STRUCTURE
    # A bright galaxy is in every draw, so its probability is that of its marginal likelihood.
    of_galaxies = np.array([*(one.probability for one in found.setup.environment_fit.galaxies), 1])
    candidates["probability"][:] *= of_galaxies[np.maximum(found.galaxies, -1)]
    hints = Hints(
        np.isin(found.galaxies, declared),
        found.shares.gains,
        np.where(found.galaxies < 0, chances, 0.0),
        sparse.csr_array(found.shares.candidates_if_real),
        found.setup.weights.odds,
        on_structure,
    )
    add_kinds(candidates, hints, field, found.setup.source_model)
    add_column(members, "p_gc", (1 - found.shares.contaminants).clip(0, 1), P_GC)
    return candidates, members


def _clump_chance(found: PosteriorSummary, centre: np.ndarray) -> float:
    """Return the share of draws with a clump of contaminants in a candidate's disc."""
    draws = found.draws
    near = np.hypot(draws["udg_x"] - centre[0], draws["udg_y"] - centre[1]) < found.setup.udg_radius
    return float(np.any(near & draws["udg_clump"].astype(bool), axis=-1).mean())
