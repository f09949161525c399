"""The selection function of a calibrated scan, as its stored tables give it."""

import logging
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from astropy import units
from astropy.table import Table
from scipy import special
from scipy.spatial import KDTree

from pcpjax._errors import InputError
from pcpjax._geometry.sky import unit_vectors

LIKELY = 0.5  # a host is found if it is listed above this
COUNTS, RADII_KPC = (2.0, 300.0), (0.4, 7.0)  # the ranges that are planted
SHARES = ("share_near", "share", "share_far")
SELECTION_FIGURES = ("selection", "limits", "abundance")  # each has a table of its name
CALIBRATION_TABLES = ("false_alarms", "completeness", "injections", *SELECTION_FIGURES)
_KINDS_OF_PLACE, _AT_ONCE = 8, 4096


def interpolate_share(places: Mapping[str, Any], place_in_range: Any) -> np.ndarray:
    """Return the share of GCs that is seen, as a parabola in the log through `SHARES`."""
    if SHARES[0] not in places.keys():  # noqa: SIM118, as it may be a table
        return np.asarray(places["share"])
    near, middle, far = (np.log(np.asarray(places[name])) for name in SHARES)
    bend = (near + far) / 2 - middle
    return np.exp(middle + place_in_range * (far - near) / 2 + place_in_range**2 * bend)


def expand_terms(count: Any, radius: Any, share: Any, density: Any, t: Any) -> dict[str, Any]:
    """Return the terms whose weighted sum is the log odds that a host is found.

    `t` is the place in the range of log distance, from -1 to 1; or 0 at one distance.
    """
    s, r = np.log(count * share / 6), np.log(radius / 1.6)
    d, h = np.log(density / 0.02), np.log(share / 0.5)
    terms = {"1": 1.0, "s": s, "exp(s/2)": np.exp(s / 2), "r": r, "exp(r)": np.exp(r)}
    return terms | {"d": d, "h": h, "t": t, "s r": s * r, "r d": r * d, "s d": s * d, "t t": t * t}


