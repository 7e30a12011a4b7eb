"""Skybrush shows, as its own player (`show-format` in skybrush.js) flies them.

A keyframe is a time since the drone's `takeoffTime`, a place, and the control points of the Bézier curve that
leads there. Any part of the JSON may be a `$ref` to another part, or to another file.
"""

from __future__ import annotations

import json
import posixpath
import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
from scipy.special import comb

from swarmcert.core.arrays import Array
from swarmcert.core.compiling import kernel, step
from swarmcert.core.errors import InputError
from swarmcert.plans.curves import MOST_POINTS, Move, Plan, joined
from swarmcert.tracks.sizes import check_bytes

MOST_JSON_BYTES = 1_000_000_000
"""Of one file, which is parsed whole. A `.skyc` has one for each drone."""
_POINTS = re.compile(rb'"points"\s*:\s*(?=\[)')
_OPEN, _CLOSE, _COMMA, _SPACE, _MINUS, _PLUS, _POINT, _ZERO, _NINE = b"[], -+.09"
_MARK = "$keyframes"
_EXPONENT = tuple(b"eE")


@step()
def _decimal(text: Array, at: int) -> tuple[float, int]:
    """The number that starts here, but for any exponent, and where it ends. The text ends in a brace."""
    sign, digits, scale, fraction = -1.0 if text[at] == _MINUS else 1.0, 0.0, 1.0, False
    at += text[at] == _MINUS or text[at] == _PLUS
    while _ZERO <= text[at] <= _NINE or (text[at] == _POINT and not fraction):
        if text[at] == _POINT:
            fraction = True
        else:
            digits, scale = 10 * digits + (text[at] - _ZERO), scale * (10 if fraction else 1)
        at += 1
    return sign * digits / scale if _ZERO <= text[at - 1] <= _NINE else np.nan, at


