"""Tracks and arrays as a plan, whose samples are joined by straight lines. Nothing is smoothed or dropped."""

from __future__ import annotations

import io
import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.core.text import spreadsheet_safe
from swarmcert.core.wording import listed
from swarmcert.plans.curves import Curves, Move, Plan, check_size
from swarmcert.runs.tables import csv_lines
from swarmcert.tracks import TrackOptions
from swarmcert.tracks.motion.fixes import Fixes, put_in_order
from swarmcert.tracks.sources import collect

PLAIN_TABLE = "repaired-positions.csv"
"""What is written for tracks in a format that cannot be edited."""
_LARGE = 1_000_000


def _edited_table(text: bytes, stem: str, fixes: Fixes, moved: Array) -> bytes | None:
    """A CSV file with only its x, y and z cells changed, if each drone's rows can be told by their values."""
    try:
        cells = pd.read_csv(io.BytesIO(text), header=None, dtype=str, na_filter=False).to_numpy(object)
        named = [
            [bool(re.search(rf"(?i)(^|[_. ]){axis}($|[_ ([])", name)) for name in cells[0]] for axis in "xyz"
        ]
        axes = [matches.index(True) for matches in named[: moved.shape[1]]]
        places = cells[1:, axes].astype(float)
    except ValueError:
        return None
    for ids, unit in product([[stem] * len(places), *cells[1:].T], (1, 0.01, 0.001)):
        drones = pd.Series(pd.Index(fixes.ids).get_indexer(ids))
        rows = (fixes.starts[drones] + drones.groupby(drones).cumcount()).to_numpy() % len(moved)
        if drones.min() >= 0 and np.allclose(places * unit, fixes.position[rows], rtol=1e-9, atol=0):
            changed = np.flatnonzero((moved[rows] != fixes.position[rows]).any(axis=1))
            cells[1 + changed[:, None], axes] = np.char.mod("%.6f", moved[rows][changed] / unit)
            return csv_lines(cells) if len(changed) else text
    return None


def _edited_array(given: Array, fixes: Fixes, moved: Array) -> bytes | None:
    """A `.npy` file of the same shape, if that is (time, agent, axis) or (agent, time, axis)."""
    for order in ((1, 0, 2), (0, 1, 2)) if given.ndim == 3 else ():
        by_drone = given.transpose(order)
        if np.array_equal(by_drone.reshape(-1, given.shape[2]), fixes.position):
            np.save(file := io.BytesIO(), moved.reshape(by_drone.shape).transpose(order))
            return file.getvalue()
    return None


def read_samples(source: Any, files: Mapping[str, Path], options: TrackOptions) -> Plan:
    stack = type(source) is np.ndarray and source.shape[2:] == (3,) and source.size > _LARGE
    direct = stack and list(options.model_dump(exclude_defaults=True)) == ["frame_rate"]
    # The reader would hold a large array twice more, so it is only shown enough to question its axes.
    collector = collect(source[:64] if direct else source, options)
    fixes = put_in_order(collector, options)
    if direct:
        frames, drones, _ = source.shape
        time, position = (
            np.arange(frames) / options.frame_rate,
            np.array(source.swapaxes(0, 1), float, order="C"),
        )
        fixes = replace(fixes, starts=frames * np.arange(drones + 1), time=np.tile(time, drones))
        fixes.position, collector.notes = position.reshape(-1, 3), []
    if len(fixes.blank_times) or not np.diff(fixes.starts).all():
        when = f" at {fixes.blank_times[0]:g} s" if len(fixes.blank_times) else ""
        raise InputError(f"a drone has no position{when}; a plan must give one in every row, so fill it in")
    check_size("the plan", fixes.time, fixes.position)
    flat = fixes.position.shape[1] == 2
    points = np.pad(fixes.position, [(0, 0), (0, 1)]) if flat else np.ascontiguousarray(fixes.position)

    def rewrite(moves: Mapping[int, Move]) -> dict[str, bytes]:
        moved = fixes.position.copy()
        for drone, move in moves.items():
            moved[fixes.rows(drone)] += move.offset(fixes.time[fixes.rows(drone)])[:, : moved.shape[1]].round(
                6
            )
        edited: dict[str, Any] = {}
        if isinstance(source, np.ndarray):
            edited["plan.npy"] = _edited_array(source, fixes, moved)
        elif isinstance(source, pd.DataFrame):
            edited["plan.csv"] = _edited_table(source.to_csv(index=False).encode(), "", fixes, moved)
        for name, path in files.items():
            if path.suffix.lower() == ".csv":
                edited[name] = _edited_table(path.read_bytes(), path.stem, fixes, moved)
            elif path.suffix.lower() == ".npy":
                edited[name] = _edited_array(np.load(path), fixes, moved)
        if edited and all(edited.values()):
            return edited
        ids = np.repeat([spreadsheet_safe(name) for name in fixes.ids], np.diff(fixes.starts))
        axes = {
            axis + " [m]" * (fixes.unit == "m"): column for axis, column in zip("xyz", moved.T, strict=False)
        }
        return {
            PLAIN_TABLE: pd.DataFrame({"id": ids, "time [s]": fixes.time, **axes})
            .to_csv(index=False)
            .encode()
        }

    firsts, lasts = fixes.time[fixes.starts[:-1]], fixes.time[fixes.starts[1:] - 1]
    brief = [fixes.ids[drone] for drone in np.flatnonzero((firsts > firsts.min()) | (lasts < lasts.max()))]
    warnings = [f"These start late or end early, and are taken to wait there: {listed(brief, 6)}"] * bool(
        brief
    )
    curves = Curves(fixes.starts.astype(np.int64), fixes.time, np.arange(len(points), dtype=np.int32), points)
    understood = [*collector.notes, "Samples are joined by straight lines, flown at a steady speed"]
    plan = Plan(fixes.ids, curves, understood, collector.doubts + warnings, rewrite, divisible=False)
    plan.check_ends()
    return plan
