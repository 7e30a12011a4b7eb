"""One decision of every bird, from its nearest neighbours, the roost and the pursuers that it sees.

Neighbours act on a bird's *turn rate*, not on its heading (the inertial spin model), so that a turn
crosses the flock as a wave. Speed and climb simply relax toward the neighbours'.

On top of that a startled bird flies an *escape*, which alarmed neighbours copy: a zig, or under a fast
attack a burst. A body's `escape` is the one being flown, and `startle` the time since it began, which
runs on through the rest that follows. `roll` and `skew` are the zig's share of its turn rate and heading.

Birds are taken a block at a time, with a column for each quantity, so that the arithmetic runs in vector
instructions. The loops that do so call nothing that is not inlined, and choose between values, not paths.
"""

import math
from collections import namedtuple
from typing import Any

import numpy as np

from swarmcert.core.arrays import Array, record
from swarmcert.core.compiling import kernel, step
from swarmcert.core.trigonometry import rough_sine
from swarmcert.simulation.behaviour import Behaviour
from swarmcert.simulation.flight import positions

_OF_THE_FLOCK = (
    *("min_speed", "max_speed", "turn_rate", "climb_rate", "interval"),
    *("roost_x", "roost_y", "roost_z", "roost_radius", "roost_pull"),
    *("x", "y", "z", "vx", "vy", "vz", "radius"),
    *("updraught", "wavenumber", "drift"),
)
Rules: Any = namedtuple("Rules", (*Behaviour.model_fields, *_OF_THE_FLOCK))  # type: ignore[misc]

PLAN = record("turn climb speed alarm swerve whim startle escape roll skew")

# A behaviour's `time_scale` stretches these times, and slows these rates.
MATCHING_RATE = 14.0  # 1/s: taking up the neighbours' speed and climb
BANKING_RATE = 11.0  # 1/s: taking up their turn rate
SETTLING_RATE = 1.0  # 1/s: returning to one's own speed and climb
LOOK_AHEAD = 0.6  # s of a pursuer's path that birds keep clear of
BURST_TIME = 0.7  # s
BURST_GAIN = 6.0  # 1/s: taking up the course and speed of a burst

CROWD, CROWD_NEIGHBOURS = 50, 6
STACKED_WEIGHT = 0.1  # of a neighbour straight above or below, beside one as far off on the level
REJOINING_SPEED = 0.3  # of the cruising speed, toward the centre, for a bird one radius out
ALTITUDE_GAIN = 0.3  # of `roost_pull`: how fast a flock returns to the roost's height
PERSONAL_SPACE = 1.5  # spacings
FAINTEST_ALARM = 1e-3

BURST = 2.0  # as an `escape`; a zig to the left is 1, and to the right -1
STARTLING_FRIGHT = 0.2
ZIG_CUE = 3  # decisions for which a zig must be seen before it is copied
BURST_ASIDE = 0.8  # of the outward dash, to the side on which the alarm swerves
BURST_UPRIGHT = 2.0  # how much more a height counts than a distance, as the way out of a flat flock

_LANES = 64
_SEEN = ("x", "y", "z", "course", "turn", "climb", "speed", "alarm", "swerve", "whim")
_SUMS = (
    *("far", "seen", "heed", "veer", "bank", "whims", "speeds", "climbs", "urge", "fright", "onset"),
    *(f"{name}_{axis}" for name in ("push", "pull", "out") for axis in "xyz"),
)
_COLUMNS = (
    *_SUMS,
    *_SEEN,
    "cos",
    "sin",
    "pace",
    *(f"their_{name}" for name in (*_SEEN, "escape", "startle")),
)
_BLOCK = np.dtype((np.record, [(name, np.float64, (_LANES,)) for name in _COLUMNS]))

_FINITE = ("nnan", "nsz", "contract", "arcp")
_inlined, _stage = step(*_FINITE), step(*_FINITE, inline=False)


@_inlined
def _random(key: np.uint64, row: int) -> float:
    """Uniform with unit variance. A hash (SplitMix64), so that the order of the birds does not matter."""
    bits = key + np.uint64(row) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (np.int64(bits >> np.uint64(11)) / 2.0**53 - 0.5) * math.sqrt(12.0)


