"""The one form of motion that the proofs, the simulator and the shield all fly.

A *piece* is what a vehicle flies while it holds one command. It has a place, a velocity and an acceleration,
and the last two may turn about the vertical at a steady rate. So a point mass flies a parabola, a vehicle
that steers flies an arc, and one that also changes its speed flies a spiral.
"""

from __future__ import annotations

import math

import numpy as np

from swarmcert.core.arrays import Array, Record, record
from swarmcert.core.compiling import kernel, step
from swarmcert.core.trigonometry import direction
from swarmcert.core.vectors import ZERO, Vector, length, level_length, plus, turned
from swarmcert.vehicles.model import Drive, Numbers

PIECE = record(
    "start"  # when it begins, if it is part of a longer path
    " x y z vx vy vz ax ay az turn"
    " ramp"  # if above 0, the acceleration ends after so long: the speed that was asked for is reached
)


@step()
def place(entry: Record) -> Vector:
    return entry.x, entry.y, entry.z


@step()
def velocity(entry: Record) -> Vector:
    return entry.vx, entry.vy, entry.vz


@step()
def thrust(piece: Record) -> Vector:
    return piece.ax, piece.ay, piece.az


@step()
def put(entry: Record, position: Vector, moving: Vector) -> None:
    entry.x, entry.y, entry.z = position
    entry.vx, entry.vy, entry.vz = moving


@step()
def chord_of(half: float) -> tuple[float, float, float]:
    """For an arc that turns by twice `half`: the cosine and sine of `half`, and its chord over its length."""
    cos, sin = direction(half)
    return cos, sin, sin / half if half else 1.0


@step(inline=False)
def glide(
    position: Vector, moving: Vector, pushed: Vector, turn: float, time: float
) -> tuple[Vector, Vector]:
    """The position and the velocity after `time`, while `moving` and `pushed` turn at the rate `turn`."""
    half, then = turn * time / 2, plus(moving, pushed, time)
    if half == 0:
        return plus(position, plus(moving, then, 1.0), time / 2), then
    cos, sin, share = chord_of(half)
    # Speeding up moves the end to the inside of the chord. The series keeps the digits of a slight turn.
    inward = (share - cos) / half if abs(half) > 0.01 else half / 3 - half**3 / 30 + half**5 / 840
    mean, aside = plus(moving, pushed, time / 2), inward * time / 2
    chord = share * mean[0] - aside * pushed[1], share * mean[1] + aside * pushed[0], mean[2]
    return plus(position, turned(chord, cos, sin), time), turned(then, cos * cos - sin * sin, 2 * sin * cos)


@step()
def is_parabola(piece: Record) -> bool:
    return piece.turn == 0 and piece.ramp == 0


@step()
def along(piece: Record, time: float) -> tuple[Vector, Vector]:
    """The position and the velocity at `time` into a piece."""
    # The common case stands apart, so that it is small enough to be copied into each caller.
    if not is_parabola(piece):
        return _along_curve(piece, time)
    then = plus(velocity(piece), thrust(piece), time)
    return plus(place(piece), plus(velocity(piece), then, 1.0), time / 2), then


@step(inline=False)
def _along_curve(piece: Record, time: float) -> tuple[Vector, Vector]:
    if piece.ramp == 0:
        return glide(place(piece), velocity(piece), thrust(piece), piece.turn, time)
    ramp = min(time, piece.ramp)
    position, moving = glide(place(piece), velocity(piece), thrust(piece), piece.turn, ramp)
    if level_length(moving) < 1e-12 * level_length(velocity(piece)):
        # What rounding leaves of a stop would point anywhere.
        moving = 0.0, 0.0, moving[2]
    return glide(position, moving, ZERO, piece.turn, time - ramp)


@step()
def begin(
    piece: Record,
    drive: Record,
    start: float,
    position: Vector,
    moving: Vector,
    heading: float,
    command: Vector,
) -> None:
    """Write the piece that a vehicle with this `Drive` flies from this state, under `command`."""
    piece.start, piece.turn, piece.ramp, pushed = start, 0.0, 0.0, command
    if drive.steers:
        piece.turn, climb, asked = command
        (cos, sin), speed, rate = direction(heading), asked, 0.0
        if drive.acceleration > 0 and level_length(moving) != asked:
            speed = level_length(moving)
            piece.ramp = abs(asked - speed) / drive.acceleration
            rate = math.copysign(drive.acceleration, asked - speed)
        moving, pushed = (speed * cos, speed * sin, climb), (rate * cos, rate * sin, 0.0)
    put(piece, position, moving)
    piece.ax, piece.ay, piece.az = pushed


@step(inline=False)
def command_of(piece: Record, drive: Record) -> Vector:
    """The command with which `begin` wrote it."""
    if not drive.steers:
        return thrust(piece)
    return piece.turn, piece.vz, level_length(plus(velocity(piece), thrust(piece), piece.ramp))


@step(inline=False)
def fastest(piece: Record, time: float) -> float:
    """Its greatest speed until `time`, which it has at one end or the other."""
    pushing = min(time, piece.ramp) if piece.ramp else time
    return max(length(velocity(piece)), length(plus(velocity(piece), thrust(piece), pushing)))


