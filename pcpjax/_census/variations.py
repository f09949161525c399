"""Checking a scan: running it again under other choices, and seeing how its list moves."""

import logging
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import replace as changed
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table
from scipy.spatial import KDTree

from pcpjax._census.work import name_work
from pcpjax._errors import InputError
from pcpjax._field.field import Field, only_rows, replace
from pcpjax._field.priors import Prior, median
from pcpjax._fit.context import Report
from pcpjax._fit.tables import add_column
from pcpjax._geometry.sky import unit_vectors
from pcpjax._models.sky.environment_fit import decode_source_model
from pcpjax._owner import own_folder
from pcpjax._photometry.luminosity import LuminosityModel
from pcpjax._reading.columns.keys import FLUX, error_of, names_after
from pcpjax._result.selection import LIKELY
from pcpjax._result.settings import Settings
from pcpjax._result.surveyed import Surveyed
from pcpjax._scan.arrays import pack_arrays, read_arrays
from pcpjax._scan.run import run_scan
from pcpjax._sky import priors
from pcpjax._survey.run import Plan

log = logging.getLogger("pcpjax")

_BRIGHTER, _LEAST_TOTAL = 0.5, 10
_DENSITY = ("density", "density_low", "density_high")


class Variation(NamedTuple):
    """A change to what the user stated.

    Attributes:
        farther: A factor on the distance.
        limit: The faintest magnitude to keep, by a field's name; that of "" is a wide survey's.
        without: The column of a band to leave out.
        prior: The name of a prior, and a factor on its median.
    """

    name: str
    farther: float = 1.0
    limit: Mapping[str, float] | None = None
    without: str = ""
    prior: tuple[str, float] | None = None

    def apply(self, field: Field) -> Field:
        """Return the field as it would have been stated."""
        frame, factor = changed(field.frame), self.farther
        frame.kpc_per_unit = frame.kpc_per_unit and frame.kpc_per_unit * factor
        if frame.distance_modulus is not None:
            frame.distance_modulus += 5 * np.log10(factor)
        if ends := frame.distance_range:
            frame.distance_range = (ends[0] * factor, ends[1] * factor)
        if limit := (self.limit or {}).get(field.name):
            field = only_rows(field, np.flatnonzero(~(field.columns["magnitude"] > limit)))
            field = replace(field, magnitude_limit=limit)
        stated = {"columns": self.drop_band(field.columns), "priors": self.state_priors(field)}
        photometry = changed(field.photometry, band_shifts=self.drop_shift(field))
        return replace(field, frame=frame, photometry=photometry, **stated)

    def drop_band(self, columns: Mapping[str, Any]) -> dict[str, Any]:
        """Return the columns without that band's."""
        return {k: v for k, v in columns.items() if k not in (self.without, error_of(self.without))}

    def drop_shift(self, field: Field) -> dict[str, float] | None:
        """Return the stated shifts of the bands that are left."""
        shifts = {} if self.without == "color" else field.photometry.band_shifts or {}
        return {band: v for band, v in shifts.items() if FLUX + band != self.without} or None

    def state_priors(self, field: Field) -> dict[str, Any]:
        """Return the field's priors, with the one that is varied."""
        if not self.prior:
            return field.priors
        name, factor = self.prior
        usual = {"udg_total_count": priors.TOTAL_COUNT, "udg_index": priors.INDEX}
        stated = field.priors.get(
            name, usual.get(name, priors.RADIUS_KPC * priors.kiloparsec(field))
        )
        centre = median(stated) if isinstance(stated, Prior) else stated
        return field.priors | {name: factor * centre}


Rerun = Callable[[Variation, Plan, Report], Surveyed]


def rerun_fields(surveyed: Surveyed, variation: Variation, plan: Plan, report: Report) -> Surveyed:
    """Return the scan of its own fields under a variation, with all learned anew."""
    sources = [(one.field.name, partial(variation.apply, one.field)) for one in surveyed.scanned]
    return run_scan(sources, Settings(model="sky"), 0, plan, False, report)


def list_variations(surveyed: Surveyed) -> list[Variation]:
    """Return those that this scan's data allow."""
    fields = [one.field for one in surveyed.scanned] or [surveyed.mosaic]
    listed, limits = [], {}
    if all(field.kpc_per_unit for field in fields):
        listed += [Variation("10% nearer", 0.9), Variation("10% farther", 1.1)]
    for one in surveyed.scanned:
        if isinstance(model := decode_source_model(one.source_model), LuminosityModel):
            end = min(model.selection.half, model.selection.magnitudes[1])
            limits["" if surveyed.is_wide else one.field.name] = float(end) - _BRIGHTER
    if limits:
        listed.append(Variation(f"cut {_BRIGHTER} mag brighter", limit=limits))
        bands = {b for f in fields for b in names_after(FLUX, f.columns) if b != f.photometry.band}
        listed += [Variation(f"without {band}", without=FLUX + band) for band in sorted(bands)]
        if not bands and any("color" in field.columns for field in fields):
            listed.append(Variation("without the colour", without="color"))
    listed.append(Variation("hosts half as rich", prior=("udg_total_count", 0.5)))
    if not fields[0].frame.distance_range:
        listed.append(Variation("hosts 1.5 times as large", prior=("udg_half_number_radius", 1.5)))
    return [*listed, Variation("hosts of twice the Sersic index", prior=("udg_index", 2.0))]


