"""Sources that are known to be GCs, and which rows of a catalogue they are."""

from collections.abc import Mapping
from contextlib import suppress
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from pcpjax._errors import InputError
from pcpjax._geometry.sky import unit_vectors
from pcpjax._notice import Notice
from pcpjax._reading.columns import Columns, named_columns
from pcpjax._reading.columns.ids import read_ids, usual_id
from pcpjax._reading.columns.positions import UnnamedPositionsError, position_columns
from pcpjax._reading.columns.stated_units import with_units
from pcpjax._reading.statements import SideFile

CONFIRMED = "confirmed"
_FLAT = {"x", "y"}
_SAME_ARCSEC = 1.0  # spectroscopic lists often have older astrometry
_SAME_IN_SPACINGS = 0.1  # for x and y, whose unit may be anything


class Confirmed(NamedTuple):
    """A list of GCs: their `id`, `ra` and `dec`, or `x` and `y`, as far as it has them."""

    values: dict[str, np.ndarray]
    notices: list[str]

    @property
    def size(self) -> int:
        return len(next(iter(self.values.values())))

    def match(self, values: Mapping[str, Any], ids: np.ndarray | None) -> np.ndarray:
        """Return 1 for each source of a catalogue that is in the list, and 0 for the others."""
        if (key := self._key(values, ids)) == "id":
            assert ids is not None
            return (np.isin(ids, self.values["id"]) & (ids != "")).astype(float)
        theirs, ours = _points(key, values), _points(key, self.values)
        found, placed = np.zeros(len(theirs)), np.flatnonzero(np.isfinite(theirs).all(axis=1))
        if len(placed):
            tree, reach = KDTree(theirs[placed]), np.deg2rad(_SAME_ARCSEC / 3600)
            if key == "x":
                reach = _SAME_IN_SPACINGS * np.median(tree.query(tree.data, 2)[0][:, 1])
            apart, nearest = tree.query(ours[np.isfinite(ours).all(axis=1)])
            found[placed[nearest[apart <= reach]]] = 1.0
        return found

    def report(self, count: int, values: Mapping[str, Any], ids: np.ndarray | None) -> Notice:
        """Say how many sources matched, or refuse a list of which none did."""
        ways = {"ra": f"RA and Dec, within {_SAME_ARCSEC:g} arcsec", "x": "x and y", "id": "id"}
        way = ways[self._key(values, ids)]
        if not count:
            raise InputError(
                f"confirmed: none of its {self.size} GCs matches a source by {way}. Check that it "
                "covers this field, or name its columns, as in --columns confirmed.id=COLUMN."
            )
        return Notice(
            f"{count} of the {self.size} confirmed GCs match a source by {way}.", CONFIRMED
        )

    def _key(self, values: Mapping[str, Any], ids: np.ndarray | None) -> str:
        """Positions come first, as two tables often number their rows alike."""
        for key, held in (("ra", values.get("ra")), ("x", values.get("x")), ("id", ids)):
            if key in self.values and held is not None:
                return key
        raise InputError(
            f"confirmed: it has {', '.join(self.values)}, which the catalogue lacks. Give both "
            "RA and Dec, or both an id, as in --columns id=COLUMN,confirmed.id=COLUMN."
        )


def read_confirmed(stated: Any) -> Confirmed:
    """Read a table, the path of one, or a list of ids."""
    side = SideFile.of(stated)
    if not (isinstance(side.source, str | PathLike | Mapping) or hasattr(side.source, "columns")):
        if np.ndim(side.source) != 1 or np.asarray(side.source).dtype == bool:
            raise InputError("'confirmed' is a table, the path of one, or a list of ids.")
        side = SideFile({"id": np.asarray(side.source)})
    with side.table() as table:
        named, places = named_columns(side.columns, ("id", "ra", "dec", "x", "y")), {}
        if set(named) != {"id"}:
            with suppress(UnnamedPositionsError):
                places = position_columns(table, named, f"{CONFIRMED}.")
        table = with_units(table, side.units, places)
        values = {role: table.numbers(n[0]) for role, n in places.items() if role in _FLAT}
        if "ra" in places:
            values["ra"], values["dec"] = table.sky(places["ra"][0], places["dec"][0])
        if names := named.get("id") or usual_id(table) or table.names * (len(table.names) == 1):
            values["id"] = read_ids(table, names)
        if not values:
            raise InputError(
                f"no id and no positions were recognised among {', '.join(table.names[:30])}. "
                "Name them with --columns confirmed.id=COLUMN, or confirmed.ra and confirmed.dec."
            )
    return Confirmed(values, side.notices(table))


def with_confirmed(columns: Columns, confirmed: Confirmed | None) -> Columns:
    """Add the column that says which of a table's rows are confirmed GCs."""
    if confirmed is None:
        return columns
    found = confirmed.match(columns.values, columns.ids)
    said = confirmed.report(int(found.sum()), columns.values, columns.ids)
    values = columns.values | {"columns": columns.values["columns"] | {CONFIRMED: found}}
    return columns._replace(values=values, notices=[*columns.notices, *confirmed.notices, said])


def _points(key: str, values: Mapping[str, Any]) -> np.ndarray:
    if key == "ra":
        return unit_vectors(values["ra"], values["dec"])
    return np.column_stack([values["x"], values["y"]])
