"""Leadership, on followers with known delays and on homing pigeons."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import swarmcert as sc
from swarmcert.topology import leadership

TIMES = np.arange(400) / 5


def course(time):
    return np.sin(0.7 * time) + 0.6 * np.sin(0.23 * time + 1) + 0.3 * np.sin(1.9 * time)


def lead(headings, places=None, **options):
    """`headings` is (time, agent)."""
    count, nobody = headings.shape[1], np.empty((0, 3))
    places = np.outer(np.arange(count), [0, 1.0, 0]) if places is None else places
    velocities = np.stack([np.cos(headings), np.sin(headings), 0 * headings], axis=2)
    frames = [
        sc.Frame(
            time, places, velocity, heading, heading, np.zeros(count, bool), nobody, nobody, nobody[:, 0]
        )
        for time, velocity, heading in zip(TIMES, velocities, headings, strict=False)
    ]
    return leadership(frames, roster=sc.Roster(("flock",), (count,), (), ((),)), **options)


@settings(max_examples=10)
@given(st.lists(st.floats(0, 1.2), min_size=2, max_size=6))
def test_delays_are_found_to_a_fraction_of_a_frame_despite_noise_and_gaps(delays):
    random = np.random.default_rng(0)
    headings = course(TIMES[:, None] - delays) + random.normal(0, 0.02, (len(TIMES), len(delays)))
    headings[100:110, 0] = np.nan
    found = lead(headings)
    leads = found.ranking.sort_values("agent")["lead"]
    np.testing.assert_allclose(leads, np.mean(delays) - delays, atol=0.04)
    assert len(found.pairs) == len(delays) * (len(delays) - 1) / 2
    for pair in found.pairs.itertuples():
        assert pair.delay == pytest.approx(delays[pair.follower] - delays[pair.leader], abs=0.05)


def test_an_agent_that_is_far_away_unrelated_or_too_late_follows_nobody():
    headings = course(TIMES[:, None] - [0, 0.4, 0.8, 0.2, 0, 2.6])
    headings[:, 4] = 1.3 * TIMES
    places = np.outer([0, 1, 2, 500, 3, 4], [0, 1.0, 0])
    ranking = lead(headings, places, max_delay=1).ranking.dropna()
    assert ranking[["agent", "followers", "leaders"]].values.tolist() == [[0, 2, 0], [1, 1, 1], [2, 0, 2]]


@pytest.mark.parametrize("headings", [np.full((400, 3), 0.3), course(TIMES[:8, None] - [0, 0.4])])
def test_straight_or_brief_flight_shows_no_leader(headings):
    found = lead(headings)
    assert found.pairs.empty and found.ranking["lead"].isna().all()


@pytest.mark.parametrize("gait", ["jitter", "sweeps", "tumbles"])
def test_walkers_that_ignore_each_other_seldom_have_a_leader(gait):
    def headings(seed):
        random = np.random.default_rng(seed)
        kicks = random.normal(0, 0.09, (len(TIMES), 10))
        drift = lfilter([1], [1, -0.95], kicks, axis=0)
        rare = np.cumsum(5 * kicks * (random.random(kicks.shape) < 0.015), axis=0)
        return {"jitter": drift, "sweeps": np.cumsum(drift, axis=0) / 30, "tumbles": rare}[gait]

    assert sum(len(lead(headings(seed)).pairs) > 0 for seed in range(30)) <= 3
    assert len(lead(headings(0), false_discovery_rate=1).pairs) > 0


def test_one_follower_is_found_among_strangers():
    headings = lfilter([1], [1, -0.95], np.random.default_rng(0).normal(0, 0.09, (len(TIMES), 10)), axis=0)
    headings[:, 7] = 0.7 * headings[:, 7] + 0.7 * np.roll(headings[:, 3], 4)
    (pair,) = lead(headings).pairs.itertuples()
    assert (pair.leader, pair.follower, round(pair.delay, 1)) == (3, 7, 0.8)
    assert pair.q_value == pytest.approx(45 * pair.p_value)


def test_limits_are_explained():
    with pytest.raises(sc.InputError, match="at most 200"):
        lead(np.zeros((3, 201)))
    with pytest.raises(sc.InputError, match=r"give 0\.4 to 100"):
        lead(np.zeros((3, 2)), max_delay=0.1)


def test_pigeons_have_a_hierarchy_whose_leaders_fly_in_front(shared_data, tmp_path):
    folder = shared_data / "tracks" / "pigeons"
    found = leadership(
        sc.certify_tracks(folder, out=tmp_path / "run", render=False, report=lambda line: None)
    )
    # The files carry their authors' own velocities, which the product does not read.
    tracks = {path.stem: np.loadtxt(path) for path in folder.glob("*.txt") if path.stem != "hf4_G"}
    unit = {
        name: rows[:, 4:7] / np.linalg.norm(rows[:, 4:7], axis=1)[:, None] for name, rows in tracks.items()
    }
    pairs = found.pairs.query("'hf4_G' not in leader and 'hf4_G' not in follower")
    assert len(pairs) == 28
    leads = found.ranking.set_index("agent")["lead"]
    for pair in pairs.itertuples():
        curve = [
            (unit[pair.leader] * np.roll(unit[pair.follower], -lag, 0))[9:-9].sum() for lag in range(-9, 10)
        ]
        assert pair.delay == pytest.approx((np.argmax(curve) - 9) * 0.2, abs=0.12)
        assert pair.delay < 0.05 or leads[pair.leader] > leads[pair.follower]

    centre, way = (
        np.mean([rows[:, 1:4] for rows in tracks.values()], axis=0),
        np.mean([*unit.values()], axis=0),
    )
    ahead = [((rows[:, 1:4] - centre) * way).sum(axis=1).mean() for rows in tracks.values()]
    assert np.corrcoef(ahead, leads[list(tracks)])[0, 1] > 0.7
