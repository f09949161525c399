"""Results in plain words."""

from collections.abc import Mapping
from decimal import ROUND_CEILING, Context
from typing import Any

import numpy as np
from astropy.table import Row, Table

from pcpjax._analysis.existence import judge_existence
from pcpjax._field.field import Field, typical_udg_radius
from pcpjax._fit.fitted import Fitted
from pcpjax._fit.flags import match_known
from pcpjax._geometry.sky import sexagesimal
from pcpjax._models import find_model
from pcpjax._report import light
from pcpjax._result.surveyed import Surveyed
from pcpjax._result.targets import is_target

_SURE = 0.995
_FDR_NOTE = (
    "FDR: the expected share of false candidates, if you follow up the list down to this row."
)
_FALSE_ALARM_NOTE = (
    "False alarm: the chance that a field with no {} shows a candidate this strong. After <, "
    "it is a 95% upper limit, as no simulated field had one."
)
_TARGET_NOTE = (
    "As a target: the probability, given that it is none of the known galaxies, which take real "
    "candidates from the list and leave the false. The targets' FDR is from this."
)
_BOUND_NOTE = "After >, a probability or an odds gain is beyond what the calculation can resolve."
GALAXY_NOTES = [
    "Total: its GCs of all luminosities, with a 68% range; or after <, a 95% upper limit.",
    "Size and Turnover hold if it has GCs. In brackets, they only repeat their prior.",
]


def chance(probability: float) -> str:
    """No sample of draws shows that something is certain."""
    return ">0.99" if probability >= _SURE else f"{probability:.2f}"


def spread(row: Row, name: str, factor: float = 1.0) -> str:
    middle, low, high = (_rounded(factor * row[name + end]) for end in ("", "_low", "_high"))
    return f"{middle} ({low} to {high})"


def round_up(limit: float) -> float:
    """Round an upper limit up to two digits, so that it still holds."""
    return float(Context(2, ROUND_CEILING).create_decimal(repr(float(limit))))


def _rounded(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}" if abs(value) < 1e6 else f"{value:.1e}"


def headline(fitted: Fitted) -> str:
    if not fitted.model.has_hosts and len(fitted.candidates):
        return f"The map has {counted(len(fitted.candidates), 'peak')}."
    return _verdict(fitted.candidates)


def _verdict(candidates: Table) -> str:
    if not len(candidates):
        return "No candidate stands out from the prior."
    likely = candidates[candidates["probability"] >= 0.5]
    listed = counted(len(candidates), "candidate")
    listed += f", {len(likely) or 'none'} more likely real than not"
    if not len(likely):
        return (
            f"{listed}. The strongest has a probability of {chance(candidates['probability'][0])}."
        )
    if "kind" not in candidates.colnames:
        return f"{listed}."
    bright = int(np.sum(likely["kind"] == "bright"))
    return f"{listed}: {len(likely) - bright} faint and {bright} bright."


def candidate_verdict(row: Row, host: str) -> str:
    percent = "over 99%" if row["probability"] >= _SURE else f"{row['probability']:.0%}"
    if "kind" in row.colnames and row["kind"] == "bright":
        return f"A bright galaxy, and no UDG. The chance of a {host} here is {percent}."
    verdict = (
        f"The chance of a {'faint ' * ('kind' in row.colnames)}{host} here is {percent}. The data "
        f"raise its odds {odds_gain(row)} times, which is {strength(row['bayes_factor'])} evidence "
        "for this spot."
    )
    if "false_alarm" not in row.colnames:
        return verdict
    if row["false_alarm_low"] == 0:
        return (
            f"{verdict} No simulated field with nothing to find had one this strong, so the chance "
            f"of that is under {round_up(row['false_alarm_high']):g} (95%)."
        )
    return (
        f"{verdict} A field with nothing to find shows one this strong with a probability of "
        f"{false_alarm(row)} (95% interval {row['false_alarm_low']:.2g} to "
        f"{row['false_alarm_high']:.2g})."
    )


def galaxy_verdict(row: Row) -> str:
    any_gc = f"The chance that it has any GC is {chance(row['p_any_gc'])}."
    if "total_count" in row["prior_only"].split():
        return "The catalogue says next to nothing of its GCs: these numbers repeat their prior."
    if row["total_count_low"] == 0:
        return f"{any_gc} It has fewer than {round_up(row['total_count_limit']):g} (95%)."
    return f"It has {spread(row, 'total_count')} GCs. {any_gc}"


