import threading
import time

import pytest

import pcpjax as pcp
from pcpjax._survey import on_dask

distributed = pytest.importorskip("distributed")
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
