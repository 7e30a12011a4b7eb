"""Pursuers: whom they pick, where they come from, how they steer and when they give up."""

import math

import numpy as np
import pytest

from swarmcert import Flock, Pursuer, Simulator, World
from swarmcert.certification import FrameCertifier, OptimalPursuer, SafetyFilter
from swarmcert.solver import SolverSettings


def hunt(flocks, pursuers, **world):
    """Frames, one a step, and each pursuer's target on each step."""
    targets = [[] for _ in pursuers]

    def watch(frame, pursuer, target, proposed):
        targets[pursuer].append(target)
        return proposed

    world = World(frame_rate=40, flocks=flocks, pursuers=pursuers, **world)
    frames = list(Simulator(world, pursuer_policies={index: [watch] for index in range(len(pursuers))}))
    return frames, np.array(targets)


def gliding(*poses, **options):
    return Flock(count=len(poses), poses=poses, model="straight", **options)


@pytest.mark.parametrize(("choice", "row"), [("nearest", 1), ("central", 3), ("isolated", 4)])
def test_the_choice_of_target(choice, row):
    flock = gliding(*((x, 0, 0, 0) for x in (1, 0, 3, 4, 12)))
    _, targets = hunt([flock], [Pursuer(tactic="direct", target=choice)], duration=0.1)
    assert (targets == row).all()


@pytest.mark.parametrize(("name", "row"), [(None, 1), ("far", 0)])
def test_a_pursuer_hunts_the_nearest_flock_or_the_one_named(name, row):
    flocks = [gliding((90, 0, 0, 0), name="far"), gliding((0, 0, 0, 0), name="near")]
    _, targets = hunt(flocks, [Pursuer(tactic="direct", flock=name)], duration=0.1)
    assert (targets == row).all()


def test_proportional_navigation_turns_by_the_gain_times_the_line_of_sight():
    falcon = Pursuer(tactic="direct", position=(-60, 0, 0), speed=20, navigation_gain=3, break_off=False)
    frames, _ = hunt([gliding((0, 0, 0, 1.5))], [falcon], duration=5)
    chase = [frame for frame in frames if not frame.removed[0]]
    assert len(chase) < len(frames)
    x, y, _ = np.transpose([frame.position[0] - frame.pursuer_position[0] for frame in chase])
    np.testing.assert_allclose([frame.pursuer_heading[0] for frame in chase], 3 * np.arctan2(y, x), atol=0.02)


def approaches(*tactics):
    """Where pursuers stand when they attack, from the centre of a flock that flies along x; and when."""
    pursuers = [
        Pursuer(name=str(k), tactic=tactic, position=(-70, 3 + k, 60), patience=30)
        for k, tactic in enumerate(tactics)
    ]
    frames, targets = hunt([Flock(count=100, model="straight")], pursuers, duration=25, capture_height=1)
    starts = (targets >= 0).argmax(axis=1)
    assert starts.all() and not frames[starts.min()].removed.any() and frames[-1].removed.any()
    places = [
        frames[at].pursuer_position[k] - frames[at].position.mean(axis=0) for k, at in enumerate(starts)
    ]
    return np.array(places), starts


def test_a_stoop_comes_from_above():
    [(x, y, z)], _ = approaches("stoop")
    assert z > 10 and z > math.hypot(x, y) / 3


def test_a_side_attack_comes_level_from_the_flank():
    [(x, y, z)], _ = approaches("side")
    assert y > abs(x) and abs(z) < 1


def test_those_who_surround_attack_together_from_all_round():
    places, starts = approaches(*["surround"] * 3)
    bearings = np.sort(np.arctan2(places[:, 1], places[:, 0]))
    assert np.diff(bearings, append=bearings[0] + math.tau).max() < math.pi
    assert np.ptp(starts) <= 1


@pytest.mark.parametrize("break_off", [True, False])
def test_a_hopeless_chase_is_broken_off_and_begun_again(break_off):
    falcon = Pursuer(tactic="direct", speed=5, delay=0.5, patience=2, rest=1, break_off=break_off)
    _, [targets] = hunt([gliding((0, 0, 60, 0))], [falcon], duration=4)
    switches = (np.flatnonzero(np.diff(targets)) + 1) / 40
    assert switches == pytest.approx([0.5, 2.5, 3.5] if break_off else [0.5], abs=0.03)


def test_the_filter_saves_a_bird_from_the_optimal_pursuer():
    limits = {"speed": 1, "turn_rate": 1, "climb_rate": 0}
    falcon = Pursuer(position=(4, 1, 0), heading=math.pi, tactic="direct", navigation_gain=0, **limits)
    flock = gliding((0, 0, 0, 0), **limits)
    world = World(
        duration=4, time_step=0.05, capture_radius=0.5, horizon=2, flocks=[flock], pursuers=[falcon]
    )
    certifier = FrameCertifier(world.roster(), SolverSettings())
    optimal, guarded = {0: [OptimalPursuer(certifier)]}, {0: [SafetyFilter(certifier, world.step)]}

    def caught(**policies):
        return any(frame.captures for frame in Simulator(world, **policies))

    assert not caught()
    assert caught(pursuer_policies=optimal)
    assert not caught(pursuer_policies=optimal, flock_policies=guarded)
