"""What is done to each block of frames: its verdicts, topology and flock measures, packed to store."""

from __future__ import annotations

import copy
from collections.abc import Generator, Sequence
from itertools import chain, count
from typing import TYPE_CHECKING, Any, NamedTuple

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
from swarmcert.runs.packing import Batch, Packer, Record, Rows
from swarmcert.topology import Tracker

if TYPE_CHECKING:
    from swarmcert.topology import TopologyFrame

State = dict[str, dict[str, Array]]
"""For a checkpoint, by the part that it restores."""


def _topology_rows(shapes: TopologyFrame) -> Rows:
    return {layout.TOPOLOGY: shapes.rows, layout.EVENTS: shapes.events, layout.LINEAGE: shapes.lineage}


def _from_columns(kind: type[Frame], columns: Sequence[Any]) -> list[Frame]:
    return list(map(kind, *columns))


class Frames(list[Frame]):
    """Pickled a field at a time, since each small array of its own would cost more than its frame's sums."""

    def __reduce__(self) -> tuple[Any, ...]:
        columns = zip(*(vars(frame).values() for frame in self), strict=True)
        joined = [
            np.array(own) if len(own) > 8 and isinstance(own[0], np.ndarray) else own for own in columns
        ]
        return _from_columns, (type(self[0]), joined)


class Block(NamedTuple):
    """Consecutive frames, from the one numbered `first`."""

    first: int
    frames: Frames
    sightings: Array
    """The certifier's."""
    state: State | None
    """If a checkpoint is to follow these frames: the state of what has seen them so far."""


class Analysed(NamedTuple):
    batch: Batch
    state: State | None
    timings: Stopwatch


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
        return [(self.tracker.gauges, copy.deepcopy(self.measurer)), (self.tracker.history, self.measurer)]

    def __call__(self, block: Block) -> Generator[Any, Any, None]:
        (first, frames, sightings, state), stopwatch = block, Stopwatch()
        with stopwatch.timing("certify"):
            certificates = self.certifier.given(frames, sightings)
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
                    count(first), frames, certificates, shapes, rows
                )
            ]
            batch = self._packer(first, records)
        yield Analysed(batch, state, stopwatch)

    def ending(self, batons: Sequence[Any]) -> tuple[Rows, list[str]]:
        """The events that were still open after the last frame, and notes on what was not looked for."""
        self.tracker.history = batons[-1][0]
        return _topology_rows(self.tracker.finish()), self.tracker.notes()
