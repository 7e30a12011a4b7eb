"""Each rule of flocking, seen in the motion that it should cause."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import cKDTree

from swarmcert import Flock, Pursuer, Simulator, World
from swarmcert.measures import flock_measures

# Nothing but alignment, so that a bird with no news flies straight.
QUIET = {"noise": 0, "speed_variation": 0, "cohesion": 0, "separation": 0, "regrouping": 0, "levelling": 0}


def fly(poses, duration, pursuers=(), policy=None, **behaviour):
    flock = Flock(count=len(poses), poses=poses, roost_pull=0, behaviour=QUIET | behaviour)
    world = World(duration=duration, frame_rate=40, flocks=[flock], pursuers=pursuers)
    return list(Simulator(world, flock_policies={0: [policy] if policy else []}))


def abreast(count, gap=1.0):
    return [(0, gap * k, 0, 0) for k in range(count)]


def test_an_undisturbed_flock_meets_the_field_figures_and_keeps_to_its_roost():
    """Over several seeds, since in about one of ten a sharp turn parts the flock for a while."""
    worlds = [World(seed=seed, duration=40, frame_rate=0.5, flocks=[Flock(count=500)]) for seed in range(6)]
    frames = [frame for world in worlds for frame in list(Simulator(world))[3:]]
    measures = pd.DataFrame([flock_measures(frame.position, frame.velocity) for frame in frames])
    assert (measures.groups == 1).mean() > 0.9 and measures.polarisation.between(0.93, 0.995).mean() > 0.9
    assert measures.polarisation.mean() < 0.99 and measures.tilt.max() < 0.3
    assert measures.speed.between(7, 15).all() and measures.nearest_neighbour.between(0.7, 1.5).all()
    assert max(math.dist(frame.position.mean(axis=0), (0, 0, 60)) for frame in frames) < 70


def test_the_heading_average_is_the_papers_rule():
    random = np.random.default_rng(0)
    poses = random.uniform([0, 0, 0, -0.3], [9, 9, 9, 0.3], (60, 4))
    flock = Flock(count=60, poses=poses.tolist(), model="heading_average", turn_rate=100)
    _, after = Simulator(World(duration=0.05, flocks=[flock]))
    distance, nearest = cKDTree(poses[:, :3]).query(poses[:, :3], k=9)
    # The birds' search may settle a near tie for seventh place either way.
    clear = distance[:, 8] > 1.001 * distance[:, 7]
    assert clear.sum() > 55
    np.testing.assert_allclose(after.heading[clear], poses[nearest[clear, :8], 3].mean(axis=1), atol=2e-3)
    np.testing.assert_array_equal(after.position[:, 2], poses[:, 2])


@pytest.mark.parametrize("gap", [2, 2000])
def test_a_bird_heeds_its_seven_nearest_however_far(gap):
    def first_turn(veering):
        poses = [(0, gap * k, 0, 0.1 * (k == veering)) for k in range(10)]
        return fly(poses, 0.025)[1].turn_rate[0]

    # Each counts by the square of its distance, and 1 + 4 + ... + 49 = 140.
    assert first_turn(7) == pytest.approx(20 * math.sin(0.1) * 49 / 140, rel=1e-5)
    assert first_turn(8) == 0


@pytest.mark.parametrize(("off_the_tail", "seen"), [(0.35, False), (0.45, True)])
def test_a_neighbour_in_the_blind_sector_is_not_followed(off_the_tail, seen):
    behind = (-3 * math.cos(off_the_tail), 3 * math.sin(off_the_tail), 0, 0.1)
    assert (fly([(0, 0, 0, 0), behind], 0.025, blind_angle=0.8)[1].turn_rate[0] > 0) == seen


@pytest.mark.parametrize("count", [2, 3, 5, 12])
def test_a_few_birds_settle_on_one_heading(count):
    poses = np.random.default_rng(count).uniform([0, 0, 0, -0.1], [2, 6, 1, 0.1], (count, 4))
    assert np.abs(fly(poses.tolist(), 5)[-1].turn_rate).max() < 0.01


def test_birds_decide_once_in_a_reaction_time():
    frames = fly([(0, 0, 0, 0), (0, 3, 0, 0.1)], 0.5, reaction_time=0.1)
    changes = np.flatnonzero(np.diff([frame.turn_rate[0] for frame in frames]))
    assert changes.tolist() == [0, 4, 8, 12, 16]


@pytest.mark.parametrize(("gap", "closes"), [(0.3, False), (5, True)])
def test_birds_keep_their_distance(gap, closes):
    last = fly(abreast(2, gap), 4, cohesion=1, separation=3, spacing=1.2)[-1]
    distance = math.dist(*last.position)
    assert (distance < gap) == closes and 0.7 < distance < 1.5


def test_birds_differ_in_speed_by_the_stated_share():
    last = fly(abreast(400, 10), 8, speed_variation=0.05, blind_angle=2 * math.pi, neighbours=1)[-1]
    assert np.linalg.norm(last.velocity, axis=1).std() / 11 == pytest.approx(0.05, rel=0.15)


def test_a_turn_travels_as_a_wave_and_does_not_diffuse():
    def nudge(frame, members, proposed):
        return np.where((np.arange(80) < 8) & (frame.time < 0.2), 1.0, np.nan), np.nan, np.nan

    # Six neighbours, so that a bird in a row heeds both sides alike.
    frames = fly(abreast(80), 2, policy=nudge, neighbours=6, alignment=300)
    turns = np.array([frame.turn_rate[[20, 35, 50]] for frame in frames])
    # Diffusion would take nearly twice as long over the second stretch as over the first.
    first, second = np.diff(turns.argmax(axis=0)) / 40
    assert second == pytest.approx(first, rel=0.15)
    assert 10 < 15 / first < 40


def escorted(duration, count=40, **behaviour):
    """A row of birds, with a falcon that flies level with them, off its end."""
    falcon = Pursuer(speed=11, turn_rate=0, climb_rate=0, position=(0, -2, 0))
    calm = {"flee": 0, "dive": 0, "escape_turn": 0, "scatter": 0, "sink": 0, "flee_distance": 4}
    return fly(abreast(count), duration, [falcon], **calm | behaviour)[-1]


def test_alarm_reaches_birds_that_cannot_see_the_pursuer():
    spreading, silent = (escorted(0.3, dive=0.5, alarm_spread=spread).velocity[14, 2] for spread in (0.9, 0))
    assert spreading < -0.01 and abs(silent) < abs(spreading) / 20


def test_alarmed_birds_flee_turn_away_dive_and_scatter():
    still = escorted(0.5, count=6)
    np.testing.assert_allclose(still.position[:, 1:], np.array(abreast(6))[:, 1:3], atol=1e-9)
    assert escorted(0.5, count=6, flee=0.3).position[0, 1] > 0.2
    assert (escorted(0.5, count=6, escape_turn=0.5).heading > 0.02).all()
    assert (escorted(0.5, count=6, dive=0.5).position[:, 2] < -0.05).all()
    assert np.ptp(escorted(0.5, count=6, scatter=0.3).position[:, 1]) > 5.2


def passed_over(duration, falcon_speed=20, **behaviour):
    """Frames of a row of birds whose first is overtaken, or met head-on by a falcon of negative speed."""
    start, heading = ((-2, -1, 1), 0) if falcon_speed > 0 else ((8, -1, 1), math.pi)
    falcon = Pursuer(speed=abs(falcon_speed), turn_rate=0, climb_rate=0, position=start, heading=heading)
    calm = {"flee": 0, "dive": 0, "escape_turn": 1e-9, "scatter": 1e-9, "sink": 0, "flee_distance": 6}
    flock = Flock(count=30, poses=abreast(30, 4), roost_pull=0, behaviour=QUIET | calm | behaviour)
    return list(Simulator(World(duration=duration, capture_height=0.1, flocks=[flock], pursuers=[falcon])))


def test_a_zig_is_copied_down_a_row_once_and_leaves_the_course_as_it_was():
    frames = passed_over(4, neighbours=2, alarm_spread=1, alarm_time=5, zig_time=0.4)
    turns = np.array([frame.turn_rate for frame in frames])[:, 5:20]
    # From one bird to the next in three decisions, at full size: four frames left, and four right.
    onsets = (turns > 1).argmax(axis=0)
    assert set(np.diff(onsets)) == {3}
    for onset, turn in zip(onsets, turns.T, strict=True):
        np.testing.assert_allclose(turn[onset : onset + 8], np.repeat([1, -1], 4) * 0.65 * 2.9, atol=0.2)
        assert (np.abs(turn) > 1).sum() == 8
    assert np.abs(frames[-1].heading[:20]).max() < 0.02


def test_only_a_fast_attack_bursts_a_flock():
    def spread(speed, **behaviour):
        return np.ptp(passed_over(1.5, speed, zig=0, **behaviour)[-1].position[:, 1]) - 116

    assert spread(-26) > 3
    for growth in (spread(26), spread(-26, burst_onset=4), spread(-26, burst=0), spread(-26, scatter=0)):
        assert abs(growth) < 0.01


@pytest.mark.parametrize("off", [{"alarm_spread": 0}, {"escape_turn": 0}, {"flee_distance": 0}, {"zig": 0}])
def test_what_stops_an_alarm_or_a_swerve_stops_the_wave(off):
    assert max(np.abs(frame.turn_rate[8:]).max() for frame in passed_over(1.5, **off)) < 0.2


@pytest.mark.parametrize(("regrouping", "groups"), [(0, 2), (1, 1)])
def test_parted_halves_regroup(regrouping, groups):
    poses = np.random.default_rng(0).uniform(0, [4, 4, 2, 0], (60, 4))
    poses[30:, 1] += 40
    last = fly(poses.tolist(), 15, cohesion=1, separation=3, regrouping=regrouping)[-1]
    assert flock_measures(last.position, last.velocity)["groups"] == groups


def test_birds_give_way_to_those_of_another_flock():
    flocks = [
        Flock(name=str(y), count=1, poses=[(0, y, 0, 0)], behaviour=QUIET | {"separation": 3})
        for y in (0, 0.3)
    ]
    *_, last = Simulator(World(duration=1, flocks=flocks))
    assert last.position[0, 1] < -0.5 and last.position[1, 1] > 0.8


@pytest.mark.parametrize("model", ["starling", "heading_average"])
def test_neighbours_by_distance_are_all_those_within_it_and_no_others(model):
    def last(poses, **behaviour):
        rules = QUIET | {"cohesion": 0.4, "separation": 1.2} | behaviour
        flock = Flock(count=len(poses), poses=poses, roost_pull=0, model=model, behaviour=rules)
        return list(Simulator(World(duration=1, flocks=[flock])))[-1].position

    near = [(k % 3, k // 3, 0, 0.1 * math.sin(k)) for k in range(12)]
    together = last([*near, (0, 40, 0, 1)], neighbour_distance=15)
    np.testing.assert_allclose(together[:12], last(near, neighbours=11), atol=1e-4)
    np.testing.assert_allclose(together[12], [11 * math.cos(1), 40 + 11 * math.sin(1), 0], atol=1e-4)


def test_a_flock_with_every_time_stretched_flies_the_same_paths_slower():
    def last(slow):
        usual = Flock(count=0).behaviour
        rules = {
            key: getattr(usual, key) * slow
            for key in ("reaction_time", "inertia", "noise_time", "time_scale")
        }
        rules |= {
            key: getattr(usual, key) / slow for key in ("separation", "cohesion", "regrouping", "levelling")
        }
        limits = {"speed": (8 / slow, 14 / slow), "turn_rate": 2.9 / slow, "climb_rate": 5 / slow}
        flock = Flock(count=30, roost_pull=1 / slow, behaviour=rules | {"alignment": 560 / slow**2}, **limits)
        clock = {"duration": 3 * slow, "frame_rate": 20 / slow, "time_step": 0.025 * slow}
        return list(Simulator(World(flocks=[flock], **clock)))[-1].position

    np.testing.assert_allclose(last(8), last(1), atol=1e-4)
