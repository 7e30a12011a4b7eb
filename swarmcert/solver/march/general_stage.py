"""Any system as a `march` stage: an even grid, Runge-Kutta flows and multilinear interpolation.

The control leads and the disturbance replies. Along a step's path x(τ), with g the target's cost and
a the intrusion into the set to avoid, a pair of inputs is worth

    min( min_τ max(g(x(τ)), max_(s ≤ τ) a(x(s))),  max(V_k(x(dt)), max_τ a(x(τ))) ),

and a reachable set drops the first term.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.games.shapes import Box
from swarmcert.games.systems import InputSet, Problem
from swarmcert.solver.flow import Step, lowest_share, take_step
from swarmcert.solver.march.recursion import extreme, gusts, march
from swarmcert.solver.march.sampling import stratified
from swarmcert.solver.snapshot import Snapshot

PATH_POINTS = 4
"""Per step, where the target and the set to avoid are looked for."""
_MOST_PLANNED_NUMBERS = 64_000_000


@dataclass(frozen=True)
class Grid:
    """Evenly spaced nodes. A periodic axis leaves out its last node, which is its first."""

    lower: tuple[float, ...]
    upper: tuple[float, ...]
    shape: tuple[int, ...]
    periodic: tuple[int, ...]

    @classmethod
    def over(cls, problem: Problem, shape: tuple[int, ...], border: Array | float = 0.0) -> Grid:
        """The problem's window, and `border` more on each side."""
        lower, upper = problem.window.lower - border, problem.window.upper + border
        return cls(tuple(lower.tolist()), tuple(upper.tolist()), shape, problem.periodic)

    @property
    def spacing(self) -> Array:
        cells = [count - (axis not in self.periodic) for axis, count in enumerate(self.shape)]
        return np.subtract(self.upper, self.lower) / cells

    @property
    def axes(self) -> tuple[Array, ...]:
        return tuple(
            np.linspace(self.lower[axis], self.upper[axis], count, endpoint=axis not in self.periodic)
            for axis, count in enumerate(self.shape)
        )

    def states(self) -> Array:
        """Every node: (dimensions, nodes)."""
        return np.stack(np.meshgrid(*self.axes, indexing="ij")).reshape(len(self.shape), -1)

    def clip(self, state: jax.Array) -> jax.Array:
        free = np.where([axis in self.periodic for axis in range(len(self.shape))], np.inf, 0)
        return jnp.clip(state, self.lower - free, self.upper + free)

    def interpolate(self, values: jax.Array, state: jax.Array, start: Any = 0) -> jax.Array:
        """The table at `start` in `values` (flat), at one state or the nearest point of the grid's box."""
        corners: list[tuple[Any, Any]] = [(0, 1.0)]
        for axis, count in enumerate(self.shape):
            index = (state[axis] - self.lower[axis]) / float(self.spacing[axis])
            if axis in self.periodic:
                index = index - count * jnp.floor(index / count)
            last = count - 1 if axis in self.periodic else count - 2
            below = jnp.clip(index.astype(jnp.int32), 0, last)
            above, share = jnp.where(below + 1 < count, below + 1, 0), index - below
            # Not jnp.clip, which halves the derivative on a node.
            share = jnp.where(share < 0, 0, jnp.where(share > 1, 1, share))
            corners = [
                (place * count + node, weight * part)
                for place, weight in corners
                for node, part in ((below, 1 - share), (above, share))
            ]
        return jnp.asarray(
            sum(weight * values.at[start + place].get(mode="promise_in_bounds") for place, weight in corners)
        )

    def gradient(self, values: jax.Array) -> jax.Array:
        """Central differences of flat `values`: (dimensions, nodes)."""
        table = values.reshape(self.shape)
        slopes = [
            (jnp.roll(table, -1, axis) - jnp.roll(table, 1, axis)) / 2
            if axis in self.periodic
            else jnp.asarray(jnp.gradient(table, axis=axis))
            for axis in range(len(self.shape))
        ]
        return jnp.stack(slopes).reshape(len(slopes), -1) / self.spacing[:, None]


