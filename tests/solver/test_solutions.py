"""What every solution offers, and the honesty of `march`'s margin, against closed forms."""

import numpy as np
import pytest

import swarmcert as sc
from swarmcert.solver import Solution

LINE, POINTS = sc.Box(-4, 4), np.linspace(-3.5, 3.5, 29)[:, None]
X = POINTS[:, 0]
WALKER = sc.System(lambda x, u, d: u, control=sc.Ball([0, 0], 1), minimiser="control")


def on_line(dynamics, minimiser="control", control=None, **terms):
    system = sc.System(dynamics, control=control or sc.Box(-1, 1), minimiser=minimiser)
    return sc.Problem(system, **{"target": sc.Ball(0, 1), "window": LINE, "horizon": 1.0} | terms)


@pytest.fixture(scope="module")
def cart():
    """It must not pass x = 1, and a push takes up to a fifth of its braking."""
    sets = {"control": sc.Box(-1, 1), "disturbance": sc.Box(-0.2, 0.2)}
    system = sc.System(lambda x, u, d: [x[1], u[0] + d[0]], **sets, minimiser="disturbance")
    problem = sc.Problem(system, target=sc.Box(1, np.inf), window=sc.Box([-3, -2], [2, 2]), horizon=20.0)
    return sc.solve(problem, nodes=81, until_stable=True)


def test_solving_stops_once_the_set_no_longer_changes(cart):
    assert 2 < cart.stable_at < 6
    assert cart([[-2, 1.0], [0, 1.6]]) == pytest.approx([3 - 1 / 1.6, -0.6], abs=0.05)


def test_a_rollout_brakes_against_the_worst_push(cart):
    path = cart.rollout([-1.0, 1.2], 2.0)
    assert path.states[0, :, 0].max() == pytest.approx(-1 + 1.2**2 / 1.6, abs=0.01)
    assert (path.controls[0, 0], path.disturbances[0, 0], path.value) == pytest.approx(
        (-1, 0.2, 1.1), abs=0.01
    )


def test_a_filtered_cart_stops_at_the_wall_and_is_changed_no_more_than_it_must_be(cart):
    """Full throttle is wanted throughout, with the worst push. It can stop while x + v² / 1.6 < 1."""
    states, step, eased = np.c_[np.linspace(-2.5, 0, 20), np.zeros(20)], 0.1, 0
    for _ in range(50):
        control = cart.filter(states, [[50.0]], time_step=step, buffer=0.1)[:, 0]
        (x, v), push = states.T, control + 0.2
        states = np.c_[x + v * step + push * step**2 / 2, v + push * step]
        room, between = 1 - states[:, 0] - states[:, 1].clip(0) ** 2 / 1.6, abs(control) < 0.99
        assert abs(control).max() <= 1 and room.min() > 0.05 and (room[between] < 0.15).all()
        eased += between.sum()
    assert eased > 100 and states[:, 0].min() > 0.8
    with pytest.warns(UserWarning, match="no time_step"):
        assert cart.filter([[-2.0, 0]], [[0.3]], buffer=0.1) == 0.3


def test_a_filter_leaves_an_input_that_does_not_matter_and_sees_a_wall_inside_the_step():
    system = sc.System(lambda x, u, d: u, control=sc.Box([-1, -1], [1, 1]), minimiser="disturbance")
    problem = sc.Problem(system, target=sc.Box(0, 0.4), window=sc.Box([-3, -3], [3, 3]), horizon=1.0)
    value = sc.solve(problem, nodes=61)

    into, through = value.filter([[-0.35, 0]] * 2, [[0.5, 0.7], [1.0, 0.7]], time_step=1.0, buffer=0.1)
    assert into == pytest.approx([0.25, 0.7], abs=0.01) and through[0] == pytest.approx(0.25, abs=0.01)


def test_the_bracket_holds_a_tracking_bound():
    """Against a drift of b, with an acceleration of a, the least error that can be held is b² / a."""
    sets = {"control": sc.Box(-8, 8), "disturbance": sc.Box(-0.35, 0.35)}
    system = sc.System(lambda x, u, d: [x[1] + d[0], u[0]], **sets, minimiser="disturbance")
    window = sc.Box([-0.2, -1.5], [0.2, 1.5])
    value = sc.solve(sc.Problem(system, target=lambda x: -abs(x[0]), window=window, horizon=3.0), nodes=41)
    lower, upper = value.bracket(value.grid.states().T)
    assert lower.max() < -(0.35**2) / 8 < upper.max() and value.margin < 0.1


def test_a_file_loads_only_for_its_own_problem(cart, tmp_path):
    cart.save(tmp_path / "cart.npz")
    assert np.array_equal(Solution.load(tmp_path / "cart.npz", cart.problem).values, cart.values)
    other = sc.Problem(
        cart.problem.system, target=sc.Box(1.1, np.inf), window=cart.problem.window, horizon=20.0
    )
    with pytest.raises(sc.InputError, match="different problem"):
        Solution.load(tmp_path / "cart.npz", other)


def test_the_cache_follows_what_a_function_reads_and_a_solution_does_not():
    speed = np.array([1.0])
    problem = on_line(lambda x, u, d: speed * u)
    first, again = sc.solve(problem), sc.solve(on_line(lambda x, u, d: np.array([1.0]) * u))
    speed[0] = 2
    changed = sc.solve(problem)
    assert again.from_cache and not changed.from_cache
    assert (first([3.0]), changed([3.0])) == pytest.approx((1, 0), abs=0.01)
    assert first.rollout([3.0]).states[0, -1] == pytest.approx(2, abs=0.01)


def test_dynamics_and_targets_move_with_time():
    """The speed falls from 2 to 0, which covers 1, while the target's middle goes from 0 to 1."""
    problem = on_line(lambda x, u, d, t: -2 * t * u, target=lambda x, t: abs(x[0] - 1 - t) - 0.5, kind="set")
    value = sc.solve(problem)
    assert value(POINTS) == pytest.approx((abs(X - 1) - 1).clip(0) - 0.5, abs=0.02)
    assert value(POINTS, 0.5) == pytest.approx((abs(X - 1) - 0.25).clip(0) - 0.5, abs=0.02)


def test_a_forward_set_of_a_system_that_is_not_affine():
    """x' lies in [2t, 2t + 1], so [-1, 1] becomes [0, 3]."""
    value = sc.solve(on_line(lambda x, u, d, t: 2 * t + u**2, kind="set", forward=True))
    assert value(POINTS) == pytest.approx((abs(X - 1.5) - 0.5).clip(0) - 1, abs=0.02)
    assert value.rollout([2.8]).states[0, [0, -1], 0] == pytest.approx([0.8, 2.8], abs=0.02)
