"""Steering round obstacles: a body that would come too near takes the nearest course that stays clear.

Each course is tried by flying it ahead in closed form: the hardest turn or thrust that takes it up, and then
straight on, far enough to turn about or to stop. This is behaviour and no proof, and it may fail.
"""

import math
from typing import NamedTuple

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.compiling import kernel
from swarmcert.core.geometry import wrap
from swarmcert.core.threads import in_ranges
from swarmcert.proofs.obstacles import ObstacleField, distance_among, nearby
from swarmcert.simulation.airframes import Airframe
from swarmcert.vehicles.motion import chord_of

BERTH = 1 / 24
"""How far a body keeps from obstacles, as a share of the distance that it looks ahead at top speed."""
_COURSES = 12  # to either side
_MOST_SAMPLES = 64
_PERSISTENCE = 0.8  # the cost of leaving the present course, beside 1 for leaving the wanted one
_SLOWING = 1.8  # the cost of a stop, in radians of course
_CLIMBING = 0.6  # and of a change of climb by the whole climb rate


class _Limits(NamedTuple):
    inertial: bool
    least_speed: float
    speed: float
    agility: float
    """A turn rate, or an acceleration."""
    braking: float
    """For one that steers, how fast it changes its speed; 0 for at once."""
    climb: float
    climb_acceleration: float
    ahead: float
    """The time to turn about, or to stop."""
    berth: float
    step: float


@kernel
def _gained(start: float, change: float, lasting: float, time: float) -> float:
    """The distance flown at a velocity that changes evenly over `lasting`."""
    ramp = min(time, lasting)
    return start * time + change * (ramp * ramp / (2 * lasting) + time - ramp if lasting else time)


@kernel
def _try(
    body: np.void, now: Array, trial: tuple[float, ...], limits: _Limits, field: ObstacleField, near: Array
) -> float:
    """The least distance from `near` on the way to a course, speed and climb; if it hits, minus how soon."""
    course, speed, climb, climbing, need = trial
    heading, off = body["heading"], wrap(course - body["heading"])
    vx, vy = now[0] * math.cos(heading), now[0] * math.sin(heading)
    wx, wy = speed * math.cos(course), speed * math.sin(course)
    turning = rising = ramping = 0.0
    if limits.inertial:
        ahead = 2 * limits.step
        if limits.agility:
            turning = math.hypot(wx - vx, wy - vy) / limits.agility
            ahead += turning + 0.75 * speed / limits.agility
        if limits.climb_acceleration:
            rising = abs(climb - now[1]) / limits.climb_acceleration
            climbing = 2 * limits.step + rising + 0.75 * abs(climb) / limits.climb_acceleration
        ahead = max(ahead, climbing if limits.climb_acceleration else 0.0)
        pace = math.hypot(max(speed, now[0]), max(abs(climb), abs(now[1])))
    else:
        ahead, turning = limits.ahead, abs(off) / limits.agility if limits.agility else 0.0
        ramping = abs(speed - now[0]) / limits.braking if limits.braking else 0.0
        pace = math.hypot(max(speed, now[0]) if ramping else speed, climb)
    time, least, distance = 0.0, math.inf, need
    while time < ahead:
        time = min(time + max((distance - need) / pace if pace else ahead, ahead / _MOST_SAMPLES), ahead)
        if limits.inertial:
            x, y = _gained(vx, wx - vx, turning, time), _gained(vy, wy - vy, turning, time)
        else:
            arc = min(time, turning)
            half = math.copysign(limits.agility * arc / 2, off)
            # While its speed changes, the arc is taken to be as round as at a steady one.
            turned, flown = (
                _gained(now[0], speed - now[0], ramping, arc),
                _gained(now[0], speed - now[0], ramping, time),
            )
            chord = turned * chord_of(half)[2]
            x = chord * math.cos(heading + half) + (flown - turned) * math.cos(course)
            y = chord * math.sin(heading + half) + (flown - turned) * math.sin(course)
        z = _gained(now[1], climb - now[1], rising, min(time, climbing))
        distance = distance_among(field, near, len(near), body["x"] + x, body["y"] + y, body["z"] + z)
        if distance <= 0:
            return -1 / time
        least = min(least, distance)
    return least


