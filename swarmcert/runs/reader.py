"""A run folder as xarray, pandas and networkx objects, each read on first use."""

from __future__ import annotations

import io
import json
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np
from numpy.lib.recfunctions import unstructured_to_structured

from swarmcert.certification import Certificate
from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.core.frames import Capture, Frame
from swarmcert.core.text import spreadsheet_safe
from swarmcert.games import Roster
from swarmcert.runs import derived, layout
from swarmcert.runs.arrays import CONTROLS, FRAME_VARIABLES, FrameStore, StoredArrays
from swarmcert.runs.tables import COLUMNS, NAME_COLUMNS, Head, csv_lines
from swarmcert.runs.totals import filled_in
from swarmcert.solver.options import SolverSettings

if TYPE_CHECKING:
    import networkx
    import pandas as pd
    import xarray

    from swarmcert.topology import Sightings

_TABLES = (layout.TOPOLOGY, layout.MEASURES, layout.CAPTURES, layout.HITS, layout.COLLISIONS)
_EVENT_COLUMNS = (
    *("time", "type", "set", "flock", "euler", "holes", "components"),
    *("x", "y", "size", "duration"),
    *("z", "id", "support", "censored", "members"),
)


def open_run(path: str | os.PathLike[str]) -> Run:
    """Open a run folder, finished or not. An unfinished one shows the frames that it has now."""
    folder = Path(path).expanduser()
    summary = layout.find_summary(folder)
    if summary is None:
        problem = f"has no {layout.SUMMARY} that swarmcert can read" if folder.is_dir() else "is not a folder"
        near = [folder.parent, layout.OUTPUTS / folder.stem, *sorted(folder.glob("*"))[:100]]
        example = next((f", such as {path}" for path in near if os.path.isfile(path / layout.SUMMARY)), "")
        raise InputError(
            f"{folder} {problem}; give a folder that `swarmcert run` or `certify` wrote{example}"
        )
    return Run(folder, filled_in(summary))


