import numpy as np
import pytest

import swarmcert as sc
from tests.references import DUBINS, GAMES, Bracket, delayed_value, peer_solver


def scattered(extent, count=4000):
    return np.random.default_rng(0).uniform(-1, 1, (count, 3)) * [extent, extent, np.pi]


def cost(game, states):
    return np.hypot(states[:, 0], states[:, 1]) - game.capture_radius


def changed(game, **changes):
    return sc.Game(**game.model_dump() | changes)


# The evader stands still, and the pursuer flies straight: the value is the distance to a segment.
DART = changed(DUBINS, evader={"speed": 0, "turn_rate": 0}, pursuer={"speed": 2, "turn_rate": 0})


def dart_value(states, start=0.0, end=1.0):
    place = (states[:, 0] + 1j * states[:, 1]) * np.exp(-1j * states[:, 2])
    return np.abs(place + np.clip(-place.real, 2 * start, 2 * end)) - DART.capture_radius


def test_the_error_falls_under_refinement():
    states = scattered(3)
    truth = dart_value(states)
    near = np.abs(truth) < 0.25
    errors = [np.abs(sc.solve(DART, resolution=each)(states) - truth)[near] for each in (0.3, 0.6, 1.0)]
    means = [error.mean() for error in errors]
    assert means[1] < means[0] / 2 and means[2] < means[1] / 1.5
    assert errors[2].max() < min(0.1 * DART.capture_radius, sc.solve(DART).margin)


def test_shorter_horizons_are_read_from_the_same_solve():
    states, value = scattered(3), sc.solve(DART)
    np.testing.assert_allclose(value(states, horizon=0), cost(DART, states), atol=1e-9)
    truth = dart_value(states, end=0.4)
    assert np.abs(value(states, horizon=0.4) - truth)[truth > -0.25].max() < 0.05


def test_a_pursuer_overhead_captures_only_once_it_has_come_down():
    game = changed(
        DART,
        evader={"speed": 0, "turn_rate": 0, "climb_rate": 1},
        pursuer={"speed": 2, "turn_rate": 0, "climb_rate": 3},
        capture_height=0.5,
    )
    states, value = scattered(3), sc.solve(game)
    truth = dart_value(states, start=0.6)
    assert np.abs(value(states, above=-1.7) - truth)[np.abs(truth) < 0.25].max() < 0.05
    assert np.isposinf(value(states, above=2.6)).all()


def test_a_delay_agrees_with_hj_reachability_on_the_widened_target():
    game = changed(DUBINS, evader={"speed": 1, "turn_rate": 2, "delay": 0.25})
    ahead = peer_solver(game, ((-3, -3), (3, 3)), (61, 61, 32), "very_high")()
    states = scattered(2)
    truth = delayed_value(game, ahead, states)
    near = np.abs(truth) < 0.25
    assert np.abs(sc.solve(game)(states) - truth)[near].max() < 0.1 * game.capture_radius
    assert (sc.solve(game.ideal)(states) - truth)[near].max() > 0.3 * game.capture_radius


def test_the_value_is_g_at_equal_speeds_turn_rates_and_headings():
    states = scattered(3) * [1, 1, 0]
    np.testing.assert_allclose(sc.solve(DUBINS)(states), cost(DUBINS, states), atol=0.01)


@pytest.mark.parametrize(("length", "time"), [(1e-4, 50.0), (3e5, 1e-3)])
def test_units_change_nothing(length, time):
    vehicle = sc.Vehicle(speed=length / time, turn_rate=1 / time)
    scaled = sc.solve(sc.Game(evader=vehicle, pursuer=vehicle, capture_radius=length / 2, horizon=time))
    states, value = scattered(3), sc.solve(DUBINS)
    np.testing.assert_allclose(scaled(states * [length, length, 1]) / length, value(states), atol=1e-3)
    assert scaled.margin / length == pytest.approx(value.margin, rel=0.1)


@pytest.mark.parametrize(("name", "most_margin"), [("dubins", 0.2), ("falcon", 0.6)])
def test_values_lie_within_the_reference_bracket(shared_data, name, most_margin):
    truth, game = Bracket.load(shared_data / "reference" / f"{name}.npz"), GAMES[name]
    value = sc.solve(game)
    assert truth.error(value(truth.states), game.capture_radius) <= 0.1
    assert value.margin <= most_margin * game.capture_radius


def test_values_agree_with_hj_reachability_on_a_game_with_speed_ranges():
    game = sc.Game(
        evader=sc.Vehicle(speed=(0.5, 1.2), turn_rate=1.4),
        pursuer=sc.Vehicle(speed=(1.0, 1.9), turn_rate=0.8),
        capture_radius=1.0,
        horizon=0.8,
    )
    states = scattered(3)
    peer = peer_solver(game, ((-3.6, -3.6), (3.6, 3.6)), (41, 41, 28), "very_high")()(states)
    found = sc.solve(game)(states)
    assert Bracket.around(game, states, peer).error(found, game.capture_radius) < 0.05
    assert np.abs(found - peer)[np.abs(peer) < 0.5].mean() < 0.02


def test_states_beyond_the_window_get_a_tight_lower_bound():
    value = sc.solve(DART)
    states = scattered(1e3)
    states = states[cost(DART, states) > value.geometry.window]
    shortfall = dart_value(states) - value(states)
    assert shortfall.min() >= -1e-9 and shortfall.max() < 0.1
    assert np.isfinite(value([[1e150, -1e150, 1e15], [0, 0, 0]])).all()


def test_the_gradient_matches_the_closed_form():
    states = scattered(2.5)
    states = states[dart_value(states) > 0]
    truth = np.column_stack(
        [(dart_value(states + h) - dart_value(states - h)) / 2e-6 for h in 1e-6 * np.eye(3)]
    )
    assert np.quantile(np.abs(sc.solve(DART).gradient(states) - truth), 0.95) < 0.1


def test_the_evader_turns_away_and_the_pursuer_turns_in():
    best = sc.solve(DUBINS).control([[1.5, 0.6, np.pi], [1.5, -0.6, np.pi]])
    assert best.evader.turn_rate.tolist() == [-1, 1]
    assert best.pursuer.turn_rate.tolist() == [1, -1]


def test_viscosity_is_optimistic_and_its_margin_covers_that():
    states = scattered(3)
    truth, blown = dart_value(states), sc.solve(DART, viscosity=0.3)
    excess = (blown(states) - truth)[(truth < 0) & (truth > -0.05)]
    assert 0.03 < excess.max() < blown.safe_margin


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda value: value(np.zeros((4, 2))), r"shape \(4, 2\).*\(n, 3\)"),
        (lambda value: value([[0, np.nan, 0]]), "row 0: y is nan"),
        (lambda value: value([0, 0, 0], horizon=2), "from 0 to the solved one, 1"),
        (lambda value: value(np.zeros((4, 3)), above=[1, 2]), "2 entries for 4 states"),
        (lambda value: sc.solve(value.game, method="mrach"), "'march', 'picard' or 'paths'"),
        (lambda value: sc.solve(value.game, resolution=50), "lower the resolution"),
        (lambda value: sc.solve(changed(value.game, horizon=1e9)), "Shorten the horizon"),
    ],
)
def test_mistakes_name_their_cause(call, words):
    with pytest.raises(sc.InputError, match=words):
        call(sc.solve(DUBINS))