def galaxy_rows(galaxies: Table) -> list[list[str]]:
    def informed(row: Row, name: str, unit: str) -> str:
        if name not in row.colnames or np.isnan(row[name]):
            return ""
        text = f"{row[name]:.1f}{unit}"
        return f"({text})" if name.removesuffix("_kpc") in row["prior_only"].split() else text

    def total(row: Row) -> str:
        middle, low, high = (row[f"total_count{end}"] for end in ("", "_low", "_high"))
        return (
            f"{middle:.0f} ({low:.0f} to {high:.0f})"
            if low
            else f"<{round_up(row['total_count_limit']):g}"
        )

    of_light = light.tabulate_light(galaxies)
    return [["#", "Name", "Any GC", "Total", "Size", "Turnover", "Flags", "Field", *of_light]] + [
        [
            *(str(row.index + 1), str(row["name"]), chance(row["p_any_gc"]), total(row)),
            *(informed(row, "half_number_radius_kpc", " kpc"), informed(row, "turnover", "")),
            *(str(row["flags"]), str(row["field"])),
            *(cells[row.index] for cells in of_light.values()),
        ]
        for row in galaxies
    ]


def galaxy_headline(galaxies: Table) -> str:
    likely = int(np.sum(galaxies["p_any_gc"] >= 0.9))
    known = f"{len(galaxies):,} known {'galaxy' if len(galaxies) == 1 else 'galaxies'}"
    return f"{known}, {likely or 'none'} with GCs at a chance of 0.9 or more."


def survey_notes(surveyed: Surveyed) -> list[str]:
    words = find_model(surveyed.summary["settings"]["model"]).presentation
    notes = words.column_notes(f"one {words.cluster} radius")
    is_calibrated = "false_alarm" in surveyed.candidates.colnames
    of_alarms = [_FALSE_ALARM_NOTE.format(words.cluster)] * is_calibrated
    notes = [*notes[:2], *of_alarms, _FDR_NOTE, *notes[2:]]
    listed = surveyed.candidates
    if surveyed.command == "scan" and _is_conditioned(surveyed.targets):
        notes.insert(1, _TARGET_NOTE)
    return notes + _note_bounds(listed) + light.list_notes(listed)


def _is_conditioned(listed: Table) -> bool:
    own = listed.columns.get("target_probability")
    return own is not None and bool(np.any(own != listed["probability"]))


def _note_bounds(listed: Table) -> list[str]:
    chances = listed.columns.get("probability", [])
    return [_BOUND_NOTE] * bool(np.any(np.asarray(chances) >= _SURE))


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def strength(bayes_factor: float) -> str:
    """Return the word of Kass and Raftery (1995) for the evidence at one spot."""
    scale = ((150, "very strong"), (20, "strong"), (3, "some"))
    return next((word for least, word in scale if bayes_factor >= least), "slight")