class Run:
    """What a simulation or a certified recording left on disk. `open_run` makes one."""

    def __init__(self, path: Path, summary: dict[str, Any]) -> None:
        self.path = path
        self.summary = summary

    def __len__(self) -> int:
        return self.summary.get("frames", 0)

    def __bool__(self) -> bool:
        return True

    def __repr__(self) -> str:
        planned = "" if self.complete else f" of {self.summary.get('planned_frames', 0)}, incomplete"
        return f"<Run {str(self.path)!r}: {len(self)} frames{planned}>"

    @property
    def complete(self) -> bool:
        return self.summary["complete"]

    @cached_property
    def roster(self) -> Roster:
        named = self._stream["kind"] == "recording"
        ids = (
            tuple(self._rows("agent", 0, sum(self.summary["roster"]["flock_sizes"])).tolist())
            if named and len(self)
            else None
        )
        return layout.roster_from_table(self.summary["roster"], ids)

    @cached_property
    def solver(self) -> SolverSettings:
        return SolverSettings.from_table(self._stream["settings"]["solver"], layout.SUMMARY)

    @cached_property
    def frames(self) -> xarray.Dataset:
        """Every array of `frames.zarr`, loaded only as it is indexed."""
        import xarray

        from swarmcert.runs.checked_store import CheckedStore

        def read(folder: Path) -> xarray.Dataset:
            store: Any = CheckedStore(folder, read_only=True)
            return xarray.open_zarr(store, chunks=None, consolidated=True, zarr_format=2)

        if self._stream["frames"] == 0:
            # The run may have been killed before its store was made.
            with tempfile.TemporaryDirectory() as empty:
                FrameStore(Path(empty), self.roster).publish()
                return read(Path(empty)).load()
        with layout.reading(self.path / layout.FRAMES):
            finished = {"time": slice(len(self)), "point": slice(self.summary["outline_points"])}
            return read(self.path / layout.FRAMES).isel(finished)

    @cached_property
    def times(self) -> Array:
        return self._rows("time", 0, len(self)).copy() if self._stream["frames"] else np.empty(0)

    def row(self, name: str, index: int) -> Array:
        """One frame of one variable of `frames`. It is fast in sequence, since the last chunk is kept."""
        index = range(len(self))[index]
        row = self._rows(name, index, index + 1)[0]
        return row.astype(np.float64 if row.dtype.kind == "f" else row.dtype)

    def stores(self, name: str) -> bool:
        """Whether `frames` has this variable; some depend on the settings."""
        return len(self) > 0 and name in self._arrays

    def frame(self, index: int) -> Frame:
        index = range(len(self))[index]
        fields: dict[str, Any] = {name: self.row(name, index) for name in FRAME_VARIABLES}
        fields["time"] = float(fields["time"])
        return Frame(**fields, captures=tuple(self._captures_by_frame.get(index, ())))

    def verdicts(self, index: int) -> Array:
        """Codes of `Verdict`, one per agent."""
        return self.row("verdict", index)

    def certificate(self, index: int) -> Certificate:
        from swarmcert.certification.stream import restored

        names = ("verdict", "value", "threat", "bound", "plan", "time_to_act")
        columns = {name: self.row(name, index) for name in names if self.stores(name)}
        if "plan" not in columns:
            columns["manoeuvre"] = unstructured_to_structured(self.row("manoeuvre", index), names=CONTROLS)
        return restored(self.roster, self.frame(index), basis_code=self.row("basis", index), **columns)

    def outline(self, index: int) -> Array:
        """The danger sets' edges as (k, 2) polylines, separated by rows of NaN."""
        index = range(len(self))[index]
        return self._rows("outline", *self._outline_starts[index : index + 2].tolist()).copy()

    @cached_property
    def events(self) -> pd.DataFrame:
        """In order of time; the file has them in the order in which they became certain."""
        import pandas as pd

        events = sorted(self._records(layout.EVENTS), key=lambda event: event["time"])
        columns = dict.fromkeys([*_EVENT_COLUMNS, *(key for event in events for key in event)])
        return pd.DataFrame(events, columns=[name for name in columns if name != "member_ids"])

    def members(self, event: int) -> list[str] | list[int]:
        """The agents that take part in the event with this `id`, as the first set to log it saw them.

        They are a recording's ids, or a simulation's row numbers.
        """
        found = next((each for each in self._records(layout.EVENTS) if each.get("id") == event), {})
        if "member_ids" not in found:
            raise InputError(
                f"{self.path} lists no members for an event {event!r}; give an `id` from its events, "
                "and repeat a run that is older than the column `members`"
            )
        return found["member_ids"]

    @cached_property
    def topology(self) -> pd.DataFrame:
        return self._table(layout.TOPOLOGY)

    @cached_property
    def measures(self) -> pd.DataFrame:
        return self._table(layout.MEASURES)

    @cached_property
    def captures(self) -> pd.DataFrame:
        return self._table(layout.CAPTURES)

    @cached_property
    def hits(self) -> pd.DataFrame:
        """Each time that an agent or a pursuer entered an obstacle."""
        return self._table(layout.HITS)

    @cached_property
    def collisions(self) -> pd.DataFrame:
        """Each time that two agents came nearer than the scenario's `separation`."""
        return self._table(layout.COLLISIONS)

    def table_pieces(self, name: str, rows: int = 20_000) -> Iterator[pd.DataFrame]:
        """A table, such as `measures.csv`, so many rows at a time."""
        if name not in _TABLES:
            raise InputError(f"there is no table {name!r}; use one of {', '.join(_TABLES)}")
        with self._finished(name) as file, self._read_csv(file, name, chunksize=rows) as pieces:
            yield from map(self._named, pieces)

    individuals, pairs = derived.individuals, derived.pairs
    rotation, correlation = derived.rotation, derived.correlation

    @cached_property
    def lineage(self) -> networkx.DiGraph:
        """The splits and merges of the tracked sets."""
        from swarmcert.topology import lineage_graph

        return lineage_graph(self._records(layout.LINEAGE))

    @cached_property
    def sightings(self) -> Sightings:
        """What an observer on the ground would count; `topology.observe` takes another view."""
        from swarmcert.topology import observe

        return observe(self)

    @property
    def _stream(self) -> dict[str, Any]:
        if self.summary["kind"] == "study":
            raise InputError(
                f"{self.path} holds a study, which has no frames; its results are in {layout.SUMMARY} "
                "and the files beside it"
            )
        return self.summary

    @cached_property
    def _arrays(self) -> StoredArrays:
        with layout.reading(self.path / layout.FRAMES):
            return StoredArrays(self.path / layout.FRAMES)

    def _rows(self, name: str, start: int, stop: int) -> Array:
        if name not in self._arrays:
            raise KeyError(name)
        with layout.reading(self.path / layout.FRAMES):
            return self._arrays.rows(name, start, stop)

    @cached_property
    def _outline_starts(self) -> Array:
        return np.concatenate([[0], np.cumsum(self._rows("outline_size", 0, len(self)))])

    @cached_property
    def _captures_by_frame(self) -> dict[int, list[Capture]]:
        captures: dict[int, list[Capture]] = {}
        for row in self.captures.itertuples():
            pursuer = self.roster.pursuers.index(row.pursuer)
            capture = Capture(row.time, row.agent, pursuer, row.x, row.y, row.z)
            captures.setdefault(row.frame, []).append(capture)
        return captures

    @contextmanager
    def _finished(self, name: str) -> Iterator[BinaryIO]:
        """The part of a text file that the summary counts."""
        size = self._stream["files"].get(name, 0)
        if size == 0:
            yield io.BytesIO(csv_lines([COLUMNS[name]] if name in COLUMNS else []))
            return
        with layout.reading(self.path / name), (self.path / name).open("rb") as file:
            # A finished table may since have been saved again, with other line ends.
            found = file.seek(0, os.SEEK_END)
            file.seek(max(found - 1, 0))
            if found < size and file.read() != b"\n":
                raise ValueError(f"it has {found} of {size} bytes")
            file.seek(0)
            yield file if self.complete else io.BufferedReader(Head(file, size))

    def _records(self, name: str) -> list[dict[str, Any]]:
        with self._finished(name) as file:
            return [json.loads(line) for line in file]

    @cached_property
    def _names(self) -> Array:
        return np.array(["", *self.summary["roster"]["flocks"], *self.summary["roster"]["pursuers"]], object)

    def _read_csv(self, file: BinaryIO, name: str, **options: Any) -> Any:
        """Names are read as their places in `_names`, since pandas would take one such as NA for a gap."""
        import pandas as pd

        spellings = str, spreadsheet_safe  # Older folders leave a name such as '=a as it is.
        places = {spell(given): place for spell in spellings for place, given in enumerate(self._names)}
        converters = {column: places.__getitem__ for column in NAME_COLUMNS if column in COLUMNS[name]}
        return pd.read_csv(file, converters=converters, **options)

    def _named(self, table: pd.DataFrame) -> pd.DataFrame:
        columns = [column for column in NAME_COLUMNS if column in table]
        return table.assign(**{column: self._names[table[column].to_numpy(int)] for column in columns})

    def _table(self, name: str) -> pd.DataFrame:
        with self._finished(name) as file:
            return self._named(self._read_csv(file, name))
