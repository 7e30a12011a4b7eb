"""The start and the end of a step: what was measured against the setpoints, and what is sent back."""

from __future__ import annotations

import math

from swarmcert.certification.shield.grid import gather
from swarmcert.certification.shield.paths import lay, rest_of_plan
from swarmcert.certification.shield.records import MAX_COORDINATE, Standing, Swarm, has_momentum, wish
from swarmcert.core.arrays import Array, Record
from swarmcert.core.compiling import kernel, step
from swarmcert.core.vectors import (
    ZERO,
    Vector,
    clipped,
    dot,
    length,
    level_length,
    minus,
    plus,
    scaled,
)
from swarmcert.vehicles.motion import along, begin, command_of, place, put, velocity

GUARANTEED, ENDANGERED, TOO_CLOSE, OVER_LIMIT, JOINED, STRAYED, LOST = map(int, Standing)
FAULTS = (
    "agents, row {row}: a number is infinite or over 1e9 separations; give NaN if lost, or move the origin",
    "wanted, row {row}: a number is NaN, infinite or huge; give a finite velocity, unless the agent is lost",
    "agents, row {row}: this vehicle needs its velocity; give rows of x, y, z, vx, vy, vz",
    "agents, row {row}: a Vehicle that joins at rest needs its heading; give x, y, z, heading, vx, vy, vz",
)
_STUCK = 0.8
_FASTEST = 3.0  # in top speeds: no setpoint starts faster, so that one wild reading cannot fill the sky


@step(inline=False)
def _reading(states: Array, i: int, limits: Record) -> tuple[Vector, Vector, float, bool]:
    """Position, velocity, heading, and whether the row has all that this vehicle needs."""
    columns = states.shape[1]
    position = (states[i, 0], states[i, 1], states[i, 2])
    moving = scaled(ZERO, math.nan)
    heading = states[i, 3]
    if columns > 4:
        moving = states[i, columns - 3], states[i, columns - 2], states[i, columns - 1]
    whole = not math.isnan(moving[0] + moving[1] + moving[2])
    if not limits.steers:
        heading = 0.0
    else:
        if columns == 6 or math.isnan(heading):
            heading = math.atan2(moving[1], moving[0]) if level_length(moving) > 0 else math.nan
        elif not whole and _pose_is_enough(limits):
            moving = limits.min_speed * math.cos(heading), limits.min_speed * math.sin(heading), 0.0
            whole = True
    return position, moving, heading, whole and not math.isnan(position[0] + position[1] + position[2])


@step(inline=False)
def _pose_is_enough(limits: Record) -> bool:
    fixed = limits.min_speed == limits.speed and limits.climb_rate == 0
    return not has_momentum(limits) and (limits.lag == 0 or fixed)


@step(inline=False)
def _fault(swarm: Swarm, states: Array, wanted: Array) -> tuple[int, int]:
    """The first row that must be refused, and the place of the reason in `FAULTS`."""
    furthest = MAX_COORDINATE * swarm.rules[0].separation
    for i in range(len(states)):
        agent = swarm.agents[i]
        limits = swarm.models[agent.model]
        for column in range(states.shape[1]):
            if abs(states[i, column]) > (furthest if column < 3 else 1e100):
                return i, 0
        if states.shape[1] == 4 and not _pose_is_enough(limits):
            return i, 2
        _, _, heading, whole = _reading(states, i, limits)
        if whole and not abs(wanted[i, 0]) + abs(wanted[i, 1]) + abs(wanted[i, 2]) < 1e100:
            return i, 1
        if whole and math.isnan(heading) and not agent.known:
            return i, 3
    return -1, -1


@step(inline=False)
def _anchor(
    agent: Record,
    limits: Record,
    path: Array,
    position: Vector,
    moving: Vector,
    heading: float,
    time_step: float,
) -> None:
    """Start the setpoints afresh from a measured state, which the commands on their way will still move."""
    for k in range(limits.lag):
        piece, end = path[k], limits.delay - (limits.lag - k - 1) * time_step
        if not agent.known:
            command = (0.0, moving[2], level_length(moving)) if limits.steers else ZERO
        else:
            command = command_of(piece, limits)
        start = limits.delay - (limits.lag - k) * time_step if k else 0.0
        begin(piece, limits, start, position, moving, heading, command)
        position, moving = along(piece, end - piece.start)
        heading += piece.turn * (end - piece.start)
    put(agent, position, moving)
    agent.heading, agent.thrusting, agent.coasting = heading, 0, 0
    if not agent.known:
        agent.side = 1.0
    agent.known, agent.fresh, agent.unobstructed = True, True, False


