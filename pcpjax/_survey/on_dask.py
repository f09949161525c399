"""Running jobs on a Dask cluster, and saying what is wrong with one."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any

from pcpjax._errors import InputError
from pcpjax._sampler.devices import in_float64
from pcpjax._survey.tasks import AnyWork, Outcome
from pcpjax._version import __version__

log = logging.getLogger("pcpjax")
MOST_AT_ONCE = 500  # tasks that a scheduler holds, each with its own copy of its arguments
_PATIENCE = 5.0  # seconds without a result, after which the scheduler is asked for its workers
_MOST_STALLS = 12  # of those waits in a row, in which a worker was paused and none had work in hand


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """Give a client of the scheduler at an address. A user's own client is left open."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask. Install pcpjax with its 'dask' extra.") from None
    if isinstance(scheduler, Client):
        yield scheduler
        return
    try:
        client = Client(scheduler, set_as_default=False, timeout=15)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler}: {error}.") from None
    try:
        yield client
    finally:
        with suppress(OSError):
            _close(client)


def on_dask(tasks: Sequence[AnyWork], scheduler: Any) -> Iterator[tuple[AnyWork, Outcome]]:
    with connected(scheduler) as client:
        yield from _outcomes(tasks, client, getattr(client.scheduler, "address", scheduler))


def _outcomes(
    tasks: Sequence[AnyWork], client: Any, address: str
) -> Iterator[tuple[AnyWork, Outcome]]:
    import cloudpickle
    from distributed import as_completed

    fit, done = _fitter(__version__, in_float64()), as_completed(loop=client.loop)
    futures: dict[Any, AnyWork] = {}
    try:
        waiting, finished = enumerate(tasks), _finished(client, done, address)
        for _ in tasks:
            for place, task in islice(waiting, MOST_AT_ONCE - len(futures)):
                # As bytes, or Dask would take the tuples inside a task for a graph of its own.
                future = client.submit(fit, cloudpickle.dumps(task), pure=False, priority=-place)
                futures[future] = task
                done.add(future)
            future = next(finished)
            yield futures.pop(future), _outcome(future)
            future.release()
    except Exception as error:
        if client.status == "running" and not isinstance(error, CancelledError | OSError):
            raise
        raise InputError(
            f"The Dask scheduler at {address} was lost. The finished tiles are kept: start it "
            "again, and run the same command to go on."
        ) from None
    finally:
        with suppress(OSError):
            if client.status == "running":
                client.cancel(list(futures))


def _close(client: Any) -> None:
    """Close a client, without the traceback that Dask logs if its scheduler is lost."""
    of_dask = logging.getLogger("distributed.client")
    was_disabled, of_dask.disabled = of_dask.disabled, True
    try:
        client.close(timeout=2)
    finally:
        of_dask.disabled = was_disabled


def _finished(client: Any, done: Any, address: str) -> Iterator[Any]:
    """Yield futures as they end. With no workers it waits on, as they may be in a batch queue."""
    had_workers = True
    while True:
        asked, stalls = time.monotonic(), 0
        while not done.has_ready():
            time.sleep(0.05)
            if time.monotonic() - asked > _PATIENCE:
                workers, asked = client.sync(client.scheduler.identity)["workers"], time.monotonic()
                if had_workers and not workers:
                    log.warning(
                        f"The Dask scheduler at {address} has no workers. Waiting for one: start "
                        f"it with 'dask worker {address}'."
                    )
                had_workers, stalls = bool(workers), _count_stalls(workers, stalls)
        yield next(done)


def _count_stalls(workers: dict[str, dict], stalls: int) -> int:
    """Return the waits in a row that a paused worker has held the run up, or give the run up.

    Dask waits for such a worker to free memory, but JAX's and Python's own is never freed.
    """
    paused = [name for name, worker in workers.items() if worker["status"] == "paused"]
    counts = (worker["metrics"].get("task_counts", {}) for worker in workers.values())
    if not paused or any(count.get("executing") for count in counts):
        return 0
    said = f"The Dask worker at {paused[0]} has paused, as it is near its memory limit."
    if not stalls:
        log.warning(f"{said} Waiting for it.")
    if stalls >= _MOST_STALLS:
        raise InputError(
            f"{said} The finished work is kept: start the workers with --nthreads 1 and a "
            "--memory-limit of 2GB or more, and run the same command to go on."
        )
    return stalls + 1


def _outcome(future: Any) -> Outcome:
    import cloudpickle
    from distributed import KilledWorker

    try:
        version, outcome = future.result()
    except KilledWorker:
        return Outcome(None, None, "Its workers kept dying, perhaps for lack of memory.")
    except ImportError as error:
        raise InputError(
            f"A Dask worker cannot run pcpjax ({error}). Install it there too."
        ) from None
    if outcome is None:
        raise InputError(
            f"A Dask worker has pcpjax {version}, but this is {__version__}. Install the same "
            "version on every machine, and restart the workers."
        )
    return cloudpickle.loads(outcome)


def _fitter(wanted: str, float64: bool) -> Callable[[bytes], tuple[str, bytes | None]]:
    """Return a local function, which is sent whole and so runs on a worker of any version."""

    def fit_tile(task: bytes) -> tuple[str, bytes | None]:
        import cloudpickle

        from pcpjax._version import __version__ as found

        if found != wanted:
            return found, None
        from pcpjax._survey import tasks

        return found, cloudpickle.dumps(tasks.outcome_of(cloudpickle.loads(task), float64))

    return fit_tile
