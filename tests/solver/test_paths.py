"""`paths` against closed forms. Compiling is most of the time, so the tests share a few small problems."""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import binom

import swarmcert as sc
from swarmcert.solver import Solution
from swarmcert.solver.flow import lowest_share
from swarmcert.solver.learning.learned import calibrated_margin
from swarmcert.solver.paths.scalars import by_entries, taken_apart
from swarmcert.studies.many_dimensions import replay

STATES = np.random.default_rng(0).uniform(-2, 2, (40, 5))
DISTANCE = np.linalg.norm(STATES, axis=1)


def walker(size=5, **changes):
    """It moves at unit speed in any direction, toward a ball."""
    system = sc.System(lambda x, u, d: u, control=sc.Ball([0] * size, 1), minimiser="control")
    terms = {"target": sc.Ball([0] * size, 1.5), "window": sc.Box([-2] * size, [2] * size), "horizon": 1.0}
    return sc.Problem(system, **terms | changes)


@pytest.fixture(scope="module")
def value():
    return sc.solve(walker())


def test_five_dimensions_get_a_witnessed_value_at_a_horizon_for_each_state(value):
    horizons = np.linspace(0, 1, len(STATES))
    truth, (lower, upper) = (DISTANCE - horizons).clip(0) - 1.5, value.bracket(STATES, horizons)
    assert np.isneginf(lower).all() and (upper > truth - 1e-5).all() and (upper < truth + 0.01).all()
    assert value(STATES[3], horizons[3]) == pytest.approx(upper[3], abs=1e-6)
    assert value(np.zeros((0, 5))).shape == (0,)
    outward = STATES / DISTANCE[:, None]
    np.testing.assert_allclose(value.gradient(STATES), outward, atol=0.02)
    assert ((value.control(STATES) * outward).sum(axis=1) < -0.98).all()
    times = np.where(DISTANCE > 2.5, np.inf, DISTANCE - 1.5).clip(0)
    np.testing.assert_allclose(value.time_to_reach(STATES), times, atol=0.01)


def test_scipy_replays_each_witness(value):
    path = value.rollout(STATES)
    assert path.states.shape == (40, len(path.times), 5) and path.disturbances.shape[1:] == (
        len(path.times) - 1,
        0,
    )
    assert np.linalg.norm(path.controls, axis=2).max() <= 1 + 1e-6
    np.testing.assert_allclose(replay(value.problem, path), value(STATES), atol=1e-4)


def test_a_fit_keeps_its_promise_and_is_cached_and_saved(value, tmp_path, monkeypatch):
    monkeypatch.setenv("SWARMCERT_CACHE", str(tmp_path / "cache"))
    options = {"failure": 0.05, "effort": 0.01, "progress": False}
    fitted, fresh = value.fit(**options), np.random.default_rng(5).uniform(-2, 2, (20_000, 5))
    claimed, truth = fitted(fresh) < -fitted.margin, np.linalg.norm(fresh, axis=1) <= 2.5
    assert (~truth[claimed]).mean() <= 0.05 and claimed[truth].mean() > 0.9
    assert value.fit(**options).from_cache and not fitted.from_cache
    fitted.save(tmp_path / "fit.npz")
    loaded = Solution.load(tmp_path / "fit.npz", walker())
    assert np.array_equal(loaded(STATES), fitted(STATES)) and loaded.margin == pytest.approx(fitted.margin)
    np.testing.assert_allclose(jax.grad(fitted)(STATES[0]), fitted.gradient(STATES[0])[0], atol=1e-5)
    with pytest.raises(sc.InputError, match="only the problem's horizon"):
        fitted(STATES, 0.5)


def test_a_network_saved_by_the_first_release_still_answers():
    """It was fitted to the walker, with layers of 16 units."""
    fitted = Solution.load(Path(__file__).parent / "data" / "walker-fit-v1.npz", walker())
    np.testing.assert_allclose(fitted(STATES), DISTANCE - 2.5, atol=0.05)
    assert (fitted.failure, fitted.confidence) == pytest.approx((0.05, 0.99))