@step(inline=False)
def _too_fast(limits: Record, moving: Vector) -> bool:
    speed, rounding = level_length(moving), 1 + 1e-9
    slow = speed * rounding < limits.min_speed
    return slow or speed > limits.speed * rounding or abs(moving[2]) > limits.climb_rate * rounding


@step(inline=False)
def _observe(agent: Record, limits: Record, path: Array, states: Array, i: int, rules: Record) -> None:
    time_step = rules.time_step
    position, moving, heading, whole = _reading(states, i, limits)
    expected, expected_velocity, facing = place(agent), velocity(agent), agent.heading
    if agent.known and limits.lag > 0:
        for k in range(limits.lag):
            path[k] = path[k + 1]
            path[k].start = limits.delay - (limits.lag - k) * time_step
            facing -= path[k].turn * min(time_step, path[k].start + time_step)
        expected, expected_velocity = along(path[0], -path[0].start)
    top = math.sqrt(limits.speed**2 + limits.climb_rate**2)
    unforeseen = limits.error + max(top, length(moving) if whole else 0.0) * (time_step + limits.delay)
    agent.was_clear, agent.clear, agent.standing = agent.clear, False, GUARANTEED
    agent.fresh = agent.decided = False
    agent.changed = agent.has_escape = True
    if not math.isnan(position[0] + position[1] + position[2]):
        agent.seen_x, agent.seen_y, agent.seen_z = position
        agent.doubt = 0.0 if whole else unforeseen
    elif agent.known or agent.doubt > 0:
        agent.doubt = max(agent.doubt, unforeseen) + top * time_step
    if not whole:
        agent.standing = LOST
        return
    if math.isnan(heading):
        heading = facing
    if agent.known:
        offset, drift = minus(position, expected), minus(moving, expected_velocity)
        if limits.steers:
            drift = scaled(
                (math.cos(heading) - math.cos(facing), math.sin(heading) - math.sin(facing), 0.0),
                limits.speed,
            )
            if has_momentum(limits):
                faster = level_length(moving) - level_length(expected_velocity)
                drift = plus(drift, (math.cos(heading), math.sin(heading), 0.0), faster)
        # A tracking controller can still take back some of a drift within the step.
        recovery = min(
            (limits.acceleration + limits.speed * limits.turn_rate) * time_step**2, limits.tolerance
        )
        if (
            length(offset) > limits.tolerance
            or length(plus(offset, drift, time_step)) > limits.error + recovery
        ):
            agent.standing, agent.doubt = STRAYED, unforeseen
    elif rules.steps > 0:
        agent.standing = JOINED
    if agent.standing == STRAYED or not agent.known:
        allowed = limits.velocity_error + rules.slack / time_step
        taken = clipped(moving, limits.speed, limits.climb_rate)
        if limits.steers and 0 < level_length(taken) < limits.min_speed:
            share = limits.min_speed / level_length(taken)
            taken = share * taken[0], share * taken[1], taken[2]
        if length(minus(taken, moving)) > allowed and (limits.lag > 0 or has_momentum(limits)):
            taken = clipped(moving, _FASTEST * limits.speed, _FASTEST * limits.climb_rate)
            agent.standing, agent.doubt = max(agent.standing, OVER_LIMIT), unforeseen
        _anchor(agent, limits, path, position, taken, heading, time_step)
    over = has_momentum(limits) and _too_fast(limits, velocity(agent))
    for k in range(limits.lag):
        over |= _too_fast(limits, velocity(path[k]))
    if over:
        agent.standing = max(agent.standing, OVER_LIMIT)


