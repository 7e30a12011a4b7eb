"""One flock through time: show its sets to the detectors in each frame, and name the phase."""

from __future__ import annotations

import pkgutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields, make_dataclass
from functools import partial
from types import GenericAlias
from typing import Any, NamedTuple, Self

import numpy as np

from swarmcert.certification import Certificate
from swarmcert.core.arrays import Array
from swarmcert.core.frames import Frame
from swarmcert.topology.events.detector import Detector
from swarmcert.topology.events.scene import SETS, Cast, Log, Record, Scene
from swarmcert.topology.events.types import EventType
from swarmcert.topology.presence import Presence
from swarmcert.topology.sets import Scales, draw_agents, draw_danger
from swarmcert.topology.trail import Trail


def _detectors() -> Iterator[tuple[str, Any, Any]]:
    """A field for each registered detector: itself, or one by set if it watches several."""
    for name in dict.fromkeys(event.detector for event in EventType):
        kind = pkgutil.resolve_name(f"swarmcert.topology.events.{name}")
        if len(kind.sets) == 1:
            yield kind.__name__.lower(), kind, field(default_factory=kind)
        else:
            each = partial(lambda kind: {name: kind() for name in kind.sets}, kind)
            yield kind.__name__.lower(), GenericAlias(dict, (str, kind)), field(default_factory=each)


Detectors: Any = make_dataclass("Detectors", _detectors())


@dataclass
class FlockHistory(Detectors, Scales):
    """All that is remembered about a flock between frames."""

    threatened_at: float | None = None
    presence: Presence = field(default_factory=Presence)
    trail: Trail = field(default_factory=Trail)

    @classmethod
    def begin(cls, cast: Cast) -> Self:
        history = cls()
        history.parts["danger"].owner = np.zeros(len(cast.values), dtype=np.int64)
        history.parts["flock"].owner = np.zeros(cast.tracer_count, dtype=np.int64)
        return history


class Moment(NamedTuple):
    """One frame, and what all flocks share in it."""

    frame: Frame
    certificate: Certificate
    interval: float
    groups: list[list[int]]
    """Of pursuers whose danger may touch."""
    log: Log


class FlockFollower:
    """Carries `history` forward."""

    def __init__(self, cast: Cast, history: FlockHistory) -> None:
        self._cast, self._history = cast, history
        own = [getattr(history, entry.name) for entry in fields(Detectors)]
        several = [each for each in own if isinstance(each, dict)]
        # A checkpoint may be older than one of a detector's sets.
        for each in several:
            kind = type(next(iter(each.values())))
            each |= {name: kind() for name in kind.sets if name not in each}
        watches = [(name, each[name]) for name in SETS for each in several if name in each]
        watches += [(each.sets[0], each) for each in own if not isinstance(each, dict)]
        self._watches: list[tuple[str, Detector]] = [watch for watch in watches if watch[1].wanted(cast)]

    def update(self, moments: Sequence[Moment], pursuers: Array) -> list[tuple[list[Record], Array]]:
        """Take in some frames. Returns, for each, the flock's rows and the outline of its danger.

        Each stage runs through all the frames, which keeps its code in the processor's cache.
        """
        cast, history, found = self._cast, self._history, []
        agents = list(map(self._draw, moments))
        dangers = draw_danger([own[0] for own in agents], pursuers, [each.groups for each in moments])
        for moment, own, (danger, outline) in zip(moments, agents, dangers, strict=True):
            scenes = {scene.set: scene for scene in (danger, *own)}
            history.trail.update(danger.crowd, danger.time, danger.hold)
            for name, detector in self._watches:
                if name in scenes:
                    detector.update(scenes[name], moment.log)
            if np.count_nonzero(moment.certificate.threat[cast.members] >= 0):
                history.threatened_at = danger.time
            phase = self._phase(danger)
            found.append(([_row(scene, phase) for scene in scenes.values()], outline))
        return found

    def _draw(self, moment: Moment) -> list[Scene]:
        cast, history, (frame, certificate, interval, *_) = self._cast, self._history, moment
        scales = history.hold(cast), history.true_spacing
        crowd = history.presence.see(frame, certificate, cast.members, interval, *scales)
        return draw_agents(cast, history, frame, crowd, history.trail, interval)

    def finish(self, time: float, log: Log) -> None:
        for _, detector in self._watches:
            detector.finish(time, log)

    def _phase(self, danger: Scene) -> str:
        history, threatened_at = self._history, self._history.threatened_at
        if history.holes["danger"].any_open(danger):
            return "cordon"
        if history.flash.confirmed:
            return "expansion"
        if history.parts["flock"].count > 1:
            return "fragmentation"
        if threatened_at is None or (threatened_at < danger.time and danger.held(threatened_at)):
            return "cohesion"
        return "evasion"


def _row(scene: Scene, phase: str) -> Record:
    counts = scene.shape.signature
    return {
        "time": scene.time,
        "flock": scene.cast.name,
        "set": scene.set,
        "components": counts.components,
        "holes": counts.holes,
        "euler": counts.euler,
        "phase": phase,
        "cavities": counts.cavities,
    }
