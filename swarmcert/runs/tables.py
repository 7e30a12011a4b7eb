"""The run folder's text files. They only grow, so a length in bytes marks any finished state."""

from __future__ import annotations

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.files import plain
from swarmcert.core.text import spreadsheet_safe
from swarmcert.games import Roster
from swarmcert.runs.arrays import CODE_NAMES
from swarmcert.runs.layout import CAPTURES, CERTIFICATES, COLLISIONS, HITS, MEASURES, TOPOLOGY

COLUMNS = {
    TOPOLOGY: ("time", "flock", "set", "components", "holes", "euler", "phase", "cavities"),
    MEASURES: ("time", "flock", "safe", "unsafe", "undetermined", "removed"),
    CAPTURES: ("time", "frame", "agent", "flock", "pursuer", "x", "y", "z"),
    HITS: ("time", "frame", "agent", "flock", "pursuer", "x", "y", "z"),
    COLLISIONS: ("time", "frame", "agent", "other", "x", "y", "z"),
    CERTIFICATES: ("time", "id", "value", "verdict", "basis", "threat"),
}
NAME_COLUMNS = ("flock", "pursuer")


def csv_lines(rows: Iterable[Iterable[Any]]) -> bytes:
    # The writer quotes a cell that holds any part of its line end, and readers end a line at a lone \r too.
    lines: list[str] = []
    csv.writer(SimpleNamespace(write=lines.append), lineterminator="\r\n").writerows(rows)
    return "".join(f"{line[:-2]}\n" for line in lines).encode()


_safe_name = lru_cache(4096)(spreadsheet_safe)


def _cells(column: str, rows: Sequence[Mapping[str, Any]]) -> list[Any]:
    entries = [row.get(column) for row in rows]
    if column in NAME_COLUMNS:
        return list(map(_safe_name, entries))
    return ["" if entry != entry else entry for entry in entries]


def columns_of(name: str, rows: Sequence[Mapping[str, Any]]) -> list[str]:
    return list(dict.fromkeys([*COLUMNS.get(name, ()), *(rows[0] if rows else ())]))


def lines_of(name: str, rows: Sequence[Mapping[str, Any]]) -> bytes:
    """Rows of the CSV or JSON Lines file `name`."""
    if name.endswith(".csv"):
        return csv_lines(zip(*(_cells(column, rows) for column in columns_of(name, rows)), strict=True))
    return "".join(json.dumps(plain(row)) + "\n" for row in rows).encode()


class Log:
    """A CSV or JSON Lines file, continued after its first `size` bytes."""

    def __init__(self, path: Path, size: int, columns: Iterable[str]) -> None:
        self.path, self.size = path, size
        with path.open("a+b") as file:
            file.truncate(size)
        if size == 0 and path.suffix == ".csv":
            self.write(csv_lines([columns]))

    def write(self, lines: bytes) -> None:
        if lines:
            with self.path.open("ab") as file:
                file.write(lines)
            self.size += len(lines)


class Head(io.RawIOBase):
    """The first `size` bytes of an open file."""

    def __init__(self, file: io.BufferedIOBase, size: int) -> None:
        self._file, self._left = file, size

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = self._file.readinto(memoryview(buffer)[: self._left])
        self._left -= count
        return count


class CertificateLines:
    """Rows of `certificates.csv`, formatted by Arrow since there may be tens of millions."""

    def __init__(self, roster: Roster) -> None:
        import pyarrow as pa

        ids = [spreadsheet_safe(name) for name in roster.agent_ids or ()]
        pursuers = [spreadsheet_safe(name) for name in roster.pursuers]
        self._ids, self._pursuers = pa.array(ids, pa.string()), pa.array([*pursuers, None], pa.string())
        self._quoting = "needed" if set("".join(ids + pursuers)) & set(',"\r\n') else "none"

    def __call__(self, arrays: Mapping[str, Array]) -> bytes:
        import pyarrow as pa
        import pyarrow.csv

        frames, agents = arrays["verdict"].shape
        columns = [
            pa.array(np.repeat(arrays["time"], agents)),
            self._ids.take(np.tile(np.arange(agents), frames)),
            pa.array(arrays["value"].astype(np.float32).ravel(), from_pandas=True),
            *(pa.array(CODE_NAMES[name]).take(arrays[name].ravel()) for name in ("verdict", "basis")),
            self._pursuers.take(arrays["threat"].ravel() % len(self._pursuers)),
        ]
        lines = io.BytesIO()
        options = pyarrow.csv.WriteOptions(include_header=False, quoting_style=self._quoting)
        pyarrow.csv.write_csv(pa.table(columns, names=COLUMNS[CERTIFICATES]), lines, options)
        return lines.getvalue()
