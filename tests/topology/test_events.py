"""Agents are moved along set paths, so that the right events, times and places are known."""

import json

import networkx as nx
import numpy as np
import pytest

from swarmcert import InputError
from swarmcert.topology import TopologySettings


def ramp(time, *knots):
    return np.interp(time, knots[::2], knots[1::2])


def parting(points, gap):
    """The upper third of a flock moves off by `gap(time)`."""
    upper = points[:, 1] > np.quantile(points[:, 1], 2 / 3)
    return lambda time: points + np.outer(upper, [0, gap(time)])


def pierced(points, radius, centre=lambda time: (3, 0)):
    """Agents make way, at constant density, for a hole of `radius(time)`."""

    def place(time):
        offsets = points - centre(time)
        return centre(time) + offsets * np.sqrt(1 + radius(time) ** 2 / (offsets**2).sum(axis=1))[:, None]

    return place


@pytest.mark.parametrize(("scale", "origin"), [(1, 0), (1e-6, 0), (1e6, 0), (1, 5e6)])
def test_a_split_and_a_merge_in_any_units_at_any_speed(film, disc, scale, origin):
    place = parting(disc(600), lambda time: ramp(time, 1, 0, 2, 20, 4, 20, 5, 0))
    played = film(lambda time: origin + scale * (place(time) + np.array([500 * time, 0])), hold=0.3).play(7)
    assert played.types() == ["fragmentation", "merge"]
    split, merge = played.events
    apart = [
        time for time, n in zip(played.column("time"), played.column("components"), strict=True) if n == 2
    ]
    assert split["time"] == apart[0] == pytest.approx(1.25, abs=0.11)
    assert merge["time"] == pytest.approx(apart[-1] + 0.1) == split["time"] + split["duration"]
    assert (split["components"], merge["components"]) == (2, 1)
    assert (split["x"] - origin) / scale == pytest.approx(500 * split["time"], abs=1)
    assert (split["y"] - origin) / scale == pytest.approx(8 + 20 * (split["time"] - 1), abs=1)
    assert 15 < split["size"] / scale < 25
    assert played.column("phase")[::30] == ["cohesion", "fragmentation", "cohesion"]

    family = played.family()
    assert nx.is_isomorphic(family, nx.DiGraph([(0, 1), (0, 2), (1, 3), (2, 3)]))
    assert [time for *_, time in family.edges(data="time")] == [split["time"]] * 2 + [merge["time"]] * 2
    shares = [share for _, share in family.nodes(data="share")]
    assert shares == pytest.approx([1, 2 / 3, 1 / 3, 1], abs=0.02)


def test_a_slow_merge_has_one_time_in_the_log_and_the_lineage(film, disc):
    played = film(parting(disc(600), lambda time: ramp(time, 0, 8, 8, 0)), hold=0.3).play(9)
    (merge,) = played.of("merge")
    assert merge["duration"] > 1
    assert {time for *_, time in played.family().edges(data="time")} == {merge["time"]}


def test_fourteen_agents_split_too(film, disc):
    played = film(parting(disc(14), lambda time: ramp(time, 1, 0, 3, 30))).play(6)
    assert played.types() == ["fragmentation"]
    assert played.column("components")[-1] == 2


@pytest.mark.parametrize(("smoothing", "components"), [(1.0, 2), (15.0, 1)])
def test_a_given_smoothing_sets_the_gap_that_parts_a_flock(film, disc, smoothing, components):
    place = parting(disc(600), lambda time: 15)
    assert film(place, smoothing=smoothing).play(0.1).column("components") == [components]


def test_a_birth_is_not_a_split(film, disc):
    first, second = disc(300), disc(300, seed=1) + 60
    played = film(lambda time: np.concatenate([first, second * (1 if 1 < time < 3 else np.nan)])).play(5)
    assert played.column("components")[::20] == [1, 2, 1]
    assert played.events == []
    assert [each["type"] for each in played.lineage if each["set"] == "flock"] == ["birth", "birth", "end"]


def test_a_gap_that_hovers_at_the_threshold_is_one_event(film, disc):
    place = parting(disc(900), lambda time: ramp(time, 0, 0, 1, 9, 2, 9, 3, 4.8) + 1.2 * np.sin(3 * time))
    played = film(place, hold=0.3).play(12)
    assert np.count_nonzero(np.diff(played.column("components"))) > 6
    assert played.types() == ["fragmentation"]


def test_changes_shorter_than_the_hold_are_not_events(film, disc):
    points = disc(900)
    for place in (
        parting(points, lambda time: 20 * (time % 1 > 0.75)),
        pierced(points, lambda t: 7 * (t % 1 > 0.75)),
    ):
        played = film(place, hold=0.3).play(3)
        assert len(set(played.column("euler"))) == 2
        assert played.events == []


