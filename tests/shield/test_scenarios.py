"""Bodies, jerk limits, the floor and the rest, in verdicts and in scenarios."""

import numpy as np
import pytest

import swarmcert as sc
from swarmcert.pipeline.shielding import ShieldGuard
from swarmcert.proofs.escape import Prover
from swarmcert.simulation import Simulator, World
from tests.shield.airspace import game_with_a_body

LIMITS = {"speed": 1.5, "acceleration": 2.0, "climb_rate": 1.0, "climb_acceleration": 2.0}


def flock(name, starts, goals, **more):
    poses = [[*start, 0] for start in starts]
    return sc.Flock(name=name, count=len(starts), poses=poses, goals=goals, **LIMITS | more)


def simulator(**settings):
    world = World(**{"duration": 8.0, "frame_rate": 20.0, "time_step": 0.05} | settings)
    return Simulator(world, guard=ShieldGuard(world) if world.shield else None)


@pytest.mark.parametrize("who", ["evader", "pursuer"])
def test_no_escape_is_proved_from_a_body_that_can_reach(who):
    game = game_with_a_body(who)
    prover, agents = Prover([game], np.zeros((1, 1, 7))), np.outer([1.9, 2.1], np.eye(7)[0])
    assert game.reach == pytest.approx(2.01)
    assert (prover.search(agents, prover.any_escape).bound > 0).tolist() == [False, True]


def test_a_wall_within_a_body_is_seen():
    wide = sc.PointMass(speed=0.01, acceleration=1, radius=1.0)
    game = sc.Game(evader=wide, pursuer=wide, capture_radius=0.01, horizon=1)
    prover = Prover(
        [game], np.full((1, 1, 7), [99.0, 0, 0, 0, 0, 0, 0]), World(obstacles=sc.Ball([0, 0], 1)).obstacles
    )
    agents = np.outer([1.9, 2.1], np.eye(7)[0])
    assert prover.walled(agents)[0]
    assert (prover.search(agents, prover.any_escape).bound > 0).tolist() == [False, True]


def test_the_doubt_covers_a_thrust_that_must_first_be_reversed():
    model, times = sc.PointMass(speed=99, acceleration=3, jerk=10), np.linspace(0, 4, 4001)
    lost = (3 - np.minimum(-3 + 10 * times, 3)).cumsum().cumsum() * times[1] ** 2
    doubt = model.doubt(np.zeros(7), None, 0.0, times).across
    assert (lost <= doubt + 1e-4).all() and lost[-1] > 0.9 * doubt[-1]


@pytest.mark.parametrize(("height", "time"), [(0.0, 1.5), (0.9, 2 - np.sqrt(0.25 - 0.09)), (1.55, None)])
def test_bodies_collide_within_an_ellipsoid(height, time):
    """With the radii, its half-axes are 0.5 and 1.5."""
    still = flock("still", [[0, 0, height]], [[0, 0, height]], radius=0.2)
    passing = sc.Flock(count=1, poses=[[-2, 0, 0, 0]], speed=1.0, model="straight", radius=0.1)
    frames = simulator(flocks=[still, passing], separation=(0.2, 0.6), duration=3.0)
    found = [collision.time for frame in frames for collision in frame.collisions]
    assert found == pytest.approx([time] if time else [])


def test_bodies_are_caught_and_hit_sooner():
    bird = sc.Flock(
        count=2,
        poses=[[-3, 0, 0, 0], [-3, 9, 0, 0]],
        speed=1.0,
        model="straight",
        radius=0.2,
        avoid_obstacles=False,
    )
    post = sc.Pursuer(position=(0, 0, 0), speed=0.0, climb_rate=0.0, radius=0.3)
    frames = list(simulator(flocks=[bird], pursuers=[post], obstacles=sc.Ball([0, 9], 1), duration=3.0))
    times = [one.time for frame in frames for one in (*frame.captures, *frame.hits)]
    assert times == pytest.approx([1.5, 1.8])


@pytest.mark.parametrize("shield", [False, True])
def test_a_flight_keeps_to_its_jerk_lands_and_resumes(shield):
    drones = flock("drones", [[0, 0, 0], [4, 0, 1]], [[4, 0.1, 1], [0, 0, 0]], jerk=10.0, radius=0.05)
    settings = {"flocks": [drones], "separation": (0.24, 0.6), "shield": shield, "floor": 0.0}
    frames, resumed = [], simulator(**settings)
    for frame in (whole := simulator(**settings)):
        frames.append(frame)
        if len(frames) == 30:
            resumed.restore(whole.state())
    velocity = np.array([frame.velocity for frame in frames])
    assert 3 < np.linalg.norm(np.diff(velocity, 2, axis=0), axis=2).max() * 20**2 <= 10
    assert np.hypot(velocity[..., 0], velocity[..., 1]).max() < 1.5 + 1e-9
    np.testing.assert_allclose(frames[-1].position, drones.goals, atol=0.01)
    assert any(frame.collisions for frame in frames) != shield and not any(frame.hits for frame in frames)
    np.testing.assert_array_equal(list(resumed)[-1].position, frames[-1].position)


def test_a_scenario_has_routes_right_of_way_and_outages():
    trapped, holder = (
        flock("trapped", [[-1, 0, 1]], [[2, 0, 1]]),
        flock("holder", [[-4, 5, 1]], [[4, 5, 1]], hold=True),
    )
    others = flock("others", [[0, 5, 1], [0, 9, 1]], [[0, 5, 1], [9, 9, 1]])
    walls = [sc.Box([0, -1], [0.2, 1]), sc.Box([-2, 1], [0.2, 1.2]), sc.Box([-2, -1.2], [0.2, -1])]
    settings = {"separation": 0.3, "shield": True, "on_loss": "backup", "outages": [[3, 1.0, 4.0]]}
    frames = list(simulator(flocks=[trapped, holder, others], obstacles=walls, duration=12.0, **settings))
    assert frames[-1].arrived.all() and not any(frame.collisions or frame.hits for frame in frames)
    assert all(abs(frame.position[1, 1] - 5) < 1e-9 and frame.guaranteed[:3].all() for frame in frames)
    assert not frames[60].guaranteed[3] and not frames[60].velocity[3].any()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"separation": [1, 0]}, "separation: is"),
        ({"outages": [[0, 1, 2]]}, "an outage is"),
        ({"on_loss": "x"}, "backup"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(sc.InputError, match=message):
        World(**settings)
