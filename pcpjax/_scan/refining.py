"""Sampling the likeliest faint candidates on cutouts, and comparing the two engines there."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy.table import Column, Table
from scipy import special

from pcpjax._field.field import Field, replace, typical_udg_radius
from pcpjax._field.priors import LogNormal, median
from pcpjax._fit.context import Report
from pcpjax._fit.fitted import Fitted
from pcpjax._fit.flags import add_flag
from pcpjax._fit.tables import QUANTILES
from pcpjax._listing.rates import Abundance
from pcpjax._listing.shells import distance_log_sd
from pcpjax._models.sky import TILING
from pcpjax._models.sky.environment_fit import decode_source_model, to_facts
from pcpjax._output.survey_folder import tile_opener
from pcpjax._process.padding import largest
from pcpjax._result.estimates import Estimates
from pcpjax._result.settings import Settings
from pcpjax._sky import priors
from pcpjax._survey.run import Plan
from pcpjax._survey.sampling import fit_tasks, tile_state
from pcpjax._survey.tasks import Outcome, Task, make_task
from pcpjax._survey.tiling import Tile, cut_out

DISAGREE = "engines-disagree"
_WIDEST_GAP, _WIDEST_RATIO = 0.2, 2.0  # of probabilities, beyond their errors; and of totals
_NORMAL = special.ndtri((np.arange(64) + 0.5) / 64)


def refine_candidates(
    fields: Sequence[Field],
    wholes: Sequence[Estimates],
    tables: Sequence[Table],
    abundance: Abundance,
    number: int,
    settings: Settings,
    plan: Plan,
    report: Report,
) -> list[dict[str, Any]]:
    """Put the sampler's figures into the fields' tables. Returns the state of each cutout."""
    chosen = likeliest_faint(tables, number)
    if not chosen:
        return []
    tiles = [cut_around(fields[k], wholes[k], tables[k][row], abundance) for k, row in chosen]
    states, open_tile = [], tile_opener(plan.folder)
    for (place, row), (task, outcome) in zip(
        chosen, sample_cutouts(tiles, settings, plan, report), strict=True
    ):
        if outcome.digest:
            take_figures(tables[place], row, open_tile(task.key), task.key)
        states.append(tile_state(fields[place], task, outcome))
    return states


def sample_cutouts(
    tiles: Sequence[Tile], settings: Settings, plan: Plan, report: Report
) -> list[tuple[Task, Outcome]]:
    """Fit the cutouts, padded to one size so that they share their compiled code."""
    sizes = largest(TILING.sizes(tile.field) for tile in tiles).padded()
    tasks = [make_task(tile, settings, (), sizes) for tile in tiles]
    done = fit_tasks(tasks, plan, report)
    return [(task, done[task.key]) for task in tasks]


def likeliest_faint(tables: Sequence[Table], number: int) -> list[tuple[int, int]]:
    """Return each as the place of its table, and its row there."""
    faint = [
        (-table["probability"][row], -table["log_likelihood_gain"][row], place, row)
        for place, table in enumerate(tables if number else ())
        for row in np.flatnonzero(table["kind"] == "faint").tolist()
    ]
    return [(place, row) for *_, place, row in sorted(faint)[:number]]


def cut_around(field: Field, whole: Estimates, listed: Any, abundance: Abundance) -> Tile:
    """Return a candidate's cutout, with the field's photometry and the population as priors."""
    field, model = abundance.focus(field, decode_source_model(whole.facts), listed)
    whole = dataclasses.replace(whole, facts=to_facts(model))
    x, y, half = listed["x"], listed["y"], abundance.half_core * typical_udg_radius(field)
    tile = cut_out(field, TILING, (x - half, y - half, x + half, y + half), f"at {x:.6g}, {y:.6g}")
    assert tile is not None  # a candidate has members, and so some window
    stated = tile.field.priors | abundance.priors_for(tile.field)
    expected = median(priors.abundance(replace(tile.field, priors=stated)))
    stated["expected_udgs"] = LogNormal(expected, abundance.log_sd)
    return tile._replace(field=replace(tile.field, priors=stated), whole=whole)


def take_figures(
    table: Table, row: int, fitted: Fitted, key: str, kept: Sequence[str] = ()
) -> None:
    """Give a row the figures of the sampler's candidate there, but for the columns `kept`.

    If the sampler has none, the row gets only its probability for that disc.
    """
    scan, listed, radius = dict(table[row]), fitted.candidates, fitted.udg_radius
    if scan["known_as"]:  # a cutout lacks the known galaxies beyond its edge
        kept = (*kept, "known_as", "kind")
    distances = np.hypot(listed["x"] - scan["x"], listed["y"] - scan["y"])
    if np.any(distances < radius):
        figures = dict(listed[np.argmin(distances)])
        figures["tile_id"] = figures.pop("id")
        del figures["log_likelihood_gain"]  # it breaks the list's ties, so it keeps one scale
        if "distance" in scan:
            figures["flags"] += " distance-limit" * ("distance-limit" in scan["flags"])
            figures |= _draw_radii(fitted, (figures["x"], figures["y"]), distance_log_sd(scan))
    else:
        there = fitted.clusters.near((scan["x"], scan["y"]), radius)
        chance, odds = (
            fitted.clusters.presence(there).mean(),
            max(scan["probability"], 1e-6) / max(1 - scan["probability"], 1e-6),
        )
        figures = {
            "probability": chance,
            "bayes_factor": scan["bayes_factor"] / odds * chance / max(1 - chance, 1e-3),
            "tile_id": 0,
            "flags": " ".join(
                w for w in scan["flags"].split() if w not in (DISAGREE, "unconverged")
            ),
        }
    for name, value in (figures | {"tile": key, "method": "mcmc"}).items():
        if name in kept or name not in table.colnames:
            continue
        if isinstance(value, str):  # a column of text is only as wide as its cells
            cells = table[name].tolist()
            cells[row] = value.strip()
            table[name] = Column(cells, description=table[name].description)
        else:
            table[name][row] = value
    new, only = table[row], np.arange(len(table)) == row
    noise = 2 * np.hypot(scan["probability_error"], np.nan_to_num(new["probability_error"]))
    differs = abs(new["probability"] - scan["scan_probability"]) > _WIDEST_GAP + noise
    ratio = new["total_count"] / scan["total_count"]
    differs |= new["probability"] > 0.5 and not 1 / _WIDEST_RATIO < ratio < _WIDEST_RATIO
    differs |= DISAGREE in scan["flags"]  # it was refined before, and the scan's total is gone
    add_flag(table, DISAGREE, only & differs)
    add_flag(table, "unconverged", only & (not fitted.summary["converged"]))


def _draw_radii(fitted: Fitted, centre: tuple[float, float], log_sd: float) -> dict[str, float]:
    """Return the quantiles of a candidate's radii in kpc, which are its angles times its distance.

    The cutout is laid out at the scan's median distance. The true one has the scan's posterior, a
    log-normal with this sd, and is summed over beside each draw for the interval. The central value
    is the median angle times the median distance, so that a row's three figures agree.
    """
    sample = fitted.clusters
    found: dict[str, float] = {}
    own = sample.of_candidate(centre, fitted.udg_radius)
    for name in ("radius", "half_number_radius"):
        kpc = sample.values[name][own] / priors.kiloparsec(fitted.field)
        _, low, high = np.quantile(np.outer(kpc, np.exp(log_sd * _NORMAL)), QUANTILES)
        found |= {f"{name}_kpc": np.median(kpc), f"{name}_kpc_low": low, f"{name}_kpc_high": high}
    return found
