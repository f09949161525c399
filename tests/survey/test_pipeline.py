from functools import partial

import numpy as np
import pytest
from astropy.table import Table

from pcpjax._errors import InputError
from pcpjax._owner import own_folder
from pcpjax._survey.merge import settle_seams
from pcpjax._survey.run import Job, Plan, restore_outcomes, run_jobs
from pcpjax._survey.tasks import Outcome


@pytest.mark.parametrize(
    ("left", "right", "kept"),
    [
        ([(-0.3, 0.8)], [(0.1, 0.9)], [[True], [False]]),  # in both cores: the deeper
        ([(0.3, 0.9)], [(-0.1, 0.8)], [[False], [True]]),  # in neither
        ([(-1.2, 0.2)], [(0.4, 0.9)], [[False], [True]]),  # two peaks whose discs overlap
        ([(-1.2, 0.2)], [(0.9, 0.9)], [[True], [True]]),
        ([(-0.2, 1.0), (-1.5, 0.6)], [], [[True, True], []]),  # a tile's own pair is its affair
        ([(1.1, 0.9)], [], [[False], []]),
    ],
)
def test_a_seam_gives_each_candidate_to_one_tile(left, right, kept):
    """Each is its x, in disc radii from the seam, and its probability."""
    tiles = [np.reshape(own, (-1, 2)) for own in (left, right)]
    tables = [Table({"probability": own[:, 1]}) for own in tiles]
    places = [own * (3.0, 0.0) for own in tiles]
    found = settle_seams(tables, places, [-tiles[0][:, 0], tiles[1][:, 0]], 3.0)
    assert [own.tolist() for own in found] == kept


def test_jobs_are_kept_as_they_end_and_only_the_others_are_run_again(tmp_path, caplog):
    ran, shares, files = [], [], {key: f"work/{key}" for key in "abc"}

    def work(key, report):
        ran.append(key)
        report(0.5)
        if ran == ["a", "b"]:
            raise InputError("it is bad")
        return Outcome(key.encode(), key.upper())

    jobs = [
        Job(key, partial(work, key), f"tile {key}", files[key], cost, reports=True)
        for key, cost in zip("abc", (2, 1, 1), strict=True)
    ]
    with own_folder(tmp_path) as owner:
        plan = Plan(owner, workers=1)
        first = run_jobs("Working", jobs, plan, lambda _, share: shares.append(share))
        kept = restore_outcomes(files, lambda _, path: path.read_text().upper(), plan, "tiles")
        second = run_jobs("Working", jobs, plan, lambda *_: None, kept)
    assert [(one.digest, one.error) for one in first.values()] == [
        ("A", ""),
        (None, "it is bad"),
        ("C", ""),
    ]
    assert shares == [0, 0.25, 0.5, 0.625, 0.75, 0.875, 1]
    assert ran == ["a", "b", "c", "b"] and [one.digest for one in second.values()] == list("ABC")
    assert "tile b failed: it is bad" in caplog.text and "2 of 3 tiles are kept" in caplog.text
