"""The paper's 45-dimensional game: 14 pursuers and one evader, each with (x, y, heading).

No grid holds it, but its value is bracketed. The best `escape` manoeuvre is a proved lower bound,
and the least pairwise value is an upper bound, since more pursuers can only hurt.
"""

from __future__ import annotations

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr

from swarmcert.certification import certify
from swarmcert.core.arrays import Array
from swarmcert.games import Box, Game, Problem, System
from swarmcert.solver import PicardResult, solve
from swarmcert.solver.hj_gauss.pursuit import relative_velocity
from swarmcert.solver.options import ProblemMethod
from swarmcert.studies.results import StudyResult
from swarmcert.studies.vehicles import papers_picard
from swarmcert.vehicles import Vehicle

PURSUERS = 14
RADIUS = 1.5
SPEEDS = {"evader faster": (2.0, 1.0), "equal": (1.0, 1.0), "pursuers faster": (1.0, 2.0)}
"""Of the evader and of the pursuers."""
_REPORTED_RESIDUALS = (0.0002, 0.0003, 0.0006)
_SEARCHED = 256
"""The states that `paths` gets: with fourteen opponents, it takes a tenth of a second for each."""
_TURN, _TURNS = Box(-1, 1), Box([-1] * PURSUERS, [1] * PURSUERS)


def _game(regime: str) -> Game:
    evader, pursuer = (Vehicle(speed=speed, turn_rate=1.0) for speed in SPEEDS[regime])
    return Game(evader=evader, pursuer=pursuer, capture_radius=RADIUS, horizon=1.0)


def _cost(state: jax.Array) -> jax.Array:
    """The evader comes last."""
    squares = (state[0:-3:3] - state[-3]) ** 2 + (state[1:-3:3] - state[-2]) ** 2
    return jnp.sqrt(squares.min()) - RADIUS


@cache
def _problem(regime: str) -> Problem:
    speeds = np.repeat(SPEEDS[regime][::-1], [PURSUERS, 1])

    def dynamics(state: jax.Array, evader: jax.Array, pursuers: jax.Array) -> jax.Array:
        heading, turn_rate = state[2::3], jnp.concatenate([pursuers, evader])
        return jnp.stack([speeds * jnp.cos(heading), speeds * jnp.sin(heading), turn_rate], axis=1).ravel()

    system = System(dynamics, control=_TURN, disturbance=_TURNS, minimiser="disturbance")
    corner = np.tile([2 * _game(regime).reach] * 2 + [np.pi], PURSUERS + 1)
    return Problem(system, target=_cost, window=Box(-corner, corner), horizon=1.0)


def estimate(regime: str, states: Array, seed: int) -> PicardResult:
    return papers_picard(_problem(regime), samples=20_000, seed=seed).estimate(states, warn=False)


def scattered_states(count: int) -> Array:
    """The paper's: uniform on ±100, where almost no pursuer is near the evader."""
    return np.random.default_rng(0).uniform(-100, 100, (count, 3 * (PURSUERS + 1)))


def _close_states(count: int, reach: float) -> Array:
    """The evader at the origin, and pursuers spread evenly from its capture disc to twice their reach."""
    random = np.random.default_rng(0)
    poses = random.uniform(-np.pi, np.pi, (count, PURSUERS + 1, 3))
    place = np.sqrt(random.uniform(RADIUS**2, (2 * reach) ** 2, poses.shape[:2])) * np.exp(1j * poses[..., 0])
    place[:, -1] = 0
    poses[..., 0], poses[..., 1] = place.real, place.imag
    return poses.reshape(count, -1)


def _nearest(states: Array) -> Array:
    poses = states.reshape(len(states), -1, 3)
    return np.linalg.norm(poses[:, :-1, :2] - poses[:, -1:, :2], axis=2).min(axis=1)


def _bracket(game: Game, states: Array) -> tuple[Array, Array]:
    value = solve(game)
    poses = np.insert(states.reshape(len(states), -1, 3), 2, 0.0, axis=2)
    results = [certify(value, one[-1:], one[:-1], tighten=True) for one in poses]
    upper = np.array([result.value[0] for result in results]) + value.unsafe_margin
    return np.array([result.bound[0] for result in results]), np.minimum(upper, _nearest(states) - RADIUS)


