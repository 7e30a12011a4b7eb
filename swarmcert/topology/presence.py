"""Who is there, given who is seen. A camera drops detections, renames animals and has edges.

An agent that goes missing is carried along at its last velocity for a short while, and a new id that
appears where such an agent should be is taken for it. This steadies the sets. It is never evidence of
an event, which `Trail` takes from real sightings alone, and it never reaches a verdict.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from swarmcert.certification import Basis, Certificate, Verdict
from swarmcert.core.arrays import Array
from swarmcert.core.frames import Frame
from swarmcert.topology.stored import StoredArray, no_array

TRACERS = 1024
"""The most agents of a flock that are followed one by one."""
_FOR_WANT_OF_DATA = Basis.MISSING_DATA.code, Basis.UNKNOWN_HEADING.code
_NONE = np.zeros(0, np.intp)


def tracer_stride(count: int) -> int:
    return max(1, math.ceil(count / TRACERS))


class Crowd(NamedTuple):
    """One flock in one frame, with short gaps bridged."""

    position: Array
    """(agents, 3), NaN for those that are absent."""
    velocity: Array
    verdict: Array
    traced: Array
    """The row of each tracer."""
    sighted: Array
    """(tracers, 3): where each tracer was really seen, or NaN."""
    present: int
    seen_at: Array | None = None
    """When each agent was last seen; None as long as nobody has ever been missing."""
    replaced: Array = _NONE
    """The tracers that follow another agent from this frame on."""
    successor: Array | None = None
    """The row in which each agent of the previous frame goes on, if any id has changed."""


@dataclass
class Presence:
    """What is remembered of each row, from the first frame in which an agent is missing."""

    traced: StoredArray = field(default_factory=no_array)
    priority: StoredArray = field(default_factory=no_array)
    """The tracers are the agents present that have the least of this."""
    position: StoredArray = field(default_factory=no_array)
    velocity: StoredArray = field(default_factory=no_array)
    seen_at: StoredArray = field(default_factory=no_array)
    verdict: StoredArray = field(default_factory=no_array)
    judged_at: StoredArray = field(default_factory=no_array)

    def see(
        self,
        frame: Frame,
        certificate: Certificate,
        members: slice,
        interval: float,
        hold: float,
        spacing: float,
    ) -> Crowd:
        """Take in the next frame. Gaps are bridged for half a `hold`, and ids matched within a `spacing`."""
        position = np.ascontiguousarray(frame.position[members], np.float64)
        velocity, verdict = frame.velocity[members], certificate.verdict[members]
        seen, removed = np.isfinite(position[:, 0] + position[:, 1]), frame.removed[members]
        if not len(self.seen_at):
            self.traced = np.arange(0, len(position), tracer_stride(len(position)))
            if np.count_nonzero(seen | removed) == len(seen):
                traced = self.traced, position.take(self.traced, axis=0), int(np.count_nonzero(seen))
                return Crowd(position, velocity, verdict, *traced)
            self._begin(len(position), frame.time - interval if interval else -math.inf)

        # However slow the camera, a couple of missed frames are a gap in a track, and not its end.
        recent = frame.time - max(hold / 2, 2 * interval) * (1 + 1e-6)
        self.position += self.velocity * interval
        successor = self._match(position, seen, ~seen & (self.seen_at >= recent - interval), spacing)
        self.seen_at[seen | removed] = frame.time
        self.position[(self.seen_at < recent) | removed] = np.nan
        self.position[seen] = position[seen]
        self._take_velocities(velocity, seen)
        unjudged = (verdict == Verdict.UNDETERMINED) & np.isin(
            certificate.basis_code[members], _FOR_WANT_OF_DATA
        )
        judged = seen & ~unjudged
        self.judged_at[judged] = frame.time
        self.verdict = np.where(~judged & (self.judged_at >= recent), self.verdict, verdict)
        replaced = self._choose_tracers()
        bridged = self.position.copy(), self.velocity.copy(), self.verdict.copy()
        traced = self.traced, position[self.traced], int(np.isfinite(self.position[:, 0]).sum())
        return Crowd(*bridged, *traced, self.seen_at.copy(), replaced, successor)

    def _begin(self, count: int, previous: float) -> None:
        rows = np.arange(count)
        # Those traced so far come first. The golden ratio spreads the choice within each class evenly.
        self.priority = rows % tracer_stride(count) + rows * (math.sqrt(5) - 1) / 2 % 1
        self.position, self.velocity = np.full((count, 3), np.nan), np.zeros((count, 3))
        self.seen_at, self.judged_at = np.full(count, previous), np.full(count, -math.inf)
        self.verdict = np.zeros(count, np.int8)

    def _match(self, position: Array, seen: Array, missed: Array, spacing: float) -> Array | None:
        """Hand what is known of missed agents to the new ids at their places. Gives each row's successor."""
        new = np.flatnonzero(seen & (self.seen_at == -math.inf))
        old = np.flatnonzero(missed & np.isfinite(self.position[:, 0]))
        if not (len(new) and len(old)):
            return None
        from scipy.spatial import cKDTree

        expected = cKDTree(np.nan_to_num(self.position[old]))
        distance, nearest = expected.query(np.nan_to_num(position[new]), distance_upper_bound=spacing)
        closest_first = np.argsort(distance, kind="stable")[: np.count_nonzero(distance < math.inf)]
        taken, first = np.unique(nearest[closest_first], return_index=True)
        old, new = old[taken], new[closest_first[first]]
        # The two rows trade places, so an old id that does come back is simply a newcomer.
        swap = np.arange(len(position))
        swap[old], swap[new] = new, old
        for known in (
            self.priority,
            self.position,
            self.velocity,
            self.seen_at,
            self.verdict,
            self.judged_at,
        ):
            known[old], known[new] = known[new], known[old]
        self.traced = swap[self.traced]
        return swap

    def _take_velocities(self, velocity: Array, seen: Array) -> None:
        """A lone fix has no velocity. It keeps its last, or failing that takes the flock's."""
        known = seen & np.isfinite(velocity[:, 0] + velocity[:, 1])
        if known.any():
            self.velocity[known] = np.nan_to_num(velocity[known])
            unknown = seen & ~known & ~self.velocity.any(axis=1)
            self.velocity[unknown] = self.velocity[known].mean(axis=0)

    def _choose_tracers(self) -> Array:
        """Keep the tracers a fair sample of those present. Gives the tracers that were replaced."""
        if len(self.traced) == len(self.priority):
            return _NONE
        chosen = np.flatnonzero(np.isfinite(self.position[:, 0]))
        if len(chosen) > len(self.traced):
            chosen = chosen[np.argpartition(self.priority[chosen], len(self.traced))[: len(self.traced)]]
        incoming = np.setdiff1d(chosen, self.traced, assume_unique=True)
        spare = np.flatnonzero(~np.isin(self.traced, chosen))
        replaced = spare[np.argsort(self.seen_at[self.traced[spare]], kind="stable")[: len(incoming)]]
        self.traced = self.traced.copy()
        self.traced[replaced] = incoming
        return replaced
