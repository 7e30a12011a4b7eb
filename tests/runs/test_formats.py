"""Files of every released format stay readable. The fixtures in data/ are never made again.

folders-v1.zip holds `sweep`, one run of chase-v1.toml with 12 agents, and `recording`, in which a dog at
x = 2t - 1.45 overtakes `near` at x = t, while `=far` walks 20 away, under game-v1.toml.
folders-v2.zip holds `stopped`, a run of chase-v2.toml that was interrupted after ten frames.
"""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest

import swarmcert as sc
from swarmcert.config.settings_files import read_game_file

HERD = sc.Vehicle(speed=1.0, turn_rate=1.0)
GAME = sc.Game(
    evader=HERD, pursuer=sc.Vehicle(speed=(1.5, 2.0), turn_rate=1.0), capture_radius=0.5, horizon=0.5
)


@pytest.fixture
def stored(chase, tmp_path):
    with zipfile.ZipFile(chase.with_name("folders-v1.zip")) as archive:
        archive.extractall(tmp_path / "v1")
    return tmp_path / "v1"


def test_a_game_file(chase):
    assert read_game_file(chase.with_name("game-v1.toml")) == (GAME, ())


def test_a_scenario_file(chase):
    scenario = sc.load_scenario(chase)
    (herd,), (dog,) = scenario.flocks, scenario.pursuers
    assert (scenario.name, scenario.seed, scenario.frame_count, scenario.step) == ("chase", 1, 31, 0.05)
    assert (herd.count, herd.behaviour.spacing, dog.tactic, dog.position) == (24, 0.6, "direct", (-3, 0, 0))
    assert (scenario.solver.resolution, scenario.render.size) == (0.5, (320, 180))
    assert herd.vehicle == sc.Vehicle(speed=1.0, turn_rate=1.0, climb_rate=0.0)


def test_a_recordings_folder(stored):
    run = sc.open_run(stored / "recording")
    time = np.arange(11) / 10
    assert (run.complete, run.roster.games, run.solver.resolution) == (True, ((GAME,),), 0.5)
    np.testing.assert_allclose(run.times, time)
    np.testing.assert_allclose(run.frames["position"].sel(agent="near", axis="x"), time, atol=1e-9)
    np.testing.assert_allclose(run.frame(3).pursuer_poses(), [[-0.85, 0, 0, 0]], atol=1e-9)
    near, far = (run.roster.agent_ids.index(name) for name in ("near", "=far"))
    last = run.certificate(-1)
    assert (last.verdict[near], last.basis[near], last.threat[near]) == (sc.Verdict.UNSAFE, "value", 0)
    assert (last.verdict[far], last.basis[far], last.threat[far]) == (sc.Verdict.SAFE, "out_of_reach", -1)
    table = pd.read_csv(run.path / "certificates.csv")
    assert table["basis"].tolist() == [basis for index in range(11) for basis in run.certificate(index).basis]
    assert (len(run.topology), run.measures["speed"].round(6).unique().tolist()) == (33, [1])


def test_a_simulations_folder(stored):
    (folder,) = (stored / "sweep/runs").iterdir()
    run = sc.open_run(folder)
    assert sc.load_scenario(run.summary["settings"]).roster() == run.roster
    assert np.flatnonzero(run.frame(-1).removed).tolist() == sorted(run.captures["agent"]) != []
    assert run.events["type"].value_counts().to_dict() == run.summary["events"] != {}
    assert len(run.lineage) > 0
    assert np.isfinite(run.outline(20)).any()


def test_a_sweeps_finished_run_is_found_again(stored, chase):
    before = pd.read_csv(stored / "sweep/sweep.csv")
    table = sc.sweep(chase, out=stored / "sweep", vary={"flocks.herd.count": [12]})
    assert table.attrs["skipped"] == 1
    pd.testing.assert_frame_equal(pd.read_csv(stored / "sweep/sweep.csv")[list(before)], before)


def test_what_is_written_today_keeps_all_of_version_1(stored, tracks, game, tmp_path):
    options = {"pursuer": "dog", "end": 0.5, "set": "solver.resolution=0.5", "render": False}
    new, old = (
        sc.certify_tracks(tracks, game, out=tmp_path / "new", **options),
        sc.open_run(stored / "recording"),
    )
    assert old.summary.keys() <= new.summary.keys()
    for name, was in old.frames.data_vars.items():
        now = new.frames[name]
        assert (now.dims, now.dtype) == (was.dims, was.dtype)
        assert now.attrs.get("flag_meanings", "").startswith(was.attrs.get("flag_meanings", ""))
    for path in old.path.glob("*.csv"):
        assert set(pd.read_csv(path)) <= set(pd.read_csv(new.path / path.name))


