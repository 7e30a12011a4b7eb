"""Topology as a stream: frames and verdicts in; counts, phases, events and lineage out.

Frames are gauged, then drawn as sets, and the sets are followed. Gauging and following each remember earlier
frames. Drawing, the largest part, does not, so many workers can draw at once.
"""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
from pydantic import TypeAdapter

from swarmcert.certification import Certificate
from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.core.frames import Frame
from swarmcert.core.wording import listed, option
from swarmcert.games import Roster
from swarmcert.topology.events.scene import SMALL_FLOCK, Cast, Log, Record, Scene
from swarmcert.topology.fields.danger import NO_OUTLINE, pursuer_groups
from swarmcert.topology.flock import FlockFollower, FlockHistory
from swarmcert.topology.identity import Identities
from swarmcert.topology.options import TopologySettings
from swarmcert.topology.sets import Gauged, Scales, draw_agents, draw_danger, gauge

if TYPE_CHECKING:
    from swarmcert.solver import ValueFunction

STATE_VERSION = 1
AGENTS_A_BATCH = 36_000
"""Over all its frames. A pursuer counts as 128, and a flock as 256."""


@dataclass(frozen=True)
class TopologyFrame:
    """What one frame adds to a run."""

    rows: list[Record]
    """For each flock and set: time, flock, set, components, holes, euler, phase, cavities."""
    events: list[Record]
    """Those that ended in this frame; their `time` is when they began."""
    outline: Array
    """(k, 2): the danger sets' boundaries, separated by rows of NaN."""
    lineage: list[Record]
    """Records for `lineage_graph`."""


Drawn = tuple[float, list[list[Scene]], Array]
"""One frame's time, each flock's sets, and the outline of the danger."""


@dataclass
class Gauges:
    """What gauging remembers."""

    flocks: list[Scales]
    time: float | None = None

    def state(self) -> dict[str, Array]:
        return {"gauges": np.frombuffer(_GAUGES.dump_json(self), np.uint8)}


@dataclass
class History:
    """What following remembers."""

    flocks: list[FlockHistory]
    time: float | None = None
    identities: Identities = field(default_factory=Identities)

    def state(self) -> dict[str, Array]:
        history = np.frombuffer(_HISTORY.dump_json(self), np.uint8)
        return {"version": np.array(STATE_VERSION), "history": history}


_GAUGES, _HISTORY = TypeAdapter(Gauges), TypeAdapter(History)


