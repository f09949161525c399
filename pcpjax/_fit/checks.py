"""The checks of a finished fit, and the gradient fit of one candidate."""

from typing import Any

import numpy as np
from astropy.table import Table

from pcpjax._analysis.convergence import convergence_report
from pcpjax._analysis.membership import membership
from pcpjax._analysis.predictive import REPLICATES, predictive_report
from pcpjax._analysis.sensitivity import sensitivity_report
from pcpjax._analysis.stopping import scalar_series
from pcpjax._fit import record
from pcpjax._fit.fitted import Fitted
from pcpjax._fit.settings import check_choice
from pcpjax._fit.tables import add_column
from pcpjax._model.model import Parameters
from pcpjax._model.sersic import Profile, major_axis_form
from pcpjax._model.setup import Setup
from pcpjax._model.simulate import draw_catalog
from pcpjax._sampler.state import MOVES


def checks_of(fitted: Fitted) -> dict[str, Any]:
    """What check.json holds. The checks are run once, and then stay with the fit."""
    fitted.checks = fitted.checks or _run_checks(fitted)
    return fitted.checks


def _run_checks(fitted: Fitted) -> dict[str, Any]:
    series = scalar_series(fitted.draws)
    checks: dict[str, Any] = {"format_version": record.FORMAT_VERSION}
    if fitted.is_lgcp:
        divergences = int(fitted.draws["diverging"].sum())
        return checks | {"convergence": convergence_report(series, None, {}, divergences)}
    setup, parameters, run = fitted.setup, fitted.parameters, record.get_run(fitted.tree)
    counts = zip(MOVES, run.accepted.sum(axis=0), run.proposed.sum(axis=0), strict=True)
    acceptance = {
        move: float(accepted / proposed) for move, accepted, proposed in counts if proposed
    }
    at_gcs = membership(
        setup, parameters, np.zeros(parameters.active.shape, np.int32), 0
    ).log_intensity
    candidates = {int(row["id"]): fitted.candidate_udgs(row["id"]) for row in fitted.candidates}
    rng = np.random.default_rng(fitted.settings.seed)
    mocks = (draw_catalog(rng, setup, draw) for draw in fitted.spread_draws(REPLICATES))
    return checks | {
        "convergence": convergence_report(series, at_gcs, acceptance),
        "sensitivity": sensitivity_report(
            setup, parameters, fitted.draws["expected_udgs"], fitted.udgs, candidates
        ),
        "predictive": predictive_report(
            np.column_stack([fitted.field.x, fitted.field.y]),
            [np.column_stack([m.x, m.y]) for m in mocks],
        ),
    }


def profile_table(fitted: Fitted, candidate: int, method: str) -> Table:
    """A gradient fit of one candidate, beside its posterior."""
    from pcpjax._analysis.gradient_fit import fit_profile

    check_choice("method", method, ("map", "mle"))
    fitted.require_cluster_process("A gradient fit")
    setup, drawn = Setup(fitted.field), fitted.udgs.values

    def typical(number: int) -> np.ndarray:
        x, y, count, radius, index = (
            np.median(drawn[n][fitted.candidate_udgs(number)]) for n in Profile._fields[:5]
        )
        return np.array(
            [x, y, count, radius, index, 0.95, 80.0]
        )  # off round, so that the angle has a slope

    likely = [
        row["id"]
        for row in fitted.candidates
        if row["probability"] >= 0.5 and row["id"] != candidate
    ]
    environment = np.median(fitted.parameters.environment, axis=(0, 1))[
        : len(setup.environment_priors)
    ]
    udgs = np.array([typical(number) for number in (candidate, *likely)])
    others = Parameters(environment, udgs, np.arange(len(udgs)) > 0)
    values, errors, settled = fit_profile(setup, others, udgs[0], use_prior=method == "map")
    if (ratio := values[5]) > 1:
        errors[3], errors[5] = errors[3] * ratio, errors[5] / ratio**2
    values = values.copy()
    values[3], values[5], values[6] = major_axis_form(values[3], values[5], values[6])

    table = Table(meta={"candidate": candidate, "method": method, "settled": settled})
    units = dict.fromkeys(("x", "y", "radius"), fitted.field.unit) | {"angle": "deg"}
    add_column(table, "parameter", Profile._fields, "The profile's parameter", kind=str)
    add_column(
        table, "unit", [units.get(name, "") for name in Profile._fields], "Its unit", kind=str
    )
    add_column(table, "value", values, "The gradient fit")
    add_column(table, "error", errors, "Its standard error, or 0 if it was held")
    posterior = {name: drawn[name][fitted.candidate_udgs(candidate)] for name in Profile._fields}
    posterior["angle"] = (posterior["angle"] - values[6] + 90) % 180 + values[6] - 90
    for name, share in (("posterior", 0.5), ("posterior_low", 0.16), ("posterior_high", 0.84)):
        quantiles = [np.quantile(sample, share) for sample in posterior.values()]
        add_column(table, name, quantiles, f"The posterior's {share:.0%} point")
    return table
