"""What the detectors are shown in a frame, and what they report."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.frames import Frame
from swarmcert.topology.events.types import EventType
from swarmcert.topology.fields.patch_grid import PatchGrid
from swarmcert.topology.fields.persistence import Shape
from swarmcert.topology.options import TopologySettings
from swarmcert.topology.presence import Crowd, tracer_stride
from swarmcert.topology.stored import StoredArray, no_array
from swarmcert.topology.trail import Trail, gap, widened

if TYPE_CHECKING:
    from swarmcert.solver import ValueFunction

SETS = ("danger", "flock", "safe", "volume")
SMALL_FLOCK = 200
STRICTEST_HOLD, STRICTEST_SIZE = 3.0, 2.0
"""`support` is the share of the settings up to these multiples of the usual ones that an event passes."""
NEAR = 1.5
"""In grains: about the gap at which a set comes apart."""

Record = dict[str, Any]


@dataclass(frozen=True)
class Event:
    """A line of the event log. The counts are the set's at `time`; `size` is a length."""

    time: float
    type: EventType
    set: str
    flock: str
    euler: int
    holes: int
    components: int
    x: float
    y: float
    size: float
    duration: float = 0.0
    agent: str | None = None
    echo: bool = False
    """Left out of the log, as the `safe` set only repeated what the `flock` set did."""
    z: float | None = None
    details: dict[str, float | str] = field(default_factory=dict)
    """Further entries for the log."""
    rows: StoredArray = field(default_factory=no_array, compare=False)
    """Those of the flock's agents that take part."""
    tracers: int = 0
    """A bit for each tracer among them, by which another set's view of the event is recognised."""
    present: int = 0
    """How many tracers there were in all."""
    censored: bool = False
    hold: float = 0.0
    strength: float = STRICTEST_SIZE
    """The most by which it has exceeded its detector's threshold, as a factor."""
    support: float | None = None
    """By default it follows from `duration` and `strength`."""

    def until(self, end: float, *, censored: bool = False) -> Event:
        duration, support = max(end - self.time, 0.0), self.support
        if support is None:
            support = support_of(duration, self.hold, self.strength)
        return replace(self, duration=duration, support=support, censored=self.censored or censored)

    def record(self, ids: Sequence[str | int]) -> Record:
        hidden = dict.fromkeys(("echo", "details", "rows", "tracers", "present", "hold", "strength"))
        members = {"members": len(self.rows), "member_ids": [ids[row] for row in self.rows.tolist()]}
        given = vars(self) | hidden | {"type": self.type.value} | self.details | members
        return {key: entry for key, entry in given.items() if entry is not None}


def support_of(duration: float, hold: float, strength: float) -> float:
    """The share of stricter holds and thresholds, evenly spread in their logarithms, that would be passed."""
    ratios = (duration / hold if hold else math.inf, STRICTEST_HOLD), (strength, STRICTEST_SIZE)
    return round(math.prod(math.log(min(max(ratio, 1), most), most) for ratio, most in ratios), 3)


@dataclass
class Log:
    """What became final in one frame."""

    events: list[Event] = field(default_factory=list)
    lineage: list[Record] = field(default_factory=list)