@kernel
def _avoid(
    start: int, stop: int, bodies: Array, momentum: Array, limits: _Limits, field: ObstacleField
) -> None:
    found, step = np.empty(len(field.boxes), np.int64), limits.step
    sight = math.hypot(limits.speed, limits.climb) * (2 * limits.ahead + 2 * step) + limits.berth
    for i in range(start, stop):
        body, now = bodies[i], momentum[i]
        near = found[: nearby(field, body["x"], body["y"], body["z"], sight, found)]
        distance = distance_among(field, near, len(near), body["x"], body["y"], body["z"])
        if not 0 < distance < math.inf:
            continue
        # One that is already too near must come no nearer.
        need = min(limits.berth, distance * (1 - 1e-9))
        wanted = body["heading"] + body["turn"] * (step if limits.inertial else max(limits.ahead / 4, step))
        # A climb that can be ended at once need not be held for long.
        briefly = max(limits.ahead / 4, step)
        best = (wanted, body["speed"], body["climb"], briefly, need)
        room = min(_try(body, now, best, limits, field, near), need)
        if room == need:
            continue
        cost = 0.0
        persistence = _PERSISTENCE if now[0] else 0.0
        for turn in range(2 * _COURSES if limits.agility else 1):
            off = math.pi / _COURSES * ((turn + 1) // 2) * (1 if turn % 2 else -1)
            turning = abs(off) + persistence * abs(wrap(wanted + off - body["heading"]))
            for share in (1.0, 0.5, 0.25, 0.0):
                speed = max(body["speed"] * share, limits.least_speed)
                for kind in range(5 if limits.climb else 1):
                    climb = (body["climb"] * share, body["climb"] / 4, 0.0, limits.climb, -limits.climb)[kind]
                    price = turning + _SLOWING * (1 - share) + (0.0 if share else math.pi)
                    price += _CLIMBING * abs(climb - body["climb"]) / limits.climb if kind else 0.0
                    if (room == need and price >= cost) or (turn and not share and limits.inertial):
                        continue
                    trial = (wanted + off, speed, climb, limits.ahead if kind > 1 else briefly, need)
                    clear = min(_try(body, now, trial, limits, field, near), need)
                    if clear > room or (clear == room and price < cost):
                        best, room, cost = trial, clear, price
        rate = wrap(best[0] - body["heading"]) / step
        body["turn"] = rate if limits.inertial else min(max(rate, -limits.agility), limits.agility)
        body["speed"], body["climb"] = best[1], best[2]


class Avoidance:
    """Call it on bodies whose controls are set, to change those that lead into an obstacle."""

    def __init__(self, airframe: Airframe, field: ObstacleField, horizon: float) -> None:
        model, self._airframe, self._field = airframe.model, airframe, field
        drive, (climb, lift) = airframe.drive, model.climb_limits
        inertial, braking = not drive.steers, drive.acceleration * drive.steers
        agility = drive.turn_rate if drive.steers else drive.acceleration
        ahead = (drive.speed if inertial else math.pi) / agility if agility else horizon
        ahead += drive.speed / braking if braking else 0.0
        berth = BERTH * model.max_speed * ahead + model.extent
        if inertial and lift:
            ahead = max(ahead, climb / lift)
        limits = (drive.min_speed, drive.speed, agility, braking, climb, lift, ahead, berth, airframe.step)
        self._limits = _Limits(inertial, *map(float, limits))

    def __call__(self, bodies: Array) -> None:
        momentum = self._airframe.momentum(bodies)
        in_ranges(_avoid, len(bodies), len(bodies), bodies, momentum, self._limits, self._field)
