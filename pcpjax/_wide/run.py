"""A scan of a wide survey, whose tiles are HEALPix pixels that the workers read."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from pcpjax._errors import InputError
from pcpjax._field.completeness import Completeness
from pcpjax._field.field import Field, typical_udg_radius
from pcpjax._files import check_writable
from pcpjax._fit.context import Report
from pcpjax._geometry.healpix import Pixel, side_arcsec
from pcpjax._geometry.voids import REACH
from pcpjax._listing.rates import Abundance
from pcpjax._notice import as_notices, decode_notices
from pcpjax._reading.readers.source import split_part
from pcpjax._report.pages import carded_rows
from pcpjax._result.scanned import ScannedField
from pcpjax._result.settings import Settings
from pcpjax._result.surveyed import LISTED_MEMBERS, Surveyed
from pcpjax._scan.pipeline import Listed, Scanner, ScanPartition, renumber_members, shows_population
from pcpjax._sky import population
from pcpjax._survey.hardware import default_workers
from pcpjax._survey.pipeline import run_pipeline
from pcpjax._survey.run import Plan
from pcpjax._survey.workers import start_workers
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
    with start_plan(survey, plan, refine) as plan:
        partition = _Pixels(survey, Workers(folder, plan, report))
        return run_pipeline(partition, Scanner(settings, refine, plan, report))


@contextmanager
def start_plan(survey: WideSurvey, plan: Plan, refine: int) -> Iterator[Plan]:
    """Give the plan with its workers started: by default, as many as this much work repays."""
    size = sum(part.path.stat().st_size for part in survey.folder.parts if part.path.exists())
    repaid = 1 + int(size / _BYTES_FOR_A_WORKER + refine / 4)
    with start_workers(plan.workers or min(default_workers(), repaid), plan.scheduler) as started:
        yield replace(plan, scheduler=started, workers=1)


class _Pixels(ScanPartition):
    def __init__(self, survey: WideSurvey, workers: Workers) -> None:
        super().__init__()
        self.survey, self.workers, self.template = survey, workers, survey.template
        self.found = found = sort_parts(survey.coverage.catalogue, survey.folder.parts, workers)
        for part, error in found.failed.items():
            self._fail(part.name, error)
        if not found.pieces:
            why = next((f"{part.name}: {error}" for part, error in found.failed.items()), None)
            raise InputError(f"{survey.name}: {why or 'no row is selected and has a position.'}")
        self.census = take_census(found.pieces)
        coverage, of_maps = judge_maps(survey, *sample_positions(found.pieces, self.census))
        self.coverage = _with_census(coverage, self.census, found)
        self.lost = [Pixel(*part.pixel) for part in found.failed if part.pixel]
        self.notes, self.files = survey.notices + of_maps, {piece.path for piece in found.pieces}
        self.layout = self._lay_out()
        self.time_stage("sorting")

    def scan(self) -> None:
        self.learned = self._learn(self.layout)
        self.time_stage("photometry")
        self.jobs, self.rows = self._scan(self.layout)
        self.has_known = bool(self.survey.galaxies["known"])
        self.area = sum(row["area"] for row in self.rows)
        self.learns_population = population.is_learnable(self.template)
        is_wide = shows_population([self.area / typical_udg_radius(self.template) ** 2])
        self.uses_abundance = is_wide or bool(self.template.frame.distance_range)

    def tally(self) -> Iterable[dict[str, Any]]:
        return (pixels.read_stored(job, "tally_")[1] for job in self.jobs)

    def list_tiles(self, abundance: Abundance, counted: Abundance) -> list[Listed]:
        self.abundance, asked = abundance, [(job, abundance, counted) for job in self.jobs]
        return without_repeats(*zip(*self._all("Listing", pixels.list_pixel, asked), strict=True))

    def surround(self, candidates: Sequence[tuple[int, int]]) -> dict[int, ScannedField]:
        numbers: dict[int, list[int]] = {}
        for place, number in sorted(candidates):
            numbers.setdefault(place, []).append(int(number))
        asked = [(self.jobs[place], self.abundance, listed) for place, listed in numbers.items()]
        return dict(zip(numbers, self._all("Cutting out", pixels.surroundings, asked), strict=True))

    def list_warnings(self, place: int) -> list[str]:
        return self.learned["warnings"]

    def describe(self, candidates: Table) -> tuple[dict[str, Any], Field, np.ndarray]:
        summary = {
            "n_fields": len(self.jobs),
            "n_points": sum(row["n_points"] for row in self.rows),
            "area_deg2": self.area / 3600**2,
            "inputs": [self.coverage.catalogue.stated.origin],
        }
        return summary, self.template, np.zeros((0, 2))

    def complete(self, surveyed: Surveyed, lists: list[Listed], found: list[Table]) -> Surveyed:
        tiles, carded = [job.tile for job in self.jobs], carded_rows(surveyed.candidates)
        places = {row["field"]: place for place, row in enumerate(self.rows)}
        around = self.surround([(places[row["field"]], row["scan_id"]) for row in carded])
        scanned = [
            one._replace(members=renumber_members(one.members, found[place]))
            for place, one in around.items()
        ]
        surveyed.extras["sky"] = sky_table(self.census, self.lost)
        surveyed.extras[LISTED_MEMBERS] = member_table(
            tiles, lists, found, self.template.photometry
        )
        surveyed.summary["surrounded"] = carded["id"].tolist()
        self.said += self._list_notices()
        remove_work(self.workers.folder, self.files)
        return surveyed._replace(scanned=scanned)

    def _lay_out(self) -> Layout:
        folder, margin, cached = self.survey.folder, self.survey.margin, []
        if is_cached := bool(folder.margins) and folder.margin_arcsec >= margin:
            found = sort_parts(self.coverage.catalogue, folder.margins, self.workers)
            # A pixel whose margin is damaged reads its neighbours instead.
            lost = {part.pixel for part in found.failed}
            cached = [piece for piece in found.pieces if piece.part.pixel not in lost]
            self.notes += [f"{part.name} was not used: {why}" for part, why in found.failed.items()]
            self.files |= {piece.path for piece in cached}
        self.notes += notices.margin_notices(folder, margin, is_cached)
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
        """Return the pixels that were scanned, and what each said."""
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
        for place, error in failed.items():
            self._fail(str(jobs[place].tile.pixel), error)
            self.lost.append(jobs[place].tile.pixel)
        self.every_fact = list(done.values())
        if n_kept := sum("is_kept" in facts for facts in done.values()):
            log.warning(f"{n_kept} of {len(jobs)} pixels are kept from an earlier run.")
        if not (places := [k for k, facts in done.items() if facts["n_points"]]):
            why = next(iter(failed.values()), "too few of its sources lie in the footprint.")
            raise InputError(f"{self.survey.name}: no pixel could be scanned: {why}")
        return [jobs[k] for k in places], [
            done[k] | {"field": str(jobs[k].tile.pixel)} for k in places
        ]

    def _all(self, stage: str, function: Any, arguments: Sequence[tuple]) -> list[Any]:
        """Return what these jobs give, or stop the run if one fails."""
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

    def _list_notices(self) -> list[tuple[str, Iterable[str]]]:
        name, facts = self.survey.name, self.every_fact
        said = self.notes + notices.coverage_notices(self.coverage, self.found, facts, self.learned)
        doubts = notices.damage_warnings(self.found) + notices.empty_sky_warnings(facts)
        said += as_notices("data", doubts + self.learned["warnings"], "warning")
        of_pixels = [
            (row["field"], [line for line in decode_notices(*row["notices"]) if line not in said])
            for row in self.rows
        ]
        return [(name, said), *of_pixels]

    def _fail(self, name: str, error: str) -> None:
        log.warning(f"{name} failed: {error}")
        self.failed[name] = error


def _with_census(coverage: Coverage, census: Census, found: Sorted) -> Coverage:
    """Add the sources' spacing, rounded so that a mended part seldom changes other pixels."""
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
