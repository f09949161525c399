"""The candidates and the members of a plain cluster process, in its own words."""

import numpy as np
from astropy.table import Table

from pcpjax._analysis.arviz_calls import mean_error
from pcpjax._fit.tables import (
    PosteriorSummary,
    add_column,
    add_quantiles,
    member_table,
    position_table,
)

_MEANINGS = {
    "count": "Expected points, in the window or not",
    "radius": "Radius that holds half of the points",
}


def cluster_candidates(found: PosteriorSummary) -> Table:
    field, sample, peaks = found.setup.field, found.clusters, found.peaks
    table = position_table(field, *np.reshape([peak.centre for peak in peaks], (-1, 2)).T)
    radius = f"{found.setup.udg_radius:.3g}"
    for name, meaning, read in (
        ("probability", f"Chance of a cluster centre within {radius}", lambda p: p.probability),
        (
            "probability_error",
            "Its Monte Carlo error",
            lambda p: mean_error(sample.presence(p.clusters)),
        ),
        ("bayes_factor", "Posterior odds over prior odds", lambda p: p.bayes_factor),
    ):
        add_column(table, name, [read(peak) for peak in peaks], meaning)
    scatter = [np.sqrt(np.mean((sample.centres[p.clusters] - p.centre) ** 2)) for p in peaks]
    add_column(table, "position_error", scatter, "Rms scatter along each axis", field.unit)
    members = found.shares.candidates_if_real.sum(axis=1)
    add_column(table, "members", members, "Points of the pattern in it, if it is real")
    for name in (name for name in sample.values if name not in ("x", "y")):
        samples = [sample.values[name][peak.clusters] for peak in peaks]
        meaning = _MEANINGS.get(name, f"The shape's {name}")
        add_quantiles(table, name, samples, meaning, field.unit * (name == "radius"))
    # Every model has this column, which for the others differs from `radius`.
    for end in ("", "_low", "_high"):
        table[f"half_number_radius{end}"] = table[f"radius{end}"]
    return table


def cluster_members(found: PosteriorSummary) -> Table:
    table = member_table(found, "cluster")
    table.remove_column("p_galaxy")
    table.rename_column("p_udg", "p_cluster")
    table["p_cluster"].description = "Chance that it belongs to a cluster"
    return table
