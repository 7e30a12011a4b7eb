"""What each drone must keep to by itself: its limits on motion, and clear of obstacles.

Both proofs walk along a piece, halving a step until its chord decides. Each drone's faults of one kind are
gathered in one `BREACH`.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from swarmcert.core.arrays import Array, Record, record
from swarmcert.core.compiling import kernel, step
from swarmcert.core.vectors import ZERO, length, level_length, minus, plus, scaled
from swarmcert.plans.curves import MOST_POINTS, Curves, chord, chord_between, point, span_of
from swarmcert.proofs.obstacles import ObstacleField, clearance_among, nearby

LIMITS = ("speed", "climb_rate", "acceleration", "climb_acceleration", "jerk", "climb_jerk")
"""The first three derivatives, each horizontally and then vertically."""
BREACH = record("time value start end")
"""The worst moment, and the first and the last. There is none while `start` is infinite."""
_PRECISION = 1e-4
_SHORTEST = 2.0**-24
"""Of a step, as a share of its piece. What so short a step cannot decide is a breach."""


def no_breaches(*shape: int) -> Array:
    return np.full(shape, np.array((math.nan, -math.inf, math.inf, -math.inf), BREACH))


@step()
def _note(breach: Record, value: float, begin: float, end: float) -> None:
    breach.start, breach.end = min(breach.start, begin), max(breach.end, end)
    if not value <= breach.value:
        breach.time, breach.value = (begin + end) / 2, value


@step()
def _enter(sizes: Any, order: int, begin: float, end: float, limits: Array, peaks: Array, own: Array) -> None:
    for side in range(2):
        kind = 2 * order + side
        peaks[kind] = max(peaks[kind], sizes[side])
        if not sizes[side] <= limits[kind]:
            _note(own[kind], sizes[side], begin, end)


@kernel
def measure_motion(curves: Curves, edges: Array, corner: float, limits: Array, breaches: Array) -> Array:
    """Fill `breaches` (drones, `LIMITS`), and return the peak of each limit between each two `edges`."""
    peaks, last_window = np.zeros((len(edges) - 1, len(LIMITS))), len(edges) - 2
    rates, part = np.empty((MOST_POINTS, 3)), np.empty((MOST_POINTS, 3))
    for drone in range(len(breaches)):
        own, window, lasted, bent = breaches[drone], 0, math.inf, ZERO
        velocity, acceleration, from_rest = ZERO, ZERO, curves.times[curves.starts[drone]] > edges[0]
        for piece in range(curves.starts[drone], curves.starts[drone + 1]):
            begin, end = span_of(curves, drone, piece)
            if end == begin:
                continue
            while window < last_window and edges[window + 1] <= begin:
                window += 1
            row, duration = curves.rows[piece], end - begin
            degree = curves.rows[piece + 1] - row if end < math.inf else 0
            for i in range(degree + 1):
                rates[i, 0], rates[i, 1], rates[i, 2] = point(curves.points, row + i)
            turn, surge = scaled(velocity, -1.0), scaled(acceleration, -1.0)
            velocity, acceleration = ZERO, ZERO
            for order in range(min(degree, 3)):
                left = degree - order - 1
                for i in range(left + 1):
                    for axis in range(3):
                        rates[i, axis] = (rates[i + 1, axis] - rates[i, axis]) * (left + 1) / duration
                if order == 0:
                    turn, velocity = plus(turn, point(rates, 0), 1.0), point(rates, left)
                elif order == 1:
                    surge, acceleration = plus(surge, point(rates, 0), 1.0), point(rates, left)
                _walk(rates, left, order, begin, end, edges, window, limits, peaks, own, part)
            # A corner is flown as an acceleration. How the whole plan is entered and left is not known.
            if edges[0] < begin < edges[-1]:
                spread = min((lasted + duration) / 2, corner)
                bend = scaled(turn, 1 / spread)
                jerk = scaled(plus(surge, minus(bend, bent), 1.0 if from_rest else 0.0), 1 / spread)
                for order, sudden in enumerate((bend, jerk)):
                    sizes = level_length(sudden), abs(sudden[2])
                    _enter(sizes, order + 1, begin, begin, limits, peaks[window], own)
                bent, from_rest = bend, True
            lasted = duration
    return peaks


@step()
def _walk(
    rates: Array, degree: int, order: int, begin: float, end: float, edges: Array, window: int, *into: Any
) -> None:
    """Bound one derivative of a piece, whose control points are `rates`."""
    (limits, peaks, own, part), now, stride, duration = into, begin, end - begin, end - begin
    while now < end:
        edge = edges[window + 1] if window + 2 < len(edges) else end
        then = min(max(now + stride, np.nextafter(now, end)), end, edge)
        first, last, across, upward = chord(
            rates, 0, degree, (now - begin) / duration, (then - begin) / duration, part
        )
        sizes = (
            max(level_length(first), level_length(last)) + across,
            max(abs(first[2]), abs(last[2])) + upward,
        )
        rough = across + upward > _PRECISION * (sizes[0] + sizes[1]) + 1e-9
        for side, sag in enumerate((across, upward)):
            limit = limits[2 * order + side]
            rough |= sizes[side] - sag <= limit < sizes[side]
        if rough and stride > _SHORTEST * duration:
            stride /= 2
        else:
            _enter(sizes, order, now, then, limits, peaks[window], own)
            now, stride, window = then, min(2 * stride, duration), window + (then == edge)


@kernel
def measure_clearance(
    curves: Curves, field: ObstacleField, extent: float, grain: float, breaches: Array
) -> None:
    """Fill `breaches` with how deep a body of this `extent` goes into any obstacle, to within `grain`."""
    near, part = np.empty(len(field.boxes), np.int64), np.empty((MOST_POINTS, 3))
    for drone in range(len(breaches)):
        first, last = curves.starts[drone], curves.starts[drone + 1] - 1
        for piece in range(first, last + 1):
            # Of the last piece, in which it waits, one instant will do.
            now, end = curves.times[piece], curves.times[min(piece + 1, last)]
            stride = duration = end - now
            while True:
                then = min(max(now + stride, np.nextafter(now, end)), end)
                start, finish, across, upward = chord_between(curves, drone, piece, now, then, part)
                half = scaled(minus(finish, start), 0.5)
                (x, y, z), across, upward = (
                    plus(start, half, 1.0),
                    across + level_length(half),
                    upward + abs(half[2]),
                )
                size = length((across, upward, 0.0))
                count = nearby(field, x, y, z, 2 * (size + extent) + grain, near)
                if not clearance_among(field, near, count, x, y, z, across + extent, upward + extent) > 0:
                    depth = -clearance_among(field, near, count, x, y, z, extent, extent)
                    if size > max(grain, depth / 20) and stride > _SHORTEST * duration:
                        stride /= 2
                        continue
                    _note(breaches[drone], max(depth, 0.0), now, then)
                if then >= end:
                    break
                now, stride = then, min(2 * stride, duration)
