"""Tracks held as arrays: time by animal by axis, a matrix for each axis, or plain columns.

An array does not say which axis is time. The usual order is taken only if the tracks are smoother along it
than across it; otherwise the user is asked.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.core.wording import listed, option, quoted
from swarmcert.tracks.options import Question, TrackOptions
from swarmcert.tracks.parsing import names
from swarmcert.tracks.parsing.collector import Collector
from swarmcert.tracks.parsing.rows import read_rows
from swarmcert.tracks.parsing.scales import Scales, time_scale
from swarmcert.tracks.parsing.table import BLOCK_ROWS, columns_table, texts
from swarmcert.tracks.parsing.units import length_unit
from swarmcert.tracks.sizes import check_fixes

_AXIS_WORDS = {"t": "time", "f": "time", "a": "agent", "i": "agent", "n": "agent", "x": "xy", "c": "xy"}


def _typical_step(stack: Array, axis: int) -> float:
    corner = np.asarray(stack[:500, :500], dtype=np.float64)
    with np.errstate(invalid="ignore"):
        steps = np.linalg.norm(np.diff(corner, axis=axis), axis=2)
    return float(np.median(steps[np.isfinite(steps)])) if np.isfinite(steps).any() else np.nan


def _orient(stack: Array, frames: int | None, source: str, options: TrackOptions) -> Array:
    """`stack` as (time, animal, axis). `frames` is the length of a vector of times that came with it."""
    shape = f"{source} has the shape {stack.shape}"
    if options.axes:
        order = [_AXIS_WORDS.get(word[:1]) for word in re.split(r"[\s,]+", options.axes.strip().lower())]
        order += ["xy"] * (len(order) == 2)
        if sorted(map(str, order)) != ["agent", "time", "xy"]:
            raise InputError(
                f"{option('axes')} is {options.axes!r}; give time, agent and xy in the array's order"
            )
        stack = stack.transpose([order.index(axis) for axis in ("time", "agent", "xy")])
        if stack.shape[2] not in (2, 3):
            raise InputError(f"{shape}, but its xy axis must have 2 or 3 entries; correct {option('axes')}")
        return stack
    short = [axis for axis in range(3) if stack.shape[axis] in (2, 3)]
    if 2 not in short and len(short) != 1:
        raise InputError(
            f"{shape}; it needs one axis of 2 or 3 coordinates, named in {option('axes')}, like time,xy,agent"
        )
    stack = np.moveaxis(stack, short[-1], 2)
    if frames in stack.shape[:2] and stack.shape[0] != stack.shape[1]:
        return stack if stack.shape[0] == frames else stack.swapaxes(0, 1)
    # A close pair is smoother across than along, but hardly a crowd seen in two frames.
    pair = stack.shape[1] == 2 and stack.shape[0] > 50
    rougher = _typical_step(stack, 0) > _typical_step(stack, 1)
    if (rougher and not pair) or stack.shape[0] == 1 < stack.shape[1]:
        usual, swapped = ["time", "agent"], ["agent", "time"]
        for words in (usual, swapped):
            words.insert(short[-1], "xy")
        raise Question(
            f"{shape}, and its tracks do not clearly run along the first of its long axes; give "
            f"{option('axes', ','.join(swapped))} or {option('axes', ','.join(usual))}",
            axes=",".join(swapped),
        )
    return stack


class _Variables:
    """Named arrays, looked up as if their names were a table's header."""

    def __init__(self, arrays: Mapping[str, Array], source: str, options: TrackOptions) -> None:
        self.source, self.options = source, options
        self.paths, self.arrays = list(arrays), list(arrays.values())
        self.header = [path.rpartition(".")[2] for path in self.paths]

    def error(self, problem: str) -> InputError:
        held = listed(f"{path} {array.shape}" for path, array in zip(self.paths, self.arrays, strict=True))
        return InputError(f"{self.source} {problem}. It holds: {held or 'nothing'}")

    def find(self, part: str, dimensions: int) -> int | None:
        written = self.options.columns.get(part)
        if written is None:
            found = names.usual_columns(self.header, part)
        elif written.lower() == "none":
            return None
        elif not (found := [at for at, path in enumerate(self.paths) if written in (path, self.header[at])]):
            raise self.error(
                f"has no variable {quoted(written)}; correct {option('columns', {part: written})}"
            )
        found = [at for at in found if self.arrays[at].ndim == dimensions]
        if len(found) > 1:
            raise self.error(
                f"has several variables that could be {part}; give {option('columns', {part: 'NAME'})}"
            )
        return found[0] if found else None

    def labels(self, part: str, count: int) -> list[str] | None:
        if (at := self.find(part, 1)) is None:
            return None
        if len(self.arrays[at]) != count:
            raise self.error(
                f"has {count} animals but {len(self.arrays[at])} {part}s; check {option('axes')}"
            )
        return texts(f"{one:.15g}" if isinstance(one, float) else one for one in self.arrays[at].tolist())

    def unit(self, at: int) -> str | None:
        return names.split_unit(self.header[at], "x").unit

    def with_frame_rate(self) -> TrackOptions:
        """The options, with the file's own frame rate unless it has times or the user gave one."""
        timed = self.options.frame_rate or self.options.time_unit or names.usual_columns(self.header, "time")
        for name, array in zip(self.header, self.arrays, strict=True):
            is_rate = names.key(name) in names.FRAME_RATES and array.size == 1 and array.dtype.kind in "iuf"
            if is_rate and not timed:
                return TrackOptions(**(self.options.model_dump() | {"frame_rate": float(array.item())}))
        return self.options


