"""Blocks of work on many workers at once, though some steps of each must follow those of the block before.

A block stays on one worker from start to finish, so what it makes along the way never travels. A step that
must go in order takes a *baton*, which is all that it remembers, from the block before, and hands it on to
the next. The work is a generator:

    def work(block):
        ...              # at any time
        baton = yield    # wait for the turn
        ...              # in order
        yield baton      # hand it on; more turns may follow, each with a baton of its own
        ...              # at any time
        yield result

Batons pass through this process, so if a worker is lost, another repeats its block from the same batons.
"""

from __future__ import annotations

import pickle
import threading
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterable, Sequence, Sized
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from functools import partial
from typing import Any

from swarmcert.pipeline.workers import Desk, WorkerLostError, Workers

SECONDS_TO_JUDGE = 0.5  # The first blocks are short, and their pace says little of the rest.
_ATTEMPTS, _MOST_WORKERS = 3, 256


def _learn(name: str, work: bytes, desk: Desk) -> None:
    desk[name] = pickle.loads(work)


def _step(name: str, key: str, given: Any, begins: bool, ends: bool, desk: Desk) -> Any:
    """Begin the work `name` on a block, or go on with it. Between steps it lies on the desk as `key`."""
    if (name if begins else key) not in desk:
        raise WorkerLostError("a worker was replaced again and again")
    steps = desk[name](given) if begins else desk.pop(key)
    if not ends:
        desk[key] = steps
    return steps.send(None if begins else given)


def _ready(result: Any) -> Future[Any]:
    future: Future[Any] = Future()
    future.set_result(result)
    return future


class Relay:
    """Runs `work` in this process, on so many `threads` beside the caller's, until it is given workers.

    `hire(seconds)` is asked for them before each block, with the time that the rest would take without.
    """

    def __init__(
        self,
        work: Callable[[Any], Any],
        batons: Sequence[Any],
        hire: Callable[[float], Workers | None],
        threads: int = 0,
    ) -> None:
        self._work, self._hire, self._width = work, hire, threads
        self.batons = [_ready(baton) for baton in batons]
        """As the latest block will leave them."""
        self._workers: Workers | None = None
        self._name, self._paces, self._stopped = uuid.uuid4().hex, deque([0.0], maxlen=3), False
        self._load, self._choosing, self._taught = Counter[Any](), threading.Lock(), set[Any]()

    @property
    def pace(self) -> float:
        """The seconds that an item takes. It is the least of the last few blocks', to leave out compiling."""
        return min(self._paces.copy())

    def results(self, blocks: Iterable[Sized], items: int) -> Generator[Any, None, None]:
        """In order, for blocks of so many `items` in all. Only one is taken beyond those under way."""
        # Here, so that a refusal never waits for Numba to load.
        from swarmcert.core.threads import work_beside

        threads, waiting = ThreadPoolExecutor(_MOST_WORKERS, "relay", work_beside), deque[Future[Any]]()
        begun = 0
        try:
            for block in blocks:
                rest = (items - begun) * self.pace if begun * self.pace >= SECONDS_TO_JUDGE else 0.0
                if not self._workers and (hired := self._hire(rest)):
                    while waiting:
                        yield waiting.popleft().result()
                    self._pickled, self._workers = pickle.dumps(self._work, pickle.HIGHEST_PROTOCOL), hired
                    self._width = min(len(hired.places()), _MOST_WORKERS)
                done = []
                while waiting and (len(waiting) >= self._width or waiting[0].done()):
                    done.append(waiting.popleft())
                    done[-1].exception()  # Waits for it. The next block then starts before this is written.
                taken, self.batons, begun = self.batons, [Future() for _ in self.batons], begun + len(block)
                carry = partial(self._carry, block, taken, self.batons)
                waiting.append(threads.submit(carry) if self._width else _ready(carry()))
                yield from (future.result() for future in done)
            yield from (future.result() for future in waiting)
        finally:
            self._stopped = True
            threads.shutdown(wait=False)

    def _carry(self, block: Sized, taken: list[Future[Any]], handed: list[Future[Any]]) -> Any:
        try:
            for attempts_left in reversed(range(_ATTEMPTS)):
                with self._choosing:
                    place = min(
                        self._workers.places() if self._workers else [None], key=self._load.__getitem__
                    )
                    self._load[place] += 1
                try:
                    return self._attempt(place, block, taken, handed)
                except WorkerLostError:
                    self._taught.discard(place)
                    if not attempts_left:
                        raise
                finally:
                    with self._choosing:
                        self._load[place] -= 1
        finally:
            for baton in handed:
                baton.cancel()  # Or the blocks after one that failed would wait for ever.

    def _attempt(self, place: Any, block: Sized, taken: list[Future[Any]], handed: list[Future[Any]]) -> Any:
        key, desk, seconds = uuid.uuid4().hex, {self._name: self._work}, []

        def step(given: Any, begins: bool = False, ends: bool = False) -> Any:
            if self._stopped:
                raise CancelledError
            task, start = partial(_step, self._name, key, given, begins, ends), time.perf_counter()
            yielded = self._workers.call(place, task) if self._workers else task(desk)
            seconds.append(time.perf_counter() - start)
            return yielded

        if self._workers and place not in self._taught:
            self._workers.call(place, partial(_learn, self._name, self._pickled))
            self._taught.add(place)
        result = step(block, begins=True, ends=not taken)
        for before, after in zip(taken, handed, strict=True):
            baton = step(before.result())
            if not after.done():
                after.set_result(baton)
            result = step(None, ends=after is handed[-1])
        self._paces.append(sum(seconds) / len(block))
        return result
