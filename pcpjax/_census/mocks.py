"""One tile with hosts planted in it, or with its GCs scrambled; and what the scan then lists."""

from typing import Any, NamedTuple

import numpy as np
import shapely
from astropy.table import Table
from scipy import special
from scipy.spatial import KDTree

from pcpjax._census.tiles import Tile, rescan
from pcpjax._field.field import Field, only_rows, replace, typical_udg_radius
from pcpjax._listing.rates import Abundance
from pcpjax._models.sky.environment_fit import decode_source_model
from pcpjax._odds.region import Region
from pcpjax._photometry import distance
from pcpjax._process.simulate import draw_offsets
from pcpjax._result.selection import LIKELY
from pcpjax._search.environment import Environment, search_environment
from pcpjax._sky import priors
from pcpjax._sky.hosts import Host, index_growth, profile_of, usual_redness
from pcpjax._sky.source_model import Emitted, SourceModel
from pcpjax._sky.velocities import Motion

_NO_MOTION = Motion(np.nan, np.nan)
_JITTER = 0.2
Arrays = dict[str, np.ndarray]


class Planted(NamedTuple):
    """Hosts to plant. Each field has a value for each.

    Attributes:
        on_grid: Whether it is one of the table of completeness: round, exponential, and with
            exactly `total` GCs. The others have a Poisson number, and shapes from the priors.
    """

    total: np.ndarray
    radius_kpc: np.ndarray
    log_distance: np.ndarray
    on_grid: np.ndarray


def plant_hosts(tile: Tile, abundance: Abundance, passes: list[Planted], seed: list[int]) -> Arrays:
    """Add each set of hosts to the real sources in turn, and return what was listed at each host.

    A candidate is a host's if it lies within its disc or its half-number radius, whichever is
    wider, and is none that the real sources had.
    """
    (field, facts, _), core, real = tile.open()
    likely = _places(real[real["probability"] > LIKELY])
    source_model, rng = decode_source_model(facts), np.random.default_rng(seed)
    members = distance.member_model(field, source_model)
    kpc, disc, results = priors.kiloparsec(field), typical_udg_radius(field), []
    clear = core.difference(shapely.union_all(shapely.buffer(shapely.points(likely), 2 * disc)))
    for hosts in passes:
        centres = _draw_lattice(rng, clear if clear.area > core.area / 4 else core, len(hosts[0]))
        groups = [
            _draw_host(rng, field, members, centre, *host)
            for centre, *host in zip(centres, *hosts, strict=True)
        ]
        mock, seen = _add_gcs(rng, field, members, groups)
        listed = rescan(mock, source_model, abundance)
        listed = listed[KDTree(likely).query(_places(listed))[0] > disc]
        reach = np.maximum(disc, hosts.radius_kpc * kpc) / np.exp(hosts.log_distance)
        near = KDTree(_places(listed)).query_ball_point(centres, reach)
        chances = listed["probability"].value
        best = np.array([max(rows, key=chances.__getitem__, default=-1) for rows in near])
        found = {name: np.r_[column, 0][best] for name, column in _measure(listed, kpc).items()}
        found |= {"x": centres[:, 0], "y": centres[:, 1], "seen": seen} | hosts._asdict()
        if sky := field.frame.sky:
            found["ra"], found["dec"] = sky.to_sky(*centres.T)
        results.append(found)
    return join_arrays(results)


def scramble_gcs(tile: Tile, abundance: Abundance, passes: int, seed: list[int]) -> Arrays:
    """Return the faint candidates of copies of a tile that have no faint host, and their passes.

    Each source takes an origin by its chances. A contaminant stays, clumps and all. A free GC moves
    to a place that is drawn from their smooth map. A bright galaxy's GCs are drawn anew.
    """
    (field, facts, members), core, _ = tile.open()
    source_model, rng = decode_source_model(facts), np.random.default_rng(seed)
    environment, _ = search_environment(region := Region(field, source_model))
    bright = [h for h in environment.hosts if h.galaxy or h.host.total > priors.RICHEST_FAINT]
    centres = KDTree(np.reshape([one.host[:2] for one in bright], (-1, 2)) * region.kpc)
    is_free = (1 - members["p_udg"]) * environment.background.free / environment.intensity
    results = []
    for number in range(passes):
        stays, moves = draw_origins(rng, members, is_free)
        x, y = field.x.copy(), field.y.copy()
        x[moves], y[moves] = _draw_free(rng, environment, moves).T
        stays[moves] = True
        mock = only_rows(replace(field, x=x, y=y, ids=None), np.flatnonzero(stays))
        groups = [
            _draw_gcs(rng, one.host, rng.poisson(one.host.total), region.kpc, one.motion)
            for one in bright
        ]
        mock = _add_gcs(rng, mock, region.source_model, groups)[0]
        listed = rescan(mock, source_model, abundance)
        is_new = centres.query(_places(listed))[0] > typical_udg_radius(field)
        is_new &= shapely.intersects_xy(core, *_places(listed).T) & (listed["kind"] == "faint")
        of_pass = {"pass": np.full(is_new.sum(), number)}
        results.append(_measure(listed[is_new], region.kpc) | of_pass)
    return join_arrays(results)


