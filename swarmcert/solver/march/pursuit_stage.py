"""The pursuit game as a `march` stage: the fast case.

The players' arcs commute, so the pursuer's best reply is found once for all of the evader's
controls, and a step costs their sum rather than their product. The least g along a step is the
same at every step, so it too is found once. With a delay, that g is measured from where the pursuer
can be one delay later.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.spatial import cKDTree

from swarmcert.core.arrays import Array
from swarmcert.core.geometry import arc
from swarmcert.games import Game
from swarmcert.proofs.reach import line_of_sight_loss
from swarmcert.solver.march.lattice import Lattice
from swarmcert.solver.march.moves import Moves, apply_move, plan_moves, sharpen, unfold, with_mirror_image
from swarmcert.solver.march.recursion import extreme, gusts, march
from swarmcert.solver.march.sampling import evader_controls, pursuer_controls, stratified

_CHORDS = 2


class PursuitStage(NamedTuple):
    """Its tables have a leading axis of two: the evader starts to the left, or to the right."""

    controls: tuple[Moves, jax.Array]
    """Left and right pairs of the evader's moves, with the least g that the pursuer can force in each."""
    replies: Moves
    evaders_blur: Array
    pursuers_blur: Array
    gusts: Moves | None
    distance: Array
    most_loss: Array

    def prepare(self, values: jax.Array) -> jax.Array:
        values = values.max(axis=0)
        if self.gusts is not None:
            unfolded = unfold(with_mirror_image(values))
            values = jax.lax.map(lambda move: apply_move(unfolded, move), self.gusts).mean(axis=0)
        pursuers_view = unfold(sharpen(with_mirror_image(values).swapaxes(1, 2), self.pursuers_blur))
        replied = extreme(lambda move: apply_move(pursuers_view, move), self.replies, maximise=False)
        return unfold(sharpen(with_mirror_image(replied).swapaxes(1, 2), self.evaders_blur))

    def outcome(self, prepared: jax.Array, control: tuple[Moves, jax.Array]) -> jax.Array:
        moves, cost = control
        return jnp.minimum(cost, jax.vmap(apply_move, (None, 0))(prepared, moves))

    def finish(self, best: jax.Array, previous: jax.Array) -> jax.Array:
        return jnp.maximum(best, -jnp.minimum(self.distance[:, None, None], self.most_loss))


@jax.jit
def _least_along(distance: Array, evader: Array, pursuer: Array, start: Array) -> jax.Array:
    """The least change of range along the chords of a step: (*evader's controls, ranges, α, β).

    `evader` and `pursuer` are (*controls, xy, chord ends, angles): what each adds to the line of sight.
    `start` (ranges, β) is the distance before the step.
    """
    distance = distance[:, None, None]
    own = jnp.moveaxis(evader, (-3, -2), (0, 1))[..., None, :, None]

    def against(path: jax.Array) -> jax.Array:
        x, y = (
            [ours + theirs for ours, theirs in zip(own[axis], path[axis], strict=True)] for axis in (0, 1)
        )
        least = jnp.square(start[:, None])
        for end in range(1, len(x)):
            x0, y0, dx, dy = distance + x[end - 1], y[end - 1], x[end] - x[end - 1], y[end] - y[end - 1]
            share = jnp.clip(-(x0 * dx + y0 * dy) * (1 / (dx * dx + dy * dy + 1e-30)), 0, 1)
            least = jnp.minimum(least, jnp.square(x0 + share * dx) + jnp.square(y0 + share * dy))
        return least

    return jnp.sqrt(extreme(against, pursuer, maximise=False)) - distance


