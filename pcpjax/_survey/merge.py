"""From the candidates of tiles to those of fields, and from those to one list."""

from collections.abc import Mapping, Sequence

import numpy as np
import shapely
from astropy.table import Table
from scipy.spatial import KDTree

from pcpjax._field.field import Field, typical_udg_radius
from pcpjax._field.priors import Prior
from pcpjax._fit.tables import add_column, stacked
from pcpjax._geometry.sky import unit_vectors
from pcpjax._process.cluster_number import prior_chance_of_any
from pcpjax._result.targets import accumulate_fdr
from pcpjax._survey.abundance import shared_probabilities
from pcpjax._survey.overlaps import Images
from pcpjax._survey.tasks import Digest, Task


def field_detections(
    field: Field,
    prior: Prior,
    fitted: Sequence[tuple[Task, Digest]],
    chances: Mapping[str, np.ndarray],
) -> Table:
    """Return a field's candidates, each from the one tile that sees it best.

    Args:
        prior: Of the whole field's expected number of UDGs.
        chances: By tile, its probabilities under the survey's population, if that was learned.
    """
    tiles, digests = [task.tile for task, _ in fitted], [digest for _, digest in fitted]
    radius, tables = typical_udg_radius(field), []
    for task, digest in fitted:
        table = with_origin(digest.candidates, field, task.key)
        if task.key in chances:
            table["probability"][:] = chances[task.key]
        tables.append(table)
    if tiles[0].core is None:
        return tables[0]

    area = field.window.search_area
    cores = np.array([tile.core for tile in tiles])
    covered = shapely.area(shapely.intersection(area, shapely.box(*cores.T))).sum() / area.area
    depths = []
    probabilities = (
        [table["probability"] for table in tables]
        if chances
        else shared_probabilities(prior, tiles, digests, covered)
    )
    for (x0, y0, x1, y1), table, shared in zip(cores, tables, probabilities, strict=True):
        table["probability"][:] = shared
        x, y = table["x"].value, table["y"].value
        depths.append(np.min([x - x0, x1 - x, y - y0, y1 - y], axis=0))
    places = [_flat(table) for table in tables]
    kept = settle_seams(tables, places, [depth / radius for depth in depths], radius)
    merged = stacked(tables)[np.concatenate(kept)]
    discs = shapely.area(
        shapely.intersection(shapely.buffer(shapely.points(_flat(merged)), radius), area)
    )
    discs = np.where(discs > 0, discs, np.pi * radius**2)  # a bright galaxy may lie outside
    before = np.array([prior_chance_of_any(prior, disc / area.area) for disc in discs])
    after = merged["probability"].value
    least = 0.5 / min(digest.summary["draws"] for digest in digests)
    if not chances:  # a tile's own factor holds under any abundance
        merged["bayes_factor"][:] = after / np.maximum(1 - after, least) * (1 - before) / before
    return merged


def settle_seams(
    tables: Sequence[Table],
    places: Sequence[np.ndarray],
    depths: Sequence[np.ndarray],
    radius: float | np.ndarray,
) -> list[np.ndarray]:
    """Return which of each tile's candidates stay, so that none is listed from two tiles.

    Noise can put a peak on a seam into both cores, or into neither. So of two within a disc's
    radius the deeper stays. Of two whose discs then overlap the likelier stays, as within a tile.

    Args:
        places: (candidate, coordinate), in any space whose short distances are the sky's.
        depths: How far each lies inside its tile's core, in disc radii.
        radius: Of the discs in that space: one for all, or each candidate's.
    """
    counts, points, depth = list(map(len, tables)), np.vstack(places), np.concatenate(depths)
    tile, kept = np.repeat(np.arange(len(tables)), counts), depth > -1
    chance = np.concatenate([table["probability"].value for table in tables])
    for merit, reach in ((depth, 1), (chance, 2)):
        rows = np.flatnonzero(kept & (depth < 1 + reach))
        rows = rows[np.argsort(-merit[rows], kind="stable")]
        apart = reach * np.broadcast_to(radius, len(depth))[rows]
        for rank, near in enumerate(KDTree(points[rows]).query_ball_point(points[rows], apart)):
            later = rows[[other for other in near if other > rank]]
            if kept[rows[rank]]:
                kept[later[tile[later] != tile[rows[rank]]]] = False
    return np.split(kept, np.cumsum(counts)[:-1])


