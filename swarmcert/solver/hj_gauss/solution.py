"""A `Problem` as `picard` estimates it, by sampling at each query."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import jax
import numpy as np
from jax.tree_util import Partial
from numpy.typing import ArrayLike

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.solver.batching import is_traced, over_rows
from swarmcert.solver.hj_gauss.estimate import PicardResult, picard
from swarmcert.solver.march.problems import MOST_DIMENSIONS, top_speeds
from swarmcert.solver.march.solution import TableSolution
from swarmcert.solver.options import ProblemSettings
from swarmcert.solver.snapshot import Snapshot
from swarmcert.solver.solutions import Solution, bounded

_SAFETY_FACTOR = 1.5


def _bounded(problem: Snapshot, _: None, state: jax.Array, horizon: Any, value: Any, slope: Any) -> Any:
    """The value and its gradient, which is a bound's wherever that bound decides."""
    found, of_bound = jax.value_and_grad(bounded, 2)(problem, value, state, horizon)
    return found, jax.numpy.where(found == value, slope, jax.numpy.nan_to_num(of_bound))


@lru_cache(maxsize=16)
def _functions(problem: Snapshot) -> tuple[Any, Any]:
    """The same objects for equal problems, since JAX compiles again for any other."""
    return problem.hamiltonian, problem.cost


class PicardSolution(Solution):
    """The target and the set to avoid bound the estimate at the queried state only, not along paths."""

    kind = "picard"

    def __init__(self, problem: Snapshot, settings: ProblemSettings) -> None:
        super().__init__(problem, settings)
        self._options = settings.model_dump(
            include={"viscosity", "samples", "seed", "iterations", "tilt", "fresh"}
        )
        if settings.viscosity is None:
            # As for the pursuit game: the draws' deviation is a seventh of the distance travelled.
            width = float(np.min(problem.window.upper - problem.window.lower))
            travel = max(float(np.max(top_speeds(problem))) * problem.horizon, 1e-4 * width)
            self._options["viscosity"] = 0.02 * travel**2 / problem.horizon
        # With no states this only checks the options.
        self.estimate(np.zeros((0, problem.dimension)))

    def estimate(self, states: ArrayLike, horizon: float | None = None, *, warn: bool = True) -> PicardResult:
        """Algorithm 1's own result, with its diagnostics, before the target and the set to avoid bound it."""
        left, (hamiltonian, cost) = self.checked_horizon(horizon), _functions(self._snapshot)
        rows = self._checked(states, None)[0]
        return picard(Partial(hamiltonian, -left / 2), cost, rows, left, warn=warn, **self._options)

    def _both(self, states: Array, horizons: Array) -> tuple[Array, Array]:
        if is_traced(states, horizons):
            raise InputError('picard cannot run inside jit, vmap or grad; use method="paths", or its fit()')
        values, slopes = np.empty(len(states)), np.empty_like(states)
        for horizon in np.unique(horizons):
            estimate = self.estimate(states[some := horizons == horizon], horizon, warn=False)
            values[some], slopes[some] = estimate.value, estimate.gradient
        return over_rows(_bounded, self._snapshot, None, states, horizons, values, slopes)

    def _values(self, states: Array, horizons: Array) -> Array:
        return self._both(states, horizons)[0]

    def _gradients(self, states: Array, horizons: Array) -> Array:
        return self._both(states, horizons)[1]

    def _measure_margin(self) -> float:
        if self.problem.dimension > MOST_DIMENSIONS:
            return math.inf
        reference = TableSolution.solve(self._snapshot, ProblemSettings())
        states = self._snapshot.states(4096)
        gaps = [abs(self(states, time) - reference(states, time)).max() for time in self.times[4::4]]
        return _SAFETY_FACTOR * float(max(gaps)) + reference.margin
