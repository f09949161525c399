"""Calibrating a scan: map its tiles, deal scrambles and hosts among them, and tabulate."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table
from scipy import stats
from scipy.spatial import KDTree

from pcpjax._census import fitting
from pcpjax._census.mocks import Arrays, Planted, join_arrays, plant_hosts, scramble_gcs
from pcpjax._census.tiles import HeldRate, Tile, map_tile
from pcpjax._census.work import Job, name_work, run_jobs
from pcpjax._field.field import Field, typical_udg_radius
from pcpjax._fit.context import Report
from pcpjax._fit.tables import add_column
from pcpjax._followup.calibration import add_false_alarms, completeness_table, injected_grid
from pcpjax._listing.abundance import decode_abundance
from pcpjax._listing.rates import Abundance
from pcpjax._listing.shells import shell_of
from pcpjax._models.sky import INJECTOR
from pcpjax._options import Calibration
from pcpjax._photometry import distance
from pcpjax._result import selection
from pcpjax._result.selection import CALIBRATION_TABLES, LIKELY, RADII_KPC, SelectionFunction
from pcpjax._result.surveyed import Surveyed
from pcpjax._sky import priors
from pcpjax._survey.mosaic import Mosaic
from pcpjax._survey.run import Plan
from pcpjax._survey.tiling import WIDEST_CORE

_SPACING = 10.0  # disc radii between the hosts of one pass
_FOR_THE_FIT = 48  # hosts, for each that a cell of the table of completeness gets
_FEWEST_TILES, _PASSES_IN_A_JOB, _MOST_CELLS, _SOURCES_AS_A_FIELD = 8, 12, 30_000, 10_000
_LEVELS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
_COLUMNS = {
    "field": ("field", "Its field or pixel", ""),
    "x": ("x", "In that field's coordinates", ""),
    "y": ("y", "In that field's coordinates", ""),
    "ra": ("ra", "ICRS", "deg"),
    "dec": ("dec", "ICRS", "deg"),
    "side": ("side", "Of the square cell", "arcsec"),
    "map_x": ("map_x", "On the plane of the scan's map", ""),
    "map_y": ("map_y", "On the plane of the scan's map", ""),
    "area": ("area", "Searched in the cell; with a range, at its middle distance", "kpc2"),
    "total": ("total_count", "Its GCs of all luminosities: their mean, or on the grid exact", ""),
    "radius_kpc": ("half_number_radius_kpc", "As planted", "kpc"),
    "distance": ("distance", "As planted", "Mpc"),
    "on_grid": ("on_grid", "Whether it is for the table of completeness, and not the fit", ""),
    "share_near": ("share_near", "The same at the near end of the range", ""),
    "share": ("share", "Of a host's GCs, those that are seen there", ""),
    "share_far": ("share_far", "The same at the far end of the range", ""),
    "density": ("density", "Of the sources there that look like GCs", "kpc-2"),
    "seen": ("seen", "Its GCs that reached the catalogue", ""),
    "probability": ("probability", "That it was listed with, or 0", ""),
    "found_total": ("found_total_count", "As listed, or 0", ""),
    "found_radius": ("found_radius_kpc", "As listed, or 0", "kpc"),
}


class _Sky(NamedTuple):
    """A field with the survey's scale; and for each tile its cells, abundance and square kpc."""

    template: Field
    tiles: Sequence[Tile]
    cells: list[Arrays]
    abundances: list[Abundance]
    areas: np.ndarray

    @property
    def disc(self) -> float:
        """Return the radius of a candidate's disc in kpc."""
        return typical_udg_radius(self.template) / priors.kiloparsec(self.template)

    def make_job(self, function: Any, tile: int, passes: Any, seed: list[int]) -> Job:
        """Return the job that makes these passes, or so many, over one tile."""
        own, number = self.tiles[tile], passes if isinstance(passes, int) else len(passes)
        work = partial(function, own, self.abundances[tile], passes, seed)
        return Job(own.name, number * _cost(own), work)


