"""`march` on a user's own `Problem`: the choice of a grid and of steps, and the run through them."""

from __future__ import annotations

import itertools
import math
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.solver.flow import lowest_share
from swarmcert.solver.march.general_stage import Grid, input_samples, march_problem
from swarmcert.solver.options import MOST_STEPS, ProblemSettings
from swarmcert.solver.snapshot import Snapshot, spread_over

MOST_DIMENSIONS = 4
_NODES_PER_AXIS = {1: 1001, 2: 301, 3: 71, 4: 27}
_MOST_NODES = 20_000_000
_MOST_STORED = 60_000_000
_CELLS_PER_STEP = 6.0
_PROBES = 4096
_MOST_THIN_PROBES = 400_000
_STABLE_CELLS = 0.02
"""The most that the zero level may move, over the last quarter of the time, to count as still."""


class Marched(NamedTuple):
    times: Array
    tables: Array
    stable_at: float = math.inf


def _speeds(problem: Snapshot, _: None, state: jax.Array, time: jax.Array) -> jax.Array:
    def fastest(costate: jax.Array) -> jax.Array:
        # Opposite costates give each player's two extremes along that axis.
        pairs = [problem.system.best_inputs(state, sign * costate, time) for sign in (1, -1)]
        rates = [costate @ problem.system.velocity(state, u, d, time) for u, _ in pairs for _, d in pairs]
        return abs(jnp.stack(rates)).max()

    return jax.vmap(fastest)(jnp.eye(problem.dimension))


def top_speeds(problem: Snapshot) -> Array:
    """The greatest |x'| along each axis, over a sample of the window and the horizon."""
    return problem.probed(_speeds, _PROBES).max(axis=0)


def choose_grid(problem: Snapshot, settings: ProblemSettings) -> Grid:
    if problem.dimension > MOST_DIMENSIONS:
        raise InputError(
            f"march stores a table, so it solves up to {MOST_DIMENSIONS} dimensions, and this problem has "
            f'{problem.dimension}; use method="paths", which needs no grid'
        )
    nodes = settings.nodes
    if nodes is None:
        nodes = max(3, round((_NODES_PER_AXIS[problem.dimension] - 1) * settings.resolution) + 1)
    shape = (nodes,) * problem.dimension if isinstance(nodes, int) else nodes
    if len(shape) != problem.dimension or min(shape) < 3:
        raise InputError(f"nodes is {nodes}; give one count, or {problem.dimension}, of 3 or more")
    if math.prod(shape) > _MOST_NODES:
        raise InputError(
            f"the grid has more than {_MOST_NODES:,} nodes; lower the resolution, or give fewer nodes"
        )
    window, grid = problem.window, Grid.over(problem, shape)
    rounding = np.finfo(jnp.result_type(float)).eps * np.maximum(abs(window.lower), abs(window.upper))
    if (rounding > grid.spacing / 50).any():
        raise InputError(
            f"along axis {np.argmax(rounding / grid.spacing)} the window is too far from 0 for its cells to "
            "be told apart; move the origin into the window, or enable JAX's 64-bit mode"
        )
    return grid


def _cell_crossings(problem: Snapshot, spacing: jax.Array, state: jax.Array, time: jax.Array) -> jax.Array:
    """How many cells a unit of time the edge of the target, or of the set to avoid, moves by itself."""
    rates = []
    for level in (problem.cost, problem.intrusion):
        slope, change = jax.grad(level, (0, 1))(state, time)
        size = jnp.linalg.norm(slope * spacing)
        rates.append(jnp.where(abs(level(state, time)) < 10 * size, abs(change) / size, 0))
    return jnp.stack(rates).max()


def choose_steps(problem: Snapshot, grid: Grid, *, limited: bool = True) -> int:
    """Every step interpolates once, so steps that cross several cells blur less than short ones."""
    cells = float(np.max(top_speeds(problem) * problem.horizon / grid.spacing))
    if problem.sets_move:
        cells += problem.horizon * problem.probed(_cell_crossings, _PROBES, shared=grid.spacing).max()
    if not cells <= MOST_STEPS * _CELLS_PER_STEP:
        if not limited:
            return MOST_STEPS
        raise InputError(
            f"in one horizon the system crosses {cells:.3g} cells, which needs over {MOST_STEPS:,} steps; "
            "shorten the horizon, and check that the dynamics and the window share their units"
        )
    return max(math.ceil(cells / _CELLS_PER_STEP - 1e-3), math.ceil(min(grid.shape) ** 0.5))


