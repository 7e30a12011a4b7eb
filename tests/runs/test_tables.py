"""The tables that are worked out from a run's frames, against plain loops and closed forms."""

import cmath
import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import swarmcert as sc
from swarmcert.runs import derived
from swarmcert.sweeps.table import summarise


def recorded(position, folder, **options):
    return sc.certify_tracks(position, out=folder, frame_rate=10, render=False, report=len, **options)


@pytest.fixture(scope="module", params=[2, 3], ids=["plane", "space"])
def wandering(request, tmp_path_factory):
    """Groups of nine and of five, far apart, and a gap in one track."""
    random, axes = np.random.default_rng(1), request.param
    position = random.normal(0, 1, (14, axes)) + np.arange(12)[:, None, None] * random.normal(
        0.1, 0.03, (14, axes)
    )
    position[:, 9:] += 60
    position[4:8, 2] = np.nan
    return recorded(position, tmp_path_factory.mktemp("run"), set={"topology.link_distance": 8}), axes


def bearing(offset, heading):
    return cmath.phase(complex(*offset[:2]) / cmath.exp(1j * heading))


def depth(point, points):
    """The distance to the nearest line or plane through some points that has all the rest on one side."""
    found = []
    for corners in map(np.array, itertools.combinations(points, len(point))):
        normal = np.linalg.svd(corners - corners[0])[2][-1]
        sides = (points - corners[0]) @ normal
        if sides.min() > -1e-9 or sides.max() < 1e-9:
            found.append(abs((point - corners[0]) @ normal))
    return min(found)


def test_individuals_agree_with_plain_loops(wandering):
    run, axes = wandering
    table = run.individuals(start=0.3, end=0.5, every=2)
    assert table["time"].unique() == pytest.approx([0.3, 0.5]) and len(table) == 28
    assert table.query("agent == '2'").iloc[1]["x":].isna().all()
    for row in table.dropna(subset="x").itertuples():
        frame, me = run.frame(round(row.time * 10)), int(row.agent)
        position, velocity = frame.position, frame.velocity
        present = [k for k in range(14) if not np.isnan(position[k, 0])]
        group = [k for k in present if (k < 9) == (me < 9)]
        nearest = min(set(present) - {me}, key=lambda k: math.dist(position[k], position[me]))
        ahead = sum((position[k] - position[me]) @ velocity[group].sum(axis=0) > 0 for k in group)
        assert (row.neighbour, row.group, row.rank) == (str(nearest), int(me >= 9), ahead + 1)
        assert (row.speed, row.turn_rate) == pytest.approx((math.hypot(*velocity[me]), frame.turn_rate[me]))
        assert row.neighbour_distance == pytest.approx(math.dist(position[nearest], position[me]))
        assert row.neighbour_bearing == pytest.approx(bearing(position[nearest] - position[me], row.heading))
        assert row.depth == pytest.approx(depth(position[me, :axes], position[group, :axes]), abs=1e-9)
    means = run.individuals().groupby("time")["neighbour_distance"].mean()
    np.testing.assert_allclose(means, run.measures["nearest_neighbour"], rtol=1e-5)


def test_pairs_and_their_correlation_agree_with_plain_loops(wandering):
    run, expected, products = wandering[0], [], []
    for frame in map(run.frame, range(len(run))):
        (position, velocity), heading = (frame.position, frame.velocity), frame.heading
        own = velocity - np.nanmean(velocity, axis=0)
        for i, j in itertools.combinations(range(14), 2):
            if (distance := math.hypot(*(offset := position[j] - position[i]))) <= 3:
                cosine = velocity[i] @ velocity[j] / math.hypot(*velocity[i]) / math.hypot(*velocity[j])
                angles = bearing(offset, heading[i]), bearing(-offset, heading[j])
                expected.append((frame.time, i, j, distance, *angles, cosine))
                products.append((int(distance * 10), own[i] @ own[j] / np.nanmean((own**2).sum(axis=1))))
    np.testing.assert_allclose(run.pairs(within=3).astype(float), expected, atol=1e-9)
    assert len(run.pairs(end=0)) == 14 * 13 / 2 and run.pairs(within=0).empty
    bins, found = pd.DataFrame(products).groupby(0)[1], run.correlation(within=3)
    np.testing.assert_allclose(found["correlation"], bins.mean())
    assert found["pairs"].tolist() == bins.size().tolist()


def test_a_wheel_rotates_and_is_anticorrelated_across_its_hub(tmp_path):
    angles = np.arange(10)[:, None] / 20 + np.arange(12) * math.tau / 12
    run = recorded(5 * np.stack([np.cos(angles), np.sin(angles)], axis=2), tmp_path)
    np.testing.assert_allclose(run.rotation()["rotation"], 1, atol=1e-4)
    curve = run.correlation(within=9)
    np.testing.assert_allclose(curve["correlation"], 1 - curve["distance"] ** 2 / 50, atol=1e-4)
    np.testing.assert_allclose(run.individuals()["turn_rate"], 0.5, atol=0.01)


def test_the_nearest_pursuer_stands_beside_the_verdict_in_each_flock(chase, tmp_path):
    scenario = sc.load_scenario(chase, duration=0.5).model_dump()
    (flock,), (pursuer,) = scenario["flocks"], scenario["pursuers"]
    scenario["flocks"] = [flock, flock | {"name": "other", "count": 1, "position": (30, 0, 0)}]
    scenario["pursuers"] = [pursuer, pursuer | {"name": "second", "position": (31, 0, 0)}]
    run = sc.run(scenario, out=tmp_path, render=False)
    table, frame = run.individuals(start=run.times[-1]), run.frame(-1)
    assert table["verdict"].tolist() == [sc.Verdict(code).name for code in run.verdicts(-1)]
    assert table["pursuer"].iloc[[0, -1]].tolist() == [pursuer["name"], "second"]
    assert table.iloc[-1][["flock", "group", "depth"]].tolist() == ["other", 0, 0]
    assert pd.isna(table["neighbour"].iloc[-1])
    for row in table.dropna(subset="x").itertuples():
        offset = min(frame.pursuer_position - frame.position[row.agent], key=np.linalg.norm)
        seen = math.hypot(*offset), bearing(offset, row.heading)
        assert (row.pursuer_distance, row.pursuer_bearing) == pytest.approx(seen)


def test_bad_stretches_and_huge_tables_are_refused(wandering, monkeypatch):
    run = wandering[0]
    monkeypatch.setattr(derived, "MOST_ROWS", 100)
    for call, words in (
        (lambda: run.individuals(start=50), "no frame from start=50"),
        (lambda: run.rotation(every=0), "every is 0"),
        (lambda: run.pairs(within=-1), "within is -1"),
        (lambda: run.correlation(end="late"), "end is 'late'"),
        (run.individuals, "over 100 rows"),
        (run.pairs, "over 100 rows"),
    ):
        with pytest.raises(sc.InputError, match=words):
            call()


def test_a_sweeps_intervals_are_those_of_a_t_test_on_its_finished_runs():
    speeds = np.random.default_rng(0).normal(size=7)
    table = pd.DataFrame({"tactic": [*"aaaaabb"], "seed": 0, "status": "done", "mean_speed": speeds})
    table.loc[[4, 6], "status"] = "failed"
    several, lone = summarise(table).itertuples()
    assert (several.tactic, several.outcome, several.runs) == ("a", "mean_speed", 4)
    assert (several.low, several.high) == pytest.approx(
        stats.ttest_1samp(speeds[:4], 0).confidence_interval()
    )
    assert (lone.mean, lone.runs) == (speeds[5], 1) and math.isnan(lone.low)
