"""Each agent in turn swaps its path for one nearer to its wish, if that clears everyone else's."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from swarmcert.certification.shield.clearance import SPARE, endless_distance, lowest, stay_apart, stays_off
from swarmcert.certification.shield.grid import gather, leeway
from swarmcert.certification.shield.guidance import over_floor, round_obstacles, round_teammates
from swarmcert.certification.shield.paths import Plan, at, backup, extent, lay, one_step, plan_of, toward
from swarmcert.certification.shield.records import IDLE, Standing, Swarm, squashed, wish
from swarmcert.core.arrays import Array, Record
from swarmcert.core.compiling import kernel, step
from swarmcert.core.vectors import (
    ZERO,
    Vector,
    dot,
    length,
    minus,
    plus,
    prefetch,
    rightward,
    scaled,
)
from swarmcert.proofs.obstacles import ObstacleField, distance_among, nearby
from swarmcert.vehicles.bodies import pair_axes
from swarmcert.vehicles.motion import place, velocity


class Turn(NamedTuple):
    """An agent's turn to choose."""

    me: int
    """Its place in `Swarm.near`."""
    teammates: int
    """How many are listed in `Swarm.found`."""
    obstacles: int
    """And in `Swarm.obstacles`."""
    radius: float
    """The lists are complete for any path within this of the agent's middle."""
    floor: float
    """A new path may go no lower: the floor, or the old path's `lowest` if that is beneath it."""


_LEVEL = [(math.cos(angle), math.sin(angle)) for angle in np.arange(16) * np.pi / 8]
COURSES = np.array(
    [(x, y, 0.0) for x, y in _LEVEL] + [(x, y, z) for x, y in [(0.0, 0.0), *_LEVEL[::2]] for z in (1.0, -1.0)]
)
"""Velocities in every direction, as shares of the top speeds. The level ones come first."""
_LEVEL_COURSES = len(_LEVEL)

# Changes to the wished velocity, the mildest first: the shares that go ahead, to the right and upward.
_SWERVES = np.array(
    [(1.0, 0.0, 0.0)]
    + [
        (math.cos(angle) ** 2, *(math.cos(angle) * math.sin(angle) * np.array(way)))
        for angle in np.radians([30, 55, 78])
        for way in ((1, 0), (-1, 0), (0, 1), (0, -1))
    ]
)
# The same for a vehicle that cannot stop: shares of the wished turn, of the tightest turn,
# of the wished speed above its lowest, and of the fastest climb.
_BANKS = np.array(
    [(1.0, 0, 1, 0), (1, 0, 1, 1), (1, 0, 1, -1), (1, 0, 0, 0)]
    + [(0, turn, speed, 0) for speed in (1, 0) for turn in (0, -1, 1)]
)
_READ_AHEAD = 512  # in turns: agents lie in the user's order, so a large swarm's would miss the caches
_REFINEMENTS = 2
_SAMPLES = 4
_pair_axes = step(inline=False)(pair_axes)


@step(inline=False)
def courses(limits: Record) -> int:
    return len(COURSES) if limits.climb_rate > 0 else _LEVEL_COURSES


@step(inline=False)
def course(limits: Record, k: int) -> Vector:
    return limits.speed * COURSES[k, 0], limits.speed * COURSES[k, 1], limits.climb_rate * COURSES[k, 2]


@step()
def look_around(swarm: Swarm, field: ObstacleField, me: int, radius: float) -> Turn:
    """List whatever a path within `radius` of the agent's middle could come too close to, or is in sight."""
    rules, mine = swarm.rules[0], swarm.near[me]
    agent = swarm.agents[mine.agent]
    limits = swarm.models[agent.model]
    sight, floor, spare = limits.sight, limits.floor, 2 * SPARE * rules.slack
    teammates, obstacles = gather(swarm, place(mine), radius + rules.separation + spare, sight, me), 0
    if len(swarm.obstacles):
        obstacles = nearby(
            field, mine.x, mine.y, mine.z, max(radius + spare, sight) + rules.clearance, swarm.obstacles
        )
    if floor > -math.inf:
        floor = min(floor, lowest(swarm.paths[mine.agent], limits.lag, agent.last, limits.skim))
    return Turn(me, teammates, obstacles, radius, floor)


