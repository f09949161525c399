"""The parts of one table of many pointings."""

import numpy as np

from pcpjax._errors import InputError
from pcpjax._geometry.sky import unit_vectors
from pcpjax._reading.columns import Columns
from pcpjax._reading.readers import RawTable

_MOST_PARTS = 20_000


def parts_of(table: RawTable, column: str) -> dict[str, np.ndarray]:
    """Return the rows of each value of a column, in the order in which the values first appear."""
    labels = table.labels(column)
    if (blank := np.flatnonzero(np.isin(labels, ("", "nan")))).size:
        raise InputError(
            f"{table.where(blank[0])}: column '{column}' is blank, so the row belongs to no part. "
            "Fill it in, or remove the row."
        )
    values, first, counts = np.unique(labels, return_index=True, return_counts=True)
    if len(values) > _MOST_PARTS or len(values) > max(10, len(labels) / 2):
        raise InputError(
            f"column '{column}' has {len(values):,} different values in {len(labels):,} rows. "
            "Split by a column that names each source's pointing."
        )
    rows = np.split(np.argsort(labels, kind="stable"), np.cumsum(counts)[:-1])
    return {str(values[k]): rows[k] for k in np.argsort(first)}


def likely_column(table: RawTable, columns: Columns) -> str | None:
    """Return the column with few values whose groups are tightest on the sky."""
    values, step = columns.values, len(table) // 20_000 + 1
    if "ra" in values:
        places = unit_vectors(values["ra"][::step], values["dec"][::step])
    else:
        places = np.column_stack([values["x"][::step], values["y"][::step]])
    placed = np.isfinite(places).all(axis=1)
    places, scores = places[placed], {}
    for name, column in zip(table.names, table.columns, strict=True):
        if column.ndim != 1:
            continue
        _, groups, counts = np.unique(
            column[::step][placed], return_inverse=True, return_counts=True
        )
        if 2 <= len(counts) <= len(places) / 5:
            means = np.column_stack([np.bincount(groups, axis) / counts for axis in places.T])
            scores[name] = (places - means[groups]).var(axis=0).sum() / places.var(axis=0).sum()
    best = min(scores, key=scores.__getitem__, default=None)
    return best if best and scores[best] < 0.5 else None
