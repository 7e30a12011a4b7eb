"""Follow a set's components by the tracers that they share, and log splits and merges.

Overlap in members holds at any frame rate, where overlap in area fails once a flock moves its own
length between frames. Two things stop flicker. Parts split only when their hulls come apart and merge
only when their cores join. And a new part is provisional until it has lasted for the hold.

A component can also appear or vanish because of who is seen. So a split or a merge is logged only if
agents seen before and after it have moved apart or together; otherwise the part is simply born or ends.
"""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from swarmcert.topology.events.detector import Detector
from swarmcert.topology.events.scene import (
    NEAR,
    SETS,
    STRICTEST_SIZE,
    Event,
    Log,
    Scene,
    commonest,
    support_of,
)
from swarmcert.topology.events.types import EventType
from swarmcert.topology.stored import StoredArray, no_array
from swarmcert.topology.trail import gap

NOBODY = 0
PATIENCE = 4
"""For how many holds a new part may wait for evidence that it broke away."""


@dataclass
class Part:
    parent: int
    onset: Event | None
    """Its breaking away, which stays open until it rejoins or vanishes."""
    node: int | None = None
    """Its place in the lineage; None while provisional."""
    touch: Event | None = None
    joined_since: float | None = None
    lost_since: float | None = None
    approached: bool = False
    """Whether it has been seen to come up to the part that it touches."""
    since: float = 0.0
    strength: float = 0.0
    """The widest gap that it has had to the other parts, over the least that makes a split."""
    rows: StoredArray = field(default_factory=no_array)
    """Its agents when it was last measured."""
    measured_at: float | None = None

    def split(self) -> Event | None:
        return self.onset and replace(self.onset, strength=self.strength)