class Tracker:
    """Follows every flock's sets: `danger`, `flock`, `safe` and, in three dimensions, `volume`.

    `values[flock][pursuer]` give the danger.
    """

    def __init__(
        self,
        roster: Roster,
        settings: TopologySettings | None = None,
        values: Sequence[Sequence[ValueFunction]] = (),
    ) -> None:
        values = values or [()] * len(roster.flocks)
        if [len(row) for row in values] != [len(roster.pursuers)] * len(roster.flocks):
            raise InputError(
                f"values must hold a value function for each of {len(roster.flocks)} flocks and "
                f"{len(roster.pursuers)} pursuers; give FrameCertifier.values"
            )
        self._roster = roster
        ids = range(roster.agent_count) if roster.agent_ids is None else roster.agent_ids
        members = map(roster.members, range(len(roster.flocks)))
        self._casts = [
            Cast(name, own, ids[own], row, settings or TopologySettings())
            for name, own, row in zip(roster.flocks, members, values, strict=True)
        ]
        reaches = [[value.game.reach for value in row] for row in values]
        self._reaches = np.reshape(reaches, (len(values), len(roster.pursuers))).max(axis=0, initial=0)
        self.gauges = Gauges([Scales() for _ in self._casts])
        self.history = History([FlockHistory.begin(cast) for cast in self._casts])

    def update(self, frame: Frame, certificate: Certificate) -> TopologyFrame:
        """Take in the next frame and its verdicts."""
        return self.batch([frame], [certificate])[0]

    def batch(self, frames: Sequence[Frame], certificates: Sequence[Certificate]) -> list[TopologyFrame]:
        """As `update` on each in turn, but about twice as fast for a small group."""
        if len(frames) != len(certificates):
            raise InputError(f"{len(frames)} frames have {len(certificates)} certificates; give one each")
        wanted = self._roster.agent_count, self._roster.agent_count, len(self._roster.pursuers)
        previous = self.gauges.time
        for frame, certificate in zip(frames, certificates, strict=True):
            given = len(frame.position), len(certificate.verdict), len(frame.pursuer_position)
            if given != wanted:
                raise InputError(f"agents, verdicts and pursuers number {given}; give the roster's {wanted}")
            time = float(frame.time)
            if not math.isfinite(time) or (previous is not None and time <= previous):
                raise InputError(f"a frame at time {time} follows one at {previous}; give frames in order")
            previous = time
        found = []
        for some in self._batches(len(frames)):
            drawn = self.draw(frames[some], self.gauge(self.gauges, frames[some], certificates[some]))
            found += self.follow(self.history, drawn, certificates[some])
        return found

    def _batches(self, frames: int) -> list[slice]:
        weight = self._roster.agent_count + 256 * len(self._casts) + 128 * len(self._reaches)
        size = max(1, AGENTS_A_BATCH // max(weight, 1))
        return [slice(start, start + size) for start in range(0, frames, size)]

    def gauge(
        self, gauges: Gauges, frames: Sequence[Frame], certificates: Sequence[Certificate]
    ) -> list[list[Gauged]]:
        """Each flock in each of the frames that follow those which `gauges` has taken in."""
        found: list[list[Gauged]] = [[] for _ in self._casts]
        for frame, certificate in zip(frames, certificates, strict=True):
            interval = 0.0 if gauges.time is None else float(frame.time) - gauges.time
            gauges.time = float(frame.time)
            for own, cast, scales in zip(found, self._casts, gauges.flocks, strict=True):
                own.append(gauge(cast, scales, frame, certificate, interval))
        return found

    def draw(self, frames: Sequence[Frame], gauged: Sequence[Sequence[Gauged]]) -> list[Drawn]:
        """Each step runs through a batch of frames, which keeps its code in the processor's cache."""
        pursuers = np.empty((len(frames), len(self._reaches), 4))
        pursuers[..., :3] = [frame.pursuer_position for frame in frames]
        pursuers[..., 3] = [frame.pursuer_heading for frame in frames]
        groups = [pursuer_groups(poses, self._reaches) for poses in pursuers]
        scenes: list[list[list[Scene]]] = [[] for _ in frames]
        outlines = [[NO_OUTLINE] for _ in frames]
        for (cast, flock), some in product(zip(self._casts, gauged, strict=True), self._batches(len(frames))):
            agents = [draw_agents(cast, each) for each in flock[some]]
            dangers = draw_danger([own[0] for own in agents], pursuers[some], groups[some])
            for index, (own, (danger, outline)) in enumerate(zip(agents, dangers, strict=True), some.start):
                scenes[index].append([danger, *own])
                outlines[index].append(outline)
        return [
            (float(frame.time), sets, np.concatenate(lines))
            for frame, sets, lines in zip(frames, scenes, outlines, strict=True)
        ]

    def follow(
        self, history: History, drawn: Sequence[Drawn], certificates: Sequence[Certificate]
    ) -> list[TopologyFrame]:
        """Take into `history` the sets of the frames that come next."""
        followers, found = list(map(FlockFollower, self._casts, history.flocks)), []
        for (time, scenes, outline), certificate in zip(drawn, certificates, strict=True):
            history.time, log, rows = time, Log(), []
            for follower, sets in zip(followers, scenes, strict=True):
                rows += follower.update(sets, certificate.threat, log)
            found.append(TopologyFrame(rows, self._records(log, history), outline, log.lineage))
        return found

    def finish(self) -> TopologyFrame:
        """The events still going on, cut off at the last frame. The tracker itself is left as it was."""
        log = Log()
        history = _HISTORY.validate_json(_HISTORY.dump_json(self.history))
        if history.time is not None:
            for follower in map(FlockFollower, self._casts, history.flocks):
                follower.finish(history.time, log)
        return TopologyFrame([], self._records(log, history), NO_OUTLINE, log.lineage)

    def notes(self) -> list[str]:
        """A sentence for each detector that has been left off without the user's asking."""
        flocks = zip(self._roster.flocks, self.history.flocks, strict=True)
        crowded = [name for name, flock in flocks if flock.departures.crowded]
        remedy = option("set", "topology.departures=true")
        note = f"Departures were not sought while over {SMALL_FLOCK} agents of {listed(crowded)} were present"
        return [f"{note} ({remedy} changes this)"] if crowded else []

    def _records(self, log: Log, history: History) -> list[Record]:
        records = []
        for event in sorted(log.events, key=lambda event: event.time):
            if not event.echo:
                cast = self._casts[self._roster.flocks.index(event.flock)]
                number = history.identities.of(event)
                records.append(event.record(cast.ids) | {"id": number})
        return records

    def state(self) -> dict[str, Array]:
        """All that `restore` needs to continue identically."""
        return self.gauges.state() | self.history.state()

    def restore(self, state: Mapping[str, Array]) -> None:
        try:
            if int(state["version"]) != STATE_VERSION:
                raise ValueError(f"version {state['version']}")
            saved = json.loads(np.asarray(state["history"]).tobytes())
            for flock in saved["flocks"]:
                if "onset" in flock["neck"]:  # From before `volume`, when one set had necks.
                    flock["neck"] = {"flock": flock["neck"]}
            history = _HISTORY.validate_python(saved)
            # Older checkpoints keep the gauges among the history.
            apart = json.loads(np.asarray(state["gauges"]).tobytes()) if "gauges" in state else saved
            gauges = _GAUGES.validate_python(apart)
        except (KeyError, TypeError, ValueError) as error:
            cause = str(error).splitlines()[0]
            raise InputError(f"the saved topology cannot be read ({cause}); start the run again") from None
        if _tracer_counts(history) != _tracer_counts(self.history):
            raise InputError("the saved topology is of other flocks or pursuers; give the same roster")
        self.gauges, self.history = gauges, history


def _tracer_counts(history: History) -> list[int]:
    return [len(flock.parts[name].owner) for flock in history.flocks for name in ("danger", "flock")]
