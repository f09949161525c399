"""False alarms and completeness of a scan, by scanning simulated catalogues.

A wide field is cut as a survey would cut it, and the simulations are dealt out among all the fields
and tiles. So a false alarm is the chance for one of those, picked at random.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import special
from threadpoolctl import threadpool_limits

from pcpjax._field.field import Field, replace, typical_udg_radius
from pcpjax._field.priors import LogNormal
from pcpjax._fit.context import Report
from pcpjax._followup.calibration import (
    add_false_alarms,
    clear_places,
    completeness_table,
    injected_grid,
)
from pcpjax._listing.abundance import decode_abundance
from pcpjax._listing.listing import list_candidates, listed_seeds
from pcpjax._listing.rates import Abundance, chances_of
from pcpjax._models.sky import INJECTOR, TILING
from pcpjax._models.sky.environment_fit import decode_source_model
from pcpjax._odds.region import Region
from pcpjax._process.simulate import draw_offsets
from pcpjax._result.surveyed import Surveyed
from pcpjax._search.environment import Environment, search_environment
from pcpjax._search.run import scan_field
from pcpjax._sky import priors
from pcpjax._sky.hosts import Host, profile_of, usual_redness
from pcpjax._sky.source_model import Emitted, SourceModel
from pcpjax._sky.velocities import Motion
from pcpjax._survey.tiling import cut

_NO_MOTION = Motion(np.nan, np.nan)
_NULLS, _INJECTIONS = range(2)  # separate streams of random numbers


def calibrate_scan(
    surveyed: Surveyed, null_fields: int, injections: int, seed: int, report: Report
) -> Surveyed:
    """The same scan, with false-alarm probabilities and a table of completeness."""
    estimates = decode_abundance(surveyed.summary["population_draws"])
    pieces = [(one, tile.field) for one in surveyed.scanned for tile in cut(one.field, TILING)]

    @cache
    def patch(number: int) -> _Patch:
        whole, field = pieces[number]
        gc_chances = whole.members["p_gc"][np.searchsorted(whole.field.rows, field.rows)]
        source_model = decode_source_model(whole.source_model)
        if field is not whole.field:
            source_model = source_model.of_part(field.columns, len(field))
            share = field.window.search_area.area / whole.field.window.search_area.area
            expected = LogNormal(
                priors.abundance(whole.field).quantile(0.5) * share, priors.ABUNDANCE_LOG_SD
            )
            field = replace(field, priors=field.priors | {"expected_udgs": expected})
        return _Patch(field, source_model, gc_chances, estimates)

    def each(stream: int, count: int, stage: str, work: Callable[..., float]) -> np.ndarray:
        rng, found = np.random.default_rng([seed, stream]), []
        for place, number in enumerate(rng.permutation(max(count, len(pieces)))[:count]):
            report(stage, place / count)
            found.append(work(rng, int(number) % len(pieces), place))
        return np.array(found)

    def inject(rng: np.random.Generator, number: int, place: int) -> float:
        own, listed = patch(number), surveyed.detections
        near = listed[listed["field"] == pieces[number][0].field.name]
        near = near[own.field.window.contains(near["x"], near["y"])]
        (centre,) = clear_places(rng, own.field, near, 1)
        return own.injected(rng, centre, *injected_grid(own.field, INJECTOR)[place // injections])

    with threadpool_limits(1, "blas"):
        nulls = each(
            _NULLS, null_fields, "Fields without UDGs", lambda rng, k, _: patch(k).null(rng)
        )
        first = surveyed.scanned[0].field
        cells = len(injected_grid(first, INJECTOR))
        found = each(_INJECTIONS, cells * injections, "Injected UDGs", inject)
    candidates, extras = surveyed.candidates.copy(), dict(surveyed.extras)
    add_false_alarms(candidates, nulls)
    extras.pop("completeness", None)  # it was judged against other null fields
    if injections:
        extras["completeness"] = completeness_table(
            first, INJECTOR, found.reshape(cells, -1), nulls
        )
    return surveyed._replace(candidates=candidates, extras=extras)


class _Patch:
    """A field or a tile, to simulate and scan."""

    def __init__(
        self,
        field: Field,
        source_model: SourceModel,
        gc_chances: np.ndarray,
        estimates: Abundance,
    ) -> None:
        self.field, self.source_model, self.gc_chances, self.estimates = (
            field,
            source_model,
            gc_chances,
            estimates,
        )
        self._environment: Environment | None = None

    def null(self, rng: np.random.Generator) -> float:
        """The top probability, with the real contaminants among new GCs of no faint host.

        The hosts that stay are those that are declared or bright, and a null's own are ignored.
        """
        environment = self._fitted_environment()
        region, background = environment.region, environment.background
        grid, kpc = background.grid, region.kpc
        counts = rng.poisson(background.density * grid.cell**2 / region.share).ravel()
        free = np.repeat(grid.centres(), counts, axis=0) + grid.cell * (
            rng.random((counts.sum(), 2)) - 0.5
        )
        groups = [(free * kpc, 0.0, 0.0, *_NO_MOTION)]
        bright = [
            one for one in environment.hosts if one.galaxy or one.host.total > priors.RICHEST_FAINT
        ]
        kept = [one.host for one in bright]
        for host, motion in ((one.host, one.motion or _NO_MOTION) for one in bright):
            offsets = draw_offsets(rng, rng.poisson(host.total), profile_of(host, np))
            groups.append(
                (np.add(host[:2], offsets) * kpc, host.turnover_offset, host.redness, *motion)
            )
        mock = self._with(rng, groups, rng.random(len(self.field)) > self.gc_chances)
        scanned = scan_field(mock, self.source_model)
        chances = chances_of(mock, scanned, self.estimates)
        best = float(chances.in_disc[listed_seeds(mock, scanned, chances)[0]].max(initial=0))
        found = np.column_stack([scanned.rich[:, :3], scanned.rich_log_odds])
        for x, y, log_total, log_odds in found[len(mock.galaxies) :]:
            is_new = all(np.hypot(x - host.x, y - host.y) > host.radius for host in kept)
            if is_new and np.exp(log_total) <= priors.RICHEST_FAINT:
                best = max(best, float(special.expit(log_odds)))
        return best

    def injected(
        self, rng: np.random.Generator, centre: np.ndarray, total: int, radius: float
    ) -> float:
        """The probability given to one more host, which is round and exponential."""
        offset = priors.turnover_offset(self.source_model).quantile(rng.random())
        redness = priors.redness(self.source_model, usual_redness(total)).quantile(rng.random())
        profile = profile_of(Host(0, 0, total, radius, 1.0, 0.0, 0.0, 0.0, 0.0), np)
        moving = priors.motion_priors(self.source_model, total).values()
        motion = [prior.quantile(rng.random()) for prior in moving] or _NO_MOTION
        members = (centre + draw_offsets(rng, total, profile), offset, redness, *motion)
        mock = self._with(rng, [members], np.ones(len(self.field), bool))
        scanned = scan_field(mock, self.source_model)
        listed = list_candidates(
            mock, self.source_model, scanned, chances_of(mock, scanned, self.estimates)
        ).candidates
        near = np.hypot(listed["x"] - centre[0], listed["y"] - centre[1]) <= typical_udg_radius(
            mock
        )
        return float(np.max(listed["probability"][near], initial=0))

    def _fitted_environment(self) -> Environment:
        if self._environment is None:
            self._environment, _ = search_environment(Region(self.field, self.source_model))
        return self._environment

    def _with(self, rng: np.random.Generator, groups: list[tuple], kept: np.ndarray) -> Field:
        """Some of the real sources, and what is seen of GCs: places, offset, redness and motion."""
        field, source_model, sizes = (
            self.field,
            self.source_model,
            [len(group[0]) for group in groups],
        )
        x, y = np.vstack([group[0] for group in groups]).T
        offsets, redness, *motion = np.repeat([group[1:] for group in groups], sizes, axis=0).T
        depths = source_model.depth_at(field.photometry.depth, x, y)
        red = special.expit(source_model.log_red_odds + redness)
        seen, columns = source_model.measure(
            rng, Emitted(np.ones(len(x), bool), offsets, red, depths, Motion(*motion))
        )
        seen &= field.window.contains(x, y)
        blank = np.full(len(field), np.nan)
        columns = {
            n: np.r_[field.columns.get(n, blank)[kept], own[seen]] for n, own in columns.items()
        }
        x, y = np.r_[field.x[kept], x[seen]], np.r_[field.y[kept], y[seen]]
        return replace(field, x=x, y=y, columns=columns, rows=np.arange(len(x)), ids=None)
