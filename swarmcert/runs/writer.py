"""Streaming frames into a run folder, in the background, so that it can be read and resumed at any moment.

Packed batches of frames go to one writing thread, and at most one waits, so memory stays flat. Twice
a second, a batch ends with a new summary. Now and then one also carries a checkpoint: that summary, with the
state of everything that computes frames. Resuming cuts the folder back to the checkpoint.
"""

from __future__ import annotations

import copy
import json
import time
import zipfile
from collections.abc import Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.files import partial_path, plain, replacing
from swarmcert.games import Roster
from swarmcert.runs import layout, totals
from swarmcert.runs.arrays import FrameStore, compressed, stacked
from swarmcert.runs.compacting import Compactor
from swarmcert.runs.tables import CertificateLines, Log, columns_of, lines_of

SECONDS_PER_BATCH = 0.5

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
    """Makes frames ready to append, on any worker: rounded, compressed and formatted."""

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


@dataclass(frozen=True)
class Checkpoint:
    summary: dict[str, Any]
    state: dict[str, Array]


def read_checkpoint(folder: Path) -> Checkpoint | None:
    """The last checkpoint, or None if there is none that the folder's files bear out."""
    try:
        with np.load(folder / layout.CHECKPOINT, allow_pickle=False) as stored:
            state = dict(stored)
        summary = json.loads(state.pop("summary").tobytes())
        whole = all((folder / name).stat().st_size >= size for name, size in summary["files"].items())
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None
    return Checkpoint(summary, state) if whole and (folder / layout.FRAMES).is_dir() else None


class RunWriter:
    """Continues the folder from `summary`. Leaving the `with` block, by any route, saves every frame added.

    `first` is the first batch to come, which names the tables' columns. `timings` is the
    caller's running account, copied into each summary.
    """

    def __init__(
        self,
        folder: Path,
        roster: Roster,
        summary: Mapping[str, Any],
        first: Batch,
        timings: Mapping[str, float],
    ) -> None:
        self._folder, self._timings = folder, timings
        self._summary = copy.deepcopy(dict(summary))
        self._summary.setdefault("start_time", float(first.arrays["time"][0]))
        # The summary goes back first, so that it never counts what is about to be cut off.
        layout.write_summary(folder, self._summary)
        self._store = FrameStore(
            folder / layout.FRAMES,
            roster,
            first.arrays,
            frames=summary["frames"],
            points=summary["outline_points"],
            compact=is_compact(summary),
        )
        self._store.publish()
        self._logs = {
            name: Log(folder / name, summary["files"].get(name, 0), columns)
            for name, columns in first.columns.items()
        }
        self._committed_at = time.monotonic()
        self._thread = ThreadPoolExecutor(1, "run-writer")
        self._job: Future[None] = self._thread.submit(lambda: None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._thread:
            self._job.result()
            if not self._summary["complete"]:
                self._thread.submit(self._commit, dict(self._timings)).result()

    def add(self, batch: Batch, state: Mapping[str, Array] | None = None) -> None:
        """A `state`, from which the frames after these can be computed, is saved as a checkpoint."""
        # This raises the thread's error, such as a full disk, and so nothing is written after a gap.
        self._job.result()
        due = state is not None or time.monotonic() - self._committed_at > SECONDS_PER_BATCH
        self._job = self._thread.submit(self._write, batch, dict(self._timings) if due else None, state)
        if due:
            self._committed_at = time.monotonic()

    def finish(self, last_rows: Rows, notes: Sequence[str] = ()) -> None:
        """`notes` say what was not looked for. A recording adds them to what was understood of it."""
        self._job.result()
        self._add_rows({name: lines_of(name, rows) for name, rows in last_rows.items()}, last_rows)
        self._summary |= {"complete": True, "notes": list(notes)}
        self._summary.get("understood", []).extend(notes)
        self._thread.submit(self._commit, dict(self._timings)).result()
        checkpoint = self._folder / layout.CHECKPOINT
        for path in (checkpoint, partial_path(checkpoint)):
            path.unlink(missing_ok=True)

    def _write(self, batch: Batch, timings: dict[str, float] | None, state: Mapping[str, Any] | None) -> None:
        self._store.append(batch.arrays)
        totals.count_frames(self._summary, batch.arrays)
        self._add_rows(batch.lines, batch.counted)
        if timings is not None:
            self._commit(timings)
        if state is not None:
            summary = np.frombuffer(json.dumps(plain(self._summary)).encode(), np.uint8)
            with replacing(self._folder / layout.CHECKPOINT) as file:
                np.savez(file, summary=summary, **state)

    def _add_rows(self, lines: Mapping[str, bytes], counted: Rows) -> None:
        for name, text in lines.items():
            self._logs[name].write(text)
        totals.count_rows(self._summary, counted)

    def _commit(self, timings: dict[str, float]) -> None:
        self._store.publish()
        self._summary["files"] = {name: log.size for name, log in self._logs.items()}
        self._summary["timings"] = {stage: round(seconds, 3) for stage, seconds in timings.items()}
        layout.write_summary(self._folder, self._summary)
