"""Whole flights: off the ground, round walls, through doors, past those with right of way, and to rest."""

import numpy as np
import pytest

import swarmcert as sc
from benchmarks import shield_routes
from swarmcert.certification.shield import Shield
from tests.shield.airspace import at_rest, followed
from tests.shield.test_flying import ring, with_headings

DRONE = sc.PointMass(speed=1.5, acceleration=2, climb_rate=1, climb_acceleration=2, position_error=0.1)
ROBOT = sc.Unicycle(speed=(0, 1.5), turn_rate=1.5, acceleration=1.0)


def journey(shield, starts, goals, steps, **options):
    """The positions after each step, and the last step."""
    states, flown = np.c_[starts, np.zeros((len(starts), 4))], []
    for _ in range(steps):
        step = shield.step(states, shield.towards(states, goals), **options)
        assert step.guaranteed.all()
        states = with_headings(step)
        flown.append(step.position)
    return np.array(flown), step


@pytest.mark.parametrize("scene", ["door", "trap"])
def test_crowds_get_through_a_door_both_ways_and_out_of_a_trap(scene):
    arrival = shield_routes.fly(shield_routes.SCENES[scene](11))
    assert arrival.arrived == 1 and arrival.margin > 0 and arrival.time < 60


@pytest.mark.parametrize(
    ("model", "obstacles"),
    [
        (DRONE, [sc.Box([0, -np.inf, -1], [0.2, np.inf, 2])]),
        (DRONE, [sc.Box([0, -9, -1], [0.2, 9, 9]) & ~sc.Box([-1, 1, 2], [1, 1.8, 2.8])]),
        (DRONE, [sc.Ball([0, 0, 1], 2), sc.HalfSpace([0, 0, -1], -2)]),
        (DRONE, [sc.Box([0, -2], [0.2, 2]), ~sc.Box([-5, -5, -1], [5, 2.1, 3])]),
        (ROBOT, [sc.Ball([-3, 0], 2) & ~sc.Ball([-3, 0], 1.8) & ~sc.Box([-6, -0.5], [-4, 0.5])]),
    ],
)
def test_a_way_is_found_over_a_wall_through_a_window_and_round_curves(model, obstacles):
    flown, _ = journey(Shield(model, 0.24, 0.1, obstacles, floor=0), [[-3, 0, 0]], [3, 0, 0], 250)
    np.testing.assert_allclose(flown[-1], [[3, 0, 0]], atol=0.01)


def test_one_that_rests_beside_a_door_keeps_nobody_waiting():
    shield = Shield(ROBOT, 0.24, 0.1, [sc.Box([-0.1, 0.2], [0.1, 9]), sc.Box([-0.1, -9], [0.1, -0.2])])
    states, goals = np.array([[0.25, 0, 0, 0, 0, 0, 0], [3, 0, 0, np.pi, 0, 0, 0]]), [[-3, 0, 0], [-3, 0, 0]]
    for side in (1, -1):
        states[1, 0], goals[0][0], goals[1][0] = -0.8 * side, -3 * side, 3 * side
        assert side * shield.towards(states, goals)[1, 0] > 0.1


def test_a_fleet_takes_off_swaps_and_lands_beside_one_that_stays_parked():
    starts = np.r_[ring(12, 2.0)[:, :3], [[0.1, 0, 0]]]
    goals = np.r_[-starts[:-1], starts[-1:]]
    shield = Shield(DRONE.model_copy(update={"jerk": 20.0}), (0.24, 0.6), 0.05, floor=0)
    flown, last = journey(shield, starts, goals, 300)
    np.testing.assert_allclose(flown[-1], goals, atol=1e-3)
    assert (flown[:, -1] == starts[-1]).all() and (flown[:, :-1, 2].max(axis=0) > 0.3).all()
    assert flown[..., 2].min() >= 0 and not last.stuck.any()


def test_a_drone_measured_in_the_ground_waits_on_it():
    shield, rng = Shield(DRONE, 0.24, 0.05, floor=2.0), np.random.default_rng(0)
    for count in range(200):
        states = at_rest([0, 0, 2]) + (
            rng.uniform(-0.03, 0.03, 6) if count else [0, 0, -0.05, 0.02, 0, -0.02]
        )
        step = shield.step(states, [[*-states[0, :2], -0.3]])
        assert step.guaranteed and not step.stuck and (step.position == [0, 0, 2]).all()


def test_those_that_hold_keep_their_course_or_place():
    crowd = [[0.8 * i, 0.8 * j, 1] for i in range(4) for j in range(-2, 3)]
    starts = np.array([[-4, 0.05, 1], [5, 3, 1], [0, 3, 1], *crowd])
    goals = np.array([[9, 0.05, 1], [5, 3, 1], [9, 3, 1], *crowd])
    flown, _ = journey(Shield(DRONE, 0.24, 0.05), starts, goals, 260, hold=np.arange(23) < 2)
    alone, _ = journey(Shield(DRONE, 0.24, 0.05), starts[:2], goals[:2], 260)
    np.testing.assert_allclose(flown[:, :2], alone, atol=1e-9)
    np.testing.assert_allclose(flown[-1], goals, atol=0.01)


@pytest.mark.parametrize(
    ("count", "obstacles", "arrive"),
    [(8, [], 1), (1, [sc.Ball([0.1, 0], 1)], 0), (1, [sc.Box([-1, -1], [1, 1]) & ~sc.Ball([0, 0], 0.8)], 0)],
)
def test_whoever_cannot_arrive_comes_to_rest_and_is_stuck(count, obstacles, arrive):
    flown, last = journey(Shield(DRONE, 0.24, 0.1, obstacles), ring(count, 3.0)[:, :3], [0, 0, 0], 150)
    away = np.linalg.norm(flown[-1], axis=1)
    assert np.ptp(flown[-50:], axis=0).max() < 1e-3 and away.max() < 1.6
    assert (away < 0.01).sum() == arrive and (last.stuck == (away > 0.01)).all()


@pytest.mark.parametrize("model", [ROBOT, sc.Vehicle(speed=(0, 1.0), turn_rate=1.5)])
def test_a_lone_robot_with_a_clear_line_arrives_whichever_way_it_faces(model):
    goal, walls = np.array([2.7, 0.5, 0]), [sc.HalfSpace([0, 1], 0.0), sc.Box([2.1, 1], [2.2, 3])]
    for heading in np.arange(-3, 3, 0.6):
        shield, states = Shield(model, 0.6, 0.1, walls), np.array([[1.8, 0.31, 0, heading, 0, 0, 0]])
        for _ in range(150):
            states = with_headings(shield.step(states, 0.7 * (goal - states[:, :3])))
        np.testing.assert_allclose(states[0, :3], goal, atol=0.05)


@pytest.mark.parametrize(("offset", "pace"), [(0.0, 1.0), (-0.3, 0.4), (0.2, 1.3)])
def test_a_drone_steps_aside_for_a_walker_and_goes_back(offset, pace):
    game = sc.Game(
        evader=DRONE, pursuer=sc.PointMass(speed=1.3, acceleration=1), capture_radius=0.5, horizon=1
    )
    shield, states = Shield(DRONE, 0.24, 0.1, game=game), at_rest([0])
    for walked in np.arange(-4, 7, 0.1 * pace):
        step = shield.step(states, -1.5 * states[:, :3], [[walked, offset, 0, pace, 0, 0]])
        states = followed(step)
        assert step.has_escape and np.linalg.norm(step.position) < 2
    assert np.linalg.norm(step.position) < 0.05