@_inlined
def _clip(number: float, limit: float) -> float:
    return min(max(number, -limit), limit)


@_inlined
def _share(part: float, whole: float) -> float:
    """0 of nothing."""
    return part * (whole != 0) / (whole if whole else 1.0)


@_inlined
def _turn_toward(cos: float, sin: float, x: float, y: float) -> float:
    """The sine of the angle from a heading to (x, y); ±1 for anything behind it."""
    left, ahead = cos * y - sin * x, cos * x + sin * y
    sine = _share(left, math.sqrt(x * x + y * y))
    return math.copysign(1.0, left) if ahead < 0 else sine


@_stage
def _load(block: Any, birds: Array, fading: float) -> None:
    """A short block is filled up with its last bird."""
    for i in range(_LANES):
        bird = birds[min(i, len(birds) - 1)]
        block.x[i], block.y[i], block.z[i] = bird.x, bird.y, bird.z
        block.course[i], block.cos[i], block.sin[i] = bird.heading - bird.skew, bird.cos, bird.sin
        block.turn[i], block.climb[i], block.speed[i] = bird.turn - bird.roll, bird.climb, bird.speed
        block.alarm[i], block.swerve[i] = bird.alarm * fading, bird.swerve
        block.whim[i], block.pace[i] = bird.whim, bird.pace


@_stage
def _overlook(block: Any, beyond: float) -> None:
    """Turn each neighbour that is too far off into a calm twin on the bird's own spot, which adds nothing."""
    for i in range(_LANES):
        x, y, z = block.x[i], block.y[i], block.z[i]
        squared = (block.their_x[i] - x) ** 2 + (block.their_y[i] - y) ** 2 + (block.their_z[i] - z) ** 2
        if squared > beyond**2:
            block.their_x[i], block.their_y[i], block.their_z[i] = x, y, z
            block.their_speed[i], block.their_climb[i] = block.speed[i], block.climb[i]
            block.their_alarm[i] = block.their_escape[i] = 0.0
            block.far[i] += 1
            block.seen[i] -= 1


@_stage
def _heed(block: Any, birds: Array, neighbours: Array, k: int, rule: Any, fading: float) -> None:
    """Add each bird's k-th neighbour to its sums."""
    for i in range(_LANES):
        other = birds[np.uint32(neighbours[np.uint64(min(i, len(neighbours) - 1)), np.uint64(k)])]
        block.their_x[i], block.their_y[i], block.their_z[i] = other.x, other.y, other.z
        # A zig is known for what it is, and not taken for a change of course.
        block.their_course[i], block.their_turn[i] = other.heading - other.skew, other.turn - other.roll
        block.their_climb[i], block.their_speed[i], block.their_whim[i] = other.climb, other.speed, other.whim
        block.their_alarm[i], block.their_swerve[i] = other.alarm, other.swerve
        block.their_escape[i], block.their_startle[i] = other.escape, other.startle
    if rule.neighbour_distance < math.inf:
        _overlook(block, rule.neighbour_distance)
    space, behind = (
        PERSONAL_SPACE * rule.spacing,
        -math.cos(rule.blind_angle / 2) if rule.blind_angle else -2.0,
    )
    # Only an escape that has just begun is copied, or a wave would turn back on itself and never end.
    cue, stale = (ZIG_CUE - 0.5) * rule.interval, (ZIG_CUE + 1.5) * rule.interval
    for i in range(_LANES):
        x, y, z = block.their_x[i] - block.x[i], block.their_y[i] - block.y[i], block.their_z[i] - block.z[i]
        distance = math.sqrt(x * x + y * y + z * z)
        crowding = _share(max(1 - distance / space, 0.0) ** 2 * space, distance)
        block.push_x[i] -= crowding * x
        block.push_y[i] -= crowding * y
        block.push_z[i] -= crowding * z
        block.pull_x[i] += x
        block.pull_y[i] += y
        block.pull_z[i] += z
        seen = x * block.cos[i] + y * block.sin[i] >= behind * distance
        # Neighbours further off on the level bring earlier news of a turn.
        weight = seen * (x * x + y * y + STACKED_WEIGHT * z * z)
        block.seen[i] += seen
        block.heed[i] += weight
        block.whims[i] += weight * block.their_whim[i]
        block.veer[i] += weight * rough_sine(block.their_course[i] - block.course[i])
        block.bank[i] += weight * (block.their_turn[i] - block.turn[i])
        block.speeds[i] += seen * (block.their_speed[i] - block.speed[i])
        block.climbs[i] += seen * (block.their_climb[i] - block.climb[i])
        urge, escape, startle = block.urge[i], block.their_escape[i], block.their_startle[i]
        fresh = (escape != 0) & (startle < stale) & ((escape == BURST) | (startle > cue))
        block.urge[i] = escape if seen & fresh & (urge != BURST) else urge
        alarm, heard = block.alarm[i], seen * block.their_alarm[i] * fading * rule.alarm_spread
        swerve, their_swerve = block.swerve[i], block.their_swerve[i]
        block.alarm[i], block.swerve[i] = max(alarm, heard), their_swerve if heard > alarm else swerve


