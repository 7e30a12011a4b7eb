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
from swarmcert.certification.shield.paths import Plan, along, at, plan_of, thrust, toward
from swarmcert.certification.shield.records import Record, Standing, Swarm, velocity, wish
from swarmcert.certification.shield.vectors import Vector, length, level_length, minus, plus
from swarmcert.core.arrays import Array
from swarmcert.core.compiling import kernel, step
from swarmcert.games import Game
from swarmcert.proofs.obstacles import ObstacleField

_INTERVALS = 24
_ANGLES = np.linspace(0, 2 * np.pi, 48, endpoint=False)
_AXES = np.vstack([np.c_[np.cos(_ANGLES), np.sin(_ANGLES), 0 * _ANGLES], [(0, 0, 1), (0, 0, -1)]])


class Threats(NamedTuple):
    places: Array
    """Each pursuer's x, y, z, and the horizontal radius beyond which it captures nobody in time."""
    fronts: Array
    """(pursuers, times, axes): how far along each axis it can capture, from its place. Convex in time."""
    horizon: float
    comfort: float
    """The lead beyond which an agent gives up nothing for a better one."""


def threats_of(games: Sequence[Game], states: Array, time_step: float) -> tuple[Threats, bool]:
    """With a game for each pursuer. And whether they are all accounted for: seen, and within their limits."""
    times = np.linspace(0, games[0].horizon, _INTERVALS + 1)[:, None]
    seen = ~np.isnan(states[:, :3].sum(axis=1))
    fronts, lawful = np.full((len(states), len(times), len(_AXES)), np.inf), True
    for game in dict.fromkeys(games):
        rows, model = np.array([each == game for each in games]), game.pursuer
        start = model.nearest_possible(states[rows])[:, None, None]
        further = model.position_error + game.gust * times
        fronts[rows, :, :-2] = model.support(start, times, _ANGLES) + further + game.capture_radius
        lawful &= not np.any(over_limit(model, states[rows], game.capture_height is not None))
        if game.capture_height is not None:
            fronts[rows, :, -2:] = model.rise(start, times, np.array([1, -1])) + further + game.capture_height
    radii = fronts[:, :, :-2].max(axis=(1, 2)) / math.cos(_ANGLES[1] / 2)
    comfort = max(game.capture_radius / 2 + 2 * game.pursuer.max_speed * time_step for game in games)
    places = np.column_stack([states[:, :3], radii])
    known = seen & np.isfinite(radii)
    return Threats(places[known], fronts[known], games[0].horizon, comfort), lawful and bool(known.all())


@step(inline=False)
def _within_reach(threats: Threats, p: int, point: Vector, top: float, margin: float) -> bool:
    x, y = point[0] - threats.places[p, 0], point[1] - threats.places[p, 1]
    return x * x + y * y <= (threats.places[p, 3] + top * threats.horizon + margin) ** 2


@step(inline=False)
def _beyond(fronts: Array, i: int, axis: int, offset: Vector, share: float) -> float:
    """How far an offset lies beyond the chord of the front, at a share of interval i."""
    before, after = fronts[i, axis], fronts[i + 1, axis]
    if not before + after < math.inf:
        return -math.inf
    ahead = offset[0] * _AXES[axis, 0] + offset[1] * _AXES[axis, 1] + offset[2] * _AXES[axis, 2]
    return ahead - before - share * (after - before)


@step(inline=False)
def _lead(path: Array, last: int, threats: Threats, error: float, top: float, useless: float) -> float:
    """A lower bound, capped at the comfort, on how far a path stays out of reach. Work stops at `useless`."""
    least, interval, now = threats.comfort, threats.horizon / _INTERVALS, at(path, last, 0.0)
    for p in range(len(threats.places)):
        origin, fronts = (threats.places[p, 0], threats.places[p, 1], threats.places[p, 2]), threats.fronts[p]
        if not _within_reach(threats, p, now, top, error + max(least, 0.0)):
            continue
        # Backward, since the end of the horizon is the likeliest to fail.
        end, i, k, axis = threats.horizon, _INTERVALS - 1, last + 0, 0
        while end > 0:
            while k > 0 and path[k].start >= end:
                k -= 1
            while i * interval >= end:
                i -= 1
            piece = path[k]
            start = max(i * interval, piece.start if k else 0.0)
            here = minus(along(piece, start - piece.start)[0], origin)
            there = minus(along(piece, end - piece.start)[0], origin)
            bend = length(thrust(piece)) + abs(piece.turn) * level_length(velocity(piece))
            loss = error + bend * (end - start) ** 2 / 8
            early = start / interval - i
            late = end / interval - i
            widest, first = -math.inf, axis
            for tried in range(len(_AXES)):
                other = (first + tried) % len(_AXES)
                lead = (
                    min(_beyond(fronts, i, other, here, early), _beyond(fronts, i, other, there, late)) - loss
                )
                if lead > widest:
                    widest, axis = lead, other
                    if lead >= least and tried == 0:
                        break
            least, end = min(least, widest), start
            if least <= useless:
                return least
    return least