@kernel
def _keyframes(text: Array, at: int) -> tuple[int, tuple[Array, Array, Array]]:
    """The end of the list that starts here, or 0 unless it is of keyframes; and their times, rows, points."""
    times, rows, points, numbers = [0.0][:0], [0][:0], [0.0][:0], np.empty(3 * MOST_POINTS - 2)
    depth = held = end = 0
    while not end:
        byte = text[at]
        # A keyframe's numbers are its time, its place one list deeper, and its control points deeper still.
        if (
            (byte == _MINUS or _ZERO <= byte <= _NINE)
            and depth == 2 + (held > 0) + (held > 3)
            and held < len(numbers)
        ):
            numbers[held], at = _decimal(text, at)
            if text[at] in _EXPONENT:
                power, at = _decimal(text, at + 1)
                numbers[held] *= 10**power
            held += 1
            continue
        at, depth = at + 1, depth + (byte == _OPEN) - (byte == _CLOSE)
        if byte == _CLOSE and depth == 0 and len(times):
            end = at
        elif (byte == _CLOSE and (held < 4 or held % 3 != 1)) or (
            byte > _SPACE and byte not in (_OPEN, _CLOSE, _COMMA)
        ):
            break
        elif byte == _CLOSE and depth == 1:
            for i in range(4, held if len(times) else 4):
                points.append(numbers[i])
            points.extend((numbers[1], numbers[2], numbers[3]))
            times.append(numbers[0])
            rows.append(len(points) // 3 - 1)
            held = 0
    return end, (np.array(times), np.array(rows), np.array(points).reshape(-1, 3))


def _parse_with_arrays(text: bytes) -> Any:
    """JSON, with each list of keyframes as `_keyframes` gives it: as lists they take fifty times as long."""
    found: list[Any] = []
    kept, at, codes = [], 0, np.frombuffer(text + b"}", np.uint8)
    while key := _POINTS.search(text, at):
        end, arrays = _keyframes(codes, key.end())
        kept += [text[at : key.end()], json.dumps({_MARK: len(found)}).encode() if end else b""]
        found.append(arrays)
        at = end or key.end()
    kept.append(text[at:])
    return json.loads(b"".join(kept), object_hook=lambda part: found[part[_MARK]] if _MARK in part else part)


class _Show:
    def __init__(self, files: Mapping[str, Path], main: str, *, editing: bool) -> None:
        self._files, self._parse = files, json.loads if editing else _parse_with_arrays
        self.load = lru_cache(None if editing else 2)(self._load)
        self.whole = self.load(main)
        if self.whole["version"] != 1:
            raise ValueError("only version 1 is read")
        swarm, file = self.part(self.whole["swarm"], main)
        self.drones, self._file = self.part(swarm["drones"], file)

    def _load(self, name: str) -> Any:
        if name not in self._files:
            raise InputError(f"the show's {name} is missing; give the whole .skyc, or its folder")
        with self._files[name].open("rb") as file:
            check_bytes(len(text := file.read(MOST_JSON_BYTES + 1)), name, MOST_JSON_BYTES)
        return self._parse(text)

    def part(self, entry: Any, file: str) -> tuple[Any, str]:
        """What `entry` of `file` stands for, and the file that holds that."""
        if not (isinstance(entry, dict) and "$ref" in entry):
            return entry, file
        if len(entry) > 1:
            raise ValueError("a $ref has other keys beside it")
        name, _, pointer = unquote(entry["$ref"]).partition("#")
        file = posixpath.normpath(posixpath.join(posixpath.dirname(file), name)) if name else file
        entry = self.load(file)
        for key in pointer.split("/")[1:]:
            entry = entry[int(key) if isinstance(entry, list) else key]
        return self.part(entry, file)

    def trajectory(self, drone: int) -> tuple[str, dict[str, Any], str]:
        """A drone's name, its trajectory, and the file that holds that."""
        entry, file = self.part(self.drones[drone], self._file)
        settings, file = self.part(entry["settings"], file)
        return str(settings.get("name") or drone + 1), *self.part(settings["trajectory"], file)


def _chain(trajectory: Mapping[str, Any]) -> tuple[Array, Array, Array]:
    if trajectory["version"] != 1 or not isinstance(trajectory["points"], tuple):
        raise ValueError("a trajectory has version 1, and keyframes of a time, [x, y, z] and up to 6 more")
    times, rows, points = trajectory["points"]
    return times + (trajectory.get("takeoffTime") or 0), rows, points


def _moved(plan: Plan, drone: int, trajectory: Mapping[str, Any], move: Move) -> Iterator[list[Any]]:
    keyframes, takeoff = trajectory["points"], trajectory.get("takeoffTime") or 0
    yield keyframes[0]
    for before, keyframe in pairwise(keyframes):
        if not (parts := move.parts(before[0] + takeoff, keyframe[0] + takeoff)):
            yield keyframe
        for early, late in parts:
            degree = 1 + len(keyframe[2] if len(keyframe) > 2 else ())
            shares, powers = np.linspace(0, 1, degree + 1)[:, None], np.arange(degree + 1)
            times = np.linspace(early, late, degree + 1)
            weights = comb(degree, powers) * shares**powers * (1 - shares) ** (degree - powers)
            places = plan.at(drone, times) + move.offset(times)
            _, *controls, end = np.linalg.solve(weights, places).round(6).tolist()
            yield [keyframe[0] if late == parts[-1][1] else round(late - takeoff, 9), end, controls]


def read_show(files: Mapping[str, Path], main: str) -> Plan:
    names: list[str] = []

    def chains() -> Iterator[tuple[str, Array, Array, Array]]:
        for drone in range(len(show.drones)):
            names.append(str(drone + 1))
            names[-1], trajectory, _ = show.trajectory(drone)
            yield f"drone {names[-1]}", *_chain(trajectory)

    def rewrite(moves: Mapping[int, Move]) -> dict[str, bytes]:
        fresh, changed = _Show(files, main, editing=True), set()
        for drone, move in moves.items():
            _, trajectory, file = fresh.trajectory(drone)
            trajectory["points"] = list(_moved(plan, drone, trajectory, move))
            changed.add(file)
        return {file: json.dumps(fresh.load(file), separators=(",", ":")).encode() for file in changed}

    try:
        show = _Show(files, main, editing=False)
        curves, settings = joined(chains()), show.whole.get("settings") or {}
        if not names:
            raise ValueError("it has no drones")
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError, OverflowError) as error:
        where, cause = f", at drone {len(names)}" * bool(names), f"{type(error).__name__}: {error}"
        raise InputError(
            f"{main} is no whole Skybrush show{where} ({cause:.200}); export it again"
        ) from error
    if len(set(names)) < len(names):
        names = [f"{name} ({number})" for number, name in enumerate(names, 1)]
    unused = [key for key in ("geofence", "validation") if key in settings]
    warnings = [f"The show's own {key} settings were not used; give what should be checked" for key in unused]
    plan = Plan(names, curves, ["A Skybrush show, with its curves and take-off times"], warnings, rewrite)
    return plan
