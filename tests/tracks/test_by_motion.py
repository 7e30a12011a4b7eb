"""The motion decides what a column is, each format is read by its definition, and one refusal says it all."""

import re

import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from swarmcert.core.errors import InputError
from swarmcert.tracks.parsing import names

TIMES = np.arange(40) / 8
AWKWARD = "delta Della W v q 12 12b dog dog_pup front tail left_wing Euler twist"
# Words for rates, units and axes in a name are the file's own statement, and are believed.
WORDS = st.sampled_from(AWKWARD.split()) | st.from_regex(r"[A-Za-z][a-z]{3,6}[0-9]?", fullmatch=True).filter(
    lambda word: not names.NOT_A_POSITION.search(word) and not names.wide_columns([f"{word}x", word])
)


@settings(
    max_examples=100,
    phases=[Phase.generate],
    derandomize=True,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
@given(
    words=st.lists(WORDS, min_size=7, max_size=7, unique_by=names.key),
    shape=st.sampled_from(["wide", "long", "long with an unknown id"]),
    spelling=st.sampled_from(["{w}_{a}", "{a}_{w}", "{w}.position.{a}"]),
    decoy=st.sampled_from(["none", "velocity", "direction", "quaternion", "scenery", "noise"]),
    axes=st.sampled_from(["xy", "xyz"]),
    seed=st.integers(0, 999),
)
def test_known_motion_comes_back_or_the_decoy_is_named(
    read, history, words, shape, spelling, decoy, axes, seed
):
    rng, ids, (extra, state, id_name) = np.random.default_rng(seed), words[:4], words[4:]
    pace, phase, centre = rng.uniform([0.3, 0, -30], [0.9, 6, 30], (4, len(axes), 3)).transpose(2, 0, 1)
    angle = TIMES[:, None, None] * pace + phase
    position, velocity = centre + 5 * np.sin(angle), 5 * pace * np.cos(angle)
    other = {
        "none": velocity[..., :0],
        "velocity": velocity,
        "direction": velocity / np.linalg.norm(velocity, axis=2, keepdims=True),
        "quaternion": np.dstack([np.cos(angle[..., :2]), np.sin(angle[..., :2])]) / np.sqrt(2),
        "scenery": 0 * position + 7,
        "noise": rng.normal(size=position.shape),
    }[decoy]

    def spelled(who, values):
        return {spelling.format(w=who, a=a): cells for a, cells in zip("xyzw", values.T, strict=False)}

    if shape == "wide":
        columns = {"time": TIMES} | spelled(extra, other[:, 0])
        for n, who in enumerate(ids):
            columns |= spelled(who, position[:, n])
    else:
        columns = {"time": np.repeat(TIMES, 4), state: rng.integers(3, size=160)}
        columns |= {"id" if shape == "long" else id_name: ids * 40} | spelled(extra, np.vstack(other))
        columns |= dict(zip(axes, np.vstack(position).T, strict=True))
    table = pd.DataFrame(columns)
    try:
        recording = read(table[rng.permutation(table.columns)].sample(frac=1, random_state=0))
    except InputError as error:
        # Refusing everything is no way to pass.
        assert decoy != "none" and extra in str(error).partition("Its columns")[0]
        return
    assert set(ids) <= set(recording.agent_ids) <= {*ids, extra}
    assert extra not in recording.agent_ids or (
        decoy != "velocity" and extra in "".join(recording.warnings())
    )
    found = history(recording, "position")[:, [recording.agent_ids.index(who) for who in ids], : len(axes)]
    np.testing.assert_allclose(found, position, atol=1e-9)


@pytest.mark.parametrize(
    "ids", ["alpha Della delta", "12 12b 13", "dog dog_pup ewe", "front back tail", "Euler Gauss W"]
)
def test_any_name_may_be_an_animals(ids, drive, read):
    table = pd.DataFrame(
        drive.position().reshape(24, 6), columns=[f"{i}_{a}" for i in ids.split() for a in "xy"]
    )
    assert set(read(table.assign(time=drive.times)).agent_ids) == set(ids.split())


def test_a_ring_of_animals_is_no_set_of_velocities(read):
    turn = np.exp(1j * (TIMES[:, None] + np.pi / 2 * np.arange(4))).view(float)
    table = pd.DataFrame(turn, columns=[f"{who}_{axis}" for who in "abcd" for axis in "xy"])
    assert read(table.assign(time=TIMES)).agent_ids == tuple("abcd")


def test_columns_that_only_sound_like_ids(drive, read):
    drive.check(read(drive.long().rename(columns={"id": "player"}).assign(name=np.nan)))
    drive.check(read(drive.long().rename(columns={"id": "who"}).to_csv(float_format="{:,.6f}".format)))
    drive.check(read(drive.long().rename(columns={"id": "obj_id"}).add_prefix("kalman_")))
    flight = pd.DataFrame({"time": TIMES, "x": TIMES, "y": 0, "track": 90 + np.arange(40) // 4})
    assert read(flight).agent_ids == ("0",)


def test_ids_that_do_not_follow_animals(drive, read):
    shuffled = np.random.default_rng(0).permuted(np.tile(drive.ids, (24, 1)), axis=1).ravel()
    assert "link the detections" in "".join(read(drive.long().assign(id=shuffled), max_speed=1e3).warnings())


def test_a_pair_of_birds_and_a_resting_animal_are_left_alone(drive, read, history):
    pair = np.repeat(drive.position(np.arange(400) / 8)[:, :1] * 100, 2, axis=1)
    pair[:, 1, 0] += 2 + 0.2 * np.sin(np.arange(400) / 9)
    assert read(pair, frame_rate=8).warnings() == []
    steps = (
        np.random.default_rng(0).normal(size=(300, 1, 2))
        * np.where(np.arange(300) % 50 < 2, 900, 5)[:, None, None]
    )
    collar = read(np.cumsum(steps, axis=0), frame_rate=1 / 7200, length_unit="m")
    assert np.isfinite(history(collar, "position")).all()


def test_one_refusal_names_every_option(drive, read):
    table = drive.long().assign(time=np.repeat(np.arange(24), 3)).rename(columns={"time": "frame"})
    text = (
        table.set_axis(["frame", "id", "x (rods)", "y (rods)"], axis=1).to_csv(index=False)
        + "3,dog,1,2\n5,dog,oops,1\n"
    )
    with pytest.raises(InputError) as refusal:
        read(text)
    for needed in ("length_unit=", "frame_rate=", "skip_bad_rows=", "repeats="):
        assert needed in str(refusal.value)
    drive.check(read(text, length_unit="m", frame_rate=8, skip_bad_rows=True, repeats="first"))


def test_one_refusal_also_names_a_file_that_holds_no_tracks(drive, read, tmp_path):
    table = drive.long().assign(time=np.repeat(np.arange(24), 3)).rename(columns={"time": "frame"})
    table.to_csv(tmp_path / "animals.csv", index=False)
    (tmp_path / "scale.txt").write_text("0.0203\n")
    with pytest.raises(InputError, match=r"(?s)frame_rate=.*scale\.txt may hold no tracks.*animals\.csv"):
        read(tmp_path)
    drive.check(read(tmp_path / "animals.csv", frame_rate=8))


def test_trips_that_are_far_apart_in_time(drive, read):
    table = drive.long()
    trips = table.assign(time=table.time + np.where(table.id == "dog", 0, 3600))
    assert any("Nobody is seen in most of the 28,824 frames" in line for line in read(trips).warnings())
    assert not any("Nobody is seen" in line for line in read(trips, start=3600).warnings())


def test_an_unknown_clock_and_a_stray_fix(read):
    stamps = pd.to_datetime(TIMES, unit="s")
    ship = pd.DataFrame({"seen_at": stamps, "lon": np.append(TIMES[1:] / 1e4, 54.5), "lat": 50})
    with pytest.raises(InputError, match=r"give missing=54\.5 for stray"):
        read(ship)
    assert read(ship, missing=54.5).time_step == 0.125


def test_a_height_that_only_the_ball_has(drive, read):
    with pytest.raises(InputError, match="most animals have no height"):
        read(drive.long().assign(z=[1, None, None] * 24))


def test_a_matrix_for_each_axis(drive, read, tmp_path):
    x, y = drive.position().transpose(2, 0, 1)
    np.savetxt(tmp_path / "3-X.csv", x, delimiter=",")
    np.savetxt(tmp_path / "3-Y.csv", y, delimiter=",")
    drive.check(read(tmp_path, frame_rate=8), "012")
    scipy.io.savemat(tmp_path / "a.mat", {"estimateX": x, "estimateY": y, "steps": 3})
    drive.check(read(tmp_path / "a.mat", frame_rate=8), "012")
    assert not read({"a": np.outer(TIMES, [4, 1, 1])}, frame_rate=8).planar


@pytest.mark.parametrize("indexed", [True, False])
def test_ragged_trajectories(indexed, drive, read):
    rows = drive.long() if indexed else drive.long().sort_values("id")
    data = xr.Dataset({name: ("obs", rows[name].to_numpy()) for name in ("time", "x", "y")})
    data["label"] = "animal", list(drive.ids), {"cf_role": "trajectory_id"}
    data["link"] = (
        ("obs", [0, 1, 2] * 24, {"instance_dimension": "animal"})
        if indexed
        else ("animal", [24] * 3, {"sample_dimension": "obs"})
    )
    drive.check(read(data))


def test_flags_datums_and_exact_times(read, history):
    second = np.arange(20)
    stamps = pd.to_datetime(second, unit="s")
    bird = pd.DataFrame({"timestamp": stamps, "location-long": 8 + second / 1e4, "location-lat": 47})
    marked = bird.assign(**{"algorithm-marked-outlier": second > 16, "manually-marked-valid": second == 17})
    assert read(marked).frame_count == 18
    mixed = [bird.assign(**{f"height-above-{level}": 500}) for level in ("msl", "ellipsoid")]
    assert re.search("ellipsoid, msl", read(mixed).warnings()[0])

    heard = second - second % 2
    flight = pd.DataFrame({"timestamp": stamps, "last_position": stamps[heard], "latitude": heard / 1106})
    flight = read(flight.assign(longitude=8, icao24="abc", altitude=9, groundspeed=194, track=second // 4))
    assert flight.agent_ids == ("abc",)
    np.testing.assert_allclose(history(flight, "velocity")[:, 0, 1], 100, rtol=1e-3)

    fish = {"X#wcentroid (cm)": second, "Y#wcentroid (cm)": 0, "time": (second / 120).round(2)}
    assert read(pd.DataFrame(fish).assign(timestamp=second * 8333)).frame_count == 20


def test_px4_moves_its_origin(read, history):
    moved = np.arange(40) >= 20
    log = {"timestamp": 1e6 * TIMES, "x": TIMES - 60 * moved, "y": 0, "z": 8 * moved, "ref_alt": 8 * moved}
    log |= {"ref_lon": 20, "ref_lat": 10 + np.degrees(60 / 6_371_000) * moved}
    position = history(read(pd.DataFrame(log)), "position")[:, 0]
    np.testing.assert_allclose(position - position[0], np.outer(TIMES, [0, 1, 0]), atol=1e-4)
