"""The concentration bound, the sample-size rule and the iteration bound."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarmcert.solver import concentration_bound, iteration_bound, sample_size


@pytest.mark.parametrize("coefficient", [-1.0, 1e-9, 0.5, 2.0])
def test_the_bound_holds_for_a_coin_and_is_not_vacuous(coefficient):
    """Costs of 0 or 1 at even odds have the greatest spread that their range allows."""

    def value(share):
        return -np.log1p(share * np.expm1(-coefficient)) / coefficient

    errors = abs(value(np.random.default_rng(0).binomial(2000, 0.5, 100_000) / 2000) - value(0.5))
    bounds = []
    for error in (0.02, 0.03, 0.1):
        bounds.append(concentration_bound(error, samples=2000, coefficient=coefficient, cost_range=1.0))
        assert np.mean(errors >= error) <= bounds[-1]
    assert bounds[-1] < 0.1


def test_at_a_coefficient_of_zero_it_is_hoeffdings_bound_on_a_mean():
    found = concentration_bound(0.1, samples=1000, coefficient=0.0, cost_range=2.0)
    assert found == pytest.approx(2 * math.exp(-2 * 1000 * 0.1**2 / 2.0**2))


@given(st.floats(0.01, 0.5), st.floats(0.001, 0.5), st.floats(-3, 3))
def test_the_sample_size_is_the_least_that_meets_the_bound(error, failure, coefficient):
    terms = {"coefficient": coefficient, "cost_range": 1.5}
    samples = sample_size(error, failure=failure, **terms)
    enough, short = (concentration_bound(error, samples=count, **terms) for count in (samples, samples - 1))
    assert enough <= failure < short


def test_a_hopeless_sample_size_is_infinite():
    assert sample_size(0.1, failure=0.05, coefficient=1e3, cost_range=10.0) == math.inf


def test_the_iteration_bound_is_the_distance_left_in_a_geometric_series():
    changes = 0.6 ** np.arange(200)
    assert iteration_bound(changes[:8]) == pytest.approx(changes[8:].sum())
    assert iteration_bound(changes[:1], contraction=0.6) == pytest.approx(changes[1:].sum())
    assert iteration_bound([1.0, 0.5, 0.6]) == iteration_bound([1.0]) == math.inf
