"""Algorithm 1 against the one family of equations that it solves exactly, and against its own definition."""

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.tree_util import Partial
from scipy.special import softmax

import swarmcert as sc
from swarmcert.solver import CollapseWarning, error_budget, picard

DELTA = 0.5


def scaled_square(scale, state, costate):
    return scale * (costate @ costate) / 2


def bowl(state):
    return state @ state / 2


def estimate(states, scale=1.0, horizon=1.0, samples=4096, **options):
    return picard(Partial(scaled_square, float(scale)), bowl, states, horizon, DELTA, samples, **options)


def exact(states, scale=1.0, horizon=1.0):
    """The value and gradient for H = scale |p|² / 2. At scale 0 it is the heat equation."""
    spread = np.log1p(scale * horizon) / scale if scale else horizon
    gradient = states / (1 + scale * horizon)
    return (states * gradient).sum(axis=1) / 2 + states.shape[1] * DELTA / 2 * spread, gradient


def scattered(dimension, width=1.0):
    return np.random.default_rng(dimension).uniform(-width, width, (16, dimension))


@pytest.mark.parametrize(
    ("dimension", "horizon", "tilt"), [(1, 1.0, False), (3, 1.0, False), (45, 0.25, True)]
)
def test_the_quadratic_case_matches_its_closed_form(dimension, horizon, tilt):
    states = scattered(dimension)
    result = estimate(states, horizon=horizon, tilt=tilt)
    value, gradient = exact(states, horizon=horizon)
    assert result.exact
    assert np.linalg.norm(result.value - value) < 0.02 * np.linalg.norm(value)
    assert np.linalg.norm(result.gradient - gradient) < 0.1 * np.linalg.norm(gradient)
    assert (abs(result.value - value) < 5 * result.standard_error).all()


def test_the_error_falls_as_the_root_of_the_samples():
    states = scattered(3)

    def errors(samples):
        results = [estimate(states, samples=samples, seed=seed) for seed in range(60)]
        found = [result.value for result in results], [result.gradient for result in results]
        return np.array(
            [np.mean((one - true) ** 2) ** 0.5 for one, true in zip(found, exact(states), strict=True)]
        )

    assert np.log(errors(4096) / errors(64)) / np.log(64) == pytest.approx([-0.5, -0.5], abs=0.07)


def test_tilting_rescues_collapsed_weights():
    states = scattered(45, width=4.0)
    with pytest.warns(CollapseWarning, match=r"collapsed at \d+ of 16 states.*tilt=True"):
        plain = estimate(states, horizon=0.25)
    tilted = estimate(states, horizon=0.25, tilt=True)
    value, _ = exact(states, horizon=0.25)
    assert tilted.ess.min() > 100 * plain.ess.max()
    assert abs(tilted.value - value).max() < 0.05 < 1 < abs(plain.value - value).min()
    assert error_budget(plain).sampling.status == "unavailable"


@given(st.sampled_from([0.0, 1e-12, -1e-12, 1e-6, -1e-6, 1e-3, -1e-3]) | st.floats(-0.2, 1.0))
def test_the_estimate_is_stable_through_a_coefficient_of_zero_and_below(scale):
    states = scattered(3)
    result, (value, gradient) = estimate(states, scale), exact(states, scale)
    assert result.coefficient == pytest.approx(scale / DELTA, rel=1e-4, abs=1e-6)
    assert result.value == pytest.approx(value, abs=0.08)
    assert result.gradient == pytest.approx(gradient, abs=0.15)


def test_a_zero_gradient_gives_no_nan():
    result = estimate(np.zeros((16, 3)))
    assert result.value == pytest.approx(3 * DELTA / 2 * np.log(2), abs=0.02)
    assert result.gradient == pytest.approx(0, abs=1e-5)
    # A game's c is 0 / 0 there, and this cost is flat over all of the draws as well.
    flat = picard(lambda x, p: jnp.linalg.norm(p), lambda x: jnp.maximum(x[0], 50.0), np.zeros((1, 2)))
    assert (flat.value.tolist(), flat.gradient.tolist(), flat.ess.tolist()) == ([50], [[0, 0]], [4096])