@kernel(allocates=False)
def observe(swarm: Swarm, states: Array, wanted: Array) -> tuple[int, int]:
    """Move every path on by a step, unless a row is at fault: then nothing changes."""
    row, fault = _fault(swarm, states, wanted)
    if row < 0:
        rules = swarm.rules[0]
        for i in range(len(states)):
            agent, path = swarm.agents[i], swarm.paths[i]
            limits = swarm.models[agent.model]
            _observe(agent, limits, path, states, i, rules)
            if agent.known:
                lay(agent, limits, path, rest_of_plan(agent, limits, rules.time_step), rules.time_step)
        rules.steps += len(states) > 0
    return row, fault


@step(inline=False)
def _spread_doubt(swarm: Swarm, guaranteed: int) -> None:
    """Take the guarantee from those whose paths come near where a lost or straying agent could be."""
    separation = swarm.rules[0].separation
    # The grid counts cells in integers, which a wider ball could overflow into finding nobody.
    everywhere = 4 * MAX_COORDINATE * separation
    for agent in swarm.agents:
        if agent.doubt > 0 and guaranteed > 0:
            seen = agent.seen_x, agent.seen_y, agent.seen_z
            reach = min(agent.doubt, everywhere) + separation
            for k in range(gather(swarm, seen, reach, 0.0, -1)):
                other = swarm.agents[swarm.near[swarm.found[k]].agent]
                if other.standing == GUARANTEED:
                    other.standing, guaranteed = ENDANGERED, guaranteed - 1


@step(inline=False)
def _note_progress(agent: Record, want: Vector, weight: float) -> None:
    speed, denied = length(want), 0.0
    agent.pace = max(speed, agent.pace * (1 - weight / 10))
    if speed > 0 and agent.changed:
        denied = min(max(speed - dot(velocity(agent), want) / speed, 0.0), 2 * speed) * speed / agent.pace**2
    agent.stall += (denied - agent.stall) * weight


@step()
def _write(rows: Array, i: int, vector: Vector) -> None:
    rows[i, 0], rows[i, 1], rows[i, 2] = vector


@kernel(allocates=False)
def report(
    swarm: Swarm, wanted: Array, vectors: Array, headings: Array, flags: Array, standings: Array
) -> None:
    """Advance the setpoints by the chosen commands, and fill the arrays of a `Step`."""
    accelerations, positions, velocities, controls = vectors[0], vectors[1], vectors[2], vectors[3]
    are_guaranteed, are_changed, are_stuck, have_escapes = flags[0], flags[1], flags[2], flags[3]
    time_step, guaranteed, doubts = swarm.rules[0].time_step, 0, False
    for i in range(len(swarm.agents)):
        agent = swarm.agents[i]
        limits = swarm.models[agent.model]
        change, command = ZERO, (agent.c0, agent.c1, agent.c2)
        position = moving = scaled(ZERO, math.nan)
        headings[i] = math.nan
        if agent.known:
            piece = swarm.paths[i, limits.lag]
            position, moving = along(piece, time_step)
            change = scaled(minus(moving, velocity(agent)), 1 / time_step) if limits.steers else command
            put(agent, position, moving)
            if limits.steers:
                agent.heading += piece.turn * time_step
                agent.heading -= 2 * math.pi * math.floor(agent.heading / (2 * math.pi) + 0.5)
                headings[i] = agent.heading
            _note_progress(agent, wish(agent, limits, wanted, i), min(time_step / limits.patience, 1.0))
        if not agent.clear:
            agent.standing = max(agent.standing, TOO_CLOSE)
        guaranteed, doubts = guaranteed + (agent.standing == GUARANTEED), doubts or agent.doubt > 0
        _write(accelerations, i, change)
        _write(positions, i, position)
        _write(velocities, i, moving)
        _write(controls, i, command)
    if doubts:
        _spread_doubt(swarm, guaranteed)
    for i in range(len(swarm.agents)):
        agent = swarm.agents[i]
        standings[i], sure = agent.standing, agent.standing == GUARANTEED
        are_guaranteed[i], are_changed[i], are_stuck[i] = sure, agent.changed, agent.stall > _STUCK
        # Those within a pursuer's reach were decided early, and their escapes must clear their teammates.
        have_escapes[i] = agent.has_escape and agent.standing != LOST and (sure or not agent.decided)