@dataclass(frozen=True)
class Cast:
    """What never changes about a flock."""

    name: str
    members: slice
    ids: Sequence[str | int]
    values: Sequence[ValueFunction]
    settings: TopologySettings

    @cached_property
    def reaches(self) -> Array:
        """Of each pursuer."""
        return np.array([value.game.reach for value in self.values])

    @cached_property
    def horizon(self) -> float:
        return min(value.game.horizon for value in self.values)

    @cached_property
    def tracer_count(self) -> int:
        return len(range(0, len(self.ids), tracer_stride(len(self.ids))))

    def least(self, count: int) -> int:
        """How many of `count` agents make a part."""
        return max(1, min(3, count // 2), math.ceil(self.settings.least_part * count))


@dataclass(slots=True)
class Scene:
    """One set of one flock at one time."""

    time: float
    interval: float
    """The time since the previous frame; 0 in the first."""
    hold: float
    cast: Cast
    frame: Frame
    crowd: Crowd
    trail: Trail
    set: str
    grid: PatchGrid
    shape: Shape
    tracers: Array
    """Points that keep their identity: a sample of the agents, or one per pursuer. NaN if absent.

    Like `velocity`, they have a column for each of the set's two or three axes.
    """
    velocity: Array
    least: int
    """How many tracers make a part."""
    grain: float
    """The smallest length that the set resolves."""
    spacing: float = 0.0
    """The agents' spacing in this frame, seen from above."""
    true_spacing: float = 0.0
    """Their usual spacing, in space if they differ in height."""
    echo: bool = False
    part_of_tracer: Array = field(init=False)
    """The label of the lasting component under each tracer, or 0."""

    def __post_init__(self) -> None:
        parts = self.shape.parts
        self.part_of_tracer = self.grid.read(parts.labels, self.tracers)
        if parts.lasting_count < len(parts.lasting) - 1:
            self.part_of_tracer *= parts.lasting[self.part_of_tracer]

    @property
    def position(self) -> Array:
        """(n, 3): the flock's agents, NaN if absent."""
        return self.crowd.position

    @property
    def verdict(self) -> Array:
        """Of the flock's agents."""
        return self.crowd.verdict

    @property
    def of_agents(self) -> bool:
        """Whether only the agents' own motion can change this set. The others change with the verdicts."""
        return self.set in ("flock", "volume")

    def held(self, since: float) -> bool:
        # Frame times are rounded, and the hold is often a whole number of frames.
        return self.time - since >= self.hold * (1 - 1e-6)

    def event(
        self, kind: EventType, points: Array, size: float | None = None, rows: Array | None = None
    ) -> Event:
        """An event that begins now, amid `points`; by default as wide as the disc or ball that they fill.

        `rows` are those of the flock's agents that take part.
        """
        centre = np.add.reduce(points) / len(points)
        if size is None:
            offsets, axes = points - centre, len(centre)
            size = max(self.grain, math.sqrt(4 * (axes + 2) / axes * np.vdot(offsets, offsets) / len(points)))
        counts = self.shape.signature
        numbers = counts.euler, counts.holes, counts.components
        rows, taking_part = no_array() if rows is None else rows, np.zeros(len(self.position), bool)
        taking_part[rows] = True
        tracers = taking_part[self.crowd.traced]
        return Event(
            *(self.time, kind, self.set, self.cast.name, *numbers, centre.item(0), centre.item(1), size),
            z=centre.item(2) if len(centre) == 3 else self._height(centre, tracers),
            echo=self.echo,
            rows=rows,
            tracers=0 if self.set == "danger" else int.from_bytes(np.packbits(tracers).tobytes()),
            present=int(np.isfinite(self.tracers[:, 0]).sum()),
            censored=not self.interval,
            hold=self.hold,
        )

    def _height(self, place: Array, tracers: Array) -> float | None:
        """Of the few agents nearest to a place seen from above: of the chosen `tracers`, if there are any."""
        at = self.position[self.crowd.traced[tracers] if tracers.any() else self.crowd.traced]
        distance = np.hypot(at[:, 0] - place[0], at[:, 1] - place[1]) + 0 * at[:, 2]
        nearest = np.argsort(distance)[: min(9, np.isfinite(distance).sum())]
        return float(np.sort(at[nearest, 2])[len(nearest) // 2]) if len(nearest) else None

    def ended(self, event: Event, end: float) -> Event:
        """An event that is over at `end`, or when its agents were last seen. Losing them censors it."""
        if self.crowd.seen_at is None or not event.tracers:
            return event.until(end)
        traced = self.crowd.traced
        bits = np.unpackbits(np.frombuffer(event.tracers.to_bytes(math.ceil(len(traced) / 8)), np.uint8))
        seen_at = np.sort(self.crowd.seen_at[traced[bits[: len(traced)] > 0]])
        return event.until(min(end, seen_at.item(-1)), censored=seen_at.item(len(seen_at) // 5) < end)

    def rows_in(self, label: int) -> Array:
        """The agents in one component."""
        under = self.grid.read(self.shape.parts.labels, self.position[:, : self.tracers.shape[1]])
        return np.flatnonzero(under == label)

    def around(self, points: Array, size: float) -> Array:
        """The agents that lie, seen from above, in or beside a feature of this size amid `points`."""
        x, y = points[:, :2].mean(axis=0)
        squared = (self.position[:, 0] - x) ** 2 + (self.position[:, 1] - y) ** 2
        return np.flatnonzero(squared <= (size / 2 + 2 * self.grain) ** 2)

    def gap_changed(self, one: Array, other: Array, *, opened: bool, hole: Array | None = None) -> bool:
        """Whether two masks of tracers have been seen to part, or else to come together.

        With the centre of a `hole`, both masks are its wall, and the gap is that from the wall to the centre.
        """
        if not self.of_agents:
            return True
        now = self.crowd.sighted[:, : self.tracers.shape[1]]
        for sighted, both in self.trail.changes(self.crowd.sighted, one, other, self.true_spacing):
            if self.crowd.seen_at is None and len(now) < len(self.position):
                return True  # Nobody was ever missed, and the tracers may be too sparse to measure the gap.
            then, own, far = sighted[:, : now.shape[1]], one & both, other & both
            if hole is None:
                gaps, near = [gap(then[own], then[far]), gap(now[own], now[far])], NEAR * self.grain
            else:
                former = hole + (then[own] - now[own]).mean(axis=0)  # It has travelled with its wall.
                gaps, near = [gap(then[own], former[None]), gap(now[own], hole[None])], math.inf
            narrow, wide = gaps if opened else gaps[::-1]
            if widened(narrow, wide, near, self.true_spacing):
                return True
        return False


def commonest(labels: Array, above: int = 0) -> int:
    """The most frequent of the labels greater than `above`; 0 if there is none."""
    labels = labels[labels > above]
    return int(np.bincount(labels).argmax()) if len(labels) else 0
