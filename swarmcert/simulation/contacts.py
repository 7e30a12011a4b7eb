"""What happens between steps: captures, collisions and hits, each at its own time and place.

A leg is a body's motion over one step, in either model: x, y, z, a velocity, an acceleration, and the rate at
which that velocity turns. A `Vehicle` has no acceleration, and a `PointMass` no turn.
"""

import math

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.compiling import kernel
from swarmcert.core.errors import InputError
from swarmcert.proofs.obstacles import ObstacleField, distance_among, nearby

PLACE, VELOCITY, THRUST, TURN = slice(0, 3), slice(3, 6), slice(6, 9), 9

# How far the chords that stand for two legs may stray from them, as a share of the distance sought.
CHORD_TOLERANCE = 1e-6
MOST_PIECES = 4096
MOST_CLOSE_PAIRS = 20_000_000


@kernel
def _at(leg: Array, time: float) -> tuple[float, float, float]:
    half, square = leg[TURN] * time / 2, time * time / 2
    cos, sin = math.cos(half), math.sin(half)
    span = time * sin / half if half else time
    return (
        leg[0] + span * (leg[3] * cos - leg[4] * sin) + leg[6] * square,
        leg[1] + span * (leg[3] * sin + leg[4] * cos) + leg[7] * square,
        leg[2] + leg[5] * time + leg[8] * square,
    )


@kernel
def _bend(leg: Array) -> float:
    return math.hypot(leg[3], leg[4]) * abs(leg[TURN]) + abs(leg[6]) + abs(leg[7]) + abs(leg[8])


@kernel
def _chord_entry(start: tuple[float, ...], end: tuple[float, ...], radius: float, height: float) -> float:
    """The share of a chord before it enters an upright cylinder, or a ball if `height` is 0."""
    x, y, z = start
    dx, dy, dz = end[0] - x, end[1] - y, end[2] - z
    early, late = 0.0, 1.0
    if height:
        if dz:
            one, other = (-height - z) / dz, (height - z) / dz
            early, late = max(early, min(one, other)), min(late, max(one, other))
        elif abs(z) > height:
            return math.inf
        z = dz = 0.0
    square, closing = dx * dx + dy * dy + dz * dz, -(x * dx + y * dy + z * dz)
    outside = x * x + y * y + z * z - radius * radius
    room = closing * closing - square * outside
    if outside > 0:
        if closing <= 0 or room < 0:
            return math.inf
        early = max(early, outside / (closing + math.sqrt(room)))
    if square:
        late = min(late, (closing + math.sqrt(room)) / square)
    return early if early <= late else math.inf


@kernel
def _offset(one: Array, other: Array, time: float) -> tuple[float, float, float]:
    (x, y, z), (u, v, w) = _at(one, time), _at(other, time)
    return x - u, y - v, z - w


@kernel
def _entries(legs: Array, others: Array, pairs: Array, step: float, radius: float, height: float) -> Array:
    found = np.full((len(pairs), 4), math.inf)
    for k in range(len(pairs)):
        one, other = legs[pairs[k, 0]], others[pairs[k, 1]]
        start, sag = _offset(one, other, 0.0), (_bend(one) + _bend(other)) * step * step / 8
        if _chord_entry(start, _offset(one, other, step), radius + sag, height + sag if height else 0.0) > 1:
            continue
        size = min(radius, height) if height else radius
        chords = 1 + int(min(math.sqrt(sag / (CHORD_TOLERANCE * size)), MOST_PIECES))
        for chord in range(chords):
            end = _offset(one, other, step * (chord + 1) / chords)
            share = _chord_entry(start, end, radius, height)
            if share <= 1:
                found[k, 0] = step * (chord + share) / chords
                found[k, 1], found[k, 2], found[k, 3] = _at(one, found[k, 0])
                break
            start = end
    return found


def captures(legs: Array, pursuers: Array, step: float, radius: float, height: float) -> tuple[Array, Array]:
    """Which legs meet the pursuer's leg beside them, and rows of time, x, y, z; the earliest first."""
    pairs = np.repeat(np.arange(len(legs), dtype=np.intp), 2).reshape(-1, 2)
    found = _entries(legs, pursuers, pairs, step, radius, height)
    order = np.argsort(found[:, 0], kind="stable")[: np.isfinite(found[:, 0]).sum()]
    return order, found[order]


def collisions(legs: Array, step: float, separation: float, *, opening: bool) -> tuple[Array, Array]:
    """The pairs of legs that come nearer than `separation`, and rows of time, x, y, z.

    A pair that starts nearer has been counted already, unless this is the `opening` step.
    """
    from scipy.spatial import cKDTree

    if len(legs) < 2:
        return np.empty((0, 2), np.intp), np.empty((0, 4))
    speed = np.linalg.norm(legs[:, VELOCITY], axis=1) + step * np.linalg.norm(legs[:, THRUST], axis=1)
    tree, reach = cKDTree(legs[:, PLACE]), separation + 2 * step * speed.max()
    if len(legs) ** 2 > 2 * MOST_CLOSE_PAIRS and tree.count_neighbors(tree, reach) > 2 * MOST_CLOSE_PAIRS:
        raise InputError(
            f"over {MOST_CLOSE_PAIRS:,} pairs of agents could collide in one step; lower separation or "
            "time_step, or spread the agents out"
        )
    pairs = np.ascontiguousarray(tree.query_pairs(reach, output_type="ndarray"), np.intp)
    found = _entries(legs, legs, pairs, step, separation, 0.0)
    new = np.isfinite(found[:, 0]) & (opening | (found[:, 0] > 0))
    return pairs[new], found[new]


@kernel
def hits(legs: Array, field: ObstacleField, step: float) -> Array:
    """Rows of time, x, y, z at which each leg enters an obstacle from outside; infinite if it does not."""
    found, near = np.full((len(legs), 4), math.inf), np.empty(len(field.boxes), np.int64)
    for i in range(len(legs)):
        leg = legs[i]
        speed = math.sqrt(leg[3] ** 2 + leg[4] ** 2 + leg[5] ** 2)
        speed += step * math.sqrt(leg[6] ** 2 + leg[7] ** 2 + leg[8] ** 2)
        count = nearby(field, leg[0], leg[1], leg[2], speed * step, near)
        time, distance = 0.0, distance_among(field, near, count, leg[0], leg[1], leg[2])
        # It cannot touch anything before it has flown the distance to it.
        while distance > 0 and distance <= speed * (step - time):
            before, time = time, min(time + max(distance / speed, step / MOST_PIECES), step)
            distance = distance_among(field, near, count, *_at(leg, time))
            if distance <= 0:
                for _ in range(40):
                    middle = (before + time) / 2
                    inside = distance_among(field, near, count, *_at(leg, middle)) <= 0
                    before, time = (before, middle) if inside else (middle, time)
                found[i, 0] = time
                found[i, 1], found[i, 2], found[i, 3] = _at(leg, time)
    return found
