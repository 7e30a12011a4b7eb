"""What is done to each block of frames: its verdicts, topology and flock measures, packed to store."""

from __future__ import annotations

import copy
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from itertools import chain, count
from typing import TYPE_CHECKING, Any

import numpy as np

from swarmcert.certification import FrameCertifier
from swarmcert.config.scenario import Analysis
from swarmcert.core.arrays import Array
from swarmcert.core.background import await_compiler
from swarmcert.core.frames import Frame
from swarmcert.core.progress import Stopwatch
from swarmcert.games import Roster
from swarmcert.measures.flock import Measurer, quick_measures
from swarmcert.pipeline import warming
from swarmcert.pipeline.tallies import Tallies
from swarmcert.runs import layout
from swarmcert.runs.arrays import frame_arrays
from swarmcert.runs.writer import Packer, Record, Rows
from swarmcert.topology import Tracker

if TYPE_CHECKING:
    from swarmcert.topology import TopologyFrame

State = dict[str, dict[str, Array]]
"""For a checkpoint, by the part that it restores."""


def _topology_rows(shapes: TopologyFrame) -> Rows:
    return {layout.TOPOLOGY: shapes.rows, layout.EVENTS: shapes.events, layout.LINEAGE: shapes.lineage}


@dataclass
class Block:
    """Consecutive frames, from the one numbered `first`."""

    first: int
    frames: Sequence[Frame]
    sightings: Array
    """The certifier's."""
    state: State | None = None
    """If a checkpoint is to follow these frames: the state of what has seen them so far."""

    def __len__(self) -> int:
        return len(self.frames)

    def __getstate__(self) -> dict[str, Any]:
        """Many frames travel a field at a time, since each array, however small, is slow to pickle."""
        fields = zip(*(vars(frame).values() for frame in self.frames), strict=True)
        joined = [np.array(own) if len(own) > 8 and isinstance(own[0], np.ndarray) else own for own in fields]
        return vars(self) | {"frames": [type(self.frames[0]), *joined]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, frames=list(map(*state["frames"])))


class Analyser:
    """The work of a `Relay`. What it remembers of earlier frames is all in the batons."""

    def __init__(self, roster: Roster, settings: Analysis, compact: bool) -> None:
        self._roster, self._packer = roster, Packer(roster, compact)
        self._tallies = Tallies(roster, separated=getattr(settings, "separation", None) is not None)
        self.certifier = FrameCertifier(roster, settings.solver, **settings.certify.model_dump())
        self.measurer = Measurer(
            roster.flock_sizes, settings.topology.measure_every, settings.topology.link_distance
        )
        self.tracker = Tracker(roster, settings.topology, self.certifier.values)

    def solver_summary(self) -> dict[str, Any]:
        roster, solved = self._roster, self.certifier.solved
        distinct = len({game for games in roster.games for game in games})
        margins = [
            {"flock": flock, "pursuer": pursuer, "safe": value.safe_margin, "unsafe": value.unsafe_margin}
            for flock, values in zip(roster.flocks, self.certifier.values, strict=True)
            for pursuer, value in zip(roster.pursuers, values, strict=True)
        ]
        return {
            "games": {"distinct": distinct, "solved": solved, "cached": distinct - solved},
            "margins": margins,
        }

    def first_batons(self) -> list[Any]:
        """A second measurer runs ahead of the first, only to say which frames are measured in full."""
        return [copy.deepcopy((part, self.measurer)) for part in (self.tracker.gauges, self.tracker.history)]

    def __call__(self, block: Block) -> Generator[Any, Any, None]:
        """Its result is the batch to store, the state for a checkpoint, and the seconds of each stage."""
        frames, state, stopwatch = block.frames, block.state, Stopwatch()
        with stopwatch.timing("certify"):
            certificates = self.certifier.given(frames, block.sightings)
            if not self._roster.has_threats:
                certificates = [one.withheld() for one in certificates]
        await_compiler(warming.__name__)
        # An entry for each flock, frame after frame.
        members = list(enumerate(self._tallies.members))
        flocks = [
            (flock, one.time, one.position[own], one.velocity[own])
            for one in frames
            for flock, own in members
        ]
        with stopwatch.timing("measures"):
            quick = [quick_measures(position, velocity) for _, _, position, velocity in flocks]

        gauges, ahead = yield
        with stopwatch.timing("follow"):
            gauged = self.tracker.gauge(gauges, frames, certificates)
            due = [ahead.due(flock[0], own["count"]) for flock, own in zip(flocks, quick, strict=True)]
            state = state and state | {"tracker": gauges.state()}
        yield gauges, ahead

        with stopwatch.timing("topology"):
            drawn = self.tracker.draw(frames, gauged)
        with stopwatch.timing("measures"):
            slow = [
                self.measurer.slow(*flock[2:], own) if wanted else None
                for flock, own, wanted in zip(flocks, quick, due, strict=True)
            ]
            rows = list(map(self._tallies.counts, frames, certificates))

        history, measurer = yield
        with stopwatch.timing("follow"):
            shapes = self.tracker.follow(history, drawn, certificates)
            for row, (flock, *_), own, full in zip(chain(*rows), flocks, quick, slow, strict=True):
                measurer.due(flock, own["count"])
                row |= measurer.hold(flock, row["time"], own, full)
            if state:
                state |= {"tracker": state["tracker"] | history.state(), "measurer": measurer.state()}
        yield history, measurer

        with stopwatch.timing("write"):
            records = [
                Record(
                    frame_arrays(frame, certificate, shape.outline),
                    {**_topology_rows(shape), layout.MEASURES: own, **self._tallies.incidents(index, frame)},
                )
                for index, frame, certificate, shape, own in zip(
                    count(block.first), frames, certificates, shapes, rows
                )
            ]
            batch = self._packer(block.first, records)
        yield batch, state, stopwatch

    def ending(self, last_baton: Any) -> tuple[Rows, list[str]]:
        """The events that were still open after the last frame, and notes on what was not looked for."""
        self.tracker.history = last_baton[0]
        return _topology_rows(self.tracker.finish()), self.tracker.notes()
