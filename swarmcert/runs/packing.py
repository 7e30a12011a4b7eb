"""Frames made ready to append to a run folder: rounded, compressed and formatted, on any worker."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from swarmcert.core.arrays import Array
from swarmcert.games import Roster
from swarmcert.runs import layout
from swarmcert.runs.arrays import compressed, stacked
from swarmcert.runs.compacting import Compactor
from swarmcert.runs.tables import CertificateLines, columns_of, lines_of

Rows: TypeAlias = Mapping[str, Sequence[Mapping[str, Any]]]
"""Rows to append, by the name of their file."""


class Record(NamedTuple):
    """All that one frame adds to the folder."""

    arrays: Mapping[str, Array]
    rows: Rows


class Batch(NamedTuple):
    """The same for consecutive frames, by the name of each variable and file."""

    arrays: Mapping[str, Any]
    """Each along a leading axis of frames, or the bytes of a compressed chunk."""
    lines: Mapping[str, bytes]
    columns: Mapping[str, Sequence[str]]
    counted: Rows
    """The events and incidents among the lines, which the summary counts."""


def is_compact(summary: Mapping[str, Any]) -> bool:
    return summary.get("settings", {}).get("storage") == "compact"


class Packer:
    def __init__(self, roster: Roster, compact: bool = False) -> None:
        self._roster, self._compactor = roster, Compactor(roster) if compact else None
        self._certificate_lines = None if roster.agent_ids is None else CertificateLines(roster)

    def __call__(self, first: int, records: Sequence[Record]) -> Batch:
        """`first` is the number of the first record's frame."""
        frames = [record.arrays for record in records]
        arrays = stacked(list(map(self._compactor, frames)) if self._compactor else frames)
        tables = {name: [row for one in records for row in one.rows[name]] for name in records[0].rows}
        lines = {name: lines_of(name, rows) for name, rows in tables.items()}
        if self._certificate_lines:
            lines[layout.CERTIFICATES] = self._certificate_lines(arrays)
        return Batch(
            arrays | compressed(self._roster, first, arrays, self._compactor is not None),
            lines,
            {name: columns_of(name, tables.get(name, ())) for name in lines},
            {name: rows for name, rows in tables.items() if name not in (layout.TOPOLOGY, layout.MEASURES)},
        )
