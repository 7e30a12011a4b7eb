"""Arcs, limits and captures, against closed forms and densely sampled paths."""

import math
from itertools import pairwise

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarmcert import Flock, Pursuer, Simulator, World
from swarmcert.core.trigonometry import direction, rough_sine


def helix(pose, controls, time):
    (x, y, z, heading), (turn, climb, speed) = pose, controls
    place = x + 1j * y + speed * np.exp(1j * heading) * np.expm1(1j * turn * time) / (1j * turn)
    return np.stack([place.real, place.imag, z + climb * time], axis=-1)


def holding(*controls):
    return {0: [lambda *_: controls]}


def captures_of(simulator):
    return [capture for frame in simulator for capture in frame.captures]


@pytest.mark.parametrize("time_step", [0.01, 0.5])
def test_held_controls_fly_an_exact_helix_at_any_step(time_step):
    pose, controls = (1, 2, 3, 3.0), (1.7, -2.0, 9.0)
    world = World(duration=5, frame_rate=2, time_step=time_step, flocks=[Flock(count=1, poses=[pose])])
    frames = list(Simulator(world, flock_policies=holding(*controls)))
    times = np.array([frame.time for frame in frames])
    np.testing.assert_allclose(times, np.arange(11) / 2)
    np.testing.assert_allclose([f.position[0] for f in frames], helix(pose, controls, times), atol=1e-10)
    course = 3 + 1.7 * 5
    assert frames[-1].velocity[0] == pytest.approx([9 * math.cos(course), 9 * math.sin(course), -2])


def assert_within_limits(before, after, vehicle, step):
    """Judged from positions and headings alone, not from the controls that the frames report."""
    moved = (after - before)[~np.isnan(after[:, 0])]
    turned = (moved[:, 3] + np.pi) % (2 * np.pi) - np.pi
    speed = np.hypot(moved[:, 0], moved[:, 1]) / np.sinc(turned / (2 * np.pi)) / step
    assert (np.abs(turned) <= vehicle.turn_rate * step + 1e-9).all()
    assert (np.abs(moved[:, 2]) <= vehicle.climb_rate * step + 1e-9).all()
    assert ((vehicle.min_speed - 1e-9 <= speed) & (speed <= vehicle.max_speed + 1e-9)).all()


LIMITS = st.fixed_dictionaries(
    {
        "speed": st.sampled_from([0, 5, (0, 3), (8, 14), (14, 30)]),
        "turn_rate": st.sampled_from([0, 0.3, 3, 20]),
        "climb_rate": st.sampled_from([0, 0.5, 10]),
    }
)


@given(
    bird=LIMITS,
    hunter=LIMITS,
    model=st.sampled_from(["starling", "heading_average", "straight"]),
    tactic=st.sampled_from(["direct", "stoop", "side", "surround"]),
    target=st.sampled_from(["nearest", "isolated", "central"]),
    wild=st.booleans(),
)
def test_limits_always_hold(bird, hunter, model, tactic, target, wild):
    random = np.random.default_rng(0)

    def anything(*sight):
        return tuple(random.choice([-np.inf, -1e9, 0, 1e9, np.inf, np.nan], (3, len(sight[-1].speed))))

    panicky = {"flee": 50, "dive": 50, "scatter": 50, "escape_turn": 50}
    flock = Flock(count=40, model=model, behaviour=panicky, **bird)
    pursuer = Pursuer(position=(-6, 1, 61), tactic=tactic, target=target, patience=0.2, rest=0.1, **hunter)
    world = World(duration=1, frame_rate=40, updraught=30, flocks=[flock], pursuers=[pursuer])
    policies = {0: [anything]} if wild else None
    for before, after in pairwise(Simulator(world, flock_policies=policies, pursuer_policies=policies)):
        assert_within_limits(before.poses(), after.poses(), flock, world.step)
        assert_within_limits(before.pursuer_poses(), after.pursuer_poses(), pursuer, world.step)
        assert np.isfinite(after.pursuer_poses()).all()
        assert after.removed.sum() == before.removed.sum() + len(after.captures)


