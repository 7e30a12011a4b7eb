"""Checks of solutions against closed forms that compile too long for the test suite.

python -m pytest benchmarks/solution_checks.py
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import swarmcert as sc
from tests.solver import test_solutions
from tests.solver.test_solutions import LINE, WALKER, on_line

cart = test_solutions.cart


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SWARMCERT_CACHE", str(tmp_path / "cache"))


def test_whoever_commits_first_loses_a_game_of_matching():
    """The disturbance wants x to end at 0 and the control does not. Neither input enters affinely."""
    unit = sc.Box(-np.pi / 2, np.pi / 2)
    system = sc.System(
        lambda x, u, d: jnp.sin(u) + jnp.sin(d), control=unit, disturbance=unit, minimiser="disturbance"
    )
    problem = sc.Problem(system, target=sc.Ball(0, 0.25), window=sc.Box(-2, 2), horizon=1.0, kind="set")
    starts = np.array([[0.0], [0.5], [-1.5]])
    value = sc.solve(problem, method="paths")
    lower, upper = value.bracket(starts)
    assert jax.jit(value)(starts[1]) == pytest.approx(0.25, abs=0.02)
    np.testing.assert_allclose(lower, abs(starts[:, 0]) - 0.25, atol=0.02)
    np.testing.assert_allclose(upper, [0.75, 0.75, 1.25], atol=0.02)


def test_a_game_of_point_masses_matches_its_closed_form_and_makes_no_verdict_by_itself():
    evader, pursuer = (sc.PointMass(speed=50, acceleration=thrust) for thrust in (1, 3))
    game = sc.Game(evader=evader, pursuer=pursuer, capture_radius=0.5, horizon=1)
    value, at_rest = sc.solve(game, method="paths"), [[3, 0, 0, 0, 0], [1, 1, 0, 0, 0]]
    # The pursuer copies the evader, and spends its surplus on closing.
    assert value(at_rest) == pytest.approx([1.5, 2**0.5 - 1.5], abs=0.02)
    result = sc.certify(
        value,
        [[-3, 0, 0, 0, 0, 0], [-2.4, 0, 0, 0, 0, 0], [-1, 0, 0, 0, 0, 0]],
        np.zeros((1, 6)),
        proved_only=False,
    )
    assert result.verdict.tolist() == [sc.Verdict.SAFE, sc.Verdict.SAFE, sc.Verdict.UNSAFE]
    assert "value" not in result.basis[:2]


def test_the_filter_inside_jit_lets_a_reckless_driver_close_but_not_past(cart):
    def drive(state, _):
        control = cart.filter(state, jnp.ones(1), time_step=0.02, buffer=0.1)
        return state + 0.02 * jnp.array([state[1], control[0] + 0.2]), (state[0], control[0])

    places, controls = jax.lax.scan(drive, jnp.array([-2.0, 0.0]), length=300)[1]
    assert 0.8 < places.max() < 1 and (controls[:60] == 1).all()
    assert jax.grad(cart)(jnp.array([-1.0, 1.0])) == pytest.approx(np.array([-1, -1.25]), abs=0.06)
    assert np.isnan(jax.jit(cart)(jnp.array([9.0, 0.0])))


def test_a_plot_draws_the_zero_level_where_it_is(cart):
    x, v = cart.plot().axes[0].collections[1].get_paths()[0].vertices.T
    np.testing.assert_allclose(x, 1 - v.clip(0) ** 2 / 1.6, atol=0.08)


def test_hj_reachabilitys_own_kinds_of_set_and_dynamics_are_accepted():
    hj = pytest.importorskip("hj_reachability")

    class Lopsided(hj.sets.BoundedSet):
        bounding_box = hj.sets.Box(-jnp.ones(1), 2 * jnp.ones(1))

        def extreme_point(self, direction):
            return jnp.where(direction < 0, -1.0, 2.0)

    class Cubic(hj.Dynamics):
        partial_max_magnitudes = None

        def optimal_control_and_disturbance(self, state, time, slope):
            return self.control_space.extreme_point(-slope), jnp.zeros(1)

        def __call__(self, state, control, disturbance, time):
            return control**3 / 4

    dynamics = Cubic("min", "max", Lopsided(), hj.sets.Box(jnp.zeros(1), jnp.zeros(1)))
    value = sc.solve(sc.Problem(dynamics, target=sc.Ball(0, 1), window=LINE, horizon=1.0))
    assert value([[-3.5], [3.0]]) == pytest.approx([0.5, 1.75], abs=0.02)


@pytest.mark.parametrize("steps", [None, 1])
def test_the_margin_holds_at_short_horizons_and_with_few_steps(steps):
    problem = sc.Problem(
        WALKER, target=sc.Box([-0.5] * 2, [0.5] * 2), window=sc.Box([-3] * 2, [3] * 2), horizon=10
    )
    value, random = sc.solve(problem, nodes=41, steps=steps), np.random.default_rng(0)
    states, horizons = random.uniform(-3, 3, (20_000, 2)), random.uniform(0, 3, 20_000)
    truth, found = np.hypot(*(abs(states) - 0.5).clip(0).T) - horizons, value(states, horizons)
    assert abs(found[(found > 0) != (truth > 0)]).max() < value.margin < (5 if steps else 0.6)


def test_an_unstable_system_keeps_the_states_that_it_can_hold():
    """x' = 3x + u can stay within 1/3 of zero for ever, and from anywhere else it runs away."""
    problem = on_line(
        lambda x, u, d: 3 * x + u, "disturbance", target=~sc.Ball(0, 0.6), window=sc.Box(-1, 1), horizon=10.0
    )
    value = sc.solve(problem, nodes=201)
    assert value([[0.0], [0.3], [0.37]]) == pytest.approx([0.6, 0.3, -0.4], abs=0.03) and value.margin < 0.45


