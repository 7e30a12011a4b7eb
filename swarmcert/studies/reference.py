"""The solution that the studies measure against: hj_reachability's WENO5, where it is installed.

It is given the dynamics alone, and forms its own Hamiltonian. Without it, a finer `march` stands in.
"""

from __future__ import annotations

import importlib.util
from pathlib import Path
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.games import Ball, Box, Problem
from swarmcert.solver.march.general_stage import Grid
from swarmcert.solver.march.problems import Marched
from swarmcert.solver.march.solution import TableSolution
from swarmcert.solver.options import ProblemSettings
from swarmcert.solver.problems import solve_problem
from swarmcert.solver.snapshot import Snapshot
from swarmcert.solver.solutions import Solution


def _foreign_dynamics(problem: Problem) -> Any:
    import hj_reachability as hj

    system = problem.system
    zeros = jnp.zeros(len(system.control.axes)), jnp.zeros(len(system.disturbance.axes))

    class Affine(hj.ControlAndDisturbanceAffineDynamics):
        def open_loop_dynamics(self, state: jax.Array, time: jax.Array) -> jax.Array:
            return system.velocity(state, *zeros, time)

        def control_jacobian(self, state: jax.Array, time: jax.Array) -> jax.Array:
            return jax.jacfwd(system.velocity, 1)(state, *zeros, time)

        def disturbance_jacobian(self, state: jax.Array, time: jax.Array) -> jax.Array:
            return jax.jacfwd(system.velocity, 2)(state, *zeros, time)

    modes = ["max" if aim else "min" for aim in (system.control_maximises, system.disturbance_maximises)]
    sets = [
        hj.sets.Box(jnp.array(one.lower), jnp.array(one.upper))
        if isinstance(one, Box)
        else hj.sets.Ball(jnp.array(one.centre), jnp.array(cast(Ball, one).radius))
        for one in (system.control, system.disturbance)
    ]
    return Affine(*modes, *sets)


def weno_table(problem: Problem, nodes: tuple[int, ...]) -> Array:
    """The value at the problem's horizon, by fifth-order WENO and third-order Runge-Kutta."""
    import hj_reachability as hj

    window = hj.sets.Box(problem.window.lower, problem.window.upper)
    grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(
        window, nodes, periodic_dims=problem.periodic
    )
    states = grid.states.reshape(-1, len(nodes))
    cost, intrusion = (jax.jit(jax.vmap(f))(states).reshape(nodes) for f in (problem.cost, problem.intrusion))
    ceiling = cost if problem.kind == "tube" else jnp.inf
    settings = hj.SolverSettings.with_accuracy(
        "very_high",
        value_postprocessor=lambda _, values: jnp.maximum(jnp.minimum(values, ceiling), intrusion),
    )
    start = jnp.maximum(cost, intrusion)
    return np.asarray(
        hj.step(settings, _foreign_dynamics(problem), grid, 0.0, start, -problem.horizon, False)
    )


def tabulated(problem: Problem, table: Array) -> TableSolution:
    """A table of the value at the problem's horizon, as a function of states."""
    grid, settings = Grid.over(problem, table.shape), ProblemSettings(nodes=table.shape)
    found = Marched(np.array([0, problem.horizon]), np.stack([table, table]))
    return TableSolution(Snapshot(problem), settings, grid, found)


def reference(problem: Problem, nodes: tuple[int, ...]) -> tuple[Solution, str]:
    """The reference, and words that say what it is."""
    size = "×".join(map(str, nodes))
    if importlib.util.find_spec("hj_reachability") is None:
        words = f"march on {size} nodes (install hj-reachability for an independent one)"
        return solve_problem(problem, nodes=nodes), words
    snapshot, key = Snapshot(problem), ("weno", Path(__file__).read_text("utf-8"), nodes)
    found = TableSolution._cached(snapshot, key, lambda: tabulated(problem, weno_table(problem, nodes)))
    return found, f"hj_reachability, WENO5, on {size} nodes"
