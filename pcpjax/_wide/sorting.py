"""A copy of the needed columns and rows, piece by piece in HEALPix order, and a count of them.

So each part is decoded once, however its rows are scattered, and a pixel's sources are a few
slices of files that are mapped into memory.
"""

import logging
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pcpjax._errors import InputError
from pcpjax._files import write_files
from pcpjax._geometry.healpix import FINEST, Pixel, coarsened, pixels_at
from pcpjax._reading.readers.folders import Part
from pcpjax._reading.readers.pieces import count_rows
from pcpjax._scan.arrays import read_arrays
from pcpjax._wide.catalogue import IS_CONFIRMED, Catalogue, flat_values
from pcpjax._wide.work import Workers, digest_of, keep, stamp_of

log = logging.getLogger("pcpjax")

_ALL = slice(None)
CENSUS = 10  # the order at which sources are counted
INDEXED = 6  # and that at which a piece says where it has any
_PIECE_ROWS, _MOST_STRAYS, _SAMPLED = 400_000, 0.02, 100_000


class Piece(NamedTuple):
    """Some rows of a part, as they were copied to `path`. `cells` are of the order `INDEXED`."""

    part: Part
    path: Path
    cells: np.ndarray


class Census(NamedTuple):
    """The pixels of one order that hold sources, in rising order, and how many each holds."""

    order: int
    cells: np.ndarray
    counts: np.ndarray

    def at(self, order: int) -> "Census":
        return _summed(order, coarsened(self.cells, self.order, order), self.counts)

    def count_in(self, pixel: Pixel) -> int:
        return int(self.counts[slice(*np.searchsorted(self.cells, pixel.span(self.order)))].sum())

    @property
    def typical(self) -> int:
        """Return the count in the pixel of the median source, which edges hardly change."""
        return int(np.quantile(self.counts, 0.5, weights=self.counts, method="inverted_cdf"))


class Sorted(NamedTuple):
    """`failed` has the error of each part that could not be read whole, and so has no piece."""

    pieces: list[Piece]
    failed: dict[Part, str]
    left_out: Counter[str]
    n_kept: int


class Slices(NamedTuple):
    """Sources from several pieces, in HEALPix order. `piece` is each one's place among those."""

    cell: np.ndarray
    piece: np.ndarray
    row: np.ndarray
    ids: np.ndarray | None
    values: dict[str, np.ndarray]

    def part(self, rows: np.ndarray) -> "Slices":
        ids = None if self.ids is None else self.ids[rows]
        values = {name: column[rows] for name, column in self.values.items()}
        return Slices(self.cell[rows], self.piece[rows], self.row[rows], ids, values)


