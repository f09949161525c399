"""The checks of a fit, each as a verdict in plain words with its figures."""

from typing import Any, NamedTuple

from pcpjax._analysis.sensitivity import SENSITIVE
from pcpjax._fit.fitted import Fitted
from pcpjax._fit.presentation import Presentation
from pcpjax._report.wording import counted


class Verdict(NamedTuple):
    """One check. `name` is also the name of its figure."""

    name: str
    title: str
    passed: bool
    words: list[str]
    figures: list[tuple[str, str]]


def verdicts(fitted: Fitted) -> list[Verdict]:
    """Return the verdict of each check that a fit has had, in its model's words."""
    makers = {
        "contradictions": _contradictions,
        "convergence": _convergence,
        "sensitivity": _sensitivity,
        "predictive": _predictive,
    }
    checks, own = fitted.checks or {}, fitted.presentation
    return [make(checks[name], own) for name, make in makers.items() if name in checks]


def _contradictions(report: dict[str, Any], own: Presentation) -> Verdict:
    words = report["problems"] or ["No sign was found that the model does not suit this catalogue."]
    return Verdict("contradictions", "Model and data", not report["problems"], words, [])


def _convergence(report: dict[str, Any], own: Presentation) -> Verdict:
    figures = [
        ("Rank R-hat, largest", f"{max(report['rhat'].values()):.4f}"),
        ("Bulk ESS, least", f"{min(report['ess'].values()):,.0f}"),
    ]
    if joint := report.get("multivariate"):
        figures += [
            ("Multivariate PSRF", f"{joint['psrf']:.4f} (limit {joint['psrf_limit']:.4f})"),
            ("Multivariate ESS", f"{joint['ess']:,.0f} (minimum {joint['minimum_ess']:,.0f})"),
        ]
    if at_gcs := report.get("log_intensity"):
        figures.append(
            (
                f"Log intensity at the {own.member}s",
                f"R-hat up to {max(at_gcs['rhat']):.4f}, ESS from {min(at_gcs['ess']):,.0f}",
            )
        )
    if test := report.get("udg_number"):
        text = (
            f"chi-squared {test['statistic']:.1f} on {test['degrees_of_freedom']} degrees of "
            f"freedom, p = {test['p_value']:.2g}"
        )
        figures.append((f"{own.headline_draw[1]} across chains", text))
    if rates := report["acceptance"]:
        figures.append(
            (
                "Acceptance",
                ", ".join(f"{move.replace('_', ' ')} {rate:.2f}" for move, rate in rates.items()),
            )
        )
    if "divergences" in report:
        figures.append(("Divergences", str(report["divergences"])))
    mend = ["The chains have not mixed: extend the fit with --resume and a higher --ess."]
    words = (
        report["problems"] + mend if report["problems"] else ["The chains agree with each other."]
    )
    if joint and not joint["meets_minimum"]:
        words.append(
            f"The multivariate ESS is {joint['ess']:,.0f}, "
            f"short of the {joint['minimum_ess']:,.0f} "
            "that the paper's rule for precise means asks. A higher --ess meets it."
        )
    return Verdict("convergence", "Convergence", report["converged"], words, figures)


def _sensitivity(report: dict[str, Any], own: Presentation) -> Verdict:
    rows = report["quantities"]
    shapes = [row for row in rows if row["quantity"].startswith("candidate")]
    leaning = [
        row["quantity"] for row in rows if row["sensitivity"] > SENSITIVE and row not in shapes
    ]
    words = [
        f"The priors bear on: {', '.join(leaning)}."
        if leaning
        else f"The number and places of {own.cluster}s hardly depend on the priors."
    ]
    if count := sum(row["sensitivity"] > SENSITIVE for row in shapes):
        words.append(
            f"The priors bear on {count} of the candidates' "
            f"{counted(len(shapes), 'profile parameter')}, as is usual "
            f"with few {own.member}s: quote those with their priors."
        )
    weaker, stronger = report["powers"]
    figures = [
        (
            row["quantity"],
            f"{row['sensitivity']:.3f}; mean {row['mean']:.4g}, "
            f"or {row['mean_weaker_prior']:.4g} and "
            f"{row['mean_stronger_prior']:.4g} at powers {weaker} and {stronger}",
        )
        for row in rows[:16]
    ]
    return Verdict(
        "sensitivity",
        "Prior sensitivity",
        # Too few draws of a weak candidate deserve a mention, but no alarm.
        all(row["reliable"] or row["pareto_k"] is None for row in rows),
        words + report["warnings"],
        figures,
    )


def _predictive(report: dict[str, Any], own: Presentation) -> Verdict:
    count, simulated = report["count"], sorted(report["count"]["simulated"])
    tail = len(simulated) // 40
    figures = [
        (
            own.members_heading,
            f"{count['observed']} observed, {simulated[tail]} to {simulated[-tail - 1]} "
            f"simulated (95%), p = {count['p_value']:.2f}",
        )
    ]
    if nearest := report.get("nearest_neighbour"):
        figures.append(("Nearest neighbours", f"p = {nearest['p_value']:.2f} for the whole curve"))
    words = report["problems"] or ["Catalogues simulated from the fit look like the real one."]
    return Verdict("predictive", "Predictive checks", not report["problems"], words, figures)
