"""Compiled kernels release the GIL and fill disjoint ranges, so plain threads can share the work.

Numba's own `parallel=True` takes several times as long to compile, and its workers spin while they wait.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba

kernel = numba.njit(cache=True, nogil=True, error_model="numpy")
# For kernels that never meet a NaN: their minima and maxima become single instructions.
finite_kernel = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"nnan", "nsz"})

BIRDS_WORTH_A_THREAD = 4000


def in_ranges(work: Callable[..., None], items: int, birds: int, *arguments: Any) -> None:
    """Call `work(start, stop, *arguments)` on ranges that cover `items`, which stand for `birds` birds."""
    threads = min(numba.config.NUMBA_NUM_THREADS, birds // BIRDS_WORTH_A_THREAD)
    if threads <= 1:
        work(0, items, *arguments)
        return
    ends = [items * part // threads for part in range(threads + 1)]
    # A pool per call, since one that outlived it would not survive a fork.
    with ThreadPoolExecutor(threads - 1) as pool:
        others = [pool.submit(work, ends[part], ends[part + 1], *arguments) for part in range(1, threads)]
        work(0, ends[1], *arguments)
        for other in others:
            other.result()