def sort_parts(catalogue: Catalogue, parts: Sequence[Part], workers: Workers) -> Sorted:
    jobs, failed = [], {}
    stated = catalogue.stated
    how = [stated.hdu, stated.columns, stated.units, stated.select, catalogue.names]
    how += [stated.arguments["photometry"], catalogue.columns.photometry]
    if stated.confirmed:
        how.append({key: column.tolist() for key, column in stated.confirmed.values.items()})
    for part in parts:
        try:
            count = count_rows(part.existing_path(), stated.hdu)
        except InputError as error:
            failed[part] = str(error)
            continue
        ends = np.linspace(0, count, -(-count // _PIECE_ROWS) + 1).astype(int).tolist()
        for rows in map(range, ends, ends[1:]):
            name = f"sources-{digest_of(stamp_of(part.path), rows, how)}.arrow"
            jobs.append((catalogue, part, rows, workers.folder / name))
    done, errors = workers.run("Sorting", _sort_piece, jobs)
    failed |= {jobs[place][1]: error for place, error in errors.items()}
    whole = {place: one for place, one in done.items() if jobs[place][1] not in failed}
    pieces = [Piece(jobs[k][1], jobs[k][3], one[0]) for k, one in whole.items() if len(one[0])]
    if stated.confirmed and pieces:
        count = sum(int(_open(piece)[IS_CONFIRMED].to_numpy().sum()) for piece in pieces)
        log.warning(stated.confirmed.report(count, catalogue.columns.values, catalogue.columns.ids))
    return Sorted(
        pieces,
        failed,
        sum((Counter(left_out) for _, left_out, _ in whole.values()), Counter()),
        sum(was_kept for _, _, was_kept in whole.values()),
    )


def take_census(pieces: Sequence[Piece]) -> Census:
    census, waiting = Census(CENSUS, np.zeros(0, int), np.zeros(0, int)), []
    for number, piece in enumerate(pieces, start=1):
        found = read_arrays(piece.path.with_suffix(".npz"))
        assert found is not None
        waiting.append((found[1]["cells"], found[1]["counts"]))
        if number == len(pieces) or sum(len(cells) for cells, _ in waiting) > len(census.cells):
            census = _summed(CENSUS, *map(np.concatenate, zip(census[1:], *waiting, strict=True)))
            waiting = []
    return census


def sample_positions(pieces: Sequence[Piece], census: Census) -> np.ndarray:
    """Return the RA and Dec of every nth source, which spreads them as the survey's are."""
    step = int(census.counts.sum()) // _SAMPLED + 1
    tables = map(_open, pieces)
    return np.hstack([np.array([t[n].to_numpy()[::step] for n in ("ra", "dec")]) for t in tables])


def read_slices(
    pieces: Sequence[Piece], order: int, cells: np.ndarray, only: np.ndarray | slice = _ALL
) -> Slices:
    """Return the sources in these pixels, which come in rising order; or `only` some of those."""
    is_first, is_last = np.diff(cells, prepend=-2) > 1, np.diff(cells, append=2**62) > 1
    runs = np.column_stack([cells[is_first], cells[is_last] + 1]) << 2 * (FINEST - order)
    tables = []
    for place, piece in enumerate(pieces):
        table = _open(piece)
        starts, stops = np.searchsorted(table["cell"].to_numpy(), runs).T
        table = pa.concat_tables(map(table.slice, starts, stops - starts))
        tables.append(table.append_column("piece", pa.array(np.full(len(table), place))))
    table = pa.concat_tables(tables)
    table = table.take(np.argsort(table["cell"].to_numpy(), kind="stable")[only])
    columns = {name: np.array(table[name]) for name in table.column_names}
    ids = columns.pop("id").astype(str) if "id" in columns else None
    return Slices(columns.pop("cell"), columns.pop("piece"), columns.pop("row"), ids, columns)


def _open(piece: Piece) -> pa.Table:
    with pa.memory_map(str(piece.path)) as file:
        return pa.ipc.open_file(file).read_all()


def _summed(order: int, cells: np.ndarray, counts: np.ndarray) -> Census:
    unique, places = np.unique(cells, return_inverse=True)
    return Census(order, unique, np.bincount(places, counts, len(unique)).astype(int))


def _sort_piece(
    catalogue: Catalogue, part: Part, rows: range, path: Path
) -> tuple[np.ndarray, dict[str, int], bool]:
    """Sort some rows by pixel, into a file.

    Return the cells with sources, the rows left out by reason, and whether an earlier run had done
    it.
    """
    found = read_arrays(path.with_suffix(".npz"))
    if found and path.exists() and path.stat().st_size == found[0]["bytes"]:
        return np.unique(coarsened(found[1]["cells"], CENSUS, INDEXED)), found[0]["left_out"], True
    runs, names = catalogue.read(part, rows), list(flat_values(catalogue.columns))
    names += [IS_CONFIRMED] if catalogue.stated.confirmed else []
    columns = {name: np.concatenate([[], *(run.values[name] for run in runs)]) for name in names}
    columns["row"] = np.concatenate([np.zeros(0, int), *(run.rows for run in runs)])
    if catalogue.columns.ids is not None:
        columns["id"] = np.concatenate([np.zeros(0, str), *(run.ids for run in runs)])
    del runs
    ra, dec = columns["ra"], columns["dec"]
    is_blank = ~np.isfinite(ra + dec) | np.isin(np.abs(dec), (99, 999, 9999))
    if np.any(wrong := ~is_blank & (np.abs(dec) > 90)):
        raise InputError(f"row {columns['row'][wrong][0] + 1}: Dec is {dec[wrong][0]:g}.")
    placed = np.flatnonzero(~is_blank)
    cell = pixels_at(2**FINEST, ra[placed], dec[placed])
    if part.pixel and not part.is_margin:
        strays = np.sum(coarsened(cell, FINEST, part.pixel[0]) != part.pixel[1])
        if strays > _MOST_STRAYS * len(cell) + 5:
            raise InputError(
                f"{strays} of its sources lie outside its HEALPix pixel. It is damaged, or the "
                "columns of RA and Dec are not those that it was sorted by."
            )
    order = np.argsort(cell, kind="stable")
    table = pa.table({"cell": cell[order]} | {n: c[placed[order]] for n, c in columns.items()})
    with pa.ipc.new_file(sink := pa.BufferOutputStream(), table.schema) as writer:
        writer.write_table(table)
    write_files(path.parent, {path.name: sink.getvalue()})
    left_out = {"not selected": len(rows) - len(ra), "no position": int(is_blank.sum())}
    cells, counts = np.unique(coarsened(cell, FINEST, CENSUS), return_counts=True)
    facts = {"bytes": path.stat().st_size, "left_out": left_out}
    keep(path.with_suffix(".npz"), facts, cells=cells, counts=counts)
    return np.unique(coarsened(cells, CENSUS, INDEXED)), left_out, False
