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
COMPARED = 32
"""The most agents on either side whose distances are compared."""


def gap(one: Array, other: Array) -> float:
    """From the agents of `one` that are nearest to `other`. Infinite if either is empty."""
    if not (len(one) and len(other)):
        return math.inf
    squared = np.empty((2, len(one)))
    nearest_squared(np.ascontiguousarray(other), one.T.copy(), one.shape[1], squared)
    return float(np.sqrt(np.sort(squared[0])[: min(FACING, (len(one) + 1) // 2)]).mean())


def distances(at: Array, one: Array, other: Array) -> Array:
    """In space, between a sample of each of two masks."""
    one, other = (np.nan_to_num(at[each][:: math.ceil(each.sum() / COMPARED)]) for each in (one, other))
    return np.linalg.norm(one[:, None] - other, axis=2)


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

    def changes(self, now: Array, one: Array, other: Array, spacing: float) -> Iterator[tuple[Array, Array]]:
        """Each snapshot since which two masks of tracers have not moved as one rigid body, the newest first.

        It comes with the mask of the tracers that were seen both then and `now`.
        """
        for snapshot in reversed(self.snapshots):
            both = np.isfinite(snapshot.sighted[:, 0] + now[:, 0])
            if (one & both).any() and (other & both).any():
                before, after = (distances(at, one & both, other & both) for at in (snapshot.sighted, now))
                # Noise moves every distance a little, and a mistaken id moves a few a lot.
                if (np.abs(after - before) > spacing).mean() > 0.25:
                    yield snapshot.sighted, both


def widened(narrow: float, wide: float, near: float, spacing: float) -> bool:
    """Whether a gap of `near` or less has become clearly wider."""
    return narrow <= near and max(WIDENING * narrow, narrow + spacing / 2) <= wide < math.inf
