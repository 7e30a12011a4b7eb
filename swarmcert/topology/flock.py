"""One flock through time: show its sets to the detectors in each frame, and name the phase."""

from __future__ import annotations

import pkgutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields, make_dataclass
from functools import partial
from types import GenericAlias
from typing import Any, Self

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.topology.events.detector import Detector
from swarmcert.topology.events.scene import SETS, Cast, Log, Record, Scene
from swarmcert.topology.events.types import EventType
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
class FlockHistory(Detectors):
    """All that following a flock remembers between frames."""

    threatened_at: float | None = None
    sets_alike: bool = True
    """Whether `flock` and `safe` had the same counts in the last frame."""
    trail: Trail = field(default_factory=Trail)

    @classmethod
    def begin(cls, cast: Cast) -> Self:
        history = cls()
        history.parts["danger"].owner = np.zeros(len(cast.values), dtype=np.int64)
        history.parts["flock"].owner = np.zeros(cast.tracer_count, dtype=np.int64)
        return history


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

    def update(self, drawn: Sequence[Scene], threat: Array, log: Log) -> list[Record]:
        """Take in the next frame's sets, `danger` first, and everyone's `threat`. Returns its rows."""
        history, (danger, flock, safe, *_) = self._history, drawn
        alike = flock.shape.signature == safe.shape.signature
        safe.echo, history.sets_alike = alike and history.sets_alike, alike
        history.trail.update(danger.crowd, danger.time, danger.hold)
        scenes = {}
        for scene in drawn:
            scene.trail, scenes[scene.set] = history.trail, scene
        for name, detector in self._watches:
            if name in scenes:
                detector.update(scenes[name], log)
        if np.count_nonzero(threat[self._cast.members] >= 0):
            history.threatened_at = danger.time
        phase = self._phase(danger)
        return [_row(scene, phase) for scene in drawn]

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
