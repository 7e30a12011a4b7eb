"""What every benchmark shares: a row of the table, and ways to time and weigh work."""

import math
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree


@dataclass(frozen=True)
class Row:
    """Our cost beside a peer's. The target is met when `peer_cost / cost` is at least `target`.

    A cost of zero meets any target, so a count that must be zero has a peer's cost of zero.
    """

    work: str
    cost: float
    peer: str
    peer_cost: float
    target: float
    unit: str = "s"
    detail: bool = False
    """A finer check, which is printed but has no row in the manual."""

    @property
    def ratio(self) -> float:
        return self.peer_cost / self.cost if self.cost else math.inf


def details(*rows: Row) -> list[Row]:
    return [replace(row, detail=True) for row in rows]


def median_time(work: Callable[[], object], repeats: int = 5) -> float:
    """The median wall-clock time of `work`, after one call to warm it."""
    work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def kdtree_time(position: np.ndarray) -> float:
    """A search, the yardstick of several rows: building and querying a cKDTree (k = 8, two workers)."""
    return median_time(lambda: cKDTree(position).query(position, k=8, workers=2))


def peak_memory(code: str) -> float:
    """Peak resident gigabytes of a fresh Python process that runs `code` (Linux)."""
    # Unlike ru_maxrss, VmHWM does not inherit the parent's peak.
    probe = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    done = subprocess.run([sys.executable, "-c", code + probe], check=True, stdout=subprocess.PIPE, text=True)
    return int(done.stdout.split()[-1]) * 1024 / 1e9
