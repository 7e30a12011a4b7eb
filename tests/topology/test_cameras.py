"""What is logged must not depend on the camera. The motion is written down, so the truth is known."""

import numpy as np
import pytest
from scipy.cluster.hierarchy import fclusterdata

import swarmcert as sc
from swarmcert.measures import Measurer, flock_measures


def ramp(time, *knots):
    return np.interp(time, knots[::2], knots[1::2])


def herd(count, leaving, gap, speed=6):
    """A loose square of agents walks along x. Its last few rows move off by `gap(time)`."""
    side = int(np.ceil(np.sqrt(count)))
    home = np.column_stack(np.divmod(np.arange(count), side)[::-1]).astype(float)
    home += np.random.default_rng(count).uniform(-0.2, 0.2, home.shape)
    away = np.arange(count) >= count - leaving
    return lambda time: home + np.outer(away, [0, gap(time)]) + [speed * time, 0]


def frame_of(time):
    return int(time * 20 + 0.01)  # The film looks a moment ahead for its velocities.


def dropping(place):
    def seen(time):
        at = place(time)
        return np.where(np.random.default_rng(frame_of(time)).random((len(at), 1)) < 0.15, np.nan, at)

    return seen


def renaming(place, life=1.5, lives=6):
    """Each agent moves to another row every `life`."""

    def seen(time):
        at = place(time)
        count, rows = len(at), np.full((lives * len(at), at.shape[1]), np.nan)
        tracklet = (frame_of(time) / 20 / life + np.arange(count) / count).astype(int)
        rows[tracklet * count + np.arange(count)] = at
        return rows

    return seen


def within(place, low, high):
    return lambda time: np.where((low < (x := place(time)[:, :1])) & (x < high), place(time), np.nan)


@pytest.mark.parametrize(("count", "leaving"), [(4, 2), (8, 4), (28, 3), (400, 100)])
def test_a_split_and_a_merge_are_the_same_on_any_camera(film, count, leaving):
    place = herd(count, leaving, lambda time: ramp(time, 1, 0, 2, 20, 4, 20, 5, 0))
    for camera, rate in ((place, 20), (place, 5), (dropping(place), 10), (renaming(place), 10)):
        split, merge = film(camera).play(6.5, rate=rate).events
        assert (split["type"], merge["type"]) == ("fragmentation", "merge")
        assert 1 < split["time"] < 1.7 and 4.4 < merge["time"] < 5.1
        assert split["members"] == leaving and not split["censored"]
        assert min(split["support"], merge["support"]) > 0.5
        if count > 2 * leaving:
            assert sorted(row % count for row in split["member_ids"]) == list(range(count - leaving, count))


@pytest.mark.parametrize("shape", ["ring", "horseshoe", "outlier"])
def test_a_rigid_formation_logs_nothing_through_a_window(film, disc, shape):
    points = disc(180)
    points *= np.sqrt(1 + 49 / (points**2).sum(axis=1, keepdims=True))
    points = {
        "ring": points,
        "horseshoe": points[(points[:, 0] > 0) | (abs(points[:, 1]) > 5)],
        "outlier": np.r_[disc(30), [[-8, 20]]],
    }[shape]
    played = film(within(lambda time: points + np.array([10 * time, 0]), 10, 45)).play(6)
    assert played.events == []
    assert shape == "outlier" or set(played.column("euler")) == {0, 1} | ({2} if shape != "ring" else set())


@pytest.mark.parametrize(("leaving", "kind"), [(10, "fragmentation"), (1, "departure")])
def test_an_event_ends_censored_when_its_agents_are_last_seen(film, leaving, kind):
    place = herd(30, leaving, lambda time: ramp(time, 1, 0, 2, 30))

    def seen(time):
        return np.where((place(time)[:, 1:] > 20) & (time > 4.05), np.nan, place(time))

    (event,) = film(seen).play(7).events
    assert (event["type"], event["censored"]) == (kind, True)
    assert event["time"] + event["duration"] == pytest.approx(4)


@pytest.mark.parametrize("count", [6, 14, 60])
def test_a_small_group_that_parts_has_not_burst(film, disc, count):
    points, odd = disc(count), np.arange(count) % 2
    parted = film(lambda time: points + np.outer(odd, [0, ramp(time, 0.5, 0, 4, 30)]), hold=0.3).play(4)
    burst = film(lambda time: points * ramp(time, 0.5, 1, 2, 3), hold=0.3).play(3)
    assert (parted.types(), burst.types()) == (["fragmentation"], ["flash_expansion"])


