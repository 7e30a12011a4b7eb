"""Playing verdicts out in the world's coordinates, with an integrator that shares nothing with the proofs.

It flies the built-in models. States are rows of `STATE`, and commands rows of each model's controls.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from swarmcert.core.arrays import Array, Record, record
from swarmcert.core.compiling import kernel
from swarmcert.games import Game
from swarmcert.proofs.obstacles import ObstacleField
from swarmcert.vehicles import VehicleModel

_SUBSTEPS = 4
_LIMITS = record("speed climb_rate acceleration", flags="steers")


@dataclass
class Chase:
    """Agents, each with its own copy of the pursuers that matter to it. They move as it is played."""

    games: Sequence[Game]
    field: ObstacleField
    agents: Array
    pursuers: Array
    quarry: Array
    """The agent's row, for each row of `pursuers`."""
    kind: Array
    """The index in `games`, for each row of `pursuers`."""
    believed: Array
    """The velocity that each agent plans by, which ends its thrust at a top speed; NaN if it has no plan."""
    winds: tuple[Array, Array]
    """What carries each agent, and each pursuer."""
    time: float = 0.0
    committed: Any = None
    """The agents' paths over the next delay, which their strategy writes and the pursuers' may read."""
    fineness: int = 1
    """How many times as often as usual the players act."""

    @property
    def steps(self) -> int:
        """How often controls change in a horizon."""
        rate = max(max(game.evader.agility, game.pursuer.agility) for game in self.games)
        return min(self.fineness * max(40, math.ceil(rate * self.games[0].horizon / 0.1)), 4000)

    @property
    def step(self) -> float:
        return self.games[0].horizon / self.steps

    def kinds(self) -> list[tuple[int, Array]]:
        """Each game's index, with the rows of `pursuers` that play it."""
        return [(kind, np.flatnonzero(self.kind == kind)) for kind in np.unique(self.kind).tolist()]


class Schedule(NamedTuple):
    """What the agents do: hold until the first time, then fly two legs that meet at the second."""

    commands: Array
    """(agents, 3 legs, 3)"""
    until: Array
    """(agents, 2), from the start of play."""


@kernel
def _turn(state: Array, command: Array, first: float, last: float, time: float) -> None:
    """From the speed `first` to `last`, by Simpson's rule, whose error is below 1e-7 of the distance."""
    turn_rate, climb_rate = command[0], command[1]
    start, middle, end = state[3], state[3] + turn_rate * time / 2, state[3] + turn_rate * time
    both = 2 * (first + last)
    state[0] += time / 6 * (first * math.cos(start) + both * math.cos(middle) + last * math.cos(end))
    state[1] += time / 6 * (first * math.sin(start) + both * math.sin(middle) + last * math.sin(end))
    state[2] += climb_rate * time
    state[3], state[4], state[5], state[6] = end, last * math.cos(end), last * math.sin(end), climb_rate


@kernel
def _push(
    velocity: complex, believed: complex, thrust: complex, limit: float, time: float, slides: bool
) -> tuple:
    """The displacement and both new velocities.

    The true one is cut to the limit; the believed one stops at it.
    """
    pushing = time
    if abs(believed + thrust * time) > limit:
        early, late = 0.0, time
        for _ in range(40):
            pushing = (early + late) / 2
            early, late = (
                (early, pushing)
                if abs(believed + thrust * pushing) > limit * (1 + 1e-12)
                else (pushing, late)
            )
    believed, pushing = believed + thrust * pushing, time if slides else pushing
    end = velocity + thrust * pushing
    end *= min(1.0, limit / (abs(end) + 1e-300))
    return (velocity + end) / 2 * pushing + end * (time - pushing), end, believed


@kernel
def _fly(state: Array, believed: Array, command: Array, limits: Record, time: float, slides: bool) -> None:
    if limits.steers:
        asked = speed = command[2]
        if limits.acceleration > 0:
            present = math.hypot(state[4], state[5])
            changing = min(abs(asked - present) / limits.acceleration, time)
            speed = present + math.copysign(limits.acceleration * changing, asked - present)
            _turn(state, command, present, speed, changing)
            time -= changing
        _turn(state, command, speed, speed, time)
        return
    velocity, planned = complex(state[4], state[5]), complex(believed[0], believed[1])
    moved, velocity, planned = _push(
        velocity, planned, complex(command[0], command[1]), limits.speed, time, slides
    )
    risen, climb, meant = _push(
        state[6] + 0j, believed[2] + 0j, command[2] + 0j, limits.climb_rate, time, slides
    )
    state[0], state[1], state[2] = state[0] + moved.real, state[1] + moved.imag, state[2] + risen.real
    state[3], state[4], state[5] = math.atan2(velocity.imag, velocity.real), velocity.real, velocity.imag
    state[6], believed[0], believed[1], believed[2] = climb.real, planned.real, planned.imag, meant.real


