"""Forced captures, proved by naming the pursuer's strategy. docs/proofs.md has both proofs.

The pursuer adds a share of the evader's acceleration to a thrust of its own. A point mass does so in the
whole plane. Any model that can turn does so sideways, and lets its speed carry it through the evader.
Against an evader with a delay, it sees that acceleration one delay before it happens.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.games import Game
from swarmcert.proofs.tracing import lead_in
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


class _Evaders(NamedTuple):
    """Arrays are (pairs, times), and places are offsets from the pursuer's start."""

    ends: Array
    """(pairs, 1, 7): their states when the delay ends."""
    held: Array
    """Where they are, as x + iy, until the delay ends."""
    held_height: Array
    free: Array
    """(times,): how long they have been free to manoeuvre."""
    across: _Motion
    upward: _Motion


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


def _copying(held: Array, free: Array, own: _Motion, evader: _Motion, time: Array) -> Array:
    """The miss at each time, if the pursuer aims for that time.

    A thrust that is made earlier moves it further, so it cancels the evader's with at most `early` of it.
    """
    drift, early = held + evader.velocity * free - own.velocity * time, free / (time + 1e-300)
    most = np.minimum(1.0, own.acceleration / (evader.acceleration * early + 1e-300))
    dodge, misses = evader.acceleration * free**2 / 2, []
    for share in (most, most / 2, 0 * most) if evader.acceleration else (0 * most,):
        spare, copying = np.maximum(own.acceleration * time**2 / 2 - share * dodge, 0), share * early
        closed = np.minimum(np.abs(drift), spare)
        effort = drift / (np.abs(drift) + 1e-300) * closed / (spare + 1e-300)
        # Its own thrust leaves it with a velocity between these two.
        end = own.velocity + effort * (own.acceleration - copying * evader.acceleration) * time
        bold = np.where(early < 1, own.velocity + effort * own.acceleration * time, end)
        # It cannot pass its top speed, and falls behind by what it would have needed beyond that.
        copied, room = copying * evader.velocity, own.limit - copying * evader.limit
        fastest = abs(end) + copying * evader.acceleration * time
        behind = np.minimum(
            _overrun(abs(own.velocity) - own.limit, fastest - own.limit, time),
            _overrun(
                abs(own.velocity - copied) - room,
                np.maximum(abs(end - copied), abs(bold - copied)) - room,
                time,
            ),
        )
        misses.append(np.abs(drift) - closed + (1 - share) * dodge + behind)
    return np.min(misses, axis=0) + evader.jump * free


def _levelling(game: Game, evaders: _Evaders, pursuers: Array, time: Array) -> tuple[Array, float]:
    """The vertical miss at each time, and how fast it may grow away from the time that was aimed for."""
    (rate, acceleration), theirs, free = game.pursuer.climb_limits, game.evader.climb_limits[0], evaders.free
    if acceleration < math.inf:
        own = _Motion(pursuers[:, 6:], acceleration, rate)
        return _copying(evaders.held_height, free, own, evaders.upward, time), rate + theirs
    # It makes for where the delay ends at its full rate, and from then on follows as well as it can.
    offset = evaders.held_height[:, -1:]
    fled = game.evader.rise(evaders.ends, free, np.sign(offset))
    later = np.maximum(np.abs(offset) + fled - rate * time, max(theirs - rate, 0) * free)
    return np.where(free > 0, later, abs(evaders.held_height - offset.clip(-rate * time, rate * time))), 0.0


def _uncopied(share: Array, preview: float, free: Array) -> Array:
    """The most that an acceleration of 1 moves the evader, less a `share` of it made `preview` earlier."""

    def gained(time: Array) -> Array:
        return (1 - share) * time**2 / 2 - share * preview * time

    even = np.minimum(free, share * preview / (1 - share + 1e-300))
    return gained(free) - 2 * gained(even) + share * preview**2 / 2


def _crossing(
    game: Game, evaders: _Evaders, pursuers: Array, speed: Array, swerve: Array, time: Array
) -> tuple:
    """The sideways miss of a pursuer that keeps its `speed`, and the times when it may pass the evader."""
    heading = pursuers[:, 3:4] if game.pursuer.has_heading else np.arctan2(pursuers[:, 5:6], pursuers[:, 4:5])
    turn, evader, free = np.exp(-1j * heading), evaders.across, evaders.free
    held, delay = turn * evaders.held, time[-1] - free[-1]
    away, toward = (game.evader.support(evaders.ends, free, heading + angle) for angle in (0, np.pi))
    # The sideways acceleration that it can keep up until each time, and its least progress meanwhile.
    sideways = swerve / np.hypot(1, swerve * time / speed)
    passed = (
        time * (speed + np.sqrt(np.maximum(speed**2 - (sideways * time) ** 2, 0))) / 2 >= held.real + away
    )
    last = passed.argmax(axis=1)[:, None]
    first = np.maximum((speed * time >= held.real - toward).argmax(axis=1)[:, None] - 1, 0)
    during = (first <= np.arange(len(time))) & (np.arange(len(time)) <= last)
    sideways, middle = np.take_along_axis(sideways, last, 1), (first + last) // 2
    aside, misses = held.imag + (turn * evader.velocity).imag * free, []
    wanted = np.take_along_axis(aside, middle, 1) / (time[middle] ** 2 / 2 + 1e-300)
    # Between samples, a held path bends, and its velocity may jump as the delay ends.
    unseen = (game.evader.bend * time[1] ** 2 / 8 + evader.jump * time[1]) * (delay > 0)
    for share, preview in dict.fromkeys([(1, 0), (0.5, 0), (0, 0), (1, delay), (0.5, delay), (0.25, delay)]):
        copied = share * np.minimum(sideways, evader.acceleration)
        thrust = np.clip(wanted, copied - sideways, sideways - copied)
        miss = np.abs(aside - thrust * time**2 / 2) + np.abs(thrust) * time[1] ** 2 / 8 + evader.jump * free
        # With a preview this is not convex in time, so it is taken a sample later.
        dodged = _uncopied(copied / (evader.acceleration + 1e-300), preview, free + time[1] * (preview > 0))
        misses.append(np.where(during, miss + evader.acceleration * dodged + unseen, 0).max(axis=1))
    return np.where(passed.any(axis=1) & (held.real[:, 0] > 0), np.min(misses, axis=0), np.inf), during


