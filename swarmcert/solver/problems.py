"""Solving a user's own `Problem`: the choice of a method, and the cache."""

from __future__ import annotations

from functools import partial
from typing import Any

from swarmcert.core.errors import InputError
from swarmcert.games.systems import Problem
from swarmcert.solver.hj_gauss.solution import PicardSolution
from swarmcert.solver.learning.solution import NetworkSolution
from swarmcert.solver.march.problems import MOST_DIMENSIONS
from swarmcert.solver.march.solution import TableSolution
from swarmcert.solver.options import MOST_SPANS, ProblemSettings
from swarmcert.solver.paths.solution import PathsSolution
from swarmcert.solver.snapshot import Snapshot
from swarmcert.solver.solutions import Solution

_GRID_FREE = {"paths": 1000, "network": 100}
"""The most dimensions that each takes, of the state and of each player's inputs."""


def _check_grid_free(problem: Problem, settings: ProblemSettings) -> None:
    name, most = settings.method, _GRID_FREE[settings.method]
    if settings.viscosity or settings.nodes is not None:
        raise InputError(f"{name} has no grid and no viscosity; leave them out, and set effort")
    widest = max(problem.dimension, len(problem.system.control.axes), len(problem.system.disturbance.axes))
    if widest > most:
        raise InputError(f"{name} takes up to {most:,} dimensions or inputs, not {widest:,}; give fewer")
    if (settings.steps or 0) > MOST_SPANS:
        raise InputError(f"{name} takes up to {MOST_SPANS:,} steps, not {settings.steps:,}; give fewer")


def solve_problem(problem: Problem, *, cache: bool = True, progress: bool = True, **options: Any) -> Solution:
    """Only `march` and `network` have anything to cache: the other methods do their work at each query."""
    if not isinstance(problem, Problem):
        raise InputError(f"cannot solve a {type(problem).__name__}; give a Game, or a Problem(system, ...)")
    settings = ProblemSettings(
        **{"method": "march" if problem.dimension <= MOST_DIMENSIONS else "paths"} | options
    )
    if settings.until_stable and settings.method != "march":
        raise InputError(
            f"until_stable needs march's grid, and the method is {settings.method}; leave it out"
        )
    if settings.method in _GRID_FREE:
        _check_grid_free(problem, settings)
    snapshot, key = Snapshot(problem), cache and settings.model_dump()
    if settings.method == "paths":
        return PathsSolution(snapshot, settings)
    if settings.method == "network":
        return NetworkSolution.solve(snapshot, settings, key, progress=progress)
    if settings.method == "picard":
        return PicardSolution(snapshot, settings)
    solution = TableSolution._cached(snapshot, key, partial(TableSolution.solve, snapshot, settings))
    solution.warn()
    return solution
