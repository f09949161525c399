"""Where jobs are run: in this process, on the local cores, or on a Dask cluster."""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import closing, contextmanager
from typing import Any

from pcpjax._process.padding import Sizes
from pcpjax._sampler.devices import in_float64
from pcpjax._survey.hardware import default_workers, worker_environment
from pcpjax._survey.on_dask import MOST_AT_ONCE, connected, on_dask
from pcpjax._survey.shapes import next_to_fit
from pcpjax._survey.tasks import AnyWork, Outcome, Work, outcome_of

_ATTEMPTS = 3
_DIED = "Its worker died three times, perhaps for lack of memory."


@contextmanager
def start_workers(workers: int, scheduler: Any) -> Iterator[Any]:
    """Give a `scheduler` for `outcomes` whose workers last from one call to the next."""
    if scheduler is not None:
        with connected(scheduler) as client:
            yield client
    elif workers == 1:
        yield None
    else:
        with closing(_Processes(workers)) as processes:
            yield processes


def outcomes(
    tasks: Sequence[AnyWork], workers: int | None, scheduler: Any
) -> Iterator[tuple[AnyWork, Outcome]]:
    """Yield each task with its outcome, as they finish."""
    if not tasks:
        return
    if isinstance(scheduler, _Processes):
        yield from scheduler.run(tasks)
    elif scheduler is not None:
        yield from on_dask(tasks, scheduler)
    elif (workers := min(workers or default_workers(), len(tasks))) == 1:
        yield from ((task, outcome_of(task)) for task in tasks)
    else:
        with closing(_Processes(workers)) as processes:
            yield from processes.run(tasks)


class _Processes:
    """Local workers. loky's need no `if __name__` guard, and can take a notebook's marks."""

    def __init__(self, workers: int) -> None:
        self._pools = list(map(_pool_of_one, range(workers)))
        self._compiled: dict[int, Sizes] = {}

    def run(self, tasks: Sequence[AnyWork]) -> Iterator[tuple[AnyWork, Outcome]]:
        """Yield each task with its outcome. A worker that dies is replaced."""
        waiting = [(task, 1) for task in tasks]
        running: dict[Future, tuple[int, AnyWork, int]] = {}
        while waiting or running:
            free = set(range(len(self._pools))) - {worker for worker, _, _ in running.values()}
            for worker in sorted(free)[: len(waiting)]:
                busy = {task.sizes for _, task, _ in running.values()}
                sizes = [task.sizes for task, _ in waiting[:MOST_AT_ONCE]]
                task, attempt = waiting.pop(next_to_fit(sizes, self._compiled.get(worker), busy))
                running[self._submit(worker, task)] = worker, task, attempt
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                worker, task, attempt = running.pop(future)
                try:
                    yield task, future.result()
                except BrokenExecutor:
                    if attempt < _ATTEMPTS:
                        waiting.append((task, attempt + 1))
                    else:
                        yield task, Outcome(None, None, _DIED)

    def close(self) -> None:
        for pool in self._pools:
            pool.shutdown(kill_workers=True)

    def _submit(self, worker: int, task: Work) -> Future:
        self._compiled[worker] = task.sizes
        try:
            return self._pools[worker].submit(outcome_of, task, in_float64())
        except BrokenExecutor:  # it died in its last task, or while it was idle
            self._pools[worker].shutdown(kill_workers=True)
            self._pools[worker] = _pool_of_one(worker)
            return self._pools[worker].submit(outcome_of, task, in_float64())


def _pool_of_one(worker: int) -> Any:
    """Start a worker in a pool of its own, as each may have its own GPU in its environment."""
    from loky import ProcessPoolExecutor

    # By default loky takes a few compiled kernels for a leak, and starts the worker afresh.
    environment = worker_environment(worker) | {"LOKY_MAX_MEMORY_LEAK_SIZE": "1.5e9"}
    pool = ProcessPoolExecutor(
        1, env=environment, initializer=_follow_parent, initargs=(os.getpid(),)
    )
    pool.submit(int)  # it starts with its first task, and can import while the others work
    return pool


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
