"""Escapes from pursuers. They become part of an agent's path, so they clear its teammates, and stay clear."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from swarmcert.certification.pairs import over_limit
from swarmcert.certification.shield.choice import (
    adopt,
    clears,
    course,
    courses,
    look_around,
    settle,
    take_turn,
)
from swarmcert.certification.shield.paths import Plan, at, plan_of, toward
from swarmcert.certification.shield.records import Standing, Swarm, wish
from swarmcert.core.arrays import Array, Record
from swarmcert.core.compiling import kernel, step
from swarmcert.core.geometry import wrap
from swarmcert.core.vectors import Vector, clipped, dot, length, level_length, minus, plus, rightward, scaled
from swarmcert.games import Game
from swarmcert.proofs.clearance import AXES, DIRECTIONS, Threats, likely_direction
from swarmcert.proofs.obstacles import ObstacleField
from swarmcert.proofs.threats import alike, threats_of
from swarmcert.proofs.tracing import Clock
from swarmcert.vehicles.motion import along, bend, place, velocity

_INTERVALS = 24
_ASIDE = 1.5  # in comforts: how far it steps beyond the capture radius, to let a pursuer pass
_STRIDE = 2  # through the tables' directions, of which the shield needs fewer than a verdict


class Hunt(NamedTuple):
    threats: Threats
    """The same tables as a verdict reads, for one scene."""
    ranges: Array
    """For each pursuer, the horizontal distance beyond which it captures nobody in time. NaN if unseen."""
    courses: Array
    """Each one's velocity, or 0 if that is not known."""
    horizon: float
    comfort: float
    """The lead beyond which an agent gives up nothing for a better one."""


def hunt_by(games: Sequence[Game], states: Array, time_step: float) -> tuple[Hunt, bool]:
    """With a game for each pursuer. And whether they are all accounted for: seen, and within their limits."""
    possible, lawful, horizon = np.array(states), True, games[0].horizon
    for rows in alike(games):
        game = games[rows[0]]
        possible[rows] = game.pursuer.nearest_possible(states[rows])
        lawful &= not np.any(over_limit(game.pursuer, states[rows], game.capture_height is not None))
    threats = threats_of(games, possible[None], Clock(0.0, horizon, 0, _INTERVALS), sifting=False)
    # A reach is convex in time, and lies within the polygon that its table describes.
    furthest = threats.support[:, [0, -1]].max(axis=(1, 2))[threats.table[0]] / math.cos(DIRECTIONS[1] / 2)
    ranges = furthest + threats.sizes["radius"] + 0 * states[:, :3].sum(axis=1)
    comfort = max(game.capture_radius / 2 + 2 * game.pursuer.max_speed * time_step for game in games)
    tops = np.array([game.pursuer.max_speed for game in games])
    by_heading = tops[:, None] * np.column_stack([np.cos(states[:, 3]), np.sin(states[:, 3]), 0 * tops])
    courses = np.nan_to_num(np.where(np.isnan(states[:, 4:]), by_heading, states[:, 4:])).copy("C")
    return Hunt(threats, ranges, courses, horizon, comfort), lawful and bool(np.isfinite(ranges).all())


@step(inline=False)
def _within_reach(hunt: Hunt, p: int, point: Vector, top: float, margin: float) -> bool:
    x, y = point[0] - hunt.threats.start[0, p, 0], point[1] - hunt.threats.start[0, p, 1]
    return x * x + y * y <= (hunt.ranges[p] + top * hunt.horizon + margin) ** 2


@step()
def _beyond(
    distances: tuple[float, float], before: float, after: float, shares: tuple[float, float]
) -> float:
    """The lesser lead of two points, at their `shares` of an interval, over a reach that grows within it."""
    growth = after - before
    return min(distances[0] - shares[0] * growth, distances[1] - shares[1] * growth) - before