@_stage
def _fear(block: Any, pursuer: Any, reach: float, look_ahead: float) -> None:
    """Fright from 0 to 1, the fastest onset, and the way out: off the path that the pursuer is about to fly.

    A pursuer's onset is its speed toward the bird plus its speed of descent, both relative to the bird.
    """
    px, py, pz, near = pursuer.x, pursuer.y, pursuer.z, 0
    for i in range(_LANES):
        near += (block.x[i] - px) ** 2 + (block.y[i] - py) ** 2 + (block.z[i] - pz) ** 2 < reach * reach
    for i in range(_LANES if near else 0):
        x, y, z = block.x[i] - px, block.y[i] - py, block.z[i] - pz
        distance = math.sqrt(x * x + y * y + z * z)
        if distance >= reach:
            continue
        vx = pursuer.speed * pursuer.cos - block.speed[i] * block.cos[i]
        vy = pursuer.speed * pursuer.sin - block.speed[i] * block.sin[i]
        vz = pursuer.climb - block.climb[i]
        closing = x * vx + y * vy + z * vz
        if closing > 0:
            block.onset[i] = max(block.onset[i], closing / distance + max(-vz, 0.0))
            # Short of the closest approach, so that a bird right on the path still has a way to go.
            time = min(0.9 * closing / (vx * vx + vy * vy + vz * vz), look_ahead)
            x, y, z = x - vx * time, y - vy * time, z - vz * time
        miss = math.sqrt(x * x + y * y + z * z)
        urgency = min(1.0, 2 * (1 - distance / reach)) * (1 - miss / reach)
        block.fright[i], pressing = max(block.fright[i], urgency), _share(urgency, miss)
        block.out_x[i] += pressing * x
        block.out_y[i] += pressing * y
        block.out_z[i] += pressing * z


@_inlined
def _turn_to_roost(x: float, y: float, cos: float, sin: float, rule: Any, from_centre: float) -> float:
    x, y = rule.roost_x - x, rule.roost_y - y
    outside = min(max(math.sqrt(x * x + y * y) / rule.roost_radius - 1, 0.0) * 2, 1.0)
    with_flock = from_centre < 2 * rule.radius
    # All take the flock's way home, or one that left the roost head-on would part left and right.
    x, y = (rule.roost_x - rule.x, rule.roost_y - rule.y) if with_flock else (x, y)
    homeward, flocks_way = _turn_toward(cos, sin, x, y), math.copysign(1.0, rule.vx * y - rule.vy * x)
    parting = with_flock & (abs(homeward) == 1) & (cos * rule.vx + sin * rule.vy > 0)
    return rule.roost_pull * outside * (flocks_way if parting else homeward)