@pytest.mark.parametrize(
    ("stamped", "command"),
    [("recording/summary.json", "audit v1/recording"), ("sweep/sweep.json", "sweep calm --out v1/sweep")],
)
def test_a_later_version_is_refused(stored, cli, stamped, command):
    path = stored / stamped
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 99}))
    status, printed = cli(*command.split())
    assert (status, "format version 99" in printed, "upgrade" in printed) == (2, True, True)


def test_an_old_folder_gives_its_escapes_and_empty_new_tables(stored):
    run = sc.open_run(next((stored / "sweep/runs").iterdir()))
    assert (len(run.hits), len(run.collisions), run.roster.obstacles) == (0, 0, ())
    live = run.frames["verdict"].values[~run.frames["removed"].values]
    share = (live == sc.Verdict.UNDETERMINED).sum() / (live != sc.Verdict.SAFE).sum()
    assert run.summary["verdicts"]["undetermined_of_not_safe"] == pytest.approx(share)
    index, agent = np.argwhere(run.frames["basis"].values == sc.Basis.ESCAPE.code)[0]
    start, end = run.certificate(index).path([0, 0.5])[agent]
    assert start.tolist() == run.frame(index).position[agent].tolist()
    assert 0.49 < np.linalg.norm(end - start) <= 0.5 + 1e-9


def test_an_old_run_is_resumed_on_what_its_command_states(stored, chase, contents, tmp_path):
    (folder,) = (stored / "sweep/runs").iterdir()
    unstated = tmp_path / "chase.toml"
    unstated.write_text(chase.read_text().replace("proved_only = false", ""))
    before, options = contents(folder), {"out": folder, "agents": 12, "resume": True, "render": False}
    assert sc.run(chase, **options).complete and sc.run(unstated, **options).complete
    for change in ("certify.proved_only=true", "gust=1", "flocks.herd.turn_rate=2", "seed=0"):
        with pytest.raises(sc.InputError, match=r"was .* and is now"):
            sc.run(chase, set=change, **options)
    assert contents(folder) == before

    summary = folder / "summary.json"
    summary.write_text(json.dumps(json.loads(summary.read_text()) | {"complete": False}))
    before = contents(folder)
    with pytest.raises(sc.InputError, match=r"another release.*still opens, with 31 frames"):
        sc.run(chase, **options)
    assert contents(folder) == before


def test_a_file_beside_an_old_run_is_not_taken_for_a_new_table(stored, chase):
    (folder,) = (stored / "sweep/runs").iterdir()
    (folder / "hits.csv").write_text("mine")
    with pytest.raises(sc.InputError, match="not part of a swarmcert run"):
        sc.run(chase, out=folder, overwrite=True)


def test_a_stopped_run_of_version_2_opens_and_is_finished(chase, tmp_path):
    with zipfile.ZipFile(chase.with_name("folders-v2.zip")) as archive:
        archive.extractall(tmp_path)
    scenario, old = chase.with_name("chase-v2.toml"), sc.open_run(tmp_path / "stopped")
    assert (old.complete, len(old), old.roster) == (False, 10, sc.load_scenario(scenario).roster())
    first, positions = old.certificate(0), old.frames["position"].values
    safe = first.verdict == sc.Verdict.SAFE
    assert safe.any() and (first.time_to_act[safe] <= 0.5).all()
    np.testing.assert_array_equal(first.path([0])[safe, 0], positions[0, safe])
    run = sc.run(scenario, out=old.path, resume=True, render=False)
    assert (run.complete, len(run)) == (True, 16)
    # Its checkpoint follows frame 5. From there so small a flock flies on with less noise than it had then.
    flown = run.frames["position"].values
    np.testing.assert_array_equal(flown[:6], positions[:6])
    steps = np.linalg.norm(np.diff(flown, axis=0), axis=2)[~run.frames["removed"].values[1:]]
    np.testing.assert_allclose(steps, 0.1, atol=0.01)
