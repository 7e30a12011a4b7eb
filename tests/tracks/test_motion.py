"""Clocks, gaps, jumps and headings, against motion with a closed form."""

import numpy as np
import pandas as pd
import pytest

import swarmcert as sc
from swarmcert.config.settings_files import read_game_file
from swarmcert.core.errors import InputError
from swarmcert.tracks import inspect_recording


def turn(angle):
    return np.abs(np.angle(np.exp(1j * angle)))


def line(times, name="a", speed=2.0, y=0.0):
    return pd.DataFrame({"time": times, "id": name, "x": speed * np.asarray(times), "y": y})


def game(**pursuer):
    return sc.Game(
        evader=sc.Vehicle(speed=(4.0, 4.5), turn_rate=0.5),
        pursuer=sc.Vehicle(**({"speed": 5.0, "turn_rate": 0.25} | pursuer)),
        capture_radius=1.0,
        horizon=1.0,
    )


@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e5])
def test_derivatives_on_circles_to_the_very_ends(scale, drive, read, history):
    recording = read(drive.position() * scale, frame_rate=8, length_unit="m")
    assert turn(history(recording, "heading") - drive.heading()).max() < 1e-4
    speed = np.linalg.norm(history(recording, "velocity"), axis=2) / scale
    np.testing.assert_allclose(speed, np.tile(drive.radius * abs(drive.turn_rate), (24, 1)), rtol=2e-3)
    np.testing.assert_allclose(history(recording, "turn_rate"), np.tile(drive.turn_rate, (24, 1)), rtol=2e-3)


def test_unequal_clocks_are_resampled(drive, read, history):
    rng = np.random.default_rng(0)
    clocks = [np.cumsum(rng.uniform(0.7, 1.3, count)) * 10 / count for count in (50, 100, 200)]
    recording = read(pd.concat(drive.long(times)[animal::3] for animal, times in enumerate(clocks)))
    times = recording.times
    np.testing.assert_allclose(np.diff(times), recording.time_step, atol=1e-8)
    within = np.array([(clock[0] - 1e-6 <= times) & (times <= clock[-1]) for clock in clocks]).T
    position = history(recording, "position")[..., :2]
    np.testing.assert_array_equal(np.isfinite(position[..., 0]), within)
    # A chord strays from its arc by at most r (w dt)² / 8.
    assert np.abs(position - drive.position(times))[within].max() < 20 * (0.25 * 0.26) ** 2 / 8
    assert turn(history(recording, "heading") - drive.heading(times))[within].max() < 2e-3


def test_a_shared_clock_is_kept_with_its_rounding(read, history):
    times = np.round(np.arange(3000) / 29.97, 3)
    recording = read(pd.concat([line(times), line(times[::10], "slow")]))
    np.testing.assert_array_equal(recording.times, times)
    np.testing.assert_allclose(history(recording, "position")[:2991, 1, 0], 2 * times[:2991], atol=1e-9)


def test_gaps_stay_missing(read, history):
    times = np.arange(40) / 10
    gone = np.isin(np.arange(40), [5, *range(20, 30)])
    table = pd.concat([line(times[~gone]), line(times, "b"), line(times[[0, 39]], "c")])
    missing = np.isnan(history(read(table), "position"))
    np.testing.assert_array_equal(missing[:, 0].T, [gone] * 3)
    assert not missing[:, 1].any() and missing[1:39, 2].all()
    bridged = history(read(table, max_gap=0.2), "position")[:, 0, 0]
    assert bridged[5] == pytest.approx(1.0) and np.isnan(bridged[20:30]).all()
    alone = read(line(times[~gone]))
    np.testing.assert_allclose(alone.times, times)


def test_nothing_is_fitted_or_interpolated_across_a_jump(read, history):
    times = np.arange(40) / 10
    recording = read(line(times, y=np.where(times > 2, 50.0, 0.0)), time_step=0.05)
    position, heading = history(recording, "position")[:, 0], history(recording, "heading")[:, 0]
    assert recording.times[np.isnan(position[:, 1])].tolist() == [2.05]
    assert np.nanmax(np.abs(heading)) < 1e-9


@pytest.mark.parametrize("strays", [[0], [12], [12, 13], [39]])
def test_a_stray_fix_does_not_take_the_pursuer_out_of_reach(strays, read, history):
    y = np.zeros(40)
    y[strays] = 900.0
    recording = read(line(np.arange(40) / 10, y=y), pursuer="a")
    assert np.flatnonzero(np.isnan(history(recording, "pursuer_position")[:, 0, 0])).tolist() == strays
    assert f"a ({len(strays) / 40:.1%})" in "".join(recording.warnings())


@pytest.mark.parametrize("lost", [range(15), range(10, 25), range(25, 40)])
@pytest.mark.parametrize("written", [-1.0, 0.0, -9999.0])
def test_a_number_that_stands_for_no_fix_is_missing(lost, written, read, history):
    table = line(np.arange(40) / 10, y=300.0)
    table.loc[lost, ["x", "y"]] = written
    missing = np.isnan(history(read(table, pursuer="a"), "pursuer_position")[:, 0, 0])
    assert np.flatnonzero(missing).tolist() == list(lost)


def test_a_position_held_while_the_animal_is_lost_is_missing(read, history):
    table = line(np.arange(40) / 10)
    table.loc[11:24, "x"] = table.x[10]
    recording = read(table, pursuer="a", time_step=0.05)
    x, times = history(recording, "pursuer_position")[:, 0, 0], recording.times
    np.testing.assert_allclose(x, np.where((times > 1) & (times < 2.5), np.nan, 2 * times))
    np.testing.assert_array_equal(history(recording, "pursuer_heading")[:, 0], 0 * x)
    assert f"a ({29 / 79:.1%})" in "".join(recording.warnings())


