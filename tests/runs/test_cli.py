"""The command line, as a user meets it."""

import json
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
import tomli_w

import swarmcert as sc
from swarmcert.cli import main
from swarmcert.core.wording import percent
from swarmcert.pipeline import limits


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "swarmcert", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"jax", "numba", "pandas", "matplotlib", "xarray"}
    assert all(name in done.stdout for name in ("run", "certify", "render", "audit", "inspect", "sweep"))


def test_a_run_stores_the_simulation_and_a_second_solves_nothing(cli, chase, tmp_path):
    assert cli("run", chase, "--no-render")[0] == 0
    status, printed = cli("run", chase, "--no-render", "--overwrite")
    assert (status, "0 solved, 1 from the cache" in printed) == (0, True)
    run, frames = sc.open_run("outputs/chase-v1"), list(sc.Simulator(sc.load_scenario(chase)))
    np.testing.assert_array_equal(run.frames["position"], [frame.position for frame in frames])
    assert run.summary["captures"] == sum(len(frame.captures) for frame in frames) > 0
    for index, frame in enumerate(frames):
        assert [one.agent for one in run.frame(index).captures] == [one.agent for one in frame.captures]
    assert (run.measures[["safe", "unsafe", "undetermined", "removed"]].sum(axis=1) == 24).all()
    assert len(run.topology) == 3 * 31


WARM_START = """
import sys
import warnings
from numba.core import event
import swarmcert as sc
with event.install_recorder("numba:compile") as compiled:
    sc.run(sys.argv[1], out=sys.argv[2], render=False, overwrite=True)
print(sorted({entry.data["dispatcher"].__name__ for _, entry in compiled.buffer}), "jax" in sys.modules)
"""


def test_a_warm_start_compiles_nothing_and_needs_no_jax(chase, tmp_path):
    sc.run(chase, out=tmp_path, render=False)
    command = [sys.executable, "-c", WARM_START, chase, tmp_path]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "[] False\n"


def test_certify_gives_a_verdict_for_each_animal_and_frame(cli, tracks, game, tmp_path):
    (tmp_path / "game.toml").write_text(tomli_w.dumps(game.model_dump(exclude_none=True)))
    options = ("--game", "game.toml", "--pursuer", "dog", "--set", "solver.resolution=0.5")
    status, printed = cli("certify", tracks, *options, "--proved-only", "--no-render")
    table, run = pd.read_csv("outputs/drive/certificates.csv"), sc.open_run("outputs/drive")
    assert (status, len(table)) == (0, 6 * 60)
    assert set(table[table["verdict"] == "SAFE"]["basis"]) == {"out_of_reach", "escape"}
    assert set(table[table["verdict"] == "UNSAFE"]["threat"]) == {"dog"}
    assert run.summary["limit_breaks"]
    assert all(warning in printed for warning in run.summary["warnings"] + run.summary["understood"])
    assert run.frames["position"].sel(agent="s1", axis="x")[1] == pytest.approx(500001.1, abs=1e-6)


def test_set_changes_the_game_of_a_recording(tracks, game, tmp_path):
    slower = game.model_copy(update={"pursuer": game.evader, "horizon": 9.0})
    changes = ["pursuer.speed=2", "horizon=0.5", "solver.resolution=0.5"]
    run = sc.certify_tracks(tracks, slower, out=tmp_path, pursuer="dog", end=0.5, set=changes, render=False)
    assert run.roster.games == ((game,),)


def test_audit_exits_1_only_when_a_safe_agent_is_caught(cli, chase):
    cli("run", chase, "--no-render")
    assert "such as outputs/chase-v1" in cli("audit", "chase-v1")[1]
    status, printed = cli("audit", "outputs/chase-v1", "--samples", 200)
    assert (status, "SAFE: 0 of" in printed, "Auditing" in printed) == (0, True, True)
    assert cli("audit", "outputs/chase-v1", "--samples", 200, "--margin", -0.5)[0] == 1


def test_with_no_pursuer_certify_needs_no_game(cli, tracks):
    status, printed = cli("certify", tracks, "--end", 0.9, "--no-render")
    run = sc.open_run("outputs/drive")
    assert (status, "nothing was certified" in printed, len(run.measures)) == (0, True, 10)
    assert run.measures["polarisation"].min() > 0.95
    assert run.topology.query("set == 'flock'")["components"].min() >= 1


def test_inspect_writes_a_game_file_but_never_over_one(cli, tracks, tmp_path):
    assert cli("inspect", tracks, "--pursuer", "dog")[0] == 0
    assert "[pursuer]" in (tmp_path / "game.toml").read_text()
    (tmp_path / "game.toml").write_text("mine")
    assert "was kept" in cli("inspect", tracks, "--pursuer", "dog")[1]
    assert cli("inspect", tracks, "--out", "game.toml")[0] == 2
    assert (tmp_path / "game.toml").read_text() == "mine"


@pytest.mark.parametrize("change", ["agents=0", "agents=1", "pursuers=[]", "flocks=[]", "duration=0"])
def test_empty_and_lonely_worlds_run(cli, chase, change):
    assert cli("run", chase, "--set", "duration=0.2", "--set", change, "--out", "run", "--no-render")[0] == 0
    run = sc.open_run("run")
    assert len(run) == (1 if change == "duration=0" else 3)
    assert run.frame(-1).position.shape == (run.roster.agent_count, 3)


