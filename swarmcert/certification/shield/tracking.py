"""The start and the end of a step: what was measured against the setpoints, and what is sent back."""

from __future__ import annotations

import math

from swarmcert.certification.shield.clearance import lowest
from swarmcert.certification.shield.grid import gather
from swarmcert.certification.shield.paths import lay, rest_of_plan, setpoint
from swarmcert.certification.shield.records import (
    IDLE,
    MAX_COORDINATE,
    TOUCHING,
    Standing,
    Swarm,
    has_momentum,
    wish,
)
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
from swarmcert.vehicles.motion import along, begin, command_of, place, put, thrust, velocity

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
    furthest = MAX_COORDINATE * min(swarm.rules[0].separation, swarm.rules[0].upward)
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
        if whole and math.isnan(heading) and (agent.guessed or not agent.known):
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
    first = 0.0
    if limits.window > 1:
        # The whole window moves with it, so that its mean is the measured state and its commands stay smooth.
        first, before = limits.delay - limits.lag * time_step, (ZERO, ZERO)
        if agent.known:
            mean = setpoint(path, limits.lag - 1, limits, 0.0, time_step)
            position, moving = minus(position, mean[0]), minus(moving, mean[1])
            before = place(path[0]), velocity(path[0])
        position, moving = plus(before[0], plus(position, moving, first), 1.0), plus(before[1], moving, 1.0)
    for k in range(limits.lag):
        piece, end = path[k], limits.delay - (limits.lag - k - 1) * time_step
        if not agent.known:
            command = (0.0, moving[2], level_length(moving)) if limits.steers else ZERO
        else:
            command = command_of(piece, limits)
        start = limits.delay - (limits.lag - k) * time_step if k else first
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
        expected, expected_velocity = setpoint(path, limits.lag - 1, limits, 0.0, time_step)
    unforeseen = limits.error + max(limits.top, length(moving) if whole else 0.0) * (time_step + limits.delay)
    agent.was_clear, agent.clear, agent.standing = agent.clear, False, GUARANTEED
    agent.fresh = agent.decided = False
    agent.changed = agent.has_escape = True
    placed, offset = not math.isnan(position[0] + position[1] + position[2]), minus(position, expected)
    on_course = agent.known and length(offset) <= limits.tolerance
    if placed:
        agent.seen_x, agent.seen_y, agent.seen_z = position
    if math.isnan(heading):
        heading = facing
    if not whole:
        agent.standing = LOST
        trusted = rules.trusting and agent.known and agent.doubt == 0 and (on_course or not placed)
        if not trusted and (placed or agent.known or agent.doubt > 0):
            agent.doubt = unforeseen if placed else max(agent.doubt, unforeseen) + limits.top * time_step
        if placed and not on_course:
            # Its path moves to where it is, so that teammates keep clear of that.
            if not agent.known:
                agent.guessed = True
                expected_velocity = scaled((math.cos(heading), math.sin(heading), 0.0), limits.min_speed)
            _anchor(agent, limits, path, position, expected_velocity, heading, time_step)
        return
    joins, agent.guessed, agent.doubt = agent.guessed or not agent.known, False, 0.0
    # A tracking controller can still take back some of a drift within the step.
    recovery = min((limits.acceleration + limits.speed * limits.turn_rate) * time_step**2, limits.tolerance)
    if not joins:
        drift = minus(moving, expected_velocity)
        if limits.steers:
            drift = scaled(
                (math.cos(heading) - math.cos(facing), math.sin(heading) - math.sin(facing), 0.0),
                limits.speed,
            )
            if has_momentum(limits):
                faster = level_length(moving) - level_length(expected_velocity)
                drift = plus(drift, (math.cos(heading), math.sin(heading), 0.0), faster)
        leaving = length(plus(offset, drift, time_step)) > limits.error - limits.smoothing + recovery
        if leaving or not on_course:
            agent.standing, agent.doubt = STRAYED, unforeseen
    elif rules.steps > 0:
        agent.standing = JOINED
    if agent.standing == STRAYED or joins:
        allowed = limits.velocity_error + rules.slack / time_step
        taken = clipped(moving, limits.speed, limits.climb_rate)
        if limits.steers and 0 < level_length(taken) < limits.min_speed:
            share = limits.min_speed / level_length(taken)
            taken = share * taken[0], share * taken[1], taken[2]
        if length(minus(taken, moving)) > allowed and (limits.lag > 0 or has_momentum(limits)):
            taken = clipped(moving, _FASTEST * limits.speed, _FASTEST * limits.climb_rate)
            agent.standing, agent.doubt = max(agent.standing, OVER_LIMIT), unforeseen
        if abs(position[2] - limits.floor) <= limits.tolerance:
            # One that stands on the floor may be measured beneath it, and moving a little.
            position = position[0], position[1], max(position[2], limits.floor)
            if limits.skim > 0 and length(taken) <= allowed + recovery / time_step and limits.min_speed == 0:
                taken = ZERO
        _anchor(agent, limits, path, position, taken, heading, time_step)
    over = has_momentum(limits) and _too_fast(limits, velocity(agent))
    for k in range(limits.lag):
        over |= _too_fast(limits, velocity(path[k]))
    if over:
        agent.standing = max(agent.standing, OVER_LIMIT)


