"""The pursuit game as a `march` stage: the fast case.

The players' arcs commute, so the pursuer's best reply is found once for all of the evader's
controls, and a step costs their sum rather than their product. The least g along a step is the
same at every step, so it too is found once.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from swarmcert.arrays import Array
from swarmcert.games import Game
from swarmcert.games.relative import arc
from swarmcert.solver.cache import keep_compiled_code
from swarmcert.solver.lattice import Lattice
from swarmcert.solver.march import extreme, gusts, march
from swarmcert.solver.reach import line_of_sight_loss
from swarmcert.solver.sampling import evader_controls, pursuer_controls

_CHORDS = 2


class Moves(NamedTuple):
    """One player's arcs as sums of shifted rows of a table whose middle axis is that player's angle."""

    starts: Array
    """(controls, taps, ranges, own angles): where each row to add begins in the unfolded table."""
    weights: Array
    gain: Array
    """(controls, ranges, own angles): the change in range."""


def _moves(lattice: Lattice, shifts: Array, turns: Array) -> Moves:
    """The moves that add `shifts` (in the player's frame) to the line of sight and turn the player."""
    ranges, half, angles = lattice.shape
    distance, own = lattice.range_nodes()[:, None], np.arange(half)
    sight = distance + (shifts[:, None] * np.exp(-1j * lattice.cell * own))[:, None, :]
    new_distance, swing = np.abs(sight), np.angle(sight) / lattice.cell

    def split(index: Array, most: float = np.inf) -> tuple[Array, Array]:
        whole = np.minimum(np.floor(index), most)
        return whole.astype(np.int32), np.minimum(index - whole, 1).astype(np.float32)

    ring, outward = split(lattice.range_index(new_distance), ranges - 2)
    row, along_own = split(own + swing - turns[:, None, None] / lattice.cell)
    column, along_other = split(swing)
    # Cells are cut along lines of equal θ, on which the value has its sharpest crease.
    own_first = along_own > along_other
    low, high = np.minimum(along_own, along_other), np.maximum(along_own, along_other)
    corners = [(row, column), (row + own_first, column + ~own_first), (row + 1, column + 1)]
    starts = np.stack([(ring * angles + i % angles) * 2 * angles + j % angles for i, j in corners], axis=1)
    weights = np.stack([1 - high, high - low, low], axis=1)
    return Moves(
        np.concatenate([starts, starts + 2 * angles**2], axis=1),
        np.concatenate([weights * (1 - outward[:, None]), weights * outward[:, None]], axis=1),
        (new_distance - distance).astype(np.float32),
    )


def _whole(table: jax.Array) -> jax.Array:
    """Add the mirror image, so that the middle axis goes all the way round."""
    mirrored = jnp.roll(table[:, -2:0:-1, ::-1], 1, axis=2)
    return jnp.concatenate([table, mirrored], axis=1)


def _unfold(whole: jax.Array) -> jax.Array:
    """Write each row twice, so that any rotation of it is a slice."""
    return jnp.concatenate([whole, whole], axis=2)


def _apply(unfolded: jax.Array, move: Moves) -> jax.Array:
    flat, angles = unfolded.ravel(), unfolded.shape[1]
    row = partial(jax.lax.dynamic_slice_in_dim, flat, slice_size=angles, allow_negative_indices=False)
    rows = jax.vmap(jax.vmap(row))
    total = jnp.asarray(move.gain)[..., None]
    for starts, weights in zip(move.starts, move.weights, strict=True):
        total = total + weights[..., None] * rows(starts)
    return total


class PursuitStage(NamedTuple):
    """Its tables have a leading axis of two: the evader starts to the left, or to the right."""

    controls: tuple[Moves, jax.Array]
    """Left and right pairs of the evader's moves, with the least g that the pursuer can force in each."""
    replies: Moves
    gusts: Moves | None
    floor: Array

    def prepare(self, values: jax.Array) -> jax.Array:
        values = values.max(axis=0)
        if self.gusts is not None:
            unfolded = _unfold(_whole(values))
            values = jax.lax.map(lambda move: _apply(unfolded, move), self.gusts).mean(axis=0)
        pursuers_view = _unfold(_whole(values).swapaxes(1, 2))
        replied = extreme(lambda move: _apply(pursuers_view, move), self.replies, maximise=False)
        return _unfold(_whole(replied).swapaxes(1, 2))

    def outcome(self, prepared: jax.Array, control: tuple[Moves, jax.Array]) -> jax.Array:
        moves, cost = control
        return jnp.minimum(cost, jax.vmap(_apply, (None, 0))(prepared, moves))

    def finish(self, best: jax.Array, previous: jax.Array) -> jax.Array:
        return jnp.maximum(best, self.floor)


@jax.jit
def _least_along(distance: Array, evader: Array, pursuer: Array) -> jax.Array:
    """The least change of range along the chords of a step: (*evader's controls, ranges, α, β).

    `evader` and `pursuer` are (*controls, xy, chord ends, angles): what each adds to the line of sight.
    """
    distance = distance[:, None, None]
    own = jnp.moveaxis(evader, (-3, -2), (0, 1))[..., None, :, None]

    def against(path: jax.Array) -> jax.Array:
        x, y = (
            [ours + theirs for ours, theirs in zip(own[axis], path[axis], strict=True)] for axis in (0, 1)
        )
        least = jnp.square(distance)
        for end in range(1, len(x)):
            x0, y0, dx, dy = distance + x[end - 1], y[end - 1], x[end] - x[end - 1], y[end] - y[end - 1]
            share = jnp.clip(-(x0 * dx + y0 * dy) * (1 / (dx * dx + dy * dy + 1e-30)), 0, 1)
            least = jnp.minimum(least, jnp.square(x0 + share * dx) + jnp.square(y0 + share * dy))
        return least

    return jnp.sqrt(extreme(against, pursuer, maximise=False)) - distance


def _stage(game: Game, lattice: Lattice, viscosity: float) -> PursuitStage:
    step = game.horizon / (lattice.stages * lattice.steps)
    angles = np.arange(lattice.angles) * lattice.cell
    own = angles[: lattice.shape[1]]

    def fly(speed: Array, turn_rate: Array, bearings: Array) -> tuple[Moves, Array]:
        times = np.linspace(0, step, _CHORDS + 1)
        path = arc(speed[:, None], turn_rate[:, None], times) / game.capture_radius
        seen = path[:, :, None] * np.exp(-1j * bearings)
        return _moves(lattice, path[:, -1], turn_rate * step), np.stack([seen.real, seen.imag], 1).astype(
            "f4"
        )

    speed, turn_rate = evader_controls(game.evader)
    left = turn_rate >= 0
    # The evader's motion shortens the line of sight, hence the sign of its speed.
    sides = fly(-np.repeat(speed[left], 2), np.outer(turn_rate[left], [1, -1]).ravel(), own)
    evader, evader_path = jax.tree.map(lambda rows: rows.reshape(-1, 2, *rows.shape[1:]), sides)
    pursuer, pursuer_path = fly(*pursuer_controls(game.pursuer), angles)
    cost = _least_along(lattice.range_nodes().astype("f4"), evader_path, pursuer_path)
    floor = -line_of_sight_loss(game, game.horizon, own[:, None], angles) / game.capture_radius
    offsets = gusts(2, viscosity * step) @ [1, 1j] / game.capture_radius
    blown = _moves(lattice, offsets, np.zeros(len(offsets))) if viscosity > 0 else None
    return jax.device_put(PursuitStage((evader, cost), pursuer, blown, floor.astype("f4")))


@jax.jit
def _stored(table: jax.Array, quantum: float) -> jax.Array:
    return jnp.clip(jnp.round(jnp.stack(list(table), axis=-1) / quantum), -32767, 32767).astype(jnp.int16)


def march_tables(game: Game, lattice: Lattice, viscosity: float = 0.0) -> Array:
    """One table for each of `lattice.spans`."""
    keep_compiled_code()
    stage = _stage(game, lattice, viscosity)
    place = {span: index for index, span in enumerate(lattice.spans)}
    tables = np.zeros((len(place), *lattice.shape, 2), np.int16)
    start = np.zeros((2, *lattice.shape), np.float32)
    plain = [start, *march(stage, start, lattice.stages, steps=lattice.steps)]
    for end in range(1, lattice.stages + 1):
        tables[place[0, end]] = _stored(plain[end], lattice.quantum)
    if lattice.delayed:
        moves, cost = stage.controls
        waiting = stage._replace(controls=(moves, jnp.full_like(cost, jnp.inf)))
        for length in range(lattice.stages):
            later = march(waiting, plain[length], lattice.stages - length, steps=lattice.steps)
            for delay, table in enumerate(later, 1):
                tables[place[delay, delay + length]] = _stored(table, lattice.quantum)
    return tables
