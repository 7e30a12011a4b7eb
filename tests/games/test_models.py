"""`Unicycle` against its equations, and models of the user's own in every place that takes a model."""

import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import cumulative_trapezoid

import swarmcert as sc
from swarmcert import Verdict
from tests.random_games import random_model


@given(st.integers(0, 2**32), st.sampled_from([1, 1e-3, 1e-9]))
def test_a_unicycle_flies_as_its_equations_say_and_stays_within_its_support(seed, turning):
    random, time = np.random.default_rng(seed), np.linspace(0, 2, 4001)
    model = random_model(random, sc.Unicycle, 5).ideal
    speed, heading = random.uniform(model.min_speed, model.max_speed), random.uniform(-3, 3)
    state = np.array([1, 2, 3, heading, speed * np.cos(heading), speed * np.sin(heading), 0])
    controls = model.within_limits(random.uniform(-6, 6, (20, 3)) * [turning, 1, 1])
    turn, _, asked = controls.T[..., None]
    speeds = speed + np.clip(asked - speed, -model.acceleration * time, model.acceleration * time)
    velocity = speeds * np.exp(1j * (heading + turn * time))
    flown = model.advance(state, controls[:, None], time)
    assert np.allclose(flown[..., 4:6] @ [1, 1j], velocity, atol=1e-12)
    assert np.allclose(
        flown[..., :2] @ [1, 1j] - 1 - 2j, cumulative_trapezoid(velocity, time, initial=0), atol=1e-5
    )

    first, then = (model.within_limits(random.uniform(-9, 9, (300, 3))) for _ in range(2))
    plans, time, angles = (
        np.c_[first, random.uniform(0, 2, 300), then],
        time[::200],
        np.arange(16) * np.pi / 8,
    )
    moved = model.fly(state, plans[:, None], time)[..., :2] - state[:2]
    reached, support = (
        (moved @ [np.cos(angles), np.sin(angles)]).max(axis=0),
        model.support(state, time[:, None], angles),
    )
    assert (reached <= support + 1e-9).all() and (np.diff(support, 2, axis=0) >= -1e-9).all()
    assert (support <= model.progress(time[:, None], angles - heading) + 1e-9).all()


def test_a_unicycle_needs_room_to_brake_where_a_vehicle_needs_none():
    limits, walls = {"speed": (0, 2), "turn_rate": 0.01}, sc.HalfSpace([-1, 0], 0)
    rows = [[-gap, 0, 0, 0, 2, 0, 0] for gap in (2.1, 1.9)] + [
        [-0.1, 0, 0, 0, 0, 0, 0],
        [-3, 0, 0, 0, -1, 0, 0],
    ]

    def called(model):
        value = sc.solve(
            sc.Game(evader=model, pursuer=sc.PointMass(speed=0, acceleration=0), capture_radius=1, horizon=3)
        )
        return [Verdict(code).name for code in sc.certify(value, rows, [], obstacles=walls).verdict]

    # It stops in v² / 2a = 2, and cannot reverse.
    assert called(sc.Unicycle(**limits, acceleration=1)) == ["SAFE", "UNSAFE", "SAFE", "UNDETERMINED"]
    assert called(sc.Vehicle(**limits))[:3] == ["SAFE"] * 3


def test_unicycles_in_a_scenario_keep_their_limits_and_come_back_from_its_folder(tmp_path):
    robot = {"speed": (0, 1.5), "turn_rate": 1.5, "acceleration": 1.0}
    ring = [(3 * np.cos(angle), 3 * np.sin(angle), 0, angle + np.pi) for angle in range(6)]
    flock = sc.Flock(
        count=6, poses=ring, goals=[(-x, -y, 0) for x, y, _, _ in ring], behaviour={"flee": 0}, **robot
    )
    cart = sc.Pursuer(**robot | {"speed": (0, 0.3)}, position=(9, 9, 0), tactic="direct")
    world = {"separation": 0.5, "shield": True, "capture_radius": 0.3, "obstacles": [sc.Ball([6, 6], 1)]}
    scenario = sc.Scenario(
        flocks=[flock], pursuers=[cart], duration=20, frame_rate=10, time_step=0.1, **world
    )
    run = sc.open_run(sc.run(scenario, out=tmp_path / "run", render=False).path)
    assert run.roster.games[0][0].evader == sc.Unicycle(**robot, climb_rate=0)
    frames = run.frames
    for name in ("velocity", "pursuer_velocity"):
        change = np.abs(np.diff(np.linalg.norm(frames[name], axis=-1), axis=0)).max()
        assert change == pytest.approx(0.1, abs=1e-6)
    assert frames["guaranteed"].all() and np.allclose(frames["position"][-1], flock.goals, atol=0.3)


