"""A catalogue in many files: HATS, or any folder of Parquet or FITS parts.

A HATS catalogue with fewer rows than its `hats_nrows` is refused.
"""

import csv
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pcpjax._astronomy.usual_columns import FILE
from pcpjax._errors import InputError
from pcpjax._reading.readers import source
from pcpjax._reading.readers.pieces import count_rows
from pcpjax._reading.readers.raw_table import RawTable

_PARQUET = re.compile(r"(?i).*\.(parquet|parq|pq)")
_FITS = re.compile(r"(?i).*\.(fits?|fts)(\.gz|\.bz2)?")
_OTHER_TABLE = re.compile(r"(?i).*\.(e?csv|tsv|vot|cat|tbl|h5|hdf5)(\.gz|\.bz2)?")
_HATS_PIXEL = re.compile(r"Norder=(\d+)/Dir=\d+/Npix=(\d+)")
_NO_PARTS = ("survey.nc", "posterior.nc", "_coverage.parquet")  # in a result, and in a map


class Part(NamedTuple):
    """One file. In HATS it has the order and the number of its nested HEALPix pixel.

    Attributes:
        labels: The columns that its path gives to all its rows, each with its value.
    """

    path: Path
    name: str
    pixel: tuple[int, int] | None = None
    is_margin: bool = False
    labels: tuple[tuple[str, str], ...] = ()

    def labelled(self, table: RawTable) -> RawTable:
        """Return its table, with its labels among the columns."""
        for name, value in self.labels:
            if name not in table.names:
                table.append(name, np.full(len(table), value, dtype=object))
        return table

    def existing_path(self) -> Path:
        if not self.path.exists():
            raise InputError("this part is listed in partition_info.csv, but is not there.")
        return self.path


@dataclass(frozen=True)
class Folder:
    """The files of one catalogue.

    Attributes:
        margins: HATS's margin cache: for each pixel, the sources within `margin_arcsec` of it.
        positions: The columns of RA and Dec, where the folder names them.
    """

    parts: Sequence[Part]
    margins: Sequence[Part] = ()
    margin_arcsec: float = 0.0
    positions: tuple[str, ...] = ()
    notices: Sequence[str] = ()

    def described(self, table: RawTable) -> RawTable:
        """Add to a table of the folder's rows what the folder says of them."""
        for name, axis in zip(self.positions, ("ra", "dec"), strict=False):
            if name in table.names:
                table.describe(name, "", f"pos.eq.{axis};meta.main")
                table.units[table.place(name)] = "deg"
        table.notices += self.notices
        return table


def open_folder(path: Path) -> Folder:
    """Open a catalogue's folder. A single file is a folder of one part."""
    if not path.is_dir():
        return Folder([Part(path, path.name)])
    if collection := _properties(path, "collection.properties"):
        primary = _inner(path, collection.get("hats_primary_table_url", ""))
        margins = [_inner(path, name) for name in collection.get("all_margins", "").split()]
        if not primary.is_dir():
            raise InputError(f"collection.properties names '{primary.name}', which is not there.")
        return _hats(primary, margins)
    if _properties(path) or any(path.glob("Norder=*")):
        beside = [other for other in path.resolve().parent.iterdir() if _is_margin_of(other, path)]
        return _hats(path, sorted(beside))
    return _plain(path)


def stack_parts(tables: Sequence[tuple[str, RawTable]]) -> RawTable:
    """Stack named tables into one, which has the columns that they share."""
    tables = [pair for pair in tables if len(pair[1])] or tables[:1]
    first_name, first = tables[0]
    shared = set(first.names).intersection(*(table.names for _, table in tables))
    if len(shared - {FILE}) < 2:
        odd = next(name for name, table in tables if set(table.names) != set(first.names))
        raise InputError(f"{first_name} and {odd} are no parts of one catalogue: columns differ.")
    names = [name for name in dict.fromkeys(first.names) if name in shared]
    for (name, table), column in product(tables, names):
        if (found := table.unit(column)) != (unit := first.unit(column)):
            raise InputError(
                f"column '{column}' has the unit '{found}' in {name}, but '{unit}' in "
                f"{first_name}. Give all the parts one unit."
            )
    notices = list(dict.fromkeys(notice for _, table in tables for notice in table.notices))
    if lacking := sorted({name for _, table in tables for name in table.names} - shared):
        notices.append(f"Columns that some parts lack were left out: {', '.join(lacking[:8])}.")
    return replace(
        first,
        names=names,
        columns=[_joined([table for _, table in tables], name) for name in names],
        units=[first.units[first.place(name)] for name in names],
        notices=notices,
    )


def _joined(tables: Sequence[RawTable], name: str) -> np.ndarray:
    """Join one column of all the tables, as text if their types differ.

    NumPy would round long ids where another part has floats.
    """
    columns = [table.columns[table.place(name)] for table in tables]
    if len({column.shape[1:] for column in columns}) > 1:
        return np.full(sum(map(len, columns)), "several values")
    if len({column.dtype.kind for column in columns}) > 1:
        columns = [table.labels(name) for table in tables]
    return np.concatenate(columns)


def _properties(folder: Path, *names: str) -> dict[str, str]:
    for name in names or ("hats.properties", "properties"):
        try:
            text = (folder / name).read_text(errors="replace")
        except OSError:
            continue
        pairs = re.findall(r"(?m)^[ \t]*(\w+)[ \t]*[=:][ \t]*(.*?)\s*$", text)
        return {key: value.replace("\\", "") for key, value in pairs}
    return {}


