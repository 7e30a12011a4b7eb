"""Streaming frames into a run folder, in the background, so that it can be read and resumed at any moment.

Frames go to one writing thread in batches, and at most one batch waits, so memory stays flat. Twice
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
from swarmcert.runs.arrays import FrameStore, frames_per_chunk, stacked
from swarmcert.runs.compacting import Compactor
from swarmcert.runs.tables import CertificateLines, Log

SECONDS_PER_BATCH = 0.5

Rows: TypeAlias = Mapping[str, Sequence[Mapping[str, Any]]]
"""Rows to append, by the name of their file."""


class Record(NamedTuple):
    """All that one frame adds to the folder."""

    arrays: Mapping[str, Array]
    rows: Rows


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

    `first` is the first record to come, whose rows name the tables' columns. `timings` is the
    caller's running account, copied into each summary.
    """

    def __init__(
        self,
        folder: Path,
        roster: Roster,
        summary: Mapping[str, Any],
        first: Record,
        timings: Mapping[str, float],
    ) -> None:
        self._folder, self._timings = folder, timings
        self._summary = copy.deepcopy(dict(summary))
        self._summary.setdefault("start_time", float(first.arrays["time"]))
        # The summary goes back first, so that it never counts what is about to be cut off.
        layout.write_summary(folder, self._summary)
        compact = summary.get("settings", {}).get("storage") == "compact"
        self._compactor = Compactor(roster) if compact else None
        self._store = FrameStore(
            folder / layout.FRAMES,
            roster,
            first.arrays,
            frames=summary["frames"],
            points=summary["outline_points"],
            compact=compact,
        )
        self._store.publish()
        self._certificate_lines = None if roster.agent_ids is None else CertificateLines(roster)
        tables = {**first.rows, layout.CERTIFICATES: ()} if self._certificate_lines else first.rows
        self._logs = {
            name: Log(folder / name, summary["files"].get(name, 0), rows[0] if rows else ())
            for name, rows in tables.items()
        }
        self._added, self._batch_size = summary["frames"], frames_per_chunk(roster)
        self._batch: list[Record] = []
        self._committed_at = time.monotonic()
        self._thread = ThreadPoolExecutor(1, "run-writer")
        self._job: Future[None] = self._thread.submit(lambda: None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._thread:
            if not self._summary["complete"]:
                self._send()
            self._job.result()

    def add(self, record: Record) -> None:
        self._batch.append(record)
        self._added += 1
        due = time.monotonic() - self._committed_at > SECONDS_PER_BATCH
        if due or self._added % self._batch_size == 0:
            self._send(commit=due)

    def checkpoint(self, state: Mapping[str, Array]) -> None:
        """Save `state`, from which the frames after those added so far can be computed."""
        self._send(state)

    def finish(self, last_rows: Rows, notes: Sequence[str] = ()) -> None:
        """`notes` say what was not looked for. A recording adds them to what was understood of it."""
        self._send()
        self._job.result()
        self._add_rows(last_rows)
        self._summary |= {"complete": True, "notes": list(notes)}
        self._summary.get("understood", []).extend(notes)
        self._commit(dict(self._timings))
        checkpoint = self._folder / layout.CHECKPOINT
        for path in (checkpoint, partial_path(checkpoint)):
            path.unlink(missing_ok=True)

    def _send(self, state: Mapping[str, Array] | None = None, *, commit: bool = True) -> None:
        # This raises the thread's error, such as a full disk, and so nothing is written after a gap.
        self._job.result()
        batch, self._batch = self._batch, []
        self._job = self._thread.submit(self._write, batch, dict(self._timings) if commit else None, state)
        if commit:
            self._committed_at = time.monotonic()

    def _write(
        self, batch: list[Record], timings: dict[str, float] | None, state: Mapping[str, Any] | None
    ) -> None:
        if batch:
            rows, frames = batch[0].rows, [one.arrays for one in batch]
            self._add_arrays(stacked(list(map(self._compactor, frames)) if self._compactor else frames))
            self._add_rows({name: [row for one in batch for row in one.rows[name]] for name in rows})
        if timings is not None:
            self._commit(timings)
        if state is not None:
            summary = np.frombuffer(json.dumps(plain(self._summary)).encode(), np.uint8)
            with replacing(self._folder / layout.CHECKPOINT) as file:
                np.savez(file, summary=summary, **state)

    def _add_arrays(self, arrays: Mapping[str, Array]) -> None:
        self._store.append(arrays)
        if self._certificate_lines:
            self._logs[layout.CERTIFICATES].write(self._certificate_lines(arrays))
        totals.count_frames(self._summary, arrays)

    def _add_rows(self, tables: Rows) -> None:
        for name, rows in tables.items():
            self._logs[name].add(rows)
        totals.count_rows(self._summary, tables)

    def _commit(self, timings: dict[str, float]) -> None:
        self._store.publish()
        self._summary["files"] = {name: log.size for name, log in self._logs.items()}
        self._summary["timings"] = {stage: round(seconds, 3) for stage, seconds in timings.items()}
        layout.write_summary(self._folder, self._summary)
