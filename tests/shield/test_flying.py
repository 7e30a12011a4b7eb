"""What the shield does to a flight: as little as it can, and enough to arrive, recover or escape."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import swarmcert as sc
from swarmcert.certification.shield import Shield, Standing
from tests.shield.airspace import Airspace, at_rest, followed, toward

DRONE = sc.PointMass(speed=1.0, acceleration=2.0)
CLIMBER = sc.PointMass(speed=1.0, acceleration=2.0, climb_rate=0.5, climb_acceleration=1.0)
ROVER = sc.Vehicle(speed=(0.0, 1.0), turn_rate=3.0)
PLANE = sc.Vehicle(speed=1.0, turn_rate=2.0)


def with_headings(step):
    return np.c_[step.position, step.heading, step.velocity]


def ring(count, radius):
    angles = np.arange(count) * 2 * np.pi / count
    return np.c_[
        radius * np.cos(angles), radius * np.sin(angles), 0 * angles, angles + np.pi, np.zeros((count, 3))
    ]


def flight(shield, states, goals, steps):
    flown = []
    for _ in range(steps):
        flown.append(shield.step(states, toward(goals, states)))
        states = with_headings(flown[-1])
    return flown


def test_a_lone_agent_gets_the_nearest_command_within_its_limits():
    step = Shield(CLIMBER, 0.5, 0.1).step(at_rest([0], [10]), [[30, 40, -9], [0.05, 0, 0.02]])
    np.testing.assert_allclose(step.acceleration, [[1.2, 1.6, -1.0], [0.5, 0, 0.2]])
    np.testing.assert_allclose(step.position, [[0.006, 0.008, -0.005], [10.0025, 0, 0.001]])
    np.testing.assert_allclose(step.velocity, step.acceleration * 0.1)
    assert step.guaranteed.all() and not step.changed.any()
    step = Shield(PLANE, 0.5, 0.1).step(
        [[0, 0, 0, 0], [9, 0, 0, 0]], [[0, -1, 0], [np.cos(0.1), np.sin(0.1), 0]]
    )
    np.testing.assert_allclose(step.controls, [[-2, 0, 1], [1, 0, 1]])
    np.testing.assert_allclose(step.heading, [-0.2, 0.1])


@pytest.mark.parametrize("model", [sc.PointMass(speed=1.0, acceleration=0.2), PLANE])
def test_a_formation_tighter_than_its_stopping_distance_or_circle_is_left_alone(model):
    states = np.array([[0.7 * i, 0.7 * j, 0, 1, 0, 0] for i in range(4) for j in range(4)], float)
    shield = Shield(model, 0.5, 0.05)
    for _ in range(30):
        step = shield.step(states, [[1, 0, 0]] * 16)
        states = followed(step)
        assert step.guaranteed.all() and not step.changed.any()


@pytest.mark.parametrize("model", [DRONE, CLIMBER, ROVER, DRONE.model_copy(update={"position_error": 0.05})])
def test_a_perfectly_symmetric_swap_arrives(model):
    starts = ring(16, 3.0)
    flown = flight(Shield(model, 0.5, 0.1), starts, -starts[:, :3], 250)
    assert all(step.guaranteed.all() for step in flown)
    np.testing.assert_allclose(flown[-1].position, -starts[:, :3], atol=0.02)


def test_planes_that_meet_head_on_pass_each_other():
    starts = ring(2, 4.0)
    flown = flight(Shield(PLANE, 0.5, 0.1), starts, -5 * starts[:, :3], 120)
    assert all(step.guaranteed.all() for step in flown)
    assert flown[-1].position[0, 0] < -6 and flown[-1].position[1, 0] > 6


def test_parked_agents_make_way_and_go_back():
    starts = at_rest([-3, 0], *([0, 0.6 * k] for k in range(-6, 7)))
    goals = starts[:, :3] * [-1, 1, 1]
    flown = flight(Shield(DRONE, 0.5, 0.1), starts, goals, 200)
    assert max(abs(step.position[0, 1]) for step in flown) < 1
    np.testing.assert_allclose(flown[-1].position, goals, atol=0.02)


def test_a_tight_formation_is_reshuffled():
    slots = 0.65 * np.array([(i, j, 0) for i in range(6) for j in range(6)])
    goals = np.random.default_rng(0).permutation(slots) + np.array([6, 0, 0])
    flown = flight(Shield(DRONE, 0.5, 0.1), at_rest(*slots), goals, 500)
    np.testing.assert_allclose(flown[-1].position, goals, atol=0.02)


def test_a_pillar_is_passed_and_a_wall_is_reported():
    obstacles = [sc.Ball([0, 0], 1.0), sc.Box([0, 10], [1, 30])]
    starts, goals = at_rest([-3, 0], [-3, 20], [-3, 40]), [[3, 0, 0], [3, 20, 0], [3, 40, 0]]
    flown = flight(Shield(DRONE, 0.5, 0.1, obstacles), starts, goals, 200)
    np.testing.assert_allclose(flown[-1].position, [[3, 0, 0], [-0.25, 20, 0], [3, 40, 0]], atol=0.01)
    assert flown[-1].stuck.tolist() == [False, True, False]
    assert not any(step.stuck[[0, 2]].any() or step.changed[2] for step in flown)


@pytest.mark.parametrize("model", [DRONE, CLIMBER, ROVER, PLANE])
def test_those_that_start_too_close_are_told_so_and_recover(model):
    states = np.zeros((6, 7))
    states[:, 0] = 0, 0, 0.3, 10, 20, 30
    shield = Shield(model, 0.5, 0.1, [sc.Ball([10.1, 0], 0.5), sc.Ball([20, 0], 0.1)])
    first = shield.step(states, np.zeros((6, 3)))
    assert first.standing.tolist() == [Standing.TOO_CLOSE] * 5 + [Standing.GUARANTEED]
    last = flight(shield, with_headings(first), states[:, :3], 120)[-1]
    assert last.guaranteed.all() and pdist(last.position).min() > 0.5


def test_a_collision_that_braking_cannot_avoid_is_not_guaranteed():
    # Each needs 0.25 to stop, or 0.5 if it must first wait out its delay.
    late = DRONE.model_copy(update={"delay": 0.25})
    for model, gap, expected in (
        (DRONE, 1.01, True),
        (DRONE, 0.9, False),
        (late, 1.51, True),
        (late, 1.4, False),
    ):
        step = Shield(model, 0.5, 0.1).step([[0, 0, 0, 1, 0, 0], [gap, 0, 0, -1, 0, 0]], np.zeros((2, 3)))
        assert step.guaranteed.tolist() == [expected] * 2


def test_a_scenarios_flock_of_point_masses_brakes_no_harder_than_it_can():
    shield = Shield(sc.Flock(count=2, speed=5.0, acceleration=1.0), 0.5, 0.1)
    step = shield.step([[0, 0, 0, 5, 0, 0], [3, 0, 0, -5, 0, 0]], np.zeros((2, 3)))
    assert not step.guaranteed.any()
    assert np.linalg.norm(step.acceleration, axis=1).max() <= 1 + 1e-9


def test_a_strayer_and_those_in_its_way_lose_the_guarantee_for_a_step():
    shield = Shield(DRONE.model_copy(update={"position_error": 0.1}), 0.5, 0.1)
    states, still = at_rest([0], [1.2], [5]), np.zeros((3, 3))
    shield.step(states, still)
    states[0, 0] = 0.09
    assert shield.step(states, still).guaranteed.all()
    states[0, 0] = 0.45
    step = shield.step(states, still)
    assert step.standing.tolist() == [Standing.STRAYED, Standing.ENDANGERED, Standing.GUARANTEED]
    step = shield.step(followed(step), still)
    assert step.guaranteed.all()
    states = followed(step)
    states[2, 4] = 1.5
    assert shield.step(states, still).standing[2] == Standing.STRAYED


@pytest.mark.parametrize("speed", [1e3, 1e25, 1e99])
def test_a_wild_reading_endangers_everyone_however_wild_it_is(speed):
    shield, states, still = Shield(DRONE, 0.5, 0.1), at_rest([0], [5]), np.zeros((2, 3))
    shield.step(states, still)
    states[0, 3] = speed
    assert shield.step(states, still).standing.tolist() == [Standing.STRAYED, Standing.ENDANGERED]


def test_a_lost_agent_brakes_and_endangers_whoever_it_could_have_reached():
    shield, wanted = Shield(DRONE, 0.5, 0.1), np.array([[0, 1.0, 0], [0, 0, 0], [0, 0, 0]])
    step = shield.step([[0, 0, 0, 0, 1, 0], [3, 0, 0, 0, 0, 0], [30, 0, 0, 0, 0, 0]], wanted)
    wanted[0], endangered = np.nan, []
    for _ in range(30):
        step = shield.step(np.ma.masked_array(followed(step), np.arange(18) == 1), wanted)
        endangered.append(step.standing[1] == Standing.ENDANGERED)
        assert step.standing[0] == Standing.LOST and step.guaranteed[2]
    # At top speed it is within the separation of the second 2.5 after it was last seen: in this step.
    assert endangered.index(True) == 23
    np.testing.assert_allclose(step.position[0], [0, 0.35, 0])
    assert shield.step(followed(step), np.zeros((3, 3))).guaranteed.all()


def test_agents_join_and_leave_by_id():
    shield = Shield({7: DRONE, 3: DRONE.model_copy(update={"acceleration": 0.5}), 5: DRONE}, 0.5, 0.1)
    first = shield.step(at_rest([0], [5]), [[0, 1, 0]] * 2, ids=[7, 3])
    step = shield.step(np.r_[followed(first)[1:], at_rest([0.1])], [[0, 1, 0]] * 2, ids=[3, 5])
    assert step.standing.tolist() == [Standing.GUARANTEED, Standing.JOINED]
    np.testing.assert_allclose(step.velocity[:, 1], [0.1, 0.2])
    step = shield.step(np.r_[followed(step), at_rest([5.2])], np.zeros((3, 3)), ids=[3, 5, 7])
    assert step.standing.tolist() == [Standing.TOO_CLOSE, Standing.GUARANTEED, Standing.JOINED]


def test_an_agent_over_its_speed_is_slowed_before_it_is_guaranteed():
    shield, states, standings = Shield(DRONE, 0.5, 0.1), np.array([[0, 0, 0, 1.5, 0, 0]]), []
    for _ in range(5):
        step = shield.step(states, [[9, 0, 0]])
        states = followed(step)
        standings.append(step.standing[0])
    assert standings == [Standing.OVER_LIMIT] * 3 + [Standing.GUARANTEED] * 2


def test_the_grid_misses_nobody_among_outliers_and_long_paths():
    rng = np.random.default_rng(0)
    states = at_rest(*rng.uniform(-9, 9, (400, 3)) * [1, 1, 0.1], [3e7, -2e7, 1e7], [3e7, -2e7 + 0.4, 1e7])
    states = np.r_[states, [[-60, 0, 0, 10, 0, 0]]]
    liner = sc.PointMass(speed=10.0, acceleration=0.7)
    step = Shield([CLIMBER] * 402 + [liner], 0.5, 1e-3).step(states, states[:, 3:])
    apart = np.linalg.norm(states[:, None, :3] - states[:, :3], axis=-1) + 9 * np.eye(403)
    nearest = np.minimum(apart.min(axis=1), np.hypot(states[:, 1], states[:, 2]))
    assert not step.guaranteed[nearest < 0.4999].any() and step.guaranteed[nearest > 0.501].all()


@pytest.mark.parametrize(("kind", "seed"), [("mass", 0), ("mass", 1), ("rover", 2)])
def test_an_escape_outlasts_a_pursuer_that_hunts_that_agent(kind, seed):
    rng, limits = np.random.default_rng(seed), {"speed": 2.0, "acceleration": 4.0, "delay": 0.025 * seed}
    model = (
        sc.PointMass(**limits) if kind == "mass" else sc.Vehicle(speed=(0.0, 2.0), turn_rate=4.0, delay=0.05)
    )
    hawk = sc.Vehicle(speed=3.0, turn_rate=0.8)
    game = sc.Game(evader=model, pursuer=hawk, capture_radius=0.4, horizon=1.0)
    homes = np.array([[1.1 * i, 1.1 * j, 0, 0, 0, 0, 0] for i in range(4) for j in range(4)], float)
    air, shield = Airspace([model] * 16, homes, 0.1), Shield(model, 0.4, 0.1, game=game)
    hunter = Airspace([hawk], [[-6, rng.uniform(1, 2), 0, 0, 3, 0, 0]], 0.1)
    nearest, dodged = np.inf, False
    for _ in range(45):
        step = shield.step(air.states, toward(homes[:, :3], air.states), hunter.states[:, :4])
        offsets = (air.states[:, :2] - hunter.states[0, :2]) @ [1, 1j] * np.exp(-1j * hunter.states[0, 3])
        turn = np.clip(9 * np.angle(offsets[np.argmin(np.abs(offsets) - offsets.real / 2)]), -0.8, 0.8)
        seen, chase = air.fly(step.controls), hunter.fly(np.array([[turn, 0, 3]]))
        distance = np.linalg.norm(seen[..., :2] - chase[..., :2], axis=-1).min(axis=0)
        assert (
            step.guaranteed.all() and air.gaps(seen).min() > 0.4 and (distance[step.has_escape] > 0.4).all()
        )
        nearest, dodged = min(nearest, distance.min()), dodged or step.changed.any()
    assert dodged and 0.4 < nearest < 1.5


def test_an_escape_is_claimed_only_where_the_closed_form_allows_one():
    rng, hawk = np.random.default_rng(0), sc.PointMass(speed=99.0, acceleration=5.0)
    prey = sc.PointMass(speed=99.0, acceleration=3.0)
    game = sc.Game(evader=prey, pursuer=hawk, capture_radius=0.5, horizon=1.0)
    states = np.c_[
        rng.uniform(-4, 4, (300, 2)), np.arange(300) * 1e4, rng.uniform(-2, 2, (300, 2)), np.zeros(300)
    ]
    step = Shield(prey, 0.5, 0.05, game=game).step(states, np.zeros((300, 3)), np.zeros((1, 6)))
    times = np.linspace(0, 1, 400)[:, None, None]
    room = (np.linalg.norm(states[:, :2] + times * states[:, 3:5], axis=-1) - times[..., 0] ** 2 - 0.5).min(
        axis=0
    )
    assert (room < 0).sum() > 20 and not step.has_escape[room < 0].any() and step.has_escape[room > 0.2].all()


def test_it_says_when_teammates_or_missing_data_leave_no_escape():
    hawk = sc.Vehicle(speed=3.0, turn_rate=0.05)
    game = sc.Game(evader=DRONE, pursuer=hawk, capture_radius=0.4, horizon=2.0)
    statue, coming = sc.PointMass(speed=0.0, acceleration=1.0), [[-4, 0, 0, 0]]
    states = np.r_[at_rest([0]), at_rest(*ring(6, 0.6)[:, :2]), at_rest([90])]

    def escapes(rows, pursuers):
        shield = Shield([DRONE] + [statue] * 7, 0.5, 0.1, game=game)
        return (
            shield.step(states[rows], np.zeros((len(rows), 3)), pursuers, ids=rows)
            .has_escape[[0, -1]]
            .tolist()
        )

    assert escapes([0, 7], coming) == [True, True]
    assert escapes(range(8), coming) == [False, True]
    assert escapes([0, 7], [[np.nan] * 4]) == escapes([0, 7], [[-9, 0, 0, 50, 0, 0]]) == [False, False]
