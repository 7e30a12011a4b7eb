"""`storage = "compact"`: round what can be rounded without touching any verdict or its proof.

Verdicts come from the true states. An agent is then rounded only if its certificate holds for the rounded
state too: it is still out of reach, or its plan clears by more than rounding can move its path. The stored
`bound` is lowered by that much. Everyone else, and every pursuer, keeps every bit.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from swarmcert.certification import Basis, Verdict
from swarmcert.certification.stream import flock_game
from swarmcert.core.arrays import Array
from swarmcert.core.compiling import kernel, step
from swarmcert.games import Game, Roster
from swarmcert.proofs.escape import Prover
from swarmcert.proofs.obstacles import obstacle_field

_ROUNDED = ("position", "velocity", "heading", "turn_rate", "value", "bound")
_VALUE_BITS, _BOUND_BITS = 6, 3


class Grid(NamedTuple):
    """The steps that a flock is rounded to. Powers of two leave the low bits zero; 0 keeps them all."""

    position: float
    velocity: float
    heading: float
    turn_rate: float
    slack: float
    """The most that rounding takes off a clearance."""


def _step(size: float) -> float:
    return 2.0 ** math.floor(math.log2(size)) if size else 0.0


def grid_for(games: tuple[Game, ...]) -> Grid:
    model, horizon = games[0].evader, games[0].horizon
    flown = model.max_speed * horizon
    radius = min(min(game.capture_radius, game.capture_height or math.inf) for game in games)
    position, turn_rate = _step(min(radius, flown / 8 or radius) / 64), _step(model.agility / 32)
    # A point mass's path starts from its velocity, and takes no notice of its heading.
    velocity, heading, moved = 0.0, 2.0**-6, position
    if model.steers_by_pose:
        velocity, heading = _step(model.max_speed / 128), _step(min(radius / (flown or radius) / 8, heading))
        delay = min(model.delay, horizon)
        moved += flown * (heading + turn_rate * delay) / 2 + 2 * velocity * delay
    elif model.steers:
        heading = turn_rate = 0.0
    # An unknown heading widens a path in proportion, and heights may be counted in capture radii.
    stretch = max(game.capture_radius / (game.capture_height or game.capture_radius) for game in games)
    return Grid(
        position,
        velocity,
        heading,
        turn_rate,
        moved * (1 + getattr(model, "heading_error", 0)) * max(stretch, 1),
    )


@step()
def _rounded(number: float, grain: float) -> float:
    return np.rint(number / grain) * grain + 0.0 if grain else number


@step()
def _leading(number: float, bits: int) -> float:
    """Toward zero."""
    return np.int64(np.float64(number).view(np.int64) & (-1 << (52 - bits))).view(np.float64)


@kernel
def _round(arrays: tuple[Array, ...], safe: Array, free: Array, reaches: Array, grid: Grid) -> None:
    """`free` marks those out of every obstacle's reach and, so far, of `reaches`: x, y, z, radius, height."""
    position, velocity, heading, turn_rate, value, bound = arrays
    for i in range(len(safe)):
        x, y = _rounded(position[i, 0], grid.position), _rounded(position[i, 1], grid.position)
        z, holds = _rounded(position[i, 2], grid.position), safe[i] and bound[i] > grid.slack
        if free[i] and math.isnan(bound[i]):
            holds = True
            for j in range(len(reaches)):
                beside = (x - reaches[j, 0]) ** 2 + (y - reaches[j, 1]) ** 2 > reaches[j, 3] ** 2
                holds &= beside | (abs(z - reaches[j, 2]) > reaches[j, 4])
        if holds:
            position[i, 0], position[i, 1], position[i, 2] = x, y, z
            for axis in range(3):
                velocity[i, axis] = _rounded(velocity[i, axis], grid.velocity)
            heading[i], turn_rate[i] = (
                _rounded(heading[i], grid.heading),
                _rounded(turn_rate[i], grid.turn_rate),
            )
            value[i], bound[i] = _leading(value[i], _VALUE_BITS), _leading(bound[i] - grid.slack, _BOUND_BITS)


class Compactor:
    """Call it on a frame's `frame_arrays`."""

    def __init__(self, roster: Roster) -> None:
        self._field = obstacle_field(roster.obstacles)
        self._flocks = []
        for flock, games in enumerate(roster.games):
            if own := flock_game(roster, flock):
                grid = grid_for(games or (own,))
                reaches = np.reshape([(game.reach, game.vertical_reach) for game in games], (-1, 2)) * (
                    1 + 1e-6
                )
                walls = Prover([own], np.empty((0, 7))).range + grid.position
                self._flocks.append((roster.members(flock), grid, reaches, walls))

    def __call__(self, arrays: Mapping[str, Any]) -> dict[str, Any]:
        copies = {name: np.array(arrays[name], np.float64) for name in _ROUNDED}
        safe, free = arrays["verdict"] == Verdict.SAFE, arrays["basis"] == Basis.OUT_OF_REACH.code
        for members, grid, reaches, walls in self._flocks:
            if self._field.count:
                free[members] &= self._field.distance(arrays["position"][members], 2 * walls) > walls
            cylinders = np.column_stack([arrays["pursuer_position"], reaches])
            _round(
                tuple(copy[members] for copy in copies.values()),
                safe[members],
                free[members],
                cylinders,
                grid,
            )
        return {**arrays, **copies}
