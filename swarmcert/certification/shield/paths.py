"""The path that a plan gives.

A path is a row of pieces, in time from now: the commands on their way, this step's command, perhaps an escape
(a command held for `thrusting` steps, then `coasting` steps straight on), and the backup. Its last piece is
endless: rest, or a circle to the given `side`. Commands are controls, held for whole steps.

With a limit on the jerk, what is flown is a moving mean of the path, so some pieces that are over are kept.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from swarmcert.core.arrays import Array, Record
from swarmcert.core.compiling import step
from swarmcert.core.vectors import (
    ZERO,
    Vector,
    clipped,
    length,
    level_length,
    minus,
    plus,
    scaled,
    turned,
)
from swarmcert.vehicles.motion import along, begin, fastest, is_parabola, place, velocity


class Plan(NamedTuple):
    command: Vector
    """This step's."""
    side: float
    escape: Vector
    thrusting: Any
    coasting: Any


@step(inline=False)
def at(path: Array, last: int, time: float) -> Vector:
    k = last
    while k > 0 and path[k].start > time:
        k -= 1
    return along(path[k], time - path[k].start)[0]


@step(inline=False)
def setpoint(path: Array, last: int, limits: Record, time: float, time_step: float) -> tuple[Vector, Vector]:
    """The position and velocity that are handed out: the mean of the path's, over the window about `time`."""
    k, first, offsets, velocities = 0, ZERO, ZERO, ZERO
    for sample in range(limits.window):
        then = time - limits.blur + sample * time_step
        while k < last and path[k + 1].start < then:
            k += 1
        position, moving = along(path[k], then - path[k].start)
        # Summing offsets keeps the digits of large coordinates.
        first = first if sample else position
        offsets, velocities = plus(offsets, minus(position, first), 1.0), plus(velocities, moving, 1.0)
    return plus(first, offsets, 1 / limits.window), scaled(velocities, 1 / limits.window)


@step(inline=False)
def centre(piece: Record) -> Vector:
    """Of an endless piece: where it rests, or what it circles."""
    if piece.turn == 0:
        return place(piece)
    return piece.x - piece.vy / piece.turn, piece.y + piece.vx / piece.turn, piece.z


@step(inline=False)
def steps_to_stop(limits: Record, moving: Vector, time_step: float) -> float:
    time = level_length(moving) / limits.acceleration
    if moving[2] != 0:
        time = max(time, abs(moving[2]) / limits.climb_acceleration)
    # Without the allowance, rounding could add a step to a stop that is already under way.
    return float(math.ceil(time / time_step * (1 - 1e-9)))


@step(inline=False)
def backup(limits: Record, moving: Vector, side: float, time_step: float) -> tuple[Vector, float]:
    """The backup's command, and for how long it brakes."""
    if limits.steers:
        braking = (
            abs(level_length(moving) - limits.min_speed) / limits.acceleration if limits.acceleration else 0.0
        )
        return (side * limits.turn_rate if limits.min_speed > 0 else 0.0, 0.0, limits.min_speed), braking
    time = steps_to_stop(limits, moving, time_step) * time_step
    return scaled(moving, -1 / time) if time > 0 else ZERO, time


@step(inline=False)
def straight_on(limits: Record, command: Vector) -> Vector:
    return (0.0, command[1], command[2]) if limits.steers else ZERO


@step(inline=False)
def toward(limits: Record, moving: Vector, heading: float, target: Vector, time: float) -> Vector:
    """The command that comes nearest to the velocity `target` within `time`."""
    if not limits.steers:
        change = minus(clipped(target, limits.speed, limits.climb_rate), moving)
        return clipped(scaled(change, 1 / time), limits.acceleration, limits.climb_acceleration)
    ahead, left, climb = turned(target, math.cos(heading), -math.sin(heading))
    speed = level_length(target)
    angle = math.atan2(left, ahead) if speed > 0 else math.pi * (limits.min_speed > 0)
    turn = min(max(angle / time, -limits.turn_rate), limits.turn_rate)
    speed *= math.cos(angle - turn * time)
    if limits.acceleration > 0:
        # Asking for more would fly no differently, and would spoil blending one command with another.
        present, change = level_length(moving), limits.acceleration * time
        speed = min(max(speed, present - change), present + change)
    speed = min(max(speed, limits.min_speed), limits.speed)
    return turn, min(max(climb, -limits.climb_rate), limits.climb_rate), speed


@step(inline=False)
def plan_of(agent: Record) -> Plan:
    escape = agent.e0, agent.e1, agent.e2
    return Plan(
        (agent.c0, agent.c1, agent.c2),
        agent.side,
        escape,
        np.int64(agent.thrusting),
        np.int64(agent.coasting),
    )


@step(inline=False)
def one_step(command: Vector, side: float) -> Plan:
    return Plan(command, side, ZERO, 0, 0)


@step(inline=False)
def rest_of_plan(agent: Record, limits: Record, time_step: float) -> Plan:
    """What is left of the plan whose first step has been sent."""
    _, side, escape, thrusting, coasting = plan_of(agent)
    if thrusting > 0:
        return Plan(escape, side, escape, thrusting - 1, coasting)
    if coasting > 0:
        return Plan(straight_on(limits, escape), side, escape, 0, coasting - 1)
    return one_step(backup(limits, velocity(agent), side, time_step)[0], side)


@step(inline=False)
def lay(agent: Record, limits: Record, path: Array, plan: Plan, time_step: float) -> None:
    """Give the agent this plan, and write its pieces after those of the commands on their way."""
    command, side, escape, thrusting, coasting = plan
    agent.c0, agent.c1, agent.c2 = command
    agent.e0, agent.e1, agent.e2 = escape
    agent.side, agent.thrusting, agent.coasting = side, thrusting, coasting
    position, moving, heading = place(agent), velocity(agent), agent.heading
    k, start, time = int(limits.lag), limits.delay, time_step
    for leg in range(4):
        if leg == 1:
            command, time = escape, thrusting * time_step
        elif leg == 2:
            command, time = straight_on(limits, escape), coasting * time_step
        elif leg == 3:
            command, time = backup(limits, moving, side, time_step)
        if time > 0:
            begin(path[k], limits, start, position, moving, heading, command)
            position, moving = along(path[k], time)
            k, start, heading = k + 1, start + time, heading + path[k].turn * time
    # Braking is over, whatever rounding has left of it.
    moving = limits.min_speed, 0.0, 0.0
    begin(path[k], limits, start, position, moving, heading, command if limits.steers else ZERO)
    agent.last = k


@step(inline=False)
def extent(path: Array, last: int, middle: Vector) -> float:
    """How far from `middle` a path can get."""
    end = path[last]
    most = length(minus(centre(end), middle))
    if end.turn != 0:
        most += level_length(velocity(end)) / abs(end.turn)
    for k in range(last):
        piece, time = path[k], path[k + 1].start - path[k].start
        if path[k + 1].start <= 0:
            continue
        offset = minus(place(piece), middle)
        if not is_parabola(piece):
            most = max(most, length(offset) + fastest(piece, time) * time)
        else:
            # A parabola lies between its ends and the point where their tangents meet.
            most = max(most, length(offset), length(plus(offset, velocity(piece), time / 2)))
        most = max(most, length(minus(place(path[k + 1]), middle)))
    return most