@step()
def _first_conflict(swarm: Swarm, turn: Turn, radius: float, start: int, new_from: float) -> int:
    """The first listed teammate from `start` on that the agent's path is not proved to clear, or -1."""
    rules, mine = swarm.rules[0], swarm.near[turn.me]
    agent, path = swarm.agents[mine.agent], swarm.paths[mine.agent]
    reach = radius + rules.separation + 2 * SPARE * rules.slack
    for k in range(start, turn.teammates):
        other = swarm.near[swarm.found[k]]
        offset = squashed(minus(place(other), place(mine)), rules.squash)
        if dot(offset, offset) <= (reach + other.radius) ** 2:
            mate, strict_from = swarm.agents[other.agent], new_from
            # A pair with no earlier proof needs slack to spare, like a new path.
            if agent.fresh or mate.fresh or not (agent.was_clear or mate.was_clear):
                strict_from = 0.0
            radii, errors = mine.body + other.body, mine.error + other.error
            across, squash = rules.separation + radii + errors, 1.0
            if rules.upward != rules.separation:
                across, upward = _pair_axes(rules.separation, rules.upward, radii, errors)
                squash = across / upward
            theirs, distance = swarm.paths[other.agent], across + rules.slack
            if not stay_apart(
                path, agent.last, theirs, mate.last, distance, squash, rules.slack, strict_from
            ):
                return k
    return -1


@step(inline=False)
def _off_obstacles(swarm: Swarm, field: ObstacleField, turn: Turn, new_from: float) -> bool:
    rules, mine = swarm.rules[0], swarm.near[turn.me]
    agent, distance = swarm.agents[mine.agent], rules.clearance + mine.body + mine.error + rules.slack
    if not agent.unobstructed:
        new_from = -math.inf
    path = swarm.paths[mine.agent]
    return stays_off(
        path, agent.last, field, swarm.obstacles, turn.obstacles, distance, rules.slack, new_from
    )


@step()
def adopt(swarm: Swarm, me: int, plan: Plan) -> float:
    """Give the agent this plan, and return the radius of the ball that then holds it."""
    mine = swarm.near[me]
    agent, path = swarm.agents[mine.agent], swarm.paths[mine.agent]
    limits = swarm.models[agent.model]
    lay(agent, limits, path, plan, swarm.rules[0].time_step)
    mine.radius = extent(path, agent.last, place(mine)) + limits.girth
    return mine.radius


@step()
def clears(swarm: Swarm, field: ObstacleField, turn: Turn, excused: int, obstacles: bool) -> bool:
    """Whether its new path clears the floor, all teammates but the first `excused`, and perhaps obstacles."""
    mine, found = swarm.near[turn.me], swarm.found
    agent, path = swarm.agents[mine.agent], swarm.paths[mine.agent]
    limits = swarm.models[agent.model]
    sinks = turn.floor > -math.inf and lowest(path, limits.lag, agent.last, limits.skim) < turn.floor
    if sinks or not mine.radius <= turn.radius:
        return False
    k = _first_conflict(swarm, turn, mine.radius, excused, limits.delay)
    if k >= 0:
        # Whoever spoiled this path is the likeliest to spoil the next.
        found[excused], found[k] = found[k], found[excused]
        return False
    return not obstacles or turn.obstacles == 0 or _off_obstacles(swarm, field, turn, limits.delay)


@step()
def settle(swarm: Swarm, me: int) -> None:
    """Let later searches allow for the ball of the path that the agent has chosen."""
    grid = swarm.grids[int(me >= swarm.grids[0].members)]
    grid.widest = max(grid.widest, swarm.near[me].radius)


