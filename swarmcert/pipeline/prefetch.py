"""The stages of the work on each block of frames, overlapped: while one block is finished, the next is begun.

The compiled kernels release the GIL, so a second thread is a second core. Each stage sees the frames in
order, so the result is the same with or without threads.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Generic, Self, TypeVar

_DEPTH = 3

Work = TypeVar("Work")


def _after(stage: Callable[[Any], Any], earlier: Future[Any]) -> Any:
    return stage(earlier.result())


class Prefetcher(Generic[Work]):
    """Takes each of `blocks` through `stages`, which get a thread each."""

    def __init__(self, blocks: Iterator[Work], *stages: Callable[[Work], Work], threaded: bool) -> None:
        # Here, so that a refusal never waits for Numba to load.
        from swarmcert.core.threads import work_beside

        self._blocks, self._stages = blocks, stages
        self._threads = [ThreadPoolExecutor(1, "analysis", work_beside) for _ in stages if threaded]
        self._waiting: deque[Future[Work]] = deque()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for thread in reversed(self._threads):
            thread.shutdown(cancel_futures=True)

    def fill(self) -> None:
        while len(self._waiting) < _DEPTH and (work := next(self._blocks, None)):
            for stage in () if self._threads else self._stages:
                work = stage(work)
            future: Future[Work] = Future()
            future.set_result(work)
            for thread, stage in zip(self._threads, self._stages, strict=False):
                future = thread.submit(_after, stage, future)
            self._waiting.append(future)

    def peek(self) -> list[Work]:
        return [future.result() for future in self._waiting]

    def take(self) -> Work:
        return self._waiting.popleft().result()