@pytest.mark.parametrize("fresh", [False, True])
def test_iterates_and_residuals_are_those_of_the_algorithm_by_quadrature(fresh):
    states, offsets = np.array([[0.5], [1.0], [2.0], [-1.5]]), np.linspace(-8, 8, 4001)
    costs, prior = (states + DELTA**0.5 * offsets) ** 2 / 2, np.log(softmax(-(offsets**2) / 2))
    values, gradient = [states**2 / 2], states
    for _ in range(3):
        c = 2 * (0.2 * abs(gradient)) / (DELTA * gradient**2)
        values.append(-np.log(np.exp(prior - c * costs).sum(axis=1, keepdims=True)) / c)
        gradient = -softmax(prior - c * costs, axis=1) @ offsets[:, None] / (DELTA**0.5 * c)
    steps = np.diff(values, axis=0)

    result = picard(lambda x, p: 0.2 * abs(p[0]), bowl, states, 1.0, DELTA, 2**18, iterations=3, fresh=fresh)
    assert not result.exact
    assert result.value == pytest.approx(values[-1].ravel(), abs=0.003)
    assert result.gradient == pytest.approx(gradient, abs=0.01)
    assert result.changes == pytest.approx(abs(steps).max(axis=(1, 2)), abs=0.004)
    sizes = np.linalg.norm(values[:-1], axis=(1, 2))
    assert result.residuals == pytest.approx(np.linalg.norm(steps, axis=(1, 2)) / sizes, abs=0.003)


def test_a_result_depends_on_the_seed_and_not_on_the_other_states():
    states = np.random.default_rng(0).uniform(-1, 1, (1100, 3))
    together = estimate(states).value[-16:]
    assert estimate(states[-16:]).value == pytest.approx(together, abs=1e-5)
    assert abs(estimate(states[-16:], seed=1).value - together).max() > 1e-4


def test_no_time_and_no_states():
    states = scattered(3)
    assert estimate(states, horizon=0).value == pytest.approx(exact(states, horizon=0)[0], abs=1e-6)
    assert estimate(states[:0]).gradient.shape == (0, 3)


def test_the_budget_of_the_quadratic_case_covers_its_error():
    states = scattered(3)
    result = estimate(states)
    budget = error_budget(result)
    assert [part.status for part in vars(budget).values()] == ["proved", "measured", "proved", "unavailable"]
    results = [estimate(states, seed=seed) for seed in range(200)]
    shares = [abs(one.value - exact(states)[0]).max() / error_budget(one).sampling.size for one in results]
    assert np.quantile(shares, 0.95) < 1 < 5 * np.median(shares)
    assert (budget.total, budget.proved) == (np.inf, False)
    known = error_budget(result, viscous=exact(states)[0], inviscid=(states**2).sum(axis=1) / 4)
    assert known.viscosity[:2] == (pytest.approx(3 * DELTA / 2 * np.log(2)), "measured")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"states": [1.0, 2.0]}, r"shape \(2,\); give an array of shape \(states, dimensions\)"),
        ({"states": [[0.0, np.nan]]}, "row 0"),
        ({"viscosity": 0}, "viscosity: should be greater than 0"),
        ({"samples": 10**10}, "would take gigabytes"),
        ({"cost": lambda x: x}, "cost returned.*one number"),
        ({"hamiltonian": lambda x, p: np.linalg.norm(p)}, "hamiltonian failed.*jax.numpy"),
    ],
)
def test_bad_input_names_the_cause(change, message):
    arguments = {"hamiltonian": Partial(scaled_square, 1.0), "cost": bowl, "states": [[0.0, 1.0]]}
    with pytest.raises(sc.InputError, match=message):
        picard(**arguments | change)
