"""A worker's jobs on one pixel: to scan it, list it, and cut out candidates' surroundings."""

import re
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from pcpjax._errors import InputError
from pcpjax._field.depth import DepthMap
from pcpjax._field.field import Field, only_rows, replace, typical_udg_radius
from pcpjax._fit.tables import PHOTOMETRY
from pcpjax._geometry.sky import Sky
from pcpjax._geometry.window import PlacedWindow
from pcpjax._listing import rates
from pcpjax._listing.abundance import tally_hosts
from pcpjax._listing.listing import Listing, find_carried, list_candidates
from pcpjax._listing.set_aside import list_set_aside
from pcpjax._models.sky import SKY
from pcpjax._models.sky.environment_fit import decode_source_model, to_facts
from pcpjax._notice import encode_codes
from pcpjax._result.scanned import ScannedField
from pcpjax._scan.arrays import read_arrays
from pcpjax._scan.pipeline import Listed, as_detections
from pcpjax._search.run import Scanned, scan_field
from pcpjax._sky.priors import kiloparsec
from pcpjax._sky.source_model import SourceModel
from pcpjax._survey.pipeline import named_bounds
from pcpjax._wide.fields import Coverage, Cut, Outline, cut_again, cut_tile, find_core
from pcpjax._wide.layout import Tile, shape_of
from pcpjax._wide.sorting import Slices
from pcpjax._wide.work import keep

_LEAST_MEMBERSHIP = 0.1
_NEAREST, _CUTOUT = 3000, 18.0  # sources for a card; and disc radii, to the corners of a cutout


class PixelJob(NamedTuple):
    """`galaxies` are as for `cut_tile`. The scan is kept at `path`."""

    coverage: Coverage
    source_model: dict[str, Any]
    tile: Tile
    galaxies: dict[str, list]
    path: Path


def scan_pixel(job: PixelJob) -> dict[str, Any]:
    """Scan a pixel, and return its row in the table of tiles with its notices."""
    if found := read_arrays(job.path):
        return found[0] | {"is_kept": True}
    started, cut = time.perf_counter(), cut_tile(job.coverage, job.tile, job.galaxies)
    if not isinstance(cut, Cut):
        keep(job.path, nothing := {"n_points": 0, "masked": cut})
        return nothing
    field, core, (window, used, depth) = cut.field, find_core(cut.field, job.tile), cut.outline
    places = np.column_stack([field.x, field.y]) / kiloparsec(field)
    source_model, marks = decode_source_model(job.source_model).mark_part(field.columns, places)
    scanned = scan_field(field, source_model, marks=marks)
    tally = tally_hosts(*rates.within(field, scanned, core))
    outline = {"shape": np.frombuffer(window.shape.wkb, np.uint8), "used": used.astype(np.int32)}
    outline |= {"tangent_point": np.array(window.plane.tangent_point)}
    outline |= {"x": depth.x, "y": depth.y, "depth": depth.values} if depth else {}
    own_depths = depth.at(field.x, field.y)[cut.is_own] if depth else []
    said = SKY.density.field_notices(field)
    facts = named_bounds(core.bounds) | {
        "n_points": int(cut.is_own.sum()),
        "area": cut.area,
        "empty": cut.empty,
        "masked": cut.masked,
        "depths": np.quantile(own_depths, [0.05, 0.95]).tolist() if depth else [],
        # The rows of a pixel are not those of any file.
        "notices": [[re.sub(r" \(rows .*?\)", "", n) for n in said], encode_codes(said)],
        "counts": [source_model.gcs, source_model.contaminants],
        "seconds": time.perf_counter() - started,
    }
    groups = {"scanned": scanned._asdict(), "tally": tally, "outline": outline}
    keep(job.path, facts, **{f"{g}_{n}": a for g, one in groups.items() for n, a in one.items()})
    return facts