def test_support_grows_with_the_gap_and_the_time_apart(film):
    def support(gap, apart):
        place = herd(100, 30, lambda time: ramp(time, 0.5, 0, 0.6, gap, 0.6 + apart, gap, 0.7 + apart, 0))
        return film(place, hold=0.4).play(3).of("fragmentation")[0]["support"]

    assert 0 < support(6, 1.5) < 0.6 and 0 < support(20, 0.6) < 0.6 and support(20, 1.5) == 1


def test_resuming_remembers_who_was_missing(film):
    place = dropping(renaming(herd(200, 60, lambda time: ramp(time, 0.5, 0, 1.5, 20))))
    whole, pieces = film(place).play(3), film(place)
    for step in range(6):
        pieces.play((step + 1) / 2, start=step / 2, finish=step == 5)
        state, pieces.tracker = pieces.tracker.state(), film(place).tracker
        pieces.tracker.restore(state)
    assert pieces.events == whole.events and whole.types() == ["fragmentation"]


@pytest.mark.parametrize(("link", "types"), [(3, ["fragmentation"]), (15, [])])
def test_a_linking_distance_says_what_is_a_split(film, link, types):
    assert (
        film(herd(30, 12, lambda time: ramp(time, 0, 0, 1, 9)), link_distance=link).play(2).types() == types
    )


@pytest.mark.parametrize("link", [0.5, 2, 4, 8])
def test_groups_follow_the_chain_rule_at_a_linking_distance(link):
    random = np.random.default_rng(0)
    points = (random.uniform(0, 20, (12, 1, 3)) + random.normal(0, 0.3, (12, 10, 3))).reshape(-1, 3)
    sizes = np.bincount(fclusterdata(points, link, "distance"))[1:]
    found = Measurer([120], link_distance=link)(0, 0.0, points, points)
    assert (found["groups"], found["largest_group"]) == (len(sizes), sizes.max())


@pytest.mark.parametrize("half", [2, 3, 4, 7, 12])
def test_small_groups_are_counted(half):
    points = [np.pad(herd(2 * half, half, lambda time, gap=gap: gap)(0), ((0, 0), (0, 1))) for gap in (0, 30)]
    assert [flock_measures(each, each)["groups"] for each in points] == [1, 2]


def test_events_are_in_their_own_flock_and_counted_once(tmp_path):
    """Two flocks fly one above the other, so that only its height tells where an event is."""
    place = herd(240, 80, lambda time: ramp(time, 0.3, 0, 0.8, 20))
    heights = np.repeat([60, 100], 240) + np.random.default_rng(0).uniform(-1, 1, 480)
    tracks = np.array(
        [
            np.column_stack([np.r_[place(0) + np.array([6 * t, 0]), place(t)], heights])
            for t in np.arange(20) / 10
        ]
    )
    run = sc.certify_tracks(tracks[:, 240:], out=tmp_path / "run", frame_rate=10, render=False, report=len)
    run = sc.open_run(run.path)
    assert run.events[["set", "id", "members"]].values.tolist() == [["flock", 0, 80], ["volume", 0, 80]]
    assert run.summary["events"] == {"fragmentation": 1}
    assert run.members(0) == list(run.roster.agent_ids[160:])
    assert "Departures were not sought" in run.summary["understood"][-1]
    with pytest.raises(sc.InputError, match="no members"):
        run.members(1)

    tracker = sc.topology.Tracker(sc.Roster(("low", "high"), (240, 240), (), ((), ())))
    verdict = np.where(np.arange(480) % 240 < 5, sc.Verdict.UNSAFE, sc.Verdict.SAFE)
    still, nobody = np.zeros(480), np.empty((0, 3))
    for step, at in enumerate(tracks):
        frame = sc.Frame(
            step / 10, at, 0 * at + [6, 0, 0], still, still, still > 0, nobody, nobody, still[:0]
        )
        tracker.update(frame, sc.Certificate(verdict, *[still] * 5))
    found = {(each["type"], each["flock"], round(each["z"], -1)) for each in tracker.finish().events}
    assert found == {("incursion", "low", 60), ("incursion", "high", 100), ("fragmentation", "high", 100)}
