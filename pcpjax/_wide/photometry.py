"""A survey's photometry, learned once: from all of a small one, or else from patches of it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from dataclasses import replace as changed
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from pcpjax._errors import InputError
from pcpjax._field.completeness import Completeness
from pcpjax._field.depth import DepthMap
from pcpjax._field.field import Field, replace
from pcpjax._field.photometry import expected_turnover
from pcpjax._geometry.grid import Grid
from pcpjax._geometry.healpix import Pixel, side_arcsec
from pcpjax._geometry.window import Window
from pcpjax._models.sky import learning
from pcpjax._models.sky.environment_fit import to_facts
from pcpjax._photometry.selection_fit import learn_selection, mean_depth
from pcpjax._scan.arrays import read_arrays
from pcpjax._wide.depth import is_even, measure_faint_end, shifted
from pcpjax._wide.fields import Coverage, Cut, cut_tile, read_whole
from pcpjax._wide.layout import Tile, order_holding
from pcpjax._wide.sorting import CENSUS, Census
from pcpjax._wide.work import keep

_SOURCES, _SOURCES_IN_A_PATCH = 80_000, 1500
_NARROWEST = 1.5  # a patch's side, in margins
_GOLDEN = 0x9E3779B97F4A7C15  # of 2⁶⁴: its multiples spread any run of numbers evenly
_DEPTH_CELLS = 16  # across a patch


def choose_patches(census: Census, margin: float) -> list[Pixel]:
    """Choose the pixels to learn from.

    One's choice hardly depends on the others, so a mended part seldom changes it.
    """
    order = order_holding(census, _SOURCES_IN_A_PATCH) or 4
    while order > 4 and side_arcsec(order) < _NARROWEST * margin:
        order -= 1
    while order < CENSUS and census.at(order).typical > _SOURCES / 4:
        order += 1
    _, cells, counts = coarse = census.at(order)
    ranks = cells.astype(np.uint64) * np.uint64(_GOLDEN)
    rows = np.lexsort((ranks, (counts < coarse.typical / 4) | (counts > _SOURCES)))
    enough = np.searchsorted(np.cumsum(counts[rows]), _SOURCES) + 1
    return [Pixel(order, cell) for cell in cells[rows[:enough]].tolist()]


def learn_photometry(
    coverage: Coverage, patches: Sequence[Tile], whole: dict[str, Any] | None, path: Path
) -> dict[str, Any]:
    """Return, as JSON values, the source model, what was said of it, and what the depth needs.

    Args:
        whole: As for `read_whole`, if the patches are all of the survey.
    """
    if found := read_arrays(path):
        return found[0]
    field, number = _gather_sample(coverage, patches, whole)
    offset, curve, even_end = 0.0, coverage.completeness, None
    if (ends := field.photometry.depth) and coverage.depth_order is not None:
        fall = curve or _completeness_at_mean_depth(field, ends)
        offset = fall.half - mean_depth(field)
        if is_even(field, coverage.depth_order, end := measure_faint_end(field)):
            photometry, even_end = changed(field.photometry, depth=None), end
        else:
            photometry = changed(field.photometry, completeness=fall, depth=shifted(ends, offset))
        field, curve = replace(field, photometry=photometry), photometry.completeness
    source_model, notices, warnings = learning.assess(field)
    facts = {
        "source_model": to_facts(source_model),
        "notices": notices,
        "warnings": warnings,
        "sources": len(field),
        "patches": number,
        "even_end": even_end,
        "depth_offset": offset,
        "completeness": curve and asdict(curve),
    }
    keep(path, facts)
    return learn_photometry(coverage, patches, whole, path)  # as a later run finds it


def _gather_sample(
    coverage: Coverage, patches: Sequence[Tile], whole: dict[str, Any] | None
) -> tuple[Field, int]:
    """Return the field to learn from, and the number of its patches, or 0 if it was not cut."""
    if whole is not None:
        read = {piece.path: piece for tile in patches for piece in tile.pieces}
        pieces = [piece for piece in read.values() if not piece.part.is_margin]
        with suppress(InputError):  # it is too wide or too scattered for one plane
            return read_whole(coverage, pieces, whole), 0
    cuts = (cut_tile(coverage, tile, {}) for tile in patches)
    if not (fields := [cut.field for cut in cuts if isinstance(cut, Cut)]):
        raise InputError(
            "too few of its sources lie together in the footprint to learn from. Check --select, "
            "the window and the depth map."
        )
    return _side_by_side(fields), len(fields)


def _completeness_at_mean_depth(field: Field, ends: DepthMap) -> Completeness:
    level = field.columns["magnitude"] - ends.at(field.x, field.y) + mean_depth(field)
    even = replace(
        field,
        columns=field.columns | {"magnitude": level},
        photometry=changed(field.photometry, depth=None),
    )
    found = learn_selection(even, expected_turnover(field))[0]
    return Completeness(found.half, found.slope, found.peak)


def _side_by_side(fields: Sequence[Field]) -> Field:
    """Lay the fields out as one, in square slots with gaps between them."""
    boxes = np.reshape([field.window.shape.bounds for field in fields], (-1, 2, 2))
    slot, across = 1.1 * np.ptp(boxes, axis=1).max(), int(np.ceil(np.sqrt(len(fields))))
    slots = np.column_stack(np.divmod(np.arange(len(fields)), across)) - (across - 1) / 2
    shifts = slot * slots - boxes.mean(axis=1)
    pairs = list(zip(fields, shifts, strict=True))
    x, y = np.vstack([np.column_stack([f.x, f.y]) + shift for f, shift in pairs]).T
    window = Window(
        shapely.union_all([shapely.affinity.translate(f.window.shape, *s) for f, s in pairs])
    )
    depth = None
    if having := [(f.photometry.depth, shift) for f, shift in pairs if f.photometry.depth]:
        grid = Grid.over(window.shape, _DEPTH_CELLS * across)
        centres, values = grid.centres(), np.full(grid.inside.size, np.nan)
        for (patch, shift), middle in zip(pairs, slot * slots, strict=True):
            rows = np.abs(centres - middle).max(axis=1) <= slot / 2
            if patch.photometry.depth:
                values[rows] = patch.photometry.depth.at(*(centres[rows] - shift).T)
        usual = np.median([one.values.mean() for one, _ in having])
        depth = DepthMap(grid.x, grid.y, np.nan_to_num(values, nan=usual).reshape(len(grid.y), -1))
    first = fields[0]
    return replace(
        first,
        x=x,
        y=y,
        rows=np.arange(len(x)),
        ids=None,
        columns={name: np.concatenate([f.columns[name] for f in fields]) for name in first.columns},
        window=window,
        photometry=changed(first.photometry, depth=depth),
    )
