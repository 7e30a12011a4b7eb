"""Forced captures, proved by naming the pursuer's strategy. docs/proofs.md has both proofs.

The pursuer adds a share of the evader's acceleration to a thrust of its own. A point mass does so in the
whole plane. Any model that can turn does so sideways, and lets its speed carry it through the evader.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.games import Game
from swarmcert.vehicles import VehicleModel
from swarmcert.vehicles.model import Drive

_TIMES = 257
_PAIRS_AT_ONCE = 256


class _Motion(NamedTuple):
    """A velocity that changes smoothly, and stays within `limit`, plus one that may jump within `jump`."""

    velocity: Array
    acceleration: float
    limit: float
    jump: float = 0.0


def _evasion(model: VehicleModel, states: Array) -> tuple[_Motion, _Motion]:
    """Horizontally, as complex numbers, and vertically. Of an unknown model, only the top speed is used."""
    climb, climbing = model.climb_limits
    still = np.zeros((len(states), 1))
    vertical = (
        _Motion(still, 0, 0, climb) if climbing == math.inf else _Motion(states[:, 6:], climbing, climb)
    )
    if (drive := model.drive) is None:
        return _Motion(still + 0j, 0, 0, model.max_speed), _Motion(still, 0, 0, climb)
    if not drive.steers:
        return _Motion(states[:, 4:5] + 1j * states[:, 5:6], model.bend, drive.speed), vertical
    facing = np.exp(1j * states[:, 3:4])
    if drive.has_momentum:
        return _Motion(np.hypot(states[:, 4:5], states[:, 5:6]) * facing, model.bend, drive.speed), vertical
    middle = (drive.min_speed + drive.speed) / 2
    return _Motion(middle * facing, middle * drive.turn_rate, middle, drive.speed - middle), vertical


def _overrun(first: Array, last: Array, time: Array) -> Array:
    """A bound on the integral of the positive part of a convex function, from its two ends."""
    high, low = np.maximum(first, last), np.minimum(first, last)
    return time * np.where(low >= 0, (high + low) / 2, np.maximum(high, 0) ** 2 / (2 * (high - low) + 1e-300))


def _copying(offset: Array, own: _Motion, evader: _Motion, time: Array) -> Array:
    """The miss at each time, if the pursuer aims for that time. `offset` leads from it to the evader."""
    drift, half = offset + (evader.velocity - own.velocity) * time, time**2 / 2
    most = min(1.0, own.acceleration / evader.acceleration) if evader.acceleration else 0.0
    misses = []
    for share in dict.fromkeys((most, most / 2, 0.0)):
        closed = np.minimum(np.abs(drift), (own.acceleration - share * evader.acceleration) * half)
        end = own.velocity + drift * (closed / (np.abs(drift) * time / 2 + 1e-300))
        # It cannot pass its top speed, and falls behind by what it would have needed beyond that.
        copied, spare = share * evader.velocity, own.limit - share * evader.limit
        behind = np.minimum(
            _overrun(
                abs(own.velocity) - own.limit, abs(end) + share * evader.acceleration * time - own.limit, time
            ),
            _overrun(abs(own.velocity - copied) - spare, abs(end - copied) - spare, time),
        )
        misses.append(np.abs(drift) - closed + (1 - share) * evader.acceleration * half + behind)
    return np.min(misses, axis=0) + evader.jump * time


def _levelling(game: Game, agents: Array, pursuers: Array, time: Array) -> tuple[Array, float]:
    """The vertical miss at each time, and how fast it may grow away from the time that was aimed for."""
    offset, evader = agents[:, 2:3] - pursuers[:, 2:3], _evasion(game.evader, agents)[1]
    (rate, acceleration), theirs = game.pursuer.climb_limits, game.evader.climb_limits[0]
    if acceleration < math.inf:
        return _copying(offset, _Motion(pursuers[:, 6:], acceleration, rate), evader, time), rate + theirs
    # It closes at its full rate, and from then on follows as well as it can.
    fled = game.evader.rise(agents[:, None], time, np.sign(offset))
    return np.maximum(np.abs(offset) + fled - rate * time, max(theirs - rate, 0) * time), 0.0


def _crossing(game: Game, agents: Array, pursuers: Array, speed: Array, swerve: Array, time: Array) -> tuple:
    """The sideways miss of a pursuer that keeps its `speed`, and the times between which it passes the
    evader.
    """
    heading = pursuers[:, 3:4] if game.pursuer.has_heading else np.arctan2(pursuers[:, 5:6], pursuers[:, 4:5])
    turn, evader = np.exp(-1j * heading), _evasion(game.evader, agents)[0]
    offset = turn * ((agents[:, :2] - pursuers[:, :2]) @ [[1], [1j]])
    away, toward = (game.evader.support(agents[:, None], time, heading + angle) for angle in (0, np.pi))
    # The sideways acceleration that it can keep up until each time, and its least progress meanwhile.
    sideways = swerve / np.hypot(1, swerve * time / speed)
    passed = (
        time * (speed + np.sqrt(np.maximum(speed**2 - (sideways * time) ** 2, 0))) / 2 >= offset.real + away
    )
    last = passed.argmax(axis=1)[:, None]
    first = np.maximum((speed * time >= offset.real - toward).argmax(axis=1)[:, None] - 1, 0)
    during = (first <= np.arange(len(time))) & (np.arange(len(time)) <= last)
    sideways, middle = np.take_along_axis(sideways, last, 1), (time[first] + time[last]) / 2
    across, misses = (turn * evader.velocity).imag, []
    for share in (1.0, 0.5, 0.0):
        copied = share * np.minimum(sideways, evader.acceleration)
        thrust = np.clip(
            (offset.imag + across * middle) / (middle**2 / 2 + 1e-300), copied - sideways, sideways - copied
        )
        miss = np.abs(offset.imag + across * time - thrust * time**2 / 2) + np.abs(thrust) * time[1] ** 2 / 8
        miss += (evader.acceleration - copied) * time**2 / 2 + evader.jump * time
        misses.append(np.where(during, miss, 0).max(axis=1))
    return np.where(passed.any(axis=1) & (offset.real[:, 0] > 0), np.min(misses, axis=0), np.inf), during


def error_slack(game: Game, time: Array | float) -> tuple[Array, Array]:
    """How far, horizontally and vertically, the true players may lie from a game played on the measured
    ones.
    """
    across = upward = np.zeros(np.shape(time))
    for model in (game.evader, game.pursuer):
        doubt = model.doubt(np.zeros(7), None, 0.0, np.asarray(time))
        across, upward = across + doubt.across + doubt.twist * model.max_speed * time, upward + doubt.upward
    return across, upward


def _passing_speeds(drive: Drive, pursuers: Array) -> list[Array]:
    """Some that each pursuer can keep from the start."""
    if drive.has_momentum:
        return [np.hypot(pursuers[:, 4:5], pursuers[:, 5:6])]
    speeds = dict.fromkeys([drive.speed, (drive.min_speed + drive.speed) / 2, drive.min_speed])
    return [np.full((len(pursuers), 1), speed) for speed in speeds if speed]


def _least_clearance(
    game: Game, drive: Drive, agents: Array, pursuers: Array, time: Array, slack: Array, lift: Array
) -> Array:
    ideal = game.ideal
    across, upward = error_slack(game, time)
    across, level, growth = across + slack[:, None], np.full((len(agents), len(time)), -np.inf), 0.0
    if game.capture_height is not None:
        miss, growth = _levelling(ideal, agents, pursuers, time)
        level = miss + upward + lift[:, None] - game.capture_height
    least = np.full(len(agents), np.inf)
    if not drive.steers:
        own = _Motion(pursuers[:, 4:5] + 1j * pursuers[:, 5:6], drive.acceleration, drive.speed)
        offset = (agents[:, :2] - pursuers[:, :2]) @ [[1], [1j]]
        miss = _copying(offset, own, _evasion(ideal.evader, agents)[0], time)
        least = np.where(level <= 0, miss + across, np.inf).min(axis=1)
    for speed in _passing_speeds(drive, pursuers):
        swerve = speed * drive.turn_rate if drive.steers else drive.acceleration
        miss, during = _crossing(ideal, agents, pursuers, speed + 1e-300, swerve + 0 * speed, time)
        width = (during.sum(axis=1) - 1) * time[1]
        # One aim must serve the whole passage; a pursuer that sets its climb at once needs none.
        worst = np.where(during, level, -np.inf).max(axis=1)
        worst = np.where(during, level, np.inf).min(axis=1) + growth * width if growth else worst
        least = np.fmin(least, np.where(worst <= 0, miss + np.where(during, across, 0).max(axis=1), np.inf))
    return least - game.capture_radius


def forced_clearance(
    game: Game, agents: Array, pursuers: Array, horizon: float, slack: Array, lift: Array
) -> Array:
    """An upper bound on the value of each pair of states, for every true state within the game's errors.

    `slack` and `lift` are further doubts, horizontal and vertical. It is infinite where nothing is proved.
    """
    time, found = np.linspace(0, horizon, _TIMES), np.full(len(agents), np.inf)
    if (drive := game.pursuer.drive) is None:
        return found
    agents, pursuers = game.evader.nearest_possible(agents), game.pursuer.nearest_possible(pursuers)
    with np.errstate(all="ignore"):
        for start in range(0, len(agents), _PAIRS_AT_ONCE):
            some = slice(start, start + _PAIRS_AT_ONCE)
            found[some] = _least_clearance(
                game, drive, agents[some], pursuers[some], time, slack[some], lift[some]
            )
    return found
