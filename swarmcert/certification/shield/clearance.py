"""The proofs that two paths stay apart, and that a path stays off the obstacles, at every instant for ever.

Each advances by as much time as provably keeps the distance. An answer of False only means "not proved".
"""

from __future__ import annotations

import math

from swarmcert.certification.shield.paths import centre
from swarmcert.certification.shield.records import squashed
from swarmcert.core.arrays import Array, Record
from swarmcert.core.compiling import step
from swarmcert.core.vectors import Vector, dot, length, level_length, minus, scaled
from swarmcert.proofs.obstacles import ObstacleField, distance_among
from swarmcert.vehicles.motion import along, bend, is_parabola, place, thrust, velocity

# A path is taken with two slacks to spare and kept with none, so that what was proved can be proved again.
SPARE = 2.0
_TAKING_EFFORT, _KEEPING_EFFORT = 200, 100_000


@step(inline=False)
def endless_distance(a: Record, b: Record, time: float, squash: float) -> float:
    """A lower bound on the distance between two endless pieces, from `time` on."""
    centres = squashed(minus(centre(a), centre(b)), squash)
    gap = level_length(centres)
    if a.turn != 0 or b.turn != 0:
        arm_a = minus(along(a, time - a.start)[0], centre(a))
        arm_b = minus(along(b, time - b.start)[0], centre(b))
        if a.turn == b.turn:
            # The arms turn together, so their difference keeps its length.
            gap = abs(gap - level_length(minus(arm_a, arm_b)))
        else:
            one, other = level_length(arm_a), level_length(arm_b)
            gap = max(gap - one - other, abs(one - other) - gap, 0.0)
    return math.sqrt(gap * gap + centres[2] * centres[2])


@step(inline=False)
def _lasts(gap: float, rate: float, curve: float) -> float:
    """For how long gap + rate · s + curve · s² / 2 stays at 0 or above."""
    square = rate * rate - 2 * curve * gap
    if rate < 0:
        return 2 * gap / (math.sqrt(square) - rate) if square >= 0 else math.inf
    return (rate + math.sqrt(square)) / -curve if curve < 0 else math.inf


@step()
def _least_push(piece: Record, toward: Vector, size: float, squash: float) -> float:
    """A lower bound on a piece's acceleration along `toward`, whose length is `size`. Arcs bend level."""
    return dot(toward, squashed(thrust(piece), squash)) / size if is_parabola(piece) else -bend(piece)


@step(inline=False)
def stay_apart(
    one: Array,
    one_last: int,
    other: Array,
    other_last: int,
    distance: float,
    squash: float,
    slack: float,
    new_from: float,
) -> bool:
    """Whether two `squashed` paths keep `distance`, and have slack to spare from the time `new_from`."""
    time, i, j = 0.0, 0, 0
    for _ in range(one_last + other_last + (_KEEPING_EFFORT if new_from == math.inf else _TAKING_EFFORT)):
        while i < one_last and one[i + 1].start <= time:
            i += 1
        while j < other_last and other[j + 1].start <= time:
            j += 1
        a, b = one[i], other[j]
        spare = SPARE * slack if time >= new_from else 0.0
        if i == one_last and j == other_last:
            # More to spare at rest, or two agents could park where no move of theirs can be proved.
            return endless_distance(a, b, time, squash) >= distance + 2 * spare
        end = min(
            one[i + 1].start if i < one_last else math.inf, other[j + 1].start if j < other_last else math.inf
        )
        here, moving = along(a, time - a.start)
        there, other_moving = along(b, time - b.start)
        offset = squashed(minus(here, there), squash)
        apart = length(offset)
        gap = apart - distance - spare
        if not gap >= 0:
            return False
        # The distance is at least the offset along its present direction, which a parabola bounds.
        rate = dot(offset, squashed(minus(moving, other_moving), squash)) / apart
        curve = _least_push(a, offset, apart, squash) + _least_push(b, scaled(offset, -1.0), apart, squash)
        left = end - time
        if gap + left * (min(rate, 0.0) + min(curve, 0.0) * left / 2) >= 0:
            time = end
            continue
        time = min(time + _lasts(gap, rate, curve), end)
        if math.isnan(rate + curve) or (time < end and gap < slack and rate <= 0):
            return False
    return False


@step(inline=False)
def stays_off(
    path: Array,
    last: int,
    field: ObstacleField,
    found: Array,
    count: int,
    distance: float,
    slack: float,
    new_from: float,
) -> bool:
    """The same for the first `count` obstacles in `found`, whose distance falls no faster than it flies."""
    for k in range(last + 1):
        if k < last and path[k + 1].start <= 0:
            continue
        piece = path[k]
        new = piece.start >= new_from
        spare = SPARE * slack * (2 if k == last else 1) if new else 0.0
        time, end = max(-piece.start, 0.0), 0.0
        if k < last:
            end = path[k + 1].start - piece.start
        elif piece.turn != 0:
            end = 2 * math.pi / abs(piece.turn)
        final = length(along(piece, end)[1])
        effort = _TAKING_EFFORT if new else _KEEPING_EFFORT
        while True:
            here, moving = along(piece, time) if time > 0 else (place(piece), velocity(piece))
            gap = distance_among(field, found, count, here[0], here[1], here[2]) - distance - spare
            effort -= 1
            if not gap >= 0 or effort < 0:
                return False
            # Speed is convex in time, so it is greatest at one end.
            speed = max(length(moving), final)
            if gap >= speed * (end - time):
                break
            time += gap / speed
    return True


@step(inline=False)
def lowest(path: Array, first: int, last: int, skim: float) -> float:
    """A lower bound, from the piece `first` on, on the height less `skim` times the level speed squared.

    A path that keeps this above the floor can touch it only at rest. So can any mean of such states.
    """
    least = math.inf
    for k in range(first, last + 1):
        piece, time = path[k], path[k + 1].start - path[k].start if k < last else 0.0
        square = piece.vx**2 + piece.vy**2
        if is_parabola(piece):
            rate = piece.vz - 2 * skim * (piece.vx * piece.ax + piece.vy * piece.ay)
            curve = piece.az - 2 * skim * (piece.ax**2 + piece.ay**2)
            if rate < 0 < curve:
                time = min(time, -rate / curve)
            fall = time * (rate + curve * time / 2)
        else:
            fall, square = piece.vz * time, max(square, level_length(along(piece, time)[1]) ** 2)
        least = min(least, piece.z - skim * square + min(fall, 0.0))
    return least
