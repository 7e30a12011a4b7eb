"""Solving a user's own `Problem`: the choice of a method, and the cache."""

from __future__ import annotations

from functools import partial
from typing import Any

from swarmcert.core.errors import InputError
from swarmcert.games.systems import Problem
from swarmcert.solver.cache import cached
from swarmcert.solver.hj_gauss.solution import PicardSolution
from swarmcert.solver.learning.solution import NetworkSolution
from swarmcert.solver.march.problems import MOST_DIMENSIONS
from swarmcert.solver.march.solution import TableSolution
from swarmcert.solver.options import ProblemSettings
from swarmcert.solver.paths.solution import PathsSolution
from swarmcert.solver.snapshot import Snapshot
from swarmcert.solver.solutions import Solution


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
    if settings.method == "paths":
        return PathsSolution.solve(problem, settings)
    snapshot = Snapshot(problem)
    if settings.method == "network":
        return NetworkSolution.solve(snapshot, settings, cache=cache, progress=progress)
    if settings.method == "picard":
        return PicardSolution(snapshot, settings)
    make = partial(TableSolution.solve, snapshot, settings)
    if cache and snapshot.key:
        key = snapshot.key, settings.model_dump()
        solution, found = cached(key, partial(Solution.load, problem=snapshot), make, remember=False)
        solution.from_cache = found
    else:
        solution = make()
    assert isinstance(solution, TableSolution)
    solution.warn()
    return solution