@pytest.mark.parametrize("resolution", [2, 4])
def test_a_vacuole_opens_and_closes_in_a_fast_flock(film, disc, resolution):
    place = pierced(disc(2000), lambda time: ramp(time, 1, 0, 3, 7, 4, 7, 6, 0))
    played = film(lambda time: place(time) + np.array([0, 300 * time]), resolution=resolution).play(8)
    assert played.types() == ["vacuole", "closure"]
    vacuole, closure = played.events
    assert (vacuole["holes"], vacuole["euler"], closure["holes"]) == (1, 0, 0)
    assert vacuole["duration"] == pytest.approx(sum(played.column("holes")) / 10)
    assert closure["time"] == pytest.approx(vacuole["time"] + vacuole["duration"])
    assert (vacuole["x"], vacuole["y"]) == pytest.approx((3, 300 * vacuole["time"]), abs=1)
    assert vacuole["size"] == pytest.approx(14, abs=2.5)


def test_a_hole_that_drifts_out_of_the_flock_has_not_closed(film, disc):
    played = film(pierced(disc(2000), lambda time: 6, lambda time: (8 * time, 0)), hold=0.3).play(6)
    assert played.types() == ["vacuole"]
    assert (25 - 6) / 8 < played.events[0]["duration"] < 25 / 8  # Its wall breaks before its centre is out.


def test_the_safe_set_has_a_hole_where_agents_are_unsafe(film, disc):
    points = disc(2000)
    played = film(
        lambda time: points, unsafe=lambda time, at: (np.hypot(*at.T[:2]) < 6) & (1 <= time < 3)
    ).play(5)
    assert [(event["type"], event["set"], event["time"]) for event in played.events] == [
        ("vacuole", "safe", 1.0),
        ("incursion", "safe", 1.0),
        ("closure", "safe", 3.0),
    ]
    (incursion,) = played.of("incursion")
    assert (incursion["size"], incursion["duration"]) == pytest.approx((12, 2), rel=0.1)
    assert set(played.column("holes")) == {0}
    assert played.column("phase")[::20] == ["cohesion", "evasion", "cohesion"]


def test_captured_agents_are_no_part_of_an_incursion(film, disc):
    points = np.r_[disc(50), [[np.nan, np.nan]]]
    assert film(lambda time: points, unsafe=lambda time, at: np.isnan(at[:, 0])).play(1.2).events == []
    (incursion,) = film(lambda time: points, unsafe=lambda time, at: np.arange(51) >= 49).play(1.2).events
    assert [incursion["x"], incursion["y"]] == points[49].tolist()


@pytest.mark.parametrize(("width", "necks"), [(3, 1), (30, 0)])
def test_a_neck_needs_a_thin_string(film, disc, width, necks):
    bar = np.mgrid[-20:20, -width / 2 : width / 2].reshape(2, -1).T
    lobes = [disc(1500, seed) + np.array([x, 0]) for seed, x in enumerate((-38, 38))]
    points = np.concatenate([*lobes, bar])
    played = film(lambda time: points * [ramp(time, 0, 0.9, 1, 1), 1], hold=0.3).play(2)
    assert film(lambda time: points).play(1).events == []
    assert set(played.column("components")) == {1}
    assert played.types() == ["neck"] * necks
    for neck in played.events:
        assert (neck["x"], neck["y"], neck["size"]) == pytest.approx((0, 0, 40), abs=6)


def test_a_flash_expansion_is_a_burst_and_no_other_motion(film, disc):
    points = disc(800)
    played = film(lambda time: points * ramp(time, 1, 1, 2, 2), hold=0.25).play(4)
    assert played.types() == ["flash_expansion"]
    flash = played.events[0]
    assert (flash["time"], flash["duration"]) == pytest.approx((1, 1), abs=0.11)
    assert flash["size"] == pytest.approx(4 * np.sqrt(800 / np.pi), rel=0.1)
    assert played.column("phase")[::18] == ["cohesion", "expansion", "cohesion"]

    for place in (
        lambda time: points * (1 + time / 20),
        lambda time: points + np.outer(points[:, 1] ** 2, [ramp(time, 1, 0, 2, 0.2), 0]),
        lambda time: points * ramp(time, 1, 1, 2, 1.15),
        lambda time: points * np.exp(np.array([0.2, -0.2]) * time),
        lambda time: points @ np.array([[np.cos(time), np.sin(time)], [-np.sin(time), np.cos(time)]]),
    ):
        assert film(place, hold=0.25).play(6).of("flash_expansion") == []