def input_samples(inputs: InputSet, count: int) -> Array:
    """Inputs to try, a row each. A row of NaN stands for the best input at the node's own gradient.

    That row is added where no short list holds all the extreme points: balls, and boxes of many axes.
    """
    outline = np.unique(inputs.outline(), axis=0) if inputs.axes else np.zeros((1, 0))
    lower, upper = outline.min(axis=0), outline.max(axis=0)
    varying = int((lower < upper).sum())
    if varying == 0:
        return outline
    if varying == 1 or (isinstance(inputs, Box) and varying == 2):
        each = count if varying == 1 else 3
        lists = [stratified(low, high, each) for low, high in zip(lower, upper, strict=True)]
        return np.stack(np.meshgrid(*lists), axis=-1).reshape(-1, len(lists))
    return np.r_[outline, np.full((1, len(lower)), np.nan)]


class Move(NamedTuple):
    """All that a step from each node gives that does not depend on V_k."""

    end: jax.Array
    beyond: jax.Array
    reached: jax.Array
    intrusion: jax.Array | None


@partial(
    jax.tree_util.register_dataclass,
    data_fields=["states", "controls", "replies", "step", "time", "gusts", "limits"],
    meta_fields=["problem", "grid", "guided", "careful"],
)
@dataclass(frozen=True)
class GeneralStage:
    problem: Problem
    grid: Grid
    guided: tuple[bool, bool]
    """Whether the last control, and the last reply, stand for the best input at the gradient."""
    careful: bool
    """Whether to look between the path's points too, for sets that are thinner than their spacing."""
    states: jax.Array
    controls: jax.Array
    replies: jax.Array
    step: float
    time: float
    """At the start of the step, from minus the horizon to 0."""
    gusts: Array | None
    limits: tuple[float, float]
    """The least and the greatest value that is kept."""

    def _beyond(self, state: jax.Array) -> jax.Array:
        """Beyond the grid, V is taken to change as g does."""
        end = self.time + self.step
        return self.problem.cost(state, end) - self.problem.cost(self.grid.clip(state), end)

    def _interpolate(self, values: jax.Array, states: jax.Array) -> jax.Array:
        return jax.vmap(partial(self.grid.interpolate, values), in_axes=1)(states)

    def _after_gust(self, values: jax.Array, gust: jax.Array) -> jax.Array:
        states = self.states + gust[:, None]
        return self._interpolate(values, states) + jax.vmap(self._beyond, in_axes=1)(states)

    def prepare(self, values: jax.Array) -> tuple[jax.Array, Any]:
        if self.gusts is not None:
            values = jax.lax.map(partial(self._after_gust, values), self.gusts).mean(axis=0)
        if not any(self.guided):
            return values, (None, None)
        best_inputs = jax.vmap(self.problem.system.best_inputs, in_axes=(1, 1, None), out_axes=1)
        return values, best_inputs(self.states, self.grid.gradient(values), self.time)

    def _move(self, path: Step) -> Move:
        problem = self.problem

        def levels(level: Any) -> list[jax.Array]:
            """At each point. If careful, the least along the step counts from the first point after it."""

            def along(share: Any) -> jax.Array:
                return level(path.at(share), self.time + share * self.step)

            shares = np.linspace(0, 1, PATH_POINTS + 1).tolist()
            if not self.careful:
                return [along(share) for share in shares]
            dip = lowest_share(along, 1)
            least = along(dip)
            due = {share: (share >= dip) & (share - 1 / PATH_POINTS < dip) for share in shares}
            return [jnp.minimum(along(share), jnp.where(due[share], least, jnp.inf)) for share in shares]

        intrusion, reached = jnp.array(-jnp.inf), jnp.array(jnp.inf)
        for cost, room in zip(levels(problem.cost), levels(lambda *at: -problem.intrusion(*at)), strict=True):
            intrusion = jnp.maximum(intrusion, -room)
            if problem.kind == "tube":
                reached = jnp.minimum(reached, jnp.maximum(cost, intrusion))
        end = path.at(1.0)
        return Move(end, self._beyond(end), reached, None if problem.avoid is None else intrusion)

    def moves(self, control: jax.Array, reply: jax.Array, best: tuple[Any, Any] = (None, None)) -> Move:
        """From every node. `best` holds each player's best inputs, where a sample asks for them."""

        def at_nodes(sample: jax.Array, best: jax.Array | None) -> jax.Array:
            column = jnp.broadcast_to(sample[:, None], (len(sample), self.states.shape[1]))
            return column if best is None else jnp.where(jnp.isnan(column), best, column)

        inputs = at_nodes(control, best[0]), at_nodes(reply, best[1])
        path = partial(take_step, self.problem.system, time=self.time, length=self.step)
        return jax.vmap(self._move, in_axes=1, out_axes=-1)(jax.vmap(path, 1, 1)(self.states, *inputs))

    def worth(self, values: jax.Array, moves: Move) -> jax.Array:
        later = self._interpolate(values, moves.end) + moves.beyond
        later = later if moves.intrusion is None else jnp.maximum(later, moves.intrusion)
        return jnp.minimum(moves.reached, later)

    def outcome(self, prepared: tuple[jax.Array, Any], control: jax.Array) -> jax.Array:
        values, best = prepared
        return extreme(
            lambda reply: self.worth(values, self.moves(control, reply, best)),
            self.replies,
            maximise=self.problem.system.disturbance_maximises,
        )

    def finish(self, best: jax.Array, previous: jax.Array) -> jax.Array:
        return jnp.clip(best, *self.limits)