def candidate_rows(candidates: Table, field: Field | None, members: str = "GCs") -> list[list[str]]:
    """Return a heading and a row of text for each candidate, with the table's own columns."""
    has, columns = set(candidates.colnames), {"#": [str(row["id"]) for row in candidates]}
    if field is not None and not field.frame.on_sky:
        detail = min(typical_udg_radius(field), 0.03 * np.sqrt(field.window.area))
        digits = max(0, 2 - int(np.floor(np.log10(detail))))
        columns |= {name: [f"{value:.{digits}f}" for value in candidates[name]] for name in "xy"}
    if field is None and not ("ra" in has and np.isfinite(candidates["ra"]).all()):
        columns |= {name: [f"{value:.6g}" for value in candidates[name]] for name in "xy"}
    if "ra" in has:
        places = [
            sexagesimal(r["ra"], r["dec"]) if np.isfinite(r["ra"]) else ("", "") for r in candidates
        ]
        columns |= {"RA": [ra for ra, _ in places], "Dec": [dec for _, dec in places]}
    size = "half_number_radius_kpc" if "half_number_radius_kpc" in has else "half_number_radius"
    is_refined = "method" in has and "mcmc" in candidates["method"]
    is_conditioned = _is_conditioned(candidates)
    formats = {
        "Probability": ("probability", lambda row: chance(row["probability"])),
        "As a target": (
            "target_probability",
            lambda row: chance(row["target_probability"]) * is_conditioned,
        ),
        "Joint": ("joint_probability", lambda row: chance(row["joint_probability"])),
        "Kind": ("kind", lambda row: str(row["kind"])),
        "Odds gain": ("bayes_factor", odds_gain),
        "Excess": ("excess", lambda row: f"{row['excess']:.2f}"),
        "False alarm": ("false_alarm", false_alarm),
        "FDR": ("fdr", lambda row: f"{row['fdr']:.2f}"),
        members: ("members", lambda row: f"{row['members']:.1f}"),
        "Total": ("total_count", lambda row: f"{row['total_count']:,.0f}"),
        "Size": (size, lambda row: f"{row[size]:.3g} {candidates[size].unit or ''}".strip()),
        "Distance": ("distance", lambda row: f"{row['distance']:.3g} Mpc"),
        "Method": ("method", lambda row: str(row["method"]) * is_refined),
        "Fields": ("fields", lambda row: str(row["fields"])),
        "Flags": ("flags", lambda row: str(row["flags"])),
    }
    columns |= {
        head: [text(row) for row in candidates]
        for head, (name, text) in formats.items()
        if name in has
    }
    columns |= light.tabulate_light(candidates)
    if field is not None:
        columns.pop("Fields", None)
    if "target_probability" not in has:
        columns["Known as"] = [known_as(row, field) for row in candidates]
    columns = {head: cells for head, cells in columns.items() if any(cells)}
    # The verdict comes before the position, so that a narrow screen shows it.
    leading = (
        "#",
        "Probability",
        "As a target",
        "Joint",
        "Kind",
        "Light",
        "Brightness",
        "False alarm",
        "FDR",
    )
    columns = {head: columns[head] for head in leading if head in columns} | columns
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def odds_gain(row: Row) -> str:
    factor = row["bayes_factor"]
    rounded = f"{float(f'{factor:.2g}'):,.0f}" if factor >= 10 else f"{factor:.1f}"
    return f">{rounded}" if row["probability"] > 1 - 1e-9 or factor >= 1e6 else rounded


def false_alarm(row: Row) -> str:
    return (
        f"<{round_up(row['false_alarm_high']):g}"
        if row["false_alarm_low"] == 0
        else f"{row['false_alarm']:.2g}"
    )


def known_as(row: Row, field: Field | None) -> str:
    """Return a row's known galaxy, which a result of the first format does not store."""
    if "known_as" not in row.colnames and field:
        match_known(field, table := Table(row))
        row = table[0]
    return str(row.get("known_as", ""))


def column_notes(fitted: Fitted) -> list[str]:
    field = fitted.field
    scale, unit = field.frame._shown_scale if field.kpc_per_unit else (1.0, field.unit or "units")
    notes = fitted.presentation.column_notes(f"{fitted.udg_radius * scale:.3g} {unit}")
    if "false_alarm" in fitted.candidates.colnames:
        notes.insert(2, _FALSE_ALARM_NOTE.format(fitted.presentation.cluster))
    return notes + _note_bounds(fitted.candidates) + light.list_notes(fitted.candidates)


def fit_rows(fitted: Fitted, most: int) -> list[list[str]]:
    """Return `candidate_rows` of a fit's strongest, under its model's own headings."""
    members = fitted.presentation.members_heading
    return candidate_rows(fitted.candidates[:most], fitted.field, members)


def existence(fitted: Fitted) -> list[str]:
    summary, cluster = fitted.summary, fitted.presentation.cluster
    if summary.get("p_any_udg") is None:
        return []
    after, before = summary["p_predictive"], summary["p_any_udg_prior"]
    return [
        f"Chance of any {cluster}: {chance(summary['p_any_udg'])} in this field, "
        f"{chance(after)} in a new one like it, {chance(before)} before the data. "
        f"{judge_existence(after, before, cluster)}"
    ]


def convergence(summary: Mapping[str, Any]) -> str:
    figures = f"ESS {summary['ess_min']:,.0f}, R-hat {summary['rhat_max']:.3f}"
    figures += f", {summary['draws']:,} draws"
    if summary["converged"]:
        return f"The chains converged ({figures})."
    return f"The chains have NOT converged ({figures}): do not rely on these numbers."