@pytest.fixture(scope="module")
def rover():
    """The manual's own example."""
    page = (Path(__file__).parents[2] / "docs/extending.md").read_text(encoding="utf-8")
    source, names = re.search(r"import numpy as np\nimport swarmcert as sc\n.*?\ncar = ", page, re.S)[0], {}
    exec(source.removesuffix("car = "), names)
    return names["Rover"](speed=2.0)


class Sluggish(sc.PointMass):
    def advance(self, states, controls, time):
        return super().advance(states, np.asarray(controls) / 10, time)


class Frozen(sc.Vehicle):
    def advance(self, states, controls, time):
        return super().advance(states, controls * np.array([0, 1, 1]), time)


def game_of(evader, pursuer):
    return sc.Game(evader=evader, pursuer=pursuer, capture_radius=0.5, horizon=1.0)


def test_the_manuals_model_is_either_player_in_solve_certify_control_and_paths(rover):
    """Two rovers close at the difference of their speeds."""
    game, apart = game_of(rover.model_copy(update={"speed": 1.0}), rover), [[3.0, 0, 0]]
    value = sc.solve(game)
    result = sc.certify(value, [[x, 0, 0, 0, 0, 0] for x in (1.6, 1.4, 0.4)], np.zeros(6))
    assert result.verdict.tolist() == [Verdict.SAFE, Verdict.UNDETERMINED, Verdict.UNSAFE]
    assert result.path([1.0])[0, 0] == pytest.approx([2.6, 0, 0])
    assert value(apart) == pytest.approx(1.5, abs=0.01)
    assert np.array(value.control(apart))[:, 0] == pytest.approx(np.array([[-1, 0, 0], [-2, 0, 0]]))
    assert sc.solve(game, method="paths", effort=0.25)(apart) == pytest.approx(1.5, abs=0.05)


def test_a_subclass_is_certified_by_its_own_motion():
    post, ahead = sc.Vehicle(speed=0, turn_rate=0), [[1.5, 0, 0, 0]]
    for model, dodges in ((sc.Vehicle, True), (Frozen, False)):
        value = sc.solve(game_of(model(speed=2, turn_rate=3, delay=0.1), post), resolution=0.25)
        result = sc.certify(value, np.zeros(4), ahead, holding=[0, 0, 2], proved_only=False)
        assert (result.verdict[0] == Verdict.SAFE) == dodges


@pytest.mark.parametrize("name", ["Rover", "Sluggish", "Frozen"])
def test_what_cannot_fly_a_model_refuses_it_by_name(name, rover, tmp_path):
    own = {
        "Rover": rover,
        "Sluggish": Sluggish(speed=2, acceleration=3),
        "Frozen": Frozen(speed=2, turn_rate=1),
    }
    game = game_of(own[name], sc.PointMass(speed=2, acceleration=3))
    (tmp_path / "walk.csv").write_text("time,id,x,y\n" + "".join(f"{t},a,{t},0\n" for t in range(9)))
    attempts = [
        lambda: sc.Shield(own[name], 0.5, 0.05),
        lambda: sc.solve(game).save(tmp_path / "value.npz"),
        lambda: sc.certify_tracks(tmp_path / "walk.csv", game, out=tmp_path / "run", render=False),
        lambda: sc.Flock(count=3, vehicle=own[name]),
    ]
    for attempt in attempts + [lambda: sc.solve(game, method="paths")([[3, 0, 0]])] * (name != "Rover"):
        with pytest.raises(sc.InputError, match=name):
            attempt()
    assert [path.name for path in tmp_path.iterdir()] == ["walk.csv"]


def test_a_flock_stands_for_its_vehicle_and_cannot_change_its_motion():
    drones = sc.Flock(count=3, speed=2, acceleration=3)
    assert game_of(drones, drones).evader == drones.vehicle and drones.bend == 3
    assert drones.advance(np.zeros(7), np.array([3.0, 0, 0]), 0.5)[0] == 0.375
    with pytest.raises(sc.InputError, match="Odd overrides advance"):
        type("Odd", (sc.Flock,), {"advance": lambda *_: 0, "__module__": __name__})(count=3)