@_inlined
def _far_pull(x: float, y: float, z: float, cos: float, sin: float, rule: Any) -> tuple[float, float, float]:
    """The turn rate, extra speed and climb that lead back to the roost and to the rest of the flock."""
    climb = _clip(ALTITUDE_GAIN * rule.roost_pull * (rule.roost_z - rule.z), rule.climb_rate / 2)
    swell = rough_sine(rule.wavenumber * x + rule.drift) + rough_sine(rule.wavenumber * y - rule.drift)
    climb += rule.levelling * (rule.z - z) + rule.updraught * swell / 2

    distance = math.sqrt((rule.x - x) ** 2 + (rule.y - y) ** 2)
    turn, out = _turn_to_roost(x, y, cos, sin, rule, distance), distance / rule.radius
    astray = rule.regrouping * min(out * out, 3.0)
    inward = _share(REJOINING_SPEED * (rule.min_speed + rule.max_speed) / 2 * min(out, 2.0), distance)
    x, y = (rule.x - x) * inward, (rule.y - y) * inward
    turn += astray * _turn_toward(cos, sin, rule.vx + x, rule.vy + y)
    return turn, astray * rule.time_scale * (x * cos + y * sin), climb


@_stage
def _steer(block: Any, rule: Any, neighbours: int, in_a_crowd: bool) -> None:
    """Replace each bird's turn rate, speed and climb by those that it wants, and `out` by its whole wish."""
    interval, cruise = rule.interval, (rule.min_speed + rule.max_speed) / 2
    scaled = interval / rule.time_scale
    matching, settling = 1 - math.exp(-MATCHING_RATE * scaled), 1 - math.exp(-SETTLING_RATE * scaled)
    easing, banking = 1 - math.exp(-interval / rule.inertia), 1 - math.exp(-BANKING_RATE * scaled)
    # Any stiffer, and neighbours would overcorrect against each other from one decision to the next.
    # In a crowd their errors partly cancel, which leaves more room.
    stiffness = min(rule.alignment * interval, max(in_a_crowd * 2.3 - 2 * banking, 1.0) / interval)
    flee = rule.flee * cruise
    per_cruise, per_turn_rate = _share(1.0, cruise), _share(1.0, rule.turn_rate)
    for i in range(_LANES):
        cos, sin, alarm, turn = block.cos[i], block.sin[i], block.alarm[i], block.turn[i]
        # The velocity that the bird wants, relative to its neighbours'.
        each = 1 / max(neighbours - block.far[i], 1.0)
        x, y, z = block.pull_x[i] * each, block.pull_y[i] * each, block.pull_z[i] * each
        gap = math.sqrt(x * x + y * y + z * z)
        pull = (rule.cohesion - rule.scatter * alarm) * min(1.0, _share(3 * rule.spacing, gap))
        x = rule.separation * block.push_x[i] + pull * x + flee * block.out_x[i]
        y = rule.separation * block.push_y[i] + pull * y + flee * block.out_y[i]
        z = rule.separation * block.push_z[i] + pull * z + flee * block.out_z[i]
        block.out_x[i], block.out_y[i], block.out_z[i] = x, y, z
        share, per_heed = 1 / max(block.seen[i], 1.0), _share(1.0, block.heed[i])

        far_turn, far_speed, far_climb = _far_pull(block.x[i], block.y[i], block.z[i], cos, sin, rule)
        far_turn += rule.escape_turn * rule.turn_rate * alarm * block.swerve[i]
        far_climb -= rule.climb_rate * (rule.dive * alarm + rule.sink * (turn * per_turn_rate) ** 2)

        # Whims count against the neighbours', so that they stir the flock without tearing it.
        error = (block.veer[i] + rule.noise * (block.whim[i] * block.heed[i] - block.whims[i])) * per_heed
        error += (cos * y - sin * x) * per_cruise
        block.turn[i] += banking * block.bank[i] * per_heed + stiffness * error + easing * (far_turn - turn)
        own_speed = cruise * block.pace[i] + far_speed - block.speed[i]
        block.speed[i] += matching * (block.speeds[i] * share + cos * x + sin * y) + settling * own_speed
        block.climb[i] += matching * (block.climbs[i] * share + z) + settling * (far_climb - block.climb[i])