def with_origin(candidates: Table, field: Field, tile: str) -> Table:
    """Return a copy of one result's candidates, with the columns that say where each is from."""
    table, rows = candidates.copy(), len(candidates)
    table.rename_column("id", "tile_id")
    table["tile_id"].description = "Its id in that tile's own result"
    add_column(
        table, "field", [field.name] * rows, "The field that these figures are from", kind=str
    )
    add_column(table, "tile", [tile] * rows, "Its folder under tiles/", kind=str)
    radii = np.full(rows, typical_udg_radius(field))
    add_column(table, "disc_radius", radii, "The field's udg_radius", field.unit)
    if sky := field.frame.sky:
        add_column(table, "disc_arcsec", radii * sky.arcsec_per_unit, "The same", "arcsec")
    return table


def ranked_list(tables: Sequence[Table], images: Images) -> tuple[Table, Table]:
    """Return the candidates, and every field's detection of each.

    Overlapping fields that were fitted apart see the same GCs, so a row keeps the figures of the
    strongest.
    """
    source = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
    detections = stacked(tables)
    ties = detections.columns.get("log_likelihood_gain", detections["members"])
    order = np.lexsort((np.asarray(detections["field"]), -ties, -detections["probability"]))
    detections, groups = detections[order], _matched(detections[order], source[order])
    candidates = detections[[group[0] for group in groups]]
    number = np.zeros(len(detections), int)
    for place, group in enumerate(groups, start=1):
        number[group] = place
    add_column(detections, "id", number, "Its row in the merged list", kind=int)
    add_column(candidates, "id", np.arange(len(groups)) + 1, "Rank, strongest first", kind=int)
    rate = accumulate_fdr(candidates["probability"].value)
    add_column(candidates, "fdr", rate, "Expected share of false ones in the list down to here")
    places = zip(*(detections[name].tolist() for name in ("field", "x", "y")), strict=True)
    names, chances = (
        [_images_at(images, *place) for place in places],
        detections["probability"].value,
    )
    add_column(
        candidates,
        "fields",
        [", ".join(name for row in g for name in names[row]) for g in groups],
        "Every field that found it",
        kind=str,
    )
    each = [
        ", ".join(f"{min(chances[row], 0.999):.3f}" for row in g for _ in names[row])
        for g in groups
    ]
    add_column(candidates, "field_probabilities", each, "Its probability in each of them", kind=str)
    leading = ("id", "x", "y", "ra", "dec", "probability", "fdr", "fields", "field_probabilities")

    def arranged(table: Table) -> Table:
        return table[
            [n for n in leading if n in table.colnames]
            + [n for n in table.colnames if n not in leading]
        ]

    return arranged(candidates), arranged(detections[np.argsort(number, kind="stable")])


def _images_at(images: Images, field: str, x: float, y: float) -> list[str]:
    """Return the images of a union that hold a place, or else the nearest."""
    if field not in images:
        return [field]
    distances = shapely.distance(list(images[field].values()), shapely.Point(x, y))
    return [name for name, d in zip(images[field], distances, strict=True) if d == distances.min()]


def _flat(table: Table) -> np.ndarray:
    return np.column_stack([table["x"].value, table["y"].value])


def _matched(detections: Table, source: np.ndarray) -> list[list[int]]:
    """Group the rows within a disc's radius on the sky, at most one from each field."""
    groups = {row: [row] for row in range(len(detections))}
    if "ra" not in detections.colnames:
        return list(groups.values())
    placed = np.flatnonzero(np.isfinite(detections["ra"]))
    vectors = unit_vectors(detections["ra"].value[placed], detections["dec"].value[placed])
    near = KDTree(vectors).query_ball_point(
        vectors, np.deg2rad(detections["disc_arcsec"].value[placed] / 3600)
    )
    for row, others in zip(placed.tolist(), near, strict=True):
        for other in sorted(placed[others]) if row in groups else ():
            if other > row and other in groups and source[other] not in source[groups[row]]:
                groups[row] += groups.pop(other)
    return list(groups.values())
