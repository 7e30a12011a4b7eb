"""The nodes of a pursuit game's table, chosen from the game.

A node is a range ρ and the direction of the line of sight from each player's heading:
α = atan2(y, x) for the evader and β = α - θ for the pursuer. Either player's arc then moves whole
rows of the table at once. A table holds V - g in capture radii, which is bounded and free of
units, for α in [0, π]: the game is its own mirror image. Each node has two entries, for an evader
that starts to the left and to the right. They are interpolated apart, and the greater is V: the
crease where they cross would otherwise be rounded off, on the optimistic side.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.games import Game
from swarmcert.proofs.reach import line_of_sight_loss
from swarmcert.vehicles import Vehicle

MAX_NODES = 250_000_000
"""Over all of a game's tables: a gigabyte."""
MAX_STEPS = 2_000
MAX_REACH = 10_000
"""In capture radii."""

WINDOW = 8.0
"""The greatest range in a table, in cores."""
_TURN_PER_STEP = 0.36
_FEWEST_STEPS = 5
_MOST_STAGES = 10
_COMFORTABLE_NODES = 20_000_000


@dataclass(frozen=True)
class Lattice:
    """Lengths are in capture radii."""

    core: float
    """The range that holds the unsafe set with room to spare. It has `core_cells` even cells."""
    core_cells: int
    tail_cells: int
    """Those beyond the core are even in 1/ρ, in which V - g is nearly linear."""
    angles: int
    quantum: float
    """The unit of a table's 16-bit entries."""
    stages: int
    steps: int
    """Per stage. Only the end of a stage is stored."""
    delayed: bool
    """Whether there are tables for captures that count only after some stages."""
    delay: float = 0.0
    """How far ahead of the pursuer the evader is taken, in the game's time."""

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.core_cells + self.tail_cells + 1, self.angles // 2 + 1, self.angles

    @property
    def spans(self) -> list[tuple[int, int]]:
        """For each table, the stages from which and until which a capture counts."""
        delays = range(self.stages + 1 if self.delayed else 1)
        return [(start, end) for start in delays for end in range(start, self.stages + 1)]

    @property
    def nodes(self) -> int:
        return math.prod(self.shape) * len(self.spans)

    @property
    def cell(self) -> float:
        return 2 * math.pi / self.angles

    def range_nodes(self) -> Array:
        tail = 1 / np.linspace(1, 1 / WINDOW, self.tail_cells + 1)[1:]
        return self.core * np.concatenate([np.linspace(0, 1, self.core_cells + 1), tail])

    def range_index(self, distance: Array) -> Array:
        """The inverse of `range_nodes`, with fractions."""
        cores = distance / self.core
        tail = (1 - 1 / np.maximum(cores, 1)) / (1 - 1 / WINDOW)
        return self.core_cells * np.minimum(cores, 1) + self.tail_cells * tail

    def states(self) -> Array:
        """Every node as (x, y, θ): (*shape, 3)."""
        angles = np.arange(self.angles) * self.cell
        rho, alpha, beta = np.meshgrid(self.range_nodes(), angles[: self.shape[1]], angles, indexing="ij")
        return np.stack([rho * np.cos(alpha), rho * np.sin(alpha), alpha - beta], axis=-1)


def has_table(game: Game) -> bool:
    """Only two Dubins cars have a state as small as x, y and θ."""
    return all(drive and not drive.has_momentum for drive in (game.evader.drive, game.pursuer.drive))


def _leverage(vehicle: Vehicle, horizon: float) -> float:
    """How far a radian of heading can move the vehicle's reach: turning soon undoes it."""
    return vehicle.max_speed * horizon / max(1.0, vehicle.turn_rate * horizon / 2)


def choose_lattice(game: Game, resolution: float = 1.0) -> Lattice:
    """Nodes fine enough for the game's ridges, up to a ceiling above which the margin grows instead."""

    def count(wanted: float, least: float, most: float, multiple: int = 1) -> int:
        # The allowance keeps rounding in a change of units from changing the count.
        scaled = min(max(wanted, least), most) * min(resolution, 1e6)
        return multiple * max(1, math.ceil(scaled / multiple - 1e-6))

    players, delay = (game.evader, game.pursuer), min(game.evader.delay, game.horizon)
    reach, game = game.reach / game.capture_radius, game.after(delay)
    turn = max(player.turn_rate for player in players) * game.horizon
    if not (turn <= MAX_STEPS * _TURN_PER_STEP and reach <= MAX_REACH):
        raise InputError(
            f"in one horizon the players can turn {turn:.3g} radians and close {reach:.3g} capture radii; "
            f"the limits are {MAX_STEPS * _TURN_PER_STEP:.0f} and {MAX_REACH:,}. Shorten the horizon, and "
            "check that speeds, turn rates (in radians) and the capture radius share their units"
        )
    head_on = line_of_sight_loss(game, game.horizon, np.zeros(1), np.full(1, np.pi))[0]
    core = 2.5 + (float(head_on) + game.pursuer.max_speed * delay) / game.capture_radius
    leverage = max(_leverage(player, game.horizon + delay) for player in players) / game.capture_radius
    steps = count(turn / _TURN_PER_STEP, _FEWEST_STEPS, math.inf)
    # Small games can afford many nodes to a capture radius, the more as each step blurs the table.
    # Large ones get what their ridges need.
    blur = max(1.0, turn / (_TURN_PER_STEP * _FEWEST_STEPS))
    lattice = Lattice(
        core=core,
        core_cells=count(max(min(blur * max(14 * core - 59, 24), 96), 3.5 * core), 24, 160),
        tail_cells=count(6, 6, 6),
        angles=count(max(min(blur * max(32 * leverage, 64), 128), 5 * leverage), 64, 224, multiple=8),
        quantum=reach / 32767,
        stages=1,
        steps=steps,
        delayed=game.capture_height is not None
        and (game.pursuer.climb_rate or 0.0) > (game.evader.climb_rate or 0.0),
        delay=delay,
    )
    # With a capture height, the margin's coarse table has the same stages, and it must have fewer steps.
    fewest = 1 if game.capture_height is None else 2
    for most in range(_MOST_STAGES, 2, -1):
        per_stage = math.ceil(steps / most)
        lattice = replace(lattice, stages=math.ceil(steps / per_stage), steps=max(per_stage, fewest))
        if lattice.nodes <= _COMFORTABLE_NODES or not lattice.delayed:
            break
    if lattice.nodes > MAX_NODES:
        raise InputError(
            f"resolution {resolution:g} needs {lattice.nodes:.3g} table nodes "
            f"({4e-9 * lattice.nodes:.3g} GB) and the limit is {MAX_NODES:,}; lower the resolution"
        )
    return lattice
