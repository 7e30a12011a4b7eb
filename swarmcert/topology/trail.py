"""Evidence that a change in a set is a change among the agents, and not in who is seen.

A trail is a few snapshots of where the tracers were really seen: one a hold ago, and older ones ever
further apart. Every test compares the present with a snapshot over the agents seen in both, so neither
a dropped detection nor the edge of the view can pass it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.topology.fields.kernels import nearest_squared
from swarmcert.topology.presence import Crowd
from swarmcert.topology.stored import StoredArray

FACING = 4
"""A gap is the mean of this many of the shortest distances across it, so that no one agent decides."""
WIDENING = 1.4
"""The least factor by which a gap must change."""
COMPARED = 48
"""The most agents whose mutual distances are compared."""


def gap(one: Array, other: Array) -> float:
    """From the agents of `one` that are nearest to `other`. Infinite if either is empty."""
    if not (len(one) and len(other)):
        return math.inf
    squared = np.empty((2, len(one)))
    nearest_squared(np.ascontiguousarray(other), one.T.copy(), one.shape[1], squared)
    return float(np.sqrt(np.sort(squared[0])[: min(FACING, (len(one) + 1) // 2)]).mean())


def _deformed(then: Array, now: Array, spacing: float) -> bool:
    """Whether a tenth of the distances between these agents have changed by most of a spacing."""
    some = slice(None, None, math.ceil(len(now) / COMPARED))
    before, after = (np.linalg.norm(np.nan_to_num(at[some, None] - at[some]), axis=2) for at in (then, now))
    return bool((np.abs(after - before) > 0.75 * spacing).mean() > 0.1)


@dataclass
class Snapshot:
    time: float
    sighted: StoredArray


@dataclass
class Trail:
    """The snapshots of one flock, the oldest first."""

    snapshots: list[Snapshot] = field(default_factory=list)

    def update(self, crowd: Crowd, time: float, hold: float) -> None:
        for snapshot in self.snapshots if len(crowd.replaced) else ():
            snapshot.sighted[crowd.replaced] = np.nan
        if self.snapshots and time - self.snapshots[-1].time < hold * (1 - 1e-6):
            return
        self.snapshots.append(Snapshot(time, crowd.sighted.copy()))
        # One is dropped if its neighbours are within a factor of two in age, which leaves a few dozen.
        for index in range(len(self.snapshots) - 2, 0, -1):
            if time - self.snapshots[index - 1].time <= 2 * (time - self.snapshots[index + 1].time):
                del self.snapshots[index]

    def changes(self, crowd: Crowd, among: Array, spacing: float) -> Iterator[tuple[Array, Array]]:
        """Each snapshot since which the tracers `among` have not moved as a rigid body, the newest first.

        It comes with the mask of those of them that were seen both then and now.
        """
        among = among & np.isfinite(crowd.sighted[:, 0])
        for snapshot in reversed(self.snapshots):
            both = among & np.isfinite(snapshot.sighted[:, 0])
            if both.any() and _deformed(snapshot.sighted[both], crowd.sighted[both], spacing):
                yield snapshot.sighted, both


def widened(narrow: float, wide: float, near: float, spacing: float) -> bool:
    """Whether a gap of `near` or less has become clearly wider."""
    return narrow <= near and max(WIDENING * narrow, narrow + spacing / 2) <= wide < math.inf