def survey_size(summary: Mapping[str, Any]) -> str:
    source = find_model(summary["settings"]["model"]).presentation.source
    parts = ("n_fields", "field") if "n_refined" in summary else ("n_tiles", "tile")
    if "area_deg2" in summary:
        return f"{counted(summary['n_points'], source)} in {summary['area_deg2']:,.5g} deg²"
    return f"{counted(summary['n_points'], source)} in {counted(summary[parts[0]], parts[1])}"


def survey_headline(surveyed: Surveyed) -> str:
    listed = surveyed.candidates
    if surveyed.command != "scan" or not len(listed):
        return _verdict(listed) + _word_reliable(listed)
    targets = surveyed.targets
    if not len(targets):
        return f"No target: each is bright or known. {_verdict(listed)}"
    likely = np.sum(targets["target_probability"] >= 0.5)
    said = f"{counted(len(targets), 'target')}, {likely or 'none'} more likely real than not."
    return said + _word_reliable(targets)


def word_others(candidates: Table) -> str:
    """Say what the targets are, and what else the list holds."""
    bright = int(np.sum(candidates["kind"] == "bright"))
    known = int(np.sum(~is_target(candidates))) - bright
    others = [f"{bright:,} bright"] * bool(bright) + [f"{known:,} faint and known"] * bool(known)
    said = "Targets are the faint candidates that are no known galaxy."
    return said + f" The others, {' and '.join(others)}, are in candidates.ecsv." * bool(others)


def _word_reliable(listed: Table) -> str:
    reliable = int(np.sum(listed["fdr"] <= 0.1))
    return f" The first {reliable} have a false discovery rate of 10% or less." * (reliable > 1)


def _scan_state(summary: Mapping[str, Any]) -> str:
    is_wide = "area_deg2" in summary
    said = f"Every {'pixel' if is_wide else 'field'} was scanned."
    if summary["n_failed"]:
        kinds = "parts, pixels" if is_wide else "fields"
        said = (
            f"{summary['n_failed']} of the {kinds} and cutouts failed, so the list is incomplete."
        )
    if not summary["n_refined"]:
        return f"{said} The probabilities are approximate: 'pcpjax refine' samples any."
    said += f" The sampler refined {counted(summary['n_refined'], 'candidate')}"
    said += f", and disagrees with the scan on {summary['n_disagreeing'] or 'none'}."
    return said + f" {summary['n_unconverged']} did not converge." * bool(summary["n_unconverged"])


def survey_state(summary: Mapping[str, Any]) -> str:
    if "n_refined" in summary:
        return _scan_state(summary)
    if summary["converged"]:
        return "Every tile converged."
    return (
        f"Of {counted(summary['n_tiles'], 'tile')}, {summary['n_failed']} failed and "
        f"{summary['n_unconverged']} did not converge. The list is incomplete or unreliable there."
    )


def set_aside_rows(groups: Table) -> list[list[str]]:
    """Return a heading and a row of text for each group, or nothing if there is none."""
    on_sky = "ra" in groups.colnames and bool(np.isfinite(groups["ra"]).all())
    rows = [["Field", *(("RA", "Dec") if on_sky else "xy"), "Kind", "Sources", "Odds"]]
    for row in groups:
        place = sexagesimal(row["ra"], row["dec"]) if on_sky else [f"{row[n]:.5g}" for n in "xy"]
        odds = "over 1,000" if row["odds"] > 1000 else f"{row['odds']:.3g}"
        rows.append([row["field"], *place, row["kind"], f"{row['sources']:.0f}", odds])
    return rows * bool(len(groups))


def tile_rows(tiles: Table) -> list[list[str]]:
    rows = [["Field", "Tile", "State", "Sources", "ESS", "R-hat", "Message"]]
    for tile in tiles:
        chains = [f"{tile['ess_min']:.0f}", f"{tile['rhat_max']:.3f}"] if tile["tile"] else ["", ""]
        rows.append(
            [
                tile["field"],
                tile["tile"],
                tile["state"],
                "" if tile["state"] == "failed" else str(tile["n_points"]),
                *chains,
                tile["message"],
            ]
        )
    return rows
