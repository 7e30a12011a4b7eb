"""Calibration on flocks whose settings are drawn at random, and leadership among strangers.

    python -m benchmarks.calibration [SEED ...]

Each seed is one flock. The fitted scenario is read from its file and flown on new seeds, and both sides are
measured by `flock_measures`, which the fit does not use.
"""

import sys
import tempfile
import time

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import swarmcert as sc
from benchmarks.measure import Row, details

LIMITS = {"polarisation": 0.03, "speed": 0.1, "nearest_neighbour": 0.1}


def unseen_flock(seed: int) -> np.ndarray:
    """A minute of positions. Odd seeds keep to a plane."""
    random = np.random.default_rng(seed)

    def between(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    behaviour = {"spacing": between(0.8, 3), "noise": between(0.4, 1.6), "noise_time": between(1, 20)}
    behaviour |= {"alignment": between(20, 560), "cohesion": between(0.3, 0.9)}
    behaviour |= {"regrouping": between(1, 3), "neighbours": int(random.integers(4, 11))}
    level = {"shape": (1, 1, 0), "climb_rate": 0} if seed % 2 else {}
    speed = between(5, 18) * np.array([0.7, 1.3])
    flock = sc.Flock(count=100, speed=speed, roost_radius=between(10, 100), behaviour=behaviour, **level)
    frames = sc.Simulator(sc.World(seed=10**6 + seed, duration=60, warm_up=6, flocks=[flock]))
    return np.array([frame.position[:, : 2 if level else 3] for frame in frames])


def means(frames) -> pd.Series:
    table = pd.DataFrame([sc.measures.flock_measures(frame.position, frame.velocity) for frame in frames])
    return table[list(LIMITS)].mean()


def misses(tracks, workers: int = 2, **options) -> tuple[float, pd.Series]:
    """The seconds that a fit takes, and how far off it is: in polarisation, and as shares of the others."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        sc.calibrate(tracks, out=folder, workers=workers, report=len, **options)
        seconds = time.perf_counter() - start
        worlds = [sc.load_scenario(f"{folder}/scenario.toml", seed=seed) for seed in range(10**5, 10**5 + 8)]
    flown = means(frame for world in worlds for frame in list(sc.Simulator(world))[::5])
    recorded = means(sc.tracks.read_tracks(tracks, sc.tracks.TrackOptions(**options)).frames(step=2))
    print(pd.DataFrame({"recorded": recorded, "simulated": flown}).round(3).to_dict("index"), flush=True)
    return seconds, (flown - recorded).abs() / [1, recorded["speed"], recorded["nearest_neighbour"]]


def finds_a_leader(seed: int) -> bool:
    """Among ten walkers that share a bearing for a minute, and turn by noise of their own."""
    random = np.random.default_rng(seed)
    heading = lfilter([1], [1, -0.95], random.normal(0, 0.09, (600, 10)), axis=0)
    position = np.stack([np.cos(heading), np.sin(heading)], -1).cumsum(0) + random.uniform(-5, 5, (10, 2))
    recording = sc.tracks.read_tracks(position, sc.tracks.TrackOptions(frame_rate=10))
    return len(sc.topology.leadership(recording.frames(), roster=recording.roster(None)).pairs) > 0


def rows() -> list[Row]:
    seconds, off = misses(unseen_flock(20), frame_rate=20)
    false_leaders = sum(map(finds_a_leader, range(100)))
    return [
        Row("calibrating a flock of 100 on two workers", seconds, "four minutes", 240, 1),
        *details(
            *(Row(f"its miss in {key}", off[key], "the limit", most, 1, "") for key, most in LIMITS.items()),
            Row("trials of 100 that find a leader among strangers", false_leaders, "a tenth", 10, 1, ""),
        ),
    ]


if __name__ == "__main__":
    for seed in sys.argv[1:] or ["20"]:
        seconds, off = misses(unseen_flock(int(seed)), frame_rate=20)
        print(f"flock {seed}: {seconds:.0f} s; off by {off.round(3).to_dict()}", flush=True)