@step(inline=False)
def _crowding(swarm: Swarm, field: ObstacleField, turn: Turn, conflicts: int, obstacles: bool) -> float:
    """How badly its path crowds the first `conflicts` teammates and the obstacles: a guide, not a proof."""
    rules, mine = swarm.rules[0], swarm.near[turn.me]
    agent, path = swarm.agents[mine.agent], swarm.paths[mine.agent]
    limits, end, total = swarm.models[agent.model], path[agent.last], 0.0
    span = end.start - limits.delay + (2 * math.pi / abs(end.turn) if end.turn != 0 else 0.0)
    for sample in range(1, _SAMPLES + 1):
        time = limits.delay + span * (sample / _SAMPLES) ** (1 + (end.turn != 0))
        here = at(path, agent.last, time)
        if limits.steers:
            # A hair ahead of it, so that turning on the spot toward open space counts for something.
            heading = agent.heading + agent.c0 * rules.time_step
            here = plus(here, (math.cos(heading), math.sin(heading), 0.0), 0.1 * rules.separation)
        for k in range(conflicts):
            other = swarm.near[swarm.found[k]]
            mate, theirs = swarm.agents[other.agent], swarm.paths[other.agent]
            apart = length(squashed(minus(here, at(theirs, mate.last, time)), limits.squash))
            if sample == _SAMPLES and end.turn != 0:
                final = theirs[mate.last]
                apart = endless_distance(end, final, max(end.start, final.start), limits.squash)
            total += max(1.5 * (rules.separation + limits.girth + other.body + other.error) - apart, 0.0) ** 2
        if obstacles:
            apart = distance_among(field, swarm.obstacles, turn.obstacles, here[0], here[1], here[2])
            total += max(limits.cushion + rules.separation - apart, 0.0) ** 2
    return total


@step(inline=False)
def _keep(swarm: Swarm, field: ObstacleField, turn: Turn, kept: Plan, stays: bool) -> bool:
    """Prove the old path again. Failing that say so, and unless it `stays`, ease conflicts but make none."""
    me, found, time_step = turn.me, swarm.found, swarm.rules[0].time_step
    agent = swarm.agents[swarm.near[me].agent]
    limits, radius, conflicts = swarm.models[agent.model], adopt(swarm, me, kept), 0
    k = _first_conflict(swarm, turn, radius, conflicts, math.inf)
    while k >= 0:
        found[conflicts], found[k], conflicts = found[k], found[conflicts], conflicts + 1
        k = _first_conflict(swarm, turn, radius, k + 1, math.inf)
    struck = turn.obstacles > 0 and not _off_obstacles(swarm, field, turn, math.inf)
    agent.unobstructed = not struck
    if conflicts == 0 and not struck:
        return True
    if not stays:
        least = _crowding(swarm, field, turn, conflicts, struck)
        for option in range(courses(limits) * (2 if limits.min_speed > 0 else 1)):
            target, side = course(limits, option % courses(limits)), 1.0 if option < courses(limits) else -1.0
            plan = one_step(toward(limits, velocity(agent), agent.heading, target, time_step), side)
            adopt(swarm, me, plan)
            crowding = _crowding(swarm, field, turn, conflicts, struck)
            if crowding < least and clears(swarm, field, turn, conflicts, not struck):
                least, kept = crowding, plan
        adopt(swarm, me, kept)
    for k in range(conflicts):
        swarm.agents[swarm.near[found[k]].agent].clear = False
    return False


@step(inline=False)
def _swerve(agent: Record, limits: Record, target: Vector, best: Vector, k: int, time_step: float) -> Vector:
    """The kth command to try, where `best` is the one that comes nearest to the velocity `target`."""
    if k == 0:
        return best
    if limits.min_speed > 0:
        keep, turn, speed, climb = _BANKS[k, 0], _BANKS[k, 1], _BANKS[k, 2], _BANKS[k, 3]
        climb = climb * limits.climb_rate if climb else keep * best[1]
        return (
            keep * best[0] + turn * limits.turn_rate,
            climb,
            speed * best[2] + (1 - speed) * limits.min_speed,
        )
    moving, base = velocity(agent), ZERO
    if not limits.steers:
        base = plus(moving, backup(limits, moving, 1.0, time_step)[0], time_step)
    change = minus(target, base)
    right = rightward(change)
    up = right[1] * change[2], -right[0] * change[2], right[0] * change[1] - right[1] * change[0]
    target = plus(plus(base, change, _SWERVES[k, 0]), right, _SWERVES[k, 1] * length(change))
    return toward(limits, moving, agent.heading, plus(target, up, _SWERVES[k, 2]), time_step)