def _jumped(problem: Snapshot, spacing: jax.Array, state: jax.Array, time: jax.Array) -> jax.Array:
    """Whether two cells straight toward the edge of each set lead through it and out again."""

    def through(level: Any) -> jax.Array:
        here, slope = jax.value_and_grad(level)(state, time)
        toward = -jnp.sign(here) * 2 * spacing**2 * slope / (jnp.linalg.norm(slope * spacing) + 1e-30)

        def along(share: Any) -> jax.Array:
            return jnp.sign(here) * level(state + share * toward, time)

        return (along(lowest_share(along, 4)) < 0) & (along(1.0) > 0)

    return jnp.stack([through(problem.cost), problem.avoid is not None and through(problem.intrusion)])


@lru_cache(maxsize=8)
def too_thin(problem: Snapshot, grid: Grid) -> tuple[str, ...]:
    """The names of the sets that the grid cannot resolve."""
    count = min(4 * math.prod(grid.shape), _MOST_THIN_PROBES)
    thin = problem.probed(_jumped, count, shared=grid.spacing).any(axis=0)
    return tuple(itertools.compress(("target", "set to avoid"), thin))


def _samples(problem: Snapshot, again: bool) -> list[Array]:
    sets = problem.system.control, problem.system.disturbance
    players = sum(len(input_samples(one, 3)) > 1 for one in sets)
    if not problem.affine:
        # The best input may lie anywhere in its set.
        count = (33 if players < 2 else 13) * (2 if again else 1)
        return [spread_over(one, count * min(len(one.axes), 3 - players)) for one in sets]
    return [input_samples(one, 5 if players < 2 or problem.dimension < 3 else 3) for one in sets]


def _is_still(now: Array, before: Array) -> bool:
    """Whether the zero level stayed put, and no new part of the set is on its way."""
    slope = sum(abs(np.gradient(now, axis=axis)) for axis in range(now.ndim))
    change = abs(now - before)
    receding = (now * (now - before) > 0) & (now * before > 0)
    return bool(((change <= _STABLE_CELLS * slope) | (20 * change <= abs(now)) | receding).all())


def _overrun(start: Array, values: Array) -> float:
    """How far values run beyond the cost's range in the window, in such ranges. NaN if it has one sign.

    Paths that leave an unstable system's window fall without end, and interpolation would leak that into
    states that can stay. Clipping the cost clips the value and changes no sign, so the solve restarts so.
    """
    lowest, highest = start.min(), start.max()
    beyond = max(lowest - values.min(), values.max() - highest)
    return beyond / (highest - lowest) if lowest < 0 < highest else math.nan


def marched(
    problem: Snapshot, grid: Grid, steps: int, settings: ProblemSettings, like: Array | None = None
) -> Marched:
    """The tables at as many horizons as memory allows. `like` is the solve that this one is to check."""
    if settings.until_stable and problem.moves:
        raise InputError("until_stable needs a problem that does not change with time; leave it out")
    careful = bool(too_thin(problem, grid)) or steps < choose_steps(problem, grid, limited=False) / 1.5
    controls, replies = _samples(problem, like is not None)
    run = partial(march_problem, problem, grid, steps, controls, replies, settings.viscosity or 0.0, careful)
    stride = math.ceil(steps / (max(2, _MOST_STORED // math.prod(grid.shape)) - 1))
    kept = [*range(0, steps, stride), steps]
    times = problem.horizon * (np.array(kept) / steps)
    tables = np.empty((len(kept), *grid.shape), jnp.result_type(float))

    def collect(cost: Array | None) -> Marched:
        """With values clipped to the range of `cost`, if it is given."""
        limits = (-np.inf, np.inf) if cost is None else (float(cost.min()), float(cost.max()))
        stored = (table for done, table in enumerate(run(limits)) if done % stride == 0 or done == steps)
        for place, table in enumerate(stored):
            tables[place] = table.reshape(grid.shape)
            if cost is None and _overrun(tables[0], table) > 2:
                return collect(tables[0])
            may_stop = settings.until_stable and 4 <= place < len(kept) - 1
            if may_stop and _is_still(tables[place], tables[3 * place // 4]):
                places = [*range(place + 1), place]
                return Marched(np.append(times[: place + 1], times[-1]), tables[places], times[place])
        return Marched(times, tables)

    found = collect(like[0] if like is not None and _overrun(like[0], like) <= 0 else None)
    if like is None and not np.isfinite(found.tables).all():
        raise InputError(
            "the dynamics, target or set to avoid is not finite in the window, or a step's length beyond "
            "it; guard the function (with jnp.clip, say), or narrow the window"
        )
    return found
