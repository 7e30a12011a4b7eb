import gudhi
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from swarmcert import InputError
from swarmcert.topology import signature

X, Y = np.meshgrid(*[np.linspace(-4, 4, 121)] * 2)


def disc(x, y, radius):
    return np.hypot(X - x, Y - y) - radius


def ring(x, y, radius):
    return np.abs(disc(x, y, radius)) - 0.45


SHAPES = {
    "nothing": (disc(0, 0, -1), 0, 0),
    "everything": (disc(0, 0, 9), 1, 0),
    "disc": (disc(0, 0, 2), 1, 0),
    "two discs": (np.minimum(disc(-2, 0, 1), disc(2, 0, 1)), 2, 0),
    "ring": (ring(0, 0, 2), 1, 1),
    "figure of eight": (np.minimum(ring(-1.5, 0, 1.5), ring(1.5, 0, 1.5)), 1, 2),
    "island in a ring": (np.minimum(ring(0, 0, 3), disc(0, 0, 1)), 2, 1),
    "ring cut by the window": (ring(4, 0, 2), 1, 0),
    "plate with two holes": (-np.minimum(disc(-2, 0, 1), disc(2, 0, 1)), 1, 2),
}


@pytest.mark.parametrize("noise", [0.0, 0.14])
@pytest.mark.parametrize("name", SHAPES)
def test_known_shapes(name, noise):
    field, components, holes = SHAPES[name]
    noisy = field + np.random.default_rng(1).uniform(-noise, noise, field.shape)
    found = signature(noisy, margin=0.15 if noise else 0.0)
    assert (found.components, found.holes, found.euler) == (components, holes, components - holes)


def test_the_same_noise_fools_a_count_without_margin():
    noisy = ring(0, 0, 2) + np.random.default_rng(1).uniform(-0.14, 0.14, X.shape)
    assert min(signature(noisy)) > 5


def test_cells_join_by_edges_and_holes_by_corners():
    assert signature([[0, 1], [1, 0]]) == (2, 0)
    assert signature([[0, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 0]]) == (1, 1)
    assert signature([[1, 0, 0], [0, 1, 0], [0, 0, 0]]) == (1, 0)


@settings(max_examples=200)
@given(st.integers(0, 10**6), st.integers(-3, 3), st.integers(0, 3), st.sampled_from([0, 0.7, 1.5]))
def test_equals_gudhi(seed, level, margin, blur):
    random = np.random.default_rng(seed)
    field = ndimage.gaussian_filter(random.normal(size=random.integers(2, 40, 2)), blur)
    field = np.round(4 * field / field.std())  # Whole numbers, so that many cells tie with the levels.
    diagram = gudhi.CubicalComplex(vertices=field)
    diagram.compute_persistence()
    expected = diagram.persistent_betti_numbers(level - margin, level + margin)
    assert list(signature(field, level, margin)) == expected[:2]


def test_empty_and_infinite_fields():
    assert signature(np.empty((0, 5))) == (0, 0)
    assert signature(np.pad([[np.inf]], 1, constant_values=-np.inf), margin=1) == (1, 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.zeros(3),), "2-D"),
        (([["a"]],), "not numeric"),
        (([[0, np.nan]],), "row 0, column 1"),
        (([[0]], np.nan), "level"),
        (([[0]], 0, -1), "margin"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        signature(*arguments)
