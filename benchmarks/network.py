"""`network` on games whose players must react, with its default settings. Training is in CPU seconds."""

import time
from functools import partial

import jax.numpy as jnp
import numpy as np

import swarmcert as sc
from benchmarks.feedback_games import AIR3D, RADIUS, Copies, attacker_and_defender, tracking_quadrotor
from benchmarks.measure import Row, details, median_time
from swarmcert.solver import Solution
from swarmcert.studies.reference import reference

MOST_ERROR = {1: 0.015, 2: 0.03, 4: 0.06}
"""In radii, by the count of copies."""


def trained(problem: sc.Problem, name: str) -> tuple[Solution, Row]:
    start = time.process_time()
    value = sc.solve(problem, method="network", cache=False, progress=False)
    return value, Row(
        f"network, training on {name}", time.process_time() - start, "its budget", 600, 1, detail=True
    )


def fresh(problem: sc.Problem, count: int) -> np.ndarray:
    window = problem.window
    return np.random.default_rng(5).uniform(window.lower, window.upper, (count, problem.dimension))


def error_near_boundary(copies: Copies, value: Solution) -> float:
    truth = copies.truth(states := fresh(copies.problem, 20_000))
    return np.sqrt(np.mean((value(states) - truth)[abs(truth) < RADIUS / 2] ** 2)) / RADIUS


def speed_row(value: Solution) -> Row:
    states, paths = fresh(value.problem, 200_000), sc.solve(value.problem, method="paths")
    ours, theirs = (
        1000 * median_time(partial(each, states[:count]), 2) / count
        for each, count in ((value, len(states)), (paths, 64))
    )
    return Row(f"network, 1,000 values in {value.problem.dimension}-D", ours, "paths", theirs, 1000)


def caught_by_the_table(copies: Copies, value: Solution, count: int = 10_000) -> tuple[int, int]:
    """Of the claims among fresh states, those lost to pursuers who steer by `march`'s table; and all claims.

    The motion is integrated here, in steps a tenth as long as the 50 in which the players act.
    """
    states, table = fresh(copies.problem, count), sc.solve(AIR3D)
    poses = copies.poses(states[value(states) > value.margin])
    caught, length = np.zeros(len(poses), bool), AIR3D.horizon / 500
    for left in np.linspace(AIR3D.horizon, 0, 50, endpoint=False):
        u = value.control(poses.reshape(len(poses), -1), left)
        chosen = table.control(poses.reshape(-1, 3), horizon=left)
        d = chosen.pursuer.turn_rate.reshape(u.shape)
        for _ in range(10):
            x, y, heading = np.moveaxis(poses, -1, 0)
            rates = 5 * np.cos(heading) - 5 + u * y, 5 * np.sin(heading) - u * x, d - u
            poses = poses + length * np.stack(rates, axis=-1)
            caught |= (np.hypot(poses[..., 0], poses[..., 1]) <= RADIUS).any(axis=1)
    return caught.sum(), len(caught)


def copies_rows(count: int, mixed: bool) -> list[Row]:
    copies, name = Copies(count, mixed=mixed), f"Air3D in {3 * count}-D" + ", axes mixed" * mixed
    value, training = trained(copies.problem, name)
    error = error_near_boundary(copies, value)
    work = f"network, rms error near the boundary of {name}"
    found = [Row(work, error, "its budget", MOST_ERROR[count], 1, "radii"), training]
    if not mixed:
        caught, claims = caught_by_the_table(copies, value)
        work = f"the same, caught by march's pursuers: {caught} of {claims:,} fresh claims"
        promise = Row(work, 100 * caught / claims, "its promise", 100 * value.failure, 1, "%", detail=True)
        found += [speed_row(value), promise]
    return found if count == 4 else details(*found)


def worst_wind(value: Solution) -> float:
    """The greatest error of the quadrotor from rest, when `paths` plans the wind against its controller."""
    problem = value.problem

    def steered(x, u, d, t):
        return problem.system.velocity(x, value.control(x, jnp.clip(-t, 0, problem.horizon)), d)

    loop = sc.System(steered, disturbance=problem.system.disturbance, minimiser="disturbance")
    windy = sc.Problem(loop, target=problem.target, window=problem.window, horizon=problem.horizon)
    return -sc.solve(windy, method="paths", steps=50)([[0] * 10])[0]


def signs_unlike_a_grid(value: Solution, nodes: int = 41) -> tuple[float, str]:
    grid, words = reference(value.problem, (nodes,) * 4)
    states = fresh(value.problem, 20_000)
    return 100 * np.mean((value(states) > 0) != (grid(states) > 0)), words


def rows() -> list[Row]:
    found = [row for count in MOST_ERROR for mixed in (False, True) for row in copies_rows(count, mixed)]
    quadrotor, first = trained(tracking_quadrotor(), "the quadrotor")
    duel, second = trained(attacker_and_defender(), "the attacker and defender")
    unlike, grid = signs_unlike_a_grid(duel)
    held = Row(
        "network, the 10-D quadrotor's error in the worst wind",
        worst_wind(quadrotor),
        "its budget",
        1,
        1,
        "m",
    )
    signs = Row(f"network, attacker and defender: signs unlike {grid}", unlike, "its budget", 3, 1, "%")
    return [*found, *details(held, signs), first, second]