def _inner(collection: Path, stated: str) -> Path:
    """Find a catalogue's folder within a collection.

    A path that was written elsewhere may still end as the folder's does.
    """
    steps = [step for step in Path(stated).parts if step not in ("/", "..")]
    trials = [collection.joinpath(*steps[k:]) for k in range(len(steps))] or [collection]
    return next((trial for trial in trials if trial.is_dir()), trials[-1])


def _is_margin_of(other: Path, catalog: Path) -> bool:
    stated = _properties(other)
    primary = Path(stated.get("hats_primary_table_url", "")).name
    return stated.get("dataproduct_type") == "margin" and primary == catalog.resolve().name


def _hats(path: Path, margin_folders: Sequence[Path]) -> Folder:
    stated = _properties(path)
    if (kind := stated.get("dataproduct_type", "object")) not in ("object", "source"):
        raise InputError(f"this is HATS's {kind} table. Give the catalogue that it belongs to.")
    if not (parts := _hats_parts(path)):
        raise InputError(f"this HATS catalogue has no Parquet file under {path.name}/dataset.")
    rows = math.inf
    with suppress(InputError, ValueError):  # a missing or damaged part is named when it is read
        rows = sum(count_rows(part.existing_path(), None) for part in parts)
    if stated.get("hats_nrows", "").isdigit() and rows < int(stated["hats_nrows"]):
        raise InputError(
            f"its parts hold {rows:,} rows, but hats_nrows is {int(stated['hats_nrows']):,}, so "
            "some of the sky is missing. Fetch partition_info.csv and the parts again. To "
            "read only these, remove hats_nrows from its properties."
        )
    positions = tuple(stated[key] for key in ("hats_col_ra", "hats_col_dec") if key in stated)
    widths = {folder: _margin_width(folder) for folder in margin_folders if folder.is_dir()}
    if not widths:
        return Folder(parts, positions=positions)
    widest = max(widths, key=widths.__getitem__)
    margins = [
        part._replace(name=f"{widest.name}/{part.name}", is_margin=True)
        for part in _hats_parts(widest)
    ]
    return Folder(parts, margins, widths[widest], positions)


def _margin_width(folder: Path) -> float:
    try:
        return float(_properties(folder).get("hats_margin_threshold", ""))
    except ValueError:
        return 0.0


def _hats_parts(path: Path) -> list[Part]:
    """Return the parts that partition_info.csv lists, whether they are there or not.

    A pixel may be a folder of files.
    """
    root, found = path / "dataset" if (path / "dataset").is_dir() else path, []
    for file in _files(root):
        if (match := _HATS_PIXEL.search(file.as_posix())) and _PARQUET.fullmatch(file.name):
            pixel = int(match[1]), int(match[2])
            found.append(Part(file, file.relative_to(root).as_posix(), pixel))
    if (listing := path / "partition_info.csv").exists():
        with source.as_damage(), listing.open(newline="") as stream:
            listed = {(int(row["Norder"]), int(row["Npix"])) for row in csv.DictReader(stream)}
        found = [part for part in found if part.pixel in listed]
        for order, number in listed - {part.pixel for part in found if part.pixel}:
            name = f"Norder={order}/Dir={number // 10_000 * 10_000}/Npix={number}.parquet"
            found.append(Part(root / name, name, (order, number)))
    return sorted(found, key=lambda part: part.name)


def _files(root: Path) -> list[Path]:
    """List the files, but not hidden ones, the metadata of data sets, or pcpjax's own results."""
    files = []
    for entry in sorted(root.iterdir()):
        if entry.name.startswith((".", "_")):
            continue
        if not entry.is_dir():
            files.append(entry)
        elif not any((entry / name).exists() for name in _NO_PARTS):
            files += _files(entry)
    return files


def _plain(path: Path) -> Folder:
    files = _files(path)
    if inner := [file for file in files if file.name == "hats.properties"]:
        raise InputError(f"this folder holds HATS catalogues. Give one, as {inner[0].parent}.")
    parts = [file for file in files if _PARQUET.fullmatch(file.name)]
    fits = [file for file in files if _FITS.fullmatch(file.name) and not _is_no_catalogue(file)]
    others = [file for file in files if _OTHER_TABLE.fullmatch(file.name)] + fits * bool(parts)
    if not (parts := parts or fits):
        mend = f" Give files such as {others[0].name} one by one." if others else ""
        raise InputError(f"this folder holds no Parquet or FITS table.{mend}")
    notices = []
    if others:
        notices.append(
            f"Its {len(parts)} parts were read, and not {len(others)} other tables in the folder, "
            f"such as {others[0].name}."
        )
    names = [file.relative_to(path).as_posix() for file in parts]
    named = [Part(path / name, name, labels=_labels(name)) for name in names]
    return Folder(named, notices=notices)


def _labels(name: str) -> tuple[tuple[str, str], ...]:
    """Return the partitions that a path such as tract=4848/a.parquet is in, and the file's name."""
    import pyarrow as pa
    from pyarrow import dataset

    keys = dict.fromkeys(re.findall(r"([^/=]+)=[^/]*/", name), pa.string())
    found = dataset.get_partition_keys(dataset.HivePartitioning(pa.schema(keys)).parse(name))
    stem = re.sub(r"(?i)\.\w+(\.gz|\.bz2)?$", "", name)
    return *((key, found.get(key) or "") for key in keys), (FILE, stem)


def _is_no_catalogue(path: Path) -> bool:
    """Return whether a file is a map or an image among the parts. A damaged file is a part."""
    from astropy.io import fits

    try:
        with fits.open(path) as hdus:
            tables = (type(hdu) in (fits.BinTableHDU, fits.TableHDU) for hdu in hdus)
            is_map = any("ORDERING" in hdu.header and "PIXTYPE" in hdu.header for hdu in hdus)
            return is_map or (not any(tables) and any(hdu.size for hdu in hdus))
    except Exception:
        return False
