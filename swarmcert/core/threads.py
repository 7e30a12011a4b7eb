"""Compiled kernels release the GIL and fill disjoint ranges, so plain threads can share the work.

Numba's own `parallel=True` takes several times as long to compile, and its workers spin while they wait.
"""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numba

BIRDS_WORTH_A_THREAD = 4000
UNEVEN_SHARE = 1.25  # the most that one thread may get when flocks are dealt out whole, in fair shares

Item = TypeVar("Item")
Result = TypeVar("Result")

_thread = threading.local()


def threads_for(birds: int) -> int:
    share = getattr(_thread, "share", None)
    return max(1, min(share() if share else numba.config.NUMBA_NUM_THREADS, birds // BIRDS_WORTH_A_THREAD))


def work_beside() -> None:
    """For a thread that is busy while others are. More threads than cores would only fight over the GIL."""
    _thread.share = lambda: numba.config.NUMBA_NUM_THREADS // 2


def _together(work: Callable[[int], None], threads: int) -> None:
    busy = set(range(threads))

    def share(part: int) -> None:
        before = getattr(_thread, "share", None)
        # Those that finish leave their cores to the others.
        _thread.share = lambda: threads // len(busy)
        try:
            work(part)
        finally:
            _thread.share = before
            busy.remove(part)

    # A pool per call, since one that outlived it would not survive a fork.
    with ThreadPoolExecutor(threads - 1) as pool:
        others = [pool.submit(share, part) for part in range(1, threads)]
        share(0)
        for other in others:
            other.result()


def in_ranges(work: Callable[..., None], items: int, birds: int, *arguments: Any) -> None:
    """Call `work(start, stop, *arguments)` on ranges that cover `items`, which stand for `birds` birds."""
    threads = threads_for(birds)
    if threads == 1:
        work(0, items, *arguments)
    else:
        ends = [items * part // threads for part in range(threads + 1)]
        _together(lambda part: work(ends[part], ends[part + 1], *arguments), threads)


def each(work: Callable[[Item], Result], items: Sequence[Item], birds: Sequence[int]) -> list[Result]:
    """`work` of every item, where `birds` is the size of each.

    Items that share out evenly go to the threads whole, which also spreads what `in_ranges` cannot.
    """
    threads = threads_for(sum(birds))
    shares: list[list[int]] = [[] for _ in range(threads)]
    loads = [0] * threads
    for index in sorted(range(len(items)), key=birds.__getitem__, reverse=True):
        lightest = loads.index(min(loads))
        shares[lightest].append(index)
        loads[lightest] += birds[index]
    if threads == 1 or max(loads) * threads > UNEVEN_SHARE * sum(birds):
        return [work(item) for item in items]
    results: dict[int, Result] = {}
    _together(lambda part: results.update({index: work(items[index]) for index in shares[part]}), threads)
    return [results[index] for index in range(len(items))]
