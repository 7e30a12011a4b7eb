"""The clock, the cameras and the charts."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from swarmcert.certification import Verdict
from swarmcert.core.errors import InputError
from swarmcert.games import Roster
from swarmcert.render import RenderSettings, camera, theme, time_series
from swarmcert.render.charts import BINS, keep_extremes, round_ticks
from swarmcert.render.playback import plan_playback
from swarmcert.vehicles import Vehicle

TIMES = np.arange(401) / 20
PLAYBACK = plan_playback(TIMES, RenderSettings())


@given(st.integers(2, 100_000), st.floats(1e-3, 100), st.floats(-1e4, 1e6))
def test_any_run_plays_whole_at_a_watchable_pace(count, interval, start):
    stored = start + interval * np.arange(count)
    playback = plan_playback(stored, RenderSettings())
    assert (playback.start, playback.end) == pytest.approx((stored[0], stored[-1]), abs=1e-4 * interval)
    assert 14.99 < playback.rate < 30.01
    assert 5.9 < len(playback.times) / playback.rate < 60.2
    assert np.diff(playback.times)[:-1] == pytest.approx(playback.speed / playback.rate, rel=1e-4)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"start": 30.0}, "lasts from 0 to 20"),
        ({"speed": 1e-4}, "hours of video"),
        ({"start": 2.0, "end": 1.0}, "swap"),
        ({"size": [1281, 720]}, "even width"),
        ({"view": "side"}, "view"),
        ({"zoom": float("nan")}, "zoom"),
    ],
)
def test_bad_settings_name_the_cause(table, words):
    with pytest.raises(InputError, match=words):
        plan_playback(TIMES, RenderSettings.from_table(table, "test"))


def test_the_camera_neither_lags_nor_jitters():
    steady = np.outer(TIMES, (11.0, -4.0))
    assert camera.pan(PLAYBACK, TIMES, steady).rows == pytest.approx(steady, abs=1e-9)
    shaky = steady + np.random.default_rng(0).normal(0, 1, steady.shape)
    shaky[100:120] = np.nan
    assert np.abs(np.diff(camera.pan(PLAYBACK, TIMES, shaky).rows, 2, axis=0)).max() < 0.002


def test_the_zoom_opens_ahead_of_a_burst_without_a_jump():
    widths = camera.zoom(PLAYBACK, TIMES, np.where(TIMES < 10, 10.0, 20.0), 1.0).rows[:, 0]
    assert widths[0] == pytest.approx(10) and widths[200] > 18
    assert np.abs(np.diff(np.log(widths))).max() < 0.015


@given(st.integers(0, 1000))
def test_cuts_match_brute_force(seed):
    interest = np.random.default_rng(seed).exponential(3, (6, 3))

    def worth(plan):
        return interest[range(6), plan].sum() - camera.COST_OF_A_CUT * np.count_nonzero(np.diff(plan))

    best = max(map(worth, itertools.product(range(3), repeat=6)))
    assert worth(camera.cut_between(interest, 1.0)) == pytest.approx(best)


@given(st.floats(-1e6, 1e6), st.floats(1e-3, 1e6), st.integers(3, 7))
def test_an_axis_spans_its_numbers_in_a_few_round_steps(low, span, most):
    ticks = round_ticks(low, low + span, most)
    assert ticks[0] <= low + 1e-6 * span and ticks[-1] >= low + (1 - 1e-6) * span and len(ticks) <= most + 2
    assert f"{ticks[1] - ticks[0]:.3e}"[:5] in ("1.000", "2.000", "5.000")


@given(st.integers(0, 49_999))
def test_thinning_a_chart_keeps_a_spike_of_one_frame(frame):
    values = np.zeros(50_000)
    values[frame] = 7
    times, kept = keep_extremes(np.arange(50_000.0), values)
    assert len(kept) <= 2 * BINS and kept.max() == 7
    assert times[kept.argmax()] == pytest.approx(frame, abs=50_000 / BINS + 1)


@given(st.floats(-3, 3), st.floats(0, 2), st.floats(-3, 3), st.floats(-3, 3))
def test_a_drawn_escape_follows_the_dynamics(first, switch, then, heading):
    def motion(time, state):
        return 4 * np.cos(state[2]), 4 * np.sin(state[2]), first if time < switch else then

    times = np.linspace(0, 2, 9)
    flown = solve_ivp(motion, (0, 2), (1, 2, heading), t_eval=times, rtol=1e-8, atol=1e-8, max_step=0.1)
    vehicle = Vehicle(speed=4, turn_rate=3)
    path = vehicle.fly(np.array([1.0, 2, 0, heading]), np.array([first, 0, 4, switch, then, 0, 4]), times)
    assert path[:, :2] == pytest.approx(flown.y[:2].T, abs=1e-3)


def test_between_frames_motion_is_interpolated_and_verdicts_are_not(make_run, film_of):
    position = [[(0, 0, 0), (5, 5, 0)], [(4, 0, 0), (np.nan,) * 3]]
    scenes = film_of(make_run([0.0, 1.0], position, [[(9, 9, 0)]] * 2, verdict=[[1, 1], [2, 0]])).scenes
    assert scenes(0.25).frame.position.tolist() == [[1, 0, 0], [5, 5, 0]]
    assert (scenes(0.25).verdict.tolist(), scenes(0.75).verdict.tolist()) == ([1, 1], [2, 0])


def test_the_bracket_shows_both_bounds_at_each_step(make_run, film_of):
    bounds = np.array([(1.0, np.inf), (0.5, 2.0), (-1.0, 1.0), (np.nan, -0.5)])
    run = make_run(np.arange(4.0), np.zeros((4, 1, 3)), np.ones((4, 2, 3)), bounds=bounds)
    chart = film_of(run).charts["bounds"]
    readings = [[series.reading(time) for time in range(4)] for series in chart.series]
    assert [series.label.split()[0] for series in chart.series] == ["upper", "lower"]
    assert readings == [["∞", "2", "1", "−0.5"], ["1", "0.5", "−1", "–"]]
    corners = [(chart.across(time), chart.down(value)) for time, value in ((1, 2), (2, 1), (2, -1), (1, 0.5))]
    assert chart.band()[:4] == pytest.approx(np.array(corners))


def test_charts_total_the_flocks_wherever_a_piece_of_the_table_ends(monkeypatch):
    monkeypatch.setattr(time_series, "ROWS_PER_PIECE", 7)
    rows = np.random.default_rng(0).integers(0, 9, (30, 2, 8)).astype(float)
    rows[4, 0, -3:] = rows[9, :, -3:] = np.nan
    times = 0.1 * np.arange(30)
    where = {"time": np.repeat(times, 2), "flock": ["a", "b"] * 30}
    names = ["safe", "unsafe", "undetermined", "count", "holes", *time_series.MEASURE_TITLES]
    table = pd.DataFrame(rows.reshape(60, 8), columns=names).assign(**where)
    table = table.assign(set="flock", components=1, euler=0, phase=["cohesion", "cordon"] * 30)

    class Run:
        roster = Roster(("a", "b"), (1, 1), (), ((), ()))

        def __len__(self):
            return len(times)

        def table_pieces(self, name, rows):
            return (table[first : first + rows] for first in range(0, len(table), rows))

    Run.times = times
    totals = time_series.TimeSeries(Run())
    assert totals.verdicts[Verdict.UNSAFE] == pytest.approx(rows[..., 1].sum(axis=1))
    assert totals.topology["flock", "holes"] == pytest.approx(rows[..., 4].sum(axis=1))
    assert np.isnan(totals.topology["danger", "holes"]).all()
    speeds = np.ma.average(np.ma.masked_invalid(rows[..., 6]), axis=1, weights=rows[..., 3])
    assert totals.measures["speed"] == pytest.approx(speeds.filled(np.nan), nan_ok=True, rel=1e-6)
    assert {list(theme.PHASES)[code] for code in totals.phases["b"]} == {"cordon"}
