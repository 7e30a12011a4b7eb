"""The search for birds of other flocks, beside one that tries every pair."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from swarmcert.measures.neighbours import build_tree
from swarmcert.simulation.flocking import Airspace


@given(st.lists(st.sampled_from([1, 2, 3, 70]), min_size=1, max_size=12), st.integers(0, 99))
def test_each_bird_sees_the_nearest_of_the_last_flock_in_its_space(sizes, seed):
    random = np.random.default_rng(seed)
    flocks = {2 * k: random.normal(random.normal(size=3), 0.7, (size, 3)) for k, size in enumerate(sizes)}
    airspace = Airspace({index: build_tree(points) for index, points in flocks.items()})
    for index, points in flocks.items():
        expected = np.zeros(points.shape)
        for row, bird in enumerate(points[airspace.trees[index].order]):
            for offsets in (birds - bird for other, birds in flocks.items() if other != index):
                if (distance := np.linalg.norm(offsets, axis=1)).min() < 1.5:
                    expected[row] = offsets[distance.argmin()]
        found = airspace.strangers(index, 1.5)
        np.testing.assert_array_equal(found if len(found) else np.zeros(points.shape), expected)