def _read_stack(
    variables: _Variables, stack: Array, group: str | None, unit: str | None, into: Collector
) -> None:
    source, options = variables.source, variables.with_frame_rate()
    if stack.dtype.kind not in "iuf" or not stack.size:
        raise InputError(
            f"{source} holds {stack.dtype} of shape {stack.shape}; give an array of real numbers"
        )
    options = options.model_copy(update={"length_unit": options.length_unit or unit})
    at = variables.find("time", 1)
    counts_frames = at is None
    at = variables.find("frame", 1) if at is None else at
    stack = _orient(stack, None if at is None else len(variables.arrays[at]), source, options)
    stack = stack[..., :2] if options.columns.get("z", "").lower() == "none" else stack
    frames, animals, dimensions = stack.shape
    check_fixes(frames * animals, source)
    counts: Array = np.arange(frames) if at is None else variables.arrays[at]
    written = None if at is None else names.split_unit(variables.header[at], "time").unit
    if counts.dtype.kind in "mM":
        counts, written = (counts - counts.dtype.type(0, "s")) / np.timedelta64(1, "s"), "s"
    if counts.dtype.kind not in "iuf" or len(counts) != frames or not np.isfinite(counts).all():
        raise variables.error(
            f"needs a finite number for the time of each of its {frames} frames; check {option('axes')}"
        )
    per_second, meaning = time_scale(counts.astype(np.float64), written, counts_frames, source, options)

    numbered = [f"{group} {animal}" if group else str(animal) for animal in range(animals)]
    ids = variables.labels("id", animals) or ([group] if group and animals == 1 else numbered)
    agents = np.array([into.agent(name) for name in ids], np.int32)
    roles = variables.labels("role", animals) or [group or ""] * animals
    for agent, role in zip(agents.tolist(), roles, strict=True):
        into.give_role(agent, role)
    scales, step = Scales.of_array(dimensions, options), max(BLOCK_ROWS // animals, 1)
    for start in range(0, frames, step):
        time = counts[start : start + step].astype(np.float64) / per_second
        position = scales.apply(stack[start : start + step]).reshape(-1, dimensions)
        whose = np.tile(agents, len(time))
        into.add(source, scales.kind, np.repeat(time, animals), agent=whose, position=position)
    form = f"an array of {frames:,} frames by {animals:,} animals by {'xyz'[:dimensions]}"
    into.report(source, form, [f"Units: {scales.meaning}; {meaning}"])
    into.ids_known = False
    into.note_clock(options, assumed=not (written or options.time_unit))


def _read_matrix(variables: _Variables, matrix: Array, name: str, into: Collector) -> None:
    source, options = variables.source, variables.with_frame_rate()
    if matrix.dtype.names:
        header, columns = list(matrix.dtype.names), [matrix.ravel()[field] for field in matrix.dtype.names]
    elif matrix.ndim != 2 or not matrix.size:
        raise InputError(
            f"{source} has the shape {matrix.shape}; give an array of time by animal by xy or xyz"
        )
    else:
        named = zip(variables.header, variables.arrays, strict=True)
        beside = {name: array for name, array in named if array.shape == matrix.shape[:1]}
        header, columns = [str(column + 1) for column in range(matrix.shape[1])], list(matrix.T)
        # Of three columns, a first that never falls could be time.
        timeless = bool(names.usual_columns(list(beside), "time") or (columns[0][1:] < columns[0][:-1]).any())
        if variables.paths == ["positions"] and options.frame_rate and not timeless:
            # From Python, a frame rate says that it is not, unless the column ticks with the frames.
            timeless = not any(np.allclose(np.diff(columns[0]), tick) for tick in (1, 1 / options.frame_rate))
        if "x" not in options.columns and (len(columns) == 2 or (len(columns) == 3 and timeless)):
            header = list("xyz"[: len(columns)])
        header, columns = [*header, *beside], [*columns, *beside.values()]
    read_rows(columns_table(source, header, columns, "an array of rows"), name, options, into)


def _read_by_axis(variables: _Variables, name: str, group: str | None, into: Collector) -> bool:
    """Read variables named like a table's columns, if that is what they are."""
    if not names.names_positions(variables.header, variables.options.columns):
        return False
    matrices = [c for c in names.wide_columns(variables.header) if variables.arrays[c.column].ndim == 2]
    if len({found.who for found in matrices}) == 1 and not names.usual_columns(variables.header, "x"):
        for column, _, axis, unit in matrices:  # Such as estimateX and estimateY.
            variables.header[column] = f"{axis} ({unit})" if unit else axis
    for pair, unit in ((("x", "y"), None), (("lon", "lat"), "deg")):
        east, north, up = (variables.find(part, 2) for part in (*pair, "z"))
        if east is not None and north is not None:
            axes = [variables.arrays[at] for at in (east, north, up) if at is not None]
            units = {variables.unit(at) for at in (east, north, up) if at is not None}
            if len({axis.shape for axis in axes}) > 1 or (not unit and len(units - {None}) > 1):
                raise variables.error("has coordinates of unlike shapes or units; make them alike")
            _read_stack(variables, np.stack(axes, axis=2), group, unit or variables.unit(east), into)
            return True
    longest = max((len(array) for array in variables.arrays if array.ndim == 1), default=0)
    vectors = [at for at, array in enumerate(variables.arrays) if array.shape == (longest,)]
    header = [variables.header[at] for at in vectors]
    if not names.names_positions(header, variables.options.columns):
        return False
    table = columns_table(variables.source, header, [variables.arrays[at] for at in vectors], "named arrays")
    read_rows(table, name, variables.with_frame_rate(), into)
    return True


def _read_structs(arrays: Mapping[str, Array], source: str, options: TrackOptions, into: Collector) -> bool:
    """Read a struct for each animal, like dog.x or bird(2).x, if there are several."""
    members: dict[str, dict[str, Array]] = defaultdict(dict)
    for path, array in arrays.items():
        owner, _, member = path.rpartition(".")
        members[owner][member] = array
    shared = members.pop("", {})
    animals = {
        owner: own for owner, own in members.items() if names.names_positions(list(own), options.columns)
    }
    if len(animals) < 2:
        return False
    for owner, own in animals.items():
        variables = _Variables(shared | own, f"{source}, {owner}", options)
        at = variables.find("id", 1)
        named = variables.labels("id", 1) if at is not None and len(variables.arrays[at]) == 1 else None
        _read_by_axis(variables, named[0] if named else owner, owner, into)
    return True


def _positions(variables: _Variables) -> list[int]:
    """The variables that hold whole positions: the user's choice, or the only one that could."""
    arrays = variables.arrays
    if len(arrays) == 1:
        return [0]
    chosen = []
    for written in variables.options.variable:
        spellings = zip(variables.paths, variables.header, strict=True)
        wanted = written.strip("/").replace("/", ".")
        found = [at for at, both in enumerate(spellings) if wanted in (*both, both[0].split("(")[0].strip())]
        if not found:
            raise variables.error(f"has no variable {quoted(written)}; correct {option('variable')}")
        chosen += found
    if not chosen:
        chosen = [at for at, array in enumerate(arrays) if array.ndim in (2, 3) or array.dtype.names]
        if len(chosen) != 1:
            raise variables.error(
                f"does not make clear where the positions are; give {option('variable', 'NAME')} for each"
            )
    return chosen


def read_arrays(
    arrays: Mapping[str, Array], source: str, name: str, alone: bool, options: TrackOptions, into: Collector
) -> None:
    """Add the tracks among named arrays. Unless the source is `alone`, its name goes before its animals'."""
    variables, group = _Variables(arrays, source, options), None if alone else name
    if not options.variable and (
        _read_structs(arrays, source, options, into) or _read_by_axis(variables, name, group, into)
    ):
        return
    chosen = _positions(variables)
    if len(arrays) > 1:
        into.notes.append(f"{source}: positions from {listed(variables.paths[at] for at in chosen)}")
    for at in chosen:
        own = variables.paths[at] if alone else f"{name} {variables.paths[at]}"
        if variables.arrays[at].ndim == 3:
            unit = variables.unit(at) if variables.header[at].endswith(")") else None
            unit = unit if length_unit(unit or "", numbers=False) else None
            _read_stack(variables, variables.arrays[at], own if len(chosen) > 1 else group, unit, into)
        else:
            _read_matrix(variables, variables.arrays[at], own if len(chosen) > 1 else name, into)