@step(inline=False)
def bend(piece: Record) -> float:
    """A bound on its acceleration."""
    final = plus(velocity(piece), thrust(piece), piece.ramp)
    return length(thrust(piece)) + abs(piece.turn) * max(level_length(velocity(piece)), level_length(final))


@step()
def _until_limit(moving: Vector, pushed: Vector, limit: float) -> float:
    """When a thrust brings the speed to `limit`."""
    ahead = moving[0] * pushed[0] + moving[1] * pushed[1] + moving[2] * pushed[2]
    square = pushed[0] ** 2 + pushed[1] ** 2 + pushed[2] ** 2
    if not square > 0:
        return 0.0
    room = max(limit**2 - (moving[0] ** 2 + moving[1] ** 2 + moving[2] ** 2), 0.0)
    root = math.sqrt(ahead**2 + square * room)
    # Each form loses its digits where the other keeps them.
    return room / (root + ahead) if ahead > 0 else (root - ahead) / square


@step()
def up_to_limit(moving: Vector, pushed: Vector, limit: float, time: float) -> tuple[Vector, Vector]:
    """The offset and the velocity under a thrust that ends when the speed meets `limit`."""
    pushing = min(time, _until_limit(moving, pushed, limit))
    offset, moving = glide(ZERO, moving, pushed, 0.0, pushing)
    return plus(offset, moving, time - pushing), moving


@step()
def _advance(drive: Drive, state: Array, controls: Array, time: float, piece: Record, end: Array) -> None:
    position, heading, moving = (state[0], state[1], state[2]), state[3], (state[4], state[5], state[6])
    if drive.steers:
        begin(piece, drive, 0.0, position, moving, heading, (controls[0], controls[1], controls[2]))
        position, moving = along(piece, time) if time else (position, velocity(piece))
        heading += piece.turn * time if time else 0.0
    else:
        offset, level = up_to_limit(
            (moving[0], moving[1], 0.0), (controls[0], controls[1], 0.0), drive.speed, time
        )
        rise, climb = up_to_limit((0.0, 0.0, moving[2]), (0.0, 0.0, controls[2]), drive.climb_rate, time)
        position, moving = (
            plus(position, (offset[0], offset[1], rise[2]), 1.0),
            (level[0], level[1], climb[2]),
        )
        if moving[0] != 0 or moving[1] != 0:
            heading = math.atan2(moving[1], moving[0])
    end[0], end[1], end[2] = position
    end[3] = heading
    end[4], end[5], end[6] = moving


@kernel(allocates=False)
def _advance_all(
    drive: Drive, states: Array, controls: Array, times: Array, piece: Array, ends: Array
) -> None:
    for i in range(ends.shape[0]):
        for j in range(ends.shape[1]):
            for k in range(ends.shape[2]):
                state, held = states[_index(states, i, j, k)], controls[_index(controls, i, j, k)]
                _advance(drive, state, held, times[_index(times, i, j, k)][0], piece[0], ends[i, j, k])


@step()
def _index(rows: Array, i: int, j: int, k: int) -> tuple[int, int, int]:
    """An axis of length one serves for every index, as in NumPy's broadcasting."""
    return min(i, rows.shape[0] - 1), min(j, rows.shape[1] - 1), min(k, rows.shape[2] - 1)


def advanced(drive: Drive, states: Array, controls: Array, time: Numbers) -> Array:
    """`VehicleModel.advance` for a model with this drive."""
    given = [np.require(each, float, ["C", "W"]) for each in (states, controls, np.asarray(time)[..., None])]
    shape = np.broadcast_shapes(*(each.shape[:-1] for each in given))
    if given[0].shape[-1] < (7 if drive.has_momentum else 4) or given[1].shape[-1] < 3:
        raise IndexError(f"states and controls have {given[0].shape[-1]} and {given[1].shape[-1]} columns")
    if given[0].shape[-1] < 7:
        given[0] = np.concatenate([given[0][..., :4], np.zeros((*given[0].shape[:-1], 3))], axis=-1)
    if len(shape) > 3:
        given = [
            np.broadcast_to(each, (*shape, each.shape[-1])).reshape(-1, each.shape[-1]) + 0 for each in given
        ]
    given = [each.reshape((1,) * (4 - each.ndim) + each.shape) for each in given]
    ends = np.empty((*np.broadcast_shapes(*(each.shape[:-1] for each in given)), 7))
    _advance_all(drive, *given, np.zeros(1, PIECE), ends)
    return ends.reshape(*shape, 7)


@kernel(allocates=False)
def _begin_all(drive: Drive, states: Array, commands: Array, pieces: Array) -> None:
    for i, (state, command) in enumerate(zip(states, commands)):  # noqa: B905, which Numba cannot compile
        position, moving = (state[0], state[1], state[2]), (state[4], state[5], state[6])
        begin(pieces[i], drive, 0.0, position, moving, state[3], (command[0], command[1], command[2]))


def pieces_from(drive: Drive, states: Array, commands: Array) -> Array:
    """A `PIECE` for each row of `STATE` and its command."""
    pieces = np.empty(len(states), PIECE)
    _begin_all(drive, states, commands, pieces)
    return pieces