@step(inline=False)
def _widest_lead(
    threats: Threats, p: int, i: int, here: Vector, there: Vector, shares: tuple[float, float], enough: float
) -> float:
    """How far a chord within interval i stays out of a pursuer's reach, along the best direction."""
    table, sizes, turn, widest = threats.table[0, p], threats.sizes[p], threats.into_frame[0, p], -math.inf
    if not math.isfinite(here[0] + here[1] + here[2] + there[0] + there[1] + there[2]):
        return widest
    for side in range(2):
        heights, rise = ((1 - 2 * side) * here[2], (1 - 2 * side) * there[2]), threats.rise[table, side]
        widest = max(widest, _beyond(heights, rise[i], rise[i + 1], shares) - sizes.height)
    one, other = turn * complex(here[0], here[1]), turn * complex(there[0], there[1])
    likeliest, support = likely_direction(threats.support, table, i, one), threats.support[table]
    for tried in range(0, len(DIRECTIONS), _STRIDE):
        k = (likeliest + tried) % len(DIRECTIONS)
        cos, sin = AXES[0, k], AXES[1, k]
        distances = one.real * cos + one.imag * sin, other.real * cos + other.imag * sin
        widest = max(widest, _beyond(distances, support[i, k], support[i + 1, k], shares) - sizes.radius)
        if widest >= enough:
            break
    return widest


@step(inline=False)
def _lead(path: Array, last: int, hunt: Hunt, error: float, top: float, useless: float) -> float:
    """A lower bound, capped at the comfort, on how far a path stays out of reach. Work stops at `useless`."""
    least, interval, now, start = (
        hunt.comfort,
        hunt.horizon / _INTERVALS,
        at(path, last, 0.0),
        hunt.threats.start,
    )
    for p in range(len(hunt.ranges)):
        if not _within_reach(hunt, p, now, top, error + max(least, 0.0)):
            continue
        origin = start[0, p, 0], start[0, p, 1], start[0, p, 2]
        # Backward, since the end of the horizon is the likeliest to fail.
        end, i, k = hunt.horizon, _INTERVALS - 1, int(last)
        while end > 0:
            while k > 0 and path[k].start >= end:
                k -= 1
            while i * interval >= end:
                i -= 1
            piece = path[k]
            begins = max(i * interval, piece.start if k else 0.0)
            here = minus(along(piece, begins - piece.start)[0], origin)
            there = minus(along(piece, end - piece.start)[0], origin)
            loss, shares = (
                error + bend(piece) * (end - begins) ** 2 / 8,
                (begins / interval - i, end / interval - i),
            )
            least, end = (
                min(least, _widest_lead(hunt.threats, p, i, here, there, shares, least + loss) - loss),
                begins,
            )
            if least <= useless:
                return least
    return least


@step(inline=False)
def _flight(
    agent: Record, limits: Record, first: Plan, target: Vector, at_once: bool, steps: int, time_step: float
) -> Plan:
    """Reach the velocity `target` as soon as it can and hold it, after the command of `first` or at once."""
    command, moving, heading = first.command, velocity(agent), agent.heading
    if not at_once:
        moving, heading, steps = plus(moving, command, time_step), heading + command[0] * time_step, steps - 1
    if limits.steers:
        angle = math.atan2(target[1], target[0]) - heading if level_length(target) > 0 else 0.0
        time = abs(wrap(angle)) / max(limits.turn_rate, 1e-300)
    else:
        change = minus(target, moving)
        time = max(
            level_length(change) / limits.acceleration,
            abs(change[2]) / max(limits.climb_acceleration, 1e-300),
        )
    thrusting = max(math.ceil(min(time / time_step, steps)), 1)
    escape = toward(limits, moving, heading, target, thrusting * time_step)
    if limits.steers and limits.acceleration > 0:
        # It goes on gaining speed after the turn.
        escape = escape[0], escape[1], min(max(level_length(target), limits.min_speed), limits.speed)
    coasting = max(steps - thrusting, 0)
    if at_once:
        return Plan(escape, first.side, escape, thrusting - 1, coasting)
    return Plan(command, first.side, escape, thrusting, coasting)


