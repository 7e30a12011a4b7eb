"""The worst that the errors and the gusts allow: everything pushes an agent toward its nearest threat.

This reads the models' closed forms, since a well-informed opponent is a harder one. It judges nothing.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.geometry import wrap
from swarmcert.games import Game
from swarmcert.proofs.obstacles import ObstacleField
from swarmcert.vehicles import VehicleModel

TIMES = np.linspace(0, 1, 97)
"""Shares of the horizon."""
_PAIRS_AT_ONCE = 2000


class WeakPoint(NamedTuple):
    """Where a path comes nearest to a threat."""

    clearance: Array
    moment: Array
    """An index into `TIMES`."""
    angle: Array
    """The direction from the agent toward the threat."""
    side: Array
    """1 where the threat is above, and -1 where it is below."""


def _nearest_reach(game: Game, paths: Array, pursuers: Array) -> WeakPoint:
    model, rows = game.pursuer, np.arange(len(paths))[:, None]
    states, offsets = pursuers[:, None, None], paths - pursuers[:, None, :3]
    thickness = model.extent + game.evader.extent + 2 * game.gust * game.horizon * TIMES
    ups, downs = np.moveaxis(model.rise(states, game.horizon * TIMES[:, None], np.array([1, -1])), -1, 0)
    apart = (
        np.maximum(offsets[..., 2] - ups, -offsets[..., 2] - downs)
        - thickness
        - (game.capture_height or np.inf)
    )
    # A coarse look at all times and directions, then a fine one around the worst.
    moments = np.tile(np.arange(0, len(TIMES), 4), (len(paths), 1))
    angles = np.arange(24) * np.pi / 12 + 0.0 * rows
    for _ in range(2):
        place, time = offsets[rows, moments][..., None], game.horizon * TIMES[moments][..., None]
        gaps = place[:, :, 0] * np.cos(angles)[:, None] + place[:, :, 1] * np.sin(angles)[:, None]
        gaps -= model.support(states, time, angles[:, None])
        clearance = np.maximum(
            gaps.max(axis=2) - thickness[moments] - game.capture_radius, apart[rows, moments]
        )
        worst = clearance.argmin(axis=1)[:, None]
        moment, angle = moments[rows, worst], angles[rows, gaps[rows, worst].argmax(axis=2)]
        moments = np.clip(moment + np.arange(-3, 4), 0, len(TIMES) - 1)
        angles = angle + np.linspace(-0.4, 0.4, 9)
    side = np.where(offsets[rows, moment][..., 2] > (ups - downs)[rows, moment] / 2, -1.0, 1.0)
    return WeakPoint(clearance.min(axis=1), moment[:, 0], angle[:, 0] + np.pi, side[:, 0])


def against_pursuers(game: Game, paths: Array, pursuers: Array) -> WeakPoint:
    """For paths (n, `TIMES`, 3), each with the pursuer in its own row."""
    starts = range(0, max(len(paths), 1), _PAIRS_AT_ONCE)
    parts = (
        _nearest_reach(game, paths[at : at + _PAIRS_AT_ONCE], pursuers[at : at + _PAIRS_AT_ONCE])
        for at in starts
    )
    return WeakPoint(*map(np.concatenate, zip(*parts, strict=True)))


def against_obstacles(game: Game, paths: Array, field: ObstacleField) -> WeakPoint:
    evader, times = game.evader, game.horizon * TIMES
    doubt = evader.doubt(np.zeros(7), None, 0.0, times)
    spread = doubt.across + game.gust * times + doubt.twist * np.linalg.norm(paths - paths[:, :1], axis=2)
    clearance = field.distance(paths, game.reach) - spread
    moment = clearance.argmin(axis=1)
    around = paths[np.arange(len(paths)), moment, None, None] + 1e-3 * game.capture_radius * np.array(
        [np.eye(3), -np.eye(3)]
    )
    toward = np.diff(field.distance(around, 2 * game.reach), axis=1)[:, 0]
    return WeakPoint(
        clearance.min(axis=1),
        moment,
        np.arctan2(toward[:, 1], toward[:, 0]),
        np.where(toward[:, 2] > 0, 1.0, -1.0),
    )


def pushed(
    model: VehicleModel, states: Array, angle: Array, side: Array, turned: Array
) -> tuple[Array, Array]:
    """The true states that lie furthest along `angle` and `side`, and that direction as (x, y, z).

    A vehicle's heading is wrong by as much of `turned` as its error allows, or by all of it if it is unknown.
    """
    direction, states = np.column_stack([np.cos(angle), np.sin(angle), side]), states.copy()
    states[:, :3] += model.position_error * direction
    if not (drive := model.drive_for("the audit")).steers:
        unknown = np.isnan(states[:, 4:])
        states[:, 4:] = np.where(unknown, 1e9 * direction, states[:, 4:] + drive.velocity_error * direction)
        states = model.nearest_possible(states)
        states[:, 3] = np.arctan2(states[:, 5], states[:, 4])
    else:
        error = np.where(np.isnan(states[:, 3]), np.pi, drive.heading_error)
        states[:, 3] = np.nan_to_num(states[:, 3]) + np.clip(wrap(turned), -error, error)
        if drive.has_momentum:
            speed = np.fmin(np.hypot(states[:, 4], states[:, 5]), drive.speed)
            states[:, 4], states[:, 5] = speed * np.cos(states[:, 3]), speed * np.sin(states[:, 3])
    return states, direction
