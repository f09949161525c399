"""Where tiles are fitted: in this process, on the local cores, or on a Dask cluster."""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any

from pcpjax._process.padding import Sizes
from pcpjax._sampler.devices import in_float64
from pcpjax._survey.hardware import default_workers, worker_environment
from pcpjax._survey.on_dask import on_dask
from pcpjax._survey.shapes import next_to_fit
from pcpjax._survey.tasks import AnyWork, Outcome, outcome_of

_ATTEMPTS = 3
_DIED = "Its worker died three times, perhaps for lack of memory."


def outcomes(
    tasks: Sequence[AnyWork], workers: int | None, scheduler: Any
) -> Iterator[tuple[AnyWork, Outcome]]:
    """Each task with its outcome, as they finish."""
    if not tasks:
        return iter(())
    if scheduler is not None:
        return on_dask(tasks, scheduler)
    workers = min(workers or default_workers(), len(tasks))
    return (
        ((task, outcome_of(task)) for task in tasks)
        if workers == 1
        else _on_processes(tasks, workers)
    )


def _on_processes(tasks: Sequence[AnyWork], workers: int) -> Iterator[tuple[AnyWork, Outcome]]:
    """loky's workers need no `if __name__` guard in a script, and can take a notebook's marks."""
    waiting, pools = [(task, 1) for task in tasks], dict[int, Any]()
    compiled: dict[int, Sizes] = {}
    running: dict[Future, tuple[int, AnyWork, int]] = {}
    try:
        while waiting or running:
            free = set(range(workers)) - {worker for worker, _, _ in running.values()}
            for worker in sorted(free)[: len(waiting)]:
                pools[worker] = pools.get(worker) or _pool_of_one(worker)
                busy = {task.sizes for _, task, _ in running.values()}
                place = next_to_fit([task.sizes for task, _ in waiting], compiled.get(worker), busy)
                task, attempt = waiting.pop(place)
                compiled[worker] = task.sizes
                future = pools[worker].submit(outcome_of, task, in_float64())
                running[future] = worker, task, attempt
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                worker, task, attempt = running.pop(future)
                try:
                    yield task, future.result()
                except BrokenExecutor:
                    pools.pop(worker).shutdown(kill_workers=True)
                    if attempt < _ATTEMPTS:
                        waiting.append((task, attempt + 1))
                    else:
                        yield task, Outcome(None, None, _DIED)
    finally:
        for pool in pools.values():
            pool.shutdown(kill_workers=True)


def _pool_of_one(worker: int) -> Any:
    """A pool has one environment, and each worker may have a GPU of its own."""
    from loky import ProcessPoolExecutor

    # By default loky takes a few compiled kernels for a leak, and starts the worker afresh.
    environment = worker_environment(worker) | {"LOKY_MAX_MEMORY_LEAK_SIZE": "1.5e9"}
    return ProcessPoolExecutor(
        1, env=environment, initializer=_follow_parent, initargs=(os.getpid(),)
    )


def _follow_parent(parent: int) -> None:
    """End this worker if the survey is killed, and leave Ctrl-C to the survey."""
    import signal
    import threading
    import time

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
