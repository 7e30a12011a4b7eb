"""Single agents that leave the interaction graph, which a density field is too coarse to show.

Each agent is linked to its seven nearest, but only within a gap set by the flock's own spacing:
without that limit a lone bird still has seven nearest, however far it flies. It has left when the
graph no longer joins it to any part of the flock, and is back when somewhat shorter links do.
It must have been seen to go: one that comes into view alone has left nobody.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.measures.components import components
from swarmcert.measures.neighbours import median, neighbour_graph
from swarmcert.topology.events.detector import Detector, Episode
from swarmcert.topology.events.scene import SMALL_FLOCK, Cast, Event, Log, Scene
from swarmcert.topology.events.types import EventType
from swarmcert.topology.trail import gap, widened

MEMORY = 20
"""The spacing is averaged over this many holds."""


def _cut_off(distance: Array, neighbour: Array, link: float, least: int) -> Array:
    """Whether each agent is in a group of fewer than `least`, while some group is larger."""
    group = components(neighbour, distance <= link)
    sizes = np.bincount(group)
    return sizes[group] < min(least, sizes.max())


def _seen_to_leave(row: int, flock: Array, link: float, since: float, scene: Scene) -> bool:
    """Whether an agent was close to some of the rows `flock` before `since`, and has left those."""
    traced, now = scene.crowd.traced, scene.crowd.sighted
    own, others = traced == row, np.isin(traced, flock)
    if not own.any():  # In a flock too large to trace everyone, it is enough that it is cut off.
        return True
    for snapshot in scene.trail.snapshots:
        both = np.isfinite(snapshot.sighted.sum(axis=1) + now.sum(axis=1))
        before, after = (gap(at[own & both], at[others & both]) for at in (snapshot.sighted, now))
        if snapshot.time < since and widened(before, after, link, link / 2):
            return True
    return False


@dataclass
class Departures(Detector):
    """Who is away from one flock, by row in the flock."""

    spacing: float = 0.0
    away: dict[int, Episode] = field(default_factory=dict)
    crowded: bool = False
    """Whether some frame had too many agents to look."""

    @classmethod
    def wanted(cls, cast: Cast) -> bool:
        return cast.settings.departures is not False

    def update(self, scene: Scene, log: Log) -> None:
        settings, successor = scene.cast.settings, scene.crowd.successor
        if successor is not None:
            self.away = {successor.item(row): absence for row, absence in self.away.items()}
        crowded = scene.crowd.present > SMALL_FLOCK and not settings.departures
        self.crowded |= crowded
        gone = {} if crowded else self._look(scene)
        for row in sorted(gone.keys() | self.away.keys()):
            absence = self.away.setdefault(row, Episode())
            now, evident = gone.get(row, (None, False))
            absence.observe(scene, now, log, enough=evident)
            if not absence.onset:
                del self.away[row]

    def _look(self, scene: Scene) -> dict[int, tuple[Event, bool]]:
        """For each agent that is away: its event, and whether it was seen to leave."""
        rows = np.flatnonzero(np.isfinite(scene.position.sum(axis=1)))
        if len(rows) < 3:
            return {}
        settings, seen = scene.cast.settings, scene.position.take(rows, axis=0)
        least = scene.cast.least(len(rows))
        neighbour, squared = neighbour_graph(seen)
        distance = np.sqrt(squared)
        nearest = distance[:, 0]
        if np.count_nonzero(nearest) < len(nearest):
            nearest = np.where(distance > 0, distance, np.inf).min(axis=1)
        spacing = median(nearest)
        if spacing < math.inf:
            weight = scene.interval / (scene.interval + MEMORY * scene.hold) if self.spacing else 1.0
            self.spacing += weight * (spacing - self.spacing)
        link = settings.link_distance or settings.departure_gap * self.spacing
        # If everyone has enough neighbours in reach to make a part, nobody has left.
        linked = least - 1 <= distance.shape[1] and distance[:, least - 2].max() <= link
        if not link or (linked and not self.away):
            return {}

        left, gone = _cut_off(distance, neighbour, link, least), {}
        out = _cut_off(distance, neighbour, link * (0.8 if settings.link_distance else 0.5), least) | left
        for index in np.flatnonzero(out).tolist():
            row = rows.item(index)
            absence = self.away.get(row) or Episode()
            if left[index] or absence.confirmed:
                apart = float(np.linalg.norm(seen[~left & (rows != row)] - seen[index], axis=1).min())
                now = scene.event(EventType.DEPARTURE, seen[index, None], apart, rows[index, None])
                now = replace(now, agent=str(scene.cast.ids[row]), strength=apart / link)
                since = (absence.onset or now).time
                gone[row] = now, absence.confirmed or _seen_to_leave(row, rows[~left], link, since, scene)
        return gone

    def finish(self, time: float, log: Log) -> None:
        for absence in self.away.values():
            absence.finish(time, log)
