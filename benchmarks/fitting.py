"""`fit` on the 9-D problem, and `paths` on it against hj_reachability with the third car far away."""

import time

import numpy as np

import swarmcert as sc
from benchmarks.measure import Row, details
from swarmcert.core.geometry import relative_states
from swarmcert.studies.many_dimensions import three_cars
from swarmcert.studies.reference import tabulated, weno_table
from tests.references import plain_system

FRESH = 130_000
"""About 100,000 are claimed, so the promised rate would show as 100 failures, give or take 10."""
FAILURE = 1e-3


def pair_row(value: sc.solver.Solution) -> Row:
    car = sc.Vehicle(speed=0.6, turn_rate=1.1)
    game = sc.Game(evader=car, pursuer=car, capture_radius=0.25, horizon=1)
    pair = plain_system(game, ((-1.6, -1.6), (1.6, 1.6)), minimiser="neither")
    poses = np.random.default_rng(0).uniform(-1, 1, (2, 1000, 4)) * [0.45, 0.45, 0, np.pi]
    states = np.hstack([*poses[..., [0, 1, 3]], np.tile([50.0, 50, 0], (1000, 1))])
    peer = tabulated(pair, weno_table(pair, (61, 61, 40)))(relative_states(*poses))
    ours, rough = (
        np.sqrt(np.mean((each(states) - peer) ** 2))
        for each in (value, sc.solve(value.problem, method="picard"))
    )
    return Row(
        "paths, 9-D with one car far away: rms gap to hj_reachability on the pair",
        ours,
        "picard",
        rough,
        rough / 0.01,
        "",
    )


def rows() -> list[Row]:
    start, value = time.perf_counter(), sc.solve(problem := three_cars())
    fitted = value.fit(failure=FAILURE, cache=False, progress=False)
    seconds = time.perf_counter() - start
    fresh = np.random.default_rng(99).uniform(problem.window.lower, problem.window.upper, (FRESH, 9))
    safe, claimed = value(fresh) > 0, fitted(fresh) > fitted.margin
    wrong = np.sum(claimed & ~safe)
    checks = details(
        Row("the same, safe states given up", 100 * (~claimed[safe]).mean(), "its budget", 7, 1, "%"),
        Row(
            f"the same, failures: {wrong} of {claimed.sum():,} fresh claims",
            100 * max(wrong, 1) / claimed.sum(),
            "its promise",
            100 * FAILURE,
            1,
            "%",
        ),
        pair_row(value),
    )
    return [Row("fit the 9-D problem, with compiling", seconds, "its budget", 180, 1), *checks]