@_stage
def _startle(block: Any, birds: Array, rule: Any, key: np.uint64) -> None:
    """Bring each bird's alarm, its urge to escape and its whim up to date."""
    constancy, fast = (
        math.exp(-rule.interval / rule.noise_time),
        rule.burst_onset * (rule.min_speed + rule.max_speed) / 2,
    )
    novelty = math.sqrt(1 - constancy**2)
    for i in range(len(birds)):
        fright, whim = block.fright[i], block.whim[i]
        if fright > block.alarm[i]:
            block.alarm[i] = fright
            block.swerve[i] = _turn_toward(block.cos[i], block.sin[i], block.out_x[i], block.out_y[i])
        if block.alarm[i] <= FAINTEST_ALARM:
            block.alarm[i] = block.urge[i] = 0.0
        elif fright > STARTLING_FRIGHT:
            if rule.burst and rule.scatter and block.onset[i] > fast:
                block.urge[i] = BURST
            elif not block.urge[i] and rule.escape_turn:
                block.urge[i] = math.copysign(1.0, block.swerve[i])
        # The first whim comes at full strength.
        block.whim[i] = constancy * whim + (novelty if whim else 1.0) * _random(key, birds[i].row)


@_inlined
def _escape(bird: Any, rule: Any, urge: float) -> tuple[float, float]:
    """The bird's `escape` and `startle` after this decision, given the escape that it is urged to begin."""
    escape, startle = bird.escape * 1.0, bird.startle * 1.0
    # A burst breaks into a zig and its rest. Its own rest is counted up from below zero.
    if (urge == BURST and escape != BURST and startle >= 0) or (urge and not startle):
        return urge, rule.interval
    if not startle:
        return 0.0, 0.0
    over = startle + rule.interval / 2
    if startle < 0:
        return 0.0, min(startle + rule.interval, 0.0)
    if escape == BURST:
        if over > BURST_TIME * rule.time_scale:
            return 0.0, -rule.escape_rest
    elif over > rule.zig_time + rule.escape_rest:
        return 0.0, 0.0
    elif over > rule.zig_time:
        escape = 0.0
    return escape, startle + rule.interval


@_inlined
def _roll(bird: Any, rule: Any, side: float, startle: float) -> float:
    """A zig's turn rate: to one side for half its time, and then back to the flock's course."""
    hardest = rule.zig * rule.turn_rate
    if abs(side) == 1 and startle < (rule.zig_time + rule.interval) / 2:
        return side * hardest
    return _clip(-bird.skew / rule.interval, hardest)


@_inlined
def _burst(bird: Any, rule: Any, swerve: float, x: float, y: float, z: float) -> tuple[float, float, float]:
    """Controls for the flock's velocity, the wish (x, y, z), and a dash outward and aside."""
    out_x, out_y, out_z = bird.x - rule.x, bird.y - rule.y, BURST_UPRIGHT * (bird.z - rule.z)
    distance = max(math.sqrt(out_x * out_x + out_y * out_y + out_z * out_z), rule.radius / 2)
    aside = math.copysign(BURST_ASIDE * distance, swerve)
    out_x, out_y = out_x - aside * bird.sin, out_y + aside * bird.cos
    dash = rule.burst * (rule.min_speed + rule.max_speed) / 2 / distance
    x, y, z = x + rule.vx + dash * out_x, y + rule.vy + dash * out_y, z + rule.vz + dash * out_z
    share = 1 - math.exp(-BURST_GAIN * rule.interval / rule.time_scale)
    return (
        share / rule.interval * _turn_toward(bird.cos * 1.0, bird.sin * 1.0, x, y),
        bird.climb + share * (z - bird.climb),
        bird.speed + share * (math.sqrt(x * x + y * y) - bird.speed),
    )


