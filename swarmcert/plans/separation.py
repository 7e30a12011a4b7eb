"""How near each pair of drones comes, at every instant.

Time is cut into windows. In each, a tree finds the pairs that may be near, and their pieces are halved
until bounds decide. Heights are multiplied by `squash`, which makes the separation's ellipsoid a ball.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from swarmcert.core.arrays import Array, Record, record
from swarmcert.core.compiling import kernel, step, unsigned
from swarmcert.core.vectors import Vector, dot, length, level_length, minus, plus
from swarmcert.measures.neighbours import build_tree
from swarmcert.plans.curves import MOST_POINTS, Curves, chord_between, piece_from, span_of

PRECISION = 1e-5
"""Of a least distance, as a share of the separation."""
TOUCHING = 1e-7
"""Within this share of the separation, a pair is not proved clear, and so is in conflict."""
TICK = 1e-4
"""The precision of a conflict's start and end, in seconds."""
_DEEPEST = 200
_TUBE = record("x y z dx dy dz stray", "drone piece")
"""A drone in one window: its chord's middle and extent, and how far it strays from that on any clock."""


class Spacing(NamedTuple):
    required: float
    squash: float
    error: float
    """Two drones' position errors together, horizontally and vertically."""
    skew: float
    """The most by which two drones' clocks differ."""


@step()
def _doubtful(spacing: Spacing) -> float:
    """The distance beyond which no error makes a conflict."""
    return spacing.required * (1 + 2 * PRECISION) + spacing.error * math.sqrt(1 + spacing.squash**2)


@step()
def _room(offset: Vector, error: float, squash: float) -> tuple[float, Vector]:
    """The least that an error can make of the distance between two drones, and its gradient."""
    level = level_length(offset)
    across, upward = max(level - error, 0.0), squash * max(abs(offset[2]) - error, 0.0)
    distance = math.sqrt(across * across + upward * upward)
    outward, rising = across / (level * distance) if across else 0.0, upward / distance if upward else 0.0
    return distance, (outward * offset[0], outward * offset[1], math.copysign(rising * squash, offset[2]))


@step()
def _nearest_share(start: Vector, moved: Vector, squash: float) -> float:
    """Where a chord passes nearest to the origin."""
    weighed = moved[0], moved[1], moved[2] * squash * squash
    square = dot(moved, weighed)
    return min(max(-dot(start, weighed) / square, 0.0), 1.0) if square else 0.0


@step()
def _along(chord: Any, begin: float, end: float, time: float) -> Vector:
    return plus(chord[0], minus(chord[1], chord[0]), (time - begin) / (end - begin) if end > begin else 0.0)


@step()
def _bounds(own: Any, others: Any, times: Any, error: float, spacing: Spacing) -> Any:
    """Two bounds on the least room between two chords, the time of the upper, and a bound on the most.

    The pairs of times that the two clocks can show at once form a polygon. Room is convex, so it lies
    above any tangent. Both the tangent's least and the room's most are at corners of the polygon.
    """
    (begin, end, since, until), squash, skew = times, spacing.squash, spacing.skew
    first = minus(own[0], _along(others, since, until, min(max(begin, since), until)))
    last = minus(own[1], _along(others, since, until, min(max(end, since), until)))
    share = _nearest_share(first, minus(last, first), squash)
    trial, when = plus(first, minus(last, first), share), begin + share * (end - begin)
    least, slope = _room(trial, error, squash)
    low = high = most = least
    corners = begin, end, min(max(since + skew, begin), end), min(max(until - skew, begin), end)
    for corner in range(8 if skew else 2):
        time = corners[corner % 4]
        shown = max(time - skew, since) if corner < 4 else min(time + skew, until)
        offset = minus(_along(own, begin, end, time), _along(others, since, until, shown))
        low, there = min(low, least + dot(slope, minus(offset, trial))), _room(offset, error, squash)[0]
        most = max(most, there)
        if there < high:
            high, when = there, time
    sag = length((own[2] + others[2], squash * (own[3] + others[3]), 0.0))
    return max(low - sag, 0.0), high + sag, when, most + sag


@step()
def _search(
    curves: Curves, who: Any, times: Any, spacing: Spacing, worth: float, best: Any, scratch: Any
) -> Any:
    """Bring `best` up to date with two pieces, over some `times` of each.

    It holds the time of the least distance, that distance, and the first and the last time of any conflict.
    A distance above `worth` is of no interest.
    """
    (drone, piece, other, other_piece), skew, required = who, spacing.skew, spacing.required
    (when, least, first, last), (stack, part), top = best, scratch, 1
    stack[0, 0], stack[0, 1], stack[0, 2], stack[0, 3] = times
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
        undecided = low < min(least, worth) - PRECISION * required
        if low <= _doubtful(spacing) and (begin < first - TICK or last + TICK < end):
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
    return when, least, first, last


@step()
def _meeting(
    curves: Curves, one: Record, two: Record, window: Any, spacing: Spacing, worth: float, scratch: Any
) -> Any:
    """`_search` over a window, for the drones of two tubes."""
    drone, piece, other, earliest = one.drone, one.piece, two.drone, two.piece
    now, best = window[0], (0.0, math.inf, math.inf, -math.inf)
    while now < window[1]:
        piece = piece_from(curves, drone, piece, now)
        earliest = piece_from(curves, other, earliest, now - spacing.skew)
        end = min(span_of(curves, drone, piece)[1], window[1])
        for other_piece in range(earliest, piece_from(curves, other, earliest, end + spacing.skew) + 1):
            since, until = span_of(curves, other, other_piece)
            if since < min(until, end + spacing.skew):
                pieces = drone, piece, other, other_piece
                best = _search(curves, pieces, (now, end, since, until), spacing, worth, best, scratch)
        now = end
    return best