@step(inline=False)
def _flight(
    agent: Record, limits: Record, first: Plan, target: Vector, at_once: bool, steps: int, time_step: float
) -> Plan:
    """Reach the velocity `target` as soon as it can and hold it, after the command of `first` or at once."""
    command, moving, heading = first[0], velocity(agent), agent.heading
    if not at_once:
        moving, heading, steps = plus(moving, command, time_step), heading + command[0] * time_step, steps - 1
    if limits.steers:
        angle = math.atan2(target[1], target[0]) - heading if level_length(target) > 0 else 0.0
        time = abs((angle + math.pi) % (2 * math.pi) - math.pi) / max(limits.turn_rate, 1e-300)
    else:
        change = minus(target, moving)
        time = max(
            level_length(change) / limits.acceleration,
            abs(change[2]) / max(limits.climb_acceleration, 1e-300),
        )
    thrusting = max(math.ceil(min(time / time_step, steps)), 1)
    escape = toward(limits, moving, heading, target, thrusting * time_step)
    coasting = max(steps - thrusting, 0)
    return (
        (escape, first[1], escape, thrusting - 1, coasting)
        if at_once
        else (command, first[1], escape, thrusting, coasting)
    )


@step(inline=False)
def _escape(swarm: Swarm, field: ObstacleField, me: int, wanted: Array, threats: Threats, top: float) -> None:
    time_step, slack, row = swarm.rules[0].time_step, swarm.rules[0].slack, swarm.near[me].agent + 0
    agent, path = swarm.agents[row], swarm.paths[row]
    limits, kept, radius = swarm.models[agent.model], plan_of(agent), swarm.near[me].radius
    take_turn(swarm, field, me, wanted)
    calm = best = plan_of(agent)
    most = _lead(path, agent.last, threats, limits.error + slack, top, -math.inf)
    if most < threats.comfort:
        steps, count = max(math.ceil((threats.horizon - limits.delay) / time_step), 2), courses(limits)
        turn = look_around(swarm, field, me, radius + top * (steps + 1) * time_step + limits.sight)
        # First what leaves this step as it is, then the old escape, then each course at once.
        for option in range(2 * count + 2):
            k, at_once = option % (count + 1), option > count
            target = course(limits, k - 1) if k else wish(agent, limits, wanted, row)
            plan = (
                kept if at_once and not k else _flight(agent, limits, calm, target, at_once, steps, time_step)
            )
            adopt(swarm, me, plan)
            lead = _lead(path, agent.last, threats, limits.error + slack, top, most + slack)
            if lead > most + slack and clears(swarm, field, turn, 0, turn[2] > 0):
                most, best, agent.clear, agent.unobstructed = lead, plan, True, True
                if most >= threats.comfort:
                    break
        adopt(swarm, me, best)
        settle(swarm, me)
    agent.decided, agent.has_escape = True, most > 0
    agent.changed |= best[0] != calm[0]


@kernel(allocates=False)
def choose_escapes(swarm: Swarm, field: ObstacleField, wanted: Array, threats: Threats) -> None:
    """Give those within a pursuer's reach the first turns, and the clear path with the best lead."""
    for me in range(swarm.grids[0].members + swarm.grids[1].members):
        agent, path = swarm.agents[swarm.near[me].agent], swarm.paths[swarm.near[me].agent]
        limits, now, threatened = swarm.models[agent.model], at(path, agent.last + 0, 0.0), False
        top = math.sqrt(limits.speed**2 + limits.climb_rate**2)
        for k in range(agent.last + 1):
            top = max(top, length(velocity(path[k])))
        for p in range(len(threats.places)):
            threatened |= _within_reach(threats, p, now, top, limits.error + swarm.rules[0].slack)
        if threatened and agent.standing != Standing.LOST.value:
            _escape(swarm, field, me, wanted, threats, top)
