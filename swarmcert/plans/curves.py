"""A plan as it is flown: for each drone, a chain of Bézier curves.

A *knot* is a time at which one *piece* of the chain ends and the next begins. A piece lies within the hull of
its control points. So any part of it is a straight *chord*, flown at a steady speed, give or take a *sag*
that they bound, and halving the part quarters the sag. Every proof in this package rests on that.

Piece `k` follows knot `k`. Before its first knot and after its last a drone waits: those are pieces too.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.compiling import kernel, step
from swarmcert.core.errors import InputError
from swarmcert.core.vectors import Vector, level_length, minus, plus
from swarmcert.tracks.sizes import check_fixes

MOST_POINTS = 8
"""Of one piece."""
LARGEST = 1e9
"""Of a time or a coordinate."""
CORNER_SECONDS = 0.5
"""The longest time over which a sudden change of velocity or acceleration is taken to be flown."""
_AT_REST = 0.05
WIDEST_GAP = 0.01
"""Between one piece and the next, in metres. Rounded coefficients leave such gaps."""


class Curves(NamedTuple):
    starts: Array
    """Drone `d` has the knots from `starts[d]` up to `starts[d + 1]`."""
    times: Array
    rows: Array
    """Each knot's row of `points`. A piece's control points run from its knot's row to the next knot's."""
    points: Array


class Move(NamedTuple):
    """What a repair adds to one drone's path."""

    offset: Callable[[Array], Array]
    knots: Array
    """Those of `offset` that lie in, or at the ends of, the times at which it is not zero."""

    def parts(self, begin: float, end: float) -> list[tuple[float, float]]:
        """The new pieces that replace this one; none if it stays as it is."""
        edges = [begin, *self.knots[(begin + 1e-6 < self.knots) & (self.knots < end - 1e-6)], end]
        moves = np.abs(self.offset(np.append(edges, (begin + end) / 2))).max() > 1e-9
        return list(pairwise(edges)) if moves else []


@dataclass
class Plan:
    names: Sequence[str]
    curves: Curves
    understood: list[str]
    warnings: list[str]
    rewrite: Callable[[Mapping[int, Move]], dict[str, bytes]]
    """The files that differ, by name, once these drones are moved."""
    corner: float = CORNER_SECONDS
    divisible: bool = True
    """Whether its format lets a repair add knots."""
    stops: Sequence[float] = ()
    """Times at which a repair must leave every drone where it is."""

    @property
    def span(self) -> tuple[float, float]:
        starts, times, *_ = self.curves
        return float(times[starts[:-1]].min()), float(times[starts[1:] - 1].max())

    def at(self, drones: Any, times: Any) -> Array:
        """Positions (..., 3), for drones and times that broadcast."""
        drones, times = np.broadcast_arrays(np.asarray(drones, np.int64), np.asarray(times, float))
        return _positions(self.curves, drones.flatten(), times.flatten()).reshape(*times.shape, 3)

    def check_ends(self) -> list[str]:
        """Refuse a file that was cut short between two rows. Returns those that start or end in motion."""
        starts, times, _, points = self.curves
        drones, firsts, lasts = np.arange(len(self.names)), times[starts[:-1]], times[starts[1:] - 1]
        places = self.at(drones, [firsts, firsts + 1e-3, lasts - 1e-3, lasts])
        starting, ending = np.linalg.norm(places[1::2] - places[::2], axis=2) > 1e-3 * _AT_REST
        landing = places[3, :, 2] < np.minimum(places[2, :, 2] - 1e-3 * _AT_REST, points[:, 2].min() + 0.1)
        early = lasts < lasts[~ending].max(initial=-LARGEST)
        for drone in np.flatnonzero(~starting & ending & ~landing & early).tolist():
            raise InputError(
                f"{self.names[drone]} ends in full flight at {lasts[drone]:g} s, while others go on and come "
                "to rest; add the rows that are missing from its end, or bring it to rest"
            )
        return [self.names[drone] for drone in np.flatnonzero(starting | ending).tolist()]


def check_size(source: str, *arrays: Array) -> None:
    if not all(array.min() >= -LARGEST and array.max() <= LARGEST for array in arrays):
        raise InputError(f"{source} has a time or a place that is missing or beyond {LARGEST:g}; mend it")


