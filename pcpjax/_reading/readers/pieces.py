"""Some rows and columns of a Parquet or FITS file, without reading the rest."""

import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from pcpjax._reading.readers import formats, source
from pcpjax._reading.readers.angle_parts import join_angles
from pcpjax._reading.readers.choice import chosen_part
from pcpjax._reading.readers.raw_table import RawTable

Bounds = Sequence[tuple[str, float, float]]


def count_rows(path: Path, hdu: int | str | None) -> int:
    with _reading():
        if source.is_fits(path):
            with _fits_table(path, hdu, None, range(0)) as table:
                return table.rows
        return _parquet(path).metadata.num_rows


def wanted_rows(path: Path, rows: range, bounds: Bounds) -> list[range]:
    """Return the runs of these rows that, by Parquet's statistics, may reach within the bounds."""
    if not bounds or source.is_fits(path):
        return [rows]
    runs: list[range] = []
    with _reading():
        metadata = _parquet(path).metadata
        for number, held in _row_groups(metadata, rows):
            if not _is_ruled_out(metadata.row_group(number), bounds):
                start = runs.pop().start if runs and runs[-1].stop == held.start else held.start
                runs.append(range(max(start, rows.start), min(held.stop, rows.stop)))
    return runs


def read_piece(
    path: Path, hdu: int | str | None, names: Collection[str] | None, rows: range
) -> RawTable:
    """Read some rows, with at least the columns of these names, or with all."""
    with _reading():
        if source.is_fits(path):
            with _fits_table(path, hdu, names, rows) as table:
                raw = table.named_table()
        else:
            raw = _read_parquet(path, names, rows)
        return join_angles(raw)


@contextmanager
def _reading() -> Iterator[None]:
    with source.as_damage(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def _stored_names(stored: Sequence[str], names: Collection[str] | None) -> list[str]:
    """Return the stored columns that these names need.

    An element, `a[0]` or `a.b`, needs its column. One that is made of others needs them all.
    """
    holders = [
        [name] if name in stored else [one for one in stored if name.startswith(f"{one}[")]
        for name in names or ()
    ]
    if names is None or not all(holders):
        return list(stored)
    return [name for name in stored if any(name in found for found in holders)]


def _parquet(path: Path) -> Any:
    from pyarrow import parquet

    return parquet.ParquetFile(
        path, buffer_size=2**20, pre_buffer=False, page_checksum_verification=True
    )


def _row_groups(metadata: Any, rows: range) -> Iterator[tuple[int, range]]:
    """Yield the number and the rows of each row group that holds some of these rows."""
    stop = 0
    for number in range(metadata.num_row_groups):
        start, stop = stop, stop + metadata.row_group(number).num_rows
        if start < rows.stop and stop > rows.start:
            yield number, range(start, stop)


def _is_ruled_out(group: Any, bounds: Bounds) -> bool:
    columns = (group.column(place) for place in range(group.num_columns))
    found = {column.path_in_schema: column.statistics for column in columns}
    return any(
        (known.max < low or known.min > high)
        for name, low, high in bounds
        if (known := found.get(name)) and known.has_min_max and isinstance(known.min, int | float)
    )


def _read_parquet(path: Path, names: Collection[str] | None, rows: range) -> RawTable:
    import pyarrow as pa

    from pcpjax._reading.readers.arrow import is_astropys, table_of

    file = _parquet(path)
    notes, stored = file.metadata.metadata or {}, file.schema_arrow.names
    flat = file.schema_arrow.empty_table().flatten().column_names
    needed = {name if name in stored else name.split(".")[0] for name in _stored_names(flat, names)}
    columns = [name for name in stored if name in needed]
    if is_astropys(file):
        plain = {} if any("." in name for name in columns) else {"include_names": columns}
        return RawTable.of(Table.read(path, format="parquet", **plain)[rows.start : rows.stop])
    groups = dict(_row_groups(file.metadata, rows))
    place, batches = min((held.start for held in groups.values()), default=0), []
    for batch in file.iter_batches(2**16, list(groups), columns, False) if groups else ():
        if (skipped := max(rows.start - place, 0)) < len(batch):
            batches.append(batch[skipped : rows.stop - place])
        if (place := place + len(batch)) >= rows.stop:
            break
    schema = pa.schema([file.schema_arrow.field(name) for name in columns])
    return table_of(pa.Table.from_batches(batches, schema), notes, rows)


@contextmanager
def _fits_table(
    path: Path, hdu: int | str | None, names: Collection[str] | None, rows: range
) -> Iterator[Any]:
    from astropy.io import fits

    with fits.open(path, memmap=not source.is_packed(path), character_as_bytes=True) as hdus:
        yield chosen_part(formats.fits_tables(hdus, hdu, partial(_read_hdus, names, rows)), hdu)[0]


def _read_hdus(names: Collection[str] | None, rows: range, hdus: list, primary: Any) -> RawTable:
    tables, before = [], 0
    for hdu in hdus:
        data = hdu.data[max(rows.start - before, 0) : max(rows.stop - before, 0)]
        before += hdu.header["NAXIS2"]
        table = Table(meta={key: value for key, value in hdu.header.items() if key})
        for name in _stored_names(hdu.columns.names, names):
            values, column = np.array(data[name]), hdu.columns[name]
            is_null = values.dtype.kind in "iu" and column.null is not None
            table[name] = np.ma.masked_equal(values, column.null) if is_null else values
            table[name].unit = column.unit
        tables.append(table)
    return formats.described_by(hdus, primary, tables)
