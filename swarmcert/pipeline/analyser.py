"""A record for each frame: its verdicts, its topology and its flock measures."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import count
from typing import TYPE_CHECKING, Any, NamedTuple

from swarmcert.certification import Certificate, FrameCertifier
from swarmcert.config.scenario import Analysis
from swarmcert.core.arrays import Array
from swarmcert.core.frames import Frame
from swarmcert.core.progress import Stopwatch
from swarmcert.games import Roster
from swarmcert.measures import Measurer
from swarmcert.pipeline.tallies import Tallies
from swarmcert.runs import layout
from swarmcert.runs.arrays import frame_arrays
from swarmcert.runs.writer import Record, Rows
from swarmcert.topology import Tracker

if TYPE_CHECKING:
    from swarmcert.topology import TopologyFrame


def _topology_rows(shapes: TopologyFrame) -> Rows:
    return {layout.TOPOLOGY: shapes.rows, layout.EVENTS: shapes.events, layout.LINEAGE: shapes.lineage}


class Block(NamedTuple):
    """Consecutive frames, from the one numbered `first`."""

    first: int
    frames: Sequence[Frame]
    state: dict[str, dict[str, Array]] | None = None
    """For a checkpoint after these frames. Each stage adds its own, so that none waits for the others."""
    certificates: Sequence[Certificate] = ()
    records: Sequence[Record] = ()


class Analyser:
    def __init__(self, roster: Roster, settings: Analysis, stopwatch: Stopwatch) -> None:
        self._roster, self._stopwatch = roster, stopwatch
        self._tallies = Tallies(roster, separated=getattr(settings, "separation", None) is not None)
        with stopwatch.timing("solve"):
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

    def certify(self, block: Block) -> Block:
        with self._stopwatch.timing("certify"):
            certificates = self.certifier.batch(block.frames)
        state = block.state and block.state | {"certifier": self.certifier.state()}
        return block._replace(certificates=certificates, state=state)

    def record(self, block: Block) -> Block:
        first, frames, state, certificates, _ = block
        certified = list(zip(frames, certificates, strict=True))
        with self._stopwatch.timing("topology"):
            shapes = self.tracker.batch(frames, certificates)
        with self._stopwatch.timing("measures"):
            measures = [self._measure(*pair) for pair in certified]
        records = [
            Record(
                frame_arrays(*pair, shape.outline),
                {**_topology_rows(shape), layout.MEASURES: rows, **self._tallies.incidents(index, pair[0])},
            )
            for index, pair, shape, rows in zip(count(first), certified, shapes, measures, strict=False)
        ]
        state = state and state | {"tracker": self.tracker.state(), "measurer": self.measurer.state()}
        return Block(first, (), state, records=records)

    def last_rows(self) -> Rows:
        """The events that were still open after the last frame."""
        return _topology_rows(self.tracker.finish())

    def _measure(self, frame: Frame, certificate: Certificate) -> list[dict[str, Any]]:
        rows = self._tallies.counts(frame, certificate)
        for flock, (row, members) in enumerate(zip(rows, self._tallies.members, strict=True)):
            row |= self.measurer(flock, row["time"], frame.position[members], frame.velocity[members])
        return rows
