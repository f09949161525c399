"""Kept traces save time, and can never change a result."""

import jax
import numpy as np
import pytest

import pcpjax as pcp
from pcpjax import _traces
from pcpjax._models.paper.target import MarkTerm
from pcpjax._sampler import devices
from tests.support import fields


@pytest.fixture
def folder(tmp_path):
    before = jax.config.values["jax_compilation_cache_dir"]
    jax.config.update("jax_compilation_cache_dir", str(tmp_path))
    yield tmp_path
    jax.config.update("jax_compilation_cache_dir", before)


def as_if_ours(factor, traced):
    def scaled(values):
        traced.append(factor)
        return factor * values

    scaled.__module__, scaled.__qualname__ = "pcpjax.anywhere", "scaled"
    return _traces.keeping_traces(scaled)


def test_a_later_run_does_not_trace_again_unless_the_shape_or_the_precision_differs(folder):
    traced = []
    assert [as_if_ours(2, traced)(np.ones(3)).sum() for _ in range(2)] == [6, 6]
    assert (len(traced), len(list(folder.glob("*.trace")))) == (1, 1)
    assert as_if_ours(2, traced)(np.ones(4)).sum() == 8
    with jax.enable_x64(True):
        assert as_if_ours(2, traced)(np.ones(3)).dtype == np.float64
    assert len(traced) == 3


def test_changed_source_is_traced_anew(folder, monkeypatch):
    as_if_ours(2, [])(np.ones(3))
    monkeypatch.setattr(_traces, "_code", lambda: "another release")
    assert as_if_ours(5, [])(np.ones(3)).sum() == 15


@pytest.mark.parametrize(
    "damage",
    [
        lambda own, _: own[:-40],
        lambda own, _: own[:-1] + b"?",
        lambda *_: b"",
        lambda _, other: other,
    ],
)
def test_a_damaged_or_misplaced_entry_is_replaced(folder, damage):
    as_if_ours(7, [])(np.ones(4))
    (other,) = folder.glob("*.trace")
    as_if_ours(2, [])(np.ones(3))
    (path,) = set(folder.glob("*.trace")) - {other}
    path.write_bytes(damage(path.read_bytes(), other.read_bytes()))
    traced = []
    assert [as_if_ours(2, traced)(np.ones(3)).sum() for _ in range(2)] == [6, 6]
    assert len(traced) == 1


def test_a_users_own_mark_is_never_kept():
    built_in = pcp.core.Problem(fields.clumped(), marks="magnitude").model
    own = type(built_in)(**vars(built_in) | {"marks": (MarkTerm(fields.on_sky, ("mean", "sd")),)})
    kept = [
        all(map(_traces._is_ours, _traces._static_parts(jax.tree.structure(model))))
        for model in (built_in, own)
    ]
    assert kept == [True, False]


def test_the_draws_are_the_same_with_no_cache(result, folder):
    jax.config.update("jax_compilation_cache_dir", None)
    devices.batched_block.cache_clear()
    again = pcp.fit(result.field, seed=1)
    assert again.datatree["posterior"].equals(result.datatree["posterior"])
