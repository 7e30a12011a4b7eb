"""Where tasks run: in local processes, or on a Dask cluster. One that raises, or dies, fails alone."""

from __future__ import annotations

import math
import multiprocessing
import os
import pickle
import signal
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Protocol, TypeAlias

import loky
import psutil

from swarmcert.core.background import spare_the_collector
from swarmcert.core.errors import InputError
from swarmcert.core.wording import option
from swarmcert.solver.cache import keep_compiled_code

SECONDS_WORTH_WORKERS = 8.0  # Starting them takes about two.
_CONNECT_SECONDS = 10
_SECONDS_TO_STOP = 10
_SECONDS_PER_LOOK = 0.5
_DIED = "a worker's process died, perhaps for lack of memory; use fewer workers"
_TASK_PREFIX = "swarmcert-"
_one_at_a_time = threading.Lock()
_this_thread = threading.local()

Desk: TypeAlias = dict[str, Any]
"""What a worker keeps from one call to the next."""


class WorkerLostError(OSError):
    """The command line treats it as it does a full disk: the finished frames are kept."""


class Workers(Protocol):
    def outcomes(self, tasks: Sequence[Callable[[], Any]]) -> Iterator[tuple[int, Any]]:
        """Each task's index with its result or its exception, in the order in which they end."""

    def places(self) -> Sequence[Any]:
        """The name of each worker that is alive. It waits for there to be one."""

    def call(self, place: Any, task: Callable[[Desk], Any]) -> Any:
        """What `task` gives or raises on that worker."""

    def close(self) -> None: ...