@step()
def take_turn(swarm: Swarm, field: ObstacleField, me: int, want: Vector) -> None:
    """Take the first plan that clears everything, or else keep the old one; then edge toward the wish."""
    rules, row = swarm.rules[0], int(swarm.near[me].agent)
    agent, time_step = swarm.agents[row], rules.time_step
    limits, plan = swarm.models[agent.model], plan_of(agent)
    radius = swarm.near[me].radius + leeway(agent, limits, swarm.paths[row], time_step) + rules.slack
    turn = look_around(swarm, field, me, radius)
    target = want if agent.holds else round_teammates(swarm, agent, limits, turn.teammates, want)
    if turn.obstacles > 0:
        target = round_obstacles(swarm, field, agent, limits, turn.obstacles, target)
    if limits.floor > -math.inf:
        target = over_floor(agent, limits, want, target)
    best = alone = toward(limits, velocity(agent), agent.heading, target, time_step)
    if target != want:
        alone = toward(limits, velocity(agent), agent.heading, want, time_step)
    circles, lost, first = limits.min_speed > 0, agent.standing == Standing.LOST.value, -1
    swerves = 0 if lost else 1 if agent.holds else len(_BANKS) if circles else len(_SWERVES)
    for option in range(swerves * (1 + circles)):
        k, side = (option // 2, plan.side * (1 - 2 * (option % 2))) if circles else (option, plan.side)
        if limits.climb_rate > 0 or (_BANKS[k, 3] if circles else _SWERVES[k, 2]) == 0:
            trial = one_step(_swerve(agent, limits, target, best, k, time_step), side)
            adopt(swarm, me, trial)
            if clears(swarm, field, turn, 0, turn.obstacles > 0):
                plan, first = trial, k
                break
    stays = agent.holds and length(want) <= IDLE * limits.speed
    agent.clear = first >= 0 or _keep(swarm, field, turn, plan, stays)
    agent.unobstructed |= agent.clear
    if first != 0 and agent.clear and not lost:
        turning = best[0]
        for _ in range(_REFINEMENTS):
            trial = one_step(scaled(plus(plan.command, best, 1.0), 0.5), plan.side)
            adopt(swarm, me, trial)
            if clears(swarm, field, turn, 0, turn.obstacles > 0):
                plan = trial
            else:
                best = trial.command
        if first < 0 and limits.steers and not circles and plan.command[0] != turning:
            # Turning on the spot takes no room, and without it one that faces a wall would never leave.
            trial = one_step((turning, plan.command[1], plan.command[2]), plan.side)
            adopt(swarm, me, trial)
            if clears(swarm, field, turn, 0, turn.obstacles > 0):
                plan = trial
        adopt(swarm, me, plan)
    agent.changed = lost or plan_of(agent).command != alone
    settle(swarm, me)


@kernel(allocates=False)
def choose_all(swarm: Swarm, field: ObstacleField, wanted: Array) -> None:
    count = swarm.grids[0].members + swarm.grids[1].members
    for me in range(count):
        if me + _READ_AHEAD < count:
            row = swarm.near[me + _READ_AHEAD].agent
            prefetch(swarm.agents[row : row + 1])
            prefetch(swarm.paths[row])
            prefetch(wanted[row])
        row = swarm.near[me].agent
        agent = swarm.agents[row]
        if not agent.decided:
            take_turn(swarm, field, me, wish(agent, swarm.models[agent.model], swarm.rules[0], wanted, row))
