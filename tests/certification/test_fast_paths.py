"""The kernels that stand in for a model's general motion give its numbers, bit for bit."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import swarmcert as sc
from swarmcert.certification.pairs import _steered_ahead
from swarmcert.proofs.tracing import traced


@given(st.integers(0, 999))
def test_the_traced_plans_of_a_point_mass_are_those_that_it_flies(seed):
    random, times = np.random.default_rng(seed), np.linspace(0, 2, 9)
    model = sc.PointMass(speed=2, acceleration=3, climb_rate=1, climb_acceleration=2)
    states, plans = model.nearest_possible(random.normal(size=(4, 7))), random.normal(size=(4, 5, 7))
    plans[..., 3] = random.choice([0, 0.25, 0.6, 2, 3], (4, 5))
    paths, heights = traced(model, states, plans, times)
    states[:, :3] = 0
    flown = model.fly(states[:, None, None], plans[:, :, None], times)
    np.testing.assert_array_equal(np.stack([paths.real, paths.imag, heights], -1), flown[..., :3])


@given(st.lists(st.integers(0, 5)).map(sorted), st.integers(0, 999))
def test_agents_in_reach_are_advanced_as_their_vehicle_advances(rows, seed):
    random, rows = np.random.default_rng(seed), np.array(rows, np.int32)
    agents, holding = random.normal(size=(6, 7)), random.normal(size=(6, 3))
    holding[0, 0], holding[1, 2], agents[2, 3] = 0, np.nan, np.nan
    expected = sc.Vehicle(speed=2, turn_rate=3).advance(agents, holding, 0.1)
    np.testing.assert_array_equal(_steered_ahead(agents, holding, 0.1, rows)[rows], expected[rows])
