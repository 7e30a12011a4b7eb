"""Small tests of the proofs, the shield and the simulator.

`make test-kernels` runs them with the compiler off, and again with every index checked.
"""

import numpy as np
import pytest

import swarmcert as sc
from tests.random_games import MODELS
from tests.shield.airspace import Airspace
from tests.shield.test_promise import KINDS, trial

LIMITS = {
    sc.Vehicle: {"speed": (1, 2), "turn_rate": 2, "climb_rate": 0.5},
    sc.Unicycle: {"speed": (0, 2), "turn_rate": 2, "acceleration": 2, "climb_rate": 0.5},
    sc.PointMass: {"speed": 2, "acceleration": 3, "climb_rate": 0.5, "climb_acceleration": 1},
}
HAWK = sc.PointMass(speed=2, acceleration=1, climb_rate=1, climb_acceleration=2)


@pytest.mark.parametrize("model", MODELS)
def test_proofs(model):
    game = sc.Game(
        evader=model(**LIMITS[model], delay=0.1),
        pursuer=HAWK,
        capture_radius=0.5,
        capture_height=1,
        horizon=1,
    )
    agents = [[x, y, 0, -2, 0, 0] for x, y in ((9, 0), (-3, 0), (3.6, 0), (0.8, 0), (-1.9, 6), (np.nan, 0))]
    wall = sc.Box([-9, 3], [-2, 9])
    result = sc.certify(sc.solve(game), agents, [[0, 0, 0, 1, 0, 0]], obstacles=wall, holding=None)
    assert result.basis.tolist() == ["out_of_reach", "escape", "escape", "value", "obstacle", "missing_data"]
    assert result.verdict.tolist() == [1, 1, 1, 2, 2, 0]
    # Flying straight at the third one's path, at full thrust, falls short.
    time = np.linspace(0, 1, 51)
    reach = np.linalg.norm(result.path(time)[2, :, :2] - np.c_[time, 0 * time], axis=1) - time**2 / 2
    assert reach.min() > 0.5


def test_shield_against_hostile_pilots():
    """`trial` checks every promise. The first has mishaps, which leave few guaranteed."""
    trial(3, KINDS, True, 0.12, True, steps=8, count=6)
    least, share = trial(4, KINDS, False, 0.12, False, steps=8, count=6)
    assert least >= 0 and share > 0.3


@pytest.mark.parametrize("model", MODELS)
def test_shield_keeps_an_escape(model):
    own = model(**LIMITS[model])
    game = sc.Game(evader=own, pursuer=HAWK, capture_radius=0.5, horizon=1)
    shield, air = sc.Shield(own, 0.5, 0.2, game=game), Airspace([own], [[-4, 0, 0, 0, 1, 0, 0]], 0.2)
    for _ in range(12):
        step = shield.step(air.states, [[2, 0, 0]], np.zeros((1, 6)))
        assert step.has_escape.all() and np.hypot(*air.fly(step.controls)[:, 0, :2].T).min() > 0.5
    assert air.states[0, 0] < 0 or abs(air.states[0, 1]) > 0.1


@pytest.mark.filterwarnings("ignore:overflow")  # A hash wraps round on purpose.
@pytest.mark.parametrize("model", MODELS)
def test_simulator(model):
    flock = sc.Flock(count=20, position=(0, 0, 5), **LIMITS[model])
    hawk = sc.Pursuer(position=(-6, 0, 5), tactic="direct")
    world = sc.Scenario(
        flocks=[flock], pursuers=[hawk], duration=0.6, obstacles=[sc.Ball([6, 0], 1)], separation=0.1
    )
    frames = list(sc.Simulator(world))
    strides = np.diff([frame.position for frame in frames], axis=0) * world.frame_rate
    assert 0.9 < np.nanmax(np.hypot(strides[..., 0], strides[..., 1])) <= 2 + 1e-9
    assert sum(len(frame.captures) for frame in frames) == frames[-1].removed.sum() > 0