@step(inline=False)
def _sidestep(agent: Record, limits: Record, hunt: Hunt, want: Vector) -> Vector:
    """Leave the line of each pursuer that is coming. The best escape is straight ahead, and would herd it."""
    coming = False
    for p in range(len(hunt.ranges)):
        start, sizes = hunt.threats.start[0, p], hunt.threats.sizes[p]
        offset = minus(place(agent), (start[0], start[1], start[2]))
        moving = hunt.courses[p, 0], hunt.courses[p, 1], 0.0
        speed, right = length(moving), rightward(moving)
        extent = hunt.threats.support[hunt.threats.table[0, p], 0, 0]
        room, aside = sizes.radius + extent + limits.girth + _ASIDE * hunt.comfort, dot(offset, right)
        ahead = dot(offset, moving) / speed if speed > 0 else math.inf
        level = abs(offset[2] - hunt.courses[p, 2] * ahead / (speed + 1e-300)) < sizes.height + room
        if 0 < ahead < 2 * hunt.ranges[p] and abs(aside) < 2 * room and level:
            away, coming = scaled(right, math.copysign(1.0, aside)), True
            lacking = 2 * (room - abs(aside)) / hunt.horizon - dot(want, away)
            want = plus(want, away, max(lacking, 0.0))
    agent.pressed = coming
    return clipped(want, limits.speed, limits.climb_rate)


@step(inline=False)
def _escape(swarm: Swarm, field: ObstacleField, me: int, wanted: Array, hunt: Hunt, top: float) -> None:
    time_step, slack, row = swarm.rules[0].time_step, swarm.rules[0].slack, int(swarm.near[me].agent)
    agent, path = swarm.agents[row], swarm.paths[row]
    limits, kept, radius = swarm.models[agent.model], plan_of(agent), swarm.near[me].radius
    want, margin = wish(agent, limits, swarm.rules[0], wanted, row), limits.error + limits.body + slack
    aside = _sidestep(agent, limits, hunt, want) if agent.pressed and not agent.holds else want
    take_turn(swarm, field, me, aside)
    calm = best = plan_of(agent)
    most = _lead(path, agent.last, hunt, margin, top, -math.inf)
    if most < hunt.comfort and not agent.holds:
        agent.pressed = True
        steps, count = max(math.ceil((hunt.horizon - limits.delay) / time_step), 2), courses(limits)
        turn = look_around(swarm, field, me, radius + top * (steps + 1) * time_step + limits.sight)
        # First what leaves this step as it is, then the old escape, then each course at once.
        for option in range(2 * count + 2):
            k, at_once = option % (count + 1), option > count
            target = course(limits, k - 1) if k else aside
            plan = (
                kept if at_once and not k else _flight(agent, limits, calm, target, at_once, steps, time_step)
            )
            adopt(swarm, me, plan)
            lead = _lead(path, agent.last, hunt, margin, top, most + slack)
            if lead > most + slack and clears(swarm, field, turn, 0, turn.obstacles > 0):
                most, best, agent.clear, agent.unobstructed = lead, plan, True, True
                if most >= hunt.comfort:
                    break
        adopt(swarm, me, best)
        settle(swarm, me)
    agent.decided, agent.has_escape = True, most > 0
    agent.changed |= best.command != calm.command or length(minus(aside, want)) > slack


@kernel(allocates=False)
def choose_escapes(swarm: Swarm, field: ObstacleField, wanted: Array, hunt: Hunt) -> None:
    """Give those within a pursuer's reach the first turns, and the clear path with the best lead."""
    for me in range(swarm.grids[0].members + swarm.grids[1].members):
        agent, path = swarm.agents[swarm.near[me].agent], swarm.paths[swarm.near[me].agent]
        limits, now, threatened = swarm.models[agent.model], at(path, agent.last, 0.0), False
        top = limits.top
        for k in range(agent.last + 1):
            top = max(top, length(velocity(path[k])))
        for p in range(len(hunt.ranges)):
            threatened |= _within_reach(hunt, p, now, top, limits.girth + swarm.rules[0].slack)
        agent.pressed &= threatened
        if threatened and agent.standing != Standing.LOST.value:
            _escape(swarm, field, me, wanted, hunt, top)
