"""`paths` on the four standard problems and on the two reference games, beside `picard` and hj_reachability.

The games' errors are measured as in benchmarks/solver.py.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

import swarmcert as sc
from benchmarks.measure import Row, details, median_time
from benchmarks.solver import WINDOWS, bracket, try_peer
from swarmcert.studies.many_dimensions import STANDARD, publisher, publisher_value, replay
from swarmcert.studies.results import relative_error
from tests.references import GAMES, Bracket, plain_system

STATES = 1000


def count_row(work: str, count: int) -> Row:
    return Row(work, count, "its budget", 0, 1, "")


def publisher_rows() -> list[Row]:
    states = np.random.default_rng(0).uniform(-1, 1, (STATES, 400))
    few, many = states[:, :40], states[:250]
    truth, value, wide = publisher_value(few), sc.solve(publisher()), sc.solve(publisher(400))
    others = [
        sc.solve(publisher(), **options)
        for options in ({"effort": 0.25}, {"effort": 4}, {"method": "picard"})
    ]
    with ThreadPoolExecutor(2) as pool:
        wide_error = pool.submit(lambda: relative_error(wide(many), publisher_value(many)))
        error, low, high, rough = pool.map(lambda each: relative_error(each(few), truth), (value, *others))
    seconds, slower = (
        median_time(partial(each, at), 2) / len(at) for each, at in ((value, few), (wide, many))
    )
    return [
        Row("paths, a state of the 40-D problem", seconds, "its budget", 1e-3, 1),
        Row("the same, relative L² error", error, "picard", rough, rough / 0.002, ""),
        Row("the same", error, "a quarter of the effort", low, 1, ""),
        Row("the same, at four times the effort", high, "the default effort", error, 1, ""),
        Row(
            f"paths, a state at 400-D, error {wide_error.result():.2g}",
            slower,
            "15 states at 40-D",
            15 * seconds,
            1,
        ),
    ]


def standard_rows(name: str) -> list[Row]:
    problem = STANDARD[name][0]()
    states = np.random.default_rng(0).uniform(
        problem.window.lower, problem.window.upper, (STATES, problem.dimension)
    )
    path, side = sc.solve(problem).rollout(states), problem.system.control_maximises
    longer, won = sc.solve(problem, effort=10)(states) > 0, (path.value > 0) == side
    ours, rough = (
        np.sum((each > 0) != longer) for each in (path.value, sc.solve(problem, method="picard")(states))
    )
    work = f"paths, {problem.dimension}-D: of {STATES:,} signs, those that differ at ten times the effort"
    return [
        # Under 0.5% is four at most.
        Row(work, ours, "picard", rough, rough / (math.ceil(0.005 * STATES) - 1), ""),
        count_row(
            f"the same, of {won.sum()} witnesses, those that fail in SciPy's replay",
            np.sum(won & ((replay(problem, path) > 0) != side)),
        ),
    ]


def game_errors(name: str) -> tuple[Bracket, float, float, int]:
    """The reference, the errors of the bracket's lower end and of `picard`, and its positive lost states."""
    game, whole = GAMES[name], bracket(name)
    truth = Bracket(*(part[abs(whole.upper) < game.capture_radius / 2][:STATES] for part in whole))
    problem = plain_system(game, WINDOWS[name])
    lower = sc.solve(problem, method="paths").bracket(truth.states)[0]
    ours, rough = (
        truth.error(each, game.capture_radius)
        for each in (lower, sc.solve(problem, method="picard")(truth.states))
    )
    return truth, max(ours, 1e-6), rough, np.sum((lower > 0) & (truth.upper < 0))


def game_rows(name: str, most: float, truth: Bracket, error: float, rough: float, wrong: int) -> list[Row]:
    peer = try_peer(name, truth, "very_high", 0.32)
    title = name.capitalize() if name == "dubins" else name
    work = f"paths, worst error at {len(truth.states):,} states near the {title} game's boundary"
    return [
        Row(work, error, "picard", rough, rough / most, "radii"),
        Row("the same", error, f"{peer}, in {peer.seconds:.2g} s", peer.error, peer.error / most, "radii"),
        count_row("the same, lost states at which it is positive", wrong),
    ]


def rows() -> list[Row]:
    # Side by side, since these are not timed, and compiling uses one core.
    with ThreadPoolExecutor(2) as pool:
        games = pool.map(game_errors, ("dubins", "falcon"))
        problems = pool.map(standard_rows, ("quadrotor", "rocket_landing", "three_cars"))
    dubins, falcon = games
    speed, error, *finer = publisher_rows()
    finer += [row for some in problems for row in some]
    return [
        speed,
        error,
        *details(*finer, *game_rows("dubins", 0.03, *dubins), *game_rows("falcon", 0.25, *falcon)),
    ]
