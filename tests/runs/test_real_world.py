"""Obstacles, point masses, the shield and compact storage, through to the run folder."""

import errno

import numpy as np
import pandas as pd
import pytest

import swarmcert as sc
from swarmcert.certification.stream import flight_in
from swarmcert.cli.closing import close_run
from swarmcert.pipeline import stream
from swarmcert.runs.claim import locked

DRONE = {"speed": 4.0, "acceleration": 4.0}
WALL = {"shape": "half_space", "normal": [-1, 0], "offset": -5.05}


def test_a_drone_that_flies_at_a_wall_runs_out_of_time_and_hits_it(tmp_path, capsys):
    flock = {"count": 1, "poses": [[0, 0, 0, 0]], "model": "straight", "avoid_obstacles": False, **DRONE}
    scenario = {"duration": 3, "frame_rate": 4, "obstacles": [WALL], "flocks": [flock]}
    run = sc.run(scenario, out=tmp_path, set="certify.time_to_act=true", render=False)
    assert run.hits.to_numpy().tolist() == [
        [pytest.approx(2.525), 11, 0, "starlings", "", pytest.approx(5.05), 0, 0]
    ]
    assert (run.summary["hits"], run.roster) == (
        {"agents": 1, "pursuers": 0},
        sc.load_scenario(scenario).roster(),
    )
    # At 2 m/s it needs 0.5 m to stop, so its last chance is at 2.275 s.
    assert run.frames["verdict"][:, 0].values.tolist() == [sc.Verdict.SAFE] * 10 + [sc.Verdict.UNSAFE] * 3
    waits = run.frames["time_to_act"][7:10, 0].values
    assert ((waits <= 2.275 - run.times[7:10]) & (waits > 2.2 - run.times[7:10])).all()
    assert run.measures["least_time_to_act"][7:10].tolist() == pytest.approx(waits)
    path = run.certificate(9).path(np.linspace(0, 1, 50))[0]
    assert path[0].tolist() == run.frame(9).position[0].tolist() and 4.99 < path[:, 0].max() < 5.05
    assert (run.frames["velocity"].dtype, run.summary["verdicts"]["not_safe"]) == (np.float64, 1)
    close_run(run)
    assert "1 by agents" in (printed := capsys.readouterr().out) and "1 among live agents" in printed


def test_obstacles_reach_a_recording_from_its_game_file_or_as_shapes(chase, tmp_path):
    time = np.arange(30) / 10
    walk = pd.DataFrame({"time": time, "id": "sheep", "x": 2.1 + time, "y": 0.0})
    game = tmp_path / "game.toml"
    wall = '[[obstacles]]\nshape = "half_space"\nnormal = [-1, 0]\noffset = -5.05\n'
    game.write_text(chase.with_name("game-v1.toml").read_text() + wall)
    by_file = sc.certify_tracks(walk, game, out=tmp_path / "file", render=False)
    shapes = {"obstacles": [sc.HalfSpace([-1, 0], -5.05)], "out": tmp_path / "shapes", "render": False}
    by_shapes = sc.certify_tracks(walk, chase.with_name("game-v1.toml"), **shapes)
    for run in (by_file, by_shapes):
        # In half a second its hardest turn still carries it sin(0.5) = 0.479 forward.
        assert (run.frames["verdict"][:, 0] == sc.Verdict.SAFE).values.tolist() == (time < 2.47).tolist()
        assert run.certificate(-1).basis[0] == "obstacle"
    with pytest.raises(sc.InputError, match="obstacles need the agents' limits"):
        sc.certify_tracks(walk, **shapes | {"out": tmp_path / "none"})


def swap(**changes):
    """Two flocks of unlike models, which change places head on."""
    ends = [[[x, y, 0] for y in (-1.5, 0, 1.5)] for x in (-4, 4)]
    flocks = [
        {"name": name, "count": 3, "poses": [[*p, heading] for p in start], "goals": end, **limits}
        for name, start, end, heading, limits in (
            ("drones", *ends, 0, DRONE),
            ("rovers", *ends[::-1], np.pi, {"speed": [0, 3], "turn_rate": 3, "climb_rate": 0}),
        )
    ]
    return {
        "duration": 10,
        "frame_rate": 2,
        "time_step": 0.05,
        "separation": 0.5,
        "flocks": flocks,
        **changes,
    }