def calibrate_scan(
    surveyed: Surveyed, tiles: Sequence[Tile], asked: Calibration, plan: Plan, report: Report
) -> Surveyed:
    """Return the scan with its false alarms and, if hosts are to be planted, its selection."""
    stem, rng = name_work(surveyed, asked), np.random.default_rng(asked.seed)
    sky = _map_sky(surveyed, tiles, f"{stem}-map", plan, report)
    # One null field is as much sky as a tile of `survey`, or a whole field if that is less.
    fields = np.maximum(np.rint(sky.areas / (WIDEST_CORE * sky.disc) ** 2), 1).astype(int)
    scrambled, rounds = _choose_tiles(rng, fields, asked.null_fields)
    nulls = [(k, len(some)) for k in scrambled for some in _in_jobs([0] * rounds)]
    cells = join_arrays(sky.cells)
    counts = fitting.spread_counts(np.average(cells["share"], weights=cells["area"]))
    plantings = _deal_hosts(rng, sky, _draw_hosts(rng, sky, counts, asked.injections))
    asks: list[tuple[Any, int, Any]] = [(scramble_gcs, *one) for one in nulls] + [
        (plant_hosts, *one) for one in plantings
    ]
    jobs = [
        sky.make_job(f, tile, some, [asked.seed, k]) for k, (f, tile, some) in enumerate(asks, 1)
    ]
    done = run_jobs(jobs, stem, plan, report, "Scrambling and planting")

    tops = []
    for (tile, passes), found in zip(nulls, done, strict=False):
        tops.append(top := np.zeros((passes, fields[tile])))
        parts = rng.integers(fields[tile], size=len(found["pass"]))
        np.maximum.at(top, (found["pass"], parts), found["probability"])
    strongest = rng.permutation(np.concatenate(tops, axis=None))[: asked.null_fields]
    add_false_alarms(candidates := surveyed.candidates.copy(), strongest)
    false, real = join_arrays(done[: len(nulls)]), _describe_candidates(candidates, sky.template)
    weight = sky.areas.sum() / (rounds * sky.areas[scrambled].sum())
    extras = {k: v for k, v in surveyed.extras.items() if k not in CALIBRATION_TABLES}
    extras["false_alarms"] = _tabulate_false(real, false["probability"], weight)
    area, unit = _state_area(sky)
    census = {"n_tiles": len(tiles), "n_scrambled": len(scrambled), "scrambles": rounds}
    census |= {"n_planted_in": len({tile for tile, _ in plantings}), "seed": asked.seed}
    facts = census | {f"area_{unit.lower()}2": area, "distances_mpc": _span_distances(surveyed)}
    if plantings:
        pairs = zip(plantings, done[len(nulls) :], strict=True)
        hosts = join_arrays([_add_place(sky, tile, found) for (tile, _), found in pairs])
        extras |= _tabulate_selection(surveyed, sky, hosts, strongest, facts["distances_mpc"])
        hosts = {name: column[~hosts["on_grid"]] for name, column in hosts.items()}
        density = counts.pdf(np.log(hosts["total"])) / np.log(RADII_KPC[1] / RADII_KPC[0])
        hosts["weight"] = 1 / (len(density) * density)
        if "distances" in extras:
            rates = extras["distances"]["density"].value
            hosts["weight"] *= rates[shell_of(sky.template, hosts["log_distance"])] / rates.mean()
        false["weight"] = np.full(len(false["pass"]), weight)
        extras["abundance"] = fitting.fit_abundance(rng, real, hosts, false, area, unit)
    summary = surveyed.summary | {"census": facts}
    return surveyed._replace(summary=summary, candidates=candidates, extras=extras)


def _cost(tile: Tile) -> float:
    return 1 + tile.sources / _SOURCES_AS_A_FIELD


