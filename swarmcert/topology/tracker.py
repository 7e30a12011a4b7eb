"""Topology as a stream: frames and verdicts in; counts, phases, events and lineage out."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from pydantic import TypeAdapter

from swarmcert.certification import Certificate
from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.core.frames import Frame
from swarmcert.core.wording import listed, option
from swarmcert.games import Roster
from swarmcert.topology.events.scene import SMALL_FLOCK, Cast, Log, Record
from swarmcert.topology.fields.danger import NO_OUTLINE, pursuer_groups
from swarmcert.topology.flock import FlockFollower, FlockHistory, Moment
from swarmcert.topology.identity import Identities
from swarmcert.topology.options import TopologySettings

if TYPE_CHECKING:
    from swarmcert.solver import ValueFunction

STATE_VERSION = 1
AGENTS_A_BATCH = 36_000
"""Over all its frames. A pursuer counts as 128, and a frame as 256."""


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


@dataclass
class _History:
    flocks: list[FlockHistory]
    time: float | None = None
    identities: Identities = field(default_factory=Identities)


_STORED = TypeAdapter(_History)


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
        self._adopt(_History([FlockHistory.begin(cast) for cast in self._casts]))

    def _adopt(self, history: _History) -> None:
        self._history = history
        self._followers = list(map(FlockFollower, self._casts, history.flocks))

    def update(self, frame: Frame, certificate: Certificate) -> TopologyFrame:
        """Take in the next frame and its verdicts."""
        return self.batch([frame], [certificate])[0]

    def batch(self, frames: Sequence[Frame], certificates: Sequence[Certificate]) -> list[TopologyFrame]:
        """As `update` on each in turn, but about twice as fast for a small group."""
        if len(frames) != len(certificates):
            raise InputError(f"{len(frames)} frames have {len(certificates)} certificates; give one each")
        wanted = self._roster.agent_count, self._roster.agent_count, len(self._roster.pursuers)
        previous, intervals = self._history.time, []
        for frame, certificate in zip(frames, certificates, strict=True):
            given = len(frame.position), len(certificate.verdict), len(frame.pursuer_position)
            if given != wanted:
                raise InputError(f"agents, verdicts and pursuers number {given}; give the roster's {wanted}")
            time = float(frame.time)
            if not math.isfinite(time) or (previous is not None and time <= previous):
                raise InputError(f"a frame at time {time} follows one at {previous}; give frames in order")
            intervals.append(0.0 if previous is None else time - previous)
            previous = time
        size = max(1, AGENTS_A_BATCH // (256 + wanted[0] + 128 * wanted[2]))
        pieces = (slice(start, start + size) for start in range(0, len(frames), size))
        return [
            each for some in pieces for each in self._take(frames[some], certificates[some], intervals[some])
        ]

    def _take(
        self, frames: Sequence[Frame], certificates: Sequence[Certificate], intervals: list[float]
    ) -> list[TopologyFrame]:
        pursuers = np.empty((len(frames), len(self._reaches), 4))
        pursuers[..., :3] = [frame.pursuer_position for frame in frames]
        pursuers[..., 3] = [frame.pursuer_heading for frame in frames]
        moments = [
            Moment(frame, certificate, interval, pursuer_groups(poses, self._reaches), Log())
            for frame, certificate, interval, poses in zip(
                frames, certificates, intervals, pursuers, strict=True
            )
        ]
        flocks = [follower.update(moments, pursuers) for follower in self._followers]
        results, history = [], self._history
        for index, moment in enumerate(moments):
            history.time = float(moment.frame.time)
            rows = [row for flock in flocks for row in flock[index][0]]
            outline = np.concatenate([NO_OUTLINE, *[flock[index][1] for flock in flocks]])
            results.append(
                TopologyFrame(rows, self._records(moment.log, history), outline, moment.log.lineage)
            )
        return results

    def finish(self) -> TopologyFrame:
        """The events still going on, cut off at the last frame. The tracker itself is left as it was."""
        log = Log()
        history = _STORED.validate_json(_STORED.dump_json(self._history))
        if history.time is not None:
            for follower in map(FlockFollower, self._casts, history.flocks):
                follower.finish(history.time, log)
        return TopologyFrame([], self._records(log, history), NO_OUTLINE, log.lineage)

    def notes(self) -> list[str]:
        """A sentence for each detector that has been left off without the user's asking."""
        flocks = zip(self._roster.flocks, self._history.flocks, strict=True)
        crowded = [name for name, flock in flocks if flock.departures.crowded]
        remedy = option("set", "topology.departures=true")
        note = f"Departures were not sought while over {SMALL_FLOCK} agents of {listed(crowded)} were present"
        return [f"{note} ({remedy} changes this)"] if crowded else []

    def _records(self, log: Log, history: _History) -> list[Record]:
        records = []
        for event in sorted(log.events, key=lambda event: event.time):
            if not event.echo:
                cast = self._casts[self._roster.flocks.index(event.flock)]
                number = history.identities.of(event)
                records.append(event.record(cast.ids) | {"id": number})
        return records

    def state(self) -> dict[str, Array]:
        """All that `restore` needs to continue identically."""
        history = np.frombuffer(_STORED.dump_json(self._history), dtype=np.uint8)
        return {"version": np.array(STATE_VERSION), "history": history}

    def restore(self, state: Mapping[str, Array]) -> None:
        try:
            if int(state["version"]) != STATE_VERSION:
                raise ValueError(f"version {state['version']}")
            saved = json.loads(np.asarray(state["history"]).tobytes())
            for flock in saved["flocks"]:
                if "onset" in flock["neck"]:  # From before `volume`, when one set had necks.
                    flock["neck"] = {"flock": flock["neck"]}
            history = _STORED.validate_python(saved)
        except (KeyError, TypeError, ValueError) as error:
            cause = str(error).splitlines()[0]
            raise InputError(f"the saved topology cannot be read ({cause}); start the run again") from None
        if _tracer_counts(history) != _tracer_counts(self._history):
            raise InputError("the saved topology is of other flocks or pursuers; give the same roster")
        self._adopt(history)


def _tracer_counts(history: _History) -> list[int]:
    return [len(flock.parts[name].owner) for flock in history.flocks for name in ("danger", "flock")]