def test_an_ambush_is_not_a_jump(read, history):
    times = np.arange(100) / 10
    table = pd.concat([line(times, speed=0.2), line(times, "cat").assign(x=20 * np.clip(times - 8, 0, 0.6))])
    assert np.isfinite(history(read(table), "position")).all()
    assert np.isnan(history(read(table, max_speed=10), "position")).any()


def test_no_heading_is_invented(read, history):
    times = np.arange(400) / 10
    jitter = np.random.default_rng(1).normal(0, 0.02, (2, 400))
    table = pd.concat(
        [
            line(times, "a still", speed=0),
            line(times[7:8], "b once"),
            line(times, "c stops").assign(x=np.clip(times, 0.1, 20)),
            line(times, "d trembles").assign(x=jitter[0], y=jitter[1]),
        ]
    )
    recording = read(table)
    heading, position = history(recording, "heading"), history(recording, "position")
    assert np.isnan(heading[:, [0, 1]]).all() and np.isnan(heading[:, 3]).mean() > 0.99
    assert np.isnan(heading[0, 2]) and (heading[1:200, 2] == 0).all() and np.isnan(heading[201:, 2]).all()
    assert np.isfinite(position[:, [0, 2, 3]]).all() and np.isfinite(position[7, 1]).all()


def test_noisy_headings_are_smoothed(drive, read, history):
    times = np.arange(600) / 30
    noisy = drive.position(times) + np.random.default_rng(2).normal(0, 0.05, (600, 3, 2))

    def error(**options):
        heading = history(read(noisy, frame_rate=30, **options), "heading")
        return np.sqrt(np.mean(np.nan_to_num(turn(heading - drive.heading(times)), nan=np.pi) ** 2))

    assert error() < 0.06
    assert error(smoothing=0, min_speed=0) > 0.2


@pytest.mark.parametrize(("unit", "written"), [("radians", np.pi / 6), ("degrees", 30), ("compass", 60)])
def test_headings_from_the_file(unit, written, read, history):
    table = line(np.arange(5.0), speed=0).assign(yaw=[written] * 4 + [np.nan])
    heading = history(read(table, columns="heading=yaw", heading_unit=unit), "heading")[:, 0]
    np.testing.assert_allclose(heading, [np.pi / 6] * 4 + [np.nan], rtol=1e-6)


def test_headings_in_the_wrong_unit_are_doubted(read):
    eastward = line(np.arange(20.0)).assign(yaw=90)
    assert read(eastward, columns="heading=yaw", heading_unit="compass").warnings() == []
    assert "90 degrees off" in read(eastward, columns="heading=yaw", heading_unit="degrees").warnings()[0]


def test_frames_from_the_middle_and_the_digest(drive, read):
    recording = read(drive.long())
    np.testing.assert_array_equal(next(recording.frames(17)).poses(), list(recording.frames())[17].poses())
    assert recording.digest == read(drive.long()[::-1]).digest != read(drive.long(), pursuer="dog").digest


def test_limit_breaks(drive, read):
    recording = read(drive.long(), pursuer="dog")
    assert recording.warnings(game()) == []
    assert recording.limit_breaks(game(turn_rate=0.2))["pursuer"]["turning_too_fast"] == 1
    assert "SAFE does not hold" in recording.warnings(game(speed=4.0))[0]
    # The three go at 5, 4 and 4.5.
    breaks = read(drive.long()).limit_breaks(game())["evader"]
    assert (breaks["fixes"], breaks["too_fast"], breaks["too_slow"], breaks["any"]) == (72, 1 / 3, 0, 1 / 3)


def test_a_game_and_a_pursuer_need_each_other(drive, read):
    assert "give pursuer=" in read(drive.long()).warnings(game())[0]
    with pytest.raises(InputError, match="game="):
        read(drive.long(), pursuer="dog").roster(None)


def test_the_starting_game_has_the_observed_limits(drive, read, tmp_path):
    (tmp_path / "game.toml").write_text(inspect_recording(read(drive.long(), pursuer="dog")).game_toml)
    start = read_game_file(tmp_path / "game.toml")[0]
    assert start.evader.speed == pytest.approx((4.0, 4.5), abs=0.11)
    assert 5.0 <= start.pursuer.max_speed <= 5.11
    assert (start.evader.turn_rate, start.pursuer.turn_rate) == pytest.approx((0.5, 0.25), abs=0.011)


@pytest.mark.parametrize("pursuer", [(), "a", "*"])
@pytest.mark.parametrize("rows", ["0,a,1,2", "0,a,1,2\n0,b,1,2\n1,a,1,2\n1,b,1,2", "0,a,1,2\n1,a,2,2\n1,b,,"])
def test_inspecting_next_to_nothing(rows, pursuer, read, tmp_path):
    inspection = inspect_recording(read(f"time,id,x,y\n{rows}", pursuer=pursuer))
    (tmp_path / "game.toml").write_text(inspection.game_toml)
    assert read_game_file(tmp_path / "game.toml")[0] == inspection.game


@pytest.mark.parametrize(("name", "step"), [("pigeons", 0.2), ("mouse-pursuit", 0.1), ("bats", 30)])
def test_the_clocks_of_real_recordings(name, step, shared_data, read):
    assert read(shared_data / "tracks" / name).time_step == pytest.approx(step)


def test_velocities_match_those_published_for_the_pigeons(shared_data, read, history):
    path = shared_data / "tracks/pigeons/hf4_G.txt"
    error = history(read(path), "velocity")[:, 0] - np.loadtxt(path)[:, 4:7]
    assert np.sqrt(np.mean(error**2)) < 0.05