@dataclass
class Parts(Detector):
    """The parts of one set, numbered from 1."""

    sets = SETS

    owner: StoredArray = field(default_factory=no_array)
    """The part that each tracer belongs to."""
    parts: dict[int, Part] = field(default_factory=dict)
    parts_made: int = 0
    nodes_made: int = 0

    @property
    def count(self) -> int:
        return sum(part.node is not None and part.lost_since is None for part in self.parts.values())

    def update(self, scene: Scene, log: Log) -> None:
        if not len(self.owner):
            self.owner = np.zeros(len(scene.tracers), dtype=np.int64)
        if scene.set != "danger":
            self.owner[scene.crowd.replaced] = NOBODY
        residents = self._settle(scene)
        present = {number for numbers in residents.values() for number in numbers}
        for number in [number for number in self.parts if number not in present]:
            self._lose(number, scene, log)
        for label, numbers in residents.items():
            self._meet(numbers, label, scene, log)
            if len(residents) > 1 and len(numbers) == 1:
                self._measure(self.parts[numbers[0]], label, scene)
        for number, part in self.parts.items():
            if part.node is None and part.onset and (scene.held(part.onset.time) or not scene.interval):
                self._confirm(number, part.onset, scene, log)

    def finish(self, time: float, log: Log) -> None:
        for part in self.parts.values():
            if part.node is not None and (split := part.split()):
                log.events.append(
                    split.until(time if part.lost_since is None else part.lost_since, censored=True)
                )

    def _measure(self, part: Part, label: int, scene: Scene) -> None:
        """Note how far a part is from the others, and who is in it. Twice a hold is often enough."""
        if part.measured_at is not None and 2 * (scene.time - part.measured_at) < scene.hold:
            return
        part.measured_at, labels = scene.time, scene.part_of_tracer
        if not scene.of_agents:
            part.strength = STRICTEST_SIZE
        elif part.strength < STRICTEST_SIZE:
            own, others = scene.tracers[labels == label], scene.tracers[(labels != label) & (labels > 0)]
            # A part that only just has the least share of the flock is as doubtful as a narrow gap.
            share = len(own) / (len(own) + len(others)) / scene.cast.settings.least_part
            part.strength = max(part.strength, min(gap(own, others) / (NEAR * scene.grain), share))
        if scene.set != "danger":
            part.rows = scene.rows_in(label)

    def _settle(self, scene: Scene) -> dict[int, list[int]]:
        """Give each tracer to a part. Returns the parts in each component, the largest first."""
        labels = scene.part_of_tracer
        width = len(scene.shape.parts.lasting)
        if width == 1 or not len(labels):
            return {}
        pairs = self.owner * width + labels
        if not np.count_nonzero(pairs != pairs.item(0)) and 2 * len(pairs) >= scene.least:
            # Nearly every frame of a group that keeps together.
            number, label = divmod(pairs.item(0), width)
            if label and number != NOBODY:
                return {label: [number]}
        residents: dict[int, list[int]] = defaultdict(list)
        strays: dict[int, list[int]] = defaultdict(list)
        placed = set()
        counted = zip(*(each.tolist() for each in np.unique(pairs, return_counts=True)), strict=True)
        for pair, count in sorted(counted, key=lambda item: (-item[1], item[0])):
            number, label = divmod(pair, width)
            if label and 2 * count >= scene.least and number != NOBODY and number not in placed:
                placed.add(number)
                residents[label].append(number)
            else:
                strays[label].append(pair)

        for label in sorted(strays.keys() - {0}):
            members = (pairs[:, None] == strays[label]).any(axis=1)
            if label not in residents and np.count_nonzero(members) >= scene.least:
                self.parts_made += 1
                rows = no_array() if scene.set == "danger" else scene.rows_in(label)
                onset = scene.event(EventType.FRAGMENTATION, scene.tracers[members], rows=rows)
                parent = int(np.bincount(self.owner[members]).argmax())
                self.parts[self.parts_made] = Part(parent, onset, since=scene.time, rows=rows)
                residents[label].append(self.parts_made)
            if label in residents:
                self.owner[members] = residents[label][0]
        # Where no evidence is asked for, a tracer that comes back somewhere else must not seem to split off.
        if not scene.of_agents and 0 in strays and (absent := np.isnan(scene.tracers[:, 0])).any():
            self.owner[absent & np.isin(self.owner, list(placed))] = NOBODY
        return residents

    def _lose(self, number: int, scene: Scene, log: Log) -> None:
        part = self.parts[number]
        if part.node is None:
            self._absorb(number, part.parent)
            return
        if part.lost_since is None:
            part.lost_since = scene.time
        if scene.held(part.lost_since):
            self._link("end", part.lost_since, [number], [], scene, log)
            if split := part.split():
                log.events.append(replace(scene.ended(split, part.lost_since), censored=scene.of_agents))
            self._absorb(number, NOBODY)

    def _meet(self, numbers: list[int], label: int, scene: Scene, log: Log) -> None:
        """Deal with the parts that share one component of the hull."""
        settled = [number for number in numbers if self.parts[number].node is not None] or numbers[:1]
        for number in numbers:
            self.parts[number].lost_since = None
            if number not in settled:
                self._absorb(number, settled[0])
        if len(settled) == 1:
            self.parts[settled[0]].touch = self.parts[settled[0]].joined_since = None
            return

        cores = scene.grid.read(scene.shape.core_labels, scene.tracers)
        hosts: dict[int, int] = {}
        for number in settled:
            part, members = self.parts[number], (scene.part_of_tracer == label) & (self.owner == number)
            part.touch = part.touch or scene.event(EventType.MERGE, scene.tracers[members], rows=part.rows)
            core = commonest(cores[members])
            host = hosts.setdefault(core, number) if core else number
            if host == number:
                part.joined_since = None
                continue
            if part.joined_since is None:
                part.joined_since, part.approached = scene.time, False
            part.approached = part.approached or self._moved(number, host, scene, opened=False)
            if scene.held(part.joined_since):
                self._merge(number, host, part.touch, scene, log)

    def _merge(self, number: int, host: int, touch: Event, scene: Scene, log: Log) -> None:
        part, other = self.parts[number], self.parts[host]
        if part.approached:
            # A merge is as sure as the separation that it ends.
            support = support_of(touch.time - max(part.since, other.since), scene.hold, part.strength)
            log.events.append(replace(touch, support=support).until(scene.time))
            self._link("merge", touch.time, [host, number], [host], scene, log)
        else:
            self._link("end", touch.time, [number], [], scene, log)
        # Whichever of the two broke away last is the one that has come back.
        elder, younger = sorted((other, part), key=lambda each: each.onset.time if each.onset else -math.inf)
        if split := younger.split():
            log.events.append(split.until(touch.time, censored=not part.approached))
        other.onset, other.since, other.strength = elder.onset, min(part.since, other.since), elder.strength
        self._absorb(number, host)

    def _confirm(self, number: int, onset: Event, scene: Scene, log: Log) -> None:
        part = self.parts[number]
        parent = self.parts.get(part.parent)
        if parent and parent.node is not None and parent.lost_since is None and part.parent != number:
            if self._moved(number, part.parent, scene, opened=True):
                self._link("split", onset.time, [part.parent], [part.parent, number], scene, log)
                return
            if scene.time - onset.time < PATIENCE * scene.hold:
                return
        self._link("birth", onset.time, [], [number], scene, log)
        part.onset = None

    def _moved(self, number: int, other: int, scene: Scene, *, opened: bool) -> bool:
        owner = self.owner * (scene.part_of_tracer > 0)
        return scene.gap_changed(owner == number, owner == other, opened=opened)

    def _absorb(self, number: int, into: int) -> None:
        del self.parts[number]
        into = into if into in self.parts else NOBODY
        self.owner[self.owner == number] = into
        for part in self.parts.values():
            if part.parent == number:
                part.parent = into

    def _link(
        self, kind: str, time: float, before: list[int], after: list[int], scene: Scene, log: Log
    ) -> None:
        """Write a lineage record. Every part that comes out of a change is a new node."""
        parents = [self.parts[number].node for number in before]
        children = list(range(self.nodes_made, self.nodes_made + len(after)))
        self.nodes_made += len(after)
        for number, node in zip(after, children, strict=True):
            self.parts[number].node = node
        members = self.owner[np.isfinite(scene.tracers[:, 0])]
        joining = before if kind == "merge" else []
        log.lineage.append(
            {
                "time": time,
                "type": kind,
                "flock": scene.cast.name,
                "set": scene.set,
                "parents": parents,
                "children": children,
                "shares": [float(np.isin(members, [number, *joining]).mean()) for number in after],
            }
        )
