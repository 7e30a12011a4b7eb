"""Calibration: its search on a known function, and a whole fit, stopped and continued."""

import numpy as np
import pandas as pd
import pytest

import swarmcert as sc
from swarmcert.calibration import family
from swarmcert.calibration.search import ROUNDS, Search
from swarmcert.measures import flock_measures
from swarmcert.tracks import TrackOptions, read_tracks

QUICK = {"frame_rate": 20, "trials": 100, "workers": 1, "report": len}


@pytest.fixture(scope="module")
def herd():
    """In centimetres, on the ground."""
    behaviour = {"spacing": 220, "noise": 0.3, "noise_time": 2}
    flock = sc.Flock(
        count=10, speed=(600, 1000), shape=(1, 1, 0), climb_rate=0, roost_radius=6000, behaviour=behaviour
    )
    frames = sc.Simulator(sc.World(duration=20, warm_up=3, time_step=0.05, flocks=[flock], seed=77))
    return np.array([frame.position[:, :2] for frame in frames])


def test_the_search_finds_inputs_despite_noise_and_knows_which_it_cannot():
    """The third input has no effect, and the third feature is out of reach."""
    random, search = (
        np.random.default_rng(0),
        Search(3, np.array([20.0, 0, 30]), np.array([True, True, False])),
    )
    for _ in range(ROUNDS):
        x, y, _ = (inputs := search.propose(40)).T
        features = np.column_stack([10 * np.exp(x), 10 * (x + y), np.tanh(y)])
        search.learn(inputs, features + random.normal(size=features.shape))
    assert search.guess[:2] == pytest.approx([np.log(2), -np.log(2)], abs=0.05)
    assert (np.sqrt(search.doubt.diagonal()) < 0.6).tolist() == [True, True, False]


def test_a_stopped_fit_goes_on_and_flies_like_the_recording(herd, tmp_path, cli, monkeypatch):
    monkeypatch.setattr(family, "_WARM_UP", 3.0)
    monkeypatch.setattr(family, "_DURATION", 5.0)

    def stop(stage, done, total):
        if done == 25:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sc.calibrate(herd, out=tmp_path, progress=stop, **QUICK)
    steps = []
    fit = sc.calibrate(herd, out=tmp_path, progress=lambda *step: steps.append(step[1]), **QUICK)
    assert steps == list(range(21, 109))
    assert not fit.settings.loc["roost_radius", "pinned"] and "levelling" not in fit.settings.index

    frames = [
        f
        for seed in (900, 901)
        for f in sc.Simulator(sc.load_scenario(tmp_path / "scenario.toml", seed=seed))
    ]
    flown = pd.DataFrame([flock_measures(frame.position, frame.velocity) for frame in frames[::8]]).mean()
    moves = zip(herd[::8], np.gradient(herd, 0.05, axis=0)[::8], strict=True)
    truth = pd.DataFrame([flock_measures(*move) for move in moves]).mean()
    assert flown["thickness"] == 0 and flown["polarisation"] == pytest.approx(truth["polarisation"], abs=0.03)
    for measure in ("speed", "nearest_neighbour"):
        assert flown[measure] == pytest.approx(truth[measure], rel=0.1)

    np.save("other.npy", 2 * herd)
    status, printed = cli("calibrate", "other.npy", "--frame-rate", 20, "--trials", 100, "--out", tmp_path)
    assert status == 2 and "holds another fit" in printed and (tmp_path / "calibration.pdf").exists()


def test_the_fit_is_blind_to_the_stretches_that_it_is_judged_on(herd):
    """Frames 14 to 26 are the second of 30 stretches. Those near its ends enter the velocities beside it."""
    changed = herd.copy()
    changed[20:23] += np.random.default_rng(0).normal(0, 3, (3, 10, 2))
    one, other = (
        family.Family(read_tracks(each, TrackOptions(frame_rate=20, smoothing=0)), False)
        for each in (herd, changed)
    )
    for key in ("polarisation", "speed", "nearest_neighbour"):
        assert one.seen[key].tolist() == other.seen[key].tolist()
        assert one.unseen[key].tolist() != other.unseen[key].tolist()


def test_what_cannot_be_fitted_is_refused_and_nothing_is_lost(herd, tmp_path):
    (tmp_path / "scenario.toml").write_text("mine")
    for tracks, options, words in (
        (herd[:, :2], {}, "seen at once are 2"),
        (herd[:8], {}, "too few frames"),
        (herd[[0] * 60], {}, "on the move"),
        (herd, {"trials": 5}, "give 100 to"),
        (herd, {"overwrite": True}, "not part of a calibration"),
    ):
        with pytest.raises(sc.InputError, match=words):
            sc.calibrate(tracks, out=tmp_path, **QUICK | options)
    assert (tmp_path / "scenario.toml").read_text() == "mine"
