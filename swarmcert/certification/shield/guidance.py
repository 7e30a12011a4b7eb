"""Steering round trouble early, so that swarms arrive. It only suggests a velocity: no proof rests on it.

An agent that is on course to pass everything with room to spare, and is in no jam, is left alone.
"""

from __future__ import annotations

import math

from swarmcert.certification.shield.records import PATIENCE, Swarm, jammed, squashed
from swarmcert.core.arrays import Array, Record
from swarmcert.core.compiling import step
from swarmcert.core.vectors import (
    ZERO,
    Vector,
    clipped,
    dot,
    length,
    minus,
    plus,
    rightward,
    scaled,
)
from swarmcert.proofs.obstacles import ObstacleField, distance_among
from swarmcert.vehicles.motion import place, velocity

# Distances are in the least that a pair may keep, and times in the agent's foresight.
_ROOM = 1.1  # the room that it likes to pass with
_ROOM_PER_SPEED = 0.2  # more for each top speed of closing, which sorts a counterflow into lanes
_KEEP_RIGHT = 0.15
_DODGE = 2.0  # how hard it dodges, where 1 would just do
_GIVING_WAY = 0.5  # the further room for one with right of way, at top speed
_SOONEST = 0.1
_MOMENTUM = 0.3  # how far it judges its own course by its velocity, not its wish
_CROWDED = 1.5  # two agents within this back away from each other if either is stalled
_PRESSURE, _SWIRL = 1.5, 0.5
_TIDE_TURNS = 2 / 3  # radians
_BRAKING = 0.6  # the least time that it leaves itself to reach an obstacle
_SLIDE, _MOST_SLIDE = 0.5, 3.0
_SKIMMING = 0.8  # the share that it uses of the speed that is allowed near the floor


@step()
def round_teammates(swarm: Swarm, agent: Record, limits: Record, count: int, want: Vector) -> Vector:
    """Add a push away from each teammate that it would pass too closely, and ease a jam that it is in."""
    rules, foresight = swarm.rules[0], limits.patience / PATIENCE
    per_speed, soonest = _ROOM_PER_SPEED / max(limits.speed, limits.climb_rate, 1e-300), _SOONEST * foresight
    push, here, met = ZERO, place(agent), False
    mine, stall = plus(want, minus(velocity(agent), want), _MOMENTUM), jammed(agent, limits)
    own_urge = stall * length(want)
    for k in range(count):
        other = swarm.near[swarm.found[k]]
        offset = squashed(minus((other.px, other.py, other.pz), here), limits.squash)
        closing = squashed(minus(mine, velocity(other)), limits.squash)
        approach, square = dot(offset, closing), dot(offset, offset)
        least = rules.separation + limits.girth + other.error + other.body
        urge = _PRESSURE * max(own_urge, other.urge)
        if urge > 0 and 0 < square < (_CROWDED * least) ** 2:
            apart = math.sqrt(square)
            away = plus(scaled(offset, -1 / apart), rightward(offset), _SWIRL)
            depth = _CROWDED - apart / least
            push, met = plus(push, away, urge * depth / (_CROWDED - 1)), True
        rate = dot(closing, closing)
        if rate == 0 and other.berth == 0:
            continue
        time = min(max(approach, 0.0) / (rate + 1e-300), foresight)
        miss = plus(offset, closing, -time)
        berth, dodge = other.berth, _DODGE
        if other.holds:
            # It must do all of the dodging, and be gone before the other would have to brake.
            berth += _GIVING_WAY * least * min(length(velocity(other)) * per_speed / _ROOM_PER_SPEED, 1.0)
            dodge *= 2
        if dot(miss, miss) > ((_ROOM + 3 * _ROOM_PER_SPEED) * least + berth) ** 2:
            continue
        # Never more room than the pair has, so that a tight formation is left as it is.
        room = (_ROOM + min(per_speed * math.sqrt(rate), 3 * _ROOM_PER_SPEED)) * least
        if dot(miss, miss) < (min(room, math.sqrt(square)) * (1 - 1e-9) + berth) ** 2:
            lacking = min(room, math.sqrt(square)) + berth - length(miss)
            away = plus(scaled(miss, -1.0), rightward(offset), _KEEP_RIGHT * room)
            effort = dodge * lacking / (time + soonest + rules.time_step)
            push, met = plus(push, away, effort / (length(away) + 1e-300)), True
    if met and stall > 0.5:
        # All in a jam lean the same, slowly turning way, so that two sides cannot stay in balance.
        angle = _TIDE_TURNS * rules.steps * rules.time_step / foresight
        push = plus(push, (math.cos(angle), math.sin(angle), 0.0), (2 * stall - 1) * length(want))
    return plus(want, push, 1.0)


