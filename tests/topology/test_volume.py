"""Solids of known topology, and flocks that do in space what cannot be seen from above."""

import json

import gudhi
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from swarmcert import InputError
from swarmcert.topology import signature
from swarmcert.topology.fields import tunnels

X, Y, Z = np.mgrid[-3:3:41j, -3:3:41j, -3:3:41j]
R = np.sqrt(X**2 + Y**2 + Z**2)
TUBE = np.hypot(np.hypot(X, Y) - 1.8, Z)
SOLIDS = {
    "ball": (R - 2, (1, 0, 0), 1),
    "torus": (TUBE - 0.7, (1, 1, 0), 0),
    "shell": (np.abs(R - 2) - 0.5, (1, 0, 1), 2),
    "hollow torus": (np.abs(TUBE - 0.65) - 0.35, (1, 2, 1), 0),
    "ball in a shell": (np.minimum(np.abs(R - 2.2) - 0.4, R - 0.8), (2, 0, 1), 3),
    "nothing": (R + 1, (0, 0, 0), 0),
}


@pytest.mark.parametrize("noise", [0.0, 0.1])
@pytest.mark.parametrize("name", SOLIDS)
def test_known_solids(name, noise):
    field, betti, euler = SOLIDS[name]
    found = signature(
        field + np.random.default_rng(0).uniform(-noise, noise, field.shape), margin=1.1 * noise
    )
    assert ((found.components, found.holes, found.cavities), found.euler) == (betti, euler)


def gudhis(field, level, margin):
    cubes = gudhi.CubicalComplex(vertices=field)
    cubes.compute_persistence()
    return cubes.persistent_betti_numbers(level - margin, level + margin)[:3]


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.integers(-4, 6), st.integers(0, 2), st.sampled_from([0, 0.6, 1.0]))
def test_equals_gudhi(seed, level, margin, blur):
    random = np.random.default_rng(seed)
    field = ndimage.gaussian_filter(random.normal(size=random.integers(2, 15, 3)), blur)
    field = np.round(5 * field / field.std())  # Whole numbers, so that many cells tie with the levels.
    assert list(signature(field, level, margin)) == gudhis(field, level, margin)


def test_a_sponge_has_more_tunnels_than_a_word_has_bits(monkeypatch):
    field = np.random.default_rng(0).normal(size=(16, 16, 16))
    found = signature(field, 0.3, 0.05)
    assert found.holes > tunnels.WORD and list(found) == gudhis(field, 0.3, 0.05)
    monkeypatch.setattr(tunnels, "MAX_TANGLED_CELLS", 1000)
    with pytest.raises(InputError, match="over 64 tunnels"):
        signature(field, 0.3, 0.05)


def test_a_tunnel_of_the_core_and_another_of_the_hull_are_not_one_that_lasts():
    field = np.full((3, 9, 1), 9.0)
    field[:, :3], field[1, 1] = -1, 0.5  # A ring that is filled in by the upper level,
    field[:, 5:8], field[1, 6] = 0.5, 9  # and a ring that only appears by then.
    assert [signature(field, *levels).holes for levels in ((-1, 0), (1, 0), (0, 1))] == [1, 1, 0]


def ramp(time, *knots):
    return np.interp(time, knots[::2], knots[1::2])


def block(*sides, seed=0):
    """Uniformly random points about the origin, one per unit volume."""
    return (np.random.default_rng(seed).random((np.prod(sides), 3)) - 0.5) * sides


def summary(played):
    return [(event["type"], event["set"]) for event in played.events]


def place_of(event):
    return event["x"], event["y"], event["z"]