class SelectionFunction:
    """The chance that a host is found, from the tables `selection` and `limits`.

    Args:
        distances: The nearest and the farthest that were planted, in Mpc; or None.
    """

    def __init__(self, selection: Table, cells: Table, distances: list[float] | None) -> None:
        self.weights = dict(zip(selection["term"].tolist(), selection["value"], strict=True))
        self.cells, self.distances = cells, distances
        self.is_range = SHARES[0] in cells.colnames
        names = [name for name in (*SHARES, "density") if name in cells.colnames]
        self.places = {name: cells[name].value for name in names}

    @classmethod
    def restore(cls, summary: Mapping[str, Any], extras: Mapping[str, Table]) -> Any:
        """Return a scan's selection function, or say how to get one."""
        if "selection" not in extras:
            raise InputError(
                "This scan has no selection function yet. Run scan.calibrate(), or 'pcpjax "
                "calibrate' on its folder, with at least one injection."
            )
        return cls(extras["selection"], extras["limits"], summary["census"]["distances_mpc"])

    def evaluate(self, count: Any, radius: Any, t: Any, places: Mapping[str, Any]) -> np.ndarray:
        """Return the chance at places with these shares and densities."""
        terms = expand_terms(count, radius, interpolate_share(places, t), places["density"], t)
        return special.expit(sum(weight * terms[name] for name, weight in self.weights.items()))

    def average(self, count: Any, radius: Any, t: Any) -> np.ndarray:
        """Return the chance's mean over the footprint."""
        (places, weights), every = self._kinds, np.broadcast_arrays(count, radius, t)
        rows = np.stack(every, axis=-1).reshape(-1, 3)
        blocks = np.array_split(rows, len(rows) // _AT_ONCE + 1)
        columns = (block.T[..., None] for block in blocks)
        means = [self.evaluate(n, r, far, places) @ weights for n, r, far in columns]
        return np.concatenate(means).reshape(every[0].shape)

    def find_limits(self, level: float, radius: float) -> np.ndarray:
        """Return the least count that each cell finds with this chance, or NaN if none does."""
        counts = np.geomspace(*COUNTS, 120)
        passes = self.evaluate(counts[:, None], radius, 0.0, self.places) >= level
        return np.where(passes.any(axis=0), counts[passes.argmax(axis=0)], np.nan)

    def locate(self, ra: np.ndarray, dec: np.ndarray) -> np.ndarray:
        """Return the row of the cell that holds each place, or -1 beyond the footprint."""
        if "ra" not in self.cells.colnames:
            raise InputError("This scan has no sky positions. Leave out 'ra' and 'dec'.")
        if not np.all(np.isfinite(ra) & (np.abs(dec) <= 90)):
            raise InputError("'ra' and 'dec' must be finite degrees, with 'dec' from -90 to 90.")
        tree = KDTree(unit_vectors(self.cells["ra"].value, self.cells["dec"].value))
        apart, rows = tree.query(unit_vectors(ra.ravel(), dec.ravel()))
        reach = np.deg2rad(self.cells["side"].value[rows] / 3600) / np.sqrt(2)
        return np.where(apart <= 1.01 * reach, rows, -1).reshape(ra.shape)

    def predict(self, count: Any, radius: Any, distance: Any, ra: Any, dec: Any) -> Any:
        """Return the chance for a user's values: NaN, with a warning, beyond what was planted."""
        if (ra is None) != (dec is None):
            raise InputError("Give both 'ra' and 'dec', or neither.")
        if distance is None and self.is_range:
            raise InputError("This scan is over a range of distances. Give 'distance', in Mpc.")
        if distance is not None and not self.distances:
            raise InputError("This scan's fields have no one distance. Leave out 'distance'.")
        stated = [("total_count", count, ""), ("half_number_radius_kpc", radius, "kpc")]
        stated += [("distance", distance, "Mpc"), ("ra", ra, "deg"), ("dec", dec, "deg")]
        values = [_as_numbers(name, 1 if v is None else v, unit) for name, v, unit in stated]
        try:
            values = list(np.broadcast_arrays(*values))
        except ValueError:
            raise InputError("The arrays for 'detection_probability' differ in shape.") from None
        ranges = [COUNTS, RADII_KPC, *[self.distances] * (distance is not None)]
        outside = np.zeros(values[0].shape, bool)
        for place, (low, high) in enumerate(ranges):  # type: ignore[misc]
            beyond = ~((values[place] >= 0.99 * low) & (values[place] <= 1.01 * high))
            if beyond.any():
                planted = f"at {low:.4g}" if low == high else f"from {low:.4g} to {high:.4g}"
                logging.getLogger("pcpjax").warning(
                    f"{beyond.sum()} of {beyond.size} values of '{stated[place][0]}' lie outside "
                    f"what was planted, {planted}. Their detection probability is NaN."
                )
            outside, values[place] = outside | beyond, np.where(beyond, low, values[place])
        t = place_in_range(values[2], self.distances) if self.is_range else 0.0
        if ra is None:
            chances = self.average(values[0], values[1], t)
        else:
            rows = self.locate(values[3], values[4])
            places = {name: column[rows] for name, column in self.places.items()}
            chances = (rows >= 0) * self.evaluate(values[0], values[1], t, places)
        return np.where(outside, np.nan, chances)[()]

    @cached_property
    def _kinds(self) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Group the cells by share and density, and return each group's means and share of area."""
        area, kind = self.cells["area"].value, 0
        for logs in (np.log(self.places[name]) for name in ("share", "density")):
            steps = np.linspace(logs.min(), logs.max(), _KINDS_OF_PLACE + 1)[1:-1]
            kind = _KINDS_OF_PLACE * kind + np.searchsorted(steps, logs)  # type: ignore[assignment]
        kind = np.unique(kind, return_inverse=True)[1]  # type: ignore[assignment]
        areas = np.bincount(kind, area)
        means = {
            n: np.exp(np.bincount(kind, area * np.log(c)) / areas) for n, c in self.places.items()
        }
        return means, areas / areas.sum()


def place_in_range(mpc: Any, ends: Any) -> Any:
    """Return where a distance lies between these ends in the log, from -1 to 1."""
    return 2 * np.log(mpc / ends[0]) / np.log(ends[1] / ends[0]) - 1


def _as_numbers(name: str, stated: Any, unit: str) -> np.ndarray:
    try:
        return np.asarray(units.Quantity(stated, unit, dtype=float).value)
    except (TypeError, ValueError):
        kind = f"numbers of {unit}, or a quantity" if unit else "numbers"
        raise InputError(f"'{name}' takes {kind}, not {stated!r}.") from None