def _judged(values: Array, lower: Array, upper: Array, prefix: str = "") -> dict[str, float]:
    """How far values lie outside the bounds, and how many have the sign that those rule out."""
    outside = np.maximum(values - upper, lower - values).clip(0)
    return {
        f"{prefix}mean_outside": outside.mean(),
        f"{prefix}worst_outside": outside.max(),
        f"{prefix}unsafe": np.sum(upper < 0),
        f"{prefix}unsafe_but_positive": np.sum((upper < 0) & (values > 0)),
        f"{prefix}safe": np.sum(lower > 0),
        f"{prefix}safe_but_negative": np.sum((lower > 0) & (values <= 0)),
    }


def fifteen_rockets(*, seed: int = 0, states: int = 1024) -> StudyResult:
    """`picard` on `states` states near capture and on the paper's, and `paths` on some of the first."""
    rows, fields, scattered = [], [], scattered_states(states)
    for regime, reported in zip(SPEEDS, _REPORTED_RESIDUALS, strict=True):
        game = _game(regime)
        close = _close_states(states, game.reach)
        result, (lower, upper) = estimate(regime, close, seed), _bracket(game, close)
        searched, some = np.full(states, np.nan), slice(_SEARCHED)
        searched[some] = solve(_problem(regime), seed=seed)(close[some])
        fields.append([lower, upper, result.value, searched])
        rows.append(
            {
                "speeds": regime,
                "paper_residual": reported,
                "scattered_residual": estimate(regime, scattered, seed).residuals[-1],
                "scattered_in_reach": np.mean(_nearest(scattered) <= game.reach),
                "close_residual": result.residuals[-1],
                "bracket_width": np.mean(upper - lower),
                **_judged(result.value, lower, upper),
                **_judged(searched[some], lower[some], upper[some], "paths_"),
            }
        )
    named = zip(("lower", "upper", "picard", "paths"), np.swapaxes(fields, 0, 1), strict=True)
    variables = {name: (("speeds", "state"), field) for name, field in named}
    return StudyResult("fifteen_rockets", pd.DataFrame(rows), xr.Dataset(variables, {"speeds": list(SPEEDS)}))


def three_rockets(*, seed: int = 0, states: int = 256) -> StudyResult:
    """Each method on three pursuers as fast as the evader, seen from it, at `states` states near capture."""
    game, steering = _game("equal"), Box([-1] * 3, [1] * 3)

    def dynamics(state: jax.Array, evader: jax.Array, pursuers: jax.Array) -> jax.Array:
        inputs = jnp.r_[1, evader], jnp.c_[jnp.ones(3), pursuers]
        return jax.vmap(relative_velocity, (0, None, 0))(state.reshape(3, 3), *inputs).ravel()

    corner = np.tile([game.reach, game.reach, np.pi], 3)
    problem = Problem(
        System(dynamics, control=_TURN, disturbance=steering, minimiser="disturbance"),
        target=lambda state: _cost(jnp.r_[state, 0, 0, 0]),
        window=Box(-corner, corner),
        periodic=[2, 5, 8],
        horizon=game.horizon,
    )
    poses = _close_states(states, game.reach / 2)[:, :9]
    lower, upper = _bracket(game, np.hstack([poses, np.zeros((states, 3))]))
    methods: tuple[ProblemMethod, ...] = "picard", "paths", "network"
    found = {method: solve(problem, method=method, seed=seed)(poses) for method in methods}
    rows = [{"method": method, **_judged(values, lower, upper)} for method, values in found.items()]
    variables = {name: ("state", one) for name, one in (found | {"lower": lower, "upper": upper}).items()}
    notes = {"bounds": f"{np.mean(upper - lower):.3f} apart on average"}
    return StudyResult("three_rockets", pd.DataFrame(rows), xr.Dataset(variables, attrs=notes))
