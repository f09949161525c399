"""The groups of sources that a rival explains better than a host does."""

from collections.abc import Sequence

import numpy as np
from astropy.table import Row, Table

from pcpjax._field.field import Field
from pcpjax._fit.tables import add_column, position_table, stacked
from pcpjax._listing.listing import MOST_BAYES_FACTOR
from pcpjax._listing.rates import Chances
from pcpjax._search.run import Scanned
from pcpjax._sky.hosts import profile_of
from pcpjax._sky.kinds import LIKELY
from pcpjax._sky.rich_cluster import CLUMP, KINDS, N_HOST, host_at


def list_set_aside(field: Field, scanned: Scanned, chances: Chances) -> Table:
    """Return the rich rivals, and then the seeds that are likelier a clump than not."""
    rich, (kinds, seen, log_odds) = host_at(scanned.rivals), scanned.rivals[:, N_HOST:].T
    profile, seeds = profile_of(rich, np), np.flatnonzero(chances.clump > LIKELY)
    seed, row, share = scanned.clump_shares.T
    seed, points = seed.astype(int), np.column_stack([field.x, field.y])[row.astype(int)]
    away = np.hypot(*(points / scanned.kpc - scanned.places[seed]).T)
    sources, sums = (
        np.bincount(seed, own, len(scanned.places))[seeds] for own in (share, share * away)
    )
    x, y = np.vstack([scanned.rivals[:, :2], scanned.places[seeds]]).T * scanned.kpc
    odds = np.r_[np.exp(log_odds.clip(max=30)), 1 / np.maximum(1 / chances.clump[seeds] - 1, 1e-9)]
    table = position_table(field, x, y)
    table.remove_column("id")
    names = [KINDS[int(kind)] for kind in kinds] + [CLUMP] * len(seeds)
    add_column(table, "kind", names, "clump, ring or line", kind=str)
    add_column(table, "odds", odds.clip(max=MOST_BAYES_FACTOR), "Against a host there, or nothing")
    add_column(table, "sources", np.r_[seen, sources], "The catalogue's sources in it")
    radius = np.r_[rich.radius / np.sqrt(profile.axis_ratio), sums / sources] * scanned.kpc
    add_column(
        table, "radius", radius, "About half of them lie within this major semi-axis", field.unit
    )
    add_column(table, "axis_ratio", np.r_[profile.axis_ratio, 1 + 0 * seeds], "Minor over major")
    angle = np.r_[profile.angle % 180, 0 * seeds]
    add_column(table, "angle", angle, "Of the major axis, counter-clockwise from +x", "deg")
    add_column(table, "field", [field.name] * len(table), "The field that it lies in", kind=str)
    return table


def rank_set_aside(tables: Sequence[Table]) -> Table:
    """Return the rows of several fields as one table, the richest first."""
    table = stacked(tables)
    return table[np.argsort(-table["sources"].value, kind="stable")]


def trace_outline(row: Row) -> np.ndarray:
    """Return points on the ellipse of a row of that table."""
    turn = np.linspace(0, 2 * np.pi, 25)
    offsets = row["radius"] * (np.cos(turn) + 1j * row["axis_ratio"] * np.sin(turn))
    offsets *= np.exp(1j * np.deg2rad(row["angle"]))
    return np.column_stack([row["x"] + offsets.real, row["y"] + offsets.imag])