def test_a_burst_in_one_part_is_placed_on_that_part(film, disc):
    bursting, resting = disc(800), disc(300, seed=1) + np.array([200, 0])
    played = film(lambda time: np.concatenate([bursting * ramp(time, 1, 1, 2, 2), resting]), hold=0.25)
    (flash,) = played.play(4).of("flash_expansion")
    assert (flash["x"], flash["y"]) == pytest.approx((0, 0), abs=1)
    assert flash["size"] == pytest.approx(4 * np.sqrt(800 / np.pi), rel=0.1)


def test_one_of_nine_departs_and_returns(film, disc):
    points = np.pad(disc(9), ((0, 0), (0, 1)))

    def place(time):  # Straight up, which the view from above cannot show.
        return points + np.outer(np.arange(9) == 4, [0, 0, ramp(time, 1, 0, 2, 50, 5, 50, 6, 0)])

    (departure,) = film(place, ids=list("ABCDGHIJL")).play(8).events
    assert (departure["type"], departure["agent"]) == ("departure", "G")
    assert (departure["time"], departure["duration"], departure["size"]) == pytest.approx(
        (1.2, 4.8, 50), abs=0.2
    )
    assert film(place, departures=False).play(8).events == []


@pytest.mark.parametrize(
    ("points", "components"),
    [
        (np.empty((0, 2)), 0),
        (np.full((5, 2), np.nan), 0),
        (np.array([[3.0, 4.0]]), 1),
        (np.array([[3e17, 4.0]]), 1),
        (np.array([[0.0, 0.0], [1e-3, 0.0], [np.nan, 1.0]]), 1),
        (np.ones((300, 2)), 1),
        (np.repeat([[0.0, 0.0], [5.0, 5.0]], 100, axis=0), 1),
        (np.outer(np.arange(50.0), [1, 1]), 1),
        (np.concatenate([np.mgrid[:9, :9].reshape(2, -1).T, np.full((3000, 2), np.nan), [[1e14, 0]]]), 1),
    ],
)
def test_degenerate_flocks(film, points, components):
    played = film(lambda time: points).play(1.2)
    assert set(played.column("components")) == set(played.column("components", "safe")) == {components}
    assert set(played.column("components", "danger")) == set(played.column("holes")) == {0}
    assert played.events == []


def test_a_million_agents(film, disc):
    place = pierced(disc(1_000_000), lambda time: 60)
    assert film(place).play(0.1).column("euler") == [0]


def test_resuming_at_any_frame_changes_nothing(film, disc):
    holed = pierced(disc(180), lambda time: ramp(time, 0, 0, 1, 6, 2, 6, 3, 0))
    away = parting(
        np.zeros((180, 2)) + np.arange(180)[:, None] * 1e-9, lambda t: ramp(t, 3, 0, 4, 40, 5, 40, 6, 0)
    )

    def place(time):
        flock = (holed(time) + away(time)) * ramp(time, 7, 1, 8, 2)
        return np.concatenate([flock, [[ramp(time, 0, 0, 2, 90, 4, 0), 9]]])

    whole = film(place, hold=0.3).play(9)
    assert {"vacuole", "closure", "fragmentation", "merge", "departure", "flash_expansion"} <= set(
        whole.types()
    )
    json.dumps([whole.events, whole.rows, whole.lineage], allow_nan=False)
    pieces = film(place, hold=0.3)
    for step in range(90):
        pieces.play((step + 1) / 10, start=step / 10, finish=step == 89)
        pieces.tracker.finish()
        state, pieces.tracker = pieces.tracker.state(), film(place, hold=0.3).tracker
        pieces.tracker.restore(state)
    assert (pieces.events, pieces.rows, pieces.lineage) == (whole.events, whole.rows, whole.lineage)


def test_mistakes_are_explained(film, disc):
    with pytest.raises(InputError, match="less than level"):
        TopologySettings(margin=0.3)
    with pytest.raises(InputError, match="smoothing: should be less"):
        TopologySettings(smoothing=1e300)
    with pytest.raises(InputError, match=r"'birds' are about (0\.9|1\b).* a part of its own"):
        film(lambda time: disc(900), smoothing=0.01).play(0.1)
    played, other = film(lambda time: disc(9)).play(0.3), film(lambda time: disc(8))
    with pytest.raises(InputError, match="in order"):
        played.play(0.3)
    with pytest.raises(InputError, match="roster"):
        played.tracker.update(*other.frame(1.0))
    with pytest.raises(InputError, match="same roster"):
        other.tracker.restore(played.tracker.state())
    with pytest.raises(InputError, match="version 2"):
        played.tracker.restore(played.tracker.state() | {"version": np.array(2)})
