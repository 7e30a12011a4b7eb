"""`network` at a tiny effort, on a game with a closed form: a runner twice as fast as the wind."""

import jax
import numpy as np
import pytest

import swarmcert as sc
from swarmcert.solver import Solution

RUNNER = sc.System(
    lambda x, u, d: u + d, control=sc.Ball([0, 0], 2), disturbance=sc.Ball([0, 0], 1), minimiser="control"
)
PROBLEM = sc.Problem(RUNNER, target=sc.Ball([0, 0], 1), window=sc.Box([-3, -3], [3, 3]), horizon=1.0)
OPTIONS = {"method": "network", "effort": 0.05, "steps": 8, "failure": 0.1, "progress": False}
STATES = np.random.default_rng(0).uniform(-3, 3, (2000, 2))
DISTANCE = np.linalg.norm(STATES, axis=1)


@pytest.fixture(scope="module")
def value():
    return sc.solve(PROBLEM, **OPTIONS)


def test_it_learns_the_value_at_every_horizon(value):
    horizons, outside = np.linspace(0, 1, len(STATES)), DISTANCE > 1.2
    assert abs(value(STATES, horizons) - (DISTANCE - 1 - horizons))[outside].mean() < 0.05
    assert value(STATES, 0.0) == pytest.approx(DISTANCE - 1, abs=1e-5)
    assert jax.jit(value)(STATES[0]) == pytest.approx(value(STATES[0])[0], abs=1e-5)
    with pytest.warns(UserWarning, match="outside the window"):
        value([[4.0, 0]])


def test_its_promise_holds_against_a_wind_that_blows_straight_outward(value):
    states = STATES[value(STATES) < -value.margin]
    arrived = np.zeros(len(states), bool)
    for left in np.linspace(1, 0, 8, endpoint=False):
        wind = states / np.linalg.norm(states, axis=1, keepdims=True)
        states = states + (value.control(states, left) + wind) / 8
        arrived |= np.linalg.norm(states, axis=1) <= 1
    assert arrived.mean() >= 0.9 and len(states) > 0.9 * np.sum(DISTANCE < 2)


def test_it_is_cached_and_saved(value, tmp_path):
    again = sc.solve(PROBLEM, **OPTIONS)
    assert again.from_cache and np.array_equal(again(STATES), value(STATES))
    value.save(tmp_path / "runner.npz")
    assert np.array_equal(
        Solution.load(tmp_path / "runner.npz", PROBLEM).control(STATES), value.control(STATES)
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [({"nodes": 9}, "no grid"), ({"steps": 5000}, "1,000 steps"), ({"failure": 0}, "failure")],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(sc.InputError, match=message):
        sc.solve(PROBLEM, **OPTIONS | options)