def _map_sky(
    surveyed: Surveyed, tiles: Sequence[Tile], stem: str, plan: Plan, report: Report
) -> _Sky:
    learned = decode_abundance(surveyed.summary["population_draws"])
    most, effort = max(_MOST_CELLS // len(tiles), 16), 0.1 if learned.encode() else 1.0
    jobs = [Job(t.name, effort * _cost(t), partial(map_tile, t, learned, most)) for t in tiles]
    cells = run_jobs(jobs, stem, plan, report, "Mapping")
    abundances = [HeldRate(float(one.pop("rate"))) if "rate" in one else learned for one in cells]
    for tile, one in zip(tiles, cells, strict=True):
        one["field"] = np.full(len(one["x"]), tile.name)
    template = surveyed.mosaic if surveyed.is_wide else surveyed.scanned[0].field
    return _Sky(template, tiles, cells, abundances, np.array([one["area"].sum() for one in cells]))


def _choose_tiles(rng: np.random.Generator, room: np.ndarray, wanted: float) -> tuple[Any, int]:
    """Return random tiles, and the passes over each that give them so much room in all."""
    order = rng.permutation(np.flatnonzero(room))
    enough = max(np.searchsorted(np.cumsum(room[order]), wanted) + 1, _FEWEST_TILES)
    return order[:enough].tolist(), int(np.ceil(wanted / room.sum()))


def _in_jobs(passes: list) -> list[list]:
    number = -(-len(passes) // _PASSES_IN_A_JOB)
    return [passes[start::number] for start in range(number)]


def _draw_hosts(rng: np.random.Generator, sky: _Sky, counts: Any, injections: int) -> Planted:
    """Return the grid's hosts, and others that fill the ranges evenly as a Halton sequence."""
    grid = np.repeat(injected_grid(sky.template, INJECTOR), injections, axis=0)
    shares = stats.qmc.Halton(3, seed=rng).random(_FOR_THE_FIT * injections).T
    radii = RADII_KPC[0] * (RADII_KPC[1] / RADII_KPC[0]) ** shares[1]
    return Planted(
        np.r_[grid[:, 0], np.exp(counts.ppf(shares[0]))],
        np.r_[grid[:, 1] / priors.kiloparsec(sky.template), radii],
        np.r_[0 * grid[:, 0], distance.half_range(sky.template) * (2 * shares[2] - 1)],
        np.arange(len(grid) + len(radii)) < len(grid),
    )


def _deal_hosts(rng: np.random.Generator, sky: _Sky, hosts: Planted) -> list[tuple[int, list]]:
    """Return tiles with their passes' hosts. A tile's share of them is its share of the area."""
    if not (number := len(hosts.total)):
        return []
    # Over a range of distances the nearer hosts look larger, and need more room.
    each = (_SPACING * sky.disc) ** 2 * np.exp(distance.half_range(sky.template))
    room = np.maximum(sky.areas / each, sky.areas > 0)
    chosen, _ = _choose_tiles(rng, room, number)
    ends = np.cumsum(sky.areas[chosen]) / sky.areas[chosen].sum() * number + rng.random()
    dealt = []
    for tile, rows in zip(
        chosen, np.split(rng.permutation(number), ends[:-1].astype(int)), strict=True
    ):
        parts = np.array_split(rows, np.ceil(len(rows) / room[tile])) if len(rows) else []
        passes = [Planted(*(column[part] for column in hosts)) for part in parts]
        dealt += [(tile, some) for some in _in_jobs(passes)]
    return dealt


def _add_place(sky: _Sky, tile: int, hosts: Arrays) -> Arrays:
    """Return the hosts with what their cells say of their places."""
    cells, half = sky.cells[tile], distance.half_range(sky.template)
    rows = KDTree(np.c_[cells["x"], cells["y"]]).query(np.c_[hosts["x"], hosts["y"]])[1]
    own, t = {name: column[rows] for name, column in cells.items()}, hosts["log_distance"]
    t = t / (half or 1)
    hosts = hosts | {"t": t, "share": selection.interpolate_share(own, t)}
    if half:
        hosts["distance"] = distance.megaparsecs(sky.template, hosts["log_distance"])
    return hosts | {name: own[name] for name in ("field", "density")}


def _tabulate_selection(
    surveyed: Surveyed, sky: _Sky, hosts: Arrays, nulls: np.ndarray, distances: Any
) -> dict[str, Table]:
    on_grid, limits = hosts["on_grid"], join_arrays(sky.cells)
    order = np.lexsort((hosts["radius_kpc"][on_grid], hosts["total"][on_grid]))
    size = len(injected_grid(sky.template, INJECTOR))
    of_grid = hosts["probability"][on_grid][order].reshape(size, -1)
    values = (hosts[name][~on_grid] for name in ("total", "radius_kpc", "share", "density", "t"))
    is_found = hosts["probability"][~on_grid] > LIKELY
    fit = fitting.fit_selection(selection.expand_terms(*values), is_found)
    if not surveyed.is_wide:
        mosaic = Mosaic([one.field for one in surveyed.scanned], "")
        limits["map_x"], limits["map_y"] = mosaic.candidates(Table(limits)).T
    function = SelectionFunction(fit, cells := _as_table(limits), distances)
    for percent in (50, 90):
        meaning = (
            f"The GCs of a host of {priors.RADIUS_KPC} kpc that is found {percent}% of the time"
        )
        limit = function.find_limits(percent / 100, priors.RADIUS_KPC)
        add_column(cells, f"total_count_{percent}", limit, meaning)
    return {
        "completeness": completeness_table(sky.template, INJECTOR, of_grid, nulls),
        "injections": _as_table(hosts),
        "selection": fit,
        "limits": cells,
    }


def _as_table(arrays: Arrays) -> Table:
    table = Table()
    for key, (name, meaning, unit) in _COLUMNS.items():
        if key in arrays:
            kind = {"U": str, "f": float}.get(arrays[key].dtype.kind, int)
            add_column(table, name, arrays[key], meaning, unit, kind)
    return table


def _describe_candidates(candidates: Table, template: Field) -> Arrays:
    in_units = candidates["half_number_radius"].value / priors.kiloparsec(template)
    radius = np.asarray(candidates.columns.get("half_number_radius_kpc", in_units))
    return {
        "probability": candidates["scan_probability"].value,
        "found_total": candidates["total_count"].value,
        "found_radius": radius,
        "is_faint": np.asarray(candidates["kind"] == "faint"),
    }


def _tabulate_false(real: Arrays, false: np.ndarray, weight: float) -> Table:
    """Return the false candidates above each probability: as promised, and as scrambles give them.

    Args:
        weight: The survey's area over all that was scrambled.
    """
    chances, table = real["probability"][real["is_faint"]], Table()
    above, counts = chances > _LEVELS[:, None], np.sum(false > _LEVELS[:, None], axis=1)
    add_column(table, "probability", _LEVELS, "Faint candidates above this")
    add_column(table, "listed", above.sum(axis=1), "Their number in the list", kind=int)
    add_column(table, "promised", above @ (1 - chances), "The false ones: the sum of 1 - p")
    add_column(table, "scrambled", weight * counts, "Their number in a scrambled survey")
    for name, share in (("low", 0.16), ("high", 0.84)):
        end = weight * stats.gamma.ppf(share, counts + 0.5) * ((counts > 0) | (name == "high"))
        add_column(table, f"scrambled_{name}", end, "Its 68% Monte Carlo interval")
    return table


def _state_area(sky: _Sky) -> tuple[float, str]:
    """Return the searched area in square Mpc; or over a range of distances, in square degrees."""
    frame = sky.template.frame
    if frame.distance_range:
        return float(sky.areas.sum() / np.deg2rad(frame.distance_kpc or np.nan) ** 2), "deg"
    return float(sky.areas.sum() / 1e6), "Mpc"


def _span_distances(surveyed: Surveyed) -> list[float] | None:
    """Return the nearest and the farthest distance in Mpc, if all the fields have the same."""
    fields = [surveyed.mosaic] if surveyed.is_wide else [one.field for one in surveyed.scanned]
    ends = np.array(
        [f.frame.distance_range or [f.frame.distance_kpc or np.nan] * 2 for f in fields]
    )
    return (ends[0] / 1000).tolist() if np.allclose(ends, ends[0], rtol=0.01) else None