def joined(chains: Iterable[tuple[str, Array, Array, Array]]) -> Curves:
    """From each drone's source, times, rows and points, which are checked. Only one is held twice."""
    starts, count, (all_times, all_rows, all_points) = [0], 0, (bytearray() for _ in range(3))
    for source, times, rows, points in chains:
        check_size(source, times, points)
        check_fixes(count + len(points), "the plan")
        if (backward := np.diff(times) < 0).any():
            raise InputError(f"{source} goes back in time after {times[backward.argmax()]:g} s; mend it")
        for knot in np.flatnonzero((np.diff(times) == 0) & (np.diff(rows) > 0)):
            if (gap := math.dist(points[rows[knot]], points[rows[knot + 1]])) > WIDEST_GAP:
                raise InputError(
                    f"{source} jumps by {gap:.3g} m at {times[knot]:g} s, which cannot be flown; look there "
                    "for a piece that is missing, or rounded to too few digits"
                )
        all_times += times.tobytes()
        all_rows += (rows + count).astype(np.int32).tobytes()
        all_points += points.tobytes()
        starts.append(starts[-1] + len(times))
        count += len(points)
    points = np.frombuffer(all_points).reshape(-1, 3)
    return Curves(np.array(starts), np.frombuffer(all_times), np.frombuffer(all_rows, np.int32), points)


@step()
def span_of(curves: Curves, drone: int, piece: int) -> tuple[float, float]:
    begin = curves.times[piece] if piece >= curves.starts[drone] else -math.inf
    return begin, curves.times[piece + 1] if piece + 1 < curves.starts[drone + 1] else math.inf


@step()
def piece_from(curves: Curves, drone: int, piece: int, time: float) -> int:
    """The piece that is flown at `time`, which is `piece` or a later one."""
    while span_of(curves, drone, piece)[1] <= time:
        piece += 1
    return piece


@step()
def point(points: Array, row: int) -> Vector:
    return points[row, 0], points[row, 1], points[row, 2]


@step()
def chord(points: Array, row: int, degree: int, early: float, late: float, part: Array) -> Any:
    """Between two shares of the curve whose control points begin at `row`: its ends and its two sags.

    The sags are horizontal and vertical. `part` is room for `MOST_POINTS` control points.
    """
    if degree < 2:
        start = point(points, row)
        whole = minus(point(points, row + degree), start)
        return plus(start, whole, early), plus(start, whole, late), 0.0, 0.0
    share = early / late if late else 0.0
    for axis in range(3):
        for i in range(degree + 1):
            part[i, axis] = points[row + i, axis]
        # De Casteljau's rule cuts off what comes after `late`, and then what comes before `early`.
        for level in range(degree):
            for i in range(degree, level, -1):
                part[i, axis] = part[i - 1, axis] + late * (part[i, axis] - part[i - 1, axis])
        for level in range(degree):
            for i in range(degree - level):
                part[i, axis] += share * (part[i + 1, axis] - part[i, axis])
    start, end, across, upward = point(part, 0), point(part, degree), 0.0, 0.0
    for i in range(1, degree):
        sag = minus(point(part, i), plus(start, minus(end, start), i / degree))
        across, upward = max(across, level_length(sag)), max(upward, abs(sag[2]))
    return start, end, across, upward


@step()
def chord_between(curves: Curves, drone: int, piece: int, begin: float, end: float, part: Array) -> Any:
    """`chord`, between two times within a piece."""
    knot, then = max(piece, curves.starts[drone]), min(piece + 1, curves.starts[drone + 1] - 1)
    start, row = curves.times[knot], np.int64(curves.rows[knot])
    rate = 1 / (curves.times[then] - start) if curves.times[then] > start else 0.0
    return chord(
        curves.points, row, curves.rows[then] - row, (begin - start) * rate, (end - start) * rate, part
    )


@kernel
def _positions(curves: Curves, drones: Array, times: Array) -> Array:
    found, part = np.empty((len(times), 3)), np.empty((MOST_POINTS, 3))
    for i in range(len(times)):
        drone, time, first = drones[i], times[i], curves.starts[drones[i]]
        piece = first + np.searchsorted(curves.times[first : curves.starts[drone + 1]], time, "right") - 1
        found[i, 0], found[i, 1], found[i, 2] = chord_between(curves, drone, piece, time, time, part)[0]
    return found