def check_scan(surveyed: Surveyed, rerun: Rerun, plan: Plan, report: Report) -> Surveyed:
    """Return the scan with `probability_least`, and a table with a row for each variation."""
    variations, stem = list_variations(surveyed), name_work(surveyed, "check")
    rows = {"as scanned": _compare(surveyed, surveyed)}
    for place, variation in enumerate(variations):

        def within(_: str, share: float, place: int = place) -> None:
            report("Scanning again", (place + share / 2) / len(variations))

        if not (kept := read_arrays(plan.folder / (file := f"{stem}-{place}.npz"))):
            try:
                found = _compare(surveyed, _run_quietly(rerun, variation, plan, within))
            except InputError as error:
                log.warning(f"The variation '{variation.name}' is left out: {error}")
                continue
            plan.owner.keep(file, pack_arrays(None, **found))
        rows[variation.name] = kept[1] if kept else found
    if len(rows) == 1:
        raise InputError("it could not be scanned again under any variation.")
    each, names = np.array([row["chances"] for row in rows.values()]), np.array(list(rows))
    candidates, table = surveyed.candidates.copy(), Table()
    each[0] = candidates["scan_probability"]
    meaning = "The scan's lowest probability for it over the variations"
    add_column(candidates, "probability_least", each.min(axis=0), meaning)
    add_column(candidates, "least_under", names[each.argmin(axis=0)], "Which that is", kind=str)
    is_likely = (each[0] > LIKELY) & (candidates["kind"] == "faint")
    listed, hosts, *density = np.transpose([row["figures"] for row in rows.values()])
    add_column(table, "variation", names, "What was changed", kind=str)
    add_column(table, "listed", listed, f"Faint candidates above {LIKELY}", kind=int)
    stay = np.sum(each[:, is_likely] > LIKELY, axis=1)
    add_column(table, "kept", stay, "Those of the scan's own that stay above it", kind=int)
    meaning = f"The summed probabilities of the faint candidates with over {_LEAST_TOTAL} GCs"
    add_column(table, "hosts", hosts, meaning)
    meaning = f"Faint hosts with over {_LEAST_TOTAL} GCs, and the 68% interval, if that was learned"
    for name, values in zip(_DENSITY, density, strict=True):
        add_column(table, name, values, meaning, "Mpc-2")
    return surveyed._replace(candidates=candidates, extras=surveyed.extras | {"variations": table})


def _run_quietly(rerun: Rerun, variation: Variation, plan: Plan, report: Report) -> Surveyed:
    """Run a variation in a folder of its own, without the notices that the scan has given."""
    level = log.level
    with tempfile.TemporaryDirectory(prefix=".check-", dir=plan.folder) as path:
        log.setLevel(logging.ERROR)
        try:
            with own_folder(Path(path)) as owned:
                varied = rerun(variation, changed(plan, owner=owned), report)
        finally:
            log.setLevel(level)
    return varied


def _compare(surveyed: Surveyed, varied: Surveyed) -> dict[str, np.ndarray]:
    """Return each candidate's probability in another scan, or 0; and that scan's own figures."""
    if varied.summary["n_failed"] > surveyed.summary["n_failed"]:
        lost = varied.tiles[varied.tiles["state"] == "failed"][-1]
        raise InputError(f"{lost['field']}: {lost['message']}")
    own, other = surveyed.candidates, varied.detections
    reach = np.maximum(own["disc_radius"].value, own["half_number_radius"].value)
    if surveyed.is_wide:
        places = [unit_vectors(one["ra"].value, one["dec"].value) for one in (own, other)]
        reach = np.deg2rad(reach / 3600)
    else:  # the fields lie apart along a third axis
        names, apart = np.union1d(own["field"], other["field"]), 2 * reach.max(initial=1)
        places = [
            np.c_[one["x"], one["y"], apart * np.searchsorted(names, one["field"])]
            for one in (own, other)
        ]
    near, chances = KDTree(places[1]).query_ball_point(places[0], reach), other["scan_probability"]
    faint = varied.candidates[varied.candidates["kind"] == "faint"]
    figures = [np.sum(faint["scan_probability"] > LIKELY)]
    figures.append(np.sum(faint["scan_probability"][faint["total_count"] > _LEAST_TOTAL]))
    learned = varied.extras.get("population")
    row = learned[learned["total_count"] == _LEAST_TOTAL][0] if learned else {}
    return {
        "chances": np.array([chances.value[rows].max(initial=0) for rows in near]),
        "figures": np.array([*figures, *(row[name] if learned else np.nan for name in _DENSITY)]),
    }
