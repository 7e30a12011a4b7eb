"""The pursuers' side of a proof: their support functions, as tables that the shield reads too."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.games import Game
from swarmcert.proofs.clearance import AXES, DIRECTIONS, ELLIPSE, SIZES, Threats
from swarmcert.proofs.tracing import ORIGIN, Clock

# What a pursuer is taken to reach where its model gives no finite answer.
_EVERYWHERE = 1e100


def _tables(game: Game, states: Array, clock: Clock, sifting: bool) -> tuple[Array, Array, Array]:
    """`Threats.support`, `rise` and `core`, for states in their own frames."""
    model, times = game.pursuer, clock.times + clock.start
    states, further = states[:, None, None], model.extent + game.gust * times
    support = model.support(states, times[:, None], DIRECTIONS) + further[:, None]
    rise = model.rise(states, times, np.array([[1], [-1]])) + further
    support, rise = (np.where(np.isfinite(table), table, _EVERYWHERE) for table in (support, rise))
    if not sifting:
        return support, rise, np.full(support.shape[:2], np.nan, ELLIPSE)
    return support, rise, _ellipses_within(support + game.capture_radius)


def _ellipses_within(support: Array) -> Array:
    """The ellipse that fits a convex shape's bounding box, shrunk until it lies inside the shape."""
    ahead, left, behind, _ = np.split(support[..., :: len(DIRECTIONS) // 4], 4, axis=-1)
    middle, length = (ahead - behind) / 2, (ahead + behind) / 2
    extent = np.sqrt((length * AXES[0]) ** 2 + (left * AXES[1]) ** 2)
    share = ((support - middle * AXES[0]) / extent).min(axis=-1, keepdims=True).clip(min=1e-9)
    return np.concatenate([middle, 1 / (share * length), 1 / (share * left)], axis=-1).view(ELLIPSE)[..., 0]


@lru_cache(maxsize=512)
def _own_tables(game: Game, clock: Clock, sifting: bool) -> tuple[Array, Array, Array]:
    """For a model that steers by its pose: with a known heading, and with none."""
    return _tables(game, np.array([ORIGIN, np.full(7, np.nan)]), clock, sifting)


def _tabulated(
    game: Game, pursuers: Array, clock: Clock, sifting: bool
) -> tuple[Array, Array, tuple[Array, ...]]:
    """What turns the world's frame into each pursuer's own, its table, and the tables."""
    if game.pursuer.steers_by_pose:
        unknown = np.isnan(pursuers[:, 3])
        return np.exp(-1j * np.where(unknown, 0, pursuers[:, 3])), unknown, _own_tables(game, clock, sifting)
    velocity = pursuers[:, 4] + 1j * pursuers[:, 5]
    course = np.nan_to_num(np.angle(velocity))
    own = np.zeros((len(pursuers), 7))
    own[:, 3], own[:, 4], own[:, 6] = pursuers[:, 3] - course, np.abs(velocity), pursuers[:, 6]
    # Scenes come in runs of equal ones, a run for each frame.
    fresh = np.append(True, (own[1:] != own[:-1]).any(axis=1))
    return np.exp(-1j * course), np.cumsum(fresh) - 1, _tables(game, own[fresh], clock, sifting)


def alike(items: Sequence[object]) -> list[list[int]]:
    """The places of each distinct object. Pursuers of one kind share a game, and are handled at once."""
    places: dict[int, list[int]] = {}
    for place, item in enumerate(items):
        places.setdefault(id(item), []).append(place)
    return list(places.values())


def threats_of(games: Sequence[Game], pursuers: Array, clock: Clock, *, sifting: bool) -> Threats:
    """`pursuers` is (scenes, pursuers, 7), with one of `games` for each pursuer. `sifting` needs cores."""
    shape, times = pursuers.shape[:2], clock.holding + clock.flying + 1
    turns, rows, sizes = np.empty(shape, complex), np.empty(shape, np.int64), np.empty(shape[1], SIZES)
    parts: list[tuple[Array, ...]] = []
    for places in alike(games[: shape[1]]):
        game = games[places[0]]
        turn, row, tables = _tabulated(game, pursuers.swapaxes(0, 1)[places].reshape(-1, 7), clock, sifting)
        turns[:, places] = turn.reshape(len(places), -1).T
        rows[:, places] = row.reshape(len(places), -1).T + sum(len(part[0]) for part in parts)
        sizes[places] = game.capture_radius, game.reach, game.capture_height or math.inf
        parts.append(tables)
    parts = parts or [
        (np.empty((0, times, len(DIRECTIONS))), np.empty((0, 2, times)), np.empty((0, times), ELLIPSE))
    ]
    support, rise, core = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
    return Threats(pursuers[..., :3].copy(), turns, rows, support, rise, core.view(ELLIPSE), sizes)