def test_a_thin_wall_is_warned_of_and_neither_jumped_nor_steered_into():
    wall = sc.Box([-0.06, -3], [0.06, 3])
    problem = sc.Problem(
        WALKER, target=sc.Ball([2, 0], 0.5), avoid=wall, window=sc.Box([-4] * 2, [4] * 2), horizon=9
    )
    with pytest.warns(UserWarning, match="set to avoid has a part or a gap under two cells"):
        value = sc.solve(problem, nodes=81)
    assert value.time_to_reach([-2, 0]) == pytest.approx(2 * np.hypot(1.94, 3) - 0.38, rel=0.1)
    path = [np.array([-2.0, 1.0])]
    for _ in range(400):
        path.append(path[-1] + 0.02 * value.control(path[-1], 0.5)[0])
    assert wall(path).min() > 0 > problem.target(path).min()


def test_paths_searches_a_set_that_is_known_by_its_extreme_points():
    """Its speeds fill a diamond, so it ends at the point of a diamond that is nearest the target."""

    class Diamond:
        ndim = 2

        def extreme_point(self, direction):
            return jnp.sign(direction) * (jnp.arange(2) == abs(direction).argmax())

    system = sc.System(lambda x, u, d: u, control=Diamond(), minimiser="control")
    problem = sc.Problem(system, target=sc.Ball([0, 0], 0.5), window=sc.Box([-3] * 2, [3] * 2), horizon=1.0)
    path = sc.solve(problem, method="paths").rollout([[2, 2], [3, 0], [-2, 1.5]])
    assert path.value == pytest.approx([4.5**0.5 - 0.5, 1.5, 1.25 * 2**0.5 - 0.5], abs=0.01)
    assert abs(path.controls).sum(axis=2).max() <= 1 + 1e-5


def test_paths_goes_round_an_obstacle_in_nearly_the_least_time():
    shapes = {"target": sc.Ball([2, 0], 0.3), "avoid": sc.Ball([0, 0], 1)}
    problem = sc.Problem(WALKER, **shapes, window=sc.Box([-3] * 2, [3] * 2), horizon=5.0)
    # Two tangents and an arc, less the target's radius.
    shortest = 2 * 3**0.5 + np.pi / 3 - 0.3
    early, late = sc.solve(problem, method="paths")([[-2, 0]] * 2, [shortest - 0.01, 1.05 * shortest])
    assert early > 0 >= late