def draw_origins(
    rng: np.random.Generator, members: Arrays, is_free: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return which sources are contaminants in one draw, and the rows of the free GCs.

    A candidate is real or false as a whole. If each member were drawn alone, no false one would
    keep enough of its contaminants to be found again.
    """
    candidate, if_real = members["candidate"], members["p_candidate_if_real"]
    own = members["p_candidate"] * (candidate > 0)
    is_real = rng.random(candidate.max(initial=0) + 1)[candidate] * if_real < own
    is_other = ~is_real | (rng.random(len(own)) > if_real)
    origins = (1 - own) * rng.random(len(own))
    stays = is_other & (origins > members["p_gc"] - own)
    return stays, np.flatnonzero(is_other & ~stays & (origins < is_free))


def join_arrays(parts: list[Arrays]) -> Arrays:
    """Return the arrays that all the parts have, end to end."""
    names = [name for name in parts[0] if all(name in part for part in parts)]
    return {name: np.concatenate([part[name] for part in parts]) for name in names}


def _places(listed: Table) -> np.ndarray:
    return np.column_stack([listed["x"], listed["y"]])


def _measure(listed: Table, kpc: float) -> Arrays:
    radius = listed.columns.get("half_number_radius_kpc", listed["half_number_radius"].value / kpc)
    return {
        "probability": listed["probability"].value,
        "found_total": listed["total_count"].value,
        "found_radius": np.asarray(radius),
        "is_faint": np.asarray(listed["kind"] == "faint"),
    }


def _draw_lattice(rng: np.random.Generator, shape: shapely.Geometry, number: int) -> np.ndarray:
    """Return points of a square lattice at a random offset: uniform in the shape, and far apart.

    Each is moved a little, or a row of hosts would pass for a star's spike.
    """
    (low, high), step = np.reshape(shape.bounds, (2, 2)), np.sqrt(shape.area / number)
    shapely.prepare(shape)
    while True:
        axes = map(np.arange, low - step * rng.random(2), high + step, (step, step))
        points = np.reshape(np.meshgrid(*axes), (2, -1)).T
        points += step * rng.uniform(-_JITTER, _JITTER, points.shape)
        if len(points := points[shapely.contains_xy(shape, *points.T)]) >= number:
            return rng.permutation(points)[:number]
        step *= 0.97


def _draw_free(rng: np.random.Generator, environment: Environment, rows: np.ndarray) -> np.ndarray:
    """Return new places for these free GCs, each about as deep as its old one."""
    region, background = environment.region, environment.background
    grid, weights = background.grid, (background.density * background.exposure).ravel()
    cells = rng.choice(len(weights), len(rows), p=weights / weights.sum())
    places, waiting = region.points[rows].copy(), np.arange(len(rows))
    for _ in range(100):  # a cell may lie partly outside the window
        tried = grid.centres()[cells[waiting]] + grid.cell * (rng.random((len(waiting), 2)) - 0.5)
        inside = shapely.contains_xy(region.window, *tried.T)
        places[waiting[inside]] = tried[inside]
        if not len(waiting := waiting[~inside]):
            break
    old, new = (
        region.depth_gain(own) + np.zeros(len(own)) for own in (region.points[rows], places)
    )
    return places[np.argsort(new)][np.argsort(np.argsort(old))] * region.kpc


def _draw_host(
    rng: np.random.Generator,
    field: Field,
    members: SourceModel,
    centre: np.ndarray,
    total: float,
    radius_kpc: float,
    log_distance: float,
    on_grid: bool,
) -> tuple:
    def draw(prior: priors.Prior) -> float:
        return float(prior.quantile(rng.random()))

    kpc = priors.kiloparsec(field)
    shape = draw(priors.INDEX) * index_growth(total), *map(draw, [priors.ELLIPTICITY] * 2)
    farther = distance.modulus_offset(field, np.array(log_distance))
    light = draw(priors.turnover_offset(members)) + farther
    colors = draw(priors.redness(members, usual_redness(total)))
    sizes = (*centre / kpc, total, radius_kpc / np.exp(log_distance))
    host = Host._make([*sizes, *((1.0, 0.0, 0.0) if on_grid else shape), light, colors, None])
    motion = [draw(prior) for prior in priors.motion_priors(members, total).values()]
    return _draw_gcs(rng, host, int(total) if on_grid else rng.poisson(total), kpc, motion)


def _draw_gcs(rng: np.random.Generator, host: Host, number: int, kpc: float, motion: Any) -> tuple:
    """Return the places of a host's GCs, its turnover offset, its redness and its motion."""
    places = np.add(host[:2], draw_offsets(rng, number, profile_of(host, np))) * kpc
    return places, host.turnover_offset, host.redness, *(motion or _NO_MOTION)


def _add_gcs(
    rng: np.random.Generator, field: Field, members: SourceModel, groups: list[tuple]
) -> tuple[Field, np.ndarray]:
    """Return the field with what its depth and footprint leave of these GCs, and their numbers."""
    host = np.repeat(np.arange(len(groups)), [len(group[0]) for group in groups]).astype(int)
    if not len(host):
        return field, np.zeros(len(groups), int)
    x, y = np.vstack([group[0] for group in groups]).T
    offsets, redness, *motion = np.array([group[1:] for group in groups], float)[host].T
    depths = members.depth_at(field.photometry.depth, x, y)
    red = special.expit(members.log_red_odds + redness)
    emitted = Emitted(np.ones(len(x), bool), offsets, red, depths, Motion(*motion))
    seen, columns = members.measure(rng, emitted)
    seen &= field.window.contains(x, y)
    blank = np.full(len(field), np.nan)
    columns = {n: np.r_[field.columns.get(n, blank), own[seen]] for n, own in columns.items()}
    x, y = np.r_[field.x, x[seen]], np.r_[field.y, y[seen]]
    mock = replace(field, x=x, y=y, columns=columns, rows=np.arange(len(x)), ids=None)
    return mock, np.bincount(host[seen], minlength=len(groups))
