"""Keeping a calibration and checks when a run goes on, or saying why they no longer hold."""

import json
import logging
from dataclasses import replace

import numpy as np
from astropy.table import Table

from pcpjax._fit.fitted import Fitted
from pcpjax._followup.calibration import add_false_alarms
from pcpjax._models import find_model
from pcpjax._result import record
from pcpjax._result.selection import CALIBRATION_TABLES
from pcpjax._result.surveyed import Surveyed

log = logging.getLogger("pcpjax")

_DROPPED = "The calibration no longer holds, as {}. Run 'pcpjax calibrate' again."
_UNREFINED = ("log_likelihood_gain", "scan_probability")  # refining leaves these as they are


def keep_analyses(fitted: Fitted, earlier: Fitted) -> Fitted:
    """Return the fit with an earlier one's calibration, and its checks if no draw was added.

    More draws change neither the model nor the data, so the null fields and injections still hold.
    """
    if not _is_same_fit(fitted, earlier):
        if "null_fields" in earlier.tree.children:
            log.warning(_DROPPED.format("the data or the settings have changed"))
        return fitted
    tree = fitted.tree.copy()
    for group in {"null_fields", "completeness"} & set(earlier.tree.children):
        tree[group] = earlier.tree[group].to_dataset()
    if "null_fields" in tree.children:
        candidates = fitted.candidates.copy()
        add_false_alarms(candidates, tree["null_fields"]["probability"].to_numpy())
        record.put_table(tree, "candidates", candidates)
    kept = Fitted(tree, fitted.model, fitted.custom_marks)
    if has_same_draws(fitted, earlier):
        kept.checks = earlier.checks
    elif earlier.checks:
        log.warning("The checks were of fewer draws, and are dropped. Run 'pcpjax check' again.")
    return kept


def has_same_draws(fitted: Fitted, earlier: Fitted) -> bool:
    """Say whether going on from the earlier fit added nothing."""
    return fitted.tree.children["posterior"].equals(earlier.tree.children["posterior"])


def keep_calibration(surveyed: Surveyed, earlier: Surveyed) -> Surveyed:
    """Return the scan with an earlier one's calibration, if that was of the same fields."""
    if "variations" in earlier.extras:
        log.warning("The list is made anew, without what 'pcpjax check' added. Run that again.")
    columns = [name for name in earlier.candidates.colnames if name.startswith("false_alarm")]
    if not columns:
        return surveyed
    if not surveyed.scanned or _describe_fields(surveyed) != _describe_fields(earlier):
        log.warning(_DROPPED.format("the fields or what is stated of them have changed"))
        return surveyed
    if (rows := _match_candidates(surveyed, earlier)) is None:
        log.warning(_DROPPED.format("the scan now gives other candidates"))
        return surveyed
    candidates, before = surveyed.candidates.copy(), earlier.candidates[rows]
    for name in columns:
        candidates[name] = before[name]
    said = "The calibration is kept."
    if np.any(candidates["method"] != before["method"]):
        said += " Each false alarm is that of the probability that the candidate had then."
    log.warning(said)
    tables = {name: earlier.extras[name] for name in CALIBRATION_TABLES if name in earlier.extras}
    facts = {key: value for key, value in earlier.summary.items() if key == "census"}
    summary, extras = surveyed.summary | facts, surveyed.extras | tables
    return surveyed._replace(summary=summary, candidates=candidates, extras=extras)


def _is_same_fit(*fits: Fitted) -> bool:
    first, second = (
        (
            record.fingerprint(one.tree, one.density.reads),
            replace(one.settings, ess=1, max_draws=None),
            one.tree.attrs.get("priors"),
            one.tree.attrs["model_version"],
        )
        for one in fits
    )
    return first == second


def _describe_fields(surveyed: Surveyed) -> dict[str, tuple[str, str]]:
    reads = find_model(surveyed.summary["settings"]["model"]).density.reads
    return {
        one.field.name: (
            record.fingerprint(record.tree_of_field(one.field), reads),
            json.dumps(one.source_model, sort_keys=True),
        )
        for one in surveyed.scanned
    }


def _match_candidates(surveyed: Surveyed, earlier: Surveyed) -> np.ndarray | None:
    """Return each candidate's row in the earlier list, or None if the scans found other things."""
    now, before = _sort_detections(surveyed), _sort_detections(earlier)
    if now["field"].tolist() != before["field"].tolist() or not all(
        np.allclose(now[name], before[name], rtol=1e-4, atol=1e-6) for name in _UNREFINED
    ):
        return None
    ids = dict(zip(now["id"].tolist(), before["id"].tolist(), strict=True))
    rows = {number: row for row, number in enumerate(earlier.candidates["id"].tolist())}
    return np.array([rows[ids[number]] for number in surveyed.candidates["id"].tolist()], int)


def _sort_detections(surveyed: Surveyed) -> Table:
    found = surveyed.detections
    return found[found.argsort(["field", *_UNREFINED])]