def test_a_function_taken_entry_by_entry_is_the_same_function():
    matrix = np.arange(12.0).reshape(3, 4) / 10

    def function(x, t):
        outer = (x[:2, None] * x[None, 1:]).T
        turned = jnp.stack([jnp.sin(30 * x[0] + t), jnp.cos(x[1]), jax.nn.relu(x[2])])
        parts = matrix @ x, outer.max(axis=0), (outer @ x[::2]).at[1].set(2.0), turned, jnp.cumsum(x[::-1])
        return jnp.concatenate([*parts, jnp.where(x > 0, x, 1).sum()[None], outer.reshape(-1)[1:4]])

    rewritten = by_entries(jax.make_jaxpr(function)(np.zeros(4), 0.0))

    def both(x):
        forms = function, lambda x, t: jnp.stack(rewritten(taken_apart(x), t).parts)
        return [jnp.stack(jax.jvp(lambda x, form=form: form(x, 0.5), (x,), (x / 30,))) for form in forms]

    np.testing.assert_allclose(*jax.jit(jax.vmap(both))(STATES[:, :4]), atol=5e-5)


def test_one_look_finds_the_closest_pass_by_a_ball():
    def share(closest):
        return lowest_share(lambda share: jnp.hypot(3 * (share - closest), 0.4) - 1, 1, rounded=True)

    closest = np.linspace(0.02, 0.98, 9)
    np.testing.assert_allclose(jax.jit(jax.vmap(share))(closest), closest, atol=1e-4)


def test_calibration_breaks_its_promise_no_more_often_than_it_says():
    """A claim c, uniform in (0, 1), is wrong with the chance (1 - c)⁴: (1 - m)⁴ / 5 of those beyond m are."""
    random, rates = np.random.default_rng(0), []
    for _ in range(300):
        claims = random.random(1000)
        margin = calibrated_margin(claims, random.random(1000) < (1 - claims) ** 4, 0.02, 0.9)
        rates.append((1 - min(margin, 1)) ** 4 / 5)
    assert np.sum(np.array(rates) > 0.02) <= binom.ppf(0.99, 300, 0.1) and np.median(rates) > 0.008
    assert calibrated_margin(np.ones(10), np.zeros(10, bool), 0.02, 0.9) == np.inf


def test_a_thin_wall_and_a_thin_target_are_not_jumped():
    dart = sc.System(lambda x, u, d: [100.0], minimiser="control")
    shapes = {"target": sc.Ball(3.21, 0.001), "avoid": sc.Ball(1.37, 0.001)}
    value = sc.solve(sc.Problem(dart, **shapes, window=sc.Box(-5, 5), horizon=1.0), method="paths")
    assert value([[0.0], [2.0]]) == pytest.approx([0.001, -0.001], abs=1e-4)
    assert jax.jit(jax.vmap(value))(jnp.array([[4.0]])) == pytest.approx([0.789], abs=1e-4)


def test_a_near_wall_does_not_hide_a_thin_one_in_a_function():
    """The dart flies 5 cm from a side wall, through both sides of a ring that is 2 cm thick."""
    dart, ring = sc.System(lambda x, u, d: [20.0, 0.0], minimiser="control"), sc.Ball([0, 0], 0.1)
    walls = (ring - sc.Ball([0, 0], 0.08)) | sc.HalfSpace([0, 1], -0.05)
    terms = {"target": sc.Ball([8, 0], 0.5), "window": sc.Box([-10, -1], [10, 1]), "horizon": 1.0}
    value = sc.solve(sc.Problem(dart, avoid=lambda x: walls(x), **terms), method="paths")
    assert value(np.c_[np.linspace(-9, -8, 30), np.zeros(30)]) == pytest.approx(0.01, abs=2e-3)


def test_a_path_that_blows_up_gets_no_value_and_spares_the_rest():
    system = sc.System(lambda x, u, d: x**2, minimiser="control")
    problem = sc.Problem(system, target=sc.HalfSpace(1, 0), window=sc.Box(0, 0.6), horizon=1.0, kind="set")
    value = sc.solve(problem, method="paths", steps=100)
    assert value([0.5]) == pytest.approx(1.0, abs=1e-3)
    with pytest.warns(UserWarning, match=r"row 1: .*blow up.* 1 of 2 rows"):
        assert value([[0.5], [2.0]]) == pytest.approx([1.0, np.nan], abs=1e-3, nan_ok=True)
    with pytest.raises(sc.InputError, match=r"row 0: .*blow up"):
        value([[2.0]])


def test_over_a_thousand_dimensions_are_refused():
    with pytest.raises(sc.InputError, match="up to 1,000 dimensions"):
        sc.solve(walker(1001))
