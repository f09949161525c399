import os
import threading
import time
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import pytest

import pcpjax as pcp
from pcpjax._process.padding import Sizes
from pcpjax._survey import on_dask
from pcpjax._survey.tasks import Outcome
from pcpjax._survey.workers import outcomes, start_workers

dask, distributed = pytest.importorskip("dask"), pytest.importorskip("distributed")
LOCAL = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False}


def test_a_worker_of_another_version_is_named(monkeypatch):
    monkeypatch.setattr(on_dask, "__version__", "99.0")
    with (
        distributed.LocalCluster(n_workers=1, protocol="tcp", **LOCAL) as cluster,
        pytest.raises(pcp.InputError, match=f"has pcpjax {pcp.__version__}, but this is 99.0"),
    ):
        list(on_dask.on_dask(["a task"], cluster.scheduler_address))


def test_no_workers_and_then_a_lost_scheduler_are_reported(monkeypatch, caplog):
    monkeypatch.setattr(on_dask, "_PATIENCE", 0.2)
    with distributed.LocalCluster(n_workers=0, protocol="tcp", **LOCAL) as cluster:

        def close_once_told():
            deadline = time.monotonic() + 20
            while "no workers" not in caplog.text and time.monotonic() < deadline:
                time.sleep(0.05)
            cluster.close()

        closer = threading.Thread(target=close_once_told, daemon=True)
        closer.start()
        with pytest.raises(pcp.InputError, match="was lost"):
            list(on_dask.on_dask(["a task"], cluster.scheduler_address))
        closer.join()
    assert caplog.text.count("has no workers") == 1


class Probe(NamedTuple):
    """Work that tells its precision, after it has killed as many workers as it has lives left."""

    lives: Path
    sizes: Sizes = Sizes()

    def run(self):
        if life := next(self.lives.iterdir(), None):
            life.unlink()
            os._exit(1)
        return Outcome(str(jnp.zeros(1).dtype).encode(), None)


def test_a_scheduler_holds_only_so_many_tasks_and_runs_them_all(monkeypatch, tmp_path):
    monkeypatch.setattr(on_dask, "MOST_AT_ONCE", 2)
    with distributed.LocalCluster(n_workers=1, protocol="tcp", **LOCAL) as cluster:
        tasks = [Probe(tmp_path, Sizes(points=k)) for k in range(5)]
        with on_dask.connected(cluster.scheduler_address) as client:
            done = {task: len(client.futures) for task, _ in outcomes(tasks, None, client)}
    assert set(done) == set(tasks) and next(iter(done.values())) == 2


def test_a_paused_worker_is_named_and_not_waited_for_without_end(monkeypatch, caplog, tmp_path):
    monkeypatch.setattr(on_dask, "_PATIENCE", 0.05)
    with (
        dask.config.set({"distributed.worker.memory.spill": False}),
        distributed.LocalCluster(
            n_workers=1, protocol="tcp", memory_limit="10MB", **LOCAL
        ) as small,
    ):
        while small.workers[0].status.name != "paused":
            time.sleep(0.05)
        with pytest.raises(pcp.InputError, match=r"has paused.*--memory-limit"):
            list(on_dask.on_dask([Probe(tmp_path)], small.scheduler_address))
    assert caplog.text.count("Waiting for it") == 1


@pytest.mark.slow
@pytest.mark.parametrize("is_dask", [True, False])
def test_a_worker_that_dies_is_replaced_and_has_our_precision(tmp_path, is_dask):
    (tmp_path / "life").touch()
    (spared := tmp_path.with_name(f"{tmp_path.name}-spared")).mkdir()
    with ExitStack() as stack, jax.enable_x64(True):
        address = None
        if is_dask:
            cluster = distributed.LocalCluster(n_workers=1, **LOCAL | {"processes": True})
            address = stack.enter_context(cluster).scheduler_address
        workers = stack.enter_context(start_workers(2, address))
        done = list(outcomes([Probe(tmp_path), Probe(spared)], 1, workers))
        done += outcomes([Probe(spared)], 1, workers)
    assert [outcome.content for _, outcome in done] == [b"float64"] * 3
    assert not (tmp_path / "life").exists()
