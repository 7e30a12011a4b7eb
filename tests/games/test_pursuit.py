import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import swarmcert as sc
from swarmcert.core.geometry import arc, relative_states, wrap
from swarmcert.games.vertical import capture_window

BIRD = {"speed": 1, "turn_rate": 1}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"capture_radius": -1}, "capture_radius: should be greater than 0"),
        ({"horizon": math.nan}, "horizon: should be a finite number"),
        ({"horizon": True}, "give a number"),
        ({"capture_radios": 1}, "did you mean 'capture_radius'"),
        ({"evader": BIRD | {"speed": (2, 1)}}, "the lowest first"),
        ({"evader": BIRD | {"speed": (1, 2, 3)}}, "a pair"),
        ({"pursuer": {"speed": 1}}, "pursuer.turn_rate: is missing"),
        ({"capture_height": 1, "evader": BIRD | {"climb_rate": 0}}, "needs the pursuer's climb_rate"),
    ],
)
def test_a_wrong_game_is_refused_with_its_cause(changes, words):
    with pytest.raises(sc.InputError, match=words):
        sc.Game(**{"evader": BIRD, "pursuer": BIRD, "capture_radius": 1, "horizon": 1} | changes)


@given(st.lists(st.floats(-3, 3), min_size=10, max_size=10))
def test_two_arcs_follow_the_relative_dynamics(numbers):
    poses = np.insert(np.reshape(numbers[:6], (2, 3)), 2, 0, axis=1)
    (v_e, v_p), (w_e, w_p) = speeds, turns = np.reshape(numbers[6:], (2, 2))

    def flow(_, state):
        x, y, theta = state
        return [-v_e + v_p * np.cos(theta) + w_e * y, v_p * np.sin(theta) - w_e * x, w_p - w_e]

    truth = solve_ivp(flow, (0, 1), relative_states(*poses), rtol=1e-9, atol=1e-9).y[:, -1]
    moved = arc(speeds, turns, 1.0) * np.exp(1j * poses[:, 3])
    found = relative_states(*(poses + np.column_stack([moved.real, moved.imag, [0, 0], turns])))
    np.testing.assert_allclose([*(found - truth)[:2], wrap(found[2] - truth[2])], 0, atol=1e-6)


@pytest.mark.parametrize(
    ("climbs", "above", "window"),
    [
        ((1, 3), -2.0, (0.5, 2)),
        ((1, 3), 0.5, (0, 2)),
        ((1, 3), 5.5, None),
        ((3, 1), 0.5, (0, 0.25)),
        ((3, 1), 1.5, None),
        ((2, 2), 0.9, (0, 2)),
        ((2, 2), -1.1, None),
    ],
)
def test_climb_rates_decide_when_a_capture_counts(climbs, above, window):
    evader, pursuer = (BIRD | {"climb_rate": climb} for climb in climbs)
    game = sc.Game(evader=evader, pursuer=pursuer, capture_radius=1, horizon=2, capture_height=1)
    (start,), (end,) = capture_window(game, np.array([above]), game.horizon)
    assert (None if start > end else (start, end)) == window


def test_a_scenarios_point_mass_plays_as_one():
    # It flies away from the agent, but can turn back and cover the 3 between them.
    hunter = sc.Pursuer(speed=15.0, acceleration=10.0, turn_rate=0.3)
    prey = sc.Flock(count=1, speed=0.1, acceleration=0.1)
    game = sc.Game(evader=prey, pursuer=hunter, capture_radius=0.5, horizon=1.0)
    assert (type(game.evader), type(game.pursuer)) == (sc.PointMass, sc.PointMass)
    result = sc.certify(sc.solve(game), [[-3, 0, 0, 0, 0, 0]], [[0, 0, 0, 0.5, 0, 0]])
    assert result.verdict[0] == sc.Verdict.UNSAFE
