"""The origins that a scramble gives the sources."""

import numpy as np
import pytest

from pcpjax._census.mocks import draw_origins


def test_a_candidate_is_false_as_a_whole_and_each_source_keeps_its_chances():
    """Four sources are members of a candidate of 0.6, and the fifth is in none."""
    is_member = np.arange(5) < 4
    own, free = 0.6 * 0.95 * is_member, np.where(is_member, 0.03, 0.3)
    members = {
        "candidate": 1 * is_member,
        "p_candidate": own,
        "p_candidate_if_real": 0.95 * is_member,
        "p_gc": own + free,
    }
    rng = np.random.default_rng(0)
    stays, moves = zip(*(draw_origins(rng, members, free) for _ in range(4000)), strict=True)
    assert np.mean(stays, axis=0) == pytest.approx(1 - members["p_gc"], abs=0.03)
    assert np.bincount(np.concatenate(moves)) / 4000 == pytest.approx(free, abs=0.03)
    whole = np.all(np.array(stays)[:, :4], axis=1)
    assert whole.mean() == pytest.approx(0.4 * (0.4 / 0.43) ** 4, abs=0.03)