@pytest.mark.parametrize(("scale", "origin"), [(1, 0), (1e-6, 0), (1, 5e6)])
def test_a_vertical_split_is_one_event(film, scale, origin):
    points = block(20, 20, 9)
    lift = np.outer(points[:, 2] > 1.5, [0, 0, 1])
    played = film(lambda t: origin + scale * (points + lift * ramp(t, 1, 0, 3, 20) + [100 * t, 0, 0])).play(4)
    assert summary(played) == [("fragmentation", "volume")]
    (split,) = played.events
    expected = 100 * split["time"], 0, 3 + 10 * (split["time"] - 1)
    assert (np.array(place_of(split)) - origin) / scale == pytest.approx(expected, abs=1)
    assert played.column("components", "volume")[::39] == [1, 2]
    shares = [share for _, share in played.family("volume").nodes(data="share")]
    assert shares == pytest.approx([1, 2 / 3, 1 / 3], abs=0.05)


def making_way(points, radius, axes):
    """Agents make way, at constant density, for a ball about (2, 0, 0), or a bore through it."""
    offsets = (points - [2, 0, 0]) * np.isin(range(3), axes)
    distance, power = np.linalg.norm(offsets, axis=1, keepdims=True), len(axes)
    return lambda time: points + offsets * ((1 + (radius(time) / distance) ** power) ** (1 / power) - 1)


def test_a_cavity_is_one_event_and_its_filling_another(film):
    place = making_way(block(22, 22, 22), lambda time: ramp(time, 0.5, 0, 1.5, 7, 3, 7, 4, 0), [0, 1, 2])
    assert summary(film(place, hold=0.3).play(2.5)) == [("vacuole", "volume")]
    played = film(place, hold=0.3).play(5)
    assert summary(played) == [("vacuole", "volume"), ("closure", "volume")]
    cavity = played.events[0]
    assert (cavity["kind"], cavity["euler"], cavity["holes"]) == ("cavity", 2, 0)
    assert place_of(cavity) == pytest.approx((2, 0, 0), abs=1)
    assert 14 - 2 * 1.5 < cavity["size"] < 14  # The Gaussians reach in by up to their width.
    assert cavity["duration"] == pytest.approx(sum(played.column("cavities", "volume")) / 10)


def test_a_level_tunnel_shows_only_in_space(film):
    place = making_way(block(24, 14, 24), lambda time: ramp(time, 0.5, 0, 1.5, 5, 3, 5, 4, 0), [0, 2])
    played = film(lambda time: place(time) + np.array([0, 0, 80 * time]), hold=0.3).play(5)
    assert summary(played) == [("vacuole", "volume"), ("closure", "volume")]
    tunnel = played.events[0]
    assert (tunnel["kind"], tunnel["holes"], tunnel["euler"]) == ("tunnel", 1, 0)
    assert (tunnel["x"], tunnel["z"]) == pytest.approx((2, 80 * tunnel["time"]), abs=1.5)
    assert abs(tunnel["y"]) < 7 and 10 - 2 * 1.5 < tunnel["size"] < 10


def test_layers_that_cross_at_different_heights_log_nothing_in_space(film):
    low, high = block(15, 15, 4), block(15, 15, 4, seed=1)
    played = film(lambda time: np.r_[low, high + np.array([20 * time - 40, 0, 20])], hold=0.3).play(4)
    assert {"merge", "fragmentation"} <= set(played.types())
    assert {event["set"] for event in played.events} == {"flock"}
    assert set(played.column("components", "volume")) == {2}


def test_a_neck_between_lobes_one_above_the_other(film):
    lobes = [block(16, 16, 16, seed=seed) + np.array([0, 0, z]) for seed, z in enumerate((-18, 18))]
    points = np.concatenate([*lobes, block(3, 3, 20)])
    played = film(lambda time: points * [1, 1, 0.95 + time / 4], hold=0.3).play(0.6)
    assert summary(played) == [("neck", "volume")]
    assert (*place_of(played.events[0]), played.events[0]["size"]) == pytest.approx((0, 0, 0, 20), abs=5)


