"""`frames.zarr`: arrays that grow along time, in Zarr's format 2, which most tools read.

Chunks are written first, and the new lengths are then published together in the consolidated
metadata. The zarr library resizes one array at a time, so a kill would leave unequal lengths,
which xarray refuses; hence it only reads here.
"""

from __future__ import annotations

import json
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import Blosc

from swarmcert.certification import Basis, Certificate, Verdict
from swarmcert.certification.certificate import MANOEUVRE
from swarmcert.core.arrays import Array
from swarmcert.core.files import replacing
from swarmcert.core.frames import Frame
from swarmcert.games import Roster
from swarmcert.runs.layout import reading

CONTROLS = MANOEUVRE
PLAN_ENTRIES = ("first_0", "first_1", "first_2", "switch_time", "then_0", "then_1", "then_2")

# States and plans keep every bit: the audit replays what was certified, and map coordinates run to 1e7.
FRAME_VARIABLES = {
    "time": ((), "<f8"),
    "position": (("agent", "axis"), "<f8"),
    "velocity": (("agent", "axis"), "<f4"),
    "heading": (("agent",), "<f8"),
    "turn_rate": (("agent",), "<f4"),
    "removed": (("agent",), "|b1"),
    "pursuer_position": (("pursuer", "axis"), "<f8"),
    "pursuer_velocity": (("pursuer", "axis"), "<f4"),
    "pursuer_heading": (("pursuer",), "<f8"),
}
VARIABLES = {
    **FRAME_VARIABLES,
    "value": (("agent",), "<f4"),
    "verdict": (("agent",), "|i1"),
    "basis": (("agent",), "|i1"),
    "threat": (("agent",), "<i4"),
    "bound": (("agent",), "<f4"),
    "plan": (("agent", "plan_entry"), "<f8"),
    "manoeuvre": (("agent", "control"), "<f4"),
    "outline_size": ((), "<i8"),
}
SHIELD_FLAGS = ("intervened", "guaranteed")
OPTIONAL_VARIABLES = {"time_to_act": (("agent",), "<f4"), **dict.fromkeys(SHIELD_FLAGS, (("agent",), "|b1"))}
CODE_NAMES = {"verdict": [verdict.name for verdict in Verdict], "basis": [basis.value for basis in Basis]}

# Plans repeat as whole rows, which shuffling their bytes would hide.
_UNSHUFFLED = ("plan", "manoeuvre")
_AGENT_FRAMES_PER_CHUNK = 1 << 17
_POINTS_PER_CHUNK = 1 << 15
_LEAST_POSITIVE = float(np.finfo(np.float32).tiny)


