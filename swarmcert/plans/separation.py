"""How near each pair of drones comes, at every instant.

Time is cut into windows. In each, a sweep finds the pairs that may be near, and their pieces are halved
until bounds decide. Heights are multiplied by `squash`, which makes the separation's ellipsoid a ball.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.compiling import kernel, step
from swarmcert.core.vectors import Vector, dot, length, level_length, minus, plus
from swarmcert.plans.curves import MOST_POINTS, Curves, chord_between, piece_at, point, position, span_of

PRECISION = 1e-5
"""Of a least distance, as a share of the separation."""
TOUCHING = 1e-7
"""Within this share of the separation, a pair is not proved clear, and so is in conflict."""
TICK = 1e-4
"""The precision of a conflict's start and end, in seconds."""
_DEEPEST = 200


class Spacing(NamedTuple):
    required: float
    squash: float
    error: float
    """Two drones' position errors together, horizontally and vertically."""
    skew: float
    """The most by which two drones' clocks differ."""


@step()
def room(offset: Vector, error: float, squash: float) -> tuple[float, Vector]:
    """The least that an error can make of the distance between two drones, and its gradient. It is convex."""
    level = level_length(offset)
    across, upward = max(level - error, 0.0), squash * max(abs(offset[2]) - error, 0.0)
    distance = math.sqrt(across * across + upward * upward)
    outward, rising = across / (level * distance) if across else 0.0, upward / distance if upward else 0.0
    return distance, (outward * offset[0], outward * offset[1], math.copysign(rising * squash, offset[2]))


@step()
def _nearest_share(start: Vector, end: Vector, squash: float) -> float:
    """Where a chord passes nearest to the origin."""
    moved = minus(end, start)
    weighed = moved[0], moved[1], moved[2] * squash * squash
    square = dot(moved, weighed)
    return min(max(-dot(start, weighed) / square, 0.0), 1.0) if square else 0.0


@step()
def _along(chord: Any, begin: float, end: float, time: float) -> Vector:
    return plus(chord[0], minus(chord[1], chord[0]), (time - begin) / (end - begin) if end > begin else 0.0)


@step(inline=False)
def _bounds(own: Any, others: Any, times: Any, error: float, spacing: Spacing) -> Any:
    """Bounds on the least `room` between two chords, a time at which the upper holds, and one on the most.

    The pairs of times that the two clocks can show at once form a polygon. `room` lies above its tangent at
    any one pair, and both the tangent's least and `room`'s most are at corners of the polygon.
    """
    (begin, end, since, until), squash, skew = times, spacing.squash, spacing.skew
    first = minus(own[0], _along(others, since, until, min(max(begin, since), until)))
    last = minus(own[1], _along(others, since, until, min(max(end, since), until)))
    share = _nearest_share(first, last, squash)
    trial, when = plus(first, minus(last, first), share), begin + share * (end - begin)
    least, slope = room(trial, error, squash)
    low = high = most = least
    corners = begin, end, min(max(since + skew, begin), end), min(max(until - skew, begin), end)
    for corner in range(8 if skew else 2):
        time = corners[corner % 4]
        shown = max(time - skew, since) if corner < 4 else min(time + skew, until)
        offset = minus(_along(own, begin, end, time), _along(others, since, until, shown))
        low, there = min(low, least + dot(slope, minus(offset, trial))), room(offset, error, squash)[0]
        most = max(most, there)
        if there < high:
            high, when = there, time
    sag = length((own[2] + others[2], squash * (own[3] + others[3]), 0.0))
    return max(low - sag, 0.0), high + sag, when, most + sag


@step(inline=False)
def _search(curves: Curves, who: Any, spacing: Spacing, worth: float, stack: Array, part: Array) -> Any:
    """For two pieces, over the times in `stack[0]`: their least distance, if it is under `worth` or they are
    in conflict; its time; and the first and the last time of any conflict."""
    (drone, piece, other, other_piece), skew, required = who, spacing.skew, spacing.required
    least, when, first, last, top = math.inf, 0.0, math.inf, -math.inf, 1
    doubtful = required + spacing.error * math.sqrt(1 + spacing.squash**2)
    while top:
        top -= 1
        begin, end = max(stack[top, 0], stack[top, 2] - skew), min(stack[top, 1], stack[top, 3] + skew)
        since, until = max(stack[top, 2], begin - skew), min(stack[top, 3], end + skew)
        if begin > end or since > until:
            continue
        own, times = chord_between(curves, drone, piece, begin, end, part), (begin, end, since, until)
        others = chord_between(curves, other, other_piece, since, until, part)
        low, high, time, most = _bounds(own, others, times, 0.0, spacing)
        if high < least:
            least, when = high, time
        undecided = low < min(least, max(worth, doubtful)) - PRECISION * required
        if low <= doubtful and (begin < first - TICK or last + TICK < end):
            if spacing.error:
                low, high, time, most = _bounds(own, others, times, spacing.error, spacing)
            if most <= required:
                first, last = min(first, begin), max(last, end)
            elif not low > required:
                undecided = True
                if high <= required * (1 + TOUCHING) or top + 2 > _DEEPEST:
                    first, last = min(first, time), max(last, time)
        if undecided and top + 2 <= _DEEPEST:
            side = 0 if end - begin >= until - since else 2
            for column in range(4):
                stack[top, column] = stack[top + 1, column] = times[column]
            stack[top, side] = stack[top + 1, side + 1] = (times[side] + times[side + 1]) / 2
            top += 2
    return least, when, first, last