@kernel(allocates=False)
def observe(swarm: Swarm, states: Array, wanted: Array, hold: Array) -> tuple[int, int]:
    """Move every path on by a step, unless a row is at fault: then nothing changes."""
    row, fault = _fault(swarm, states, wanted)
    if row < 0:
        rules = swarm.rules[0]
        for i in range(len(states)):
            agent, path = swarm.agents[i], swarm.paths[i]
            limits = swarm.models[agent.model]
            _observe(agent, limits, path, states, i, rules)
            grounded = limits.climb_rate > 0 and agent.z - limits.floor < limits.cushion / 2
            waits = grounded and wanted[i, 2] <= IDLE * limits.climb_rate
            agent.holds = waits or agent.standing == LOST or (len(hold) > 0 and hold[i])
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
            reach = min(agent.doubt, everywhere) + separation + swarm.models[agent.model].body
            for k in range(gather(swarm, seen, reach, 0.0, -1)):
                other = swarm.agents[swarm.near[swarm.found[k]].agent]
                if other.standing == GUARANTEED:
                    other.standing, guaranteed = ENDANGERED, guaranteed - 1


@step(inline=False)
def _note_progress(agent: Record, limits: Record, want: Vector, weight: float) -> None:
    speed, denied = length(want), 0.0
    agent.pace = max(speed, agent.pace * (1 - weight / 10), 2 * IDLE * limits.speed * agent.holds)
    if speed > 0 and agent.changed:
        denied = min(max(speed - dot(velocity(agent), want) / speed, 0.0), 2 * speed) * speed / agent.pace**2
    agent.stall += (denied - agent.stall) * weight


@step()
def _write(rows: Array, i: int, vector: Vector) -> None:
    rows[i, 0], rows[i, 1], rows[i, 2] = vector


@kernel(allocates=False)
def report(
    swarm: Swarm, wanted: Array, vectors: Array, headings: Array, flags: Array, standings: Array, ends: Array
) -> None:
    """Advance the setpoints by the chosen commands, and fill the arrays of a `Step` and its `END`s."""
    accelerations, positions, velocities, controls = vectors[0], vectors[1], vectors[2], vectors[3]
    are_guaranteed, are_changed, are_stuck, have_escapes = flags[0], flags[1], flags[2], flags[3]
    rules, guaranteed, doubts = swarm.rules[0], 0, False
    time_step = rules.time_step
    for i in range(len(swarm.agents)):
        agent = swarm.agents[i]
        limits = swarm.models[agent.model]
        change, command = ZERO, (agent.c0, agent.c1, agent.c2)
        position = moving = scaled(ZERO, math.nan)
        headings[i] = math.nan
        ends[i].model, ends[i].last = agent.model, agent.last if agent.known else -1
        if agent.known:
            path = swarm.paths[i]
            piece = path[limits.lag]
            position, moving = along(piece, time_step)
            change = scaled(minus(moving, velocity(agent)), 1 / time_step) if limits.steers else command
            put(agent, position, moving)
            if limits.steers:
                agent.heading += piece.turn * time_step
                agent.heading -= 2 * math.pi * math.floor(agent.heading / (2 * math.pi) + 0.5)
                headings[i] = agent.heading
            want = wish(agent, limits, rules, wanted, i)
            _note_progress(agent, limits, want, min(time_step / limits.patience, 1.0))
            if limits.window > 1:
                then = limits.delay - limits.blur + time_step
                position, moving = setpoint(path, agent.last, limits, then, time_step)
                for k in range(1, limits.window):
                    command = plus(command, thrust(path[limits.lag - k]), 1.0)
                change = command = scaled(command, 1 / limits.window)
            if limits.floor > -math.inf:
                agent.clear &= (
                    lowest(path, 0, agent.last, limits.skim) >= limits.floor - TOUCHING * rules.slack
                )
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


@kernel(allocates=False)
def trace(models: Array, ends: Array, paths: Array, time_step: float, times: Array, places: Array) -> None:
    """Fill `places` with the setpoint of each path at each of the `times`."""
    for i, end in enumerate(ends):
        for j in range(len(times) if end.last >= 0 else 0):
            _write(places[i], j, setpoint(paths[i], end.last, models[end.model], times[j], time_step)[0])