@_stage
def _plan(block: Any, birds: Array, rule: Any, plans: Array) -> None:
    """Lay any escape over the steering, and keep to the limits."""
    for i in range(len(birds)):
        bird, plan = birds[i], plans[i]
        turn, climb, speed = block.turn[i], block.climb[i], block.speed[i]
        escape = startle = roll = 0.0
        if (block.urge[i] != 0) | (bird.startle != 0) | (bird.skew != 0):
            escape, startle = _escape(bird, rule, block.urge[i])
            roll = _roll(bird, rule, escape, startle)
        if escape == BURST:
            turn, climb, speed = _burst(
                bird, rule, block.swerve[i], block.out_x[i], block.out_y[i], block.out_z[i]
            )
        turn = _clip(turn, rule.turn_rate)
        plan.turn, plan.climb = _clip(turn + roll, rule.turn_rate), _clip(climb, rule.climb_rate)
        plan.speed = min(max(speed, rule.min_speed), rule.max_speed)
        plan.alarm, plan.swerve, plan.whim = block.alarm[i], block.swerve[i], block.whim[i]
        plan.escape, plan.startle, plan.roll = escape, startle, plan.turn - turn
        skew = bird.skew + plan.roll * rule.interval
        plan.skew = skew if abs(skew) > 1e-6 else 0.0


def decide_as_starlings(start: int, stop: int, *sights: Any) -> None:
    """Fill in the plans of the birds from `start` to `stop`. The other arguments are `decide_blocks`'s."""
    blocks = np.empty(1, _BLOCK)
    decide_blocks(start, stop, blocks, blocks.view(np.float64)[: len(_SUMS) * _LANES], *sights)


@kernel(allocates=False)
def decide_blocks(
    start: int, stop: int, blocks: Array, sums: Array, birds: Array, neighbours: Array, strangers: Array,
    pursuers: Array, rule: Any, key: np.uint64, plans: Array,
) -> None:  # fmt: skip
    """`strangers` is (n, 3), the offset to a bird of another flock that is too close; or it is empty."""
    block, count, fading = blocks[0], neighbours.shape[1], math.exp(-rule.interval / rule.alarm_time)
    # With neighbours by distance, any bird may be left with one.
    in_a_crowd = len(birds) >= CROWD and count >= CROWD_NEIGHBOURS and rule.neighbour_distance == math.inf
    for first in range(start, stop, _LANES):
        last = min(first + _LANES, stop)
        own = birds[first:last]
        for i in range(len(sums)):
            sums[i] = 0.0
        _load(block, own, fading)
        for k in range(count):
            _heed(block, birds, neighbours[first:last], k, rule, fading)
        for i in range(len(own) if len(strangers) else 0):
            x, y, z = strangers[first + i, 0], strangers[first + i, 1], strangers[first + i, 2]
            distance = math.sqrt(x * x + y * y + z * z)
            crowding = 2 * _share(PERSONAL_SPACE * rule.spacing - distance, distance)
            block.push_x[i] -= crowding * x
            block.push_y[i] -= crowding * y
            block.push_z[i] -= crowding * z
        for j in range(len(pursuers)):
            _fear(block, pursuers[j], rule.flee_distance, LOOK_AHEAD * rule.time_scale)
        _startle(block, own, rule, key)
        _steer(block, rule, count, in_a_crowd)
        _plan(block, own, rule, plans[first:last])


@kernel
def adopt(start: int, stop: int, birds: Array, plans: Array) -> None:
    for i in range(start, stop):
        bird, plan = birds[i], plans[i]
        bird["turn"], bird["climb"], bird["speed"] = plan["turn"], plan["climb"], plan["speed"]
        bird["alarm"], bird["swerve"], bird["whim"] = plan["alarm"], plan["swerve"], plan["whim"]
        bird["escape"], bird["startle"] = plan["escape"], plan["startle"]
        bird["roll"], bird["skew"] = plan["roll"], plan["skew"]


def turn_to_average_heading(
    birds: Array, neighbours: Array, interval: float, within: float = math.inf
) -> Array:
    """The turn rate that brings each bird to the mean heading of itself and its neighbours."""
    direction = np.exp(1j * birds["heading"])
    theirs, position = direction[neighbours], positions(birds)
    if within < math.inf:
        theirs *= np.linalg.norm(position[neighbours] - position[:, None], axis=2) <= within
    return np.angle((direction + theirs.sum(axis=1)) / direction) / interval
