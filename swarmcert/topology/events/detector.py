"""The interface of every event detector, and the commonest kind of one."""

from dataclasses import dataclass, replace
from typing import ClassVar

from swarmcert.topology.events.scene import Cast, Event, Log, Scene


class Detector:
    """Watches one set of one flock. Name a subclass in `EventType`, and every run has it.

    All that it remembers goes in dataclass fields with defaults, which are saved for resuming.
    """

    sets: ClassVar[tuple[str, ...]] = ("flock",)
    """Each flock gets a detector for each of these."""

    @classmethod
    def wanted(cls, cast: Cast) -> bool:
        """Whether to watch this flock at all."""
        return True

    def update(self, scene: Scene, log: Log) -> None:
        """Take in the next frame, and add to `log` the events that ended in it."""
        raise NotImplementedError

    def finish(self, time: float, log: Log) -> None:
        """Add the events still going on when the run ends at `time`."""


@dataclass
class Episode(Detector):
    """Logs each spell of a condition that has lasted for the hold, once it has been gone for as long."""

    onset: Event | None = None
    confirmed: bool = False
    gone_since: float | None = None

    def observe(self, scene: Scene, now: Event | None, log: Log, *, enough: bool = True) -> None:
        """`now` describes the condition in this frame, if it holds. The event keeps its greatest size."""
        if now:
            if not self.onset:
                self.onset = now
            elif now.size > self.onset.size or now.strength > self.onset.strength:
                size, strength = max(now.size, self.onset.size), max(now.strength, self.onset.strength)
                self.onset = replace(self.onset, size=size, strength=strength)
            self.confirmed |= bool(enough) and scene.held(self.onset.time)
            self.gone_since = None
        elif self.onset:
            if self.gone_since is None:
                self.gone_since = scene.time
            if not self.confirmed or scene.held(self.gone_since):
                if self.confirmed:
                    log.events.append(scene.ended(self.onset, self.gone_since))
                self.onset, self.confirmed, self.gone_since = None, False, None

    def finish(self, time: float, log: Log) -> None:
        if self.onset and self.confirmed:
            end = time if self.gone_since is None else self.gone_since
            log.events.append(self.onset.until(end, censored=self.gone_since is None))
