"""The observer on the ground, on flocks whose motion is written down, so that the truth is known."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import swarmcert as sc
from swarmcert.core.frames import Capture
from swarmcert.measures.rotation import rotation_and_polarisation
from swarmcert.measures.sight import visible_area
from swarmcert.topology import observe

COUNT = 800
RANDOM = np.random.default_rng(0)
BALL = RANDOM.normal(size=(COUNT, 3))
BALL *= RANDOM.random((COUNT, 1)) ** (1 / 3) / np.linalg.norm(BALL, axis=1, keepdims=True)
HOME = BALL * [15, 7, 3]
PHASE = RANDOM.uniform(0, math.tau, (COUNT, 4))
X = HOME[:, 0]
GAME = sc.World(flocks=[sc.Flock(count=1)], pursuers=[sc.Pursuer()]).roster().games[0][0]


def ramp(time, start, length):
    return np.clip((time - start) / length, 0, 1)


def frames(duration, place=lambda t: HOME, turn=lambda t: 0, falcon=None, rate=20):
    """A flock that flies along x, each bird wandering and rocking a little. Places are in its own frame."""

    def at(time):
        birds = place(time)
        wander = 0.3 * np.sin(2 * time + PHASE[: len(birds), :3])
        both = np.vstack([birds + wander, falcon(time) if falcon else np.empty((0, 3))])
        return both + np.array([11 * time, 0, 60]), len(birds)

    for time in np.arange(round(duration * rate) + 1) / rate:
        position, count = at(time)
        velocity = (at(time + 1e-4)[0] - position) / 1e-4
        rocking = 0.2 * np.sin(9 * time + PHASE[:count, 3])
        birds = (
            position[:count],
            velocity[:count],
            np.zeros(count),
            turn(time) + rocking,
            np.zeros(count, bool),
        )
        yield sc.Frame(float(time), *birds, position[count:], velocity[count:], position[count:, 0] * 0)


def watch(*arguments, view=None, edit=lambda frame: frame, **options):
    film = [edit(frame) for frame in frames(*arguments, **options)]
    count, hunters = len(film[0].position), len(film[0].pursuer_position)
    roster = sc.Roster(("birds",), (count,), ("falcon",) * hunters, ((GAME,) * hunters,))
    return observe(film, roster=roster, **view or {})


def types(seen):
    return seen.events["type"].tolist()


def band(distance, speed, *starts, half=0.2):
    """A brief roll that reaches each bird at `speed`."""
    return lambda t: sum(1.5 * (np.abs(t - start - half - distance / speed) < half) for start in starts)


@given(*[st.floats(-3, 3)] * 3, st.floats(0, 1.5))
def test_the_area_shown_is_that_of_a_plate_rolled_into_the_turn(heading, turn, azimuth, elevation):
    sight = Rotation.from_euler("yz", [-elevation, azimuth]).apply([1, 0, 0])
    body = Rotation.from_euler("xz", [-math.atan(11 * turn / 9.81), heading])
    [area] = visible_area(body.apply([[11, 0, 0]]), np.array([turn]), sight)
    assert area == pytest.approx(0.03 + 0.16 * abs(body.apply([0, 0, 1]) @ sight))


@pytest.mark.parametrize(("speed", "half"), [(3.5, 0.3), (8, 0.2), (13, 0.1), (25, 0.2), (40, 0.2)])
def test_a_band_is_one_wave_of_its_true_speed(speed, half):
    seen = watch(2.5 + 30 / speed, turn=band(X + 15, speed, 1, half=half))
    assert types(seen) == ["wave"]
    wave = seen.events.iloc[0]
    assert wave["speed"] == pytest.approx(speed, rel=0.1)
    assert 18 < wave["size"] < 30 and 1 < wave["time"] < 1.4 + 5 / speed


def test_a_ring_that_spreads_from_the_middle_is_a_wave():
    seen = watch(3.5, turn=band(np.linalg.norm(HOME, axis=1), 12, 1))
    assert types(seen) == ["wave"] and seen.events["speed"][0] == pytest.approx(12, rel=0.25)


def test_a_band_of_crowding_is_a_wave_too():
    def squeezed(time):
        return HOME + np.outer(np.exp(-(((13 * (time - 1) - X - 15) / 2.5) ** 2)), [1.5, 0, 0])

    seen = watch(4.5, squeezed)
    assert types(seen) == ["wave"] and seen.events["speed"][0] == pytest.approx(13, rel=0.15)


@pytest.mark.parametrize(("starts", "waves"), [((1, 2.2), 1), ((1, 5), 2)])
def test_bands_in_a_train_are_one_wave(starts, waves):
    seen = watch(starts[-1] + 3, turn=band(X + 15, 15, *starts))
    assert types(seen) == ["wave"] * waves
    np.testing.assert_allclose(seen.events["speed"], 15, rtol=0.1)


@pytest.mark.parametrize(
    "turn",
    [
        lambda t: 0,
        band(0 * X, 1, 1),
        band(RANDOM.permutation(X) + 15, 13, 0.5),
        lambda t: band(X + 15, 13, 1)(t) * (X < -11),
    ],
    ids=["calm", "all at once", "in no order", "in one corner"],
)
def test_what_is_no_wave(turn):
    assert types(watch(3.5, turn=turn)) == []


@pytest.mark.parametrize(("back", "waves"), [(1, 1), (0, 0)], ids=["a swerve and back", "a turn"])
def test_a_band_of_turning_is_a_wave_only_if_the_birds_swerve_back(back, waves):
    def steer(frame):
        since = frame.time - 1 - (X + 15) / 13
        course = 0.6 * (ramp(since, 0, 0.3) - back * ramp(since, 0.3, 0.3))
        velocity = 11 * np.column_stack([np.cos(course), np.sin(course), 0 * course])
        lost = np.random.default_rng(round(20 * frame.time)).random((COUNT, 1)) < 0.1
        return replace(frame, velocity=velocity, position=np.where(lost, np.nan, frame.position))

    assert types(watch(5, turn=band(X + 15, 13, 1, half=0.15), edit=steer)).count("wave") == waves


def test_a_lasting_bank_blackens_the_flock_only_from_the_side():
    def bank(time):
        return 1.2 * (1.5 <= time < 3)

    seen = watch(4, turn=bank)
    assert types(seen) == ["blackening"] and seen.events["time"][0] == pytest.approx(1.5)
    assert types(watch(4, turn=bank, view={"azimuth": 0})) == []


@pytest.mark.parametrize(
    ("growth", "length", "expected"),
    [(-0.35, 0.7, ["blackening"]), (0.1, 2, []), (0.6, 5, ["dilution"]), (0.6, 0.8, ["flash_expansion"])],
)
def test_a_change_of_size_is_named_by_its_sign_and_speed(growth, length, expected):
    assert types(watch(2.5 + length, lambda t: HOME * (1 + growth * ramp(t, 1, length)))) == expected


def test_a_split_along_the_line_of_sight_is_not_seen():
    def parting(time):
        return HOME + np.outer(np.sign(X) * 6 * (ramp(time, 0.5, 1) - ramp(time, 2.5, 1)), [1, 0, 0])

    assert types(watch(4.5, parting)) == ["split", "merge"]
    assert not {"split", "merge"} & set(types(watch(4.5, parting, view={"azimuth": 0, "elevation": 5})))


def test_an_upright_shaft_is_a_vacuole_only_from_below():
    radius = np.hypot(*BALL[:, :2].T)

    def ring(time):
        bore = 0.35 * ramp(time, 0, 0.5)
        return BALL * [14, 14, 6] * np.where([1, 1, 0], (bore / radius + 1 - bore)[:, None], 1)

    assert types(watch(1.2, ring, view={"elevation": 90})) == ["vacuole"]
    assert types(watch(1.2, ring, view={"elevation": 10})) == []


def test_a_mill_is_logged_while_it_lasts():
    def spin(time):
        angle = 0.5 * min(max(time - 1, 0), 2)
        still = [11 * min(time, 1) + 11 * max(time - 3, 0) - 11 * time, 0, 0]
        return Rotation.from_euler("z", angle).apply(BALL[:40] * [20, 20, 3]) + still

    [mill] = watch(4, spin).events.query("type == 'milling'").itertuples()
    assert (mill.time, mill.duration) == pytest.approx((1, 2), abs=0.15)


@given(st.floats(0, math.pi / 2), st.integers(0, 99))
def test_the_rotation_of_a_ring_is_the_cosine_of_its_outward_slant(slant, seed):
    out = np.exp(2j * np.pi * np.arange(12) / 12)
    tilt = Rotation.random(random_state=seed)
    ring = (
        tilt.apply(np.c_[z.real, z.imag, np.zeros(12)]) for z in (5 * out, 2j * out * np.exp(-1j * slant))
    )
    assert rotation_and_polarisation(*ring) == pytest.approx((math.cos(slant), 0), abs=1e-9)


def hunter(time):
    """Down through the flock at 2 s, and level through it at 8 s."""
    return [[0, 0, 15 * (2 - time)] if time < 5 else [0, 12 * (time - 8), 0]]


def test_each_event_goes_to_the_attack_before_it():
    def catch(frame):
        return replace(frame, captures=(Capture(8, 0, 0, 0, 0, 0),) * (frame.time == 8))

    def turn(time):
        return band(X + 15, 20, 2)(time) + 1.2 * (8.5 < time < 9.5)

    seen = watch(10, turn=turn, falcon=hunter, edit=catch)
    table = seen.attacks
    assert table[["approach", "captures", "wave", "blackening", "split"]].values.tolist() == [
        ["above", 0, 1, 0, 0],
        ["side", 1, 0, 1, 0],
    ]
    # The striking distance is 1 + 20 / 3, from the flock's top and from its flank.
    np.testing.assert_allclose(table["time"], [2 - 10.7 / 15, 8 - 14.7 / 12], atol=0.1)
    np.testing.assert_allclose(table["speed"], [math.hypot(11, 15), math.hypot(11, 12)], rtol=1e-6)
    assert seen.rates.loc["wave"].tolist() == [1, 0.5, 0.98]


def test_what_few_agents_or_slow_frames_cannot_show_is_unknown_and_not_zero():
    slow = watch(3, falcon=hunter, rate=5).rates["per_attack"]
    assert slow.isna().tolist() == [kind == "wave" for kind in slow.index]
    few = watch(3, lambda t: HOME[:20] / 4, falcon=hunter).rates["count"]
    assert set(few.index[few.isna()]) == {"wave", "blackening", "dilution"}


def test_gaps_in_the_tracks_make_no_event_and_no_second_attack():
    def blink(frame):
        lost = (RANDOM.random(COUNT) < 0.01) | (1.9 < frame.time < 2.1) | (frame.time == 0)
        return replace(frame, position=np.where(lost[:, None], np.nan, frame.position))

    seen = watch(4, falcon=hunter, edit=blink)
    assert (types(seen), len(seen.attacks)) == ([], 1)


@pytest.mark.parametrize(("count", "duration"), [(0, 0.2), (1, 0.2), (150, 0), (150, 0.05)])
def test_next_to_nothing_gives_empty_tables(count, duration):
    seen = observe(sc.Simulator(sc.World(duration=duration, flocks=[sc.Flock(count=count)])))
    assert seen.events.empty and seen.attacks.empty and seen.rates["per_attack"].isna().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"source": "outputs/calm"}, "open_run"),
        ({"elevation": 120}, "elevation is 120"),
        ({"azimuth": math.nan}, "azimuth"),
        ({"start": 2, "end": 1}, "earlier time"),
        ({"source": list(frames(0.2))[::-1], "roster": sc.Roster(("a",), (COUNT,), (), ((),))}, "in order"),
        ({"source": frames(0.2), "roster": sc.Roster(("a",), (3,), (), ((),))}, "roster's"),
    ],
)
def test_bad_input_is_explained(options, message):
    with pytest.raises(sc.InputError, match=message):
        observe(**{"source": sc.Simulator(sc.World(duration=0))} | options)