class PlannedStage(NamedTuple):
    """The same stage when every step makes the same moves, so that those not guided are worked out once."""

    general: GeneralStage
    controls: tuple[jax.Array, Move]
    """Each control, and its move for each reply."""

    def prepare(self, values: jax.Array) -> tuple[jax.Array, Any]:
        return self.general.prepare(values)

    def outcome(self, prepared: tuple[jax.Array, Any], control: tuple[jax.Array, Move]) -> jax.Array:
        (values, best), stage = prepared, self.general
        maximise = stage.problem.system.disturbance_maximises
        found = extreme(partial(stage.worth, values), control[1], maximise=maximise)
        if not stage.guided[1]:
            return found
        guided = stage.worth(values, stage.moves(control[0], stage.replies[-1], best))
        return (jnp.maximum if maximise else jnp.minimum)(found, guided)

    def finish(self, best: jax.Array, previous: jax.Array) -> jax.Array:
        stage = self.general
        if stage.guided[0]:
            pick = jnp.maximum if stage.problem.system.control_maximises else jnp.minimum
            best = pick(best, stage.outcome(stage.prepare(previous), stage.controls[-1]))
        return stage.finish(best, previous)


@jax.jit
def _plan(stage: GeneralStage) -> tuple[jax.Array, Move]:
    both = zip((stage.controls, stage.replies), stage.guided, strict=True)
    controls, replies = (samples[: len(samples) - guided] for samples, guided in both)
    return controls, jax.vmap(jax.vmap(stage.moves, (None, 0)), (0, None))(controls, replies)


@jax.jit
def _start(stage: GeneralStage) -> jax.Array:
    levels = (jax.vmap(one, in_axes=1)(stage.states) for one in (stage.problem.cost, stage.problem.intrusion))
    return jnp.clip(jnp.maximum(*levels), *stage.limits)


def march_problem(
    problem: Snapshot,
    grid: Grid,
    steps: int,
    controls: Array,
    replies: Array,
    viscosity: float,
    careful: bool,
    limits: tuple[float, float],
) -> Iterator[Array]:
    """The flat table at a horizon of 0, and after each step."""
    step, guided = problem.horizon / steps, (bool(np.isnan(controls).any()), bool(np.isnan(replies).any()))
    wind = gusts(problem.dimension, viscosity * step) if viscosity > 0 else None
    arrays: tuple[Any, Any, Any] = jax.device_put((grid.states(), controls, replies))
    stage = GeneralStage(problem, grid, guided, careful, *arrays, step, 0.0, wind, limits)
    yield np.asarray(table := _start(stage))
    size = len(controls) * len(replies) * len(table) * (problem.dimension + 3)
    steady = not problem.moves and size <= _MOST_PLANNED_NUMBERS
    planned = PlannedStage(stage, _plan(stage)) if steady else None
    for done in range(1, steps + 1):
        current = planned or replace(stage, time=-done * step)
        (table,) = march(current, table, 1, maximise=problem.system.control_maximises)
        yield np.asarray(table)
