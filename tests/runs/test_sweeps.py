"""Sweeps, on local processes and on a real Dask scheduler."""

import os
import signal
import subprocess
import sys
import threading
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path

import pandas as pd
import psutil
import pytest

import swarmcert as sc
from swarmcert.config.scenario import Draft, read_draft
from swarmcert.core.files import write_json
from swarmcert.pipeline.workers import LocalProcesses
from swarmcert.runs.layout import find_summary
from swarmcert.sweeps.grid import lay_out, read_grid, read_seeds
from swarmcert.sweeps.manifest import Subject

GRID = {"seeds": 2, "vary": {"capture_radius": [0.4, 0.45]}, "duration": 6}


@pytest.fixture(scope="module")
def local(chase, tmp_path_factory):
    return sc.sweep(chase, out=tmp_path_factory.mktemp("sweep"), workers=2, **GRID)


def test_a_row_is_what_the_same_run_gives_alone(local, chase, tmp_path, contents):
    assert local[["capture_radius", "seed"]].to_numpy().tolist() == [[0.4, 0], [0.4, 1], [0.45, 0], [0.45, 1]]
    assert local.attrs["solved"] == 2
    alone = sc.run(chase, out=tmp_path, seed=1, duration=6, set={"capture_radius": 0.45}, render=False)
    folder, row = Path(local.attrs["path"]), local.iloc[3]
    assert contents(folder / row["run"]) == contents(tmp_path)
    assert row["captures"] == len(alone.captures) > 0
    assert row["unsafe_share"] == pytest.approx(float((alone.frames["verdict"] == sc.Verdict.UNSAFE).mean()))
    assert pd.read_csv(folder / "sweep.csv")["captures"].tolist() == local["captures"].tolist()
    assert (folder / "sweep.png").read_bytes().startswith(b"\x89PNG")


def test_finished_runs_are_skipped_and_a_failure_loses_no_other(local, cli, chase, tmp_path):
    command = ("sweep", chase, "--out", local.attrs["path"], "--seeds", 2, "--workers", 1)
    # A table for this radius would have too many nodes, which only the solver knows.
    status, printed = cli(*command, "--duration", 6, "--vary", "capture_radius=0.4,0.45,1e-9")
    assert status == 1
    assert "6 runs: 4 done (4 of them earlier), 2 failed" in printed
    table = pd.read_csv(Path(local.attrs["path"]) / "sweep.csv")
    assert table["captures"][:4].tolist() == local["captures"].tolist()
    assert table["captures"][4:].isna().all()
    assert table["error"][4] in printed
    status, printed = cli(*command, "--duration", 5)
    assert (status, "duration was 6" in printed) == (2, True)


def test_a_local_process_that_dies_fails_its_own_task_alone():
    with closing(LocalProcesses(1)) as workers:
        outcomes = dict(workers.outcomes([partial(abs, -1), partial(os._exit, 1), partial(abs, -3)]))
    assert (outcomes[0], outcomes[2]) == (1, 3)
    assert "process died" in str(outcomes[1])


@pytest.fixture(scope="module")
def cluster():
    """A scheduler's address, and its two workers' processes."""
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
    with ExitStack() as stack:
        scheduler = distributed.SpecCluster(scheduler={"cls": distributed.Scheduler, "options": loopback})
        address = stack.enter_context(scheduler).scheduler_address
        command = [sys.executable, "-m", "dask", "worker", address, "--nthreads", "1", "--no-nanny"]
        command += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        workers = [
            stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL)) for _ in range(2)
        ]
        for worker in workers:
            stack.callback(worker.kill)
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, workers


def runs_held_by(worker, folder):
    files = (Path(file.path) for file in psutil.Process(worker.pid).open_files() if folder.name in file.path)
    return [file.parent for file in files if file.name == ".lock" and find_summary(file.parent)]


@contextmanager
def watching(act):
    """Calls `act` again and again in another thread, until it returns True."""
    over = threading.Event()

    def watch():
        while not (over.wait(0.005) or act()):
            pass

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield
    finally:
        over.set()
        watcher.join()


