"""Tracks and arrays as a plan, whose samples are joined by straight lines. Nothing is smoothed or dropped."""

from __future__ import annotations

import io
from collections.abc import Mapping
from functools import partial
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
    size = moved.shape[1]
    try:
        cells = pd.read_csv(io.BytesIO(text), header=None, dtype=str, na_filter=False).to_numpy(object)
        header = pd.Series(cells[0]).str.lower().str
        axes = [list(header.contains(rf"(?:^|[_. ]){axis}(?:$|[_ ([])")).index(True) for axis in "xyz"[:size]]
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


def _rewrite(source: Any, files: Mapping[str, Path], fixes: Fixes, moves: Mapping[int, Move]) -> Any:
    moved, edited = fixes.position.copy(), {}
    for drone, move in moves.items():
        moved[fixes.rows(drone)] += move.offset(fixes.time[fixes.rows(drone)]).round(6)[:, : len(moved[0])]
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
    header = ["id", "time [s]", *(axis + " [m]" * (fixes.unit == "m") for axis in "xyz"[: len(moved[0])])]
    return {PLAIN_TABLE: csv_lines([header, *zip(ids, fixes.time, *moved.T, strict=True)])}


def read_samples(source: Any, files: Mapping[str, Path], options: TrackOptions) -> Plan:
    large = type(source) is np.ndarray and source.shape[2:] == (3,) and source.size > _LARGE
    direct = large and list(options.model_dump(exclude_defaults=True)) == ["frame_rate"]
    # The reader would hold a large array twice more, so it is only shown enough to question its axes.
    collector = collect(source[:64] if direct else source, options)
    fixes = put_in_order(collector, options)
    if direct:
        frames, drones, _ = source.shape
        fixes.starts, collector.notes = frames * np.arange(drones + 1), []
        fixes.time = np.tile(np.arange(frames) / options.frame_rate, drones)
        fixes.position = np.array(source.swapaxes(0, 1), float, order="C").reshape(-1, 3)
    if len(fixes.blank_times) or not np.diff(fixes.starts).all():
        when = f" at {fixes.blank_times[0]:g} s" if len(fixes.blank_times) else ""
        raise InputError(f"a drone has no position{when}; a plan must give one in every row, so fill it in")
    check_size("the plan", fixes.time, fixes.position)
    flat = fixes.position.shape[1] == 2
    points = np.pad(fixes.position, [(0, 0), (0, 1)]) if flat else np.ascontiguousarray(fixes.position)
    curves = Curves(fixes.starts.astype(np.int64), fixes.time, np.arange(len(points), dtype=np.int32), points)
    understood = [*collector.notes, "Samples are joined by straight lines, flown at a steady speed"]
    rewrite = partial(_rewrite, source, files, fixes)
    plan = Plan(fixes.ids, curves, understood, collector.doubts, rewrite, divisible=False)
    plan.check_ends()
    durations = fixes.time[fixes.starts[1:] - 1] - fixes.time[fixes.starts[:-1]]
    if brief := [fixes.ids[drone] for drone in np.flatnonzero(durations < np.ptp(plan.span))]:
        plan.warnings.append(f"These start late or end early, and are taken to wait: {listed(brief, 6)}")
    return plan
