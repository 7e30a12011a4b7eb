"""Skybrush shows, as its own player (`show-format` in skybrush.js) flies them.

A keyframe is a time since the drone's `takeoffTime`, a place, and the control points of the Bézier curve that
leads there. Any part of the JSON may be a `$ref` to another part, or to another file.
"""

from __future__ import annotations

import json
import posixpath
from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import chain, pairwise
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
from pydantic_core import from_json
from scipy.special import comb

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.plans.curves import MOST_POINTS, Move, Plan, joined
from swarmcert.tracks.sizes import check_bytes

MOST_JSON_BYTES = 250_000_000
"""Of one file, which is parsed whole. A `.skyc` has one for each drone."""


class _Show:
    def __init__(self, files: Mapping[str, Path], main: str, held: int | None) -> None:
        self._files, self.load = files, lru_cache(held)(self._load)
        self.whole = self.load(main)
        if self.whole["version"] != 1:
            raise ValueError("only version 1 is read")
        swarm, file = self.part(self.whole["swarm"], main)
        self.drones, self._file = self.part(swarm["drones"], file)

    def _load(self, name: str) -> Any:
        if name not in self._files:
            raise InputError(
                f"the show refers to {name}, which is missing; give the whole .skyc, or its folder"
            )
        check_bytes(self._files[name].stat().st_size, name, MOST_JSON_BYTES)
        return from_json(self._files[name].read_bytes().removeprefix(b"\xef\xbb\xbf"))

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
    keyframes = trajectory["points"]
    times, places = [each[0] for each in keyframes], [each[1] for each in keyframes]
    controls = [(), *(each[2] if len(each) > 2 else () for each in keyframes[1:])]
    rows = np.arange(len(times))
    if any(controls):
        places = [place for before, end in zip(controls, places, strict=True) for place in (*before, end)]
        rows += np.cumsum(list(map(len, controls)))
    if trajectory["version"] != 1 or set(map(len, places)) != {3} or (np.diff(rows) >= MOST_POINTS).any():
        raise ValueError(
            "a trajectory has version 1, places of x, y and z, and up to 6 control points a keyframe"
        )
    points = np.fromiter(chain.from_iterable(places), float, 3 * len(places)).reshape(-1, 3)
    return np.array(times, float) + (trajectory.get("takeoffTime") or 0), rows, points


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
            _, *controls, end = (
                np.linalg.solve(weights, plan.at(drone, times) + move.offset(times)).round(6).tolist()
            )
            yield [keyframe[0] if late == parts[-1][1] else round(late - takeoff, 9), end, controls]


def read_show(files: Mapping[str, Path], main: str) -> Plan:
    names: list[str] = []

    def chains() -> Iterator[tuple[str, Array, Array, Array]]:
        for drone in range(len(show.drones)):
            names.append(str(drone + 1))
            names[-1], trajectory, _ = show.trajectory(drone)
            yield f"drone {names[-1]}", *_chain(trajectory)

    def rewrite(moves: Mapping[int, Move]) -> dict[str, bytes]:
        fresh, changed = _Show(files, main, None), set()
        for drone, move in moves.items():
            _, trajectory, file = fresh.trajectory(drone)
            trajectory["points"] = list(_moved(plan, drone, trajectory, move))
            changed.add(file)
        return {file: json.dumps(fresh.load(file), separators=(",", ":")).encode() for file in changed}

    try:
        show = _Show(files, main, 2)
        curves, settings = joined(chains()), show.whole.get("settings") or {}
        if not names:
            raise ValueError("it has no drones")
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError, OverflowError) as error:
        where, cause = f", at drone {len(names)}" * bool(names), f"{type(error).__name__}: {error}"
        raise InputError(
            f"{main} is not a whole Skybrush show{where} ({cause:.200}); export it again"
        ) from error
    if len(set(names)) < len(names):
        names = [f"{name} ({number})" for number, name in enumerate(names, 1)]
    unused = [key for key in ("geofence", "validation") if key in settings]
    warnings = [f"The show's own {key} settings were not used; give what should be checked" for key in unused]
    plan = Plan(names, curves, ["A Skybrush show, with its curves and take-off times"], warnings, rewrite)
    return plan
