"""What a reader must know before trusting a list of candidates."""

from collections import Counter

from astropy.table import Row, Table

from pcpjax._fit.fitted import Fitted
from pcpjax._report import wording
from pcpjax._report.grouping import grouped
from pcpjax._report.verdicts import verdicts
from pcpjax._result.surveyed import Surveyed

FLAGS = {
    "edge": "It lies at or beyond the edge of the data, where a larger galaxy outside looks alike.",
    "on-galaxy": "It lies among a bright galaxy's GCs, and may be a lump in that galaxy's system.",
    "mask": "It lies beside a mask or a gap, where spikes and halos of stars leave false sources.",
    "on-disc": "It lies on a disc, ring or stream of clusters, which are left out of its total.",
    "one-pair": "Two sources hold it up. Check that they are not one object, listed twice.",
    "diffuse": "It is so wide for its count that it may be a mere swell of the free GCs.",
    "guessed-window": "Too few sources fix the footprint, and its probability depends on that.",
    "too-rich": "It has far more GCs than a UDG can, and is likely a bright galaxy.",
    "odd-colors": "Its sources could as well be a clump of contaminants.",
    "extrapolated": "Most of its GCs lie outside the data. Its total rests on a prior.",
    "distance-limit": "Its distance piles up at an end of the range, and may lie beyond that.",
    "engines-disagree": "The scan and the sampler differ on it. These numbers are the sampler's.",
    "unconverged": "The chains had not converged, so its numbers are unreliable.",
}
_UNCALIBRATED = (
    "Not yet calibrated: how often chance alone gives such candidates has not been measured. Run "
    "'pcpjax calibrate' on {} before you spend telescope time."
)


def of_row(row: Row) -> list[str]:
    words = str(row["flags"]).split() if "flags" in row.colnames else []
    return [FLAGS.get(word, word) for word in words]


def of_fit(fitted: Fitted) -> list[str]:
    doubts = [] if fitted.summary["converged"] else [wording.convergence(fitted.summary)]
    doubts += fitted.warnings + _flagged(fitted.candidates)
    checked = verdicts(fitted)
    failed = (v for v in checked if not v.passed and v.name == "predictive")
    doubts += [word for verdict in failed for word in verdict.words]
    listed = fitted.candidates
    if fitted.model.injector and len(listed) and "false_alarm" not in listed.colnames:
        doubts.append(_UNCALIBRATED.format("this folder"))
    return doubts


def of_survey(surveyed: Surveyed, calibration: bool = True) -> list[str]:
    summary = surveyed.summary
    doubts = [] if summary["converged"] else [wording.survey_state(summary)]
    doubts += grouped(summary.get("warnings", {}))
    if calibration and len(surveyed.candidates):
        doubts += _flagged(surveyed.candidates)
        if "false_alarm" not in surveyed.candidates.colnames:
            where = (
                "this folder" if surveyed.command == "scan" else "a candidate's folder under tiles/"
            )
            doubts.append(_UNCALIBRATED.format(where))
    return doubts


def _flagged(candidates: Table) -> list[str]:
    if "flags" not in candidates.colnames:
        return []
    likely = candidates[candidates["probability"] >= 0.5]
    words = Counter(word for flags in likely["flags"] for word in str(flags).split())
    if not words:
        return []
    listed = ", ".join(f"{word} ({count})" for word, count in words.items())
    return [f"Some of the likely candidates are flagged: {listed}."]
