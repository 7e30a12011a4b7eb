"""What `check` proves, beside brute force and closed forms."""

import numpy as np
import pytest

import swarmcert as sc
from tests.plans.made_up import distances, head_on, keyframes_at, polynomials_at, save_polynomials, save_show

NIMBLE = {"speed": 1e6, "acceleration": 1e9, "climb_rate": 1e6, "climb_acceleration": 1e9}


def random_plan(folder, seed, count=4):
    random = np.random.default_rng(seed)
    for drone in range(count):
        times = np.append(0, random.uniform(0.5, 1.5, random.integers(1, 5)).cumsum())
        save_polynomials(folder / f"{drone}.csv", times, random.uniform(0, 2, (len(times), 3)))
    return lambda times, order=0: np.array(
        [polynomials_at(folder / f"{n}.csv", times, order)[:, :3] for n in range(count)]
    )


@pytest.mark.parametrize("seed", range(8))
def test_random_polynomials_agree_with_brute_force(seed, tmp_path):
    times, squash, error = np.linspace(0, 6, 60_001), (1, 0.4)[seed % 2], (0, 0.04)[seed // 2 % 2]
    places = random_plan(tmp_path, seed)(times)
    found = sc.check(tmp_path, (0.6, 0.6 / squash), vehicle=sc.PointMass(**NIMBLE, position_error=error))
    assert found.closest.distance == pytest.approx(distances(places, squash).min(), abs=1e-4 * 0.6)

    room = distances(places, squash, error)[times <= found.extremes.time.iloc[-1]]
    listed, pairs = np.zeros(room.shape, bool), list(zip(*np.triu_indices(4, 1), strict=True))
    for row in found.conflicts.itertuples():
        during = (row.start <= times[: len(room)]) & (times[: len(room)] <= row.end)
        listed[during, pairs.index((int(row.agent), int(row.other)))] = True
        assert [row.x, row.y, row.z] == pytest.approx(places[int(row.agent), round(row.time * 1e4)], abs=2e-3)
    assert listed[room < 0.598].all() and not listed[room > 0.602].any()
    assert found.ok == (room.min() > 0.6)


@pytest.mark.parametrize("seed", range(3))
def test_the_verdict_turns_at_the_true_distance_whatever_the_clocks(seed, tmp_path):
    at, times, clock = random_plan(tmp_path, seed, 3), np.linspace(0, 6, 12_001), 0.03 * seed
    places = at(times)
    least = min(distances(places, others=at(times + lag)).min() for lag in np.linspace(-2, 2, 21) * clock)
    assert not sc.check(tmp_path, least * 1.000001, clock_error=clock).ok
    found = sc.check(tmp_path, least - 2e-3, clock_error=clock)
    assert found.ok and found.closest.distance == pytest.approx(least, abs=2e-3)


@pytest.mark.parametrize(("miss", "ok"), [(0.0, False), (1 - 1e-9, False), (1.0, False), (1.00001, True)])
def test_a_breach_of_microseconds_between_two_samples_is_found(miss, ok):
    plan = np.array([[[-7e3, 0, 0], [3e3, miss, 0]], [[3e3, 0, 0], [-7e3, miss, 0]]])
    found = sc.check(plan, 1.0, frame_rate=1, axes="time,agent,xy")
    assert (found.ok, found.closest.distance, found.closest.time) == (
        ok,
        pytest.approx(miss, abs=1e-6),
        pytest.approx(0.5),
    )


def test_a_crowd_with_one_fast_drone_agrees_with_all_pairs():
    random = np.random.default_rng(0)
    plan = random.uniform(0, 30, (300, 3)) + random.normal(0, 0.3, (3, 300, 3)).cumsum(axis=0)
    plan[:, 0] = [[0, 0, 0], [30, 30, 30], [0, 20, 9]]
    one, other = np.triu_indices(300, 1)
    offsets = plan[:, one] - plan[:, other]
    moved = np.diff(offsets, axis=0)
    share = (-(offsets[:-1] * moved).sum(-1) / (moved**2).sum(-1)).clip(0, 1)
    least = np.linalg.norm(offsets[:-1] + share[..., None] * moved, axis=-1).min(axis=0)
    found = sc.check(plan, 1.5, frame_rate=1, axes="time,agent,xy").conflicts.astype(
        {"agent": int, "other": int}
    )
    expected = {(one[at], other[at]): least[at] for at in np.flatnonzero(least < 1.5)}
    assert found.groupby(["agent", "other"]).distance.min().to_dict() == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("takeoff", [-50, 50])
def test_a_drone_that_waits_on_the_ground_is_in_the_way(takeoff, tmp_path):
    ends = [[0, 0, 9], [0, 0, 0]][:: 1 if takeoff < 0 else -1]
    waiting = {"takeoffTime": takeoff, "points": [[0, ends[0], []], [5, ends[1], []]]}
    passing = {"points": [[0, [-5, 0, 4.5], []], [10, [5, 0, 4.5], [[0, 0, -3.5]]]]}
    row = sc.check(save_show(tmp_path / "a.json", [waiting, passing]), 1).conflicts.iloc[0]
    assert [row.time, row.distance, row.z] == pytest.approx([5, 0.5, 0], abs=0.02)


def test_a_show_with_curves_and_take_off_times_agrees_with_brute_force(tmp_path):
    random, times = np.random.default_rng(1), np.linspace(0, 12, 60_001)
    show = [
        {
            "takeoffTime": random.uniform(0, 3),
            "points": [
                [2.0 * n, *random.normal(0, 4, (1, 3)).tolist(), random.normal(0, 4, (n % 3, 3)).tolist()]
                for n in range(5)
            ],
        }
        for _ in range(4)
    ]
    show[0]["points"][1][1] = [1e-7, -2.5e-5, 3]  # Python writes these with exponents.
    least = distances(np.array([keyframes_at(each, times) for each in show])).min()
    for name in "a.skyc", "a.json":
        assert sc.check(save_show(tmp_path / name, show), 1).closest.distance == pytest.approx(
            least, abs=1e-4
        )


def test_bodies_and_errors_add_to_the_separation():
    body = sc.PointMass(**NIMBLE, radius=0.05, position_error=0.1)
    assert [
        sc.check(head_on(miss=miss), 0.24, vehicle=body, frame_rate=10).ok for miss in (0.539, 0.541)
    ] == [False, True]


def test_each_limit_is_broken_just_where_brute_force_says(tmp_path):
    at, times = random_plan(tmp_path, 3, 1), np.linspace(0, 6, 60_001)
    peaks = {}
    for order, names in enumerate(
        [("speed", "climb_rate"), ("acceleration", "climb_acceleration"), ("jerk", "climb_jerk")], 1
    ):
        rates = at(times, order)[0]
        peaks |= dict(zip(names, (np.hypot(*rates.T[:2]).max(), np.abs(rates[:, 2]).max()), strict=True))
    limits = {name: peaks[name] for name in NIMBLE} | {"jerk": max(peaks["jerk"], peaks["climb_jerk"])}
    loose = {name: 1.001 * limit for name, limit in limits.items()}
    found = sc.check(tmp_path, 1, vehicle=sc.PointMass(**loose))
    assert found.ok and found.extremes[list(peaks)].max().to_dict() == pytest.approx(peaks, rel=1e-3)
    for name, limit in limits.items():
        [row] = sc.check(
            tmp_path, 1, vehicle=sc.PointMass(**loose | {name: 0.9999 * limit})
        ).breaches.itertuples()
        assert row.kind.endswith(name) and row.value == pytest.approx(limit, rel=1e-3)


def test_a_corner_is_an_acceleration(tmp_path):
    turning = {"points": [[0, [0, 0, 1], []], [10, [30, 0, 1], []], [20, [30, 40, 1], []]]}
    drone = sc.PointMass(speed=9, acceleration=9)
    [row] = sc.check(save_show(tmp_path / "a.json", [turning]), 1, vehicle=drone).breaches.itertuples()
    assert (row.kind, row.time, row.value) == ("acceleration", 10, pytest.approx(5 / 0.5))


@pytest.mark.parametrize(
    "solid",
    [
        lambda gap: sc.Ball([0.05, -1 - gap, 1], 1),
        lambda gap: sc.Box([0.02, -5, 0], [0.021, -gap, 5]),
        lambda gap: sc.HalfSpace([0, 0, 1], 1 - gap),
        lambda gap: ~sc.Box([-9, -gap, -9], [9, 20, 9]),
    ],
)
def test_obstacles_and_fences_are_cleared_by_the_error(solid):
    given = {"vehicle": sc.PointMass(**NIMBLE, position_error=0.1), "frame_rate": 10}
    assert sc.check(head_on(miss=1), 0.24, obstacles=[solid(0.15)], **given).ok
    breaches = sc.check(head_on(miss=1), 0.24, obstacles=[solid(0.0999)], **given).breaches
    assert (breaches.agent.min(), set(breaches.kind)) == ("0", {"obstacle"})


def test_a_floor_may_be_touched_but_not_crossed():
    assert [sc.check(head_on(miss=1), 0.24, floor=floor, frame_rate=10).ok for floor in (1, 1.01)] == [
        True,
        False,
    ]
