"""A wide scan, from its parts to its merged record."""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from pcpjax._analysis.intensity_map import Map
from pcpjax._errors import InputError
from pcpjax._field.completeness import Completeness
from pcpjax._files import check_writable
from pcpjax._fit.context import Report
from pcpjax._geometry.healpix import Pixel, side_arcsec
from pcpjax._geometry.voids import REACH
from pcpjax._models.sky import population
from pcpjax._models.sky.scan import rates, shells
from pcpjax._models.sky.scan.set_aside import rank_set_aside
from pcpjax._notice import as_notices, decode_notices
from pcpjax._reading.readers.source import split_part
from pcpjax._report.pages import carded_rows
from pcpjax._result.estimates import Estimates
from pcpjax._result.scanned import ScannedField
from pcpjax._result.settings import Settings
from pcpjax._result.surveyed import LISTED_MEMBERS, Surveyed
from pcpjax._scan.refining import likeliest_faint, refine_candidates
from pcpjax._scan.run import count_results, renumber_members
from pcpjax._survey.hardware import default_workers
from pcpjax._survey.local_cluster import local_cluster
from pcpjax._survey.merge import ranked_list
from pcpjax._survey.on_dask import connected
from pcpjax._survey.run import Plan, announce, state_table
from pcpjax._wide import notices, pixels
from pcpjax._wide.depth import SOURCES_IN_A_CELL
from pcpjax._wide.fields import Coverage, galaxies_around
from pcpjax._wide.layout import Layout, Tile, cut_sky, order_holding, plane_of
from pcpjax._wide.photometry import choose_patches, learn_photometry
from pcpjax._wide.pixels import PixelJob
from pcpjax._wide.seams import without_repeats
from pcpjax._wide.sorting import Census, Sorted, sample_positions, sort_parts, take_census
from pcpjax._wide.survey import WideSurvey, judge_maps
from pcpjax._wide.tables import member_table, sky_table
from pcpjax._wide.work import PIXELS, Workers, digest_of, remove_work, stamp_of

log = logging.getLogger("pcpjax")

_BYTES_FOR_A_WORKER = 20e6  # of parts: less is scanned by the time that a worker has started


def run_wide_scan(
    survey: WideSurvey, settings: Settings, refine: int, plan: Plan, report: Report
) -> Surveyed:
    check_writable(folder := plan.folder.resolve() / PIXELS)
    report("Starting", 0.0)
    with _scheduler(survey, plan, refine) as scheduler:
        plan = replace(plan, scheduler=scheduler, workers=1)
        return _Run(survey, Workers(folder, scheduler, report)).finish(settings, refine, plan)


@contextmanager
def _scheduler(survey: WideSurvey, plan: Plan, refine: int) -> Iterator[Any]:
    size = sum(part.path.stat().st_size for part in survey.folder.parts if part.path.exists())
    repaid = 1 + int(size / _BYTES_FOR_A_WORKER + refine / 4)
    if plan.scheduler is not None:
        with connected(plan.scheduler) as client:
            yield client
    elif (count := plan.workers or min(default_workers(), repaid)) == 1:
        yield None
    else:
        with local_cluster(count) as client:
            yield client