@kernel
def _move_agents(
    agents: Array, believed: Array, schedule: Schedule, limits: Array, start: float, time: float
) -> None:
    for i in range(len(agents)):
        now = start
        for leg in range(3):
            end = min(schedule.until[i, leg] if leg < 2 else np.inf, start + time)
            if end > now:
                _fly(agents[i], believed[i], schedule.commands[i, leg], limits[0], end - now, leg == 0)
                now = end


@kernel
def _move_pursuers(pursuers: Array, commands: Array, limits: Array, time: float) -> None:
    unplanned = np.full(3, np.nan)
    for j in range(len(pursuers)):
        _fly(pursuers[j], unplanned, commands[j], limits[j], time, True)


@kernel
def _note_passes(
    before: Array, agents: Array, pursuers: Array, quarry: Array, sizes: Array, least: Array
) -> None:
    """Lower each agent's clearance by the chord from `before`, which then becomes the present offsets."""
    for j, i in enumerate(quarry):
        x, y, z = before[j, 0], before[j, 1], before[j, 2]
        for axis in range(3):
            before[j, axis] = pursuers[j, axis] - agents[i, axis]
        dx, dy, dz, radius, height = (
            before[j, 0] - x,
            before[j, 1] - y,
            before[j, 2] - z,
            sizes[j, 0],
            sizes[j, 1],
        )
        early, late = 0.0, 1.0 if abs(z) <= height else -1.0
        if dz != 0:
            enters, leaves = (-height - z) / dz, (height - z) / dz
            early, late = max(min(enters, leaves), 0.0), min(max(enters, leaves), 1.0)
        if early <= late:
            share = min(max(-(x * dx + y * dy) / (dx * dx + dy * dy + 1e-300), early), late)
            least[i] = min(least[i], math.hypot(x + share * dx, y + share * dy) - radius)


def _limits(models: Sequence[VehicleModel]) -> Array:
    drives = [model.drive_for("the audit") for model in models]
    return np.array([(one.speed, one.climb_rate, one.acceleration, one.steers) for one in drives], _LIMITS)


def _bending(game: Game) -> tuple[float, float]:
    players = game.evader, game.pursuer
    return sum(each.bend for each in players), sum(
        each.climb_limits[1] for each in players if not each.steers
    )


def play(chase: Chase, evade: Callable[[Chase], Schedule], pursue: Callable[[Chase], Array]) -> Array:
    """Each agent's least clearance over one horizon, from pursuers and from obstacles: (agents, 2).

    At or below zero it was caught. Whatever the strategies ask for, the game's limits hold. Paths are read
    as chords, and an agent gets the benefit of the little by which a chord can be wrong.
    """
    chase = copy.copy(chase)
    chase.agents, chase.pursuers, chase.believed = (
        chase.agents.copy(),
        chase.pursuers.copy(),
        chase.believed.copy(),
    )
    evader, time, kinds = chase.games[0].evader, chase.step / _SUBSTEPS, chase.kinds()
    own_limits, limits = _limits([evader]), _limits([game.pursuer for game in chase.games])[chase.kind]
    sizes = np.array([(game.capture_radius, game.capture_height or np.inf) for game in chase.games])
    sizes += [[game.radii] for game in chase.games]
    offsets, least = (
        chase.pursuers[:, :3] - chase.agents[chase.quarry, :3],
        np.full((2, len(chase.agents)), np.inf),
    )
    # The start is exact, so a capture there gets no benefit.
    _note_passes(offsets, chase.agents, chase.pursuers, chase.quarry, sizes[chase.kind], least[0])
    least[1] = chase.field.distance(chase.agents[:, :3], within := chase.games[0].reach)
    sizes = (sizes - np.array([_bending(game) for game in chase.games]) * time**2 / 8)[chase.kind]
    for count in range(chase.steps):
        chase.time = count * chase.step
        wish, commands = evade(chase), np.array(pursue(chase), float)
        schedule = Schedule(evader.within_limits(wish.commands), wish.until)
        for kind, rows in kinds:
            commands[rows] = chase.games[kind].pursuer.within_limits(commands[rows])
        for substep in range(_SUBSTEPS):
            start = chase.time + substep * time
            _move_agents(chase.agents, chase.believed, schedule, own_limits, start, time)
            _move_pursuers(chase.pursuers, commands, limits, time)
            if chase.games[0].gust:
                chase.agents[:, :3] += chase.winds[0] * time
                chase.pursuers[:, :3] += chase.winds[1] * time
            _note_passes(offsets, chase.agents, chase.pursuers, chase.quarry, sizes, least[0])
            if chase.field.count:
                least[1] = np.minimum(least[1], chase.field.distance(chase.agents[:, :3], within))
    return np.where([np.inf, within] > least.T, least.T - [0, evader.body], np.inf)