def test_the_shield_prevents_the_collisions_that_are_logged_without_it(tmp_path, contents, monkeypatch):
    bare = sc.run(swap(), out=tmp_path / "bare", render=False)
    assert sorted(bare.collisions[["agent", "other"]].to_numpy().tolist()) == [[0, 3], [1, 4], [2, 5]]
    assert (bare.summary["collisions"], bare.summary["shield"], bare.stores("guaranteed")) == (3, None, False)

    run = sc.run(swap(shield=True), out=tmp_path / "whole", render=False)
    assert (len(run.collisions), run.summary["collisions"], run.summary["shield"]["unguaranteed"]) == (
        0,
        0,
        0,
    )
    assert run.measures["arrived"].tolist()[-2:] == [3, 3]
    interventions = run.summary["shield"]["interventions"]
    assert 0 < interventions == run.frames["intervened"].sum() == run.measures["interventions"].sum()

    def interrupt(stage, done, total):
        if (stage, done) == ("frames", 5):
            raise KeyboardInterrupt

    monkeypatch.setattr(stream, "SECONDS_PER_CHECKPOINT", 0)
    with pytest.raises(KeyboardInterrupt):
        sc.run(swap(shield=True), out=tmp_path / "broken", render=False, progress=interrupt)
    sc.run(swap(shield=True), out=tmp_path / "broken", render=False, resume=True)
    assert contents(tmp_path / "broken") == contents(run.path)


def test_compact_storage_keeps_every_verdict_and_every_proof(chase, tmp_path):
    changes = {"certify.proved_only": True, "flocks.0.delay": 0.05, "flocks.0.count": 300, "duration": 1.5}
    full, compact = (
        sc.run(chase, out=tmp_path / storage, set=changes | {"storage": storage}, render=False)
        for storage in ("full", "compact")
    )
    for name in ("verdict", "basis", "threat", "plan", "pursuer_position"):
        np.testing.assert_array_equal(compact.frames[name], full.frames[name])
    assert compact.measures.equals(full.measures)
    sizes = [sum(p.stat().st_size for p in run.path.glob("frames.zarr/*/0*")) for run in (full, compact)]
    assert sizes[1] < 0.45 * sizes[0]

    (game,), times, rounded = full.roster.games[0], np.linspace(0, 0.5, 11), 0
    for index in range(len(full)):
        true, stored = full.certificate(index), compact.certificate(index)
        states = [flight_in(run.frame(index), slice(None), game).states for run in (full, compact)]
        np.testing.assert_array_equal(*(each[true.verdict != sc.Verdict.SAFE] for each in states))
        escaping = true.basis == "escape"
        moved = np.linalg.norm(stored.path(times) - true.path(times), axis=2).max(axis=1)[escaping]
        assert (stored.bound[escaping] > 0).all()
        assert (stored.bound[escaping] + moved <= true.bound[escaping]).all()
        far = states[1][true.basis == "out_of_reach", :2] - full.frame(index).pursuer_position[0, :2]
        assert (np.hypot(*far.T) > game.reach).all()
        rounded += np.count_nonzero(moved)
    assert rounded > 100


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks_still_has_one_writer(tmp_path, monkeypatch, number):
    def refuse(*_):
        raise OSError(number, "no locks here")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    (tmp_path / ".lock").touch()
    for _ in range(2):
        with locked(tmp_path), pytest.raises(sc.InputError, match=r"delete .*\.writing"), locked(tmp_path):
            pass


def test_free_space_is_checked_before_the_work(chase, tmp_path, monkeypatch):
    monkeypatch.setattr("swarmcert.pipeline.limits.free_bytes", lambda _: 1000)
    with pytest.raises(sc.InputError, match=r'1 kB free.*storage = "compact"'):
        sc.run(chase, out=tmp_path / "run", progress=lambda *_: pytest.fail("work began"))


def test_a_run_that_asks_for_paths_is_warned_before_the_work_and_not_refused(chase, tmp_path):
    changes = {"solver.method": "paths", "pursuers.0.position": [-99, 0, 0], "duration": 0.1}
    with pytest.warns(UserWarning, match="can take minutes"):
        run = sc.run(chase, out=tmp_path / "run", set=changes, render=False)
    assert run.solver.method == "paths" and (run.certificate(-1).basis == "out_of_reach").all()
