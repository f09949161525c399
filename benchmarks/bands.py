"""What the many-band source model finds in `band_mock`, and what each band is worth.

python -m benchmarks.bands [worth | truth | null | cost] [--seeds N]
"""

import argparse
import logging
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

import pcpjax as pcp
from benchmarks import band_mock
from benchmarks.band_mock import GC, Mock, many_band_mock
from pcpjax._legacy.photometric import GCPopulation, Kernels, Photometric
from pcpjax._listing.listing import list_candidates
from pcpjax._listing.rates import chances_of
from pcpjax._models.sky import learning
from pcpjax._photometry.selection import Selection
from pcpjax._search.run import scan_field
from pcpjax._sky.source_model import SourceModel

MATCH_KPC, FDR = 2.28, 0.1
OFF = (0.15, -0.15, 0.15, 0.0, -0.15)  # zero points of ugriz
WORTH = ("gi", "gri", "griz", "ugi", "ugriz", "gi+", "griz+", "ugriz+")  # + is the concentration


class Score(NamedTuple):
    """`true` and `false` are the candidates that are listed at a stated FDR of 10%."""

    average_precision: float
    true: int
    false: int


@dataclass(frozen=True, kw_only=True)
class Told(Photometric):
    """With the mock's true densities, which are the columns `of_gcs` and `of_others`."""

    @property
    def tells_clumps(self) -> bool:
        return True

    def densities(self, columns: Any, places: Any) -> tuple[np.ndarray, ...]:
        return columns["of_gcs"], columns["of_others"], 0 * columns["of_gcs"]


def field_of(mock: Mock, bands: str = "ugriz+", **arguments: Any) -> pcp.Field:
    arguments = {"features": ["concentration"] * bands.endswith("+")} | arguments
    table = mock.catalog(bands.rstrip("+"))
    return pcp.Field.from_table(table, distance=band_mock.DISTANCE, window=mock.window, **arguments)


def told_truth(mock: Mock, zero_points: tuple[float, ...]) -> tuple[pcp.Field, SourceModel]:
    counts = np.bincount(mock.sources["kind"])
    of_gcs, *others = band_mock.true_densities(mock.sources, zero_points)
    columns = {"of_gcs": of_gcs, "of_others": counts[1:] @ others / counts[1:].sum()}
    low, high = band_mock.RANGE
    selection = Selection(
        half=band_mock.HALF,
        slope=band_mock.SLOPE,
        peak=1.0,
        magnitudes=(low, high),
        colors=None,
        depths=(0.0,),
        errors=((low, high), (0.0, 0.2), (0.0, 0.2)),
    )
    return field_of(mock, "gi", columns=columns), Told(
        gcs=counts[GC],
        contaminants=counts[1:].sum(),
        turnover=band_mock.TURNOVER,
        selection=selection,
        clusters=GCPopulation(band_mock.TURNOVER, band_mock.WIDTH),
        kernels=Kernels(np.array([low, high]), np.zeros(1), 1.0),
        mixture=np.full((2, 1), 0.5),
    )


def candidates_of(field: pcp.Field, model: SourceModel | None = None) -> Any:
    """By a scan under the default priors."""
    model = model or learning.assess(field).source_model
    scanned = scan_field(field, model)
    return list_candidates(field, model, scanned, chances_of(field, scanned)).candidates


def score(candidates: Any, mock: Mock) -> Score:
    """Hosts with fewer than three GCs in the catalogue are not asked for, and are no mistakes."""
    order = np.lexsort([-candidates["log_likelihood_gain"], -candidates["probability"]])
    listed, hosts = candidates[order], mock.hosts
    tree = KDTree(np.c_[hosts["ra"], hosts["dec"]] * band_mock.KPC_IN_A_DEGREE)
    distances, nearest = tree.query(np.c_[listed["ra"], listed["dec"]] * band_mock.KPC_IN_A_DEGREE)
    is_true = np.zeros(len(listed), bool)
    matched = np.flatnonzero(distances < MATCH_KPC)
    is_true[matched[np.unique(nearest[matched], return_index=True)[1]]] = True
    asked = np.append(hosts["seen"] >= 3, False)
    hits = is_true[~is_true | asked[nearest]]
    precision = np.sum(hits * np.cumsum(hits) / np.arange(1, len(hits) + 1)) / max(asked.sum(), 1)
    within = np.cumsum(1 - listed["probability"]) <= FDR * np.arange(1, len(listed) + 1)
    return Score(float(precision), int(np.sum(within & is_true)), int(np.sum(within & ~is_true)))


def _summary(scores: list[Score]) -> str:
    precision, true, false = np.mean(scores, axis=0)
    return f"{precision:.2f} | {true:.0f} | {false / max(true + false, 1):.0%}"


def worth(seeds: range) -> None:
    print("| Columns | Average precision | Hosts at an FDR of 10% | False |")
    mocks = [many_band_mock(seed) for seed in seeds]
    for bands in WORTH:
        scores = [score(candidates_of(field_of(mock, bands)), mock) for mock in mocks]
        print(f"| {bands} | {_summary(scores)} |", flush=True)


def truth(seeds: range) -> None:
    print("| GCs | Zero points | Learned: precision, hosts, false | Told the truth: the same |")
    for share, hosts in ((0.01, 40), (0.3, 60)):
        told = None
        for zero_points in ((0.0,) * 5, OFF):
            mocks = [many_band_mock(seed, 1.0, hosts, share, zero_points) for seed in seeds]
            learned = [score(candidates_of(field_of(mock)), mock) for mock in mocks]
            told = told or [score(candidates_of(*told_truth(m, zero_points)), m) for m in mocks]
            print(f"| {share:.0%} | {max(zero_points)} | {_summary(learned)} | {_summary(told)} |")


def null(seeds: range) -> None:
    for share in (0.01, 0.3):
        mocks = [many_band_mock(seed, hosts=0, gc_share=share) for seed in seeds]
        listed = [score(candidates_of(field_of(mock)), mock).false for mock in mocks]
        print(f"No host, and GCs are {share:.0%}. Listed at an FDR of 10%: {listed}", flush=True)


def cost(seeds: range) -> None:
    """CPU time of `pcp.scan` with no files, after a first run has compiled the code."""
    for bands in ("gi", "ugriz+"):
        fields = [field_of(many_band_mock(seed), bands) for seed in seeds]
        pcp.scan(fields[:1], progress=False)
        started = time.process_time()
        for field in fields:
            pcp.scan([field], progress=False)
        print(f"{bands}: {(time.process_time() - started) / len(fields):.1f} CPU seconds a field")


def main() -> None:
    parts = {part.__name__: part for part in (worth, truth, null, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"Of {', '.join(parts)}; by default, all.")
    parser.add_argument("--seeds", type=int, default=3)
    stated = parser.parse_args()
    logging.getLogger("pcpjax").setLevel(logging.ERROR)
    for name in stated.parts or parts:
        parts[name](range(1, 1 + stated.seeds))


if __name__ == "__main__":
    main()
