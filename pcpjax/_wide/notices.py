"""What a wide scan assumed, left out or doubts."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from pcpjax._geometry.voids import SMALLEST
from pcpjax._reading.readers.folders import Folder
from pcpjax._wide.fields import Coverage
from pcpjax._wide.sorting import Sorted

_MOST_EMPTY = 0.01  # of a stated footprint


def margin_notices(folder: Folder, margin: float, is_used: bool) -> list[str]:
    if not folder.margins:
        return []
    if is_used:
        return [f"Margins were read from its cache, which is {folder.margin_arcsec:g} arcsec wide."]
    return [
        f"Margins of {margin:.0f} arcsec were read from the neighbouring parts, as its cache is "
        f"only {folder.margin_arcsec:g} arcsec wide."
    ]


def damage_warnings(found: Sorted) -> list[str]:
    if not found.failed:
        return []
    names = [part.name for part in found.failed]
    said = (
        f"Of its parts, {len(names)} could not be read: {', '.join(names[:3])}"
        f"{' and more' * (len(names) > 3)}. Their sky counts as unobserved. Mend them, and run "
        "again with --resume."
    )
    if any(part.pixel is None for part in found.failed):
        said += (
            " That sky is told from the gaps among the sources. If each part is spread over all of "
            "the survey, there is no gap, and hosts seem poorer than they are."
        )
    return [said]


def coverage_notices(
    coverage: Coverage, found: Sorted, facts: Sequence[dict[str, Any]], learned: dict[str, Any]
) -> list[str]:
    left_out = found.left_out + Counter(
        {"masked, too faint or too few to scan": sum(one["masked"] for one in facts)}
    )
    total = sum(left_out.values()) + sum(one["n_points"] for one in facts)
    notices = [f"Left out {count:,} of {total:,} rows: {why}." for why, count in left_out.items()]
    if coverage.is_inferred:
        notices.append(
            f"{'Beside the stated mask, the' if coverage.footprint else 'The'} footprint was "
            f"inferred from the sources. Gaps over about {SMALLEST * coverage.spacing:.0f} arcsec "
            "wide count as unobserved, and smaller ones as empty sky."
            + " Give the real one with --window."
            * (coverage.footprint is None)
        )
    depths = np.reshape([one["depths"] for one in facts if one.get("depths")], (-1, 2))
    if len(depths):
        basis = "by the map" if coverage.depth else "as the faint end of the counts rises and falls"
        notices.append(
            f"Half completeness runs from {depths.min():.2f} to {depths.max():.2f} mag, {basis}."
            + " Give a map as 'depth' under [photometry], if there is one." * (not coverage.depth)
        )
    if learned["patches"]:
        notices.append(
            f"The photometry was learned from {learned['sources']:,} sources in "
            f"{learned['patches']} patches, to which the numbers below refer."
        )
    return notices + [line for line in learned["notices"] if not line.startswith("The depth map")]


def empty_sky_warnings(facts: Sequence[dict[str, Any]]) -> list[str]:
    empty, area = (sum(one.get(key, 0.0) for one in facts) for key in ("empty", "area"))
    if empty <= _MOST_EMPTY * area:
        return []
    return [
        f"{empty / area:.0%} of the footprint has no sources, and counts as empty sky, which makes "
        "hosts seem rarer and its edges look like hosts. Check the window, or leave it out."
    ]