def list_pixel(
    job: PixelJob, abundance: rates.Abundance, counted: rates.Abundance
) -> tuple[Listed, np.ndarray]:
    """Return its candidates and those just beyond, and how far inside each is, in disc radii."""
    outline, scanned, source_model = _reopen(job)
    blank = _cut(job, outline, np.zeros(0, int))[0]
    chances = rates.chances_of(blank, scanned, abundance)
    carried = find_carried(source_model, scanned, chances)
    (field, slices), scanned = _cut(job, outline, carried), scanned.only_sources(carried)
    listing = list_candidates(field, source_model, scanned, chances)
    table = as_detections(listing.candidates, field)
    assert field.frame.sky is not None
    pixel, x, y = shape_of(job.tile.pixel, field.frame.sky), table["x"].value, table["y"].value
    inside = shapely.distance(pixel.boundary, shapely.points(x, y)) / typical_udg_radius(field)
    inside *= np.where(shapely.contains_xy(pixel, x, y), 1, -1)
    near = inside > -1
    is_likely = listing.members["p_candidate_if_real"] >= _LEAST_MEMBERSHIP
    rows = np.flatnonzero(is_likely & np.isin(listing.members["candidate"], table["scan_id"][near]))
    names = [name for name in ("ra", "dec", *PHOTOMETRY) if name in field.columns]
    sources = {"row": slices.row[rows]} | {name: field.columns[name][rows] for name in names}
    if slices.ids is None:
        sources["part"] = slices.piece[rows].astype(np.int32)
    else:
        sources["id"] = slices.ids[rows]
    above = counted.count_above(*rates.within(field, scanned, find_core(field, job.tile)))
    members = {name: column[rows] for name, column in listing.members.items()}
    set_aside = list_set_aside(field, scanned, chances)
    set_aside = set_aside[shapely.contains_xy(pixel, set_aside["x"].value, set_aside["y"].value)]
    return Listed(table[near], members, set_aside, above, sources), inside[near]


def surroundings(job: PixelJob, abundance: rates.Abundance, numbers: list[int]) -> ScannedField:
    """Return the field with only the sources that these candidates' cutouts and cards need."""
    field, source_model, listing = list_whole(job, abundance)
    chosen = listing.candidates[np.isin(listing.candidates["id"], numbers)]
    tree = KDTree(np.column_stack([field.x, field.y]), balanced_tree=False)
    places = np.column_stack([chosen["x"], chosen["y"]])
    reach = _CUTOUT * typical_udg_radius(field)
    if field.frame.distance_range:
        reach *= field.frame.distance_kpc / (1000 * chosen["distance"].value)
    around = tree.query_ball_point(places, reach)
    nearest = tree.query(places, min(_NEAREST, len(field)))[1]
    members = np.flatnonzero(np.isin(listing.members["candidate"], numbers))
    rows = np.unique(np.concatenate([members, nearest.ravel(), *around]).astype(int))
    part = only_rows(field, rows)
    ids = None if part.ids is None else part.ids[part.rows]
    part = replace(part, rows=np.arange(len(rows)), ids=ids)
    of_rows = {name: column[rows] for name, column in listing.members.items()}
    return ScannedField(part, to_facts(source_model), of_rows)


def read_stored(job: PixelJob, prefix: str) -> tuple[dict[str, Any], dict[str, Any]]:
    if (found := read_arrays(job.path, prefix)) is None:
        raise InputError(f"{job.path} is gone or damaged. Run the scan again, with --resume.")
    return found


def list_whole(job: PixelJob, abundance: rates.Abundance) -> tuple[Field, SourceModel, Listing]:
    """Return a scanned pixel with all its sources, its source model and its list."""
    outline, scanned, source_model = _reopen(job)
    field = _cut(job, outline, slice(None))[0]
    chances = rates.chances_of(field, scanned, abundance)
    return field, source_model, list_candidates(field, source_model, scanned, chances)


def _reopen(job: PixelJob) -> tuple[Outline, Scanned, SourceModel]:
    facts, arrays = read_stored(job, "outline_")
    depth = DepthMap(arrays["x"], arrays["y"], arrays["depth"]) if "depth" in arrays else None
    shape, plane = shapely.from_wkb(arrays["shape"].tobytes()), Sky.at(*arrays["tangent_point"])
    window = PlacedWindow(shape, job.coverage.search_margin, plane)
    counts = dict(zip(("gcs", "contaminants"), facts["counts"], strict=True))
    return (
        Outline(window, arrays["used"], depth),
        Scanned(**read_stored(job, "scanned_")[1]),
        decode_source_model(job.source_model | counts),
    )


def _cut(job: PixelJob, outline: Outline, rows: np.ndarray | slice) -> tuple[Field, Slices]:
    return cut_again(
        job.coverage, job.tile, job.galaxies, outline._replace(used=outline.used[rows])
    )