def error_slack(game: Game, agents: Array, holding: Array | None, time: Array) -> tuple[Array, Array]:
    """How far the true players may lie from those measured, across and upward: each (agents, times)."""
    held = None if holding is None else holding[:, None]
    doubts = (
        game.evader.doubt(agents[:, None], held, min(game.evader.delay, game.horizon), time),
        game.pursuer.doubt(np.zeros(7), None, 0.0, time),
    )
    across = upward = np.zeros((len(agents), len(time)))
    for model, doubt in zip((game.evader, game.pursuer), doubts, strict=True):
        across, upward = across + doubt.across + doubt.twist * model.max_speed * time, upward + doubt.upward
    return across, upward


def _passing_speeds(drive: Drive, pursuers: Array) -> list[Array]:
    """Some that each pursuer can keep from the start."""
    if drive.has_momentum:
        return [np.hypot(pursuers[:, 4:5], pursuers[:, 5:6])]
    speeds = dict.fromkeys([drive.speed, (drive.min_speed + drive.speed) / 2, drive.min_speed])
    return [np.full((len(pursuers), 1), speed) for speed in speeds if speed]


def _least_clearance(
    game: Game, drive: Drive, agents: Array, pursuers: Array, holding: Array | None, time: Array
) -> Array:
    ideal, (across, upward) = game.ideal, error_slack(game, agents, holding, time)
    ends, lead = lead_in(game.evader, agents, holding, np.minimum(time, game.evader.delay))
    held = np.broadcast_to(lead[..., :3] + (agents - pursuers)[:, None, :3], (*across.shape, 3))
    free = np.maximum(time - game.evader.delay, 0)
    evaders = _Evaders(
        ends[:, None], held[..., :2] @ [1, 1j], held[..., 2], free, *_evasion(ideal.evader, ends)
    )
    least, level, growth = np.full(len(agents), np.inf), np.full(across.shape, -np.inf), 0.0
    if game.capture_height is not None:
        miss, growth = _levelling(ideal, evaders, pursuers, time)
        level = miss + upward - game.capture_height
    if not drive.steers:
        own = _Motion(pursuers[:, 4:5] + 1j * pursuers[:, 5:6], drive.acceleration, drive.speed)
        miss = _copying(evaders.held, free, own, evaders.across, time)
        least = np.where(level <= 0, miss + across, np.inf).min(axis=1)
    for speed in _passing_speeds(drive, pursuers):
        swerve = speed * drive.turn_rate if drive.steers else drive.acceleration
        miss, during = _crossing(ideal, evaders, pursuers, speed + 1e-300, swerve + 0 * speed, time)
        width = (during.sum(axis=1) - 1) * time[1]
        # One aim must serve the whole passage; a pursuer that sets its climb at once needs none.
        worst = np.where(during, level, -np.inf).max(axis=1)
        worst = np.where(during, level, np.inf).min(axis=1) + growth * width if growth else worst
        least = np.fmin(least, np.where(worst <= 0, miss + np.where(during, across, 0).max(axis=1), np.inf))
    return least - game.capture_radius


def forced_clearance(game: Game, agents: Array, pursuers: Array, holding: Array | None) -> Array:
    """An upper bound on the value of each pair of states, for every true state within the game's errors.

    During its delay each agent holds `holding`, or else its velocity. It is infinite where nothing is proved.
    """
    time, found = np.linspace(0, game.horizon, _TIMES), np.full(len(agents), np.inf)
    if (drive := game.pursuer.drive) is None:
        return found
    agents, pursuers = game.evader.nearest_possible(agents), game.pursuer.nearest_possible(pursuers)
    with np.errstate(all="ignore"):
        for start in range(0, len(agents), _PAIRS_AT_ONCE):
            some = slice(start, start + _PAIRS_AT_ONCE)
            held = None if holding is None else holding[some]
            found[some] = _least_clearance(game, drive, agents[some], pursuers[some], held, time)
    return np.where(np.isnan(found), np.inf, found)
