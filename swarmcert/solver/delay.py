"""The start of a game with a delay, during which the evader's path is already fixed.

A delay lasts, so that path is always fixed one delay ahead. A value function therefore pairs the evader as it
will be then with the pursuer as it is now, and counts a capture wherever the pursuer could get to meanwhile.
That covers every time from the end of the first delay. This module covers the times before it.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.compiling import kernel
from swarmcert.games import Game
from swarmcert.proofs.tracing import lead_in
from swarmcert.vehicles import VehicleModel

_INTERVALS = 6
_SHARES = np.linspace(0, 1, 7)


class Committed(NamedTuple):
    """The paths that some evaders can no longer change."""

    times: Array
    """From 0 to the end of the delay."""
    states: Array
    """(evaders, times, 7)"""

    @classmethod
    def holding(cls, evader: VehicleModel, agents: Array, controls: Array | None, delay: float) -> Committed:
        """Each holds its `controls`, or else its velocity."""
        if not delay:
            return cls(np.zeros(1), agents[:, None])
        times = np.linspace(0, delay, _INTERVALS + 1)
        states = lead_in(evader, agents, controls, times)[1]
        states[..., :3] += agents[:, None, :3]
        return cls(times, states)

    def take(self, rows: Array) -> Committed:
        return Committed(self.times, self.states[rows])


@kernel
def _nearest(offsets: Array, moves: Array, kinds: Array, gaps: Array, until: Array, found: Array) -> None:
    """For each pair, the least distance while it is level, the move that gives it, and when in intervals.

    `offsets` (pairs, times) lead to the evader and `moves` (kinds, moves, times) are the pursuer's, both in
    the pursuer's frame. It can be level where `gaps` (pairs, times) is at most 0, and each interval counts
    up to its share in `until`.
    """
    for i in range(len(offsets)):
        for k in range(len(until)):
            before, after = gaps[i, k], gaps[i, k + 1]
            if not (before <= 0 or after <= 0):
                continue
            early = before / (before - after) if before > 0 else 0.0
            late = min(before / (before - after) if after > 0 else 1.0, until[k])
            for move in range(moves.shape[1] if early <= late else 0):
                start = offsets[i, k] - moves[kinds[i], move, k]
                chord = offsets[i, k + 1] - moves[kinds[i], move, k + 1] - start
                share = -(start * chord.conjugate()).real / (chord.real**2 + chord.imag**2 + 1e-300)
                share = min(max(share, early), late)
                miss = start + share * chord
                if miss.real**2 + miss.imag**2 < found[i, 0] ** 2:
                    found[i, 0], found[i, 1], found[i, 2] = abs(miss), move, k + share


@lru_cache(maxsize=64)
def _level_controls(pursuer: VehicleModel) -> tuple[VehicleModel, Array]:
    """It without errors, and an even spread of its controls that do not climb."""
    model = pursuer.ideal
    ranges = [np.unique(low + _SHARES * (high - low)) for low, high in model.control_limits.T]
    ranges[model.vertical] = np.zeros(1)
    return model, model.within_limits(np.stack(np.meshgrid(*ranges), axis=-1).reshape(-1, 3))


def early_pass(
    game: Game, committed: Committed, pursuers: Array, horizon: float, lift: Array | float = 0.0
) -> tuple[Array, Array, Array]:
    """The least clearance that each pursuer gets from its evader's committed path, by holding one control.

    With it come that control, which is level and in the pursuer's own frame, and the time. `lift` is a doubt
    about the heights, which counts against the pursuer.
    """
    (model, controls), times = _level_controls(game.pursuer), committed.times
    offsets = committed.states[..., :3] - pursuers[:, None, :3]
    speeds, kinds = np.unique(np.nan_to_num(np.hypot(pursuers[:, 4], pursuers[:, 5])), return_inverse=True)
    own = np.zeros((len(speeds), 1, 1, 7))
    own[:, 0, 0, 4] = speeds
    moves = model.advance(own, controls[:, None], times)
    gaps = np.full(offsets.shape[:2], -1.0)
    if game.capture_height is not None:
        above, below = (
            side * offsets[..., 2] - model.rise(pursuers[:, None], times, side) for side in (1, -1)
        )
        gaps = np.maximum(above, below) + np.reshape(lift, (-1, 1)) - game.capture_height
    seen = (offsets[..., 0] + 1j * offsets[..., 1]) * np.exp(-1j * pursuers[:, 3:4])
    found, until = np.tile([np.inf, 0, 0], (len(pursuers), 1)), (horizon - times[:-1]) / np.diff(times)
    _nearest(seen, moves[..., 0] + 1j * moves[..., 1], kinds, gaps, until, found)
    distance, move, moment = found.T
    return (
        distance - game.capture_radius,
        controls[move.astype(int)],
        np.asarray(np.interp(moment, range(len(times)), times)),
    )


def strikes(game: Game, committed: Committed, pursuers: Array, horizon: float) -> Array:
    """The controls with which each pursuer captures its evader on the committed path, or NaN."""
    clearance, controls, moment = early_pass(game, committed, pursuers, horizon)
    model, rows = game.pursuer, np.arange(len(pursuers))
    if not model.steers:
        turned = np.exp(1j * pursuers[:, 3]) * (controls[:, 0] + 1j * controls[:, 1])
        controls[:, 0], controls[:, 1] = turned.real, turned.imag
    if game.capture_height is not None:
        later = np.searchsorted(committed.times, moment).clip(1, len(committed.times) - 1)
        climbs = np.zeros((len(_SHARES), 3))
        climbs[:, model.vertical] = (2 * _SHARES - 1) * model.control_limits[1, model.vertical]
        heights = model.advance(pursuers[:, None], climbs, committed.times[later, None])[..., 2]
        nearest = np.abs(heights - committed.states[rows, later, 2:3]).argmin(axis=1)
        controls[:, model.vertical] = climbs[nearest, model.vertical]
    return np.where(clearance[:, None] <= 0, controls, np.nan)
