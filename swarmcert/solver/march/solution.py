"""A `Problem` as `march` solves it: a table for each horizon, and a margin from a second solve."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from scipy import ndimage

from swarmcert.core.arrays import Array
from swarmcert.solver.batching import outside_trace, over_rows
from swarmcert.solver.march.general_stage import Grid
from swarmcert.solver.march.problems import Marched, choose_grid, choose_steps, marched, too_thin
from swarmcert.solver.options import ProblemSettings
from swarmcert.solver.snapshot import Snapshot
from swarmcert.solver.solutions import Solution, bounded

_WIDER = 1.5
_SAFETY_FACTOR = 3.0
"""An error in proportion to the cells is twice the gap to the second solve. Some shrink more slowly."""
_HORIZONS_COMPARED = 12


_Fixed = tuple[Snapshot, Grid]


def _read(grid: Grid, found: Marched, state: jax.Array, horizon: Any) -> jax.Array:
    count, size = len(found.times), math.prod(grid.shape)
    place = jnp.interp(horizon, found.times, jnp.arange(count, dtype=float))
    first = jnp.clip(place.astype(jnp.int32), 0, count - 2)
    early, late = (
        grid.interpolate(jnp.asarray(found.tables), state, table * size) for table in (first, first + 1)
    )
    return early + (place - first) * (late - early)


def _value(fixed: _Fixed, found: Marched, state: jax.Array, horizon: Any) -> jax.Array:
    return bounded(fixed[0], _read(fixed[1], found, state, horizon), state, horizon)


def _gradient(fixed: _Fixed, found: Marched, state: jax.Array, horizon: Any) -> jax.Array:
    """Central differences across a cell on each side."""
    grid = fixed[1]

    def along(cell: jax.Array) -> jax.Array:
        ahead, behind = (grid.clip(grid.clip(state) + side * cell) for side in (1, -1))
        high, low = (_read(grid, found, one, horizon) for one in (ahead, behind))
        # Rounding must not pass for a slope where the value is flat.
        flat = abs(high - low) <= 4 * jnp.finfo(high.dtype).eps * abs(high)
        return jnp.where(flat, 0.0, high - low) / (ahead - behind).sum()

    return jax.vmap(along)(jnp.diag(grid.spacing))


def _inputs(fixed: _Fixed, found: Marched, state: jax.Array, horizon: Any) -> tuple[jax.Array, jax.Array]:
    """The best inputs. Above zero the value trades intrusion for progress, which a control must never do."""
    (problem, grid), time = fixed, -horizon
    system = problem.system
    if problem.avoid is None or system.control_maximises:
        return system.best_inputs(state, _gradient(fixed, found, state, horizon), time)
    intrusion, inward = jax.value_and_grad(problem.intrusion)(state, time)
    cell = jnp.linalg.norm(inward * grid.spacing)
    if problem.kind == "tube" and not problem.moves:
        # So it takes as long as it needs to arrive with a cell to spare.
        column = jax.vmap(partial(_read, grid, found, state))(found.times)
        enough = column <= jnp.maximum(-cell, column[-1] / 2)
        horizon = jnp.where(column[-1] < 0, jnp.maximum(horizon, found.times[enough.argmax()]), horizon)
    control, reply = system.best_inputs(state, _gradient(fixed, found, state, horizon), time)
    # Within a cell of the set, where the table is least sure, it turns away just enough to come no nearer.
    retreat, push = system.best_inputs(state, inward, time)
    motions = [(system.velocity(state, u, push, time), jnp.ones_like(time)) for u in (control, retreat)]
    nearing, leaving = (jax.jvp(problem.intrusion, (state, time), motion)[1] for motion in motions)
    turn = (intrusion > -cell) & (nearing > 0) & (leaving < nearing)
    share = jnp.minimum(nearing / (nearing - leaving), 1) if problem.affine else 1.0
    return jnp.where(turn, control + share * (retreat - control), control), reply


class TableSolution(Solution):
    """`values[k]` holds the value at the horizon `times[k]`, on the nodes `axes`."""

    kind = "march"

    def __init__(self, problem: Snapshot, settings: ProblemSettings, grid: Grid, found: Marched) -> None:
        super().__init__(problem, settings)
        self.grid, self.axes, self.values = grid, grid.axes, found.tables
        self.stable_at = found.stable_at
        """With `until_stable`, the horizon from which the set no longer changed. Otherwise infinite."""
        self._times = found.times

    @classmethod
    def solve(cls, problem: Snapshot, settings: ProblemSettings) -> Self:
        grid = choose_grid(problem, settings)
        steps = settings.steps or choose_steps(problem, grid)
        return cls(problem, settings, grid, marched(problem, grid, steps, settings))

    def warn(self) -> None:
        """Of what makes the tables less than was asked for."""
        for name in too_thin(self._snapshot, self.grid):
            warnings.warn(
                f"the {name} has a part or a gap under two cells across, which this grid cannot resolve; "
                'give more nodes, or use method="paths"',
                stacklevel=4,
            )
        if self.settings.until_stable and math.isinf(self.stable_at):
            warnings.warn("the set was still changing at the problem's horizon; lengthen it", stacklevel=4)

    @property
    def times(self) -> Array:
        return self._times

    @cached_property
    def _tables(self) -> Marched:
        """Flat, on the device."""
        with jax.ensure_compile_time_eval():
            return jax.device_put(Marched(self._times, self.values.reshape(-1)))

    def _outside(self, states: Any) -> Any:
        # Rounding, also to single precision, may put the window's own edge just outside it.
        slack = np.where(np.isin(range(len(self.axes)), self.grid.periodic), np.inf, 0.01 * self.grid.spacing)
        return (states < self.grid.lower - slack) | (states > self.grid.upper + slack)

    def _values(self, states: Any, horizons: Any) -> Any:
        return over_rows(_value, (self._snapshot, self.grid), self._tables, states, horizons)

    def _gradients(self, states: Any, horizons: Any) -> Any:
        return over_rows(_gradient, (self._snapshot, self.grid), self._tables, states, horizons)

    def _inputs(self, states: Any, horizons: Any) -> tuple[Any, Any]:
        return over_rows(_inputs, (self._snapshot, self.grid), self._tables, states, horizons)

    @cached_property
    def _second(self) -> TableSolution:
        """It differs in everything that can err: cells, the window's edge, steps, inputs and viscosity."""
        problem, grid = self._snapshot, self.grid
        periodic = np.isin(range(problem.dimension), grid.periodic)
        extra = np.where(periodic, 0, (_WIDER - 1) / 2) * np.subtract(grid.upper, grid.lower)
        shape = np.where(periodic, np.ceil(np.divide(grid.shape, _WIDER)), grid.shape).astype(int)
        wider = Grid.over(problem, tuple(shape.tolist()), extra)
        usual = choose_steps(problem, grid, limited=False)
        steps = self.settings.steps or usual
        # Too few steps err alike however few, so they are measured against enough.
        steps = math.ceil(steps / _WIDER) if steps >= usual else max(2 * steps, math.ceil(usual / _WIDER))
        settings = self.settings.model_copy(update={"viscosity": 0.0, "steps": steps})
        return TableSolution(problem, settings, wider, marched(problem, wider, steps, settings, self.values))

    def _measure_margin(self) -> float:
        """A node's error is a few times the gap to the second solve, plus what interpolating can miss there.

        The margin is the greatest error among the cells whose sign it leaves in doubt, and the node nearest
        zero: a tracking bound is read there, from a value that may never change sign.
        """
        second, nodes, margin = self._second, self.grid.states().T, 0.0
        if not np.isfinite(second.values).all():
            return math.inf
        edges = ["wrap" if axis in self.grid.periodic else "nearest" for axis in range(nodes.shape[1])]
        # Halfway between tables, where blending them errs most, and denser early, when sets change fastest.
        middles = (self.times[1:] + self.times[:-1]) / 2
        shares = np.linspace(0, 1, _HORIZONS_COMPARED) ** 2
        horizons = middles[np.unique((shares * (len(middles) - 1)).round().astype(int))]
        if len(middles) < _HORIZONS_COMPARED:
            horizons = np.union1d(horizons, self.times[-1] * shares[1:-1])
        large = 0.5 * self.values[0].std() + 1e-30
        for horizon in [0.0, *horizons, self.times[-1]]:
            ours, theirs = (one(nodes, horizon).reshape(self.grid.shape) for one in (self, second))
            gap, missed = _SAFETY_FACTOR * abs(ours - theirs), np.zeros_like(ours)
            for axis, edge in enumerate(edges):
                bend = abs(ndimage.correlate1d(ours, [1, -2, 1], axis, mode=edge))
                if edge == "nearest":
                    np.moveaxis(bend, axis, 0)[[0, -1]] = 0
                missed += bend / 2
            lowest = ndimage.minimum_filter(ours, 3, mode=edges)
            highest = ndimage.maximum_filter(ours, 3, mode=edges)
            # Large values err in proportion to their size, so -20 beside -30 leaves no doubt of the sign.
            ratio = _SAFETY_FACTOR * abs(np.arcsinh(ours / large) - np.arcsinh(theirs / large))
            doubtful = np.arcsinh((np.maximum(lowest, -highest) - missed) / large) <= ratio
            doubtful.flat[abs(ours).argmin()] = True
            # Where the value jumps, no error matters beyond the values that it jumps between.
            margin = max(margin, np.minimum(gap + missed, np.maximum(highest, -lowest))[doubtful].max())
        return float(margin)

    def _errors(self, states: Any, horizons: Any) -> Any:
        second = outside_trace(lambda: self._second)
        return _SAFETY_FACTOR * abs(self._values(states, horizons) - second._values(states, horizons))

    def _contents(self) -> dict[str, Array]:
        return {"times": self.times, "tables": self.values, "stable_at": np.array(self.stable_at)}

    @classmethod
    def _restored(cls, problem: Snapshot, settings: ProblemSettings, arrays: Mapping[str, Array]) -> Self:
        grid, times, tables = choose_grid(problem, settings), arrays["times"], arrays["tables"]
        ordered = times.ndim == 1 and len(times) > 1 and (np.diff(times) > 0).all()
        if not ordered or tables.shape != (len(times), *grid.shape) or not np.isfinite(tables).all():
            raise ValueError("its tables do not match its header")
        return cls(problem, settings, grid, Marched(times, tables, float(arrays["stable_at"])))
