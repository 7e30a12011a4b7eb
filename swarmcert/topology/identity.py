"""An `id` for each event, which two sets share when they have seen the same thing.

Places and onsets differ between a view from above and one in space, and the flock moves meanwhile. So
two events are the same when they are of one type, overlap in time, and befall the same agents.
"""

from __future__ import annotations

from dataclasses import dataclass, field

from swarmcert.topology.events.scene import Event
from swarmcert.topology.events.types import EventType

REMEMBERED = 32
"""Events of each flock and type that another set may still claim."""
ALIKE = 0.5
"""The least share of their agents that two views of one event have in common."""
EVEN = 0.8
"""Parts are taken for two halves if the lesser has this share of the other's agents."""


@dataclass
class Sighting:
    id: int
    start: float
    end: float
    members: int
    sets: list[str]


def _likeness(event: Event, seen: Sighting) -> float:
    one, other = event.tracers.bit_count(), seen.members.bit_count()
    shared = (event.tracers & seen.members).bit_count()
    if event.type not in (EventType.FRAGMENTATION, EventType.MERGE):
        # These are the agents round a place, and the sets reach out to different distances.
        return shared / min(one, other)
    # Of two halves, either may be named as the one that left or came.
    if not shared and min(one, other) >= EVEN * max(one, other) and one + other >= EVEN * event.present:
        return ALIKE
    return shared / (one * other) ** 0.5


@dataclass
class Identities:
    """Numbers a run's events from 0."""

    made: int = 0
    recent: dict[str, list[Sighting]] = field(default_factory=dict)

    def of(self, event: Event) -> int:
        if event.tracers:
            end, recent = (
                event.time + event.duration,
                self.recent.setdefault(f"{event.flock}/{event.type}", []),
            )
            others = [
                seen
                for seen in recent
                if event.set not in seen.sets and max(seen.start - end, event.time - seen.end) <= event.hold
            ]
            best = max(others, key=lambda seen: _likeness(event, seen), default=None)
            if best and _likeness(event, best) >= ALIKE:
                best.sets.append(event.set)
                return best.id
            recent.append(Sighting(self.made, event.time, end, event.tracers, [event.set]))
            del recent[:-REMEMBERED]
        self.made += 1
        return self.made - 1
