"""The stream that simulated and recorded motion share: one roster, then a frame at a time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from swarmcert.arrays import Array
from swarmcert.games import Controls, Game


@dataclass(frozen=True)
class Roster:
    """Who takes part. Agents keep their row in every frame, and a flock's rows are adjacent."""

    flocks: tuple[str, ...]
    flock_sizes: tuple[int, ...]
    pursuers: tuple[str, ...]
    games: tuple[tuple[Game, ...], ...]
    """`games[flock][pursuer]`; the rows are empty where there is no pursuer."""
    agent_ids: Sequence[str] | None = None
    """Names from a recording. Simulated agents go by their row number."""

    @property
    def agent_count(self) -> int:
        return sum(self.flock_sizes)

    def members(self, flock: int) -> slice:
        start = sum(self.flock_sizes[:flock])
        return slice(start, start + self.flock_sizes[flock])


class Capture(NamedTuple):
    time: float
    agent: int
    pursuer: int
    x: float
    y: float
    z: float


@dataclass(frozen=True)
class Frame:
    """Everyone at one instant. NaN marks missing data, and agents that a capture has removed."""

    time: float
    position: Array
    """(agents, 3)"""
    velocity: Array
    heading: Array
    """(agents,), radians from the x axis; it outlasts a stop, unlike the velocity's direction."""
    turn_rate: Array
    removed: Array
    """(agents,) bool: captured and out of play. Always false in a recording."""
    pursuer_position: Array
    pursuer_velocity: Array
    pursuer_heading: Array
    captures: tuple[Capture, ...] = ()
    """Those since the previous frame."""

    def poses(self, members: slice = slice(None)) -> Array:
        """Agents as rows of x, y, z, heading."""
        return np.column_stack([self.position[members], self.heading[members]])

    def pursuer_poses(self) -> Array:
        return np.column_stack([self.pursuer_position, self.pursuer_heading])


FlockPolicy: TypeAlias = Callable[[Frame, slice, Controls], Controls]
"""`policy(frame, members, proposed)`: controls for `frame.position[members]`, given the built-in ones."""

PursuerPolicy: TypeAlias = Callable[[Frame, int, int, Controls], Controls]
"""`policy(frame, pursuer, target, proposed)`: one pursuer's controls; `target` is an agent's row, or -1."""