@pytest.mark.parametrize("miss", [0.0, 0.6, 0.999, 1.001])
def test_a_capture_between_steps_has_its_exact_time_and_place(miss):
    # They close by 15 radii a step, and are never within 4 radii at a step's end.
    flock = Flock(count=1, speed=10, poses=[(0, 0, 0, 0)], model="straight")
    pursuer = Pursuer(speed=20, turn_rate=0, position=(20, miss, 0), heading=math.pi)
    found = captures_of(
        Simulator(World(duration=2, frame_rate=2, time_step=0.5, flocks=[flock], pursuers=[pursuer]))
    )
    if miss > 1:
        assert found == []
    else:
        time = (20 - math.sqrt(1 - miss**2)) / 30
        assert found == [pytest.approx((time, 0, 0, 10 * time, 0, 0))]


@pytest.mark.parametrize("height", [None, 0.7])
@given(seed=st.integers(0, 1000))
def test_captures_on_curved_climbing_paths_match_dense_sampling(height, seed):
    random, count = np.random.default_rng(seed), 100
    poses = random.uniform([-3, -4, -3, -3], [8, 4, 3, 3], (count, 4))
    controls = random.uniform([-2.9, -5, 8], [2.9, 5, 14], (count, 3))
    chase = tuple(random.uniform([-1.2, -8, 14], [1.2, 8, 20]))
    fliers = {"flocks": [Flock(count=count, poses=poses.tolist())], "pursuers": [Pursuer(position=(0, 0, 0))]}
    world = World(duration=0.5, frame_rate=4, time_step=0.25, capture_height=height, **fliers)
    simulator = Simulator(world, flock_policies=holding(*controls.T), pursuer_policies=holding(*chase))
    found = np.full(count, np.inf)
    for capture in captures_of(simulator):
        found[capture.agent] = capture.time

    times = np.linspace(0, 0.5, 2001)[:, None]
    offset = helix(poses.T, controls.T, times) - helix((0, 0, 0, 0), chase, times)
    size = np.maximum(np.hypot(offset[..., 0], offset[..., 1]), np.abs(offset[..., 2]) / (height or np.inf))
    near, inside = (np.where(size <= scale, times, np.inf).min(axis=0) for scale in (1.01, 0.99))
    assert ((near - 2.5e-4 <= found) & (found <= inside)).all()


@pytest.mark.parametrize(("dive", "time"), [(10, 1.8), (8, 3.0), (5, None), (3, None)])
def test_a_pursuer_overhead_captures_only_by_out_diving_its_prey(dive, time):
    # 9 m above the cylinder, and the prey dives at 5 m/s: the gap closes at the difference of the rates.
    flock = Flock(count=1, speed=10, poses=[(0, 0, 0, 0)])
    pursuer = Pursuer(speed=10, climb_rate=dive, position=(0, 0, 10))
    world = World(duration=4, capture_height=1, flocks=[flock], pursuers=[pursuer])
    plunge = holding(0, -np.inf, 10)
    found = captures_of(Simulator(world, flock_policies=plunge, pursuer_policies=plunge))
    assert [capture.time for capture in found] == ([] if time is None else [pytest.approx(time)])


@pytest.mark.parametrize("remove", [True, False])
def test_a_bird_is_caught_once_by_the_first_pursuer_to_reach_it(remove):
    flocks = [
        Flock(name=name, count=2, speed=0, poses=[(0, 50, 0, 0), (0, y, 0, 0)], model="straight")
        for name, y in (("far", 90), ("near", 0))
    ]
    pursuers = [
        Pursuer(name=name, speed=10, turn_rate=0, position=(x, 0, 0))
        for name, x in (("late", -3.2), ("early", -3.1))
    ]
    frames = list(Simulator(World(duration=1, remove_captured=remove, flocks=flocks, pursuers=pursuers)))
    assert [(f.time, *c[:3]) for f in frames for c in f.captures] == [pytest.approx((0.25, 0.21, 3, 1))]
    assert frames[-1].removed.tolist() == [False, False, False, remove]
    assert np.isnan(frames[-1].position[3]).all() == remove


def test_the_kernels_own_sines_are_the_librarys():
    both = numba.njit(lambda angle: (*direction(angle), rough_sine(angle)))
    angles = np.append(np.random.default_rng(0).uniform(-50, 50, 2000), np.arange(-20, 21) * np.pi / 4)
    cos, sin, rough = np.transpose([both(angle) for angle in angles])
    assert np.abs([cos - np.cos(angles), sin - np.sin(angles)]).max() < 2e-15
    assert np.abs(rough - np.sin(angles)).max() < 1e-7