def test_a_python_policy_steers_the_flock_that_it_names(chase, tmp_path):
    def turn_left(frame, members, proposed):
        return proposed._replace(turn_rate=99.0)

    run = sc.run(chase, out=tmp_path, duration=0.2, render=False, flock_policy={"herd": turn_left})
    np.testing.assert_allclose(run.frame(2).heading - run.frame(0).heading, 0.2)
    with pytest.raises(sc.InputError, match="names 'heard'"):
        sc.run(chase, flock_policy={"heard": turn_left})


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run murmuraton", "did you mean 'murmuration'"),
        ("run . ", "is a folder"),
        ("run CHASE --set capture_radius=-1", "capture_radius: should be greater than 0"),
        (
            "run CHASE --agents 20000000",
            "over the limit of 10,000,000. 20,000,000 agents over 31 frames would",
        ),
        ("run CHASE --duration 1e9", "frames are over the limit"),
        ("run CHASE --method magic", "solver.method: should be 'march', 'picard' or 'paths'"),
        ("run CHASE --overwrite --resume", "only one of them"),
        ("run CHASE --gif --no-render", "only one of them"),
        ("run CHASE --out CHASE", "is a file"),
        ("certify TRACKS --out CHASE", "is a file"),
        ("certify absent.csv", "absent.csv"),
        ("certify TRACKS --pursuer dog", "--game"),
        ("certify TRACKS --game absent.toml", "absent.toml does not exist"),
        ("run TRACKS", "give it to `swarmcert certify`"),
        ("run CHASE --set flocks={count=5}", "flocks: should be a list, in [brackets] or as [[double"),
        ("run CHASE --set render.start=50", "select no frame; the run lasts from 0 to 3"),
        ("certify TRACKS --set horizon=2", "there is none; give --game"),
        ("render .", "has no summary.json"),
        ("audit absent", "is not a folder"),
        ("scenarios absent", "the presets are"),
        ("sweep CHASE --seeds 0", "give a count like 10"),
        ("sweep CHASE --seeds 99999999999999999999", "over the limit"),
        ("sweep CHASE --vary horizon=1,-1", "horizon=-1: horizon: should be greater than 0"),
    ],
)
def test_a_mistake_exits_2_with_its_remedy_and_leaves_nothing(cli, chase, tracks, tmp_path, command, message):
    status, printed = cli(*({"CHASE": chase, "TRACKS": tracks}.get(word, word) for word in command.split()))
    assert status == 2
    assert message in printed
    assert not list(tmp_path.iterdir())


def test_a_run_that_cannot_fit_the_disk_is_refused(cli, chase, monkeypatch):
    monkeypatch.setattr(limits, "free_bytes", lambda folder: 1000)
    status, printed = cli("run", chase)
    assert (status, "has 1 kB free" in printed, "kB of disk" in printed) == (2, True, True)


def test_overwrite_takes_only_the_runs_own_files_and_only_for_good_input(cli, chase, tmp_path, contents):
    folder, command = tmp_path / "run", ("run", chase, "--out", "run", "--no-render", "--duration", 0.2)
    cli(*command)
    for name in ("notes.txt", "certificates.csv", "animation.mp4"):
        (folder / name).write_text("here before")
    before = contents(folder)
    assert cli(*command)[0] == 2
    assert cli(*command, "--overwrite", "--set", "solver.resolution=1000")[0] == 2
    with pytest.raises(sc.InputError, match="cannot be flown"):
        sc.run(chase, out=folder, overwrite=True, flock_policy=lambda *_: None)
    assert contents(folder) == before
    status, printed = cli(*command, "--overwrite", "--seed", 2)
    assert (status, "frames.zarr" in printed, "notes.txt" in printed) == (0, True, False)
    kept = {name for name, text in contents(folder).items() if text == b"here before"}
    assert (kept, sc.open_run(folder).summary["seed"]) == ({"notes.txt", "certificates.csv"}, 2)


@pytest.mark.parametrize("name", ["summary.json", "report.html", "events.jsonl"])
def test_a_strangers_file_is_never_replaced(cli, chase, tmp_path, name):
    (tmp_path / name).write_text(json.dumps({"mine": 1}))
    status, printed = cli("run", chase, "--out", ".", "--overwrite")
    assert (status, name in printed, (tmp_path / name).read_text()) == (2, True, '{"mine": 1}')


def test_a_printed_preset_is_a_scenario_file(cli, tmp_path):
    assert "murmuration" in cli("scenarios")[1]
    (tmp_path / "murmuration.toml").write_text(cli("scenarios", "murmuration")[1], encoding="utf-8")
    assert sc.load_scenario("murmuration.toml") == sc.load_scenario("murmuration")


@pytest.mark.filterwarnings("always")
def test_a_warning_is_one_line_without_its_source(monkeypatch, capsys):
    monkeypatch.setattr("swarmcert.cli.app", lambda *_, **__: warnings.warn("not cached", stacklevel=1))
    main()
    assert capsys.readouterr().err == "warning: not cached\n"


def test_a_share_is_never_rounded_to_all_or_nothing():
    assert [percent(share) for share in (0, 1e-7, 0.5, 1 - 1e-7, 1)] == [
        "0%",
        "<0.01%",
        "50.00%",
        ">99.99%",
        "100%",
    ]