class LocalProcesses:
    """One pool of one process per worker, since a death breaks the whole of a pool."""

    def __init__(self, count: int) -> None:
        self._pools: list[Any] = [None] * count
        self._latest: dict[int, Future[Any]] = {}
        self._starting, self._closed = threading.Lock(), False
        threads = str(max(loky.cpu_count() // count, 1))
        names = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")
        self._environment = {name: os.environ.get(name, threads) for name in names}

    def places(self) -> Sequence[int]:
        return range(len(self._pools))

    def call(self, place: int, task: Callable[[Desk], Any]) -> Any:
        with self._starting:
            future = self._submit(place, lambda: task(_own_desk()))
        try:
            return future.result()
        except loky.BrokenProcessPool:
            raise WorkerLostError(_DIED) from None

    def _submit(self, slot: int, task: Callable[[], Any]) -> Future[Any]:
        if self._closed:
            raise CancelledError
        if self._pools[slot] is None:
            self._pools[slot] = loky.ProcessPoolExecutor(
                1, env=self._environment, initializer=_serve, initargs=(os.getpid(),)
            )
        try:
            self._latest[slot] = self._pools[slot].submit(task)
        except loky.BrokenProcessPool:
            self._pools[slot].shutdown(kill_workers=True)
            self._pools[slot] = None
            return self._submit(slot, task)
        return self._latest[slot]

    def outcomes(self, tasks: Sequence[Callable[[], Any]]) -> Iterator[tuple[int, Any]]:
        waiting, idle = list(enumerate(tasks))[::-1], list(self.places())[::-1]
        running: dict[Future[Any], tuple[int, int]] = {}
        while waiting or running:
            while waiting and idle:
                (index, task), slot = waiting.pop(), idle.pop()
                running[self._submit(slot, task)] = index, slot
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                index, slot = running.pop(future)
                idle.append(slot)
                error = future.exception()
                yield (
                    index,
                    RuntimeError(_DIED)
                    if isinstance(error, loky.BrokenProcessPool)
                    else error or future.result(),
                )

    def close(self) -> None:
        with self._starting:
            self._closed = True
            for slot, future in self._latest.items():
                self._pools[slot].shutdown(kill_workers=not future.done())


@cache
def _own_desk() -> Desk:
    return {}


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed, so that no folder stays locked."""

    def end_with_parent() -> None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    keep_compiled_code()
    spare_the_collector()
    # loky would take a large block on the desk for a leak, and replace the process.
    loky.process_executor._MAX_MEMORY_LEAK_SIZE = math.inf
    threading.Thread(target=end_with_parent, daemon=True).start()


def stop_if_cancelled(*progress: object) -> None:
    """A task's `progress`. Dask cannot stop a thread, so a task that nobody awaits must stop itself."""
    task = getattr(_this_thread, "task", None)
    if task is not None and task.state == "cancelled":
        raise CancelledError


def _alone(task: Callable[[], Any], key: str) -> Any:
    import distributed

    # A run uses all of its worker's cores, and its memory was estimated for one run.
    with _one_at_a_time:
        _this_thread.task = distributed.get_worker().state.tasks[key]
        try:
            stop_if_cancelled()
            return task()
        finally:
            _this_thread.task = None


def _still_running(prefix: str, dask_worker: Any) -> bool:
    """Whether a task of the job `prefix` runs here, or one of any job that has been stopped."""
    return any(
        str(task.key).startswith(_TASK_PREFIX if task.state == "cancelled" else prefix)
        for task in dask_worker.state.executing
    )


def _at_desk(task: bytes, desk: Desk) -> bytes:
    """Both ways as bytes, which Dask neither searches for tasks nor shares with the worker's own objects."""
    return pickle.dumps(pickle.loads(task)(desk))


class DaskCluster:
    """The scheduler gives a dead worker's task to another, which resumes the run."""

    def __init__(self, address: str) -> None:
        try:
            import dask
            import distributed
        except ImportError:
            raise InputError(
                f"{option('scheduler')} needs Dask; install swarmcert with its [dask] extra"
            ) from None
        try:
            self._client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"no Dask scheduler answers at {address!r} ({error}); start one with `dask scheduler`, "
                "and give the address that it prints"
            ) from None
        self._prefix = _TASK_PREFIX + uuid.uuid4().hex
        self._futures: dict[Any, int] = {}
        self._desks: dict[str, Any] = {}
        # Blocks of frames are large by design, and Dask's advice on that is of no use to our user.
        self._quiet = dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"})

    def places(self) -> Sequence[str]:
        while not (alive := self._client.nthreads()):
            time.sleep(_SECONDS_PER_LOOK)
        return list(alive)

    def call(self, place: str, task: Callable[[Desk], Any]) -> Any:
        """A desk is the result of a task, so the worker forgets it when this client goes, however it goes."""
        from distributed import KilledWorker

        submit = partial(self._client.submit, workers=[place], pure=False)
        if place not in self._desks:
            self._desks[place] = submit(dict)
        future = submit(_at_desk, pickle.dumps(task), self._desks[place])
        patience = _SECONDS_PER_LOOK
        while True:
            try:
                return pickle.loads(future.result(patience))
            except (TimeoutError, KilledWorker):
                patience *= 2  # Fetching a large result counts too.
                # Once its worker has gone, a task would wait for ever.
                if place not in self._client.nthreads():
                    raise WorkerLostError(f"the Dask worker at {place} has gone") from None

    def outcomes(self, tasks: Sequence[Callable[[], Any]]) -> Iterator[tuple[int, Any]]:
        import distributed

        # Those of a job that was killed may still hold their folders.
        self._wait_for_stopped_tasks(math.inf)
        futures = self._futures
        for index, task in enumerate(tasks):
            key = f"{self._prefix}-{uuid.uuid4().hex}"
            futures[self._client.submit(partial(_alone, task, key), key=key)] = index
        for future in distributed.as_completed(list(futures), loop=self._client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = error
            yield futures.pop(future), outcome
            future.release()

    def _wait_for_stopped_tasks(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            answers = self._client.run(_still_running, self._prefix, on_error="ignore")
            if not any(answers.values()):
                return
            time.sleep(0.1)

    def close(self) -> None:
        # A scheduler that has gone must not hide the error that says so.
        with self._quiet, closing(self._client), suppress(OSError):
            if self._futures and self._client.status == "running":
                self._client.cancel(list(self._futures))
                self._wait_for_stopped_tasks(_SECONDS_TO_STOP)


@dataclass(frozen=True)
class Staffing:
    """A caller's choice: so many local `workers`, or the Dask cluster at `scheduler`, or neither."""

    workers: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.workers is not None and self.scheduler is not None:
            raise InputError(
                f"{option('workers')} counts local processes and {option('scheduler')} uses Dask's; give "
                "only one of them"
            )
        if self.workers is not None and (not isinstance(self.workers, int) or self.workers < 1):
            raise InputError(f"{option('workers')} is {self.workers!r}; give a whole number, 1 or more")

    def wanted(self, seconds: float, enough_cores: int) -> bool:
        """Whether to have workers for `seconds` of work with which one process fills `enough_cores`."""
        if self != Staffing():
            return self.workers != 1
        is_worker = multiprocessing.parent_process() or getattr(_this_thread, "task", None)
        return seconds > SECONDS_WORTH_WORKERS and not is_worker and loky.cpu_count() > enough_cores

    def local_count(self, tasks: int, memory: float) -> int:
        """No more than there are `tasks`. By default one a core, as far as each can have `memory` bytes."""
        fit = int(psutil.virtual_memory().available // memory)
        return max(min(self.workers or min(loky.cpu_count(), fit), tasks), 1)

    def open(self, tasks: int, memory: float) -> closing[Workers]:
        if self.scheduler is not None:
            return closing(DaskCluster(self.scheduler))
        return closing(LocalProcesses(self.local_count(tasks, memory)))