@pytest.mark.parametrize("cut", [0, 5])
def test_sets_that_see_one_event_share_its_id(film, cut):
    points = block(30, 30, 4)
    bored = making_way(points, lambda time: ramp(time, 0, 0, 1, 6, 2, 6, 3, 0), [0, 1])
    away = np.outer(points[:, 0] > cut, [1, 0, 0])

    def place(time):
        return bored(time) + away * ramp(time, 4, 0, 5, 20, 6, 20, 7, 0, 8, 0, 9, 20) + [0, 50 * time, 0]

    played, views = film(place, hold=0.3).play(10), {}
    for event in played.events:
        views.setdefault(event["id"], []).append((event["type"], event["set"]))
    kinds = "vacuole", "closure", "fragmentation", "merge", "fragmentation"
    assert [sorted(each) for each in views.values()] == [
        [(kind, "flock"), (kind, "volume")] for kind in kinds
    ]

    pieces = film(place, hold=0.3)
    for step in range(20):
        pieces.play((step + 1) / 2, start=step / 2, finish=step == 19)
        state, pieces.tracker = pieces.tracker.state(), film(place, hold=0.3).tracker
        pieces.tracker.restore(state)
    assert (pieces.events, pieces.rows) == (played.events, played.rows)


def test_different_agents_make_different_events(film):
    points = block(30, 20, 8)
    aside, up = points[:, 0] > 8, (points[:, 0] < 0) & (points[:, 2] > 0)
    played = film(
        lambda time: points + np.c_[aside, 0 * up, up] * ramp(time, 0.5, 0, 1.5, 20), hold=0.3
    ).play(2.5)
    ids = {(event["set"], event["x"] > 0): event["id"] for event in played.of("fragmentation")}
    assert ids["flock", True] == ids["volume", True] != ids["volume", False]


def test_only_flocks_that_differ_in_height_have_a_volume(film):
    points = block(10, 10, 3)
    assert film(lambda time: points * [1, 1, 0] + 60).play(0.3).column("euler", "volume") == []
    assert film(lambda time: points, volume=False).play(0.3).column("euler", "volume") == []
    assert film(lambda time: points * [1, 1, time]).play(0.3).column("time", "volume") == [0.1, 0.2]
    with pytest.raises(InputError, match=r"volume_smoothing is 0\.01.* a part of its own"):
        film(lambda time: points, volume_smoothing=0.01).play(0.1)


@pytest.mark.parametrize(
    "points",
    [
        block(60, 60, 1) * [1, 1, 1e-6],
        block(20, 20, 1) * [1, 1, 1e-6],
        block(60, 1, 60) * [1, 0, 1],
        np.outer(np.arange(50.0), [1, 1, 1]),
        np.array([[0.0, 0, 0], [0, 0, 1]]),
        block(2, 2, 2),
        np.r_[block(9, 9, 9), [[0, 0, 1e14], [0, 0, np.nan]], np.full((3000, 3), np.nan)],
    ],
    ids=["sheet", "small sheet", "wall", "file", "pair", "eight", "stragglers and gaps"],
)
def test_a_flock_of_any_form_is_one_plain_part(film, points):
    played = film(lambda time: points).play(0.2)
    assert [played.column(name, "volume") for name in ("components", "holes", "cavities")] == [
        [1, 1],
        [0, 0],
        [0, 0],
    ]


def test_a_checkpoint_from_before_the_volume_is_resumed(film):
    points = block(10, 10, 3)
    played = film(lambda time: points).play(0.3)
    saved = json.loads(played.tracker.state()["history"].tobytes())
    (flock,) = saved["flocks"]
    flock |= json.loads(played.tracker.state()["gauges"].tobytes())["flocks"][0]
    del flock["parts"]["volume"], flock["holes"]["volume"], flock["volume_spacing"], saved["identities"]
    flock["neck"] = flock["neck"]["flock"]
    played.tracker.restore({"version": 1, "history": np.frombuffer(json.dumps(saved).encode(), np.uint8)})
    assert played.play(2, start=0.3).column("components", "volume") == [1] * 20
    assert played.events == []