@kernel
def _follow(curves: Curves, begin: float, end: float, spacing: Spacing, tubes: Array) -> None:
    """Move each drone's `_TUBE` on to a later window."""
    part, squash = np.empty((MOST_POINTS, 3)), spacing.squash
    for drone, tube in enumerate(tubes):
        piece = tube.piece = piece_from(curves, drone, tube.piece, begin)
        start = chord_between(curves, drone, piece, begin, begin, part)[0]
        whole = start, chord_between(curves, drone, piece_from(curves, drone, piece, end), end, end, part)[0]
        now, stray, moved = begin, 0.0, minus(whole[1], start)
        while now < end:
            then = min(span_of(curves, drone, piece)[1], end)
            first, last, across, upward = chord_between(curves, drone, piece, now, then, part)
            early = length(minus(first, _along(whole, begin, end, now)))
            late = length(minus(last, _along(whole, begin, end, then)))
            piece, now, stray = piece + 1, then, max(stray, max(early, late) + across + upward)
        tube.stray = (stray + length(moved) * spacing.skew / (end - begin)) * max(squash, 1.0)
        tube.x, tube.y, tube.z = plus(start, moved, 0.5)
        tube.z, tube.dx, tube.dy, tube.dz = tube.z * squash, moved[0], moved[1], moved[2] * squash


@step()
def _apart(one: Record, other: Record) -> float:
    """At least how far apart two tubes' drones stay."""
    moved = one.dx - other.dx, one.dy - other.dy, one.dz - other.dz
    start = plus((one.x - other.x, one.y - other.y, one.z - other.z), moved, -0.5)
    return length(plus(start, moved, _nearest_share(start, moved, 1.0))) - one.stray - other.stray


@step()
def _gap(boxes: Array, one: int, others: Array, other: int) -> float:
    """The squared distance between two boxes, each a row of its lowest corner and then its highest."""
    total = 0.0
    for axis in range(3):
        below, above = others[other, axis] - boxes[one, axis + 3], boxes[one, axis] - others[other, axis + 3]
        total += max(below, above, 0.0) ** 2
    return total


@kernel
def _near_pairs(
    curves: Curves, window: Any, spacing: Spacing, tubes: Array, boxes: Array, groups: Any
) -> Array:
    """`groups` has the first of the `tubes` in each group, and a box around the group's `boxes`."""
    scratch, (firsts, around) = (np.empty((_DEEPEST, 4)), np.empty((MOST_POINTS, 3))), groups
    found, worth = [(0.0, 0.0, math.nan, math.inf, math.inf, -math.inf)], math.inf
    for group in range(len(around)):
        for near in range(group, len(around)):
            if _gap(around, group, around, near) > worth**2:
                continue
            for i in range(firsts[group], firsts[group + 1]):
                if _gap(boxes, i, around, near) > worth**2:
                    continue
                for j in range(unsigned(max(firsts[near], i + 1)), unsigned(firsts[near + 1])):
                    if _gap(boxes, i, boxes, j) > worth**2 or _apart(tubes[i], tubes[j]) > worth:
                        continue
                    one, other = tubes[i], tubes[j]
                    if one.drone > other.drone:
                        one, other = other, one
                    when, least, first, last = _meeting(curves, one, other, window, spacing, worth, scratch)
                    row = float(one.drone), float(other.drone), when, least, first, last
                    if first <= last:
                        found.append(row)
                    if least < found[0][3]:
                        found[0], worth = row, max(least - PRECISION * spacing.required, _doubtful(spacing))
    return np.array(found)


def approaches(curves: Curves, edges: Array, spacing: Spacing) -> Iterator[Array]:
    """For each window, rows of agent, other, time, distance, start, end: the closest, then the conflicts."""
    tubes = np.zeros(len(curves.starts) - 1, _TUBE)
    tubes["drone"], tubes["piece"] = np.arange(len(tubes)), curves.starts[:-1] - 1
    for begin, end in pairwise(edges.tolist()):
        _follow(curves, begin - spacing.skew, end + spacing.skew, spacing, tubes)
        tree = build_tree(np.array([tubes[axis] for axis in "xyz"]).T)
        ordered, firsts = tubes.take(tree.order), np.sort(tree.nodes[tree.nodes[:, 2] == 0, 0])
        # Motion that all share brings no pair nearer.
        moved, middles = np.array([ordered[f"d{axis}"] for axis in "xyz"]), tree.points[:, : len(tubes)]
        half = np.abs(moved - moved.mean(axis=1, keepdims=True)) / 2 + ordered["stray"]
        lows, highs = middles - half, middles + half
        around = np.minimum.reduceat(lows, firsts, axis=1), np.maximum.reduceat(highs, firsts, axis=1)
        groups = np.append(firsts, len(tubes)), np.vstack(around).T.copy()
        yield _near_pairs(curves, (begin, end), spacing, ordered, np.vstack([lows, highs]).T.copy(), groups)
