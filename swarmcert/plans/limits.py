"""What each drone must keep to by itself: its limits on motion, and clear of obstacles.

A derivative of a Bézier curve is another, so chords bound that too.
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
"""A drone's faults of one kind: the worst, the first and the last. With none, `start` is infinite."""
_PRECISION = 1e-4
_SHORTEST = 2.0**-24
"""Of a step, as a share of its piece. What so short a step cannot decide is a breach."""


@step()
def _note(breach: Record, value: float, begin: float, end: float) -> None:
    breach.start, breach.end = min(breach.start, begin), max(breach.end, end)
    if not value <= breach.value:
        breach.time, breach.value = (begin + end) / 2, value


@step()
def _enter(sizes: Any, order: int, begin: float, end: float, tally: Any) -> None:
    """Take the horizontal and the vertical size of one derivative, between two times, into account."""
    span, limits, peaks, own = tally
    rate = len(peaks) / (span[1] - span[0])
    first, last = max(int((begin - span[0]) * rate), 0), min(int((end - span[0]) * rate), len(peaks) - 1)
    for side, size in enumerate(sizes):
        kind = 2 * order + side
        for window in range(first, last + 1):
            peaks[window, kind] = max(peaks[window, kind], size)
        if not size <= limits[kind]:
            _note(own[kind], size, begin, end)


@step()
def _bound(rates: Array, degree: int, order: int, begin: float, end: float, tally: Any, part: Array) -> None:
    """`_enter` a derivative whose control points are `rates`, in parts that are all but straight."""
    first, last, across, upward = chord(rates, 0, degree, 0.0, 1.0, part)
    sag, size = across + upward, max(length(first), length(last))
    count = 16 + int(math.sqrt(sag / (_PRECISION * (size + sag))) if sag else 0) if degree else 1
    stride = (end - begin) / count
    for i in range(count):
        first, last, across, upward = chord(rates, 0, degree, i / count, (i + 1) / count, part)
        level, vertical = max(level_length(first), level_length(last)), max(abs(first[2]), abs(last[2]))
        now = begin + i * stride
        _enter((level + across, vertical + upward), order, now, now + stride, tally)


@kernel
def measure_motion(
    curves: Curves, span: Any, corner: float, limits: Array, peaks: Array, breaches: Array
) -> None:
    """Fill `breaches` (drones, `LIMITS`), and `peaks` (even windows of the plan's `span`, `LIMITS`)."""
    rates, part = np.empty((MOST_POINTS, 3)), np.empty((MOST_POINTS, 3))
    for drone in range(len(breaches)):
        tally, lasted, bent = (span, limits, peaks, breaches[drone]), math.inf, ZERO
        # How the last piece ended, and whether `bent`, the acceleration of the corner before it, is known.
        velocity, acceleration, known = ZERO, ZERO, curves.times[curves.starts[drone]] > span[0]
        for piece in range(curves.starts[drone], curves.starts[drone + 1]):
            begin, end = span_of(curves, drone, piece)
            if end == begin:
                continue
            degree = curves.rows[piece + 1] - curves.rows[piece] if end < math.inf else 0
            for i in range(degree + 1):
                rates[i, 0], rates[i, 1], rates[i, 2] = point(curves.points, curves.rows[piece] + i)
            turn, surge = minus(ZERO, velocity), minus(ZERO, acceleration)
            velocity, acceleration = ZERO, ZERO
            for order in range(min(degree, 3)):
                left = degree - order - 1
                for i in range(left + 1):
                    for axis in range(3):
                        rates[i, axis] = (rates[i + 1, axis] - rates[i, axis]) * (left + 1) / (end - begin)
                if order == 0:
                    turn, velocity = plus(turn, point(rates, 0), 1.0), point(rates, left)
                elif order == 1:
                    surge, acceleration = plus(surge, point(rates, 0), 1.0), point(rates, left)
                _bound(rates, left, order, begin, end, tally, part)
            # A corner is flown as an acceleration. How the whole plan is entered and left is not known.
            if span[0] < begin < span[1]:
                spread = min((lasted + end - begin) / 2, corner)
                bend = scaled(turn, 1 / spread)
                jerk = scaled(plus(surge, minus(bend, bent), 1.0 if known else 0.0), 1 / spread)
                _enter((level_length(bend), abs(bend[2])), 1, begin - spread / 2, begin + spread / 2, tally)
                _enter((level_length(jerk), abs(jerk[2])), 2, begin - spread / 2, begin + spread / 2, tally)
                bent, known = bend, True
            lasted = end - begin


@kernel
def measure_clearance(
    curves: Curves, field: ObstacleField, radius: float, error: float, grain: float, breaches: Array
) -> None:
    """Fill `breaches` with how deep each drone may go into obstacles, to within `grain`."""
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
                x, y, z = plus(start, half, 1.0)
                across, upward = across + level_length(half), upward + abs(half[2])
                size = length((across, upward, 0.0))
                count = nearby(field, x, y, z, 2 * (size + radius + error) + grain, near)
                if not clearance_among(field, near, count, x, y, z, across + error, upward + error) > radius:
                    depth = radius - clearance_among(field, near, count, x, y, z, error, error)
                    if size > max(grain, depth / 20) and stride > _SHORTEST * duration:
                        stride /= 2
                        continue
                    _note(breaches[drone], max(depth, 0.0), now, then)
                if then >= end:
                    break
                now, stride = then, min(2 * stride, duration)
