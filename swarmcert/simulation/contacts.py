"""What happens between steps: captures, collisions and hits, each at its own time and place.

A leg is a body's motion over one step, as a `PIECE`.
"""

import math

import numpy as np

from swarmcert.core.arrays import Array, Record
from swarmcert.core.compiling import kernel, step
from swarmcert.core.errors import InputError
from swarmcert.core.vectors import Vector, minus
from swarmcert.proofs.obstacles import ObstacleField, distance_among, nearby
from swarmcert.vehicles.bodies import pair_axes
from swarmcert.vehicles.motion import along, bend, fastest

# How far the chords that stand for two legs may stray from them, as a share of the distance sought.
CHORD_TOLERANCE = 1e-6
MOST_PIECES = 4096
MOST_CLOSE_PAIRS = 20_000_000


@step(inline=False)
def _at(leg: Record, time: float) -> Vector:
    return along(leg, time)[0]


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


@step(inline=False)
def _offset(one: Record, other: Record, time: float, squash: float) -> Vector:
    x, y, z = minus(_at(one, time), _at(other, time))
    return x, y, z * squash


@kernel
def _entries(legs: Array, others: Array, pairs: Array, step: float, shapes: Array) -> Array:
    """`shapes` has each pair's radius and height for `_chord_entry`, and a factor for its altitudes."""
    found = np.full((len(pairs), 4), math.inf)
    for k in range(len(pairs)):
        one, other = legs[pairs[k, 0]], others[pairs[k, 1]]
        radius, height, squash = shapes[k]
        start, end = _offset(one, other, 0.0, squash), _offset(one, other, step, squash)
        sag = (bend(one) + bend(other)) * max(squash, 1.0) * step * step / 8
        if _chord_entry(start, end, radius + sag, height + sag if height else 0.0) > 1:
            continue
        size = min(radius, height) if height else radius
        chords = 1 + int(min(math.sqrt(sag / (CHORD_TOLERANCE * size)), MOST_PIECES))
        for chord in range(chords):
            end = _offset(one, other, step * (chord + 1) / chords, squash)
            share = _chord_entry(start, end, radius, height)
            if share <= 1:
                found[k, 0] = step * (chord + share) / chords
                found[k, 1], found[k, 2], found[k, 3] = _at(one, found[k, 0])
                break
            start = end
    return found


def captures(legs: Array, pursuers: Array, step: float, radius: Array, height: Array) -> tuple[Array, Array]:
    """Which legs meet the pursuer's leg beside them, and rows of time, x, y, z; the earliest first."""
    pairs = np.repeat(np.arange(len(legs), dtype=np.intp), 2).reshape(-1, 2)
    found = _entries(legs, pursuers, pairs, step, np.column_stack([radius, height, np.ones(len(legs))]))
    order = np.argsort(found[:, 0], kind="stable")[: np.isfinite(found[:, 0]).sum()]
    return order, found[order]


@kernel
def _fastest_of(legs: Array, step: float) -> float:
    most = 0.0
    for leg in legs:
        most = max(most, fastest(leg, step))
    return most


def collisions(
    legs: Array, radii: Array, step: float, separation: tuple[float, float], *, opening: bool
) -> tuple[Array, Array]:
    """The pairs of legs that come nearer than `separation` and their `radii`, and rows of time, x, y, z.

    A pair that starts nearer has been counted already, unless this is the `opening` step.
    """
    from scipy.spatial import cKDTree

    if len(legs) < 2:
        return np.empty((0, 2), np.intp), np.empty((0, 4))
    places = np.column_stack([legs[axis] for axis in "xyz"])
    widest = max(pair_axes(*separation, 2 * radii.max(), 0.0))
    tree, reach = cKDTree(places), widest + 2 * step * _fastest_of(legs, step)
    if len(legs) ** 2 > 2 * MOST_CLOSE_PAIRS and tree.count_neighbors(tree, reach) > 2 * MOST_CLOSE_PAIRS:
        raise InputError(
            f"over {MOST_CLOSE_PAIRS:,} pairs of agents could collide in one step; lower separation or "
            "time_step, or spread the agents out"
        )
    pairs = np.ascontiguousarray(tree.query_pairs(reach, output_type="ndarray"), np.intp)
    across, upward = pair_axes(*separation, radii[pairs].sum(axis=1), 0.0)
    found = _entries(legs, legs, pairs, step, np.column_stack([across, 0 * across, across / upward]))
    new = np.isfinite(found[:, 0]) & (opening | (found[:, 0] > 0))
    return pairs[new], found[new]


@kernel
def hits(legs: Array, field: ObstacleField, step: float, body: float) -> Array:
    """Rows of time, x, y, z at which a ball of radius `body` on each leg meets an obstacle, or infinity."""
    found, near = np.full((len(legs), 4), math.inf), np.empty(len(field.boxes), np.int64)
    for i in range(len(legs)):
        leg = legs[i]
        speed = fastest(leg, step)
        count = nearby(field, leg.x, leg.y, leg.z, speed * step + body, near)
        time, distance = 0.0, distance_among(field, near, count, leg.x, leg.y, leg.z) - body
        # It cannot touch anything before it has flown the distance to it.
        while distance > 0 and distance <= speed * (step - time):
            before, time = time, min(time + max(distance / speed, step / MOST_PIECES), step)
            distance = distance_among(field, near, count, *_at(leg, time)) - body
            if distance <= 0:
                for _ in range(40):
                    middle = (before + time) / 2
                    inside = distance_among(field, near, count, *_at(leg, middle)) <= body
                    before, time = (before, middle) if inside else (middle, time)
                found[i, 0] = time
                found[i, 1], found[i, 2], found[i, 3] = _at(leg, time)
    return found