class _Run:
    """Making one sorts, learns and scans. `finish` lists."""

    def __init__(self, survey: WideSurvey, workers: Workers) -> None:
        self.survey, self.workers, self.started = survey, workers, time.perf_counter()
        self.seconds: dict[str, float] = {}
        self.found = found = sort_parts(survey.coverage.catalogue, survey.folder.parts, workers)
        self.states = [_failed(part.name, error) for part, error in found.failed.items()]
        if not found.pieces:
            why = next((f"{part.name}: {error}" for part, error in found.failed.items()), None)
            raise InputError(f"{survey.name}: {why or 'no row is selected and has a position.'}")
        self.census = take_census(found.pieces)
        coverage, of_maps = judge_maps(survey, *sample_positions(found.pieces, self.census))
        self.coverage = _with_census(coverage, self.census, found)
        self.lost = [Pixel(*part.pixel) for part in found.failed if part.pixel]
        self.said, self.files = survey.notices + of_maps, {piece.path for piece in found.pieces}
        layout = self._lay_out()
        self._time("sorting")
        self.learned = self._learn(layout)
        self._time("photometry")
        self.jobs, self.facts = self._scan(layout)
        self._time("scanning")

    def finish(self, settings: Settings, refine: int, plan: Plan) -> Surveyed:
        survey, jobs, with_known = self.survey, self.jobs, bool(self.survey.galaxies["known"])
        estimates, self.draws, extras = None, None, {}
        if survey.template.frame.distance_range:
            self.draws, seen = shells.learn_shells(map(pixels.shell_tally_of, jobs))
            extras["distances"] = shells.shell_table(survey.template, self.draws, seen)
        elif population.is_learnable(survey.template):
            estimates = rates.learn_rates(map(pixels.tally_of, jobs))
            self.draws = rates.population_draws(estimates)
        asked = [(job, self.draws, with_known and estimates is not None) for job in jobs]
        lists = without_repeats(self._all("Listing", pixels.list_pixel, asked))
        tables = [one.candidates for one in lists]
        self._time("listing")
        self._refine(tables, estimates or self.draws, refine, settings, plan)
        self._time("refining")
        candidates, detections = ranked_list(tables, {})
        by_field = detections["field", "scan_id", "id"].group_by("field").groups
        groups = {group["field"][0]: group for group in (by_field if len(detections) else ())}
        found = [groups.get(str(job.tile.pixel), detections[:0]) for job in jobs]
        extras |= {
            "set_aside": rank_set_aside([one.set_aside for one in lists]),
            "sky": sky_table(self.census, self.lost),
            LISTED_MEMBERS: member_table(
                [job.tile for job in jobs], lists, found, survey.template.photometry
            ),
        }
        if estimates is not None:
            estimates.above += sum(one.above for one in lists)
            extras["population"] = estimates.table(with_known)
        places = {str(job.tile.pixel): place for place, job in enumerate(jobs)}
        carded = carded_rows(candidates)
        best = [(places[row["field"]], row["scan_id"]) for row in carded]
        scanned = [
            one._replace(members=renumber_members(one.members, found[place]))
            for place, one in self._surroundings(best).items()
        ]
        for table in (candidates, detections):
            table.remove_column("scan_id")
        scans = [
            facts | {"field": str(job.tile.pixel), "state": "scanned", "n_candidates": len(table)}
            for job, facts, table in zip(jobs, self.facts, tables, strict=True)
        ]
        tiles = state_table(self.states + scans)
        self._time("merging")
        summary = count_results(candidates, detections, tiles) | self._summary()
        summary["settings"] = asdict(settings) | {"refine": refine}
        summary["surrounded"] = carded["id"].tolist()
        remove_work(self.workers.folder, self.files)
        no_map = Map(np.arange(2.0), np.arange(2.0), np.full((2, 2), np.nan, np.float32))
        shown = (survey.template, no_map, np.zeros((0, 2)))
        return Surveyed(summary, candidates, detections, tiles, *shown, extras, scanned)

    def _lay_out(self) -> Layout:
        folder, margin, cached = self.survey.folder, self.survey.margin, []
        if is_cached := bool(folder.margins) and folder.margin_arcsec >= margin:
            found = sort_parts(self.coverage.catalogue, folder.margins, self.workers)
            # A pixel whose margin is damaged reads its neighbours instead.
            lost = {part.pixel for part in found.failed}
            cached = [piece for piece in found.pieces if piece.part.pixel not in lost]
            self.said += [f"{part.name} was not used: {why}" for part, why in found.failed.items()]
            self.files |= {piece.path for piece in cached}
        self.said += notices.margin_notices(folder, margin, is_cached)
        return Layout(self.found.pieces, cached, self.lost, REACH * self.coverage.spacing)

    def _learn(self, layout: Layout) -> dict[str, Any]:
        patches = [layout.tile(one, 0.0) for one in choose_patches(self.census, self.survey.margin)]
        whole = None
        is_all = sum(self.census.count_in(one.pixel) for one in patches) == self.census.counts.sum()
        if is_all and not self.found.failed:
            whole = {"window": self.survey.window, **self.survey.galaxies}
        path = self.workers.folder / f"photometry-{self._digest(patches, whole)}.npz"
        asked = (self.coverage, patches, whole, path)
        (learned,) = self._all("Photometry", learn_photometry, [asked])
        curve = learned["completeness"] and Completeness(**learned["completeness"])
        of_depth = {key: learned[key] for key in ("depth_offset", "even_end")}
        self.coverage = replace(self.coverage, completeness=curve, **of_depth)
        self.files.add(path)
        return learned

    def _scan(self, layout: Layout) -> tuple[list[PixelJob], list[dict[str, Any]]]:
        """The pixels that were scanned, and what each said."""
        jobs, source_model = [], self.learned["source_model"]
        shared = digest_of(source_model)
        for pixel in cut_sky(self.census, self.survey.margin):
            tile = layout.tile(pixel, self.survey.margin)
            galaxies = galaxies_around(self.survey.galaxies, tile, plane_of(pixel))
            digest = self._digest([tile], shared, galaxies)
            path = self.workers.folder / f"scan-{pixel.order}-{pixel.number}-{digest}.npz"
            jobs.append(PixelJob(self.coverage, source_model, tile, galaxies, path))
        self.files |= {job.path for job in jobs}
        done, failed = self.workers.run("Scanning", pixels.scan_pixel, [(job,) for job in jobs])
        self.states += [_failed(str(jobs[k].tile.pixel), error) for k, error in failed.items()]
        self.lost += [jobs[k].tile.pixel for k in failed]
        self.every_fact = list(done.values())
        if n_kept := sum("is_kept" in facts for facts in done.values()):
            log.warning(f"{n_kept} of {len(jobs)} pixels are kept from an earlier run.")
        if not (places := [k for k, facts in done.items() if facts["n_points"]]):
            why = next(iter(failed.values()), "too few of its sources lie in the footprint.")
            raise InputError(f"{self.survey.name}: no pixel could be scanned: {why}")
        return [jobs[k] for k in places], [done[k] for k in places]

    def _refine(
        self, tables: Sequence[Table], estimates: Any, number: int, settings: Settings, plan: Plan
    ) -> None:
        chosen = [(k, tables[k]["scan_id"][row]) for k, row in likeliest_faint(tables, number)]
        around, warnings = self._surroundings(chosen), self.learned["warnings"]
        self.states += refine_candidates(
            [one.field for one in around.values()],
            [Estimates(facts=one.source_model, warnings=warnings) for one in around.values()],
            [tables[place] for place in around],
            estimates,
            number,
            settings,
            plan,
            self.workers.report,
        )

    def _surroundings(self, candidates: Sequence[tuple[int, int]]) -> dict[int, ScannedField]:
        """By pixel, for candidates given as a pixel's place and their number in its own list."""
        numbers: dict[int, list[int]] = {}
        for place, number in sorted(candidates):
            numbers.setdefault(place, []).append(int(number))
        asked = [(self.jobs[place], self.draws, listed) for place, listed in numbers.items()]
        return dict(zip(numbers, self._all("Cutting out", pixels.surroundings, asked), strict=True))

    def _all(self, stage: str, function: Any, arguments: Sequence[tuple]) -> list[Any]:
        """Of jobs without which there is no result."""
        done, failed = self.workers.run(stage, function, arguments)
        for error in failed.values():
            raise InputError(f"{self.survey.name}: {error}")
        return list(done.values())

    def _digest(self, tiles: Sequence[Tile], *more: Any) -> str:
        coverage = self.coverage
        maps: list[Any] = [coverage.footprint and coverage.footprint.path]
        maps += [coverage.depth and coverage.depth.source]
        stamps = [stamp_of(split_part(Path(path))[0]) for path in maps if path]
        stated = {name: value for name, value in vars(coverage).items() if name != "catalogue"}
        read = [(t.pixel, t.margin, [piece.path.name for piece in t.pieces], t.lost) for t in tiles]
        return digest_of(stated, stamps, read, more)

    def _summary(self) -> dict[str, Any]:
        name, facts = self.survey.name, self.every_fact
        said = self.said + notices.coverage_notices(self.coverage, self.found, facts, self.learned)
        doubts = notices.damage_warnings(self.found) + notices.empty_sky_warnings(facts)
        said += as_notices("data", doubts + self.learned["warnings"], "warning")
        of_pixels = [
            (str(job.tile.pixel), [n for n in decode_notices(*one["notices"]) if n not in said])
            for job, one in zip(self.jobs, self.facts, strict=True)
        ]
        return {
            "n_fields": len(self.jobs),
            "n_points": sum(one["n_points"] for one in facts),
            "area_deg2": sum(one["area"] for one in self.facts) / 3600**2,
            "seconds": self.seconds | {"total": time.perf_counter() - self.started},
            "inputs": [self.coverage.catalogue.stated.origin],
            "population_draws": None if self.draws is None else self.draws.tolist(),
        } | announce([(name, said), *of_pixels])

    def _time(self, stage: str) -> None:
        self.seconds[stage] = time.perf_counter() - self.started - sum(self.seconds.values())


def _with_census(coverage: Coverage, census: Census, found: Sorted) -> Coverage:
    """The spacing is rounded, so that a mended part seldom changes the other pixels' scans."""
    order = order_holding(census, 50) or 4
    spacing = side_arcsec(order) / np.sqrt(census.at(order).typical)
    roles = coverage.catalogue.columns.values
    has_depth = "magnitude" in roles and "gc_probability" not in roles and not coverage.depth
    return replace(
        coverage,
        spacing=float(2 ** (np.round(4 * np.log2(spacing)) / 4)),
        is_inferred=coverage.is_inferred or any(part.pixel is None for part in found.failed),
        depth_order=order_holding(census, SOURCES_IN_A_CELL) if has_depth else None,
    )


def _failed(name: str, error: str) -> dict[str, Any]:
    log.warning(f"{name} failed: {error}")
    return {"field": name, "state": "failed", "message": error}
