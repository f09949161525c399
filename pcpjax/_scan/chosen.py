"""Refining the candidates that a user chooses, in a finished scan."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from pcpjax._errors import InputError
from pcpjax._fit.context import Report
from pcpjax._light.columns import update_joint_probability
from pcpjax._listing.abundance import decode_abundance
from pcpjax._output.survey_folder import tile_opener
from pcpjax._result.estimates import Estimates
from pcpjax._result.settings import Settings
from pcpjax._result.surveyed import REFINED_LATER, Surveyed
from pcpjax._result.targets import accumulate_fdr
from pcpjax._scan.pipeline import count_results
from pcpjax._scan.refining import cut_around, sample_cutouts, take_figures
from pcpjax._survey.pipeline import state_table
from pcpjax._survey.run import Plan
from pcpjax._survey.sampling import tile_state

# A chart, a measurement of light and a proposal all refer to these, so they stay the scan's.
_KEPT = ("x", "y", "ra", "dec", "name", "known_as", "aperture_count", "aperture_expected")


def check_ids(surveyed: Surveyed, ids: Any) -> list[int]:
    """Return one id, or several, as a list; or say why one cannot be refined."""
    ids = list(ids) if isinstance(ids, Iterable) and not isinstance(ids, str) else [ids]
    if not ids:
        raise InputError("Give the id of at least one candidate to refine.")
    for row in map(surveyed.find_candidate, ids):
        if row["kind"] == "bright":
            raise InputError(
                f"Candidate {row['id']} is a bright galaxy. Only faint ones are refined."
            )
        if surveyed.find_scanned(row) is None:
            raise InputError(
                f"A wide scan keeps the sources around its first targets only, and not around "
                f"candidate {row['id']}. Scan again with --resume --refine N, which samples the N "
                "likeliest."
            )
    return list(dict.fromkeys(map(int, ids)))


def refine_chosen(
    surveyed: Surveyed, ids: list[int], settings: Settings, plan: Plan, report: Report
) -> Surveyed:
    """Return the scan with the sampler's figures for these, sorted anew with the same ids."""
    summary, scanned = surveyed.summary, {one.field.name: one for one in surveyed.scanned}
    rows = list(map(surveyed.find_candidate, ids))
    learned = decode_abundance(summary["population_draws"])
    tiles = []
    for row in rows:
        field, source_model, _ = scanned[row["field"]]
        said = summary["warnings"].get(surveyed.mosaic.name if surveyed.is_wide else field.name, [])
        tiles.append(cut_around(field, Estimates(facts=source_model, warnings=said), row, learned))
    candidates, detections = surveyed.candidates.copy(), surveyed.detections.copy()
    states, open_tile = list(map(dict, surveyed.tiles)), tile_opener(plan.folder)
    for row, (task, outcome) in zip(
        rows, sample_cutouts(tiles, settings, plan, report), strict=True
    ):
        state = tile_state(scanned[row["field"]].field, task, outcome)
        place = ("field", "x_min", "y_min", "x_max", "y_max")
        states = [
            one
            for one in states
            if one["state"] == "scanned" or any(one[key] != state[key] for key in place)
        ]
        states.append(state)
        for table in (candidates, detections) if outcome.digest else ():
            is_own = (table["id"] == row["id"]) & (table["field"] == row["field"])
            take_figures(table, int(np.argmax(is_own)), open_tile(task.key), task.key, _KEPT)
    order = np.lexsort((candidates["id"], -candidates["probability"]))
    candidates, table = candidates[order], state_table(states)
    candidates["fdr"][:] = accumulate_fdr(candidates["probability"].value)
    candidates["id"].description = "Its rank when it was first listed"
    if "joint_probability" in candidates.colnames:
        update_joint_probability(candidates)
    asked = {name: getattr(settings, name) for name in ("chains", "ess", "max_draws", "seed")}
    summary = summary | count_results(candidates, detections, table)
    summary[REFINED_LATER] = [*summary.get(REFINED_LATER, []), {"ids": ids} | asked]
    places = surveyed.places if surveyed.is_wide else surveyed.places[order]
    return surveyed._replace(
        summary=summary, candidates=candidates, detections=detections, tiles=table, places=places
    )