def test_ctrl_c_stops_dask_s_tasks_and_the_same_call_finishes_them(cluster, chase, tmp_path):
    address, workers = cluster

    def interrupt_in_mid_run():
        if any(runs_held_by(worker, tmp_path) for worker in workers):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            return True

    call = partial(sc.sweep, chase, out=tmp_path, scheduler=address, duration=40)
    with pytest.raises(KeyboardInterrupt), watching(interrupt_in_mid_run):
        call()
    (folder,) = (tmp_path / "runs").iterdir()
    assert not any(runs_held_by(worker, tmp_path) for worker in workers)
    assert not find_summary(folder)["complete"]
    assert pd.read_csv(tmp_path / "sweep.csv")["status"].tolist() == ["pending"]
    assert call()["status"].tolist() == ["done"]
    assert len(sc.open_run(folder)) == 401


def test_dask_matches_the_local_sweep_though_a_worker_is_killed_midway(
    cluster, local, chase, tmp_path, contents
):
    (address, workers), killed = cluster, []

    def kill_a_worker_in_mid_run():
        for worker in workers:
            runs = runs_held_by(worker, tmp_path)
            if runs and find_summary(runs[0])["frames"] < 30:
                worker.kill()
                worker.wait()
                killed.append(find_summary(runs[0])["complete"])
                return True

    with watching(kill_a_worker_in_mid_run):
        table = sc.sweep(chase, out=tmp_path, scheduler=address, **GRID)

    assert killed == [False]
    pd.testing.assert_frame_equal(table, local)
    for run in table["run"]:
        assert contents(tmp_path / run) == contents(Path(local.attrs["path"]) / run)


def released_manifest(folder, table):
    scenario = {**table, "agents": None, "seed": None}
    write_json(
        folder / "sweep.json", {"format": "swarmcert sweep", "format_version": 1, "scenario": scenario}
    )
    return lay_out(Draft(table, "released", "released"), {}, [3])[0].name


def continued(folder, scenario, **changes):
    subject = Subject.read(scenario, changes).continued_in(folder, overwrite=False)
    subject.write(folder, {}, [3])
    return lay_out(subject.draft, {}, [3])[0].name


def test_a_sweep_of_a_preset_that_has_since_changed_goes_on_as_it_began(tmp_path):
    name = released_manifest(
        tmp_path, read_draft("calm").changed({"flocks.0.count": 77, "duration": 2}).table
    )
    for _ in range(2):
        with pytest.warns(UserWarning, match="earlier swarmcert.*count was 77"):
            assert continued(tmp_path, "calm", duration=2) == name
    for scenario, duration in ("calm", 3), ("vacuole", 2):
        with pytest.raises(sc.InputError, match="other settings"):
            continued(tmp_path, scenario, duration=duration)


def test_a_change_left_out_is_not_taken_for_an_upgrade(tmp_path):
    continued(tmp_path, "calm", duration=2)
    with pytest.raises(sc.InputError, match="duration was 2"):
        continued(tmp_path, "calm")


@pytest.mark.filterwarnings("ignore:.*earlier swarmcert")
def test_a_sweep_of_a_scenario_object_goes_on_though_it_has_gained_keys(chase, tmp_path):
    scenario = sc.load_scenario(chase, set={"certify.proved_only": True})
    stored = scenario.model_dump(mode="json", exclude_defaults=True) | {"certify": {"proved_only": False}}
    name = released_manifest(tmp_path, stored)
    assert continued(tmp_path, scenario) == continued(tmp_path, scenario) == name
    with pytest.raises(sc.InputError, match="other settings"):
        continued(tmp_path, sc.load_scenario(scenario, set={"horizon": 0.6}))


def test_seeds_and_values_as_typed():
    assert [read_seeds(text) for text in ("3", "3-5", "7, 1,7", "4,")] == [[0, 1, 2], [3, 4, 5], [7, 1], [4]]
    grid = read_grid(["a=march,picard", "b=[1,2],[3,4]", "c=True,false", "d=1,1"])
    assert grid == {"a": ["march", "picard"], "b": [[1, 2], [3, 4]], "c": [True, False], "d": [1]}
