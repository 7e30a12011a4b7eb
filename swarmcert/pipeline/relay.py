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
import uuid
from collections import Counter, deque
from collections.abc import Callable, Generator, Hashable, Iterable, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from functools import partial
from typing import Any

from swarmcert.pipeline.workers import Desk, Places, ThisProcess, WorkerLostError

_ATTEMPTS = 3

Work = Callable[[Any], Generator[Any, Any, None]]


def _learn(name: str, work: Work | bytes, desk: Desk) -> None:
    desk[name] = pickle.loads(work) if isinstance(work, bytes) else work


def _from_desk(name: str, desk: Desk) -> Any:
    if name not in desk:
        raise WorkerLostError("its process was replaced")
    return desk[name]


def _begin(name: str, key: str, block: Any, last: bool, desk: Desk) -> Any:
    desk[key] = _from_desk(name, desk)(block)
    return _go_on(key, None, last, desk)


def _go_on(key: str, baton: Any, last: bool, desk: Desk) -> Any:
    yielded = _from_desk(key, desk).send(baton)
    if last:
        del desk[key]
    return yielded


def _ready(result: Any) -> Future[Any]:
    future: Future[Any] = Future()
    future.set_result(result)
    return future


class Relay:
    """Runs `work` at the places of `workers`, on at most `width` blocks at once; with 0, on this thread."""

    def __init__(self, workers: Places, work: Work, batons: Sequence[Any], width: int) -> None:
        self._workers, self._width, self._batons = workers, width, [_ready(baton) for baton in batons]
        # Pickled now, once, since its owner may go on using what it refers to.
        self._work = work if isinstance(workers, ThisProcess) else pickle.dumps(work, pickle.HIGHEST_PROTOCOL)
        self._name, self._taught = uuid.uuid4().hex, set[Hashable]()
        self._load, self._choosing, self._stopped = Counter[Hashable](), threading.Lock(), False

    @property
    def batons(self) -> list[Any]:
        """As the last block has left them."""
        return [baton.result() for baton in self._batons]

    def results(self, blocks: Iterable[Any]) -> Generator[Any, None, None]:
        """In order. Only one block is taken beyond those under way, so memory stays bounded."""
        # Here, so that a refusal never waits for Numba to load.
        from swarmcert.core.threads import work_beside

        threads, waiting = ThreadPoolExecutor(self._width or 1, "relay", work_beside), deque[Future[Any]]()
        try:
            for block in blocks:
                taken, self._batons = self._batons, [Future() for _ in self._batons]
                carry = partial(self._carry, block, taken, self._batons)
                waiting.append(threads.submit(carry) if self._width else _ready(carry()))
                while waiting and (len(waiting) > self._width or waiting[0].done()):
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        finally:
            self._stopped = True
            threads.shutdown(wait=False, cancel_futures=True)

    def _carry(self, block: Any, taken: list[Future[Any]], handed: list[Future[Any]]) -> Any:
        try:
            for attempts_left in reversed(range(_ATTEMPTS)):
                with self._choosing:
                    place = min(self._workers.places(), key=self._load.__getitem__)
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
            # Or the blocks after one that failed would wait for ever.
            for baton in handed:
                baton.cancel()

    def _attempt(
        self, place: Hashable, block: Any, taken: list[Future[Any]], handed: list[Future[Any]]
    ) -> Any:
        def call(task: Callable[..., Any], *arguments: Any) -> Any:
            if self._stopped:
                raise CancelledError
            return self._workers.call(place, partial(task, *arguments))

        if place not in self._taught:
            call(_learn, self._name, self._work)
            self._taught.add(place)
        key = uuid.uuid4().hex
        result = call(_begin, self._name, key, block, not taken)
        for before, after in zip(taken, handed, strict=True):
            baton = call(_go_on, key, before.result(), False)
            if not after.done():
                after.set_result(baton)
            result = call(_go_on, key, None, after is handed[-1])
        return result
