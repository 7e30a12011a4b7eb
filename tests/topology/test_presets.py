"""Each preset brings its event about, and the event is there in the raw positions, read without a grid."""

import numpy as np
import pytest
from scipy.cluster.hierarchy import fclusterdata
from scipy.spatial import cKDTree

import swarmcert as sc
from swarmcert.certification import least_value


@pytest.fixture
def longest(tmp_path):
    def run_until(preset, duration, kind):
        """The longest event of a kind, and a function from the time since it began to a frame."""
        run = sc.run(preset, out=tmp_path / "run", duration=duration, render=False)
        events = run.events[run.events["type"] == kind]
        event = events.loc[events["duration"].idxmax()]
        return event, lambda later: run.frame(int(np.abs(run.times - event["time"] - later).argmin())), run

    return run_until


def from_above(frame):
    return frame.position[~frame.removed, :2]


def test_a_vacuole_is_thin_inside_and_walled_all_round(longest):
    event, frame, _ = longest("vacuole", 3.5, "vacuole")
    offsets = (from_above(frame(0)) - [event["x"], event["y"]]) @ [1, 1j]
    inside, wall = np.abs(offsets) < 2, offsets[(np.abs(offsets) > 6) & (np.abs(offsets) < 10)]
    assert inside.sum() / 2**2 < 0.3 * len(wall) / (10**2 - 6**2)
    assert np.histogram(np.angle(wall), 12, (-np.pi, np.pi))[0].min() > len(wall) / 12 / 3


def test_a_fragmentation_leaves_two_large_groups(longest):
    _, frame, _ = longest("fragmentation", 3.5, "fragmentation")

    def large_groups(frame):
        return (np.bincount(fclusterdata(from_above(frame), 2.5, "distance")) > 200).sum()

    assert (large_groups(frame(-1)), large_groups(frame(1))) == (1, 2)


def test_a_flash_expansion_spreads_the_birds(longest):
    event, frame, _ = longest("flash-expansion", 4.5, "flash_expansion")

    def spacing(frame):
        birds = frame.position[~frame.removed]
        return np.median(cKDTree(birds).query(birds, k=[8])[0])

    assert event["duration"] < 3
    assert spacing(frame(event["duration"])) ** 3 > 1.8 * spacing(frame(0)) ** 3


def test_a_cordon_blocks_every_straight_way_out(longest):
    event, frame, run = longest("cordon", 5.5, "cordon")
    now, values = frame(0), [sc.solve(game) for game in run.roster.games[0]]
    rays = np.outer(np.exp(2j * np.pi * np.arange(90) / 90), np.arange(0, 30, 0.25)).ravel()
    pose = [event["x"], event["y"], 60.0, np.angle(np.nanmean(np.exp(1j * now.heading)))]
    poses = pose + np.column_stack([rays.real, rays.imag, np.zeros((len(rays), 2))])
    along = least_value(values, poses, now.pursuer_poses()).reshape(90, -1)
    assert along[0, 0] > 0
    assert (along.min(axis=1) < 0).all()


def test_calm_logs_nothing(tmp_path):
    run = sc.run("calm", out=tmp_path / "run", duration=5, render=False)
    assert run.events.empty
    assert set(zip(run.topology["holes"], run.topology["phase"], strict=True)) == {(0, "cohesion")}


@pytest.mark.parametrize("seed", [0, 1])
def test_a_small_calm_flock_keeps_together(seed):
    world = sc.World(seed=seed, duration=20, warm_up=6, frame_rate=1, flocks=[sc.Flock(count=300)])
    for frame in sc.Simulator(world):
        assert np.bincount(fclusterdata(frame.position, 3.5, "distance")).max() > 285


@pytest.mark.parametrize(
    "preset", ["murmuration", "murmuration-100k", "calm", "vacuole", "fragmentation", "flash-expansion"]
)
def test_the_starlings_are_one_species(preset):
    for flock in sc.load_scenario(preset).flocks:
        assert (flock.model, flock.behaviour) == ("starling", sc.Behaviour())
        assert flock.delay == flock.behaviour.reaction_time or "murmuration" not in preset