@step(inline=False)
def over_floor(agent: Record, limits: Record, want: Vector, target: Vector) -> Vector:
    """Dodge no lower than the cushion, and go sideways no faster than its height allows."""
    height = agent.z - limits.floor
    sinking = (height - limits.cushion) / (_BRAKING * limits.patience / PATIENCE)
    target = target[0], target[1], max(target[2], min(want[2], -sinking))
    if limits.skim == 0 or height > 2 * limits.cushion:
        return target
    return clipped(target, _SKIMMING * math.sqrt(max(height, 0.0) / limits.skim), math.inf)


@step(inline=False)
def _distance(swarm: Swarm, field: ObstacleField, count: int, point: Vector) -> float:
    return distance_among(field, swarm.obstacles, count, point[0], point[1], point[2])


@step(inline=False)
def all_clear(
    field: ObstacleField, found: Array, count: int, start: Vector, end: Vector, room: float
) -> bool:
    """Whether the line between two points seems to keep `room` from the first `count` of `found`."""
    line, flown = minus(end, start), 0.0
    span = length(line)
    while True:
        x, y, z = plus(start, line, min(flown / (span + 1e-300), 1.0))
        gap = distance_among(field, found, count, x, y, z) - room
        if not gap >= 0 or flown + gap >= span:
            return gap >= 0
        flown += max(gap, room / 4, span / 1000)


@step(inline=False)
def round_obstacles(
    swarm: Swarm, field: ObstacleField, agent: Record, limits: Record, count: int, want: Vector
) -> Vector:
    """Give up the speed that would reach the nearest obstacle too soon, and slide along it instead."""
    rules, within = swarm.rules[0], clipped(want, limits.speed, limits.climb_rate)
    gap = _distance(swarm, field, count, place(agent)) - limits.cushion
    allowed = max(gap, 0.0) / (_BRAKING * limits.patience / PATIENCE)
    if length(within) <= allowed:
        return want
    ahead = plus(place(agent), within, _BRAKING * limits.patience / PATIENCE)
    if gap > 0 and all_clear(field, swarm.obstacles, count, place(agent), ahead, limits.cushion):
        return want
    # Looking from the left changes nothing at a wall ahead, and keeps a pillar on its right, as a lane does.
    x, y, z = aside = plus(place(agent), rightward(within), -min(rules.separation, gap + rules.clearance))
    there, step = _distance(swarm, field, count, aside), rules.slack
    slope = (
        _distance(swarm, field, count, (x + step, y, z)) - there,
        _distance(swarm, field, count, (x, y + step, z)) - there,
        _distance(swarm, field, count, (x, y, z + step)) - there,
    )
    outward = scaled(slope, 1 / (length(slope) + 1e-300))
    excess = -dot(within, outward) - allowed
    if excess <= 1e-6 * length(within):
        return want
    sliding = plus(within, outward, -dot(within, outward))
    gain = excess * min(_SLIDE / (length(sliding) + 1e-300), _MOST_SLIDE / length(within))
    return plus(plus(within, outward, excess), sliding, gain)