def frames_per_chunk(roster: Roster) -> int:
    return int(np.clip(_AGENT_FRAMES_PER_CHUNK // (roster.agent_count + len(roster.pursuers) + 1), 1, 2048))


def _frames_together(roster: Roster) -> int:
    """How many chunks of the agents' variables go with one of the others."""
    return max(1, min(roster.agent_count // (len(roster.pursuers) + 1), 256 // frames_per_chunk(roster)))


def frame_arrays(frame: Frame, certificate: Certificate, outline: Array) -> dict[str, Any]:
    """What one frame stores. They are no copies, so nothing may change them before they are written."""
    arrays = {name: getattr(frame, name) for name in FRAME_VARIABLES}
    arrays.update(
        value=certificate.value,
        verdict=certificate.verdict,
        basis=certificate.basis_code,
        threat=certificate.threat,
        bound=certificate.bound,
        plan=certificate.plan,
        manoeuvre=certificate.manoeuvre.view(np.float64).reshape(-1, len(CONTROLS)),
        outline_size=len(outline),
        outline=outline,
    )
    if certificate.time_to_act is not None:
        arrays["time_to_act"] = certificate.time_to_act
    if getattr(frame, "guaranteed", None) is not None:
        arrays.update({name: getattr(frame, name) for name in SHIELD_FLAGS})
    return arrays


def stacked(frames: Sequence[Mapping[str, Any]]) -> dict[str, Array]:
    """The `frame_arrays` of consecutive frames, each along a leading axis to append along."""

    def stack(name: str) -> Array:
        return (
            np.asarray(frames[0][name])[None] if len(frames) == 1 else np.array([one[name] for one in frames])
        )

    arrays = {name: stack(name) for name in frames[0] if name != "outline"}
    arrays["outline"] = np.concatenate([np.reshape(one["outline"], (-1, 2)) for one in frames])
    # A proof must not be rounded away.
    bound = arrays["bound"]
    arrays["bound"] = np.where((bound > 0) & (bound < _LEAST_POSITIVE), _LEAST_POSITIVE, bound)
    return arrays


def _variables(roster: Roster, names: Collection[str]) -> dict[str, tuple[tuple[str, ...], str]]:
    """The dimensions and the type of each. Of the optional ones, those among `names`."""
    variables: dict[str, Any] = VARIABLES | {
        name: kind for name, kind in OPTIONAL_VARIABLES.items() if name in names
    }
    chasers = [game.pursuer for games in roster.games[:1] for game in games]
    for name, models in (("velocity", roster.vehicles), ("pursuer_velocity", chasers)):
        if not all(model.steers_by_pose for model in models):
            variables[name] = variables[name][0], "<f8"
    return variables


def _codec(name: str, compact: bool) -> Blosc:
    shuffle = Blosc.NOSHUFFLE if name in _UNSHUFFLED else Blosc.SHUFFLE
    return Blosc("zstd", 1, shuffle, 1 << 20) if compact else Blosc("lz4", 3, shuffle)


def compressed(roster: Roster, first: int, arrays: Mapping[str, Array], compact: bool) -> dict[str, bytes]:
    """The bulky ones of `stacked` arrays as chunks, if their frames, from number `first`, fill one."""
    size = frames_per_chunk(roster)
    if first % size or len(arrays["time"]) != size or not roster.agent_count:
        return {}
    # On the main thread Blosc would start more, and the order of its bytes would vary.
    with ThreadPoolExecutor(1) as thread:
        return {
            name: thread.submit(
                _codec(name, compact).encode, np.ascontiguousarray(arrays[name], dtype)
            ).result()
            for name, (dimensions, dtype) in _variables(roster, arrays).items()
            if "agent" in dimensions and np.dtype(dtype).itemsize > 1
        }


def read_chunk(chunk: Path, dtype: Any, shape: Sequence[int]) -> Array:
    with reading(chunk):
        packed = chunk.read_bytes()
        # Blosc trusts the length in its header, and would read past the end of a file that was cut short.
        if len(packed) < 16 or int.from_bytes(packed[12:16], "little") != len(packed):
            raise ValueError("it is not as long as it says")
        return np.frombuffer(Blosc().decode(packed), dtype).reshape(shape)


class _GrowingArray:
    """Rows collect in the last chunk, which is rewritten until it is full."""

    def __init__(
        self, folder: Path, dimensions: tuple[str, ...], chunk: tuple[int, ...], dtype: str, compact: bool
    ) -> None:
        self.folder, self.dimensions = folder, dimensions
        self._codec = _codec(folder.name, compact)
        self.length = self._flushed = 0
        self._chunk = np.zeros(chunk, dtype)

    def _chunk_path(self, row: int) -> Path:
        return self.folder / (str(row // len(self._chunk)) + ".0" * (self._chunk.ndim - 1))

    def continue_from(self, length: int) -> None:
        self.length = self._flushed = length
        if length % len(self._chunk) and self._chunk.size:
            self._chunk[:] = read_chunk(self._chunk_path(length), self._chunk.dtype, self._chunk.shape)

    def append(self, rows: Array | bytes) -> None:
        """Bytes are a whole chunk, compressed."""
        if isinstance(rows, bytes):
            with replacing(self._chunk_path(self.length)) as file:
                file.write(rows)
            self.length = self._flushed = self.length + len(self._chunk)
            return
        while len(rows):
            start = self.length % len(self._chunk)
            count = min(len(rows), len(self._chunk) - start)
            self._chunk[start : start + count], rows = rows[:count], rows[count:]
            self.length += count
            if start + count == len(self._chunk):
                self.flush()

    def flush(self) -> None:
        if self.length > self._flushed and self._chunk.size:
            self._chunk[(self.length - 1) % len(self._chunk) + 1 :].view(np.uint8)[...] = 0
            with replacing(self._chunk_path(self.length - 1)) as file:
                file.write(self._codec.encode(self._chunk))
        self._flushed = self.length

    def metadata(self) -> dict[str, Any]:
        attributes: dict[str, Any] = {"_ARRAY_DIMENSIONS": self.dimensions}
        if names := CODE_NAMES.get(self.folder.name):
            attributes |= {"flag_values": list(range(len(names))), "flag_meanings": " ".join(names)}
        layout = {
            "zarr_format": 2,
            "shape": [self.length, *self._chunk.shape[1:]],
            "chunks": [max(size, 1) for size in self._chunk.shape],
            "dtype": self._chunk.dtype.str,
            "compressor": self._codec.get_config(),
            "fill_value": None,
            "filters": None,
            "order": "C",
        }
        return {f"{self.folder.name}/.zarray": layout, f"{self.folder.name}/.zattrs": attributes}


class FrameStore:
    """Appends to `frames.zarr`, after its first `frames` frames and `points` outline points.

    Of the optional variables, it holds those among `names`.
    """

    def __init__(
        self,
        folder: Path,
        roster: Roster,
        names: Collection[str] = (),
        *,
        frames: int = 0,
        points: int = 0,
        compact: bool = False,
    ) -> None:
        self._folder, self._compact = folder, compact
        self._published: dict[str, Any] = {}
        ids = roster.agent_ids
        labels: dict[str, Array] = {
            "agent": np.arange(roster.agent_count) if ids is None else np.array(ids, str),
            "flock": np.repeat(np.array(roster.flocks, str), np.array(roster.flock_sizes, int)),
            "pursuer": np.array(roster.pursuers, str),
            "axis": np.array(["x", "y", "z"]),
            "plane": np.array(["x", "y"]),
            "control": np.array(CONTROLS),
            "plan_entry": np.array(PLAN_ENTRIES),
        }
        self._arrays: dict[str, _GrowingArray] = {}
        for name, label in labels.items():
            dimension = "agent" if name == "flock" else name
            self._add(name, (dimension,), (max(len(label), 1),), label.dtype.str).append(label)
        for name, (dimensions, dtype) in _variables(roster, names).items():
            # Or a great flock would give each frame's time a file of its own.
            length = frames_per_chunk(roster) * (1 if "agent" in dimensions else _frames_together(roster))
            chunk = (length, *(len(labels[dimension]) for dimension in dimensions))
            self._add(name, ("time", *dimensions), chunk, dtype).continue_from(frames)
        self._add("outline", ("point", "plane"), (_POINTS_PER_CHUNK, 2), "<f8").continue_from(points)

    def _add(
        self, name: str, dimensions: tuple[str, ...], chunk: tuple[int, ...], dtype: str
    ) -> _GrowingArray:
        (self._folder / name).mkdir(parents=True, exist_ok=True)
        self._arrays[name] = _GrowingArray(self._folder / name, dimensions, chunk, dtype, self._compact)
        return self._arrays[name]

    def append(self, arrays: Mapping[str, Array | bytes]) -> None:
        for name, rows in arrays.items():
            self._arrays[name].append(rows)

    def publish(self) -> None:
        """Make everything appended so far visible to readers."""
        metadata: dict[str, Any] = {".zgroup": {"zarr_format": 2}, ".zattrs": {"coordinates": "flock"}}
        for array in self._arrays.values():
            array.flush()
            metadata |= array.metadata()
        consolidated = {"zarr_consolidated_format": 1, "metadata": metadata}
        for key, table in {**metadata, ".zmetadata": consolidated}.items():
            if self._published.get(key) != table:
                with replacing(self._folder / key) as file:
                    file.write(json.dumps(table).encode())
                self._published[key] = table


class StoredArrays:
    """Reads whole chunks of `frames.zarr`, which spares loading xarray and zarr."""

    def __init__(self, folder: Path) -> None:
        metadata = json.loads((folder / ".zmetadata").read_bytes())["metadata"]
        self._folder = folder
        self._layouts = {
            key.partition("/")[0]: table for key, table in metadata.items() if key.endswith("/.zarray")
        }
        self._last: dict[str, tuple[int, Array]] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._layouts

    def rows(self, name: str, start: int, stop: int) -> Array:
        """It is fast in sequence, since the last chunk is kept. The result must not be changed."""
        layout = self._layouts[name]
        size, shape = layout["chunks"][0], layout["shape"][1:]
        if start == stop or 0 in shape:
            return np.empty((stop - start, *shape), layout["dtype"])
        pieces = [
            self._chunk(name, first // size)[max(start - first, 0) : stop - first]
            for first in range(start - start % size, stop, size)
        ]
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    def _chunk(self, name: str, number: int) -> Array:
        last, layout = self._last.get(name), self._layouts[name]
        if last is None or last[0] != number:
            path = self._folder / name / f"{number}{'.0' * (len(layout['shape']) - 1)}"
            self._last[name] = last = number, read_chunk(path, layout["dtype"], layout["chunks"])
        return last[1]