def _from_reach(game: Game, lattice: Lattice) -> Array:
    """(ranges, β): how far the evader is from all that the pursuer can reach within the delay."""
    pursuer, delay = game.pursuer, lattice.delay
    turn, share, speed = np.meshgrid(
        np.linspace(-1, 1, 33) * pursuer.turn_rate,
        [1, 0.5, 0.25],
        stratified(pursuer.min_speed, pursuer.max_speed, 17),
    )
    # It turns for a share of the delay, and then goes straight on.
    tips = arc(speed, turn, share * delay) + speed * (1 - share) * delay * np.exp(1j * turn * share * delay)
    tips = np.unique(tips) / game.capture_radius
    evaders = -lattice.range_nodes()[:, None] * np.exp(1j * np.arange(lattice.angles) * lattice.cell)
    return cKDTree(np.c_[tips.real, tips.imag]).query(np.stack([evaders.real, evaders.imag], axis=-1))[0]


def _stage(game: Game, lattice: Lattice, viscosity: float, start: Array) -> PursuitStage:
    step = game.horizon / (lattice.stages * lattice.steps)
    angles = np.arange(lattice.angles) * lattice.cell
    own = angles[: lattice.shape[1]]

    def fly(
        speed: Array, turn_rate: Array, bearings: Array, later: float = 0.0
    ) -> tuple[Moves, Array, Array]:
        path = arc(speed[:, None], turn_rate[:, None], later + np.linspace(0, step, _CHORDS + 1))
        seen = path[:, :, None] / game.capture_radius * np.exp(-1j * bearings)
        moves, blur = plan_moves(lattice, arc(speed, turn_rate, step) / game.capture_radius, turn_rate * step)
        return moves, np.stack([seen.real, seen.imag], 1).astype("f4"), blur

    speed, turn_rate = evader_controls(game.evader)
    left = turn_rate >= 0
    # The evader's motion shortens the line of sight, hence the sign of its speed.
    *sides, evaders_blur = fly(-np.repeat(speed[left], 2), np.outer(turn_rate[left], [1, -1]).ravel(), own)
    evader, evader_path = jax.tree.map(lambda rows: rows.reshape(-1, 2, *rows.shape[1:]), sides)
    speed, turn_rate = pursuer_controls(game.pursuer)
    pursuer, pursuer_path, pursuers_blur = fly(speed, turn_rate, angles, lattice.delay)
    distance = lattice.range_nodes().astype("f4")
    cost = _least_along(distance, evader_path, pursuer_path, start)
    loss = (
        line_of_sight_loss(game, game.horizon, own[:, None], angles) + game.pursuer.max_speed * lattice.delay
    )
    loss = (loss / game.capture_radius).astype("f4")
    offsets = gusts(2, viscosity * step) @ [1, 1j] / game.capture_radius
    blown = plan_moves(lattice, offsets, np.zeros(len(offsets)))[0] if viscosity > 0 else None
    stage = PursuitStage((evader, cost), pursuer, evaders_blur, pursuers_blur, blown, distance, loss)
    return jax.device_put(stage)


@jax.jit
def _stored(table: jax.Array, quantum: float) -> jax.Array:
    return jnp.clip(jnp.round(jnp.stack(list(table), axis=-1) / quantum), -32767, 32767).astype(jnp.int16)


def march_tables(game: Game, lattice: Lattice, viscosity: float = 0.0) -> Array:
    """One table for each of `lattice.spans`."""
    game, reach = game.after(lattice.delay), _from_reach(game, lattice).astype("f4")
    stage = _stage(game, lattice, viscosity, reach)
    place = {span: index for index, span in enumerate(lattice.spans)}
    tables = np.zeros((len(place), *lattice.shape, 2), np.int16)
    start = np.broadcast_to(
        (reach - lattice.range_nodes().astype("f4")[:, None])[:, None], (2, *lattice.shape)
    )
    plain: list[jax.Array | Array] = [start, *march(stage, start, lattice.stages, steps=lattice.steps)]
    for end in range(lattice.stages + 1):
        tables[place[0, end]] = _stored(plain[end], lattice.quantum)
    if lattice.delayed:
        moves, cost = stage.controls
        waiting = stage._replace(controls=(moves, jnp.full_like(cost, jnp.inf)))
        for length in range(lattice.stages):
            later = march(waiting, plain[length], lattice.stages - length, steps=lattice.steps)
            for delay, table in enumerate(later, 1):
                tables[place[delay, delay + length]] = _stored(table, lattice.quantum)
    return tables