@step(inline=False)
def _meeting(
    curves: Curves, who: Any, window: Any, spacing: Spacing, worth: float, stack: Any, part: Any
) -> Any:
    """`_search` over a window, from the pieces that two drones are in just before it."""
    (drone, piece, other, earliest), now = who, window[0]
    least, when, first, last = math.inf, 0.0, math.inf, -math.inf
    while now < window[1]:
        end = min(span_of(curves, drone, piece)[1], window[1])
        while span_of(curves, other, earliest)[1] <= now - spacing.skew:
            earliest += 1
        for other_piece in range(earliest, curves.starts[other + 1] if end > now else earliest):
            since, until = span_of(curves, other, other_piece)
            if since >= end + spacing.skew:
                break
            if until > since:
                stack[0, 0], stack[0, 1], stack[0, 2], stack[0, 3] = now, end, since, until
                found = _search(curves, (drone, piece, other, other_piece), spacing, worth, stack, part)
                least, when = (found[0], found[1]) if found[0] < least else (least, when)
                first, last, worth = min(first, found[2]), max(last, found[3]), min(worth, least)
        piece, now = piece + 1, max(now, end)
    return least, when, first, last


@kernel
def _tubes(curves: Curves, begin: float, end: float, spacing: Spacing) -> tuple[Array, Array, Array, Array]:
    """Each drone's first piece, its chord's two ends, and how far it strays from that, whatever its clock."""
    count, part = len(curves.starts) - 1, np.empty((MOST_POINTS, 3))
    pieces, starts, ends, strays = (
        np.empty(count, np.int64),
        np.empty((count, 3)),
        np.empty((count, 3)),
        np.empty(count),
    )
    for drone in range(count):
        piece = pieces[drone] = piece_at(curves, drone, begin)
        whole = chord_between(curves, drone, piece, begin, begin, part)[0], position(curves, drone, end, part)
        now, stray = begin, 0.0
        while now < end:
            then = min(span_of(curves, drone, piece)[1], end)
            first, last, across, upward = chord_between(curves, drone, piece, now, then, part)
            early, late = (
                minus(first, _along(whole, begin, end, now)),
                minus(last, _along(whole, begin, end, then)),
            )
            stray = max(stray, math.sqrt(max(dot(early, early), dot(late, late))) + across + upward)
            piece, now = piece + 1, then
        strays[drone] = stray + length(minus(whole[1], whole[0])) * spacing.skew / (end - begin)
        for axis in range(3):
            starts[drone, axis], ends[drone, axis] = whole[0][axis], whole[1][axis]
    return pieces, starts, ends, strays


@kernel
def _sweep(curves: Curves, window: Any, spacing: Spacing, drones: Array, tubes: Any, balls: Array) -> Any:
    """`balls` has a column for each of `drones`, which are in order of the least x of their balls."""
    stack, part, (pieces, starts, ends, strays) = np.empty((_DEEPEST, 4)), np.empty((MOST_POINTS, 3)), tubes
    edge, x, y, z, radius = balls[0], balls[1], balls[2], balls[3], balls[4]
    doubtful = spacing.required * (1 + PRECISION) + spacing.error * math.sqrt(1 + spacing.squash**2)
    found, worth = [(0.0, 0.0, math.nan, math.inf, math.inf, -math.inf)], math.inf
    for i in range(len(drones)):
        for j in range(i + 1, len(drones)):
            reach = worth + radius[i]
            if edge[j] > x[i] + reach:
                break
            if (x[i] - x[j]) ** 2 + (y[i] - y[j]) ** 2 + (z[i] - z[j]) ** 2 > (reach + radius[j]) ** 2:
                continue
            one, other = min(drones[i], drones[j]), max(drones[i], drones[j])
            start, end = (
                minus(point(starts, one), point(starts, other)),
                minus(point(ends, one), point(ends, other)),
            )
            nearest = plus(start, minus(end, start), _nearest_share(start, end, 1.0))
            if length(nearest) - strays[one] - strays[other] > worth:
                continue
            who = one, pieces[one], other, pieces[other]
            least, when, first, last = _meeting(curves, who, window, spacing, worth, stack, part)
            row = float(one), float(other), when, least, first, last
            if first <= last:
                found.append(row)
            if least < found[0][3]:
                found[0], worth = row, max(least - PRECISION * spacing.required, doubtful)
    return np.array(found)


def approaches(curves: Curves, begin: float, end: float, spacing: Spacing) -> Array:
    """Rows of agent, other, time, distance, start and end: the closest approach, then the conflicts."""
    pieces, starts, ends, strays = _tubes(curves, begin - spacing.skew, end + spacing.skew, spacing)
    starts[:, 2] *= spacing.squash
    ends[:, 2] *= spacing.squash
    strays *= max(spacing.squash, 1.0)
    # Motion that all share brings no pair nearer.
    moved, middles = ends - starts, (starts + ends) / 2
    radii = np.linalg.norm(moved - moved.mean(axis=0), axis=1) / 2 + strays
    middles = middles[:, np.argsort(-middles.std(axis=0))]
    drones = np.argsort(edges := middles[:, 0] - radii)
    balls = np.ascontiguousarray(np.vstack([edges, middles.T, radii])[:, drones])
    return _sweep(curves, (begin, end), spacing, drones, (pieces, starts, ends, strays), balls)
