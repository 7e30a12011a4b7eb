"""Mistakes are refused without harm, and a shield can be stored."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from numba.extending import is_jitted

import swarmcert as sc
from swarmcert.certification.shield import Shield, Standing
from tests.shield.airspace import Airspace, at_rest, toward

DRONE = sc.PointMass(speed=1.0, acceleration=2.0, delay=0.125)
GAME = sc.Game(evader=DRONE, pursuer=sc.Vehicle(speed=2.0, turn_rate=1.0), capture_radius=0.3, horizon=1.0)
PAIR, STILL = at_rest([0], [2]), np.zeros((2, 3))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"separation": 0}, "separation is 0"),
        ({"time_step": np.nan}, "time_step is nan"),
        ({"time_step": 1e-3}, "over 100 steps"),
        ({"clearance": -1}, "clearance is -1"),
        ({"separation": (1, 2, 3)}, "or two: across"),
        ({"floor": np.nan}, "floor is nan"),
        ({"on_loss": "hover"}, "'anywhere' or 'backup'"),
        ({"vehicle": DRONE.model_copy(update={"jerk": 0.1})}, "to reverse its thrust"),
        ({"vehicle": "drone"}, "give a PointMass, a Vehicle or a Unicycle"),
        ({"vehicle": []}, "empty"),
        ({"vehicle": sc.Vehicle(speed=1.0, turn_rate=0.0)}, "neither stop nor circle"),
        ({"vehicle": sc.PointMass(speed=1.0, acceleration=0.0)}, "cannot brake"),
        ({"game": 3}, "give a Game"),
        ({"game": [GAME, GAME.model_copy(update={"horizon": 2.0})]}, "horizons differ"),
    ],
)
def test_bad_settings_are_refused(change, message):
    with pytest.raises(sc.InputError, match=message):
        Shield(**{"vehicle": DRONE, "separation": 0.5, "time_step": 0.1} | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"agents": PAIR[:, :3]}, r"shape \(2, 3\)"),
        ({"agents": PAIR[:, :4]}, "needs its velocity"),
        ({"agents": at_rest([0], [np.inf])}, "row 1"),
        ({"agents": at_rest([0], [1e12]), "ids": [1, 2]}, "move the origin"),
        ({"agents": at_rest([0], [5e6]).astype(np.float32)}, "give float64"),
        ({"agents": PAIR[:1], "wanted": STILL[:1]}, "give ids"),
        ({"wanted": STILL[:1]}, "2 agents and 1 wanted"),
        ({"wanted": [[0, 0, 0], [0, np.nan, 0]]}, "wanted, row 1"),
        ({"hold": [0, 1]}, "true or false"),
        ({"hold": [True]}, "true or false"),
        ({"ids": [1, 1]}, "different whole numbers"),
        ({"ids": ["a", "b"]}, "different whole numbers"),
        ({"ids": [0, 9]}, "agent 9 has no vehicle"),
        ({"pursuers": [[0, 0, 0, 0]]}, "no game"),
    ],
)
def test_a_bad_call_is_refused_and_changes_nothing(change, message):
    shield = Shield([DRONE] * 3, 0.5, 0.1)
    shield.step(PAIR, STILL + 1)
    before = shield.state()
    with pytest.raises(sc.InputError, match=message):
        shield.step(**{"agents": PAIR, "wanted": STILL} | change)
    np.testing.assert_equal(shield.state(), before)


def test_bad_goals_and_times_are_refused():
    shield = Shield(DRONE, 0.5, 0.1)
    step = shield.step(PAIR, STILL)
    for attempt, message in (
        (lambda: shield.towards(PAIR, np.zeros((3, 3))), "2 agents and 3 goals"),
        (lambda: shield.towards(PAIR, [0, np.nan, 0]), "y is nan"),
        (lambda: shield.towards(PAIR, [1e12, 0, 0]), "move the origin"),
        (lambda: step.backup([-1]), "0 or more"),
        (lambda: step.backup([np.nan]), "time is nan"),
        (lambda: step.backup([[1, 2], [3, 4]]), "times"),
    ):
        with pytest.raises(sc.InputError, match=message):
            attempt()


def test_nothing_compiles_once_a_shield_is_made():
    def compiled():
        modules = [module for name, module in sys.modules.items() if name.startswith("swarmcert.")]
        kernels = [each for module in modules for each in vars(module).values() if is_jitted(each)]
        return {(each, signature) for each in kernels for signature in each.signatures}

    robot = sc.Unicycle(speed=(0, 1), turn_rate=1, acceleration=1)
    games = [GAME.model_copy(update={"pursuer": pursuer}) for pursuer in (GAME.pursuer, DRONE, robot)]
    shield = Shield([DRONE, robot], 0.5, 0.1, [sc.Box([1, -1, -1], [1.1, 1, 1])], games, floor=0)
    before, agents = compiled(), np.c_[PAIR, [0, 0]]
    for form in (np.asarray, np.asfortranarray, np.float32, lambda rows: np.broadcast_to(rows, rows.shape)):
        wanted = shield.towards(form(agents), form(agents[::-1, :3]))
        pursuers, hold = form(np.ones((3, 7))), np.broadcast_to(True, 2)
        shield.step(form(agents), form(wanted), pursuers, hold=hold).backup(form(np.arange(3)))
    assert len(before) > 5 and compiled() == before


def test_nobody_and_the_never_seen_are_no_trouble():
    shield = Shield(DRONE, 0.5, 0.1)
    assert shield.step([], []).acceleration.shape == (0, 3)
    step = shield.step(at_rest([0], [np.nan]), STILL)
    assert step.standing.tolist() == [Standing.GUARANTEED, Standing.LOST]
    assert not step.acceleration.any() and np.isnan(step.position[1]).all()


def test_a_state_of_version_1_carries_on_as_it_did():
    stored = json.loads((Path(__file__).parents[1] / "compat/shield-state-1.json").read_text())
    walls = [sc.Ball([0, 3], 1), sc.HalfSpace([0, 3, 4], -9), sc.Box([2, -np.inf], [3, 1])]
    fleet = [sc.PointMass(speed=2, acceleration=3, delay=0.1), sc.Vehicle(speed=1, turn_rate=2)]
    shield = Shield(fleet, 0.5, 0.1, walls)
    shield.restore(stored["state"])
    step = shield.step(stored["agents"], [[2, 0, 0], [-1, 0, 0]])
    assert step.guaranteed.all() and np.allclose(step.position, stored["next"], rtol=0, atol=1e-12)


def test_a_stored_shield_carries_on_bit_for_bit(tmp_path):
    starts = np.array([[i, j, 0, 0, 0, 0, 0] for i in range(3) for j in range(3)], float)
    air, shields = Airspace([DRONE] * 9, starts, 0.1), [Shield(DRONE, 0.5, 0.1, game=GAME)]
    for count in range(30):
        if count == 12:
            np.savez(tmp_path / "shield.npz", **shields[0].state())
            shields.append(Shield(DRONE, 0.5, 0.1, game=GAME))
            shields[1].restore(np.load(tmp_path / "shield.npz"))
        wanted, pursuers = toward(starts[::-1, :3], air.states), [[0.2 * count - 4, 1, 0, 0]]
        steps = [shield.step(air.states, wanted, pursuers) for shield in shields]
        air.fly(steps[0].controls)
        assert steps[-1].guaranteed.all() and np.array_equal(steps[0].controls, steps[-1].controls)
    state = shields[0].state()
    for damaged, message in (
        (state | {"version": 3}, "upgrade"),
        (state | {"paths": state["paths"][1:]}, "not a whole"),
        (state | {"agent_model": state["agent_model"] + 1}, "not a whole"),
        (Shield(DRONE, 0.6, 0.1, game=GAME).state(), "other settings"),
    ):
        with pytest.raises(sc.InputError, match=message):
            shields[0].restore(damaged)
